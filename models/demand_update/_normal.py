"""Closed forms for a normal signal and normal noise.

With X the signal and Y total demand, both standardised, a late order is placed when X > h and the first
order falls short when Y > k. The profit is made of the probabilities of the four quadrants.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_ndtr, ndtr, ndtri, owens_t

from .._validate import Values
from ._terms import FAR, UpdateTerms, ratio, search


def density(z: Values) -> Values:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def fractile(below: Values, above: Values) -> Values:
    """The normal quantile that splits the mass as `below : above`, from the smaller tail."""
    tail = np.maximum(np.minimum(below, above) / (below + above), np.finfo(float).tiny)
    return np.where(below < above, 1, -1) * ndtri(tail)


def _wedge(x: Values, y: Values) -> Values:
    """P(X > x, Y > X y / x) for independent standard normals and x >= 0, accurate in both tails."""
    steep = y > x
    owen = owens_t(np.where(steep, y, x), np.where(steep, ratio(x, y), ratio(y, x)))
    return np.where(steep, owen - ndtr(-y) * (0.5 - ndtr(-x)), ndtr(-x) / 2 - owen)


class _Point(NamedTuple):
    """An offset in standard units. (h, k2) and (k, a) are the same point in two orthogonal frames."""

    h: Values
    k2: Values
    k: Values
    a: Values
    rho: Values

    @classmethod
    def at(cls, t: UpdateTerms, s: Values) -> "_Point":
        rho = np.maximum(ratio(t.w, t.total), 1 / FAR)
        rest = np.where(t.total > 0, ratio(t.sg, t.total), 1.0)
        k, k2 = ratio(s, t.total), fractile(t.u, t.o)
        h = ratio(k - rest * k2, rho)
        return cls(h, k2, k, rest * h - rho * k2, rho)

    def quadrant(self, late: Values, short: Values) -> Values:
        """P(late X > late h, short Y > short k), for signs `late` and `short`."""
        x, y = late * self.h, short * self.k
        both = np.where(x < 0, -1, 1) * _wedge(abs(x), short * self.k2)
        both += np.where(y < 0, -1, 1) * _wedge(abs(y), late * self.a)
        at_origin = 0.25 + late * short * np.arcsin(self.rho) / (2 * np.pi)
        return np.where((x == 0) & (y == 0), at_origin, both + ((x < 0) & (y < 0)))


def _side(t: UpdateTerms) -> Values:
    """Which side of k has the small probabilities; working there keeps lopsided costs accurate."""
    return np.where((t.u < t.o) & (t.d < t.o1), -1, 1)


def _free_slope(t: UpdateTerms, z: _Point) -> Values:
    """f' = c2 - c1 + (p - c2) Phi(h) - P(X <= h, Y <= k), with no late capacity."""
    side = _side(t)
    upper = np.where(z.h < 0, t.d - t.o * ndtr(z.h), t.o * ndtr(-z.h) - t.o1)
    return np.where(side < 0, t.d + t.u * ndtr(z.h), upper) + side * z.quadrant(-1, side)


def _option_slope(t: UpdateTerms, z: _Point) -> Values:
    """f' - N', where f - N is what the right to order late adds to the newsvendor's profit."""
    side = _side(t)
    return np.where(side < 0, -t.u, t.o) * ndtr(-z.h) - side * z.quadrant(1, side)


class NormalErrors:
    """A late capacity C takes away the option's value at s + C: fC(s) = f(s) - (f - N)(s + C)."""

    def gap(self, t: UpdateTerms, s: Values) -> Values:
        z = _Point.at(t, s)
        gap = t.sg * density(z.k2) * ndtr(-z.h) + t.total * density(z.k) * ndtr(z.a) - s * _free_slope(t, z)
        if np.isinf(t.room).all():
            return gap
        top = s + np.where(np.isinf(t.room), 0, t.room)
        z = _Point.at(t, top)
        option = t.total * density(z.k) * ndtr(-z.a) - t.sg * density(z.k2) * ndtr(-z.h)
        return gap + np.where(np.isinf(t.room), 0, option + top * _option_slope(t, z))

    def slope(self, t: UpdateTerms, s: Values) -> Values:
        slope = _free_slope(t, _Point.at(t, s))
        return slope if np.isinf(t.room).all() else slope - _option_slope(t, _Point.at(t, s + t.room))

    def root(self, t: UpdateTerms) -> Values:
        high = fractile(t.u1, t.o1) * t.total
        low = np.where(t.d > 0, fractile(t.d, t.o1) * t.total, -np.inf)
        return search(self.slope, t, np.maximum(low, high - t.room), high)

    def target(self, t: UpdateTerms) -> Values:
        return t.sg * fractile(t.u, t.o)

    def response(self, t: UpdateTerms, s: Values) -> tuple[Values, Values]:
        def part(z: _Point, side: int) -> tuple[Values, Values]:
            """The log of the curvature phi(k) Phi(side a), and the mean update that goes with it."""
            a = np.clip(side * z.a, -1e4, 1e4)  # further out, this part has no weight
            mills = np.exp(-(a**2) / 2 - log_ndtr(a)) / np.sqrt(2 * np.pi)
            return log_ndtr(side * z.a) - z.k**2 / 2, z.rho * (t.total * z.rho * z.k - side * t.sg * mills)

        (first, mean), (second, top_mean) = part(_Point.at(t, s), 1), part(_Point.at(t, s + t.room), -1)
        share = np.where(np.isinf(t.room), 0, expit(second - first))
        share = np.where(t.total > 0, share, t.d < 0)
        return (1 - share) * mean + share * top_mean, -share


def root_bounds(t: UpdateTerms) -> tuple[Values, Values, Values, Values]:
    """The offsets of LB1, LB0, the newsvendor's order and UB1."""
    k1, k2, ks = fractile(t.u1, t.o1), fractile(t.u, t.o), fractile(t.d, t.o1)
    v = ratio(t.sg, t.w)
    kb = abs(k2) * (1 + v**2) + abs(ks) * v * np.hypot(1, v)
    with np.errstate(over="ignore"):
        ub1 = t.total * (ks + (kb + np.hypot(kb, 2)) / 2 * np.arcsinh(v))
    return ks * t.total, ks * t.w + k2 * t.sg, k1 * t.total, np.where(v < FAR, ub1, np.inf)
