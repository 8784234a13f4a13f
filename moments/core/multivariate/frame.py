"""The affine change of variables in which a distribution is centred and of size 1."""

from __future__ import annotations

import math
from collections.abc import Container, Iterable, Iterator, Sequence
from itertools import combinations
from statistics import median_high, median_low
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_poly

from moments._typing import Array
from moments.algebra.exact import Rational, binary, power_of_two, rational, to_float
from moments.algebra.polynomials import Monomial, Polynomial, coefficients, product
from moments.algebra.span import Combination, Span
from moments.core.location import vast_reach
from moments.errors import ModelError
from moments.language.terms import Variable

#: A variable is replaced by its residual if the others explain all but this share of its variance.
_COLLINEAR = 1e-2
#: An eigenvalue of a correlation matrix that rounding explains, for each variable.
EIGENVALUE_ROUNDING = 2e-15
#: What rounding leaves, in relative terms, of slopes that cancel and of constants that do.
_CANCELLED, _ULPS = fmpq(1, 10**12), fmpq(1, 10**15)


class AffineFrame(NamedTuple):
    """`x = center + matrix @ z`, exactly. A variable that the others determine has a column of zeros."""

    center: tuple[Rational, ...]
    matrix: tuple[tuple[Rational, ...], ...]

    @property
    def free(self) -> list[int]:
        return [j for j, row in enumerate(self.matrix) if row[j]]

    @property
    def floats(self) -> Array:
        return np.array([[to_float(entry) for entry in row] for row in self.matrix]).reshape(
            2 * [len(self.center)]
        )

    @property
    def spanning(self) -> tuple[tuple[Rational, ...], ...]:
        """`matrix`, with each variable that the others determine as one more coordinate: its residual."""
        return tuple(
            row if row[j] else (*row[:j], fmpq(1), *row[j + 1 :]) for j, row in enumerate(self.matrix)
        )

    def confining(self, span: Span) -> Iterator[Combination]:
        """For each such residual, what `span` leaves of its square: a constant, which is about 0."""
        if len(self.free) == len(self.center):
            return
        inverse = fmpq_mat([list(row) for row in self.spanning]).inv().tolist()
        for row in (row for j, row in enumerate(inverse) if not self.matrix[j][j]):
            residual: dict[Monomial, Rational] = {(k,): entry for k, entry in enumerate(row) if entry}
            residual[()] = -sum(entry * c for entry, c in zip(row, self.center, strict=True))
            yield span.reduce(Combination(product(residual, residual)))

    def along(self, boundaries: Iterable[dict[Monomial, Rational]]) -> AffineFrame:
        """The frame moved onto the flat boundaries that a singular covariance keeps it on, to rounding."""
        rows = [[c, *row] for c, row in zip(self.center, self.matrix, strict=True)]
        movable = {j for j, row in enumerate(self.matrix) if not row[j]}
        for poly in boundaries if movable else ():
            if max(map(len, poly), default=0) != 1:
                continue
            slopes = {m[0]: c for m, c in poly.items() if m}
            if not (own := movable & slopes.keys()) or max(slopes) >= len(rows):
                continue
            terms = [[c * entry for entry in rows[j]] for j, c in slopes.items()]
            terms.append([poly.get((), fmpq(0))] + [fmpq(0)] * len(rows))
            columns = list(zip(*terms, strict=True))
            total = [sum(column, fmpq(0)) for column in columns]
            sizes = [sum(map(abs, column), fmpq(0)) for column in columns]
            if max(map(abs, total[1:])) <= _CANCELLED * max(sizes[1:]):
                if abs(total[0]) > _ULPS * sizes[0]:
                    total[0] = fmpq(0)
                j = max(own, key=lambda j: abs(slopes[j]) * max(map(abs, rows[j][1:])))
                rows[j] = [entry - error / slopes[j] for entry, error in zip(rows[j], total, strict=True)]
                movable -= own
        return AffineFrame(tuple(row[0] for row in rows), tuple(tuple(row[1:]) for row in rows))

    def at(self, z: Sequence) -> list:
        """The variables at `z`, whose entries are exact numbers or polynomials."""
        return [
            sum((entry * z[j] for j, entry in enumerate(row) if entry), middle + 0 * z[0])
            for middle, row in zip(self.center, self.matrix, strict=True)
        ]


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
    randoms: Sequence[Variable], span: Span, clues: ScalingHints, vast: bool = True
) -> AffineFrame:
    """Centre and whiten by the moments that `span` determines, and by `clues` where it determines none.

    Unless `vast`, an inequality that reaches vastly further than all other clues gives no scale.
    """
    count = len(randoms)
    means = {j: mean.constant for j in range(count) if (mean := span.mean({(j,): fmpq(1)}))}
    tables = [[coefficients(poly) for poly in polys] for polys in clues] if len(means) < count else []
    center = [means[j] if j in means else _center(j, v, tables) for j, v in enumerate(randoms)]
    matrix = [[fmpq(0)] * count for _ in range(count)]
    covariance = Covariance(span, means)
    for group in covariance.groups():
        covariance.check(group, randoms)
        _whiten(covariance, group, randoms, matrix)
    unknown = sorted(set(range(count)) - set(covariance.known))
    scales = _scales(unknown, center, clues)
    if clues.capped and not vast:
        capped = set(map(id, clues.capped))
        others = ScalingHints(*([poly for poly in polys if id(poly) not in capped] for polys in clues))
        for j, near in _scales(unknown, center, others).items():
            if scales.get(j, 0) > vast_reach(2) * near:
                scales[j] = near
    ceilings = _ceilings(unknown, center, [*clues.capped, *(-poly for poly in clues.support)])
    for j in unknown:
        scale = min(scales.get(j, abs(to_float(center[j])) or 1.0), 4 * ceilings.get(j, math.inf))
        matrix[j][j] = binary(power_of_two(min(scale, randoms[j].upper - randoms[j].lower or 1.0)))
    boundaries = map(coefficients, [*clues.support, *clues.kinks, *clues.integrand])
    return AffineFrame(tuple(center), tuple(map(tuple, matrix))).along(boundaries)


