"""One bound for all values of a scalar in an interval, from the certificates of some of them.

A mixture of certificates is a certificate. So let the weights move with the scalar, from the first
certificate at one end to the last at the other. The slack is then a polynomial in the scalar on each cell,
and lies between its Bernstein coefficients, which are functions of the random variable alone. What that
loses is of the order of the interval's length squared.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

from flint import fmpq

from moments.language.objective import Objective

from .concave import majorant
from .evidence import Bound, Centers, DualPoint, RatioDual
from .exact import Formula, Poly, Rational, Refused, binary, difference, node
from .means import Means
from .variance import with_centers

T = TypeVar("T")


class MeanBound(NamedTuple):
    """A `dual` that is meant for the mean of `integrand`."""

    integrand: Formula
    dual: DualPoint


class BlendBound(NamedTuple):
    """A bound over an interval. The rest only guides a search.

    Attributes:
        place: about which value of the scalar makes it so large, if that is known.
        isolated: whether that is the kink at a cut or at a whole number.
    """

    value: Rational
    place: float | None = None
    isolated: bool = False


def blended(
    means: Means,
    objective: Objective,
    bounds: Sequence[Bound | None],
    supremum: Callable[[Sequence[MeanBound]], BlendBound],
) -> BlendBound:
    """A bound on `objective`, given the `supremum` over an interval of the mean of a blend of integrands."""
    if not is_blendable(objective):
        raise Refused("Certificates are not blended for every objective.")
    if objective.denominator is not None:
        return _ratio(objective, _all_of(RatioDual, bounds), supremum)
    objectives = [objective] * len(bounds)
    if objective.variances:
        centers = _all_of(Centers, bounds)
        objectives = [with_centers(means.algebra, objective, one) for one in centers]
        bounds = [one.bound for one in centers]
    duals = _all_of(DualPoint, bounds)
    integrands, apart = zip(*map(partial(majorant, means), objectives, duals), strict=True)
    peak = supremum(list(map(MeanBound, integrands, duals)))
    return peak._replace(value=peak.value + max(apart))


def is_blendable(objective: Objective) -> bool:
    """Whether it is a ratio, or made of a mean, CVaRs, deviations and variances."""
    spreads = len(objective.deviations) + len(objective.variances)
    count = 1 + (objective.denominator is not None) + 3 * len(objective.tails) + 2 * spreads
    return len(objective.terms()) == count


def _ratio(
    objective: Objective, bounds: Sequence[RatioDual], supremum: Callable[[Sequence[MeanBound]], BlendBound]
) -> BlendBound:
    """The levels are blended too, and none of their mixtures is above the largest."""
    sign, levels = 1.0 if bounds[0].sign > 0 else -1.0, [binary(bound.level) for bound in bounds]
    above, below = node("mul", sign, objective.mean), node("mul", sign, objective.denominator)
    excesses = [difference(above, node("mul", level, below)) for level in levels]
    excess = supremum(list(map(MeanBound, excesses, _all_of(DualPoint, [one.excess for one in bounds]))))
    negated, duals = node("mul", -1.0, below), _all_of(DualPoint, [one.denominator for one in bounds])
    least = -supremum([MeanBound(negated, dual) for dual in duals]).value
    if least <= 0:
        raise Refused("The denominator is not shown to stay away from 0.")
    return excess._replace(value=max(levels) + max(excess.value, fmpq(0)) / least)


def _all_of(kind: type[T], bounds: Sequence[object]) -> list[T]:
    found = [bound for bound in bounds if type(bound) is kind]
    if not found or len(found) < len(bounds):
        raise Refused("There is no certificate of a kind that can be blended.")
    return found


def weights(count: int, share: Poly) -> list[Poly]:
    """Those of `count` certificates, at a `share` of the way through the interval: Bernstein's basis."""
    return [math.comb(count - 1, k) * share**k * (1 - share) ** (count - 1 - k) for k in range(count)]


def bernstein(poly: Poly, degree: int) -> list[Rational]:
    """The coefficients of `poly` in that basis. On [0, 1] it is a weighted mean of them."""
    scaled = [poly[i] / math.comb(degree, i) for i in range(degree + 1)]
    return [sum((math.comb(j, i) * scaled[i] for i in range(j + 1)), fmpq(0)) for j in range(degree + 1)]
