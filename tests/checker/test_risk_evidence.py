"""The rules for VaR, expectiles and ratios whose denominator can be 0, with true and spoiled evidence."""

from dataclasses import replace
from math import inf

import numpy as np
from checker.statements import MEAN_ONE, STANDARD, a, atoms, lower, size, term, upper, x
from flint import fmpq
from pytest import approx

import moments as mo
from moments import E, Expectile, P, VaR, reductions
from moments.checker import check
from moments.checker.arithmetic import Germ
from moments.checker.evidence import DualPoint, Escape, Evidence, RatioDual, RootDual, ScalarCover
from moments.checker.families import FixedFamily
from moments.checker.ratio import SplitDual
from moments.solvers.settings import Options

MARKOV, QUARTER = atoms(size, [0, 4], [3, 1]), DualPoint([0.25])
TWO_POINTS = atoms(x, [-0.5, 2], [4, 1])


def test_a_threshold_must_be_exceeded_seldom_enough():
    assert upper(MEAN_ONE.sup(VaR(size, 0.75) + 1), RootDual(4.0, QUARTER)) == 5
    assert upper(MEAN_ONE.sup(VaR(size, 0.75)), RootDual(3.999, QUARTER)) == inf
    assert upper(MEAN_ONE.sup(VaR(size, 0.7501)), RootDual(4.0, QUARTER)) == inf
    assert upper(MEAN_ONE.sup(VaR(size, 0.75)), RootDual(term(size), DualPoint([0]), strict=True)) == inf


def test_a_level_that_is_met_exactly_belongs_to_the_lower_quantile():
    assert lower(MEAN_ONE.sup(VaR(size, 0.76)), MARKOV, quantile=4.0) == 4
    assert lower(MEAN_ONE.sup(VaR(size, 0.75)), MARKOV, quantile=4.0) == -inf
    assert lower(MEAN_ONE.inf(VaR(size, 0.75)), MARKOV, quantile=0.0) == 0
    assert lower(MEAN_ONE.inf(VaR(size, 0.76)), MARKOV, quantile=0.0) == -inf
    assert upper(MEAN_ONE.inf(VaR(-size, 0.26)), RootDual(4.0, QUARTER)) == 4
    assert upper(MEAN_ONE.inf(VaR(-size, 0.25)), RootDual(4.0, QUARTER)) == inf


def test_a_var_has_no_plane_where_decisions_do_more_than_shift_it():
    problem = MEAN_ONE.minimax(VaR(abs(size - a), 0.8))
    assert lower(problem, MARKOV, at={a: 0}, quantile=4.0) == lower(problem, MARKOV, at={a: 0}) == -inf


def test_atoms_bound_a_var_on_an_interval_only_if_they_are_likely_enough():
    def least(level, shares):
        statement = MEAN_ONE.minimax(VaR(abs(size - a) + a, level))._statement
        family = FixedFamily(function=0, tails={0: shares}, atoms=MARKOV, at=0.0)
        return check(statement, {}, Evidence(cover=ScalarCover(term(a), [0, inf], [[[family]]]))).lower

    assert (least(0.8, [0, 1]), least(0.75, [1, 1]), least(0.75, [0, 1])) == (4, 0, -inf)


def test_a_wrong_threshold_weakens_an_expectile():

    problem, scarf = STANDARD.sup(Expectile(x, 0.8)), DualPoint([fmpq(8, 5), fmpq(3, 5)])
    assert upper(problem, RootDual(0.75, scarf)) == lower(problem, TWO_POINTS, quantile=0.75) == 0.75
    assert all(upper(problem, RootDual(t, scarf)) > 0.75 for t in (0.7, 0.8))
    assert all(lower(problem, TWO_POINTS, quantile=t) < 0.75 for t in (0.7, 0.8))


def test_shares_give_a_plane_only_for_a_convex_expectile():
    def plane(level, shares):
        objective = Expectile(x, level)
        key = objective.risk.loss, objective.risk.level
        return lower(STANDARD.sup(objective), TWO_POINTS, tails={key: shares})

    assert plane(0.8, np.array([0.0, 1.0])) == approx(0.75)
    assert plane(0.8, np.array([0.0, 2.0])) == plane(0.8, term(x)) == plane(0.2, np.array([0.0, 1.0])) == -inf


def test_enough_mass_must_escape():
    t, known = Germ([0, 1]), mo.AmbiguitySet([E(x) == 0, P(x >= 0) >= 0.5])
    halves, start = Escape([[t], [-t]], [fmpq(1), fmpq(1)]), atoms(x, [0], [1])
    assert lower(known.sup(VaR(x, 0.6)), start, escape=halves) == inf
    assert lower(known.sup(VaR(x, 0.5)), start, escape=halves) == -inf
    assert lower(known.sup(VaR(mo.minimum(x, 1), 0.6)), start, escape=halves) == -inf


def test_a_vanishing_denominator_leaves_no_room():
    capped, nothing = mo.minimum(size, 10), DualPoint([0])
    problem = MEAN_ONE.sup(E(capped * mo.indicator(size >= 6)) / P(size >= 6))
    assert upper(problem, RatioDual(1, 10, nothing, None)) == 10
    assert upper(problem, RatioDual(1, 10 - 1e-9, nothing, None)) == inf
    assert upper(problem, RatioDual(1, 11, DualPoint([1e-20]), None)) == inf
    assert upper(problem, RatioDual(-1, 0, nothing, None)) == inf
    assert (
        upper(MEAN_ONE.sup(E(0 * size - 1) / E(mo.minimum(size, 2) - 0.5)), RatioDual(1, 0, nothing, None))
        == inf
    )


def test_a_numerator_must_vanish_with_the_denominator():
    z = mo.Random("z", size=2, lower=0, upper=1)
    known, event = mo.AmbiguitySet([E(z) == [0.3, 0.4]]), z.sum() >= 1.5
    problem = known.sup(E(z[0] * mo.indicator(event)) / P(event))
    bound = reductions.solve(problem._statement, {}, Options().settings()).bound
    assert isinstance(bound.excess, SplitDual) and upper(problem, bound) == approx(1)
    assert upper(problem, bound._replace(level=0.999)) == inf
    assert upper(problem, bound._replace(excess=replace(bound.excess, patches=None))) == inf
    assert upper(known.sup(E(z[0]) / P(event)), bound) == inf
