"""Gram matrices: their bases of monomials, and the exact test that one gives a sum of squares."""

from __future__ import annotations

import math
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import TypeAlias

from flint import fmpz

from .budget import MAX_BITS, MAX_GRAM_ORDER, ProofBudget, denominator, within
from .claim import Matrix

Monomial: TypeAlias = tuple[int, ...]


@lru_cache(maxsize=64)
def basis(variables: int, degree: int) -> tuple[Monomial, ...]:
    """The exponents of the monomials up to `degree`, in the order 1, x, y, x^2, xy, y^2, ..."""
    within("the order of a Gram matrix", math.comb(variables + degree, degree), MAX_GRAM_ORDER)
    return tuple(
        tuple(chosen.count(k) for k in range(variables))
        for total in range(degree + 1)
        for chosen in combinations_with_replacement(range(variables), total)
    )


def times(one: Monomial, other: Monomial) -> Monomial:
    return tuple(a + b for a, b in zip(one, other, strict=True))


@lru_cache(maxsize=64)
def places(monomials: tuple[Monomial, ...]) -> dict[Monomial, list[tuple[int, int]]]:
    """For each product of two `monomials`, the entries of a Gram matrix that make it."""
    found: dict[Monomial, list[tuple[int, int]]] = {}
    for i, one in enumerate(monomials):
        for j, other in enumerate(monomials):
            found.setdefault(times(one, other), []).append((i, j))
    return found


def is_semidefinite(matrix: Matrix, budget: ProofBudget) -> bool:
    """Whether a square matrix is symmetric and has an LDL factorisation with no negative pivot.

    The elimination (Bareiss) stays in integers, each a positive multiple of the entry that it stands for.
    """
    order = within("the order of a Gram matrix", len(matrix), MAX_GRAM_ORDER)
    if any(row[j] != matrix[j][i] for i, row in enumerate(matrix) for j in range(i)):
        return False
    common = denominator(entry for i, row in enumerate(matrix) for entry in row[i:])
    rows = [[entry.p * (common // entry.q) for entry in row[i:]] for i, row in enumerate(matrix)]
    length, previous = max(entry.bit_length() for row in rows for entry in row), fmpz(1)
    for done in range(1, order + 1):
        (pivot, *first), *rows = rows
        if pivot < 0 or (not pivot and any(first)):
            return False
        if pivot:
            size = within("the bits of a pivot", done * length, 4 * MAX_BITS)
            budget.spend(1 + len(rows) ** 2 // 8, size // 2)
            rows = [
                [(pivot * a - first[k] * b) // previous for a, b in zip(row, first[k:], strict=True)]
                for k, row in enumerate(rows)
            ]
            previous = pivot
    return True
