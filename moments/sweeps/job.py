"""From a chunk of points to rows of the table."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from moments import certify
from moments._typing import Array, Index
from moments.checker import Judgement
from moments.errors import InfeasibleError, ModelError
from moments.language.statement import Statement
from moments.language.terms import Symbol, Values, Variable
from moments.solution import Solution, Status, reported
from moments.solvers.settings import Options

from .points import explain, solve_point

RESULTS = ("value", "lower", "upper")
#: Following is given up in a large chunk when this many more points were solved than it has reached.
_SPARE_SOLVES = 3
#: A solution is offered this many times the points that the last one reached, and at least the second number.
_GROWTH, _FEWEST_AHEAD = 4, 32
#: Multiples of this, modulo 1, are spread evenly.
_GOLDEN = (5**0.5 - 1) / 2


class Rows(NamedTuple):
    """Part of the table. `numbers` holds the results, then the decisions. A row to come has no status."""

    numbers: Array
    status: NDArray[np.object_]
    message: NDArray[np.object_]

    @classmethod
    def blank(cls, count: int, decisions: Iterable[Symbol]) -> Rows:
        width = len(RESULTS) + len(entries(decisions))
        return cls(np.full((count, width), np.nan), np.full(count, "", object), np.full(count, "", object))

    def fail(self, where: int | Index, error: Exception) -> None:
        self.status[where] = "infeasible" if isinstance(error, InfeasibleError) else "error"
        self.message[where] = explain(error)


@dataclass(frozen=True)
class Job:
    """What a worker needs to turn a chunk of points into rows. Evidence is checked there and left there."""

    statement: Statement
    defaults: Mapping[Variable, float]
    swept: list[Variable]
    decisions: list[Symbol]
    options: Options

    def can_follow(self, points: Array) -> bool:
        """Whether one solution may lead on to others, judged by the median of each parameter."""
        finite = points[np.isfinite(points).all(axis=1)]
        if len(finite) < 2:
            return False
        middle = np.quantile(finite, 0.5, axis=0, method="lower")
        return certify.can_follow(self.statement, self._values(middle), self.options.settings())

    def follow_chunk(self, points: Array) -> Rows:
        """Solve a few points and follow their solutions. Once that stops paying, the rest stay blank."""
        rows, solves, reached, width = self._blank(points), 0, 0, len(points)
        while solves < _SPARE_SOLVES + reached // 2 and len(pending := np.flatnonzero(rows.status == "")):
            start = int((0.5 + solves * _GOLDEN) % 1 * len(pending))
            nearest = pending[abs(pending - pending[start]).argsort(kind="stable")]
            count = self._solve(rows, points, nearest[0], nearest[1 : 1 + width])
            solves, reached, width = (
                solves + 1,
                reached + count,
                max(_GROWTH * count, width // 2, _FEWEST_AHEAD),
            )
        return rows

    def solve_chunk(self, points: Array) -> Rows:
        """Every row. Where following leads nowhere, it is tried less and less often."""
        rows, pause, resume = self._blank(points), 0, 0
        for row in range(len(points)):
            if rows.status[row]:
                continue
            ahead = np.flatnonzero(rows.status == "")[1 : 1 + _FEWEST_AHEAD * (row >= resume)]
            count = self._solve(rows, points, row, ahead)
            if len(ahead):
                pause = 0 if count else 2 * pause + 1
                resume = row + 1 + pause // 2
        return rows

    def _blank(self, points: Array) -> Rows:
        """Rows to come, but for the points that are not finite."""
        rows = Rows.blank(len(points), self.decisions)
        for row, column in np.argwhere(~np.isfinite(points)).tolist():
            name, value = self.swept[column].name, points[row, column]
            rows.fail(row, ModelError(f"The parameter {name} is {value}: give finite numbers."))
        return rows

    def _solve(self, rows: Rows, points: Array, row: int, ahead: Index) -> int:
        """Fill in `row`, and the rows `ahead` that its solution leads on to. Returns the number of those."""
        found, closed = self._solve_and_follow(self._values(points[row]), points[ahead])
        if isinstance(found, Exception):
            rows.fail(row, found)
        else:
            rows.numbers[row] = found.value, found.lower, found.upper, *self._chosen(found._values)
            rows.status[row], rows.message[row] = found.status.value, found._bracket.note
        if closed:
            places = ahead[list(closed)]
            rows.numbers[places] = [
                (*reported(self.statement, judgement, closed=True), *self._chosen(judgement.decisions))
                for judgement in closed.values()
            ]
            rows.status[places] = Status.OPTIMAL.value
        return len(closed)

    def _solve_and_follow(
        self, values: Values, ahead: Array
    ) -> tuple[Solution | Exception, dict[int, Judgement]]:
        if len(ahead):
            columns = {v: np.full(len(ahead), value) for v, value in self.defaults.items()}
            columns |= zip(self.swept, ahead.T, strict=True)
            with suppress(Exception):  # It may be the fault of another point, so this one is solved alone.
                try:
                    return certify.solve_and_follow(self.statement, values, columns, self.options.settings())
                except InfeasibleError as error:
                    return error, {}
        return solve_point(self.statement, values, self.options), {}

    def _values(self, point: Array) -> Values:
        return {**self.defaults, **dict(zip(self.swept, point.tolist(), strict=True))}

    def _chosen(self, values: Values) -> list[float]:
        return [values.get(entry, default) for entry, default in self._unsolved.items()]

    @cached_property
    def _unsolved(self) -> dict[Variable, float]:
        """As in a solution, an entry of a decision that the problem does not use rests at its default."""
        used = set(self.statement.variables)
        return {entry: np.nan if entry in used else entry.value for entry in entries(self.decisions)}


def entries(symbols: Iterable[Symbol]) -> list[Variable]:
    return [entry for symbol in symbols for entry in symbol.entries]
