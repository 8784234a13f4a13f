"""Decisions, their constraints, and integer supports, against linear programs on a grid."""

import math

import numpy as np
import pytest
from scipy.optimize import linprog, minimize_scalar

import moments as mo
from moments import E, P

DEMAND, ORDER = mo.Random("demand", lower=0), mo.Decision("order", lower=0)
KNOWN = mo.AmbiguitySet([E(DEMAND) == 100, E((DEMAND - 100) ** 2) == 900])
PROFIT = 10 * mo.minimum(DEMAND, ORDER) - 4 * ORDER


def worst_excess(order):
    return (math.hypot(30, order - 100) - (order - 100)) / 2


def least_on(points, values, mean, variance):
    rows = [np.ones_like(points), points, (points - mean) ** 2]
    return linprog(values, A_eq=rows, b_eq=[1, mean, variance]).fun


def test_a_binding_linear_constraint():
    best = KNOWN.maximin(E(PROFIT), subject_to=[4 * ORDER <= 360]).solve()
    assert best[ORDER] == pytest.approx(90, rel=1e-12)
    assert best.value == pytest.approx(1000 - 10 * worst_excess(90) - 360, rel=1e-11)
    assert best["order"] == best.decisions["order"] == best[2 * ORDER] / 2


def test_a_worst_case_constraint_holds_and_binds():
    best = KNOWN.minimax(ORDER, subject_to=[KNOWN.sup(E(mo.pos(DEMAND - ORDER))) <= 5]).solve()
    assert best.status == "optimal"
    assert best.value == best[ORDER] == pytest.approx(140, rel=1e-10)
    same = KNOWN.maximin(E(PROFIT), subject_to=KNOWN.inf(E(mo.minimum(DEMAND, ORDER))) >= 95).solve()
    assert same.value == pytest.approx(950 - 560, rel=1e-10)


def test_a_vector_of_decisions():
    orders = mo.Decision("orders", size=2, lower=0)
    profit = 10 * mo.minimum(DEMAND, orders.sum()) - np.array([3, 4]) @ orders
    best = KNOWN.maximin(E(profit), subject_to=[orders[0] <= 50]).solve()
    assert best[orders] == pytest.approx([50, 50 + 30 / math.sqrt(24)], rel=1e-10)
    assert best.value == pytest.approx(650 - 30 * math.sqrt(24), rel=1e-11)


def test_the_cvar_of_a_loss_with_a_decision():
    # The worst CVaR of a newsvendor's loss is Scarf's problem with the margin scaled by 1 - level.
    best = KNOWN.minimax(mo.CVaR(-PROFIT, 0.5)).solve()
    assert -best.value == pytest.approx(600 - 30 * math.sqrt(6 * (10 / 0.5 - 6)), rel=1e-10)
    assert list(best.decisions) == ["order"]


def test_a_decision_that_gains_without_end():
    best = KNOWN.maximin(E(PROFIT + 5 * ORDER)).solve()
    assert best.value == math.inf
    assert math.isnan(best[ORDER])


def test_decisions_that_cannot_meet_their_constraints():
    with pytest.raises(mo.InfeasibleError, match=r"order <= -1 and order >= 0"):
        KNOWN.maximin(E(PROFIT), subject_to=[ORDER <= 500, ORDER <= -1]).solve()
    with pytest.raises(mo.InfeasibleError, match=r"<= 5 and order <= 120"):
        KNOWN.minimax(ORDER, subject_to=[KNOWN.sup(E(mo.pos(DEMAND - ORDER))) <= 5, ORDER <= 120]).solve()


@pytest.mark.parametrize("upper", [40, None])
def test_integer_demand(upper):
    count, points = mo.Random("count", lower=0, upper=upper, integer=True), np.arange(41.0)
    known = mo.AmbiguitySet([E(count) == 10.3, E((count - 10.3) ** 2) == 9])
    tail = known.sup(P(count > 14.5)).solve()
    assert tail.value == pytest.approx(-least_on(points, -1.0 * (points > 14.5), 10.3, 9), rel=1e-9)
    assert not (tail.distribution.points % 1).any()
    best = known.maximin(E(10 * mo.minimum(count, ORDER) - 4 * ORDER)).solve()
    search = minimize_scalar(
        lambda q: -least_on(points, 10 * np.minimum(points, q) - 4 * q, 10.3, 9),
        bounds=(5, 15),
        options={"xatol": 1e-9},
    )
    assert best.value == pytest.approx(-search.fun, rel=1e-7)


def test_a_decimal_is_read_as_written():
    count = mo.Random("count", lower=0, upper=20, integer=True)
    assert mo.AmbiguitySet([E(count) == 10]).sup(P(0.1 * count == 1)).solve().value == 1


def test_a_support_with_a_gap():
    x = mo.Random("x", lower=0, upper=10)
    known = mo.AmbiguitySet([E(x) == 5], support=[(x <= 2) | (x >= 9)])
    assert known.inf(E((x - 5) ** 2)).solve().value == pytest.approx(3 * 4)


def test_parameters_take_their_values_for_one_solve_only():
    level = mo.Parameter("level", 110)
    problem = KNOWN.sup(E(mo.pos(DEMAND - level)))
    assert problem.solve(params={"level": 150}).value == pytest.approx(worst_excess(150), rel=1e-11)
    assert problem.solve().value == pytest.approx(worst_excess(110), rel=1e-11)


def test_feasible_points_reach_every_piece_of_a_cell():
    # The moments need an atom far below the bulk, and the order's balance needs it in both pieces.
    x, order = mo.Random("x"), mo.Decision("order")
    known = mo.AmbiguitySet([E(x) == 0, E(x**2) == 1, P(x >= 0.01) == 0.9998])
    best = known.minimax(E(mo.maximum(3 * (x - order), order - x)), [known.sup(E(x - order)) <= 5]).solve()
    assert best.status == "optimal"
    assert best.value == pytest.approx(
        known.sup(E(mo.maximum(3 * (x - best[order]), best[order] - x))).solve().value
    )


def test_an_endless_gain_does_not_hide_a_robust_constraint_that_cannot_be_met():
    free, capped = mo.Decision("free"), mo.Decision("capped", lower=0, upper=120)
    with pytest.raises(mo.InfeasibleError):
        KNOWN.minimax(E(DEMAND - free), [KNOWN.sup(E(mo.pos(DEMAND - capped))) <= 5]).solve()


def test_a_solver_of_linear_programs_takes_a_few_integers():
    count, points = mo.Random("count", lower=0, upper=40, integer=True), np.arange(41.0)
    known = mo.AmbiguitySet([E(count) == 10.3, E((count - 10.3) ** 2) == 9])
    assert known.inf(E(abs(count - 12))).solve(solver="highs").value == pytest.approx(
        least_on(points, abs(points - 12), 10.3, 9)
    )


def test_a_wide_support_does_not_loosen_the_bracket():
    count = mo.Random("count", lower=-1e6, upper=1e6, integer=True)
    solution = mo.AmbiguitySet([E(count) == 0.5]).inf(E((count - 0.5) ** 2)).solve()
    assert (solution.lower, solution.upper) == pytest.approx((0.25, 0.25), rel=1e-12)
