"""Finding the frame of a worst case: by its moments, and where they say nothing by the roots of its terms."""

from __future__ import annotations

import math
from collections.abc import Container, Iterator, Sequence
from statistics import median_high, median_low
from typing import NamedTuple

from flint import fmpq, fmpq_poly

from moments.algebra.covariance import EIGENVALUE_ROUNDING, least_eigenvalue
from moments.algebra.exact import Rational, binary, power_of_two, rational, to_float
from moments.algebra.polynomials import Coefficients, Polynomial, coefficients
from moments.algebra.span import Span
from moments.core.location import vast_reach
from moments.core.multivariate.frame import AffineFrame, Covariance
from moments.language.terms import Variable

from .balancing import Polynomials

#: A variable is replaced by its residual if the others explain all but this share of its variance.
_COLLINEAR = 1e-2


class ScalingHints(NamedTuple):
    """Polynomials whose roots say where the variables lie and how far they spread.

    The first three are the rows: affine ones, other polynomials, and the pieces of the rest. `capped` has
    those of them that come from inequalities.
    """

    means: list[Polynomial]
    curved: list[Polynomial]
    kinked: list[Polynomial]
    kinks: list[Polynomial]
    support: list[Polynomial]
    integrand: list[Polynomial]
    capped: list[Polynomial]


def find_frame(
    randoms: Sequence[Variable],
    span: Span,
    hints: ScalingHints,
    polynomials: Polynomials,
    keep_distant: bool = True,
) -> AffineFrame:
    """Centre and whiten by the moments that `span` determines, and by `hints` where it determines none.

    If nothing places any variable, `polynomials` do. Unless `keep_distant`, an
    inequality that reaches far beyond all other hints gives no scale.
    """
    count = len(randoms)
    means = {j: mean.constant for j in range(count) if (mean := span.mean({(j,): fmpq(1)}))}
    tables = [[coefficients(poly) for poly in polys] for polys in hints] if len(means) < count else []
    places = [means[j] if j in means else _center(j, v, tables) for j, v in enumerate(randoms)]
    center = [rational(float(v.value)) if c is None else c for c, v in zip(places, randoms, strict=True)]
    matrix = [[fmpq(0)] * count for _ in range(count)]
    covariance = Covariance(span, means)
    for group in covariance.groups():
        covariance.check(group, randoms)
        _whiten(covariance, group, randoms, matrix)
    unknown = sorted(set(range(count)) - set(covariance.known))
    scales = _scales(unknown, center, hints)
    if hints.capped and not keep_distant:
        capped = set(map(id, hints.capped))
        others = ScalingHints(*([poly for poly in polys if id(poly) not in capped] for polys in hints))
        for j, near in _scales(unknown, center, others).items():
            if scales.get(j, 0) > vast_reach(2) * near:
                scales[j] = near
    caps = _caps(unknown, center, [*hints.capped, *(-poly for poly in hints.support)])
    for j in unknown:
        scale = min(scales.get(j, abs(to_float(center[j])) or 1.0), 4 * caps.get(j, math.inf))
        matrix[j][j] = binary(power_of_two(min(scale, randoms[j].upper - randoms[j].lower or 1.0)))
    boundaries = map(coefficients, [*hints.support, *hints.kinks, *hints.integrand])
    frame = AffineFrame(tuple(center), tuple(map(tuple, matrix))).along(boundaries)
    return polynomials.balanced(frame, turn=True) if all(c is None for c in places) else frame


