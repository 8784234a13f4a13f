"""The lower end from distributions on intervals of one decision, with sound and spoiled evidence."""

import math
from dataclasses import replace

import pytest
from checker.statements import STANDARD, atoms, size, term, verdict, x
from flint import fmpq, fmpq_poly
from pytest import approx

import moments as mo
from moments import E, P
from moments.checker import check
from moments.checker.distributions import MOVE
from moments.checker.evidence import DualPoint, Evidence, Plane, ScalarCover
from moments.checker.families import FixedFamily, MovingFamily
from moments.language.terms import Variable

c, q = mo.Decision("c", lower=1, upper=3), mo.Decision("q", lower=0)
C, ONE = fmpq_poly([0, 1]), fmpq_poly([1])
TWO_POINTS = FixedFamily(function=0, atoms=atoms(x, [-1, 1], [0.5, 0.5]), at=2.0)
#: The mean is `c`, and the variance 1.
SHIFTED = mo.AmbiguitySet([E(x) == c, E((x - c) ** 2) == 1])
PAIR = MovingFamily(function=0, paths=[{term(x): C - 1}, {term(x): C + 1}], weights=[ONE, ONE])


def judged(problem, *groups, ends=(1, 3)):
    cover = ScalarCover(term(c), ends, [groups] * (len(ends) - 1))
    return check(problem._statement, {}, Evidence(cover=cover))


def lower(problem, *families, **options):
    return judged(problem, *([family] for family in families), **options).lower


def test_the_least_value_under_one_distribution_is_exact():
    """The mean is c^3 - 6c, which is least at the root of 2."""
    problem = STANDARD.minimax(E(c**3 * x**2 - 6 * c))
    assert -4 * math.sqrt(2) - 1e-12 < lower(problem, TWO_POINTS) <= -4 * math.sqrt(2)
    assert lower(problem, TWO_POINTS, ends=(1, 2.9)) == -math.inf
    assert lower(problem, TWO_POINTS, ends=(1.1, 3)) == -math.inf
    assert lower(problem, replace(TWO_POINTS, atoms=atoms(x, [-1, 2], [0.5, 0.5]))) == -math.inf
    assert lower(STANDARD.sup(E(c**3 * x**2 - 6 * c)), TWO_POINTS) == -math.inf


def test_a_jump_counts_on_its_lower_side():
    assert lower(STANDARD.minimax(E(mo.indicator(2 * x >= c) * c)), TWO_POINTS) == 0
    assert lower(STANDARD.minimax(E(c - 5 * mo.indicator(c == 2 * x))), TWO_POINTS) == -0.5


@pytest.mark.parametrize(
    ("objective", "least"),
    [
        (mo.Std(c * x), 1),
        (-mo.Std(c * x), -3),
        (E(c + 0 * x) - mo.Var(c * mo.pos(x)), 0.75),
        (E(c**2 + 4 * x**2) / E(c + x), 4),
        (E(c**2 + 4 * x**2) / E(x - c), -5),
        (E(x**2) / E(c - 2 + x), -math.inf),
    ],
)
def test_deviations_and_ratios(objective, least):
    assert lower(STANDARD.minimax(objective), TWO_POINTS) == approx(least)


def test_a_deviation_is_bounded_on_the_safe_side():
    """The deviation is (c - 2)^2 + 1, and the rest cancels it."""
    loss, rest = ((c - 2) ** 2 + 1) * x, (c - 2) ** 2 + 1
    assert -0.6 < lower(STANDARD.minimax(mo.Std(loss) - rest), TWO_POINTS) < 0
    assert -0.6 < lower(STANDARD.minimax(rest - mo.Std(loss)), TWO_POINTS) < 0


def test_a_tail_has_its_exact_mass():
    added, quantile = STANDARD.minimax(mo.CVaR(c * x, 0.75)), STANDARD.minimax(mo.VaR(c * x, 0.6))
    assert lower(added, replace(TWO_POINTS, tails={0: [0, fmpq(1, 2)]})) == 1
    for shares in ([0, 1], [fmpq(-1, 2), 1], [0]):
        assert lower(added, replace(TWO_POINTS, tails={0: shares})) == -math.inf
    assert lower(quantile, replace(TWO_POINTS, tails={0: [0, 1]})) == 1
    assert lower(STANDARD.minimax(mo.VaR(c * x, 0.5)), replace(TWO_POINTS, tails={0: [0, 1]})) == -math.inf
    assert lower(STANDARD.minimax(-mo.CVaR(c * x, 0.5)), replace(TWO_POINTS, thresholds={0: 0})) == -3


