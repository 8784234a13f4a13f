"""A good distribution on a polyhedral support, by local search over frames.

Any matrix is made a frame by orthonormalising its columns, so the moments hold at every step. An augmented
Lagrangian takes care of the support and of the multipliers that make the bound hold for all decisions.
The problem is not convex: the search promises nothing, and what it finds is checked like other evidence.
"""

import time
from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import block_diag, lapack

from moments._typing import Array

from .atoms import from_frame, thin
from .decisions import LinearMultipliers, best_multipliers
from .evidence import LowerEnd, lower_end, no_lower_end
from .scaled import Scaled, ratio

_LAGRANGIAN_ROUNDS = 8
_DESCENT_ITERATIONS = 250

# A frame has columns of length 1, and the tolerances below are in those units.

#: The least square root of a weight. It keeps the atoms finite.
_LEAST_ROOT = 1e-8
#: How far inside each face the rows are sent, where the moments allow it: well clear of rounding.
_FACE_MARGIN = 1e-10
#: A smaller eigenvalue of a pattern's moments is the solver's noise: among few patterns, and among many.
_FEW_PATTERNS_NOISE, _MANY_PATTERNS_NOISE = 1e-9, 1e-7
#: Squared distances from the cone: what a rotation aims at, and what does as a start for the search.
_ROTATION_AIM, _ROTATION_ACCEPTED = 1e-18, 1e-15
#: A squared distance that is nothing but rounding.
_SQUARED_ROUNDING = 1e-32
#: Added to a singular Gram matrix, relative to 1 and to its largest entry, so that it has a factor.
_GRAM_RIDGE = 1e-8
#: A row shorter than this has vanished: its weight is far below the default `tol`.
_VANISHED_ROW = 1e-5
#: Two rows are one atom if the cosine between them is this near to 1, as near as the search gets.
_PARALLEL_ROWS = 1e-7

#: Takes a frame and further variables; gives a value and its gradients in both.
FrameObjective = Callable[[Array, Array], tuple[float, Array, Array]]


def split(problem: Scaled, patterns: Array, moments: Array, deadline: float) -> tuple[Array, Array]:
    """Rows of a frame, and their patterns, from the second moments of `(1, z @ span)` on each pattern."""
    lift, normals = block_diag(1, problem.span.T), _cone_normals(problem)
    values, vectors = np.linalg.eigh(moments)
    # Among many patterns most are idle, and hold nothing but the solver's noise.
    least = _FEW_PATTERNS_NOISE if len(patterns) <= 8 else _MANY_PATTERNS_NOISE
    factors = [
        (axes * np.sqrt(abs(sizes))).T[sizes > least] @ lift
        for sizes, axes in zip(values, vectors, strict=True)
    ]
    blocks = [_rotate_inside(factor, normals, deadline) for factor in factors]
    return np.vstack(blocks), np.repeat(patterns, [len(block) for block in blocks], axis=0)


def _rotate_inside(factor: Array, normals: Array, deadline: float) -> Array:
    """Rows with the Gram matrix of `factor` that lie in the cone, as nearly as can be found.

    With at most four normals such rows exist whenever the relaxation's products of faces are nonnegative.
    """
    if len(factor) < 2:
        return factor * np.sign((factor @ normals.T).sum())
    size = np.sum(factor**2)
    violation = _violation(normals @ factor.T / np.sqrt(size), 0.0)
    random, none = np.random.default_rng(0), np.zeros(0)
    rotations = []
    for extra in range(4 if len(normals) <= 4 else 1):
        start = _orthonormal(random.normal(size=(len(factor) * (2 + extra), len(factor))))[0]
        start *= np.sign(start @ (factor @ normals.T).sum(axis=1))[:, None]
        rotations.append(_descend(violation, start, none, none, deadline, enough=_ROTATION_AIM / size)[0])
        if violation(rotations[-1], none)[0] * size < _ROTATION_ACCEPTED:
            break
    return min(rotations, key=lambda rotation: violation(rotation, none)[0]) @ factor


