"""Spoilt evidence for a separable loss may open the bracket, but never moves it off the truth."""

from dataclasses import replace

import numpy as np
import pytest
from flint import fmpq

import moments as mo
from moments import E, reductions
from moments.certify.planes import evidence_of
from moments.checker import Reading, judge
from moments.solvers import Settings

N = 70
MEAN, STD = np.linspace(10, 20, N), np.linspace(1, 2, N)


def newsvendor():
    """Every order is a mean, by symmetry, and the budget then binds with a multiplier of 1/2."""
    x, q = mo.Random("x", size=N, lower=0), mo.Decision("q", size=N, lower=0)
    known = mo.AmbiguitySet([E(x) == MEAN, E((x - MEAN) ** 2) <= STD**2])
    loss = E(3 * mo.pos(x - q).sum()) + q.sum()
    return known.minimax(loss, [q.sum() <= MEAN.sum()]), MEAN.sum() + 1.5 * STD.sum()


def tail():
    x = mo.Random("x", size=N)
    known = mo.AmbiguitySet([E(x) == MEAN, E((x - MEAN) ** 2) <= STD**2])
    return known.sup(mo.CVaR(x.sum(), 0.8)), MEAN.sum() + 2 * STD.sum()


def in_atoms(**changes):
    def spoil(evidence):
        atoms = evidence.worst[0].atoms
        other = replace(atoms, **{name: change(getattr(atoms, name)) for name, change in changes.items()})
        planes = [replace(plane, atoms=other) if plane.atoms else plane for plane in evidence.planes]
        return replace(evidence, planes=planes, worst=planes[:1])

    return spoil


def in_multipliers(change):
    return lambda evidence: replace(
        evidence, bounds=[replace(one, multipliers=change(one.multipliers)) for one in evidence.bounds]
    )


def at_first(factor):
    return lambda values: values * np.where(np.arange(len(values)) == 0, factor, 1.0)


FAULTS = {
    "a point moved": in_atoms(points=at_first(1.001)),
    "points spread": in_atoms(points=lambda points: 1.1 * points - 1),
    "a point not a number": in_atoms(points=at_first(np.nan)),
    "a negative weight": in_atoms(weights=at_first(-1.0)),
    "no weights": in_atoms(weights=np.zeros_like),
    "too few weights": in_atoms(weights=lambda weights: weights[1:]),
    "other cells": in_atoms(cells=lambda cells: cells ^ 1),
    "cells of other items": in_atoms(cells=lambda cells: cells[::-1]),
    "other items": in_atoms(functions=lambda functions: functions[::-1]),
    "negative items": in_atoms(functions=lambda functions: functions - N),
    "other variables": in_atoms(variables=lambda variables: variables[::-1]),
    "another level": in_atoms(levels=lambda _: [fmpq(9, 10)]),
    "smaller multipliers": in_multipliers(lambda y: 0.9 * y),
    "a negative multiplier": in_multipliers(lambda y: np.append(y[:-1], -y[-1])),
    "no multipliers": in_multipliers(np.zeros_like),
    "too few multipliers": in_multipliers(lambda y: y[1:]),
    "a multiplier not a number": in_multipliers(at_first(np.nan)),
}
FAULTS_IN_DECISIONS = {
    "over the budget": lambda e: replace(e, decisions={d: 1.001 * x for d, x in e.decisions.items()}),
    "no budget's plane": lambda e: replace(e, planes=e.planes[:1]),
    "twice its multiplier": lambda e: replace(e, planes=[e.planes[0], replace(e.planes[1], weight=1.0)]),
}


@pytest.fixture(scope="module")
def cases():
    found = {}
    for case in (newsvendor, tail):
        problem, truth = case()
        reading, bracket = (
            Reading(problem._statement, {}),
            reductions.solve(problem._statement, {}, Settings()),
        )
        found[case] = reading, evidence_of(reading, bracket, Settings()), truth
    return found


@pytest.mark.parametrize("case", [newsvendor, tail])
def test_sound_evidence_closes(cases, case):
    reading, evidence, truth = cases[case]
    judgement = judge(reading, evidence)
    assert (judgement.lower, judgement.upper) == pytest.approx((truth, truth), rel=1e-12)


@pytest.mark.parametrize(
    ("case", "fault"),
    [(case, fault) for case in (newsvendor, tail) for fault in FAULTS]
    + [(newsvendor, fault) for fault in FAULTS_IN_DECISIONS],
)
def test_spoilt_evidence_opens_the_bracket(cases, case, fault):
    reading, evidence, truth = cases[case]
    judgement = judge(reading, (FAULTS | FAULTS_IN_DECISIONS)[fault](evidence))
    assert judgement.lower <= truth * (1 + 1e-13)
    assert judgement.upper >= truth * (1 - 1e-13)
    assert not judgement.is_narrow(1e-7)
