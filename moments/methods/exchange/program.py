"""A semi-infinite program whose functions hold exp, log and real powers, and scans of its slack."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from moments._typing import Array, Index, Mask
from moments.algebra.basis import Basis, combined
from moments.core.semi_infinite.points import Points
from moments.core.semi_infinite.program import BlockProgram

#: The rounding error of a function's value, as a share of the sum of its terms' sizes.
VALUE_ROUNDING = 1e-15
#: An integrand's size is at least this share of its terms, whose rounding Newton's method must not see.
LEAST_VARIATION = 1e-4
#: A minimum is placed once a step is below this share of the span. Its value is then right to rounding.
_SETTLED_STEP = 1e-9
#: The least span of a point, so that one on the anchor has some.
_LEAST_SPAN = 1e-300


@dataclass(frozen=True, eq=False, kw_only=True)
class SmoothProgram(BlockProgram):
    """A program in the functions of `basis`.

    Attributes:
        chart: each block's chart in `basis`.
        near: two rows. Outside that range an atom only stands in for a point that is not there.
    """

    basis: Basis
    chart: Index
    near: Array

    def values(self, table: Array, places: Index, blocks: Index, t: Array) -> Array:
        return combined(table, self.basis.jets(self.chart[blocks], t)[0, places])

    def jets(self, table: Array, places: Index, blocks: Index) -> Callable[[Array], Array]:
        def at(t: Array) -> Array:
            found = combined(table, self.basis.jets(self.chart[blocks], t)[:, places])
            return np.where(np.isfinite(found), found, 0.0)  # As at the zero of a root.

        return at

    def span(self, blocks: Index, t: Array) -> Array:
        return np.maximum(self._reach[blocks], abs(t))

    def is_far(self, blocks: Index, t: Array) -> Mask:
        return (t < self.near[0, blocks]) | (t > self.near[1, blocks])

    def net_slack(self, v: Array) -> tuple[Array, Array]:
        """The slack's coefficients and those of its rounding error. One that is all rounding is 0 in both."""
        slack, rounding = self.slack(v), VALUE_ROUNDING * self.magnitude(v)
        kept = abs(slack) > rounding
        kept[:, 0] = True
        return slack * kept, rounding * kept

    def heights(self, v: Array, blocks: Index, t: Array) -> tuple[Array, Array]:
        """The slack at some points, and its rounding error."""
        slack, rounding = self.net_slack(v)
        basis = self.basis.jets(self.chart[blocks], t)[0]
        return combined(slack[blocks], basis), combined(rounding[blocks], abs(basis))

    @cached_property
    def _reach(self) -> Array:
        return np.maximum(self.basis.reach()[self.chart], _LEAST_SPAN)


@dataclass(frozen=True, eq=False)
class Scan:
    """Points in order, by block, with the values and the slopes of the basis there."""

    blocks: Index
    t: Array
    jets: Array

    def select(self, which: Mask) -> Scan:
        return Scan(self.blocks[which], self.t[which], self.jets[:, which])

    def deepest(self, program: SmoothProgram, v: Array, norms: Array) -> Points:
        """In each block, the point at which the slack is least against `norms`, if it is negative there."""
        value = np.nan_to_num(combined(program.net_slack(v)[0][self.blocks], self.jets[0]) / norms)
        order = np.lexsort((value, self.blocks))
        firsts = order[np.append(True, np.diff(self.blocks) > 0)]
        firsts = firsts[value[firsts] < 0]
        return self.blocks[firsts], self.t[firsts]

    def minima(self, program: SmoothProgram, v: Array) -> Points:
        """The local minima of the slack. On a lattice, the two neighbours of each."""
        blocks, t, (table, _) = self.blocks, self.t, program.net_slack(v)
        value, slope = combined(table[blocks], self.jets)
        joined = blocks[1:] == blocks[:-1]
        turns = joined & (slope[:-1] < 0) & (slope[1:] >= 0)
        lowest = np.ones(len(t), bool)
        lowest[1:] &= ~joined | (value[1:] < value[:-1])
        lowest[:-1] &= ~joined | (value[:-1] <= value[1:])
        is_end = np.append(True, ~joined) | np.append(~joined, True)
        lowest &= ~(np.append(turns, False) | np.append(False, turns)) | (is_end & (slope == 0))
        (k,) = turns.nonzero()
        start = t[k] + (t[k + 1] - t[k]) * np.nan_to_num(slope[k] / (slope[k] - slope[k + 1]), nan=0.5)
        inner = _stationary(program, table[blocks[k]], blocks[k], start, t[k], t[k + 1])
        blocks, t = np.append(blocks[lowest], blocks[k]), np.append(t[lowest], inner)
        if program.step.any():
            t = np.concatenate([program.onto_lattice(blocks, t, side) for side in (np.floor, np.ceil)])
            blocks = np.tile(blocks, 2)
        return blocks, t


def _stationary(
    program: SmoothProgram, table: Array, blocks: Index, t: Array, low: Array, high: Array
) -> Array:
    """Newton's method for a zero of the slope, kept between `low` and `high` by bisection."""
    jets = program.jets(table, np.arange(len(t)), blocks)
    for _ in range(40 if len(t) else 0):
        _, slope, bend = jets(t)
        low, high = np.where(slope < 0, t, low), np.where(slope < 0, high, t)
        ahead = np.where(slope == 0, t, t - slope / bend)
        ahead = np.where((low <= ahead) & (ahead <= high), ahead, (low + high) / 2)
        t, step = ahead, abs(ahead - t)
        if (step <= _SETTLED_STEP * program.span(blocks, t)).all():
            break
    return t
