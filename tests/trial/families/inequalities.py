"""Classical bounds on means and probabilities in one variable."""

import math

import numpy as np

from ..laws import HINGES, Law, random_function
from ..posing import Known
from ..quantities import E, P, pos
from .common import beyond, cantelli_tail, end_law, mad_law, mean_and_std, scarf_excess, two_moments
from .registry import family


@family(10)
def markov(rng, units):
    """Markov's inequality, for a power of a nonnegative variable."""
    x, power = units.random("x", lower=0), rng.choice([1, 1, 2, 3])
    moment, threshold = rng.decimal(0.1, 2), rng.decimal(0.5, 6)
    known = Known(units, [E(x**power) == moment if rng.chance(0.5) else E(x**power) <= moment])
    return known.sup(P(beyond(rng, x, threshold)), truth=min(1, moment / threshold**power))


@family(10)
def cantelli(rng, units):
    """Cantelli's inequality, for a tail or for its complement."""
    x, (mean, std), distance = units.random("x"), mean_and_std(rng), rng.decimal(0.1, 6)
    known, tail = Known(units, two_moments(rng, x, mean, std, ceiling=True)), cantelli_tail(std**2, distance)
    if rng.chance(0.5):
        return known.sup(P(beyond(rng, x, mean + distance)), truth=tail)
    return known.inf(P(beyond(rng, mean + distance, x)), truth=1 - tail)


@family(10)
def chebyshev(rng, units):
    """Chebyshev's inequality."""
    x, (mean, std), distance = units.random("x"), mean_and_std(rng), rng.decimal(0.3, 5)
    outside = beyond(rng, abs(x - mean), distance)
    if rng.chance(0.5):
        outside = beyond(rng, x, mean + distance) | beyond(rng, mean - distance, x)
    known = Known(units, two_moments(rng, x, mean, std, ceiling=True))
    return known.sup(P(outside), truth=min(1, std**2 / distance**2))


@family(10)
def nonnegative_tail(rng, units):
    """The lesser of Markov's and Cantelli's bounds. Markov's needs the variance to escape to infinity."""
    (mean, std), distance = mean_and_std(rng), rng.decimal(0.1, 4)
    by_mean, by_variance = mean / (mean + distance), cantelli_tail(std**2, distance)
    x = units.random("x", lower=0, escapes=by_mean <= by_variance)
    known = Known(units, two_moments(rng, x, mean, std))
    return known.sup(P(beyond(rng, x, mean + distance)), truth=min(by_mean, by_variance))


@family(10)
def one_sided_moment(rng, units):
    """Markov's inequality for the part above the mean, given its mean or its mean square."""
    x, mean, distance = units.random("x"), rng.decimal(-2, 2), rng.decimal(0.5, 3)
    tail = rng.decimal(0.05, 0.9, 0.05)
    moment = rng.choice(
        [E(abs(x - mean)) == 2 * tail * distance, E(pos(x - mean) ** 2) <= tail * distance**2]
    )
    return Known(units, [E(x) == mean, moment]).sup(P(beyond(rng, x, mean + distance)), truth=tail)


@family(10)
def scarf(rng, units):
    """Scarf's bound on the expected excess, on the line or the half-line."""
    (mean, std), strike, nonnegative = mean_and_std(rng), rng.decimal(0, 6), rng.chance(0.5)
    x = units.random("x", lower=0 if nonnegative else None)
    known = Known(units, two_moments(rng, x, mean, std, ceiling=True))
    return known.sup(E(pos(x - strike)), truth=scarf_excess(mean, std**2, strike, nonnegative), size=2)


@family(10)
def jensen(rng, units):
    """Jensen's inequality for a hinge. It stays sharp under a variance, which can escape to infinity."""
    x, (mean, std) = units.random("x", escapes=True), mean_and_std(rng)
    strike = mean + rng.one_of(-2, -0.5, 0, 0.3, 1)
    known = Known(units, two_moments(rng, x, mean, std, ceiling=True))
    return known.inf(E(pos(x - strike)), truth=max(mean - strike, 0), size=2)


def convex_function(rng, x):
    knots = list(rng.decimals(2, x.lower, x.upper))
    kinds = [*HINGES, "semivariance"]
    return random_function(rng, x, knots, kinds) + rng.one_of(0, 0.5) * x ** rng.choice([2, 2, 4])


