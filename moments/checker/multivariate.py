"""The upper end in several variables: on each cell, the slack is a sum of squares times the conditions.

The cells and the slack are exact. The squares are floats, so the identity holds only to rounding in each
coefficient. What it leaves is weighed by the worst distribution, and added to the bound. A `Quotient` is
checked exactly instead.
"""

from __future__ import annotations

import math
import operator
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_mat

from moments._typing import Array, Index

from .algebra import by_halves
from .cells import (
    EVERYWHERE,
    Branch,
    Cells,
    Pins,
    Polynomial,
    Region,
    coefficients,
    constant_of,
    float_coefficients,
    is_smooth,
    pinned,
)
from .distributions import Ambiguity
from .equations import completed_squares
from .evidence import Atoms, Monomial, Patches, Square
from .exact import Empty, Formula, Rational, Refused, binary, nearest, rounded, stated
from .hinges import least_slack
from .piecewise import UnivariateAlgebra
from .polygons import falls_on_a_plane
from .quotients import Quotient, least_value

#: A coefficient of the identity may be off by this share of the terms that make it.
IDENTITY_RESIDUAL = 1e-12
#: One to which the integrand adds nothing may also be off by this share of the largest term.
STRAY_RESIDUAL = 1e-13
#: Rounding in the squares is taken to add this share of its terms to the constant.
CONSTANT_ROUNDING = 2.0**-48
#: Integer variables are listed point by point if they have no more points than this, and are else relaxed.
MAX_LATTICE_POINTS = 4096

Residuals = dict[Monomial, float]


class SlackCell(NamedTuple):
    """What evidence may ask about a cell."""

    cells: Cells
    region: Region
    pins: Pins

    def implies(self, poly: Polynomial) -> bool:
        return self.cells.implies(self.region, poly)

    def require_conditions(self, squares: Sequence[Square]) -> None:
        for square in squares:
            sides = [*square.factors, -square.factors[0]] if square.root.ndim == 1 else square.factors
            if not all(map(self.implies, sides)):
                raise Refused("A sum of squares rests on a condition that its cell does not have.")