def _whiten(
    covariance: Covariance, group: list[int], randoms: Sequence[Variable], matrix: list[list[Rational]]
) -> None:
    """Fill in the rows of `group`, by a Cholesky factorisation in exact arithmetic with pivoting.

    A variable that the earlier ones do not nearly explain is only scaled, which keeps the program sparse.
    """
    variance = {j: covariance.entries[j, j] for j in group}
    left = [j for j in group if variance[j] > 0]
    for j in left:
        matrix[j][j] = binary(power_of_two(math.sqrt(to_float(variance[j]))))
    if len(left) < 2 or least_eigenvalue(covariance.floats(left)) > _COLLINEAR:
        return
    rest = {(i, j): covariance.entries[i, j] for i in left for j in left}
    fitted: dict[int, dict[int, Rational]] = {j: {} for j in left}  # Each one's regression on those done.
    while left:
        share = {j: to_float(rest[j, j] / variance[j]) for j in left}
        j = max(left, key=share.__getitem__)
        left.remove(j)
        singular = share[j] <= EIGENVALUE_ROUNDING * len(group)
        if singular or (share[j] < _COLLINEAR and not randoms[j].integer):
            slopes = {i: s if singular else binary(to_float(s)) for i, s in fitted[j].items()}
            matrix[j] = [
                sum((s * matrix[i][k] for i, s in slopes.items()), fmpq(0)) for k in range(len(matrix))
            ]
            matrix[j][j] = fmpq(0) if singular else binary(power_of_two(math.sqrt(to_float(rest[j, j]))))
        if singular:
            continue
        for i in left:
            slope = rest[i, j] / rest[j, j]
            fitted[i] = {k: s - slope * fitted[j][k] for k, s in fitted[i].items()} | {j: slope}
            for k in left:
                rest[i, k] -= slope * rest[j, k]


def _center(j: int, variable: Variable, tables: list[list[Coefficients]]) -> Rational | None:
    """The middle of the vertices and roots of the first hints that have any in the variable."""
    for polys in tables:
        vertices, roots = list[Rational](), list[Rational]()
        for poly in polys:
            own = [m for m in poly if j in m]
            if own and all(set(m) == {j} for m in own):
                top = max(own, key=len)
                if len(top) > 1 or all(set(m) <= {j} for m in poly):
                    place = -poly.get(top[1:], fmpq(0)) / (len(top) * poly[top])
                    (vertices if len(top) > 1 else roots).append(place)
        if places := vertices or roots:
            places.sort()
            middle = to_float(places[len(places) // 2] + places[(len(places) - 1) // 2]) / 2
            return rational(min(max(middle, variable.lower), variable.upper))
    return None


def _scales(wanted: Sequence[int], center: Sequence[Rational], hints: ScalingHints) -> dict[int, float]:
    """How far each variable moves before the first hints that depend on it change sign."""
    found: dict[int, float] = {}
    for polys in (hints.curved, hints.kinked, hints.kinks + hints.support + hints.integrand, hints.means):
        reaches: dict[int, set[float]] = {j: set() for j in wanted if j not in found}
        for poly in polys if reaches else ():
            # The linear term of a smooth row has mean 0 about the centre, and so tells nothing.
            for j, reach in _reaches(reaches, center, poly, lowest=2 if polys is hints.curved else 1):
                reaches[j].add(reach)
        median = median_high if polys is hints.curved or polys is hints.kinked else median_low
        found |= {j: median(some) for j, some in reaches.items() if some}
    return found


def _caps(wanted: Sequence[int], center: Sequence[Rational], polys: list[Polynomial]) -> dict[int, float]:
    """How far each variable can move before one of some quadratics that hold its square turns positive."""
    found: dict[int, float] = {}
    for poly in polys:
        if not wanted or poly.total_degree() != 2:
            continue
        table = coefficients(poly)
        for j, reach in _reaches([j for j in wanted if table.get((j, j), 0) > 0], center, poly, lowest=2):
            if poly(*center, *[fmpq(0)] * (poly.context().nvars() - len(center))) < 0:
                found[j] = min(reach, found.get(j, math.inf))
    return found


def _reaches(
    wanted: Container[int], center: Sequence[Rational], poly: Polynomial, lowest: int
) -> Iterator[tuple[int, float]]:
    """For each variable, the step from the centre at which one of its powers outweighs the value there."""
    first, along_axis = fmpq(0), dict[int, fmpq_poly]()
    for m, c in coefficients(poly).items():
        if all(j < len(center) for j in m):
            first += c * math.prod(center[j] for j in m)
            for j in set(m):
                if j in wanted:
                    others = c * math.prod(center[i] for i in m if i != j)
                    along_axis[j] = along_axis.get(j, 0) + others * fmpq_poly([center[j], 1]) ** m.count(j)
    for j, restriction in along_axis.items():
        if first and any(rest := restriction.coeffs()[lowest:]):
            yield j, min(abs(to_float(first / c)) ** (1 / k) for k, c in enumerate(rest, start=lowest) if c)
