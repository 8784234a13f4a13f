"""Branch and bound on the mode, with a solve at each mode that is tried.

The range needs no rule of its own. The certificate of a mode near its end, or the witness of one beyond it,
holds for all modes further out.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

from flint import fmpq, fmpq_mat

from moments.checker import mean_bound
from moments.checker.blends import BlendBound, weights
from moments.checker.evidence import Blend, Bound, Centers, DualPoint, ModeCover, Numbers, RatioDual
from moments.checker.exact import Rational, Refused, binary, nearest, stated
from moments.checker.modes import Modes
from moments.checker.roots import X
from moments.checker.structure import has_random_function
from moments.checker.upper import upper_bound
from moments.core.conflicts import listing
from moments.core.minimax import Conflict
from moments.errors import ModelError
from moments.evidence.bracket import Bracket
from moments.language import terms
from moments.language.objective import Objective
from moments.language.shapes import UnknownMode
from moments.language.statement import Knowledge
from moments.language.terms import Term
from moments.reductions.axis import Axis
from moments.reductions.oracle import MARGIN, Oracle, resolution
from moments.reductions.protocol import Solve, supremum

from .blending import BlendedSearch, checker_means
from .branching import IntervalBound

#: How many times a confining combination is added to a certificate that is to hold on the whole support.
_PENALTIES = (1e1, 1e3, 1e5, 1e7, 1e9, 1e12)
#: A whole number is written with digits of this size, each of which is a float.
_DIGIT = 2**48
#: A search that went this many scales out was looking for the end of the range.
_FAR = 1e6
#: The multipliers at this many modes give a curved blend.
_CURVE_POINTS = 6
_NO_RANGE = "No range of the mode was proved: bound the support or the variance, or give the mode."
_NO_BLEND = "The mode was found by a search, which does not prove that none is better: give the mode."
NOT_CLOSED = "The search over the mode did not close the bracket: raise tol, or give the mode."


class ModeSearch(BlendedSearch):
    """The supremum of `objective` as a function of the mode.

    Attributes:
        certificates: at each mode that has one, a bound that holds on the whole support.
        on_edge: the modes at which that is only near the method's, as the moments confine the distribution.
        witnesses: at each mode that no distribution has, multipliers that show it.
    """

    #: A mode is within `sqrt(3)` deviations of the mean (Johnson and Rogers); a solve past that is slow.
    outward = (1.5, 1.7, 2.5)

    def __init__(self, objective: Objective, unknown: UnknownMode, oracle: Oracle, inner: Solve) -> None:
        self.objective, self.oracle, self.inner, known = objective, oracle, inner, oracle.known
        self.unknown = unknown
        self.means = checker_means(objective, oracle)
        self._require_supported()
        self.modes: Modes | None = None
        self.cuts: dict[float, Rational] = {}
        if len(known.nonlinear) == 1:
            with suppress(Refused):
                self.modes, self.cuts = self._checked_modes()
        self.certificates: dict[float, Bound] = {}
        self.on_edge: set[float] = set()
        self.witnesses: dict[float, DualPoint] = {}
        x = self.unknown.variable
        center, scale, *_ = oracle.locate(x)
        super().__init__(Axis(x.lower, x.upper, center, scale, tuple(sorted(self.cuts))), oracle.settings)

    def solve(self) -> Bracket:
        shapeless = self._shapeless
        self.ceiling, points = shapeless.upper, self.first_points()
        if self.modes is None or (self.place is not None and not self.certificates):
            if not self.is_settled(self.ceiling):
                self.grid().maximise()
            return self.bracket(shapeless.upper, shapeless.bound, _NO_BLEND)
        upper, ends, blends = self.cover(points)
        if upper == -math.inf:
            raise self._conflict(ModeCover(ends, blends))
        reach = max(abs(end - self.axis.center) for end in ends if math.isfinite(end))
        note = _NO_RANGE if reach > _FAR * self.axis.scale else NOT_CLOSED
        return self.bracket(upper, ModeCover(ends, blends) if upper < self.ceiling else shapeless.bound, note)

    def solve_at(self, point: float) -> Bracket:
        mode = _exactly(self.cuts[point]) if point in self.cuts else point
        known = self.oracle.known.with_mode(self.unknown, mode)
        oracle = replace(self.oracle.over(known), settings=replace(self.oracle.settings, narrow=False))
        try:
            bracket = supremum(self.objective, oracle, self.inner)
        except Conflict as claim:
            witnesses = (dual for dual in _for_all_rows(claim, known) if not dual.faces)
            self.witnesses[point] = self._unit(next(witnesses, DualPoint([0] * len(known.rows))), known)
            return Bracket()
        bound = bracket.bound
        if type(bound) is DualPoint and bound.faces:
            self.on_edge.add(point)
            bound = self._penalised(bound, bracket, known)
        if isinstance(bound, DualPoint | RatioDual | Centers) and bracket.upper < math.inf:
            self.certificates[point] = bound
        return bracket

    def bounds(self, low: float, high: float) -> Iterator[IntervalBound[Bound | None]]:
        ends, checked = [end for end in (low, high) if math.isfinite(end)], partial(self.checked, low, high)
        if all(end in self.witnesses for end in ends):
            yield checked(Blend([self.witnesses[end] for end in ends], empty=True))
        if all(end in self.certificates for end in ends):
            yield checked(Blend([self.certificates[end] for end in ends]))
            if len(ends) == 2 and (curve := self._interpolated(low, high)):
                yield checked(Blend(curve))
            if self.on_edge.isdisjoint(ends):
                return
        # An end has no certificate, or a poor one. The nearest good one may do, with some of its witness.
        if others := self.certificates.keys() - self.on_edge or self.certificates.keys():
            near = min(others, key=lambda mode: min(abs(mode - end) for end in ends))
            yield (constant := checked(Blend([self.certificates[near]])))
            excess, dual = constant.bound - self.brackets[near].upper, self.certificates[near]
            if isinstance(dual, DualPoint) and self.witnesses.keys() & ends and 0 < excess < math.inf:
                yield checked(Blend([_added(dual, 2 * excess, self.witnesses.get(end)) for end in ends]))

    def _interpolated(self, low: float, high: float) -> list[DualPoint]:
        """Where all modes do equally well, a blend that follows the multipliers at several of them.

        A worst case with a flat top has a range of modes, and straight blends would take thousands of steps.
        """
        marks = self.axis.marks
        first = max((mark for mark in marks if mark <= low), default=-math.inf)
        last = min((mark for mark in marks if mark >= high), default=math.inf)
        level = {
            mode: dual
            for mode, dual in self.certificates.items()
            if first <= mode <= last and isinstance(dual, DualPoint) and self._ties(mode)
        }
        if low not in level or high not in level or len(level) < 3:
            return []
        modes = sorted(level, key=lambda mode: abs(2 * mode - low - high))[:_CURVE_POINTS]
        shares = [(binary(mode) - binary(low)) / (binary(high) - binary(low)) for mode in modes]
        basis = fmpq_mat([[weight(share) for weight in weights(len(modes), X)] for share in shares])
        rows = basis.solve(fmpq_mat([list(map(binary, level[mode].multipliers)) for mode in modes])).tolist()
        free = [row.equality for row in self.oracle.known.rows]
        return [
            replace(
                level[low],
                multipliers=[y if equal else max(y, fmpq(0)) for y, equal in zip(row, free, strict=True)],
            )
            for row in rows
        ]

    def _ties(self, mode: float) -> bool:
        return self.found.lower - self.brackets[mode].upper <= resolution(self.found, self.oracle.settings)

    def check(self, low: float, high: float, piece: Bound) -> BlendBound:
        assert self.modes is not None and isinstance(piece, Blend)
        return self.modes.bound(self.objective, low, high, piece)

    def _checked_modes(self) -> tuple[Modes, dict[float, Rational]]:
        """The checker's rule, if it takes these terms, and the rational places of their kinks and jumps."""
        modes, algebra, ambiguity = Modes(self.means), self.means.algebra, self.means.ambiguity
        asked = (*self.objective.terms(), *(row for row, _ in ambiguity.rows), ambiguity.support)
        for term in asked:
            modes.below(term, fmpq(-1))
        parts = [*asked, *terms.walk(term for term in asked if not terms.is_polynomial(term))]
        plain = (term for term in parts if not has_random_function(term, algebra))
        cuts = (cut for term in plain for cut in algebra.expand(term).cuts)
        return modes, {nearest(cut): cut for cut in cuts if isinstance(cut, fmpq)}

    def _require_supported(self) -> None:
        randoms, known = self.means.ambiguity.randoms, self.oracle.known
        if len(randoms) > 1 or known.matrices:
            raise ModelError(
                f"{self.unknown} needs a problem in one random variable and scalar moments, but this one has "
                f"{listing([x.name for x in randoms])}: drop the shape, or bound each variable alone."
            )
        if known.shapes:
            raise ModelError(
                f"{self.unknown} and {listing(known.shapes)} cannot be combined: use unimodal, symmetric, "
                "both, or one ball."
            )

    @cached_property
    def _shapeless(self) -> Bracket:
        """Over all distributions, unimodal or not. Its upper end holds whatever the mode."""
        known = self.oracle.known.with_rows(self.unknown)
        try:
            return supremum(self.objective, self.oracle.over(known), self.inner)
        except Conflict as claim:
            witnesses = list(_for_all_rows(claim, known))
            raise Conflict(f"{claim}", claim.constraints, self.oracle.known, witnesses) from None

    def _unit(self, witness: DualPoint, known: Knowledge) -> DualPoint:
        """The multiple of `witness` that bounds the mean of 0 by -1."""
        depth = -mean_bound(self.oracle.values, known, 0.0, witness)
        return (
            DualPoint([binary(y) / binary(depth) for y in witness.multipliers])
            if 0 < depth < math.inf
            else witness
        )

    def _penalised(self, dual: DualPoint, bracket: Bracket, known: Knowledge) -> DualPoint | None:
        """A certificate without faces, with as small a multiple of their combinations as keeps its bound."""
        total = DualPoint(
            [sum(column) for column in zip(*(face.multipliers for face in dual.faces), strict=True)]
        )
        means, size = self.means.over(known), bracket.natural_size or 1.0
        found, least = None, math.inf
        for penalty in _PENALTIES:
            raised = _added(replace(dual, faces=(), anchor=None), penalty * size, total)
            with suppress(Refused):
                if (upper := nearest(upper_bound(means, self.objective, raised))) < least:
                    found, least = raised, upper
            if least <= bracket.upper + MARGIN * self.oracle.settings.tol * size:
                break
        return found

    def _conflict(self, cover: ModeCover) -> Conflict:
        known = self.oracle.known
        used = [any(dual.multipliers[k] for dual in self.witnesses.values()) for k in range(len(known.rows))]
        rows = [row for row, is_used in zip(known.rows, used, strict=True) if is_used]
        message = (
            f"No distribution meets {listing([*rows, self.unknown])}: they conflict at every mode. "
            "Relax a constraint or widen the support."
        )
        constraints = (*dict.fromkeys(row.constraint for row in rows), self.unknown)
        return Conflict(message, constraints, known, [cover])


