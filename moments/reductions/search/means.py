"""A variance that is to be small, round a mean that is not given: a search over that mean.

At one centre the variance is replaced by the mean of a square, which is no smaller. On an interval of means
it is replaced by the checker's `MeanInterval.below`, which is no larger.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from itertools import chain, repeat
from typing import TypeAlias

from moments.checker import Refused
from moments.checker.evidence import Bound, DualPoint, MeanCover
from moments.checker.piecewise import UnivariateAlgebra
from moments.checker.variance import MeanInterval, bounds_on, last_mean, square, with_mean_for, with_rows_for
from moments.core.conflicts import listing
from moments.core.minimax import Conflict
from moments.errors import InfeasibleError, ModelError
from moments.evidence.bracket import Bracket
from moments.language import terms
from moments.language.expectation import Constraint
from moments.language.nonlinear import VarianceBound
from moments.language.objective import Objective
from moments.language.statement import Knowledge, Statement
from moments.language.terms import Term, Values
from moments.language.text import expectation_text
from moments.reductions.oracle import Oracle, unproved
from moments.reductions.protocol import Reduction, Solve, supremum
from moments.reductions.scores import mean, settled, weight_of

from .branching import Cover, IntervalBound, branch_and_bound, is_settled

#: The most means that are searched, each search within the one before.
MAX_SEARCHED_MEANS = 2
#: An interval is not divided within this share of its width from an end.
_NEAR_END = 0.1
#: After a mean that no distribution has, one is tried this share of the way back to the best.
_BACK = 1e-2

Piece: TypeAlias = tuple[int | None, Bound | None]


class MeanSearch(Reduction):
    """`Var(f) <= v` or `Var(f) == v` among the constraints, or a variance that is subtracted."""

    takes_nonlinear = True

    def accepts(self, statement: Statement, oracle: Oracle) -> bool:
        return (
            not statement.is_linear
            and statement.objective.denominator is None
            and oracle.is_plain_bound(statement)
            and bool(searched_means(statement, oracle.values))
        )

    def solve(self, statement: Statement, oracle: Oracle, inner: Solve) -> Bracket:
        searched = searched_means(statement, oracle.values)
        if len(searched) > MAX_SEARCHED_MEANS:
            raise ModelError(
                f"{listing([expectation_text(of) for of in searched])} are not given, and the variances "
                f"round them are to be small. At most {MAX_SEARCHED_MEANS} such means can be searched: fix "
                "the others, or bound E((x - m) ** 2) round a number m."
            )
        return _OverMeans(searched[0], settled(statement.maximised, oracle.values), oracle, inner).solve()


def searched_means(statement: Statement, values: Values) -> list[Term]:
    """The arguments of the variances that are to be small."""
    bounds = [one for one in statement.known.nonlinear if isinstance(one, VarianceBound)]
    variances = settled(statement.maximised, values).variances
    found = [one.of for one in bounds if one.sense != ">="]
    return list(dict.fromkeys([*found, *(part.of for part in variances if weight_of(part) < 0)]))


class _OverMeans:
    """The supremum as a function of the mean of `of`: a `ScalarProblem`."""

    def __init__(self, of: Term, objective: Objective, oracle: Oracle, inner: Solve) -> None:
        self.of, self.objective, self.oracle, self.inner = of, objective, oracle, inner
        self.known, self.bounds = oracle.known, bounds_on(oracle.known, of)
        self.algebra = UnivariateAlgebra.stating(oracle.values)
        self.found, self.center, self.tried = Bracket(), math.nan, set[float]()
        #: The range of the mean under the linear constraints alone, and the evidence for its two ends.
        (self.lower, least), (self.upper, most) = map(self._last_mean, (-1, 1))
        self.extent = least, most

    @property
    def best(self) -> float:
        return self.found.lower

    @property
    def size(self) -> float:
        return self.found.size

    def solve(self) -> Bracket:
        center, unit = self._frame()
        settings = self.oracle.settings
        inside = (end for end in (center - unit, center + unit) if self.lower < end < self.upper)
        ends = [self.lower, *(inside if math.isinf(self.upper - self.lower) else ()), self.upper]
        cover: Cover[Piece] = Cover(math.inf, [], [])
        if not self.bounds:  # A variance is at least 0. If it can be 0 at many means, intervals close slowly.
            self.evaluate(center)
            whole = self.bound(-math.inf, math.inf)
            cover = Cover(whole.bound, [-math.inf, math.inf], [whole.evidence])
        if not is_settled(self, cover.bound, settings):
            cover = min(
                branch_and_bound(self, ends, center, unit, settings), cover, key=lambda one: one.bound
            )
        bound = MeanCover(self.of, self.extent, cover.ends, cover.evidence)
        if cover.bound == -math.inf:
            stated = (*self.known.constraints, *self.known.nonlinear, *self.known.shapes)
            message = f"No distribution meets {listing(stated)}, whatever its mean. Relax a constraint."
            raise Conflict(message, stated, self.known, [bound])
        bracket = replace(self.found, upper=cover.bound, bound=bound, certificate=None)
        if is_settled(self, cover.bound, settings):
            return bracket
        note = f"The search over {expectation_text(self.of)} did not close: bound that mean on both sides."
        return (
            unproved(bracket, note) if cover.bound == math.inf else replace(bracket, exact=False, note=note)
        )

    def evaluate(self, point: float) -> None:
        if not self._is_feasible(point) and math.isfinite(self.center):
            self._is_feasible(point + _BACK * (self.center - point))

    def _is_feasible(self, point: float) -> bool:
        """Solve round the centre `point`, and keep the distribution if it is the best."""
        point = min(max(point, self.lower), self.upper)
        if point in self.tried:
            return True
        self.tried.add(point)
        around = square(self.of, point)
        rows = [Constraint((around,), one.sense, (one.bound,), ()) for one in self.bounds]
        if any(one.sense != "<=" for one in self.bounds):
            rows.append(Constraint((self.of,), "==", (point,), ()))
        rest = with_rows_for(self.known, self.of, [])
        linear = replace(rest, constraints=(*rest.constraints, *rows))
        with suppress(InfeasibleError):
            found = self._sup(with_mean_for(self.objective, self.of, around, self.algebra), linear)
            if found.lower > self.best:
                self.found, self.center = self._carried_back(found, linear), point
            return found.distribution is not None
        return False

    def bound(self, low: float, high: float) -> IntervalBound[Piece]:
        interval = MeanInterval(self.of, low, high)
        rows = interval.rows(self.known)
        relaxed = with_mean_for(self.objective, self.of, interval.below, self.algebra)
        try:
            found = self._sup(relaxed, with_rows_for(self.known, self.of, rows))
        except InfeasibleError:
            return self._empty(rows)
        upper = found.upper if found.bound else math.inf
        if (
            found.distribution is None
            or math.isinf(high - low)
            or is_settled(self, upper, self.oracle.settings)
        ):
            return IntervalBound(upper, (None, found.bound))
        worst, room = mean(found.distribution, self.of, self.oracle.values), _NEAR_END * (high - low)
        self.evaluate(worst)
        return IntervalBound(upper, (None, found.bound), min(max(worst, low + room), high - room))

    def _empty(self, rows: list[Term]) -> IntervalBound[Piece]:
        """The first of `rows` that cannot be met with those before it."""
        for place, row in enumerate(rows):
            try:
                found = self._sup(
                    Objective(terms.negate(row)), with_rows_for(self.known, self.of, rows[:place])
                )
            except InfeasibleError:
                break
            if found.upper < 0:
                return IntervalBound(-math.inf, (place, found.bound))
        return IntervalBound(math.inf, (None, None))

    def _last_mean(self, side: int) -> tuple[float, DualPoint | None]:
        dual = self._sup(
            Objective(terms.multiply(float(side), self.of)), replace(self.known, nonlinear=())
        ).bound
        with suppress(Refused):
            if isinstance(dual, DualPoint):
                return last_mean(self.algebra, self.known, self.of, side, dual), dual
        return side * math.inf, None

    def _sup(self, objective: Objective, known: Knowledge) -> Bracket:
        return supremum(objective, self.oracle.over(known), self.inner)

    def _carried_back(self, found: Bracket, linear: Knowledge) -> Bracket:
        """`found`, with the multipliers of the rows that stood in for variances given to those variances."""
        if not (found.distribution and self.bounds):
            return found
        atoms, first = found.distribution._atoms, len(self.known.rows)
        multipliers = list(atoms.multipliers)
        rates = zip(self.bounds, chain(multipliers[first:], repeat(0.0)), strict=False)
        del multipliers[first : len(linear.rows)]
        atoms = replace(atoms, multipliers=multipliers, nonlinear={**atoms.nonlinear, **dict(rates)})
        return replace(found, distribution=found.distribution._with(atoms, found.distribution._values))

    def _frame(self) -> tuple[float, float]:
        """Roughly where the mean lies, and how widely."""
        center, unit = self.oracle.frame(self.of)
        limits = [self.oracle.number(one.bound) for one in self.bounds if terms.is_fixed(one.bound)]
        unit = math.sqrt(max([0.0, *limits])) or unit or abs(center) or 1.0
        return min(max(center, self.lower), self.upper), unit
