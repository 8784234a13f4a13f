"""A term as a linear function of variables and of maxima, whose arguments are such functions in turn.

Maxima with the same kink are read as one: `max(a, b)` is `b + pos(a - b)`, and `pos(-u)` is `pos(u) - u`. So
idle times and lost sales cancel against waiting times and stocks.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from flint import fmpq

from moments._typing import Array
from moments.language import terms
from moments.language.terms import Node, Variable

from .arithmetic import Quantity
from .exact import Formula, Rational, Refused, node, stated
from .piecewise import UnivariateAlgebra
from .structure import is_random

#: A coefficient, which is not 0, for the numbers of some items. Item 0 is the constant 1.
Combination: TypeAlias = dict[int, Rational]
_ONE = fmpq(1)


class Kink(NamedTuple):
    """The `item` that a maximum or minimum is read as. If `swapped`, their two arguments change places."""

    item: int
    swapped: bool


class NestedMaxima:
    """Reads terms at the values of `algebra`.

    Attributes:
        items: 1; variables that have no value; maxima and minima with something random in them; and any other
            operation that is not linear. Each comes after those that it holds.
        arguments: for the number of a maximum, what it is the largest of. A minimum has its signs turned.
        kinks: for each maximum or minimum of the terms, its item.
    """

    def __init__(self, algebra: UnivariateAlgebra) -> None:
        self.algebra = algebra
        self.items: list[Formula] = [1.0]
        self.arguments: dict[int, list[Combination]] = {}
        self.kinks: dict[Node, Kink] = {}
        self._numbers: dict[Hashable, int] = {}
        self._alike: dict[Hashable, tuple[int, Rational]] = {}
        self._done: dict[int, Combination] = {}
        self._alive: list[Formula] = []

    def read(self, term: Formula) -> Combination:
        self._alive.append(term)
        return terms.fold(term, self._at_leaf, self._at_node, self._done)

    def _at_leaf(self, leaf: Formula) -> Combination:
        value = self.algebra.values.get(leaf) if isinstance(leaf, Variable) else stated(leaf)
        return self._item(leaf) if value is None else _constant(value)

    def _at_node(self, term: Node, args: list[Combination]) -> Combination:
        if term.op == "add":
            return _total((_ONE, arg) for arg in args)
        is_number = [not any(arg) for arg in args]
        if term.op == "mul" and any(is_number):
            factor, other = args if is_number[0] else args[::-1]
            return _total([(factor[0], other)] if factor else [])
        if term.op == "div" and is_number[1]:
            if not args[1]:
                raise Refused("A term divides by 0.")
            return _total([(1 / args[1][0], args[0])])
        if term.op in ("max", "min") and is_random(term):
            side = _ONE if term.op == "max" else -_ONE
            return _total([(side, self._largest(term, [_total([(side, arg)]) for arg in args]))])
        if all(is_number):
            return _constant(self.algebra.number(node(term.op, *(arg.get(0, 0.0) for arg in args))))
        return self._item(term)

    def _item(self, term: Formula) -> Combination:
        number = self._numbers.setdefault(term, len(self.items))
        if number == len(self.items):
            self.items.append(term)
        return {number: _ONE}

    def _largest(self, term: Node, args: list[Combination]) -> Combination:
        """Two maxima are alike if the steps from their first arguments are in proportion."""
        steps = [sorted(_total([(_ONE, arg), (-_ONE, args[0])]).items()) for arg in args[1:]]
        if not any(steps):
            return args[0]
        lead = next(filter(None, steps))[-1][1]
        lead = lead if len(args) == 2 else abs(lead)
        key = tuple(tuple((item, *ratio_of(slope / lead)) for item, slope in step) for step in steps)
        item, first_lead = self._alike.setdefault(key, (len(self.items), lead))
        factor = lead / first_lead
        self.kinks[term] = Kink(item, swapped=factor < 0)
        if item == len(self.items):
            self.items.append(term)
            base = self._base(args)
            self.arguments[item] = [_total([(_ONE, arg), (-_ONE, base)]) for arg in args] if base else args
        same = self.arguments[item][1 if factor < 0 else 0]
        return _total([(_ONE, args[0]), (abs(factor), {item: _ONE}), (-abs(factor), same)])

    def _base(self, args: list[Combination]) -> Combination:
        """What to take out of a maximum. Any would do; this one keeps a recursion's combinations short."""
        if len(args) > 2:
            return {}
        falling = [arg for arg in args if any(k in self.arguments and arg[k] < 0 for k in arg)]
        certain = [arg for arg in args if not any(is_random(self.items[k]) for k in arg)]
        return next(iter(falling + certain), {})


def merged(
    parts: Sequence[tuple[Formula, Quantity]], choices: Mapping[Node, Array], algebra: UnivariateAlgebra
) -> tuple[list[tuple[Formula, Quantity]], dict[Node, Array]]:
    """Terms with the same values in which each kink comes once, and the `choices` for their nodes."""
    maxima, found = NestedMaxima(algebra), dict(choices)
    combinations = [maxima.read(term) for term, _ in parts]
    items = list(maxima.items)

    def written(combination: Combination) -> Formula:
        products = [items[k] if c == 1 else node("mul", c, items[k]) for k, c in combination.items()]
        return products[0] if len(products) == 1 else node("add", 0.0, *products)

    for item, args in maxima.arguments.items():
        items[item] = node("max", *map(written, args))
        if maxima.items[item] in choices:
            found[items[item]] = choices[maxima.items[item]]
    return [(written(one), weights) for one, (_, weights) in zip(combinations, parts, strict=True)], found


def ratio_of(value: Rational) -> tuple[Hashable, Hashable]:
    """Its numerator and denominator, which hash far faster than it does."""
    return value.p, value.q


def _constant(value: Rational) -> Combination:
    return {0: value} if value else {}


def _total(parts: Iterable[tuple[Rational, Combination]]) -> Combination:
    found: Combination = {}
    for factor, combination in parts:
        for item, slope in combination.items():
            found[item] = found[item] + factor * slope if item in found else factor * slope
    return {item: slope for item, slope in found.items() if slope}
