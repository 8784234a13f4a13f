"""Problems that no distribution, or no decision, fits. Each misses by a margin that is no rounding error."""

import math

import numpy as np

from ..decimals import read
from ..posing import INFEASIBLE, Known
from ..quantities import CVaR, E, P, pos
from .common import (
    cantelli_tail,
    covariance_matrix,
    covariances,
    mean_and_std,
    means,
    scarf_excess,
    two_moments,
    variances,
)
from .registry import family


def margin(rng):
    return rng.one_of(0.001, 0.01, 0.1, 0.5)


def above(rng, value):
    """A short decimal that is clearly greater than `value`."""
    return read(math.ceil(1000 * value)) / 1000 + margin(rng)


def any_bound(rng, known, x):
    objective = rng.choice([E(x), E(x**2), P(x >= 1), E(pos(x - 1)), CVaR(x, read(0.9))])
    return known.sup(objective, truth=INFEASIBLE)


@family(5)
def outside_the_range(rng, units):
    """A mean beyond an end of the range, or a variance beyond that of Bhatia and Davis."""
    lower, mean, upper = rng.distinct(3, -3, 3)
    if rng.chance(0.4):
        x = units.random("x", lower=lower, upper=rng.choice([None, upper]))
        return any_bound(rng, Known(units, [E(x) == lower - margin(rng)]), x)
    x, variance = units.random("x", lower=lower, upper=upper), (upper - mean) * (mean - lower) + margin(rng)
    return any_bound(rng, Known(units, [E(x) == mean, E((x - mean) ** 2) == variance]), x)


@family(8)
def conflicting_moments(rng, units):
    """Two moments, and a third beyond the bound of Cantelli, Scarf or Jensen."""
    x, (mean, std), distance = units.random("x"), mean_and_std(rng), rng.decimal(0.5, 3)
    conflicts = [
        P(x >= mean + distance) >= above(rng, cantelli_tail(std**2, distance)),
        E(pos(x - distance)) >= above(rng, scarf_excess(mean, std**2, distance)),
        E(abs(x - mean)) == std + margin(rng),
        E((x - mean) ** 4) <= std**4 * (1 - margin(rng)),
        E(x) >= mean + margin(rng),
    ]
    return any_bound(rng, Known(units, [*two_moments(rng, x, mean, std), rng.choice(conflicts)]), x)


@family(2)
def between_integers(rng, units):
    """A variance below that of the law on the two neighbours of the mean."""
    x, part = units.random("x", integer=True), rng.decimal(0.1, 0.9)
    mean, variance = rng.randint(-2, 2) + part, part * (1 - part) * (1 - rng.one_of(0.01, 0.1, 0.5))
    return any_bound(rng, Known(units, [E(x) == mean, E((x - mean) ** 2) == variance]), x)


@family(5)
def conflicting_rows(rng, units):
    """Linear constraints whose sum says that 0 is negative (Farkas)."""
    x, (mean, std), size = units.random("x"), mean_and_std(rng), rng.randint(1, 3)
    d = units.decision("d", size, lower=rng.choice([None, -5]))
    rows = np.array([rng.decimals(size, 0.2, 2) for _ in range(size)])
    sides = rng.decimals(size, -2, 2)
    constraints = [row @ d <= side for row, side in zip(rows, sides, strict=True)]
    constraints.append(rows.sum(axis=0) @ d >= sides.sum() + margin(rng))
    known = Known(units, two_moments(rng, x, mean, std))
    return known.minimax(E(abs(x - d.sum())), constraints, truth=INFEASIBLE)


@family(4)
def limit_out_of_reach(rng, units):
    """The largest order allowed still fails Scarf's bound, or Cantelli's."""
    x, (mean, std) = units.random("x"), mean_and_std(rng)
    upper, share = mean + rng.decimal(0.2, 2), 1 - rng.one_of(0.01, 0.1, 0.5)
    order, known = units.decision("order", upper=upper, like=x), Known(units, two_moments(rng, x, mean, std))
    risk, least = rng.choice(
        [
            (E(pos(x - order)), lambda q: scarf_excess(mean, std**2, q)),
            (P(x > order), lambda q: cantelli_tail(std**2, q - mean)),
        ]
    )
    ceiling = share * read(round(float(least(upper)), 4))
    limit = known.limit(risk <= ceiling, lambda q: least(q) - ceiling)
    return known.minimax(order, [limit], truth=INFEASIBLE)


@family(4, several=True)
def conflicting_marginals(rng, units):
    """Means outside a half-space or a ball that holds the support, or a product beyond Cauchy and Schwarz."""
    size = rng.randint(2, 3)
    x, mean, std = units.random("x", size), rng.coefficients(size), rng.decimals(size, 0.5, 2)
    kind, moments, support = rng.choice(["half-space", "ball", "product"]), means(x, mean), []
    if kind == "half-space":
        support = [x.sum() >= mean.sum() + margin(rng)]
    elif kind == "ball":
        support = [x @ x <= mean @ mean * (1 - margin(rng))]
    else:
        moments += [
            *variances(x, mean, std),
            E(x[0] * x[1]) >= mean[0] * mean[1] + std[0] * std[1] + margin(rng),
        ]
    return Known(units, moments, support).sup(E(pos(x.sum())), truth=INFEASIBLE)


@family(2, several=True)
def tail_beyond_covariance(rng, units):
    """A half-space with more probability than Cantelli's inequality allows."""
    size = rng.randint(2, 3)
    x, mean, matrix = units.random("x", size), rng.decimals(size, -2, 2), covariance_matrix(rng, size)
    a, distance = rng.coefficients(size), rng.decimal(1, 4)
    tail = P(a @ (x - mean) >= distance) >= above(rng, cantelli_tail(a @ matrix @ a, distance))
    return Known(units, [*covariances(rng, x, mean, matrix), tail]).sup(E(x[0]), truth=INFEASIBLE)


@family(2, several=True)
def return_out_of_reach(rng, units):
    """No portfolio without short sales has a greater mean than its best asset."""
    size = rng.randint(2, 3)
    x, mean, matrix = units.random("x", size), rng.decimals(size, 0, 1), covariance_matrix(rng, size)
    w, known = units.decision("w", size, lower=0), Known(units, covariances(rng, x, mean, matrix))
    target = max(mean) + margin(rng)
    limit = known.limit(E(w @ x) >= target, lambda *shares: target - mean @ shares)
    return known.minimax(CVaR(-(w @ x), read(0.9)), [w.sum() == 1, limit], truth=INFEASIBLE)
