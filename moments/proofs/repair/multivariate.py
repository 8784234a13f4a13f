"""In several variables: a witness for each worst case, from the numerical multipliers or from new squares."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

from flint import fmpq

from moments.algebra.exact import Rational, binary
from moments.algebra.rounding import binary_size, is_short, rounded_up, shortened
from moments.checker.exact import Refused
from moments.core.minimax import WorstCase
from moments.core.multivariate.detail import MultivariateDetail
from moments.proofs import reader
from moments.proofs.budget import MAX_ORDER, ProofBudget
from moments.proofs.claim import Case, CaseCertificate, Claim
from moments.proofs.multivariate import MultivariateCheck, ProofCell

from .rows import WhitenedRows
from .squares import Squares, products
from .task import Attempt, Task

#: The most entries of all the Gram matrices that are looked for at once.
MAX_ENTRIES = 60_000
#: Up to this many, one degree above that of the numerical certificate is tried too.
_SMALL = 1000


def attempts(task: Task) -> Iterator[Attempt]:
    """Proofs to try, at decisions that are already fixed."""
    details = [getattr(certificate, "_detail", None) for certificate in task.certificates]
    frames = [_frame(case, details[k:] + details) for k, case in enumerate(task.minimax.worst_cases)]
    claim, _ = reader.read(reader.decode(task.file(Attempt({}, frames, task.upper))))

    spread = binary(task.bracket.size) or task.size
    own = max(abs(task.upper), spread / 100)
    gaps = {spread / 10**8, own / 10**7, 4 * own / 10**7, 9 * task.size / 10**7}
    bounds = [rounded_up(task.upper + gap, gap / 20) for gap in sorted(gaps)]
    found = []
    for number, (case, sign) in reversed(list(enumerate(claim.cases))):
        search = _Search(claim, case, sign, None if number else spread, _degree(details[number]))
        weights = _stated(task.minimax.worst_cases[number], details[number])
        if (witness := search.first(weights, [fmpq(0)] if number else bounds)) is None:
            return
        found.append(witness)
    yield Attempt({}, found[::-1], found[-1].constants[0])


def _frame(case: WorstCase, details: list[Any]) -> CaseCertificate:
    """The solution's coordinates. One that the moments leave no freedom gets an axis as short as rounding."""
    usable = (d for d in details if isinstance(d, MultivariateDetail) and set(case.randoms) <= set(d.randoms))
    if (detail := next(usable, None)) is None:
        raise Refused("The solution has no certificate in several variables to start from.")
    places = [detail.randoms.index(variable) for variable in case.randoms]
    center, axes = [detail.center[i] for i in places], [[detail.matrix[i][j] for j in places] for i in places]
    for k, row in enumerate(axes):
        row[k] = row[k] or binary_size(max(map(abs, row)) or abs(center[k]) or fmpq(1)) / 2**27
    return CaseCertificate(center=center, axes=axes)


def _stated(case: WorstCase, detail: Any) -> list[Rational] | None:
    """The numerical multipliers of `left - right`."""
    if case.matrices or not isinstance(detail, MultivariateDetail) or len(detail.weights) != len(case.rows):
        return None
    return [int(row.sign) * weight for row, weight in zip(case.rows, detail.weights, strict=True)]


def _degree(detail: Any) -> int:
    """The degree of the relaxation that the numerical certificate came from."""
    degrees = (
        2 * max(map(len, square.basis)) + sum(max(map(len, patch.conditions[k])) for k in square.factors)
        for patch in (detail.patches if isinstance(detail, MultivariateDetail) else ())
        for square in patch.squares
    )
    return max(degrees, default=0)


class _Search:
    def __init__(self, claim: Claim, case: Case, sign: int, spread: Rational | None, degree: int) -> None:
        self.claim, self.case, self.sign, self.degree = claim, case, sign, degree
        self.space = MultivariateCheck(claim, ProofBudget(), case)
        self.cells = self.space.cells(sign)
        self.rows = WhitenedRows(case, self.cells)
        if spread is None:
            sizes = (abs(c) for cell in self.cells for m, c in cell.integrand.terms() if any(m))
            spread = max(sizes, default=fmpq(1))
        self.unit = binary_size(spread)

    def first(self, weights: list[Rational] | None, bounds: Sequence[Rational]) -> CaseCertificate | None:
        """The first witness that the checker accepts, for one of `bounds`."""
        for found in self._witnesses(weights, bounds):
            witness = self.case.witness._replace(
                constants=found.constants, multipliers=found.multipliers, squares=found.squares
            )
            case = replace(self.case, witness=witness)
            try:
                MultivariateCheck(self.claim, ProofBudget(), case).ceiling(self.sign)
            except Refused:
                continue
            return witness
        return None

    def _witnesses(
        self, weights: list[Rational] | None, bounds: Sequence[Rational]
    ) -> Iterator[CaseCertificate]:
        if not self.case.randoms:
            value = self.space.number(self.space.integrand(self.case, self.sign))
            value = value if is_short(value) else rounded_up(value, abs(value) / 10**15)
            yield from [CaseCertificate([value], [fmpq(0)] * len(self.cells[0].rows))] * (value <= bounds[-1])
            return
        if weights is not None:
            yield from self._lifted(weights, bounds)
        polys = (poly for cell in self.cells for poly in (cell.integrand, *cell.rows, *cell.inequalities))
        least = max(int(poly.total_degree()) for poly in polys)
        degrees = [1] * (least <= 1) + list(range(max(least + least % 2, 2), max(least, self.degree) + 4, 2))
        for degree in degrees:
            if self._is_past(MAX_ENTRIES if degree <= max(least, self.degree) + 1 else _SMALL, degree):
                if degree == degrees[0]:
                    raise Refused(
                        f"The Gram matrices of its {len(self.cells):,} cells are past the limit of "
                        f"{MAX_ENTRIES:,} entries or order {MAX_ORDER // 2}: use fewer variables or kinks."
                    )
                return
            self.space.budget = ProofBudget()
            squares = Squares(self.space, self.cells, self.rows, self.unit, degree)
            yield from filter(None, map(squares.witness, bounds))
            while squares.prune(bounds[-1]):
                yield from filter(None, map(squares.witness, bounds))

    def _lifted(self, weights: list[Rational], bounds: Sequence[Rational]) -> Iterator[CaseCertificate]:
        """The numerical multipliers and a little `|z|^2`: enough for a quadratic that needs no inequality."""
        lift, mean = self.rows.cancelling(sum(z * z for z in self.space.ring.gens()))
        if mean is not None:
            # More is needed where a singular covariance leaves directions that the solve ignored.
            for bound, share in product(bounds, (10**9, 3 * 10**7)):
                amount = binary_size(self.unit / share / (1 + abs(mean)))
                lifted = [shortened(y + amount * lift.get(k, 0)) for k, y in enumerate(weights)]
                yield CaseCertificate([bound], lifted)

    def _is_past(self, limit: int, degree: int) -> bool:
        def orders(cell: ProofCell) -> Iterator[int]:
            return (math.comb(self.space.count + half, half) for _, half in products(cell, degree))

        entries = 0
        for order in (order for cell in self.cells for order in orders(cell)):
            if order > MAX_ORDER // 2 or (entries := entries + order * (order + 1) // 2) > limit:
                return True
        return False
