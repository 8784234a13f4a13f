"""Decisions that no one conic program holds."""

import warnings

import numpy as np
import pytest
from pytest import approx

import moments as mo


@pytest.mark.parametrize(("mean", "std"), [(100, 30), (1e-6, 3e-7), (5e7, 3)])
def test_least_squares(x, mean, std):
    q = mo.Decision("q")
    known = mo.AmbiguitySet([mo.E(x) == mean, mo.E((x - mean) ** 2) == std**2])
    solution = known.minimax(mo.E((x - q) ** 2 + std * (q - mean))).solve()
    assert solution.status == "optimal"
    assert solution.value == approx(0.75 * std**2, rel=1e-6, abs=0)
    assert solution[q] == approx(mean - std / 2, abs=1e-6 * std)


def test_a_squared_shortfall(x, known):
    """Below the mean, the worst E[(x - q)+^2] is 900 + (100 - q)^2."""
    q = mo.Decision("q")
    solution = known.minimax(mo.E(mo.pos(x - q) ** 2 + 20 * q)).solve()
    assert solution.status == "optimal"
    assert (solution[q], solution.value) == approx((90, 2800), rel=1e-5)


def test_several_decisions_with_a_budget(x, known):
    q, targets = mo.Decision("q", size=4, lower=0), np.array([0.1, 1, 2, 3])
    solution = known.minimax(mo.E(((targets * x - q) ** 2).sum()), [q.sum() <= 510]).solve()
    cut = np.array([10, 30, 30, 30])
    assert solution.status == "optimal"
    assert solution[q] == approx(100 * targets - cut, abs=1e-4)
    assert solution.value == approx(900 * targets @ targets + cut @ cut)


def test_a_convex_limit(x, known):
    q = mo.Decision("q")
    solution = known.minimax(q, [known.sup(mo.E((x - q) ** 2)) <= 2500]).solve()
    assert (solution.value, solution.status) == (approx(60), "optimal")
    assert solution.distribution.expect(x) == approx(100)
    with pytest.raises(mo.InfeasibleError):
        known.minimax(q, [known.sup(mo.E((x - q) ** 2)) <= 800]).solve()


def test_a_limit_on_a_deviation(x, known):
    share = mo.Decision("share", lower=0)
    solution = known.maximin(mo.E(share * x), [known.sup(mo.Std(share * x)) <= 15]).solve()
    assert (solution[share], solution.value, solution.status) == (approx(0.5), approx(50), "optimal")


def test_cvar_of_a_square(x, known):
    """All the variance fits in the worst tenth."""
    q = mo.Decision("q")
    solution = known.minimax(mo.CVaR((x - q) ** 2, 0.9)).solve()
    assert (solution.value, solution.status) == (approx(9000), "optimal")


def test_a_unimodal_newsvendor():
    """Uniform on [0, 1] is the only choice, with the cost 3 * (1 - q)^2 / 2 + q^2 / 2."""
    x, q = mo.Random("x", lower=0, upper=1), mo.Decision("q")
    known = mo.AmbiguitySet([mo.unimodal(x, 0), mo.E(x) == 0.5])
    solution = known.minimax(mo.E(mo.maximum(3 * (x - q), q - x))).solve()
    assert solution.status == "optimal"
    assert (solution[q], solution.value) == approx((0.75, 0.375))


def test_a_kink_calls_for_a_mixture_of_worst_cases():
    x, q = mo.Random("x", lower=2, upper=8), mo.Decision("q")
    solution = mo.AmbiguitySet().minimax(mo.E((x - q) ** 2)).solve()
    assert (solution[q], solution.value, solution.status) == (approx(5), approx(9), "optimal")
    assert solution.distribution.points == approx([2, 8])
    assert solution.distribution.weights == approx([0.5, 0.5], abs=1e-4)


def test_a_search_finds_the_lower_of_two_valleys(x, known):
    q = mo.Decision("q", lower=0, upper=400)
    solution = known.minimax(mo.E(x - 100) + mo.minimum((q - 90) ** 2, (q - 310) ** 2 - 7)).solve()
    assert (solution[q], solution.value) == approx((310, -7))
    assert solution.status == "optimal"


def test_a_price_against_cantellis_bound(x, known):
    """Revenue q * P(x >= q) is best at 100 - 30 * k, where k^3 + 3 * k = 200 / 30."""
    q = mo.Decision("q", lower=0, upper=200)
    solution = known.maximin(mo.E(q * mo.indicator(x >= q))).solve()
    k = np.roots([1, 0, 3, -200 / 30]).real.max()
    assert (solution[q], solution.value) == approx((100 - 30 * k, 100 - 45 * k))


def test_the_best_case():
    """With the mean alone, demand can be certain."""
    x, q = mo.Random("x", lower=0), mo.Decision("q", lower=0, upper=1000)
    solution = mo.AmbiguitySet([mo.E(x) == 100]).sup(mo.E(10 * mo.minimum(x, q) - 4 * q)).solve()
    assert (solution[q], solution.value, solution.lower) == approx((100, 600, 600))
    assert solution.status == "optimal"


def test_a_convex_best_case_is_proved_at_an_end(x, known):
    solution = known.sup(mo.E((x - mo.Decision("q", lower=90, upper=120)) ** 2)).solve()
    assert (solution["q"], solution.value, solution.status) == (120, approx(1300), "optimal")


def test_what_is_refused(x, known):
    q, pair = mo.Decision("q"), mo.Decision("pair", size=2, lower=0, upper=1)
    with pytest.raises(mo.ModelError, match="minimax or maximin"):
        known.sup(mo.E(mo.pos(x - q))).solve()
    with pytest.raises(mo.ModelError, match="with both bounds"):
        known.inf(mo.E(x - mo.Decision("q", lower=0))).solve()
    with pytest.raises(mo.ModelError, match=r"pair\[0\]\*pair\[1\].*one scalar decision"):
        known.minimax(mo.E(x + pair[0] * pair[1])).solve()


def test_no_time_leaves_a_true_bracket(x, known):
    q = mo.Decision("q")
    for problem, value in [
        (known.minimax(mo.E(mo.pos(x - q) ** 2 + 20 * q)), 2800),
        (known.inf(mo.Std(mo.minimum(x, 80))), 0),
        (known.minimax(q, [known.sup(mo.P(x > q)) <= 0.1]), 190),
    ]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", mo.AccuracyWarning)
            solution = problem.solve(time_limit=0)
        assert solution.lower - 1e-9 <= value <= solution.upper + 1e-9


def test_a_robust_constraint_with_nothing_to_decide(x, known):
    assert known.minimax(mo.E(x), [known.inf(mo.Std(x)) >= 29]).solve().value == approx(100)
    with pytest.raises(mo.InfeasibleError, match="no decision to change that"):
        known.minimax(mo.E(x), [known.inf(mo.Std(x)) >= 31]).solve()
