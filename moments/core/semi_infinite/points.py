"""Finite sets of points of a semi-infinite program, and the best atoms among them."""

from __future__ import annotations

import numpy as np

from moments._typing import Array, Index, Mask
from moments.solvers import Settings, Verdict
from moments.solvers.linear import maximise

from .atoms import CellAtoms, Columns
from .program import BlockProgram

Points = tuple[Index, Array]

#: A point is active if its slack is below this share of the terms that make it, as a conic solver leaves it.
ACTIVE_SLACK = 1e-6
#: A point that loses this many times more than the best gains can hold no weight, and spoils the scaling.
_RUINOUS_LOSS = 1e13
#: A normalised weight below this is rounding, next to a total of about 1.
_NO_WEIGHT = 1e-17
#: The distances of a point's neighbours, as shares of its size or of 1: a solver's error, and a poor
#: solver's.
_NEIGHBOURS = np.array([1e-4, 1e-2])


class WorkingSet:
    """A growing set of points, each within the range that its block allows an atom."""

    def __init__(self, program: BlockProgram, *starts: Points) -> None:
        self.program = program
        self.points: Points = (np.zeros(0, int), np.zeros(0))
        for points in starts:
            self.add(*points)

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
    program: BlockProgram, points: Points, settings: Settings, gain: Array | None = None
) -> tuple[Verdict, Array, CellAtoms]:
    """The linear program over `points`: its verdict, its multipliers and its atoms.

    Args:
        gain: an objective to use in place of the program's own, for each unit of normalised weight.
    """
    columns = Columns.at(program, *points)
    gain = columns.target / columns.norm if gain is None else gain
    usable = np.isfinite(gain) & (gain > -_RUINOUS_LOSS * max(1.0, np.nanmax(gain)))
    if not usable.all():
        points, gain = (points[0][usable], points[1][usable]), gain[usable]
        columns = Columns.at(program, *points)
    free = program.equality[points[0]]
    found = maximise(gain, columns.matrix(len(program.cost)), program.cost, free, settings.seconds_left)
    atoms = CellAtoms(*points, found.x / columns.norm)
    return found.verdict, found.y, atoms.select((found.x > _NO_WEIGHT) | free)


def block_ends(program: BlockProgram) -> Points:
    return np.tile(np.arange(len(program.first)), 2), np.concatenate([program.first, program.last])


def around(program: BlockProgram, blocks: Index, t: Array) -> Points:
    """The given points, and a few close to each."""
    offsets = program.span(blocks, t)[:, None] * _NEIGHBOURS
    offsets = np.maximum(offsets, program.step[blocks, None])
    moves = np.hstack([np.zeros((len(t), 1)), offsets, -offsets])
    return blocks.repeat(moves.shape[1]), (t[:, None] + moves).ravel()


def active(program: BlockProgram, v: Array, blocks: Index, t: Array) -> Points:
    """Those of the points where the slack is close to zero."""
    close = (Columns.at(program, blocks, t).slack(v) < ACTIVE_SLACK) | program.equality[blocks]
    return blocks[close], t[close]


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


def merged(program: BlockProgram, atoms: CellAtoms, minima: Points) -> CellAtoms:
    """Atoms on both sides of a dip in the slack stand for one atom between them."""
    nearest, exists = _nearest(atoms.block, atoms.t, minima)
    close = exists & (abs(minima[1][nearest] - atoms.t) <= 0.7 * np.maximum(1.0, abs(atoms.t)))
    labels = np.where(close, nearest, -1 - np.arange(len(close)))
    _, first, group = np.unique(labels, return_index=True, return_inverse=True)
    weight, t = np.bincount(group, atoms.weight).astype(float), atoms.t[first]
    several = (np.bincount(group) > 1) & (weight != 0)
    np.divide(np.bincount(group, atoms.weight * atoms.t), weight, out=t, where=several)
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
