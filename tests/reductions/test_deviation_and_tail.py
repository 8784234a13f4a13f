"""Standard deviations of either sign, and CVaR from below."""

import math

import numpy as np
import pytest
from pytest import approx

import moments as mo


@pytest.mark.parametrize(("origin", "unit"), [(0, 1), (0, 1e-8), (5e7, 1), (0, 1e9)])
def test_the_deviation_on_an_interval(origin, unit):
    """The inequality of Bhatia and Davis from above, and a constant from below."""
    x = mo.Random("x", lower=origin, upper=origin + 10 * unit)
    known = mo.AmbiguitySet([mo.E(x) == origin + 2 * unit])
    most, least = known.sup(mo.Std(x)).solve(), known.inf(mo.Std(x)).solve()
    assert (most.status, least.status) == ("optimal", "optimal")
    assert (most.value, least.value) == approx((4 * unit, 0), abs=1e-6 * unit)
    assert len(most.distribution.weights) == 2


def test_mean_plus_deviation_with_the_mean_free():
    """The largest p + k * sqrt(p * (1 - p)) is (1 + sqrt(1 + k^2)) / 2."""
    x = mo.Random("x", lower=0, upper=1)
    assert mo.AmbiguitySet().sup(mo.E(x) + 2 * mo.Std(x)).solve().value == approx((1 + math.sqrt(5)) / 2)


@pytest.mark.parametrize("k", [-2, -0.3, 0.3, 2])
def test_the_mean_of_one_term_and_the_deviation_of_another(k):
    """With a mean of 1 on {0, 1, 2, 3}, the distributions form a polygon that can be listed."""
    x = mo.Random("x", lower=0, upper=3, integer=True)
    solution = mo.AmbiguitySet([mo.E(x) == 1]).sup(mo.E(abs(x - 1)) + k * mo.Std(mo.minimum(x, 2))).solve()
    two, three = (
        grid.ravel() for grid in np.meshgrid(np.linspace(0, 1 / 2, 601), np.linspace(0, 1 / 3, 601))
    )
    one = 1 - 2 * two - 3 * three
    variance = one + 4 * (two + three) - (one + 2 * (two + three)) ** 2
    values = 2 * (two + 2 * three) + k * np.sqrt(abs(variance))
    assert solution.status == "optimal"
    assert solution.value == approx(values[one > -1e-12].max(), abs=2e-6)


@pytest.mark.parametrize("k", [-1, 1])
def test_a_deviation_that_is_always_zero(k):
    x = mo.Random("x", lower=0)
    certain = mo.AmbiguitySet([mo.E(x) == 5, mo.E((x - 5) ** 2) == 0]).sup(mo.E(x) + k * mo.Std(x)).solve()
    flat = mo.AmbiguitySet([mo.E(x) == 5]).sup(k * mo.Std(mo.minimum(x, 0))).solve()
    assert (certain.status, flat.status) == ("optimal", "optimal")
    assert (certain.value, flat.value) == approx((5, 0), abs=1e-7)


def test_an_unbounded_deviation(x):
    assert mo.AmbiguitySet([mo.E(x) == 0]).sup(mo.Std(x)).solve().lower == math.inf
    assert mo.AmbiguitySet().sup(mo.E(x) - mo.Std(x)).solve().value == math.inf


def test_a_tail_and_a_deviation_together(x, known):
    assert known.sup(mo.CVaR(x, 0.8) + mo.Std(2 * x)).solve().value == approx(160 + 60)
    assert known.sup(mo.CVaR(x, 0.8) - mo.Std(2 * x)).solve().value == approx(160 - 60)


def test_a_deviation_beside_a_decision(x, known):
    """The deviation is 30 whatever the distribution, so Scarf's order stands."""
    q = mo.Decision("q")
    solution = known.minimax(mo.E(mo.maximum(4 * (x - q), q - x)) + mo.Std(x)).solve()
    assert (solution[q], solution.value, solution.status) == (approx(122.5), approx(90), "optimal")


def test_cvar_of_a_unimodal_variable():
    """Of all the densities on [0, 1] that fall from 0, the uniform one has the heaviest tail."""
    x = mo.Random("x", lower=0, upper=1)
    solution = mo.AmbiguitySet([mo.unimodal(x, 0)]).sup(mo.CVaR(x, 0.8)).solve()
    assert (solution.value, solution.status) == (approx(0.9), "optimal")


def test_two_small_deviations_are_refused(x, known):
    with pytest.raises(mo.ModelError, match="2 Std terms"):
        known.inf(mo.Std(x) + mo.Std(abs(x))).solve()


def test_cvar_comes_as_near_to_the_mean_as_it_likes(x, known):
    solution = known.inf(mo.CVaR(x, 0.9)).solve()
    assert (solution.value, solution.status) == (approx(100), "optimal")


def test_the_least_cvar_of_a_nonnegative_variable():
    """Atoms at 0 and at E[x^2] / E[x] keep the top of the support lowest."""
    x = mo.Random("x", lower=0, upper=1)
    known = mo.AmbiguitySet([mo.E(x) == 0.5, mo.E(x**2) == 0.3])
    solution = known.inf(mo.CVaR(x, 0.9)).solve()
    assert solution.value == approx(0.6, abs=1e-6)
    assert solution.lower <= 0.6 <= solution.upper + 1e-12
