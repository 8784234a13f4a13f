"""The upper tail of a distribution on finitely many atoms."""

import numpy as np

from moments._typing import Array

from .tolerances import TINY


def top_shares(values: Array, weights: Array, mass: float | Array) -> Array:
    """Each atom's share in the `mass` with the largest values. The atoms lie along the last axis."""
    order = np.argsort(-values, axis=-1)
    ordered = np.take_along_axis(np.broadcast_to(weights, values.shape), order, -1)
    before, shares = np.zeros(values.shape), np.zeros(values.shape)
    before[..., 1:] = np.cumsum(ordered[..., :-1], axis=-1)
    taken = np.clip((mass - before) / np.maximum(ordered, TINY), 0.0, 1.0)
    np.put_along_axis(shares, order, taken, -1)
    return shares