class Covariance:
    """The covariances that the equations determine, and how far rounding may have moved each."""

    def __init__(self, span: Span, means: dict[int, Rational]) -> None:
        self.entries: dict[tuple[int, int], Rational] = {}
        self.noise: dict[tuple[int, int], float] = {}

        def find(i: int, j: int) -> None:
            centred = {(i, j): fmpq(1), (): means[i] * means[j], (i,): -means[j]}
            centred[j,] = centred.get((j,), 0) - means[i]
            if mean := span.mean(centred):
                self.entries[i, j] = self.entries[j, i] = mean.constant
                self.noise[i, j] = self.noise[j, i] = mean.noise

        for j in means:
            find(j, j)
        # A negative variance is left for the search to refute, with a witness.
        self.known = [
            j for j in means if (j, j) in self.entries and self.entries[j, j] >= -binary(self.noise[j, j])
        ]
        for i, j in combinations(sorted(self.known), 2):
            find(i, j)

    def groups(self) -> list[list[int]]:
        """Sets of variables within which every covariance is known."""
        groups: list[list[int]] = []
        for j in self.known:
            if home := next((g for g in groups if all((i, j) in self.entries for i in g)), None):
                home.append(j)
            else:
                groups.append([j])
        return groups

    def floats(self, group: Sequence[int]) -> Array:
        return np.array([[to_float(self.entries[i, j]) for j in group] for i in group])

    def check(self, group: Sequence[int], randoms: Sequence[Variable]) -> None:
        """Refuse a covariance matrix that is not positive semidefinite beyond rounding."""
        matrix, noise = self.floats(group), np.array([[self.noise[i, j] for j in group] for i in group])
        variances = np.maximum(matrix.diagonal(), noise.diagonal())
        units = np.sqrt(np.where(variances > 0, variances, 1e-16 * variances.max() or 1.0))
        scale = np.outer(units, units)
        least = np.linalg.eigvalsh(matrix / scale)[0]
        if least < -(EIGENVALUE_ROUNDING * len(group) + np.linalg.norm(noise / scale)):
            own = np.linalg.eigvalsh(matrix)[0]
            kind, value = ("covariance", own) if own < -1e-12 * variances.max() else ("correlation", least)
            names = ", ".join(dict.fromkeys(randoms[j].symbol.name for j in group))
            raise ModelError(
                f"The {kind} matrix of {names} has the eigenvalue {value:.6g}, but must be positive "
                "semidefinite: check the correlations, or clip the eigenvalues at 0."
            )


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
    table = covariance.floats(left)
    if (
        len(left) < 2
        or np.linalg.eigvalsh(table / np.sqrt(np.outer(*2 * [table.diagonal()])))[0] > _COLLINEAR
    ):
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
        for i in [] if singular else left:
            slope = rest[i, j] / rest[j, j]
            fitted[i] = {k: s - slope * fitted[j][k] for k, s in fitted[i].items()} | {j: slope}
            for k in left:
                rest[i, k] -= slope * rest[j, k]


