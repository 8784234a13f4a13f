"""What a term is within one cell: a polynomial, or an envelope of pieces affine in the decisions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from moments.errors import ModelError

from .exact import ZERO, Poly, Rational

#: The most pieces in one envelope.
MAX_PIECES = 4096

#: A polynomial, then the polynomial that multiplies each decision.
Piece: TypeAlias = tuple[Poly, ...]
#: A `Poly` or an `Envelope`. Only an integrand can hold the second, which the types of its users cannot tell.
Value: TypeAlias = Any


class NotAffine(ModelError):
    """An integrand is no maximum of pieces affine in the decisions, so no one conic program holds it."""


@dataclass(frozen=True, slots=True)
class Envelope:
    """The largest of `pieces` if `sense` is 1, the smallest if it is -1, and the only one if it is 0."""

    sense: int
    pieces: tuple[Piece, ...]

    def map(self, function: Callable[[Poly], Poly], sign: int = 1) -> Envelope:
        return Envelope(self.sense * sign, tuple(tuple(map(function, piece)) for piece in self.pieces))


#: Stands for a value of any other kind. It spreads, and is an error only if it is left on the support.
NOT_AFFINE = Envelope(0, ())


def pieces(value: Value, width: int) -> tuple[Piece, ...]:
    return value.pieces if isinstance(value, Envelope) else ((value, *[ZERO] * (width - 1)),)


def at(piece: Piece, decisions: Sequence[Rational]) -> Poly:
    return sum((slope * value for slope, value in zip(piece[1:], decisions, strict=True)), piece[0])


def add(left: Value, right: Value) -> Value:
    if not isinstance(left, Envelope):
        if not isinstance(right, Envelope):
            return left + right
        left, right = right, left
    sense = right.sense if isinstance(right, Envelope) else 0
    if not left.pieces or right == NOT_AFFINE or left.sense * sense < 0:
        return NOT_AFFINE
    others = pieces(right, len(left.pieces[0]))
    _check_count(len(left.pieces) * len(others))
    sums = [tuple(p + q for p, q in zip(one, other, strict=True)) for one in left.pieces for other in others]
    return _envelope(left.sense or sense, sums)


def multiply(left: Value, right: Value, sign: int) -> Value:
    """The product; `sign` is that of the plain factor if the other has several pieces."""
    if isinstance(right, Envelope):
        left, right = right, left
    if not isinstance(left, Envelope):
        return left * right
    if isinstance(right, Envelope):
        return NOT_AFFINE
    return ZERO if right.is_zero() or (left.sense and not sign) else left.map(lambda p: p * right, sign)


def extreme(left: Value, right: Value, order: int, sense: int) -> Value:
    """The larger (`sense` 1) or the smaller; `order` is the sign of `left - right` if both are plain."""
    envelopes = [value for value in (left, right) if isinstance(value, Envelope)]
    if not envelopes:
        return left if order * sense >= 0 else right
    if any(not envelope.pieces or envelope.sense == -sense for envelope in envelopes):
        return NOT_AFFINE
    width = len(envelopes[0].pieces[0])
    return _envelope(sense, [*pieces(left, width), *pieces(right, width)])


def _envelope(sense: int, found: list[Piece]) -> Envelope:
    _check_count(len(found))
    if len(found) > 16:
        distinct = list({repr(piece): piece for piece in found}.values())
    else:
        distinct = [piece for k, piece in enumerate(found) if piece not in found[:k]]
    return Envelope(sense if len(distinct) > 1 else 0, tuple(distinct))


def _check_count(count: int) -> None:
    if count > MAX_PIECES:
        raise ModelError(
            f"The objective is a maximum of {count:,} pieces in the decisions, past the limit of "
            f"{MAX_PIECES:,}: add up fewer terms that have a kink."
        )
