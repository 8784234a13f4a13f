"""The linear side of the problem: a first decision, exact feasibility, and exact multipliers."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from moments._typing import Array
from moments.core.tolerances import EPSILON
from moments.errors import InfeasibleError, ModelError
from moments.solvers import Raw, Verdict
from moments.solvers.linear import minimise_between

from .scaled import Scaled, ratio

#: How many deviations out a decision is held if it is best at infinity: about `1 / sqrt(EPSILON)`.
_FAR_DEVIATIONS = 2.0**26
#: A multiplier that one correction shrinks below this share of itself was 0 but for rounding.
_VANISHED_MULTIPLIER = 1e-12
_BALANCING_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class LinearMultipliers:
    """Multipliers of the hinges and of the rows.

    They are balanced when `cost + shares @ coupling + rows @ problem.rows` vanishes. `shares` lie in
    [0, 1], and are the chances that the hinges are on; `rows` are nonnegative on inequalities.
    """

    shares: Array
    rows: Array

    def imbalance(self, problem: Scaled) -> Array:
        return problem.cost + self.shares @ problem.coupling + self.rows @ problem.rows


def nominal(problem: Scaled) -> tuple[Array, LinearMultipliers | None]:
    """The best decision at `z = 0` and its multipliers; a feasible one and None if it is unbounded.

    Randomness adds a bounded amount to the value, so the true problem is unbounded just when this one is.
    """
    hinges, count = problem.coupling.shape
    if not count:
        if np.any(np.where(problem.equal, problem.right != 0, problem.right < 0)):
            raise InfeasibleError("A constraint on the decision fails whatever is decided.")
        return np.zeros(0), LinearMultipliers((problem.offset > 0).astype(float), np.zeros(len(problem.rows)))

    objective = np.concatenate([problem.cost, np.ones(hinges)])
    best = _linear_program(problem, objective)
    if best.verdict == Verdict.SOLVED:
        return best.x[:count], LinearMultipliers(np.clip(best.z[:hinges], 0, 1), best.z[hinges:])

    feasible = _linear_program(problem, np.zeros_like(objective))
    if feasible.verdict == Verdict.INFEASIBLE:
        raise InfeasibleError("No decision meets its bounds and linear constraints: relax one of them.")
    recession = replace(problem, offset=np.zeros(hinges), right=np.zeros(len(problem.rows)))
    descent = _linear_program(recession, objective, box=1.0)
    if feasible.verdict == descent.verdict == Verdict.SOLVED:
        ray = descent.x[:count]
        slope = problem.cost @ ray + np.maximum(problem.coupling @ ray, 0).sum()
        if slope < -16 * EPSILON * (abs(problem.cost) @ abs(ray)) and _meets(recession, ray):
            return feasible.x[:count], None
    raise ModelError("The constraints on the decision are too ill-conditioned: rescale them.")


def _linear_program(problem: Scaled, objective: Array, box: float = np.inf) -> Raw:
    """Minimise `objective` over the decision and an epigraph variable for each hinge."""
    hinges, count = problem.coupling.shape
    matrix = np.block(
        [[problem.coupling, -np.eye(hinges)], [problem.rows, np.zeros((len(problem.rows), hinges))]]
    )
    most = np.concatenate([-problem.offset, problem.right])
    least = np.where(np.pad(problem.equal, (hinges, 0)), most, -np.inf)
    lower, upper = np.repeat([-box, 0], [count, hinges]), np.repeat([box, np.inf], [count, hinges])
    return minimise_between(objective, matrix, (least, most), (lower, upper))


def best_multipliers(
    problem: Scaled, points: Array, weights: Array, decision: Array
) -> LinearMultipliers | None:
    """Those of the best decision against a distribution: a linear program in the mass that is on."""
    if not len(decision):
        return LinearMultipliers(np.zeros(len(problem.offset)), np.zeros(len(problem.rows)))
    arguments = problem.levels(decision) + points @ problem.loading.T
    effects = sparse.kron(np.ones((1, len(weights))), sparse.csr_array(problem.coupling.T))
    most = np.concatenate([np.repeat(weights, len(problem.offset)), np.full(len(problem.rows), np.inf)])
    least = np.concatenate([np.zeros(arguments.size), np.where(problem.equal, -np.inf, 0)])
    cost = np.concatenate([-arguments.ravel(), problem.right - problem.rows @ decision])
    matrix = sparse.hstack([effects, sparse.csr_array(problem.rows.T)])
    best = minimise_between(cost, matrix, (-problem.cost, -problem.cost), (least, most), presolve=False)
    if best.verdict != Verdict.SOLVED:
        return None
    return LinearMultipliers(
        best.x[: arguments.size].reshape(arguments.shape).sum(axis=0), best.x[arguments.size :]
    )


def hold_far_out(problem: Scaled, decision: Array) -> tuple[Array, Scaled]:
    """Send far out, and hold there, each decision that can grow for ever at no cost, such as a free order.

    The best value is only approached. So far out, it is missed by no more than rounding adds.
    """
    decision, held = decision.copy(), problem.held.copy()
    for sign in (1, -1):
        coupling, rows = sign * problem.coupling, sign * problem.rows
        flat = sign * problem.cost + np.maximum(coupling, 0).sum(axis=0) == 0
        free = np.all((rows == 0) | (rows < 0) & ~problem.equal[:, None], axis=0)
        for index in np.flatnonzero(flat & free & ~held & (problem.deviations @ abs(coupling) > 0)):
            column = coupling[:, index]
            needed = _FAR_DEVIATIONS * problem.deviations - np.sign(column) * problem.levels(decision)
            decision[index] += sign * ratio(needed, abs(column)).max(initial=0.0)
            held[index] = True
    return decision, replace(problem, held=held)


def polish(problem: Scaled, decision: Array, within: float = 0.0) -> Array | None:
    """Move `decision` onto the constraints that it breaks or comes `within` of; None if that fails."""
    rows, right = problem.rows, problem.right
    single = np.count_nonzero(rows, axis=1) == 1
    tight = problem.equal | (right - rows @ decision < within)
    moved = decision.copy()
    for _ in range(len(rows) + 1):
        pinned = np.zeros(len(moved), bool)
        at, column = np.nonzero((rows != 0) & (tight & single)[:, None])
        moved[column], pinned[column] = right[at] / rows[at, column] + 0.0, True
        if (general := tight & ~single).any():
            # Aim a hair inside an inequality, so that it holds however the user sums it.
            inside = np.where(problem.equal, 0, 2 * EPSILON * (abs(rows) @ abs(moved)))
            for _ in range(2):
                missing = (right - inside - rows @ moved)[general]
                moved[~pinned] += np.linalg.lstsq(rows[general][:, ~pinned], missing)[0]
        broken = ~tight & (rows @ moved > right)
        if not broken.any():
            break
        tight |= broken
    if _meets(problem, moved):
        return moved
    return polish(problem, decision) if within else None


def _meets(problem: Scaled, decision: Array) -> bool:
    excess = problem.rows @ decision - problem.right
    allowed = 16 * EPSILON * (abs(problem.rows) @ abs(decision))
    return bool(np.all(np.where(problem.equal, abs(excess), excess) <= allowed))


def balance(problem: Scaled, multipliers: LinearMultipliers) -> LinearMultipliers | None:
    """Nearby multipliers that are balanced to rounding, or None. Each moves in proportion to its room."""
    hinges = len(multipliers.shares)
    matrix = np.vstack([problem.coupling, problem.rows])
    least = np.concatenate([np.zeros(hinges), np.where(problem.equal, -np.inf, 0)])
    most = np.concatenate([np.ones(hinges), np.full(len(problem.rows), np.inf)])
    values = np.concatenate([multipliers.shares, multipliers.rows])
    for _ in range(_BALANCING_ROUNDS):
        values = np.clip(values, least, most)
        imbalance = problem.cost + values @ matrix
        sizes = abs(problem.cost) + abs(values) @ abs(matrix)
        if np.all(abs(imbalance) <= 16 * EPSILON * sizes):
            return LinearMultipliers(values[:hinges], values[hinges:])
        room = np.minimum(np.minimum(values - least, most - values), 1 + abs(values))
        system = ratio(matrix * room[:, None], sizes).T
        moved = values - room * np.linalg.lstsq(system, ratio(imbalance, sizes))[0]
        values = np.where(abs(moved) < _VANISHED_MULTIPLIER * abs(values), 0, moved)
    return None
