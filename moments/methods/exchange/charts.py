"""The cells of one worst case, each with a variable of its own and the points at which it is looked at."""

from __future__ import annotations

import math
from collections.abc import Container, Iterator, Sequence
from copy import copy
from dataclasses import replace
from itertools import chain

import numpy as np
from flint import fmpq

from moments._typing import Array
from moments.algebra.basis import Chart
from moments.algebra.cells import Cell, divided
from moments.algebra.exact import ZERO, Rational, binary, to_float
from moments.algebra.piecewise import Expansion
from moments.algebra.smooth import Closed, all_factors
from moments.core.cells import exact_cells
from moments.core.location import find_frame
from moments.core.minimax import WorstCase
from moments.errors import ModelError
from moments.language.terms import is_fixed

#: The most cells of one worst case, counting each piece of the integrand and each sample.
MAX_SCANNED_BLOCKS = 20_000
#: From this many cells on, each is scanned at fewer points.
MANY_CELLS = 40
#: An end gets a cell of its own if the argument of a logarithm or a power falls to this share there.
_STEEP_END = fmpq(1, 64)
#: In a cell's own variable: how far inside an atom is put that the program has on an open or irrational end.
_INSIDE_END = 1e-15
#: On the edge, a row below this share of its right side is 0.
_EDGE_ROUNDING = binary(1e-14)
#: Functions whose values at a cut differ by less than this share do not jump there.
_SAME_VALUE = 1e-14
#: A lower power of the least float is not 0 to rounding.
_LOW_POWER = fmpq(1, 16)
#: A value above this comes from a pole.
_FINITE = binary(1e200)
#: An atom this near to 0 or to its anchor, against its span, is on it but for rounding.
_ON_ANCHOR = 1e-15
#: Distances from an anchor: down to a small one, in the bulk, and far out; then those towards a pole.
_LADDER = np.concatenate([
    10.0 ** np.arange(-10, -1, 0.5), np.arange(0.1, 4, 0.1), np.geomspace(4, 1e3, 48),
    np.geomspace(2e3, 1e16, 45), 10.0 ** np.arange(18, 40, 2), 10.0 ** np.arange(40, 301, 10),
])  # fmt: skip
_TO_POLE = 10.0 ** np.concatenate([np.arange(-300, -40, 10), np.arange(-40, -10)])
#: Shares of a cell's width, from either end.
_FROM_ENDS = np.concatenate([10.0 ** np.arange(-9, -1, 0.5), np.arange(1, 17) / 32])


