"""Square constraints whose symmetric entries are on the same moment, as those of `outer(x)` are."""

from __future__ import annotations

import math
from collections.abc import Sequence

from moments.core.minimax import Minimax
from moments.errors import ModelError
from moments.language import terms
from moments.language.statement import Row
from moments.language.terms import Node, Term

#: How far rounding may part two symmetric entries, relative to them and to the diagonal.
_ASYMMETRY = 1e-14
#: Terms are compared down to this depth.
_DEPTH = 6


def repeats(minimax: Minimax, rows: Sequence[Row]) -> set[int]:
    """The places of the rows below a diagonal that say again what those above it say.

    Raises:
        ModelError: if two such entries give one moment two values.
    """
    found = set()
    for k, row in enumerate(rows):
        constraint = row.constraint
        if len(constraint.shape) != 2 or len(set(constraint.shape)) > 1 or constraint.sense in ("<=", ">="):
            continue
        order = constraint.shape[0]
        i, j = divmod(row.position, order)
        transposed = j * order + i
        earlier = k - row.position + transposed
        if i <= j or earlier < 0 or rows[earlier].constraint is not constraint:
            continue
        if rows[earlier].position != transposed:
            continue
        moments, numbers = constraint.left, constraint.right
        if terms.is_fixed(moments[transposed]):
            moments, numbers = numbers, moments
        given = [numbers[place] for place in (transposed, row.position, i * order + i, j * order + j)]
        if not _same(moments[row.position], moments[transposed], _DEPTH) or not all(
            map(terms.is_fixed, given)
        ):
            continue
        above, below, first, second = (x if isinstance(x, float) else minimax.number(x) for x in given)
        size = max(abs(above), math.sqrt(abs(first)) * math.sqrt(abs(second)))
        if abs(above - below) > _ASYMMETRY * size:
            raise ModelError(
                f"The matrix in {rows[earlier]} has {above!r} at [{j}, {i}] and {below!r} at [{i}, {j}], but "
                "both are the same moment, so it must be symmetric: correct one, or pass (M + M.T) / 2."
            )
        found.add(k)
    return found


def _same(one: Term, other: Term, depth: int) -> bool:
    """Whether two terms are written alike, but for the order of two factors or summands."""
    if one is other or not (isinstance(one, Node) and isinstance(other, Node)):
        return one == other
    if not depth or one.op != other.op or len(one.args) != len(other.args):
        return False
    orders = (other.args[::-1], other.args) if one.op in ("mul", "add") else (other.args,)
    return any(all(_same(a, b, depth - 1) for a, b in zip(one.args, args, strict=True)) for args in orders)
