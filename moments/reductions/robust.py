"""Robust constraints: the evidence that they conflict, and what to show of those that bind."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

from moments.core.conflicts import EXCESS
from moments.errors import InfeasibleError, ModelError
from moments.evidence.bracket import Bracket
from moments.language import terms
from moments.language.expectation import Constraint
from moments.language.objective import Objective
from moments.language.shapes import Shape
from moments.language.statement import Knowledge, Statement

from .oracle import Oracle
from .protocol import Solve


def least_excess(statement: Statement, oracle: Oracle, claim: InfeasibleError, inner: Solve) -> Bracket:
    """A `claim` that no decision is feasible, with the worst cases at the decision that comes nearest."""
    found = Bracket(math.inf, conflict=claim)
    eased = tuple(replace(each, bound=terms.add(each.bound, EXCESS)) for each in statement.robust)
    with suppress(InfeasibleError, ModelError):
        if eased:
            nearest = Statement(Knowledge(), "minimax", Objective(EXCESS), statement.linear, eased)
            least = inner(nearest, oracle)
            found = replace(found, robust=least.robust, decisions=least.decisions)
    return found


def shown_by_constraints(bracket: Bracket) -> Bracket:
    """With nothing random in the objective, the constraints have the evidence of interest."""
    shown = [constraint for constraint in bracket.robust if constraint.distribution is not None]
    if not shown:
        return bracket
    binding = max(shown, key=lambda constraint: (constraint.multiplier > 0, constraint.excess))
    certificate = bracket.certificate
    if certificate is not None and binding.certificate is not None and binding.multiplier > 0:
        slopes: dict[Constraint | Shape, list[float]] = {}
        for constraint in bracket.robust:
            for key, row in constraint.certificate._slopes.items() if constraint.certificate else ():
                before = slopes.get(key, [0.0] * len(row))
                slopes[key] = [
                    total + constraint.multiplier * slope for total, slope in zip(before, row, strict=True)
                ]
        certificate = replace(certificate, _slopes=slopes, _variables=binding.certificate._variables)
    elif certificate is not None:  # Its multipliers would be those of a constant, which mislead.
        certificate = replace(certificate, _slopes={})
    return replace(bracket, distribution=binding.distribution, certificate=certificate)
