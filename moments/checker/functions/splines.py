"""Terms as piecewise elementary functions of one variable, on a support. None stands for no value."""

from __future__ import annotations

import operator
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from flint import arb, fmpq, fmpq_poly

from moments.language import terms
from moments.language.terms import Node, Variable

from ..algebra import Algebra, Operation
from ..exact import Budget, Formula, Rational, Refused
from ..piecewise import ONE, Spline, all_cuts, combine, pruned
from ..roots import Real, X
from ..transcendental import SMALL, function_value, is_small_whole
from .boxes import Box, TailBox, covering
from .elementary import NOUGHT, UNIT, Elementary, FunctionFactor
from .least import least
from .signs import Breakpoints

#: How many terms may be evaluated in one check: some seconds' worth.
MAX_WORK = 400_000
_UNDEFINED = "A logarithm or a power is not shown to be defined on the whole support."


class Region(NamedTuple):
    """An open interval, or a point if its ends are equal, and a function's formula there."""

    lower: Real | None
    upper: Real | None
    value: Elementary

    def ends(self, side: int) -> tuple[Real, Real]:
        """In the order in which they are passed, if `side` is the direction."""
        return (self.lower, self.upper) if side > 0 else (self.upper, self.lower)


class Work(Budget):
    def __init__(self) -> None:
        self.left = MAX_WORK

    def spend(self, steps: int, length: int = 0) -> None:
        self.left -= steps
        if self.left < 0:
            raise Refused("It takes too long to bound the functions.")


