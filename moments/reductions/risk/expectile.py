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
from moments.reductions.oracle import MARGIN, Oracle
from moments.reductions.protocol import Solve, supremum
from moments.reductions.slopes import with_slopes
from moments.reductions.structure.lifting import frame
from moments.reductions.verdicts import checked_lower

#: The most steps of Newton's method, for the worst case and for one distribution.
MAX_STEPS = 40
#: The iteration stops at a step of this share of the tolerance, once the bracket is narrow.
_STEP = 1e-4
#: One distribution's expectile has been found once a step is this share of the distance covered.
_LAST_STEP = 1e-15


def worst_expectile(root: RiskRoot, oracle: Oracle, inner: Solve) -> Bracket:
    threshold, settings = frame(root.drawn, oracle)[0], oracle.settings
    low, high, reached, safe = -math.inf, math.inf, Bracket(), Bracket()
    shift = oracle.number(root.certain)
    for _ in range(MAX_STEPS):
        found = supremum(Objective(root.excess(threshold)), oracle, inner)
        if found.lower == math.inf:
            return found
        if (upper := threshold + max(found.upper, 0.0)) <= high:
            high, safe = upper, replace(found, bound=RootDual(threshold, found.bound))
        if found.distribution is None:
            break
        for law in (found.distribution._in_the_limit(), found.distribution):
            own = _own_expectile(root, law, oracle.values, threshold)
            plane = Plane(0, 1.0, law._atoms, quantile=own)
            if has_gained := own > low and checked_lower(root.objective, oracle, plane) > -math.inf:
                low, reached = own, found
                break
        unit = settings.tol * max(abs(shift + own), found.size / oracle.number(root.slope))
        is_done = abs(own - threshold) <= _STEP * unit and high - low <= MARGIN * unit
        if is_done or not (has_gained and settings.seconds_left):
            break
        threshold = own
    distribution = reached.distribution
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
    above = Node(">", (root.drawn, threshold))
    steep = above if root.is_convex else Node("not", (above,))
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
