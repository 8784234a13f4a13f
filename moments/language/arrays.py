"""Arrays of terms that broadcast as NumPy arrays do."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from moments._typing import Array, Index
from moments.errors import ModelError

from . import terms
from .mistakes import refuse_foreign
from .terms import Term
from .text import text

#: The most entries that one array of expressions may have.
MAX_ENTRIES = 1_000_000
_SHOWN = 6


class Products(Sequence[Term]):
    """The entries of an outer product, row by row. They are multiplied out only when one is asked for."""

    def __init__(self, rows: Sequence[Term], columns: Sequence[Term]) -> None:
        self.rows, self.columns = rows, columns

    def __len__(self) -> int:
        return len(self.rows) * len(self.columns)

    def __getitem__(self, index: Any) -> Any:
        return self._entries[index]

    def __iter__(self) -> Iterator[Term]:
        return iter(self._entries)

    def row(self, position: int) -> list[Term]:
        return [terms.multiply(self.rows[position], column) for column in self.columns]

    def covering(self) -> list[Term]:
        """One row and one column: entries that hold every variable, and reach the highest degree."""
        if not self:
            return []
        row, column = (max(side, key=_rank) for side in (self.rows, self.columns))
        across = [terms.multiply(row, other) for other in self.columns]
        return across + [terms.multiply(other, column) for other in self.rows]

    @cached_property
    def _entries(self) -> tuple[Term, ...]:
        return tuple(entry for position in range(len(self.rows)) for entry in self.row(position))


def _rank(term: Term) -> tuple[int, bool]:
    return terms.degree(term), term != 0.0


class Terms:
    """The entries of an array, flattened, and its shape."""

    __slots__ = ("_terms", "shape")
    __array_ufunc__ = None  # NumPy and pandas hand their operators over to ours.
    __pandas_priority__ = 5000

    _terms: Sequence[Term]
    shape: tuple[int, ...]

    def __init__(self, entries: Sequence[Term], shape: tuple[int, ...] = ()) -> None:
        self._terms, self.shape = entries, shape

    def __hash__(self) -> int:
        return id(self)

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError(f"{self} is a scalar and has no length.")
        return self.shape[0]

    def __iter__(self) -> Iterator[Self]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: Any) -> Self:
        if not self.shape:
            raise ModelError(f"{self} is a scalar and has no entries: declare a vector with size=n.")
        if type(index) is int and len(self.shape) == 1 and -self.shape[0] <= index < self.shape[0]:
            return self._like((self._terms[index],), ())
        return self._rearranged(self._positions()[index])

    @property
    def T(self) -> Self:
        """The transpose."""
        return self._rearranged(self._positions().T)

    def __repr__(self) -> str:
        if not self.shape:
            return self._text(self._terms[0])
        entries = self._terms
        is_wide = isinstance(entries, Products) and len(entries.columns) >= _SHOWN
        first = entries.row(0) if isinstance(entries, Products) and is_wide else entries
        shown = [self._text(term) for term in first[:_SHOWN]] + ["..."] * (len(entries) > _SHOWN)
        return f"[{', '.join(shown)}]" + (f" of shape {self.shape}" if len(self.shape) > 1 else "")

    def _text(self, term: Term) -> str:
        return text(term)

    def _like(self, entries: tuple[Term, ...], shape: tuple[int, ...]) -> Any:
        """An array of the same sort, with other entries."""
        return type(self)(entries, shape)

    def _positions(self) -> Index:
        return np.arange(len(self._terms)).reshape(self.shape)

    def _rearranged(self, positions: Index | np.intp) -> Any:
        return self._like(tuple(self._terms[k] for k in np.ravel(positions).tolist()), np.shape(positions))

    def _summed(self, axis: int | None) -> Any:
        if axis is not None and not -len(self.shape) <= axis < len(self.shape):
            raise ModelError(f"axis={axis} does not exist in shape {self.shape}: choose another.")
        positions = self._positions().ravel() if axis is None else np.moveaxis(self._positions(), axis, -1)
        groups = positions.reshape(math.prod(positions.shape[:-1]), positions.shape[-1])
        sums = tuple(terms.add(*[self._terms[k] for k in group]) for group in groups.tolist())
        return self._like(sums, positions.shape[:-1])


def finite_array(value: Any, what: str = "A number in an expression") -> Array:
    """`value` as an array of finite floats, or an error that calls it `what`."""
    refuse_foreign(value)
    try:
        if isinstance(value, str | bytes) or value is None or np.iscomplexobj(value):
            raise TypeError
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"{what} is {value!r:.80}: give real numbers, in a regular array.") from None
    if not np.isfinite(array).all():
        raise ModelError(f"{what} is {array[~np.isfinite(array)].flat[0]}: give finite numbers.")
    return array


def as_terms(value: Any) -> Terms:
    """An expression, a number, an array or a list of any of them, as terms."""
    if isinstance(value, Terms):
        return value
    if isinstance(value, float | int) and abs(value) <= sys.float_info.max:
        return Terms((float(value),))
    nested = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype == object)
    if nested and len(value):
        rows = [as_terms(row) for row in value]
        if len(shapes := {row.shape for row in rows}) > 1:
            raise ModelError(f"A list mixes the shapes {sorted(shapes)}: give entries of one shape.")
        return Terms(tuple(term for row in rows for term in row._terms), (len(rows), *rows[0].shape))
    array = finite_array(value)
    check_size(array.shape)
    return Terms(tuple(array.ravel().tolist()), array.shape)


def check_size(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_ENTRIES:
        raise ModelError(f"Shape {shape} is past the limit of {MAX_ENTRIES:,} entries: use fewer variables.")


def elementwise(function: Callable[..., Term], *values: Any) -> tuple[tuple[Term, ...], tuple[int, ...]]:
    """The entries and the shape of `function` applied across `values`, broadcast together."""
    arrays = [as_terms(value) for value in values]
    if not any(array.shape for array in arrays):
        return (function(*[array._terms[0] for array in arrays]),), ()
    shape = common_shape(*arrays)
    return tuple(map(function, *(broadcast(array, shape) for array in arrays))), shape


def common_shape(*arrays: Terms) -> tuple[int, ...]:
    if len({array.shape for array in arrays}) == 1:
        return arrays[0].shape
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError:
        shapes = " and ".join(str(array.shape) for array in arrays)
        raise ModelError(f"Shapes {shapes} do not broadcast together: make their sizes agree.") from None
    check_size(shape)
    return shape


def broadcast(array: Terms, shape: tuple[int, ...]) -> Sequence[Term]:
    """The entries of `array`, repeated to fill `shape`."""
    if array.shape == shape:
        return array._terms
    return tuple([array._terms[k] for k in np.broadcast_to(array._positions(), shape).ravel().tolist()])


def matmul(first: Any, second: Any) -> tuple[tuple[Term, ...], tuple[int, ...]]:
    """The entries and the shape of the product of two vectors or matrices."""
    left, right = as_terms(first), as_terms(second)
    if not (0 < len(left.shape) < 3 and 0 < len(right.shape) < 3 and left.shape[-1] == right.shape[0]):
        raise ModelError(f"Shapes {left.shape} and {right.shape} do not fit @: make the inner sizes agree.")
    check_size(left.shape + right.shape[1:])
    inner, width = right.shape[0], math.prod(right.shape[1:])
    entries = tuple(
        terms.add(*map(terms.multiply, left._terms[row * inner : (row + 1) * inner], right._terms[k::width]))
        for row in range(math.prod(left.shape[:-1]))
        for k in range(width)
    )
    return entries, left.shape[:-1] + right.shape[1:]
