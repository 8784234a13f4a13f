"""What a proof starts from: the game of a solution, and the numbers that were found for it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from flint import fmpq

from moments import objectives
from moments.checker.exact import Refused
from moments.errors import InfeasibleError
from moments.evidence.outcome import Outcome
from moments.formulation.decisions import linear_constraints, nonnegative
from moments.formulation.exact import Rational, binary, rational
from moments.formulation.game import Game, WorstCase
from moments.formulation.nearest import Affine, project
from moments.formulation.numbers import simplest
from moments.language import terms
from moments.language.evaluate import evaluate
from moments.language.objective import Objective
from moments.language.statement import Knowledge, Statement
from moments.language.terms import Term, Variable
from moments.objectives.games import above_threshold, auxiliary, is_certain
from moments.solvers import Settings

from .. import writer
from ..claim import Witness


class Attempt(NamedTuple):
    """Decisions, a witness for each worst case, and the upper bound on the game that they are to show."""

    decisions: Mapping[Variable, Rational]
    witnesses: list[Witness]
    upper: Rational


class Task:
    """A solution in the orientation of its game, where the safe end is the upper one.

    Attributes:
        upper, size: the numerical bound, and its natural size.
        start: the numerical value of each decision, with the threshold of each CVaR.
        certificates: the numerical one of each worst case, or None.
        atoms: in one variable, the points of the worst distribution.
    """

    def __init__(self, statement: Statement, values: Mapping[Variable, float], outcome: Outcome) -> None:
        _check_sense(statement)
        self._original, self.outcome = statement, outcome
        self.parameters = {v: values[v] for v in statement.variables if v.kind == "parameter"}
        if is_certain(statement.objective):
            statement = replace(statement, known=Knowledge())
        self.statement = statement
        self._thresholds: list[list[Variable | None]] = []
        objective = self._case(statement.known, statement.objective * statement.sign, 0.0)
        limits = tuple(self._case(limit.known, limit.objective, limit.bound) for limit in statement.limits)
        self.game = Game(objective, limits, statement.linear, self.parameters)
        if not math.isfinite(outcome.upper):
            found = "bound is infinite" if outcome.lower == outcome.upper else "solve found no certificate"
            raise Refused(f"The {found}, and a proof needs a finite bound. {outcome.note}".strip())

        self.upper, self.size = binary(outcome.upper), binary(outcome.natural_size or 1.0)
        self.certificates = [outcome.certificate, *(limit.certificate for limit in outcome.limits)]
        self.certificates += [None] * (len(self.game.worst_cases) - len(self.certificates))
        self.atoms = outcome.distribution.points.ravel().tolist() if outcome.distribution else []

        # The solve made thresholds of its own, in the same order.
        stated = dict.fromkeys(v for v in statement.variables if v.kind == "decision")
        own = [v for thresholds in self._thresholds for v in thresholds if v]
        earlier = sorted((v for v in outcome.decisions if v not in stated), key=lambda v: v.symbol.token)
        values = {**values, **outcome.decisions}
        values |= {new: values[old] for new, old in zip(own, earlier, strict=False)}
        self.start = {v: rational(float(values.get(v, v.value))) for v in (*stated, *own)}

    @property
    def on_line(self) -> bool:
        return all(len(case.randoms) <= 1 and not case.matrices for case in self.game.worst_cases)

    def linear(self) -> list[Affine]:
        """The ranges and the linear constraints, as functions of the decisions that must be nonnegative."""
        return nonnegative(self.game.decisions, linear_constraints(self.game))

    def fix_decisions(self) -> None:
        """Settle the decisions at rationals that meet the linear constraints. Only thresholds stay free."""
        decisions = self.game.decisions
        plain = {v: simplest(self.start[v], fmpq(1, 10**15)) for v in decisions}
        start = [plain[v] if plain[v].q < 10**5 else self.start[v] for v in decisions]
        if (moved := project(start, [fmpq(1)] * len(start), self.linear())) is None:
            raise Refused("The linear constraints on the decisions hold only to rounding: loosen them.")
        self.start |= dict(zip(decisions, moved, strict=True))
        fixed = {v: float(self.start[v]) for v in self.statement.variables if v.kind == "decision"}
        self.game = replace(self.game, values={**self.parameters, **fixed}, linear=())

    def tightened(self) -> Iterator[Task]:
        """The same task from new solves, whose decisions leave the limits more and more room."""
        limits, size = self.statement.limits, float(self.size)
        prices = [evidence.price for evidence in self.outcome.limits] or [0.0] * len(limits)
        for share in (3e-8, 3e-7) if limits and self.start else ():
            stricter = []
            for limit, price in zip(limits, prices, strict=True):
                bound = evaluate(limit.bound, {**self.parameters, **self.outcome.decisions})
                room = share * (size / (price * len(limits)) if price > 0 else abs(bound))
                stricter.append(replace(limit, bound=terms.subtract(limit.bound, float(room))))
            with suppress(InfeasibleError):
                statement = replace(self._original, limits=tuple(stricter))
                outcome = objectives.solve(statement, self.parameters, Settings(tol=1e-8))
                task = Task(self._original, self.parameters, outcome)
                task.upper = self.upper
                yield task

    def file(self, attempt: Attempt) -> bytes:
        """The proof that `attempt` makes, if it is one."""
        upper = attempt.upper
        if upper < self.upper - self.size / 10**7:  # An open bracket leaves room for that.
            upper = rational(float(self.upper))
        values = {v: rational(x) for v, x in self.parameters.items()} | self.start | dict(attempt.decisions)
        witnesses = [
            witness._replace(thresholds=[values[v] if v else fmpq(0) for v in thresholds])
            for witness, thresholds in zip(attempt.witnesses, self._thresholds, strict=True)
        ]
        data = writer.document(self.statement, values, int(self.statement.sign) * upper, witnesses)
        return writer.encode(data)

    def _case(self, known: Knowledge, objective: Objective, bound: Term) -> WorstCase:
        """The worst case of `objective - bound`, with a new decision for the threshold of each CVaR."""
        weights = [evaluate(part.weight, self.parameters) for part in objective.deviations]
        if objective.denominator is not None or any(weights):
            raise Refused(
                "A bound on a ratio or a Std has no one certificate. Prove one on an expectation instead: "
                "E(f - r * g) <= 0 for a ratio, or E((f - m) ** 2) <= s**2 for a deviation."
            )
        parts = [objective.mean, terms.negate(bound)]
        self._thresholds.append(thresholds := [])
        for tail in objective.tails:
            weight, level = (evaluate(term, self.parameters) for term in (tail.weight, tail.level))
            if weight < 0 < level:
                raise Refused("A lower bound on a CVaR comes from a search, with no one certificate.")
            thresholds.append(threshold := auxiliary("threshold") if weight and level else None)
            parts.append(above_threshold(tail, threshold) if threshold else terms.multiply(*tail[:2]))
        return WorstCase.over(known, terms.add(*parts))


def _check_sense(statement: Statement) -> None:
    if statement.sense == "regret":
        raise Refused("A regret comes from a search over many problems, with no one certificate.")
    if statement.sense in ("sup", "inf") and any(v.kind == "decision" for v in statement.variables):
        raise Refused(
            "The best case over a decision comes from a search, with no one certificate: put a number or a "
            "Parameter in the decision's place."
        )
