"""The upper end of each kind of objective, at fixed decisions, from bounds on means."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import pairwise

from flint import fmpq

from moments.language import terms
from moments.language.objective import Objective
from moments.language.terms import Variable

from .evidence import (
    Bound,
    Centers,
    DeviationCover,
    DualPoint,
    HindsightCover,
    MeanCover,
    RatioDual,
    RootDual,
    ThresholdCover,
)
from .exact import Formula, Number, Rational, Refused, binary, difference, node, square_root, stated
from .hindsight import Hindsight
from .means import Means
from .piecewise import UnivariateAlgebra
from .planes import above_threshold
from .polytope import Polytope
from .ratio import ratio_bound
from .risk import RiskRoot
from .separable import SeparableDual, separable_bound
from .structure import Sum, is_random
from .variance import over_means, round_centers

#: A square root that is rounded down to 80 binary places is short by less than this share.
ROOT_ROUNDING = fmpq(1, 2**60)


def upper_bound(means: Means, objective: Objective, bound: Bound | None) -> Rational:
    """A number that `objective` does not exceed under any distribution of the set."""
    if objective.risk:
        root = RiskRoot.read(objective, means.ambiguity.known, means.algebra)
        if not isinstance(bound, RootDual):
            return upper_bound(means, root.majorant(), bound)
        most = upper_bound(means, Objective(root.excess(bound.threshold, bound.strict)), bound.excess)
        return root.above(bound.threshold, most, means.algebra)
    if objective.denominator is None and not any(map(is_random, objective.terms())):
        tails = [node("mul", tail.weight, tail.loss) for tail in objective.tails]
        return means.algebra.number(node("add", objective.mean, *tails))
    if isinstance(bound, MeanCover):
        return over_means(means, objective, bound, upper_bound)
    if isinstance(bound, Centers):
        return round_centers(means, objective, bound, upper_bound)
    if any(means.algebra.number(weight) and is_random(of) for weight, of in objective.variances):
        raise Refused("No certificate was found.")
    if isinstance(bound, SeparableDual):
        return separable_bound(means.algebra, means.ambiguity, objective, bound)
    if isinstance(bound, RatioDual) and objective.denominator is not None:
        return ratio_bound(means, objective, bound, upper_bound)
    if objective.denominator is None:
        if isinstance(bound, DualPoint):
            return _concave(means, objective, bound)
        if isinstance(bound, ThresholdCover):
            return _over_thresholds(means, objective, bound)
        if isinstance(bound, DeviationCover):
            return _over_deviations(means, objective, bound)
    raise Refused("No certificate was found.")


def _concave(means: Means, objective: Objective, dual: DualPoint) -> Rational:
    """CVaR is at most the mean of `t + (f - t)+ / (1 - level)`, and Std that of `(f - c)**2 / 2s + s / 2`.

    Where they are subtracted, CVaR is at least the mean, and Std at least 0.
    """
    parts, apart, number = [objective.mean], fmpq(0), means.algebra.number
    for tail in objective.tails:
        weight, level, bounding = number(tail.weight), number(tail.level), tail.loss
        if not 0 <= level < 1:
            raise Refused("The level of a CVaR is outside [0, 1).")
        if weight > 0 and level and is_random(tail.loss):
            bounding = above_threshold(tail, _given(dual.thresholds.get(tail[1:])))
        parts.append(node("mul", weight, bounding))
    for factor, of in objective.deviations:
        if number(factor) > 0 and is_random(of):
            center, spread = dual.deviations.get(of, (None, None))
            square = node("pow", difference(of, _given(center)), 2.0)
            if isinstance(spread, DualPoint):
                variance = max(means.supremum(square, spread), fmpq(0))
                apart += number(factor) * square_root(variance, places=80) * (1 + ROOT_ROUNDING)
            elif (spread := _given(spread)) > 0:
                parts.append(node("mul", factor, node("add", node("div", square, 2 * spread), spread / 2)))
            else:
                raise Refused("A deviation is not positive.")
    return apart + means.supremum(node("add", *parts) if len(parts) > 1 else objective.mean, dual)


def _given(number: Number | None) -> Rational:
    if number is None:
        raise Refused("The certificate lacks the threshold of a CVaR, or the centre of a Std.")
    return stated(number)


def least_tail(loss: Formula, level: Formula, low: float, high: float) -> Formula:
    """At each point, the least of `t + (loss - t)+ / (1 - level)` over `t` from `low` to `high`."""
    found = loss if math.isinf(low) else terms.join("max", (loss, low))
    if math.isinf(high):
        return found
    excess = terms.positive_part(terms.subtract(loss, high))
    return terms.add(found, terms.divide(terms.multiply(level, excess), terms.subtract(1.0, level)))


def _over_thresholds(means: Means, objective: Objective, cover: ThresholdCover) -> Rational:
    number = means.algebra.number
    tails = [tail for tail in objective.tails if tail[1:] == cover.tail and number(tail.weight) < 0]
    ends = [-math.inf, *cover.cuts, math.inf]
    if not tails or ends != sorted(ends) or not 0 <= number(tails[0].level) < 1:
        raise Refused("The intervals do not cover the thresholds of a CVaR.")
    (weight, loss, level), others = tails[0], list(objective.tails)
    others.remove(tails[0])
    found = []
    for (low, high), bound in zip(pairwise(ends), cover.bounds, strict=True):
        mean = node("add", objective.mean, node("mul", weight, least_tail(loss, level, low, high)))
        found.append(upper_bound(means, replace(objective, mean=mean, tails=tuple(others)), bound))
    return max(found)


def _over_deviations(means: Means, objective: Objective, cover: DeviationCover) -> Rational:
    algebra, others = means.algebra, list(objective.deviations)
    parts = [part for part in others if part.of == cover.of and algebra.number(part.weight) < 0]
    if not parts or not cover.scale > 0:
        raise Refused("No Std is subtracted.")
    others.remove(parts[0])
    rest = replace(objective, deviations=tuple(others))
    u = node("div", difference(cover.of, stated(cover.center)), cover.scale)
    k, cutoff = -algebra.number(parts[0].weight) * stated(cover.scale), binary(cover.cutoff)
    most = upper_bound(means, rest, cover.box[0])
    if len(cover.box) > 1:
        sides = zip((-1, 1), cover.box[1:], strict=True)
        ends = [s * upper_bound(means, Objective(node("mul", float(s), u)), bound) for s, bound in sides]
        polytope = Polytope(k, cutoff, most, ends)
    elif cover.planes:
        polytope = Polytope(k, cutoff, most, None, affine_in(algebra, rest, u))
    else:
        return most
    for share, weight, center, bound in cover.planes:
        if not (weight >= 0 and isinstance(center, float | fmpq)):
            raise Refused("A plane is malformed.")
        penalty = node("mul", weight, node("pow", difference(u, center), 2.0))
        part = rest if share else Objective()
        plane = replace(part, mean=difference(part.mean, penalty))
        polytope.bound(1 if share else 0, weight, center, upper_bound(means, plane, bound))
    corners = [binary(value) for value, _, _ in polytope.corners()]
    return min(most, max([cutoff, *corners]))


def affine_in(algebra: UnivariateAlgebra, objective: Objective, u: Formula) -> tuple[Rational, Rational]:
    """The slope, which is not 0, and the level of an objective that is an affine function of `E u`."""
    mean, argument = Sum.of(objective.mean, algebra), Sum.of(u, algebra)
    others = any(algebra.number(weight) for weight, *_ in (*objective.tails, *objective.deviations))
    if others or not (slope := mean.slope_in(argument)):
        raise Refused("The mean is no multiple of the argument of the Std.")
    return slope, mean.constant - slope * argument.constant


def regret(
    means: Means, cost: Formula, decision: Variable, relative: bool, cover: HindsightCover
) -> Rational:
    """A bound on the worst regret of the decision that `means` is at."""
    level, places = cover.level if relative else 1.0, [place for place, _ in cover.knots]
    if len(means.ambiguity.randoms) != 1 or not places or places != sorted(set(places)):
        raise Refused("A regret is bounded above in one variable, between decisions that are in order.")
    hindsight = Hindsight(means.univariate, means.ambiguity.randoms[0], cost, decision, level)
    outermost, ends = (places[0], places[-1]), (decision.lower, decision.upper)
    for side, last, end, inner in zip((-1, 1), outermost, ends, cover.beyond, strict=True):
        if side * last < side * end:  # A convex cost that has begun to rise goes on rising.
            if inner is None or not side * inner[0] < side * last:
                raise Refused("The decisions do not cover their range.")
            fall = difference(*(terms.substitute(cost, {decision: place}) for place in (inner[0], last)))
            if upper_bound(means, Objective(fall), inner[1]) > 0:
                raise Refused("The expected cost is not shown to rise past the last decision.")
    found, knots = [], []
    for place, dual in cover.knots:
        if not isinstance(dual, DualPoint) or dual.faces:
            raise Refused("A regret needs certificates that hold on the whole support.")
        found.append(means.supremum(hindsight.gap(place), dual))
        knots.append((place, hindsight.centred(place, means.multipliers(dual.multipliers))))
    found += [height for pair in pairwise(knots) for height, _ in hindsight.between(*pair)]
    if not relative:
        return max(found)
    # From cost - level * other <= excess < least <= cost, the ratio is at most level / (1 - excess / least).
    excess = max([*found, fmpq(0)])
    least = -upper_bound(means, Objective(node("mul", -1.0, cost)), cover.least)
    if least <= excess:
        raise Refused("The expected cost is not shown to stay above 0.")
    return stated(level) / (1 - excess / least)
