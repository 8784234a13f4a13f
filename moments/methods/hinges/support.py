"""A good distribution on a polyhedral support, by local search over frames.

Any matrix is made a frame by orthonormalising its columns, so the moments hold at every step. An augmented
Lagrangian takes care of the support, and of the prices that make the distribution hold for all decisions.
The problem is not convex: the search promises nothing, and what it finds is checked like other evidence.
"""

import time
from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import block_diag, lapack

from moments._typing import Array

from .atoms import from_frame, thin
from .decisions import Prices, best_prices
from .evidence import LowerEnd, floor, no_floor
from .scaled import Scaled, ratio

_ROUNDS = 8
_ITERATIONS = 250
_LIGHTEST = 1e-8  # the least square root of a weight; it keeps the atoms finite

#: Takes a frame and further variables; gives a value and its gradients in both.
Objective = Callable[[Array, Array], tuple[float, Array, Array]]


def split(problem: Scaled, patterns: Array, moments: Array, deadline: float) -> tuple[Array, Array]:
    """Rows of a frame, and their patterns, from the second moments of `(1, z @ span)` on each pattern."""
    lift, walls = block_diag(1, problem.span.T), _walls(problem)
    values, vectors = np.linalg.eigh(moments)
    # Among many patterns most are idle, and hold nothing but the solver's noise.
    least = 1e-9 if len(patterns) <= 8 else 1e-7
    factors = [
        (axes * np.sqrt(abs(sizes))).T[sizes > least] @ lift
        for sizes, axes in zip(values, vectors, strict=True)
    ]
    blocks = [_turn_inside(factor, walls, deadline) for factor in factors]
    return np.vstack(blocks), np.repeat(patterns, [len(block) for block in blocks], axis=0)


def _turn_inside(factor: Array, walls: Array, deadline: float) -> Array:
    """Rows with the Gram matrix of `factor` that lie within the walls, as nearly as can be found.

    With at most four walls such rows exist whenever the relaxation's products of faces are nonnegative.
    """
    if len(factor) < 2:
        return factor * np.sign((factor @ walls.T).sum())
    size = np.sum(factor**2)
    violation = _violation(walls @ factor.T / np.sqrt(size), 0.0)
    random, none = np.random.default_rng(0), np.zeros(0)
    turns = []
    for extra in range(4 if len(walls) <= 4 else 1):
        start = _orthonormal(random.normal(size=(len(factor) * (2 + extra), len(factor))))[0]
        start *= np.sign(start @ (factor @ walls.T).sum(axis=1))[:, None]
        turns.append(_descend(violation, start, none, none, deadline, enough=1e-18 / size)[0])
        if violation(turns[-1], none)[0] * size < 1e-15:
            break
    return min(turns, key=lambda turn: violation(turn, none)[0]) @ factor


def _violation(walls: Array, margins: Array | float) -> Objective:
    """Half the squared distances by which rows fail to clear the walls by `margins`."""

    def objective(frame: Array, extras: Array) -> tuple[float, Array, Array]:
        short = np.maximum(margins - frame @ walls.T, 0)
        return (short**2).sum() / 2, -short @ walls, extras

    return objective


def search(
    problem: Scaled,
    frame: Array,
    patterns: Array,
    decision: Array,
    linear_multipliers: Array,
    deadline: float,
) -> Iterator[LowerEnd]:
    """Ever better distributions, as a rule, from a rough `frame` with the given `patterns`."""
    order = frame.shape[1]
    if len(frame) < order or np.linalg.svd(frame, compute_uv=False)[-1] < 0.1:
        # Some direction has no variance yet: split the atoms along it.
        copies = 2 * order // len(frame) + 2
        frame, patterns = (
            np.repeat(frame, copies, axis=0) / np.sqrt(copies),
            np.repeat(patterns, copies, axis=0),
        )
        noise = np.random.default_rng(0).normal(size=frame.shape) * frame[:, :1]
        frame = frame + noise @ (np.eye(order) - frame.T @ frame)
    lagrangian = _Lagrangian(problem, patterns, decision)
    linear_multipliers = np.where(problem.equal, linear_multipliers, np.maximum(linear_multipliers, 0))
    for _ in range(_ROUNDS):
        yield _settle(problem, frame, lagrangian.patterns, lagrangian.decision, deadline)
        if time.monotonic() > deadline:
            return
        frame, linear_multipliers = _descend(
            lagrangian, frame, linear_multipliers, np.where(problem.equal, -np.inf, 0), deadline
        )
        lagrangian.update(frame, linear_multipliers)
    yield _settle(problem, frame, lagrangian.patterns, lagrangian.decision, deadline)


