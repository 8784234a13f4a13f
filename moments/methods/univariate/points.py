"""Finite sets of points of a semi-infinite program, and the best atoms among them."""

from __future__ import annotations

import numpy as np

from moments._typing import Array, Index, Mask
from moments.solvers import Settings, Verdict
from moments.solvers.linear import maximise

from .atoms import CellAtoms, Columns
from .semi_infinite import SemiInfinite, chebyshev_nodes

Points = tuple[Index, Array]


class WorkingSet:
    """A growing set of points, each within the range that its block allows an atom."""

    def __init__(self, program: SemiInfinite) -> None:
        self.program = program
        self.points: Points = (np.zeros(0, int), np.zeros(0))

    def add(self, blocks: Index, t: Array) -> int:
        """Add points, and count the new ones."""
        program, known = self.program, len(self.points[1])
        t = np.clip(program.onto_lattice(blocks, t), program.first[blocks], program.last[blocks])
        blocks, t = np.concatenate([self.points[0], blocks]), np.concatenate([self.points[1], t])
        order = np.lexsort((t, blocks))
        blocks, t = blocks[order], t[order]
        fresh = np.concatenate([[True], (blocks[1:] != blocks[:-1]) | (t[1:] != t[:-1])]) & np.isfinite(t)
        self.points = blocks[fresh], t[fresh]
        return len(self.points[1]) - known


def best_on(
    program: SemiInfinite, points: Points, settings: Settings, gain: Array | None = None
) -> tuple[Verdict, Array, CellAtoms]:
    """The linear program over `points`: its verdict, its multipliers and its atoms.

    Args:
        gain: an objective to use in place of the program's own, for each unit of normalised weight.
    """
    columns = Columns.at(program, *points)
    gain = columns.target / columns.norm if gain is None else gain
    usable = np.isfinite(gain) & (gain > -1e13 * max(1.0, np.nanmax(gain)))
    if not usable.all():
        points, gain = (points[0][usable], points[1][usable]), gain[usable]
        columns = Columns.at(program, *points)
    free = program.equality[points[0]]
    found = maximise(gain, columns.matrix(len(program.cost)), program.cost, free, settings.seconds_left)
    return found.verdict, found.y, CellAtoms(*points, found.x / columns.norm).select((found.x > 1e-17) | free)


def seeds(program: SemiInfinite) -> Points:
    """The ends of each block, nodes near its anchor, and a trail towards each distant end."""
    blocks, t = bulk_nodes(program)
    trail = np.array([5.0, 10.0, 30.0, 1e2, 1e3, 1e4, 1e6, 1e9, 1e12])
    curved = np.flatnonzero(program.degree > 1)
    everyone = np.arange(len(program.first))
    return (
        np.concatenate([blocks, everyone, everyone, curved.repeat(2 * len(trail))]),
        np.concatenate([t, program.first, program.last, np.tile([*trail, *-trail], len(curved))]),
    )


def bulk_nodes(program: SemiInfinite) -> Points:
    """More points of each block than its degree, spread near its anchor."""
    degree = program.target.shape[1] - 1
    radius = np.maximum(2.0 + degree / 3, (degree + 1) * program.step)
    nodes = chebyshev_nodes(
        np.maximum(program.first, -radius), np.minimum(program.last, radius), 2 * max(degree, 1) + 1
    )
    blocks = np.arange(len(nodes)).repeat(nodes.shape[1])
    return blocks, program.onto_lattice(blocks, nodes.ravel())


def around(program: SemiInfinite, blocks: Index, t: Array) -> Points:
    """The given points, and a few close to each."""
    shares = np.array([1e-4, 1e-2])
    offsets = np.maximum(1.0, abs(t))[:, None] * shares
    offsets = np.maximum(offsets, program.step[blocks, None])
    return blocks.repeat(2 * len(shares) + 1), (
        t[:, None] + np.hstack([0 * t[:, None], offsets, -offsets])
    ).ravel()


def nearly_active(program: SemiInfinite, v: Array, minima: Points) -> Points:
    """Those of `minima` and of the blocks' ends where the slack is close to zero."""
    pool, everyone = WorkingSet(program), np.arange(len(program.first))
    for points in (minima, (everyone, program.first), (everyone, program.last)):
        pool.add(*points)
    close = (Columns.at(program, *pool.points).slack(v) < 1e-6) | program.equality[pool.points[0]]
    return pool.points[0][close], pool.points[1][close]


def _nearest(blocks: Index, t: Array, among: Points) -> tuple[Index, Mask]:
    """For each point, the index of the nearest of `among` in its block, and whether there is one."""
    keys, wanted = among[0] + _squeezed(among[1]), blocks + _squeezed(t)
    order = keys.argsort()
    after = np.searchsorted(keys[order], wanted).clip(max=len(order) - 1)
    pair = order[np.array([(after - 1).clip(min=0), after])]
    found = np.where(abs(keys[pair[0]] - wanted) <= abs(keys[pair[1]] - wanted), *pair)
    return found, among[0][found] == blocks


def _squeezed(t: Array) -> Array:
    return np.arcsinh(t) / 4000


def merged(program: SemiInfinite, atoms: CellAtoms, minima: Points) -> CellAtoms:
    """Atoms on both sides of a dip in the slack stand for one atom between them."""
    nearest, exists = _nearest(atoms.block, atoms.t, minima)
    close = exists & (abs(minima[1][nearest] - atoms.t) <= 0.7 * np.maximum(1.0, abs(atoms.t)))
    _, first, group = np.unique(
        np.where(close, nearest, -1 - np.arange(len(close))), return_index=True, return_inverse=True
    )
    weight = np.bincount(group, atoms.weight).astype(float)
    t = np.where(np.bincount(group) > 1, np.bincount(group, atoms.weight * atoms.t) / weight, atoms.t[first])
    blocks = atoms.block[first]
    return CellAtoms(blocks, np.clip(t, program.first[blocks], program.last[blocks]), weight)


def between(atoms: CellAtoms, blocks: Index, t: Array) -> Points:
    """The given points, and for each a few more on the way to the nearest atom and on the other side."""
    if not len(t):
        return blocks, t
    nearest, exists = _nearest(blocks, t, (atoms.block, atoms.t))
    way = np.where(exists, atoms.t[nearest] - t, 0.0)
    shares = np.array([0.0, 0.25, -0.25, 0.6, -0.6, 0.9])
    return blocks.repeat(len(shares)), (t[:, None] + way[:, None] * shares).ravel()
