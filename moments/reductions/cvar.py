"""CVaR at fixed decisions, where its threshold is no variable of one conic program."""

from __future__ import annotations

import math
from dataclasses import replace

from moments.checker.evidence import DualPoint, ThresholdCover
from moments.checker.upper import least_tail
from moments.evidence.bracket import Bracket
from moments.language import terms
from moments.language.objective import Objective, Tail
from moments.language.statement import Statement
from moments.language.terms import Term

from .axis import Axis
from .decisions.choice import Choice, Goal
from .decisions.cutting import CuttingPlanes
from .expectation import above_threshold, auxiliary
from .grid_search import Evaluation, GridSearch
from .oracle import Oracle, resolution, unproved
from .protocol import Reduction, Solve, supremum
from .scores import settled, sole_negative, weight_of

#: The most intervals that are to cover the thresholds of a CVaR.
MAX_INTERVALS = 60
#: A bound below this share of the objective's size is 0 but for rounding, and gives no scale.
_ZERO_BOUND = 1e-12


class NegativeCVaR(Reduction):
    """A CVaR with a negative weight: the supremum is then over its threshold too."""

    def accepts(self, statement: Statement, oracle: Oracle) -> bool:
        if not (statement.objective.tails and oracle.is_plain_bound(statement)):
            return False
        return any(weight_of(tail) < 0 for tail in settled(statement.maximised, oracle.values).tails)

    def solve(self, statement: Statement, oracle: Oracle, inner: Solve) -> Bracket:
        objective = settled(statement.maximised, oracle.values)
        tail = sole_negative(objective.tails, "CVaR")
        rest = replace(objective, tails=tuple(other for other in objective.tails if other is not tail))
        return _over_thresholds(rest, tail, oracle, inner)


class SmoothThresholds(Reduction):
    """Under some shapes the mean above a threshold is convex in it, but not piecewise linear."""

    def accepts(self, statement: Statement, oracle: Oracle) -> bool:
        return bool(statement.objective.tails) and oracle.is_plain_bound(statement)

    def solve(self, statement: Statement, oracle: Oracle, inner: Solve) -> Bracket:
        objective = settled(statement.maximised, oracle.values)
        thresholds = tuple(auxiliary("threshold") for _ in objective.tails)
        mean = terms.add(objective.mean, *map(above_threshold, objective.tails, thresholds))
        goal = Goal(replace(objective, mean=mean, tails=()), oracle, inner, f"{objective}")
        bracket = CuttingPlanes(Choice(goal, (), thresholds, ())).solve()
        if isinstance(bound := bracket.bound, DualPoint):
            pairs = zip(objective.tails, thresholds, strict=True)
            bound = replace(bound, thresholds={tail[1:]: bracket.decisions[t] for tail, t in pairs})
        return replace(bracket, bound=bound, planes=())


def _over_thresholds(rest: Objective, tail: Tail, oracle: Oracle, inner: Solve) -> Bracket:
    """The supremum of `rest + tail`: a grid search for the threshold, then a bound on intervals of them."""
    brackets: dict[float, Bracket] = {}
    settings = oracle.settings

    def plus(term: Term) -> Bracket:
        return supremum(replace(rest, mean=terms.add(rest.mean, term)), oracle, inner)

    def sample(threshold: float) -> Evaluation:
        brackets[threshold] = bracket = plus(above_threshold(tail, threshold))
        return Evaluation(bracket.lower, resolution(bracket, settings))

    threshold = auxiliary("threshold")
    axis = Axis.of(threshold, [(above_threshold(tail, threshold), oracle)])
    best = brackets[GridSearch(sample, axis, settings).maximise()]

    def over(low: float, high: float) -> Bracket:
        return plus(terms.multiply(tail.weight, least_tail(tail.loss, tail.level, low, high)))

    # Bound the thresholds interval by interval, and divide the worst interval at a threshold that was tried.
    best = replace(best, certificate=None)
    spans = {(-math.inf, math.inf): over(-math.inf, math.inf)}
    size = abs(best.lower) if abs(best.lower) > _ZERO_BOUND * best.size else best.size
    enough = best.lower + 0.5 * settings.tol * size
    for _ in range(MAX_INTERVALS):
        low, high = worst_span = max(spans, key=lambda span: spans[span].upper)
        if (upper := spans[worst_span].upper) <= enough:
            ordered = sorted(spans)
            cuts = [low for low, _ in ordered[1:]]
            cover = ThresholdCover(tail[1:], cuts, [spans[span].bound for span in ordered])
            return replace(best, upper=upper, bound=cover)
        tried = sorted(t for t in brackets if low < t < high) or [(low + high) / 2]
        middle = tried[len(tried) // 2]
        if not (low < middle < high and settings.seconds_left):
            break
        del spans[worst_span]
        spans |= {span: over(*span) for span in ((low, middle), (middle, high))}
    return unproved(
        best, "The threshold of CVaR was found by a search, which does not prove that none is better."
    )
