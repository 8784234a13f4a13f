"""The conditions under which a slack is bounded below towards an infinite end or a pole, in rationals.

The terms that grow there are put in order. The first whose coefficient is not 0 must be positive.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

from flint import fmpq

from moments.algebra.asymptotics import Series, is_unbounded, rank
from moments.algebra.exact import Rational, binary
from moments.algebra.nearest import Affine, at, project, scaled

#: A leading coefficient is kept above this share of its terms, which floats can still tell from 0.
_LEAD_MARGIN = binary(8e-15)
#: In standard units, the least leading coefficients to try: a lower term that is nearly 0 may need a larger.
_LEAD_FLOORS = (0.0, 1e-13, 1e-11, 1e-9)

#: The coefficient of each term that grows at one end, from the fastest down, as a function of the variables.
Leads = list[Affine]


def leads_at(functions: Mapping[int, tuple[Series, float]], count: int) -> Leads:
    """For a slack that is function -1 plus each of `count` variables times its function.

    Each function is given as its series, and what that is to be divided by.
    """
    series = {
        k: {order: c / binary(size) for order, c in one.items()} for k, (one, size) in functions.items()
    }
    orders = {order for one in series.values() for order in one if is_unbounded(order)}
    return [
        [series.get(k, {}).get(order, fmpq(0)) for k in range(-1, count)]
        for order in sorted(orders, key=rank, reverse=True)
    ]


class Tails:
    """The conditions of all `ends`, on variables that also keep the functions `limits` nonnegative."""

    def __init__(self, ends: Sequence[Leads], limits: Sequence[Affine]) -> None:
        self.ends, self.limits = [end for end in ends if end], list(limits)

    @cached_property
    def conditions(self) -> tuple[list[Affine], list[Affine]] | None:
        """Functions that must be nonnegative, and the leads that can then be positive together.

        A lead that can only be 0 gives way to the next. None if no variables bound every slack below.
        """
        required, ends = list(self.limits), self.ends
        while ends:
            leads = [end[0] for end in ends]
            if _has_room(required, leads):
                return required, leads
            stuck = [not _has_room([*required, *leads], [lead]) for lead in leads]
            if not _has_room([*required, *leads], []):
                return None
            zeros = [lead for lead, is_stuck in zip(leads, stuck, strict=True) if is_stuck]
            required += [scaled(lead, side) for lead in zeros for side in (1, -1)]
            ends = [rest for end, is_stuck in zip(ends, stuck, strict=True) if (rest := end[is_stuck:])]
        return required, []

    def repairs(self, v: list[Rational], costs: Sequence[Rational]) -> Iterator[list[Rational]]:
        """Points near `v` that meet the conditions, with ever more room."""
        if self.conditions is None:
            return
        required, leads = self.conditions
        for floor in _LEAD_FLOORS if leads else _LEAD_FLOORS[:1]:
            floors = [binary(floor) * max(map(abs, lead[1:]), default=0) for lead in leads]
            least = [max(2 * _margin(lead, v), own) for lead, own in zip(leads, floors, strict=True)]
            raised = [scaled(lead, 1, -margin) for lead, margin in zip(leads, least, strict=True)]
            if (found := project(v, costs, required + raised)) is not None and self._hold(found):
                yield found

    def at_decisions(self, decisions: Sequence[Rational]) -> Tails:
        """The conditions on the other variables, once the first have these values."""
        count = len(decisions)

        def fixed(function: Affine) -> Affine:
            return [at(function[: 1 + count], decisions), *[fmpq(0)] * count, *function[1 + count :]]

        ends = [[lead for lead in map(fixed, end) if any(lead)] for end in self.ends]
        return Tails(ends, [limit for limit in self.limits if any(limit[1 + count :])])

    def _hold(self, v: Sequence[Rational]) -> bool:
        firsts = (next((lead for lead in end if at(lead, v)), None) for end in self.ends)
        return all(lead is None or at(lead, v) > _margin(lead, v) for lead in firsts)


def _margin(lead: Affine, v: Sequence[Rational]) -> Rational:
    """0 for a single term, whose sign is not in doubt."""
    parts = [abs(part) for part in (lead[0], *(a * y for a, y in zip(lead[1:], v, strict=True))) if part]
    return _LEAD_MARGIN * sum(parts, fmpq(0)) if len(parts) > 1 else fmpq(0)


def _has_room(nonnegative: Sequence[Affine], positive: Sequence[Affine]) -> bool:
    """Whether some point gives the functions those signs. Their constants are multiplied by a `u >= 1`."""
    width = len((*nonnegative, *positive)[0])
    rows = [[fmpq(0), *row] for row in nonnegative] + [[fmpq(-1), *row] for row in positive]
    rows.append([fmpq(-1), fmpq(1), *[fmpq(0)] * (width - 1)])
    return project([fmpq(0)] * width, [fmpq(1)] * width, rows) is not None
