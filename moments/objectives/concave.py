"""Objectives that are concave in the distribution: means, plus CVaRs and deviations with positive weights.

`Std(u)` is the least mean of `a*u**2 + b*u + c + d` over the numbers that keep both `a*y**2 + b*y + c` and
`a*y**2 - y + d` nonnegative for every `y`: the best `b` and `c` leave `a * Var(u)`, and the best `d` is
`1 / (4*a)`. Each condition is a limit on a variable `y` about which nothing is known, so this is one game.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from flint import fmpq

from moments.checker.evidence import Bound, Dual
from moments.evidence.outcome import Outcome
from moments.formulation.exact import rational
from moments.formulation.game import Game, NotAffine, WorstCase
from moments.language import terms
from moments.language.objective import Deviation, Objective
from moments.language.terms import Symbol, Term, Variable

from .adversary import MARGIN, Adversary
from .games import auxiliary, worst_case
from .scores import spread, square, weight_of

#: Deviations, each with a centre and a scale for its argument.
Framed = list[tuple[Deviation, float, float]]


def sup_concave(
    objective: Objective, adversary: Adversary, limits: Sequence[WorstCase] = (), linear: Sequence[Term] = ()
) -> Outcome:
    """The supremum of a settled objective, at its least over the decisions outside its deviations."""
    base = concave_game(replace(objective, deviations=()), adversary, limits, linear)
    framed, first = _framed(objective, adversary), Outcome()
    if not framed:
        return adversary.play(base)
    if all(scale for _, _, scale in framed):
        first = _solve(base, framed, adversary)
        if first.is_closed(0.1 * adversary.settings.tol):
            return first

    # The scales were far off, or a deviation is always 0, which no finite `a` shows.
    kept, dropped, apart = [], 0.0, {}
    for part, center, scale in framed:
        std = 0.0
        if first.distribution is not None:
            center, std = spread(first.distribution, part.of, adversary.values)
        second_moment = adversary.sup(square(part.of, center))
        most = math.sqrt(max(second_moment.upper, 0.0))
        vanishes = not scale and second_moment.is_closed(adversary.settings.tol) and second_moment.lower <= 0
        if vanishes or most <= 10 * MARGIN * adversary.settings.tol * max(scale, abs(center)):
            dropped += weight_of(part) * most
            apart[part.of] = center, second_moment.bound
        else:
            kept.append((part, center, std or (most if math.isfinite(most) else scale or 1.0)))
    second = _solve(base, kept, adversary)
    size = max([second.size, *(weight_of(part) * (scale or abs(center)) for part, center, scale in framed)])
    bound = _with_deviations(second.bound, apart)
    second = replace(second, upper=second.upper + dropped, size=size, bound=bound)
    return first if first.upper - first.lower < second.upper - second.lower else second


def concave_game(
    objective: Objective, adversary: Adversary, limits: Sequence[WorstCase] = (), linear: Sequence[Term] = ()
) -> Game:
    """The game whose value is the supremum of a settled objective."""
    case = worst_case(adversary.known, replace(objective, deviations=()), adversary.values)
    framed = [(part, center, scale or 1.0) for part, center, scale in _framed(objective, adversary)]
    return _lifted(Game(case, tuple(limits), tuple(linear), adversary.values), framed)[0]


def _framed(objective: Objective, adversary: Adversary) -> Framed:
    if any(weight_of(part) < 0 or adversary.free(part.of) for part in objective.deviations):
        raise NotAffine
    return [(part, *adversary.frame(part.of)) for part in objective.deviations]


def _lifted(game: Game, framed: Framed) -> tuple[Game, list[tuple[Variable, Variable]]]:
    """`game` with deviations in its objective and two more limits for each; and each `a - 1/2` and `b`."""
    summands, limits, unknowns = [game.objective.integrand], list(game.limits), []
    for part, center, scale in framed:
        shift, b, c = auxiliary("a"), auxiliary("b"), auxiliary("c")
        unknowns.append((shift, b))
        # Both start at their best for a deviation of 1.
        a, d = terms.add(0.5, shift), terms.add(0.5, auxiliary("d"))
        y, u = Variable(Symbol("random", "y")), terms.divide(terms.subtract(part.of, center), scale)
        summands.append(terms.multiply(weight_of(part) * scale, terms.add(_quadratic(u, a, b, c), d)))
        for quadratic in (_quadratic(y, a, b, c), _quadratic(y, a, -1.0, d)):
            limits.append(WorstCase(terms.negate(quadratic), label="the deviation"))
    objective = replace(game.objective, integrand=terms.add(*summands))
    return replace(game, objective=objective, limits=tuple(limits)), unknowns


def _quadratic(x: Term, a: Term, b: Term, c: Term) -> Term:
    return terms.add(terms.multiply(a, terms.power(x, 2.0)), terms.multiply(b, x), c)


def _solve(base: Game, framed: Framed, adversary: Adversary) -> Outcome:
    game, unknowns = _lifted(base, framed)
    outcome, deviations = adversary.play(game), {}
    for (part, center, scale), pair in zip(framed, unknowns, strict=True) if outcome.decisions else ():
        shift, b = (rational(outcome.decisions[unknown]) for unknown in pair)
        a = shift + fmpq(1, 2)
        if a > 0:  # The quadratic in `u` is a multiple of `(f - c)**2 / 2s`, but for a constant.
            unit, weight = rational(scale), rational(weight_of(part))
            deviations[part.of] = (
                rational(center) - unit * b / (2 * a),
                weight * unit**2 / (2 * a * rational(weight_of(part) * scale)),
            )
    bound = _with_deviations(outcome.bound, deviations)
    return replace(outcome, limits=outcome.limits[: len(base.limits)], bound=bound)


def _with_deviations(bound: Bound | None, deviations: Mapping[Term, tuple[Any, Any]]) -> Bound | None:
    return replace(bound, deviations={**bound.deviations, **deviations}) if isinstance(bound, Dual) else None
