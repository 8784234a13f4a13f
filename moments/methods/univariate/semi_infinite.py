"""A semi-infinite linear program, in floating point and in standard units."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from moments._typing import Array, Index, Mask

T = TypeVar("T", bound=np.generic)


class Block(NamedTuple):
    """One constraint `sum(v[k] * poly_k(t)) >= target(t)` for all `t` from `lower` to `upper`.

    Attributes:
        polys: the coefficients of each `poly_k`, from the constant up, by `k`.
        first, last: the range of a distribution's atoms: it stops short of an open or infinite end.
        step: the spacing of the allowed `t` if they are a lattice through 0, else 0.
        mass: the variable that adds probability, and so can lift the block; -1 in a plain linear constraint.
        least_unit: the least value of that variable's polynomial.
        equality: whether a plain linear constraint is an equation.
        case: the worst case that the block belongs to, or -1 if it constrains the decisions.
        cell: the number of its cell in that worst case; -2, -3, ... for the linear constraints; else -1.
    """

    polys: dict[int, list[float]]
    target: list[float]
    lower: float = 0.0
    upper: float = 0.0
    first: float = 0.0
    last: float = 0.0
    step: float = 0.0
    mass: int = -1
    least_unit: float = 1.0
    equality: bool = False
    case: int = -1
    cell: int = -1


@dataclass(frozen=True, eq=False)
class SemiInfinite:
    """Minimise `cost @ v` subject to the blocks; an array here has one entry for each block (see `Block`).

    Its dual chooses atoms `(block, t, weight)`, to maximise the weighted sum of `target(t)` while the
    weighted sum of each `poly_k(t)` is `cost[k]`. The polynomials of block `b` are the rows
    `start[b]:start[b + 1]` of `polys`, and belong to the variables `variable[...]`.
    """

    target: Array
    lower: Array
    upper: Array
    first: Array
    last: Array
    step: Array
    mass: Index
    least_unit: Array
    equality: Mask
    case: Index
    cell: Index
    polys: Array
    variable: Index
    start: Index
    cost: Array
    #: The range of each variable, which the blocks enforce too, and whether it is a decision.
    least: Array
    most: Array
    decision: Mask
    #: How many programs of one layout stand side by side in this one.
    copies: int = 1
    #: How far atoms may miss `cost`, where that is itself known only to rounding in the given numbers.
    leeway: float = 0.0

    @classmethod
    def pack(
        cls, blocks: list[Block], cost: Array, least: Array, most: Array, decision: Mask
    ) -> SemiInfinite:
        polys = [poly for block in blocks for poly in block.polys.values()]
        table = padded(polys + [block.target for block in blocks])
        return cls(
            table[len(polys) :],
            *map(np.array, list(zip(*blocks, strict=True))[2:]),  # type: ignore[arg-type]
            polys=table[: len(polys)],  # type: ignore[misc]
            variable=np.array([k for block in blocks for k in block.polys]),
            start=np.array([0, *accumulate([len(block.polys) for block in blocks])]),
            cost=cost,
            least=least,
            most=most,
            decision=decision,
        )

    def blocks(self) -> list[Block]:
        polys, variables = self.polys.tolist(), self.variable.tolist()
        tables = [dict(zip(variables[a:b], polys[a:b], strict=True)) for a, b in pairwise(self.start)]
        columns = [getattr(self, name).tolist() for name in Block._fields[1:]]
        return list(map(Block, tables, *columns))

    def with_blocks(self, blocks: list[Block]) -> SemiInfinite:
        return self.pack(blocks, self.cost, self.least, self.most, self.decision)

    def cells_of(self, case: int) -> Index:
        """The blocks that are cells of one worst case."""
        return np.flatnonzero((self.case == case) & (self.cell >= 0))

    @cached_property
    def degree(self) -> Index:
        used = np.logical_or.reduceat(self.polys != 0, self.start[:-1]) | (self.target != 0)
        return (used * np.arange(used.shape[1])).max(axis=1)

    def side_by_side(self, numbers: Refills) -> SemiInfinite:
        """One program made of a copy of this one for each refill, each with variables of its own."""
        count, width = len(numbers.first), self.target.shape[1]
        tiled = ("step", "least_unit", "equality", "case", "cell", "cost", "least", "most", "decision")
        offsets = len(self.cost) * np.arange(count)[:, None]
        starts = self.start[:-1] + len(self.polys) * np.arange(count)[:, None]
        return SemiInfinite(
            numbers.target.reshape(-1, width),
            numbers.lower.ravel(),
            numbers.upper.ravel(),
            numbers.first.ravel(),
            numbers.last.ravel(),
            polys=numbers.polys.reshape(-1, width),
            mass=np.where(self.mass < 0, -1, self.mass + offsets).ravel(),
            variable=(self.variable + offsets).ravel(),
            start=np.append(starts, count * len(self.polys)),
            copies=count,
            leeway=self.leeway,
            **{name: np.tile(getattr(self, name), count) for name in tiled},
        )

    def reaching(self, horizon: float) -> SemiInfinite:
        """The same program, with atoms allowed as far as `horizon` towards an infinite end."""
        far = np.ceil(within_range(horizon, self.target.shape[1] - 1))
        first = np.where(np.isinf(self.lower), -far, self.first)
        last = np.where(np.isinf(self.upper), far, self.last)
        return replace(self, first=first, last=last)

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
        """For the polynomials of `blocks`: their places in `blocks`, their rows, and each block's start."""
        counts = self.start[blocks + 1] - self.start[blocks]
        starts = counts.cumsum() - counts
        owner = np.arange(len(blocks)).repeat(counts)
        return owner, np.arange(len(owner)) + (self.start[blocks] - starts)[owner], starts

    def onto_lattice(self, blocks: Index, t: Array, rounding: Callable[[Array], Array] = np.round) -> Array:
        step = self.step[blocks]
        return np.where(step > 0, rounding(t / np.where(step > 0, step, 1.0)) * step, t)


