"""A number that a function is not below, by branch and bound."""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from itertools import count

from flint import arb, fmpq

from ..exact import Rational, Refused
from ..transcendental import LARGEST, SMALL
from .boxes import Box, TailBox
from .enclosures import INFINITY, ValueRange, sign_of

#: An interval is not divided once its bound is this near to a value, as a share of the function's terms.
SHARP = arb(2.0**-60)
#: After this many divisions the bound is taken as it stands.
MAX_DIVISIONS = 1500
_NOT_BOUNDED = "The integrand is not shown to stay below the certificate."


def least(parts: Sequence[Box | TailBox], points: Sequence[arb], integer: bool) -> Rational:
    """A bound below `points`, and below the function of each part; if `integer`, at whole numbers only."""
    order = count()
    heap: list[tuple[arb, int, Sequence[Box | TailBox]]] = [(low, next(order), ()) for low in points]
    heap += [(-INFINITY, next(order), parts)] if parts else []
    heapq.heapify(heap)
    for _ in range(MAX_DIVISIONS):
        if not heap[0][2]:
            break
        known, _, divided = heapq.heappop(heap)
        for part in divided:
            low, halves = _on_box(part, integer) if isinstance(part, Box) else _on_tail(part)
            heapq.heappush(heap, (max(low, known), next(order), halves))
    return below(heap[0][0])


def below(low: arb) -> Rational:
    """A rational of moderate length that is at most `low`, which is exact."""
    if not low > -LARGEST:
        raise Refused(_NOT_BOUNDED)
    if abs(low) < SMALL:
        return -SMALL if low < 0 else fmpq(0)
    return low.fmpq() if low < LARGEST else LARGEST


def _on_box(box: Box, integer: bool) -> tuple[arb, Sequence[Box]]:
    """A bound, and the parts that would give a better one."""
    if not box.radius:
        return box.enclosure().low, ()
    if slope := box.sign(1):
        return _low(box.at(box.lower if slope > 0 else box.upper, 1)[0]), ()
    if curvature := box.sign(2):
        first, last = box.at(box.lower, 2), box.at(box.upper, 2)
        if curvature < 0 or first[1] >= 0 or last[1] <= 0:
            return min(_low(first[0]), _low(last[0])), ()
        point = box.lower if not sign_of(first[1]) else box.upper if not sign_of(last[1]) else None
        point = box.root(1, box.lower, box.upper, -1) if point is None else point
        tangent = box.at(point, 2)  # A convex function lies above it.
        low = _low(tangent[0] - abs(tangent[1]) * 2 * box.radius)
        return low, box.halves(point, integer) if integer and point.q != 1 else ()
    low = max(_low(box.derivative(0)), box.enclosure().low)
    values = [series[0] for series in box.summands]
    is_sharp = sum(values, -low) < SHARP * sum(map(abs, values))
    if sum(values) < -LARGEST:
        raise Refused(_NOT_BOUNDED)
    return low, () if is_sharp else box.halves(integer=integer)


def _on_tail(tail: TailBox) -> tuple[arb, Sequence[Box | TailBox]]:
    values, limit = tail.enclosure()
    if limit.high == -INFINITY:
        where = "Far out" if tail.end is None else "Near a pole"
        raise Refused(f"{where}, the integrand outgrows the certificate.")
    is_sharp = limit.high.is_finite() and limit.high - values.low <= SHARP * abs(limit.high) + SMALL
    return values.low, () if is_sharp else tail.halves()


def _low(ball: arb) -> arb:
    return ValueRange.round(ball).low
