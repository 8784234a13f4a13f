"""One worst case in one random variable: its cells, its frame, and its constraints in standard units."""

from __future__ import annotations

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
from flint import fmpq, fmpq_poly

from moments._typing import Array
from moments.algebra.cells import Cell, declared_range, divided, on_integers, split
from moments.algebra.exact import ONE, Poly, Rational, binary, power_of_two, to_float, to_floats
from moments.algebra.piecewise import Expansion, Piecewise, combine
from moments.algebra.shapes import Shaping
from moments.checker.evidence import DualPoint
from moments.core.location import find_frame
from moments.core.minimax import Conflict, WorstCase
from moments.errors import ModelError
from moments.language.text import text

from .semi_infinite import Block, chebyshev_nodes, horner, padded, within_range
from .whiten import MAX_MIXED, ROUNDING, Mix, mixed, whiten

#: A bound that is only approached is approached this closely, in a cell's own variable: an atom stops `NEAR`
#: short of an open end, and goes no further than `FAR` towards an infinite one.
NEAR, FAR = 1e-9, 1e9
#: An atom this near to 0 or to the anchor of its cell, in the cell's own variable, is on it but for rounding.
AT_ANCHOR = 1e-15
#: A cell whose probability is capped below this counts for less in the scale of each constraint.
RARE = 1e-3
#: The most cells of one worst case, counting each piece of the integrand and each sample.
MAX_BLOCKS = 200_000


def exact_cells(
    case: WorstCase, expand: Expansion
) -> tuple[list[Cell], list[Piecewise], list[Rational], Shaping]:
    """The cells of a worst case, its constraint functions as stated, what is taken off each, and its shapes.

    In a long list of constraints, the constant that a function has far from its cuts moves to the right.
    Each cell then holds only the constraints that are about it.
    """
    if case.matrices:
        raise ModelError("Semidefinite constraints need the route for several variables.")
    support = (
        declared_range(case.randoms[0]) if case.randoms else Piecewise([fmpq(0)], [0 * ONE, ONE, 0 * ONE])
    )
    for event in case.support:
        support = combine(lambda held, also: held * also, support, expand(event))
    stated, shaping = [expand(row.term) for row in case.rows], Shaping.read(case.shapes, expand)
    rows, bases = stated, [fmpq(0)] * len(stated)
    if len(stated) > MAX_MIXED:
        bases = [
            next((poly[0] for poly in (row.values[0], row.values[-1]) if poly.degree() < 1), fmpq(0))
            for row in stated
        ]
        rows = [
            Piecewise(row.cuts, [poly - base for poly in row.values])
            for row, base in zip(stated, bases, strict=True)
        ]
    support, unit, (integrand, *rows) = shaping.apply(support, [expand(case.integrand), *rows])
    cells = split(support, unit, integrand, rows, 1 + len(expand.decisions), expand.roots)
    if any(variable.integer for variable in case.randoms):
        if shaping.center is not None and (2 * shaping.center).q != 1:
            raise _empty(case, f"No distribution on the integers is {case.shapes[0]}.", case.shapes)
        cells = on_integers(cells)
    if not cells:
        conditions = [*map(text, case.support), *map(repr, case.shapes)]
        raise _empty(
            case, f"The support is empty: no value in the declared range fits {', '.join(conditions)}."
        )
    if (count := sum(len(cell.pieces) for cell in cells) * max(1, len(shaping.samples))) > MAX_BLOCKS:
        raise ModelError(
            f"The problem has {count:,} cells, past the limit of {MAX_BLOCKS:,}: "
            "use fewer breakpoints or samples."
        )
    return cells, stated, bases, shaping


def _empty(case: WorstCase, message: str, constraints: tuple[object, ...] = ()) -> Conflict:
    balls = [0.0 for shape in case.shapes if shape.samples]
    return Conflict(message, constraints, replace(case, rows=()), [DualPoint(balls)])


