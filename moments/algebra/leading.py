"""Conditions on the leading coefficients that keep a shortfall finite on unbounded cells."""

from collections.abc import Iterable

from flint import fmpq

from .exact import Rational
from .nearest import Affine, project, scaled
from .rounding import shortened

#: A coefficient that must be positive is at least this share of its terms: less than a float can show.
_LEAD_MARGIN = fmpq(1, 10**18)


def with_growth(
    required: list[Affine], tails: Iterable[list[Affine]], start: list[Rational], costs: list[Rational]
) -> list[Affine] | None:
    """`required`, and what it takes for the first coefficient of each tail that is not 0 to be positive.

    A leading coefficient that can be positive is made so. One that cannot is held at exactly 0, and the lead
    passes to the next. The result is None if that leaves no choice at all.
    """

    reach = max((abs(value) * cost for value, cost in zip(start, costs, strict=True)), default=fmpq(0))

    def strict(lead: Affine, parts: int) -> Affine:
        rate = max((abs(slope) / cost for slope, cost in zip(lead[1:], costs, strict=True)), default=fmpq(0))
        size = max(abs(lead[0]), rate * reach) or rate
        return scaled(lead, 1, -shortened(size, 6) * _LEAD_MARGIN / parts)

    left, held = [[lead for lead in tail if any(lead)] for tail in tails], list(required)
    while True:
        left = [tail for tail in left if tail]
        weak = held + [tail[0] for tail in left]
        if project(start, costs, weak) is None:
            return None
        stuck = [tail for tail in left if project(start, costs, [*weak, strict(tail[0], 1)]) is None]
        if not stuck:
            return held + [strict(tail[0], len(left)) for tail in left]
        for tail in stuck:
            lead = tail.pop(0)
            held += [lead, scaled(lead, -1)]
