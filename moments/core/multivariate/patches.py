"""Answering the checker, which makes cells of its own and asks for the evidence of each."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
from flint import fmpq

from moments._typing import Array
from moments.algebra.exact import Rational, to_float
from moments.algebra.polynomials import Monomial, Polynomial, from_coefficients, ring
from moments.algebra.regions import EVERYWHERE, Condition, Relation, conflict, linked, where
from moments.algebra.span import Combination
from moments.checker import evidence
from moments.checker.cells import SignCondition
from moments.checker.multivariate import SlackCell
from moments.checker.quotients import Quotient
from moments.core.tolerances import TINY
from moments.language.terms import Variable

from .detail import Patch
from .frame import AffineFrame

#: A patch is for a cell's slack if the two differ, at a random point, by less than this share of their terms.
SAME_SLACK = 1e-9
#: The most linear programs that look for conflicts among conditions.
_MAX_CONFLICT_PROGRAMS = 3000
#: How many patches are tried, the nearest first, besides those that have the same slack.
_SPARE_PATCHES = 8


class PatchTable:
    """The checker's `evidence.Patches`, from the identities that a relaxation has given."""

    center: Sequence[Rational]
    axes: Sequence[Sequence[Rational]]

    def __init__(
        self,
        randoms: tuple[Variable, ...],
        frame: AffineFrame,
        patches: Sequence[Patch] = (),
        weights: Sequence[Rational] = (),
        hinges: evidence.Hinges | None = None,
        factored: frozenset[str] = frozenset(),
    ) -> None:
        self.factored = factored
        self.randoms, self.center, self.axes, self.hinges = randoms, frame.center, frame.spanning, hinges
        self._patches, self._weights = patches, list(map(to_float, weights))
        self._ring = ring(len(randoms))
        self._probe = np.random.default_rng(0).uniform(0.5, 1.5, len(randoms)).tolist()
        self._conditions: dict[int, tuple[SignCondition, Condition]] = {}
        self._conflicts: dict[frozenset[Condition], Mapping[Condition, Rational]] = {}
        self._squares: dict[int, list[evidence.Square]] = {}
        self._heights: dict[str, tuple[list[int], Array]] = {}

    def conflict(self, sides: Mapping[int, SignCondition]) -> Mapping[int, Rational]:
        if len(sides) < 3:
            return {}
        numbers = {self._condition(side): k for k, side in sides.items()}
        groups: dict[str, list[Condition]] = {}
        for condition in numbers:
            groups.setdefault(condition.name, []).append(condition)
        equations = {}  # The checker has an equation as two opposite inequalities.
        for name, (first, *other) in groups.items():
            if other and first.level == other[0].level:
                equations[first.tight()] = {c.side: numbers[c] for c in groups[name]}
                groups[name] = [first.tight()]
        if (suspects := linked(groups)) not in self._conflicts:
            affordable = suspects and len(self._conflicts) < _MAX_CONFLICT_PROGRAMS
            self._conflicts[suspects] = conflict(sorted(suspects))[0] if affordable else {}
        found = {}
        for c, weight in self._conflicts[suspects].items():
            number = equations[c][1 if weight > 0 else -1] if c in equations else numbers[c]
            found[number] = abs(weight)
        return found

    def squares(
        self, slack: Mapping[Monomial, float], cell: SlackCell
    ) -> Sequence[evidence.Square] | Quotient:
        """Those of the patch whose slack this is and whose conditions hold; of several, the lowest."""
        if (key := repr(sorted(cell.pins.items()))) not in self._heights:
            self._heights[key] = self._slacks(cell.pins)
        fitting, table = self._heights[key]
        _, rise, size = self._measured(slack, {})
        errors = abs(table[:, 1] - rise)
        same = errors <= SAME_SLACK * (size + table[:, 2])
        order = np.lexsort((np.where(same, table[:, 0], errors), ~same))
        for place in order[: same.sum() + _SPARE_PATCHES].tolist():
            squares = self._of(fitting[place])
            sides: list[Polynomial] = []
            for square in squares:
                sides += square.factors
                if square.root.ndim == 1:
                    sides += [-factor for factor in square.factors]
            if all(map(cell.implies, {id(side): side for side in sides}.values())):
                denominator = self._patches[fitting[place]].denominator
                return Quotient(squares, *denominator) if denominator else squares
        return []

    def _slacks(self, pins: Mapping[int, Rational]) -> tuple[list[int], Array]:
        """The patches that fit `pins`, and the slack of each as `_measured` gives it."""
        fitting = [
            k
            for pinned, groups in self._by_pins.items()
            for k in groups.get(repr(list(map(pins.get, pinned))), ())
        ]
        totals, table = dict[int, Array](), []
        for patch in map(self._patches.__getitem__, fitting):
            if id(patch.rows) not in totals:
                rows = np.reshape([self._measured(row, pins) for row in patch.rows], (-1, 3))
                size = np.abs(self._weights) @ rows[:, 2]
                totals[id(patch.rows)] = np.append(self._weights @ rows[:, :2], size)
            table.append(totals[id(patch.rows)] + np.multiply(self._measured(patch.piece, pins), (-1, -1, 1)))
        return fitting, np.reshape(table, (-1, 3))

    def _measured(
        self, poly: Mapping[Monomial, float | Rational], pins: Mapping[int, Rational]
    ) -> tuple[float, float, float]:
        """With `pins` put in: the constant, and the sum and the size of the other terms at the probe."""
        constant = rise = size = 0.0
        for monomial, c in poly.items():
            term = float(c) * math.prod(float(pins[j]) if j in pins else self._probe[j] for j in monomial)
            if all(j in pins for j in monomial):
                constant += term
            else:
                rise, size = rise + term, size + abs(term)
        return constant, rise, size

    @cached_property
    def _by_pins(self) -> dict[tuple[int, ...], dict[str, list[int]]]:
        """The patches, by the coordinates that they fix and then by the values of those."""
        found: dict[tuple[int, ...], dict[str, list[int]]] = {}
        for k, patch in enumerate(self._patches):
            pinned = tuple(sorted(patch.pinned))
            found.setdefault(pinned, {}).setdefault(repr([patch.pinned[j] for j in pinned]), []).append(k)
        return found

    def _condition(self, side: SignCondition) -> Condition:
        if id(side) not in self._conditions:
            (condition,) = where(side.poly, Relation.OPEN if side.strict else Relation.CLOSED) or EVERYWHERE
            self._conditions[id(side)] = side, condition
        return self._conditions[id(side)][1]

    def _of(self, k: int) -> list[evidence.Square]:
        if k not in self._squares:
            self._squares[k] = list(self._factored(self._patches[k]))
        return self._squares[k]

    def _factored(self, patch: Patch) -> Iterator[evidence.Square]:
        sides = [from_coefficients(self._ring, condition) for condition in patch.conditions]
        for factor, basis, weights in patch.multiples:
            yield evidence.Square([sides[factor]], basis, weights)
        for factors, basis, gram in patch.squares:
            units = np.sqrt(np.maximum(gram.diagonal(), TINY))
            values, vectors = np.linalg.eigh(np.clip(gram / np.outer(units, units), -1, 1))
            root = units[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))
            yield evidence.Square([sides[k] for k in factors], basis, root)


def confining_faces(exposing: Sequence[Combination], count: int) -> list[evidence.Face]:
    """The checker's form of functions that cannot be negative and have mean 0, for `count` rows."""
    return [evidence.Face([-f.weights.get(k, fmpq(0)) for k in range(count)], -f.constant) for f in exposing]
