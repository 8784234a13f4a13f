"""Worst-case constraints in one random variable."""

import math

from ..posing import Known
from ..quantities import CVaR, E, Std, pos
from .common import mean_and_std, scarf_excess, standard_cvar, two_moments
from .registry import family


@family(6)
def shortage_limit(rng, units):
    """Scarf's bound, solved for the strike."""
    x, (mean, std), ceiling = units.random("x"), mean_and_std(rng), rng.one_of(0.01, 0.05, 0.2, 1)
    order, known = units.decision("order", like=x), Known(units, two_moments(rng, x, mean, std, ceiling=True))
    limit = known.limit(E(pos(x - order)) <= ceiling, lambda q: scarf_excess(mean, std**2, q) - ceiling)
    return known.minimax(order, [limit], truth=mean + std**2 / (4 * ceiling) - ceiling, size=2)


@family(5)
def slope_in_a_band(rng, units):
    """A line that stays in a band over an interval is steepest from corner to corner."""
    lower, upper = rng.distinct(2, -3, 3, 0.5)
    x, width = units.random("x", lower=lower, upper=upper), rng.decimal(0.5, 3)
    intercept, slope, known = units.decision("intercept"), units.decision("slope"), Known(units)
    line = E(intercept + slope * x)
    band = [
        known.limit(line <= width, lambda a, b: a + max(b * lower, b * upper) - width),
        known.limit(line >= -width, lambda a, b: -a - min(b * lower, b * upper) - width),
    ]
    return known.maximin(slope, band, truth=2 * width / (upper - lower))


@family(5)
def slope_under_a_mean_size(rng, units):
    """The greatest mean of an absolute value is the root of its mean square, by Scarf's bound."""
    x, (mean, std), ceiling = units.random("x"), mean_and_std(rng), rng.decimal(0.5, 5)
    intercept, slope = units.decision("intercept"), units.decision("slope")
    known = Known(units, two_moments(rng, x, mean, std, ceiling=True))
    size = E(abs(intercept + slope * x))
    limit = known.limit(size <= ceiling, lambda a, b: math.hypot(a + b * mean, b * std) - ceiling)
    return known.maximin(slope, [limit], truth=ceiling / std)


@family(6)
def position_under_cvar(rng, units):
    """The worst CVaR is proportional to the position."""
    x, mean, std = units.random("x"), rng.decimal(0.1, 0.4), rng.decimal(0.5, 2)
    position, level = units.decision("position", lower=0), rng.one_of(0.5, 0.9, 0.95, 0.99)
    ceiling, risk = rng.decimal(0.5, 5), std * standard_cvar(level) - mean
    known = Known(units, two_moments(rng, x, mean, std, ceiling=True))
    limit = known.limit(CVaR(-position * x, level) <= ceiling, lambda w: w * risk - ceiling)
    return known.maximin(E(position * x), [limit], truth=mean * ceiling / risk)


@family(2)
def position_under_std(rng, units):
    """The worst standard deviation is proportional to the position."""
    x, (mean, std), ceiling = units.random("x"), mean_and_std(rng), rng.decimal(0.5, 3)
    position, known = units.decision("position"), Known(units, two_moments(rng, x, mean, std, ceiling=True))
    limit = known.limit(Std(position * x) <= ceiling, lambda w: abs(w) * std - ceiling)
    return known.maximin(E(position * x), [limit], truth=mean * ceiling / std, size=3)
