"""Factors of a covariance matrix. All work on its correlations, so the variables' units do not matter."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from moments._typing import Array

#: An eigenvalue of a correlation matrix that rounding explains, for each variable.
EIGENVALUE_ROUNDING = 2e-15
#: An eigenvalue of a correlation matrix counts towards its rank if it is above this share of the largest.
_RANK_CUTOFF = 8 * np.finfo(float).eps


def correlations(covariance: Array) -> tuple[Array, Array]:
    """The standard deviations, and the correlations, which are 0 for a variable that is constant."""
    std = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
    inverse = np.divide(1.0, std, out=np.zeros(len(std)), where=std > 0)
    return std, covariance * np.outer(inverse, inverse)


def least_eigenvalue(covariance: Array) -> float:
    """The least eigenvalue of the correlations."""
    return float(np.linalg.eigvalsh(correlations(covariance)[1])[0])


def thin_factor(covariance: Array) -> Array:
    """A matrix `L` with `L @ L.T == covariance`, and as many columns as that has rank.

    Negative eigenvalues are taken for 0: it is for the caller to refuse those that rounding does not explain.
    """
    std, correlation = correlations(covariance)
    values, vectors = np.linalg.eigh(correlation)
    kept = values > _RANK_CUTOFF * values.max(initial=0.0)
    return std[:, None] * vectors[:, kept] * np.sqrt(values[kept])


def whitening(covariance: Array) -> tuple[list[int], Array, Array]:
    """Variables that determine the others, a square factor of their own covariance, and its inverse."""
    std, correlation = correlations(covariance)
    _, order, rank, _ = lapack.dpstrf(correlation, tol=EIGENVALUE_ROUNDING * len(std))
    free = sorted((order[:rank] - 1).tolist())
    values, vectors = np.linalg.eigh(correlation[np.ix_(free, free)])
    return free, std[free, None] * vectors * np.sqrt(values), (vectors / np.sqrt(values)).T / std[free]
