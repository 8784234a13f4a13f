"""Column generation: solve on a working set of patterns, add those that score above it, and repeat."""

import time
from collections.abc import Callable

import numpy as np

from moments._typing import Array, Index
from moments.core.tolerances import EPSILON

from .atoms import best_atoms, thin
from .decisions import LinearMultipliers, best_multipliers, polish
from .evidence import Incumbents, lower_end, upper_end
from .newton import Saddle
from .patterns import MAX_ENUMERATED, first_patterns, fresh
from .scaled import Scaled

_GENERATION_ROUNDS = 100
#: The patience with rounds that fail to halve the gap.
_SETBACKS = 9
#: The most patterns that are carried from one round to the next.
_MAX_KEPT = 900
#: Up to this many hinges, trying every pattern costs less than a round.
_CHEAP = 21
#: The gap aimed at, as a share of `tol`: the last digits are cheap, and settle the decision.
_TARGET_SHARE = 1e-3
#: Its range, relative to `Scaled.size`: from what Newton's method can reach to the default `tol`.
_LEAST_TARGET, _MOST_TARGET = 1e-13, 1e-6
#: Nor is it above this share of the deviation of any hinge that a decision moves, however small that is.
_DECISION_TARGET = 1e-9

# The next three are relative to `trace(sqrt(C))`, the part of the value that comes from randomness.

#: Beyond enumeration, a round that raises the lower end by less than this has stalled.
_LEAST_RISE = 1e-4
#: A pattern's excess, or a constraint's slack, below this is as good as none at the default `tol`.
_NEGLIGIBLE_SLACK = 1e-7
#: A pattern is active if its importance exceeds its deficit in these units, or this share in any case.
_ACTIVE_IMPORTANCE = 1e-5
#: The lightest patterns are simply dropped if they carry less than this share of all importance.
_DROPPED_IMPORTANCE = 1e-3


