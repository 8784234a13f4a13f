"""The decisions of a game: their bounds and linear constraints."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from flint import fmpq

from moments._typing import Array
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

#: Decisions meet a linear constraint if they miss it by less than this share of its terms.
ROW_ROUNDING = 1e-14


class Linear(NamedTuple):
    """`constant + slopes @ decisions >= 0`, or `== 0`. `source` is the comparison that it came from."""

    constant: Rational
    slopes: tuple[Rational, ...]
    equality: bool
    source: Term


def linear_constraints(minimax: Minimax) -> list[Linear]:
    """The game's comparisons as affine rows. One such as `abs(q - 3) <= 1` gives several."""
    if not minimax.linear:
        return []
    expand, found = Expansion(minimax.values, minimax.decisions), []
    pending = list(minimax.linear)
    for term in pending:
        if isinstance(term, Node) and term.op == "and":
            pending += term.args
            continue
        value = envelope.TANGLED
        if isinstance(term, Node) and term.op in (">=", "==") and "random" not in term.kinds:
            value = expand(terms.subtract(*term.args)).values[0]
        equality = isinstance(term, Node) and term.op == "=="
        if isinstance(value, Envelope) and (
            not value.pieces or value.sense > 0 or (value.sense and equality)
        ):
            raise ModelError(
                f"{text(term)} is no linear constraint on the decisions: use <=, >= or == between affine "
                "expressions, or known.sup(E(g)) <= 0 where something is random."
            )
        for piece in envelope.pieces(value, 1 + len(minimax.decisions)):
            found.append(Linear(piece[0][0], tuple(poly[0] for poly in piece[1:]), equality, term))
    return found


def feasible(minimax: Minimax, linear: Sequence[Linear], decisions: list[float], scale: Array) -> list[float]:
    """`decisions`, moved onto the linear constraints that rounding has made them miss."""
    start = [rational(value) for value in decisions]
    rows = [[row.constant, *row.slopes] for row in linear]

    def is_missed(row: Affine, equality: bool) -> bool:
        terms, slack = at([abs(c) for c in row], [abs(d) for d in start]), at(row, start)
        return bool((abs(slack) if equality else -slack) > binary(ROW_ROUNDING) * terms)

    if not any(is_missed(row, source.equality) for row, source in zip(rows, linear, strict=True)):
        return decisions
    moved = project(
        start, [binary(1 / unit) for unit in scale.tolist()], nonnegative(minimax.decisions, linear)
    )
    return decisions if moved is None else [to_float(value) for value in moved]


def bounds(decisions: Sequence[Variable]) -> list[Linear]:
    """The declared bounds, as rows."""
    found = []
    for k, d in enumerate(decisions):
        for side, end in ((1, d.lower), (-1, d.upper)):
            if math.isfinite(end):
                slopes = (*[fmpq(0)] * k, fmpq(side), *[fmpq(0)] * (len(decisions) - k - 1))
                found.append(Linear(-side * rational(end), slopes, False, Node(">=", (d, end)[::side])))
    return found


def nonnegative(decisions: Sequence[Variable], linear: Sequence[Linear]) -> list[Affine]:
    """The rows and the bounds of `decisions`, as affine functions that must be nonnegative."""
    return [
        scaled([row.constant, *row.slopes], side)
        for row in (*bounds(decisions), *linear)
        for side in ((1, -1) if row.equality else (1,))
    ]
