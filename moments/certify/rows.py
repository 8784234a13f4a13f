"""One statement at many values of its parameters."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile

import numpy as np

from moments import methods, reductions
from moments._typing import Array
from moments.algebra.envelope import NotAffine
from moments.checker import Evidence, Reading, check, check_rows
from moments.checker.evidence import Atoms, DualPoint, Plane
from moments.checker.rows import row_of
from moments.core.minimax import WorstCase
from moments.core.tails import top_shares
from moments.errors import InfeasibleError, MomentError
from moments.evidence.bracket import Bracket
from moments.language.evaluate import evaluate
from moments.language.statement import Statement
from moments.language.terms import Values, Variable
from moments.methods.protocol import Batch
from moments.solution import Solution
from moments.solvers import Settings
from moments.threads import one_thread

from .attempts import solve

#: A point counts as reached by `refill` if its bracket is within this share of the tolerance.
_REFILLED_GAP = 0.1


@one_thread()
def solve_rows(
    statement: Statement, points: Sequence[Values], settings: Settings
) -> list[Solution | MomentError]:
    """For each point in order, its solution, or the error that `solve` raises there."""
    found: list[Solution | MomentError] = []
    # Where `refill` leads nowhere, as on a shuffled grid, it is tried less and less often.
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
    compiled, first = None, None
    minimax = (
        reductions.plain_minimax(statement, values, settings) if ahead and not statement.robust else None
    )
    if minimax is not None:
        with suppress(NotAffine, InfeasibleError):  # The reductions take these up.
            compiled = methods.compiled(minimax, settings)
            first = compiled.solve(settings)
    yield solve(statement, values, settings, first)
    if minimax is None or compiled is None or first is None:
        return
    kind = _kind(statement, values)
    ahead = list(takewhile(lambda other: _kind(statement, other) == kind, ahead))
    if (rows := compiled.refill(ahead, settings)) is None:
        return
    columns = {v: np.array([[point[v]] for point in ahead[: len(rows.weights)]]) for v in values}
    evidence = _evidence(Reading(statement, values), minimax.objective, rows, columns)
    for k, judgement in enumerate(check_rows(statement, columns, evidence)):
        if judgement is None or not judgement.is_narrow(_REFILLED_GAP * settings.tol):
            judgement = check(statement, ahead[k], _row(evidence, k))
        if not judgement.is_narrow(_REFILLED_GAP * settings.tol):
            return
        bracket = Bracket(attained=not rows.approached[k])
        yield Solution._of(statement, ahead[k], bracket, judgement, settings.tol, {})


def _evidence(
    reading: Reading, case: WorstCase, rows: Batch, parameters: Mapping[Variable, Array]
) -> Evidence:
    values = {**parameters, **rows.decisions}
    atoms = Atoms(case.randoms, rows.points[:, :, None], rows.weights, multipliers=rows.multipliers)
    tails = {}
    for loss, level in case.thresholds:
        at_atoms = values | dict.fromkeys(case.randoms, rows.points)
        losses = evaluate(loss, at_atoms) + np.zeros(rows.points.shape)
        tails[loss, level] = top_shares(losses, rows.weights, 1 - evaluate(level, values))
    planes = [Plane(0, 1.0, atoms, tails=tails)]
    for k, function in enumerate(reading.functions):
        if function.comparison in rows.linear_multipliers:
            planes.append(Plane(k, rows.linear_multipliers[function.comparison]))
    decisions = {d: rows.decisions[d] for d in reading.decisions}
    dual = DualPoint(rows.multipliers, thresholds=case.thresholds_at(values))
    return Evidence(decisions, [dual], planes[:1], planes)


def _row(evidence: Evidence, k: int) -> Evidence:
    """The evidence of one row."""
    (dual,), (first, *others) = evidence.bounds, evidence.planes
    assert isinstance(dual, DualPoint) and first.atoms is not None
    multipliers = [column[k].item() for column in dual.multipliers]
    rows = first.atoms
    atoms = Atoms(rows.variables, rows.points[k], rows.weights[k], multipliers=multipliers)
    planes = [replace(first, atoms=atoms, tails={key: shares[k] for key, shares in first.tails.items()})]
    planes += [replace(plane, weight=plane.weight[k].item()) for plane in others]
    own = DualPoint(multipliers, thresholds=row_of(dual.thresholds, k))
    return Evidence(row_of(evidence.decisions, k), [own], planes[:1], planes)


def _kind(statement: Statement, values: Values) -> list[float]:
    """The signs that decide which minimax problem the statement comes to."""
    objective = statement.objective
    levels = [evaluate(tail.level, values) for tail in objective.tails]
    weights = [evaluate(weight, values) for weight, *_ in (*objective.tails, *objective.deviations)]
    return [np.sign(number) for number in (*weights, *levels, *(1 - level for level in levels))]