def _for_all_rows(claim: Conflict, known: Knowledge) -> Iterator[DualPoint]:
    """The witnesses of `claim`, which may be about some rows of `known` only, with 0 for the others."""
    places = {id(row): k for k, row in enumerate(claim.case.rows)}

    def padded(multipliers: Numbers) -> list[Rational]:
        return [multipliers[places[id(row)]] if id(row) in places else fmpq(0) for row in known.rows]

    for dual in claim.witnesses:
        if type(dual) is DualPoint:
            faces = [face._replace(multipliers=padded(face.multipliers)) for face in dual.faces]
            yield DualPoint(padded(dual.multipliers), faces)


def _added(dual: DualPoint, factor: float, other: DualPoint | None) -> DualPoint:
    """`dual` with `factor` times the multipliers of `other` added to its own."""
    if other is None:
        return dual
    pairs = zip(dual.multipliers, other.multipliers, strict=True)
    return replace(dual, multipliers=[binary(y) + binary(factor) * binary(w) for y, w in pairs])


def _exactly(number: Rational) -> Term:
    """A term for a rational that may be no float. Beside a jump, a last digit costs half of the digits."""

    def whole(value: int) -> Term:
        rest, last = divmod(value, _DIGIT)
        return (
            float(value)
            if abs(value) < _DIGIT
            else terms.add(terms.multiply(float(_DIGIT), whole(rest)), float(last))
        )

    if stated(nearest(number)) == number:
        return nearest(number)
    return terms.divide(whole(int(number.p)), whole(int(number.q)))
