"""Carathéodory's theorem: a sum of many vectors is a nonnegative combination of independent ones."""

import numpy as np
from scipy.linalg import blas, qr, solve_triangular

from moments._typing import Array

#: A vector counts as independent if its pivot is above this share of the largest: clear of rounding.
_INDEPENDENT_PIVOT = 1e-12
#: A vector is taken to have at least this factor, so that none is divided by 0.
_LEAST_FACTOR = 1e-13


def basic_factors(vectors: Array, gains: Array | None = None) -> Array:
    """Nonnegative factors on independent rows of `vectors` that keep their sum, and lose none of `gains`."""
    gains = np.zeros(len(vectors)) if gains is None else gains
    triangle, order = qr(vectors.T, mode="r", pivoting=True)
    rank = np.count_nonzero(abs(triangle.diagonal()) > _INDEPENDENT_PIVOT * abs(triangle[0, 0]))
    table = np.asfortranarray(solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:]))
    basic, factors = order[:rank].copy(), np.ones(rank)
    # Each spare row hands its factor to the basic ones, or takes from them if it gains more than they do.
    # It replaces the first that this would exhaust.
    for index in reversed(range(table.shape[1])):
        spare, column = order[rank + index], table[:, index]
        rates = column / np.maximum(factors, _LEAST_FACTOR)
        takes = gains[spare] > gains[basic] @ column and rates.max() > 0
        spent = rates.argmax() if takes else rates.argmin()
        step = -1 / (rates[spent] if takes else min(rates[spent], -1))
        factors = np.maximum(factors + step * column, 0)
        if step < 1:
            basic[spent], factors[spent] = spare, 1 - step
            if index:
                row = table[spent, :index] / column[spent]
                table[:, :index] = blas.dger(-1.0, column, row, a=table[:, :index], overwrite_a=1)
                table[spent, :index] = row
    found = np.zeros(len(vectors))
    found[basic] = factors
    return found
