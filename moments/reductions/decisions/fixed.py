"""Constraints on decisions that all have their values, as at one point of a search over whole numbers."""

from __future__ import annotations

import math
from dataclasses import replace

from moments.checker import mean_bound
from moments.checker.evidence import DualPoint
from moments.checker.structure import is_random, summands
from moments.errors import InfeasibleError
from moments.evidence.bracket import Bracket
from moments.language import terms
from moments.language.objective import Objective
from moments.language.statement import Statement
from moments.language.terms import Node, Term
from moments.reductions.oracle import Oracle
from moments.reductions.protocol import Reduction, Solve

from .choice import Choice, Goal, evidence, excess


class NoDecisions(Reduction):
    """With nothing left to choose, each worst case is a problem of its own."""

    takes_nonlinear = True

    def accepts(self, statement: Statement, oracle: Oracle) -> bool:
        return bool(statement.robust or statement.linear) and not oracle.free(*statement.variables)

    def solve(self, statement: Statement, oracle: Oracle, inner: Solve) -> Bracket:
        choice = Choice.of(statement, oracle, inner)
        choice.rows  # noqa: B018  Refuses comparisons that fail.
        robust = list(map(_worst_case, choice.robust))
        for constraint, bracket in zip(choice.robust, robust, strict=True):
            if _fails(bracket):
                claim = InfeasibleError(
                    f"{constraint.label} fails, and there is no decision to change that: relax it."
                )
                found = (evidence(one, float(one is bracket)) for one in robust)
                return Bracket(math.inf, robust=tuple(found), conflict=claim)
        return replace(choice.goal.at({}), robust=tuple(map(evidence, robust)))


def _fails(constraint: Bracket) -> bool:
    return excess(replace(constraint, upper=constraint.lower)) > 0


def _worst_case(constraint: Goal) -> Bracket:
    """A limit may be met exactly. A bound on closed events is attained, and so has more correct digits."""
    found, oracle, mean = constraint.at({}), constraint.oracle, constraint.objective.mean
    if excess(found) <= 0 or _fails(found) or len(constraint.objective.terms()) > 1:
        return found
    parts = [(oracle.number(factor), part) for factor, part in summands(mean) if is_random(part)]
    larger = terms.add(*(terms.multiply(factor, _with_boundary(part, factor > 0)) for factor, part in parts))
    dual = constraint._replace(objective=Objective(larger)).at({}).bound
    upper = mean_bound(oracle.values, oracle.known, mean, dual) if isinstance(dual, DualPoint) else math.inf
    return replace(found, upper=upper, bound=dual) if upper < found.upper else found


def _with_boundary(term: Term, closed: bool) -> Term:
    """An event with its boundary if `closed`, and else without it. Any other term stays as it is."""
    if not isinstance(term, Node):
        return term
    if term.op in (">", ">="):
        return Node(">=" if closed else ">", term.args)
    if term.op in ("and", "or", "not"):
        return Node(term.op, tuple(_with_boundary(arg, closed != (term.op == "not")) for arg in term.args))
    return term
