"""One worst case in floats: the sizes of its functions, and how far out its atoms need to go."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from moments._typing import Array
from moments.algebra.basis import Basis, combined
from moments.algebra.exact import ONE, ZERO, power_of_two, to_float
from moments.algebra.smooth import Closed
from moments.errors import ModelError

from .charts import Charts
from .program import LEAST_VARIATION, VALUE_ROUNDING, Scan

#: No point is used at which a function is larger than this, so that sums and quotients stay finite.
MAX_VALUE = 1e270
#: Towards an end that is not there, a point's normalised column tends to a limit. An atom within the first
#: distance of the limit stands in for the end, and one within the second needs to go no further.
_STANDS_IN, _AT_LIMIT = 1e-7, 1e-13
#: A point counts towards the integrand's size if it can hold this share of the most probability.
_LIKELY = 1e-3
#: No point is used whose column has rounding errors above this share of its size.
_NOISY_COLUMN = 1e-7


class Survey:
    """The blocks of one worst case: one for each piece of the integrand on each cell.

    Attributes:
        cells, charts, steps: each block's cell, its chart in the basis, and the spacing of its lattice.
        table: for each block, the coefficients of 1, the rows, the decisions' slopes and the target.
        norms, size: what the rows, and the last two, were divided by.
        spread: how much the integrand varies over the bulk of the distribution.
        ranges: six rows: the ends of each block, its `first` and `last`, and its `near` range.
    """

    def __init__(
        self, case: Charts, pieces: Sequence[Sequence[list[Closed]]], basis: Basis, first: int
    ) -> None:
        """`pieces` has the target and the slopes of each piece on each cell. `first` is the first chart."""
        self.case, count = case, len(case.equalities)
        self.cells = [k for k, own in enumerate(pieces) for _ in own]
        self.charts = first + np.array(self.cells)
        self.steps = np.array([case.integer / case.charts[k].stretch for k in self.cells])
        tables = []
        for k, (cell, own) in enumerate(zip(case.cells, pieces, strict=True)):
            stated = case.rows(cell)
            rows = [basis.row(first + k, g) for g in (ONE, *(stated.get(j, ZERO) for j in range(count)))]
            tables += [
                [*rows, *(basis.row(first + k, f) for f in (*slopes, target))] for target, *slopes in own
            ]
        self.table = np.array(tables)

        reaches = basis.reach()
        nodes = [case.nodes(k, reaches[first + k]) for k in range(len(case.cells))]
        blocks = np.arange(len(self.cells)).repeat([len(nodes[k]) for k in self.cells])
        t = np.concatenate([nodes[k] for k in self.cells])
        scan = Scan(blocks, t, basis.jets(self.charts[blocks], t)[:2])
        values = np.array([combined(table[blocks], scan.jets[0]) for table in self.table.swapaxes(0, 1)])
        terms = np.array(
            [combined(abs(table[blocks]), abs(scan.jets[0])) for table in self.table.swapaxes(0, 1)]
        )
        # Where an argument overflows, the value may be finite, but the slope is NaN.
        slopes = combined(abs(self.table).sum(axis=1)[blocks], abs(scan.jets[1]))
        usable = (terms.max(axis=0) < MAX_VALUE) & (~np.isnan(slopes) | (t == 0))
        if not usable.any():
            raise ModelError("The functions are infinite, or overflow floating point, on the whole support.")
        divisors = self._divisors(scan.select(usable), values[:, usable], terms[:, usable])
        self.table /= divisors[:, None]
        values, terms = values / divisors[:, None], terms / divisors[:, None]
        norm = abs(values).max(axis=0)
        usable &= (terms.max(axis=0) < MAX_VALUE) & (
            VALUE_ROUNDING * terms.max(axis=0) < _NOISY_COLUMN * norm
        )
        self.scan = scan.select(usable)
        columns = (values / abs(values[:-1]).max(axis=0))[:, usable]
        columns[-1] /= 1 + abs(columns[-1])  # So that a gain or a loss without end has a limit too.
        starts = np.searchsorted(self.scan.blocks, np.arange(len(self.cells) + 1))
        ranges = [
            self._ranges(k, self.scan.t[a:b], columns[:, a:b], nodes[k])
            for k, (a, b) in zip(self.cells, pairwise(starts), strict=True)
        ]
        self.ranges = np.array(ranges).T

    def _divisors(self, scan: Scan, values: Array, terms: Array) -> Array:
        """A size for each function. A row has mean 0, so it is no larger than its smaller side."""
        case, count = self.case, len(self.case.equalities)
        offsets = np.array([to_float(case.charts[k].anchor - case.frame.center) for k in self.cells])
        stretches = np.array([case.charts[k].stretch for k in self.cells])
        distance = abs(offsets[scan.blocks] + stretches[scan.blocks] * scan.t) / case.frame.scale
        bulk = distance <= max(1.0, distance.min())
        typical = bulk & (abs(scan.t) >= 0.1) & (distance < 0.9)
        typical = typical if typical.any() else bulk
        values = np.where(abs(values) > 10 * VALUE_ROUNDING * terms, values, 0.0)
        self.norms = []
        for row, equality in zip(values[1:], case.equalities, strict=False):
            sizes = [-row.min(), row.max() * equality, abs(row[typical]).max()]
            self.norms.append(
                power_of_two(min((size for size in sizes if size > 0), default=abs(row).max() or 1.0))
            )
        capacity = 1 / abs(values[: 1 + count] / np.array([1.0, *self.norms])[:, None]).max(axis=0)
        likely = typical & (capacity >= _LIKELY * capacity[bulk].max())
        typical = likely if likely.any() else typical
        slopes, target = abs(values[1 + count : -1]).max(axis=0, initial=0.0), values[-1]
        pull = (slopes * capacity)[typical].max()
        if pull:
            capacity = np.minimum(capacity, pull / slopes)
        self.spread = max((target * capacity).max(), np.median(abs(target * capacity)[typical]))
        size = max(self.spread, pull, LEAST_VARIATION * np.median((terms[-1] * capacity)[typical]))
        nearest = abs(target * capacity)[np.lexsort((distance, target == 0))[0]]
        self.size = power_of_two(size or nearest or 1.0)
        return np.array([1.0, *self.norms, *[self.size] * (len(values) - 1 - count)])

    def _ranges(self, k: int, t: Array, columns: Array, nodes: Array) -> list[float]:
        cell, (lower, upper) = self.case.cells[k], self.case.ends(k)
        if not len(t):
            return [lower, upper, math.nan, math.nan, -math.inf, math.inf]
        stops, near = [t[0], t[-1]], [-math.inf, math.inf]
        start = int(abs(abs(t) - 1).argmin()) if lower * upper == 0 else int(abs(t).argmin())
        for side, (end, is_open) in enumerate([(cell.lower, cell.open_lower), (cell.upper, cell.open_upper)]):
            way = np.arange(start, len(t)) if side else np.arange(start, -1, -1)
            has_pole = (
                end is not None and self.case.has_pole(cell, end) and not self.case.is_removable(cell, end)
            )
            if not (is_open or has_pole or t[way[-1]] != nodes[-side]):
                continue
            distances = abs(columns[:, way] - columns[:, way[-1:]]).max(axis=0)
            if end is None or has_pole or not is_open:
                stops[side] = t[way[min(_last_above(distances, _AT_LIMIT) + 1, len(way) - 1)]]
            if is_open or has_pole:
                near[side] = t[way[max(_last_above(distances, _STANDS_IN), 0)]]
        return [lower, upper, *stops, *near]


def _last_above(distances: Array, limit: float) -> int:
    return int(np.flatnonzero(distances > limit).max(initial=-1))
