"""Piecewise polynomials in one scalar decision, and the least value of the quotient of two on an interval."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

from flint import fmpq, fmpq_poly

from moments.language.terms import Variable

from .algebra import Operation
from .exact import Formula, Poly, Rational, Refused
from .piecewise import ONE, ZERO, Spline, UnivariateAlgebra, all_cuts, combine
from .roots import Real, Root, X, between, enclosure, largest_on, real_roots, roots_within, sign, sign_at

#: An irrational point is enclosed to this share of its size and of the interval's width.
ENCLOSURE = fmpq(1, 2**56)


class IntervalAlgebra(UnivariateAlgebra):
    """Functions of a scalar that are right from `low` to `high`, where None stands for an infinite end.

    Each random variable stands for the function that `path` gives it.
    """

    def __init__(self, values: Mapping[Variable, Rational], low: Rational | None, high: Rational | None):
        super().__init__(values)
        self.low, self.high, self.path = low, high, dict[Variable, Spline]()

    def along(self, path: Mapping[Variable, Spline]) -> IntervalAlgebra:
        """With `path` added to its own."""
        found = copy(self)
        UnivariateAlgebra.__init__(found, self.values)
        found.path = {**self.path, **path}
        return found

    def random(self, variable: Variable) -> Spline:
        if variable not in self.path:
            raise Refused(f"{variable.name} is not given on this interval.")
        return self.path[variable]

    def lifted(self, function: Spline) -> Spline:
        """A piecewise polynomial as a function of this algebra."""
        return function

    def about(self, function: Spline, point: Rational) -> Rational:
        """Its value at `point`. Where that is not rational, only a number to make a choice by."""
        return function.at(point)(point)

    def least(self, ratios: Sequence[CurveRatio], where: Curve) -> tuple[Rational | None, Real | None]:
        """A number below the largest of `ratios` on the set `where`, unless that is empty, and its place."""
        largest = reduce(CurveRatio.larger, ratios or [CurveRatio(self.curve(0), self.curve(0))])
        return min(largest.lows(where), key=lambda low: low[0], default=(None, None))

    def roots(self, poly: Poly) -> list[Real]:
        """Those in the interval; if it lacks an end, all of them."""
        if self.low is None or self.high is None:
            return real_roots(poly, self.budget)
        return roots_within(poly, self.low, self.high, self.budget)

    def test(self, function: Spline, signs: frozenset[int]) -> Spline:
        cuts = all_cuts(function.cuts, *(self.roots(poly) for _, _, poly in function.spans()))
        ends, places = [None, *cuts, None], []
        for lower, upper in pairwise(ends):
            places += [self.point_between(lower, upper), upper]
        pairs = zip(function.on(cuts), places, strict=False)
        found = Spline(cuts, [sign_at(poly, place, self.budget) for poly, place in pairs])
        return combine(lambda own: ONE if own in signs else ZERO, found)

    def point_between(self, lower: Real | None, upper: Real | None) -> Real:
        """A point of the interval that lies strictly between the two, if there is one."""
        start = max((end for end in (lower, self.low) if end is not None), default=None)
        stop = min((end for end in (upper, self.high) if end is not None), default=None)
        return between(start, stop) if start is None or stop is None or start < stop else start

    def curve(self, value: Curve | Poly | Rational | int) -> Curve:
        return value if isinstance(value, Curve) else self._piecewise([], [fmpq_poly(value)])

    def _piecewise(self, cuts: Sequence[Rational], polys: Sequence[Poly]) -> Curve:
        return Curve(self.lifted(Spline(cuts, polys)), self)

    def of(self, term: Formula) -> Curve:
        return Curve(self.expand(term), self)

    def sum(self, curves: Iterable[Curve]) -> Curve:
        return Curve(self.total([curve.spline for curve in curves] or [self.constant(fmpq(0))]), self)

    def inside(self) -> Curve:
        """1 on the interval, and 0 elsewhere."""
        found = self.curve(1)
        if self.low is not None:
            found *= self._piecewise([self.low], [ZERO, ONE, ONE])
        if self.high is not None:
            found *= self._piecewise([self.high], [ONE, ONE, ZERO])
        return found

    def only_at(self, point: Rational) -> Curve:
        return self._piecewise([point], [ZERO, ONE, ZERO])


@dataclass(frozen=True, eq=False)
class Curve:
    """A function of the scalar, with arithmetic. A set of points is the curve that is 1 on it and else 0."""

    spline: Spline
    algebra: IntervalAlgebra = field(repr=False)

    def __call__(self, point: Rational) -> Rational:
        return self.algebra.about(self.spline, point)

    def __add__(self, other: Curve | Poly | Rational | int) -> Curve:
        return self._with(operator.add, other)

    def __sub__(self, other: Curve | Poly | Rational | int) -> Curve:
        return self._with(operator.sub, other)

    def __mul__(self, other: Curve | Poly | Rational | int) -> Curve:
        return self._with(operator.mul, other)

    def __invert__(self) -> Curve:
        return self * -1 + 1

    def has_sign(self, *signs: int) -> Curve:
        """The set on which the sign is one of `signs`."""
        return Curve(self.algebra.test(self.spline, frozenset(signs)), self.algebra)

    def positive_part(self) -> Curve:
        return self * self.has_sign(1)

    def _with(self, operation: Operation, other: Curve | Poly | Rational | int) -> Curve:
        algebra = self.algebra
        return Curve(algebra.combine(operation, self.spline, algebra.curve(other).spline), algebra)


class CurveRatio(NamedTuple):
    """`top / bottom`, where `bottom` is at least 0. Where it is 0 there is no value."""

    top: Curve
    bottom: Curve

    def plus(self, other: CurveRatio) -> CurveRatio:
        return CurveRatio(self.top * other.bottom + other.top * self.bottom, self.bottom * other.bottom)

    def larger(self, other: CurveRatio) -> CurveRatio:
        """At each point the larger of the two values, or the only one."""
        lead = self.top * other.bottom - other.top * self.bottom
        wins = self.bottom.has_sign(1) * ~(other.bottom.has_sign(1) * lead.has_sign(-1))
        return CurveRatio(self.top * wins + other.top * ~wins, self.bottom * wins + other.bottom * ~wins)

    def lows(self, where: Curve) -> Iterator[tuple[Rational, Real | None]]:
        """Numbers whose least is at most any value on the set `where`, each with its place.

        Raises:
            Refused: if a point of the set has no value, or there is no least one.
        """
        splines = [curve.spline for curve in (self.top, self.bottom, self.bottom.has_sign(1), where)]
        cuts = all_cuts(*(spline.cuts for spline in splines))
        ends = [None, *cuts, None]
        for region, (p, q, has_value, held) in enumerate(zip(*(s.on(cuts) for s in splines), strict=True)):
            k, is_cut = divmod(region, 2)
            if held.is_zero():
                continue
            if has_value.is_zero():
                raise Refused("No distribution is given for some values of the decision.")
            if is_cut:
                yield from _below(p, q, cuts[k], where.algebra)
            else:
                yield from _lows_between(p, q, ends[k], ends[k + 1], where.algebra)


def _lows_between(
    p: Poly, q: Poly, lower: Real | None, upper: Real | None, algebra: IntervalAlgebra
) -> Iterator[tuple[Rational, Real | None]]:
    """The limits of `p / q` at the ends of an open interval where `q > 0`, and its values where it turns."""
    common = p.gcd(q)
    common *= sign(common(between(lower, upper)))
    p, q = p // common, q // common
    growth = p.degree() - q.degree()
    for side, end in ((-1, lower), (1, upper)):
        if end is not None:
            yield from _below(p, q, end, algebra)
        elif growth <= 0:
            yield p[q.degree()] / q[q.degree()], None
        elif p[p.degree()] * side ** p.degree() < 0:
            raise Refused("Under the distribution given, the objective falls without end.")
    for turn in algebra.roots(p.derivative() * q - p * q.derivative()):
        if (lower is None or lower < turn) and (upper is None or turn < upper):
            yield from _below(p, q, turn, algebra)


def _below(p: Poly, q: Poly, point: Real, algebra: IntervalAlgebra) -> Iterator[tuple[Rational, Real]]:
    """A rational at or just below `p / q` at `point`, where `q >= 0`; none if that is infinite."""
    widths = [] if algebra.low is None or algebra.high is None else [algebra.high - algebra.low]
    while isinstance(point, Root) and point.upper - point.lower > ENCLOSURE * min(
        [abs(point.lower), *widths]
    ):
        point.halve()
    lower, upper = enclosure(point)
    width = upper - lower
    errors = [
        largest_on(poly.derivative()(X + lower), (width, width)) * width if width else 0 for poly in (p, q)
    ]
    top = p(lower) - errors[0]
    bottom = q(lower) + errors[1] if top > 0 else q(lower) - errors[1]
    if bottom > 0:
        yield top / bottom, point
    elif top <= 0:
        raise Refused("Under the distribution given, the objective falls without end.")
