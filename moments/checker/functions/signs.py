"""Where a function changes its sign. Every breakpoint is a rational: an irrational one is rounded."""

from __future__ import annotations

from bisect import bisect_left, insort
from collections.abc import Iterator, Sequence
from itertools import pairwise

from flint import arb, fmpq

from ..exact import Budget, Rational, Refused
from ..piecewise import all_cuts
from ..roots import Root, between, sharp_roots, sign
from ..transcendental import ROOT_BITS, shortened
from .boxes import Box, TailBox, covering, limits
from .elementary import Elementary
from .enclosures import Ranges, Taylor, ValueRange, sign_of

#: A root is within the first share of its rounded value, and two that are that near are read as one.
#: A function is read as 0 at a point if it may be 0 within the second share of it.
SAME_ROOT, ROOT_REACH = fmpq(1, 2**124), fmpq(1, 2**120)
#: For an integer variable, a root that is within this share of a whole number is read as that number.
WHOLE_ROOT = fmpq(1, 10**14)
#: The derivatives that are tried for one sign, and so the highest order of a root.
MAX_ROOT_ORDER = 6
#: How many intervals may be tried to find the roots of one function.
MAX_BOXES = 1500
_IN_DOUBT = "The sign of a function at a kink or in an event is not shown."


class Breakpoints:
    """The breakpoints of all the functions of one problem.

    Attributes:
        all: in order.
        rounded: those that stand for an irrational number, in order.
        poles: those at which the argument of a logarithm or a power is 0, in order.
    """

    def __init__(self, integer: bool, budget: Budget) -> None:
        self.integer, self.budget = integer, budget
        self.rounded: list[Rational] = []
        self.poles: list[Rational] = []
        self.all: list[Rational] = []

    def cut(self, root: Rational | Root, exact: bool = True) -> Rational:
        """The breakpoint that stands for `root`."""
        if isinstance(root, Root):
            return self.cut(shortened(arb(root.lower), ROOT_BITS), exact=False)
        k = bisect_left(self.all, root)
        for other in self.all[max(k - 1, 0) : k + 1]:
            may_differ = not exact or has(self.rounded, other)
            if abs(other - root) <= (SAME_ROOT * abs(root) if may_differ else 0):
                return other
        self.all.insert(k, root)
        if not exact:
            insort(self.rounded, root)
        return root

    def reach(self, cut: Rational) -> Rational:
        """How far the number that `cut` stands for may be from it."""
        return ROOT_REACH * abs(cut) if has(self.rounded, cut) else fmpq(0)

    def is_pole(self, function: Elementary, cut: Rational | None) -> bool:
        """Whether `cut` is exactly a point at which `function` is not smooth."""
        if cut is None or not has(self.poles, cut) or has(self.rounded, cut):
            return False
        at = Taylor(cut, fmpq(0), 1, self.budget)
        return not all(at(factor.argument)[0] > 0 for factor in function.factors() if factor.op != "exp")

    def poles_of(
        self, function: Elementary, lower: Rational | None, upper: Rational | None
    ) -> tuple[bool, bool]:
        return self.is_pole(function, lower), self.is_pole(function, upper)

    def values(self, function: Elementary, cut: Rational, reach: Rational) -> list[ValueRange]:
        """Its value within `reach` of `cut`; at a pole where that is not finite, its limits."""
        if not self.is_pole(function, cut):
            return [Ranges(cut - reach, cut + reach, self.budget)(function)]
        try:
            return limits(function, cut, self.budget)
        except Refused:  # Roots may be defined at this point alone.
            if not all(f.op != "log" and f.exponent > 0 for f in function.factors()):
                raise
            return [Ranges(cut, cut, self.budget)(function)]

    def sign_at(self, function: Elementary, cut: Rational) -> int | None:
        """None if it has no one value there."""
        if (poly := function.polynomial) is not None and not self.reach(cut):
            return sign(poly(cut))
        values = self.values(function, cut, self._room(function, cut) or ROOT_REACH * abs(cut))
        if any(not value.sign and not (value.high - value.low).is_finite() for value in values):
            return None
        first, *others = {value.sign for value in values}
        return None if others else first

    def signs(
        self, function: Elementary, lower: Rational | None, upper: Rational | None
    ) -> tuple[list[Rational], list[int]]:
        """The roots in an open interval, and the signs before, between and after them."""
        if (poly := function.polynomial) is not None:
            roots = all_cuts(map(self.cut, sharp_roots(poly)))
            roots = [root for root in roots if _inside(lower, root, upper)]
            return roots, [sign(poly(between(*pair))) for pair in pairwise([lower, *roots, upper])]
        roots, found = [], [0]
        for side, root in self._stretches(function, lower, upper):
            if side and found[-1] == -side:
                raise Refused(_IN_DOUBT)
            found[-1] = found[-1] or side
            if root is not None and _inside(roots[-1] if roots else lower, root, upper):
                roots.append(root)
                found.append(0)
        if not all(found):
            raise Refused(_IN_DOUBT)
        return roots, found

    def _room(self, function: Elementary, cut: Rational) -> Rational:
        """A root or a pole of `function` that is this near to `cut` is read as at it."""
        if self.integer and function.polynomial is None and not self.is_pole(function, cut):
            return WHOLE_ROOT * abs(cut)
        return self.reach(cut)

    def _stretches(
        self, function: Elementary, lower: Rational | None, upper: Rational | None
    ) -> Iterator[tuple[int, Rational | None]]:
        """From left to right: the sign on a stretch, or 0 if that is too short, and a root that ends it."""
        start = None if lower is None else lower + self._room(function, lower)
        end = None if upper is None else upper - self._room(function, upper)
        if start is not None and end is not None and start >= end:
            raise Refused(_IN_DOUBT)
        poles = self.poles_of(function, start, end)
        pending = list(covering(function, start, end, poles, self.budget))[::-1]
        for _ in range(MAX_BOXES):
            if not pending:
                return
            part = pending.pop()
            if side := part.sign() if isinstance(part, TailBox) else part.enclosure().sign or part.sign(0):
                yield side, None
            elif isinstance(part, Box) and (points := _monotone_between(part)):
                yield from self._crossings(part, points)
            else:
                pending += part.halves()[::-1]
        raise Refused(_IN_DOUBT)

    def _crossings(self, box: Box, points: Sequence[Rational]) -> Iterator[tuple[int, Rational | None]]:
        signed = _with_roots(box, 0, points)
        for k, (point, side) in enumerate(signed):
            if side:
                yield side, None
            elif not (k and point == signed[k - 1][0]):
                yield 0, self._root(box, point)

    def _root(self, box: Box, point: Rational) -> Rational:
        whole = fmpq((point + fmpq(1, 2)).floor())
        if self.integer and abs(point - whole) <= WHOLE_ROOT * abs(whole):
            point = whole
        return self.cut(point, exact=box.at(point, 1)[0].is_zero())


