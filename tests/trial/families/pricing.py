"""Robust decisions that are not convex in one scalar, or on which the moments depend."""

import math

import numpy as np
from scipy.optimize import minimize_scalar

from ..posing import Known
from ..quantities import E, P, Std, indicator, minimum
from .common import mean_and_std, scarf_excess, two_moments
from .registry import family


def largest(function, lower, upper):
    """The maximum of a function with few peaks: each peak of a grid is refined."""
    grid = np.linspace(float(lower), float(upper), 201)
    values = [function(point) for point in grid]
    for k in [k for k in range(len(grid)) if values[k] >= max(values[max(k - 1, 0) : k + 2])]:
        around = grid[max(k - 1, 0)], grid[min(k + 1, len(grid) - 1)]
        found = minimize_scalar(lambda z: -function(z), bounds=around, options={"xatol": 1e-12})
        values.append(-found.fun)
    return max(values)


@family(1)
def price_and_order(rng, units):
    """At each price Scarf's rule gives the best order, or none."""
    cost, slope, std = rng.decimal(0.3, 1.5), rng.decimal(0.5, 1.5), rng.decimal(0.1, 0.6)
    highest, rise = cost + rng.decimal(1, 3), rng.one_of(0, 0, 0.05, 0.1)
    level, nonnegative = slope * highest + rng.decimal(0.2, 2), rng.chance(0.5)
    x = units.random("x", lower=0 if nonnegative else None)
    price = units.decision("price", lower=rng.one_of(cost, cost + rng.decimal(0.1, 0.5)), upper=highest)
    order = units.decision("order", lower=0, like=x)

    def profit(p):
        mean, deviation, odds = level - slope * p, std + rise * p, max(p / cost - 1, 1e-18)
        best = max(mean + deviation * (math.sqrt(odds) - math.sqrt(1 / odds)) / 2, 0)
        sales = (mean - scarf_excess(mean, deviation**2, q, nonnegative) for q in (best, 0))
        return max(p * sold - cost * q for sold, q in zip(sales, (best, 0), strict=True))

    mean, variance = level - slope * price, (std + rise * price) ** 2 if rise else std**2
    second = E((x - mean) ** 2 - variance)
    known = Known(units, [E(x - mean) == 0, second <= 0 if rng.chance(0.3) else second == 0])
    truth = largest(profit, price.lower, highest)
    return known.maximin(E(price * minimum(x, order) - cost * order), truth=truth, size=5)


@family(0.4)
def risk_reward_order(rng, units):
    """Du, Han and Zuluaga's order, for a newsvendor who shuns risk or seeks it."""
    (mean, std), (cost, price) = mean_and_std(rng), rng.distinct(2, 0.2, 4)
    aversion, share = rng.one_of(-0.5, 0.2, 0.5, 1, 2), cost / price
    x = units.random("x", lower=0, escapes=True)
    order = units.decision("order", lower=0, upper=100 if rng.chance(0.5) else None, like=x)
    root = math.sqrt(aversion**2 + 4 * share * (1 - share))
    orders = aversion <= (1 - share) * mean / std - share * std / mean
    truth = price * (mean * (1 - share) - std * (aversion + root) / 2) if orders else 0
    profit = price * minimum(x, order) - cost * order
    known = Known(units, two_moments(rng, x, mean, std))
    return known.maximin(E(profit) - aversion * Std(profit), truth=truth, size=5)


@family(1)
def two_valleys(rng, units):
    """The mean of the lesser of two parabolas in the decision, both of which hold the same square of `x`."""
    x, (mean, std) = units.random("x"), mean_and_std(rng)
    step, gain, decision = rng.decimal(1, 4), rng.decimal(-1, 1), units.decision("d", like=x)
    loss = (x - decision) ** 2 + minimum(0 * decision, 2 * step * (mean - decision) + step**2 - gain)
    known = Known(units, two_moments(rng, x, mean, std))
    return known.minimax(E(loss), truth=std**2 - max(gain, 0), size=5)


@family(1)
def price_with_service(rng, units):
    """By Cantelli's inequality the constraint is a ceiling on the price."""
    x, (mean, std) = units.random("x"), mean_and_std(rng)
    mean, k = mean + 3 * std, rng.one_of(0.5, 1, 2, 3)
    price = units.decision("price", lower=0, upper=mean, like=x)
    known, risk = Known(units, two_moments(rng, x, mean, std)), {0.5: 0.8, 1: 0.5, 2: 0.2, 3: 0.1}[float(k)]
    truth = largest(lambda p: p * (mean - p) ** 2 / (std**2 + (mean - p) ** 2), 0, mean - k * std)
    limit = known.limit(P(x < price) <= risk, lambda p: p - (mean - k * std))
    return known.maximin(E(price * indicator(x >= price)), [limit], truth=truth, size=2)
