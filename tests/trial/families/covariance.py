"""Bounds in several variables under means and second moments."""

import numpy as np

from ..posing import Known
from ..quantities import Covariance, CVaR, E, P, pos
from .common import (
    beyond,
    cantelli_tail,
    covariance_matrix,
    covariances,
    cvar_level,
    means,
    scarf_excess,
    standard_cvar,
    variances,
)
from .registry import family


def projection(rng, units, singular=False):
    """A linear form with mean 0, its variance, and the set.

    Every law of the form with these two moments comes from a law of the vector (Popescu, 2007).
    """
    size = rng.randint(2, 4)
    x, mean = units.random("x", size), rng.decimals(size, -2, 2)
    matrix, a = covariance_matrix(rng, size, singular), rng.coefficients(size)
    return a @ (x - mean), a @ matrix @ a, Known(units, covariances(rng, x, mean, matrix, ceiling=True))


def linear_risk(rng, form, variance, known):
    """The bound of Cantelli or Scarf, or the greatest CVaR, for a form with mean 0."""
    distance, level, std = rng.decimal(0.2, 4), cvar_level(rng), float(variance) ** 0.5
    kind = rng.choice(["tail", "tail", "excess", "excess", "cvar"])
    if kind == "tail":
        return known.sup(P(beyond(rng, form, distance)), truth=cantelli_tail(variance, distance))
    if kind == "excess":
        return known.sup(E(pos(form - distance)), truth=scarf_excess(0, variance, distance), size=1 + std)
    return known.sup(CVaR(form, level), truth=std * standard_cvar(level), size=1 + std)


@family(15, several=True)
def full_covariance(rng, units):
    """A bound in one variable, for the projection."""
    return linear_risk(rng, *projection(rng, units))


@family(8, several=True)
def singular_covariance(rng, units):
    """A bound in one variable, for the projection."""
    return linear_risk(rng, *projection(rng, units, singular=True))


@family(8, several=True)
def variances_only(rng, units):
    """A bound in one variable, for a form whose terms are perfectly correlated."""
    size = rng.randint(2, 4)
    x, mean, std = units.random("x", size), rng.decimals(size, -2, 2), rng.decimals(size, 0.3, 2)
    a, known = rng.coefficients(size), Known(units, means(x, mean) + variances(x, mean, std))
    return linear_risk(rng, a @ (x - mean), (abs(a) @ std) ** 2, known)


@family(4, several=True)
def quadratic_under_a_ceiling(rng, units):
    """The sum of the positive eigenvalues of `L' A L`, for the form `A` and the ceiling `L L'`."""
    size = rng.randint(2, 3)
    x, mean, matrix = units.random("x", size), rng.decimals(size, -2, 2), covariance_matrix(rng, size)
    form = np.array([rng.coefficients(size) for _ in range(size)])
    root = np.linalg.cholesky(matrix.astype(float))
    eigenvalues = np.linalg.eigvalsh(root.T @ (form + form.T).astype(float) @ root / 2)
    known = Known(units, [*means(x, mean), Covariance(x, mean, "<<", matrix)])
    truth = eigenvalues.clip(min=0).sum()
    return known.sup(E((x - mean) @ form @ (x - mean)), truth=truth, size=abs(eigenvalues).sum())
