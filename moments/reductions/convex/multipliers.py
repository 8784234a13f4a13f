"""The multiplier of a convex constraint on moments, as decisions of a minimax problem.

`y**2 / 4w <= t` holds just if `y*s - w*s**2 - t` is at most 0 for every `s`. That is a robust constraint on a
variable about which nothing is known, so any method takes it, and its program has a cone there.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from flint import fmpq

from moments.algebra.exact import rational
from moments.checker.convex import ConvexBound, SupportingRow
from moments.core.minimax import WorstCase
from moments.language import terms
from moments.language.nonlinear import VarianceBound
from moments.language.norms import NormBound
from moments.language.terms import Node, Symbol, Term, Values, Variable
from moments.reductions.expectation import auxiliary
from moments.reductions.oracle import Oracle

#: Rows that only say where the means lie are at this multiple of the limit, so that they never bind.
_BOX = 2.0
#: A random limit counts this share more than the dual norm, so that rounding leaves its multiplier valid.
_ABOVE_NORM = 1e-13


def box_rows(constraint: ConvexBound) -> list[tuple[SupportingRow, Term]]:
    """Rows that follow from `constraint`, from which a method learns its scales; and the term of each."""
    if not isinstance(constraint, NormBound):
        return []
    count, limit = len(constraint.entries), constraint.limit
    if constraint.squared:
        return [(SupportingRow(constraint, [0.0] * count, 1.0), terms.negate(limit))]
    found = []
    for k, entry in enumerate(constraint.entries):
        for side in (1.0, -1.0):
            row = SupportingRow(constraint, [side * (j == k) for j in range(count)], _BOX)
            found.append((row, terms.subtract(terms.multiply(side, entry), terms.multiply(_BOX, limit))))
    return found


class Solved(NamedTuple):
    """A multiplier at the optimum.

    Attributes:
        rate: what it is worth to miss the constraint by one unit of its limit.
    """

    row: SupportingRow
    rate: float


class ConeMultiplier:
    """The constraint is read as `|E entries| <= E limit`, or with the square on the left, in units near 1.

    Attributes:
        gain: how much the integrand varies, which is the unit of the penalty.
        robust, linear: the constraints on the decisions that it adds.
    """

    def __init__(self, constraint: ConvexBound, gain: float, oracle: Oracle) -> None:
        self.constraint, self.gain, self.center = constraint, gain, 0.0
        if isinstance(constraint, VarianceBound):
            self.center, spread = oracle.frame(constraint.of)
            self.unit = math.sqrt(_size(constraint.bound, oracle)) or spread or 1.0
            self.entries = [terms.divide(terms.subtract(constraint.of, self.center), self.unit)]
            self.limit = terms.subtract(terms.power(self.entries[0], 2.0), self._per_square(constraint.bound))
        else:
            size = _size(constraint.limit, oracle) or 1.0
            self.unit = math.sqrt(size) if constraint.squared else size
            self.entries = [terms.divide(entry, self.unit) for entry in constraint.entries]
            self.limit = terms.divide(constraint.limit, self.unit)
            self.limit = self._per_square(constraint.limit) if constraint.squared else self.limit
        self.is_squared = not isinstance(constraint, NormBound) or constraint.squared
        self.vector = [auxiliary("multiplier") for _ in self.entries]
        self.weight = Variable(Symbol("decision", "multiplier", ranges=((0.0, math.inf),)))
        self.robust: list[WorstCase] = []
        self.linear: list[Term] = []
        self.quotients: list[Variable] = []
        if isinstance(constraint, NormBound) and constraint.order == 1:
            self.linear = [
                Node(">=", (self.weight, side)) for y in self.vector for side in (y, terms.negate(y))
            ]
        else:
            self.quotients = [auxiliary("quotient") for _ in self.vector]
            self.robust = [_cone(y, self.weight, t) for y, t in zip(self.vector, self.quotients, strict=True)]

    @property
    def decisions(self) -> list[Variable]:
        return [*self.vector, self.weight, *self.quotients]

    def penalty(self, margin: float = 0.0) -> Term:
        """A term whose mean is at most 0 where the constraint holds with the share `margin` to spare."""
        products = map(terms.multiply, self.vector, self.entries)
        limit = terms.subtract(self.limit, margin)
        if self.is_squared:
            room = terms.add(terms.multiply(self.weight, limit), *self.quotients)
        else:  # The least of `w + |y|**2 / 4w` is `|y|`.
            room = terms.multiply(self._length, limit)
        return terms.multiply(self.gain, terms.subtract(terms.add(*products), room))

    def solved(self, decisions: Values) -> Solved:
        """The row whose term is the penalty at `decisions`, but for a constant."""
        constraint, unit, gain = self.constraint, rational(self.unit), rational(self.gain)
        vector = [gain * rational(decisions[y]) / unit for y in self.vector]
        weight = gain * rational(decisions[self.weight])
        if not self.is_squared:
            weight += gain * sum((rational(decisions[t]) for t in self.quotients), fmpq(0))
            weight *= rational(self._factor) / unit
            stated = fmpq(0) if terms.is_fixed(constraint.limit) else max(weight, fmpq(0))
            return Solved(SupportingRow(constraint, vector, stated), max(float(weight), 0.0))
        weight /= unit**2
        if weight <= 0:
            return Solved(SupportingRow(constraint, [0.0] * len(vector), 0.0), 0.0)
        if isinstance(constraint, VarianceBound):
            vector = [rational(self.center) + vector[0] / (2 * weight)]
        return Solved(SupportingRow(constraint, vector, weight), float(weight))

    @property
    def _factor(self) -> float:
        return 1.0 if terms.is_fixed(self.limit) else 1 + _ABOVE_NORM

    @property
    def _length(self) -> Term:
        return terms.multiply(self._factor, terms.add(self.weight, *self.quotients))

    def _per_square(self, term: Term) -> Term:
        return terms.divide(terms.divide(term, self.unit), self.unit)


def _size(term: Term, oracle: Oracle) -> float:
    center, spread = oracle.frame(term)
    return abs(center) + spread


def _cone(y: Term, weight: Term, quotient: Term) -> WorstCase:
    s = Variable(Symbol("random", "mean"))
    gain = terms.subtract(terms.multiply(y, s), terms.multiply(weight, terms.power(s, 2.0)))
    return WorstCase(terms.subtract(gain, quotient), label="the cone")