class ElementaryAlgebra(Algebra[Spline]):
    """Functions on `support`. The variable has no value elsewhere, and 0 times no value is 0."""

    def __init__(self, values: Mapping[Variable, Rational], integer: bool) -> None:
        self.work = Work()
        super().__init__(values, self.work)
        self.integer, self.breakpoints = integer, Breakpoints(integer, self.budget)
        self.support = Spline((), (UNIT,))

    def restrict(self, event: Spline) -> None:
        self.support = self.product(self.support, event)
        self._done = {}

    def restrict_to(self, event: Formula) -> None:
        """Polynomial conditions come first, since they may keep the others defined."""
        for part in sorted(terms.conjuncts([event]), key=terms.is_polynomial, reverse=True):
            self.restrict(self.expand(part))

    def constant(self, value: Rational) -> Spline:
        return Spline((), (_constant(value),))

    def random(self, variable: Variable) -> Spline:
        x = Elementary.of(X)
        return Spline(self.support.cuts, [None if held == NOUGHT else x for held in self.support.values])

    def value(self, function: Spline) -> Rational:
        return function.values[0].polynomial[0]

    def combine(self, operation: Operation, left: Spline, right: Spline) -> Spline:
        def apply(one: Elementary | None, other: Elementary | None) -> Elementary | None:
            if one is None or other is None:
                return NOUGHT if operation is operator.mul and NOUGHT in (one, other) else None
            self.budget.spend(1 + len(one.products) * len(other.products))
            return operation(one, other)

        return combine(apply, left, right)

    def test(self, function: Spline, signs: frozenset[int]) -> Spline:
        cuts, found = self.signs(function)
        return pruned(cuts, [None if side is None else UNIT if side in signs else NOUGHT for side in found])

    def signs(self, function: Spline) -> Spline:
        """The sign of `function`, with all its cuts and all the poles among the cuts."""
        cuts: list[Rational] = []
        found: list[int | None] = []
        finer = all_cuts(function.cuts, self.breakpoints.poles)
        values = function.on(finer)
        ends: list[Real] = [None, *finer, None]
        for k, (lower, upper) in enumerate(pairwise(ends)):
            if k:
                cuts.append(lower)
                at = values[2 * k - 1]
                found.append(None if at is None else self.breakpoints.sign_at(at, lower))
            if values[2 * k] is None:
                found.append(None)
                continue
            roots, (first, *others) = self.breakpoints.signs(values[2 * k], lower, upper)
            cuts += roots
            found += [first, *(side for other in others for side in (0, other))]
        return Spline(cuts, found)

    def function(self, term: Node, argument: Spline, exponent: Rational | None) -> Spline:
        if is_small_whole(exponent) or "random" not in term.kinds:
            return super().function(term, argument, exponent)
        if term.op == "exp":
            return combine(lambda value: None if value is None else _applied("exp", value, None, 1), argument)
        cuts, signs = self.signs(argument)
        arguments = argument.on(cuts)
        zeros = [cut for cut, side in zip(cuts, signs[1::2], strict=True) if side == 0]
        self.breakpoints.poles = all_cuts(self.breakpoints.poles, zeros)
        found = []
        for k, (value, side) in enumerate(zip(arguments, signs, strict=True)):
            if k % 2 and side == 0:  # At a zero, the formula from beside it gives the limit.
                beside = [j for j in (k + 1, k - 1) if signs[j] and (signs[j] > 0 or _is_whole(exponent))]
                same = [j for j in beside if arguments[j] == value]
                side = signs[same[0]] if same else 0
            found.append(None if side is None else _applied(term.op, value, exponent, side))
        return pruned(cuts, found)

    def regions(self, function: Spline, more_cuts: Sequence[Rational] = ()) -> Iterator[Region]:
        """The support's cuts and open intervals, each with the formula of `function` there."""
        cuts = all_cuts(function.cuts, self.support.cuts, self.breakpoints.poles, more_cuts)
        ends: list[Real] = [None, *cuts, None]
        for k, (value, held) in enumerate(zip(function.on(cuts), self.support.on(cuts), strict=True)):
            lower, upper = ends[(k + 1) // 2], ends[k // 2 + 1]
            if self.integer and k % 2 and lower.q != 1:
                continue
            if self.integer and not k % 2 and None not in (lower, upper) and lower.floor() + 1 >= upper:
                continue
            if held is None or (held and value is None):
                raise Refused(_UNDEFINED)
            if held:
                yield Region(lower, upper, value)

    def least(self, regions: Sequence[Region]) -> Rational:
        """A number that no formula is below on its region."""
        parts: list[Box | TailBox] = []
        points: list[arb] = []
        known = self.breakpoints
        for lower, upper, value in regions:
            if lower is not None and lower == upper:
                reach = fmpq(0) if self.integer else known.reach(lower)
                points += [found.low for found in known.values(value, lower, reach)]
            elif self.integer:
                first = None if lower is None else fmpq(lower.floor() + 1)
                last = None if upper is None else fmpq(upper.ceil() - 1)
                parts += covering(value, first, last, (False, False), self.budget)
            else:
                first = None if lower is None else lower - known.reach(lower)
                last = None if upper is None else upper + known.reach(upper)
                poles = known.poles_of(value, lower, upper)
                parts += covering(value, first, last, poles, self.budget)
        return least(parts, points, self.integer)


def _constant(value: Rational) -> Elementary:
    if 0 < abs(value) < SMALL:
        raise Refused("A number is too near to 0 to be told apart from it.")
    return Elementary.of(fmpq_poly([value]))


def _is_whole(exponent: Rational | None) -> bool:
    return exponent is not None and exponent.q == 1


def _applied(op: str, argument: Elementary, exponent: Rational | None, side: int) -> Elementary | None:
    """The function of an argument that has the sign `side`."""
    if not side:
        return NOUGHT if exponent is not None and exponent > 0 else None
    if side < 0 and not _is_whole(exponent):
        return None
    if (poly := argument.polynomial) is not None and poly.degree() < 1:
        return _constant(function_value(op, poly[0], exponent))
    if exponent is None:
        return Elementary.of(ONE, FunctionFactor(op, argument))
    flips = side < 0 and exponent.p % 2
    return Elementary.of(
        -ONE if flips else ONE, FunctionFactor(op, argument if side > 0 else -argument, exponent)
    )
