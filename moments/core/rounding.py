"""Atoms as floats that stay on their side of every comparison.

An atom often sits right on the edge of an event. The float nearest to it may not: 0.3 - 0.1 >= 0.2 is false.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from moments._typing import Array
from moments.algebra.envelope import NOT_AFFINE
from moments.algebra.exact import Rational, to_float
from moments.algebra.piecewise import Expansion
from moments.language import terms
from moments.language.evaluate import evaluate
from moments.language.terms import Node, Values, Variable

from .minimax import WorstCase

#: The moves that are tried in one variable, in units of the last place.
_ULP_MOVES = np.array([0, *(side * 2**k for k in range(12) for side in (1, -1))])
#: A coordinate is cut to 14 digits if that moves it by no more than this share of its spread.
_SHORTENING = 2e-14


class _Comparisons(NamedTuple):
    """Some `tests` of the variables `randoms`. Points have their coordinates on the last axis."""

    tests: list[Node]
    randoms: Sequence[Variable]
    values: Values

    def within_ranges(self, points: Array) -> Array:
        lower, upper, whole = np.array([(v.lower, v.upper, v.integer) for v in self.randoms]).T
        return np.clip(np.where(whole, points.round(), points), lower, upper)

    def truths(self, points: Array) -> Array:
        at = {**self.values, **{v: points[..., j] for j, v in enumerate(self.randoms)}}
        return np.stack([evaluate(test, at) + np.zeros(points.shape[:-1]) for test in self.tests], axis=-1)

    def best(self, candidates: Array, wanted: Array) -> Array:
        """For each atom, the first of its `candidates` at which the fewest truths differ from `wanted`."""
        candidates = self.within_ranges(candidates)
        errors = (self.truths(candidates) != wanted) @ [2 if test.op == "==" else 1 for test in self.tests]
        return candidates[errors.argmin(axis=0), np.arange(candidates.shape[1])]


def rounded(
    case: WorstCase, expand: Expansion, points: Sequence[Rational], beside: bool = False
) -> list[float]:
    """In one variable: floats near `points` at which the comparisons come out exactly as they do there.

    Args:
        beside: a point may be within rounding of an edge that it is not on.
    """
    at_cut: dict[float, list[Node]] = {}
    for test in _tests(case):
        is_computed = any(isinstance(side, Node) for side in test.args)
        if (beside or is_computed) and NOT_AFFINE not in expand(test).values:
            for cut in points if beside else expand(test).cuts:
                at_cut.setdefault(to_float(cut), []).append(test)

    def fitted(point: Rational) -> float:
        nearest = to_float(point)
        if nearest not in at_cut or case.randoms[0].integer:
            return nearest
        wanted = np.array([bool(expand(test).at(point)) for test in at_cut[nearest]])
        candidates = nearest + _ULP_MOVES[:, None, None] * math.ulp(nearest)
        return _Comparisons(at_cut[nearest], case.randoms, expand.values).best(candidates, wanted).item()

    return [fitted(point) for point in points]


def rounded_inward(case: WorstCase, values: Values, points: Array, inward: Array, spread: Array) -> Array:
    """In several: floats near `points` at which the comparisons come out as they do a little way `inward`.

    The candidates run from the roundest, for the `spread` of each variable, to those pushed furthest in.
    """
    tests = [test for test in _tests(case) if all(d in values for d in terms.variables([test], "decision"))]
    comparisons, size = _Comparisons(tests, case.randoms, values), abs(points) + spread
    digits = 13 - np.floor(np.log10(np.where(size > 0, size, 1.0))).astype(int)
    short = np.vectorize(lambda x, k: round(float(x), int(k)))(points, digits)
    allowed = np.maximum(_SHORTENING * spread, 2 * np.spacing(size))
    short = np.where(abs(short - points) <= allowed, short, points)
    if not tests:
        return comparisons.within_ranges(short)
    # The step inward that outweighs one unit in the last place of every coordinate.
    normal = abs(inward) / np.where(spread > 0, spread, np.inf) ** 2
    rate = (normal * abs(inward)).sum(axis=1, keepdims=True)
    ulp = inward * (normal * np.spacing(size)).sum(axis=1, keepdims=True) / np.where(rate > 0, rate, np.inf)
    inside = comparisons.within_ranges(np.where(ulp != 0, points + 256 * ulp, short))
    own = np.sign(inward) * np.spacing(size)  # First each coordinate moves by its own last places.
    steps = [*(k * own for k in (0, 1, 2, 4, 16, 64)), *(k * ulp for k in (1, 2, 4, 16, 64, 256))]
    return comparisons.best(np.array([short, *(points + step for step in steps)]), comparisons.truths(inside))


def _tests(case: WorstCase) -> list[Node]:
    return [
        term for term in terms.walk(case.terms()) if isinstance(term, Node) and term.op in terms.COMPARISONS
    ]
