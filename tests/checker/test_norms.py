"""Norms and squares of decisions: the right choice gives the value, and no other choice gives more."""

from fractions import Fraction
from math import inf

import numpy as np
import pytest
from checker.statements import STANDARD, atoms, term, upper, verdict, x
from pytest import approx

import moments as mo
from moments import AmbiguitySet, E
from moments.certify.balance import balanced
from moments.checker import Reading
from moments.checker.arithmetic import Exact, Floats
from moments.checker.evidence import DualPoint, Plane
from moments.checker.lower import Lower
from moments.checker.table import floats

u, v = mo.Decision("u"), mo.Decision("v")
LENGTH, NOTHING = mo.norm([u, v]), DualPoint([])
#: Its value is -5, at (0.6, 0.8). The multiplier is 5, and the subgradient is the point itself.
DISC = AmbiguitySet().minimax(-3 * u - 4 * v, [LENGTH <= 1])
BEST = {u: 0.6, v: 0.8}


def column(*entries):
    return np.array(entries, float)[:, None]


def on_disc(multiplier, choice, at=BEST):
    return verdict(DISC, planes=[Plane(0, 1.0), Plane(1, multiplier, choices={term(LENGTH): choice})], at=at)


def test_an_irrational_norm_is_rounded_outward():
    problem = AmbiguitySet().minimax(mo.norm([u - 1, v - 1]), [u <= 0, v <= 0])
    most = upper(problem, NOTHING, at={u: 0, v: 0})
    assert Fraction(np.nextafter(most, 0)) ** 2 < 2 < Fraction(most) ** 2
    planes = [Plane(0, 1.0), Plane(1, 0.5**0.5), Plane(2, 0.5**0.5)]
    least = verdict(problem, planes=planes, at={u: 0, v: 0}).lower
    assert Fraction(least) ** 2 < 2
    assert least == approx(most, rel=1e-15)


def test_a_decision_outside_the_ball_is_refused():
    assert upper(DISC, NOTHING, NOTHING, at=BEST) == -5
    assert upper(DISC, NOTHING, NOTHING, at={u: 0.6, v: 0.8 + 1e-10}) == inf


@pytest.mark.parametrize(
    "problem",
    [
        AmbiguitySet().minimax(-LENGTH),
        AmbiguitySet().maximin(LENGTH),
        AmbiguitySet().minimax((LENGTH - 2) ** 2),
        AmbiguitySet().minimax(u, [LENGTH >= 1]),
        AmbiguitySet().minimax(u, [LENGTH == 1]),
    ],
)
def test_a_norm_is_not_rounded_to_the_unsafe_side(problem):
    found = verdict(problem, [NOTHING, NOTHING], [Plane(0, 1.0)], at=BEST)
    assert (found.lower, found.upper) == (-inf, inf)


@pytest.mark.parametrize("at", [BEST, {u: 0, v: 0}, {u: -7, v: 1}])
def test_a_subgradient_gives_the_value_from_any_decision(at):
    assert on_disc(5.0, column(0.6, 0.8), at).lower == approx(-5, rel=1e-14)


def test_a_subgradient_that_is_too_long_gains_nothing():
    assert on_disc(1.0, column(3, 4)).lower == -inf
    assert on_disc(5.0, column(3, 4)).lower == approx(-5, rel=1e-14)
    assert on_disc(10.0, column(0.3, 0.4)).lower == approx(-10, rel=1e-14)


@pytest.mark.parametrize(
    "choice",
    [
        column(0.8, 0.6),
        column(0.6),
        column(0.6, 0.8, 0),
        column(0.6, np.nan),
        np.full((2, 2), 0.3),
        np.ones(2),
    ],
)
def test_a_spoiled_subgradient_is_refused(choice):
    assert on_disc(5.0, choice).lower == -inf


def test_a_choice_has_no_more_columns_than_there_are_atoms():
    kink = abs(u)
    problem = AmbiguitySet().minimax(kink - 2 * u)
    planes = [Plane(0, 1.0, choices={term(kink): np.array([[1.0, 1.0], [0.0, 0.0]])})]
    assert verdict(problem, planes=planes, at={u: 0}).lower == -inf


@pytest.mark.parametrize(("square", "point"), [((u - 1) ** 2, 2), ((2 * u - 2) * (u / 2 - 0.5), 1)])
def test_a_square_is_above_its_tangent_at_any_point(square, point):
    """`(u - 1)**2 - 4u` is least at 3, where it is -8."""
    problem = AmbiguitySet().minimax(square - 4 * u)

    def least(base):
        planes = [Plane(0, 1.0, choices={term(square): column(base)})]
        return verdict(problem, planes=planes, at={u: 10}).lower

    assert [least(point), least(point + 0.1)] == [-8, -inf]


@pytest.mark.parametrize("arithmetic", [Exact, Floats])
def test_one_column_serves_all_atoms(arithmetic):
    kink, square = abs(u - 1), v**2
    problem = STANDARD.minimax(E(u * x + LENGTH + kink + square - 0.1 * u - 4.8 * v))
    choices = {term(LENGTH): column(0.6, 0.8), term(kink): column(1, 3), term(square): column(2)}
    numbers = arithmetic()
    lower = Lower(Reading(problem._statement, {}), numbers, {term(u): 2.0, term(v): 5.0})
    plane = lower.affine(Plane(0, 1.0, atoms(x, [-0.5, 2], [4, 1]), choices=choices), varying=True)
    numbers.require_sound("In doubt.")
    found = [floats(entry).item() for entry in (plane.value, *plane.slopes.values())]
    assert found == approx([0.5 - 4, 0, 0], abs=1e-11)


def test_a_subgradient_with_a_solver_s_errors_is_mended():
    rough = [Plane(0, 1.0), Plane(1, 5.0, choices={term(LENGTH): column(0.6 + 1e-7, 0.8)})]
    assert verdict(DISC, planes=rough, at=BEST).lower == -inf
    lower = Lower(Reading(DISC._statement, {}), Exact(), {term(d): at for d, at in BEST.items()})
    assert verdict(DISC, planes=balanced(lower, rough, 5.0, 1e-6), at=BEST).lower == approx(-5, rel=1e-10)
