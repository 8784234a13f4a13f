"""The supremum of `E[f] / E[g]` as one minimax problem, after Charnes and Cooper."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from moments.algebra.exact import rational
from moments.checker.evidence import Bound, RatioDual
from moments.core.minimax import Minimax, WorstCase
from moments.errors import InfeasibleError, ModelError
from moments.evidence.bracket import Bracket, RobustEvidence
from moments.language import terms
from moments.language.objective import Objective
from moments.language.statement import Statement
from moments.language.terms import Term
from moments.language.text import expectation_text

from .expectation import auxiliary, robust_cases
from .oracle import Oracle, unproved
from .protocol import Reduction, Solve
from .scores import mean

#: A mean within this share of its natural size of 0 cannot be told from 0.
_ZERO_DENOMINATOR = 1e-12


class ZeroDenominator(ModelError):
    """The denominator is 0 under every distribution."""


class Ratio(NamedTuple):
    """`E[numerator] / E[denominator]`, where the latter is at least `least_denominator`, which is 0 or more.

    Both were multiplied by `sign` to make it so, and `bound` is the evidence.
    """

    numerator: Term
    denominator: Term
    least_denominator: float
    sign: int
    bound: Bound | None

    @classmethod
    def of(cls, objective: Objective, oracle: Oracle) -> Ratio:
        """`objective` with the signs turned so that its denominator is positive."""
        assert objective.denominator is not None
        name, ends = expectation_text(objective.denominator), {}
        first = math.copysign(1.0, oracle.frame(objective.denominator)[0])
        for sign in (first, -first):
            denominator = terms.multiply(sign, objective.denominator)
            least = oracle.sup(terms.negate(denominator))
            ends[sign], noise = -sign * least.lower, _ZERO_DENOMINATOR * least.natural_size
            if least.lower <= noise:  # No distribution was found under which it is negative.
                least_denominator = -least.upper if -least.upper > noise else 0.0
                if not least_denominator and oracle.sup(denominator).upper <= noise:
                    raise ZeroDenominator(f"{name} is 0 under every distribution: divide by something else.")
                return cls(
                    terms.multiply(sign, objective.mean),
                    denominator,
                    least_denominator,
                    int(sign),
                    least.bound,
                )
        raise ModelError(
            f"The denominator {name} ranges from {ends[1.0]:.6g} to {ends[-1.0]:.6g}, but must keep one "
            "sign: add a constraint that keeps it away from 0."
        )

    @property
    def objective(self) -> Objective:
        return Objective(self.numerator, denominator=self.denominator)

    def excess(self, level: Term) -> Term:
        """A term whose mean is positive where the ratio is above `level`."""
        return terms.subtract(self.numerator, terms.multiply(level, self.denominator))

    def minimax(self, oracle: Oracle, robust: Sequence[WorstCase], linear: Sequence[Term]) -> Minimax:
        """Find the least level that no distribution takes the ratio above."""
        level = auxiliary("ratio")
        below_level = WorstCase.over(oracle.known, self.excess(level), "the ratio")
        return Minimax(WorstCase(level), (below_level, *robust), tuple(linear), oracle.values)


class RatioObjective(Reduction):
    """A ratio whose denominator holds no decision."""

    def accepts(self, statement: Statement, oracle: Oracle) -> bool:
        return has_fixed_denominator(statement.objective, oracle)

    def solve(self, statement: Statement, oracle: Oracle, inner: Solve) -> Bracket:
        robust = robust_cases(statement, oracle.values)
        return _supremum(Ratio.of(statement.maximised, oracle), oracle, robust, statement.linear)

    def rewrite(self, statement: Statement, oracle: Oracle) -> Minimax:
        robust = robust_cases(statement, oracle.values)
        return Ratio.of(statement.maximised, oracle).minimax(oracle, robust, statement.linear)


class RatioConstraints(Reduction):
    """Each robust constraint `E[f] / E[g] <= r` becomes `E[f - r*g] <= 0`, where `g` holds no decision."""

    def accepts(self, statement: Statement, oracle: Oracle) -> bool:
        return any(has_fixed_denominator(constraint.objective, oracle) for constraint in statement.robust)

    def solve(self, statement: Statement, oracle: Oracle, inner: Solve) -> Bracket:
        cleared, ratios = _cleared(statement, oracle)
        bracket = inner(cleared, replace(oracle, searching=True))
        return replace(bracket, robust=tuple(map(_of_ratio, bracket.robust, ratios)))

    def rewrite(self, statement: Statement, oracle: Oracle) -> Statement:
        return _cleared(statement, oracle)[0]


def has_fixed_denominator(objective: Objective, oracle: Oracle) -> bool:
    return objective.denominator is not None and not oracle.free(objective.denominator)


def _cleared(statement: Statement, oracle: Oracle) -> tuple[Statement, list[Ratio | None]]:
    robust, ratios = [], []
    for constraint in statement.robust:
        ratio = None
        if has_fixed_denominator(constraint.objective, oracle):
            ratio = Ratio.of(constraint.objective, oracle.over(constraint.known))
            constraint = replace(constraint, objective=Objective(ratio.excess(constraint.bound)), bound=0.0)
        robust.append(constraint)
        ratios.append(ratio)
    return replace(statement, robust=tuple(robust)), ratios


def _of_ratio(constraint: RobustEvidence, ratio: Ratio | None) -> RobustEvidence:
    if ratio is None:
        return constraint
    return constraint._replace(bound=RatioDual(ratio.sign, 0, constraint.bound, ratio.bound))


def _supremum(ratio: Ratio, oracle: Oracle, robust: Sequence[WorstCase], linear: Sequence[Term]) -> Bracket:
    """The supremum of `ratio`, at its least over the decisions in the numerator."""
    minimax = ratio.minimax(oracle, robust, linear)
    try:
        bracket = oracle.solve(minimax)
    except InfeasibleError:
        # No level will do, unless the fault is in the other constraints: then this raises.
        found = oracle.sup(ratio.numerator, robust, linear)
        return replace(found, lower=math.inf, upper=math.inf, certificate=None, bound=None, attained=False)
    if not bracket.robust:
        return bracket
    (distribution, certificate, multiplier, excess, bound, _), *others = bracket.robust
    if certificate is not None:
        slopes = {key: [multiplier * slope for slope in row] for key, row in certificate._slopes.items()}
        certificate = replace(certificate, _slopes=slopes)
    if bound is not None:
        (level,) = terms.variables([minimax.objective.integrand])
        bound = RatioDual(ratio.sign, rational(bracket.decisions[level]), bound, ratio.bound)
    bracket = replace(
        bracket, distribution=distribution, certificate=certificate, robust=tuple(others), bound=bound
    )
    if ratio.least_denominator:
        return replace(bracket, upper=bracket.upper + max(excess, 0.0) / ratio.least_denominator)
    values = {**oracle.values, **bracket.decisions}
    if distribution is None or mean(distribution, ratio.denominator, values) <= 0:
        bracket = replace(bracket, lower=-math.inf)
    note = (
        f"{expectation_text(ratio.denominator)} can come as near to 0 as it likes, so rounding spoils the "
        "certificate: add a constraint that keeps it away from 0."
    )
    return unproved(bracket, note)
