"""Certificates that no decision in hindsight beats a given one by more than a target.

One solve at the hindsight decision `p` bounds `E[cost(choice) - level * cost(p)]`. A blend of the
certificates of two such decisions covers those between them. That exceeds the truth by about the square of
their distance, so a few halvings bring it below the target.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

from moments.checker.evidence import Bound, DecisionCover, HindsightCover
from moments.checker.hindsight import in_hindsight
from moments.checker.upper import upper_bound
from moments.errors import ModelError
from moments.evidence.bracket import Bracket
from moments.language import terms
from moments.language.objective import Objective
from moments.language.terms import Term, Variable
from moments.reductions.axis import Axis
from moments.reductions.oracle import Oracle
from moments.reductions.search.best_case import StripSearch
from moments.reductions.search.blending import checker_means

#: The most solves that one cover may add to those of the search.
MAX_SOLVES = 150
#: The share of the allowance above the regret that is kept for the rounding of the certificates.
_SPARE = 1e-3


class _NoCover(Exception):
    """There is no cover within the budget."""


class HindsightBound(StripSearch):
    """`choice` against every decision on `axis`. `level` is 1, or about the ratio for a relative regret.

    Attributes:
        evidence: that for the last finite `upper_bound`.
    """

    def __init__(
        self, cost: Term, decision: Variable, axis: Axis, oracle: Oracle, choice: float, level: float
    ) -> None:
        self.cost, self.level, self.oracle = cost, level, oracle.at({decision: choice})
        strips = in_hindsight(checker_means(Objective(cost), self.oracle), cost, decision, level, upper_bound)
        # The target leaves all the room that there is.
        super().__init__(strips, axis, replace(oracle.settings, tol=0.0), self._solve)
        self.evidence: HindsightCover | None = None
        self._budget = MAX_SOLVES

    def upper_bound(
        self, found: float, target: float, relative: bool, brackets: Mapping[float, Bracket]
    ) -> float:
        """A bound on the regret that is at most `target`, or infinity.

        Args:
            found: the regret that a search found, a little below `target`.
            brackets: those that are already known, at this choice and this level.
        """
        self.brackets.update({place: one for place, one in brackets.items() if math.isfinite(one.upper)})
        spare = _SPARE * (target - found)
        try:
            if spare <= 0:
                raise _NoCover
            if not relative:
                return self._excess(target - spare, None) + spare
            cheapest = self._solve(terms.negate(self.cost))
            if (least := -cheapest.upper) <= 0:
                raise _NoCover
            excess = self._excess(least * (1 - self.level / (target - spare)), cheapest.bound)
            return self.level / (1 - max(excess, 0.0) / least) + spare
        except (_NoCover, ModelError):  # The cost is of another kind, or a problem is past a size limit.
            return math.inf

    def solve_at(self, point: float) -> Bracket:
        return self._solve(terms.substitute(self.strips.objective.mean, {self.strips.scalar: point}))

    def evaluate(self, point: float) -> None:
        super().evaluate(point)
        if self.brackets[point].upper > self.enough:
            raise _NoCover

    def _excess(self, target: float, least: Bound | None) -> float:
        """A bound of at most `target` for every hindsight decision."""
        self.enough = target
        points = self.first_points()
        if not self.can_blend(points) or (found := self.cover(points)).bound > target:
            raise _NoCover
        self.evidence = HindsightCover(self.level, DecisionCover(found.ends, found.evidence), least)
        return found.bound

    def _solve(self, term: Term) -> Bracket:
        self._budget -= 1
        if self._budget < 0 or not self.oracle.settings.seconds_left:
            raise _NoCover
        return self.oracle.sup(term)
