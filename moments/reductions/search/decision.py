"""A robust decision in one scalar, in which the problem is not convex or on which the moments depend.

A local search finds the decision, and branch and bound shows that no other does better.
"""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import pairwise

from moments.algebra.envelope import NotAffine
from moments.algebra.exact import to_float
from moments.core.conflicts import check_decisions, infeasible_robust
from moments.core.decisions import linear_constraints
from moments.core.minimax import Conflict, Minimax, WorstCase
from moments.errors import ModelError
from moments.evidence.bracket import Bracket
from moments.language import terms
from moments.language.statement import Statement
from moments.language.terms import Node, Term, Variable
from moments.language.text import text
from moments.reductions.axis import Axis
from moments.reductions.decisions.choice import Choice
from moments.reductions.edge import edge
from moments.reductions.grid_search import Evaluation, GridSearch
from moments.reductions.oracle import Oracle, resolution
from moments.reductions.protocol import Reduction, Solve

from .domain import to_bounds
from .intervals import RobustIntervals
from .samples import ScalarSamples

#: Where the search looks first, in units from the centre.
_FIRST_LOOK = (0.0, -0.6, 0.6)
#: How many evenly spaced points a thorough look adds to those near the centre.
_EVEN = 15
#: The least gain worth pursuing in a constraint's excess, as a share of its size: far below any `tol`.
_SHORTFALL_GAIN = 1e-9
#: A decision is put this many units within the edge of a constraint, so that rounding does not break it.
_WITHIN_EDGE = 1e-11


class DependentMoments(Reduction):
    """What is known depends on a decision. At each value of it, the rest is an ordinary problem."""

    takes_nonlinear = True

    def accepts(self, statement: Statement, oracle: Oracle) -> bool:
        return bool(oracle.free(*statement.known_decisions))

    def solve(self, statement: Statement, oracle: Oracle, inner: Solve) -> Bracket:
        return search(statement, oracle, inner, self._scalar(statement))

    def rewrite(self, statement: Statement, oracle: Oracle) -> None:
        self._scalar(statement)

    def _scalar(self, statement: Statement) -> Variable:
        scalar, *others = statement.known_decisions
        if others:
            raise ModelError(
                f"What is known depends on both {scalar.name} and {others[0].name}, but can hold only one "
                "decision: make the other a Parameter, and sweep over it."
            )
        if statement.sense not in ("minimax", "maximin"):
            raise ModelError(
                f"What is known depends on the decision {scalar.name}: use minimax or maximin to choose it, "
                "or a Parameter for a given number."
            )
        return scalar


class NonconvexDecision(Reduction):
    """The rules of composition do not show the problem to be convex, unless one scalar is held fixed."""

    takes_nonlinear = True

    def accepts(self, statement: Statement, oracle: Oracle) -> bool:
        return not oracle.is_plain_bound(statement)

    def solve(self, statement: Statement, oracle: Oracle, inner: Solve) -> Bracket:
        choice = Choice.of(statement, oracle, inner)
        for goal in choice.goals:
            if (obstacle := goal.obstacle()) is not None:
                return search(statement, oracle, inner, _scalar(choice, obstacle))
        raise NotAffine


def search(statement: Statement, oracle: Oracle, inner: Solve, scalar: Variable) -> Bracket:
    """The best decisions, if the problem is easy at each value of `scalar`."""
    return DecisionSearch(ScalarSamples(statement, oracle, inner, scalar)).solve()


def _scalar(choice: Choice, obstacle: Term) -> Variable:
    """The only decision, or else one without which the rest are convex."""

    def leaves_convex(d: Variable) -> bool:
        if d.symbol.shape or not -math.inf < d.lower < d.upper < math.inf:
            return False
        goals = (goal._replace(oracle=goal.oracle.at({d: (d.lower + d.upper) / 2})) for goal in choice.goals)
        return all(goal.obstacle() is None for goal in goals)

    if scalars := [d for d in choice.decisions if len(choice.decisions) == 1 or leaves_convex(d)]:
        return scalars[0]
    raise ModelError(
        f"{choice.goal.label} is not known to be convex in its decisions, because of {text(obstacle)}, and a "
        "search takes one scalar decision, with both bounds if there are others: make the others parameters, "
        "or use sums, maxima and squares of terms that are linear in the decisions."
    )


