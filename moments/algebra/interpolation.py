"""The mean of a function between a point and `x`, where its integral has no closed form.

Polynomials on panels stand in for such terms, and far out their leading terms do. Both agree with them to
rounding wherever they were compared, so the result is a proposal.
"""

from __future__ import annotations

import operator
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
from flint import fmpq, fmpq_poly, fmpz_poly
from numpy.polynomial import chebyshev

from .asymptotics import Approach, is_unbounded
from .exact import ZERO, Poly, Rational, X, binary, rational, to_float, to_floats
from .piecewise import Piecewise, combine
from .primitives import NoPrimitive, mean_from, over_distance, primitive
from .smooth import Closed, Smooth, all_factors, applied, parts_of

#: A stand-in may miss an integral by this share of that of the function's size.
_PANEL_ERROR = 4e-15
#: The degree on a panel, the most panels of one formula, and the most changes of one panel's width.
_DEGREE, _MAX_PANELS, _MAX_RESIZES = 18, 60, 100
#: A value above this comes from a pole, or leaves floats no room.
_TOO_LARGE = 1e200
_NODES = np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_NO_STAND_IN = (
    "Under unimodal, a term whose integral has no closed form must be smooth on the support, and grow no "
    "faster than an exponential: narrow the support, or leave unimodal out, for a safe bound."
)


def uniform_mean(function: Piecewise, start: Rational, support: Piecewise) -> Piecewise:
    """As `mean_from`, on the interval `support` round `start`."""
    rest = combine(lambda value, held: _without_primitive(value) * held, function, support)
    found = mean_from(combine(lambda value: value - _without_primitive(value), function), start)
    if not any(isinstance(value, Smooth) for value in rest.values):
        return found
    (left, below), (right, above) = (_one_side(rest, start, side) for side in (-1, 1))
    own = fmpq_poly([rest.at(start)(start)])
    means = Piecewise([*left[::-1], start, *right], [*below[::-1], own, *above])
    return combine(operator.add, found, means)


def _without_primitive(function: Closed) -> Closed:
    def lacks_one(part: Closed) -> bool:
        with suppress(NoPrimitive):
            primitive(part)
            return False
        return True

    parts = (Smooth({product: poly}) for product, poly in parts_of(function).items() if product)
    return sum(filter(lacks_one, parts), ZERO)


def _one_side(function: Piecewise, start: Rational, side: int) -> tuple[list[Rational], list[Closed]]:
    """The cuts and the formulas of the mean, in order of their distance `t` from `start`."""
    point, distance = start + side * X, side * (X - start)
    ends = sorted(side * (cut - start) for cut in function.cuts if side * (cut - start) > 0)
    panels, total = _Panels(), fmpq(0)
    cuts, means = [], []
    for near, far in zip([fmpq(0), *ends], [*ends, None], strict=True):
        formula = function.at(point(near + 1 if far is None else (near + far) / 2))(point)
        for lower, upper, stand_in in panels.of(formula, near, far):
            whole = primitive(stand_in)
            whole = whole + (total - whole(lower))
            if upper is None or not lower:
                means.append(over_distance(whole, fmpq(0))(distance))
            else:  # A panel's polynomial may be huge at `start`, so it is not divided out.
                means.append(whole(distance) * applied("realpow", X - start, fmpq(-1)) * side)
            if upper is not None:
                total = whole(upper)
                cuts.append(point(upper))
                means.append(means[-1])
    return cuts, means


class _Panels:
    """Stand-ins on intervals that follow each other from 0 on. `size` is the integral of the sizes so far."""

    def __init__(self) -> None:
        self.size, self.width = 0.0, fmpq(1)

    def of(
        self, function: Closed, lower: Rational, end: Rational | None
    ) -> Iterator[tuple[Rational, Rational | None, Closed]]:
        if not isinstance(function, Smooth):
            yield lower, end, function
            return
        tail, marks = _leading_terms(function) if end is None else None, _marks(function)
        for _ in range(_MAX_PANELS):
            ahead = [mark for mark in marks if lower < mark and (end is None or mark < end)]
            if tail is not None and lower and not ahead and self._agree(function - tail, lower):
                yield lower, None, tail
                return
            peak = max((abs(to_float(function(mark))) for mark in ahead), default=0.0)
            upper, poly = self._widest(function, lower, [*ahead, end][0], peak)
            yield lower, upper, poly
            if (lower := upper) == end:
                return
        raise NoPrimitive(_NO_STAND_IN)

    def _agree(self, difference: Closed, t: Rational) -> bool:
        return all(abs(to_float(difference(k * t) * k * t)) <= _PANEL_ERROR * self.size for k in (1, 2, 16))

    def _widest(
        self, function: Closed, lower: Rational, end: Rational | None, peak: float
    ) -> tuple[Rational, Poly]:
        """The end of the next panel, and its polynomial. `peak` is the function's size further on."""
        found = None
        for _ in range(_MAX_RESIZES):
            upper = lower + self.width if end is None else min(end, lower + self.width)
            width = upper - lower
            values = np.array([to_float(function(lower + width * binary((1 + t) / 2))) for t in _NODES])
            coefficients, height = _FIT @ values, abs(values).max()
            allowed = _PANEL_ERROR * max(height, peak, self.size / to_float(width))
            is_close = height < _TOO_LARGE and abs(coefficients[-3:]).max() <= allowed
            if is_close:
                found = upper, coefficients, to_float(width) * abs(values).mean()
            if found and (not is_close or upper == end or 0 < 4 * lower < width):
                break
            self.width = 2 * width if is_close else width / 2
        if found is None:
            raise NoPrimitive(_NO_STAND_IN)
        upper, coefficients, size = found
        self.size += size
        parts = (binary(c) * fmpq_poly(fmpz_poly.chebyshev_t(k)) for k, c in enumerate(coefficients.tolist()))
        return upper, sum(parts, ZERO)((2 * X - lower - upper) / (upper - lower))


def _marks(function: Closed) -> Sequence[Rational]:
    """Where an argument turns: a narrow peak may lie there."""
    arguments = (factor.argument for factor in all_factors([function]))
    slopes = (u.derivative() for u in arguments if not isinstance(u, Smooth))
    roots = (root for slope in slopes for root in np.roots(to_floats(slope)[::-1]))
    return sorted({binary(float(root.real)) for root in roots})


def _leading_terms(function: Closed) -> Closed:
    """Its series at infinity, without what falls faster than any power."""
    found = ZERO
    for order, coefficient in Approach(None, 1)(function).items():
        rates = dict(order)
        growth, power, logs = (rates.pop(rate, 0.0) for rate in ((1.0, 0.0), (0.0, 1.0), (0.0, 0.0)))
        if order and order[0][0] > (0.0, 1.0) and not is_unbounded(order):
            continue
        if rates or logs < 0 or not logs.is_integer():
            raise NoPrimitive(_NO_STAND_IN)
        is_whole = power >= 0 and power.is_integer()
        term = X ** int(power) if is_whole else applied("realpow", X, rational(power))
        found = (
            found + term * applied("log", X) ** int(logs) * applied("exp", rational(growth) * X) * coefficient
        )
    return found
