"""In several variables: the constraints of a case, recombined so that floating point can tell them apart."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import TypeAlias

from flint import fmpq

from moments.algebra.exact import Rational
from moments.algebra.rounding import binary_size
from moments.algebra.span import Combination, Contradiction, Span

from ..claim import Case
from ..gram import Monomial
from ..multivariate import Polynomial, ProofCell

#: A multiplier for some of the rows, by their number.
Weights: TypeAlias = dict[int, Rational]


class WhitenedRows:
    """The directions in which the multipliers may move, each making a function of about size 1.

    Attributes:
        free: those that may be taken either way.
        cones: symmetric tables of them, to be weighted by a semidefinite matrix. An inequality's has order 1.
    """

    def __init__(self, case: Case, cells: list[ProofCell]) -> None:
        self._tables = list({id(cell.rows): cell.rows for cell in cells}.values())
        self._span, cones, start = Span(), [], 0
        equations = []
        for condition in case.conditions:
            if condition.sense == "==":
                equations.append(start)
            else:
                cones.append((start, math.isqrt(len(condition.left)), 1 if condition.sense[0] == "<" else -1))
            start += len(condition.left)
        for k in sorted(equations, key=lambda k: max(table[k].total_degree() for table in self._tables)):
            with suppress(Contradiction):  # It follows from the others, up to rounding.
                self._span.add(self._row(k))
        self.free = [row.weights for row in self._span.rows]
        self.cones = [self._cone(*cone) for cone in cones]

    def cancelling(self, poly: Polynomial) -> tuple[Weights, Rational | None]:
        """Multipliers of equations that make much of `poly`, and its mean if they determine it."""
        rest = self._span.reduce(Combination(_terms(poly)))
        return {k: -weight for k, weight in rest.weights.items()}, rest.constant if rest.is_constant else None

    def _row(self, k: int) -> Combination:
        """A row as its polynomial on the first cell, and what each other cell adds to that."""
        first, *others = (table[k] for table in self._tables)
        changes = {(n, key): c for n, poly in enumerate(others) for key, c in _terms(poly - first).items()}
        return Combination(_terms(first) | changes, {k: fmpq(1)})  # type: ignore[arg-type]

    def _cone(self, start: int, order: int, side: int) -> list[list[Weights]]:
        table = [
            [self._span.reduce(self._row(start + i * order + j)) for j in range(order)] for i in range(order)
        ]
        sizes = [max(table[i][i].size, abs(table[i][i].constant)) or fmpq(1) for i in range(order)]
        roots = [binary_size(size, root=2) for size in sizes]

        def entry(i: int, j: int) -> Weights:
            return {k: side * weight / (roots[i] * roots[j]) for k, weight in table[i][j].weights.items()}

        return [[entry(i, j) for j in range(order)] for i in range(order)]


def _terms(poly: Polynomial) -> dict[Monomial, Rational]:
    return {monomial if any(monomial) else (): c for monomial, c in poly.terms()}