class Refills(NamedTuple):
    """The arrays of a program that depend on its parameters, with a first axis for their values."""

    polys: Array
    target: Array
    lower: Array
    upper: Array
    first: Array
    last: Array

    @classmethod
    def of(cls, program: SemiInfinite, count: int) -> Refills:
        """`count` times the numbers of `program`."""
        return cls._make(getattr(program, name)[None].repeat(count, axis=0) for name in cls._fields)

    @property
    def usable(self) -> Mask:
        """Which rows are finite, and leave room on every block."""
        finite = np.isfinite(self.polys).all(axis=(1, 2)) & np.isfinite(self.target).all(axis=(1, 2))
        return np.logical_and(finite, (self.first <= self.last).all(axis=1))

    def select(self, rows: Index) -> Refills:
        return Refills(*(table[rows] for table in self))

    def put(self, row: int, program: SemiInfinite) -> None:
        """Take the numbers of `program`, if it has the same layout."""
        if program.polys.shape == self.polys.shape[1:]:
            for name, table in zip(self._fields, self, strict=True):
                table[row] = getattr(program, name)


def unit_box(variables: Iterable[int]) -> list[Block]:
    """The constraints that keep each of `variables` between -1 and 1."""
    return [Block({k: [sign]}, [-1.0]) for k in variables for sign in (1.0, -1.0)]


def within_range(horizon: float, degree: int) -> float:
    """`horizon`, or less if its powers up to `degree` would come near to overflowing."""
    return min(horizon, 10.0 ** (220 // max(degree, 1)))


def padded(polys: list[list[float]]) -> Array:
    width = max(1, *map(len, polys))
    return np.array([poly + [0.0] * (width - len(poly)) for poly in polys])


def horner(polys: Array, t: Array) -> Array:
    """Row `k` of `polys` at `t[k]`, which may be a row of points."""
    columns = polys.T if t.ndim == 1 else polys.T[:, :, None]
    if len(columns) == 1:
        return columns[0] + np.zeros(t.shape)
    value = columns[-1] * t + columns[-2]
    for k in range(len(columns) - 3, -1, -1):
        value *= t
        value += columns[k]
    return value


def values_at(poly: Sequence[float], points: Sequence[float]) -> list[float]:
    """One polynomial at a few points."""
    values = [poly[-1] if poly else 0.0] * len(points)
    for coefficient in poly[-2::-1]:
        values = [values[k] * t + coefficient for k, t in enumerate(points)]
    return values


def derivative(polys: Array) -> Array:
    slopes = np.zeros(polys.shape)
    slopes[:, :-1] = polys[:, 1:] * np.arange(1, polys.shape[1])
    return slopes


def chebyshev_nodes(lower: Array, upper: Array, count: int) -> Array:
    """`count` points in each range, ends included."""
    return lower[:, None] + (upper - lower)[:, None] * chebyshev_shares(count)


@cache
def chebyshev_shares(count: int) -> tuple[float, ...]:
    """Those points in the range from 0 to 1."""
    return tuple((0.5 - 0.5 * np.sin(np.pi * (0.5 - np.arange(count) / (count - 1)))).tolist())
