"""Where a function that cannot be negative is 0. A distribution under which its mean is 0 lives there."""

from __future__ import annotations

from flint import fmpq

from .polynomials import Polynomial, coefficients, degree_of
from .regions import Intersections, Region, Relation, where


def zeros(meet: Intersections, region: Region, poly: Polynomial) -> list[Region] | None:
    """The parts of `region` in which `poly` is 0, or None unless it is plain that it is nowhere negative."""
    if meet(region, where(-poly, Relation.OPEN)) is None:
        choices = [[poly]]
    elif (roots := _squares(poly)) is not None:
        choices = roots
    else:
        return None
    parts = []
    for polys in choices:
        part: Region | None = region
        for root in polys:
            part = meet(part, where(root, Relation.ZERO))
        if part is not None:
            parts.append(part)
    return parts


def _squares(poly: Polynomial) -> list[list[Polynomial]] | None:
    """For an evident sum of squares, lists of polynomials: it is 0 where all those of some list are."""
    if poly.is_constant() or poly.leading_coefficient() < 0 or degree_of(poly) % 2:
        return None
    z, terms = poly.context().gens(), coefficients(poly)
    if terms.get((), 0) < 0:
        return None
    if all(c > 0 and m and len(set(m)) == 1 and len(m) % 2 == 0 for m, c in terms.items()):
        return [[z[m[0]] for m in terms]]
    if degree_of(poly) > 2:
        factors = poly.factor_squarefree()[1]
        return [[factor] for factor, _ in factors] if all(power % 2 == 0 for _, power in factors) else None
    if any((j, j) not in terms for m in terms for j in m):
        return None
    roots = []
    for j in sorted({j for m in terms for j in m}):  # Complete the square in each variable.
        if (weight := coefficients(poly).get((j, j), fmpq(0))) > 0:
            roots.append(poly.derivative(j))
            poly = poly - roots[-1] ** 2 / (4 * weight)
        elif poly.degrees()[j] > 0:
            return None
    return [roots] if poly.is_zero() else None
