"""The upper end of each kind of objective, at fixed decisions, from bounds on means."""

from __future__ import annotations

from dataclasses import replace

from flint import fmpq

from moments.language.objective import Objective

from .concave import majorant
from .evidence import (
    Bound,
    Centers,
    DeviationCover,
    DualPoint,
    MeanCover,
    ModeCover,
    RatioDual,
    RootDual,
    ThresholdCover,
)
from .exact import Formula, Rational, Refused, binary, difference, node, stated
from .means import Means
from .modes import over_modes
from .piecewise import UnivariateAlgebra
from .polytope import Polytope
from .ratio import ratio_bound
from .risk import RiskRoot
from .separable import SeparableDual, separable_bound
from .structure import Sum, is_random
from .thresholds import over_thresholds
from .variance import over_means, round_centers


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
    if isinstance(bound, ModeCover):
        return over_modes(means, objective, bound)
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
            integrand, apart = majorant(means, objective, bound)
            return apart + means.supremum(integrand, bound)
        if isinstance(bound, ThresholdCover):
            return over_thresholds(means, objective, bound, upper_bound)
        if isinstance(bound, DeviationCover):
            return _over_deviations(means, objective, bound)
    raise Refused("No certificate was found.")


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
