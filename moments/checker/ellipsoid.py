"""A mean that is only known to lie in an ellipsoid, read as arrays with bounds on their rounding."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from moments._typing import Array
from moments.language.norms import NormBound
from moments.language.terms import Node

from .arithmetic import EPSILON
from .distributions import DATA_MISS, MEAN_MISS
from .exact import Formula, Rational, Refused, binary, nearest

#: The rounding of one operation in the widest floats.
_WIDE_EPSILON = float(np.finfo(np.longdouble).eps)


@dataclass(frozen=True, eq=False)
class MeanEllipsoid:
    """`constraint` says that `|matrix @ [*shift, 1]| <= radius`, where `shift` is the mean less a centre.

    Attributes:
        sizes: the size of the terms that make each entry of `matrix`.
        rounding: the share of those by which a product with `matrix` may be off.
        inverse: about that of `matrix` without its last column. No bound rests on its accuracy.
    """

    constraint: NormBound
    radius: Rational
    matrix: Array
    sizes: Array
    rounding: float
    inverse: Array

    @classmethod
    def read(
        cls, constraint: NormBound, radius: Rational, affine: Callable[[Formula], Mapping[int, Rational]]
    ) -> MeanEllipsoid:
        """`affine` gives a term's slopes by their columns, and in the last one its value at the centre."""
        order, done = len(constraint.entries), dict[Formula, list[tuple[int, float]]]()
        places, products, longest = [], [], 1
        for row, entry in enumerate(constraint.entries):
            parts = entry.args if isinstance(entry, Node) and entry.op == "add" else (entry,)
            longest = max(longest, len(parts))
            for part in parts:
                factor, rest = _as_multiple(part)
                if rest not in done:
                    done[rest] = [(column, nearest(value)) for column, value in affine(rest).items()]
                for column, value in done[rest]:
                    places.append(row * (order + 1) + column)
                    products.append(factor * value)
        wide = np.zeros(order * (order + 1), np.longdouble)
        np.add.at(wide, places, np.array(products, np.longdouble))
        matrix = wide.astype(float).reshape(order, order + 1)
        sizes = np.bincount(places, np.abs(products), matrix.size).astype(float).reshape(matrix.shape)
        try:
            inverse = np.linalg.inv(matrix[:, :-1])
        except np.linalg.LinAlgError:
            raise Refused(f"{constraint} leaves some direction of the mean free") from None
        return cls(
            constraint, radius, matrix, sizes, 3 * EPSILON + (longest + order) * _WIDE_EPSILON, inverse
        )

    def reach(self, vector: Array, deviations: Array) -> Rational:
        """A bound on `abs(vector @ shift)`, given that no entry of `shift` is above its deviation.

        For any `y` it is at most `radius * |y|`, plus what `y @ matrix` leaves of `vector`.
        """
        y = vector @ self.inverse
        rest = abs(y.astype(np.longdouble) @ self.matrix - np.append(vector, 0.0)).astype(float)
        rest += self.rounding * (abs(y) @ self.sizes) + EPSILON * np.append(abs(vector), 0.0)
        found = nearest(self.radius) * np.sqrt(float(np.square(y.astype(np.longdouble)).sum()))
        return binary(float(found * (1 + self.rounding) + 2 * rest @ np.append(deviations, 1.0)))

    def holds(self, offsets: Array, weights: Array, digits: Array) -> bool:
        """For atoms less the centre. `digits` is the size of the floats whose rounding those hold."""
        mean = np.append(weights.astype(np.longdouble) @ offsets, 1.0)
        length = np.sqrt(np.square(self.matrix @ mean).sum())
        own = weights @ abs(offsets @ self.matrix[:, :-1].T + self.matrix[:, -1])
        last_digits = self.sizes @ np.append(weights @ (abs(offsets) + digits), 1.0)
        allowed = np.linalg.norm(MEAN_MISS * own + (DATA_MISS - self.rounding) * last_digits)
        return bool(length <= nearest(self.radius) + allowed)


def _as_multiple(term: Formula) -> tuple[float, Formula]:
    if isinstance(term, Node) and term.op == "mul" and isinstance(term.args[0], float):
        return term.args[0], term.args[1]
    return 1.0, term
