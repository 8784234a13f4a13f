"""A robust decision that no one game holds."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from moments.checker.evidence import RatioDual
from moments.evidence.outcome import LimitEvidence, Outcome
from moments.formulation.decisions import Linear, linear_constraints
from moments.formulation.game import Game, WorstCase
from moments.language import terms
from moments.language.objective import Deviation, Objective, Tail
from moments.language.statement import Statement
from moments.language.terms import Term, Variable
from moments.routes.conflicts import check_decisions

from .adversary import Adversary, Values
from .algebra import culprit, curvature
from .axis import Axis
from .fixed import worst
from .ratio import Ratio
from .scores import settled, weight_of

#: A limit holds if it is missed by less than this share of its natural size.
MISS = 1e-13


class Goal(NamedTuple):
    """The supremum of a settled `objective`, as a function of the decisions."""

    objective: Objective
    adversary: Adversary
    label: str
    #: What the two sides of a ratio were multiplied by, to make its denominator positive.
    sign: int = 1

    @classmethod
    def of(cls, objective: Objective, adversary: Adversary, label: str) -> Goal:
        if objective.denominator is not None and not adversary.free(objective.denominator):
            ratio = Ratio.of(objective, adversary)
            return cls(ratio.objective, adversary, label, ratio.sign)
        return cls(settled(objective, adversary.values), adversary, label)

    def at(self, decisions: Values, to_beat: float = math.inf) -> Outcome:
        adversary = replace(self.adversary.at(decisions), to_beat=to_beat)
        outcome = worst(self.objective, adversary)
        if isinstance(bound := outcome.bound, RatioDual):
            bound = bound._replace(sign=self.sign * bound.sign)
        return replace(outcome, decisions={**outcome.decisions, **decisions}, bound=bound)

    def obstacle(self) -> Term | None:
        """A term that keeps the rules of composition from showing this to be convex, if there is one."""
        objective, values, free = self.objective, self.adversary.values, self.adversary.free
        if objective.denominator is not None and free(objective.denominator):
            return objective.denominator
        parts: list[Tail | Deviation] = [*objective.tails, *objective.deviations]
        for part in parts:
            if weight_of(part) < 0 and free(part[1]):
                return part[1]
        for _, of in objective.deviations:
            if not curvature(of, values).affine:
                return of
        rising = (objective.mean, *(tail.loss for tail in objective.tails))
        return next((culprit(term, values) for term in rising if not curvature(term, values).convex), None)


@dataclass(frozen=True, eq=False)
class Choice:
    """Minimise `goal` over `decisions`, keeping each of `limits` at or below 0 and meeting `linear`."""

    goal: Goal
    limits: tuple[Goal, ...]
    decisions: tuple[Variable, ...]
    linear: tuple[Term, ...]

    @classmethod
    def of(cls, statement: Statement, adversary: Adversary) -> Choice:
        values, settings = adversary.values, adversary.settings
        limits = tuple(
            Goal.of(
                limit.objective + Objective(terms.negate(limit.bound)),
                Adversary(limit.known, values, settings),
                limit.label,
            )
            for limit in statement.limits
        )
        goal = Goal.of(statement.objective * statement.sign, adversary, f"{statement}")
        return cls(goal, limits, adversary.free(*statement.variables), statement.linear)

    @property
    def goals(self) -> tuple[Goal, ...]:
        return (self.goal, *self.limits)

    @cached_property
    def rows(self) -> list[Linear]:
        """The linear constraints, which some decision meets."""
        game = Game(WorstCase(terms.add(*self.decisions)), (), self.linear, self.goal.adversary.values)
        check_decisions(game)
        return linear_constraints(game)

    def axis(self, decision: Variable) -> Axis:
        return Axis.of(decision, [(t, goal.adversary) for goal in self.goals for t in goal.objective.terms()])


def excess(limit: Outcome) -> float:
    """How far a limit may be from holding, relative to its size: it holds if this is at most 0."""
    return limit.upper / (limit.natural_size or 1.0) - MISS


def evidence(limit: Outcome, price: float = 0.0) -> LimitEvidence:
    return LimitEvidence(limit.distribution, limit.certificate, price, limit.upper, limit.bound)
