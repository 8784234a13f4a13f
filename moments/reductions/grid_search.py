"""A search for the largest value of a costly function of one number, which may have kinks and many peaks."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

from moments.solvers import Settings

from .axis import FARTHEST, Axis

_GOLDEN = (3 - math.sqrt(5)) / 2
_MAX_STEPS = 80
#: A mark that beats the points this near, in units of the axis, is a peak.
_BESIDE_MARK = 1e-5
#: The step of a difference quotient, in units of the axis: near the fifth root of the values' rounding.
_DIFFERENCE = 1e-3
#: Neighbours closer than this, in units of the axis, differ only by the rounding of a solve.
_NARROWEST = 1e-10


class Evaluation(NamedTuple):
    """A value of the function, which is `-inf` where it has none, and the least gain worth pursuing there."""

    height: float
    resolution: float = 0.0


class GridSearch:
    """Looks over a grid and then climbs the best peaks. No point is evaluated twice."""

    def __init__(self, function: Callable[[float], Evaluation], axis: Axis, settings: Settings) -> None:
        self.function, self.axis, self.settings = function, axis, settings
        self.samples: dict[float, Evaluation] = {}

    def __call__(self, x: float) -> float:
        if x not in self.samples:
            self.samples[x] = self.function(x)
        return self.samples[x].height

    @property
    def best(self) -> float:
        return max(self.samples, key=self)

    def ran_away(self, x: float) -> bool:
        """Whether `x` is as far out as a search goes."""
        inner = self.axis.lower < x < self.axis.upper and x in (min(self.samples), max(self.samples))
        return inner and abs(x - self.axis.center) >= FARTHEST * self.axis.unit

    def look(self, points: Sequence[float]) -> None:
        """Evaluate `points` while time lasts, and at least one."""
        for x in points:
            if not self.samples or (self.settings.seconds_left and self(self.best) < math.inf):
                self(x)

    def maximise(self, even: int = 7, peaks: int = 3) -> float:
        """The best point after a look at the grid and a climb up its `peaks` most promising peaks."""
        self.look(self.axis.grid(even))
        self.look(self._plateau_ends())
        xs = sorted(self.samples)
        tops = [x for k, x in enumerate(xs) if self(x) >= max(map(self, xs[max(k - 1, 0) : k + 2]))]
        for x in sorted(tops, key=self, reverse=True)[:peaks]:
            # Between its neighbours, a peak is taken to rise by no more than a few times what it stands out.
            around = self._around(x)[1:4]
            rise = math.inf if None in around else 3 * max(self._gains(x))
            if x == self.best or self(x) + rise > self(self.best):
                self.climb(x)
        return self.best

    def climb(self, x: float, step: float = 0.0) -> float:
        """The top of the peak that `x` is on. `step` is how far off it may be, if nothing is known nearby."""
        x = self._climb(x, step or self.axis.unit)
        if period := self.axis.period:  # Each whole number makes a small peak of its own.
            origin = min(self.axis.marks, key=lambda mark: abs(mark - self.axis.center))
            k, tried = round((x - origin) / period), set()
            while k not in tried and self.settings.seconds_left:
                tried.add(k)
                k = max((k, k - 1, k + 1), key=lambda j: self(self.axis.clip(origin + j * period)))
            x = max(x, self.axis.clip(origin + k * period), key=self)
        return x

    def polish(self, x: float) -> float:
        """A smooth peak is too flat for values to place it well, so take a Newton step from differences."""
        h = _DIFFERENCE * self.axis.unit
        if x - 2 * h < self.axis.lower or x + 2 * h > self.axis.upper or not self.settings.seconds_left:
            return x
        z, a, b, c, d = (self(x + k * h) for k in range(-2, 3))
        near, wide = 2 * b - a - c, (2 * b - z - d) / 4
        if not (0 < near < math.inf and abs(wide - near) < 0.01 * near):
            return x
        better = x + h * (8 * (c - a) - (d - z)) / 12 / near
        return better if abs(better - x) < h and self(better) >= b - self.samples[x].resolution else x

    def _plateau_ends(self) -> list[float]:
        """If the best points tie, a point just inside each end of their plateau: a peak may hide there."""
        xs, (height, resolution) = sorted(self.samples), self.samples[self.best]
        level = [self(x) >= height - resolution for x in xs]
        return [
            (xs[k] + xs[k + 1]) / 2
            for k in range(len(xs) - 1)
            if level[k] and level[k + 1] and not all(level[max(k - 1, 0) : k + 3])
        ]

    def _climb(self, x: float, step: float) -> float:
        widths: list[float] = []
        self(x)
        for _ in range(_MAX_STEPS):
            x = self._uphill(x)
            if math.isinf(self(x)) or not self.settings.seconds_left or self.ran_away(x):
                break
            _, a, _, c, _ = self._around(x)
            if x in (self.axis.lower, self.axis.upper, *self.axis.marks) or self._is_whole(x):
                trial = self._beside(x, a, c)
            elif a is None or c is None:
                inner = c if a is None else a
                outward = 3 * abs(x - inner) if inner is not None else step
                trial = self.axis.clip(x - outward if a is None else x + outward)
                trial = min([trial, *self._marks_between(x, trial)], key=lambda y: abs(y - x))
            else:
                widths.append(c - a)
                stalled = len(widths) % 4 == 0 and widths[-1] > widths[-4] / 3
                trial = next(iter(self._marks_between(a, c)), None) or self._between(a, x, c, stalled)
            if trial is None or trial in self.samples:
                break
            self(trial)
        return self._uphill(x)

    def _is_whole(self, x: float) -> bool:
        if not self.axis.period:
            return False
        origin = min(self.axis.marks, key=lambda mark: abs(mark - self.axis.center))
        return x == origin + round((x - origin) / self.axis.period) * self.axis.period

    def _marks_between(self, x: float, y: float) -> list[float]:
        return [m for m in self.axis.marks if min(x, y) < m < max(x, y) and m not in self.samples]

    def _around(self, x: float) -> list[float | None]:
        """The two known points before `x`, itself, and the two after it; None where there is none."""
        xs = [None, None, *sorted(self.samples), None, None]
        return xs[xs.index(x) - 2 : xs.index(x) + 3]

    def _uphill(self, x: float) -> float:
        while (top := max((y for y in (x, *self._around(x)[1:4]) if y is not None), key=self)) != x:
            x = top
        return x

    def _beside(self, x: float, a: float | None, c: float | None) -> float | None:
        """A point just beside a likely kink, on a side where there is none yet."""
        for side, neighbour in ((-1, a), (1, c)):
            trial = self.axis.clip(x + side * max(_BESIDE_MARK * self.axis.unit, 8 * math.ulp(x)))
            if trial != x and (neighbour is None or abs(neighbour - x) > 2 * abs(trial - x)):
                return trial
        return None

    def _slope(self, x: float, y: float) -> float:
        return (self(y) - self(x)) / (y - x)

    def _gains(self, b: float) -> tuple[float, float]:
        """The most that a concave function can rise above `b`, before it and after it."""
        _, a, _, c, _ = self._around(b)
        assert a is not None and c is not None
        return -self._slope(b, c) * (b - a), self._slope(a, b) * (c - b)

    def _between(self, a: float, b: float, c: float, stalled: bool) -> float | None:
        """The next point to try between the neighbours of the best one, or None if little can be gained."""
        before, after = self._gains(b)
        resolution = self.samples[b].resolution
        if max(before, after) <= resolution or c - a < _NARROWEST * self.axis.unit:
            return None
        if stalled or math.isinf(before + after):
            return b + _GOLDEN * (a - b if b - a > c - b else c - b)
        bend = (self._slope(a, b) - self._slope(b, c)) / (c - a)
        trial = self._kink(b, bend) or (a + b) / 2 + self._slope(a, b) / (2 * bend)
        least = math.sqrt(resolution / bend) / 2
        if abs(trial - b) < least:
            trial = b - min(least, (b - a) / 2) if before > after else b + min(least, (c - b) / 2)
        return trial

    def _kink(self, b: float, bend: float) -> float | None:
        """Where the lines from the two sides meet, if one side is far straighter than the peak."""
        xs = [x for x in self._around(b) if x is not None and math.isfinite(self(x))]
        if len(xs) < 5:
            return None
        slopes = [self._slope(x, y) for x, y in pairwise(xs)]
        left, right = (abs(slopes[k] - slopes[k + 1]) / (xs[k + 2] - xs[k]) for k in (0, 2))
        k = 1 if left < right else 0  # The kink is between xs[k + 1] and xs[k + 2].
        if 8 * min(left, right) > max(bend, left, right) or slopes[k] <= slopes[k + 2]:
            return None
        share = (slopes[k + 1] - slopes[k + 2]) / (slopes[k] - slopes[k + 2])
        if not -0.1 < share < 0.999:
            return None
        return xs[k + 1] + max(share, 0.0) * (xs[k + 2] - xs[k + 1])
