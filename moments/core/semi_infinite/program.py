"""The layout of a semi-infinite linear program, whatever functions its blocks are written in."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from moments._typing import Array, Index, Mask

T = TypeVar("T", bound=np.generic)


@dataclass(frozen=True, eq=False, kw_only=True)
class BlockProgram(ABC):
    """Minimise `cost @ v` while `sum(v[k] * poly_k(t)) >= target(t)` for all `t` in the range of each block.

    Its dual chooses atoms `(block, t, weight)`, to maximise the weighted sum of `target(t)` while the
    weighted sum of each `poly_k(t)` is `cost[k]`. A function is a row of coefficients in a basis. Those of
    block `b` are the rows `start[b]:start[b + 1]` of `polys`, and belong to the variables `variable[...]`.

    Attributes:
        lower, upper: the range of each block.
        first, last: the range of a distribution's atoms: it stops short of an open or infinite end.
        step: the spacing of the allowed `t` if they are a lattice through 0, else 0.
        mass: the variable that adds probability, and so can lift the block; -1 in a plain linear constraint.
        equality: whether a plain linear constraint is an equation.
        least, most: the range of each variable, which the blocks enforce too.
        decision: which variables are decisions.
        copies: how many programs of one layout stand side by side in this one.
    """

    target: Array
    lower: Array
    upper: Array
    first: Array
    last: Array
    step: Array
    mass: Index
    equality: Mask
    polys: Array
    variable: Index
    start: Index
    cost: Array
    least: Array
    most: Array
    decision: Mask
    copies: int = 1

    @abstractmethod
    def values(self, table: Array, places: Index, blocks: Index, t: Array) -> Array:
        """Row `k` of `table` at the point `places[k]` of those that `blocks` and `t` give."""

    @abstractmethod
    def jets(self, table: Array, places: Index, blocks: Index) -> Callable[[Array], Array]:
        """From `t` to three rows: those `values`, their slopes and their second derivatives."""

    def span(self, blocks: Index, t: Array) -> Array:
        """The length against which a move of each point is long or short."""
        return np.maximum(1.0, abs(t))

    def by_copy(self, values: NDArray[T]) -> NDArray[T]:
        """Values for all the variables, or all the blocks, with one row for each copy."""
        return values.reshape(self.copies, -1)

    def combination(self, v: Array) -> Array:
        """The coefficients of `sum(v[k] * poly_k)` on each block."""
        return np.add.reduceat(v[self.variable, None] * self.polys, self.start[:-1])

    def slack(self, v: Array) -> Array:
        return self.combination(v) - self.target

    def magnitude(self, v: Array) -> Array:
        """The slack with every term made positive: what its rounding error is a share of."""
        return np.add.reduceat(abs(v[self.variable, None] * self.polys), self.start[:-1]) + abs(self.target)

    def entries(self, blocks: Index) -> tuple[Index, Index, Index]:
        """For the functions of `blocks`: their places in `blocks`, their rows, and each block's start."""
        counts = self.start[blocks + 1] - self.start[blocks]
        starts = counts.cumsum() - counts
        owner = np.arange(len(blocks)).repeat(counts)
        return owner, np.arange(len(owner)) + (self.start[blocks] - starts)[owner], starts

    def onto_lattice(self, blocks: Index, t: Array, rounding: Callable[[Array], Array] = np.round) -> Array:
        step = self.step[blocks]
        return np.where(step > 0, rounding(t / np.where(step > 0, step, 1.0)) * step, t)
