"""One problem at many values of its parameters, as a table."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from moments._typing import Array, Index
from moments.errors import AccuracyWarning
from moments.language.statement import Statement
from moments.language.terms import Symbol
from moments.progress import progress
from moments.solution import Status

from .chunks import as_executor, boundaries, large_chunks, run_chunks
from .grid import by_proximity, read_grid
from .job import RESULTS, Job, Rows, entries
from .points import explain, read_options

if TYPE_CHECKING:
    import pandas as pd


def sweep(statement: Statement, grid: Any, executor: Any, options: Mapping[str, Any]) -> pd.DataFrame:
    """`Problem.sweep`."""
    chosen, executor = read_options(options), as_executor(executor)
    defaults = statement.bind(chosen.params)
    parameters, points = read_grid(statement, grid, chosen.params or {})
    decisions = list(dict.fromkeys(v.symbol for v in statement.variables if v.kind == "decision"))
    job = Job(statement, defaults, entries(parameters), decisions, chosen)
    rows, losses = Rows.blank(len(points), decisions), []

    def run(work: Callable[[Array], Rows], places: Index, cut: Callable[[int], Iterable[slice]]) -> None:
        def keep(chunk: slice, found: Rows | Exception) -> None:
            own = places[chunk]
            if isinstance(found, Exception):
                rows.fail(own, found)
                losses.append((len(own), explain(found)))
            else:  # The status comes last, so that Ctrl-C cannot leave half a row.
                rows.numbers[own], rows.message[own] = found.numbers, found.message
                rows.status[own] = found.status
            advance(int(np.count_nonzero(rows.status[own] != "")))

        run_chunks(work, points[places], executor, keep, cut)

    try:
        with progress("Sweeping", total=len(points)) as advance:
            order = np.arange(len(points))
            if job.can_follow(points):
                order = by_proximity(points)
                run(job.follow_chunk, order, large_chunks)
            run(job.solve_chunk, order[rows.status[order] == ""], boundaries)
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


def _warn(message: str, category: type[Warning] = UserWarning) -> None:
    warnings.warn(message, category, stacklevel=4)
