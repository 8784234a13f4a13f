"""Atoms and rays as rationals that lie in their regions exactly, and not just to rounding."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from flint import fmpq

from moments._typing import Array
from moments.algebra.equations import solved
from moments.algebra.exact import Rational, binary, to_float
from moments.algebra.nearest import Affine, at
from moments.algebra.polynomials import Polynomial
from moments.algebra.regions import Condition, Region, Relation
from moments.algebra.rounding import simplest

#: In standard units: a coordinate below this is 0, and a point this near to a flat boundary is on it.
ON_BOUNDARY = 1e-14
#: The steps into the region that are tried, in shares of each condition's terms.
_INWARD_STEPS = (0.0, 2e-15, 2e-14, 2e-13)
#: A direction is along a flat boundary, or a simple fraction, if it is so to within this.
_PARALLEL = 1e-9
#: The longest step onto a curve, in standard units, that leaves the moments right to rounding.
_NEWTON_STEP = 1e-13


def coordinate_noise(z: Array, weights: Array) -> Array:
    """For each variable, the size below which setting it to 0 leaves its mean right to rounding."""
    means = weights @ abs(z) / weights.sum()
    return np.where(means < ON_BOUNDARY, ON_BOUNDARY, ON_BOUNDARY * np.minimum(10 * means, 1.0))


def point_in(region: Region, z: Array, inward: Array, noise: Array, padding: int) -> list[Rational]:
    """A point of `region` near `z`, in which entries below their `noise` are 0.

    The conditions take `padding` more variables, which they do not hold.
    """
    ordered = sorted(region, key=lambda c: (c.relation, len(c.terms)))
    flat = [(c, _affine(c, len(z))) for c in ordered if _is_flat(c)]
    curved = [c.poly for c in ordered if c.relation == Relation.ZERO and not _is_flat(c)]
    zeros = [fmpq(0)] * padding
    for step in _INWARD_STEPS:
        moved = z + step * inward
        if not step:
            moved[abs(moved) < noise] = 0.0
        start = [binary(x) for x in moved.tolist()]
        touched = [
            row
            for c, row in flat
            if c.relation == Relation.ZERO or (c.relation != Relation.OPEN and _is_near(row, start))
        ]
        point = _on_curves(solved(start, touched, [1.0] * len(z)), touched, curved, zeros)
        if all(c.poly(*point, *zeros) >= 0 for c in region if c.relation != Relation.ZERO):
            break
    return point


def _on_curves(
    point: list[Rational], flat: list[Affine], curved: list[Polynomial], zeros: list[Rational]
) -> list[Rational]:
    """`point` after a step of Newton's method: the checker measures a miss in the user's units."""
    tangents = []
    for poly in curved:
        slopes = [binary(to_float(poly.derivative(j)(*point, *zeros))) for j in range(len(point))]
        tangents.append([poly(*point, *zeros) - at([fmpq(0), *slopes], point), *slopes])
    found = solved(point, flat + tangents, [1.0] * len(point)) if curved else point
    is_near = all(
        abs(a - b) <= binary(_NEWTON_STEP) * (1 + abs(b)) for a, b in zip(found, point, strict=True)
    )
    return found if is_near else point


def direction_in(region: Region, way: Array) -> list[Rational]:
    """A direction near `way` with simple entries, exactly along the flat boundaries that `way` skims."""
    start = [simplest(binary(x), binary(_PARALLEL)) if abs(x) > _PARALLEL else fmpq(0) for x in way.tolist()]
    rows = [[fmpq(0), *_affine(c, len(way))[1:]] for c in region if _is_flat(c)]
    along = [row for row in rows if abs(to_float(at(row, start))) < 10 * _PARALLEL * _size(row)]
    return solved(start, along, [1.0] * len(way))


def _is_flat(condition: Condition) -> bool:
    return max(map(len, condition.terms)) == 1


def _affine(condition: Condition, count: int) -> Affine:
    return [condition.terms.get(monomial, fmpq(0)) for monomial in [(), *((j,) for j in range(count))]]


def _size(row: Iterable[Rational]) -> float:
    return max(abs(to_float(c)) for c in row if c)


def _is_near(row: Affine, point: Sequence[Rational]) -> bool:
    terms = to_float(at([abs(c) for c in row], [abs(x) for x in point]))
    return to_float(at(row, point)) < ON_BOUNDARY * max(terms, _size(row[1:]))
