"""A change of variable under which moments that depend on a function of a scalar decision are polynomials.

Let `g` be strictly monotone. As the scalar `p` runs through an interval, so does the `s` at which the chord
of `g` has the value `g(p)`, and the two agree at the ends. So what holds for all `s` holds for all `p`, if
`g(p)` is written as the chord at `s`, and `p` as the inverse of `g` at that.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress

from flint import fmpq

from moments.language import terms
from moments.language.terms import Node, Symbol, Variable

from .exact import Formula, Poly, Rational, Refused, difference, node
from .piecewise import UnivariateAlgebra
from .roots import X
from .structure import Sum, extent


class Substitution:
    """`function` is `g`, and the random variable `stand_in` has its place.

    Raises:
        Refused: unless it is a chain of steps that each have an inverse.
    """

    def __init__(self, function: Node, scalar: Variable, algebra: UnivariateAlgebra) -> None:
        self.function, self.scalar, self.algebra = function, scalar, algebra
        self.stand_in = Variable(Symbol("random", f"{function.op} of {scalar.name}"))
        self._key = Sum.of(function, algebra).key
        self.inverse: Formula = self.stand_in
        part: Formula = function
        while isinstance(part, Node):
            part, self.inverse = self._undone(part, self.inverse)

    @staticmethod
    def of(known: Iterable[Formula], scalar: Variable, algebra: UnivariateAlgebra) -> Substitution | None:
        """For the first function of the scalar alone in the terms `known` that has an inverse."""
        for part in terms.walk(term for term in known if not terms.is_polynomial(term)):
            if isinstance(part, Node) and part.op in terms.FUNCTIONS:
                with suppress(Refused):
                    return Substitution(part, scalar, algebra)
        return None

    def applied(self, term: Formula, others: Mapping[Variable, Formula]) -> Formula:
        """`term` without the scalar, and with replacements for some `others` of its variables."""
        leaves = {**others, self.scalar: self.inverse}

        def branch(part: Node, args: list[Formula]) -> Formula:
            is_same = part.op == self.function.op and Sum.of(part, self.algebra).key == self._key
            return self.stand_in if is_same else node(part.op, *args)

        return terms.fold(term, lambda leaf: leaves.get(leaf, leaf), branch)

    def chord(self, low: Rational, high: Rational) -> Poly:
        """At a single point it has a slope too, so that the inverse is not taken for an exact number."""
        ends: list[Formula] = [low, high]
        first, last = (self.algebra.number(terms.substitute(self.function, {self.scalar: p})) for p in ends)
        return first + (X - low) * ((last - first) / (high - low) if low < high else first or fmpq(1))

    def _undone(self, part: Node, value: Formula) -> tuple[Formula, Formula]:
        """The one argument of `part` that holds the scalar, and what it is where `part` is `value`."""
        inner, *rest = sorted(part.args, key=lambda arg: self.scalar not in terms.variables([arg]))
        numbers = list(map(self.algebra.number, rest))
        if self.scalar not in terms.variables([inner]):
            raise Refused("The function is not one of the decision.")
        if part.op == "add":
            return inner, difference(value, sum(numbers, fmpq(0)))
        if part.op in ("exp", "log"):
            return inner, node("log" if part.op == "exp" else "exp", value)
        if part.op in ("mul", "div") and numbers[0]:
            return inner, node("div" if part.op == "mul" else "mul", value, numbers[0])
        if part.op == "realpow" and numbers[0] and extent(inner, self.algebra)[0] >= 0:
            return inner, node("realpow", value, 1 / numbers[0])
        raise Refused("The function is not shown to have an inverse.")
