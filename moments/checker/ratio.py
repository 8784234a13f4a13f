"""The upper end of a ratio of means. It ranges over the distributions whose denominator is not 0."""

from __future__ import annotations

from dataclasses import dataclass

from flint import fmpq

from moments.language.objective import Objective
from moments.language.statement import Knowledge
from moments.language.terms import Term

from .evidence import Bound, DualPoint, RatioDual
from .exact import Formula, Rational, Refused, binary, difference, node
from .means import Bounding, Means
from .multivariate import MultivariateAmbiguity
from .piecewise import UnivariateAlgebra
from .structure import extent


@dataclass(frozen=True, eq=False)
class SplitDual(DualPoint):
    """For a mean that is at most 0: a bound where the denominator is positive, and the cells of the rest.

    Any distribution is a mixture of one on each part. Sums of squares hold only to rounding, so on the second
    part, where the integrand is 0, each of its pieces must be one of the cell's own conditions.
    """

    inside: Bound | None = None


def ratio_bound(means: Means, objective: Objective, bound: RatioDual, upper: Bounding) -> Rational:
    excess, denominator = ratio_parts(means, objective, bound, upper)
    if denominator < 0 or (denominator == 0 and excess > 0):
        raise Refused("The denominator is not shown to stay away from 0.")
    return binary(bound.level) + (excess / denominator if excess > 0 else 0)


def ratio_parts(
    means: Means, objective: Objective, bound: RatioDual, upper: Bounding
) -> tuple[Rational, Rational]:
    """With the denominator made positive: the most that `E[f - level * g]` can be, and the least `E g`."""
    sign = 1.0 if bound.sign > 0 else -1.0
    denominator = node("mul", sign, objective.denominator)
    gap = difference(objective.mean, node("mul", binary(bound.level), objective.denominator))
    excess = Objective(node("mul", sign, gap))
    if isinstance(bound.excess, SplitDual):
        most = _split(means, excess.mean, denominator, bound.excess, upper)
    else:
        most = upper(means, excess, bound.excess)
    if bound.denominator is None and is_nonnegative(denominator, means.algebra):
        return most, fmpq(0)
    return most, -upper(means, Objective(node("mul", -sign, objective.denominator)), bound.denominator)


def _split(
    means: Means, integrand: Formula, denominator: Formula, dual: SplitDual, upper: Bounding
) -> Rational:
    inside, outside = map(means.over, parts_of_support(means.ambiguity.known.support, denominator))
    if dual.patches is None:
        raise Refused("A certificate in several variables needs its cells.")
    rest = MultivariateAmbiguity(means.algebra, outside.ambiguity, dual.patches)
    cells, regions = rest.cells, [(region, None) for region in rest.regions]
    for region, _, piece in cells.pairs(regions, cells.expand(integrand, 1)):
        if not cells.implies(region, -piece):
            raise Refused("The numerator is not shown to vanish with the denominator.")
    return max(upper(inside, Objective(integrand), dual.inside), fmpq(0))


def parts_of_support(support: tuple[Term, ...], denominator: Formula) -> tuple[Knowledge, Knowledge]:
    """All distributions where `denominator` is positive, and all where it is not."""
    positive, rest = node(">", denominator, 0.0), node(">=", 0.0, denominator)
    return Knowledge(support=(*support, positive)), Knowledge(support=(*support, rest))


def is_nonnegative(term: Formula, algebra: UnivariateAlgebra) -> bool:
    """Whether the declared ranges show it."""
    return extent(term, algebra)[0] >= 0
