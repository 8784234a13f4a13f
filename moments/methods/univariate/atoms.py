"""Weighted points of a semi-infinite program, and the lower bound that they give."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from moments._typing import Array, Index, Mask
from moments.core.tolerances import EPSILON

from .semi_infinite import SemiInfinite, horner

#: Atoms meet a constraint if they miss it by less than this share of the terms that they add up: what a
#: well-conditioned linear solve leaves.
MOMENT_RESIDUAL = 3e-13


class Columns(NamedTuple):
    """The polynomials at some points: entry `e` is that of `variable[e]` at point `owner[e]`.

    `norm` is each point's largest entry, so a weight times its norm measures how much the atom matters.
    """

    owner: Index
    variable: Index
    value: Array
    target: Array
    norm: Array

    @classmethod
    def at(cls, program: SemiInfinite, blocks: Index, t: Array) -> Columns:
        owner, rows, starts = program.entries(blocks)
        value = horner(program.polys[rows], t[owner])
        norm = np.maximum.reduceat(abs(value), starts)
        return cls(owner, program.variable[rows], value, horner(program.target[blocks], t), norm)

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

    def escaping(self, program: SemiInfinite) -> Mask:
        """Which atoms stand in for a point that is not there: an open end, or infinity."""
        found = np.zeros(len(self.t), bool)
        for ends, stops, side in ((program.lower, program.first, -1), (program.upper, program.last, 1)):
            end, stop = ends[self.block], stops[self.block]
            far_out = side * self.t >= 0.3 * abs(stop)
            close = np.where(np.isinf(end), far_out, abs(self.t - end) <= 10 * abs(stop - end))
            found |= (end != stop) & close
        return found


def lower_bound(program: SemiInfinite, atoms: CellAtoms, v: Array) -> float:
    """The objective of `atoms`, less what rounding could be worth at the multipliers `v`.

    It is minus infinity if they do not meet the constraints.
    """
    blocks, t, weight = atoms
    owner, rows, _ = program.entries(blocks)
    polys, variable, count = program.polys[rows], program.variable[rows], len(program.cost)
    residual = abs(np.bincount(variable, horner(polys, t[owner]) * weight[owner], count) - program.cost)
    size = np.bincount(variable, horner(abs(polys), abs(t)[owner]) * abs(weight)[owner], count)
    share, targets = rounding_share(program), program.target[blocks]
    gains = weight * horner(targets, t) - share * abs(weight) * horner(abs(targets), abs(t))
    inside = (t >= program.first[blocks]) & (t <= program.last[blocks])
    gains[~(inside & ((weight >= 0) | program.equality[blocks]))] = -np.inf
    met = residual <= MOMENT_RESIDUAL * (size + 0.03) + program.leeway
    losses = np.where(met, abs(v) * (residual + share * size), np.inf)
    value = float(gains.sum() - losses.sum())
    return value if np.isfinite(value) else -np.inf


def rounding_share(program: SemiInfinite) -> float:
    """The rounding error of a polynomial's value, as a share of the sum of its terms' sizes."""
    return float(EPSILON * (3 + program.target.shape[1]))
