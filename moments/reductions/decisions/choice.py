"""The objective and the robust constraints, as functions of the decisions."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from moments.algebra.curvature import culprit, curvature
from moments.core.conflicts import check_decisions
from moments.core.decisions import Linear, linear_constraints
from moments.core.minimax import Minimax, WorstCase
from moments.evidence.bracket import Bracket, RobustEvidence
from moments.language import terms
from moments.language.objective import Deviation, Objective, Tail
from moments.language.statement import Statement
from moments.language.terms import Term, Values, Variable
from moments.reductions.axis import Axis
from moments.reductions.denominators import signed
from moments.reductions.oracle import Oracle
from moments.reductions.protocol import Solve, supremum
from moments.reductions.ratio import Ratio, has_fixed_denominator
from moments.reductions.scores import settled, weight_of

#: A robust constraint holds if it is missed by less than this share of its natural size.
MISS = 1e-13


class Goal(NamedTuple):
    """The supremum of a settled `objective`, as a function of the decisions."""

    objective: Objective
    oracle: Oracle
    inner: Solve
    label: str
    #: What the two sides of a ratio were multiplied by, to make its denominator positive.
    sign: int = 1

    @classmethod
    def of(cls, objective: Objective, oracle: Oracle, inner: Solve, label: str) -> Goal:
        if has_fixed_denominator(objective, oracle):
            ratio = Ratio.of(objective, oracle, inner)
            return cls(ratio.objective, oracle, inner, label, ratio.sign)
        return cls(settled(objective, oracle.values), oracle, inner, label)

    def at(self, decisions: Values, to_beat: float = math.inf) -> Bracket:
        oracle = replace(self.oracle.at(decisions), to_beat=to_beat)
        bracket = supremum(self.objective, oracle, self.inner)
        bound = signed(bracket.bound, self.sign)
        return replace(bracket, decisions={**bracket.decisions, **decisions}, bound=bound)

    def obstacle(self) -> Term | None:
        """A term that keeps the rules of composition from showing this to be convex, if there is one."""
        objective, values, free = self.objective, self.oracle.values, self.oracle.free
        if objective.denominator is not None and free(objective.denominator):
            return objective.denominator
        if objective.risk and free(objective.risk.loss):
            return objective.risk.loss
        spreads = (*objective.deviations, *objective.variances)
        parts: list[Tail | Deviation] = [*objective.tails, *spreads]
        for part in parts:
            if weight_of(part) < 0 and free(part[1]):
                return part[1]
        for _, of in spreads:
            if not curvature(of, values).affine:
                return of
        rising = (objective.mean, *(tail.loss for tail in objective.tails))
        return next((culprit(term, values) for term in rising if not curvature(term, values).convex), None)


@dataclass(frozen=True, eq=False)
class Choice:
    """Minimise `goal` over `decisions`, keeping each of `robust` at or below 0 and meeting `linear`."""

    goal: Goal
    robust: tuple[Goal, ...]
    decisions: tuple[Variable, ...]
    linear: tuple[Term, ...]

    @classmethod
    def of(cls, statement: Statement, oracle: Oracle, inner: Solve) -> Choice:
        robust = tuple(
            Goal.of(
                constraint.objective + Objective(terms.negate(constraint.bound)),
                oracle.over(constraint.known),
                inner,
                constraint.label,
            )
            for constraint in statement.robust
        )
        goal = Goal.of(statement.maximised, oracle, inner, f"{statement}")
        return cls(goal, robust, oracle.free(*statement.variables), statement.linear)

    @property
    def goals(self) -> tuple[Goal, ...]:
        return (self.goal, *self.robust)

    @cached_property
    def rows(self) -> list[Linear]:
        """The linear constraints, which some decision meets."""
        minimax = Minimax(WorstCase(terms.add(*self.decisions)), (), self.linear, self.goal.oracle.values)
        check_decisions(minimax)
        return linear_constraints(minimax)

    def axis(self, decision: Variable) -> Axis:
        return Axis.of(decision, [(t, goal.oracle) for goal in self.goals for t in goal.objective.terms()])


def excess(constraint: Bracket) -> float:
    """How far a constraint may be from holding, relative to its size: it holds if this is at most 0."""
    return constraint.upper / (constraint.natural_size or 1.0) - MISS


def evidence(constraint: Bracket, multiplier: float = 0.0) -> RobustEvidence:
    return RobustEvidence(
        constraint.distribution, constraint.certificate, multiplier, constraint.upper, constraint.bound
    )
