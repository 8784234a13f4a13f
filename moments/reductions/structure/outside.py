"""Moments that no distribution in a ball has."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from moments._typing import Array
from moments.checker.evidence import DualPoint
from moments.core.minimax import Conflict
from moments.evidence.bracket import Bracket
from moments.language import terms
from moments.language.objective import Objective
from moments.language.statement import Knowledge, Statement
from moments.language.terms import Symbol
from moments.reductions.oracle import Oracle
from moments.reductions.protocol import Solve

#: A combination of rows of size 1 shows them to conflict only if its mean stays above this.
_CLEAR_CONFLICT = 1e-13


def nearest_to_rows(known: Knowledge, sizes: Array, ball: object, oracle: Oracle, inner: Solve) -> Bracket:
    """The distribution in the ball that misses the rows, which have these `sizes`, by least.

    Raises:
        Conflict: with a combination of the rows whose mean is positive throughout the ball.
    """
    ranges = tuple((-1.0 * row.equality, 1.0) for row in known.rows)
    weights = Symbol("decision", "multiplier", (len(ranges),), ranges).entries
    factors = (1 / np.where(sizes > 0, sizes, 1.0)).tolist()
    rows = [terms.multiply(-factor, row.term) for factor, row in zip(factors, known.rows, strict=True)]
    alone, combination = replace(known, constraints=()), terms.add(*map(terms.multiply, weights, rows))
    found = inner(Statement(alone, "minimax", Objective(combination)), oracle.over(alone))
    if isinstance(found.bound, DualPoint) and found.upper < -_CLEAR_CONFLICT:
        multipliers = [
            found.decisions.get(y, 0.0) * factor for y, factor in zip(weights, factors, strict=True)
        ]
        raise too_far(known, ball, replace(found.bound, multipliers=[*multipliers, *found.bound.multipliers]))
    return found


def too_far(known: Knowledge, ball: object, witness: DualPoint) -> Conflict:
    pairs = zip(known.rows, witness.multipliers, strict=False)
    involved = (*dict.fromkeys(row.constraint for row, y in pairs if y), ball)
    message = (
        f"No distribution meets {' and '.join(map(repr, involved)):.400}: every one that has these "
        "moments lies further from the samples than the radius. Raise it, or relax a constraint."
    )
    return Conflict(message, involved, known, [witness])
