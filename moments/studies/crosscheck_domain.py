"""The box that a cross-check samples, as the image of the unit cube."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from moments._typing import Array
from moments.errors import ModelError

Point = dict[str, float]
#: The knee is at least this share of the far end, so that their quotient is a float.
_WIDEST_RATIO = 1e-300


class Place(NamedTuple):
    """A point of the unit cube, and whether wide ranges are read from it by order of magnitude."""

    unit: Array
    logarithmic: bool = False


@dataclass(frozen=True)
class Coordinate:
    """The range of one name; `whole` holds its values if they are whole numbers."""

    low: float
    high: float
    whole: range | None = None

    @classmethod
    def read(cls, name: Any, given: Any) -> Coordinate:
        if isinstance(given, range) and given:
            ordered = given if given.step > 0 else given[::-1]
            return cls(ordered[0], ordered[-1], ordered)
        try:
            ends = [given, given] if isinstance(given, Real) else list(given)
            low, high = (float(end) if isinstance(end, Real) else math.nan for end in ends)
        except (TypeError, ValueError, OverflowError):
            low = high = math.nan
        if not (low <= high and math.isfinite(high - low)):
            raise ModelError(
                f"The domain of {name} is {given!r:.80}: give (low, high) with finite ends in order, "
                "range(...) for whole numbers, or one number."
            )
        return cls(low, high)

    @property
    def knee(self) -> float | None:
        """If the range spans orders of magnitude, the size above which to sample each of them alike."""
        near, far = sorted([abs(self.low), abs(self.high)])
        if self.low <= 0 <= self.high:
            return 1.0 if far >= 1000 else None
        return max(near / 10, far * _WIDEST_RATIO) if far >= 100 * near else None

    def at(self, share: float, logarithmic: bool) -> float:
        value = self.high if share == 1 else self.low + share * (self.high - self.low)
        if logarithmic and 0 < share < 1 and (knee := self.knee):
            start, stop = math.asinh(self.low / knee), math.asinh(self.high / knee)
            value = knee * math.sinh(start + share * (stop - start))
        if self.whole and self.low < self.high:
            index = int((value - self.low) / (self.high - self.low) * len(self.whole))
            return self.whole[min(max(index, 0), len(self.whole) - 1)]
        return self.low if self.whole else min(max(value, self.low), self.high)

    def rounder(self, value: float) -> Iterator[float]:
        """Values of the range that are near `value` and have fewer digits, the roundest first."""
        if value and self._holds(0):
            yield 0 if self.whole else 0.0
        for digits in range(1, 13):
            if (nearest := float(f"{value:.{digits}g}")) == value:
                return
            step = math.copysign(10.0 ** (math.floor(math.log10(abs(value))) - digits + 1), value - nearest)
            for candidate in (nearest, float(f"{nearest + step:.{digits}g}")):
                if self._holds(candidate):
                    yield int(candidate) if self.whole else candidate

    def _holds(self, value: float) -> bool:
        return self.low <= value <= self.high and (not self.whole or int(value) in self.whole)


class Domain:
    """A range for each name. The names whose range is more than one value are the axes of the cube."""

    def __init__(self, ranges: Any) -> None:
        if not (isinstance(ranges, Mapping) and ranges and all(isinstance(name, str) for name in ranges)):
            raise ModelError(f'domain={ranges!r:.80} is no domain: give ranges, as in {{"mean": (50, 150)}}.')
        self.axes = {name: Coordinate.read(name, given) for name, given in ranges.items()}
        self.free = [name for name, axis in self.axes.items() if axis.low < axis.high]

    @property
    def is_wide(self) -> bool:
        return any(axis.knee for axis in self.axes.values())

    def point(self, place: Place) -> Point:
        shares = dict(zip(self.free, place.unit.tolist(), strict=True))
        return {name: axis.at(shares.get(name, 0.0), place.logarithmic) for name, axis in self.axes.items()}

    def spread(self, count: int, rng: np.random.Generator, logarithmic: bool = False) -> list[Place]:
        """The start of a scrambled Sobol' sequence, which fills the cube evenly wherever it is cut off."""
        from scipy.stats import qmc

        units = qmc.Sobol(len(self.free) or 1, rng=rng).random_base2(max(count - 1, 0).bit_length())
        return [Place(unit[: len(self.free)], logarithmic) for unit in units[:count]]

    def corners(self, most: int, rng: np.random.Generator) -> list[Place]:
        """Every corner, or an even choice of `most` of them."""
        if 2 ** len(self.free) <= most:
            return [Place(np.array(corner, float)) for corner in np.ndindex((2,) * len(self.free))]
        return [Place(place.unit.round()) for place in self.spread(most, rng)]
