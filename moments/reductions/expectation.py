"""Statements that are one minimax problem: expectations, and CVaR where the worst case makes it large."""

from __future__ import annotations

from dataclasses import replace

from moments.algebra.envelope import NotAffine
from moments.core.minimax import Minimax, WorstCase
from moments.evidence.bracket import Bracket
from moments.language import terms
from moments.language.objective import Objective, Tail
from moments.language.statement import Knowledge, RobustConstraint, Statement
from moments.language.terms import Symbol, Term, Values, Variable

from .oracle import Oracle
from .protocol import Reduction, Solve
from .scores import settled, weight_of


class Expectation(Reduction):
    """Means, plus CVaRs with positive weights: the statement is one minimax problem as it stands."""

    def accepts(self, statement: Statement, oracle: Oracle) -> bool:
        return True

    def solve(self, statement: Statement, oracle: Oracle, inner: Solve) -> Bracket:
        return oracle.solve(self.rewrite(statement, oracle))

    def rewrite(self, statement: Statement, oracle: Oracle) -> Minimax:
        return as_minimax(statement, oracle.values)


def auxiliary(name: str) -> Variable:
    """A new decision without bounds."""
    return Variable(Symbol("decision", name))


def above_threshold(tail: Tail, threshold: Term) -> Term:
    """`weight * (t + (loss - t)+ / (1 - level))`. CVaR is the least mean of the bracket over `t`."""
    excess = terms.positive_part(terms.subtract(tail.loss, threshold))
    return terms.multiply(
        tail.weight, terms.add(threshold, terms.divide(excess, terms.subtract(1.0, tail.level)))
    )


def worst_case(known: Knowledge, objective: Objective, values: Values, label: str = "") -> WorstCase:
    """The worst case whose value, at its best over any new decisions in it, is the supremum of `objective`.

    The minimum over the threshold of CVaR (Rockafellar and Uryasev) commutes with the supremum.
    """
    stated, objective = objective.tails, settled(objective, values)
    if objective.denominator is not None or objective.deviations or objective.risk:
        raise NotAffine
    if any(weight_of(tail) < 0 for tail in objective.tails):
        raise NotAffine
    thresholds = {tail[1:]: auxiliary("threshold") for tail in objective.tails}
    # The weights stay as stated, so that a sweep can move them.
    tails = [above_threshold(tail, thresholds[tail[1:]]) for tail in stated if tail[1:] in thresholds]
    return replace(WorstCase.over(known, terms.add(objective.mean, *tails), label), thresholds=thresholds)


def robust_cases(statement: Statement, values: Values) -> tuple[WorstCase, ...]:
    """The worst cases that the robust constraints keep at or below 0."""
    return tuple(_robust_case(constraint, values) for constraint in statement.robust)


def _robust_case(constraint: RobustConstraint, values: Values) -> WorstCase:
    case = worst_case(constraint.known, constraint.objective, values, constraint.label)
    return replace(case, integrand=terms.subtract(case.integrand, constraint.bound))


def is_certain(objective: Objective) -> bool:
    return not any("random" in terms.kinds(term) for term in objective.terms())


def as_minimax(statement: Statement, values: Values) -> Minimax:
    """The problem whose value is `statement.sign` times the statement's.

    Raises:
        NotAffine: if there is none.
    """
    undecided = any(v.kind == "decision" and v not in values for v in statement.variables)
    if statement.sense == "regret" or (statement.sense in ("sup", "inf") and undecided):
        raise NotAffine
    if any(d not in values for d in statement.known_decisions):
        raise NotAffine
    objective = worst_case(statement.known, statement.maximised, values)
    # A robust constraint already sees to it that some distribution fits what is known.
    idle = is_certain(statement.objective) and any(
        constraint.known is statement.known for constraint in statement.robust
    )
    objective = WorstCase(objective.integrand) if idle else objective
    return Minimax(objective, robust_cases(statement, values), statement.linear, values)
