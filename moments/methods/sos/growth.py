"""The ways by which a supremum is infinite: mass that gains on its way out, at no lasting cost in moments."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from moments._typing import Array, Index
from moments.algebra.regions import Relation
from moments.core.tolerances import TINY
from moments.solvers import Verdict
from moments.solvers.linear import maximise

from .atoms import MODERATE, WIDE, RegionAtoms, Sides, columns, jacobian, project, tangents
from .program import Program

_MOST_BLOCKS, _MOST_WAYS = 200, 600
#: The atoms cannot move their moments, which are of size 1, along a singular vector with a value below this.
_RIGID = 1e-6
#: A ray's lower terms last if more than this share of them, which is above rounding, lies along such vectors.
_LASTING = 1e-12
#: A ray with a weight below this, of 1 in all, is what the linear program's errors leave of none.
_UNUSED_RAY = 1e-10
#: What rounding leaves, relative to the terms, of rows that cancel, or of an entry of a direction that is 0.
_RAY_ROUNDING = 1e-13
#: A gain, or a direction, is real if it is more than this share of the terms that make it.
_CLEARLY_NONZERO = 1e-9
#: What rounding leaves, relative to its terms, of a coefficient along a ray that is 0.
_SERIES_ROUNDING = 1e-14


def escaping_rays(
    program: Program, atoms: RegionAtoms, hints: RegionAtoms
) -> tuple[RegionAtoms, Array] | None:
    """The starts and the directions of rays by which the feasible `atoms` seem to reach any value.

    Along a ray in a block, rows and target are polynomials in the distance. Suppose the leading terms of some
    rays cancel in the rows and leave a gain in the target. Their weights can then fall with the distance
    so that the gain is as large as we please while the lower terms vanish. `atoms` must be able to make up
    for those.
    """
    table = columns(program, atoms)
    matrix = jacobian(program, atoms, table, tangents(program, atoms, Sides.at(program, atoms, WIDE)))[0]
    left, values, _ = np.linalg.svd(matrix)
    rigid = left[:, np.sum(values > _RIGID) :]
    leading, origins = [np.zeros((0, len(program.cost) + 1))], [np.zeros((0, 1 + 2 * program.table.width))]
    for b in range(min(len(program.blocks), _MOST_BLOCKS)):
        series, paths = _rays(program, b, hints.point[hints.block == b])
        nonzero = series.any(axis=(1, 2))
        series, paths = series[nonzero], paths[nonzero]
        top = (series.any(axis=1) * np.arange(series.shape[2])).max(axis=1)
        lower = series[:, :-1] * (np.arange(series.shape[2]) < top[:, None, None])
        lasting = abs(rigid.T @ lower).max(axis=(1, 2), initial=0.0) > _LASTING * abs(lower).max(axis=(1, 2))
        heads = series[np.arange(len(top)), :, top][~lasting]
        leading.append(heads / abs(heads).max(axis=1, keepdims=True))
        origins.append(np.insert(paths[~lasting], 0, b, axis=1))
    rays, first = np.unique(np.vstack(leading), axis=0, return_index=True)
    rays = rays.T
    if not rays.size:
        return None
    rays[:-1] /= np.maximum(abs(rays[:-1]).max(axis=1, keepdims=True), TINY)
    shares = np.vstack([np.pad(rays[:-1], ((0, 0), (0, 1))), np.ones(rays.shape[1] + 1)])
    found = maximise(np.append(rays[-1], 0.0), shares, np.eye(len(rays))[-1], seconds=5)
    weights = np.where(found.x[:-1] > _UNUSED_RAY, found.x[:-1], 0.0)
    cancelled = (abs(rays[:-1] @ weights) <= _RAY_ROUNDING * abs(rays[:-1]) @ weights).all()
    gains = rays[-1] @ weights > _CLEARLY_NONZERO * abs(rays[-1]) @ weights
    if found.verdict != Verdict.SOLVED or not (cancelled and gains):
        return None
    used = np.vstack(origins)[first[weights > 0]]
    blocks, starts, ways = np.split(used, [1, 1 + program.table.width], axis=1)
    return RegionAtoms(blocks.ravel().astype(int), starts, np.ones(len(starts))), ways


def _rays(program: Program, b: int, hints: Array) -> tuple[Array, Array]:
    """Rays that stay in a block's region: the coefficients of its rows and target, and each start and way."""
    block, table = program.blocks[b], program.table
    random, free = np.random.default_rng(b), program.free[b]
    draws = np.vstack([np.zeros(table.width), 2 * random.standard_normal((30, table.width)) * free])
    inside = project(program, RegionAtoms(np.full(len(draws), b), draws, np.ones(len(draws))), MODERATE)
    bases = inside.point[inside.weight > 0][:4]
    axes = list(np.eye(table.width)[free])
    diagonals = [a + s * c for a, c in combinations(axes[:8], 2) for s in (1, -1)]
    directions = [*axes, *diagonals, *draws[1:], *hints]
    linear = block.conditions[~block.conditions[:, table.degrees > 1].any(axis=1)]
    normals = linear @ table.gradients(draws[:1])[0]
    for faces in [f for count in (1, 2, 3) for f in combinations(range(min(len(normals), 6)), count)]:
        some = normals[list(faces)]
        directions += list(draws[1:4] - draws[1:4] @ np.linalg.pinv(some) @ some)
    directions = [u / abs(u).max() for u in directions if abs(u).max() > _CLEARLY_NONZERO]
    ways = np.array([draws[0], *(s * u for u in directions for s in (1, -1))])
    ways = np.where(abs(ways) > _RAY_ROUNDING, ways, 0.0)[:_MOST_WAYS]
    starts, ways = np.repeat(bases, len(ways), axis=0), np.tile(ways, (len(bases), 1))
    polys = np.vstack([block.rows, block.target, block.conditions])
    series = polys @ _powers(table.factors, starts, ways)
    series[abs(series) <= _SERIES_ROUNDING * abs(polys) @ _powers(table.factors, abs(starts), abs(ways))] = (
        0.0
    )
    sides = series[:, len(block.rows) + 1 :, :0:-1]
    signs = np.take_along_axis(sides, (sides != 0).argmax(axis=2, keepdims=True), axis=2)[:, :, 0]
    equations = np.array([relation == Relation.ZERO for relation in block.relations], bool)
    staying = np.where(equations, signs == 0, signs >= 0).all(axis=1)
    return series[staying, : len(block.rows) + 1], np.hstack([starts, ways])[staying]


def _powers(factors: Index, starts: Array, ways: Array) -> Array:
    """For each ray `start + t * way`, the coefficients in `t` of each monomial."""
    starts, ways = np.pad(starts, ((0, 0), (0, 1)), constant_values=1.0), np.pad(ways, ((0, 0), (0, 1)))
    found = np.zeros((len(ways), len(factors), factors.shape[1] + 1))
    found[:, :, 0] = 1.0
    for variables in factors.T:
        found = starts[:, variables, None] * found + ways[:, variables, None] * np.roll(found, 1, axis=2)
    return found
