"""A slack as a sum of squares over a positive polynomial, checked in rationals and without a tolerance.

See Reznick (1995), "Uniform denominators in Hilbert's seventeenth problem". The squares are floats, so they
leave a remainder. It is moved into their Gram matrices, which must then still be positive semidefinite.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from flint import fmpq, fmpq_mat

from .cells import Pins, Polynomial, constant_of, pinned
from .evidence import Square
from .exact import Rational, Refused, binary, nearest

_NO_ROOM = "The squares have no room for what rounding leaves of their identity."


@dataclass(frozen=True)
class Quotient:
    """But for a constant, the slack is `sum(squares) / (1 + sum((scales[j] * z[j])**2))**power`."""

    squares: Sequence[Square]
    scales: Sequence[float]
    power: int


class _ExactSquare:
    """A `Square` as rational `weights` of the polynomials in `parts`, with the room that each weight has."""

    def __init__(self, square: Square, one: Polynomial, pins: Pins) -> None:
        z, root = one.context().gens(), square.root
        factor = pinned(math.prod(square.factors, start=one), pins)
        basis = [pinned(math.prod((z[j] for j in monomial), start=one), pins) for monomial in square.basis]
        self.is_free = root.ndim == 1
        exact = fmpq_mat([[binary(entry) for entry in row] for row in root.reshape(len(basis), -1).tolist()])
        if self.is_free:
            self.weights, self.room = exact, np.full((len(basis), 1), np.inf)
            self.parts = {(i, 0): factor * monomial for i, monomial in enumerate(basis)}
        else:
            lengths = np.linalg.norm(root, axis=1)
            self.weights, self.room = exact * exact.transpose(), np.outer(lengths, lengths)
            pairs = combinations_with_replacement(range(len(basis)), 2)
            self.parts = {(i, j): (1 if i == j else 2) * factor * basis[i] * basis[j] for i, j in pairs}

    def terms(self) -> Iterator[Polynomial]:
        return (self.weights[place] * part for place, part in self.parts.items())

    def is_nonnegative(self) -> bool:
        """From its upper triangle: a matrix is semidefinite if `det(t + matrix)` has no negative term."""
        if self.is_free:
            return True
        order = range(self.weights.nrows())
        matrix = fmpq_mat([[self.weights[min(i, j), max(i, j)] for j in order] for i in order])
        return all(c >= 0 for c in (-matrix).charpoly().coeffs())


def least_value(slack: Polynomial, quotient: Quotient, pins: Pins) -> Rational:
    """A number that `slack` is not below, wherever `pins` and the conditions of the squares hold."""
    one, z = slack.context().constant(1), slack.context().gens()
    base = sum(((binary(scale) * z[j]) ** 2 for j, scale in enumerate(quotient.scales)), one)
    denominator = pinned(math.prod([base] * quotient.power, start=one), pins)
    squares = [_ExactSquare(square, one, pins) for square in quotient.squares]
    rest = denominator * slack - sum((term for square in squares for term in square.terms()), 0 * one)
    least = constant_of(rest) / constant_of(denominator)
    _absorb(rest - least * denominator, squares)
    if not all(square.is_nonnegative() for square in squares):
        raise Refused(_NO_ROOM)
    return least


def _absorb(rest: Polynomial, squares: Sequence[_ExactSquare]) -> None:
    """Add `rest` to the squares, by elimination. It goes to the weights that have the most room."""
    parts = [(square, place, part) for square in squares for place, part in square.parts.items() if part]
    parts.sort(key=lambda one: -one[0].room[one[1]] * nearest(max(map(abs, one[2].coeffs()))))
    first = {str(part): k for k, (_, _, part) in reversed(list(enumerate(parts)))}
    parts = [parts[k] for k in sorted(first.values())]
    polys = [*(part for _, _, part in parts), rest]
    rows = {monomial: i for i, monomial in enumerate({m for poly in polys for m in poly.monoms()})}
    table = fmpq_mat(len(rows), len(polys))
    for j, poly in enumerate(polys):
        for monomial, coefficient in poly.terms():
            table[rows[monomial], j] = coefficient
    reduced, rank = table.rref()
    for row in reduced.tolist()[:rank]:
        if (pivot := row.index(fmpq(1))) == len(parts):
            raise Refused(_NO_ROOM)
        square, place, _ = parts[pivot]
        square.weights[place] += row[-1]