def has(numbers: Sequence[Rational], number: Rational) -> bool:
    """For `numbers` that are in order."""
    k = bisect_left(numbers, number)
    return k < len(numbers) and numbers[k] == number


def _inside(lower: Rational | None, point: Rational, upper: Rational | None) -> bool:
    """Whether `point` lies between the ends, and cannot be taken for either."""
    room = 4 * ROOT_REACH * abs(point)
    return (lower is None or lower + room < point) and (upper is None or point + room < upper)


def _monotone_between(box: Box) -> list[Rational]:
    """Points between which the function is strictly monotone, by Rolle's theorem; or none."""
    order = next((k for k in range(1, MAX_ROOT_ORDER + 1) if box.sign(k)), 0)
    points = [box.lower, box.upper] if order else []
    for k in range(order - 1, 0, -1):
        roots = [point for point, side in _with_roots(box, k, points) if not side]
        points = [box.lower, *(root for root in roots if _inside(box.lower, root, box.upper)), box.upper]
    return points


def _with_roots(box: Box, order: int, points: Sequence[Rational]) -> list[tuple[Rational, int]]:
    """`points`, between which a derivative is monotone, and its roots, each with its sign there."""

    def side_at(point: Rational, share: Rational) -> int:
        return sign_of(Taylor(point, share * abs(point), order + 1, box.budget)(box.function)[order])

    found = [(points[0], side_at(points[0], ROOT_REACH))]
    for point in points[1:]:
        (last, before), after = found[-1], side_at(point, ROOT_REACH)
        if before * after < 0:
            root = shortened(arb(box.root(order, last, point, before)), ROOT_BITS)
            near = [side_at(root + side * SAME_ROOT * abs(root), fmpq(0)) for side in (-1, 1)]
            if near != [before, after]:
                raise Refused(_IN_DOUBT)
            found.append((root, 0))
        found.append((point, after))
    return found
