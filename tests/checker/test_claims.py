"""Infeasible, infinite and narrow are claims that need evidence too, one row at a time or in a batch."""

from math import inf

import numpy as np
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
from moments import AmbiguitySet, E, P
from moments.checker import Evidence, Reading, Recession, check, check_rows, is_infeasible
from moments.checker.arithmetic import Germ
from moments.checker.evidence import Atoms, DualPoint, Escape, Face, Plane

MARKOV = MEAN_ONE.sup(P(size >= 4))


def shown_empty(known, multipliers, part=None):
    statement = known.sup(0)._statement
    return is_infeasible(Reading(statement, {}), (part or known)._known, DualPoint(multipliers))


def test_only_a_negative_variance_of_the_problem_itself_is_infeasible():
    negative, zero = (AmbiguitySet([E(x) == 1, E(x**2) == second]) for second in (1 - 1e-9, 1))
    assert shown_empty(negative, [-2, 1])
    assert not shown_empty(negative, [2, -1]) and not shown_empty(zero, [-2, 1])
    assert not shown_empty(zero, [-2, 1], part=negative)


def test_too_small_a_variance_is_infeasible_only_on_the_integers():
    for v, empty in (mo.Random("count", integer=True), True), (size, False):
        assert shown_empty(AmbiguitySet([E(v) == 0.5, E(v**2) == 0.4]), [-1, 1]) == empty


def test_farkas_multipliers_show_a_conflict_only_where_there_is_one():
    for most, infeasible in (1.999, True), (2, False):
        problem = AmbiguitySet().minimax(a, [a + b >= 2, a + b <= most])
        assert verdict(problem, planes=weighted(0, 1, 1)).infeasible == infeasible
    assert not verdict(PROGRAM, planes=weighted(0, 1, 0)).infeasible and not verdict(PROGRAM).infeasible


def test_an_escape_must_keep_the_moments_and_the_support_and_grow():
    t, law, square = Germ([0, 1]), atoms(size, [1], [1]), MEAN_ONE.sup(E(size**2))
    good = Escape([[0], [t]], [t - 1, 1])
    assert lower(square, law, escape=good) == inf
    assert lower(square, law, escape=Escape([[1], [t]], [t - 1, 1])) == -inf
    assert lower(square, law, escape=Escape([[1 - t], [1 + t]], [1, 1])) == -inf
    assert lower(MARKOV, law, escape=good) == lower(MEAN_ONE.inf(E(size**2)), law, escape=good) == -inf


def test_a_ray_must_start_at_a_feasible_decision_keep_the_rows_and_fall():
    recession = Recession(Reading(AmbiguitySet().minimax(b - 2 * a, [a <= b])._statement, {}))

    def end(start, step):
        first = Evidence(dict(zip(map(term, (a, b)), start, strict=True)), worst=weighted(1))
        steps = dict(zip(recession.statement.variables, step, strict=True))
        return recession.judge(first, Evidence(steps)).upper

    assert end((0.0, 0.0), (1.0, 1.0)) == -inf
    assert end((1.0, 0.0), (1.0, 1.0)) == end((0.0, 0.0), (1.0, 0.0)) == end((0.0, 0.0), (0.5, 1.0)) == inf


def test_ends_that_cross_are_both_refused():
    # The atom misses the mean in its last digit, and the rate that the evidence gives for that is 0.
    plane = Plane(0, 1, atoms(size, [1 + 2**-52], [1]))
    found = verdict(MEAN_ONE.sup(E(size)), [DualPoint([1], faces=[Face([0])])], [plane], [plane])
    assert (found.lower, found.upper) == (-inf, inf) and "cross" in found.refusals["lower"]


def test_a_bracket_is_narrow_or_wide_in_any_units_and_beside_any_slack_constraint():
    plane = Plane(0, 1, atoms(x, [-0.5, 2], [4, 1]))
    known = AmbiguitySet([*STANDARD.constraints, E(x**4) <= 1e30])
    for unit in 1e-12, 1, 1e12:
        for excess, narrow in (1e-9, True), (1e-2, False):
            dual = DualPoint([0.2 * unit, (0.2 + excess) * unit, 0])
            found = verdict(known.sup(E(unit * mo.pos(x - 0.75))), [dual], [plane], [plane])
            assert found.is_narrow(1e-6) == narrow
    assert not verdict(MARKOV).is_narrow(1e-6)


def test_a_batch_agrees_with_its_single_rows_and_drops_the_spoiled_ones():
    level = mo.Parameter("level", 2)
    statement = STANDARD.sup(P(x >= level))._statement
    # Cantelli's evidence, with atoms just inside the event. Rows 2, 3 and 4 are then spoiled.
    k = np.array([[1.0], [2.0], [2.0], [2.0], [2.0]])
    top = k + 1e-9
    points, weights = np.hstack([-1 / top, top])[:, :, None], np.hstack([top**2, np.ones_like(k)])
    multipliers = np.array([2 * k, k**2]) / (1 + k**2) ** 2
    multipliers[:, 2] *= 0.5
    multipliers[1, 3] *= -1
    weights[4, 1] *= 1.001

    def evidence(row, numbers):
        planes = [Plane(0, 1.0, Atoms((term(x),), points[row], weights[row]))]
        return Evidence({}, [DualPoint(list(numbers))], planes, planes)

    batch = check_rows(statement, {term(level): k}, evidence(slice(None), multipliers))
    for row, ends in enumerate([(0.5, 0.5), (0.2, 0.2), (0.2, 0.6), (0.2, inf)]):
        single = check(statement, {term(level): k[row, 0]}, evidence(row, multipliers[:, row, 0]))
        assert (single.lower, single.upper) == approx(ends)
        assert (batch[row].lower, batch[row].upper) == approx(ends)
    assert batch[4] is None
