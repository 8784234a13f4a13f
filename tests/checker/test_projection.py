"""Spoiled evidence for a projection may open the bracket, and must not move it off the truth."""

import math
from dataclasses import replace

import numpy as np
import pytest
from flint import fmpq

import moments as mo
from moments import E, reductions
from moments.certify.planes import evidence_of
from moments.checker import Reading, judge
from moments.solvers import Settings


def checked(n, spoil_dual=None, spoil_atoms=None, loss=None, ceiling=False):
    """The worst CVaR at level 0.9 of the sum of n variables with variance 1 and covariance 0.5."""
    x, cov = mo.Random("x", size=n), (np.eye(n) + 1) / 2
    second = E(mo.outer(x - 1))
    known = mo.AmbiguitySet([E(x) == 1, second << cov if ceiling else second == cov])
    statement = known.sup(mo.CVaR(x.sum(), 0.9))._statement
    evidence = evidence_of(Reading(statement, {}), reductions.solve(statement, {}, Settings()), Settings())
    (dual,), (plane,) = evidence.bounds, evidence.planes
    dual = spoil_dual(dual) if spoil_dual else dual
    plane = replace(plane, atoms=spoil_atoms(plane.atoms)) if spoil_atoms else plane
    if loss:
        (key,), statement = dual.thresholds, known.sup(mo.CVaR(loss(x), 0.9))._statement
        dual = replace(dual, thresholds={statement.objective.tails[0][1:]: dual.thresholds[key]})
    found = judge(Reading(statement, {}), replace(evidence, bounds=[dual], planes=[plane], worst=[plane]))
    return found, n + 3 * math.sqrt(cov.sum())


@pytest.mark.parametrize("n", [3, 40])
def test_sound_evidence_closes(n):
    found, truth = checked(n)
    assert found.is_narrow(1e-11) and found.lower == pytest.approx(truth, rel=1e-11)


@pytest.mark.parametrize("ceiling", [False, True])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda dual: replace(dual, square=dual.square / 2),
        lambda dual: replace(dual, square=-dual.square),
        lambda dual: replace(dual, linear=0.0),
        lambda dual: replace(dual, direction={x: slope / 3 for x, slope in dual.direction.items()}),
        lambda dual: replace(dual, direction=dict(list(dual.direction.items())[1:])),
        lambda dual: replace(dual, direction={**dual.direction, next(iter(dual.direction)): fmpq(1, 2)}),
        lambda dual: replace(dual, direction={}),
        lambda dual: replace(dual, square=math.nan),
    ],
)
def test_a_spoiled_certificate(spoil, ceiling):
    found, truth = checked(30, spoil_dual=spoil, ceiling=ceiling)
    assert found.upper >= truth * (1 - 1e-12)


def test_a_certificate_for_another_loss():
    assert checked(30, loss=lambda x: x.sum() + x[0])[0].upper == math.inf


@pytest.mark.parametrize("n", [3, 40])
@pytest.mark.parametrize("ceiling", [False, True])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda atoms: replace(atoms, points=1 + (atoms.points - 1) * (1 + 1e-9)),
        lambda atoms: replace(atoms, points=atoms.points + 1e-9),
        lambda atoms: replace(atoms, weights=np.sqrt(atoms.weights)),
        lambda atoms: replace(atoms, exact=[[fmpq(2)] * atoms.points.shape[1]] * len(atoms.points)),
        lambda atoms: replace(atoms, variables=atoms.variables[1:]),
    ],
)
def test_spoiled_atoms(spoil, ceiling, n):
    assert checked(n, spoil_atoms=spoil, ceiling=ceiling)[0].lower == -math.inf


def test_atoms_with_too_little_covariance_meet_only_a_ceiling():
    def shrunk(atoms):
        return replace(atoms, points=1 + (atoms.points - 1) / 2)

    found, truth = checked(40, spoil_atoms=shrunk, ceiling=True)
    assert found.lower == pytest.approx((40 + truth) / 2)
    assert checked(40, spoil_atoms=shrunk)[0].lower == -math.inf
