"""Whole-number decisions. Each truth is the best of a closed form over the whole numbers."""

import math

from ..posing import Known
from ..quantities import E, P, minimum
from .common import mean_and_std, scarf_excess, two_moments
from .registry import family


@family(3)
def whole_order(rng, units):
    x, (mean, std) = units.random("x", lower=0), mean_and_std(rng)
    order, (cost, price) = units.decision("order", lower=0, integer=True), rng.distinct(2, 0.2, 4)
    truth = max(price * (mean - scarf_excess(mean, std**2, q, True)) - cost * q for q in range(30))
    profit = E(price * minimum(x, order) - cost * order)
    return Known(units, two_moments(rng, x, mean, std)).maximin(profit, truth=truth, size=5)


@family(2)
def whole_stock(rng, units):
    """By Cantelli, the risk `1 / (1 + k**2)` takes `k` deviations, which often come to a whole number."""
    x, mean, std, k = units.random("x"), rng.one_of(1, 2, 2.5), rng.one_of(0.5, 1, 1.2), rng.one_of(1, 2, 3)
    known, stock = Known(units, two_moments(rng, x, mean, std)), units.decision("stock", integer=True)
    limit = known.limit(P(x > stock) <= 1 / (1 + k**2), lambda s: mean + k * std - s)
    return known.minimax(E(stock), [limit], truth=math.ceil(mean + k * std))
