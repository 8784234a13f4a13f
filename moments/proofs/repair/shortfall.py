"""In one variable: how far a combination of the constraints falls short of the integrand."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from flint import fmpq

from moments.algebra.cells import Cell
from moments.algebra.exact import ZERO, Poly, Rational, Roots, binary
from moments.algebra.nearest import Affine
from moments.algebra.rounding import shortened
from moments.methods.univariate.partition import Partition

#: This many scales away, a point stands in for an infinite end.
FAR_AWAY = fmpq(2) ** 100


class ShortfallPiece(NamedTuple):
    """On `cell`, the shortfall is at least `(polys[0] + sum(y[k - 1] * polys[k])) / cell.unit`."""

    cell: Cell
    polys: dict[int, Poly]

    def at(self, y: Sequence[Rational]) -> Poly:
        return sum((y[k - 1] * poly if k else poly for k, poly in self.polys.items()), ZERO)

    def form(self, x: Rational, count: int, slope: bool = False) -> Affine:
        """The shortfall at `x` as a function of `y`, or else the slope of its numerator."""
        polys = (self.polys.get(k, ZERO) for k in range(1 + count))
        return [(poly.derivative() if slope else poly)(x) / self.cell.unit(x) for poly in polys]


class Peak(NamedTuple):
    height: Rational
    branch: ShortfallPiece
    point: Rational


class Shortfall:
    """The integrand of one worst case less its weighted rows, as a function of `y`: decisions, then weights.

    Its highest value is the least constant that completes a certificate. Irrational points are approximated.

    Attributes:
        weights: where this case's weights are in `y`.
        signed: for each of them, whether it must be nonnegative.
    """

    def __init__(self, partition: Partition, cells: list[Cell], start: int) -> None:
        self.partition, shaping = partition, partition.shaping
        self.signed = [not row.equality for row in partition.case.rows] + [True] * bool(shaping.samples)
        self.weights = slice(start, start + len(self.signed))
        #: The constants that the cells leave out of their rows, by their place in `y`.
        self._bases = {start + j: base for j, base in enumerate(partition.bases) if base}
        if shaping.samples:
            cells = shaping.transport(cells, len(self.signed) - 1, partition.integer)
        self.branches = [
            ShortfallPiece(
                cell, dict(enumerate(piece)) | {1 + start + j: -row for j, row in cell.rows.items()}
            )
            for cell in cells
            for piece in cell.pieces
        ]

    def sizes(self) -> dict[int, Rational]:
        """The typical size of the integrand (under the key 0) and of what each entry of `y` multiplies."""
        frame, found = self.partition.frame, dict[int, Rational]()
        scale = binary(frame.scale)
        for cell, polys in self.branches:
            for x in (cell.nearest(frame.center + step * scale) for step in (-1, 0, 1)):
                weight = max(abs(x - frame.center) / scale, fmpq(1)) ** -frame.order / cell.unit(x)
                for k, poly in polys.items():
                    found[k] = max(found.get(k, fmpq(0)), abs(poly(x)) * weight)
        return {k: shortened(size, 6) for k, size in found.items() if size}

    def tails(self, count: int) -> Iterator[list[Affine]]:
        """For each infinite end, the coefficients that outgrow a constant, from the top down.

        The first that is not 0 must be positive. They are affine in the `count` entries of `y`.
        """
        for cell, polys in self.branches:
            for side, end in ((-1, cell.lower), (1, cell.upper)):
                if end is None and not cell.source:
                    powers = range(cell.degree, cell.unit.degree(), -1)
                    yield [[-(side**p) * polys.get(k, ZERO)[p] for k in range(1 + count)] for p in powers]

    def signs(self, count: int) -> list[Affine]:
        """The weights that must be nonnegative, as functions of `y`."""
        places = [k for k, signed in enumerate(self.signed, start=1 + self.weights.start) if signed]
        return [[fmpq(j == k) for j in range(1 + count)] for k in places]

    def peaks(self, y: Sequence[Rational]) -> list[Peak] | None:
        """The highest point for each source, or None if the shortfall grows without end."""
        best: dict[int, Peak] = {}
        for branch in self.branches:
            if (found := self._highest(branch.at(y), branch.cell)) is None:
                return None
            if (source := branch.cell.source) not in best or found[0] > best[source].height:
                best[source] = Peak(found[0], branch, found[1])
        offset = self._offset(y)
        return [peak._replace(height=peak.height - offset) for _, peak in sorted(best.items())]

    def mean(self, values: Sequence[Rational]) -> Rational:
        """The mean of one number for each source."""
        shares = self.partition.shaping.shares
        return sum((share * value for share, value in zip(shares, values, strict=True)), fmpq(0))

    def tangents(self, y: Sequence[Rational], most: Rational) -> list[Affine] | None:
        """Functions of `y` that are never above the least constant, and here are above `most`.

        There are none if that constant is low enough, and the result is None if it is infinite.
        """
        if (peaks := self.peaks(y)) is None:
            return None
        if self.mean([peak.height for peak in peaks]) <= most:
            return []
        if len(peaks) > 1:
            forms = [self._form(branch, x, len(y)) for _, branch, x in peaks]
            return [[self.mean(column) for column in zip(*forms, strict=True)]]
        found, most = [], most + self._offset(y)
        for branch in self.branches:
            poly, cell = branch.at(y), branch.cell
            if (peak := self._highest(poly, cell)) and peak[0] > most:
                found += [
                    self._form(branch, x, len(y))
                    for x in self._inwards(peak[1], cell)
                    if poly(x) > most * cell.unit(x)
                ]
        return found

    def _offset(self, y: Sequence[Rational]) -> Rational:
        return sum((y[k] * base for k, base in self._bases.items()), fmpq(0))

    def _form(self, branch: ShortfallPiece, x: Rational, count: int) -> Affine:
        return [entry - self._bases.get(k, 0) for k, entry in enumerate(branch.form(x, count), start=-1)]

    def _inwards(self, x: Rational, cell: Cell) -> Iterator[Rational]:
        """`x`, and if it is far out some points on the way in, which say more about how a slack grows."""
        yield x
        center, step = self.partition.frame.center, 4 * binary(self.partition.frame.scale)
        for doublings in range(12):
            if (distance := step * 2 ** (2**doublings - 1)) >= abs(x - center):
                return
            point = center + (distance if x > center else -distance)
            yield cell.nearest(fmpq(point.floor()) if self.partition.integer else point)

    def _highest(self, poly: Poly, cell: Cell) -> tuple[Rational, Rational] | None:
        frame, unit = self.partition.frame, cell.unit
        turns = [frame.center, *Roots().of(poly.derivative() * unit - poly * unit.derivative())]
        if self.partition.integer:
            turns = [fmpq(whole) for x in turns for whole in (x.floor(), x.ceil())]
        points = [*map(cell.nearest, turns), *(end for end in (cell.lower, cell.upper) if end is not None)]
        found = [(poly(x) / unit(x), x) for x in points]
        for side, end in ((-1, cell.lower), (1, cell.upper)):
            top = max(poly.degree(), 0)
            if end is None and top > unit.degree() and poly[top] * side**top > 0:
                return None
            if end is None and top <= unit.degree() == 1:
                far = side * FAR_AWAY * (binary(frame.scale) + max(map(abs, points)))
                found.append((poly[1] / unit[1], far))
        return max(found, key=lambda pair: pair[0])
