"""A term whose mean is at least an objective with CVaRs and deviations, under every distribution."""

from __future__ import annotations

from flint import fmpq

from moments.language.objective import Objective

from .evidence import DualPoint
from .exact import Formula, Number, Rational, Refused, difference, node, square_root, stated
from .means import Means
from .planes import above_threshold
from .structure import is_random

#: A square root that is rounded down to 80 binary places is short by less than this share.
ROOT_ROUNDING = fmpq(1, 2**60)


def majorant(means: Means, objective: Objective, dual: DualPoint) -> tuple[Formula, Rational]:
    """The term, and a number to add to its mean.

    CVaR is at most the mean of `t + (f - t)+ / (1 - level)`, and Std that of `(f - c)**2 / 2s + s / 2`. Where
    they are subtracted, CVaR is at least the mean, and Std at least 0.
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
    return node("add", *parts) if len(parts) > 1 else objective.mean, apart


def _given(number: Number | None) -> Rational:
    if number is None:
        raise Refused("The certificate lacks the threshold of a CVaR, or the centre of a Std.")
    return stated(number)
