"""The best case: a supremum over the distribution and one decision together."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from moments.checker.blends import BlendBound
from moments.checker.evidence import Beyond, Blend, Bound, DecisionCover, EndpointCover
from moments.checker.strips import Strips
from moments.checker.upper import upper_bound
from moments.errors import ModelError
from moments.evidence.bracket import Bracket
from moments.language import terms
from moments.language.objective import Objective
from moments.language.statement import Statement
from moments.language.terms import Term
from moments.reductions.axis import Axis
from moments.reductions.decisions.choice import Choice
from moments.reductions.oracle import Oracle
from moments.reductions.protocol import Reduction, Solve, supremum
from moments.reductions.ratio import ZeroDenominator
from moments.solvers import Settings

from .blending import BlendedSearch, checker_means
from .branching import IntervalBound
from .domain import to_bounds

#: How many evenly spaced points a search without proof adds to those near the centre.
_EVEN = 15


class BestCase(Reduction):
    """A convex objective is largest at an end of the decision's range. Any other takes branch and bound."""

    takes_nonlinear = True

    def accepts(self, statement: Statement, oracle: Oracle) -> bool:
        return statement.sense in ("sup", "inf") and not oracle.is_plain_bound(statement)

    def solve(self, statement: Statement, oracle: Oracle, inner: Solve) -> Bracket:
        choice = Choice.of(statement, oracle, inner)
        goal, (decision, *others) = choice.goal, choice.decisions
        is_bounded, is_convex = math.isfinite(decision.upper - decision.lower), goal.obstacle() is None
        if others or (is_convex and not is_bounded and len(goal.objective.terms()) == 1):
            names = ", ".join(d.name for d in choice.decisions)
            raise ModelError(
                f"{goal.label} holds the decision{'s' * bool(others)} {names}: use minimax or maximin for "
                "a robust decision, or a Parameter for a given number. A best case takes one scalar "
                "decision, with both bounds if the objective is linear or curves away from them."
            )
        if is_bounded and (is_convex or decision.lower == decision.upper):
            ends = [goal.at({decision: end}) for end in sorted({decision.lower, decision.upper})]
            cover = EndpointCover([end.bound for end in ends])
            best = max(ends, key=lambda end: end.lower)
            return replace(best, upper=max(end.upper for end in ends), bound=cover)
        search = _BestDecision(statement, oracle, inner)
        if not oracle.known.nonlinear or search.can_blend(search.first_points()):
            return search.solve()
        # The linear constraints alone give certificates that can be blended.
        linear = replace(statement.known, nonlinear=())
        relaxed = _BestDecision(replace(statement, known=linear), oracle.over(linear), inner).solve()
        if decision in relaxed.decisions:
            search.evaluate(relaxed.decisions[decision])
        return search.solve(relaxed.upper, relaxed.bound)


class StripSearch(BlendedSearch):
    """Over the values of the decision that `strips` has as its scalar."""

    def __init__(
        self, strips: Strips, axis: Axis, settings: Settings, sup: Callable[[Term], Bracket]
    ) -> None:
        """`sup` bounds the mean of a term."""
        super().__init__(axis, settings)
        self.strips, self.sup = strips, sup

    def bounds(self, low: float, high: float) -> Iterator[IntervalBound[Bound | None]]:
        ends = sorted({end for end in (low, high) if math.isfinite(end)})
        bounds = [self.brackets[end].bound for end in ends]
        yield (blend := self.checked(low, high, Blend(bounds)))
        if blend.bound == math.inf and len(bounds) == 2:  # One of them may be of another kind.
            yield from (self.checked(low, high, Blend([bound])) for bound in bounds)
        if math.isinf(high - low) and self.strips.is_concave() and self.settings.seconds_left:
            (end,), mean = ends, self.strips.objective.mean
            before = self.axis.clip(end + self.axis.scale * (-1 if math.isinf(high) else 1))
            rise = terms.subtract(*(terms.substitute(mean, {self.strips.scalar: at}) for at in (end, before)))
            yield self.checked(low, high, Beyond(before, self.sup(rise).bound, bounds[0]))

    def check(self, low: float, high: float, piece: Bound) -> BlendBound:
        return self.strips.bound(low, high, piece)


class _BestDecision(StripSearch):
    def __init__(self, statement: Statement, oracle: Oracle, inner: Solve) -> None:
        objective, choice = statement.maximised, Choice.of(statement, oracle, inner)
        self.goal, (self.decision,) = choice.goal, choice.decisions
        self.undefined: ZeroDenominator | None = None
        strips = Strips(checker_means(objective, oracle), objective, self.decision, upper_bound)
        axis = to_bounds(choice.axis(self.decision), self.decision, statement, oracle.values)
        super().__init__(strips, axis, oracle.settings, lambda term: supremum(Objective(term), oracle, inner))

    def solve_at(self, point: float) -> Bracket:
        try:
            return self.goal.at({self.decision: point})
        except ZeroDenominator as error:
            self.undefined = error
            return Bracket()

    def solve(self, upper: float = math.inf, cover: Bound | None = None) -> Bracket:
        """`upper` is a bound that is already at hand, and `cover` its evidence."""
        name, points = self.decision.name, self.first_points()
        note = f"{name} was found by a search, which does not prove that none is better."
        is_whole = (self.axis.lower, self.axis.upper) == (self.decision.lower, self.decision.upper)
        if is_whole and self.can_blend(points):
            upper, ends, pieces = self.cover(points)
            cover = DecisionCover(ends, pieces)
            is_bounded = math.isfinite(self.decision.upper - self.decision.lower)
            note += " Raise tol." if is_bounded else f" Give {name} a lower and an upper bound."
        elif self.place is not None and self.is_settled(upper):
            return self.bracket(upper, cover, note)
        grid = self.grid()
        if not self.is_settled(upper):
            grid.maximise(_EVEN)
        if self.place is None:
            if self.undefined:
                raise self.undefined
            return self.brackets[points[0]]
        place = grid.climb(self.place)
        if grid.ran_away(place) and not self.is_settled(upper):
            note = f"The objective still improved at {name} = {place:.3g}, where the search stopped."
            return replace(self.bracket(upper, cover, note), attained=False)
        self.place = grid.polish(place)
        return self.bracket(upper, cover, note)
