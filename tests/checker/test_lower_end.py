"""The extremal distribution of a theorem gives its bound, and one that is not of the set gives none."""

from math import inf

import numpy as np
import pytest
from checker.statements import (
    MEAN_ONE,
    PROGRAM,
    STANDARD,
    a,
    atoms,
    b,
    lower,
    size,
    term,
    verdict,
    weighted,
    x,
)
from pytest import approx

import moments as mo
from moments import AmbiguitySet, CVaR, E, P, Std
from moments.checker.evidence import Plane

share, count = mo.Random("share", lower=0, upper=1), mo.Random("count", lower=0, integer=True)
MARKOV, CANTELLI = MEAN_ONE.sup(P(size >= 4)), STANDARD.sup(P(x >= 2))
TWO_POINTS, MARKOV_POINTS = atoms(x, [-0.5, 2], [4, 1]), atoms(size, [0, 4], [3, 1])


@pytest.mark.parametrize(
    ("problem", "law", "value"),
    [
        pytest.param(MARKOV, MARKOV_POINTS, 1 / 4, id="Markov"),
        pytest.param(MEAN_ONE.sup(P(size > 4)), MARKOV_POINTS, 0, id="strict event"),
        pytest.param(CANTELLI, TWO_POINTS, 1 / 5, id="Cantelli"),
        pytest.param(STANDARD.sup(E(mo.pos(x - 0.75))), TWO_POINTS, 1 / 4, id="Scarf"),
        pytest.param(STANDARD.inf(E(x**4)), atoms(x, [-1, 1], [1, 1]), -1, id="Jensen"),
        pytest.param(STANDARD.sup(Std(3 * x)), TWO_POINTS, 3, id="Std"),
        pytest.param(STANDARD.inf(Std(3 * x)), TWO_POINTS, -3, id="least Std"),
        pytest.param(STANDARD.sup(E(x**3) / E(x - 2)), TWO_POINTS, -3 / 4, id="ratio"),
    ],
)
def test_a_distribution_of_the_set_gives_its_own_value(problem, law, value):
    assert lower(problem, law) == approx(value, rel=1e-12)


def test_atoms_off_the_moments_the_support_or_the_integers_are_refused():
    spoiled = ([0, 4], [3, 1 + 1e-9]), ([-2, 4], [1, 1]), ([2, 4], [3, -1]), ([0], [0]), ([np.nan], [1])
    assert [lower(MARKOV, atoms(size, *law)) for law in spoiled] == [-inf] * 5
    assert lower(AmbiguitySet([], size < 4).sup(E(size)), MARKOV_POINTS) == -inf
    assert [lower(AmbiguitySet().sup(E(count)), atoms(count, [p], [1])) for p in (2, 2.5)] == [2, -inf]


def test_atoms_must_meet_a_matrix_constraint_and_not_just_its_diagonal():
    problem = AmbiguitySet([E(mo.outer([x, 1])) << np.diag([2, 2])]).sup(E(x))
    assert [lower(problem, atoms(x, [p], [1])) for p in (1, 1.25)] == approx([1, -inf])


def test_under_a_shape_the_points_are_uniforms_or_mirrored_pairs():
    gauss = AmbiguitySet([mo.unimodal(x, 0), E(x**2) == 1]).sup(P(abs(x) >= 2))
    assert lower(gauss, atoms(x, [0, 3], [2, 1])) == approx(1 / 9)
    assert lower(gauss, atoms(x, [0, 2], [3, 1])) == -inf
    assert lower(AmbiguitySet([mo.unimodal(x, 0)], (x <= 1) | (x >= 2)).sup(E(x)), atoms(x, [3], [1])) == -inf
    mirrored = AmbiguitySet([mo.symmetric(x, 0), E(x**2) == 1]).sup(P(x >= 2))
    assert [lower(mirrored, law) for law in (atoms(x, [-2, 0, 2], [1, 6, 1]), TWO_POINTS)] == [1 / 8, -inf]


def test_a_transport_plan_must_move_every_sample_within_the_radius():
    problem = AmbiguitySet([mo.wasserstein(x, [0, 2]) <= 0.25]).sup(E(mo.pos(x - 1)))
    plans = [([0, 2.5], [0.0, 2.0]), ([0, 2.6], [0.0, 2.0]), ([2, 2.5], [2.0, 2.0])]
    found = [lower(problem, atoms(x, points, [1, 1], sources=sources)) for points, sources in plans]
    assert found == approx([0.75, -inf, -inf])


def test_wrong_shares_of_a_tail_or_a_wrong_threshold_only_weaken_a_cvar():
    most, least, key = STANDARD.sup(CVaR(x, 0.8)), STANDARD.inf(CVaR(x, 0.2)), (term(x), 0.2)
    tails = [{(term(x), 0.8): np.array(shares, float)} for shares in ([0, 1], [1, 1], [0, 2])]
    assert [lower(most, TWO_POINTS, tails=tail) for tail in tails] == approx([2, 0, -inf])
    found = [lower(least, TWO_POINTS, thresholds=given) for given in ({key: -0.5}, {key: 0.0}, {})]
    assert found == approx([-1 / 8, -1 / 2, -inf])


def test_multipliers_give_the_dual_value_of_a_linear_program_wherever_the_decision_is():
    multipliers = [(1, 2, 1), (2, 4, 2), (1, 1, 0), (1, 2.001, 1.001), (1, 1, -1)]
    for at in {a: 1, b: 1}, {a: 0, b: 7}:
        assert [verdict(PROGRAM, planes=weighted(*p), at=at).lower for p in multipliers] == [
            3,
            3,
            2,
            -inf,
            -inf,
        ]


def test_scarfs_order_is_optimal_only_by_the_distribution_that_balances_it():
    order = mo.Decision("order")
    problem = STANDARD.minimax(E(order + 5 * mo.pos(x - order)))
    assert lower(problem, TWO_POINTS, at={order: 0.75}) == approx(2)
    assert lower(problem, atoms(x, [-1, 1], [1, 1]), at={order: 0.75}) == -inf


def test_a_cost_that_is_not_convex_has_no_plane():
    d, law = mo.Decision("d", lower=-1, upper=1), atoms(share, [0], [1])
    for cost in -abs(d - share), share - d**2, share + d**3, mo.indicator(d >= share):
        assert lower(AmbiguitySet().minimax(E(cost)), law, at={d: 0}) == -inf


def test_a_regret_compares_only_with_a_decision_in_range():
    d = mo.Decision("d", lower=0, upper=1)
    problem, law = MEAN_ONE.minimax_regret(abs(d - size), at=0.75), atoms(size, [1], [1])
    assert [lower(problem, law, at={d: 0.75}, hindsight=h) for h in (1.0, 1.1, None)] == [0.25, -inf, -inf]


def test_a_level_bounds_a_chance_constraint_only_if_it_is_reached_too_often():
    problem = MEAN_ONE.minimax(a, [MEAN_ONE.sup(P(size > a)) <= 0.25])
    for level, end in (3.5, 3.5), (4.0, -inf):
        law = atoms(size, [0, level], [level - 1, 1])
        assert verdict(problem, planes=[Plane(0, 1, law), Plane(1, 1, law, quantile=level)]).lower == end