class _Lagrangian:
    """Minus the expected loss, with penalties on leaving the support and on unbalanced prices."""

    def __init__(self, problem: Scaled, patterns: Array, decision: Array) -> None:
        self.problem, self.patterns, self.walls = problem, patterns, _walls(problem)
        self.size = float(np.linalg.norm(problem.loading, 2))
        self.pushes, self.stiffness = np.zeros((len(patterns), len(self.walls))), 3 * self.size
        weight = abs(problem.coupling)
        self.reach = 3 * ratio(problem.deviations @ weight, (weight**2).sum(axis=0))
        self.reach[self.reach == 0] = self.size
        self._centre(decision, np.round(patterns.mean(axis=0)))

    def _centre(self, decision: Array, base: Array) -> None:
        problem, self.decision = self.problem, decision
        self.arguments = np.column_stack([problem.levels(decision), problem.loading])
        self.pieces = (self.patterns - base) @ self.arguments
        self.room = problem.robust - problem.rows @ decision

    def _pushes(self, frame: Array) -> Array:
        return np.maximum(self.pushes - self.stiffness * (frame @ self.walls.T), 0)

    def _shift(self, frame: Array, linear_multipliers: Array) -> tuple[Array, Array]:
        imbalance = Prices(frame[:, 0] ** 2 @ self.patterns, linear_multipliers).imbalance(self.problem)
        return -self.reach * imbalance, imbalance

    def __call__(self, frame: Array, linear_multipliers: Array) -> tuple[float, Array, Array]:
        roots, losses = frame[:, 0], (self.pieces * frame).sum(axis=1)
        pushes, (shift, imbalance) = self._pushes(frame), self._shift(frame, linear_multipliers)
        value = (
            (pushes**2).sum() / (2 * self.stiffness)
            - roots @ losses
            + linear_multipliers @ self.room
            - shift @ imbalance / 2
        )
        gradient = -pushes @ self.walls - roots[:, None] * self.pieces
        gradient[:, 0] -= losses + 2 * roots * (self.patterns @ (self.problem.coupling @ shift))
        return value, gradient, self.room - self.problem.rows @ shift

    def update(self, frame: Array, linear_multipliers: Array) -> None:
        """Move the multipliers, and give each atom the pattern of the place where it now lies."""
        self.pushes, decision = self._pushes(frame), self.decision + self._shift(frame, linear_multipliers)[0]
        self.stiffness *= 1.5
        self.reach *= 1.5
        arguments = frame @ np.column_stack([self.problem.levels(decision), self.problem.loading]).T
        clear = abs(arguments) > 1e-2 * abs(frame[:, :1]) * self.problem.deviations
        self.patterns = np.where(clear, arguments > 0, self.patterns)
        self._centre(decision, np.round(frame[:, 0] ** 2 @ self.patterns))


def _walls(problem: Scaled) -> Array:
    """The cone that the rows of a frame lie in: positive weight, and the faces."""
    return np.vstack([np.eye(1, problem.faces.shape[1]), problem.faces])


def _orthonormal(matrix: Array) -> tuple[Array, Array]:
    """The frame `matrix @ inverse`, and that triangular `inverse`."""
    gram = matrix.T @ matrix
    triangle, failed = lapack.dpotrf(gram)
    if failed:
        triangle = lapack.dpotrf(gram + (1e-8 * gram.max() + 1e-8) * np.eye(len(gram)))[0]
    inverse = lapack.dtrtri(triangle)[0]
    return matrix @ inverse, inverse


