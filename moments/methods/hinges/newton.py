"""The best weights on a working set of patterns, together with the best decision against them.

Weights `w` on patterns `s` are worth `E[s] @ levels + trace(sqrt(C))`, where `C` is the covariance of the
slopes `s @ loading`. That is concave in `w` and linear in the decision; damped Newton steps follow the
central path to the saddle point.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from moments._typing import Array, Index
from moments.core.tolerances import EPSILON

from .curvature import curvature
from .decisions import LinearMultipliers
from .patterns import Score
from .scaled import Scaled

_NEWTON_STEPS = 80
#: Steps in a row that may fail to halve the gap.
_IDLE_STEPS = 6
#: The largest part of its variance that a direction of C may lose in one step.
_MOST_SHRINKAGE = 0.9
#: The curvature's diagonal is raised by this share: enough to outweigh the rounding in forming it.
_CURVATURE_RIDGE = 256 * EPSILON
#: A pivot so large, among numbers near 1, that its unknown stays where it is.
_RIGID_PIVOT = 1 / EPSILON**3


class _Step(NamedTuple):
    weights: Array
    deficits: Array
    decision: Array
    duals: Array
    slacks: Array


class Saddle:
    """The iterate. `deficits` say how far each pattern scores below the best.

    `duals` and `slacks` belong to the rows. `smoothing**2` is added to `C`. That costs at most `smoothing` in
    each direction, and keeps everything finite when `C` is singular.
    """

    def __init__(
        self,
        problem: Scaled,
        patterns: Array,
        weights: Array,
        decision: Array,
        multipliers: LinearMultipliers,
        smoothing: float,
    ) -> None:
        self.problem, self.smoothing = problem, smoothing
        self.loading = problem.loading @ problem.span
        self.patterns, self.weights = patterns, weights / weights.sum()
        self.decision, self.levels = decision, problem.levels(decision)
        self.room = problem.right - problem.rows @ decision
        self.duals, self.unequal = multipliers.rows, ~problem.equal
        self._measure()
        self._loosen(max(problem.size(decision), smoothing))

    @property
    def multipliers(self) -> LinearMultipliers:
        return LinearMultipliers(self.weights @ self.patterns, self.duals)

    def score(self, levels: Array) -> Score:
        """The gradient, for any pattern. Its maximum is the certificate's constant less `base @ levels`."""
        factor = self.loading @ (self.axes / np.sqrt(self.roots))
        return Score(self.base, levels, factor, self.drift @ factor)

    def certificate(self) -> tuple[Array, Array]:
        """The linear and quadratic coefficients that go with `score`."""
        axes = self.problem.span @ self.axes
        return (self.base + self.drift) @ self.problem.loading, (axes * self.roots) @ axes.T / 2

    def importance(self) -> Array:
        """The share of the mass, or of the variance in some direction, that each pattern carries."""
        return self.weights * self.leverage()

    def exchange(self, kept: Index, added: Array, gap: float) -> None:
        """Change the working set, and step back from the boundary far enough to close `gap`."""
        self.patterns = np.vstack([self.patterns[kept], added])
        self.weights = np.concatenate([self.weights[kept], np.zeros(len(added))])
        self._place()
        stir = min(0.3, 3 * np.sqrt(gap / self.roots.sum()))
        nearness = gap / (gap + np.maximum(self.weights @ self.scores - self.scores, 0))
        least = stir * nearness / len(self.weights) / np.maximum(self.leverage() / len(self.roots), 1)
        self.weights = np.maximum(self.weights, least)
        self.weights /= self.weights.sum()
        self._measure()
        self._loosen(gap)

    def converge(self, accuracy: float, deadline: float) -> None:
        """Step until `gap` is within `accuracy`, or stops falling."""
        best, idle, stalled, saved = np.inf, 0, 0, dict(vars(self))
        for _ in range(_NEWTON_STEPS):
            if time.monotonic() > deadline or not self._advance(cautious=idle >= _IDLE_STEPS):
                break
            idle = 0 if self.gap < best / 2 else idle + 1
            if self._complementarity() < accuracy / 100:
                stalled += 1
            if self.gap < best:
                best, stalled, saved = self.gap, 0, dict(vars(self))
            if best <= accuracy or stalled > 5:
                break
        vars(self).update(saved)

    @property
    def gap(self) -> float:
        """How far the iterate is from the saddle point of the working set, in units of the value."""
        imbalance = abs(self.multipliers.imbalance(self.problem)).sum()
        broken = np.where(self.unequal, np.maximum(-self.room, 0), abs(self.room)).sum()
        linear = abs(self.duals) @ abs(self.room) + broken + imbalance * self.roots.sum()
        return float(self.scores.max() - self.weights @ self.scores + linear)

    def _measure(self) -> None:
        """Diagonalise `C` through its factor, which keeps eigenvalues down to `EPSILON**2`."""
        self.base = np.round(self.weights @ self.patterns)
        changes = self.patterns - self.base
        self.drift = self.weights @ changes
        factor = np.sqrt(self.weights)[:, None] * ((changes - self.drift) @ self.loading)
        count = factor.shape[1]
        triangle = np.triu(lapack.dgeqrf(np.vstack([factor, self.smoothing * np.eye(count)]))[0][:count])
        _, roots, axes = np.linalg.svd(triangle)
        self.roots, self.axes = np.maximum(roots, self.smoothing), axes.T
        self._place()

    def _place(self) -> None:
        self.changes = self.patterns - self.base
        self.points = (self.changes - self.drift) @ (self.loading @ self.axes) / self.roots
        self.scores = self.changes @ self.levels + self.points**2 @ self.roots / 2

    def leverage(self) -> Array:
        """The squared length of `(1, z)` at the atom of each pattern."""
        return 1 + (self.points**2).sum(axis=1)

    def _loosen(self, gap: float) -> None:
        """Choose deficits, slacks and multipliers that are safely positive."""
        self.deficits = np.maximum(self.weights @ self.scores - self.scores, 0) + gap
        product = self.weights @ self.deficits / len(self.weights)
        slacks = np.maximum(self.room, product / np.maximum(self.duals, np.sqrt(product / self.roots.sum())))
        self.slacks = np.where(self.unequal, slacks, 0)
        self.duals = np.where(self.unequal, np.maximum(self.duals, product / slacks), self.duals)

    def _complementarity(self, step: _Step | None = None, length: float = 0.0) -> float:
        if step is None:
            return float(self.weights @ self.deficits + self.duals @ self.slacks)
        return float(
            (self.weights + length * step.weights) @ (self.deficits + length * step.deficits)
            + (self.duals + length * step.duals) @ (self.slacks + length * step.slacks)
        )

    def _advance(self, cautious: bool) -> bool:
        """One predictor-corrector step; false if the equations can no longer be solved.

        Such steps can cycle. A `cautious` one is half as long, without corrector, and near the central path.
        """
        if (direction := self._linearise()) is None:
            return False
        total = self._complementarity()
        trial = direction(np.zeros_like(self.weights), np.zeros_like(self.duals))
        reach = self._reach(trial)
        # The path is curved: aiming below the error of the last linearisation strands the iterate.
        errors = self.scores + self.deficits
        error = max(
            self.weights @ abs(errors - self.weights @ errors), self.scores.max() - self.weights @ errors
        )
        aim = max(total * (self._complementarity(trial, reach) / total) ** 3, min(0.1 * error, total))
        if cautious:
            aim, reach = max(aim, 0.3 * total), 0.0
        aim /= len(self.weights) + self.unequal.sum()
        step = direction(
            aim - reach * trial.weights * trial.deficits, aim - reach * trial.duals * trial.slacks
        )
        length = self._reach(step, 0.995)
        loss = -np.linalg.eigvalsh(self.points.T @ (step.weights[:, None] * self.points))[0]
        length = min(length, _MOST_SHRINKAGE / max(loss, _MOST_SHRINKAGE))
        if cautious:
            length /= 2

        self.weights = self.weights + length * step.weights
        self.weights /= self.weights.sum()
        self.deficits = self.deficits + length * step.deficits
        self.duals = self.duals + length * step.duals
        self.slacks = self.slacks + length * step.slacks
        # Levels and room move by increments, since the decision may be too large to hold a small step.
        self.decision = self.decision + length * step.decision
        self.levels = self.levels + length * self.problem.coupling @ step.decision
        self.room = self.room - length * self.problem.rows @ step.decision
        self._measure()
        return True

    def _reach(self, step: _Step, margin: float = 1.0) -> float:
        """The longest step, up to 1, that goes `margin` of the way to the boundary."""
        rates = [step.weights / self.weights, step.deficits / self.deficits]
        rates += [step.duals[self.unequal] / self.duals[self.unequal]]
        rates += [step.slacks[self.unequal] / self.slacks[self.unequal]]
        return margin / max(-np.concatenate(rates).min(), margin)

    def _linearise(self) -> Callable[[Array, Array], _Step] | None:
        """Factor Newton's equations. The result maps the complementary products to aim at to a step."""
        problem, weights = self.problem, self.weights
        matrix = curvature(self.points, self.roots)
        np.fill_diagonal(matrix, matrix.diagonal() * (1 + _CURVATURE_RIDGE) + self.deficits / weights)
        cholesky, failed = lapack.dpotrf(matrix, lower=1)
        if failed:
            return None
        # Eliminating the weights leaves the top score, the decision and the multipliers.
        border = np.column_stack([-np.ones(len(weights)), (self.changes - self.drift) @ problem.coupling])
        response = lapack.dpotrs(cholesky, border, lower=1)[0]
        inner = border.shape[1]
        duals = np.where(self.unequal, self.duals, 1)
        row_pivots = -self.slacks / duals - EPSILON**1.5 - problem.redundant
        system = np.diag(np.pad(row_pivots, (inner, 0)))
        identity = np.eye(inner)
        system[:inner, :inner] = border.T @ response * (1 + 64 * EPSILON * identity) + identity / _RIGID_PIVOT
        rows = np.where(problem.redundant[:, None], 0, problem.rows)
        system[inner:, 1:inner], system[1:inner, inner:] = rows, rows.T
        held = 1 + np.flatnonzero(problem.held)
        system[held, held] = _RIGID_PIVOT
        factors, pivots, _ = lapack.dgetrf(system)
        # A zero pivot comes from tight rows that depend on each other: leave that unknown where it is.
        np.fill_diagonal(factors, np.where(factors.diagonal() == 0, _RIGID_PIVOT, factors.diagonal()))
        imbalance = self.multipliers.imbalance(problem)
        scores = self.scores - weights @ (self.scores + self.deficits)

        def direction(products: Array, row_products: Array) -> _Step:
            free = lapack.dpotrs(cholesky, scores + products / weights, lower=1)[0]
            room = self.room - np.where(self.unequal, row_products / duals, 0)
            right = np.concatenate([-free @ border, room])
            right[1:inner] -= imbalance
            right[inner:][problem.redundant] = 0
            solution = lapack.dgetrs(factors, pivots, right)[0]
            moved, dual_step = free + response @ solution[:inner], solution[inner:]
            slacks = np.where(self.unequal, (row_products - self.slacks * dual_step) / duals, 0)
            return _Step(
                weights=moved,
                deficits=(products - self.deficits * moved) / weights - self.deficits,
                decision=solution[1:inner],
                duals=dual_step,
                slacks=slacks - self.slacks,
            )

        return direction
