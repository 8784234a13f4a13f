"""The weights in a divergence ball under which some heights have the largest mean."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from moments._typing import Array
from moments.checker.distributions import DATA_MISS, MEAN_MISS
from moments.checker.divergence import distance

#: The tilt of the weights, over the range of the heights, lies within so many binary digits of 1.
_TILT_DIGITS = 80.0
_HALVINGS = 60
#: Weights are in the ball if they miss it by less than this share of what the checker allows.
_GOOD_MISS = 0.3


class Reweighting(NamedTuple):
    """The `weights`, the mean under them, and the `rate` and `level` of the checker's `DivergenceDual`.

    Attributes:
        floor: lower heights may be raised to it, and the mean stays the same.
    """

    weights: Array
    value: float
    rate: float
    level: float
    floor: float


class WeightBall(NamedTuple):
    """`shares` are the given weights of the samples on the support, and `outside` is that of all others."""

    kind: str
    radius: float
    shares: Array
    outside: float

    @property
    def center(self) -> Array:
        """The weights with the least divergence."""
        return (
            self.shares / self.shares.sum()
            if self.shares.any()
            else np.full_like(self.shares, 1 / len(self.shares))
        )

    def divergence(self, weights: Array) -> float:
        """In a form whose terms do not cancel."""
        shares = self.shares
        if self.kind == "tv":
            return float(np.maximum(weights - shares, 0.0).sum())
        ratios = weights / shares
        if self.kind == "chi2":
            return float(shares @ (ratios - 1) ** 2 + self.outside)
        logs = np.log(np.where(ratios > 0, ratios, 1.0))
        return float(shares @ (ratios * logs - (ratios - 1)) + self.outside)

    def holds(self, weights: Array) -> bool:
        found, most = (distance(self.kind, max(x, 0.0)) for x in (self.divergence(weights), self.radius))
        return found - most <= _GOOD_MISS * (MEAN_MISS * most + DATA_MISS)

    def worst(self, heights: Array) -> Reweighting:
        top, bottom = float(heights.max()), float(heights.min())
        if not self.radius:
            return Reweighting(self.center, float(self.center @ heights), 0.0, bottom, -math.inf)
        if self.kind == "tv":
            return self._moved(heights)
        highest = self.shares * (heights == top)
        if top == bottom or self.divergence(highest / highest.sum()) <= self.radius:
            return Reweighting(highest / highest.sum(), top, 0.0, top, top)
        span = top - bottom
        drops = (heights - top) / span

        def tilted(digits: float) -> Array:
            exponents = 2**digits * drops
            return self.shares * (np.exp(exponents) if self.kind == "kl" else np.maximum(1 + exponents, 0.0))

        digits = self.furthest(tilted, -_TILT_DIGITS, _TILT_DIGITS)
        masses, scale = tilted(digits), span / 2**digits
        weights = masses / masses.sum()
        value = top + span * float(weights @ drops)
        if self.kind == "kl":
            return Reweighting(weights, value, scale, 0.0, -math.inf)
        return Reweighting(
            weights, value, scale * masses.sum() / 2, top + scale * (masses.sum() - 1), top - scale
        )

    def furthest(self, masses: Callable[[float], Array], low: float, high: float) -> float:
        """The last point from `low` to `high` at which `masses`, as weights, lie in the ball."""
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            own = masses(middle)
            low, high = (middle, high) if self.divergence(own / own.sum()) <= self.radius else (low, middle)
        return low

    def _moved(self, heights: Array) -> Reweighting:
        """The radius's worth of weight goes to the highest sample, from outside and then from the lowest."""
        order = np.argsort(heights, kind="stable")
        shares = self.shares[order]
        room = max(self.radius - self.outside, 0.0)
        kept = np.clip(np.cumsum(shares) - room, 0.0, shares)
        last = int(np.argmax(kept > 0)) if kept.any() else -1
        kept[last + 1 or len(kept) :] = shares[last + 1 or len(kept) :]
        kept[-1] += self.outside + (shares - kept).sum()
        weights, level = np.empty(len(kept)), float(heights[order[last]])
        weights[order] = kept
        return Reweighting(weights, float(weights @ heights), float(heights.max()) - level, level, level)
