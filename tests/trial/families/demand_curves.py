"""Searches over a scalar where exp, log or a real power takes the decision or the random variable."""

import math

from ..posing import Known
from ..quantities import E, minimum, pos
from .common import mean_and_std, scarf_excess, two_moments
from .pricing import largest
from .registry import family
from .transcendental import exp, power


@family(0.4)
def demand_curve(rng, units):
    """The mean is an exponential or a power of the price, and at each price Scarf's bound gives the sales."""
    cost, level, rate = rng.decimal(0.5, 1.5), rng.decimal(3, 8), rng.decimal(0.3, 0.9)
    std, share = (rng.decimal(0.1, 0.4), 0) if rng.chance(0.5) else (0, rng.decimal(0.1, 0.4))
    x, stock = units.random("x", lower=0), rng.one_of(0, rng.decimal(1, 2))
    price = units.decision("price", lower=cost + rng.decimal(0.1, 0.3), upper=cost + rng.decimal(2, 3))
    is_power = rng.chance(0.5)
    mean = level * (power(price, -1 - rate) if is_power else exp(-rate * price))

    def profit(p):
        m = level * (p ** float(-1 - rate) if is_power else math.exp(-rate * p))
        s, odds = std + share * m, p / cost - 1
        orders = [stock] if stock else [0, max(m + s * (math.sqrt(odds) - math.sqrt(1 / odds)) / 2, 0)]
        return max(p * (m - scarf_excess(m, s**2, q, True)) - cost * q for q in orders)

    known = Known(
        units, [E(x - mean) == 0, E((x - mean) ** 2 - ((share * mean) ** 2 if share else std**2)) == 0]
    )
    order = stock or units.decision("order", lower=0, like=x)
    truth = largest(profit, price.lower, price.upper)
    return known.maximin(E(price * minimum(x, order) - cost * order), truth=truth, size=5)


@family(0.4)
def concave_ordering_cost(rng, units):
    """Scarf's bound gives the worst shortage of each order. The best may be to order nothing."""
    (mean, std), factor, penalty = mean_and_std(rng), rng.decimal(0.2, 3), rng.decimal(1, 4)
    x, exponent = units.random("x", lower=0, escapes=True), rng.decimal(0.3, 0.8)
    order = units.decision("order", lower=0, upper=100 if rng.chance(0.5) else None, like=x)

    def gain(q):
        return -factor * q ** float(exponent) - penalty * scarf_excess(mean, std**2, q, True)

    truth = -max(largest(gain, 0, mean + 3 * std), largest(gain, mean + 3 * std, 100))
    known = Known(units, two_moments(rng, x, mean, std))
    return known.minimax(E(factor * power(order, exponent) + penalty * pos(x - order)), truth=truth, size=5)


@family(0.4)
def exponential_sales(rng, units):
    """By Bennett's bound each extreme of the mean of `exp(-price * x)` has an atom at an end."""
    (a, m, b), is_robust = rng.distinct(3, 0.5, 4), rng.chance(0.7)
    variance = (m - a) * (b - m) * rng.decimal(0.1, 0.8)
    x, price = units.random("x", lower=a, upper=b), units.decision("price", lower=0, upper=3)
    gap = (b if is_robust else a) - m
    weight = variance / (variance + gap**2)

    def revenue(p):
        return p * (weight * math.exp(-p * (m + gap)) + (1 - weight) * math.exp(-p * (m - variance / gap)))

    known = Known(units, [E(x) == m, E((x - m) ** 2) == variance])
    pose = known.maximin if is_robust else known.sup
    return pose(E(price * exp(-1 * price * x)), truth=largest(revenue, 0, 3))
