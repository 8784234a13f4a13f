"""The leading terms of a function as its variable goes to infinity, or to a point.

They are written in a large `T`. A series is cut off after some terms with no bound on the rest, so what is
read from it is a proposal.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import TypeAlias

from flint import fmpq, fmpq_poly

from .exact import Poly, Rational, rational, to_float
from .smooth import Closed, Factor, parts_of, value_of

#: `(a, b)` is `T**a * log(T)**b`. But `(0, 0)` is `log(log(T))`, `(0, -1)` its logarithm, and so on.
Rate: TypeAlias = tuple[float, float]
#: `exp(sum(c * rate))`, over the pairs `(rate, c)` from the fastest rate down. The empty one is 1.
Order: TypeAlias = tuple[tuple[Rate, float], ...]
Series: TypeAlias = dict[Order, Rational]

_LOG, _LOG_LOG, _FASTER = (0.0, 1.0), (0.0, 0.0), (math.inf, 0.0)
#: How many terms of a Taylor series are taken, and how many of a product are kept.
_TAYLOR_TERMS, _KEPT_TERMS = 3, 6
#: A sum below this share of its last summand is what the rounding of irrational constants leaves.
_CANCELLED = fmpq(1, 2**200)
#: Exponents whose sum is below this share of one of them cancel.
_SAME_EXPONENT = 1e-13


class Approach:
    """`x = side * T` if `end` is None, and else `x = end - side / T`."""

    def __init__(self, end: Rational | None, side: int) -> None:
        self._change = fmpq_poly([0, side] if end is None else [end, -side])
        self._direction = 1.0 if end is None else -1.0
        self._factors: dict[Factor, Series] = {}

    def __call__(self, function: Closed) -> Series:
        products: list[tuple[Order, Rational]] = []
        for product, poly in parts_of(function).items():
            series = self._polynomial(poly)
            for factor in product:
                series = _product(series, self._factor(factor))
            products += series.items()
        return _sum(products)

    def _polynomial(self, poly: Poly) -> Series:
        coefficients = enumerate(poly(self._change).coeffs())
        return {((_LOG, self._direction * k),) if k else (): c for k, c in coefficients if c}

    def _factor(self, factor: Factor) -> Series:
        if factor not in self._factors:
            argument = self(factor.argument)
            self._factors[factor] = _exp(argument) if factor.op == "exp" else _log_or_power(factor, argument)
        return self._factors[factor]


def rank(order: Order) -> tuple[tuple[float, ...], ...]:
    """A key that sorts orders from the smallest up."""
    signs = [math.copysign(1.0, c) for _, c in order]
    return (*((s, s * a, s * b, c) for s, ((a, b), c) in zip(signs, order, strict=True)), (0.0,))


def is_unbounded(order: Order) -> bool:
    return bool(order) and order[0][1] > 0


def _order(pairs: Iterable[tuple[Rate, float]]) -> Order:
    found: dict[Rate, float] = {}
    for rate, c in pairs:
        total = found.get(rate, 0.0) + c
        found[rate] = total if abs(total) > _SAME_EXPONENT * abs(c) else 0.0
    return tuple(sorted(((rate, float(f"{c:.13g}")) for rate, c in found.items() if c), reverse=True))


def _sum(summands: Iterable[tuple[Order, Rational]]) -> Series:
    found: Series = {}
    for order, c in summands:
        total = found.get(order, 0) + c
        found[order] = total if abs(total) > _CANCELLED * abs(c) else fmpq(0)
    return {order: c for order, c in found.items() if c}


def _product(left: Series, right: Series) -> Series:
    found = _sum(
        (_order(a + b) if a and b else a or b, c * d) for a, c in left.items() for b, d in right.items()
    )
    return {order: found[order] for order in sorted(found, key=rank)[-_KEPT_TERMS:]}


def _taylor(small: Series, ratio: Callable[[int], Rational]) -> Series:
    """`1 + sum(c_k * small**k)`, where `ratio(k)` is `c_k / c_(k - 1)`."""
    term: Series = {(): fmpq(1)}
    summands = list(term.items())
    for k in range(1, 1 + _TAYLOR_TERMS * bool(small)):
        term = _product(term, {order: c * ratio(k) for order, c in small.items()})
        summands += term.items()
    return _sum(summands)


def _exp(argument: Series) -> Series:
    rates = [(_rate(order), to_float(c)) for order, c in argument.items() if is_unbounded(order)]
    small = {order: c for order, c in argument.items() if order and not is_unbounded(order)}
    lead = {_order(rates): value_of("exp", argument.get((), fmpq(0)))}
    return _product(lead, _taylor(small, lambda k: fmpq(1, k)))


def _log_or_power(factor: Factor, argument: Series) -> Series:
    if not argument:
        return {}
    top = max(argument, key=rank)
    rest = {order: c for order, c in argument.items() if order != top}
    small = _product(rest, {_order((rate, -c) for rate, c in top): 1 / argument[top]})
    p, lead = factor.exponent, value_of(factor.op, argument[top], factor.exponent)
    if factor.op == "realpow":
        raised = _order((rate, c * to_float(p)) for rate, c in top)
        return _product({raised: lead}, _taylor(small, lambda k: (p - k + 1) / k))
    rises = _taylor(small, lambda k: fmpq(1 - k, k) if k > 1 else fmpq(1))
    return _sum([*((_as_order(rate), rational(c)) for rate, c in top), *rises.items(), ((), lead - 1)])


def _rate(order: Order) -> Rate:
    powers = dict(order)
    return (powers.get(_LOG, 0.0), powers.get(_LOG_LOG, 0.0)) if order[0][0] <= _LOG else _FASTER


def _as_order(rate: Rate) -> Order:
    if rate <= _LOG_LOG:
        return (((0.0, rate[1] - 1), 1.0),)
    return (((1.0, 0.0), 1.0),) if rate == _FASTER else _order([(_LOG, rate[0]), (_LOG_LOG, rate[1])])
