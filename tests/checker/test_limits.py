"""Lower ends that only a limit reaches, and edges that a function makes. Spoiled evidence shows neither."""

from dataclasses import replace
from math import exp, inf, log

import pytest
from checker.statements import atoms, lower, size, term, upper, verdict, x
from flint import fmpq
from pytest import approx

import moments as mo
from moments import AmbiguitySet, E, P
from moments.checker.evidence import DualPoint, Face, Limit, Plane
from moments.checker.ways import Outgrowth, Supply

RIGHT, LEFT, TO_ZERO = Outgrowth(None, 1), Outgrowth(None, -1), Outgrowth(fmpq(0), -1)
LOG, ROOM = term(mo.log(size)), atoms(size, [0.25, 1, 4], [1, 1, 1])
GEOMETRIC = AmbiguitySet([E(mo.log(size)) == 0])
stake = mo.Decision("stake", lower=0, upper=1)


def limit(point, *supplies, room=ROOM, variable=size, drift=None):
    return Limit(**vars(atoms(variable, [point], [1])), room=room, supplies=supplies, drift=drift)


DOWN, UP = limit(exp(1), Supply(TO_ZERO, LOG, fmpq(-1))), limit(exp(-1), Supply(RIGHT, LOG, fmpq(1)))


@pytest.mark.parametrize(
    ("objective", "law", "value"),
    [
        (P(size >= 2), DOWN, 1),
        (E(-size), DOWN, -exp(1)),
        (E(-3 * abs(mo.log(size))), DOWN, -6),
        (E(-mo.log(1 + size**2)), UP, -log(1 + exp(-2)) - 2),
        (-mo.CVaR(mo.log(size), 0), UP, 0),
        (mo.CVaR(mo.log(size), 0.5), UP, 1),
    ],
)
def test_vanishing_mass_supplies_the_constraints_and_the_objective(objective, law, value):
    assert lower(GEOMETRIC.sup(objective), law) == approx(value, abs=1e-12)


@pytest.mark.parametrize(
    ("problem", "law"),
    [
        (GEOMETRIC.sup(P(size >= 2)), limit(exp(1), Supply(RIGHT, LOG, fmpq(-1)))),
        (GEOMETRIC.sup(P(size >= 2)), limit(exp(1), Supply(TO_ZERO, LOG, fmpq(-2)))),
        (GEOMETRIC.sup(P(size >= 2)), limit(exp(1), Supply(Outgrowth(fmpq(1, 2), -1), LOG, fmpq(-1)))),
        (GEOMETRIC.sup(P(size >= 2)), limit(exp(1), *DOWN.supplies, room=atoms(size, [1, 2], [1, 1]))),
        (AmbiguitySet([E(mo.log(size)) == 0], support=[size >= 0.1]).sup(P(size >= 2)), DOWN),
        (GEOMETRIC.sup(E(-1 / size)), DOWN),
        (GEOMETRIC.sup(E(-size)), UP),
        (GEOMETRIC.sup(-mo.Std(mo.log(size))), DOWN),
        (GEOMETRIC.sup(E(size) / E(1 + abs(mo.log(size)))), DOWN),
        (GEOMETRIC.minimax(E(size - stake * abs(mo.log(size)))), DOWN),
        (
            AmbiguitySet([E(mo.log(size)) == 0, P(size < 0.1) == 0]).sup(P(size >= 2)),
            DOWN,
        ),
    ],
)
def test_a_limit_that_no_distributions_approach_is_refused(problem, law):
    assert lower(problem, law, at={stake: 0} if problem._statement.sense == "minimax" else None) == -inf