class DecisionSearch:
    """A quick look and a climb come first. The look is thorough only where the intervals leave a gap."""

    def __init__(self, samples: ScalarSamples) -> None:
        self.samples, self.settings, self.name = samples, samples.oracle.settings, samples.scalar.name
        self.axis, self.edges = _axis(samples), list[float]()
        if samples.statement.robust and not samples.others:
            self.edges = self._edges()
            self.axis = replace(self.axis, marks=(*self.axis.marks, *self.edges))
        self.grid = GridSearch(self._evaluation, self.axis, self.settings)

    def solve(self) -> Bracket:
        axis, grid, samples = self.axis, self.grid, self.samples
        near = [axis.clip(axis.clip(axis.center) + k * axis.unit) for k in _FIRST_LOOK]
        grid.look([*near, *self.edges, *filter(math.isfinite, (axis.lower, axis.upper))])
        if samples.best is None:
            grid.maximise(_EVEN)
        point = self._climbed(None)
        intervals, lower, cover = RobustIntervals(samples, axis), -math.inf, None
        is_finite = point is not None and samples(point).value > -math.inf and not grid.ran_away(point)
        if is_finite or (point is None and not samples.others):
            lower, cover = intervals.cover()
        grid.look(list(samples.found))
        if not intervals.settles(lower):
            grid.maximise(_EVEN)
        if (point := self._climbed(point)) is None:
            return replace(self._without_decision(lower), cover=cover)
        found = samples(point).bracket
        if found.upper == -math.inf or (axis.lower == axis.upper and not (samples.others or cover)):
            return found
        bracket = replace(found, lower=lower, cover=cover, planes=())
        if grid.ran_away(point):
            note = f"The objective still improved at {self.name} = {point:.3g}, where the search stopped."
            return replace(bracket, exact=False, attained=False, note=note)
        if bracket.is_closed(self.settings.tol):
            return bracket
        return replace(bracket, exact=False, note=f"{self._why_open(intervals)} {found.note}".strip())

    def _evaluation(self, point: float) -> Evaluation:
        sample = self.samples(point)
        return Evaluation(-sample.value, resolution(sample.bracket, self.settings) if sample.meets else 0.0)

    def _climbed(self, last: float | None) -> float | None:
        """The top of the best peak so far. That is `last`, unless a point is better by more than rounding."""
        grid, best = self.grid, self.samples.best
        if best is None or (last is not None and grid(best) <= grid(last) + grid.samples[last].resolution):
            return last
        top = grid.climb(best)
        if grid.ran_away(top):
            return top
        self.samples.roughly = False
        top = grid.polish(top)
        self.samples.roughly = True
        return top

    def _without_decision(self, lower: float) -> Bracket:
        statement, errors = self.samples.statement, self.samples.undefined
        if errors and len(errors) == len(self.samples.found):
            point, error = next(iter(errors.items()))
            if isinstance(error, Conflict) and terms.variables(
                (row.term for row in error.case.rows), "decision"
            ):
                raise ModelError(
                    f"No distribution fits at any {self.name} that was tried: change its bounds, or relax a "
                    f"constraint. At {self.name} = {point:.6g}: {error}"
                )
            raise error
        if lower == math.inf:
            return Bracket(
                lower, conflict=infeasible_robust((c.label for c in statement.robust), statement.linear)
            )
        note = f"A search found no {self.name} that meets the constraints: relax one."
        if not (statement.robust or statement.linear):
            note = f"A search found no {self.name} with a finite worst case: add a constraint on the tails."
        return Bracket(lower, exact=False, note=note)

    def _why_open(self, intervals: RobustIntervals) -> str:
        found = f"{self.name} was found by a search, which does not prove that none is better."
        if (empty := self.samples.without_distribution) is not None:
            remedy = "narrow its bounds to where one does"
            return f"{found} No distribution fits at {self.name} = {empty:.6g}: {remedy}."
        if intervals.refusal:
            return f"{found} {intervals.refusal}"
        if math.isinf(self.axis.upper - self.axis.lower):
            return f"{found} Give it both a lower and an upper bound."
        return f"{found} Narrow its bounds, or raise tol."

    def _edges(self) -> list[float]:
        """Points that meet the constraints and lie at the very edge of those that do, and one well inside."""
        axis, shortfall = self.axis, self.samples.shortfall
        grid = GridSearch(lambda x: Evaluation(-shortfall(x), _SHORTFALL_GAIN), axis, self.settings)
        grid.look(axis.grid(_EVEN))
        if grid(grid.best) < 0:
            grid.maximise(_EVEN)
        for end, outward in ((min(grid.samples), -1), (max(grid.samples), 1)):  # It may lie beyond the grid.
            grid.look([axis.clip(end + outward * axis.unit * far) for far in (1e1, 1e3)])
        pairs = [(a, b) for a, b in pairwise(sorted(grid.samples)) if (grid(a) < 0) != (grid(b) < 0)]
        found = [grid.best]
        for a, b in pairs:
            last = edge(shortfall, a, b, axis.unit, self.settings)
            step = max(_WITHIN_EDGE * axis.unit, math.ulp(last))
            within = axis.clip(last + (step if grid(a) < 0 else -step))
            found.append(within if shortfall(within) < shortfall(last) else last)
        return found


def _axis(samples: ScalarSamples) -> Axis:
    """The range of the scalar, within the linear constraints on it alone."""
    scalar, oracle = samples.scalar, samples.oracle
    if samples.moves_moments or samples.others:
        width = scalar.upper - scalar.lower
        axis = Axis(scalar.lower, scalar.upper, scalar.lower + width / 2, width / 4 or 1.0)
    else:
        axis = to_bounds(samples.choice(scalar.value).axis(scalar), scalar, samples.statement, oracle.values)
    events = terms.conjuncts(samples.statement.linear)
    own = tuple(one for one in events if {*oracle.free(one)} <= {scalar})
    minimax = Minimax(WorstCase(scalar), (), own, oracle.values)
    check_decisions(replace(minimax, linear=tuple(one for one in events if one in own or _is_affine(one))))
    for constant, (slope,), equality, _ in linear_constraints(minimax):
        if slope != 0:
            end = axis.clip(to_float(-constant / slope))
            axis = axis.within(
                end if slope > 0 or equality else -math.inf, end if slope < 0 or equality else math.inf
            )
    return axis


def _is_affine(event: Term) -> bool:
    sides = event.args if isinstance(event, Node) and event.op in (">=", "==") else ()
    return bool(sides) and not any(isinstance(side, Node) and side.has_nonlinear_part for side in sides)
