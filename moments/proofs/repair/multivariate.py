"""In several variables: a certificate for each case, from the numerical multipliers or from new squares."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, product

from flint import fmpq

from moments.algebra.exact import Rational, binary
from moments.algebra.rounding import binary_size, is_short, rounded_up, shortened
from moments.checker.equations import condition_name
from moments.checker.exact import Refused
from moments.core.minimax import WorstCase
from moments.core.multivariate.detail import MultivariateDetail

from .. import reader
from ..budget import MAX_GRAM_ORDER, ProofBudget
from ..claim import Case, CaseCertificate, Claim
from ..multivariate import MultivariateCheck
from .rows import WhitenedRows
from .squares import Squares, products
from .task import LAST_DIGIT, Attempt, Task

#: The most entries of all the Gram matrices that are looked for at once.
MAX_GRAM_ENTRIES = 60_000
#: The bounds that are tried lie above the numerical one by these shares: of the objective's spread, of the
#: bound itself, and of its natural size. The last is just within the 1e-6 that `prove` promises.
SPREAD_GAP, OWN_GAP, WIDEST_GAP = fmpq(1, 10**8), fmpq(1, 10**7), fmpq(9, 10**7)
#: The length of the axis of a variable that is fixed, relative to its size: the root of a rounding error.
FIXED_AXIS = fmpq(1, 2**27)
#: What adding `|z|^2` to a certificate may add to its bound, as shares of the spread that fit in the gaps.
LIFTS = (fmpq(1, 10**9), fmpq(1, 3 * 10**7))


def attempts(task: Task) -> Iterator[Attempt]:
    """Proofs to try, at decisions that are already fixed."""
    details = [detail if isinstance(detail, MultivariateDetail) else None for detail in task.details]
    frames = [_frame(case, details[k:] + details) for k, case in enumerate(task.minimax.worst_cases)]
    claim, _ = reader.read(reader.decode(task.file(Attempt({}, frames, task.upper))))

    spread = binary(task.bracket.size) or task.size
    own = max(abs(task.upper), spread / 100)
    gaps = {SPREAD_GAP * spread, OWN_GAP * own, 4 * OWN_GAP * own, WIDEST_GAP * task.size}
    bounds = [rounded_up(task.upper + gap, gap / 20) for gap in sorted(gaps)]
    found = []
    for number, (case, sign) in reversed(list(enumerate(claim.cases))):
        weights = _stated(task.minimax.worst_cases[number], details[number])
        searches = _searches(claim, case, sign, None if number else spread, details[number])
        firsts = (search.first(weights, [fmpq(0)] if number else bounds) for search in searches)
        if (certificate := next(filter(None, firsts), None)) is None:
            return
        found.append(certificate)
    yield Attempt({}, found[::-1], found[-1].constants[0])


def _searches(
    claim: Claim, case: Case, sign: int, spread: Rational | None, detail: MultivariateDetail | None
) -> Iterator[_Search]:
    """With the denominator of the numerical certificate: on the components that it has, and without them."""
    power = max((p.denominator.power for p in (detail.patches if detail else ()) if p.denominator), default=0)
    case = replace(case, certificate=case.certificate._replace(denominator=[fmpq(1)] * power))
    whole, degree = _Search(claim, case, sign, spread, _degree(detail)), _degree(detail)
    factored = [
        number
        for number, poly in enumerate(whole.check.boundaries)
        for side, is_equation in ((poly, True), (poly, False), (-poly, False))
        if detail and condition_name(side, is_equation) in detail.factored
    ]
    if factored:
        case = replace(case, certificate=case.certificate._replace(factored=factored))
        split = _Search(claim, case, sign, spread, degree)
        if not split.is_too_large(split.degrees[0]):
            yield split
        whole.degrees.append(whole.degrees[-1] + 2)
    yield whole


def _frame(case: WorstCase, details: list[MultivariateDetail | None]) -> CaseCertificate:
    """The solution's coordinates. One that the moments leave no freedom gets an axis as short as rounding."""
    usable = (d for d in details if d and set(case.randoms) <= set(d.randoms))
    if (detail := next(usable, None)) is None:
        raise Refused("The solution has no certificate in several variables to start from.")
    places = [detail.randoms.index(variable) for variable in case.randoms]
    center, axes = [detail.center[i] for i in places], [[detail.matrix[i][j] for j in places] for i in places]
    for k, row in enumerate(axes):
        row[k] = row[k] or binary_size(max(map(abs, row)) or abs(center[k]) or fmpq(1)) * FIXED_AXIS
    return CaseCertificate(center=center, axes=axes)


