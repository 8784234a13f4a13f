"""The check in several variables: on each cell the slack is made of squares and the cell's inequalities."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator, Sequence
from itertools import chain, product
from typing import Any, NamedTuple, TypeAlias

from flint import fmpq, fmpq_mat, fmpq_mpoly, fmpq_mpoly_ctx

from moments.checker.algebra import Operation
from moments.checker.equations import MAX_FACTORED_TERMS, components
from moments.checker.exact import Rational, Refused
from moments.checker.roots import sign as sign_of
from moments.language.terms import Variable

from .algebra import ClaimAlgebra
from .budget import (
    MAX_BITS,
    MAX_DEGREE,
    MAX_MONOMIALS,
    MAX_RANDOMS,
    MAX_SIGN_CELLS,
    ProofBudget,
    denominator,
    within,
)
from .claim import Case, CaseCertificate, Claim, Matrix, StatedSquare
from .gram import basis, is_semidefinite, places

Polynomial: TypeAlias = fmpq_mpoly
#: The signs that polynomials may take, by their number in `MultivariateCheck.boundaries`.
Region: TypeAlias = dict[int, frozenset[int]]
#: Regions that cover every point and do not overlap, each with a polynomial or with several.
Pieces: TypeAlias = list[tuple[Region, Any]]
_ANY_SIGN = frozenset({-1, 0, 1})


class ProofCell(NamedTuple):
    """Polynomials that are nonnegative on a part of the support, and the functions there."""

    inequalities: list[Polynomial]
    integrand: Polynomial
    rows: tuple[Polynomial, ...]


class MultivariateCheck(ClaimAlgebra[Pieces]):
    """Functions of the certificate's `z`. The order of cells and inequalities is part of the file format."""

    def __init__(self, claim: Claim, budget: ProofBudget, case: Case) -> None:
        super().__init__(claim, budget)
        self.case, certificate = case, case.certificate
        self.count = within("the number of random variables", max(len(case.randoms), 1), MAX_RANDOMS)
        if any(
            len(part) != len(case.randoms)
            for part in (certificate.center, certificate.axes, *certificate.axes)
        ):
            raise Refused("The certificate needs a centre and an axis for each random variable.")
        length = sum(max(entry.height_bits() for entry in row) for row in certificate.axes)
        budget.spend(self.count**3 // 10, length)
        if certificate.axes and not fmpq_mat([list(row) for row in certificate.axes]).det():
            raise Refused("The axes of the certificate do not span the space.")
        self.ring = fmpq_mpoly_ctx.get(("z", self.count), "deglex")
        self._randoms = {
            variable: center + sum(map(operator.mul, row, self.ring.gens()))
            for variable, center, row in zip(case.randoms, certificate.center, certificate.axes, strict=True)
        }
        self.boundaries: list[Polynomial] = []
        self._numbers: dict[str, int] = {}
        #: A positive polynomial, by which each slack is multiplied.
        self.denominator = self.ring.constant(1)
        for scale in certificate.denominator:
            factor = sum(((scale * z) ** 2 for z in self.ring.gens()), self.ring.constant(1))
            self.denominator = self._counted(operator.mul, self.denominator, factor)

    def constant(self, value: Rational) -> Pieces:
        return [({}, self.ring.constant(value))]

    def random(self, variable: Variable) -> Pieces:
        return [({}, self._randoms[variable])]

    def value(self, function: Pieces) -> Rational:
        return sum(function[0][1].coeffs(), fmpq(0))

    def combine(self, operation: Operation, left: Pieces, right: Pieces) -> Pieces:
        return self._join(lambda one, other: self._counted(operation, one, other), left, right)

    def product(self, left: Pieces, right: Pieces) -> Pieces:
        """A piece on which the left factor is 0 is not split further."""
        zero = [piece for piece in left if piece[1].is_zero()]
        return zero + self.combine(operator.mul, [piece for piece in left if not piece[1].is_zero()], right)

    def test(self, function: Pieces, signs: frozenset[int]) -> Pieces:
        found = []
        for region, poly in function:
            lead = sign_of(poly.leading_coefficient())
            if poly.is_constant():
                found.append((region, self.ring.constant(int(lead in signs))))
                continue
            monic = poly / poly.leading_coefficient()
            self.budget.spend(4 * len(poly), _bits(monic))
            number = self._numbers.setdefault(str(monic), len(self.boundaries))
            if number == len(self.boundaries):
                self.boundaries.append(monic)
            held = frozenset(lead * sign for sign in signs)
            sides = [
                ({number: held}, self.ring.constant(1)),
                ({number: _ANY_SIGN - held}, self.ring.constant(0)),
            ]
            found += self._join(lambda _, side: side, [(region, poly)], sides)
        within("the number of cells", len(found), MAX_SIGN_CELLS)
        return found

    def cells(self, sign: int) -> list[ProofCell]:
        """Closed sets that cover the support. Shapes and integers are ignored, which widens the claim."""
        support = self.expand(self.support(self.case))
        pieces: Pieces = [(region, ()) for region, held in support if not held.is_zero()]
        for row in map(self.expand, self.rows(self.case)):
            self.budget.spend(len(pieces) * len(pieces[0][1]) // 100 if pieces else 0)
            pieces = self._join(lambda polys, poly: (*polys, poly), pieces, row)
        integrand = self.expand(self.integrand(self.case, sign))
        pieces = self._join(lambda rows, poly: (poly, rows), pieces, integrand)
        found: list[ProofCell] = []
        for region, functions in pieces:
            choices = [self._inequalities(number, signs) for number, signs in sorted(region.items())]
            within("the number of cells", len(found) + math.prod(map(len, choices)), MAX_SIGN_CELLS)
            found += [ProofCell([*chain(*chosen)], *functions) for chosen in product(*choices)]
        return found

    def upper_bound(self, sign: int) -> Rational:
        """The number that the certificate shows to be at least `sign` times the objective."""
        certificate, cells = self.case.certificate, self.cells(sign)
        rows = sum(len(condition.left) for condition in self.case.conditions)
        if len(certificate.constants) != 1 or len(certificate.multipliers) != rows:
            raise Refused("The certificate needs one constant, and one multiplier for each constraint.")
        if len(certificate.squares) not in (0, len(cells)):
            count = len(certificate.squares)
            raise Refused(f"The certificate has squares for {count} cells, not {len(cells)}.")
        for number, (cell, slack) in enumerate(zip(cells, self.slacks(cells, certificate), strict=True)):
            squares = certificate.squares[number] if certificate.squares else []
            if not self._is_nonnegative(slack, cell, squares):
                raise Refused(f"The certificate is not shown to bound the integrand on cell {number + 1}.")
        return certificate.constants[0]

    def slacks(self, cells: list[ProofCell], certificate: CaseCertificate) -> Iterator[Polynomial]:
        """The certificate less the integrand on each cell, times the denominator."""
        rows, total = None, self.ring.constant(0)
        for cell in cells:
            if cell.rows is not rows:
                rows, total = cell.rows, self.ring.constant(certificate.constants[0])
                for weight, row in zip(certificate.multipliers, rows, strict=True):
                    total = self._counted(operator.add, total, weight * row)
            slack = total - cell.integrand
            yield slack if self.denominator.is_one() else self._counted(operator.mul, slack, self.denominator)

    def _is_nonnegative(self, slack: Polynomial, cell: ProofCell, squares: Sequence[StatedSquare]) -> bool:
        """Whether `slack` is the sum of `squares`, once the remainder has joined the one with no factors."""
        own: Matrix = []
        for square in squares:
            slack = self._counted(operator.sub, slack, self._expanded(cell, square))
            if not square.factors and not own:
                own = square.gram
            elif not is_semidefinite(square.gram, self.budget):
                return False
        degree = self._degree(own) if own else (max(slack.total_degree(), 0) + 1) // 2
        monomials = basis(self.count, degree)
        order, entries = len(monomials), places(monomials)
        self.budget.spend(order**2 // 4)
        gram = [list(row) for row in own] or [[fmpq(0)] * order for _ in range(order)]
        for monomial, coefficient in slack.terms():
            if monomial not in entries:
                return False
            for i, j in entries[monomial]:
                gram[i][j] += coefficient / len(entries[monomial])
        return is_semidefinite(gram, self.budget)

    def _expanded(self, cell: ProofCell, square: StatedSquare) -> Polynomial:
        factors, gram = square
        if any(k >= len(cell.inequalities) for k in factors):
            raise Refused("A sum of squares names an inequality that its cell does not have.")
        entries = places(basis(self.count, self._degree(gram)))
        self.budget.spend(len(gram) ** 2, denominator(entry for row in gram for entry in row).bit_length())
        poly = self.ring.from_dict({m: sum(gram[i][j] for i, j in pairs) for m, pairs in entries.items()})
        for k in factors:
            poly = self._counted(operator.mul, poly, cell.inequalities[k])
        return poly

    def _degree(self, gram: Matrix) -> int:
        degree = 0
        while len(basis(self.count, degree)) < len(gram):
            degree += 1
        if {len(gram), *map(len, gram)} != {len(basis(self.count, degree))}:
            raise Refused("A Gram matrix needs a row and a column for each monomial up to some degree.")
        return degree

    def _inequalities(self, number: int, signs: frozenset[int]) -> list[list[Polynomial]]:
        """Lists of inequalities, one of which holds wherever a boundary has one of the `signs`."""
        boundary = self.boundaries[number]
        sides = [side * boundary for side in (1, -1) if -side not in signs]
        if not sides or number not in self.case.certificate.factored:
            return [sides]
        length = within("the number of terms to factor", len(boundary), MAX_FACTORED_TERMS)
        self.budget.spend(length**2 * self.count, _bits(boundary))
        return [
            [*(side * poly for poly in equations for side in (1, -1)), *inequalities]
            for equations, inequalities in components(sides[0], is_equation=len(sides) == 2)
        ]

    def _join(self, operation: Operation, left: Pieces, right: Pieces) -> Pieces:
        found = []
        for region, one in left:
            self.budget.spend(len(right) * (1 + len(region) // 8))
            for other_region, other in right:
                shared = {k: signs & region.get(k, _ANY_SIGN) for k, signs in other_region.items()}
                if all(shared.values()):
                    found.append((region | shared, operation(one, other)))
            within("the number of cells", len(found), MAX_SIGN_CELLS)
        return found

    def _counted(self, operation: Operation, one: Polynomial, other: Polynomial) -> Polynomial:
        if operation is operator.mul:
            degree = within("a degree", int(one.total_degree() + other.total_degree()), MAX_DEGREE)
            most = min(len(one) * len(other), math.comb(self.count + max(degree, 0), self.count))
            within("the number of monomials", most, MAX_MONOMIALS)
            self.budget.spend(len(one) * len(other) // 100, _bits(one) + _bits(other))
        poly = operation(one, other)
        self.budget.spend(1 + len(poly) // 8, within("the bits of a coefficient", _bits(poly), MAX_BITS))
        return poly


def _bits(poly: Polynomial) -> int:
    return max(map(fmpq.height_bits, poly.coeffs()), default=0)