class Measure:
    """A worst case made ready for floating point.

    Its variables are one probability for each source (there is one, except in a Wasserstein ball), and then
    one multiplier for each working row. Working row `k` is `mix[k]` of the stated rows, over `norms[k]`.
    """

    def __init__(
        self, case: WorstCase, expand: Expansion, careful: bool = False, keep_distant: bool = True
    ) -> None:
        self.case, self.integer = case, any(variable.integer for variable in case.randoms)
        self.expand = expand
        self.cells, self.stated, self._bases, self.shaping = exact_cells(case, expand)
        self.equalities = [row.equality for row in case.rows]
        rights = [row.constraint.right[row.position] for row in case.rows]
        self._sizes = [abs(right) if isinstance(right, float) else _size(expand(right)) for right in rights]
        polys = zip((row.values[0] for row in self.stated), self._sizes, strict=True)
        noise = ROUNDING * max(
            (size / abs(to_float(p[2])) for p, size in polys if p.degree() == 2), default=0.0
        )
        self.frame, self._loose = find_frame(
            self.stated, self.equalities, self.cells, self.shaping, careful, keep_distant, noise
        )
        if careful:
            cuts = self.frame.extra_cuts()
            self.cells = divided(self.cells, [fmpq(cut.floor()) for cut in cuts] if self.integer else cuts)
        self.mix: Mix = []

    def prepare(self) -> None:
        """Whiten and scale the rows; raises `Contradiction` if that shows the equations to conflict."""
        if self._loose:
            self.cells = [
                replace(c, rows={j: p for j, p in c.rows.items() if j not in self._loose}) for c in self.cells
            ]
            self._bases = [fmpq(0) if j in self._loose else base for j, base in enumerate(self._bases)]
        self._place()
        self.cells, self.mix = whiten(self.cells, self.equalities, self._sizes, self._sample)
        self.mix = [{} if j in self._loose else weights for j, weights in enumerate(self.mix)]
        if self.shaping.samples:
            row = len(self.mix)
            self.mix.append({row: fmpq(1)})
            self.equalities.append(False)
            self._bases.append(fmpq(0))
            self._sizes.append(to_float(self.shaping.radius))
            self.cells = self.shaping.transport(self.cells, row, self.integer)
            self._place()
        rows, _, values = self._on_nodes(self.cells)
        peaks = np.zeros(len(self.mix) + 1)
        np.maximum.at(peaks, rows, abs(values).max(axis=1))
        self.norms = [power_of_two(peak) if peak > 0 else 1.0 for peak in peaks[:-1].tolist()]

    def refilled(self, expand: Expansion) -> Measure | None:
        """This measure at other parameters, in the same units; None if its cells have changed."""
        cells, stated, bases, shaping = exact_cells(self.case, expand)
        if len(cells) != len(self.cells) or shaping.samples or not all(self.mix) or bases != self._bases:
            return None
        if any(len(weights) > 1 for weights in self.mix):
            cells = mixed(cells, self.mix)
        other = copy(self)
        other.cells, other.stated, other.shaping = cells, stated, shaping
        other.ranges, other._floats = other._local_ranges(), other._local_rows(cells)
        return other

    @property
    def sources(self) -> int:
        return len(self.shaping.shares)

    @property
    def means(self) -> list[float]:
        """The mean that each variable's polynomial must have."""
        rows = zip(self._bases, self.norms, strict=True)
        return [
            *map(to_float, self.shaping.shares),
            *(-to_float(base) / norm if base else 0.0 for base, norm in rows),
        ]

    def offset(self, weights: Sequence[Rational]) -> Rational:
        """What the constant of a certificate gains when its working rows are written as the stated ones."""
        return -sum(weight * base for weight, base in zip(weights, self._bases, strict=True) if base)

    @cached_property
    def noise(self) -> Array:
        """How far rounding in the given numbers can have moved each variable's row."""
        sizes = [sum(abs(to_float(w)) * self._sizes[j] for j, w in weights.items()) for weights in self.mix]
        return np.concatenate([np.zeros(self.sources), 4 * ROUNDING * np.divide(sizes, self.norms)])

    def local(self, k: int, poly: Poly) -> list[float]:
        """The coefficients of `poly` in the variable of cell `k`."""
        return to_floats(poly(self._changes[k]) if poly.degree() > 0 else poly)

    def block(self, k: int, case: int, offset: int) -> Block:
        """Cell `k` as a block with no integrand yet, its variables numbered from `offset`."""
        cell, (anchor, stretch), (lower, upper) = self.cells[k], self.places[k], self.ranges[k]
        *rows, (_, unit) = self._floats[k]
        polys = {offset + cell.source: unit}
        polys |= {offset + self.sources + j: [c / self.norms[j] for c in poly] for j, poly in rows}
        far = float(within_range(FAR, self._degree))

        def stop(end: float, is_open: bool, outward: float) -> float:
            if math.isinf(end):
                return outward * far
            spacing = 8 * math.ulp(abs(to_float(anchor)) + abs(end) * stretch) / stretch
            return end - outward * min(max(NEAR, spacing), (upper - lower) / 4) if is_open else end

        first, last = stop(lower, cell.open_lower, -1.0), stop(upper, cell.open_upper, 1.0)
        step = 1 / stretch if self.integer else 0.0
        ends = (end for end in (cell.lower, cell.upper) if end is not None)
        floor = unit[0] if len(unit) == 1 else min(to_float(cell.unit(end)) for end in ends)
        return Block(polys, [], lower, upper, first, last, step, offset + cell.source, floor, False, case, k)

    def point(self, k: int, t: float) -> Rational:
        """The point of cell `k` at a finite `t`, in the user's units."""
        cell, (anchor, stretch), (lower, upper) = self.cells[k], self.places[k], self.ranges[k]
        if t in (lower, upper):
            end, inward = (cell.upper, -1) if t == upper else (cell.lower, 1)
            return end if cell.is_point else end + inward * self.expand.roots.doubt(end)
        x = anchor + binary(t * stretch if abs(t) > AT_ANCHOR else 0.0)
        return cell.nearest(x if x == anchor or abs(to_float(x)) > AT_ANCHOR * stretch else fmpq(0))

    def working(self, v: Array) -> list[Rational]:
        """The multiplier of each working row, given the variables."""
        return [
            binary(value / norm) for norm, value in zip(self.norms, v[self.sources :].tolist(), strict=True)
        ]

    def multipliers(self, working: Sequence[Rational]) -> list[Rational]:
        """The multiplier of each stated row, then of a Wasserstein distance."""
        found = [fmpq(0)] * len(self.mix)
        for weights, value in zip(self.mix, working, strict=True):
            for j, weight in weights.items():
                found[j] += weight * value
        return found

    def _place(self) -> None:
        """Give each cell its own variable, and weighted nodes that cover its share of the bulk."""
        frame = self.frame
        self.places = [frame.local(cell, self.integer) for cell in self.cells]
        self._changes = [fmpq_poly([anchor, binary(stretch)]) for anchor, stretch in self.places]
        self._degree = max(cell.degree for cell in self.cells)
        self.ranges = self._local_ranges()
        shift, ratio = np.array([(to_float(a - frame.center), h) for a, h in self.places]).T / frame.scale
        (low, high), (lower, upper) = frame.bulk(), np.array(self.ranges).T
        lower = np.maximum(lower, np.minimum((low - shift) / ratio, -1.0))
        upper = np.minimum(upper, np.maximum((high - shift) / ratio, 1.0))
        self.nodes = chebyshev_nodes(lower, upper, 2 * max(self._degree, 2) + 1)
        self.weights = frame.capacity(shift[:, None] + ratio[:, None] * self.nodes)
        if self.shaping.mode is None and len(self.stated) <= MAX_MIXED:
            self.weights = np.minimum(self.weights, self._capacities()[:, None])
        if self.shaping.mode is not None:
            self.weights /= horner(
                padded([self.local(k, cell.unit) for k, cell in enumerate(self.cells)]), self.nodes
            )
        self._sampled: tuple[Sequence[Cell], tuple[list[int], list[int], Array]] | None = None

    def _capacities(self) -> Array:
        """The most probability that each cell can hold, where a constraint on a probability makes it rare."""
        found = np.ones(len(self.cells))
        for j, row in enumerate(self.stated):
            if row.cuts and all(poly.degree() < 1 for poly in row.values):
                steps = np.array([to_float(c.rows[j][0]) if j in c.rows else 0.0 for c in self.cells])
                for side in (1, -1) if self.equalities[j] else (1,):
                    if (room := -(side * steps).min()) > 0:
                        found = np.minimum(found, room / np.maximum(room, side * steps * RARE))
        return found

    def _local_ranges(self) -> list[tuple[float, float]]:
        """The ends of each cell in its own variable. One whose powers overflow counts as infinite."""
        ranges = [
            (
                -math.inf if cell.lower is None else to_float(cell.lower - anchor) / stretch,
                math.inf if cell.upper is None else to_float(cell.upper - anchor) / stretch,
            )
            for cell, (anchor, stretch) in zip(self.cells, self.places, strict=True)
        ]
        far = within_range(math.inf, self._degree)
        kept = [
            (-math.inf if lower < -far else lower, math.inf if upper > far else upper)
            for lower, upper in ranges
        ]
        self.enlarged = kept != ranges
        return kept

    def _local_rows(self, cells: Sequence[Cell]) -> list[list[tuple[int, list[float]]]]:
        """The rows of each cell in its own variable, and last the unit of probability as row -1."""
        return [
            [(j, self.local(k, p)) for j, p in (*c.rows.items(), (-1, c.unit))] for k, c in enumerate(cells)
        ]

    def _on_nodes(self, cells: Sequence[Cell]) -> tuple[list[int], list[int], Array]:
        """For each row of each cell: the row, the cell, and its weighted values at the cell's nodes."""
        if not self._sampled or self._sampled[0] is not cells:
            self._floats = self._local_rows(cells)
            rows, owners, polys = map(
                list, zip(*[(j, k, p) for k, t in enumerate(self._floats) for j, p in t], strict=True)
            )
            self._sampled = (
                cells,
                (rows, owners, horner(padded(polys), self.nodes[owners]) * self.weights[owners]),
            )
        return self._sampled[1]

    def _sample(self, cells: list[Cell]) -> Array:
        rows, owners, values = self._on_nodes(cells)
        table = np.zeros((len(self.equalities) + 1, *self.nodes.shape))
        table[rows, owners] = values
        return table.reshape(len(table), -1)


def _size(function: Piecewise) -> float:
    return abs(to_float(function.values[0][0]))
