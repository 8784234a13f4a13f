"""CVaR, standard deviations and ratios in one variable."""

import math

from .. import linear_programs
from ..laws import HINGES, integer_moments, piecewise_linear_moments, random_function, random_sum
from ..posing import Known
from ..quantities import CVaR, E, Std, minimum
from .common import cvar_level, mean_and_std, scarf_excess, standard_cvar, two_moments
from .registry import family


@family(10)
def cvar(rng, units):
    """Under a mean and a variance, CVaR is greatest at the two-point law of Cantelli's inequality."""
    x, (mean, std), level = units.random("x"), mean_and_std(rng), cvar_level(rng)
    slope, weight = rng.coefficient(), rng.one_of(0, 0, 0.5, -1)
    known = Known(units, two_moments(rng, x, mean, std, ceiling=True))
    truth = (slope + weight) * mean + abs(slope) * std * standard_cvar(level)
    if rng.chance(0.7):
        return known.sup(CVaR(slope * x, level) + weight * E(x), truth=truth, size=3)
    return known.inf(-CVaR(slope * x, level) - weight * E(x), truth=-truth, size=3)


@family(5)
def integer_cvar(rng, units):
    """A linear program over the integers of the range."""
    x, knots, moments, points = integer_moments(rng, units)
    loss, level = random_sum(rng, x, knots, HINGES), cvar_level(rng)
    truth = linear_programs.greatest_cvar(loss, level, moments, points)
    return Known(units, moments).sup(CVaR(loss, level), truth=truth, size=10)


@family(5)
def fill_rate(rng, units):
    """The denominator is known, so this is Scarf's bound."""
    x, (mean, std), stock = units.random("x", lower=0), mean_and_std(rng), rng.decimal(0.5, 6)
    truth = 1 - scarf_excess(mean, std**2, stock, nonnegative=True) / mean
    return Known(units, two_moments(rng, x, mean, std)).inf(E(minimum(x, stock)) / E(x), truth=truth)


@family(8)
def ratio(rng, units):
    """The linear program of Charnes and Cooper over the breakpoints."""
    x, knots, moments, points = piecewise_linear_moments(rng, units)
    numerator, sense = random_sum(rng, x, knots, HINGES), rng.choice(["sup", "inf"])
    denominator = random_function(rng, x, knots, HINGES) + rng.decimal(0.5, 2)
    truth = linear_programs.bound(sense, numerator, moments, points, denominator)
    return Known(units, moments).pose(sense, E(numerator) / E(denominator), truth=truth, size=5)


@family(6)
def mean_plus_std(rng, units):
    """The variance is that of Bhatia and Davis, which leaves a concave function of the mean."""
    lower, least, most, upper = rng.distinct(4, -3, 3)
    x, k = units.random("x", lower=lower, upper=upper), rng.decimal(0.2, 3)
    peak = (lower + upper) / 2 + (upper - lower) / 2 / math.sqrt(1 + k**2)
    mean = min(max(peak, least), most)
    truth = mean + k * math.sqrt((upper - mean) * (mean - lower))
    return Known(units, [E(x) >= least, E(x) <= most]).sup(E(x) + k * Std(x), truth=truth, size=5)


@family(3)
def mean_minus_std(rng, units):
    """With the second moment fixed this is a convex function of the mean, so an end of its range is worst."""
    x, k = units.random("x"), rng.decimal(0.2, 3)
    ends = rng.distinct(2, -2, 2)
    second = max(mean**2 for mean in ends) + rng.decimal(0.1, 2)
    known = Known(units, [E(x) >= ends[0], E(x) <= ends[1], E(x**2) == second])
    truth = max(mean - k * math.sqrt(second - mean**2) for mean in ends)
    return known.sup(E(x) - k * Std(x), truth=truth, size=5)
