"""Symmetric and unimodal distributions, and Wasserstein balls."""

import math
from fractions import Fraction

from ..posing import Known, symmetric, unimodal, wasserstein
from ..quantities import CVaR, E, P, maximum, pos
from .common import beyond, mean_and_std
from .registry import family


@family(8)
def symmetric_tail(rng, units):
    """Half of Chebyshev's bound."""
    x, (center, std), distance = units.random("x"), mean_and_std(rng), rng.decimal(0.2, 5)
    known = Known(units, [symmetric(x, center), E((x - center) ** 2) == std**2])
    return known.sup(P(beyond(rng, x, center + distance)), truth=min(1, std**2 / distance**2) / 2)


@family(5)
def symmetric_excess(rng, units):
    """Half the concave envelope of `(sqrt(s) - distance)+` in the square `s`, at the variance."""
    x, (center, std), distance = units.random("x"), mean_and_std(rng), rng.decimal(0, 3)
    known = Known(units, [symmetric(x, center), E((x - center) ** 2) == std**2])
    truth = (std - distance) / 2 if std >= 2 * distance else std**2 / (8 * distance)
    return known.sup(E(pos(x - center - distance)), truth=truth, size=2)


@family(10)
def gauss(rng, units):
    """Gauss's inequality, and half of it for one tail of a symmetric distribution."""
    x, (mode, spread), distance = units.random("x"), mean_and_std(rng), rng.decimal(0.2, 5)
    far = 3 * distance**2 >= 4 * spread**2
    tails = 4 * spread**2 / (9 * distance**2) if far else 1 - distance / (spread * math.sqrt(3))
    shape = [unimodal(x, mode), E((x - mode) ** 2) == spread**2]
    if rng.chance(0.5):
        return Known(units, shape).sup(P(beyond(rng, abs(x - mode), distance)), truth=tails)
    known = Known(units, [*shape, symmetric(x, mode)])
    return known.sup(P(beyond(rng, x, mode + distance)), truth=tails / 2)


def unimodal_range(rng, units):
    """A unimodal variable on an interval with a known mean, and its worst case for every convex function.

    It is a mixture of uniforms from the mode (Khintchine), whose other ends are worst at the ends of the
    interval (Edmundson and Madansky). They come as (weight, lower end, upper end).
    """
    lower, mode, upper = rng.distinct(3, -3, 3)
    x, right = units.random("x", lower=lower, upper=upper), rng.decimal(0.1, 0.9)
    mean = (mode + (1 - right) * lower + right * upper) / 2
    uniforms = [(1 - right, lower, mode), (right, mode, upper)]
    return x, mean, Known(units, [unimodal(x, mode), E(x) == mean]), uniforms


def uniform_excess(uniforms, strike):
    return sum(
        w * (max(b - strike, 0) ** 2 - max(a - strike, 0) ** 2) / (2 * (b - a)) for w, a, b in uniforms
    )


@family(5)
def unimodal_excess(rng, units):
    """The expected excess of the two uniforms of `unimodal_range`."""
    x, _, known, uniforms = unimodal_range(rng, units)
    strike = rng.decimal(x.lower, x.upper)
    return known.sup(E(pos(x - strike)), truth=uniform_excess(uniforms, strike), size=2)


@family(3)
def unimodal_order(rng, units):
    """The critical fractile of the two uniforms of `unimodal_range`."""
    x, _, known, uniforms = unimodal_range(rng, units)
    order, cost = units.decision("order", like=x), rng.decimal(0.1, 0.9)
    (left, lower, mode), (right, _, upper) = uniforms
    best = (
        upper - (upper - mode) * cost / right if cost < right else lower + (mode - lower) * (1 - cost) / left
    )
    truth = cost * best + uniform_excess(uniforms, best)
    return known.minimax(E(cost * order + pos(x - order)), truth=truth, size=2)


def ball(rng, units, escapes):
    x = units.random("x", escapes=escapes)
    samples, radius = list(rng.decimals(rng.randint(1, 8), -3, 3)), rng.one_of(0, 0.01, 0.1, 0.25, 0.5, 1)
    return x, samples, radius, Known(units, [wasserstein(x, samples, radius)])


@family(6)
def wasserstein_loss(rng, units):
    """A convex loss gains its Lipschitz constant times the radius (Kantorovich and Rubinstein)."""
    x, samples, radius, known = ball(rng, units, escapes=True)
    slopes = rng.coefficients(rng.randint(2, 3))
    loss = maximum(*(slope * x + rng.decimal(-1, 1) for slope in slopes))
    average = sum(loss.at({x.name: sample}) for sample in samples) / len(samples)
    return known.sup(E(loss), truth=average + radius * max(abs(slopes)), size=3)


@family(6)
def wasserstein_tail(rng, units):
    """A fractional knapsack: the samples nearest to the threshold are moved to it first."""
    x, samples, radius, known = ball(rng, units, escapes=False)
    threshold = rng.decimal(-1, 4)
    budget, moved = radius * len(samples), Fraction(0)
    for distance in sorted(max(threshold - sample, 0) for sample in samples):
        share = min(1, budget / distance) if distance else 1
        budget, moved = budget - share * distance, moved + share
    event = beyond(rng, x, threshold) if radius else x >= threshold
    return known.sup(P(event), truth=moved / len(samples))


@family(3)
def wasserstein_cvar(rng, units):
    """The sample's CVaR, plus the radius over the share of the tail."""
    x, samples, radius, known = ball(rng, units, escapes=False)
    level = rng.one_of(0.5, 0.8, 0.9, 0.95)
    own = min(t + sum(max(s - t, 0) for s in samples) / (len(samples) * (1 - level)) for t in samples)
    return known.sup(CVaR(x, level), truth=own + radius / (1 - level), size=3)


@family(4)
def wasserstein_order(rng, units):
    """The sample's best order, which is a sample, pays the larger unit cost times the radius on top."""
    x, samples, radius, known = ball(rng, units, escapes=True)
    order, (under, over) = units.decision("order", like=x), rng.decimals(2, 0.2, 3)
    totals = (sum(max(under * (s - q), over * (q - s)) for s in samples) for q in samples)
    truth = min(totals) / len(samples) + radius * max(under, over)
    return known.minimax(E(maximum(under * (x - order), over * (order - x))), truth=truth, size=5)
