"""The affine change of variables in which a distribution is centred and of size 1."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_mat

from moments._typing import Array
from moments.algebra.covariance import EIGENVALUE_ROUNDING
from moments.algebra.exact import Rational, binary, to_float
from moments.algebra.polynomials import Monomial, product
from moments.algebra.span import Combination, Span
from moments.errors import ModelError
from moments.language.terms import Variable

#: What rounding leaves of slopes that cancel, relative to the largest: they come from a regression.
_CANCELLED_SLOPES = fmpq(1, 10**12)
#: The same for constants, which come straight from the data.
_CANCELLED_CONSTANTS = fmpq(1, 10**15)
#: A variance of 0 is scaled as if it were this share of the largest, which is a unit of rounding.
_ZERO_VARIANCE = 1e-16
#: An eigenvalue of a covariance is accurate enough to be shown if it is this share of the largest variance.
_VISIBLE_EIGENVALUE = 1e-12


class AffineFrame(NamedTuple):
    """`x = center + matrix @ z`, exactly. A variable that the others determine has a column of zeros."""

    center: tuple[Rational, ...]
    matrix: tuple[tuple[Rational, ...], ...]

    @property
    def free(self) -> list[int]:
        return [j for j, row in enumerate(self.matrix) if row[j]]

    @property
    def floats(self) -> Array:
        count = len(self.center)
        return np.array([[to_float(entry) for entry in row] for row in self.matrix]).reshape(count, count)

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
        for j, row in enumerate(inverse):
            if self.matrix[j][j]:
                continue
            residual: dict[Monomial, Rational] = {(k,): entry for k, entry in enumerate(row) if entry}
            residual[()] = -sum((entry * c for entry, c in zip(row, self.center, strict=True)), fmpq(0))
            yield span.reduce(Combination(product(residual, residual)))

    def along(self, boundaries: Iterable[dict[Monomial, Rational]]) -> AffineFrame:
        """The frame moved onto the flat boundaries that a singular covariance keeps it on, to rounding."""
        rows = [[c, *row] for c, row in zip(self.center, self.matrix, strict=True)]
        movable = {j for j, row in enumerate(self.matrix) if not row[j]}
        if not movable:
            return self
        for poly in boundaries:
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
            if max(map(abs, total[1:])) <= _CANCELLED_SLOPES * max(sizes[1:]):
                if abs(total[0]) > _CANCELLED_CONSTANTS * sizes[0]:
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
        # A negative variance is left for the search to refute.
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
        units = np.sqrt(np.where(variances > 0, variances, _ZERO_VARIANCE * variances.max() or 1.0))
        scale = np.outer(units, units)
        least = np.linalg.eigvalsh(matrix / scale)[0]
        if least < -(EIGENVALUE_ROUNDING * len(group) + np.linalg.norm(noise / scale)):
            own = np.linalg.eigvalsh(matrix)[0]
            visible = own < -_VISIBLE_EIGENVALUE * variances.max()
            kind, value = ("covariance", own) if visible else ("correlation", least)
            names = ", ".join(dict.fromkeys(randoms[j].symbol.name for j in group))
            raise ModelError(
                f"The {kind} matrix of {names} has the eigenvalue {value:.6g}, but must be positive "
                "semidefinite: check the correlations, or clip the eigenvalues at 0."
            )
