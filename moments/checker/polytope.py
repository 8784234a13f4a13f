"""The supremum of `G - k * Std(u)` over a polytope that holds the points `(E u, E u**2, G)`.

The objective is convex there. So it is largest at a vertex, or where an edge crosses to a negative variance.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import combinations, product

from flint import fmpq

from .arithmetic import EPSILON
from .exact import Rational, nearest, square_root, stated

Point = tuple[Rational, ...]


class Polytope:
    """Holds every point whose objective is at least `cutoff`, given that `G` is at most `most`.

    Args:
        means: the range of `E u`; or None, if `G` is `slope * E u + level` for the two numbers `affine`.
    """

    def __init__(
        self,
        k: Rational,
        cutoff: Rational,
        most: Rational,
        means: Sequence[Rational] | None,
        affine: Sequence[Rational] = (),
    ) -> None:
        self.k = k
        most = max(most, cutoff + k)
        low, high = means or sorted((end - affine[1]) / affine[0] for end in (cutoff, most))
        second = max(low**2, high**2) + ((most - cutoff) / k) ** 2
        ranges = [(min(low, high) - 1, max(low, high) + 1), (fmpq(0), 2 * second), (cutoff, most)]
        #: Each vertex, with the numbers of the planes that pass through it.
        self.vertices: list[tuple[Point, frozenset[int]]] = []
        for sides in product((0, 1), repeat=3):
            corner = tuple(ends[side] for ends, side in zip(ranges, sides, strict=True))
            self.vertices.append((corner, frozenset(2 * axis + side for axis, side in enumerate(sides))))
        self._planes = 2 * len(ranges)
        if means:
            self.cut((1, 0, 0), high)
            self.cut((-1, 0, 0), -low)
        else:
            self.cut((-affine[0], 0, 1), affine[1])
            self.vertices = [(p, on_p) for p, on_p in self.vertices if p[2] == affine[0] * p[0] + affine[1]]

    def bound(self, share: int, weight: float, center: float, most: Rational) -> None:
        """Take in that `share * G - weight * E (u - center)**2` is at most `most`."""
        w, t = stated(weight), stated(center)
        self.cut((2 * w * t, -w, share), most + w * t * t)

    def cut(self, normal: Sequence[Rational | int], offset: Rational) -> None:
        """Keep the points with `normal @ point <= offset`."""
        heights = [sum(n * x for n, x in zip(normal, p, strict=True)) - offset for p, _ in self.vertices]
        rated = list(zip(heights, self.vertices, strict=True))
        outside = [(h, vertex) for h, vertex in rated if h > 0]
        plane = {self._planes} if outside else set()
        self._planes += 1
        self.vertices = [(p, on_p | plane if h == 0 else on_p) for h, (p, on_p) in rated if h <= 0]
        for (low, (p, on_p)), (high, (q, on_q)) in product(rated, outside):
            if low < 0 and len(shared := on_p & on_q) > 1:
                crossing = tuple((high * a - low * b) / (high - low) for a, b in zip(p, q, strict=True))
                self.vertices.append((crossing, shared | plane))

    def corners(self) -> Iterator[tuple[float, float, float]]:
        """The objective, rounded up, and the mean and the deviation of `u`, wherever it can be largest."""
        places = [(g, first, second - first * first) for (first, second, g), _ in self.vertices]
        for (p, on_p), (q, on_q) in combinations(self.vertices, 2):
            if len(on_p & on_q) > 1:
                step = [b - a for a, b in zip(p, q, strict=True)]
                shares = _crossings(-(step[0] ** 2), step[1] - 2 * p[0] * step[0], p[1] - p[0] ** 2)
                places += [(p[2] + s * step[2], p[0] + s * step[0], fmpq(0)) for s in shares]
        for g, first, variance in (place for place in places if place[2] >= 0):
            gain, std = nearest(g), math.sqrt(nearest(variance))
            loss = nearest(self.k) * std
            yield gain - loss + 4 * EPSILON * (abs(gain) + loss), nearest(first), std


def _crossings(a: Rational, b: Rational, c: Rational) -> list[Rational]:
    """The roots of `a*s**2 + b*s + c` between 0 and 1, to 60 digits; `a` is at most 0."""
    if a == 0:
        roots = [-c / b] if b != 0 else []
    elif (discriminant := b * b - 4 * a * c) < 0 or (c > 0 and a + b + c > 0):
        roots = []
    else:
        root = square_root(discriminant, places=200)
        half = -(b + (root if b > 0 else -root)) / 2
        roots = [half / a, c / half] if half != 0 else [half]
    return [s for s in roots if 0 <= s <= 1]
