"""A function on the way to infinity or to a pole, as a sum of terms that are ordered by their growth.

The variable is written in a `t` that runs from a `start` to infinity. A coefficient that is a ball stands for
a function of `t` with values in that ball, so an expansion holds for all those `t`, remainder included.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import suppress
from fractions import Fraction
from functools import cmp_to_key
from typing import Any, NamedTuple, TypeAlias

from flint import arb, fmpq, fmpq_poly

from ..exact import Budget, Poly, Rational
from ..transcendental import LARGEST, ROOT_BITS, SMALL, shortened
from .elementary import Elementary, FunctionFactor, FunctionValues
from .enclosures import INFINITY, NIL, Ranges, ValueRange, sign_of

#: A `Rational` or an `arb`. Rationals cancel exactly.
Coefficient: TypeAlias = Any
#: These hash much faster than flint's rationals.
Power: TypeAlias = Fraction | int
#: The series of a function has this many terms before its remainder, and keeps this many orders of growth.
SERIES_TERMS, KEPT_ORDERS = 4, 6
#: A ball whose middle has a larger binary exponent is not turned into a rational.
MAX_RATIONAL_EXPONENT = 4096
#: The least `start`. It is above e, so that `log t` is above 1.
LEAST_START = 4


class Unordered(Exception):
    """The terms are not shown to be in order from `start` on."""


class GrowthOrder(NamedTuple):
    """`t**power * log(t)**logs * exp(sum(r * t**a * log(t)**b))` for the `((a, b), r)` of `rates`.

    The rates are in descending order, and each grows faster than `log(t)`.
    """

    power: Power = 0
    logs: Power = 0
    rates: tuple[tuple[tuple[Power, Power], Power], ...] = ()

    def times(self, other: GrowthOrder, exponent: Power = 1) -> GrowthOrder:
        """Times that power of `other`."""
        rates = dict(self.rates)
        for order, rate in other.rates:
            rates[order] = rates.get(order, 0) + exponent * rate
        kept = tuple(sorted((pair for pair in rates.items() if pair[1]), reverse=True))
        return GrowthOrder(self.power + exponent * other.power, self.logs + exponent * other.logs, kept)

    @property
    def trend(self) -> int:
        """1 if it tends to infinity, -1 if it tends to 0, and 0 if it is 1."""
        first = self.rates[0][1] if self.rates else self.power or self.logs
        return (first > 0) - (first < 0)

    def compared(self, other: GrowthOrder) -> int:
        return self.times(other, -1).trend

    def largest(self, start: arb) -> arb:
        """A bound, for `t >= start`, on one that does not tend to infinity."""
        if not self.rates:
            log = start.log()
            if self.logs > 0:  # It rises until `log t` is `logs / -power`, and then falls.
                log = log.max(_ball(Fraction(self.logs, 1) / -self.power))
            return ((_ball(self.power) * log).exp() * log ** _ball(self.logs)).upper()
        # Its logarithm is the first of the rates' terms times at most `share`, since log(log t) < log t.
        (order, rate), *others = self.rates
        inverse, share = GrowthOrder(-order[0], -order[1]), _ball(rate)
        for lesser, weight in (*others, ((0, 1), self.power + max(self.logs, 0))):
            if weight > 0:
                share += _ball(weight) * GrowthOrder(*lesser).times(inverse).largest(start)
        if not share < 0:
            raise Unordered
        return (share / inverse.largest(start)).exp().upper()


CONSTANT, LOGARITHM = GrowthOrder(), GrowthOrder(0, 1)
_BY_GROWTH = cmp_to_key(GrowthOrder.compared)


class GrowthSeries:
    """A sum of coefficients times orders of growth."""

    def __init__(self, terms: Iterable[tuple[GrowthOrder, Coefficient]]) -> None:
        found: dict[GrowthOrder, Coefficient] = {}
        for growth, coefficient in terms:
            found[growth] = found[growth] + coefficient if growth in found else coefficient
        self.terms = {growth: c for growth, c in found.items() if not c == 0}  # noqa: SIM201  # A ball may be neither.

    def ordered(self) -> list[tuple[GrowthOrder, Coefficient]]:
        """The fastest first."""
        return sorted(self.terms.items(), key=lambda term: _BY_GROWTH(term[0]), reverse=True)

    def __add__(self, other: GrowthSeries) -> GrowthSeries:
        return GrowthSeries([*self.terms.items(), *other.terms.items()])

    def __mul__(self, other: GrowthSeries) -> GrowthSeries:
        return GrowthSeries(
            (g.times(h), a * b) for g, a in self.terms.items() for h, b in other.terms.items()
        )


class Expansions(FunctionValues[GrowthSeries]):
    """Expansions for `x` from `inner` to `end`. If that is None, `x` goes to infinity, away from 0."""

    def __init__(self, inner: Rational, end: Rational | None, budget: Budget) -> None:
        super().__init__(budget)
        self.inner, self.end = inner, end
        #: Whether `x` grows on its way.
        self.rises = inner > 0 if end is None else end > inner
        self.ranges = Ranges(inner, end, budget) if self.rises else Ranges(end, inner, budget)
        start, unit = abs(inner if end is None else 1 / (inner - end)), fmpq(1)
        while start * unit < LEAST_START:
            unit *= 16  # Its square root is exact.
        self.start, side = arb(start * unit).lower(), 1 if self.rises else -1
        self._x = fmpq_poly([0, side / unit] if end is None else [end, -side * unit])

    def poly(self, poly: Poly) -> GrowthSeries:
        step = 1 if self.end is None else -1
        return GrowthSeries((GrowthOrder(step * k), c) for k, c in enumerate(poly(self._x).coeffs()))

    def factor(self, factor: FunctionFactor) -> GrowthSeries:
        """One that has no expansion counts with its range, if that is bounded."""
        try:
            return super().factor(factor)
        except Unordered:
            found = self.ranges.factor(factor)
            if factor.op == "exp":
                with suppress(Unordered):
                    found &= self.ranges.exp(self.enclosure(factor.argument)[0])
            if not (found.low.is_finite() and found.high.is_finite()):
                raise
            return GrowthSeries([(CONSTANT, found.low.union(found.high))])

    def exp(self, value: GrowthSeries) -> GrowthSeries:
        rates = []
        power: Power = 0
        for growth, coefficient in value.ordered():
            if growth.trend > 0:
                if growth.rates or growth < LOGARITHM:
                    raise Unordered
                if growth == LOGARITHM:
                    power = _rate(coefficient)
                else:
                    rates.append((growth[:2], _rate(coefficient)))
        lead = GrowthSeries(
            [(GrowthOrder(power, 0, tuple(rates)), _exact(arb(value.terms.get(CONSTANT, 0)).exp()))]
        )
        small = GrowthSeries(term for term in value.terms.items() if term[0].trend < 0)
        series = [fmpq(1, math.factorial(k)) for k in range(SERIES_TERMS + 1)]
        return lead * self._composed(series, self._ratio(small.terms.items(), CONSTANT).exp(), small)

    def log(self, value: GrowthSeries) -> GrowthSeries:
        growth, lead, small, reach = self._factored(value)
        terms: list[tuple[GrowthOrder, Coefficient]] = [
            (GrowthOrder(*own), _rational(r)) for own, r in growth.rates
        ]
        terms += [(LOGARITHM, _rational(growth.power)), (CONSTANT, _exact(arb(lead).log()))]
        if growth.logs:  # log(log t) lies between 0 and log t.
            terms.append((LOGARITHM, NIL.union(_ball(growth.logs))))
        series = [fmpq(0), *(fmpq((-1) ** (k + 1), k) for k in range(1, SERIES_TERMS + 1))]
        return GrowthSeries(terms) + self._composed(series, (1 / reach) ** SERIES_TERMS, small)

    def power(self, value: GrowthSeries, exponent: Rational) -> GrowthSeries:
        growth, lead, small, reach = self._factored(value)
        is_whole = exponent.q == 1 and abs(exponent) < MAX_RATIONAL_EXPONENT
        raised = lead ** int(exponent) if is_whole else _exact(arb(lead) ** arb(exponent))
        series = [fmpq(1)]
        for k in range(SERIES_TERMS):
            series.append(series[-1] * (exponent - k) / (k + 1))
        rest = self._composed(series, reach ** arb(exponent - SERIES_TERMS), small)
        return GrowthSeries([(CONSTANT.times(growth, _fraction(exponent)), raised)]) * rest

    def leading(self, function: Elementary) -> tuple[GrowthOrder, arb]:
        """Its fastest order of growth, and a ball that holds its ratio to that all the way."""
        terms = self(function).ordered() or [(CONSTANT, 0)]
        return terms[0][0], self._ratio(terms, terms[0][0])

    def enclosure(self, function: Elementary) -> tuple[ValueRange, ValueRange]:
        """Intervals that hold its values, and those that it comes ever nearer to."""
        terms = self(function).ordered()
        level = ValueRange.round(arb(dict(terms).get(CONSTANT, 0)))
        if not (varying := [term for term in terms if term[0].trend]):
            return level, level
        growth, lead = varying[0]
        if growth.trend < 0:
            reach, limit = ValueRange(NIL, growth.largest(self.start)), level
        else:
            reach = ValueRange((1 / CONSTANT.times(growth, -1).largest(self.start)).lower(), INFINITY)
            side = sign_of(arb(lead))
            limit = ValueRange(INFINITY if side > 0 else -INFINITY, -INFINITY if side < 0 else INFINITY)
        try:
            ratio = self._ratio(varying, growth)
        except Unordered:
            ratio = arb.nan()
        return level + reach * ValueRange.round(ratio), limit

    def area(self, function: Elementary) -> arb:
        """A bound on the integral of its absolute value, on the way to a pole."""
        growth, ratio = self.leading(function)
        if growth.rates or growth.power >= 1:
            raise Unordered
        # With s = (1 - power) * log t, the integral of t**(power - 2) * log(t)**logs is one of gamma's kind.
        rate, order = _ball(1 - growth.power), _ball(growth.logs + 1)
        return abs(ratio * self._x[1]) * (rate * self.start.log()).gamma_upper(order) / rate**order

    def _ratio(self, terms: Iterable[tuple[GrowthOrder, Coefficient]], growth: GrowthOrder) -> arb:
        """A ball that holds the sum of `terms` over `growth`, which is at least as fast as any of them."""
        found = arb(0)
        for own, coefficient in terms:
            share = 1 if own == growth else NIL.union(own.times(growth, -1).largest(self.start))
            found += arb(coefficient) * share
        return found

    def _factored(self, value: GrowthSeries) -> tuple[GrowthOrder, Coefficient, GrowthSeries, arb]:
        """`value` as `growth * lead * (1 + small)`, and a positive ball that holds 1 and `1 + small`."""
        (growth, lead), *rest = value.ordered() or [(CONSTANT, 0)]
        if not lead > 0:
            raise Unordered
        small = GrowthSeries((own.times(growth, -1), c / lead) for own, c in rest)
        if not (reach := 1 + self._ratio(small.terms.items(), CONSTANT)) > 0:
            raise Unordered
        return growth, lead, small, reach

    def _composed(self, series: list[Rational], remainder: arb, small: GrowthSeries) -> GrowthSeries:
        """A power series of `small`. Times `remainder`, its last coefficient is that of Lagrange's form."""
        found, small = GrowthSeries([(CONSTANT, series[-1] * remainder)]), self._shortened(small)
        for coefficient in series[-2::-1]:
            self.budget.spend(len(found.terms) * len(small.terms))
            found = self._shortened(found * small + GrowthSeries([(CONSTANT, coefficient)]))
        return found

    def _shortened(self, value: GrowthSeries) -> GrowthSeries:
        if len(value.terms) <= KEPT_ORDERS:
            return value
        terms = value.ordered()
        kept, rest = terms[: KEPT_ORDERS - 1], terms[KEPT_ORDERS - 1 :]
        return GrowthSeries([*kept, (rest[0][0], self._ratio(rest, rest[0][0]))])


def _exact(ball: arb) -> Coefficient:
    is_rational = ball.is_exact() and ball.is_finite() and abs(ball.man_exp()[1]) < MAX_RATIONAL_EXPONENT
    return ball.fmpq() if is_rational else ball


def _rate(coefficient: Coefficient) -> Power:
    """An irrational one is rounded, like a root; one that varies is none."""
    if not isinstance(coefficient, arb):
        return _fraction(coefficient)
    if coefficient.rel_accuracy_bits() < ROOT_BITS or not SMALL < abs(coefficient) < LARGEST:
        raise Unordered
    return _fraction(shortened(coefficient, ROOT_BITS))


def _fraction(value: Rational) -> Power:
    return int(value.p) if value.q == 1 else Fraction(int(value.p), int(value.q))


def _rational(value: Power) -> Rational:
    return fmpq(value.numerator, value.denominator)


def _ball(value: Power) -> arb:
    return arb(_rational(value))
