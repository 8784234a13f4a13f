"""Chance constraints in one random variable."""

import math

from ..posing import Known
from ..quantities import E, P
from .common import beyond, cantelli_tail, mean_and_std, standard_cvar, two_moments
from .registry import family


def rarely(rng, known, loss, risk, tail):
    """The constraint that `loss > 0` has at most this risk, written for the event or for its complement.

    `tail` gives the worst probability of the event at the plain decisions.
    """
    comparison = P(loss > 0) <= risk if rng.chance(0.5) else P(loss <= 0) >= 1 - risk
    return known.limit(comparison, lambda *decisions: tail(*decisions) - risk)


@family(3)
def service_level(rng, units):
    """Cantelli's inequality, solved for the threshold."""
    x, (mean, std), risk = (
        units.random("x"),
        mean_and_std(rng),
        rng.one_of(0.5, 0.2, 0.1, 0.05, 0.01, 1e-4, 1e-6),
    )
    order, known = units.decision("order", like=x), Known(units, two_moments(rng, x, mean, std, ceiling=True))
    limit = rarely(rng, known, x - order, risk, lambda q: cantelli_tail(std**2, q - mean))
    return known.minimax(order, [limit], truth=mean + std * standard_cvar(1 - risk), size=2)


@family(3)
def nonnegative_service_level(rng, units):
    """The lesser of the thresholds that the inequalities of Markov and Cantelli give."""
    (mean, std), risk = mean_and_std(rng), rng.one_of(0.5, 0.2, 0.1, 0.01, 1e-4, 1e-6)
    by_mean, by_variance = mean / risk, mean + std * standard_cvar(1 - risk)
    x = units.random("x", lower=0, escapes=by_mean < 1.01 * by_variance)
    order, known = units.decision("order", lower=0, like=x), Known(units, two_moments(rng, x, mean, std))
    limit = known.limit(
        P(beyond(rng, x, order)) <= risk,
        lambda q: min(mean / max(q, mean), cantelli_tail(std**2, q - mean)) - risk,
    )
    return known.minimax(order, [limit], truth=min(by_mean, by_variance), size=2)


@family(2)
def integer_service_level(rng, units):
    """Markov's inequality on the integers. The level is often met exactly, on a jump of the probability."""
    x, mean = units.random("x", lower=0, integer=True), rng.decimal(1, 3, 0.5)
    order, risk = units.decision("order", lower=0, like=x), rng.one_of(0.5, 0.3, 0.25, 0.15, 0.1)
    known = Known(units, [E(x) == mean])
    limit = rarely(rng, known, x - order, risk, lambda q: mean / (math.floor(max(q, 0)) + 1))
    return known.minimax(order, [limit], truth=math.ceil(mean / risk) - 1, size=2)


@family(3)
def position_at_risk(rng, units):
    """Cantelli's inequality, solved for the position.

    The variable is said to escape, because the manual proves this constraint only on the whole line.
    """
    x, mean, std = units.random("x", escapes=True), rng.decimal(0.1, 0.4), rng.decimal(0.5, 2)
    position, risk, reserve = (
        units.decision("position", lower=0),
        rng.one_of(0.2, 0.05, 0.01),
        rng.decimal(0.5, 5),
    )
    known = Known(units, two_moments(rng, x, mean, std, ceiling=True))
    limit = rarely(
        rng, known, -position * x - reserve, risk, lambda w: cantelli_tail((w * std) ** 2, reserve + w * mean)
    )
    truth = mean * reserve / (std * standard_cvar(1 - risk) - mean)
    return known.maximin(E(position * x), [limit], truth=truth)