def test_uniforms_are_integrated_across_a_moving_jump():
    """The uniform on [0, 4] gives the revenue c * (1 - c / 4)."""
    known = mo.AmbiguitySet([mo.unimodal(size, 0), E(size) == 2])
    uniform = FixedFamily(function=0, atoms=atoms(size, [4], [1]), at=2.0)
    assert lower(known.maximin(E(c * mo.indicator(size >= c))), uniform) == -1
    assert lower(known.maximin(E(c * mo.indicator(c * size >= 1))), uniform) == -math.inf


def test_moving_atoms_meet_the_constraints_throughout():
    problem = SHIFTED.minimax(E((x - 2) ** 2))
    assert lower(problem, PAIR) == 1
    spoiled = [
        replace(PAIR, weights=[ONE, C - 1]),
        replace(PAIR, weights=[-ONE, -ONE]),
        replace(PAIR, weights=[(C - 2) ** 2] * 2),
        replace(PAIR, paths=[{term(x): ONE}, {term(x): 3 * ONE}]),
        replace(TWO_POINTS, atoms=atoms(x, [1, 3], [0.5, 0.5])),
    ]
    assert [lower(problem, family) for family in spoiled] == [-math.inf] * len(spoiled)
    for more, support in (([], [x <= 3.9]), ([mo.unimodal(x, 2)], []), ([mo.Var(x**2) <= 30], [])):
        narrower = mo.AmbiguitySet([*SHIFTED.constraints, *more], support)
        assert lower(narrower.minimax(E((x - 2) ** 2)), PAIR) == -math.inf


def test_atoms_in_a_ball_come_from_its_samples():
    def moved(first, second, weights=(ONE, ONE)):
        paths = [{term(x): point, Variable(MOVE): move} for point, move in (first, second)]
        return MovingFamily(function=0, paths=paths, weights=weights)

    problem = mo.AmbiguitySet([mo.wasserstein(x, [0, 4]) <= 1]).minimax(E(x) - c)
    assert lower(problem, moved((C - 1, C - 1), (4 * ONE, 0 * ONE))) == 0
    assert lower(problem, moved((C, C), (4 * ONE, 0 * ONE))) == -math.inf
    assert lower(problem, moved((C, C - 1), (4 * ONE, 0 * ONE))) == -math.inf
    assert lower(problem, moved((C - 1, C - 1), (4 * ONE, 0 * ONE), [ONE, 2 * ONE])) == -math.inf


def test_an_integer_variable_does_not_move():
    n = mo.Random("n", integer=True)
    problem = mo.AmbiguitySet([E(n) == c]).minimax(E(n**2))
    assert lower(problem, MovingFamily(function=0, paths=[{term(n): C}], weights=[ONE])) == -math.inf
    ends = MovingFamily(function=0, paths=[{term(n): ONE}, {term(n): 3 * ONE}], weights=[3 - C, C - 1])
    assert lower(problem, ends) == 1


def test_tangents_in_another_decision_must_not_fall_without_end():
    def touching(*places):
        return replace(
            PAIR, paths=[{**path, term(q): at} for path, at in zip(PAIR.paths, places, strict=True)]
        )

    problem = SHIFTED.minimax(E(abs(x - q)) + c)
    assert lower(problem, touching(C, C)) == 2
    assert lower(problem, touching(C + 5, C + 5)) == 0
    assert lower(problem, touching(C, C - 3)) == -math.inf
    assert lower(SHIFTED.minimax(E(mo.pos(x - q)) + c), touching(C, C)) == -math.inf
    assert lower(SHIFTED.minimax(E(mo.minimum(abs(x - q), 2)) + c), touching(C, C)) == -math.inf


def test_a_constraint_discards_only_where_it_is_broken():
    def problem(limit):
        return STANDARD.minimax(c, [STANDARD.sup(P(2 * x > c)) <= limit])

    breaking = replace(TWO_POINTS, function=1)
    assert lower(problem(0.4), TWO_POINTS, breaking) == 2
    assert lower(problem(0.5), TWO_POINTS, breaking) == 1
    assert lower(problem(0.4), breaking) == -math.inf
    assert judged(STANDARD.minimax(c, [STANDARD.sup(P(4 * x > c)) <= 0.4]), [breaking]).infeasible


def test_no_other_rule_reads_moments_that_depend_on_a_decision():
    """The worst case is 7 - c. The atoms fit only at c = 3, and an upper end needs some that fit."""
    problem, law = SHIFTED.minimax(E(7 + x - 2 * c)), atoms(x, [2, 4], [0.5, 0.5])
    plane, dual = Plane(0, 1.0, law), DualPoint([1.0, 0.0])
    found = verdict(problem, [dual], [plane], [plane], at={c: 3})
    assert (found.lower, found.upper) == (-math.inf, 4)
    assert verdict(problem, [dual], at={c: 3}).upper == math.inf
    assert verdict(problem, [dual], worst=[plane], at={c: 2}).upper == math.inf
