"""A global search over one scalar decision, for problems that are not convex in it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import pairwise

from moments.algebra.exact import to_float
from moments.checker.evidence import EndpointCover
from moments.core.tolerances import TINY
from moments.errors import ModelError
from moments.evidence.bracket import Bracket
from moments.language.terms import Term
from moments.language.text import text
from moments.reductions.axis import Axis
from moments.reductions.grid_search import Evaluation, GridSearch
from moments.reductions.oracle import guess, resolution, unproved
from moments.reductions.ratio import ZeroDenominator
from moments.solvers import Settings

from .choice import Choice, evidence, excess

#: How many evenly spaced points a search adds to those near the centre.
_EVEN = 15
#: The least gain worth pursuing in a constraint's excess, as a share of its size: far below any `tol`.
_SHORTFALL_GAIN = 1e-9
#: An edge is placed to this share of the scale, about as well as a solve can tell its sides apart.
_EDGE = 1e-12


def best_case(choice: Choice) -> Bracket:
    """The supremum over the decision and the distribution together."""
    goal, (decision, *others) = choice.goal, choice.decisions
    unbounded = math.isinf(decision.upper - decision.lower)
    if others or (unbounded and _is_plain(choice)):
        names = ", ".join(d.name for d in choice.decisions)
        raise ModelError(
            f"{goal.label} holds the decision{'s' * bool(others)} {names}: use minimax or maximin for "
            "a robust decision, or a Parameter for a given number. A best case takes one scalar decision "
            "with both bounds."
        )
    if math.isfinite(decision.upper - decision.lower) and (
        decision.lower == decision.upper or goal.obstacle() is None
    ):  # A convex function is largest at an end.
        ends = [goal.at({decision: end}) for end in sorted({decision.lower, decision.upper})]
        cover = EndpointCover([end.bound for end in ends])
        best = max(ends, key=lambda end: end.lower)
        return replace(best, upper=max(end.upper for end in ends), bound=cover)
    bracket, note = _search(choice, choice.axis(decision), 1.0)
    return unproved(bracket, note)


def search(choice: Choice, obstacle: Term, anywhere: bool = False) -> Bracket:
    """The best decision that a search finds. The range must be finite for a plain mean, unless `anywhere`."""
    problem = f"{choice.goal.label} is not known to be convex in its decisions, because of {text(obstacle)}"
    if len(choice.decisions) > 1:
        raise ModelError(
            f"{problem}, and a search takes one scalar decision: make the others parameters, or use sums, "
            "maxima and squares of terms that are linear in the decisions."
        )
    (decision,) = choice.decisions
    axis = choice.axis(decision)
    for constant, (slope,), equality, _ in choice.rows:
        if slope != 0:
            end = axis.clip(to_float(-constant / slope))
            axis = axis.within(
                end if slope > 0 or equality else -math.inf, end if slope < 0 or equality else math.inf
            )
    if math.isinf(axis.upper - axis.lower) and _is_plain(choice) and not anywhere:
        raise ModelError(
            f"{problem}: give {decision.name} both a lower and an upper bound, to search between."
        )
    bracket, note = _search(choice, axis, -1.0)
    if axis.lower == axis.upper and bracket.decisions:
        return bracket
    return replace(bracket, lower=-math.inf, exact=False, note=f"{note} {bracket.note}".strip())


def _is_plain(choice: Choice) -> bool:
    return all(len(goal.objective.terms()) == 1 for goal in choice.goals)


def _search(choice: Choice, axis: Axis, sign: float) -> tuple[Bracket, str]:
    """The bracket at the decision that makes `sign` times the goal largest, and a note on it."""
    (decision,), settings = choice.decisions, choice.goal.oracle.settings
    undefined: list[ZeroDenominator] = []

    @cache
    def robust(x: float) -> list[Bracket]:
        return [constraint.at({decision: x}) for constraint in choice.robust]

    def shortfall(x: float) -> float:
        return min(max(map(excess, robust(x)), default=-1.0), 1.0)

    brackets: dict[float, Bracket] = {}
    roughly = sign < 0

    def sample(x: float) -> Evaluation:
        try:
            if shortfall(x) > 0:
                return Evaluation(-math.inf)
            to_beat = min((o.upper for o in brackets.values() if roughly), default=math.inf)
            brackets[x] = bracket = choice.goal.at({decision: x}, to_beat)
        except ZeroDenominator as error:
            undefined.append(error)
            return Evaluation(-math.inf)
        return Evaluation(bracket.lower if sign > 0 else -guess(bracket), resolution(bracket, settings))

    if choice.robust:
        axis = replace(axis, marks=(*axis.marks, *_edges(shortfall, axis, settings)))
    grid = GridSearch(sample, axis, settings)
    grid.maximise(_EVEN)
    if not brackets:
        if undefined:
            raise undefined[0]
        return Bracket(), f"A search found no {decision.name} that meets the constraints: relax one."
    roughly = False
    x = grid.polish(max(brackets, key=grid))
    bracket = replace(brackets[x], robust=tuple(map(evidence, robust(x))))
    if grid.ran_away(x):
        note = f"The objective still improved at {decision.name} = {x:.3g}, where the search stopped."
        return replace(bracket, attained=False), note
    return bracket, f"{decision.name} was found by a search, which does not prove that none is better."


def _edges(shortfall: Callable[[float], float], axis: Axis, settings: Settings) -> list[float]:
    """Points that meet the constraints and lie at the very edge of those that do, and one well inside."""
    grid = GridSearch(lambda x: Evaluation(-shortfall(x), _SHORTFALL_GAIN), axis, settings)
    grid.look(axis.grid(_EVEN))
    if grid(grid.best) < 0:
        grid.maximise(_EVEN)
    for end, outward in ((min(grid.samples), -1), (max(grid.samples), 1)):  # An edge may lie beyond the grid.
        grid.look([axis.clip(end + outward * axis.unit * far) for far in (1e1, 1e3)])
    pairs = [(a, b) for a, b in pairwise(sorted(grid.samples)) if (grid(a) < 0) != (grid(b) < 0)]
    return [grid.best, *(edge(shortfall, a, b, axis.unit, settings) for a, b in pairs)]


def edge(shortfall: Callable[[float], float], a: float, b: float, scale: float, settings: Settings) -> float:
    """The last point with no shortfall, between one that has one and one that has none."""
    from scipy.optimize import brentq

    inside, outside = (b, a) if shortfall(a) > 0 else (a, b)

    def watched(x: float) -> float:
        nonlocal inside
        if not settings.seconds_left and x not in (a, b):
            return 0.0
        if (value := shortfall(x)) <= 0 and abs(x - outside) < abs(inside - outside):
            inside = x
        return value or -TINY  # The edge is where it turns positive, so a 0 is no root.

    brentq(watched, a, b, xtol=_EDGE * scale, maxiter=300, disp=False)
    return inside