class Charts:
    """The cells, with a chart for each.

    Attributes:
        stated_cells: the cells before any is divided or shrunk to a point.
        equalities: for each row, and last for the radius of a ball, whether it is an equation.
    """

    def __init__(
        self,
        case: WorstCase,
        expand: Expansion,
        within: Sequence[Cell] | None = None,
        keep_distant: bool = False,
    ) -> None:
        """Cut `case` into cells.

        Args:
            within: the part of the support that the moments confine the distribution to.
            keep_distant: whether the inequalities that only bind vastly far out have a say in the scale.
        """
        self.case, self.expand = case, expand
        self.loose: Container[int] = ()
        self.integer = any(variable.integer for variable in case.randoms)
        cells, stated, _, self.shaping = exact_cells(case, expand)
        self.equalities = [row.equality for row in case.rows]
        self.frame, _ = find_frame(stated, self.equalities, cells, self.shaping, False, keep_distant, 0.0)
        if within is not None:
            cells = [part for cell in cells for part in self._confined(cell, within)] or cells
        if samples := self.shaping.samples:
            cells = self.shaping.transport(cells, len(stated), self.integer)
            self.equalities.append(False)
            if not self.shaping.radius:
                cells = [
                    cell.at(samples[cell.source]) for cell in cells if cell.holds(samples[cell.source])
                ] or cells
        if (count := sum(len(cell.pieces) for cell in cells)) > MAX_SCANNED_BLOCKS:
            raise ModelError(
                f"The problem has {count:,} cells, past the limit of {MAX_SCANNED_BLOCKS:,} for exp, log and "
                "real powers: use fewer breakpoints or samples."
            )
        self.stated_cells = cells
        parts = [part for cell in cells for part in self._parts(cell)]
        self.cells, self.charts = [cell for cell, _ in parts], [self._chart(*part) for part in parts]

    def without(self, rows: Container[int]) -> Charts:
        """With 0 for the functions of some rows."""
        other = copy(self)
        other.loose = rows
        return other

    def rows(self, cell: Cell) -> dict[int, Closed]:
        """The functions of the rows on `cell`, by their numbers, where they are not 0."""
        return {j: g for j, g in cell.rows.items() if j not in self.loose}

    def ends(self, k: int) -> tuple[float, float]:
        """Those of cell `k`, in its own variable."""
        cell, (anchor, stretch, _) = self.cells[k], self.charts[k]
        lower = -math.inf if cell.lower is None else to_float(cell.lower - anchor) / stretch
        return lower, math.inf if cell.upper is None else to_float(cell.upper - anchor) / stretch

    def stops(self, k: int) -> tuple[float, float]:
        """How far its atoms may go: short of a pole, and of a root's zero that is left out."""
        cell, (lower, upper) = self.cells[k], self.ends(k)
        most = (upper - lower) / 4
        below, above = self._gap(k, cell.lower, cell.open_lower), self._gap(k, cell.upper, cell.open_upper)
        return lower + min(below, most), upper - min(above, most)

    def nodes(self, k: int, reach: float) -> Array:
        """Points of cell `k`, in order, between which no function is likely to turn twice."""
        cell, (anchor, stretch, _), (lower, upper) = self.cells[k], self.charts[k], self.ends(k)
        if cell.is_point:
            return np.zeros(1)
        stride = 1 if len(self.cells) < MANY_CELLS else 4
        ladder = np.append(_LADDER[::stride], _TO_POLE[reach < 1e3 * _TO_POLE])
        found = [np.zeros(1), ladder, -ladder]
        if math.isfinite(upper - lower):
            steps = (upper - lower) * _FROM_ENDS[::stride]
            found += [lower + steps, upper - steps]
        arguments = [factor.argument for factor in all_factors(cell.functions)]
        for x in (x for u in arguments if u.degree() > 1 for x in self.expand.roots.of(u.derivative())):
            mark = to_float(x - anchor) / stretch
            found += [mark + side * max(1.0, abs(mark)) * _FROM_ENDS for side in (0, -1, 1)]
        first, last = self.stops(k)
        t = np.clip(np.concatenate([*found, [first, last]]), first, last)
        if self.integer:
            t = np.round(t * stretch) / stretch
        return np.unique(t[np.isfinite(t)])

    def point(self, k: int, t: float, span: float) -> Rational:
        """The point of cell `k` at `t`, in the user's units."""
        cell, (anchor, stretch, _) = self.cells[k], self.charts[k]
        for end, exact, inward in zip(self.ends(k), (cell.lower, cell.upper), (1, -1), strict=True):
            if exact is None or abs(t - end) > _TO_POLE[0]:
                continue
            if (
                not cell.is_point
                and t == end
                and (self._jumps(cell, exact) or self.expand.roots.doubt(exact))
            ):
                return exact + inward * binary(_INSIDE_END * stretch)
            if t == end or (cell.holds(exact) and self.is_removable(cell, exact)):
                return exact
        x = anchor + binary(t * stretch)
        for simple in (anchor, fmpq(0)):
            is_inner = cell.holds(simple) and simple not in (cell.lower, cell.upper)
            if is_inner and abs(to_float(x - simple)) <= _ON_ANCHOR * span * stretch:
                return simple
        return cell.nearest(x)

    def is_singular(self, cell: Cell, x: Rational) -> bool:
        """Whether the argument of a logarithm or a power is 0 at `x`."""
        factors = all_factors(cell.functions)
        return any(f.op != "exp" and not self.expand.roots.sign(f.argument, x) for f in factors)

    def has_pole(self, cell: Cell, x: Rational) -> bool:
        """Whether a logarithm or a power is infinite at `x`."""
        factors = (f for f in all_factors(cell.functions) if f.op == "log" or f.exponent < 0)
        return any(not self.expand.roots.sign(factor.argument, x) for factor in factors)

    def is_removable(self, cell: Cell, x: Rational) -> bool:
        """Whether only logarithms are infinite at `x`, and each function is finite, as `x * log(x)` is."""
        zeros = [f for f in all_factors(cell.functions) if f.op != "exp" and f.argument(x) == 0]
        has_logs = any(f.op == "log" for f in zeros) and all(
            f.op == "log" or f.exponent >= _LOW_POWER for f in zeros
        )
        return has_logs and all(abs(function(x)) < _FINITE for function in cell.functions)

    def _jumps(self, cell: Cell, end: Rational) -> bool:
        """Whether `end` is left out of `cell`, and no other cell has the same values there."""

        def values(own: Cell) -> Array:
            rows = (own.rows.get(j, ZERO) for j in range(len(self.equalities)))
            return np.array([to_float(f(end)) for f in (*rows, *chain(*own.pieces))])

        others = (c for c in self.cells if c.source == cell.source and c.holds(end))
        pairs = ((values(cell), values(other)) for other in others)
        return not any(a.shape == b.shape and np.allclose(a, b, _SAME_VALUE, 0.0) for a, b in pairs)

    def _gap(self, k: int, end: Rational | None, is_open: bool) -> float:
        cell, (anchor, stretch, _) = self.cells[k], self.charts[k]
        if end is None:
            return 0.0
        spacing = max(8 * math.ulp(abs(to_float(end)) + abs(to_float(end - anchor))) / stretch, _TO_POLE[0])
        if not is_open and self.is_removable(cell, end):
            return _TO_POLE[0]
        return spacing if self.has_pole(cell, end) or (is_open and self.is_singular(cell, end)) else 0.0

    def _confined(self, cell: Cell, within: Sequence[Cell]) -> Iterator[Cell]:
        """A row that is 0 at a point but for the rounding of its right side is left out there."""
        if any(not other.is_point and other.holds(cell.inner) for other in within):
            yield cell
            return
        rights = [row.constraint.right[row.position] for row in self.case.rows]
        noises = [_EDGE_ROUNDING * abs(self.expand.number(r)) if is_fixed(r) else 0 for r in rights]
        for point in (cell.at(other.inner) for other in within if other.is_point and cell.holds(other.inner)):
            yield replace(point, rows={j: g for j, g in point.rows.items() if abs(g[0]) > noises[j]})

    def _parts(self, cell: Cell) -> Iterator[tuple[Cell, Rational | None]]:
        """One point if every function is constant. Else the cell, with a part for each steep end."""
        middle = self._middle(cell)
        if cell.degree < 1 and not cell.is_point:
            held = cell.holds(middle) and not self.expand.roots.doubt(middle)
            yield cell.at(middle if held else self._inside(cell)), None
            return
        ends = [end for end in (cell.lower, cell.upper) if end is not None]
        if self.integer:
            lower, upper = cell.lower, cell.upper
            for end in (end for end in ends if self.is_singular(cell, end)):
                yield cell.at(end), None
                lower, upper = (end + 1, upper) if end == cell.lower else (lower, end - 1)
            rest = replace(cell, lower=lower, upper=upper)
            if lower is None or upper is None or lower <= upper:
                yield rest.at(rest.inner) if rest.is_point else rest, None
            return
        steep = [end for end in ends if self._is_steep(cell, end)]
        for part in divided([cell], [end + (middle - end) / 16 for end in steep]):
            yield part, next((end for end in steep if end in (part.lower, part.upper)), None)

    def _inside(self, cell: Cell) -> Rational:
        """A point of the open cell, no more than a scale from its end."""
        if cell.lower is None or cell.upper is None:
            step = binary(self.frame.scale)
            return self._middle(cell) + (step if cell.upper is None else -step)
        return cell.inner

    def _middle(self, cell: Cell) -> Rational:
        center = self.shaping.samples[cell.source] if self.shaping.samples else self.frame.center
        return cell.nearest(fmpq(center.floor()) if self.integer else center)

    def _is_steep(self, cell: Cell, end: Rational) -> bool:
        arguments = [factor.argument for factor in all_factors(cell.functions) if factor.op != "exp"]
        return any(abs(u(end)) < _STEEP_END * abs(u(self._middle(cell))) for u in arguments)

    def _chart(self, cell: Cell, steep: Rational | None) -> Chart:
        """A cell is anchored at its `steep` end, if it has one, so that floats keep their digits there."""
        center = self.shaping.samples[cell.source] if self.shaping.samples else self.frame.center
        anchor, stretch = replace(self.frame, center=center).local(cell, self.integer)
        return Chart(anchor if steep is None else steep, stretch, cell.functions)
