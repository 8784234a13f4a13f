"""Atoms as floats that stay on their side of every comparison.

An atom often sits right on the edge of an event. The float nearest to it may not: 0.3 - 0.1 >= 0.2 is false.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from moments.algebra.envelope import NOT_AFFINE
from moments.algebra.exact import Rational, to_float
from moments.language import terms
from moments.language.evaluate import evaluate
from moments.language.terms import Node

from .measure import Measure

#: The moves that are tried, in units of the last place.
_ULP_MOVES = [0, *(side * 2**k for k in range(12) for side in (1, -1))]


def rounded(measure: Measure, points: Sequence[Rational]) -> list[float]:
    """For each point, a float close by at which the problem's comparisons come out as they do there."""
    (x,), expand = measure.case.randoms, measure.expand
    tests: dict[float, list[Node]] = {}
    for term in terms.walk(measure.case.terms()):
        if isinstance(term, Node) and _can_err(term) and NOT_AFFINE not in expand(term).values:
            for cut in expand(term).cuts:
                tests.setdefault(to_float(cut), []).append(term)

    def fitted(point: Rational) -> float:
        nearest = to_float(point)
        wanted = [(test, bool(expand(test).at(point))) for test in tests.get(nearest, ())]
        for step in _ULP_MOVES if wanted and not x.integer else ():
            trial = min(max(nearest + step * math.ulp(nearest), x.lower), x.upper)
            if all(evaluate(test, {**expand.values, x: trial}) == holds for test, holds in wanted):
                return trial
        return nearest

    return [fitted(point) for point in points]


def _can_err(node: Node) -> bool:
    """Whether `node` is a comparison with arithmetic in it."""
    return node.op in terms.COMPARISONS and any(isinstance(side, Node) for side in node.args)
