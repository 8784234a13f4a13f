"""A CVaR that is subtracted. It is a minimum over a threshold, so the supremum is over that too."""

from __future__ import annotations

import math
from dataclasses import replace

from moments.language import terms
from moments.language.objective import Objective
from moments.language.terms import Symbol, Variable

from .blends import BlendBound
from .covers import covering
from .evidence import Blend, Bound, TailKey, ThresholdCover
from .exact import Formula, Rational, Refused, node
from .means import Bounding, Means
from .planes import above_threshold
from .strips import Strips

_THRESHOLD = Variable(Symbol("decision", "threshold"))


def over_thresholds(
    means: Means, objective: Objective, cover: ThresholdCover, bounding: Bounding
) -> Rational:
    """A number that `objective` does not exceed."""
    thresholds = Thresholds(means, objective, cover.tail, bounding)
    intervals = covering([-math.inf, *cover.cuts, math.inf], cover.bounds, -math.inf, math.inf)
    return max(thresholds.bound(*interval).value for interval in intervals)


class Thresholds:
    """Bounds on `objective` with a threshold from an interval in the CVaR that `key` names."""

    def __init__(self, means: Means, objective: Objective, key: TailKey, bounding: Bounding) -> None:
        number, others = means.algebra.number, list(objective.tails)
        tails = [tail for tail in others if tail[1:] == key and number(tail.weight) < 0]
        if not tails or not 0 <= number(tails[0].level) < 1:
            raise Refused("No such CVaR is subtracted.")
        others.remove(tails[0])
        self.means, self.bounding, self.tail = means, bounding, tails[0]
        self.rest = replace(objective, tails=tuple(others))
        self.strips = Strips(means, self._plus(above_threshold(self.tail, _THRESHOLD)), _THRESHOLD, bounding)

    def bound(self, low: float, high: float, piece: Bound | None) -> BlendBound:
        """From a blend, or from a bound with the best threshold of the interval at each point."""
        if isinstance(piece, Blend):
            return self.strips.bound(low, high, piece)
        relaxed = self._plus(least_tail(self.tail.loss, self.tail.level, low, high))
        return BlendBound(self.bounding(self.means, relaxed, piece))

    def _plus(self, term: Formula) -> Objective:
        return replace(self.rest, mean=node("add", self.rest.mean, node("mul", self.tail.weight, term)))


def least_tail(loss: Formula, level: Formula, low: float, high: float) -> Formula:
    """At each point, the least of `t + (loss - t)+ / (1 - level)` over `t` from `low` to `high`."""
    found = loss if math.isinf(low) else terms.join("max", (loss, low))
    if math.isinf(high):
        return found
    excess = terms.positive_part(terms.subtract(loss, high))
    return terms.add(found, terms.divide(terms.multiply(level, excess), terms.subtract(1.0, level)))
