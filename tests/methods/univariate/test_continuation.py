"""Sweeps that follow one solution through many points, against closed forms."""

import numpy as np
import pytest

import moments as mo
from moments import E, P, solvers
from moments.certify import rows

X, ORDER = mo.Random("x", lower=0), mo.Decision("order", lower=0)
MEAN, STD, LEVEL = mo.Parameter("mean", 100), mo.Parameter("std", 30), mo.Parameter("level", 110)
KNOWN = mo.AmbiguitySet([E(X) == MEAN, E((X - MEAN) ** 2) == STD**2])


@pytest.fixture
def calls(monkeypatch):
    """Gains an entry for each call of a conic solver."""
    made, solve = [], solvers.solve
    monkeypatch.setattr(solvers, "solve", lambda *args: made.append(1) or solve(*args))
    return made


@pytest.fixture
def in_floats(monkeypatch):
    """Fails the test if a row that was followed is left to rationals."""
    left, check = [], rows.check
    monkeypatch.setattr(rows, "check", lambda *args: left.append(1) or check(*args))
    yield
    assert not left


def assert_table(table, expected):
    assert (table.status == "optimal").all()
    assert table.value.to_numpy() == pytest.approx(expected, rel=1e-7, abs=1e-9)
    rounding = 1e-13 * (1 + abs(expected))
    assert ((table.lower <= expected + rounding) & (expected - rounding <= table.upper)).all()


def test_a_breakpoint_crosses_the_support_and_the_branches(calls):
    level = np.linspace(-4, 300, 305)
    table = KNOWN.sup(E(mo.pos(X - LEVEL))).sweep({"level": level})
    low = np.where(level < 0, 100 - level, 100 - level * 1e4 / 10900)
    assert_table(table, np.where(level < 54.5, low, (np.hypot(30, level - 100) - (level - 100)) / 2))
    assert len(calls) < 10


def test_the_order_drops_to_zero_on_the_way():
    std = np.linspace(1, 200, 200)
    table = KNOWN.maximin(E(10 * mo.minimum(X, ORDER) - 4 * ORDER)).sweep({"std": std})
    assert_table(table, np.maximum(600 - 24**0.5 * std, 0))
    assert table.order.to_numpy() == pytest.approx((100 + std / 24**0.5) * (std < 100 * 1.5**0.5), abs=1e-7)


@pytest.mark.parametrize("seed", [None, 0])
def test_scales_far_apart_in_any_order(seed):
    mean = np.geomspace(1e-5, 1e8, 60)
    mean = mean if seed is None else np.random.default_rng(seed).permutation(mean)
    assert_table(
        KNOWN.sup(P(X > LEVEL)).sweep({"mean": mean, "std": mean / 5, "level": 1.4 * mean}), 0 * mean + 0.2
    )


def test_following_stops_at_the_edge_of_what_is_feasible():
    x, std = mo.Random("x", lower=0, upper=1), np.linspace(0.4, 0.6, 21).round(2)
    table = (
        mo.AmbiguitySet([E(x) == 0.5, E((x - 0.5) ** 2) == STD**2])
        .sup(E(mo.pos(x - 0.5)))
        .sweep({"std": std})
    )
    assert_table(table[std <= 0.5], std[std <= 0.5] / 2)
    assert (table.status[std > 0.5] == "infeasible").all()


def test_a_cvar_is_followed(calls):
    std = np.linspace(10, 60, 200)
    assert_table(KNOWN.sup(mo.CVaR(X, 0.9)).sweep({"std": std}), 100 + 3 * std)
    assert len(calls) < 10


def test_a_linear_constraint_that_binds_is_followed(calls):
    std = np.linspace(10, 60, 200)
    problem = KNOWN.maximin(E(10 * mo.minimum(X, ORDER) - 4 * ORDER), [4 * ORDER <= 400])
    assert_table(problem.sweep({"std": std}), 600 - 5 * std)
    assert len(calls) < 10


def test_two_parameters_in_any_order_across_the_order_of_zero(calls, in_floats):
    cost, std = np.random.default_rng(0).uniform([1, 5], [9.5, 120], (300, 2)).T
    problem = KNOWN.maximin(E(10 * mo.minimum(X, ORDER) - LEVEL * ORDER))
    expected = np.maximum((10 - cost) * 100 - std * np.sqrt(cost * (10 - cost)), 0)
    assert_table(problem.sweep({"level": cost, "std": std}), expected)
    assert len(calls) < 15


def test_an_order_that_stays_on_a_kink_of_its_cost(calls, in_floats):
    kink = np.linspace(90, 100, 50)
    problem = KNOWN.maximin(E(10 * mo.minimum(X, ORDER) - 2 * ORDER - 6 * mo.pos(ORDER - LEVEL)))
    assert_table(problem.sweep({"level": kink}), 5 * (100 + kink - np.hypot(30, kink - 100)) - 2 * kink)
    assert len(calls) == 1


def test_a_budget_is_followed(calls, in_floats):
    order = np.linspace(60, 100, 100)
    problem = KNOWN.maximin(E(10 * mo.minimum(ORDER, X) - 4 * ORDER), [4 * ORDER <= LEVEL])
    assert_table(
        problem.sweep({"level": 4 * order}), 5 * (100 + order - np.hypot(30, order - 100)) - 4 * order
    )
    assert len(calls) == 1


def test_the_level_and_the_weight_of_a_cvar_are_followed(calls, in_floats):
    level, weight = np.random.default_rng(0).uniform([0.5, 1], [0.95, 2], (100, 2)).T
    problem = KNOWN.sup(mo.Parameter("weight", 1) * mo.CVaR(X, mo.Parameter("share", 0.9)))
    expected = weight * (100 + 30 * np.sqrt(level / (1 - level)))
    assert_table(problem.sweep({"share": level, "weight": weight}), expected)
    assert len(calls) < 5


def test_a_tail_is_followed_where_it_is_certain_and_where_it_is_only_approached(calls, in_floats):
    level = np.linspace(50.5, 250.5, 201)
    expected = np.where(level < 109, np.minimum(100 / level, 1), 900 / (900 + (level - 100) ** 2))
    assert_table(KNOWN.sup(P(X >= LEVEL)).sweep({"level": level}), expected)
    assert len(calls) < 15


def test_a_time_limit_does_not_stop_the_following(calls):
    std = np.linspace(10, 60, 50)
    assert_table(KNOWN.sup(E(mo.pos(X - 100))).sweep({"std": std}, time_limit=60), std / 2)
    assert len(calls) == 1


def test_a_centre_of_symmetry_is_followed(calls):
    """Half of Chebyshev's bound."""
    y, mean = mo.Random("y"), np.linspace(50, 70, 30)
    known = mo.AmbiguitySet([E((y - MEAN) ** 2) == 900, mo.symmetric(y, MEAN)])
    assert_table(known.sup(P(y >= 110)).sweep({"mean": mean}), 450 / (110 - mean) ** 2)
    assert len(calls) < 5
