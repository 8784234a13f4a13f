"""Solving at many points, where a failure is a result like any other."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from moments import certify, solvers
from moments.errors import ModelError, MomentError
from moments.language.statement import Statement
from moments.language.terms import Values
from moments.solution import Solution
from moments.solvers import Settings


@dataclass(frozen=True)
class Options:
    """The arguments of `Problem.solve`. Unlike `Settings` they hold no deadline, so they can be sent away."""

    solver: str = "auto"
    form: str = "auto"
    tol: float = 1e-6
    time_limit: float | None = None
    degree: int | None = None
    params: Mapping[str, Any] | None = None

    @classmethod
    def read(cls, given: Mapping[str, Any]) -> Options:
        names = [field.name for field in fields(cls)]
        if unknown := [name for name in given if name not in names]:
            raise ModelError(f"{unknown[0]!r} is not an option of solve: use {', '.join(names)}.")
        options = cls(**given)
        solvers.check_installed(options.settings().solver)
        return options

    def settings(self) -> Settings:
        """Settings whose time limit starts now."""
        return Settings.read(self.solver, self.form, self.tol, self.time_limit, self.degree)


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
