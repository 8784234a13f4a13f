"""Spoiled evidence for a Wasserstein ball may open the bracket, and must not move it off the truth."""

import math
from dataclasses import replace

import numpy as np
import pytest

import moments as mo
from moments import E, P, reductions
from moments.certify.planes import evidence_of
from moments.checker import Reading, judge
from moments.solvers import Settings

x = mo.Random("x", size=2, upper=[math.inf, 2])
SUPPORT = [x[0] + x[1] <= 2]


def case(count, order, radius=9.0):
    """The radius takes every sample to the face, so the worst mean of the sum is 2."""
    samples = np.random.default_rng(0).uniform(0, 1, (count, 2))
    return mo.AmbiguitySet([mo.wasserstein(x, samples, order) <= radius], SUPPORT), samples


def judged(known, spoil_dual=None, spoil_atoms=None, instead=None):
    statement = known.sup(E(x.sum()))._statement
    evidence = evidence_of(Reading(statement, {}), reductions.solve(statement, {}, Settings()), Settings())
    (dual,), (plane,) = evidence.bounds, evidence.planes
    dual = spoil_dual(dual) if spoil_dual else dual
    plane = replace(plane, atoms=spoil_atoms(plane.atoms)) if spoil_atoms else plane
    reading = Reading(instead._statement if instead else statement, {})
    return judge(reading, replace(evidence, bounds=[dual], planes=[plane], worst=[plane]))


def cases(count, order):
    """With the face binding, and with the radius binding."""
    near, samples = case(count, order, 1e-3)
    return [(case(count, order)[0], 2.0), (near, samples.sum(axis=1).mean() + 1e-3 * math.sqrt(2))]


def with_support(change):
    return lambda dual: replace(dual, support=[change(own) for own in dual.support])


each_size = pytest.mark.parametrize(("count", "order"), [(4, 1), (4, 2), (40, 1), (40, 2)])


@each_size
def test_sound_evidence_closes(count, order):
    for known, truth in cases(count, order):
        found = judged(known)
        assert found.is_narrow(1e-8) and found.lower == pytest.approx(truth, rel=1e-8)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda dual: replace(dual, multipliers=[0.5 * dual.multipliers[0]]),
        lambda dual: replace(dual, multipliers=[0.0]),
        lambda dual: replace(dual, multipliers=[-1.0]),
        lambda dual: replace(dual, multipliers=[math.nan]),
        lambda dual: replace(dual, multipliers=[]),
        lambda dual: replace(dual, support=[]),
        with_support(lambda own: own._replace(values=-own.values)),
        with_support(lambda own: own._replace(values=0.9 * own.values)),
        with_support(lambda own: own._replace(values=own.values * math.nan)),
        with_support(lambda own: own._replace(values=own.values[1:])),
        with_support(lambda own: own._replace(faces=own.faces - 1)),
        with_support(lambda own: own._replace(piece=own.piece - 5)),
    ],
)
def test_a_spoiled_certificate(order, spoil):
    for known, truth in cases(6, order):
        assert judged(known, spoil_dual=spoil).upper >= truth - 1e-15


@each_size
@pytest.mark.parametrize(
    "spoil",
    [
        lambda atoms: replace(atoms, points=atoms.points + 1e-10),
        lambda atoms: replace(atoms, points=atoms.points + 1e-3, sources=atoms.sources + 1e-3),
        lambda atoms: replace(atoms, sources=atoms.points),
        lambda atoms: replace(atoms, sources=()),
        lambda atoms: replace(atoms, weights=atoms.points.sum(axis=1) ** 9),
        lambda atoms: replace(atoms, weights=1.0 * (atoms.points.sum(axis=1) > 1)),
        lambda atoms: replace(atoms, points=atoms.points * math.nan),
        lambda atoms: replace(atoms, points=atoms.points + 1, exact=atoms.points.tolist()),
    ],
)
def test_a_spoiled_plan(count, order, spoil):
    for known, truth in cases(count, order):
        assert judged(known, spoil_atoms=spoil).lower <= truth + 1e-14


def test_evidence_for_one_statement_does_not_serve_another():
    known, samples = case(6, 1, 0.2)
    for other in (
        mo.wasserstein(x, samples, norm=1) <= 0.2,
        mo.wasserstein(x, samples + 0.01) <= 0.2,
        mo.wasserstein(x, samples) <= 0.1,
    ):
        assert judged(known, instead=mo.AmbiguitySet([other], SUPPORT).sup(E(x.sum()))).lower == -math.inf
    assert judged(known, instead=known.sup(E(mo.minimum(x[0], x[1])))).upper == math.inf
    assert judged(known, instead=known.sup(P(x.sum() > 2))).lower == -math.inf
