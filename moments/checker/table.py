"""Weighted points, at which terms are evaluated and averaged."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from functools import reduce

import numpy as np
from flint import fmpq

from moments._typing import Array, Mask
from moments.language import terms
from moments.language.terms import Node, Variable

from .arithmetic import Ball, Exact, LogOfZero, Quantity
from .exact import Formula, Refused, difference, nearest
from .structure import exponent_of, has_random_function, is_on_integers, slope_of, summands
from .transcendental import SMALL

#: An equation holds at an atom that misses it by less than this share of its terms: no float is on a circle.
EQUATION_ROUNDING = 1e-14
#: Sides with a function count as equal within this share of their terms; for an integer, within that above.
FUNCTION_TIE = 2.0**-200
#: Where the tangent to a root touches, if its argument is 0.
BESIDE_ZERO = 2.0**-500


class PointTable:
    """`columns` has each random variable at every atom, and one value for each decision and parameter.

    Args:
        equations: the events `==`. At an atom where one holds only to rounding, so does every comparison.
    """

    def __init__(
        self,
        numbers: Exact,
        columns: dict[Variable, Quantity],
        weights: Quantity,
        equations: Sequence[Node] = (),
    ) -> None:
        self.numbers, self.columns, self.weights = numbers, columns, weights
        self._done: dict[int, Quantity] = {}
        self._alive: list[Formula] = []
        self._rounded: Mask | None = None
        if equations and not isinstance(weights, Ball):
            gaps = [self(test.args[0]) - self(test.args[1]) for test in equations]
            near = [self._is_close(test) & (gap != 0) for test, gap in zip(equations, gaps, strict=True)]
            self._rounded, self._done = reduce(operator.or_, near), {}

    def __call__(self, term: Formula) -> Quantity:
        self._alive.append(term)
        return terms.fold(term, self._leaf, self._branch, self._done)

    def forget(self, term: Formula) -> None:
        """Free the values of a term that is needed no more, but not those of the parts it may share."""
        for part in (term, *term.args) if isinstance(term, Node) else ():
            self._done.pop(id(part), None)

    def slope(self, function: Node) -> tuple[Quantity, Quantity | None]:
        """The slope of a tangent to `exp`, `log` or a real power, and how far that is above the tangent.

        It touches at the argument; if that is 0, where a root has no slope, just beside it.
        """
        if function.op != "realpow":
            return self(slope_of(function, function.args[0])), None
        numbers, base, exponent = self.numbers, self(function.args[0]), self(function.args[1])
        point = numbers.choose((abs(base) <= 0) & (exponent < 1), numbers.one(BESIDE_ZERO), base)
        rate = exponent * numbers.function("realpow", point, exponent - 1)
        if np.all((abs(base) > 0) | (exponent >= 1)):
            return rate, None
        return rate, self(function) - numbers.function("realpow", point, exponent) - rate * (base - point)

    def mean(self, values: Quantity) -> Quantity:
        return self.numbers.total(self.weights * values)

    def size(self, term: Formula) -> Quantity:
        """The mean absolute size of the summands of `term`."""
        return self.mean(self._magnitude(term))

    def _magnitude(self, term: Formula) -> Quantity:
        return reduce(operator.add, [abs(self(factor) * self(part)) for factor, part in summands(term)])

    def _is_close(self, test: Node) -> Mask:
        return self._vanishes(difference(*test.args))

    def _vanishes(self, term: Formula) -> Mask:
        """Whether a sum is 0 to the rounding of its terms, or a product or a power has such a factor."""
        found = abs(self(term)) <= self._magnitude(term) * self.numbers.stated(EQUATION_ROUNDING)
        parts = [part for _, part in summands(term) if (self(part) != 0).any()]
        if len(parts) != 1 or not isinstance(part := parts[0], Node) or terms.is_fixed(part):
            return found
        if part.op == "mul" or (part.op == "pow" and exponent_of(part) > 0):
            return reduce(operator.or_, map(self._vanishes, part.args), found)
        return found

    def _tied(self, test: Node, left: Quantity, right: Quantity) -> Quantity:
        """`left`, or `right` where the rounding of a function may be all that sets them apart."""
        numbers, gap = self.numbers, abs(left - right)
        size = self._magnitude(difference(*test.args))
        if isinstance(gap, Ball):
            is_clear = (gap <= 0) | (gap > size * numbers.stated(EQUATION_ROUNDING))
            numbers.require(is_clear, "An event is in doubt.")
            return left
        is_rounded = np.array([isinstance(value, fmpq) for value in size])  # Neither infinite nor escaping.
        size = numbers.choose(is_rounded, size, numbers.stated(0.0))
        numbers.require((size == 0) | (size > SMALL), "The sides of an event are too near to 0.")
        share = EQUATION_ROUNDING if is_on_integers(test) else FUNCTION_TIE
        return numbers.choose(gap <= size * numbers.stated(share), right, left)

    def _leaf(self, leaf: Formula) -> Quantity:
        if isinstance(leaf, Variable) and leaf not in self.columns:
            raise Refused(f"{leaf.name} has no value.")
        return self.columns[leaf] if isinstance(leaf, Variable) else self.numbers.stated(leaf)

    def _branch(self, term: Node, args: list[Quantity]) -> Quantity:
        numbers = self.numbers
        match term.op:
            case "add":
                return reduce(operator.add, args)
            case "mul" | "and":
                return reduce(operator.mul, args)
            case "max" | "or":
                return reduce(numbers.larger, args)
            case "min":
                return -reduce(numbers.larger, [-arg for arg in args])
            case "not":
                return 1 - args[0]
            case "div":
                numbers.require(abs(args[1]) > 0, "A term divides by 0.")
                return args[0] / args[1]
            case "pow" if terms.is_fixed(term):
                return numbers.real_power(*args)
            case "pow":
                return args[0] ** exponent_of(term)
            case "norm":
                return numbers.norm(args)
            case "exp" | "log" | "realpow":
                return numbers.function(term.op, *args)
        left, right = args
        if has_random_function(term):
            left = self._tied(term, left, right)
        if self._rounded is not None and self._rounded.any():
            left = numbers.choose(self._rounded & self._is_close(term), right, left)
        return numbers.holds(term.op, left, right)


def floats(values: Quantity) -> Array:
    """The floats nearest to rationals, or the middles of balls."""
    if isinstance(values, Ball):
        return values.mid
    return np.array([x.sign * math.inf if type(x) is LogOfZero else nearest(x) for x in values])
