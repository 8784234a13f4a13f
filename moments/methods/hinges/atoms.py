"""Distributions with exactly the right moments.

A distribution is held as a Parseval frame: the matrix with rows `sqrt(weight) * (1, point)`. It has mean 0
and identity covariance just when the columns of its frame are orthonormal.
"""

import numpy as np

from moments._typing import Array
from moments.algebra.caratheodory import basic_factors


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
    return weights * basic_factors(means)
