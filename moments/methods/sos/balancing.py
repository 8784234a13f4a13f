"""Frames that suit polynomials, where those of `scaling` suit the moments.

A sum of squares is well posed if the polynomial has few terms, of like size, and its zeros at infinity lie
along the axes: the monomials that no square can hold are then known. These choices are the same in any units.
"""

from __future__ import annotations

import math
from collections.abc import Container, Sequence

import numpy as np
from flint import fmpq, fmpq_mat

from moments._typing import Array
from moments.algebra.exact import Rational
from moments.algebra.polynomials import Polynomial, constant_of, degree_of, ring
from moments.core.multivariate.frame import AffineFrame
from moments.solvers import Verdict
from moments.solvers.linear import maximise

#: Polynomials in more variables, or with more terms, keep the frame that they have.
_MAX_BALANCED_VARIABLES, _MAX_BALANCED_TERMS = 12, 2000
#: The most binary digits by which a scale changes, so that its powers stay within the floats.
_MAX_RESCALING = 100
#: The terms balance at about the outermost zeros, so the logarithms of the scales are rounded down.
_INWARD = 0.5
#: Around a least value of 0 the scales are halved so many times, which leaves less rounding.
_ZOOM = 1


class Polynomials:
    """The pieces of an integrand and the conditions on the distribution, in the user's `count` variables.

    Those of higher degree come first, and count for more. Affine ones count for nothing.
    """

    def __init__(self, pieces: Sequence[Polynomial], conditions: Sequence[Polynomial], count: int) -> None:
        self._ring = ring(count)
        given = [*((poly, False) for poly in pieces), *((poly, True) for poly in conditions)]
        given = [pair for pair in given if degree_of(pair[0]) > 1 and len(pair[0]) <= _MAX_BALANCED_TERMS]
        given.sort(key=lambda pair: -degree_of(pair[0]))
        #: Each polynomial with the decisions at 0, and whether its constant matters.
        self._polys = [
            (
                self._ring.from_dict({m[:count]: c for m, c in poly.terms() if not any(m[count:])}),
                is_condition,
            )
            for poly, is_condition in (given[:count] if count <= _MAX_BALANCED_VARIABLES else ())
        ]

    def balanced(self, frame: AffineFrame, turn: bool) -> AffineFrame:
        """`frame` centred and scaled by the polynomials; if `turn`, with their zeros at infinity as axes."""
        if not self._polys or len(frame.free) < len(frame.center):
            return frame
        if turn:
            frame = _turned(frame, self._in(frame)[0])
        frame = frame._replace(center=tuple(frame.at(_center(self._in(frame)))))
        return self._scaled(frame, (0,), _INWARD)

    def around(self, frame: AffineFrame, point: Sequence[Rational], is_zero: bool) -> AffineFrame:
        """`frame` moved to a `point` where the integrand is about stationary, and scaled there.

        Args:
            is_zero: whether the value may be 0. It then gives no scale, and must be found more closely.
        """
        if not self._polys or len(frame.free) < len(frame.center):
            return frame
        frame = frame._replace(center=tuple(point))
        return self._scaled(frame, (0, 1), _ZOOM) if is_zero else self._scaled(frame, (1,))

    def _in(self, frame: AffineFrame) -> list[Polynomial]:
        return [poly.compose(*frame.at(self._ring.gens())) for poly, _ in self._polys]

    def _scaled(self, frame: AffineFrame, ignored: Container[int], zoom: float = 0.0) -> AffineFrame:
        """With each axis times a power of two. A piece's terms of the `ignored` degrees do not count."""
        digits = np.zeros(len(frame.center))
        for poly, (_, is_condition) in reversed(list(zip(self._in(frame), self._polys, strict=True))):
            digits = _balancing_digits(poly, () if is_condition else ignored, digits)
        factors = [fmpq(2) ** round(d - zoom) for d in digits.clip(-_MAX_RESCALING, _MAX_RESCALING).tolist()]
        rows = (tuple(a * factor for a, factor in zip(row, factors, strict=True)) for row in frame.matrix)
        return frame._replace(matrix=tuple(rows))


