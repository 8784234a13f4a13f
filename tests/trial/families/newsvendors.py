"""Orders against the worst demand, for one item and for several."""

import math
from itertools import product

import numpy as np

from ..laws import Law
from ..posing import Known
from ..quantities import CVaR, E, maximum, minimum, pos
from .common import covariances, end_law, mad_law, mean_and_std, means, scarf_excess, two_moments
from .registry import family


@family(15)
def scarf_order(rng, units):
    """Scarf's order (1958), which may be 0. The profit is concave, so bounds on the order only clip it."""
    (mean, std), nonnegative = mean_and_std(rng), rng.chance(0.6)
    cost, price = rng.distinct(2, 0.2, 4)
    x = units.random("x", lower=0 if nonnegative else None)
    odds = (price - cost) / cost
    best = mean + std * (math.sqrt(odds) - math.sqrt(1 / odds)) / 2
    if nonnegative and odds < (std / mean) ** 2:
        best = 0
    if rng.chance(0.4):
        lower, upper = rng.distinct(2, 0, 6)
        order, best = units.decision("order", None, lower, upper, like=x), min(max(best, lower), upper)
    else:
        order = units.decision("order", lower=0 if nonnegative else None, like=x)
    truth = price * (mean - scarf_excess(mean, std**2, best, nonnegative)) - cost * best
    known = Known(units, two_moments(rng, x, mean, std, ceiling=True))
    return known.maximin(E(price * minimum(x, order) - cost * order), truth=truth, size=5)


@family(10)
def order_on_an_atom(rng, units):
    """The three-point law of Ben-Tal and Hochman is worst for every order, so one of its atoms is best."""
    lower, mean, upper = atoms = rng.distinct(3, 0, 5)
    x = units.random("x", lower=lower, upper=upper)
    order, (under, over) = units.decision("order", lower=0, like=x), rng.decimals(2, 0.2, 3)
    mad, law = mad_law(rng, x, mean)
    truth = min(law.weights @ [max(under * (a - q), over * (q - a)) for a in atoms] for q in atoms)
    known = Known(units, [E(x) == mean, E(abs(x - mean)) == mad])
    return known.minimax(E(under * pos(x - order) + over * pos(order - x)), truth=truth, size=5)


@family(5)
def cvar_order(rng, units):
    """The law on the two ends is worst. The best order is an end, or makes the costs at both equal."""
    lower, mean, upper = rng.distinct(3, 0, 5)
    x, level = units.random("x", lower=lower, upper=upper), rng.one_of(0.1, 0.2, 0.5, 0.9)
    order, (under, over) = units.decision("order", like=x), rng.decimals(2, 0.2, 3)

    def risk(q):
        losses = np.array([over * (q - lower), under * (upper - q)])
        return min(t + end_law(x, mean).weights @ np.maximum(losses - t, 0) / (1 - level) for t in losses)

    truth = min(map(risk, [lower, upper, (under * upper + over * lower) / (under + over)]))
    loss = maximum(under * (x - order), over * (order - x))
    return Known(units, [E(x) == mean]).minimax(CVaR(loss, level), truth=truth, size=5)


@family(5)
def squared_shortage(rng, units):
    """At an order below the mean, the worst mean square of the shortage is that of the whole difference."""
    x, (mean, std), cost = units.random("x"), mean_and_std(rng), rng.decimal(0.4, 3)
    order = units.decision("order", like=x)
    amiss = pos(x - order) if rng.chance(0.5) else x - order
    known = Known(units, two_moments(rng, x, mean, std, ceiling=True))
    return known.minimax(E(amiss**2 + cost * order), truth=std**2 + cost * mean - cost**2 / 4, size=5)


def scarf_coupling(rng, units):
    """Demands, strikes, moments, and a joint law whose marginals are Scarf's worst cases for those strikes.

    Two atoms that are equally far from the strike attain Scarf's bound for their own mean and variance. So
    this law is worst for any sum of the excesses, whether the covariances are known or only the variances.
    """
    size = rng.randint(2, 4)
    x, strikes, radii = units.random("x", size), rng.decimals(size, 2, 5), rng.decimals(size, 0.5, 2)
    atoms = np.array([strikes + radii * signs for signs in product((-1, 1), repeat=size)])
    law = Law(x, atoms, rng.probabilities(len(atoms)))
    mean = law.weights @ atoms
    if rng.chance(0.6):
        moments = covariances(rng, x, mean, (atoms - mean).T * law.weights @ (atoms - mean))
    else:
        moments = means(x, mean) + law.matched((x - mean) ** 2)
    return x, strikes, moments, law


@family(6, several=True)
def sum_of_hinges(rng, units):
    """The sum of Scarf's bounds, which the law of `scarf_coupling` attains."""
    x, strikes, moments, law = scarf_coupling(rng, units)
    total = sum(rng.decimal(0.5, 2) * pos(excess) for excess in x - strikes)
    return Known(units, moments).sup(E(total), truth=law.mean(total), size=5)


@family(6, several=True)
def several_orders(rng, units):
    """A saddle point: the costs are set so that the strikes of `scarf_coupling` are best against its law."""
    x, best, moments, law = scarf_coupling(rng, units)
    orders = units.decision("order", len(x), lower=0, like=x)
    prices, multiplier = rng.decimals(len(x), 1, 3), rng.one_of(0, 0, 0.01, 0.1)
    shortages = np.array(
        [law.weights @ [int(p[v.name] > q) for p in law.points] for v, q in zip(x, best, strict=True)]
    )
    costs = prices * shortages - multiplier
    truth = costs @ best + law.mean(prices @ [pos(excess) for excess in x - best])
    total = costs @ orders + prices @ [pos(excess) for excess in x - orders]
    budget = [orders.sum() <= best.sum()] if multiplier else []
    return Known(units, moments).minimax(E(total), budget, truth=truth, size=10)
