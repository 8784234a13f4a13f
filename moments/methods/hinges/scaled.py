"""The problem in units where its numbers are near 1. All factors are powers of two, so nothing is rounded."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import qr

from moments._typing import Array, Mask
from moments.core.tolerances import EPSILON

from .problem import HingeProblem

#: An equality follows from the others if its pivot, among rows of size 1, is below this: rounding.
_REDUNDANT_PIVOT = 1e-13
#: The unit is at least this share of the largest level, which must stay below a solver's infinity.
_LEAST_UNIT = 1e-15


@dataclass(frozen=True, eq=False)
class Scaled:
    """A `HingeProblem` whose value is measured in `unit` and whose decision is measured in `steps`.

    Attributes:
        rows, right, equal: `rows @ d <= right`, with equality where `equal`. The bounds are among them.
        faces: the support is `faces @ (1, z) >= 0`. Each row has length 1.
        held: the decisions that are best at infinity, and are kept far out instead.
    """

    offset: Array
    loading: Array
    coupling: Array
    cost: Array
    rows: Array
    right: Array
    equal: Mask
    faces: Array
    held: Mask
    unit: float
    steps: Array
    #: What each row of `G` and `A`, which are the last rows, was divided by.
    lengths: Array

    @cached_property
    def deviations(self) -> Array:
        return np.linalg.norm(self.loading, axis=1)

    @cached_property
    def span(self) -> Array:
        """Orthonormal columns, at most one for each hinge and face, that span the directions that matter."""
        normals = np.vstack([self.loading, self.faces[:, 1:]]).T
        return np.linalg.qr(normals)[0] if len(normals) > normals.shape[1] else np.eye(len(normals))

    @cached_property
    def redundant(self) -> Mask:
        """The equalities that follow from the others."""
        redundant = self.equal.copy()
        if self.rows[self.equal].size:
            triangle, order = qr(self.rows[self.equal].T, mode="r", pivoting=True)
            rank = np.count_nonzero(abs(triangle.diagonal()) > _REDUNDANT_PIVOT)
            redundant[np.flatnonzero(self.equal)[order[:rank]]] = False
        return redundant

    def levels(self, decision: Array) -> Array:
        """The mean of each hinge's argument."""
        return self.offset + self.coupling @ decision

    def chances(self, levels: Array) -> Array:
        """For each hinge alone, the worst-case chance that its argument and its level differ in sign."""
        radius = np.hypot(levels, self.deviations)
        return ratio(self.deviations, radius) * ratio(self.deviations, radius + abs(levels)) / 2

    def size(self, decision: Array) -> float:
        """The most that randomness can add to the value: the sum of Scarf's bounds on the single hinges."""
        levels = self.levels(decision)
        return float(self.chances(levels) @ np.hypot(levels, self.deviations))

    def rounding(self, decision: Array, shares: Array) -> float:
        """The rounding error of a value at `decision`, where each hinge is on with the chance in `shares`."""
        terms = abs(self.offset) + abs(self.coupling) @ abs(decision)
        return 2 * EPSILON * float(abs(self.cost) @ abs(decision) + shares @ terms)


def scale(problem: HingeProblem) -> Scaled:
    spread, level = _largest(problem.loading), _largest(problem.offset)
    unit = float(_power(max(spread, _LEAST_UNIT * level) if spread else level))

    effect = _largest(problem.coupling, axis=0)
    steps = unit / _power(np.where(effect > 0, effect, abs(problem.cost)))
    linear = np.vstack([problem.G, problem.A])
    if (idle := (effect == 0) & (problem.cost == 0)).any():
        # A decision that only the constraints mention takes its unit from them.
        sizes = _largest(linear[:, ~idle] * steps[~idle], axis=1)
        sizes = np.where(sizes > 0, sizes, abs(np.concatenate([problem.h, problem.b])))
        steps[idle] = 1 / _power(_largest(ratio(linear[:, idle], sizes[:, None]), axis=0))

    identity, fixed = np.eye(len(steps)), problem.lower == problem.upper
    rows = np.vstack([identity, -identity, linear]) * steps
    right = np.concatenate([problem.upper, np.where(fixed, np.inf, -problem.lower), problem.h, problem.b])
    equal = np.concatenate(
        [fixed, np.zeros(len(steps) + len(problem.h), bool), np.ones(len(problem.b), bool)]
    )
    lengths, kept = _power(_largest(rows, axis=1)), np.isfinite(right)

    faces = np.column_stack([problem.support_offset, problem.support_matrix])
    faces = faces[problem.support_matrix.any(axis=1) | (problem.support_offset < 0)]
    faces = faces / _largest(faces, axis=1)[:, None]
    return Scaled(
        offset=problem.offset / unit,
        loading=problem.loading / unit,
        coupling=problem.coupling * (steps / unit),
        cost=problem.cost * (steps / unit),
        rows=(rows / lengths[:, None])[kept],
        right=right[kept] / lengths[kept],
        equal=equal[kept],
        faces=faces / np.linalg.norm(faces, axis=1, keepdims=True),
        held=np.zeros(len(steps), bool),
        unit=unit,
        steps=steps,
        lengths=lengths[2 * len(steps) :],
    )


def ratio(top: Array, bottom: Array) -> Array:
    """`top / bottom`, and 0 where `bottom` is 0."""
    return top / np.where(bottom == 0, np.inf, bottom)


def _largest(array: Array, axis: int | None = None) -> Array:
    return np.asarray(np.max(abs(array), axis=axis, initial=0.0))


def _power(size: Array | float) -> Array:
    """The least power of two above `size`, and 1 for 0."""
    return np.ldexp(1.0, np.frexp(size)[1])
