"""Branch and bound on a scalar with a certificate at each point, which the checker blends between them."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace

from moments.checker.blends import BlendBound
from moments.checker.distributions import Ambiguity
from moments.checker.evidence import Blend, Bound
from moments.checker.exact import Empty, Refused, rounded
from moments.checker.means import Means
from moments.checker.piecewise import UnivariateAlgebra
from moments.evidence.bracket import Bracket
from moments.language.objective import Objective
from moments.reductions.axis import Axis
from moments.reductions.grid_search import Evaluation, GridSearch
from moments.reductions.oracle import Oracle, resolution
from moments.solvers import Settings

from .branching import Cover, IntervalBound, branch_and_bound, is_settled

#: Values within this share of their size differ by the rounding of a solve.
_SAME_VALUE = 1e-12
#: A point is too near to another within this share of a scale, or of the interval that it is to divide.
_APART = 0.05
#: Further out, a mark is the next point if it is within this many times the distance of the last.
_FARTHER = 4.0


def checker_means(objective: Objective, oracle: Oracle) -> Means:
    """The set of `oracle`, as the checker will read it."""
    return Means(UnivariateAlgebra.stating(oracle.values), Ambiguity(oracle.known, objective.terms()))


class BlendedSearch(ABC):
    """The largest of the suprema along `axis`. It is a `ScalarProblem`.

    Attributes:
        brackets: at each point that was tried.
        place: the best of those.
        enough: no interval is divided whose bound is below this.
        ceiling: a bound on all values that other evidence gives.
    """

    #: An interval without an end is first divided so many scales from the centre.
    outward: tuple[float, ...] = (2.0, 4.0)

    def __init__(self, axis: Axis, settings: Settings) -> None:
        self.axis, self.settings = axis, settings
        self.brackets: dict[float, Bracket] = {}
        self.place: float | None = None
        self.enough, self.ceiling = -math.inf, math.inf

    @abstractmethod
    def solve_at(self, point: float) -> Bracket:
        """The supremum over the distribution alone."""

    @abstractmethod
    def bounds(self, low: float, high: float) -> Iterator[IntervalBound[Bound | None]]:
        """For an interval, the most promising first."""

    @abstractmethod
    def check(self, low: float, high: float, piece: Bound) -> BlendBound:
        """The checker's rule for `piece`."""

    @property
    def found(self) -> Bracket:
        return Bracket() if self.place is None else self.brackets[self.place]

    @property
    def best(self) -> float:
        return max(self.found.lower, self.enough)

    @property
    def size(self) -> float:
        return self.found.size

    def is_settled(self, bound: float) -> bool:
        return is_settled(self, bound, self.settings)

    def evaluate(self, point: float) -> None:
        if point in self.brackets:
            return
        self.brackets[point] = bracket = self.solve_at(point)
        # Of two that do equally well, one that is no mere limit is better.
        bonus = _SAME_VALUE * bracket.natural_size * (bracket.attained - self.found.attained)
        if bracket.lower + bonus > self.found.lower:
            self.place = point

    def bound(self, low: float, high: float) -> IntervalBound[Bound | None]:
        if low < high and (low >= self.axis.upper or high <= self.axis.lower):
            return IntervalBound(-math.inf, None)
        found: IntervalBound[Bound | None] = IntervalBound(self.ceiling, None)
        for other in () if self.is_settled(self.ceiling) else self.bounds(low, high):
            found = min(found, other, key=lambda one: one.bound)
            if self.is_settled(found.bound):
                break
        return found._replace(split=self._split(low, high, None) if found.split is None else found.split)

    def checked(self, low: float, high: float, piece: Bound) -> IntervalBound[Bound | None]:
        try:
            peak = self.check(low, high, piece)
        except Refused as refusal:
            return IntervalBound(-math.inf if isinstance(refusal, Empty) else math.inf, piece)
        return IntervalBound(rounded(peak.value, math.inf), piece, self._split(low, high, peak))

    def first_points(self) -> list[float]:
        """The centre and a point on each side, or the marks near them. They are evaluated."""
        axis, found = self.axis, set()
        for step in (0, -1, 1):
            point = axis.clip(axis.clip(axis.center) + step * axis.scale)
            distance, mark = min(((abs(mark - point), mark) for mark in self._marks), default=(0.0, point))
            found.add(point := mark if distance < _APART * axis.unit else point)
            self.evaluate(point)
        return sorted(found)

    def can_blend(self, points: Sequence[float]) -> bool:
        """Whether the checker takes the certificate at one of `points` as a blend."""
        alone = (self.checked(point, point, Blend([self.brackets[point].bound])) for point in points)
        return any(found.bound < math.inf for found in alone)

    def cover(self, points: Sequence[float]) -> Cover[Bound | None]:
        """The best cover of the axis that the limits allow. It has no evidence if it is at the `ceiling`."""
        axis = self.axis
        if axis.lower == axis.upper:
            return branch_and_bound(self, [axis.lower, axis.upper], axis.center, axis.scale, self.settings)
        found = branch_and_bound(self, [-math.inf, *points, math.inf], axis.center, axis.scale, self.settings)
        first, stop = int(found.ends[1] <= axis.lower), len(found.evidence) - (found.ends[-2] >= axis.upper)
        return Cover(found.bound, found.ends[first : stop + 1], found.evidence[first:stop])

    def grid(self) -> GridSearch:
        """A search without proof, which knows the points that were tried."""

        def sample(point: float) -> Evaluation:
            self.evaluate(point)
            return Evaluation(self.brackets[point].lower, resolution(self.brackets[point], self.settings))

        found = GridSearch(sample, self.axis, self.settings)
        found.samples.update({point: sample(point) for point in self.brackets})
        return found

    def bracket(self, upper: float, bound: Bound | None, note: str) -> Bracket:
        """That of the best point, with another upper end. `note` says why it is open, if it is."""
        best = self.found
        if best.lower == math.inf:
            return best
        found = replace(best, upper=max(upper, best.lower), bound=bound)
        if found.is_closed(self.settings.tol):
            return found
        if self.place is None:
            notes = (one.note for one in self.brackets.values() if one.note)
            return replace(found, exact=False, note=next(notes, note))
        return replace(found, estimate=best.lower if math.isinf(upper) else None, exact=False, note=note)

    @property
    def _marks(self) -> list[float]:
        axis = self.axis
        return [
            mark
            for mark in (axis.lower, *axis.marks, axis.upper)
            if mark == axis.clip(mark) and math.isfinite(mark)
        ]

    def _split(self, low: float, high: float, peak: BlendBound | None) -> float | None:
        """Where to divide: on a kink that stands alone, which removes it, or else not near an end."""
        width, aim = high - low, (low + high) / 2
        if math.isinf(width):
            return self._outward(*((low, 1) if math.isinf(high) else (high, -1)))
        if peak and peak.place is not None and low < peak.place < high:
            if peak.isolated and min(peak.place - low, high - peak.place) > _APART * width:
                return peak.place
            aim = min(max(peak.place, low + width / 4), high - width / 4)
        marks = [mark for mark in self.axis.marks if low < mark < high]
        tried = [point for point in self.brackets if low + width / 4 <= point <= high - width / 4]
        return min(marks or tried or [aim], key=lambda point: abs(point - aim))

    def _outward(self, last: float, side: int) -> float | None:
        """The next step out, or the last mark before it; None to leave it to the search."""
        axis = self.axis
        distance = side * (last - axis.center) / axis.scale
        planned = [reach for reach in self.outward if reach > distance + _APART]
        reach = planned[0] if planned else _FARTHER * distance
        step = (1 + _APART) * (reach - distance) * axis.scale
        if marks := [mark for mark in self._marks if 0 < side * (mark - last) <= step]:
            return max(marks, key=lambda mark: side * mark)
        return axis.center + side * reach * axis.scale if planned else None
