"""Convex terms in the decisions. A linear cost makes a drawn point meet the optimality conditions."""

import numpy as np

from ..decimals import read
from ..posing import Known
from ..quantities import CVaR, E, maximum, norm, pos
from .common import covariances, scarf_excess, two_moments
from .registry import family

#: Vectors of length 1 whose entries are short decimals.
DIRECTIONS = {2: [(0.6, 0.8), (0.28, 0.96), (0, 1)], 3: [(0.36, 0.48, 0.8), (0.6, 0, 0.8), (0.48, 0.6, 0.64)]}


def direction(rng, size):
    return np.array([rng.sign() * read(entry) for entry in rng.choice(DIRECTIONS[size])])


def kinked_term(rng, d, best):
    """A piecewise linear term, its value at `best`, and a subgradient there."""
    offsets = np.array([rng.one_of(-1, -0.5, 0, 0.5, 1) for _ in best])
    offsets[0] = rng.sign() * read(1.5)
    z, signs = d - (best - offsets), np.sign(offsets)
    match rng.choice(["abs", "pos", "inf"]):
        case "abs":
            return sum(map(abs, z)), abs(offsets).sum(), signs
        case "pos":
            offsets[0] = abs(offsets[0])
            z = d - (best - offsets)
            return sum(map(pos, z)), np.maximum(offsets, 0).sum(), (1 + np.sign(offsets)) * read(0.5)
    return maximum(*z, *-z), abs(offsets[0]), signs * (np.arange(len(z)) == 0)


def curved_term(rng, d, best):
    """A norm, perhaps at its apex, or a sum of squares; its value at `best`, and a subgradient there."""
    unit, length = direction(rng, len(d)), rng.one_of(0.5, 1, 2)
    z = d - (best - length * unit)
    match rng.choice(["norm", "apex", "squares", "nested"]):
        case "norm":
            return norm(z), length, unit
        case "apex":
            return norm(d - best), 0, unit / 2
        case "squares":
            return sum(entry**2 for entry in z), length**2, 2 * length * unit
    return norm([abs(entry) for entry in z]), length, unit


def with_terms(rng, known, d, best, objective, truth, gradient, kinds):
    """Each term is added to the objective or limited, and a cost cancels the sum of the subgradients."""
    limits = []
    for kind in kinds:
        (term, value, slopes), weight = kind(rng, d, best), rng.one_of(0.2, 0.5, 1)
        gradient = gradient + weight * slopes
        if value and rng.chance(0.5):
            limits.append(term <= value)
        else:
            objective, truth = objective + weight * term, truth + weight * value
    return known.minimax(objective - gradient @ d, limits, truth=truth - gradient @ best, size=5)


def decisions_around(rng, units, best):
    return units.decision("d", len(best), lower=best - 3, upper=best + 3 if rng.chance(0.5) else None)


def scarf_with(rng, units, kinds):
    x, size, side = units.random("x"), rng.randint(2, 3), rng.sign()
    best, shares = rng.decimals(size, -2, 2), rng.coefficients(size)
    d, mean, std = decisions_around(rng, units, best), shares @ best + side * read(0.6), read(0.8)
    known = Known(units, two_moments(rng, x, mean, std, ceiling=True))
    truth, gradient = scarf_excess(mean, std**2, shares @ best), -shares * (1 + side * read(0.6)) / 2
    return with_terms(rng, known, d, best, E(pos(x - shares @ d)), truth, gradient, kinds)


@family(4)
def kinks_in_decisions(rng, units):
    """Scarf's bound on a sum of orders, with too many kinks in them to list the pieces."""
    return scarf_with(rng, units, [kinked_term] * 4)


@family(3)
def cones_in_decisions(rng, units):
    """Scarf's bound on a sum of orders, with norms or squares of them."""
    return scarf_with(rng, units, [curved_term, *rng.sample([kinked_term, curved_term], rng.randint(0, 2))])


@family(2, several=True)
def penalised_portfolio(rng, units):
    """The worst CVaR of uncorrelated returns at the level 0.8 is twice the deviation, less the mean."""
    size = rng.randint(2, 3)
    x, mean, unit = units.random("x", size), rng.decimals(size, 0.05, 0.3, 0.05), direction(rng, size)
    std = np.array([rng.one_of(0.5, 1, 2) for _ in range(size)])
    known, best = Known(units, covariances(rng, x, mean, np.diag(std**2), ceiling=True)), unit / std
    w, kinds = decisions_around(rng, units, best), rng.sample([kinked_term, curved_term], rng.randint(1, 2))
    risk = CVaR(-(w @ x), read(0.8))
    return with_terms(rng, known, w, best, risk, 2 - mean @ best, 2 * std * unit - mean, kinds)
