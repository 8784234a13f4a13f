"""Nested maxima under marginal information."""

import math

from .. import linear_programs
from ..laws import corners, named
from ..posing import Known
from ..quantities import CVaR, E, maximum, pos
from .common import means, standard_cvar, variances
from .registry import family


@family(5, several=True)
def largest_of_many(rng, units):
    """Each variable is the largest on its own share of the tail, and constant elsewhere."""
    size, mean, std = rng.randint(2, 12), rng.decimal(-2, 2), rng.decimal(0.3, 2)
    x, level = units.random("x", size), rng.one_of(0, 0, 0.5, 0.9, 0.99)
    known = Known(units, means(x, [mean] * size) + variances(x, mean, [std] * size))
    truth = mean + std * standard_cvar(1 - (1 - level) / size)
    return known.sup(CVaR(maximum(*x), level) if level else E(maximum(*x)), truth=truth, size=std)


@family(5, several=True)
def waits_on_a_box(rng, units):
    """Waiting and idle times add up to a convex function, which is worst on the vertices."""
    size, idle = rng.randint(2, 6), rng.one_of(0, 0.5, 3)
    lower, mean, upper = zip(*(rng.distinct(3, 0, 3) for _ in range(size)), strict=True)
    x, wait, loss = units.random("x", size, lower, upper), 0, 0
    for late in x - rng.decimals(size, 0.5, 2.5):
        loss = loss + idle * pos(-wait - late) if idle else loss
        wait = pos(wait + late)
        loss = loss + rng.decimal(0.2, 2) * wait
    moments, vertices = means(x, mean), named(x, corners(x))
    if rng.chance(0.5):
        return Known(units, moments).sup(
            E(loss), truth=linear_programs.bound("sup", loss, moments, vertices), size=5
        )
    level = rng.one_of(0.5, 0.8, 0.95)
    truth = linear_programs.greatest_cvar(loss, level, moments, vertices)
    return Known(units, moments).sup(CVaR(loss, level), truth=truth, size=5)


@family(5, several=True)
def crashed_branch(rng, units):
    """Two parallel branches differ by one variable, whose deviation is their sum: Scarf's newsvendor."""
    size = rng.randint(3, 7)
    x, mean, std = units.random("x", size), rng.decimals(size, 1, 4), rng.decimals(size, 0.3, 2)
    crash, cost, cut = units.decision("crash"), rng.decimal(0.1, 0.9), rng.randint(2, size - 1)
    makespan = maximum(x[:cut].sum() - crash, x[0] + x[cut:].sum())
    one, other = mean[:cut].sum(), mean[0] + mean[cut:].sum()
    truth = other + cost * (one - other) + std[1:].sum() * math.sqrt(cost * (1 - cost))
    known = Known(units, means(x, mean) + variances(x, mean, std))
    return known.minimax(E(makespan + cost * crash), truth=truth, size=std.sum())
