"""Distributions with exactly the right moments.

A distribution is held as a Parseval frame: the matrix with rows `sqrt(weight) * (1, point)`. It has mean 0
and identity covariance just when the columns of its frame are orthonormal.
"""

import numpy as np
from scipy.linalg import blas, qr, solve_triangular

from moments._typing import Array

#: A moment counts as independent if its pivot is above this share of the largest: clear of rounding.
_INDEPENDENT_PIVOT = 1e-12
#: An atom is taken to have at least this share of its first weight, so that none is divided by 0.
_LEAST_FACTOR = 1e-13


def best_atoms(patterns: Array, weights: Array, loading: Array) -> tuple[Array, Array, Array]:
    """The points that make the most of `weights` on `patterns`; returns points, weights and patterns.

    They are the polar factor of the centred slopes, which exists however singular these are.
    """
    if (missing := loading.shape[1] + 1 - len(weights)) > 0:  # too few atoms to span the space
        copies = np.ones(len(weights), int)
        copies[np.argmax(weights)] += missing
        patterns, weights = np.repeat(patterns, copies, axis=0), np.repeat(weights / copies, copies)
    order = np.argsort(-weights)
    patterns, weights = patterns[order], weights[order] / weights.sum()
    root = np.sqrt(weights)
    # The reflection that takes `root` to the first axis leaves the centred part in the other rows.
    normal = root + np.eye(1, len(root))[0]

    def reflect(matrix: Array) -> Array:
        return matrix - np.outer(normal, normal @ matrix / normal[0])

    slopes = reflect(root[:, None] * ((patterns - patterns[0]) @ loading))[1:]
    left, _, right = np.linalg.svd(slopes, full_matrices=False)
    return reflect(np.pad(left @ right, ((1, 0), (0, 0)))) / root[:, None], weights, patterns


def to_frame(points: Array, weights: Array) -> Array:
    return np.sqrt(weights)[:, None] * np.column_stack([np.ones(len(weights)), points])


def from_frame(frame: Array) -> tuple[Array, Array]:
    return frame[:, 1:] / frame[:, :1], frame[:, 0] ** 2


def thin(points: Array, weights: Array, extras: Array) -> Array:
    """New weights on few of the atoms, with the same moments and the same means of the columns of `extras`.

    By Caratheodory's theorem one atom for each of these means is enough.
    """
    frame = to_frame(points, weights)
    first, second = np.triu_indices(frame.shape[1])
    if len(weights) <= len(first):
        return weights
    means = np.column_stack([frame[:, first] * frame[:, second], weights[:, None] * extras])
    triangle, order = qr(means.T, mode="r", pivoting=True)
    rank = np.count_nonzero(abs(triangle.diagonal()) > _INDEPENDENT_PIVOT * abs(triangle[0, 0]))
    # Each spare atom hands its weight to the basic ones, and replaces the first that this would exhaust.
    table = np.asfortranarray(solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:]))
    basic, factors = order[:rank].copy(), np.ones(rank)
    for index in reversed(range(table.shape[1])):
        column = table[:, index]
        rates = -column / np.maximum(factors, _LEAST_FACTOR)
        spent = np.argmax(rates)
        step = 1 / max(rates[spent], 1)
        factors = np.maximum(factors + step * column, 0)
        if step < 1:
            basic[spent], factors[spent] = order[rank + index], 1 - step
            if index:
                row = table[spent, :index] / column[spent]
                table[:, :index] = blas.dger(-1.0, column, row, a=table[:, :index], overwrite_a=1)
                table[spent, :index] = row
    thinned = np.zeros(len(weights))
    thinned[basic] = weights[basic] * factors
    return thinned
