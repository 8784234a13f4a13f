"""The two ends of the bracket, each computed from its evidence alone."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from moments._typing import Array
from moments.core.tails import top_shares
from moments.core.tolerances import EPSILON

from .decisions import LinearMultipliers, balance
from .scaled import Scaled, ratio

#: Atoms of size 1 may miss a moment or a face by this much: the rounding of sums over thousands of them.
_WHITENED_ROUNDING = 1e-12
#: The weights in Scarf's quadratics are raised by this share, to leave the checker room for rounding.
_SCARF_MARGIN = 1e-12


@dataclass(frozen=True, eq=False)
class UpperEnd:
    """A feasible decision, a quadratic above the sum of hinges there, and the bound that they prove.

    `products` is as in the checker's `Hinges`, and says how the quadratic is seen to lie above.
    """

    decision: Array
    constant: float
    linear: Array
    quadratic: Array
    value: float
    products: Sequence[Array] = ()


@dataclass(frozen=True, eq=False)
class LowerEnd:
    """A distribution, and a value that no decision beats against it."""

    points: Array
    weights: Array
    value: float
    multipliers: LinearMultipliers | None = None


@dataclass(eq=False)
class Incumbents:
    """The best evidence so far."""

    upper: UpperEnd
    lower: LowerEnd = field(repr=False)

    @property
    def gap(self) -> float:
        return self.upper.value - self.lower.value

    def offer(self, evidence: UpperEnd | LowerEnd | None, grace: float = 0.0) -> None:
        """Keep `evidence` unless it is worse, by more than `grace`, than what is held."""
        if isinstance(evidence, UpperEnd) and evidence.value <= self.upper.value + grace:
            self.upper = evidence
        if isinstance(evidence, LowerEnd) and evidence.value >= self.lower.value - grace:
            self.lower = evidence


def upper_end(problem: Scaled, decision: Array, constant: float, linear: Array, quadratic: Array) -> UpperEnd:
    """Raise a quadratic by the rounding errors of its coefficients, and take its mean."""
    noise = 4 * EPSILON * (len(linear) + len(problem.offset))
    spread = np.trace(abs(quadratic)) + np.linalg.norm(linear)
    quadratic = (quadratic + quadratic.T) / 2 + noise * spread * np.eye(len(linear))
    levels = problem.levels(decision)
    shares = np.maximum(levels > 0, problem.chances(levels))
    constant = float(
        constant + noise * spread + 2 * EPSILON * abs(constant) + problem.rounding(decision, shares)
    )
    value = float(problem.cost @ decision + constant + np.trace(quadratic))
    return UpperEnd(decision, constant, linear, quadratic, value)


def scarf_upper_end(problem: Scaled, decision: Array) -> UpperEnd:
    """The sum of Scarf's quadratics, `pos(x) <= (x + radius)**2 / (4 * radius)`, one for each hinge."""
    levels = problem.levels(decision)
    radius, chances = np.hypot(levels, problem.deviations), problem.chances(levels)
    shares = np.where(levels > 0, 1 - chances, chances)
    quadratic = problem.loading.T @ ratio(problem.loading, 4 * radius[:, None])
    count, first = len(levels), 1 + len(problem.faces)
    products = np.zeros((first + 2 * count,) * 2)
    weights = radius * (1 + _SCARF_MARGIN)
    products[first : first + count, first + count :] = np.diag(weights)
    found = upper_end(problem, decision, radius @ shares**2, shares @ problem.loading, quadratic)
    return replace(found, products=[products])


def no_lower_end(problem: Scaled) -> LowerEnd:
    return LowerEnd(np.zeros((0, problem.loading.shape[1])), np.zeros(0), -np.inf)


def inside(problem: Scaled, points: Array) -> bool:
    """Whether the points lie on the support, to rounding."""
    offsets, normals = problem.faces[:, 0], problem.faces[:, 1:].T
    return bool(np.all(offsets + points @ normals >= -_WHITENED_ROUNDING * (1 + abs(points) @ abs(normals))))


def rare_sides(swings: Array, weights: Array, shares: Array) -> Array:
    """For each hinge, each atom's part in the top share of its `swings`, which have a row for each atom.

    A share above 1/2 is given by the rest, counted from the bottom up, so that small weights are not lost.
    """
    rarer = np.minimum(shares, 1 - shares)
    return top_shares(np.where(shares > 0.5, -swings, swings).T, weights, rarer[:, None])


def lower_end(
    problem: Scaled, points: Array, weights: Array, decision: Array, multipliers: LinearMultipliers | None
) -> LowerEnd:
    """Check a distribution, and bound from below the least value of any decision against it.

    That least value is a linear program. Its dual switches each hinge on over the top `shares` of the
    distribution of its argument; once the multipliers are balanced the Lagrangian is the same at every
    decision, and `decision` only says where to read it with little cancellation.
    """
    lifted = np.column_stack([np.ones(len(points)), points])
    mismatch = abs(lifted.T @ (weights[:, None] * lifted) - np.eye(lifted.shape[1])).max()
    if not mismatch < _WHITENED_ROUNDING or not inside(problem, points):
        return no_lower_end(problem)
    if multipliers is None or (multipliers := balance(problem, multipliers)) is None:
        return LowerEnd(points, weights, -np.inf)

    levels, swings = problem.levels(decision), points @ problem.loading.T
    chances = np.minimum(weights @ (swings + levels > 0), 1)
    shares = np.where(problem.coupling.any(axis=1), multipliers.shares, chances)
    gains = weights * rare_sides(swings, weights, shares) * np.where(shares > 0.5, -swings, swings).T

    slack = problem.right - problem.rows @ decision
    value = problem.cost @ decision + shares @ levels + gains.sum() - multipliers.rows @ slack
    noise = problem.rounding(decision, shares) + (mismatch + 4 * EPSILON) * abs(gains).sum()
    noise += 2 * EPSILON * abs(multipliers.rows) @ (abs(problem.rows) @ abs(decision))
    return LowerEnd(points, weights, float(value - noise), LinearMultipliers(shares, multipliers.rows))
