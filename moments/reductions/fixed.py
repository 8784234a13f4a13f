"""The supremum of any objective, once the decisions are fixed."""

from __future__ import annotations

import math
from dataclasses import replace

from moments.algebra.envelope import NotAffine
from moments.checker.evidence import DualPoint, ThresholdCover
from moments.checker.upper import least_tail
from moments.errors import ModelError
from moments.evidence.bracket import Bracket
from moments.language import terms
from moments.language.objective import Objective, Tail
from moments.language.terms import Term

from .axis import Axis
from .deviation.concave import sup_concave
from .deviation.outer import OuterApproximation
from .expectation import above_threshold, auxiliary
from .grid_search import Evaluation, GridSearch
from .oracle import Oracle, resolution, unproved
from .ratio import Ratio, sup_ratio
from .scores import settled, weight_of

#: The most intervals that are to cover the thresholds of a CVaR.
MAX_INTERVALS = 60


def worst(objective: Objective, oracle: Oracle) -> Bracket:
    """A bracket on the supremum of `objective`, all of whose decisions have values."""
    if objective.denominator is not None:
        return sup_ratio(Ratio.of(objective, oracle), oracle)
    objective = settled(objective, oracle.values)
    tails = [tail for tail in objective.tails if weight_of(tail) < 0]
    deviations = [part for part in objective.deviations if weight_of(part) < 0]
    if len(tails) > 1 or len(deviations) > 1:
        raise ModelError(
            f"The bound needs {max(len(tails), len(deviations))} {'CVaR' if len(tails) > 1 else 'Std'} terms "
            "to be small at once, but only one of a kind can be searched: bound each alone and add them up."
        )
    if tails:
        rest = replace(objective, tails=tuple(tail for tail in objective.tails if tail is not tails[0]))
        return _small_tail(rest, tails[0], oracle)
    return (
        OuterApproximation(objective, oracle, _concave).solve() if deviations else _concave(objective, oracle)
    )


def _concave(objective: Objective, oracle: Oracle) -> Bracket:
    try:
        return sup_concave(objective, oracle)
    except (
        NotAffine
    ):  # Under some shapes, the mean above a threshold is convex in it but not piecewise linear.
        from .decisions.choice import Choice, Goal
        from .decisions.cutting import CuttingPlanes

    thresholds = tuple(auxiliary("threshold") for _ in objective.tails)
    mean = terms.add(objective.mean, *map(above_threshold, objective.tails, thresholds))
    goal = Goal(replace(objective, mean=mean, tails=()), oracle, f"{objective}")
    bracket = CuttingPlanes(Choice(goal, (), thresholds, ())).solve()
    if isinstance(bound := bracket.bound, DualPoint):
        chosen = {tail[1:]: bracket.decisions[t] for tail, t in zip(objective.tails, thresholds, strict=True)}
        bound = replace(bound, thresholds=chosen)
    return replace(bracket, bound=bound, planes=())


def _small_tail(rest: Objective, tail: Tail, oracle: Oracle) -> Bracket:
    """The supremum of `rest` plus a CVaR with a negative weight: the adversary picks the threshold too."""
    brackets: dict[float, Bracket] = {}
    settings = oracle.settings

    def plus(term: Term) -> Bracket:
        return worst(replace(rest, mean=terms.add(rest.mean, term)), oracle)

    def sample(threshold: float) -> Evaluation:
        brackets[threshold] = bracket = plus(above_threshold(tail, threshold))
        return Evaluation(bracket.lower, resolution(bracket, settings))

    threshold = auxiliary("threshold")
    axis = Axis.of(threshold, [(above_threshold(tail, threshold), oracle)])
    best = brackets[GridSearch(sample, axis, settings).survey()]

    def over(low: float, high: float) -> Bracket:
        return plus(terms.multiply(tail.weight, least_tail(tail.loss, tail.level, low, high)))

    # Bound the thresholds interval by interval, and divide the worst interval at a threshold that was tried.
    best = replace(best, certificate=None)
    spans = {(-math.inf, math.inf): over(-math.inf, math.inf)}
    size = abs(best.lower) if abs(best.lower) > 1e-12 * best.size else best.size
    enough = best.lower + 0.5 * settings.tol * size
    for _ in range(MAX_INTERVALS):
        low, high = worst_span = max(spans, key=lambda span: spans[span].upper)
        if (upper := spans[worst_span].upper) <= enough:
            ordered = sorted(spans)
            cuts = [low for low, _ in ordered[1:]]
            cover = ThresholdCover(tail[1:], cuts, [spans[span].bound for span in ordered])
            return replace(best, upper=upper, bound=cover)
        inner = sorted(t for t in brackets if low < t < high) or [(low + high) / 2]
        middle = inner[len(inner) // 2]
        if not (low < middle < high and settings.seconds_left):
            break
        del spans[worst_span]
        spans |= {span: over(*span) for span in ((low, middle), (middle, high))}
    return unproved(
        best, "The threshold of CVaR was found by a search, which does not prove that none is better."
    )
