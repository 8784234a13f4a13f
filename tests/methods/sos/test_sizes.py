"""Refusals that come before the work, and deadlines that are kept. A fake clock stands in for time."""

import itertools
import operator
import time
import warnings
from functools import reduce

import numpy as np
import pytest
from methods.sos.test_known_bounds import with_covariance
from pytest import approx

import moments as mo
from moments import E, P
from moments.methods.hinges import recognition
from moments.methods.sos import measure
from moments.methods.sos.branches import BranchExpansion
from moments.solvers import deadline


def high_power(size, power):
    x = mo.Random("x", size=size)
    return mo.AmbiguitySet([E(x**8) == 1]).sup(E(x.sum() ** power))


def marginal_hinges(size, strikes):
    x = mo.Random("x", size=size, lower=0)
    known = mo.AmbiguitySet([E(mo.pos(x - k)) == np.exp(-k) for k in np.linspace(0.1, 3, strikes)])
    return known.sup(E(mo.pos(x.sum() - size)))


def union(size, events):
    x, known = with_covariance(np.zeros(size), np.eye(size))
    normals = np.random.default_rng(0).normal(size=(events, size))
    return known.sup(P(reduce(operator.or_, [x @ normal >= 50 for normal in normals])))


def tail(size):
    x = mo.Random("x", size=size, lower=0)
    return mo.AmbiguitySet([E(x) == 1, E(x**2) == 2]).sup(P(x.sum() >= 3 * size))


def hinge_sum(size, level=0.0):
    x, known = with_covariance(np.zeros(size), np.eye(size))
    return known.sup(E(mo.pos(x - level).sum()))


def forbidden(*args, **options):
    raise AssertionError("The expensive step was reached.")


@pytest.mark.parametrize(
    ("build", "options", "message"),
    [
        (lambda: high_power(30, 6), {}, "1,623,160 terms"),
        (lambda: high_power(40, 4), {}, "123,410 terms"),
        (lambda: high_power(12, 2), {}, "order 1,820"),
        (lambda: tail(1000), {}, "1000 random variables"),
        (lambda: tail(40), {"degree": 20}, "lower the degree"),
        (lambda: marginal_hinges(20, 5), {}, "cells and pieces"),
        (lambda: marginal_hinges(2, 100), {}, "moments with kinks"),
        (lambda: union(40, 60), {}, "numbers in memory"),
    ],
)
def test_refusal_comes_before_the_cells(build, options, message, monkeypatch, tmp_path):
    monkeypatch.setattr(measure.JointMeasure, "_support", forbidden)
    problem = build()
    for call in (problem.solve, problem.describe, lambda **k: problem.write(tmp_path / "p.cbf", **k)):
        with pytest.raises(mo.ModelError, match=message):
            call(**options)


def test_too_many_kinks_are_refused_before_all_are_read(monkeypatch):
    read, expand = [], BranchExpansion._node
    monkeypatch.setattr(BranchExpansion, "_node", lambda *args: read.append(args[1].op) or expand(*args))
    with pytest.raises(mo.ModelError, match="cells"):
        marginal_hinges(20, 100).solve()
    assert 0 < read.count("max") < 20


def test_too_many_hinges_are_refused_before_the_moments_are_read(monkeypatch):
    monkeypatch.setattr(recognition, "repeats", forbidden)
    with pytest.raises(mo.ModelError, match="151 hinges"):
        hinge_sum(151).solve()


def test_the_estimate_goes_by_the_rank():
    x, known = with_covariance(np.zeros(12), np.ones((12, 12)))
    assert known.inf(E(x[0] ** 2 * x[1] * x[2])).solve().value == approx(1)  # Jensen


def test_kinks_outside_the_support_are_not_counted():
    x = mo.Random("x", size=13, lower=0, upper=1)
    known = mo.AmbiguitySet([E(mo.pos(x + 1)) == 1.25])
    assert known.sup(P(x[0] >= 0.5)).solve().value == approx(0.5)  # Markov


def corner():
    x, known = with_covariance(np.zeros(2), np.eye(2))
    return known.sup(P((x[0] >= 1) & (x[1] >= 1)))


def hinge_on_a_support():
    x, known = with_covariance(np.ones(2), 4 * np.eye(2), lower=0)
    return known.sup(E(mo.pos(x[0] - 1)))


@pytest.mark.parametrize(
    ("build", "solver", "truth"),
    [
        (corner, "auto", 1 / 3),  # Marshall and Olkin
        (lambda: hinge_sum(3, 0.75), "clarabel", 0.75),  # Scarf's bound for each item
        (lambda: hinge_sum(3, 0.75), "auto", 0.75),
        (hinge_on_a_support, "auto", 0.8),  # Scarf's, with an atom at 0
    ],
)
def test_a_deadline_at_any_moment_leaves_a_true_bracket(build, solver, truth, monkeypatch):
    """Each reading of the clock takes a second, so the readings past the limit count the work past it."""
    problem, clock = build(), itertools.count()
    monkeypatch.setattr(time, "monotonic", lambda: float(next(clock)))
    widths = []
    for limit in [*range(0, 400, 7), 10**5]:
        start = next(clock)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", mo.errors.AccuracyWarning)
            solution = problem.solve(solver, time_limit=limit)
        assert next(clock) - start < limit + 25
        assert solution.lower - 1e-12 <= truth <= solution.upper + 1e-12
        widths.append(solution.upper - solution.lower)
        assert solution.status != "optimal" or widths[-1] < 2e-6
    assert widths[0] > 1e-3 and widths[-1] < 2e-6


def test_partial_sums_change_no_value(monkeypatch):
    monkeypatch.setattr(deadline, "_LONG", 4)
    solution = hinge_sum(4, 0.75).solve("clarabel", time_limit=1e4)
    assert (solution.status, solution.value) == ("optimal", approx(1))


def test_a_short_limit_keeps_large_blocks_from_clarabel(monkeypatch):
    monkeypatch.setattr(deadline, "_PROMPT", 0)
    monkeypatch.setattr(deadline, "_PACE", 1e-6)
    monkeypatch.setattr("moments.solvers._clarabel.solve", forbidden)
    assert corner().solve(time_limit=1e4).value == approx(1 / 3)