def _turned(frame: AffineFrame, poly: Polynomial) -> AffineFrame:
    """With the repeated linear factors of the leading form of `poly` as coordinates."""
    count, degree = len(frame.center), degree_of(poly)
    leading = poly.context().from_dict({m: c for m, c in poly.terms() if sum(m) == degree})
    repeated = [pair for pair in leading.factor()[1] if pair[1] > 1 and degree_of(pair[0]) == 1]
    forms = [[fmpq(i == j) for j in range(count)] for i in range(count)]
    axes, left = fmpq_mat([list(row) for row in frame.matrix]), list(range(count))
    for factor, _ in sorted(repeated, key=lambda pair: (-pair[1], len(pair[0]))):
        slopes = [constant_of(factor.derivative(j)) for j in range(count)]
        for j in sorted((j for j in left if slopes[j]), key=lambda j: -abs(slopes[j])):
            trial = [*forms[:j], [slope / slopes[j] for slope in slopes], *forms[j + 1 :]]
            if not fmpq_mat(trial).det():
                continue
            turned = AffineFrame(frame.center, tuple(map(tuple, (axes * fmpq_mat(trial).inv()).tolist())))
            if len(turned.free) == count:
                frame, forms = turned, trial
                left.remove(j)
                break
    return frame


def _center(polys: Sequence[Polynomial]) -> list[Rational]:
    """The shift that removes the highest terms that a shift can remove, as in Tschirnhaus's substitution.

    Of one degree, the terms nearest to a pure power go first, since they are corners of the Newton polytope.
    """
    z = polys[0].context().gens()
    point = np.array([fmpq(0)] * len(z))
    directions = [np.array([fmpq(i == j) for j in range(len(z))]) for i in range(len(z))]
    for poly in polys:
        gradient = [poly.derivative(j) for j in range(len(z))]
        while directions:
            slopes = [
                sum((a * part for a, part in zip(d, gradient, strict=True)), 0 * poly) for d in directions
            ]
            if not (heads := [m for slope in slopes for m in slope.monoms()]):
                break
            highest = max(heads, key=lambda m: (sum(m), sum(power**2 for power in m), m))
            rates = [slope[highest] for slope in slopes]
            k = max(range(len(rates)), key=lambda k: abs(rates[k]))
            step = directions.pop(k) / rates.pop(k)
            shifted = poly.compose(*(x + c for x, c in zip(z, point, strict=True)))
            point = point - step * shifted[highest]
            directions = [d - step * rate for d, rate in zip(directions, rates, strict=True)]
    return list(point)


def _balancing_digits(poly: Polynomial, ignored: Container[int], start: Array) -> Array:
    """The logarithms of scales under which the terms of `poly`, but for some degrees, are of like size.

    They are the slopes of the upper hull of the points (exponents, logarithm of the coefficient), over a mean
    of the exponents, so a tiny term has no effect. Where the terms leave a choice, they stay near `start`.
    """
    kept = [(m, abs(c)) for m, c in poly.terms() if sum(m) not in ignored]
    if len(kept) < 2:
        return start
    exponents = np.array([[int(power) for power in m] for m, _ in kept], float)
    logarithms = np.array([math.log2(int(c.p)) - math.log2(int(c.q)) for _, c in kept])
    mean = np.average(exponents, axis=0, weights=1 + exponents.sum(axis=1))
    hull = maximise(logarithms, np.vstack([exponents.T, np.ones(len(kept))]), np.append(mean, 1.0))
    if hull.verdict != Verdict.SOLVED:
        return start
    differences = exponents - exponents[0]
    return np.asarray(start + np.linalg.lstsq(differences, differences @ (-hull.y[:-1] - start))[0])
