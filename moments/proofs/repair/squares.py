"""In several variables: multipliers and Gram matrices for a given bound, with room to round them.

An optimal Gram matrix is singular, and rounding would break it. So the bound is set a little above the
optimum, and the least eigenvalue is made as large as that allows.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from functools import partial
from itertools import combinations

from flint import fmpq

from moments.algebra.exact import Rational
from moments.algebra.rounding import binary_size

from ..claim import CaseCertificate, Matrix, StatedSquare
from ..gram import Monomial, basis, places, times
from ..multivariate import MultivariateCheck, Polynomial, ProofCell
from .identity import Column, Identity, MatrixUnknown
from .rows import Weights, WhitenedRows

#: A diagonal entry that stays below this, however loose the bound, is taken to be 0 of necessity.
#: It is in units of the integrand's variation, far above the solver's accuracy.
FORCED_ZERO = 1e-6


def products(cell: ProofCell, degree: int) -> Iterator[tuple[tuple[int, ...], int]]:
    """The products of a cell's inequalities that fit in `degree`, each with the degree of its Gram basis."""
    degrees = [int(poly.total_degree()) for poly in cell.inequalities]
    for count in range(min(degree, 3 if len(degrees) <= 6 else 2) + 1):
        for factors in combinations(range(len(degrees)), count):
            if (left := degree - sum(degrees[k] for k in factors)) >= 0:
                yield factors, left // 2


class Squares:
    """The search at one degree. Its unknowns count in `unit`, the size of the integrand's variation."""

    def __init__(
        self,
        check: MultivariateCheck,
        cells: list[ProofCell],
        rows: WhitenedRows,
        unit: Rational,
        degree: int,
    ) -> None:
        self.check, self.cells, self.rows, self.unit, self.degree = check, cells, rows, unit, degree
        cancelling, _ = rows.cancelling(cells[0].integrand)
        #: The multipliers from which the unknowns are counted.
        self.origin = [cancelling.get(k, fmpq(0)) for k in range(len(cells[0].rows))]
        self._own = [basis(check.count, degree // 2)] * len(cells)
        self._build()

    def certificate(self, bound: Rational) -> CaseCertificate | None:
        """A certificate with the constant `bound`. It is likely to hold, but the checker decides."""
        constant = self._constant(bound)
        if (found := self._identity.solve(constant)) is None or found[1] <= 0:
            return None
        if (x := self._identity.settled(constant, self._identity.rounded(found[0]))) is None:
            return None
        weights = list(self.origin)
        for value, direction in zip(x, self._directions, strict=False):
            for k, weight in direction.items():
                weights[k] += self.unit * value * weight
        residual = self._identity.residual(constant, x)
        squares = [[*self._squares(number, x, residual)] for number in range(len(self.cells))]
        return CaseCertificate([bound], weights, squares=squares if any(squares) else [])

    def prune(self, bound: Rational) -> bool:
        """Leave out the monomials whose squares no certificate can have, and say whether there were any."""
        found = self._identity.solve(self._constant(bound + self.unit))
        if found is None or found[1] > FORCED_ZERO:
            return False
        before = list(self._own)
        for number, ((_, _, block), *_) in enumerate(self._terms):
            diagonal = found[0][block.places][[i == j for i, j in block.entries]]
            self._own[number] = tuple(
                m for m, d in zip(before[number], diagonal, strict=True) if d > FORCED_ZERO or not any(m)
            )
        self._build()
        return self._own != before

    def _build(self) -> None:
        self._identity = identity = Identity()
        self._directions = list(self.rows.free)
        for direction in self.rows.free:
            identity.free(self._column(direction))
        for table in self.rows.cones:
            identity.block(len(table), partial(self._cone_entry, table))
        self._terms: list[list[tuple[tuple[int, ...], Rational, MatrixUnknown]]] = []
        for number, cell in enumerate(self.cells):
            self._terms.append([])
            for factors, half in products(cell, self.degree):
                poly = math.prod((cell.inequalities[k] for k in factors), start=self.check.ring.constant(1))
                size = binary_size(max(map(abs, poly.coeffs())))
                monomials = basis(self.check.count, half) if factors else self._own[number]
                entry = partial(_gram_entry, number, [*(-poly / size).terms()], monomials)
                block = identity.block(len(monomials), entry, roomy=not factors)
                self._terms[-1].append((factors, size, block))

    def _cone_entry(self, table: list[list[Weights]], i: int, j: int) -> Column:
        one, other = table[i][j], table[j][i] if i != j else {}
        self._directions.append({k: one.get(k, fmpq(0)) + other.get(k, 0) for k in one | other})
        return self._column(self._directions[-1])

    def _column(self, weights: Weights) -> Column:
        polys = (
            sum((w * cell.rows[k] for k, w in weights.items()), 0 * cell.integrand) for cell in self.cells
        )
        return _by_cell(poly * self.check.denominator for poly in polys)

    def _constant(self, bound: Rational) -> Column:
        origin = CaseCertificate([bound], self.origin)
        return _by_cell(slack / self.unit for slack in self.check.slacks(self.cells, origin))

    def _squares(
        self, number: int, x: list[Rational], residual: dict[Hashable, Rational]
    ) -> Iterator[StatedSquare]:
        """A cell's squares. Up to degree 2 the one with no factors follows from the rest and is left out."""
        (_, _, own), *others = self._terms[number]
        for factors, size, block in others:
            if any(x[block.places]):
                gram = [[entry * self.unit / size for entry in row] for row in block.matrix(x)]
                yield StatedSquare(list(factors), gram)
        if self.degree > 2:
            yield StatedSquare([], self._absorbing(number, own.matrix(x), residual))

    def _absorbing(self, number: int, gram: Matrix, residual: dict[Hashable, Rational]) -> Matrix:
        """The Gram matrix with no factors, over the full basis, and with no residual outside its own."""
        full, kept = basis(self.check.count, self.degree // 2), self._own[number]
        if kept != full:
            for monomial, pairs in places(kept).items():
                for i, j in pairs:
                    gram[i][j] += residual[number, monomial] / len(pairs)
        place = {monomial: k for k, monomial in enumerate(kept)}
        return [
            [self.unit * gram[place[a]][place[b]] if a in place and b in place else fmpq(0) for b in full]
            for a in full
        ]


def _gram_entry(
    number: int, terms: list[tuple[Monomial, Rational]], monomials: Sequence[Monomial], i: int, j: int
) -> Column:
    product = times(monomials[i], monomials[j])
    copies = 1 if i == j else 2
    return {(number, times(product, monomial)): c * copies for monomial, c in terms}


def _by_cell(polys: Iterator[Polynomial]) -> Column:
    return {(number, monomial): c for number, poly in enumerate(polys) for monomial, c in poly.terms()}
