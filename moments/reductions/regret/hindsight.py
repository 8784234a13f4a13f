"""Certificates that no rival decision beats a given one by more than a target.

A game at the rival `p` bounds `E[cost(choice) - level * cost(p)]`. The checker's `Hindsight` blends the
certificates of two rivals to cover those between them. That exceeds the truth by about the square of their
distance, so a few halvings bring it below the target.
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

#: The most games that one cover may add to those of the search.
MAX_GAMES = 150
#: The share of the allowance above the regret that is kept for the rounding of the certificates.
_ROUNDING = 1e-3


class _GiveUp(Exception):
    """There is no cover within the budget."""


class HindsightBound:
    """All the rivals of `choice` along `axis`. `level` is 1, or about the ratio if the regret is relative.

    Attributes:
        games: the outcome at each rival that has been tried.
        cover: the evidence for the last finite `ceiling`.
    """

    def __init__(
        self, cost: Term, decision: Variable, axis: Axis, oracle: Oracle, choice: float, level: float
    ) -> None:
        self.cost, self.decision, self.axis, self.level = cost, decision, axis, level
        self.oracle, self.choice = oracle.at({decision: choice}), choice
        self.games: dict[float, Bracket] = {}
        self.cover: HindsightCover | None = None
        self._budget = MAX_GAMES

    def ceiling(self, found: float, target: float, relative: bool, games: Mapping[float, Bracket]) -> float:
        """A bound on the regret that is at most `target`, or infinity.

        Args:
            found: the regret that a search found, a little below `target`.
            games: outcomes that are already known, at this choice and this level.
        """
        self.games.update(
            {hindsight: minimax for hindsight, minimax in games.items() if _holds_everywhere(minimax)}
        )
        spare = _ROUNDING * (target - found)
        try:
            self._prepare()
            if spare <= 0:
                raise _GiveUp
            if not relative:
                return self._excess(target - spare, None) + spare
            cheapest = self._play(terms.negate(self.cost))
            if (least := -cheapest.upper) <= 0:
                raise _GiveUp
            excess = self._excess(least * (1 - self.level / (target - spare)), cheapest.bound)
            return self.level / (1 - max(excess, 0.0) / least) + spare
        except (_GiveUp, Refused, ModelError):
            # The cost is of another kind, or a game is past a limit of size.
            return math.inf

    def _prepare(self) -> None:
        ambiguity = Ambiguity(self.oracle.known, [self.cost])
        if len(ambiguity.randoms) != 1 or ambiguity.known.matrices:
            raise _GiveUp
        known = Means(UnivariateAlgebra.stating(self.oracle.values), ambiguity).univariate
        self._hindsight = Hindsight(known, ambiguity.randoms[0], self.cost, self.decision, self.level)

    def _excess(self, target: float, least: Bound | None) -> float:
        """A bound of at most `target` on the game of every rival."""
        (first, before), (last, after) = self._end(-1), self._end(1)
        hindsights = sorted(
            {first, last, *(hindsight for hindsight in self.games if first < hindsight < last)}
        )
        knots = {hindsight: self._centred(hindsight, target) for hindsight in hindsights}
        spans, proved = list(pairwise(hindsights)), -math.inf
        while spans:
            if not self.oracle.settings.seconds_left:
                raise _GiveUp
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
        bounds = [(hindsight, self.games[hindsight].bound) for hindsight in sorted(knots)]
        self.cover = HindsightCover(self.level, bounds, (before, after), least)
        return max(proved, *(self.games[hindsight].upper for hindsight in knots))

    def _divided(self, left: float, peak: float, right: float) -> float:
        """Where to put a knot: on a kink that stands alone, which removes it, or else not near an end."""
        quarter, alone = (right - left) / 4, self._hindsight.known.integer or peak in self.axis.marks
        hindsight = peak if alone else min(max(peak, left + quarter), right - quarter)
        hindsight = hindsight if left < hindsight < right else (left + right) / 2
        if not left < hindsight < right:
            raise _GiveUp
        return hindsight

    def _end(self, side: int) -> tuple[float, tuple[float, Bound | None] | None]:
        """A rival beyond which the expected cost only grows, and one further in that shows it."""
        axis, last = self.axis, self.axis.upper if side > 0 else self.axis.lower
        start = side * max(side * axis.clip(axis.center), side * self.choice)
        for k in range(8):
            inner, end = (start + side * steps * 4**k * axis.scale for steps in (3, 4))
            if side * end >= side * last:
                break
            fall = self._play(terms.subtract(*(self._at(hindsight) for hindsight in (inner, end))))
            if fall.upper <= 0:
                return end, (inner, fall.bound)
        if math.isinf(last):
            raise _GiveUp
        return last, None

    def _at(self, hindsight: float) -> Term:
        return terms.substitute(self.cost, {self.decision: hindsight})

    def _play(self, term: Term) -> Bracket:
        self._budget -= 1
        if self._budget < 0 or not self.oracle.settings.seconds_left:
            raise _GiveUp
        return self.oracle.sup(term)

    def _centred(self, hindsight: float, target: float) -> Spline:
        if hindsight not in self.games:
            gap = terms.subtract(self.cost, terms.multiply(self.level, self._at(hindsight)))
            self.games[hindsight] = self._play(gap)
        minimax = self.games[hindsight]
        if not (
            _holds_everywhere(minimax) and isinstance(minimax.bound, DualPoint) and minimax.upper <= target
        ):
            raise _GiveUp
        return self._hindsight.centred(hindsight, [binary(y) for y in minimax.bound.multipliers])


def _holds_everywhere(minimax: Bracket) -> bool:
    return math.isfinite(minimax.upper) and isinstance(minimax.bound, DualPoint) and not minimax.bound.faces
