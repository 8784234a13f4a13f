"""Dense linear equations in rationals: their echelon form, and exact solutions near rough ones."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from flint import fmpq, fmpq_mat

from moments._typing import Array

from .exact import Rational, to_float
from .nearest import Affine, at

#: An equation that the earlier ones give to within this share of its coefficients is left out.
DEPENDENT = 1e-9


def echelon(table: Sequence[Sequence[Rational | int]]) -> dict[int, list[Rational]]:
    """The rows of the reduced echelon form that are not 0, each under the column of its leading 1."""
    reduced, rank = fmpq_mat(table).rref()
    return {row.index(fmpq(1)): row for row in reduced.tolist()[:rank]}


def solved(
    start: Sequence[Rational], equations: Sequence[Affine], mobility: Sequence[float]
) -> list[Rational]:
    """`start` with one entry moved for each independent equation, so that its affine function is 0.

    Args:
        mobility: the natural step of each entry; 0 holds it in place.
    """
    if not any(at(equation, start) for equation in equations):
        return list(start)
    kept = []
    pivots: list[int] = []
    reduced: list[Array] = []
    for equation in equations:
        row = np.array([to_float(slope) if slope else 0.0 for slope in equation[1:]]) * mobility
        size = abs(row).max()
        for pivot, earlier in zip(pivots, reduced, strict=True):
            row = row - row[pivot] * earlier if row[pivot] else row
        if abs(row).max() > DEPENDENT * size:
            kept.append(equation)
            pivots.append(int(abs(row).argmax()))
            reduced.append(row / row[pivots[-1]])
    found = list(start)
    while kept and not (matrix := fmpq_mat([[equation[1 + j] for j in pivots] for equation in kept])).det():
        kept, pivots = kept[:-1], pivots[:-1]  # Rounding made an equation look independent.
    if kept:
        steps = matrix.solve(fmpq_mat([[at(equation, start)] for equation in kept])).entries()
        for j, step in zip(pivots, steps, strict=True):
            found[j] -= step
    return found
