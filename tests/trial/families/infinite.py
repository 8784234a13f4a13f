"""Bounds that are infinite, and decisions that improve without end."""

import math

from ..decimals import read
from ..posing import Known
from ..quantities import CVaR, E, minimum, pos
from .common import (
    covariance_matrix,
    covariances,
    cvar_level,
    mean_and_std,
    means,
    standard_cvar,
    two_moments,
    variances,
)
from .registry import family


@family(6)
def moment_without_bound(rng, units):
    """A vanishing mass far out changes no known moment, but carries any amount of a higher one."""
    x, (mean, std) = units.random("x", lower=rng.choice([None, 0]), escapes=True), mean_and_std(rng)
    degree = rng.randint(1, 2)
    known = Known(units, two_moments(rng, x, mean, std)[:degree])
    growing = rng.choice([x, pos(x - rng.decimal(0, 5))]) ** (degree + rng.randint(1, 2))
    return known.sup(E(rng.one_of(0.001, 1) * growing - rng.decimal(0, 2) * x**degree), truth=math.inf)


@family(4)
def tails_that_cancel(rng, units):
    """On the line, masses far out on both sides keep the mean, and raise an excess or a CVaR at will."""
    x, mean = units.random("x", escapes=True), rng.decimal(-2, 2)
    objective = rng.choice([E(pos(x - rng.decimal(-2, 2))), CVaR(x, cvar_level(rng))])
    return Known(units, [E(x) == mean]).sup(objective, truth=math.inf)


@family(4)
def salvage_above_cost(rng, units):
    """A unit sells for 4, and one that is left over still earns more than it costs."""
    x, (mean, std), cost = units.random("x", lower=0), mean_and_std(rng), rng.decimal(0.5, 2)
    order, salvage = units.decision("order", lower=0, like=x, escapes=True), cost + rng.one_of(0.001, 0.1, 1)
    profit = (4 - salvage) * minimum(x, order) + (salvage - cost) * order
    return Known(units, two_moments(rng, x, mean, std)).maximin(E(profit), truth=math.inf)


@family(4)
def falling_ray(rng, units):
    """Every constraint allows a ray along which the cost falls."""
    x, (mean, std), size = units.random("x"), mean_and_std(rng), rng.randint(1, 3)
    d, ray = units.decision("d", size, escapes=True), rng.coefficients(size)
    rows = [rng.coefficients(size) for _ in range(rng.randint(0, 3))]
    constraints = [(-row if row @ ray > 0 else row) @ d <= rng.decimal(0, 2) for row in rows]
    known = Known(units, two_moments(rng, x, mean, std))
    return known.minimax(E(pos(x - 1)) - ray @ d, constraints, truth=-math.inf)


@family(3, several=True)
def product_without_bound(rng, units):
    """A vanishing mass far out on the diagonal carries any amount of a product of a higher degree."""
    size = rng.randint(2, 3)
    x, mean = units.random("x", size, lower=rng.choice([None, 0]), escapes=True), rng.decimals(size, 0.5, 3)
    if rng.chance(0.6):
        return Known(units, means(x, mean)).sup(E(x[0] * x[1] - x[-1]), truth=math.inf)
    known = Known(units, means(x, mean) + variances(x, mean, rng.decimals(size, 0.5, 2)))
    return known.sup(E(x[0] * x[1] * x[-1]), truth=math.inf)


@family(2, several=True)
def arbitrage(rng, units):
    """Buying one asset and selling another has a negative worst CVaR, and can be done on any scale."""
    size, level = rng.randint(2, 3), rng.one_of(0.1, 0.2, 0.5)
    x, mean, matrix = units.random("x", size), rng.decimals(size, 0, 1), covariance_matrix(rng, size)
    risk = standard_cvar(level) * math.sqrt(matrix[0, 0] - 2 * matrix[0, 1] + matrix[1, 1])
    mean[0] = mean[1] + read(round(risk + 0.2, 1))
    w, known = units.decision("w", size, escapes=True), Known(units, covariances(rng, x, mean, matrix))
    return known.minimax(CVaR(-(w @ x), level), [w.sum() == 1], truth=-math.inf)
