"""The worst regret of one decision: a supremum over the distribution and the decision in hindsight."""

from __future__ import annotations

from flint import fmpq

from moments.language import terms
from moments.language.objective import Objective
from moments.language.terms import Symbol, Variable

from .evidence import HindsightCover
from .exact import Formula, Rational, Refused, difference, node, stated
from .means import Bounding, Means
from .strips import Strips


def in_hindsight(means: Means, cost: Formula, decision: Variable, level: float, bounding: Bounding) -> Strips:
    """For `E[cost - level * (cost at another decision)]`, where `cost` is at the decision of `means`."""
    other = Variable(Symbol("decision", "hindsight", ranges=((decision.lower, decision.upper),)))
    gap = difference(cost, node("mul", level, terms.substitute(cost, {decision: other})))
    return Strips(means, Objective(gap), other, bounding)


def regret(
    means: Means, cost: Formula, decision: Variable, relative: bool, cover: HindsightCover, bounding: Bounding
) -> Rational:
    """A bound on the worst regret of the decision that `means` is at."""
    level = cover.level if relative else 1.0
    if not level > 0:
        raise Refused("The level of a relative regret is not positive.")
    most = in_hindsight(means, cost, decision, level, bounding).over(cover.decisions)
    if not relative:
        return most
    # From cost - level * other <= excess < least <= cost, the ratio is at most level / (1 - excess / least).
    excess = max(most, fmpq(0))
    least = -bounding(means, Objective(node("mul", -1.0, cost)), cover.least)
    if least <= excess:
        raise Refused("The expected cost is not shown to stay above 0.")
    return stated(level) / (1 - excess / least)
