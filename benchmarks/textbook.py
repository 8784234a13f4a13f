"""Moment programs as a textbook states them: monomials, the user's own units, no centring and no scaling."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy import sparse

from moments._typing import Array
from moments.methods.protocol import ConicForm
from moments.solvers import Cones, ConicProgram
from moments.solvers.program import triangle

#: A polynomial, constant term first.
Coefficients = Sequence[float]


class Piece(NamedTuple):
    """A measure on `[left, right]`, with its part in the objective and in each numbered constraint."""

    left: float
    right: float
    gain: Coefficients
    rows: Mapping[int, Coefficients]


def powers(degree: int) -> dict[int, Coefficients]:
    """The rows `1, x, ..., x**degree`."""
    return {k: [0.0] * k + [1.0] for k in range(degree + 1)}


def on_the_line(pieces: Sequence[Piece], moments: Sequence[float]) -> ConicForm:
    """The greatest total gain of measures on the pieces whose rows add up to `moments`."""
    width = max(len(row) for piece in pieces for row in piece.rows.values())
    gains, equations = np.zeros((len(pieces), width)), np.zeros((len(moments), len(pieces), width))
    blocks = []
    for k, piece in enumerate(pieces):
        gains[k, : len(piece.gain)] = piece.gain
        for number, row in piece.rows.items():
            equations[number, k, : len(row)] = row
        own = sparse.eye_array(width, gains.size, k=k * width)
        blocks += [(order, rows @ own) for order, rows in _hankel_blocks(piece.left, piece.right, width - 1)]
    return _maximum(gains.ravel(), equations.reshape(len(moments), -1), np.array(moments), blocks)


def by_subsets(price: Array, order: Array, mean: Array, cov: Array) -> ConicForm:
    """The most lost sales `E[price @ pos(x - order)]`, with a moment matrix for each subset that runs out."""
    side = len(mean) + 1
    rows, columns, factors = triangle(side)
    total = np.outer([1, *mean], [1, *mean]) + np.pad(cov, (1, 0))
    subsets = np.array(list(product([0, 1], repeat=len(mean)))) * price
    gains = np.column_stack([-subsets @ order, subsets])[:, columns] * (rows == 0)
    entries = [sparse.eye_array(len(rows), gains.size, k=k * len(rows)) for k in range(len(subsets))]
    blocks = [(side, sparse.diags_array(factors) @ own) for own in entries]
    return _maximum(gains.ravel(), sum(entries), total[rows, columns], blocks)


def _hankel_blocks(left: float, right: float, degree: int) -> list[tuple[int, Array]]:
    """The order and the stored entries of each matrix of the Markov-Lukacs conditions."""
    ends = [Polynomial([-left, 1])] * math.isfinite(left) + [Polynomial([right, -1])] * math.isfinite(right)
    weights = [Polynomial([1]), *ends]
    if len(ends) == 2:
        weights = ends if degree % 2 else [Polynomial([1]), ends[0] * ends[1]]
    blocks = []
    for weight in weights:
        order = (degree - weight.degree()) // 2 + 1
        rows, columns, factors = triangle(order)
        shifted = [np.pad(weight.coef, (k, degree - weight.degree() - k)) for k in rows + columns]
        blocks.append((order, factors[:, None] * np.array(shifted)))
    return blocks


def _maximum(gain: Array, equations: Any, moments: Array, blocks: list[tuple[int, Array]]) -> ConicForm:
    """A block of order 1 is an inequality and one of order 2 a second-order cone, so more solvers take it."""
    rotation = np.array([[1, 0, 1], [1, 0, -1], [0, math.sqrt(2), 0]])
    linear = [rows for order, rows in blocks if order == 1]
    rotated = [rotation @ rows for order, rows in blocks if order == 2]
    large = [(order, rows) for order, rows in blocks if order > 2]
    parts = [equations, *(-rows for rows in (*linear, *rotated, *(rows for _, rows in large)))]
    matrix = sparse.vstack([sparse.csr_array(part) for part in parts], format="csc")
    cones = Cones(len(moments), len(linear), (3,) * len(rotated), tuple(order for order, _ in large))
    right = np.pad(moments.astype(float), (0, matrix.shape[0] - len(moments)))
    return ConicForm(ConicProgram(-gain, matrix, right, cones), 0.0, -1.0, exact=True, lines=())
