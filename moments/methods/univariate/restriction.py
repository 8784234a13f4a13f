"""Cutting a program down to where a nonnegative combination of its constraints vanishes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from moments._typing import Array, Mask
from moments.core.semi_infinite.atoms import CellAtoms, Columns
from moments.core.semi_infinite.points import Points
from moments.solvers import Settings, Verdict
from moments.solvers.linear import maximise

from .extrema import local_minima
from .points import bulk_nodes
from .semi_infinite import Block, SemiInfinite, horner

#: Relative to its terms, the combination is zero below the first, plus the second times the depth. Both are
#: generous, since keeping too much does no harm.
_ZERO_SLACK, _ZERO_PER_DEPTH = 1e-7, 1e4
#: A zero this near to an atom, relative to its size or to 1, is that atom: the square root of the slack's
#: error.
_SAME_ZERO = 1e-4
#: An atom this near to an end of its cell, in the cell's own variable, is on the end.
_SNAP_TO_END = 1e-6
#: In standard units: a linear program may miss a moment by the first, and atoms on a face by at most the
#: second.
_MOMENT_MISS, _MAX_LEEWAY = 1e-11, 1e-8


def leeway(noise: Array) -> float:
    """How far atoms on a face may miss its moments."""
    return min(10 * noise.max(), _MAX_LEEWAY)


def masses(program: SemiInfinite) -> Mask:
    """Which variables add probability."""
    return np.isin(np.arange(len(program.cost)), program.mass)


class NearestMoments(NamedTuple):
    """The best `atoms` on some points, their `moments` if near enough, and what shows their miss."""

    atoms: CellAtoms
    moments: Array | None
    multipliers: Array


def zero_set(
    problem: SemiInfinite, atoms: CellAtoms, v: Array, depth: float, noise: Array, settings: Settings
) -> tuple[dict[int, list[float] | None], NearestMoments]:
    """The zeros of `v` in each block (None for all of it), and the nearest moments that they can meet.

    Whatever the combination `v` does not clearly rule out is kept.
    """
    slack, count = problem.slack(v), len(problem.first) - 1
    flat = abs(slack).max(axis=1) < _ZERO_SLACK * max(1.0, abs(v).max()) + _ZERO_PER_DEPTH * depth
    whole = flat | (problem.mass < 0)
    blocks, t = local_minima(problem, slack)
    vanishes = Columns.at(problem, blocks, t).slack(v) < _ZERO_SLACK + _ZERO_PER_DEPTH * depth
    zeros = CellAtoms(blocks, t, t).select(vanishes)
    # The atoms are known to more digits than the zeros that they sit on.
    unmatched = [
        not (abs(atoms.t[atoms.block == b] - x) < _SAME_ZERO * max(1.0, abs(x))).any()
        for b, x, _ in zip(*zeros, strict=True)
    ]
    blocks, t = bulk_nodes(problem)
    nodes = CellAtoms(blocks, t, t).select(whole[blocks])
    found = CellAtoms.joined(atoms, zeros.select(np.array(unmatched, bool)), nodes)
    blocks, t = _snapped(problem, found.select(found.block < count), whole)
    nearest = _nearest_moments(problem, (blocks, t), noise, settings)
    kept: dict[int, list[float] | None] = {int(b): sorted(set(t[blocks == b].tolist())) for b in set(blocks)}
    return kept | {int(b): None for b in np.flatnonzero(whole[:count])}, nearest


def _snapped(problem: SemiInfinite, atoms: CellAtoms, whole: Mask) -> Points:
    """The atoms, moved to an end of their block if it is next to them, and without the escaping ones."""
    blocks, t = atoms.block, atoms.t
    lost = atoms.escaping(problem)
    for ends, stops in ((problem.lower, problem.first), (problem.upper, problem.last)):
        close = (abs(t - ends[blocks]) <= _SNAP_TO_END) & ~whole[blocks] & (problem.step[blocks] == 0)
        t, lost = np.where(close, ends[blocks], t), lost | (close & (ends != stops)[blocks])
    kept = ~lost | whole[blocks]
    return blocks[kept], t[kept]


def _nearest_moments(
    problem: SemiInfinite, points: Points, noise: Array, settings: Settings
) -> NearestMoments:
    """The distribution on `points` that comes nearest to the moments; it counts if it is within `noise`."""
    count, size = len(problem.cost), len(points[1])
    if not size:
        return NearestMoments(CellAtoms(*points, np.zeros(0)), None, np.zeros(count))
    columns = Columns.at(problem, *points)
    matrix, allowed = columns.matrix(count), _MOMENT_MISS + 10 * noise + 10 * noise.max() * masses(problem)
    elastic = sparse.hstack([matrix, sparse.eye_array(count), -sparse.eye_array(count)])
    penalty = allowed.min() / allowed
    gain = np.concatenate([np.zeros(size), -penalty, -penalty])
    found = maximise(gain, elastic, problem.cost, seconds=settings.seconds_left)
    weights = np.maximum(found.x[:size], 0.0)
    met = matrix @ weights
    near = found.verdict == Verdict.SOLVED and (abs(met - problem.cost) <= allowed).all()
    return NearestMoments(CellAtoms(*points, weights / columns.norm), met if near else None, found.y)


def restricted(program: SemiInfinite, kept: Mapping[int, list[float] | None]) -> SemiInfinite:
    """`program` with each block cut down to some points, or kept whole where there is None for them."""
    blocks = []
    for b, block in enumerate(program.blocks()):
        found = kept.get(b, [])
        blocks += [block] if found is None else [_at(block, t) for t in found]
    return program.with_blocks(blocks or [Block({0: [0.0]}, [0.0])])


def _at(block: Block, t: float) -> Block:
    def value(poly: list[float]) -> list[float]:
        return horner(np.array([poly]), np.array([t])).tolist()

    polys = {k: value(poly) for k, poly in block.polys.items()}
    return block._replace(
        polys=polys, target=value(block.target), lower=t, upper=t, first=t, last=t, step=0.0
    )
