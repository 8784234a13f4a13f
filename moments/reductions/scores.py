"""An objective under one given distribution."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from moments.checker.variance import square
from moments.errors import ModelError
from moments.evidence.distribution import Distribution, UniformMixture
from moments.language import terms
from moments.language.evaluate import evaluate
from moments.language.objective import Deviation, Objective, Tail, check_level
from moments.language.terms import Node, Term, Values

Part = TypeVar("Part", Tail, Deviation)

#: The least probability in the tail of a CVaR, less rounding.
LEAST_TAIL = 0.99e-12
#: Distributions count as one if their weights, and their points over their range, differ by less than this.
_ALIKE = 1e-3
#: A standard deviation below this share of the mean is the rounding of that mean.
_ZERO_STD = 1e-14
#: A quantile of a mixture is bisected to this share of its spread, about as far as its means are accurate.
_QUANTILE = 1e-12


def settled(objective: Objective, values: Values) -> Objective:
    """`objective` with numbers for its weights, and without the parts that are plain means or 0."""
    means, tails = [objective.mean], []
    for weight, loss, level in objective.tails:
        factor, share = float(evaluate(weight, values)), check_level(float(evaluate(level, values)))
        if factor and share and "random" in terms.kinds(loss):
            if 1 - share < LEAST_TAIL:
                raise ModelError(
                    f"level={share!r} leaves a tail of {1 - share:.1g}, too little for floating point: "
                    "leave 1e-12 or more."
                )
            tails.append(Tail(factor, loss, level))
        else:
            means.append(terms.multiply(weight, loss))
    deviations, variances = (
        _weighted(parts, values) for parts in (objective.deviations, objective.variances)
    )
    mean = terms.add(*means)
    return replace(objective, mean=mean, tails=tuple(tails), deviations=deviations, variances=variances)


def _weighted(parts: Sequence[Deviation], values: Values) -> tuple[Deviation, ...]:
    found = (Deviation(float(evaluate(weight, values)), of) for weight, of in parts)
    return tuple(part for part in found if part.weight and "random" in terms.kinds(part.of))


def weight_of(part: Tail | Deviation) -> float:
    """The weight of a part of a settled objective."""
    assert isinstance(part.weight, float)
    return part.weight


def sole_negative(parts: Sequence[Part], name: str) -> Part:
    """The one part of a settled objective that has a negative weight."""
    negative = [part for part in parts if weight_of(part) < 0]
    if len(negative) > 1:
        raise ModelError(
            f"The bound needs {len(negative)} {name} terms to be small at once, but only one of a kind "
            "can be searched: bound each alone and add them up."
        )
    return negative[0]


def mean(distribution: Distribution | None, term: Term, values: Values) -> float:
    """The mean of `term`. There need be no distribution if nothing in it is random."""
    return float(evaluate(term, values)) if distribution is None else distribution._mean(term, values)


def mixture(
    distributions: Sequence[Distribution], shares: Sequence[float], like: Distribution
) -> Distribution:
    """A mixture in which distributions that are nearly the same count as one, `like` if it is among them."""
    if any(one._atoms.mode != like._atoms.mode for one in distributions):  # It would not be unimodal.
        return like
    kinds, totals = [like], [0.0]
    for distribution, share in zip(distributions, shares, strict=True):
        k = next((k for k, kind in enumerate(kinds) if _alike(kind, distribution)), len(kinds))
        if k == len(kinds):
            kinds, totals = [*kinds, distribution], [*totals, 0.0]
        totals[k] += share
    parts = [
        (kind._atoms, total / sum(kind._atoms.weights))
        for kind, total in zip(kinds, totals, strict=True)
        if total
    ]
    atoms = replace(
        like._atoms,
        points=np.concatenate([atoms.points for atoms, _ in parts]),
        weights=[share * weight for atoms, share in parts for weight in atoms.weights],
        exact=[point for atoms, _ in parts for point in atoms.exact or ()] or None,
        sources=[source for atoms, _ in parts for source in atoms.sources],
    )
    return like._with(atoms, like._values)


def _alike(one: Distribution, other: Distribution) -> bool:
    if one.points.shape != other.points.shape:
        return False
    reach = np.ptp(np.concatenate([one.points, other.points]), axis=0)
    near = (abs(one.points - other.points) <= _ALIKE * reach).all()
    return bool(near and (abs(one.weights - other.weights) <= _ALIKE).all())


def spread(distribution: Distribution, term: Term, values: Values) -> tuple[float, float]:
    """The mean and the standard deviation of `term`."""
    center = mean(distribution, term, values)
    shift = mean(distribution, terms.subtract(term, center), values)
    return center, math.sqrt(max(mean(distribution, square(term, center), values) - shift**2, 0.0))


def score(objective: Objective, distribution: Distribution, values: Values) -> float:
    """The value of a settled objective."""
    return mean(distribution, tangent(objective, distribution, values), values)


def tangent(objective: Objective, distribution: Distribution | None, values: Values) -> Term:
    """A term whose mean has the value of a settled objective at `values`, and its slope in the decisions.

    A denominator must hold none of the decisions in question.
    """
    if objective.denominator is not None:
        return terms.divide(objective.mean, mean(distribution, objective.denominator, values))
    if distribution is None:
        return objective.mean
    parts = [objective.mean]
    for weight, loss, level in objective.tails:
        share = 1 - float(evaluate(level, values))
        worst = terms.multiply(in_tail(distribution, loss, share, values)[0], loss)
        parts.append(terms.multiply(weight, terms.divide(worst, share)))
    for weight, of in objective.deviations:
        center, std = spread(distribution, of, values)
        if std > _ZERO_STD * abs(center):
            parts.append(
                terms.multiply(weight, terms.add(terms.divide(square(of, center), 2 * std), std / 2))
            )
    for weight, of in objective.variances:
        parts.append(terms.multiply(weight, square(of, mean(distribution, of, values))))
    return terms.add(*parts)


def in_tail(distribution: Distribution, loss: Term, share: float, values: Values) -> tuple[Term, float]:
    """A weight in [0, 1] with mean `share` that goes to the largest values of `loss`; and their least."""

    def above(threshold: float) -> float:
        return mean(distribution, Node(">", (loss, threshold)), values)

    if isinstance(distribution, UniformMixture):
        center, std = spread(distribution, loss, values)
        width = 2 * std + _QUANTILE * abs(center) or 1.0
        low, high = center - width / math.sqrt(1 - share), center + width / math.sqrt(share)  # By Cantelli.
        while high - low > _QUANTILE * width and low < (middle := (low + high) / 2) < high:
            low, high = (middle, high) if above(middle) > share else (low, middle)
    else:
        columns = distribution.points.reshape(len(distribution.weights), -1).T
        losses = evaluate(loss, {**values, **dict(zip(distribution._variables, columns, strict=True))})
        order = np.argsort(losses)[::-1]
        last = min(int(np.sum(np.cumsum(distribution.weights[order]) < share)), len(order) - 1)
        high = float(losses[order[last]])
        low = math.nextafter(high, -math.inf)
    fewer, more = above(high), above(low)
    blend = min(max((share - fewer) / (more - fewer), 0.0), 1.0) if more > fewer else 0.0
    return terms.join("max", (Node(">", (loss, high)), terms.multiply(blend, Node(">", (loss, low))))), high
