"""Ratios of means."""

import math

import pytest
from pytest import approx

import moments as mo


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
def test_second_moment_over_mean_on_an_interval(unit):
    """E[x^2] / E[x] is a weighted mean of x, so the ends of the support bound it."""
    x = mo.Random("x", lower=2 * unit, upper=5 * unit)
    anything, ratio = mo.AmbiguitySet(), mo.E(x**2) / mo.E(x)
    most, least = anything.sup(ratio).solve(), anything.inf(ratio).solve()
    assert (most.status, least.status) == ("optimal", "optimal")
    assert (least.value, most.value) == approx((2 * unit, 5 * unit), rel=1e-9)
    assert most.distribution.points == approx([5 * unit])


def test_a_negative_denominator_turns_the_sign(x, known):
    """E|x - 100| is at most 30, so the ratio to a mean of -100 is at least -0.3."""
    assert known.inf(mo.E(abs(x - 100)) / mo.E(-x)).solve().value == approx(-0.3)


def test_multipliers_are_slopes_of_the_ratio(x):
    variance = mo.E((x - 100) ** 2) == 900
    solution = mo.AmbiguitySet([mo.E(x) == 100, variance]).sup(mo.E(abs(x - 100)) / mo.E(x)).solve()
    assert solution.certificate.multiplier(variance) == approx(1 / (2 * 30 * 100), rel=1e-5)


def test_a_decision_in_the_numerator_gives_scarfs_order(x, known):
    q = mo.Decision("q")
    solution = known.minimax(mo.E(mo.maximum(4 * (x - q), q - x)) / mo.E(x)).solve()
    assert solution.status == "optimal"
    assert (solution[q], solution.value) == approx((122.5, 0.6))


def test_a_decision_in_the_denominator_is_searched(x, known):
    """(900 + (q - 100)^2) / q is least at sqrt(10900)."""
    q = mo.Decision("q", lower=0)
    solution = known.minimax(mo.E((x - q) ** 2) / mo.E(q * x / 100)).solve()
    assert solution[q] == approx(math.sqrt(10900), rel=1e-7)
    assert solution.status == "optimal"


def test_a_denominator_of_either_sign_is_refused(x, known):
    with pytest.raises(mo.ModelError, match="must keep one sign"):
        known.sup(mo.E(x) / mo.E(abs(x - 100) - 10)).solve()


def test_a_denominator_that_reaches_zero():
    x = mo.Random("x", lower=0, upper=10)
    known = mo.AmbiguitySet([mo.E(x) == 3])
    assert known.sup(mo.E(x) / mo.P(x >= 6)).solve().lower == math.inf
    conditional = known.sup(mo.E(x * mo.indicator(x >= 6)) / mo.P(x >= 6)).solve()
    assert (conditional.value, conditional.lower) == approx((10, 10))
    assert (conditional.status, conditional.upper) == ("optimal", 10)


def test_a_fill_rate_as_a_limit(x, known):
    """Scarf's bound on lost sales is 5 at an order of 140."""
    q = mo.Decision("q")
    solution = known.minimax(q, [known.inf(mo.E(mo.minimum(x, q)) / mo.E(x)) >= 0.95]).solve()
    assert solution.value == approx(140)
    assert solution.distribution.points == approx([90, 190])
