"""The second derivative of `trace(sqrt(C))` in the weights, where most of the time goes."""

import numpy as np
from scipy.linalg import blas, lapack

from moments._typing import Array

#: From this many directions on, a kernel of low rank is cheaper.
_MANY_DIRECTIONS = 40
#: What that kernel may leave out, relative to its diagonal. Three digits are enough for a step.
_KERNEL_ERROR = 1e-3


def curvature(points: Array, roots: Array) -> Array:
    """Minus the Hessian; only its lower triangle is filled.

    `roots` are the square roots of the eigenvalues of `C`, and `points` are the atoms along its axes. The
    entry for atoms `x` and `y` is `u @ kernel @ u + u @ roots`, with `u = x * y`.
    """
    kernel = np.outer(roots, roots) / np.add.outer(roots, roots) / 2
    if len(roots) >= _MANY_DIRECTIONS:
        return _by_rank(points, roots, kernel)
    first, second = np.triu_indices(len(roots))
    columns = np.ascontiguousarray(points.T)
    features = np.empty((len(first) + len(roots), len(points)))
    np.multiply(columns[first], columns[second], out=features[: len(first)])
    features[len(first) :] = columns
    copies = np.where(first == second, 1, 2)
    features *= np.sqrt(np.concatenate([kernel[first, second] * copies, roots]))[:, None]
    return blas.dsyrk(1.0, features.T, lower=1)


def _by_rank(points: Array, roots: Array, kernel: Array) -> Array:
    """The kernel is a Cauchy matrix, so a few outer products come close to it."""
    lengths = np.sqrt(kernel.diagonal())
    triangle, order, rank, _ = lapack.dpstrf(kernel / np.outer(lengths, lengths), tol=_KERNEL_ERROR)
    matrix = blas.dsyrk(1.0, points * np.sqrt(roots), lower=1)
    for row in np.triu(triangle)[:rank, np.argsort(order)] * lengths:
        products = (points * row) @ points.T
        matrix += np.square(products, out=products).T
    return matrix