@family(10)
def edmundson_madansky(rng, units):
    """Given the mean, a convex function has its greatest mean at the ends, and its least at the mean."""
    lower, mean, upper = rng.distinct(3, -2, 2)
    x = units.random("x", lower=lower, upper=upper)
    f, known = convex_function(rng, x), Known(units, [E(x) == mean])
    if rng.chance(0.7):
        return known.sup(E(f), truth=end_law(x, mean).mean(f), size=5)
    return known.inf(E(f), truth=Law(x, [mean], [1]).mean(f), size=5)


@family(5)
def bhatia_davis(rng, units):
    """The greatest variance on an interval (Bhatia and Davis, 2000)."""
    lower, mean, upper = rng.distinct(3, -3, 3)
    x = units.random("x", lower=lower, upper=upper)
    truth = (upper - mean) * (mean - lower)
    return Known(units, [E(x) == mean]).sup(E((x - mean) ** 2), truth=truth, size=(upper - lower) ** 2)


@family(10)
def ben_tal_hochman(rng, units):
    """Given the mean absolute deviation too, the worst law has three points (Ben-Tal and Hochman, 1972)."""
    lower, mean, upper = rng.distinct(3, -2, 2)
    x = units.random("x", lower=lower, upper=upper)
    f, (mad, law) = convex_function(rng, x), mad_law(rng, x, mean)
    known = Known(units, [E(x) == mean, E(abs(x - mean)) == mad])
    return known.sup(E(f), truth=law.mean(f), size=5)


@family(10)
def quadrature(rng, units):
    """The next moment is least at the Gauss rule, and below an upper end it is greatest at the Radau rule.

    The proofs are that the product of `(x - node)**2`, and that product times `upper - x`, are not negative.
    """
    nodes, radau = rng.distinct(rng.randint(2, 4), -2, 2, 0.5), rng.chance(0.5)
    x, degree = units.random("x", upper=nodes[-1] if radau else None), 2 * len(nodes) - radau
    law = Law(x, nodes, rng.probabilities(len(nodes)))
    known = Known(units, law.matched(x**k for k in range(1, degree)))
    size = max(map(abs, nodes)) ** degree + 1
    return known.pose("sup" if radau else "inf", E(x**degree), truth=law.mean(x**degree), size=size)


@family(5)
def christoffel(rng, units):
    """The greatest mass at a point is the Christoffel function, `1 / (v' H^-1 v)` for the Hankel matrix."""
    x, order = units.random("x", escapes=True), rng.randint(1, 3)
    law, point = Law(x, rng.distinct(7, -2, 2, 0.5), rng.probabilities(7)), rng.decimal(-2, 2)
    moments = [1, *(law.mean(x**k) for k in range(1, 2 * order + 1))]
    hankel = np.array([moments[k : k + order + 1] for k in range(order + 1)], dtype=float)
    v = float(point) ** np.arange(order + 1)
    known = Known(units, law.matched(x**k for k in range(1, 2 * order + 1)))
    return known.sup(P(x == point), truth=1 / (v @ np.linalg.solve(hankel, v)))


@family(3)
def rare_loss(rng, units):
    """A tiny probability of a huge loss: as much mass as is allowed goes to the upper end."""
    exponent, usual = rng.randint(2, 12), rng.decimal(1, 3, 1)
    risk, upper = rng.decimal(1, 9, 1) / 10**exponent, 10**exponent
    x = units.random("x", lower=0, upper=upper, escapes=True)
    return Known(units, [P(x > usual) <= risk]).sup(E(x), truth=usual + risk * (upper - usual))


@family(5)
def integer_markov(rng, units):
    """Markov's inequality on the integers, where the threshold rounds up."""
    x, mean = units.random("x", lower=0, integer=True), rng.decimal(0.1, 3)
    threshold, known = rng.decimal(3, 12, 0.5), Known(units, [E(x) == mean])
    if rng.chance(0.5):
        return known.sup(P(x > threshold), truth=mean / (math.floor(threshold) + 1))
    return known.sup(P(x >= threshold), truth=mean / math.ceil(threshold))


@family(5)
def integer_variance(rng, units):
    """The least variance on the integers is that of the law on the two neighbours of the mean."""
    x, mean = units.random("x", integer=True), rng.decimal(-3, 3)
    return Known(units, [E(x) == mean]).inf(E((x - mean) ** 2), truth=(mean % 1) * (1 - mean % 1))
