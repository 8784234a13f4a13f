"""CVaR at fixed decisions, where its threshold is no variable of one conic program."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from moments.checker.blends import BlendBound
from moments.checker.evidence import Blend, Bound, DualPoint, ThresholdCover
from moments.checker.thresholds import Thresholds, least_tail
from moments.checker.upper import upper_bound
from moments.evidence.bracket import Bracket
from moments.language import terms
from moments.language.objective import Objective
from moments.language.statement import Statement
from moments.language.terms import Term

from .axis import Axis
from .decisions.choice import Choice, Goal
from .decisions.cutting import CuttingPlanes
from .expectation import above_threshold, auxiliary
from .oracle import Oracle
from .protocol import Reduction, Solve, supremum
from .scores import settled, sole_negative, weight_of
from .search.blending import BlendedSearch, checker_means
from .search.branching import IntervalBound
from .search.mode import unknown_modes


class NegativeCVaR(Reduction):
    """A CVaR with a negative weight: the supremum is then over its threshold too."""

    takes_nonlinear = True

    def accepts(self, statement: Statement, oracle: Oracle) -> bool:
        if not (statement.objective.tails and oracle.is_plain_bound(statement)):
            return False
        return any(weight_of(tail) < 0 for tail in settled(statement.maximised, oracle.values).tails)

    def solve(self, statement: Statement, oracle: Oracle, inner: Solve) -> Bracket:
        return _ThresholdSearch(settled(statement.maximised, oracle.values), oracle, inner).solve()


class SmoothThresholds(Reduction):
    """Under some shapes the mean above a threshold is convex in it, but not piecewise linear."""

    def accepts(self, statement: Statement, oracle: Oracle) -> bool:
        return bool(statement.objective.tails) and oracle.is_plain_bound(statement)

    def solve(self, statement: Statement, oracle: Oracle, inner: Solve) -> Bracket:
        objective = settled(statement.maximised, oracle.values)
        thresholds = tuple(auxiliary("threshold") for _ in objective.tails)
        mean = terms.add(objective.mean, *map(above_threshold, objective.tails, thresholds))
        goal = Goal(replace(objective, mean=mean, tails=()), oracle, inner, f"{objective}")
        bracket = CuttingPlanes(Choice(goal, (), thresholds, ())).solve()
        if bracket.distribution is None:  # If one threshold leaves no bound, none does.
            anywhere = goal.at(dict.fromkeys(thresholds, 0.0))
            return anywhere if anywhere.lower == math.inf else bracket
        if isinstance(bound := bracket.bound, DualPoint):
            pairs = zip(objective.tails, thresholds, strict=True)
            bound = replace(bound, thresholds={tail[1:]: bracket.decisions[t] for tail, t in pairs})
        return replace(bracket, bound=bound, planes=())


class _ThresholdSearch(BlendedSearch):
    """The supremum of a settled `objective`, as a function of the threshold of the CVaR that it subtracts."""

    def __init__(self, objective: Objective, oracle: Oracle, inner: Solve) -> None:
        self.objective, self.oracle, self.inner = objective, oracle, inner
        self.tail = tail = sole_negative(objective.tails, "CVaR")
        self.rest = replace(objective, tails=tuple(other for other in objective.tails if other is not tail))
        self.thresholds = Thresholds(checker_means(objective, oracle), objective, tail[1:], upper_bound)
        threshold = auxiliary("threshold")
        super().__init__(Axis.of(threshold, [(above_threshold(tail, threshold), oracle)]), oracle.settings)
        self.blends = False

    def solve(self) -> Bracket:
        points = self.first_points()
        self.blends = self.can_blend(points)
        whole = self._relaxation(-math.inf, math.inf)  # A CVaR is at least the mean.
        self.ceiling = upper = whole.upper
        cover: Bound | None = ThresholdCover(self.tail[1:], [], [whole.bound])
        note = "The search over the threshold of CVaR did not close the bracket: raise tol."
        if not (self.blends or self.is_settled(upper)):  # Relaxations would find the best threshold slowly.
            self.grid().maximise()
        if not unknown_modes(known := self.oracle.known):
            found = self.cover(points)
            if found.bound < upper:
                upper, cover = found.bound, ThresholdCover(self.tail[1:], found.ends[1:-1], found.evidence)
            if self.place is not None:
                self.grid().climb(self.place)
        elif not self.is_settled(upper):  # With an atom at the mode, no number of relaxations would close it.
            relaxed = supremum(self.objective, self.oracle.over(replace(known, nonlinear=())), self.inner)
            upper, cover = (relaxed.upper, relaxed.bound) if relaxed.upper < upper else (upper, cover)
            note = "The mode and the threshold of CVaR were only searched: give the mode for a proof."
        return replace(self.bracket(upper, cover, note), certificate=None)

    def solve_at(self, point: float) -> Bracket:
        return self._plus(above_threshold(self.tail, point))

    def bounds(self, low: float, high: float) -> Iterator[IntervalBound[Bound | None]]:
        if self.blends and math.isfinite(high - low):
            yield (found := self.checked(low, high, Blend([self.brackets[end].bound for end in (low, high)])))
            if found.bound < math.inf:
                return
        relaxed = self._relaxation(low, high)
        yield IntervalBound(relaxed.upper, relaxed.bound)

    def check(self, low: float, high: float, piece: Bound) -> BlendBound:
        return self.thresholds.bound(low, high, piece)

    def _relaxation(self, low: float, high: float) -> Bracket:
        weight, loss, level = self.tail
        return self._plus(terms.multiply(weight, least_tail(loss, level, low, high)))

    def _plus(self, term: Term) -> Bracket:
        return supremum(replace(self.rest, mean=terms.add(self.rest.mean, term)), self.oracle, self.inner)
