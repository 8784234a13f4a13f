"""A Wasserstein ball with a polyhedral support, and a maximum of affine pieces, read as arrays."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from flint import fmpq

from moments._typing import Array, Index
from moments.language.divergences import DivergenceBall
from moments.language.shapes import Shape
from moments.language.terms import Node, Variable, conjuncts
from moments.language.text import text

from .arithmetic import EPSILON, Ball, Exact, Quantity
from .covariance import linear_part
from .distributions import Known
from .exact import Formula, Rational, Refused, difference, formula_text, nearest
from .piecewise import UnivariateAlgebra

#: The most affine pieces of one term, and the most maxima within one another.
MAX_READ_PIECES, MAX_READ_NESTING = 4096, 100


class EmpiricalLaw:
    """The distinct samples of a ball, as the rows of `points`."""

    def __init__(self, ball: Shape | DivergenceBall) -> None:
        table = np.array(ball.samples).reshape(len(ball.samples), -1)
        self._keys, first, self._places = np.unique(_keys(table), return_index=True, return_inverse=True)
        self.points: Array = table[first]
        self._weights = np.array(ball.weights)

    @staticmethod
    def of(ball: Shape | DivergenceBall) -> EmpiricalLaw:
        if ball not in _EMPIRICAL:
            _EMPIRICAL[ball] = EmpiricalLaw(ball)
        return _EMPIRICAL[ball]

    def shares(self, numbers: Exact) -> Quantity:
        """The probability of each."""
        if len(self._weights):
            totals = numbers.sums(numbers.stated(self._weights), self._places, len(self.points))
        else:
            totals = numbers.given(np.bincount(self._places).astype(float))
        return totals / numbers.total(totals)

    def find(self, rows: Array) -> Index:
        """The place in `points` of each of `rows`."""
        places = np.searchsorted(self._keys, _keys(rows))
        if not np.array_equal(self.points[places % len(self.points)], rows):
            raise Refused("The plan moves mass from a point that is no sample.")
        return places


_EMPIRICAL: WeakKeyDictionary[Shape | DivergenceBall, EmpiricalLaw] = WeakKeyDictionary()


def _keys(rows: Array) -> Array:
    """One item for each row, equal where the rows are."""
    if rows.shape[1] == 1:
        return rows[:, 0]
    return np.ascontiguousarray(rows + 0.0).view(f"V{8 * rows.shape[1]}")[:, 0]


class SampleBall:
    """What is known, if that is one ball on a polyhedron.

    Attributes:
        order: that of the ball; 1 if it has no radius, since the order then makes no difference.
        norm: that of the ball; 1 in one variable.
        faces: a row for each affine function that is at most 0 on the support: its slopes, then its constant.

    Raises:
        Refused: if it is not that, with a clause that says why.
    """

    def __init__(self, known: Known, algebra: UnivariateAlgebra) -> None:
        if len(known.shapes) != 1 or not known.shapes[0].samples:
            raise Refused(f"{' and '.join(map(repr, known.shapes))} cannot be combined")
        if known.matrices:
            raise Refused("a matrix constraint is known besides the ball")
        (self.shape,), self._algebra = known.shapes, algebra
        self.randoms, self.radius = self.shape.variables, algebra.number(self.shape.value)
        if self.radius < 0:
            raise Refused("the radius is negative")
        for x in (x for x in self.randoms if x.integer):
            raise Refused(f"{x.name} is an integer")
        self.order = self.shape.order if self.radius else 1
        self.norm = self.shape.norm if len(self.randoms) > 1 else 1.0
        self.empirical = EmpiricalLaw.of(self.shape)
        self.lower, self.upper = np.array([(x.lower, x.upper) for x in self.randoms]).T
        ends, units = np.append(self.lower, -self.upper), np.eye(len(self.randoms))
        declared = np.column_stack([np.vstack([-units, units]), ends])[np.isfinite(ends)]
        stated = [self.pieces(excess) for excess in _excesses(known.support)]
        self.faces: Array = np.vstack([declared, *stated])

    def pieces(self, term: Formula) -> Array:
        """A row for each affine piece whose maximum is `term`: the floats nearest to its coefficients."""
        found = _pieces(term, fmpq(1), self._algebra, MAX_READ_NESTING)
        for x in {x for piece in found for x in piece.coefficients if x} - set(self.randoms):
            raise Refused(f"the ball leaves out {x.name}")
        keys, zero = (*self.randoms, None), fmpq(0)
        return np.array([[nearest(piece.coefficients.get(key, zero)) for key in keys] for piece in found])

    def dual_norms(self, slopes: Ball) -> Array:
        """A number that is at least the dual norm of each row."""
        order = math.inf if self.norm == 1 else 1 if self.norm == math.inf else 2
        sizes = abs(slopes).high
        return np.linalg.norm(sizes, order, axis=-1) * (1 + (sizes.shape[-1] + 1) * EPSILON)


def affine_values(points: Array, functions: Array) -> Ball:
    """Each affine function (column) at each point (row). Any number given may have been rounded once."""
    slopes, constants = functions[:, :-1].T, functions[:, -1]
    sizes = abs(points) @ abs(slopes) + abs(constants)
    operations = np.count_nonzero(slopes, axis=0) + 4
    return Ball(points @ slopes + constants, operations * EPSILON / 2 * sizes)


def _excesses(events: Sequence[Formula]) -> list[Formula]:
    """Terms that are all at most 0 just where the events hold."""
    found: list[Formula] = []
    for event in conjuncts(events):
        if isinstance(event, Node) and event.op in (">=", "=="):
            left, right = event.args
            found.append(difference(right, left))
            found += [difference(left, right)] if event.op == "==" else []
        else:
            raise Refused(f"the support {text(event)} is no closed polyhedron")
    return found


class _AffinePiece(NamedTuple):
    """What a term is where each maximum in `selection` takes that argument. The key None is the constant."""

    coefficients: Mapping[Variable | None, Rational]
    selection: Mapping[Node, int]


def _pieces(term: Formula, factor: Rational, algebra: UnivariateAlgebra, depth: int) -> list[_AffinePiece]:
    slopes, constant, others = linear_part(term, algebra)
    found = [_AffinePiece({key: factor * c for key, c in (*slopes.items(), (None, constant))}, {})]
    for part, weight in ((part, weight) for part, weight in others.items() if weight):
        if part.op != ("max" if factor * weight > 0 else "min") or not depth:
            raise Refused(f"{formula_text(part)} is no maximum of affine pieces")
        options = [
            piece._replace(selection={**piece.selection, part: k})
            for k, arg in enumerate(part.args)
            for piece in _pieces(arg, factor * weight, algebra, depth - 1)
        ]
        found = [_sum(one, other) for one in found for other in options if _agree(one, other)]
        if len(found) > MAX_READ_PIECES:
            raise Refused(f"a term has more than {MAX_READ_PIECES:,} pieces")
    return found


def _agree(one: _AffinePiece, other: _AffinePiece) -> bool:
    return all(one.selection.get(part, k) == k for part, k in other.selection.items())


def _sum(one: _AffinePiece, other: _AffinePiece) -> _AffinePiece:
    total = dict(one.coefficients)
    for key, coefficient in other.coefficients.items():
        total[key] = total.get(key, 0) + coefficient
    return _AffinePiece(total, {**one.selection, **other.selection})
