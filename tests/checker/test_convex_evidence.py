"""Spoiled evidence for norms, ellipsoids and divergences may open the bracket, and must not move it."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import moments as mo
from moments import E, reductions
from moments.certify.planes import evidence_of
from moments.checker import Reading, judge
from moments.solvers import Settings

x, v = mo.Random("x", lower=0, upper=10), mo.Random("v", size=2)
DISC = [E(x) - 3, E(x**2) - 20]
#: Each set, with its radius as an argument; the radius; the objective; and the truth.
CASES = {
    "norm": (lambda r: [mo.norm(DISC) <= r], 1, E(x + x**2), 23 + math.sqrt(2)),
    "norm 1": (lambda r: [mo.norm(DISC, 1) <= r], 1, E(2 * x + x**2), 28),
    "square": (lambda r: [abs(E(x) - 3) ** 2 <= r * E(x)], 0.25, E(x), 4),
    "variance": (lambda r: [mo.Var(x) >= 32 - r], 16, E(x), 8),
    "ellipsoid": (
        lambda r: [mo.norm(E(v) / [3, 4]) <= r, E(mo.outer(v)) << np.diag([18, 32])],
        0.2,
        mo.CVaR(v.sum(), 0.9),
        22,
    ),
    "kl": (lambda r: [mo.divergence(x, [0, 10]) <= r], 0.7 * math.log(1.4) + 0.3 * math.log(0.6), E(x), 7),
    "chi2": (lambda r: [mo.divergence(x, [0, 10], "chi2") <= r], 0.16, E(x), 7),
    "tv": (lambda r: [mo.divergence(x, [0, 10], "tv") <= r], 0.2, E(x), 7),
}


@cache
def solved(name, factor=1):
    known, radius, objective, _ = CASES[name]
    statement = mo.AmbiguitySet(known(factor * radius)).sup(objective)._statement
    reading = Reading(statement, {})
    return reading, evidence_of(reading, reductions.solve(statement, {}, Settings()), Settings())


def with_bound(name, spoil):
    reading, evidence = solved(name)
    return judge(reading, replace(evidence, bounds=[spoil(evidence.bounds[0])]))


def with_atoms(name, atoms):
    reading, evidence = solved(name)
    plane = replace(evidence.planes[0], atoms=atoms)
    return judge(reading, replace(evidence, planes=[plane], worst=[plane]))


def holds(found, name):
    """Ends that cross would hide a fault in one rule behind the other."""
    truth = CASES[name][3]
    return (
        found.lower <= truth + 1e-12 and truth - 1e-12 <= found.upper and "cross" not in f"{found.refusals}"
    )


@pytest.mark.parametrize("name", CASES)
def test_sound_evidence_closes(name):
    found = judge(*solved(name))
    assert found.is_narrow(1e-9) and holds(found, name)


@pytest.mark.parametrize("name", CASES)
def test_atoms_of_a_slightly_larger_set_are_refused(name):
    found = with_atoms(name, solved(name, 1 + 1e-7)[1].planes[0].atoms)
    assert found.lower == -math.inf and "miss" in found.refusals["lower"]


@pytest.mark.parametrize("name", [name for name in CASES if name != "ellipsoid"])
def test_a_certificate_for_a_smaller_set_is_refused(name):
    found = with_bound(name, lambda _: solved(name, 0.5)[1].bounds[0])
    assert found.upper == math.inf and "not stated" in found.refusals["upper"]


@pytest.mark.parametrize("name", ["norm", "norm 1", "square", "variance"])
@pytest.mark.parametrize(
    ("stretch", "weight"), [(1, -1), (1, 0), (0.5, 1), (2, 1), (-1, 1), (0, 0), (1, 0.5)]
)
def test_a_spoiled_row(name, stretch, weight):
    def spoil(dual):
        *box, row = dual.rows
        vector = [stretch * float(y) for y in row.vector]
        return replace(
            dual, rows=[*box, row._replace(vector=vector, weight=weight * (float(row.weight) or 1))]
        )

    assert holds(with_bound(name, spoil), name)


def test_a_ceiling_on_a_variance_has_no_supporting_row():
    dual, ceiling = solved("variance")[1].bounds[0], mo.Var(x) <= 16
    reading = Reading(mo.AmbiguitySet([ceiling]).sup(E(x))._statement, {})
    dual = replace(dual, rows=[row._replace(constraint=ceiling) for row in dual.rows])
    assert judge(reading, replace(solved("variance")[1], bounds=[dual])).upper == math.inf


@pytest.mark.parametrize("factor", [-1, 0, 0.5, 2])
def test_a_spoiled_projection(factor):
    assert holds(
        with_bound("ellipsoid", lambda dual: replace(dual, linear=factor * dual.linear)), "ellipsoid"
    )


@pytest.mark.parametrize("name", ["kl", "chi2", "tv"])
@pytest.mark.parametrize("rate", [-1.0, 0.0, 1e-300, 1.0, 12.0, 1e300, math.nan])
def test_a_spoiled_conjugate(name, rate):
    for level in (-100.0, 0.0, 5.0, 9.0, 100.0):
        assert holds(with_bound(name, lambda dual, level=level: replace(dual, rate=rate, level=level)), name)


@pytest.mark.parametrize("name", ["kl", "chi2", "tv"])
def test_atoms_off_the_samples_are_refused(name):
    atoms = solved(name)[1].planes[0].atoms
    assert with_atoms(name, replace(atoms, points=np.maximum(atoms.points, 1))).lower == -math.inf


def test_a_negative_multiplier_in_a_ball_is_refused():
    statement = mo.AmbiguitySet([mo.divergence(x, [0, 10], "tv") <= 0.2, E(x) >= 1]).sup(E(x))._statement
    reading = Reading(statement, {})
    evidence = evidence_of(reading, reductions.solve(statement, {}, Settings()), Settings())
    spoiled = replace(evidence.bounds[0], multipliers=[-1.0], level=1.0)
    assert "negative" in judge(reading, replace(evidence, bounds=[spoiled])).refusals["upper"]