def generate(
    problem: Scaled,
    bracket: Incumbents,
    multipliers: LinearMultipliers,
    tol: float,
    deadline: float,
    advance: Callable[[], None],
) -> Saddle:
    """Narrow `bracket`, starting from its decision and the nominal multipliers. The support is ignored.

    Beyond enumeration nothing proves that the best pattern has been found, so only the lower end rises.
    """
    hinges, variables = len(problem.offset), problem.span.shape[1]
    enumerable = hinges <= MAX_ENUMERATED
    # By Caratheodory's theorem the best weights need no more patterns than this.
    enough = (variables + 1) * (variables + 2) // 2 + np.count_nonzero(problem.coupling.any(axis=1))
    batch, kept = min(enough + 10, _MAX_KEPT // 2), min(3 * enough // 2 + 50, _MAX_KEPT)
    saddle = _start(problem, bracket.upper.decision, multipliers, min(2 * batch, kept), tol)
    complete = len(saddle.patterns) == 1 << hinges
    gap = 0.0 if complete else problem.size(saddle.decision)
    least, setbacks = np.inf, 0

    for _ in range(_GENERATION_ROUNDS):
        target = _target(problem, saddle.decision, tol)
        # Smoothing in step with the gap keeps directions that the working set misses from ruling the scores.
        saddle.smoothing = _smoothing(problem, max(gap / 1000, target))
        saddle.converge(max(gap / 1000, target / 10), deadline)
        advance()
        score, top = saddle.score(saddle.levels), saddle.scores.max()
        found = score.climb(saddle.patterns)
        if hinges <= _CHEAP or (enumerable and _worth_trying(score(found).max() - top, saddle, deadline)):
            found = np.vstack([found, _certify(problem, saddle, bracket, batch, deadline)])
        found = fresh(found, saddle.patterns)
        excess = score(found) - top
        gap = excess.max(initial=0.0) + saddle.gap + saddle.smoothing
        target = _target(problem, saddle.decision, tol)
        if gap <= target or time.monotonic() > deadline:
            break

        if not enumerable:
            before = bracket.lower.value
            _attain(problem, saddle, bracket, saddle.weights)
            if gap > least / 2 and bracket.lower.value - before < _LEAST_RISE * saddle.roots.sum():
                setbacks += 3
        elif gap > 3 * max(saddle.gap, target) and len(saddle.weights) <= kept:
            least = np.inf  # new patterns join and none is dropped, which cannot go on for ever
        elif gap > least / 2:  # many patterns tie, or rounding has the last word
            kept = min(kept * 5 // 4, 2 * _MAX_KEPT)
            if gap >= least:
                setbacks += 1
            if least < tol / 100 * problem.size(saddle.decision):
                setbacks += 2
        least = min(least, gap)
        if setbacks >= _SETBACKS:
            break
        if excess.max(initial=0.0) > target / 10:
            chosen = np.argsort(-excess)[:batch]
            chosen = chosen[excess[chosen] > -gap]
            saddle.exchange(_worth_keeping(saddle, kept, enough), found[chosen], gap)
        elif gap >= least:
            saddle.exchange(np.arange(len(saddle.weights)), found[:0], 100 * gap)
        else:
            gap = 0.0

    _finish(problem, saddle, bracket, target)
    if enumerable and gap > target:
        _certify(problem, saddle, bracket, 1, deadline)
    return saddle


def _start(
    problem: Scaled, decision: Array, multipliers: LinearMultipliers, count: int, tol: float
) -> Saddle:
    levels = problem.levels(decision)
    chances = np.where(levels > 0, 1 - problem.chances(levels), problem.chances(levels))
    # A hinge that the nominal decision leaves on its kink is on with the chance that its multiplier says.
    kinked = (multipliers.shares > 0) & (multipliers.shares < 1)
    chances = np.where(kinked, multipliers.shares, chances)
    patterns = first_patterns(problem.loading, chances, multipliers.shares, count)
    depths = (np.maximum(levels, 0) - patterns * levels).sum(axis=1)
    smoothing = _smoothing(problem, _target(problem, decision, tol))
    weights = 1 / (depths + problem.size(decision) + smoothing)
    return Saddle(problem, patterns, weights, decision, multipliers, smoothing)


def _target(problem: Scaled, decision: Array, tol: float) -> float:
    """The gap to stop at, well inside `tol`."""
    size = problem.size(decision)
    target = min(_TARGET_SHARE * tol, _MOST_TARGET) * size
    if (moved := problem.deviations[problem.coupling.any(axis=1) & (problem.deviations > 0)]).size:
        target = min(target, _DECISION_TARGET * moved.min())
    return max(target, _LEAST_TARGET * size, 64 * EPSILON * problem.deviations.sum())


def _smoothing(problem: Scaled, target: float) -> float:
    return max(target / 100, 4 * EPSILON * problem.deviations.sum())


def _worth_trying(excess: float, saddle: Saddle, deadline: float) -> bool:
    """Whether to try every pattern: when local search finds little, or time may run out."""
    return np.isfinite(deadline) or excess <= max(saddle.gap, _NEGLIGIBLE_SLACK * saddle.roots.sum())


def _certify(problem: Scaled, saddle: Saddle, bracket: Incumbents, count: int, deadline: float) -> Array:
    """Offer the certificate of the iterate, checked against every pattern; returns the highest patterns."""
    decision = polish(
        problem, saddle.decision, within=min(10 * saddle.gap, _NEGLIGIBLE_SLACK * saddle.roots.sum())
    )
    levels = saddle.levels if decision is None else problem.levels(decision)
    if (scored := saddle.score(levels).search(count, deadline)) is None:
        return saddle.patterns[:0]
    highest, patterns = scored
    if decision is not None:
        proof = upper_end(problem, decision, saddle.base @ levels + highest, *saddle.certificate())
        # Among values that differ by rounding, the later decision is the better one.
        bracket.offer(
            proof, grace=4 * problem.rounding(decision, saddle.multipliers.shares) + saddle.smoothing
        )
    return patterns


def _worth_keeping(saddle: Saddle, count: int, enough: int) -> Index:
    """The indices of the patterns worth keeping.

    When many patterns tie, weight spreads over all of them. Dropping the lightest would then lose ground and
    cycle, so those that can carry the same moments are kept first.
    """
    importance = saddle.importance()
    if enough < count and np.sort(importance)[:-count].sum() > _DROPPED_IMPORTANCE * importance.sum():
        importance += thin(saddle.points, saddle.weights, saddle.patterns) > 0
    return np.argsort(-importance)[:count]


def _attain(problem: Scaled, saddle: Saddle, bracket: Incumbents, weights: Array, grace: float = 0.0) -> None:
    """Offer the distribution that goes with `weights` on the working set."""
    used = weights > 0
    points, weights, patterns = best_atoms(saddle.patterns[used], weights[used], problem.loading)
    atoms = points, weights, saddle.decision
    found = lower_end(problem, *atoms, LinearMultipliers(weights @ patterns, saddle.duals))
    bracket.offer(found, grace)
    hoped = problem.cost @ saddle.decision + saddle.multipliers.shares @ saddle.levels + saddle.roots.sum()
    if found.value < hoped - 100 * (saddle.gap + saddle.smoothing + grace):
        # Balancing the multipliers lost ground.
        bracket.offer(lower_end(problem, *atoms, best_multipliers(problem, *atoms)))


def _finish(problem: Scaled, saddle: Saddle, bracket: Incumbents, target: float) -> None:
    """Offer the final distribution, and one with fewer atoms if that costs next to nothing."""
    _attain(problem, saddle, bracket, saddle.weights, grace=target)
    active = saddle.importance() > np.minimum(saddle.deficits / saddle.roots.sum(), _ACTIVE_IMPORTANCE)
    if not active.any():
        return
    weights = np.where(active, saddle.weights, 0)
    weights[active] = thin(saddle.points[active], weights[active], saddle.patterns[active])
    _attain(problem, saddle, bracket, weights, grace=30 * target)
