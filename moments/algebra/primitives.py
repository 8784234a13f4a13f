"""Integrals in closed form, and the mean of a function between a point and `x`."""

from __future__ import annotations

import math

from flint import fmpq, fmpq_poly

from moments.errors import ModelError

from .exact import ONE, ZERO, Poly, Rational, X
from .piecewise import Piecewise, combine
from .smooth import Closed, Factor, Product, Smooth, applied, parts_of, value_of

#: Near its start a mean is a quotient of two small numbers, so a Taylor polynomial of this order stands in
#: for it, as far as this share of the length over which a factor changes. The rest is below rounding.
_TAYLOR_ORDER, _TAYLOR_REACH = 13, fmpq(1, 16)


class NoPrimitive(ModelError):
    """A function is not of a kind whose integral is written here."""


def integral(function: Piecewise, start: Rational) -> Piecewise:
    """The integral of a function without decisions, from `start` to `x`."""
    cuts, found = function.cuts, [primitive(value) for value in function.values[::2]]
    first = sum(cut < start for cut in cuts)
    found[first] -= found[first](start)
    for k in range(first, len(cuts)):
        found[k + 1] += found[k](cuts[k]) - found[k + 1](cuts[k])
    for k in reversed(range(first)):
        found[k] += found[k + 1](cuts[k]) - found[k](cuts[k])
    return Piecewise(cuts, [value for value in found for _ in range(2)][:-1])


def mean_from(function: Piecewise, start: Rational) -> Piecewise:
    """The mean of such a function between `start` and `x`; at `start`, its own value."""
    own, total = function.at(start)(start), integral(function, start)
    cuts = sorted({*function.cuts, start})
    k, values = cuts.index(start), function.on(cuts)
    ends, means = [], []
    for side, formula, others in ((-1, values[2 * k], cuts[:k]), (1, values[2 * k + 2], cuts[k + 1 :])):
        reaches, mean = _near(formula, start)
        reaches += [abs(cut - start) for cut in others]
        ends.append([start + side * min(reaches)] if reaches else [])
        means.append([None, None, mean][::-side] if reaches else [mean])
    near = Piecewise([*ends[0], start, *ends[1]], [*means[0], fmpq_poly([own]), *means[1]])
    return combine(lambda value, whole: over_distance(whole, start) if value is None else value, near, total)


def _near(function: Closed, start: Rational) -> tuple[list[Rational], Closed]:
    """Some distances from `start`, and the mean of one formula within them all."""
    lengths, found = [], ZERO
    for product, poly in parts_of(function).items():
        if any(factor.op != "exp" and factor.argument(start) == 0 for factor in product):
            found = found + Smooth({product: poly})
            continue
        series = ONE
        for factor in product:
            value, slope = factor.argument(start), factor.argument[1]
            lengths.append(abs((1 if factor.op == "exp" else value / max(1, abs(factor.exponent))) / slope))
            series = (series * _taylor(factor, value, slope)).truncate(_TAYLOR_ORDER + 1)
        found = found + poly * series(X - start)
    whole = primitive(found)
    return [_TAYLOR_REACH * length for length in lengths], over_distance(whole - whole(start), start)


def _taylor(factor: Factor, value: Rational, slope: Rational) -> Poly:
    """The series of a factor whose argument is `value + slope * t`."""
    coefficients = [value_of(factor.op, value, factor.exponent)]
    for k in range(1, _TAYLOR_ORDER + 1):
        if factor.op == "log":
            coefficients.append(-((-slope / value) ** k) / k)
        else:
            ratio = 1 if factor.op == "exp" else (factor.exponent - k + 1) / value
            coefficients.append(coefficients[-1] * ratio * slope / k)
    return fmpq_poly(coefficients)


def over_distance(function: Closed, start: Rational) -> Closed:
    """`function / (x - start)`."""
    found, inverse = ZERO, applied("realpow", X - start, fmpq(-1))
    for product, poly in parts_of(function).items():
        found = found + _product(product) * (poly // (X - start) + inverse * poly(start))
    return found


def _product(product: Product) -> Closed:
    return Smooth({product: ONE}) if product else ONE


def primitive(function: Closed) -> Closed:
    """In closed form."""
    if not isinstance(function, Smooth):
        return function.integral()
    return sum((_of_part(product, poly) for product, poly in function.parts.items()), ZERO)


def _of_part(product: Product, poly: Poly) -> Closed:
    arguments = [factor.argument for factor in product]
    if all(u.degree() == 1 for u in arguments):
        if all(factor.op == "exp" for factor in product):
            return _product(product) * _beside_exponential(poly, sum((u[1] for u in arguments), fmpq(0)))
        if all(factor.op != "exp" and factor.argument == arguments[0] for factor in product):
            u, logs = arguments[0], sum(factor.op == "log" for factor in product)
            exponent = sum((factor.exponent for factor in product), fmpq(0))
            in_u = enumerate(poly((X - u[0]) / u[1]).coeffs())
            return sum((_of_power(u, exponent, k, logs) * (c / u[1]) for k, c in in_u if c), ZERO)
    raise NoPrimitive(
        "Under unimodal, a term has no integral in closed form far out: give the variable bounds, or leave "
        "unimodal out, for a safe bound."
    )


def _beside_exponential(poly: Poly, rate: Rational) -> Poly:
    """The `p` for which `p * exp(rate * x)` is a primitive of `poly * exp(rate * x)`."""
    if not rate:
        return poly.integral()
    return ZERO if poly.is_zero() else (poly - _beside_exponential(poly.derivative(), rate)) / rate


def _of_power(u: Poly, exponent: Rational, k: int, logs: int) -> Closed:
    """A primitive in `u` of `u**(exponent + k) * log(u)**logs`. Without a logarithm, `u` may be negative."""
    raised = exponent + k + 1
    if not raised:
        log = applied("log", u) if logs else applied("log", u * u) * fmpq(1, 2)
        return log ** (logs + 1) * fmpq(1, logs + 1)
    if exponent.q == 1 and raised > 0:
        power = u ** int(raised)
    else:
        power = (
            applied("realpow", u, exponent) * u ** (k + 1) if raised > 0 else applied("realpow", u, raised)
        )
    steps = (applied("log", u) ** (logs - j) * (math.perm(logs, j) / (-raised) ** j) for j in range(logs + 1))
    return power * sum(steps, ZERO) * (1 / raised)
