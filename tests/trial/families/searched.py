"""Problems that take a search over a threshold or a decision."""

from scipy.optimize import brentq

from .. import linear_programs
from ..laws import HINGES, integer_moments, random_sum
from ..posing import Known
from ..quantities import CVaR, E, indicator, minimum
from .common import cvar_level, mean_and_std, two_moments
from .registry import family


@family(2)
def least_cvar(rng, units):
    """A linear program over the integers of the range, for each threshold."""
    x, knots, moments, points = integer_moments(rng, units)
    loss, level = random_sum(rng, x, knots, HINGES), cvar_level(rng)
    truth = linear_programs.least_cvar(loss, level, moments, points)
    return Known(units, moments).inf(CVaR(loss, level), truth=truth, size=10)


@family(2)
def cvar_at_the_mean(rng, units):
    """CVaR is at least the mean, and comes near it as the variance escapes to minus infinity."""
    x, (mean, std) = units.random("x", escapes=True), mean_and_std(rng)
    known = Known(units, two_moments(rng, x, mean, std, ceiling=True))
    return known.inf(CVaR(x, cvar_level(rng)), truth=mean, size=2)


@family(2)
def best_case(rng, units):
    """By Jensen's inequality the best case is a certain demand, all of which is ordered."""
    lower, mean, upper = rng.distinct(3, 0, 5)
    x, (cost, price) = units.random("x", lower=lower, upper=upper), rng.distinct(2, 0.2, 4)
    order = units.decision("order", lower=0, upper=6, like=x)
    profit = price * minimum(x, order) - cost * order
    return Known(units, [E(x) == mean]).sup(E(profit), truth=(price - cost) * mean, size=5)


@family(2)
def posted_price(rng, units):
    """Cantelli's inequality gives the least revenue at `k` deviations below the mean.

    That is `(mean - k * std) * k**2 / (1 + k**2)`, which peaks where `k**3 + 3 * k == 2 * mean / std`.
    """
    x, (mean, std) = units.random("x"), mean_and_std(rng)
    price = units.decision("price", lower=0, upper=mean, like=x)
    k = brentq(lambda k: k**3 + 3 * k - float(2 * mean / std), 0, 10)
    known = Known(units, two_moments(rng, x, mean, std))
    return known.maximin(E(price * indicator(x >= price)), truth=(mean - k * std) * k**2 / (1 + k**2), size=2)
