"""An exact test for polynomials that fall without end, by the edges of their Newton polygons.

A sum of squares may match such a polynomial to rounding in each coefficient. The test does not find them all.
"""

from __future__ import annotations

from collections.abc import Container, Iterator, Mapping
from itertools import pairwise
from typing import cast

from flint import acb, fmpq_poly

from .evidence import Monomial
from .exact import Rational

#: The powers of two variables.
Exponents = tuple[int, int]


def falls_on_a_plane(poly: Mapping[Monomial, Rational], inexact: Container[Monomial]) -> bool:
    """Whether, with all but two variables at 0, the terms on an outer edge of the polygon can be negative.

    They outgrow the others along some curve. Edges that hold an `inexact` monomial are passed over.
    """
    planes = {tuple(sorted(set(m))) for m in poly if len(set(m)) == 2 and m not in inexact}
    for i, j in [*planes, *(plane[::-1] for plane in planes)]:
        own = {(m.count(i), m.count(j)): m for m in poly if {i, j}.issuperset(m)}
        for edge in _upper_edges(list(own)):
            if any(own[point] in inexact for point in edge):
                continue
            for side in (1, -1):
                terms = (poly[own[a, b]] * side**b * fmpq_poly([0, 1]) ** a for a, b in edge)
                if not _is_nonnegative(sum(terms, fmpq_poly())):
                    return True
    return False


def _upper_edges(points: list[Exponents]) -> Iterator[list[Exponents]]:
    """The `points` on each edge of their upper hull that passes above the origin."""
    hull: list[Exponents] = []
    for point in dict(sorted([(0, 0), *points])).items():
        while len(hull) > 1 and _height(hull[-2], hull[-1], point) >= 0:
            hull.pop()
        hull.append(point)
    for start, end in pairwise(hull):
        if _height(start, end, (0, 0)) < 0:
            yield [point for point in points if not _height(start, end, point)]


def _height(start: Exponents, end: Exponents, point: Exponents) -> int:
    """Positive if `point` is above the line from `start` to `end`, which lies to its right."""
    return (end[0] - start[0]) * (point[1] - start[1]) - (end[1] - start[1]) * (point[0] - start[0])


def _is_nonnegative(poly: fmpq_poly) -> bool:
    odd = (factor for factor, power in poly.factor_squarefree()[1] if power % 2)
    roots = (cast("list[tuple[acb, int]]", factor.complex_roots()) for factor in odd)
    changes_sign = any(root.imag == 0 for some in roots for root, _ in some)
    return poly.leading_coefficient() > 0 and not changes_sign
