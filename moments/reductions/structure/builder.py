"""A second-order cone program over decisions and certificates, written block by block in the user's units."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from moments._typing import Array, Index
from moments.language.terms import Variable

from .affines import Affines

#: A coefficient for each decision, and under the key None a constant.
LinearForm = Mapping[Variable | None, float]
#: In the order of a program's rows. A "quadratic" is a rotated cone.
KINDS = ("zero", "nonnegative", "cone", "quadratic")


class RowBlock(NamedTuple):
    """Constraints of one kind, each of which takes `width` rows, one after the other."""

    kind: Literal["zero", "nonnegative", "cone", "quadratic"]
    width: int
    rows: Affines


class Builder:
    """Collects variables and constraints. Each constraint returns a number to ask for its multipliers by.

    Attributes:
        centers: decisions are counted from these values, or else from 0.
        columns: the variable of each decision that has been used.
        units: variables with the sizes that a structure knows them to have.
    """

    def __init__(self, centers: Mapping[Variable, float]) -> None:
        self.centers, self.count = centers, 0
        self.columns: dict[Variable, int] = {}
        self.blocks: list[RowBlock] = []
        self.units: list[tuple[Index, Array]] = []

    def variables(self, count: int, units: Array | None = None) -> Affines:
        """New variables without bounds; `units` are as in `measure`."""
        self.count += count
        places = np.arange(count)
        found = Affines(np.zeros(count), places, places + self.count - count, np.ones(count))
        if units is not None:
            self.measure(found, units)
        return found

    def measure(self, variables: Affines, units: Array) -> None:
        """Say how much each of `variables` will vary. NaN leaves that to the scaling of the program."""
        told = np.isfinite(units[variables.rows])
        self.units.append((variables.columns[told], units[variables.rows[told]]))

    def forms(self, forms: Sequence[LinearForm]) -> Affines:
        """Affine functions of the decisions."""
        constant, rows, columns, data = [form.get(None, 0.0) for form in forms], [], [], []
        for row, form in enumerate(forms):
            for decision, slope in form.items():
                if decision is not None:
                    constant[row] += slope * self.centers.get(decision, 0.0)
                    rows.append(row)
                    columns.append(self.column(decision))
                    data.append(slope)
        return Affines(np.array(constant), np.array(rows, int), np.array(columns, int), np.array(data))

    def decisions(self, wanted: Sequence[Variable], fixed: Mapping[Variable, float]) -> Affines:
        """The decisions themselves; those that are `fixed` are constants."""
        centers = {**self.centers, **fixed}
        rows = [row for row, d in enumerate(wanted) if d not in fixed] if fixed else range(len(wanted))
        constant = np.array([centers.get(d, 0.0) for d in wanted])
        columns = np.array([self.column(wanted[row]) for row in rows], int)
        return Affines(constant, np.array(rows, int), columns, np.ones(len(columns)))

    def column(self, decision: Variable) -> int:
        if (found := self.columns.get(decision)) is None:
            found = self.columns[decision] = self.count
            self.count += 1
        return found

    def zero(self, rows: Affines) -> int:
        return self._add(RowBlock("zero", 1, rows))

    def nonnegative(self, rows: Affines) -> int:
        return self._add(RowBlock("nonnegative", 1, rows))

    def cones(self, heads: Affines, tails: Affines) -> int:
        """Each head is at least the length of its own run of `tails`. The head's multiplier comes first."""
        return self._add(RowBlock("cone", *_interleaved([heads], tails)))

    def quadratics(self, a: Affines, b: Affines, c: Affines) -> int:
        """Each `a + b @ u + c * u @ u` is nonnegative for every `u`, where `b` is its own run of the rows.

        The multipliers are the integrals of 1, `u @ u` and `u`, in that order.
        """
        return self._add(RowBlock("quadratic", *_interleaved([a, c.broadcast(len(a))], b)))

    def _add(self, block: RowBlock) -> int:
        self.blocks.append(block)
        return len(self.blocks) - 1


def _interleaved(firsts: list[Affines], rest: Affines) -> tuple[int, Affines]:
    count = len(firsts[0])
    places = np.arange(count * len(firsts) + len(rest))
    heads, tails = np.split(places, [count * len(firsts)])
    order = np.hstack([heads.reshape(len(firsts), count).T, tails.reshape(count, len(rest) // max(count, 1))])
    return order.shape[1], Affines.stack([*firsts, rest]).sum(np.argsort(order.ravel()), len(places))


class Optimum(NamedTuple):
    """The variables, and for each block its multipliers, with a row for each constraint.

    The multiplier of a constraint that does not bind is exactly 0, unless that breaks the dual's equations.
    """

    x: Array
    multipliers: Sequence[Array]
    #: The size of the objective's terms.
    unit: float

    def __call__(self, functions: Affines) -> Array:
        return functions.at(self.x)
