"""One problem at many values of its parameters, as a table."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from moments._typing import Array
from moments.errors import AccuracyWarning, InfeasibleError, ModelError
from moments.language.statement import Statement
from moments.language.terms import Symbol, Variable
from moments.progress import progress
from moments.solution import Status
from moments.solvers.settings import Options

from .chunks import as_executor, run_chunks
from .grid import read_grid
from .points import explain, read_options, solve_points

if TYPE_CHECKING:
    import pandas as pd

RESULTS = ("value", "lower", "upper")


class Rows(NamedTuple):
    """Part of the table. `numbers` holds the results, then the decisions. A row to come has no status."""

    numbers: Array
    status: NDArray[np.object_]
    message: NDArray[np.object_]

    @classmethod
    def blank(cls, count: int, decisions: Iterable[Symbol]) -> Rows:
        width = len(RESULTS) + len(_entries(decisions))
        return cls(np.full((count, width), np.nan), np.full(count, "", object), np.full(count, "", object))

    def fail(self, where: int | slice, error: Exception) -> None:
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

    def solve_chunk(self, points: Array) -> Rows:
        rows, finite = Rows.blank(len(points), self.decisions), np.isfinite(points)
        for row, column in np.argwhere(~finite).tolist():
            name, value = self.swept[column].name, points[row, column]
            rows.fail(row, ModelError(f"The parameter {name} is {value}: give finite numbers."))
        # As in a solution, an entry of a decision that the problem does not use rests at its default.
        used = set(self.statement.variables)
        unsolved = {entry: np.nan if entry in used else entry.value for entry in _entries(self.decisions)}
        usable = np.flatnonzero(finite.all(axis=1))
        values = [{**self.defaults, **dict(zip(self.swept, x, strict=True))} for x in points[usable].tolist()]
        answers = solve_points(self.statement, values, self.options)
        for row, found in zip(usable.tolist(), answers, strict=True):
            if isinstance(found, Exception):
                rows.fail(row, found)
                continue
            chosen = [found._values.get(entry, default) for entry, default in unsolved.items()]
            rows.numbers[row] = found.value, found.lower, found.upper, *chosen
            rows.status[row], rows.message[row] = found.status.value, found._bracket.note
        return rows


def sweep(statement: Statement, grid: Any, executor: Any, options: Mapping[str, Any]) -> pd.DataFrame:
    """`Problem.sweep`."""
    chosen, executor = read_options(options), as_executor(executor)
    defaults = statement.bind(chosen.params)
    parameters, points = read_grid(statement, grid, chosen.params or {})
    decisions = list(dict.fromkeys(v.symbol for v in statement.variables if v.kind == "decision"))
    job = Job(statement, defaults, _entries(parameters), decisions, chosen)
    rows, losses = Rows.blank(len(points), decisions), []

    def keep(chunk: slice, found: Rows | Exception) -> None:
        if isinstance(found, Exception):
            rows.fail(chunk, found)
            losses.append((chunk.stop - chunk.start, explain(found)))
        else:  # The status comes last, so that Ctrl-C cannot leave half a row.
            rows.numbers[chunk], rows.message[chunk] = found.numbers, found.message
            rows.status[chunk] = found.status
        advance(chunk.stop - chunk.start)

    try:
        with progress("Sweeping", total=len(points)) as advance:
            run_chunks(job.solve_chunk, points, executor, keep)
    except KeyboardInterrupt:
        done = np.count_nonzero(rows.status != "")
        _warn(f"Interrupted: the table holds the {done:,} of {len(points):,} rows that were finished.")
    if losses:
        lost = sum(count for count, _ in losses)
        _warn(f'The executor lost {lost:,} of {len(points):,} rows, whose status is "error". {losses[0][1]}')
    if count := np.count_nonzero(rows.status == Status.INACCURATE.value):
        _warn(f'{count:,} of {len(points):,} rows are "inaccurate": see their brackets.', AccuracyWarning)
    return _table(parameters, points, decisions, rows)


def _table(parameters: list[Symbol], points: Array, decisions: list[Symbol], rows: Rows) -> pd.DataFrame:
    import pandas as pd

    names, split = _column_names([*parameters, *decisions]), points.shape[1]
    results, chosen = np.split(rows.numbers.T, [len(RESULTS)])
    table = pd.DataFrame(
        {
            **dict(zip(names[:split], points.T, strict=True)),
            **dict(zip(RESULTS, results, strict=True)),
            "status": rows.status,
            **dict(zip(names[split:], chosen, strict=True)),
            "message": rows.message,
        }
    )
    finished = rows.status != ""
    return table if finished.all() else table[finished]


def _column_names(symbols: list[Symbol]) -> list[str]:
    """A name for each entry. One that is taken, such as "lower", gains underscores until it is free."""
    wanted = [
        f"{symbol.name}[{','.join(map(str, index))}]" if index else symbol.name
        for symbol in symbols
        for index in np.ndindex(symbol.shape)
    ]
    taken, asked, names = {*RESULTS, "status", "message"}, set(wanted), []
    for name in wanted:
        if name in taken:
            while name in taken or name in asked:
                name += "_"
        taken.add(name)
        names.append(name)
    return names


def _entries(symbols: Iterable[Symbol]) -> list[Variable]:
    return [entry for symbol in symbols for entry in symbol.entries]


def _warn(message: str, category: type[Warning] = UserWarning) -> None:
    warnings.warn(message, category, stacklevel=4)