class MultivariateAmbiguity:
    """The cells of the support, which `confine` makes smaller."""

    def __init__(self, algebra: UnivariateAlgebra, ambiguity: Ambiguity, patches: Patches) -> None:
        if not set(ambiguity.randoms) <= set(patches.randoms):
            raise Refused("The certificate lacks a random variable.")
        self.ambiguity, self.patches = ambiguity, patches
        self.cells = cells = Cells(algebra, patches)
        ends = [(x, side, end) for x in ambiguity.randoms for side, end in ((1, x.lower), (-1, x.upper))]
        gaps = [side * (cells.leaves[x] - stated(end)) for x, side, end in ends if math.isfinite(end)]
        self.regions = self._within([EVERYWHERE], [cells.meet(*map(cells.where, gaps))])
        integers = [x for x in ambiguity.randoms if x.integer]
        if math.prod(x.upper - x.lower + 1 for x in integers) <= MAX_LATTICE_POINTS:
            for x in integers:
                whole = range(math.ceil(x.lower), math.floor(x.upper) + 1)
                self.regions = self._within(self.regions, [cells.zero(cells.leaves[x] - k) for k in whole])
        for event in ambiguity.known.support:
            holds = [region for region, poly in cells.expand(event, 1) if constant_of(poly)]
            self.regions = self._within(self.regions, holds)

    def confine(self, multipliers: Sequence[Rational], level: Rational) -> None:
        """Keep the places where a combination of the rows is `level`, which must be its least value."""
        found: list[Region] = []
        for region, total, _ in self._combination(multipliers, every_row=False):
            excess = pinned(total - level, self.cells.pins(region))
            found += self._within([region], self._zeros(region, excess))
        self.regions = list(dict.fromkeys(found))
        first, *others = [self.cells.pins(region) for region in self.regions] or [{}]
        self.cells.fix({j: z for j, z in first.items() if not z and all(pins.get(j) == 0 for pins in others)})

    def holds(self, atoms: Atoms) -> bool:
        """Whether every atom lies in the regions."""
        conditions = [[self.cells.conditions[k] for k in region] for region in self.regions]
        return all(
            any(all(c.poly(*z) > 0 if c.strict else c.poly(*z) >= 0 for c in region) for region in conditions)
            for z in self._coordinates(atoms)
        )

    def supremum(self, integrand: Formula, multipliers: Sequence[Rational], worst: Atoms | None) -> Rational:
        """The bound on the mean of `integrand` that `multipliers` give."""
        parts = list(self._combination(multipliers, every_row=True))
        if self.patches.hinges is not None and parts:
            return -min(least_slack(self.cells, *part[:2], integrand, self.patches.hinges) for part in parts)
        minima, residuals = [], defaultdict[Monomial, float](float)
        pieces = self.cells.expand(integrand, 1)
        levels = [constant_of(piece) for _, piece in pieces if piece.is_constant()] or [fmpq(0)]
        slopes = (abs(c) for _, piece in pieces for monomial, c in piece.terms() if any(monomial))
        change = nearest(max([max(levels) - min(levels), *slopes]))
        for region, (total, rows), piece in self.cells.pairs([(part[0], part[1:]) for part in parts], pieces):
            cell = SlackCell(self.cells, region, self.cells.pins(region))
            slack = pinned(total - piece, cell.pins)
            minima.append(constant_of(slack))
            try:
                residual = self._residual(cell, slack, [piece, *rows], change)
            except Refused:
                if slack.is_constant():
                    continue
                raise
            gain = binary(residual.pop(()))
            if gain > 0 or not slack.is_constant():  # A cell may be empty.
                minima[-1] += gain
                residuals.update({m: abs(r) for m, r in residual.items() if abs(r) > residuals[m]})
        if not minima:
            raise Empty("No point of the support is left.")
        return binary(self._worth(residuals, worst)) - min(minima)

    def _within(self, regions: Sequence[Region], choices: Sequence[Region | None]) -> list[Region]:
        left = [(region, None) for region in regions]
        right = [(region, None) for region in choices if region is not None]
        return list(dict.fromkeys(region for region, *_ in self.cells.pairs(left, right)))

    def _combination(
        self, multipliers: Sequence[Rational], every_row: bool
    ) -> Iterator[tuple[Region, Polynomial, list[Polynomial]]]:
        """Regions, each with a polynomial and its summands. The combination is the least one on offer."""
        smooth, kinked = [self.cells.ring.constant(0)], []
        for (row, equality), y in zip(self.ambiguity.rows, multipliers, strict=True):
            if y or every_row:
                sense = 0 if equality else -1
                branches = [(region, y * poly) for region, poly in self.cells.expand(row, sense)]
                if is_smooth(branches):
                    smooth.append(branches[0][1])
                else:
                    kinked.append(branches)
        parts: list[Branch] = [(region, ()) for region in self.regions]
        for branches in kinked:
            parts = [(region, (*polys, poly)) for region, polys, poly in self.cells.pairs(parts, branches)]
        total = by_halves(operator.add, smooth)
        return ((region, sum(polys, total), [*smooth, *polys]) for region, polys in parts)

    def _zeros(self, region: Region, poly: Polynomial) -> list[Region | None]:
        """Where `poly` is 0, if it is plain that it is nowhere negative on `region`."""
        cells = self.cells
        if (roots := completed_squares(poly)) is not None:
            return [cells.meet(*map(cells.zero, roots))]
        if cells.implies(region, poly):
            return [cells.zero(poly)]
        sign, factors = poly.factor()
        for factor in (factor for factor, power in factors if power % 2):
            if not cells.implies(region, factor):
                sign *= -1 if cells.implies(region, -factor) else 0
        if sign <= 0:
            raise Refused("A combination that is to confine the distribution may be negative.")
        return [cells.zero(factor) for factor, _ in factors]

    def _residual(
        self, cell: SlackCell, slack: Polynomial, parts: list[Polynomial], change: float
    ) -> Residuals:
        """What the squares leave of `slack`; for the constant, what they take off it, rounded up."""
        given = float_coefficients(slack)
        squares = self.patches.squares(given, cell)
        if isinstance(squares, Quotient):
            cell.require_conditions(squares.squares)
            gain = least_value(slack, squares, cell.pins) - constant_of(slack)
            return {(): rounded(gain, -math.inf)}
        cell.require_conditions(squares)
        if not cell.region and parts[0].total_degree() > 1:
            inexact = {monomial for row in parts[1:] for monomial in coefficients(row)}
            if falls_on_a_plane(coefficients(slack), inexact):
                raise Refused("The integrand outgrows the certificate far away.")
        residual, sizes = defaultdict(float, given | {(): 0.0}), defaultdict[Monomial, float](float)
        for square in squares:
            for monomial, value, size in _expanded(square, cell.pins):
                residual[monomial] -= value
                sizes[monomial] += size
        residual[()] -= CONSTANT_ROUNDING * sizes[()]
        doubtful = [m for m, r in residual.items() if m and not abs(r) <= IDENTITY_RESIDUAL * sizes[m]]
        if doubtful:
            piece, *rows = (float_coefficients(pinned(poly, cell.pins)) for poly in parts)
            in_rows = [abs(c) for row in rows for c in row.values()]
            largest = max([change, *(c for m, c in sizes.items() if m), *in_rows])
            for m in doubtful:
                size = sum(abs(poly.get(m, 0.0)) for poly in (piece, sizes, *rows))
                noise = 0.0 if m in piece else STRAY_RESIDUAL * largest / self._reaches[list(m)].prod()
                if not abs(residual[m]) <= IDENTITY_RESIDUAL * size + noise:
                    raise Refused("The certificate is not shown to lie above the integrand on every cell.")
        return residual

    def _coordinates(self, atoms: Atoms) -> list[list[Rational]]:
        places = [atoms.variables.index(x) for x in self.patches.randoms]
        points = atoms.exact or [[stated(x) for x in point] for point in atoms.points.tolist()]
        centers = zip(places, self.patches.center, strict=True)
        offsets = [[point[j] - center for point in points] for j, center in centers]
        return self.cells.axes.solve(fmpq_mat(offsets)).transpose().tolist() if places else [[fmpq(0)]]

    @cached_property
    def _reaches(self) -> Array:
        """Along each axis, the distance to the nearest place where a row or a condition changes sign, or 1.

        The evidence chooses the axes, and short ones would make every coefficient look like noise.
        """
        rows = [poly for row, _ in self.ambiguity.rows for _, poly in self.cells.expand(row)]
        found = np.full(len(self.patches.randoms), np.inf)
        for table in map(float_coefficients, [*rows, *(c.poly for c in self.cells.conditions)]):
            for m, c in table.items() if () in table else ():
                if len(set(m)) == 1:
                    found[m[0]] = min(found[m[0]], abs(table[()] / c) ** (1 / len(m)))
        return np.where(np.isinf(found), 1.0, np.maximum(found, 1.0))

    def _worth(self, residuals: Residuals, worst: Atoms | None) -> float:
        """The residuals a reach away from the centre, and under `worst`, which can only add to that."""
        found = sum(r * self._reaches[list(m)].prod() for m, r in residuals.items())
        if worst is not None and residuals and set(self.patches.randoms) <= set(worst.variables):
            z = abs(np.array([[nearest(entry) for entry in point] for point in self._coordinates(worst)]))
            weights = abs(np.array([nearest(binary(weight)) for weight in worst.weights]))
            found += sum(r * weights @ z[:, m].prod(axis=1) for m, r in residuals.items()) / weights.sum()
        return float(found)


