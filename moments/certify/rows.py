"""One statement at many values of its parameters."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile
from typing import Any

import numpy as np

from moments.checker import Evidence, Reading, check, check_rows
from moments.checker.evidence import Atoms, Dual, Plane
from moments.errors import InfeasibleError, MomentError
from moments.evidence.outcome import Outcome
from moments.evidence.solution import Solution
from moments.formulation.game import NotAffine
from moments.language.evaluate import evaluate
from moments.language.statement import Statement
from moments.objectives.games import Values, as_game
from moments.routes import route
from moments.routes.follow import Followed, follow
from moments.routes.line import LineRoute
from moments.solvers import Settings

from .attempts import solve
from .planes import top_shares


def solve_rows(
    statement: Statement, points: Sequence[Values], settings: Settings
) -> list[Solution | MomentError]:
    """For each point in order, its solution, or the error that `solve` raises there."""
    found: list[Solution | MomentError] = []
    # Where following leads nowhere, as on a shuffled grid, it is tried less and less often.
    pause = resume = 0
    while (start := len(found)) < len(points):
        ahead = points[start + 1 :] if start >= resume else []
        try:
            for solution in _run(statement, points[start], ahead, settings):
                found.append(solution)
        except MomentError as error:
            found.append(error)
        if ahead:
            pause = 0 if len(found) > start + 1 else 2 * pause + 1
            resume = len(found) + pause // 2
    return found


def _run(
    statement: Statement, values: Values, ahead: Sequence[Values], settings: Settings
) -> Iterator[Solution]:
    """The solution at `values`, and at as many points `ahead` as can be reached from it."""
    way, first = None, None
    with suppress(NotAffine, InfeasibleError):  # The usual way takes these up.
        if ahead and not statement.limits:
            way = route(as_game(statement, values), settings)
            first = way.solve(settings)
    yield solve(statement, values, settings, first)
    if first is None or not isinstance(way, LineRoute):
        return
    kind = _kind(statement, values)
    ahead = list(takewhile(lambda other: _kind(statement, other) == kind, ahead))
    if (rows := follow(way, ahead, settings)) is None:
        return
    columns = {v: np.array([[point[v]] for point in ahead[: len(rows.weights)]]) for v in values}
    evidence = _evidence(Reading(statement, values), way, rows, columns)
    for k, verdict in enumerate(check_rows(statement, columns, evidence)):
        if verdict is None or not verdict.is_narrow(0.1 * settings.tol):
            verdict = check(statement, ahead[k], _row(evidence, k))
        if not verdict.is_narrow(0.1 * settings.tol):
            return
        yield Solution._of(
            statement, ahead[k], Outcome(attained=not rows.approached[k]), verdict, settings.tol, {}
        )


def _evidence(reading: Reading, way: LineRoute, rows: Followed, parameters: Values) -> Evidence:
    case, values = way.game.objective, {**parameters, **rows.decisions}
    atoms = Atoms(case.randoms, rows.points[:, :, None], rows.weights, multipliers=rows.multipliers)
    tails = {}
    for loss, level in case.thresholds:
        losses = evaluate(loss, values | dict.fromkeys(case.randoms, rows.points)) + np.zeros(
            rows.points.shape
        )
        tails[loss, level] = top_shares(losses, rows.weights, 1 - evaluate(level, values))[0]
    planes = [Plane(0, 1.0, atoms, tails=tails)]
    for k, function in enumerate(reading.functions):
        planes += [Plane(k, rows.prices[function.comparison])] if function.comparison in rows.prices else []
    decisions = {d: rows.decisions[d] for d in reading.decisions}
    return Evidence(
        decisions, [Dual(rows.multipliers, thresholds=case.thresholds_at(values))], planes[:1], planes
    )


def _row(evidence: Evidence, k: int) -> Evidence:
    """The evidence of one row."""

    def numbers(columns: Any) -> Any:
        return {key: column[k].item() for key, column in columns.items()}

    (dual,), (first, *others) = evidence.bounds, evidence.planes
    assert isinstance(dual, Dual) and first.atoms is not None
    multipliers = [column[k].item() for column in dual.multipliers]
    atoms = Atoms(
        first.atoms.variables, first.atoms.points[k], first.atoms.weights[k], multipliers=multipliers
    )
    planes = [replace(first, atoms=atoms, tails={key: shares[k] for key, shares in first.tails.items()})]
    planes += [replace(plane, weight=plane.weight[k].item()) for plane in others]
    return Evidence(
        numbers(evidence.decisions),
        [Dual(multipliers, thresholds=numbers(dual.thresholds))],
        planes[:1],
        planes,
    )


def _kind(statement: Statement, values: Values) -> list[float]:
    """The signs that decide which game the statement comes to."""
    objective = statement.objective
    levels = [evaluate(tail.level, values) for tail in objective.tails]
    weights = [evaluate(weight, values) for weight, *_ in (*objective.tails, *objective.deviations)]
    return [np.sign(number) for number in (*weights, *levels, *(1 - level for level in levels))]