def _violation(normals: Array, margins: Array | float) -> FrameObjective:
    """Half the squared distances by which rows fail to clear the cone's faces by `margins`."""

    def objective(frame: Array, extras: Array) -> tuple[float, Array, Array]:
        short = np.maximum(margins - frame @ normals.T, 0)
        return (short**2).sum() / 2, -short @ normals, extras

    return objective


def search(
    problem: Scaled, frame: Array, patterns: Array, decision: Array, duals: Array, deadline: float
) -> Iterator[LowerEnd]:
    """Ever better distributions, as a rule, from a rough `frame` with the given `patterns`."""
    order = frame.shape[1]
    if len(frame) < order or np.linalg.svd(frame, compute_uv=False)[-1] < 0.1:
        # Some direction has no variance yet: split the atoms along it.
        copies = 2 * order // len(frame) + 2
        frame = np.repeat(frame, copies, axis=0) / np.sqrt(copies)
        patterns = np.repeat(patterns, copies, axis=0)
        noise = np.random.default_rng(0).normal(size=frame.shape) * frame[:, :1]
        frame = frame + noise @ (np.eye(order) - frame.T @ frame)
    lagrangian = _Lagrangian(problem, patterns, decision)
    duals = np.where(problem.equal, duals, np.maximum(duals, 0))
    for _ in range(_LAGRANGIAN_ROUNDS):
        yield _settle(problem, frame, lagrangian.patterns, lagrangian.decision, deadline)
        if time.monotonic() > deadline:
            return
        frame, duals = _descend(lagrangian, frame, duals, np.where(problem.equal, -np.inf, 0), deadline)
        lagrangian.update(frame, duals)
    yield _settle(problem, frame, lagrangian.patterns, lagrangian.decision, deadline)


class _Lagrangian:
    """Minus the expected loss, with penalties on leaving the support and on unbalanced multipliers."""

    def __init__(self, problem: Scaled, patterns: Array, decision: Array) -> None:
        self.problem, self.patterns, self.normals = problem, patterns, _cone_normals(problem)
        self.size = float(np.linalg.norm(problem.loading, 2))
        self.face_duals, self.penalty = np.zeros((len(patterns), len(self.normals))), 3 * self.size
        weight = abs(problem.coupling)
        self.step_sizes = 3 * ratio(problem.deviations @ weight, (weight**2).sum(axis=0))
        self.step_sizes[self.step_sizes == 0] = self.size
        self._centre(decision, np.round(patterns.mean(axis=0)))

    def _centre(self, decision: Array, base: Array) -> None:
        problem, self.decision = self.problem, decision
        self.arguments = np.column_stack([problem.levels(decision), problem.loading])
        self.pieces = (self.patterns - base) @ self.arguments
        self.room = problem.right - problem.rows @ decision

    def _face_duals(self, frame: Array) -> Array:
        return np.maximum(self.face_duals - self.penalty * (frame @ self.normals.T), 0)

    def _shift(self, frame: Array, duals: Array) -> tuple[Array, Array]:
        imbalance = LinearMultipliers(frame[:, 0] ** 2 @ self.patterns, duals).imbalance(self.problem)
        return -self.step_sizes * imbalance, imbalance

    def __call__(self, frame: Array, duals: Array) -> tuple[float, Array, Array]:
        roots, losses = frame[:, 0], (self.pieces * frame).sum(axis=1)
        face_duals = self._face_duals(frame)
        shift, imbalance = self._shift(frame, duals)
        value = (face_duals**2).sum() / (2 * self.penalty) - roots @ losses + duals @ self.room
        value -= shift @ imbalance / 2
        gradient = -face_duals @ self.normals - roots[:, None] * self.pieces
        gradient[:, 0] -= losses + 2 * roots * (self.patterns @ (self.problem.coupling @ shift))
        return value, gradient, self.room - self.problem.rows @ shift

    def update(self, frame: Array, duals: Array) -> None:
        """Move the multipliers, and give each atom the pattern of the place where it now lies."""
        self.face_duals = self._face_duals(frame)
        decision = self.decision + self._shift(frame, duals)[0]
        self.penalty *= 1.5
        self.step_sizes *= 1.5
        arguments = frame @ np.column_stack([self.problem.levels(decision), self.problem.loading]).T
        clear = abs(arguments) > 1e-2 * abs(frame[:, :1]) * self.problem.deviations
        self.patterns = np.where(clear, arguments > 0, self.patterns)
        self._centre(decision, np.round(frame[:, 0] ** 2 @ self.patterns))


