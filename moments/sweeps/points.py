"""Solving at many points, where a failure is a result like any other."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

from moments import certify, solvers
from moments.errors import ModelError, MomentError
from moments.language.statement import Statement
from moments.language.terms import Values
from moments.solution import Solution
from moments.solvers.settings import Options


def read_options(given: Mapping[str, Any]) -> Options:
    """The keywords that a user has passed on to `solve`, checked before any point is solved."""
    names = [field.name for field in fields(Options)]
    if unknown := [name for name in given if name not in names]:
        raise ModelError(f"{unknown[0]!r} is not an option of solve: use {', '.join(names)}.")
    options = Options(**given)
    solvers.check_installed(options.settings().solver)
    return options


def solve_points(
    statement: Statement, points: Sequence[Values], options: Options
) -> list[Solution | Exception]:
    """The solution at each point, or the error. Each point has the whole time limit, and nothing warns."""
    if len(points) <= 1 or options.time_limit is None:
        try:
            return [*certify.solve_rows(statement, points, options.settings())]
        except Exception as error:  # Nobody foresaw it, but it must not cost the other points their answers.
            if len(points) == 1:
                return [error]
    return [solve_points(statement, [point], options)[0] for point in points]


def explain(error: Exception) -> str:
    """The message of one of our errors, or the kind and message of any other."""
    return str(error) if isinstance(error, MomentError) else f"{type(error).__name__}: {error}"
