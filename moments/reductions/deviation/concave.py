"""Objectives that are concave in the distribution: means, plus CVaRs and deviations with positive weights.

`Std(u)` is the least mean of `a*u**2 + b*u + c + d` over the numbers that keep both `a*y**2 + b*y + c` and
`a*y**2 - y + d` nonnegative for every `y`: the best `b` and `c` leave `a * Var(u)`, and the best `d` is
`1 / (4*a)`. Each condition is a robust constraint on a variable `y` about which nothing is known, so this is
one minimax problem.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

from flint import fmpq

from moments.algebra.envelope import NotAffine
from moments.algebra.exact import Rational, rational
from moments.checker.evidence import Bound, DualPoint
from moments.core.minimax import Minimax, WorstCase
from moments.evidence.bracket import Bracket
from moments.language import terms
from moments.language.objective import Deviation
from moments.language.statement import Statement
from moments.language.terms import Symbol, Term, Variable
from moments.reductions.expectation import auxiliary, robust_cases, worst_case
from moments.reductions.oracle import MARGIN, Oracle
from moments.reductions.protocol import Reduction, Solve
from moments.reductions.scores import settled, spread, square, weight_of

#: Deviations, each with a centre and a scale for its argument.
Framed = list[tuple[Deviation, float, float]]


class PositiveStd(Reduction):
    """Deviations with positive weights, whose arguments hold no decision."""

    def accepts(self, statement: Statement, oracle: Oracle) -> bool:
        return bool(statement.objective.deviations and settled(statement.maximised, oracle.values).deviations)

    def solve(self, statement: Statement, oracle: Oracle, inner: Solve) -> Bracket:
        return _supremum(*_split(statement, oracle), oracle)

    def rewrite(self, statement: Statement, oracle: Oracle) -> Minimax:
        base, framed = _split(statement, oracle)
        return _lifted(base, [(part, center, scale or 1.0) for part, center, scale in framed])[0]


def _split(statement: Statement, oracle: Oracle) -> tuple[Minimax, Framed]:
    """The problem without the deviations of its objective, and those."""
    objective, robust = settled(statement.maximised, oracle.values), robust_cases(statement, oracle.values)
    case = worst_case(oracle.known, replace(objective, deviations=()), oracle.values)
    if any(weight_of(part) < 0 or oracle.free(part.of) for part in objective.deviations):
        raise NotAffine
    framed = [(part, *oracle.frame(part.of)) for part in objective.deviations]
    return Minimax(case, robust, statement.linear, oracle.values), framed


def _supremum(base: Minimax, framed: Framed, oracle: Oracle) -> Bracket:
    first = Bracket()
    if all(scale for _, _, scale in framed):
        first = _solve(base, framed, oracle)
        if first.is_closed(0.1 * oracle.settings.tol):
            return first

    # The scales were far off, or a deviation is always 0, which no finite `a` shows.
    kept, dropped, apart = [], 0.0, {}
    for part, center, scale in framed:
        std = 0.0
        if first.distribution is not None:
            center, std = spread(first.distribution, part.of, oracle.values)
        second_moment = oracle.sup(square(part.of, center))
        most = math.sqrt(max(second_moment.upper, 0.0))
        vanishes = not scale and second_moment.is_closed(oracle.settings.tol) and second_moment.lower <= 0
        if vanishes or most <= 10 * MARGIN * oracle.settings.tol * max(scale, abs(center)):
            dropped += weight_of(part) * most
            apart[part.of] = center, second_moment.bound
        else:
            kept.append((part, center, std or (most if math.isfinite(most) else scale or 1.0)))
    second = _solve(base, kept, oracle)
    size = max([second.size, *(weight_of(part) * (scale or abs(center)) for part, center, scale in framed)])
    bound = _with_deviations(second.bound, apart)
    second = replace(second, upper=second.upper + dropped, size=size, bound=bound)
    return first if first.upper - first.lower < second.upper - second.lower else second


def _lifted(minimax: Minimax, framed: Framed) -> tuple[Minimax, list[tuple[Variable, Variable]]]:
    """`minimax` with the deviations and their robust constraints; and each `a - 1/2` and `b`."""
    summands, robust, unknowns = [minimax.objective.integrand], list(minimax.robust), []
    for part, center, scale in framed:
        shift, b, c = auxiliary("a"), auxiliary("b"), auxiliary("c")
        unknowns.append((shift, b))
        # Both start at their best for a deviation of 1.
        a, d = terms.add(0.5, shift), terms.add(0.5, auxiliary("d"))
        y, u = Variable(Symbol("random", "y")), terms.divide(terms.subtract(part.of, center), scale)
        summands.append(terms.multiply(weight_of(part) * scale, terms.add(_quadratic(u, a, b, c), d)))
        for quadratic in (_quadratic(y, a, b, c), _quadratic(y, a, -1.0, d)):
            robust.append(WorstCase(terms.negate(quadratic), label="the deviation"))
    objective = replace(minimax.objective, integrand=terms.add(*summands))
    return replace(minimax, objective=objective, robust=tuple(robust)), unknowns


def _quadratic(x: Term, a: Term, b: Term, c: Term) -> Term:
    return terms.add(terms.multiply(a, terms.power(x, 2.0)), terms.multiply(b, x), c)


def _solve(base: Minimax, framed: Framed, oracle: Oracle) -> Bracket:
    minimax, unknowns = _lifted(base, framed)
    bracket, deviations = oracle.solve(minimax), {}
    for (part, center, scale), pair in zip(framed, unknowns, strict=True) if bracket.decisions else ():
        shift, b = (rational(bracket.decisions[unknown]) for unknown in pair)
        a = shift + fmpq(1, 2)
        if a > 0:  # The quadratic in `u` is a multiple of `(f - c)**2 / 2s`, but for a constant.
            unit, weight = rational(scale), rational(weight_of(part))
            deviations[part.of] = (
                rational(center) - unit * b / (2 * a),
                weight * unit**2 / (2 * a * rational(weight_of(part) * scale)),
            )
    bound = _with_deviations(bracket.bound, deviations)
    return replace(bracket, robust=bracket.robust[: len(base.robust)], bound=bound)


def _with_deviations(
    bound: Bound | None, deviations: Mapping[Term, tuple[float | Rational, Rational | Bound | None]]
) -> Bound | None:
    return (
        replace(bound, deviations={**bound.deviations, **deviations})
        if isinstance(bound, DualPoint)
        else None
    )