def _cone_normals(problem: Scaled) -> Array:
    """The inward normals of the cone that the rows of a frame lie in: positive weight, and the faces."""
    return np.vstack([np.eye(1, problem.faces.shape[1]), problem.faces])


def _orthonormal(matrix: Array) -> tuple[Array, Array]:
    """The frame `matrix @ inverse`, and that triangular `inverse`."""
    gram = matrix.T @ matrix
    triangle, failed = lapack.dpotrf(gram)
    if failed:
        triangle = lapack.dpotrf(gram + _GRAM_RIDGE * (gram.max() + 1) * np.eye(len(gram)))[0]
    inverse = lapack.dtrtri(triangle)[0]
    return matrix @ inverse, inverse


def _descend(
    objective: FrameObjective,
    frame: Array,
    extras: Array,
    least: Array,
    deadline: float,
    enough: float = -np.inf,
) -> tuple[Array, Array]:
    """Lower `objective`, at most to `enough`, over frames and over `extras >= least`."""
    from scipy.optimize import Bounds, OptimizeResult, minimize

    stride = 1.0
    if np.isfinite(enough):  # the objective is a squared distance, which the first step must not overshoot
        frame = _orthonormal(frame)[0]
        if (value := objective(frame, extras)[0]) <= max(enough, _SQUARED_ROUNDING):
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
        options={
            "maxiter": _DESCENT_ITERATIONS * (1 if np.isinf(enough) else 4),
            "ftol": 0,
            "gtol": 0,
            "maxls": 40,
        },
    ).x
    return _orthonormal(unpack(found)[0])[0], found[frame.size :]


def _settle(problem: Scaled, frame: Array, patterns: Array, decision: Array, deadline: float) -> LowerEnd:
    """Move the atoms of a nearly feasible frame into the support, and check what they prove."""
    normals, none = _cone_normals(problem), np.zeros(0)
    merged, patterns = _merge(frame, patterns)
    if len(merged) < merged.shape[1]:
        return no_lower_end(problem)
    for margin in (_FACE_MARGIN, 0.0):  # Some moments leave no room strictly inside.
        margins = np.concatenate([[_LEAST_ROOT], np.full(len(problem.faces), margin)])
        rows, _ = _descend(_violation(normals, margins), merged, none, none, deadline, enough=margin**2 / 4)
        if rows[:, 0].min() > 0:
            points, weights = from_frame(rows)
            extras = np.column_stack([patterns, (patterns * (points @ problem.loading.T)).sum(axis=1)])
            for chosen in (thin(points, weights, extras), weights):
                atoms = points[chosen > 0], chosen[chosen > 0], decision
                found = lower_end(problem, *atoms, best_multipliers(problem, *atoms))
                if len(found.weights):
                    return found
    return no_lower_end(problem)


def _merge(frame: Array, patterns: Array) -> tuple[Array, Array]:
    """Drop the rows that have vanished, and join those that stand for the same point and pattern."""
    lengths = np.linalg.norm(frame, axis=1)
    alive = lengths > _VANISHED_ROW
    frame, patterns, lengths = frame[alive], patterns[alive], lengths[alive, None]
    signs, directions = 2 * patterns - 1, frame / lengths
    same = (directions @ directions.T > 1 - _PARALLEL_ROWS) & (signs @ signs.T == patterns.shape[1])
    leaders, groups = np.unique(same.argmax(axis=1), return_inverse=True)
    sums = np.zeros((len(leaders), frame.shape[1]))
    np.add.at(sums, groups, frame * lengths)
    return sums / np.sqrt(np.linalg.norm(sums, axis=1, keepdims=True)), patterns[leaders]
