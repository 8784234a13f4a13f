"""The supremum of `E[f] / E[g]` as one minimax problem, after Charnes and Cooper."""

from __future__ import annotations

import math
from dataclasses import replace

from moments.algebra.exact import rational
from moments.checker.evidence import RatioDual
from moments.core.minimax import Minimax, WorstCase
from moments.errors import InfeasibleError
from moments.evidence.bracket import Bracket, RobustEvidence
from moments.language import terms
from moments.language.objective import Objective
from moments.language.statement import Statement

from .denominators import Ratio, ZeroDenominator, signed
from .expectation import auxiliary, robust_cases
from .levels import Dinkelbach
from .oracle import Oracle
from .protocol import Reduction, Solve, supremum
from .scores import mean
from .slopes import with_slopes

__all__ = ["Ratio", "RatioConstraints", "RatioObjective", "ZeroDenominator", "has_fixed_denominator"]


class RatioObjective(Reduction):
    """A ratio whose denominator holds no decision."""

    takes_nonlinear = True

    def accepts(self, statement: Statement, oracle: Oracle) -> bool:
        is_direct = statement.is_linear or oracle.is_plain_bound(statement)
        return is_direct and has_fixed_denominator(statement.objective, oracle)

    def solve(self, statement: Statement, oracle: Oracle, inner: Solve) -> Bracket:
        oracle = replace(oracle, modes=None)  # Each bound is to be proved at once, so that it can be tested.
        ratio = Ratio.of(statement.maximised, oracle, inner)
        is_polynomial = all(map(terms.is_polynomial, statement.terms()))
        is_regular = ratio.least_denominator and statement.is_linear and is_polynomial
        if oracle.is_plain_bound(statement) and not is_regular:
            return _by_levels(ratio, statement, oracle, inner)
        found = _by_one_program(ratio, statement, oracle)
        return found if ratio.least_denominator else _at_best_decisions(ratio, found, oracle, inner)

    def rewrite(self, statement: Statement, oracle: Oracle) -> Minimax | None:
        return (
            _minimax(Ratio.of(statement.maximised, oracle), statement, oracle)
            if statement.is_linear
            else None
        )


class RatioConstraints(Reduction):
    """Each robust constraint `E[f] / E[g] <= r` becomes `E[f - r*g] <= 0`, where `g` holds no decision."""

    takes_nonlinear = True

    def accepts(self, statement: Statement, oracle: Oracle) -> bool:
        return any(has_fixed_denominator(constraint.objective, oracle) for constraint in statement.robust)

    def solve(self, statement: Statement, oracle: Oracle, inner: Solve) -> Bracket:
        cleared, ratios = _cleared(statement, oracle, inner)
        bracket = inner(cleared, replace(oracle, searching=True))
        return replace(bracket, robust=tuple(map(_of_ratio, bracket.robust, ratios)))

    def rewrite(self, statement: Statement, oracle: Oracle) -> Statement | None:
        return _cleared(statement, oracle, None)[0] if statement.is_linear else None


def has_fixed_denominator(objective: Objective, oracle: Oracle) -> bool:
    return objective.denominator is not None and not oracle.free(objective.denominator)


def _cleared(
    statement: Statement, oracle: Oracle, inner: Solve | None
) -> tuple[Statement, list[Ratio | None]]:
    robust, ratios = [], []
    for constraint in statement.robust:
        ratio = None
        if has_fixed_denominator(constraint.objective, oracle):
            ratio = Ratio.of(constraint.objective, oracle.over(constraint.known), inner)
            constraint = replace(constraint, objective=Objective(ratio.excess(constraint.bound)), bound=0.0)
        robust.append(constraint)
        ratios.append(ratio)
    return replace(statement, robust=tuple(robust)), ratios


def _of_ratio(constraint: RobustEvidence, ratio: Ratio | None) -> RobustEvidence:
    if ratio is None:
        return constraint
    return constraint._replace(bound=RatioDual(ratio.sign, 0, constraint.bound, ratio.bound))


def _minimax(ratio: Ratio, statement: Statement, oracle: Oracle) -> Minimax:
    """Find the least level that no distribution takes the ratio above."""
    level = auxiliary("ratio")
    below_level = WorstCase.over(oracle.known, ratio.excess(level), "the ratio")
    robust = (below_level, *robust_cases(statement, oracle.values))
    return Minimax(WorstCase(level), robust, statement.linear, oracle.values)


def _by_one_program(ratio: Ratio, statement: Statement, oracle: Oracle) -> Bracket:
    """The supremum of `ratio`, at its least over the decisions in the numerator."""
    minimax = _minimax(ratio, statement, oracle)
    try:
        bracket = oracle.solve(minimax)
    except InfeasibleError:
        # No level will do, unless the fault is in the other constraints: then this raises.
        found = oracle.sup(ratio.numerator, minimax.robust[1:], statement.linear)
        return replace(found, lower=math.inf, upper=math.inf, certificate=None, bound=None, attained=False)
    if not bracket.robust:
        return bracket
    (distribution, certificate, multiplier, excess, bound, _), *others = bracket.robust
    if bound is not None:
        (level,) = terms.variables([minimax.objective.integrand])
        bound = RatioDual(ratio.sign, rational(bracket.decisions[level]), bound, ratio.bound)
    rest = max(excess, 0.0) / ratio.least_denominator if ratio.least_denominator else 0.0
    return replace(
        bracket,
        upper=bracket.upper + rest,
        distribution=distribution,
        certificate=with_slopes(certificate, multiplier),
        robust=tuple(others),
        bound=bound,
    )


def _by_levels(ratio: Ratio, statement: Statement, oracle: Oracle, inner: Solve) -> Bracket:
    """The supremum of a `ratio` that holds no decision."""
    levels = Dinkelbach(ratio, oracle, inner)
    if infinite := levels.ascend():
        return infinite
    if levels.found[-1].lower == math.inf and statement.is_linear:  # The worst case sends mass far away.
        found = _by_one_program(ratio, statement, oracle)
        if found.lower == math.inf:
            return levels.infinite or found
        levels.offer(found)
    found = levels.bracket()
    return found if found.upper < math.inf else levels.infinite or found


def _at_best_decisions(ratio: Ratio, found: Bracket, oracle: Oracle, inner: Solve) -> Bracket:
    """`found`, with a certificate that is exact enough for a denominator that can be 0."""
    if not found.decisions or math.isinf(found.upper):
        return found
    fixed = oracle.at(found.decisions)
    own = supremum(ratio.objective, fixed, inner)
    if found.distribution is None or mean(found.distribution, ratio.denominator, fixed.values) <= 0:
        found = replace(found, distribution=own.distribution)
    bound = signed(own.bound, ratio.sign)
    return replace(found, upper=own.upper, bound=bound, certificate=own.certificate, note=own.note)
