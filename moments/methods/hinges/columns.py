"""Column generation: solve on a working set of patterns, add those that score above it, and repeat."""

import time
from collections.abc import Callable

import numpy as np

from moments._typing import Array, Index

from .atoms import best_atoms, thin
from .decisions import Prices, best_prices, polish
from .evidence import Incumbents, ceiling, floor
from .newton import Saddle
from .patterns import MAX_ENUMERATED, first_patterns, fresh
from .scaled import EPS, Scaled

_ROUNDS = 100
_SETBACKS = 9  # the patience with rounds that fail to halve the gap
_MAX_KEPT = 900  # patterns carried from one round to the next
_CHEAP = 21  # up to this many hinges, trying every pattern costs less than a round


def generate(
    problem: Scaled,
    bracket: Incumbents,
    linear_multipliers: Prices,
    tol: float,
    deadline: float,
    advance: Callable[[], None],
) -> Saddle:
    """Narrow `bracket`, starting from its decision and the nominal multipliers. The support is ignored.

    Beyond enumeration nothing proves that the best pattern has been found, so only the floor rises.
    """
    hinges, variables = len(problem.offset), problem.span.shape[1]
    enumerable = hinges <= MAX_ENUMERATED
    # By Caratheodory's theorem the best weights need no more patterns than this.
    enough = (variables + 1) * (variables + 2) // 2 + np.count_nonzero(problem.coupling.any(axis=1))
    batch, kept = min(enough + 10, _MAX_KEPT // 2), min(3 * enough // 2 + 50, _MAX_KEPT)
    saddle = _start(problem, bracket.ceiling.decision, linear_multipliers, min(2 * batch, kept), tol)
    complete = len(saddle.patterns) == 1 << hinges
    gap, least, setbacks = 0.0 if complete else problem.size(saddle.decision), np.inf, 0

    for _ in range(_ROUNDS):
        target = _target(problem, saddle.decision, tol)
        # A blur in step with the gap keeps the directions that the working set misses from ruling the scores.
        saddle.blur = _blur(problem, max(gap / 1000, target))
        saddle.converge(max(gap / 1000, target / 10), deadline)
        advance()
        score, top = saddle.score(saddle.levels), saddle.scores.max()
        found = score.climb(saddle.patterns)
        if hinges <= _CHEAP or (enumerable and _worth_trying(score(found).max() - top, saddle, deadline)):
            found = np.vstack([found, _certify(problem, saddle, bracket, batch, deadline)])
        found = fresh(found, saddle.patterns)
        excess = score(found) - top
        gap, target = (
            excess.max(initial=0.0) + saddle.gap + saddle.blur,
            _target(problem, saddle.decision, tol),
        )
        if gap <= target or time.monotonic() > deadline:
            break

        if not enumerable:
            before = bracket.floor.value
            _attain(problem, saddle, bracket, saddle.weights)
            setbacks += 3 * (gap > least / 2 and bracket.floor.value - before < 1e-4 * saddle.roots.sum())
        elif gap > 3 * max(saddle.gap, target) and len(saddle.weights) <= kept:
            least = np.inf  # new patterns join and none is dropped, which cannot go on for ever
        elif gap > least / 2:  # many patterns tie, or rounding has the last word
            kept = min(kept * 5 // 4, 2 * _MAX_KEPT)
            setbacks += (gap >= least) + 2 * (least < 1e-2 * tol * problem.size(saddle.decision))
        least = min(least, gap)
        if setbacks >= _SETBACKS:
            break
        if excess.max(initial=0.0) > target / 10:
            chosen = np.argsort(-excess)[:batch]
            saddle.exchange(_busiest(saddle, kept, enough), found[chosen[excess[chosen] > -gap]], gap)
        elif gap >= least:
            saddle.exchange(np.arange(len(saddle.weights)), found[:0], 100 * gap)
        else:
            gap = 0.0

    _finish(problem, saddle, bracket, target)
    if enumerable and gap > target:
        _certify(problem, saddle, bracket, 1, deadline)
    return saddle


def _start(problem: Scaled, decision: Array, linear_multipliers: Prices, count: int, tol: float) -> Saddle:
    levels = problem.levels(decision)
    chances = np.where(levels > 0, 1 - problem.chances(levels), problem.chances(levels))
    # A hinge that the nominal decision leaves on its kink is on with the chance that its price says.
    kinked = (linear_multipliers.shares > 0) & (linear_multipliers.shares < 1)
    chances = np.where(kinked, linear_multipliers.shares, chances)
    patterns = first_patterns(problem.loading, chances, linear_multipliers.shares, count)
    depths = (np.maximum(levels, 0) - patterns * levels).sum(axis=1)
    blur = _blur(problem, _target(problem, decision, tol))
    return Saddle(
        problem, patterns, 1 / (depths + problem.size(decision) + blur), decision, linear_multipliers, blur
    )


def _target(problem: Scaled, decision: Array, tol: float) -> float:
    """The gap to stop at: well inside `tol`, since the last digits are cheap and settle the decision."""
    size = problem.size(decision)
    target = min(1e-3 * tol, 1e-6) * size
    if (moved := problem.deviations[problem.coupling.any(axis=1) & (problem.deviations > 0)]).size:
        target = min(target, 1e-9 * moved.min())
    return max(target, 1e-13 * size, 64 * EPS * problem.deviations.sum())


def _blur(problem: Scaled, target: float) -> float:
    return max(target / 100, 4 * EPS * problem.deviations.sum())


def _worth_trying(excess: float, saddle: Saddle, deadline: float) -> bool:
    """Whether to try every pattern: when local search finds little, or time may run out."""
    return np.isfinite(deadline) or excess <= max(saddle.gap, 1e-7 * saddle.roots.sum())


def _certify(problem: Scaled, saddle: Saddle, bracket: Incumbents, count: int, deadline: float) -> Array:
    """Offer the certificate of the iterate, checked against every pattern; returns the highest patterns."""
    decision = polish(problem, saddle.decision, within=min(10 * saddle.gap, 1e-7 * saddle.roots.sum()))
    levels = saddle.levels if decision is None else problem.levels(decision)
    if (scored := saddle.score(levels).search(count, deadline)) is None:
        return saddle.patterns[:0]
    highest, patterns = scored
    if decision is not None:
        proof = ceiling(problem, decision, saddle.base @ levels + highest, *saddle.certificate())
        # Among values that differ by rounding, the later decision is the better one.
        bracket.offer(proof, grace=4 * problem.rounding(decision, saddle.balance.shares) + saddle.blur)
    return patterns


def _busiest(saddle: Saddle, count: int, enough: int) -> Index:
    """The indices of the patterns worth keeping.

    When many patterns tie, weight spreads over all of them. Dropping the lightest would then lose ground and
    cycle, so those that can carry the same moments are kept first.
    """
    importance = saddle.importance()
    if enough < count and np.sort(importance)[:-count].sum() > 1e-3 * importance.sum():
        importance += thin(saddle.points, saddle.weights, saddle.patterns) > 0
    return np.argsort(-importance)[:count]


def _attain(problem: Scaled, saddle: Saddle, bracket: Incumbents, weights: Array, grace: float = 0.0) -> None:
    """Offer the distribution that goes with `weights` on the working set."""
    used = weights > 0
    points, weights, patterns = best_atoms(saddle.patterns[used], weights[used], problem.loading)
    atoms = points, weights, saddle.decision
    found = floor(problem, *atoms, Prices(weights @ patterns, saddle.linear_multipliers))
    bracket.offer(found, grace)
    hoped = problem.cost @ saddle.decision + saddle.balance.shares @ saddle.levels + saddle.roots.sum()
    if found.value < hoped - 100 * (saddle.gap + saddle.blur + grace):  # balancing the prices lost ground
        bracket.offer(floor(problem, *atoms, best_prices(problem, *atoms)))


def _finish(problem: Scaled, saddle: Saddle, bracket: Incumbents, target: float) -> None:
    """Offer the final distribution, and one with fewer atoms if that costs next to nothing."""
    _attain(problem, saddle, bracket, saddle.weights, grace=target)
    busy = saddle.importance() > np.minimum(saddle.deficits / saddle.roots.sum(), 1e-5)
    if not busy.any():
        return
    weights = np.where(busy, saddle.weights, 0)
    weights[busy] = thin(saddle.points[busy], weights[busy], saddle.patterns[busy])
    _attain(problem, saddle, bracket, weights, grace=30 * target)