def _descend(
    objective: Objective, frame: Array, extras: Array, least: Array, deadline: float, enough: float = -np.inf
) -> tuple[Array, Array]:
    """Lower `objective`, at most to `enough`, over frames and over `extras >= least`."""
    from scipy.optimize import Bounds, OptimizeResult, minimize

    stride = 1.0
    if np.isfinite(enough):  # the objective is a squared distance, which the first step must not overshoot
        frame = _orthonormal(frame)[0]
        if (value := objective(frame, extras)[0]) <= max(enough, 1e-32):
            return _orthonormal(frame)[0], extras
        stride = np.sqrt(2 * value)

    def unpack(vector: Array) -> tuple[Array, Array]:
        return _orthonormal(frame + stride * vector[: frame.size].reshape(frame.shape))

    def flat(vector: Array) -> tuple[float, Array]:
        current, inverse = unpack(vector)
        value, gradient, rest = objective(current, vector[frame.size :])
        inner = np.tril(gradient.T @ current)
        gradient = (gradient - current @ (inner + np.tril(inner, -1).T)) @ inverse.T
        return value / stride**2, np.concatenate([gradient.ravel() / stride, rest])

    def watch(intermediate_result: OptimizeResult) -> None:
        if intermediate_result.fun * stride**2 <= enough or time.monotonic() > deadline:
            raise StopIteration

    found = minimize(
        flat,
        np.concatenate([np.zeros(frame.size), extras]),
        method="L-BFGS-B",
        jac=True,
        bounds=Bounds(np.concatenate([np.full(frame.size, -np.inf), least])) if len(least) else None,
        callback=watch,
        options={"maxiter": _ITERATIONS * (1 if np.isinf(enough) else 4), "ftol": 0, "gtol": 0, "maxls": 40},
    ).x
    return _orthonormal(unpack(found)[0])[0], found[frame.size :]


def _settle(problem: Scaled, frame: Array, patterns: Array, decision: Array, deadline: float) -> LowerEnd:
    """Move the atoms of a nearly feasible frame into the support, and check what they prove."""
    walls, none = _walls(problem), np.zeros(0)
    merged, owners = _merge(frame, patterns)
    # The fewer atoms the better, and better strictly inside; but some moments allow neither.
    for rows, kinds, margin in [(merged, owners, 1e-10), (frame, patterns, 1e-10), (merged, owners, 0.0)]:
        if len(rows) < rows.shape[1]:
            continue
        margins = np.concatenate([[_LIGHTEST], np.full(len(problem.faces), margin)])
        rows, _ = _descend(_violation(walls, margins), rows, none, none, deadline, enough=margin**2 / 4)
        if rows[:, 0].min() > 0:
            points, weights = from_frame(rows)
            extras = np.column_stack([kinds, (kinds * (points @ problem.loading.T)).sum(axis=1)])
            for chosen in (thin(points, weights, extras), weights):
                atoms = points[chosen > 0], chosen[chosen > 0], decision
                if len((found := floor(problem, *atoms, best_prices(problem, *atoms))).weights):
                    return found
    return no_floor(problem)


def _merge(frame: Array, patterns: Array) -> tuple[Array, Array]:
    """Drop the rows that have vanished, and join those that stand for the same point and pattern."""
    lengths = np.linalg.norm(frame, axis=1)
    alive = lengths > 1e-5
    frame, patterns, lengths = frame[alive], patterns[alive], lengths[alive, None]
    signs, directions = 2 * patterns - 1, frame / lengths
    same = (directions @ directions.T > 1 - 1e-7) & (signs @ signs.T == patterns.shape[1])
    leaders, groups = np.unique(same.argmax(axis=1), return_inverse=True)
    sums = np.zeros((len(leaders), frame.shape[1]))
    np.add.at(sums, groups, frame * lengths)
    return sums / np.sqrt(np.linalg.norm(sums, axis=1, keepdims=True)), patterns[leaders]
