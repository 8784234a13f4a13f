"""The worst expectile, by Newton's method: each worst distribution's own expectile is the next threshold."""

from __future__ import annotations

import math
from dataclasses import replace

from moments.checker.evidence import Plane, RootDual
from moments.checker.risk import RiskRoot
from moments.evidence.bracket import Bracket
from moments.evidence.distribution import Distribution
from moments.language.objective import Objective
from moments.language.terms import Node, Term, Values
from moments.reductions.oracle import Oracle
from moments.reductions.protocol import Solve, supremum
from moments.reductions.structure.lifting import frame

from .slopes import with_slopes

#: The most steps of Newton's method, for the worst case and for one distribution.
MAX_STEPS = 40
#: The iteration stops at a bracket of this share of the tolerance.
_AIM = 1e-4
#: One distribution's expectile has been found once a step is this share of the distance covered.
_LAST_STEP = 1e-15


def worst_expectile(root: RiskRoot, oracle: Oracle, inner: Solve) -> Bracket:
    threshold, settings = frame(root.drawn, oracle)[0], oracle.settings
    low, high, reached, safe = -math.inf, math.inf, Bracket(), Bracket()
    for _ in range(MAX_STEPS):
        found = supremum(Objective(root.excess(threshold)), oracle, inner)
        if found.lower == math.inf:
            return found
        if (upper := threshold + max(found.upper, 0.0)) <= high:
            high, safe = upper, replace(found, bound=RootDual(threshold, found.bound))
        if found.distribution is None:
            break
        own, gain = _own_expectile(root, found.distribution, oracle.values, threshold), -low
        if own >= low:
            low, reached = own, found
        gain += own
        aim = _AIM * settings.tol * max(abs(low), found.size / oracle.number(root.slope))
        is_root = abs(own - threshold) <= aim
        if (is_root and high - low <= aim) or gain <= 0 or not settings.seconds_left:
            break
        threshold = own
    shift, distribution = oracle.number(root.certain), reached.distribution
    rate = 1 / density(root, distribution, oracle.values, low) if distribution else 0.0
    return replace(
        safe,
        lower=shift + low,
        upper=shift + high,
        size=rate * reached.size,
        distribution=distribution,
        certificate=with_slopes(safe.certificate, rate),
        attained=reached.attained,
        estimate=None,
        planes=(Plane(0, 1.0, distribution._atoms, quantile=low),) if distribution else (),
    )


def density(root: RiskRoot, distribution: Distribution, values: Values, threshold: Term) -> float:
    """How fast the mean of the excess falls as the threshold rises."""
    steep = Node(
        ">" if root.is_convex else ">=",
        (root.drawn, threshold) if root.is_convex else (threshold, root.drawn),
    )
    return 1 + (distribution._mean(root.slope, values) - 1) * distribution._mean(steep, values)


def _own_expectile(root: RiskRoot, distribution: Distribution, values: Values, start: float) -> float:
    threshold = start
    for _ in range(MAX_STEPS):
        step = distribution._mean(root.excess(threshold), values) / density(
            root, distribution, values, threshold
        )
        threshold += step
        if abs(step) <= _LAST_STEP * (abs(threshold) + abs(threshold - start)):
            break
    return threshold
