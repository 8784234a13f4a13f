"""Expressions that a family writes in plain units, and that reach the library in other units.

A `Quantity` equals `offset + unit * expression`, where `expression` is the library's. Offsets and units are
carried outside for as long as possible, and so end up in the data. If `x` is `(X - 500) / 20`, then

    E(x) == 1               becomes    E(X) == 520
    E((x - 1) ** 2) <= 4    becomes    E((X - 520) ** 2) <= 1600

A quantity also evaluates itself, exactly and without the library, at a point: a dict of plain values by name.
"""

import math
import operator
from fractions import Fraction
from itertools import combinations_with_replacement

import numpy as np

import moments as mo

from .decimals import read, write

RELATIONS = {
    "==": operator.eq,
    "<=": operator.le,
    ">=": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
    "<<": operator.lshift,
    ">>": operator.rshift,
}


def oriented(relation, sign):
    """`relation` after both of its sides are multiplied by a number of this sign."""
    return relation if sign > 0 else relation.translate(str.maketrans("<>", "><"))


class Quantity:
    """`offset + unit * expression`. `at(point)` is its value, or for a mean the value of its integrand."""

    def __init__(self, expression, at, unit=1, offset=0):
        self.expression, self.at = expression, at
        self.unit, self.offset = Fraction(unit), Fraction(offset)

    def measured(self, unit, origin=0):
        """The library's expression for `(self - origin) / unit`."""
        scaled = self.expression if unit == self.unit else write(self.unit / unit) * self.expression
        return scaled if origin == self.offset else scaled + write((self.offset - origin) / unit)

    def centred(self):
        return self.measured(self.unit)

    def __add__(self, other):
        if not isinstance(other, Quantity):
            number = read(other)
            return Quantity(self.expression, lambda p: self.at(p) + number, self.unit, self.offset + number)
        total = self.expression + other.measured(self.unit, other.offset)
        return Quantity(total, lambda p: self.at(p) + other.at(p), self.unit, self.offset + other.offset)

    def __mul__(self, other):
        if not isinstance(other, Quantity):
            number = read(other)
            multiple = write(number) * self.expression
            return Quantity(multiple, lambda p: number * self.at(p), self.unit, number * self.offset)
        product = self.centred() * other.centred()
        return Quantity(product, lambda p: self.at(p) * other.at(p), self.unit * other.unit)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self):
        return -1 * self

    def __sub__(self, other):
        return self + -other

    def __rsub__(self, other):
        return -self + other

    def __truediv__(self, denominator):
        """A ratio of means."""
        return Quantity(self.centred() / denominator.centred(), None, self.unit / denominator.unit)

    def __pow__(self, power):
        if power == 1:
            return self
        return Quantity(self.centred() ** power, lambda p: self.at(p) ** power, self.unit**power)

    def __abs__(self):
        return Quantity(abs(self.centred()), lambda p: abs(self.at(p)), abs(self.unit))

    def __eq__(self, other):
        return Comparison(self - other, "==")

    def __le__(self, other):
        return Comparison(self - other, "<=")

    def __ge__(self, other):
        return Comparison(self - other, ">=")

    def __lt__(self, other):
        return Comparison(self - other, "<")

    def __gt__(self, other):
        return Comparison(self - other, ">")


class Event:
    """`stated()` is the library's event, and `holds(point)` its truth value."""

    def __and__(self, other):
        return Compound(operator.and_, self, other)

    def __or__(self, other):
        return Compound(operator.or_, self, other)


class Compound(Event):
    def __init__(self, join, first, second):
        self.join, self.first, self.second = join, first, second

    def stated(self):
        return self.join(self.first.stated(), self.second.stated())

    def holds(self, point):
        return self.join(self.first.holds(point), self.second.holds(point))


class Comparison(Event):
    """`difference` against 0: an event, a moment constraint or a linear constraint on decisions."""

    def __init__(self, difference, relation):
        self.difference, self.relation = difference, relation

    def sides(self, factor=1):
        """The library's expression, the relation and the number on the right, all multiplied by `factor`."""
        unit, offset = self.difference.unit / factor, self.difference.offset
        return self.difference.measured(unit, offset), oriented(self.relation, unit), write(-offset / unit)

    def stated(self, factor=1):
        left, relation, right = self.sides(factor)
        return RELATIONS[relation](left, right)

    def holds(self, point):
        return RELATIONS[self.relation](self.difference.at(point), 0)

    def miss(self, least, greatest):
        """By how much this fails, if the difference is only known to lie between two numbers."""
        return max(0 if ">" in self.relation else least, 0 if "<" in self.relation else -greatest)

    def implied(self, room):
        """An inequality that follows from this comparison."""
        return self.difference >= -room if ">" in self.relation else self.difference <= room

    @property
    def rows(self):
        return [self]


class Covariance:
    """`E(outer(x - mean))` against `matrix`, by "==" or "<<". `rows` are scalar constraints that follow."""

    def __init__(self, x, mean, relation, matrix):
        self.deviations, self.relation, self.matrix = x - mean, relation, matrix
        self.rows = []
        for i, j in combinations_with_replacement(range(len(x)), 2):
            for sign in (1,) if i == j else (1, -1):
                square = (self.deviations[i] + sign * self.deviations[j]) ** 2
                variance = matrix[i, i] + 2 * sign * matrix[i, j] + matrix[j, j]
                self.rows.append(Comparison(E(square) - variance, "==" if relation == "==" else "<="))

    def stated(self, factor=1):
        units = np.array([deviation.unit for deviation in self.deviations])
        left = write(factor) * mo.E(mo.outer([deviation.centred() for deviation in self.deviations]))
        right = np.vectorize(write)(factor * self.matrix / np.outer(units, units))
        return RELATIONS[oriented(self.relation, factor)](left, right)


def _extreme(stated, plain, first, others):
    """A maximum or a minimum of quantities and numbers, in the unit of the first."""
    unit, origin = abs(first.unit), first.offset
    pieces, functions = [], []
    for piece in (first, *others):
        if isinstance(piece, Quantity):
            pieces.append(piece.measured(unit, origin))
            functions.append(piece.at)
        else:
            pieces.append(write((read(piece) - origin) / unit))
            functions.append(lambda _, number=piece: read(number))
    return Quantity(stated(*pieces), lambda p: plain(at(p) for at in functions), unit, origin)


def maximum(first, *others):
    return _extreme(mo.maximum, max, first, others)


def minimum(first, *others):
    return _extreme(mo.minimum, min, first, others)


def pos(value):
    unit = abs(value.unit)
    return Quantity(mo.pos(value.measured(unit)), lambda p: max(value.at(p), 0), unit)


def norm(entries):
    unit = abs(entries[0].unit)
    expression = mo.norm([entry.measured(unit) for entry in entries])
    return Quantity(expression, lambda p: read(math.hypot(*(entry.at(p) for entry in entries))), unit)


def indicator(event):
    return Quantity(mo.indicator(event.stated()), lambda p: int(event.holds(p)))


def E(value):
    return Quantity(mo.E(value.expression), value.at, value.unit, value.offset)


def P(event):
    return Quantity(mo.P(event.stated()), lambda p: int(event.holds(p)))


def CVaR(loss, level):
    unit = abs(loss.unit)
    return Quantity(mo.CVaR(loss.measured(unit, loss.offset), write(level)), None, unit, loss.offset)


def Std(value):
    return Quantity(mo.Std(value.expression), None, abs(value.unit))


def Var(value):
    return Quantity(mo.Var(value.expression), None, value.unit**2)
