"""The regret of a newsvendor. A unit has a `cost`; one too few loses `under`, and one too many `over`."""

import math

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from ..posing import Known
from ..quantities import pos
from .common import two_moments
from .registry import family


def newsvendor_cost(x, order, cost, under, over):
    """The same as `cost * x + under * (x - order)+ + over * (order - x)+`."""
    return cost * order + (under + cost) * pos(x - order) + (over - cost) * pos(order - x)


def prices(rng):
    cost = rng.decimal(1, 2)
    return cost, rng.decimal(0.5, 3), cost + rng.decimal(0, 2)


@family(3)
def range_regret(rng, units):
    """Given only a range, a point mass at one of its ends is worst. The best order makes the two equal."""
    lower, upper = rng.distinct(2, 1, 5)
    x, (cost, under, over), relative = (
        units.random("x", lower=lower, upper=upper),
        prices(rng),
        rng.chance(0.5),
    )
    order = units.decision("order", lower=0, like=x)
    short, left = (under / (cost * upper), over / (cost * lower)) if relative else (under, over)
    at = rng.decimal(lower, upper) if rng.chance(0.5) else None
    chosen = (short * upper + left * lower) / (short + left) if at is None else at
    truth = relative + max(short * (upper - chosen), left * (chosen - lower))
    total = newsvendor_cost(x, order, cost, under, over)
    return Known(units).minimax_regret(total, relative, at, truth=truth, size=1 if relative else 10)


def shortage_regret(under, over, std, surplus, base):
    """The worst regret of ordering too little, when the order is `surplus` above the mean.

    Hindsight picks the atom `mean + std * z`, which has probability `1 / (1 + z**2)`. Its expected cost is
    `base + over * std * z`, and divides the regret unless `base` is None.
    """

    def regret(z):
        gain = (under - over * z**2) / (1 + z**2) * (std * z - surplus)
        return gain if base is None else gain / (base + over * std * z)

    grid = np.linspace(0, math.sqrt(under / over), 401)
    best = regret(grid).argmax()
    around = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    peak = minimize_scalar(lambda z: -regret(z), bounds=around, options={"xatol": 1e-12})
    return max(regret(grid[best]), -peak.fun)


@family(3)
def variance_regret(rng, units):
    """A two-point law is worst (Yue, Chen and Wang, 2006; for a ratio, Zhu, Zhang and Ye).

    The mean is large enough that `z` stays away from 0, where the other atom would escape to infinity.
    """
    x, mean, std = units.random("x"), rng.decimal(6, 9), rng.decimal(0.3, 1.5)
    order, (cost, under, over), relative = units.decision("order", like=x), prices(rng), rng.chance(0.5)
    u, o, s, base = float(under), float(over), float(std), float(cost * mean) if relative else None

    def sides(surplus):
        return shortage_regret(u, o, s, surplus, base), shortage_regret(o, u, s, -surplus, base)

    if rng.chance(0.5):
        at = mean + rng.decimal(-1, 1)
        surplus = float(at - mean)
    else:
        at, surplus = None, brentq(lambda d: np.subtract(*sides(d)), -5 * s, 5 * s, xtol=1e-14)
    known, total = Known(units, two_moments(rng, x, mean, std)), newsvendor_cost(x, order, cost, under, over)
    return known.minimax_regret(
        total, relative, at, truth=relative + max(sides(surplus)), size=1 if relative else 10
    )
