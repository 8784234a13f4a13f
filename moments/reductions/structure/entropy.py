"""Newton's method for a Kullback-Leibler ball: second-order models of the divergence, and how they move."""

from __future__ import annotations

import math

import numpy as np

from moments._typing import Array

from .reweighting import Reweighting, WeightBall

#: The most models; and the most times that one is moved toward weights that meet the moments.
MAX_MODELS, MAX_RETREATS = 40, 6
#: The method has converged if the model's bound is off by less than this share of the heights' size.
_CONVERGED = 1e-13
#: An error below this share that no longer halves is that of the programs' solutions.
_STALLED = 1e-5
#: The margins that make up for such an error are this multiple of it.
_SAFETY = 3.0
#: No weight of a model's centre is below this share of the given one.
_LEAST_RATIO = 1e-13


class EntropyModel:
    """The ball to second order at `center`: the `p` with `sum((p - middle)**2 / center) <= radius**2`.

    Attributes:
        room: what is to be added to the model's bound.
    """

    def __init__(self, ball: WeightBall) -> None:
        self.ball, self.center, self.room = ball, ball.center, 0.0
        self._shrink, self._error, self._count, self._retreats = 0.0, math.inf, 0, 0

    @property
    def middle(self) -> Array:
        return self.center * (1 - self._logs(self.center))

    @property
    def radius(self) -> float:
        return math.sqrt(max(self._square(self.center), 0.0))

    def improve(self, weights: Array, heights: Array, worst: Reweighting, size: float) -> bool:
        """Whether the model has moved, since its worst `weights` are not yet those of the ball.

        The next centre is between the two. That keeps the quadratic rate, and leaves no weight at 0.
        """
        gap = float((worst.weights - weights) @ (heights - worst.value))
        is_level, is_inside = gap <= _CONVERGED * size + self.room, self.ball.holds(weights)
        if is_level and is_inside:
            return False
        excess = max(self.ball.divergence(weights) / self.ball.radius - 1, 0.0)
        before, self._error = self._error, max((gap - self.room) / size, excess)
        target = weights if is_level else (weights + worst.weights) / 2
        if before / 2 < self._error < _STALLED:
            self._shrink += _SAFETY * excess
            self.room = max(self.room, _SAFETY * (gap + worst.rate * self.ball.radius * _SAFETY * excess))
        elif self._error > before:
            target = (target + self.center) / 2
        return self.move(target)

    def retreat(self, feasible: Array) -> bool:
        """Move toward weights of the ball that the model leaves out."""
        self._retreats += 1
        return self._retreats <= MAX_RETREATS and self.move((self.center + 3 * feasible) / 4)

    def move(self, weights: Array) -> bool:
        """To a centre near `weights` at which the model has room, unless there have been too many."""
        ball, self._count = self.ball, self._count + 1
        if self._count >= MAX_MODELS:
            return False
        found = np.maximum(weights, _LEAST_RATIO * ball.shares)
        found /= found.sum()
        share = 1.0
        if self._square(found) <= ball.radius - ball.divergence(ball.center):
            share = ball.furthest(lambda share: share * found + (1 - share) * ball.center, 0.0, 1.0)
        self.center = share * found + (1 - share) * ball.center
        return True

    def _logs(self, center: Array) -> Array:
        """The logarithms of the ratios to the given weights, less their mean."""
        logs = np.log(center / self.ball.shares)
        return np.asarray(logs - center @ logs)

    def _square(self, center: Array) -> float:
        room = self.ball.radius * (1 - self._shrink) - self.ball.divergence(center)
        return 2 * room + float(center @ self._logs(center) ** 2)
