"""Checks of a covariance matrix whose variables may differ greatly in size."""

import numpy as np

from moments.algebra.covariance import correlations
from moments.errors import ModelError
from moments.threads import one_thread

from ._validate import Array, require

#: How far correlations may be from symmetric and positive semidefinite, to allow for rounding.
_ROUNDING = 1e-10


@one_thread()
def require_semidefinite(cov: Array) -> None:
    """Refuse a matrix that is not symmetric and positive semidefinite, beyond rounding."""
    variances = cov.diagonal()
    require(variances >= 0, "cov has {v} on its diagonal: give variances of 0 or more.", v=variances)
    std = np.sqrt(variances)
    most = np.outer(std, std)
    require(
        abs(cov - cov.T) <= _ROUNDING * most,
        "cov has {one} on one side of its diagonal and {other} on the other: give a symmetric matrix.",
        one=cov,
        other=cov.T,
    )
    require(
        abs(cov) <= (1 + _ROUNDING) * most,
        "cov is not positive semidefinite: {entry} exceeds the product {most} of the two deviations. "
        "Give correlations between -1 and 1.",
        entry=cov,
        most=most,
    )
    values = np.linalg.eigvalsh(correlations((cov + cov.T) / 2)[1])
    if values[0] < -_ROUNDING * values[-1]:
        raise ModelError(
            f"cov is not positive semidefinite: its correlations have the eigenvalue {values[0]:.3g}. "
            "Estimate all its entries from the same periods, or give more digits."
        )


def require_nonnegative(mean: Array, cov: Array) -> None:
    """Refuse moments that plainly belong to no nonnegative vector; with many variables, some others pass."""
    std = np.sqrt(cov.diagonal())
    require(
        (mean > 0) | (mean == 0) & (std == 0),
        "mean={mean} with a deviation of {std} is infeasible for nonnegative demand: give a positive mean.",
        mean=mean,
        std=std,
    )
    least, sizes = -np.outer(mean, mean), np.hypot(mean, std)
    require(
        cov - least >= -1e-14 * np.outer(sizes, sizes),
        "cov has {entry}, which is infeasible for nonnegative demand: a covariance must be at least minus "
        "the product of the two means, {least}.",
        entry=cov,
        least=least,
    )