def test_mass_that_escapes_must_leave_a_variance_alone():
    known = AmbiguitySet([E(mo.log(size)) == 0, mo.Var(size) <= 9])
    room = atoms(size, [0.25, 0.5, 1, 2, 4], [1] * 5)
    down, up = replace(DOWN, room=room), replace(UP, room=room)
    assert lower(known.sup(P(size >= 2)), down) == approx(1)
    assert lower(known.sup(P(size <= 0.5)), up) == -inf
    assert (
        lower(AmbiguitySet([E(mo.log(size)) == 0, mo.Var(mo.log(size)) <= 9]).sup(P(size >= 2)), down) == -inf
    )


def test_a_row_that_grows_faster_must_be_an_inequality_that_gains_slack():
    def value(row):
        return lower(AmbiguitySet([E(mo.log(size)) == 0, row]).sup(P(size <= 0.5)), UP)

    assert value(E(size) >= 1.5) == approx(1)
    assert value(E(size) <= 2) == value(E(size) == 1.75) == -inf


def test_an_odd_factor_of_a_decision_does_not_cancel_under_symmetry():
    spread = mo.log(1 + x**2)
    known = AmbiguitySet([E(spread) == log(2), mo.symmetric(x, 0)])
    room = atoms(x, [-(3**0.5), 0, 3**0.5], [1, 2, 1])
    law = limit(0, Supply(RIGHT, term(spread), fmpq(*log(2).as_integer_ratio())), room=room, variable=x)
    odd = spread * (mo.indicator(x > 0) - mo.indicator(x < 0))
    assert lower(known.minimax(E(mo.pos(odd) + stake)), law, at={stake: 1}) == approx(log(2) / 2)
    assert lower(known.minimax(E(mo.pos(stake * odd))), law, at={stake: 1}) == -inf


def test_a_limit_is_no_distribution():
    assert not verdict(GEOMETRIC.sup(P(size >= 2)), worst=[Plane(0, 1.0, DOWN)]).weights


def test_all_the_probability_may_go_where_the_constraints_have_slack():
    def value(known, way):
        law = limit(0, room=atoms(x, [0], [1]), variable=x, drift=way)
        return lower(AmbiguitySet(known).inf(E(mo.exp(x))), law)

    assert value([E(x) <= 1, E(mo.exp(x)) <= 2], LEFT) == 0
    assert value([], RIGHT) == value([E(x) >= -1], LEFT) == value([E(x) == 0], LEFT) == -inf


def test_a_pole_at_a_whole_number_takes_mass_only_if_the_constraints_allow():
    n = mo.Random("n", lower=0, integer=True)

    def value(*known, objective=1 / n):
        return lower(
            AmbiguitySet([E(n) == 2, *known]).sup(E(objective)), atoms(n, [1, 3], [1, 1]), escape=TO_ZERO
        )

    assert value() == inf
    assert value(P(n == 0) == 0) == value(E(mo.log(n)) >= 0) == value(objective=-1 / n) == -inf


def on_edge(known, weights, point=1):
    dual = DualPoint([0.0] * len(weights), [Face(weights)], atoms(size, [point], [1]))
    return upper(AmbiguitySet(known).sup(E(size**2)), dual)


def test_an_equation_in_jensens_inequality_leaves_one_point():
    assert on_edge([E(size) == 1, E(mo.log(size)) == 0], [1, -1]) == 1


@pytest.mark.parametrize(
    ("known", "weights"),
    [
        ([E(size) == 1, E(mo.log(size)) == 0], [-1, 1]),
        ([E(size) == 1, E(mo.log(size)) == 0], [1, -1.000000001]),
        ([E(size) == 1, E(mo.log(size)) >= -0.01], [1, 1]),
        ([E(size) == 1, E(mo.log(size)) == -1e-9], [1, -1]),
        ([E(mo.log(size) ** 2 * (size - 3) ** 2 + 1) == 1], [1]),
        ([E(mo.pos(abs(mo.log(size)) - 0.5) + 1) == 1], [1]),
        ([E((size - 1) ** 2 * mo.exp(-size) + 1) == 1], [1]),
    ],
)
def test_a_face_that_leaves_more_than_one_point_is_refused(known, weights):
    assert on_edge(known, weights) == inf
