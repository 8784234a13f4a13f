"""An unknown mode, and best cases over a decision."""

import math
from fractions import Fraction

from scipy.optimize import minimize_scalar

import moments as mo

from ..posing import INFEASIBLE, Interval, Known, Shape
from ..quantities import CVaR, E, P, Std, indicator, minimum, pos
from .common import beyond, cvar_level, mean_and_std, two_moments
from .registry import family


def unimodal(x):
    return Shape(mo.unimodal(x.symbol))


def standard(rng, units):
    x, (mean, std) = units.random("x"), mean_and_std(rng)
    return x, mean, std, Known(units, [*two_moments(rng, x, mean, std, ceiling=True), unimodal(x)])


def tail_integral(share):
    """`share` times the greatest CVaR of that share, with mean 0 and variance 1."""
    least = min(share, 1 - share)
    return math.sqrt(least * (8 - 9 * least)) / 3


@family(0.4)
def vysochanskij_petunin(rng, units):
    """Both tails, far enough out."""
    (x, mean, std, known), k = standard(rng, units), rng.decimal(1.7, 5)
    return known.sup(P(beyond(rng, abs(x - mean), k * std)), truth=4 / (9 * k**2))


@family(1)
def mercadier_strobel(rng, units):
    """One tail, from either side."""
    (x, mean, std, known), k = standard(rng, units), rng.decimal(0.2, 4)
    tail = max(4 / (9 * (1 + k**2)), 4 / (3 * (1 + k**2)) - Fraction(1, 3))
    if rng.chance(0.5):
        return known.sup(P(beyond(rng, x, mean + k * std)), truth=tail)
    return known.inf(P(beyond(rng, x, mean - k * std)), truth=1 - tail)


@family(1)
def unimodal_stop_loss(rng, units):
    """A stop-loss premium is the largest, over the share of the tail, of its integral less the retention."""
    (x, mean, std, known), k = standard(rng, units), rng.decimal(-2, 3)
    peaks = (
        minimize_scalar(lambda p: p * float(k) - tail_integral(p), bounds=half, options={"xatol": 1e-12})
        for half in ((0, 0.5), (0.5, 1))
    )
    return known.sup(E(pos(x - mean - k * std)), truth=-std * min(peak.fun for peak in peaks), size=2)


@family(0.4)
def unimodal_cvar(rng, units):
    """The bound of Bernard, Kazzi and Vanduffel."""
    (x, mean, std, known), level = standard(rng, units), cvar_level(rng)
    return known.sup(CVaR(x, level), truth=mean + std * tail_integral(1 - level) / (1 - level), size=3)


@family(0.4)
def unimodal_newsvendor(rng, units):
    """The least cost is the concave envelope of the tail's integral, at the unit cost."""
    x, mean, std, known = standard(rng, units)
    order, cost = units.decision("order", like=x), rng.decimal(0.05, 0.95)
    truth = cost * mean + std * tail_integral(min(cost, 1 - cost, Fraction(4, 9)))
    return known.minimax(E(cost * order + pos(x - order)), truth=truth, size=2)


@family(2)
def unimodal_spread(rng, units):
    """The variance on a range is greatest with the mode at the end that is nearer to the mean."""
    lower, mean, upper = rng.distinct(3, -3, 3)
    x, near = units.random("x", lower=lower, upper=upper), min(mean - lower, upper - mean)
    variance, stated = near * (2 * (upper - lower) - 3 * near) / 3, [E(x) == mean, unimodal(x)]
    if rng.chance(0.3):  # More than that, but less than a distribution without a shape can have.
        too_much = (variance * 3 + (mean - lower) * (upper - mean)) / 4
        return Known(units, [*stated, E((x - mean) ** 2) >= too_much]).sup(P(x >= mean), truth=INFEASIBLE)
    return Known(units, stated).sup(Std(x), truth=math.sqrt(variance), size=2)


@family(0.4)
def unimodal_moments(rng, units):
    """Up to four moments of a mixture of uniforms, whose own value is one side of the truth."""
    mode, ends = (
        Fraction(2 * rng.randint(-2, 1) + 1, 4),
        [Fraction(k, 2) for k in rng.sample(range(-6, 7), 4)],
    )
    x = units.random("x", lower=rng.choice([None, -3]), upper=rng.choice([None, 4]))

    def mean(integral):
        return sum((integral(z) - integral(mode)) / (z - mode) for z in ends) / len(ends)

    powers = range(1, rng.choice([2, 2, 3, 4, 4]) + 1)
    moments = [E((k + 1) * x**k) == mean(lambda z, k=k: z ** (k + 1)) for k in powers]
    known, level = Known(units, [*moments, unimodal(x)]), rng.decimal(-2, 3)
    if rng.chance(0.5):
        objective, own = P(x >= level), mean(lambda z: max(z - level, 0))
    else:
        objective, own = E(pos(x - level)), mean(lambda z: max(z - level, 0) ** 2 / 2)
    if rng.chance(0.5):
        return known.sup(objective, truth=Interval(own, math.inf))
    return known.inf(objective, truth=Interval(-math.inf, own))


@family(1)
def best_order(rng, units):
    """Sales fall short of the order and of the mean by the mean deviation's share on each side."""
    x, mean, (cost, price) = units.random("x", lower=0, upper=6), rng.decimal(1, 4), rng.distinct(2, 0.2, 4)
    order = units.decision("order", lower=0, upper=rng.choice([None, 8]), like=x)
    half = rng.decimal(0.05, 0.6)
    known = Known(units, [E(x) == mean, E(abs(x - mean)) == 2 * half])
    # All is sold up to the first order, and all demand is met from the second on. Between, it is convex.
    sure, enough = mean - half / (1 - half / (6 - mean)), mean + half / (1 - half / mean)
    truth = max((price - cost) * sure, price * mean - cost * enough, price * (mean - half) - cost * mean)
    return known.sup(E(price * minimum(x, order) - cost * order), truth=truth, size=5)


@family(1)
def best_price(rng, units):
    """Markov's bound gives the most buyers at each price, and the margin grows with the price."""
    x, (mean, std) = units.random("x", lower=0), mean_and_std(rng)
    price, cost = units.decision("price", lower=0, upper=rng.choice([None, 40]), like=x), rng.decimal(0.1, 3)
    # Past the last price at which that holds, Cantelli's does.
    k = max(std / mean, (cost - mean) / std + math.hypot(1, (cost - mean) / std))
    known = Known(units, two_moments(rng, x, mean, std))
    return known.sup(
        E((price - cost) * indicator(x >= price)), truth=(mean + k * std - cost) / (1 + k**2), size=2
    )
