"""How terms change on one cell when the parameters move, for many values of them at once.

Each operation keeps the branch that it takes at the solved point. Only the changes are floats, so what
cancels in the exact expansion there costs no digits.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property, reduce

import numpy as np

from moments._typing import Array
from moments.algebra import envelope
from moments.algebra.envelope import Envelope, Value
from moments.algebra.exact import ONE, ZERO, Poly, Rational, to_float
from moments.algebra.piecewise import Expansion
from moments.language import terms
from moments.language.evaluate import evaluate
from moments.language.terms import Node, Term, Variable

from .semi_infinite import derivative, horner

#: Newton steps that follow a curved breakpoint. One that has not settled by then is refused by the checker.
_BREAKPOINT_STEPS = 12


class Varied:
    """A polynomial at the solved point, and how it changes. Envelopes take it for the former.

    Attributes:
        change: a row of coefficients for each value of the parameters, in the cell's own variable.
        local: gives the coefficients of an exact polynomial in that variable.
    """

    def __init__(self, exact: Poly, change: Array, local: Callable[[Poly], list[float]]) -> None:
        self.exact, self.change, self.local = exact, change, local

    @cached_property
    def start(self) -> Array:
        """The coefficients at the solved point, as one row."""
        return np.array([self.local(self.exact) or [0.0]])

    @property
    def moved(self) -> Array:
        """The coefficients at each value of the parameters."""
        return added(self.start, self.change)

    def __add__(self, other: Varied | Poly) -> Varied:
        if isinstance(other, Varied):
            return Varied(self.exact + other.exact, added(self.change, other.change), self.local)
        return Varied(self.exact + other, self.change, self.local)

    def __mul__(self, other: Varied | Poly) -> Varied:
        if isinstance(other, Varied):
            change = added(_times(self.change, other.moved), _times(other.change, self.start))
            return Varied(self.exact * other.exact, change, self.local)
        factor = np.array([self.local(other) or [0.0]])
        return Varied(self.exact * other, _times(self.change, factor), self.local)

    def is_zero(self) -> bool:
        return self.exact.is_zero()

    def __eq__(self, other: object) -> bool:
        return bool(self.exact == (other.exact if isinstance(other, Varied) else other))

    def __repr__(self) -> str:
        return repr(self.exact)

    __radd__, __rmul__ = __add__, __mul__


class Variation:
    """Terms on the cell that holds `point`, at the values of the parameters in `columns`.

    Args:
        expand: the exact expansion at the solved point.
        columns: only the parameters that move.
        local: as in `Varied`.
    """

    def __init__(
        self,
        expand: Expansion,
        columns: Mapping[Variable, Array],
        point: Rational,
        local: Callable[[Poly], list[float]],
    ) -> None:
        self.expand, self.columns, self.point, self.local = expand, columns, point, local
        #: The polynomials that move, and whose signs have chosen a branch.
        self._switches: list[Varied] = []
        self._done: dict[int, tuple[Value, bool]] = {}
        self._alive: list[Term] = []

    def __call__(self, term: Term) -> Value:
        """The value of `term` as in the expansion, with a `Varied` for each polynomial that moves."""
        self._alive.append(term)
        return terms.fold(term, self._leaf, self._branch, self._done)[0]

    def shift(self, end: Rational, t: float) -> Array | float:
        """How far an end of the cell moves, given the terms so far. It is at `t` in the cell's variable."""
        for switch in self._switches:
            if switch.exact.degree() > 0 and not self.expand.roots.sign(switch.exact, end):
                moved = switch.moved
                slopes, roots = derivative(moved), np.full(len(moved), t)
                for _ in range(_BREAKPOINT_STEPS if moved.shape[1] > 2 else 1):
                    roots = roots - horner(moved, roots) / horner(slopes, roots)
                return roots - t
        return 0.0

    def _leaf(self, leaf: float | Variable) -> tuple[Value, bool]:
        """The value, and whether a parameter that moves is in it."""
        if isinstance(leaf, Variable) and leaf in self.columns:
            return self._number(leaf), True
        return self.expand(leaf).values[0], False

    def _branch(self, node: Node, args: list[tuple[Value, bool]]) -> tuple[Value, bool]:
        if any(moves for _, moves in args):
            return self._operation(node, [value for value, _ in args]), True
        return self.expand(node).at(self.point), False

    def _operation(self, node: Node, args: list[Value]) -> Value:
        if node.op == "add":
            return reduce(envelope.add, args)
        if node.op in ("mul", "and"):
            return reduce(self._product, args)
        if node.op == "pow" and (node.args[1] == 2.0 or not terms.is_fixed(node)):
            return reduce(self._product, [args[0]] * int(args[1][0]), ONE)
        if terms.is_fixed(node):
            return self._number(node)
        match node.op:
            case "div":
                return self._product(args[0], self(Node("div", (1.0, node.args[1]))))
            case "max" | "or":
                return reduce(lambda left, right: self._extreme(left, right, 1), args)
            case "min":
                return reduce(lambda left, right: self._extreme(left, right, -1), args)
            case "not":
                return envelope.add(ONE, self._product(args[0], -ONE))
        self._order(*args)
        return self.expand(node).at(self.point)

    def _number(self, term: Term) -> Varied:
        """A term that holds nothing but parameters."""
        exact = self.expand(term).values[0]
        moved = evaluate(term, {**self.expand.values, **self.columns})
        return Varied(exact, (moved - to_float(exact[0]))[:, None], self.local)

    def _extreme(self, left: Value, right: Value, sense: int) -> Value:
        return envelope.extreme(left, right, self._order(left, right), sense)

    def _product(self, left: Value, right: Value) -> Value:
        kinked = any(isinstance(value, Envelope) and value.sense for value in (left, right))
        plain = right if isinstance(left, Envelope) else left
        return envelope.multiply(left, right, self._order(plain, ZERO) if kinked else 1)

    def _order(self, left: Value, right: Value) -> int:
        """The sign of `left - right` on the cell, if both are plain."""
        if isinstance(left, Envelope) or isinstance(right, Envelope):
            return 0
        lead = left + right * -ONE
        if isinstance(lead, Varied):
            self._switches.append(lead)
        return self.expand.roots.sign(lead.exact if isinstance(lead, Varied) else lead, self.point)


def added(one: Array, other: Array) -> Array:
    """The sum of two tables with a polynomial in each row. One row stands for all."""
    if one.shape[1] == other.shape[1]:
        return one + other
    total = np.zeros((max(len(one), len(other)), max(one.shape[1], other.shape[1])))
    total[:, : one.shape[1]] = one
    total[:, : other.shape[1]] += other
    return total


def _times(one: Array, other: Array) -> Array:
    if one.shape[1] == 1 or other.shape[1] == 1:
        return one * other
    product = np.zeros((max(len(one), len(other)), one.shape[1] + other.shape[1] - 1))
    for power in range(other.shape[1]):
        product[:, power : power + one.shape[1]] += one * other[:, power, None]
    return product
