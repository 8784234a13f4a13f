"""Branch and bound for the largest value of a function of one scalar.

Each interval gets a bound that holds at all its points, with evidence for the checker. The interval with the
largest bound is divided until that bound meets the best value found. To minimise, turn the signs.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Generic, NamedTuple, Protocol, TypeVar

from moments.solvers import Settings

T = TypeVar("T")

#: The most intervals that are to cover a range.
MAX_INTERVALS = 120
#: The search stops at a gap of this share of the tolerance.
AIM = 0.1
#: A value below this share of the objective's size is 0 but for rounding, and gives no scale.
_ZERO_VALUE = 1e-6
#: An interval this narrow, against the unit or against its ends, is not divided.
_NARROWEST, _LAST_DIGITS = 1e-11, 1e-14
#: An infinite interval is not divided further than this many units from where the search began.
_FARTHEST = 1e7
#: An interval without an end is divided this many times as far out as its other end.
_OUTWARD = 4.0


class IntervalBound(NamedTuple, Generic[T]):
    """No value on an interval is above `bound`, as `evidence` shows. `split` is to be tried."""

    bound: float
    evidence: T
    split: float | None = None


class ScalarProblem(Protocol[T]):
    """A function of one scalar that is costly to evaluate."""

    @property
    def best(self) -> float:
        """The largest value found so far, or `-inf`."""

    @property
    def size(self) -> float:
        """The natural size of the objective there."""

    def evaluate(self, point: float) -> None:
        """Try a finite `point` for a better value. One may come more than once."""

    def bound(self, low: float, high: float) -> IntervalBound[T]:
        """A bound from `low` to `high`; those that are finite have been evaluated. It may raise `best`."""


class Cover(NamedTuple, Generic[T]):
    """Intervals, from one of `ends` to the next, with the evidence for each, and their largest bound."""

    bound: float
    ends: list[float]
    evidence: list[T]


def branch_and_bound(
    problem: ScalarProblem[T], ends: Sequence[float], center: float, unit: float, settings: Settings
) -> Cover[T]:
    """The cover with the least bound that the limits allow.

    Args:
        ends: those of the first intervals, in order; the first and the last may be infinite.
        center, unit: roughly where the scalar lies, and how widely.
    """
    for end in filter(math.isfinite, ends):
        problem.evaluate(end)
    bounds = {interval: problem.bound(*interval) for interval in pairwise(ends)}
    found = _cover(bounds)
    while (
        len(bounds) < MAX_INTERVALS
        and settings.seconds_left
        and not is_settled(problem, found.bound, settings)
    ):
        low, high = worst = max(
            bounds, key=lambda interval: (bounds[interval].bound, interval[1] - interval[0])
        )
        point = _division(low, high, bounds[worst].split, center, unit)
        if point is None:
            break
        problem.evaluate(point)
        del bounds[worst]
        bounds |= {interval: problem.bound(*interval) for interval in ((low, point), (point, high))}
        found = min(found, _cover(bounds), key=lambda cover: cover.bound)
    return found


def is_settled(problem: ScalarProblem[T], bound: float, settings: Settings) -> bool:
    """Whether `bound` leaves nothing to be gained."""
    if math.isinf(problem.best):
        return bound <= problem.best
    size = abs(problem.best) if abs(problem.best) > _ZERO_VALUE * problem.size else problem.size
    return bound <= problem.best + AIM * settings.tol * size


def _cover(bounds: dict[tuple[float, float], IntervalBound[T]]) -> Cover[T]:
    intervals = sorted(bounds)
    ends = [intervals[0][0], *(high for _, high in intervals)]
    return Cover(max(one.bound for one in bounds.values()), ends, [bounds[one].evidence for one in intervals])


def _division(low: float, high: float, split: float | None, center: float, unit: float) -> float | None:
    """Where to divide an interval, or None if it is too narrow or too far out."""
    if high - low <= _NARROWEST * unit + _LAST_DIGITS * (abs(low) + abs(high)) < math.inf:
        return None
    if split is not None and low < split < high:
        return split
    if math.isfinite(high - low):
        return (low + high) / 2
    if low < center < high:
        return center
    side, last = (1, low) if math.isinf(high) else (-1, high)
    reach = max(_OUTWARD * abs(last - center), unit)
    return center + side * reach if reach <= _FARTHEST * unit else None
