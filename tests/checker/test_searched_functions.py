"""Bounds on intervals of a scalar with exp, log and real powers, from sound and spoiled evidence."""

import math
from dataclasses import replace

import numpy as np
import pytest
from checker.statements import STANDARD, atoms, term, x
from checker.test_blends import MOMENTS, POINTS, certificate, means_of, over_uniforms, u
from checker.test_scalar_cover import ONE, TWO_POINTS, C, c, lower
from flint import fmpq
from pytest import approx

import moments as mo
from moments import E
from moments.checker.evidence import Blend, DualPoint
from moments.checker.exact import Refused, binary, nearest
from moments.checker.families import FixedFamily, MovingFamily
from moments.checker.modes import Modes
from moments.checker.strips import Strips
from moments.checker.taylor import polynomial_below
from moments.checker.transcendental import function_value
from moments.checker.upper import upper_bound


@pytest.mark.parametrize(
    ("objective", "least"),
    [
        (E(mo.exp(c * x) - 2 * c), math.sqrt(5) - 2 * math.asinh(2)),
        (E(mo.sqrt(mo.pos(c - 2 * x)) - c), (1 + math.sqrt(5)) / 2 - 3),
        (E(c**2 * mo.exp(x) - 6 * c), -9 / math.cosh(1)),
        (E(mo.exp(c) + x) / E(c**2 + x), math.e**2 / 4),
        (E(c - 5 * mo.indicator(mo.log(c) <= x)), -1.5),
        (E(mo.log(c + x)), -math.inf),
    ],
)
def test_the_least_value_under_one_distribution(objective, least):
    found = lower(STANDARD.minimax(objective), TWO_POINTS)
    assert found == approx(least, abs=1e-12) and found <= least + 1e-15
    spoiled = replace(TWO_POINTS, atoms=atoms(x, [-1, 2], [0.5, 0.5]))
    assert lower(STANDARD.minimax(objective), spoiled) == -math.inf


def test_atoms_follow_the_chord_of_a_function_in_the_moments():
    """The mean is 9 / c, whose chord is 12 - 3c. The objective is then c + 4 / c, which is least at 2."""
    known = mo.AmbiguitySet([E(x) == 9 * c**-1])
    problem = known.minimax(E(c + 4 * x / 9))
    family = MovingFamily(function=0, paths=[{term(x): 12 - 3 * C}], weights=[ONE])
    assert 4 - 1e-12 < lower(problem, family) <= 4
    assert lower(problem, replace(family, paths=[{term(x): 12 - 3 * C + fmpq(1, 10**9)}])) == -math.inf
    assert lower(problem, family, ends=(1, 2, 3)) == -math.inf
    assert lower(mo.AmbiguitySet([E(x) == 9 * c**-1, E(x) <= c + 9]).minimax(E(x)), family) == -math.inf
    assert lower(problem, FixedFamily(function=0, atoms=atoms(x, [4.5], [1]), at=2.0)) == -math.inf


def test_a_function_that_turns_has_no_chord_to_follow():
    """Both ends have the mean 1, but the objective is lower between them."""
    problem = mo.AmbiguitySet([E(x) == mo.exp((c - 2) ** 2 - 1)]).minimax(E(x))
    assert lower(problem, MovingFamily(function=0, paths=[{term(x): ONE}], weights=[ONE])) == -math.inf


def test_the_polynomials_lie_just_below_the_function():
    support = means_of(mo.AmbiguitySet(MOMENTS).sup(E(u))).ambiguity.support
    for sign in 1, -1:
        found = polynomial_below(term(sign * mo.exp(u)), support, {})
        for point in map(binary, np.linspace(-2, 3, 41).tolist()):
            assert (
                0
                <= sign * function_value("exp", point) - found.at(point)(point) + fmpq(1, 2**200)
                < fmpq(1, 10**8)
            )
    with pytest.raises(Refused, match="varies too much"):
        polynomial_below(term(mo.sqrt(u + 2)), support, {})
    with pytest.raises(Refused, match="bounded support"):
        polynomial_below(term(mo.exp(u)), 1.0, {})


def test_a_blend_of_any_multipliers_holds_at_each_mode():
    problem = mo.AmbiguitySet([*MOMENTS, mo.unimodal(u)]).sup(E(mo.exp(-u) - mo.log(u + 9)))
    modes, rng = Modes(means_of(problem)), np.random.default_rng(1)
    for low, high in (-1.5, 0.5), (1.0, 1.05):
        multipliers = rng.normal(size=2) + (high - low) * rng.normal(size=(2, 2))
        blend = Blend([DualPoint(row.tolist()) for row in multipliers])
        bound = nearest(modes.bound(problem._statement.objective, low, high, blend).value)
        values = np.exp(-POINTS) - np.log(POINTS + 9)
        shares = np.linspace(0, 1, 5)
        most = max(
            over_uniforms(values - certificate(multipliers, s), low + s * (high - low)) for s in shares
        )
        assert most - 1e-5 <= bound < most + (high - low) ** 2


@pytest.mark.parametrize(
    "function",
    [
        lambda f, x, d: d * f.exp(-d * (x + 2)),
        lambda f, x, d: 9 * f.sqrt(d) - 3 * d - abs(x - d) - x**2,
        lambda f, x, d: d * f.minimum(f.log(x + 3), 2 - d),
    ],
)
def test_a_blend_of_any_multipliers_holds_at_each_decision(function):
    d = mo.Decision("d", lower=0, upper=3)
    problem, rng = mo.AmbiguitySet(MOMENTS).sup(E(function(mo, u, d))), np.random.default_rng(2)
    strips = Strips(means_of(problem), problem._statement.objective, term(d), upper_bound)
    for low, high in (0.0, 3.0), (1.0, 1.05):
        multipliers = (rng.normal(size=2) + (high - low) * rng.normal(size=(2, 2))) / 20
        bound = nearest(
            strips.bound(low, high, Blend([DualPoint(row.tolist()) for row in multipliers])).value
        )
        most = max(
            (function(np, POINTS, low + s * (high - low)) - certificate(multipliers, s)).max()
            for s in np.linspace(0, 1, 61)
        )
        assert most - 1e-12 <= bound < most + 2 * (high - low) ** 2


def test_no_chord_encloses_a_function_that_bends_both_ways():
    d = mo.Decision("d", lower=-3, upper=3)
    problem = mo.AmbiguitySet(MOMENTS).sup(E(u * mo.exp(-(d**2))))
    strips = Strips(means_of(problem), problem._statement.objective, term(d), upper_bound)
    with pytest.raises(Refused, match="convex or concave"):
        strips.bound(-3.0, 1.0, Blend([DualPoint([0, 0])] * 2))
