"""Weighted points of a semi-infinite program."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from moments._typing import Array, Index, Mask

from .program import BlockProgram


class Columns(NamedTuple):
    """The functions at some points: entry `e` is that of `variable[e]` at point `owner[e]`.

    `norm` is each point's largest entry, so a weight times its norm measures how much the atom matters.
    """

    owner: Index
    variable: Index
    value: Array
    target: Array
    norm: Array

    @classmethod
    def at(cls, program: BlockProgram, blocks: Index, t: Array) -> Columns:
        owner, rows, starts = program.entries(blocks)
        value = program.values(program.polys[rows], owner, blocks, t)
        norm = np.maximum.reduceat(abs(value), starts)
        target = program.values(program.target[blocks], np.arange(len(t)), blocks, t)
        return cls(owner, program.variable[rows], value, target, norm)

    def slack(self, v: Array) -> Array:
        """The slack at each point, relative to the size of its terms."""
        combined = np.bincount(self.owner, self.value * v[self.variable], len(self.norm))
        return (combined - self.target) / np.maximum(self.norm * max(1.0, abs(v).max()), abs(self.target))

    def total(self, weights: Array, count: int) -> Array:
        return np.bincount(self.variable, self.value * weights[self.owner], count).astype(float)

    def matrix(self, count: int) -> sparse.csc_array:
        """The normalised columns, as a sparse matrix."""
        starts = np.searchsorted(self.owner, np.arange(len(self.norm) + 1))
        values = self.value / self.norm[self.owner]
        return sparse.csc_array((values, self.variable, starts), (count, len(self.norm)))


class CellAtoms(NamedTuple):
    block: Index
    t: Array
    weight: Array

    @classmethod
    def joined(cls, *parts: CellAtoms) -> CellAtoms:
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def select(self, which: Mask) -> CellAtoms:
        return CellAtoms(self.block[which], self.t[which], self.weight[which])

    def escaping(self, program: BlockProgram) -> Mask:
        """Which atoms stand in for a point that is not there: an open end, or infinity."""
        found = np.zeros(len(self.t), bool)
        for ends, stops, side in ((program.lower, program.first, -1), (program.upper, program.last, 1)):
            end, stop = ends[self.block], stops[self.block]
            far_out = side * self.t >= 0.3 * abs(stop)
            close = np.where(np.isinf(end), far_out, abs(self.t - end) <= 10 * abs(stop - end))
            found |= (end != stop) & close
        return found
