"""The value at risk, the expectile, and ratios whose denominator can be 0."""

import math

from scipy.optimize import brentq

import moments as mo

from .. import linear_programs
from ..decimals import write
from ..laws import HINGES, integer_moments, random_sum
from ..posing import Known, symmetric, unimodal
from ..quantities import E, P, Quantity, indicator, pos
from .common import beyond, covariance_matrix, covariances, mean_and_std, standard_cvar, two_moments
from .registry import family


def _risk(measure, loss, level):
    unit = abs(loss.unit)
    return Quantity(measure(loss.measured(unit, loss.offset), write(level)), None, unit, loss.offset)


def VaR(loss, level):
    return _risk(mo.VaR, loss, level)


def Expectile(loss, level):
    return _risk(mo.Expectile, loss, level)


def _level(rng):
    return rng.one_of(0.01, 0.1, 0.3, 0.5, 0.75, 0.9, 0.95, 0.99, 0.999)


def _standard_expectile(level):
    """The greatest expectile of a variable with mean 0 and variance 1."""
    return max(2 * level - 1, 0) / (2 * math.sqrt(level * (1 - level)))


@family(3)
def value_at_risk(rng, units):
    """Cantelli's inequality on either side (El Ghaoui, Oks and Oustry, 2003)."""
    x, (mean, std), level, slope = units.random("x"), mean_and_std(rng), _level(rng), rng.coefficient()
    known = Known(units, two_moments(rng, x, mean, std, ceiling=True))
    if rng.chance(0.5):
        truth = slope * mean + abs(slope) * std * standard_cvar(level)
        return known.sup(VaR(slope * x, level), truth=truth, size=3)
    return known.inf(
        VaR(slope * x, level), truth=slope * mean - abs(slope) * std / standard_cvar(level), size=3
    )


@family(3)
def bounded_value_at_risk(rng, units):
    """Markov's inequality from either end of the range, up to the other end."""
    top, level = rng.decimal(5, 9), _level(rng)
    x, mean = units.random("x", lower=0, upper=top), rng.decimal(0.5, 4)
    known = Known(units, [E(x) == mean])
    if rng.chance(0.5):
        return known.sup(VaR(x, level), truth=min(mean / (1 - level), top), size=3)
    return known.inf(VaR(x, level), truth=max(top - (top - mean) / level, 0), size=3)


@family(3)
def integer_value_at_risk(rng, units):
    """Markov's inequality on the integers. The level is often met exactly."""
    x, mean = units.random("x", lower=0, integer=True), rng.decimal(1, 3, 0.5)
    percent = rng.one_of(50, 30, 25, 15, 10, 5)
    truth = math.ceil(100 * mean / percent) - 1
    return Known(units, [E(x) == mean]).sup(VaR(x, (100 - percent) / 100), truth=truth, size=3)


@family(3)
def unimodal_value_at_risk(rng, units):
    """Gauss's inequality, for one side of a symmetric distribution."""
    x, (mean, std), level = units.random("x"), mean_and_std(rng), rng.one_of(0.85, 0.9, 0.95, 0.99)
    known = Known(units, [*two_moments(rng, x, mean, std), symmetric(x, mean), unimodal(x, mean)])
    return known.sup(VaR(x, level), truth=mean + std * math.sqrt(2 / (9 * (1 - level))), size=3)


@family(3)
def expectile(rng, units):
    """From Scarf's bound. Below the level 1/2 the greatest expectile is the mean, and is not attained."""
    x, (mean, std), level = units.random("x", escapes=True), mean_and_std(rng), _level(rng)
    known = Known(units, two_moments(rng, x, mean, std, ceiling=True))
    if rng.chance(0.5):
        return known.sup(Expectile(x, level), truth=mean + std * _standard_expectile(level), size=3)
    return known.inf(Expectile(x, level), truth=mean - std * _standard_expectile(1 - level), size=3)


@family(3)
def integer_expectile(rng, units):
    """The root of a linear program's value, over the integers of the range."""
    x, knots, moments, points = integer_moments(rng, units)
    loss, level = random_sum(rng, x, knots, HINGES), rng.one_of(0.1, 0.3, 0.6, 0.8, 0.95)

    def worst(t):
        return linear_programs.bound(
            "sup", E(level * pos(loss - t) - (1 - level) * pos(t - loss)), moments, points
        )

    losses = [float(loss.at(point)) for point in points]
    truth = brentq(worst, min(losses) - 1, max(losses) + 1, xtol=1e-13)
    return Known(units, moments).sup(Expectile(loss, level), truth=truth, size=10)


@family(3)
def reserve_for_risk(rng, units):
    """The least reserve that keeps a risk of the loss at or below 0."""
    x, (mean, std), level = units.random("x"), mean_and_std(rng), rng.one_of(0.6, 0.9, 0.95, 0.99)
    reserve, known = units.decision("reserve", like=x), Known(units, two_moments(rng, x, mean, std))
    measure, factor = rng.choice([(VaR, standard_cvar), (Expectile, _standard_expectile)])
    truth = mean + std * factor(level)
    limit = known.limit(measure(x - reserve, level) <= 0, lambda q: truth - q)
    return known.minimax(reserve, [limit], truth=truth, size=3)


@family(2, several=True)
def hedged_risk(rng, units):
    """The best hedge of one variable by another: the risk is the mean plus a multiple of the deviation."""
    x, level = units.random("x", 2, escapes=True), rng.one_of(0.8, 0.9, 0.95, 0.99)
    hedge, matrix, mean = units.decision("hedge"), covariance_matrix(rng, 2), [rng.decimal(0.5, 2), 0]
    known = Known(units, covariances(rng, x, mean, matrix))
    measure, factor = rng.choice([(VaR, standard_cvar), (Expectile, _standard_expectile)])
    truth = mean[0] + factor(level) * math.sqrt(matrix[0, 0] - matrix[0, 1] ** 2 / matrix[1, 1])
    return known.minimax(measure(x[0] - hedge * x[1], level), truth=truth, size=3)


@family(3)
def conditional_mean(rng, units):
    """If the event can be as rare as it likes, only the support limits the mean on it."""
    top, (mean, threshold) = rng.decimal(7, 9), (rng.decimal(1, 3), rng.decimal(4.5, 6))
    x = units.random("x", lower=0, upper=top)
    known = Known(
        units, two_moments(rng, x, mean, rng.decimal(0.3, 1)) if rng.chance(0.5) else [E(x) == mean]
    )
    event = beyond(rng, x, threshold)
    ratio = E(x * indicator(event)) / P(event)
    return (
        known.sup(ratio, truth=top, size=3) if rng.chance(0.5) else known.inf(ratio, truth=threshold, size=3)
    )


@family(3)
def omega_ratio(rng, units):
    """Gains less losses are the mean less the threshold, and Scarf's bound gives the greatest losses."""
    x, (mean, std), gap = units.random("x", escapes=True), mean_and_std(rng), rng.decimal(0.1, 1)
    ratio, root = E(pos(x - (mean - gap))) / E(pos(mean - gap - x)), math.hypot(std, gap)
    known = Known(units, two_moments(rng, x, mean, std))
    return known.inf(ratio, truth=(root + gap) / (root - gap), size=3)