def _stated(case: WorstCase, detail: MultivariateDetail | None) -> list[Rational] | None:
    """The numerical multipliers of `left - right`."""
    if case.matrices or detail is None or len(detail.weights) != len(case.rows):
        return None
    return [int(row.sign) * weight for row, weight in zip(case.rows, detail.weights, strict=True)]


def _degree(detail: MultivariateDetail | None) -> int:
    """The degree of the relaxation that the numerical certificate came from."""
    degrees = (
        2 * max(map(len, square.basis)) + sum(max(map(len, patch.conditions[k])) for k in square.factors)
        for patch in (detail.patches if detail else ())
        for square in patch.squares
    )
    return max(degrees, default=0)


class _Search:
    def __init__(self, claim: Claim, case: Case, sign: int, spread: Rational | None, degree: int) -> None:
        self.claim, self.case, self.sign = claim, case, sign
        self.check = MultivariateCheck(claim, ProofBudget(), case)
        self.cells = self.check.cells(sign)
        self.rows = WhitenedRows(case, self.cells)
        if spread is None:
            sizes = (abs(c) for cell in self.cells for m, c in cell.integrand.terms() if any(m))
            spread = max(sizes, default=fmpq(1))
        self.unit = binary_size(spread)
        slacks = (
            poly * self.check.denominator for cell in self.cells for poly in (cell.integrand, *cell.rows)
        )
        sides = (side for cell in self.cells for side in cell.inequalities)
        least = max((int(poly.total_degree()) for poly in chain(slacks, sides)), default=0)
        #: The degrees of the identities to try, in order.
        self.degrees = [1] * (least <= 1) + list(
            range(max(least + least % 2, 2), max(least, degree, 1) + 2, 2)
        )

    def first(self, weights: list[Rational] | None, bounds: Sequence[Rational]) -> CaseCertificate | None:
        """The first certificate that the checker accepts, for one of `bounds`."""
        for found in self._certificates(weights, bounds):
            certificate = self.case.certificate._replace(
                constants=found.constants, multipliers=found.multipliers, squares=found.squares
            )
            case = replace(self.case, certificate=certificate)
            try:
                MultivariateCheck(self.claim, ProofBudget(), case).upper_bound(self.sign)
            except Refused:
                continue
            return certificate
        return None

    def _certificates(
        self, weights: list[Rational] | None, bounds: Sequence[Rational]
    ) -> Iterator[CaseCertificate]:
        if not self.case.randoms:
            value = self.check.number(self.check.integrand(self.case, self.sign))
            value = value if is_short(value) else rounded_up(value, abs(value) * LAST_DIGIT)
            if value <= bounds[-1]:
                yield CaseCertificate([value], [fmpq(0)] * len(self.cells[0].rows))
            return
        if weights is not None:
            yield from self._lifted(weights, bounds)
        for degree in self.degrees:
            if self.is_too_large(degree):
                if degree == self.degrees[0]:
                    raise Refused(
                        f"The Gram matrices of its {len(self.cells):,} cells are past the limit of "
                        f"{MAX_GRAM_ENTRIES:,} entries or order {MAX_GRAM_ORDER // 2}: "
                        "use fewer variables or kinks."
                    )
                return
            self.check.budget = ProofBudget()
            squares = Squares(self.check, self.cells, self.rows, self.unit, degree)
            yield from filter(None, map(squares.certificate, bounds))
            while squares.prune(bounds[-1]):
                yield from filter(None, map(squares.certificate, bounds))

    def _lifted(self, weights: list[Rational], bounds: Sequence[Rational]) -> Iterator[CaseCertificate]:
        """The numerical multipliers and a little `|z|^2`: enough for a quadratic that needs no inequality."""
        ring = self.check.ring
        lift, mean = self.rows.cancelling(sum((z * z for z in ring.gens()), ring.constant(0)))
        if mean is not None:
            # More is needed where a singular covariance leaves directions that the solve ignored.
            for bound, share in product(bounds, LIFTS):
                amount = binary_size(self.unit * share / (1 + abs(mean)))
                lifted = [shortened(y + amount * lift.get(k, 0)) for k, y in enumerate(weights)]
                yield CaseCertificate([bound], lifted)

    def is_too_large(self, degree: int) -> bool:
        """Whether the Gram matrices at `degree` have too many entries, or too high an order."""
        entries = 0
        for _, half in (pair for cell in self.cells for pair in products(cell, degree)):
            order = math.comb(self.check.count + half, half)
            entries += order * (order + 1) // 2
            if order > MAX_GRAM_ORDER // 2 or entries > MAX_GRAM_ENTRIES:
                return True
        return False
