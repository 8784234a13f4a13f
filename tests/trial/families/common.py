"""Data and formulas that several families share."""

import math

import numpy as np

from ..laws import Law
from ..quantities import Covariance, E


def mean_and_std(rng):
    """The mean is positive, so that it also suits a variable that is not negative."""
    return rng.decimal(0.5, 4), rng.decimal(0.3, 2)


def two_moments(rng, x, mean, std, ceiling=False):
    """A mean and a variance, central or raw. With `ceiling`, the variance may be only bounded above."""
    second, value = ((x - mean) ** 2, std**2) if rng.chance(0.8) else (x**2, mean**2 + std**2)
    return [E(x) == mean, E(second) <= value if ceiling and rng.chance(0.3) else E(second) == value]


def beyond(rng, value, threshold):
    """The event that `value` passes `threshold`, strictly or not."""
    return value > threshold if rng.chance(0.5) else value >= threshold


def cvar_level(rng):
    return rng.one_of(0.1, 0.5, 0.75, 0.8, 0.9, 0.95, 0.99, 0.999)


def standard_cvar(level):
    """The greatest CVaR, and the greatest quantile, of a variable with mean 0 and variance 1."""
    return math.sqrt(level / (1 - level))


def scarf_excess(mean, variance, strike, nonnegative=False):
    """The greatest mean of `(x - strike)+` (Scarf, 1958)."""
    second = mean**2 + variance
    if nonnegative and strike < second / (2 * mean):
        return mean - strike * (mean**2 / second if strike > 0 else 1)
    return (mean - strike + math.sqrt(variance + (mean - strike) ** 2)) / 2


def cantelli_tail(variance, distance):
    """The greatest probability of passing the mean by `distance` (Cantelli)."""
    return variance / (variance + distance**2) if distance > 0 else 1


def end_law(x, mean):
    """The law on the two ends of the range of `x` that has this mean."""
    top = (mean - x.lower) / (x.upper - x.lower)
    return Law(x, [x.lower, x.upper], [1 - top, top])


def mad_law(rng, x, mean):
    """A mean absolute deviation, and the law on the mean and the two ends that has it."""
    left, right = mean - x.lower, x.upper - mean
    mad = rng.decimal(0.01, 2 * left * right / (left + right), 0.01)
    low, high = mad / (2 * left), mad / (2 * right)
    return mad, Law(x, [x.lower, mean, x.upper], [low, 1 - low - high, high])


def covariance_matrix(rng, size, singular=False):
    """`F F'` for a random factor. Unless it is singular, a diagonal keeps it well conditioned."""
    columns = size - 1 if singular else size
    factor = np.array([rng.coefficients(columns) for _ in range(size)]) / 2
    return factor @ factor.T + (0 if singular else np.diag(rng.decimals(size, 0.2, 1)))


def means(x, mean):
    return [E(entry) == value for entry, value in zip(x, mean, strict=True)]


def variances(x, mean, std):
    return [E(deviation**2) == value**2 for deviation, value in zip(x - mean, std, strict=True)]


def covariances(rng, x, mean, matrix, ceiling=False):
    """Means and a covariance: as a matrix, entry by entry, or with `ceiling` perhaps as an upper bound."""
    if ceiling and rng.chance(0.3):
        return [*means(x, mean), Covariance(x, mean, "<<", matrix)]
    if rng.chance(0.7):
        return [*means(x, mean), Covariance(x, mean, "==", matrix)]
    pairs = [(i, j) for i in range(len(x)) for j in range(i + 1)]
    return means(x, mean) + [E((x[i] - mean[i]) * (x[j] - mean[j])) == matrix[i, j] for i, j in pairs]
