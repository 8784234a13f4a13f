"""Bounds for an interval of a scalar. Whatever the multipliers, they must hold at each point of it."""

import math
from dataclasses import replace

import numpy as np
import pytest
from checker.statements import atoms, lower, term, upper, x
from pytest import approx

import moments as mo
from moments import AmbiguitySet, E, P
from moments.checker import is_empty
from moments.checker.distributions import Ambiguity
from moments.checker.evidence import Beyond, Blend, DecisionCover, DualPoint, ModeCover
from moments.checker.exact import nearest
from moments.checker.means import Means
from moments.checker.modes import Modes
from moments.checker.piecewise import UnivariateAlgebra
from moments.checker.strips import Strips
from moments.checker.upper import upper_bound

inf = math.inf
u, d = mo.Random("u", lower=-2, upper=3), mo.Decision("d", lower=0)
MOMENTS = [E(u) == 0.5, E(u**2) == 1.5]
POINTS = np.linspace(-2, 3, 2001)


def means_of(problem):
    statement = problem._statement
    return Means(UnivariateAlgebra({}), Ambiguity(statement.known, statement.objective.terms()))


def certificate(multipliers, share):
    """The blend of two pairs of multipliers of `MOMENTS`, at `POINTS`."""
    first, second = (1 - share) * multipliers[0] + share * multipliers[1]
    return first * (POINTS - 0.5) + second * (POINTS**2 - 1.5)


def over_uniforms(values, mode):
    """The largest mean of a function on `POINTS` over the uniforms from `mode`, by the midpoint rule."""
    totals = np.append(0, np.cumsum((values[1:] + values[:-1]) / 2))
    start = int(np.argmin(abs(POINTS - mode)))
    steps = np.arange(len(POINTS)) - start
    return max(values[start], ((totals - totals[start])[abs(steps) > 40] / steps[abs(steps) > 40]).max())


@pytest.mark.parametrize(
    "function",
    [
        lambda x, top: top(x - 1, 0 * x),
        lambda x, top: top(x**2, 0 * x + 2) - x**3 / 2,
        lambda x, top: -3 * abs(x - 0.25),
    ],
)
def test_a_blend_holds_at_each_mode_and_loses_little_on_a_short_interval(function):
    problem = AmbiguitySet([*MOMENTS, mo.unimodal(u)]).sup(E(function(u, mo.maximum)))
    modes, rng = Modes(means_of(problem)), np.random.default_rng(1)
    for low, high in (-2.0, 3.0), (-1.5, 0.5), (0.5, 1.5), (1.0, 1.05):
        multipliers = rng.normal(size=2) + (high - low) * rng.normal(size=(2, 2))
        blend = Blend([DualPoint(list(pair)) for pair in multipliers.tolist()])
        bound = nearest(modes.bound(problem._statement.objective, low, high, blend).value)
        reached = max(
            over_uniforms(
                function(POINTS, np.maximum) - certificate(multipliers, share), low + share * (high - low)
            )
            for share in np.linspace(0, 1, 21)
        )
        assert reached - 1e-3 <= bound <= reached + 3 * (high - low) ** 2 + 0.02


@pytest.mark.parametrize("mode", [None, 0.5])
@pytest.mark.parametrize(
    "function",
    [
        lambda x, c, top, event: -top(3 * (x - c), c - x) + top(x - 2 * c, 0 * x),
        lambda x, c, top, event: -(top(x - c, 0 * x) ** 2) - (c - 1) ** 2 * 3 + c * x,
        lambda x, c, top, event: c * event(x > c) - 2 * event(c >= x**2),
    ],
)
def test_a_blend_holds_at_each_decision(function, mode):
    shape = [] if mode is None else [mo.unimodal(u, mode)]
    problem = AmbiguitySet([*MOMENTS, *shape]).sup(E(function(u, d, mo.maximum, mo.indicator)))
    strips = Strips(means_of(problem), problem._statement.objective, term(d), upper_bound)
    rng = np.random.default_rng(2)
    for low, high in (0.0, 2.5), (0.5, 1.5), (1.0, 1.25):
        multipliers = rng.normal(size=(2, 2))
        bound = nearest(
            strips.bound(low, high, Blend([DualPoint(pair) for pair in multipliers.tolist()])).value
        )
        excesses = [
            function(POINTS, low + share * (high - low), np.maximum, np.float64)
            - certificate(multipliers, share)
            for share in np.linspace(0, 1, 101)
        ]
        reached = max(excess.max() if mode is None else over_uniforms(excess, mode) for excess in excesses)
        assert reached - 0.02 <= bound < reached + (3 if mode is None else 12) * (high - low)


