"""Polynomials near exp, log and real powers on an interval of a scalar, to work out weights with."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from flint import fmpq_poly

from moments.checker.curves import IntervalAlgebra
from moments.checker.exact import Rational, Refused, binary, nearest
from moments.checker.piecewise import Spline
from moments.checker.roots import X
from moments.checker.transcendental import function_value, is_small_whole
from moments.language.terms import Node, Variable

#: The degree of the polynomials.
DEGREE = 4
#: Their coefficients are floats, so they miss by at least this share.
_ROUNDING = 1e-14


class InterpolatingAlgebra(IntervalAlgebra):
    """On a finite interval. A function follows the piece that its argument has in the middle.

    Attributes:
        errors: about what share of its size each function so far is missed by, along any path.
    """

    def __init__(self, values: Mapping[Variable, Rational], low: Rational | None, high: Rational | None):
        super().__init__(values, low, high)
        self.errors: list[float] = []

    def function(self, term: Node, argument: Spline, exponent: Rational | None) -> Spline:
        if is_small_whole(exponent) or "random" not in term.kinds:
            return super().function(term, argument, exponent)
        assert self.low is not None and self.high is not None
        middle, radius = (self.low + self.high) / 2, (self.high - self.low) / 2
        inner = argument.at(middle)
        if inner.degree() < 1 or not radius:
            return self.constant(function_value(term.op, inner(middle), exponent))
        places = np.polynomial.chebyshev.chebpts1(2 * DEGREE + 1)
        points = (middle + radius * binary(float(place)) for place in places)
        values = np.array([nearest(function_value(term.op, inner(x), exponent)) for x in points])
        if not 0 < (size := abs(values).max()) < np.inf:
            raise Refused("A function is out of the range of floats.")
        fit = np.polynomial.polynomial.polyfit(places, values / size, DEGREE)
        self.errors.append(
            abs(np.polynomial.polynomial.polyval(places, fit) - values / size).max() + _ROUNDING
        )
        poly = fmpq_poly([binary(float(c * size)) for c in fit])
        return Spline((), (poly((X - middle) / radius),))