@lru_cache(maxsize=256)
def _products(basis: tuple[Monomial, ...]) -> tuple[list[Monomial], Index]:
    """The distinct products of two monomials of `basis`, and for each pair the place of its product."""
    found: dict[Monomial, int] = {}
    places = [found.setdefault(tuple(sorted(one + other)), len(found)) for one in basis for other in basis]
    return list(found), np.array(places)


def _expanded(square: Square, pins: Pins) -> Iterator[tuple[Monomial, float, float]]:
    """The terms of a square: each monomial, its coefficient, and the size of what was added up for it."""
    if (root := square.root).ndim != 2:
        monomials, values, sizes = list(square.basis), root.tolist(), abs(root).tolist()
    else:
        monomials, places = _products(square.basis)
        lengths = np.linalg.norm(root, axis=1)
        values = np.bincount(places, (root @ root.T).ravel()).tolist()
        sizes = np.bincount(places, np.outer(lengths, lengths).ravel()).tolist()
    factor = float_coefficients(reduce(operator.mul, square.factors)) if square.factors else {(): 1.0}
    for one, value, size in zip(monomials, values, sizes, strict=True):
        for other, c in factor.items():
            monomial = tuple(sorted(one + other)) if other else one
            if pins:
                c *= math.prod(nearest(pins[j]) for j in monomial if j in pins)
                monomial = tuple(j for j in monomial if j not in pins)
            yield monomial, c * value, abs(c) * size
