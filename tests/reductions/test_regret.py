"""Min-max regret beyond the published models."""

import math
from functools import partial

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

import moments as mo


def grid_regret(order, points, rows, targets, cost, others):
    """The worst regret of `order` against each of `others`, over the distributions on `points`."""
    A, b = np.vstack([np.ones_like(points), *rows]), [1, *targets]
    own = cost(points, order)
    return np.array([-linprog(cost(points, other) - own, A_eq=A, b_eq=b).fun for other in others])


def mismatch(demand, order):
    return np.maximum(3 * (demand - order), order - demand)


def test_the_order_given_a_semivariance_against_a_grid():
    x, q = mo.Random("x", lower=0, upper=4), mo.Decision("q", lower=0)
    known = mo.AmbiguitySet(
        [mo.E(x) == 1, mo.E(mo.pos(x - 1) ** 2) == 0.18, mo.E(mo.pos(1 - x) ** 2) == 0.07]
    )
    solution = known.minimax_regret(mo.maximum(3 * (x - q), q - x)).solve()
    order, points = solution[q], np.linspace(0, 4, 801)
    rows = [points, np.maximum(points - 1, 0) ** 2, np.maximum(1 - points, 0) ** 2]

    def worst(others):
        regrets = partial(grid_regret, order, points, rows, [1, 0.18, 0.07], mismatch)
        peak = 10 * regrets(others[::10]).argmax()
        return regrets(others[max(peak - 10, 0) : peak + 10]).max()

    below, above = worst(points[points < order]), worst(points[(points > order) & (points < 2.5)])
    # Regret falls with the order on one side and rises on the other, so the best order makes them equal.
    assert (below, above) == approx((solution.value, solution.value), rel=1e-3)
    assert max(below, above) <= solution.value + 1e-7
    assert solution.status == "optimal"
    assert solution.lower == approx(solution.value, rel=1e-7)


@pytest.mark.parametrize("order", [3, 4.5, 7])
def test_whole_numbers_against_a_grid(order):
    x, q, points = mo.Random("x", lower=0, upper=20, integer=True), mo.Decision("q"), np.arange(21.0)
    known = mo.AmbiguitySet([mo.E(x) == 5, mo.E(x**2) == 34])
    solution = known.minimax_regret(mo.maximum(3 * (x - q), q - x), at=order).solve()
    expected = grid_regret(order, points, [points, points**2], [5, 34], mismatch, points).max()
    assert (solution.value, solution[q]) == (approx(expected), order)


@pytest.mark.parametrize(("origin", "unit"), [(0, 1), (0, 1e-6), (5e7, 1)])
def test_squared_error_on_an_interval(origin, unit):
    """The regret of an estimate is its squared distance from the mean, which may be anywhere."""
    x, q = mo.Random("x", lower=origin + 2 * unit, upper=origin + 8 * unit), mo.Decision("q")
    solution = mo.AmbiguitySet().minimax_regret((x - q) ** 2).solve()
    assert solution.value == approx(9 * unit**2, rel=1e-6, abs=0)
    assert solution[q] == approx(origin + 5 * unit, abs=1e-6 * unit)


def test_a_cost_that_is_not_convex():
    """A seller misses the price if the value is just below it, and the rest if the value is 1."""
    x, q = mo.Random("x", lower=0, upper=1), mo.Decision("q", lower=0, upper=1)
    solution = mo.AmbiguitySet().minimax_regret(-q * mo.indicator(x >= q)).solve()
    assert (solution[q], solution.value) == approx((0.5, 0.5))


def test_a_mean_alone_leaves_the_regret_unbounded(x):
    solution = mo.AmbiguitySet([mo.E(x) == 0]).minimax_regret(abs(x - mo.Decision("q")), at=0).solve()
    assert (solution.value, solution.attained) == (math.inf, False)


def test_what_is_refused(x, known):
    q = mo.Decision("q", lower=0)
    with pytest.raises(mo.ModelError, match="one scalar Decision"):
        known.minimax_regret(x).solve()
    with pytest.raises(mo.ModelError, match="at=-1 is outside"):
        known.minimax_regret(abs(x - q), at=-1).solve()
    with pytest.raises(mo.ModelError, match="stays well above 0"):
        known.minimax_regret(abs(x - q) - 10, relative=True).solve()


def test_in_a_divergence_ball_the_regret_is_searched():
    """With weights from 0.3 to 0.7 on two points, the middle is 2 worse than the likelier point."""
    x, q = mo.Random("x"), mo.Decision("q")
    ball = mo.AmbiguitySet([mo.divergence(x, [0, 10], kind="tv") <= 0.2])
    solution = ball.minimax_regret(abs(x - q), at=5).solve()
    assert solution.value == pytest.approx(2) and solution.lower <= 2 <= solution.upper
