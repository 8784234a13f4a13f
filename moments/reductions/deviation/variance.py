"""Variances that are added, round means that are not given.

`Var(u)` is the least mean of `u**2 + b*u + d` over the numbers that keep `y**2 + b*y + d` nonnegative for
every `y`. That is a robust constraint on a variable about which nothing is known, and the centre is `-b / 2`.
"""

from __future__ import annotations

from dataclasses import replace

from moments.checker.evidence import Centers
from moments.evidence.bracket import Bracket
from moments.language import terms
from moments.language.objective import Objective
from moments.language.statement import Knowledge, RobustConstraint, Statement
from moments.language.terms import Symbol, Term, Variable
from moments.reductions.expectation import auxiliary
from moments.reductions.oracle import Oracle
from moments.reductions.protocol import Reduction, Solve
from moments.reductions.scores import settled, spread, weight_of

#: For the argument of each variance, roughly its mean and its deviation.
Frames = dict[Term, tuple[float, float]]


class PositiveVar(Reduction):
    """A bound whose variances all have positive weights: it is one minimax problem."""

    takes_nonlinear = True

    def accepts(self, statement: Statement, oracle: Oracle) -> bool:
        if not (statement.objective.variances and oracle.is_plain_bound(statement)):
            return False
        return all(weight_of(part) > 0 for part in settled(statement.maximised, oracle.values).variances)

    def solve(self, statement: Statement, oracle: Oracle, inner: Solve) -> Bracket:
        objective = settled(statement.maximised, oracle.values)
        first = _solve(objective, _frames(objective, oracle), oracle, inner)
        if first.is_closed(oracle.settings.tol / 10) or first.distribution is None:
            return first
        frames = {of: spread(first.distribution, of, oracle.values) for _, of in objective.variances}
        second = _solve(objective, frames, oracle, inner)
        return min(first, second, key=lambda bracket: bracket.upper - bracket.lower)

    def rewrite(self, statement: Statement, oracle: Oracle) -> Statement:
        objective = settled(statement.maximised, oracle.values)
        return _lifted(objective, _frames(objective, oracle), oracle.known)[0]


def _frames(objective: Objective, oracle: Oracle) -> Frames:
    return {of: oracle.frame(of) for _, of in objective.variances}


def _lifted(objective: Objective, frames: Frames, known: Knowledge) -> tuple[Statement, dict[Term, Term]]:
    """The minimax problem, and the centre of each variance in its decisions."""
    quadratics, centers, robust = {}, {}, []
    for of, (center, std) in frames.items():
        scale = std or abs(center) or 1.0
        b, d, y = auxiliary("b"), auxiliary("d"), Variable(Symbol("random", "y"))
        u = terms.divide(terms.subtract(of, center), scale)
        quadratics[of] = terms.multiply(scale**2, _quadratic(u, b, d))
        centers[of] = terms.add(center, terms.multiply(-scale / 2, b))
        falls = Objective(terms.negate(_quadratic(y, b, d)))
        robust.append(RobustConstraint(Knowledge(), falls, 0.0, "the variance"))
    mean = terms.add(objective.mean, *(terms.multiply(k, quadratics[of]) for k, of in objective.variances))
    lifted = replace(objective, mean=mean, variances=())
    return Statement(known, "minimax" if robust else "sup", lifted, robust=tuple(robust)), centers


def _quadratic(x: Term, b: Term, d: Term) -> Term:
    return terms.add(terms.power(x, 2.0), terms.multiply(b, x), d)


def _solve(objective: Objective, frames: Frames, oracle: Oracle, inner: Solve) -> Bracket:
    lifted, centers = _lifted(objective, frames, oracle.known)
    bracket = inner(lifted, replace(oracle, searching=True))
    if not centers:
        return bracket
    points = {of: oracle.at(bracket.decisions).number(c) for of, c in centers.items() if bracket.decisions}
    return replace(bracket, robust=(), planes=(), bound=Centers(points, bracket.bound) if points else None)