def _center(j: int, variable: Variable, tables: list[list[dict[Monomial, Rational]]]) -> Rational:
    """The middle of the vertices and roots of the first clues that have any in the variable."""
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
    return rational(float(variable.value))


def _scales(wanted: Sequence[int], center: Sequence[Rational], clues: ScalingHints) -> dict[int, float]:
    """How far each variable moves before the first clues that depend on it change sign."""
    found: dict[int, float] = {}
    for polys in (clues.curved, clues.kinked, clues.kinks + clues.support + clues.integrand, clues.means):
        reaches: dict[int, set[float]] = {j: set() for j in wanted if j not in found}
        for poly in polys if reaches else ():
            # The linear term of a smooth row has mean 0 about the centre, and so tells nothing.
            for j, reach in _reaches(reaches, center, poly, lowest=2 if polys is clues.curved else 1):
                reaches[j].add(reach)
        median = median_high if polys is clues.curved or polys is clues.kinked else median_low
        found |= {j: median(some) for j, some in reaches.items() if some}
    return found


def _ceilings(wanted: Sequence[int], center: Sequence[Rational], polys: list[Polynomial]) -> dict[int, float]:
    """How far each variable can move before one of some quadratics that hold its square turns positive."""
    found: dict[int, float] = {}
    for poly in (poly for poly in (polys if wanted else ()) if poly.total_degree() == 2):
        table = coefficients(poly)
        for j, reach in _reaches([j for j in wanted if table.get((j, j), 0) > 0], center, poly, lowest=2):
            if poly(*center, *[fmpq(0)] * (poly.context().nvars() - len(center))) < 0:
                found[j] = min(reach, found.get(j, math.inf))
    return found


def _reaches(
    wanted: Container[int], center: Sequence[Rational], poly: Polynomial, lowest: int
) -> Iterator[tuple[int, float]]:
    """For each variable, the step from the centre at which one of its powers outweighs the value there."""
    first, lines = fmpq(0), dict[int, fmpq_poly]()
    for m, c in coefficients(poly).items():
        if all(j < len(center) for j in m):
            first += c * math.prod(center[j] for j in m)
            for j in set(m):
                if j in wanted:
                    others = c * math.prod(center[i] for i in m if i != j)
                    lines[j] = lines.get(j, 0) + others * fmpq_poly([center[j], 1]) ** m.count(j)
    for j, line in lines.items():
        if first and any(rest := line.coeffs()[lowest:]):
            yield j, min(abs(to_float(first / c)) ** (1 / k) for k, c in enumerate(rest, start=lowest) if c)