def test_the_modes_must_be_covered_and_the_shape_stated():
    size = mo.Random("size", lower=0)
    problem = AmbiguitySet([E(size) == 1, mo.unimodal(size)]).sup(P(size >= 4))
    at_zero, markov = Blend([DualPoint([0.125])]), Blend([DualPoint([0.25])])
    conflict = Blend([DualPoint([1.0])], empty=True)
    assert upper(problem, ModeCover([0.0, 2.5, inf], [at_zero, conflict])) > 0.125
    assert upper(problem, ModeCover([0.0, inf], [markov])) == 0.25
    assert upper(problem, ModeCover([0.0, inf], [at_zero])) == 0.625  # An atom at 4 has the mode 4.
    for spoiled in (
        ModeCover([0.0, 2.5], [at_zero]),
        ModeCover([0.5, inf], [markov]),
        ModeCover([0.0, 2.0, inf], [at_zero, conflict]),  # A uniform on [0, 2] has the mode 2.
        ModeCover([0.0, 2.5, inf], [at_zero, None]),
        ModeCover([0.0, inf], [Blend([DualPoint([0.25])] * 2)]),
        ModeCover([0.0, inf], [Blend([])]),
    ):
        assert upper(problem, spoiled) == inf
    assert upper(AmbiguitySet([E(size) == 1]).sup(P(size >= 4)), ModeCover([0.0, inf], [markov])) == inf


def test_a_conflict_must_be_shown_at_every_mode():
    known = AmbiguitySet([E(u) == 2, mo.unimodal(u)])._known
    assert not is_empty({}, known, ModeCover([-2.0, 3.0], [Blend([DualPoint([-1.0])], empty=True)]))
    known = AmbiguitySet([E(u) == 4, mo.unimodal(u)])._known
    assert is_empty({}, known, ModeCover([-2.0, 3.0], [Blend([DualPoint([-1.0])], empty=True)]))


def test_atoms_are_read_as_uniforms_from_their_own_mode():
    problem = AmbiguitySet([E(x) == 1, mo.unimodal(x)]).sup(P(x >= 1.5))
    law = atoms(x, [2], [1], mode=0.0)
    assert lower(problem, law) == approx(0.25)
    assert lower(problem, replace(law, mode=0.5)) == -inf
    assert lower(problem, atoms(x, [0, 2], [1, 1])) == -inf


def test_a_decision_without_a_bound_needs_an_objective_that_falls():
    none, known = DualPoint([]), AmbiguitySet()
    whole = DecisionCover([0.0, inf], [Blend([none])])
    assert upper(known.sup(E(2 * mo.minimum(u, d) - d)), whole, at={d: 0}) == 3
    assert upper(known.sup(E(mo.minimum(u, d) + d / 1000)), whole, at={d: 0}) == inf
    assert upper(known.sup(E(mo.minimum(u, d))), DecisionCover([0.0, 9.0], [Blend([none])]), at={d: 0}) == inf

    def beyond(objective, inner, end):
        return upper(
            known.sup(objective),
            DecisionCover([0.0, end, inf], [Blend([none]), Beyond(inner, none, none)]),
            at={d: 0},
        )

    assert 0 <= beyond(E(-((u - d) ** 2)), 3.0, 4.0) < inf
    assert beyond(E(-((u - d) ** 2)), 1.0, 2.0) == inf  # It still rises where u is 3.
    assert beyond(E(-((u - d) ** 2)), 5.0, 4.0) == inf
    assert beyond(E(abs(d - 9) + u), 3.0, 4.0) == inf  # It falls there, but is not concave.
