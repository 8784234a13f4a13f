"""Vectors of affine functions of a program's variables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from moments._typing import Array, Index


@dataclass(frozen=True, eq=False)
class Affines:
    """Function `i` is `constant[i]` plus each `data[k] * x[columns[k]]` that has `rows[k] == i`.

    They add, subtract, scale and index as a NumPy vector does, and one function broadcasts against many.
    """

    __array_ufunc__ = None
    constant: Array
    rows: Index
    columns: Index
    data: Array

    @classmethod
    def of(cls, value: Affines | Array | float) -> Affines:
        if isinstance(value, Affines):
            return value
        nothing = np.zeros(0, int)
        return cls(np.array(value, float, ndmin=1), nothing, nothing, np.zeros(0))

    @classmethod
    def stack(cls, parts: Sequence[Affines | Array | float]) -> Affines:
        """One after the other."""
        listed = [cls.of(part) for part in parts] or [cls.of(np.zeros(0))]
        starts = np.cumsum([0, *map(len, listed)])
        return cls(
            np.concatenate([part.constant for part in listed]),
            np.concatenate([part.rows + start for part, start in zip(listed, starts, strict=False)]),
            np.concatenate([part.columns for part in listed]),
            np.concatenate([part.data for part in listed]),
        )

    def __len__(self) -> int:
        return len(self.constant)

    def __getitem__(self, index: Index | slice | int) -> Affines:
        wanted = np.atleast_1d(np.arange(len(self))[index])
        order = np.argsort(self.rows, kind="stable")
        counts = np.bincount(self.rows, minlength=len(self))
        starts, lengths = (np.cumsum(counts) - counts)[wanted], counts[wanted]
        rows = np.repeat(np.arange(len(wanted)), lengths)
        taken = order[np.arange(len(rows)) + (starts - np.cumsum(lengths) + lengths)[rows]]
        return Affines(self.constant[wanted], rows, self.columns[taken], self.data[taken])

    def __add__(self, other: Affines | Array | float) -> Affines:
        other = Affines.of(other)
        (count,) = np.broadcast_shapes(len(self), len(other))
        one, other = self.broadcast(count), other.broadcast(count)
        return Affines(
            one.constant + other.constant,
            np.concatenate([one.rows, other.rows]),
            np.concatenate([one.columns, other.columns]),
            np.concatenate([one.data, other.data]),
        )

    def __mul__(self, factor: Array | float) -> Affines:
        (count,) = np.broadcast_shapes(len(self), np.shape(factor))
        own, factors = self.broadcast(count), np.broadcast_to(factor, count)
        return Affines(own.constant * factors, own.rows, own.columns, own.data * factors[own.rows])

    def __neg__(self) -> Affines:
        return Affines(-self.constant, self.rows, self.columns, -self.data)

    def __sub__(self, other: Affines | Array | float) -> Affines:
        return self + -other

    def __rsub__(self, other: Array | float) -> Affines:
        return -self + other

    def __rmatmul__(self, matrix: Array | sparse.sparray) -> Affines:
        """A vector, or a dense or sparse matrix, times these functions."""
        if matrix.ndim == 1:
            return (self * matrix).sum()
        used, columns = np.unique(self.columns, return_inverse=True)
        slopes = sparse.csr_array((self.data, (self.rows, columns)), shape=(len(self), len(used)))
        product = sparse.coo_array(matrix @ slopes)
        return Affines(matrix @ self.constant, product.row.astype(int), used[product.col], product.data)

    __radd__, __rmul__ = __add__, __mul__

    def broadcast(self, count: int) -> Affines:
        return self if len(self) == count else self[np.zeros(count, int)]

    def sum(self, groups: Index | None = None, count: int = 1) -> Affines:
        """The total; or `count` totals, with each function added to the one that `groups` names."""
        groups = np.zeros(len(self), int) if groups is None else groups
        constant = np.bincount(groups, self.constant, count).astype(float)
        return Affines(constant, groups[self.rows], self.columns, self.data)

    def at(self, x: Array) -> Array:
        return self.constant + np.bincount(self.rows, self.data * x[self.columns], len(self))
