"""The nearest point of a polyhedron, in rationals, by the dual simplex method."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TypeAlias

from flint import fmpq

from .exact import Rational

#: `[a, *b]` stands for the affine function `a + b @ y`.
Affine: TypeAlias = list[Rational]
#: The most entries of a tableau that are rewritten, over all its steps.
_MAX_PIVOT_WORK = 20_000_000


def at(function: Affine, y: Sequence[Rational]) -> Rational:
    return sum((slope * entry for slope, entry in zip(function[1:], y, strict=True) if slope), function[0])


def scaled(function: Affine, factor: Rational | int, shift: Rational | int = 0) -> Affine:
    """`factor * function + shift`."""
    return [factor * function[0] + shift, *(factor * slope for slope in function[1:])]


class Nearest:
    """Minimises `sum(cost * abs(y - origin))` while the affine functions that are added stay nonnegative.

    The tableau writes each entry of `y`, the cost, and each nonnegative quantity in the basis as an affine
    function of those outside it. These start as the steps up and down from the origin.
    """

    def __init__(
        self, origin: Sequence[Rational], costs: Sequence[Rational], functions: Iterable[Affine]
    ) -> None:
        count = len(origin)
        self._y = [
            [start, *(fmpq((j == k) - (j == k + count)) for j in range(2 * count))]
            for k, start in enumerate(origin)
        ]
        self._cost = [fmpq(0), *costs, *costs]
        self._labels = list(range(2 * count + 1))
        self._work = 0
        self._basis: dict[int, Affine] = {}
        for function in functions:
            self.add(function)

    @property
    def exhausted(self) -> bool:
        """Whether the search gave up, so that there may yet be a point."""
        return self._work > _MAX_PIVOT_WORK

    def add(self, function: Affine) -> None:
        row = [function[0]] + [fmpq(0)] * (len(self._cost) - 1)
        for slope, entry in zip(function[1:], self._y, strict=True):
            _add_multiple(row, slope, entry)
        self._basis[len(self._labels) + len(self._basis)] = row

    def solve(self) -> list[Rational] | None:
        """The nearest point, or None if there is none in reach. Bland's rule keeps the steps from cycling."""
        while broken := [label for label, row in self._basis.items() if row[0] < 0]:
            leaving = min(broken)
            row = self._basis[leaving]
            options = [(self._cost[j] / a, self._labels[j], j) for j, a in enumerate(row) if j and a > 0]
            self._work += (len(self._y) + len(self._basis)) * len(row)
            if not options or self.exhausted:
                return None
            _, entering, column = min(options)
            solved = [-a / row[column] for a in row]
            solved[column] = 1 / row[column]
            del self._basis[leaving]
            for other in (self._cost, *self._y, *self._basis.values()):
                factor, other[column] = other[column], fmpq(0)
                _add_multiple(other, factor, solved)
            self._basis[entering], self._labels[column] = solved, leaving
        return [entry[0] for entry in self._y]


def project(
    y: Sequence[Rational], costs: Sequence[Rational], functions: list[Affine]
) -> list[Rational] | None:
    """The point nearest to `y` at which every function is nonnegative, or None."""
    if all(at(function, y) >= 0 for function in functions):
        return list(y)
    return Nearest(y, costs, functions).solve()


def _add_multiple(row: Affine, factor: Rational, other: Affine) -> None:
    if factor:
        for j, entry in enumerate(other):
            if entry:
                row[j] += factor * entry
