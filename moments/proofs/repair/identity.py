"""Linear equations in scalars and semidefinite matrices: solved in floating point, then rounded."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
from flint import fmpq, fmpq_mat
from scipy import sparse

from moments import solvers
from moments._typing import Array
from moments.algebra.exact import Rational, to_float
from moments.algebra.nearest import project, scaled
from moments.errors import SolverError
from moments.solvers import Cones, ConicProgram, Settings
from moments.solvers.program import triangle, unpack

from ..claim import Matrix

#: What a unit of an unknown adds to each equation that it is in.
Column: TypeAlias = Mapping[Hashable, Rational]
#: The accuracy asked of the solver, for unknowns of size 1: about the step that they are rounded to.
IDENTITY_ACCURACY = 1e-12
#: Rounded numbers are multiples of 1 over this.
ROUNDING_GRID = 10**13
#: The most unknowns that are moved in exact arithmetic.
MAX_MOVED = 400


class MatrixUnknown(NamedTuple):
    """A semidefinite matrix among the unknowns, whose upper triangle is stored by columns from `start`."""

    start: int
    order: int

    @property
    def entries(self) -> list[tuple[int, int]]:
        return [(i, j) for j in range(self.order) for i in range(j + 1)]

    @property
    def places(self) -> slice:
        return slice(self.start, self.start + self.order * (self.order + 1) // 2)

    def matrix(self, x: list[Rational]) -> Matrix:
        upper = dict(zip(self.entries, x[self.places], strict=True))
        return [[upper[min(i, j), max(i, j)] for j in range(self.order)] for i in range(self.order)]


class Identity:
    """`constant + sum(x[k] * columns[k]) == 0`, with as large a margin in some of the blocks as can be."""

    def __init__(self) -> None:
        self.columns: list[Column] = []
        self.blocks: list[MatrixUnknown] = []
        self._roomy: list[MatrixUnknown] = []

    def free(self, column: Column) -> None:
        self.columns.append(column)

    def block(self, order: int, entry: Callable[[int, int], Column], roomy: bool = False) -> MatrixUnknown:
        """Add a matrix. `entry(i, j)` is the column of one entry together with its transpose."""
        block = MatrixUnknown(len(self.columns), order)
        self.blocks.append(block)
        self.columns += [entry(i, j) for i, j in block.entries]
        if roomy:
            self._roomy.append(block)
        return block

    def solve(self, constant: Column) -> tuple[Array, float] | None:
        """The unknowns, and the least eigenvalue of the roomy blocks, which is not pushed past 1."""
        count, numbers = len(self.columns), {key: k for k, key in enumerate(constant)}
        entries = [
            (numbers.setdefault(key, len(numbers)), k, -to_float(value))
            for k, column in enumerate(self.columns)
            for key, value in column.items()
        ]
        height = len(numbers)
        entries.append((height, count, 1.0))
        ordered, roomy = sorted(self.blocks, key=lambda block: block.order > 1), set(self._roomy)
        for block in ordered:
            for k, (i, j) in enumerate(block.entries, start=block.start):
                height += 1
                entries.append((height, k, -1.0 if i == j else -np.sqrt(2)))
                if i == j and block in roomy:
                    entries.append((height, count, 1.0))
        b = np.zeros(height + 1)
        b[: len(constant)], b[len(numbers)] = [to_float(value) for value in constant.values()], 1.0
        rows, columns, values = zip(*entries, strict=True)
        orders = tuple(block.order for block in ordered if block.order > 1)
        program = ConicProgram(
            -np.eye(1, count + 1, count)[0],
            sparse.csc_array((values, (rows, columns)), shape=(height + 1, count + 1)),
            b,
            Cones(len(numbers), 1 + len(ordered) - len(orders), (), orders),
        )
        try:
            raw = solvers.solve(program, "clarabel", Settings(), accuracy=IDENTITY_ACCURACY)
        except SolverError:
            return None
        return (raw.x[:-1], float(raw.x[-1])) if raw.usable else None

    def rounded(self, x: Array) -> list[Rational]:
        """Rationals near `x` whose blocks are semidefinite: each is a rounded factor times its transpose."""
        found = [_on_grid(value) for value in x.tolist()]
        for block in self.blocks:
            if block.order == 1:
                found[block.start] = max(found[block.start], fmpq(0))
                continue
            values, vectors = np.linalg.eigh(unpack(x[block.places] * triangle(block.order)[2], block.order))
            factor = (vectors * np.sqrt(values.clip(0))).tolist()
            exact = fmpq_mat([[_on_grid(entry) for entry in row] for row in factor])
            gram = exact * exact.transpose()
            found[block.places] = [gram[i, j] for i, j in block.entries]
        return found

    def residual(self, constant: Column, x: list[Rational]) -> dict[Hashable, Rational]:
        found: dict[Hashable, Rational] = defaultdict(fmpq, constant)
        for value, column in zip(x, self.columns, strict=True):
            for key, entry in column.items() if value else ():
                found[key] += value * entry
        return found

    def settled(self, constant: Column, x: list[Rational]) -> list[Rational] | None:
        """`x` with its scalars moved until each equation that no roomy block is in holds exactly."""
        absorbed = {key for block in self._roomy for column in self.columns[block.places] for key in column}
        rigid = {key: rest for key, rest in self.residual(constant, x).items() if key not in absorbed}
        if not any(rigid.values()):
            return x
        fixed = {k for block in self.blocks if block.order > 1 for k in range(len(x))[block.places]}
        moving = [k for k, column in enumerate(self.columns) if k not in fixed and column.keys() - absorbed]
        if len(moving) > MAX_MOVED:
            return None
        for key in (key for k in moving for key in self.columns[k] if key not in absorbed):
            rigid.setdefault(key, fmpq(0))
        equations = [
            [rest, *(self.columns[k].get(key, fmpq(0)) for k in moving)] for key, rest in rigid.items()
        ]
        signed = {block.start for block in self.blocks}
        required = [scaled(equation, side) for equation in equations for side in (1, -1)]
        required += [[x[k], *(fmpq(j == k) for j in moving)] for k in moving if k in signed]
        if (steps := project([fmpq(0)] * len(moving), [fmpq(1)] * len(moving), required)) is None:
            return None
        moves = dict(zip(moving, steps, strict=True))
        return [value + moves.get(k, 0) for k, value in enumerate(x)]


def _on_grid(value: float) -> Rational:
    return fmpq(round(value * ROUNDING_GRID), ROUNDING_GRID)
