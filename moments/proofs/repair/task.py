"""What a proof starts from: the minimax problem of a solution, and the numbers that were found for it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from flint import fmpq

from moments import reductions
from moments.algebra.exact import Rational, binary, rational
from moments.algebra.nearest import Affine, project
from moments.algebra.rounding import simplest
from moments.checker.exact import Refused
from moments.core.decisions import linear_constraints, nonnegative
from moments.core.minimax import Minimax, WorstCase
from moments.errors import InfeasibleError
from moments.evidence.bracket import Bracket
from moments.language import terms
from moments.language.evaluate import evaluate
from moments.language.objective import Objective
from moments.language.statement import Knowledge, Statement
from moments.language.terms import Term, Variable
from moments.reductions.convex.terms import is_curved, nodes_of
from moments.reductions.expectation import above_threshold, auxiliary, is_certain
from moments.solvers import Settings

from .. import writer
from ..claim import CaseCertificate

#: A change by this share is in the last digit of a float.
LAST_DIGIT = fmpq(1, 10**15)
#: A decision that is within its last digit of a fraction with a denominator below this is taken to be it.
SIMPLE_DENOMINATOR = 10**5
#: What room in the robust constraints may cost, as shares of the natural size below the 1e-6 of `prove`.
TIGHTENINGS = (3e-8, 3e-7)
#: The tolerance of the solves that leave that room, which must be finer than it.
TIGHTENED_TOL = 1e-8
#: A bound that is below the numerical one by more than this share of the natural size is raised to it.
FAR_BELOW = fmpq(1, 10**7)


class Attempt(NamedTuple):
    """Decisions, a certificate for each worst case, and the upper bound that they are to show."""

    decisions: Mapping[Variable, Rational]
    certificates: list[CaseCertificate]
    upper: Rational


class Task:
    """A solution as a minimum of a supremum, so that the safe end is the upper one.

    Attributes:
        upper, size: the numerical bound, and its natural size.
        start: the numerical value of each decision, with the threshold of each CVaR.
        details: the numbers behind the numerical certificate of each worst case, or None.
        atoms: in one variable, the points of the worst distribution.
    """

    def __init__(self, statement: Statement, values: Mapping[Variable, float], bracket: Bracket) -> None:
        _check_sense(statement)
        _check_curves(statement)
        _check_language(statement)
        self._original, self.bracket = statement, bracket
        self.parameters = {v: values[v] for v in statement.variables if v.kind == "parameter"}
        if is_certain(statement.objective):
            statement = replace(statement, known=Knowledge())
        self.statement = statement
        self._thresholds: list[list[Variable | None]] = []
        objective = self._case(statement.known, statement.maximised, 0.0)
        robust = tuple(self._case(each.known, each.objective, each.bound) for each in statement.robust)
        self.minimax = Minimax(objective, robust, statement.linear, self.parameters)
        if not math.isfinite(bracket.upper):
            found = "bound is infinite" if bracket.lower == bracket.upper else "solve found no certificate"
            raise Refused(f"The {found}, and a proof needs a finite bound. {bracket.note}".strip())

        self.upper, self.size = binary(bracket.upper), binary(bracket.natural_size or 1.0)
        certificates = [bracket.certificate, *(evidence.certificate for evidence in bracket.robust)]
        self.details = [getattr(certificate, "_detail", None) for certificate in certificates]
        self.details += [None] * (len(self.minimax.worst_cases) - len(self.details))
        self.atoms = bracket.distribution.points.ravel().tolist() if bracket.distribution else []

        # The solve made thresholds of its own, in the same order.
        stated = dict.fromkeys(v for v in statement.variables if v.kind == "decision")
        own = [v for thresholds in self._thresholds for v in thresholds if v]
        earlier = sorted((v for v in bracket.decisions if v not in stated), key=lambda v: v.symbol.token)
        values = {**values, **bracket.decisions}
        values |= {new: values[old] for new, old in zip(own, earlier, strict=False)}
        self.start = {v: rational(float(values.get(v, v.value))) for v in (*stated, *own)}

    def linear(self) -> list[Affine]:
        """The ranges and the linear constraints, as functions of the decisions that must be nonnegative."""
        return nonnegative(self.minimax.decisions, linear_constraints(self.minimax))

    def fix_decisions(self) -> None:
        """Settle the decisions at rationals that meet the linear constraints. Only thresholds stay free."""
        decisions = self.minimax.decisions
        plain = {v: simplest(self.start[v], LAST_DIGIT) for v in decisions}
        start = [plain[v] if plain[v].q < SIMPLE_DENOMINATOR else self.start[v] for v in decisions]
        if (moved := project(start, [fmpq(1)] * len(start), self.linear())) is None:
            raise Refused("The linear constraints on the decisions hold only to rounding: loosen them.")
        self.start |= dict(zip(decisions, moved, strict=True))
        fixed = {v: float(self.start[v]) for v in self.statement.variables if v.kind == "decision"}
        self.minimax = replace(self.minimax, values={**self.parameters, **fixed}, linear=())

    def tightened(self) -> Iterator[Task]:
        """The same task from new solves, whose decisions leave robust constraints more and more room."""
        robust, size = self.statement.robust, float(self.size)
        multipliers = [evidence.multiplier for evidence in self.bracket.robust] or [0.0] * len(robust)
        for share in TIGHTENINGS if robust and self.start else ():
            stricter = []
            for constraint, multiplier in zip(robust, multipliers, strict=True):
                bound = evaluate(constraint.bound, {**self.parameters, **self.bracket.decisions})
                room = share * (size / (multiplier * len(robust)) if multiplier > 0 else abs(bound))
                stricter.append(replace(constraint, bound=terms.subtract(constraint.bound, float(room))))
            with suppress(InfeasibleError):
                statement = replace(self._original, robust=tuple(stricter))
                bracket = reductions.solve(
                    statement, self.parameters, Settings(tol=TIGHTENED_TOL, general=True)
                )
                task = Task(self._original, self.parameters, bracket)
                task.upper = self.upper
                yield task

    def file(self, attempt: Attempt) -> bytes:
        """The proof that `attempt` makes, if it is one."""
        upper = attempt.upper
        if upper < self.upper - FAR_BELOW * self.size:  # An open bracket leaves room for that.
            upper = rational(float(self.upper))
        values = {v: rational(x) for v, x in self.parameters.items()} | self.start | dict(attempt.decisions)
        certificates = [
            certificate._replace(thresholds=[values[v] if v else fmpq(0) for v in thresholds])
            for certificate, thresholds in zip(attempt.certificates, self._thresholds, strict=True)
        ]
        data = writer.document(self.statement, values, int(self.statement.sign) * upper, certificates)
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
        thresholds: list[Variable | None] = []
        self._thresholds.append(thresholds)
        for tail in objective.tails:
            weight, level = (evaluate(term, self.parameters) for term in (tail.weight, tail.level))
            if weight < 0 < level:
                raise Refused("A lower bound on a CVaR comes from a search, with no one certificate.")
            threshold = auxiliary("threshold") if weight and level else None
            thresholds.append(threshold)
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


def _check_language(statement: Statement) -> None:
    if statement.known_decisions:
        raise Refused("What is known depends on a decision: prove the bound with its value in its place.")
    if not statement.is_linear:
        raise Refused("A proof takes only constraints and objectives that are linear in the distribution.")
    if statement.integers:
        raise Refused("A proof file holds no integer decision: prove the bound with its value in its place.")
    if any(
        isinstance(term, terms.Node) and term.op in terms.FUNCTIONS for term in terms.walk(statement.terms())
    ):
        raise Refused("A proof is in rationals, and so takes no exp, log or real power.")


def _check_curves(statement: Statement) -> None:
    limits = [constraint.bound for constraint in statement.robust]
    objectives = [statement.objective, *(constraint.objective for constraint in statement.robust)]
    others = nodes_of([*limits, *(term for objective in objectives for term in objective.terms())])
    if any(map(is_curved, nodes_of(statement.linear))) or any(term.op == "norm" for term in others):
        raise Refused(
            "A proof in rationals holds no norm 2 of decisions, and no squares in a constraint on them: "
            "prove the bound with the decisions that were found in their place."
        )
