"""Certificates that no decision in hindsight beats a given one by more than a target.

One solve at the hindsight decision `p` bounds `E[cost(choice) - level * cost(p)]`. The checker's `Hindsight`
blends the certificates of two such decisions to cover those between them. That exceeds the truth by about the
square of their distance, so a few halvings bring it below the target.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import pairwise

from moments.checker.distributions import Ambiguity
from moments.checker.evidence import Bound, DualPoint, HindsightCover
from moments.checker.exact import Refused, binary, nearest
from moments.checker.hindsight import Hindsight
from moments.checker.means import Means
from moments.checker.piecewise import Spline, UnivariateAlgebra
from moments.errors import ModelError
from moments.evidence.bracket import Bracket
from moments.language import terms
from moments.language.terms import Term, Variable
from moments.reductions.axis import Axis
from moments.reductions.oracle import Oracle

#: The most solves that one cover may add to those of the search.
MAX_SOLVES = 150
#: The share of the allowance above the regret that is kept for the rounding of the certificates.
_SPARE = 1e-3


class _NoCover(Exception):
    """There is no cover within the budget."""


class HindsightBound:
    """`choice` against every decision on `axis`. `level` is 1, or about the ratio for a relative regret.

    Attributes:
        brackets: the bracket at each hindsight decision that has been tried.
        cover: the evidence for the last finite `upper_bound`.
    """

    def __init__(
        self, cost: Term, decision: Variable, axis: Axis, oracle: Oracle, choice: float, level: float
    ) -> None:
        self.cost, self.decision, self.axis, self.level = cost, decision, axis, level
        self.oracle, self.choice = oracle.at({decision: choice}), choice
        self.brackets: dict[float, Bracket] = {}
        self.cover: HindsightCover | None = None
        self._budget = MAX_SOLVES

    def upper_bound(
        self, found: float, target: float, relative: bool, brackets: Mapping[float, Bracket]
    ) -> float:
        """A bound on the regret that is at most `target`, or infinity.

        Args:
            found: the regret that a search found, a little below `target`.
            brackets: those that are already known, at this choice and this level.
        """
        self.brackets.update(
            {hindsight: bracket for hindsight, bracket in brackets.items() if _holds_everywhere(bracket)}
        )
        spare = _SPARE * (target - found)
        try:
            self._prepare()
            if spare <= 0:
                raise _NoCover
            if not relative:
                return self._excess(target - spare, None) + spare
            cheapest = self._solve(terms.negate(self.cost))
            if (least := -cheapest.upper) <= 0:
                raise _NoCover
            excess = self._excess(least * (1 - self.level / (target - spare)), cheapest.bound)
            return self.level / (1 - max(excess, 0.0) / least) + spare
        except (_NoCover, Refused, ModelError):
            # The cost is of another kind, or a problem is past a size limit.
            return math.inf

    def _prepare(self) -> None:
        ambiguity = Ambiguity(self.oracle.known, [self.cost])
        if len(ambiguity.randoms) != 1 or ambiguity.known.matrices:
            raise _NoCover
        known = Means(UnivariateAlgebra.stating(self.oracle.values), ambiguity).univariate
        self._hindsight = Hindsight(known, ambiguity.randoms[0], self.cost, self.decision, self.level)

    def _excess(self, target: float, least: Bound | None) -> float:
        """A bound of at most `target` for every hindsight decision."""
        (first, before), (last, after) = self._end(-1), self._end(1)
        hindsights = sorted(
            {first, last, *(hindsight for hindsight in self.brackets if first < hindsight < last)}
        )
        knots = {hindsight: self._centred(hindsight, target) for hindsight in hindsights}
        spans, proved = list(pairwise(hindsights)), -math.inf
        while spans:
            if not self.oracle.settings.seconds_left:
                raise _NoCover
            left, right = spans.pop()
            peaks = self._hindsight.between((left, knots[left]), (right, knots[right]))
            heights = ((nearest(height), hindsight) for height, hindsight in peaks)
            height, hindsight = max(heights, default=(-math.inf, left))
            if height <= target:
                proved = max(proved, height)
                continue
            hindsight = self._divided(left, hindsight, right)
            knots[hindsight] = self._centred(hindsight, target)
            spans += [(left, hindsight), (hindsight, right)]
        bounds = [(hindsight, self.brackets[hindsight].bound) for hindsight in sorted(knots)]
        self.cover = HindsightCover(self.level, bounds, (before, after), least)
        return max(proved, *(self.brackets[hindsight].upper for hindsight in knots))

    def _divided(self, left: float, peak: float, right: float) -> float:
        """Where to put a knot: on a kink that stands alone, which removes it, or else not near an end."""
        quarter, alone = (right - left) / 4, self._hindsight.known.integer or peak in self.axis.marks
        hindsight = peak if alone else min(max(peak, left + quarter), right - quarter)
        hindsight = hindsight if left < hindsight < right else (left + right) / 2
        if not left < hindsight < right:
            raise _NoCover
        return hindsight

    def _end(self, side: int) -> tuple[float, tuple[float, Bound | None] | None]:
        """A decision beyond which the expected cost only grows, and one further in that shows it."""
        axis, last = self.axis, self.axis.upper if side > 0 else self.axis.lower
        start = side * max(side * axis.clip(axis.center), side * self.choice)
        for k in range(8):
            inner, end = (start + side * steps * 4**k * axis.scale for steps in (3, 4))
            if side * end >= side * last:
                break
            fall = self._solve(terms.subtract(*(self._at(hindsight) for hindsight in (inner, end))))
            if fall.upper <= 0:
                return end, (inner, fall.bound)
        if math.isinf(last):
            raise _NoCover
        return last, None

    def _at(self, hindsight: float) -> Term:
        return terms.substitute(self.cost, {self.decision: hindsight})

    def _solve(self, term: Term) -> Bracket:
        self._budget -= 1
        if self._budget < 0 or not self.oracle.settings.seconds_left:
            raise _NoCover
        return self.oracle.sup(term)

    def _centred(self, hindsight: float, target: float) -> Spline:
        if hindsight not in self.brackets:
            gap = terms.subtract(self.cost, terms.multiply(self.level, self._at(hindsight)))
            self.brackets[hindsight] = self._solve(gap)
        bracket = self.brackets[hindsight]
        if not (
            _holds_everywhere(bracket) and isinstance(bracket.bound, DualPoint) and bracket.upper <= target
        ):
            raise _NoCover
        return self._hindsight.centred(hindsight, [binary(y) for y in bracket.bound.multipliers])


def _holds_everywhere(bracket: Bracket) -> bool:
    return math.isfinite(bracket.upper) and isinstance(bracket.bound, DualPoint) and not bracket.bound.faces
