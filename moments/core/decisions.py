"""The decisions of a minimax problem: their bounds and linear constraints."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from flint import fmpq

from moments._typing import Array, Mask
from moments.algebra import envelope
from moments.algebra.envelope import Envelope
from moments.algebra.exact import Rational, binary, rational, to_float
from moments.algebra.nearest import Affine, at, project, scaled
from moments.algebra.piecewise import Expansion
from moments.errors import ModelError
from moments.language import terms
from moments.language.terms import Node, Term, Variable
from moments.language.text import text

from .minimax import Minimax

#: Decisions meet a linear constraint if they miss it by less than this share of its terms, as rounding does.
ROW_ROUNDING = 1e-14


class Linear(NamedTuple):
    """`constant + slopes @ decisions >= 0`, or `== 0`. `source` is the comparison that it came from."""

    constant: Rational
    slopes: tuple[Rational, ...]
    equality: bool
    source: Term


class StandardRows(NamedTuple):
    """`slopes @ v >= least`, or `==`, for the decisions `center + scale * v`.

    Each row was divided by its entry in `norms`, so that its largest slope is 1; unless that entry is 0.
    """

    slopes: Array
    least: Array
    equality: Mask
    norms: Array


def linear_constraints(minimax: Minimax) -> list[Linear]:
    """The comparisons between decisions as affine rows. One such as `abs(q - 3) <= 1` gives several."""
    if not minimax.linear:
        return []
    expand, found = Expansion(minimax.values, minimax.decisions), []
    for term in terms.conjuncts(minimax.linear):
        slack, equality = envelope.NOT_AFFINE, False
        if isinstance(term, Node) and term.op in (">=", "==") and "random" not in term.kinds:
            slack, equality = expand(terms.subtract(*term.args)).values[0], term.op == "=="
        senses = (0,) if equality else (0, -1)  # A minimum of pieces is nonnegative if each piece is.
        if isinstance(slack, Envelope) and not (slack.pieces and slack.sense in senses):
            raise ModelError(
                f"{text(term)} is no linear constraint on the decisions: use <=, >= or == between affine "
                "expressions, a limit on a norm or a sum of squares, or known.sup(E(g)) <= 0 where something "
                "is random."
            )
        for piece in envelope.pieces(slack, 1 + len(minimax.decisions)):
            found.append(Linear(piece[0][0], tuple(poly[0] for poly in piece[1:]), equality, term))
    return found


def feasible(minimax: Minimax, linear: Sequence[Linear], decisions: list[float], scale: Array) -> list[float]:
    """`decisions`, moved onto the linear constraints that rounding has made them miss."""
    start = [rational(value) for value in decisions]

    def is_missed(row: Linear) -> bool:
        function = [row.constant, *row.slopes]
        slack, size = at(function, start), at([abs(c) for c in function], [abs(d) for d in start])
        return (abs(slack) if row.equality else -slack) > binary(ROW_ROUNDING) * size

    if not any(map(is_missed, linear)):
        return decisions
    costs = [binary(1 / unit) for unit in scale.tolist()]
    moved = project(start, costs, nonnegative(minimax.decisions, linear))
    return decisions if moved is None else [to_float(value) for value in moved]


def declared_ends(decisions: Sequence[Variable]) -> Array:
    """Two rows: the lower bound of each decision, and the upper."""
    return np.reshape([d.symbol.ranges[d.position] for d in decisions], (-1, 2)).T


def bounds(decisions: Sequence[Variable]) -> list[Linear]:
    """The declared bounds, as rows."""
    found = []
    for k, d in enumerate(decisions):
        for side, end in ((1, d.lower), (-1, d.upper)):
            if math.isfinite(end):
                slopes = (*[fmpq(0)] * k, fmpq(side), *[fmpq(0)] * (len(decisions) - k - 1))
                source = Node(">=", (d, end) if side > 0 else (end, d))
                found.append(Linear(-side * rational(end), slopes, d.lower == d.upper, source))
    return found


def nonnegative(decisions: Sequence[Variable], linear: Sequence[Linear]) -> list[Affine]:
    """The rows and the bounds of `decisions`, as affine functions that must be nonnegative."""
    return [
        scaled([row.constant, *row.slopes], side)
        for row in (*bounds(decisions), *linear)
        for side in ((1, -1) if row.equality else (1,))
    ]


def as_table(linear: Sequence[Linear], count: int) -> Array:
    """Constraints on `count` decisions as rows `[constant, *slopes]` of floats."""
    rows = [[to_float(c) if c else 0.0 for c in (row.constant, *row.slopes)] for row in linear]
    return np.reshape(rows, (-1, count + 1))


def standardised(linear: Sequence[Linear], center: Array, scale: Array) -> StandardRows:
    """The constraints in standard units. Their slacks at `center` are exact before they are rounded."""
    slopes = as_table(linear, len(center))[:, 1:] * scale
    origin = [rational(value) for value in center.tolist()]
    slacks = np.array([to_float(at([row.constant, *row.slopes], origin)) for row in linear])
    norms = abs(slopes).max(axis=1, initial=0.0)
    divisors = np.where(norms > 0, norms, 1.0)
    equality = np.array([row.equality for row in linear], bool)
    return StandardRows(slopes / divisors[:, None], -slacks / divisors, equality, norms)
