"""Terms that are polynomials in a scalar, and enclose one in which exp, log or a real power takes it."""

from __future__ import annotations

from itertools import islice, product

from flint import fmpq

from moments.language import terms
from moments.language.terms import Node, Variable

from .exact import Formula, Rational, Refused, difference, node
from .piecewise import UnivariateAlgebra
from .structure import decides, is_convex

#: The most terms that are to enclose one.
MAX_ENCLOSING = 8


def takes_decision(term: Formula) -> bool:
    """Whether a decision stands inside exp, log or a real power."""
    parts = () if terms.is_polynomial(term) else term.schedule()
    return any(part.op in terms.FUNCTIONS and decides(part) for part in parts)


def enclosing(
    term: Formula, scalar: Variable, low: Rational, high: Rational, algebra: UnivariateAlgebra
) -> list[Formula]:
    """At each draw and each `scalar` from `low` to `high`, `term` lies between two of these.

    A convex or concave function is on one side of its chord, and at most twice as far from it as in the
    middle. The operations that are allowed on it are monotone in each argument while the others are fixed.
    """
    if not isinstance(term, Node) or not takes_decision(term):
        return [term]
    if term.op in ("add", "mul", "div", "max", "min"):
        choices = product(*(enclosing(arg, scalar, low, high, algebra) for arg in term.args))
        found = [node(term.op, *args) for args in islice(choices, MAX_ENCLOSING + 1)]
        if len(found) > MAX_ENCLOSING:
            raise Refused("The decision stands in too many functions.")
        return found
    if not (is_convex(term, algebra) or is_convex(term, algebra, -1)):
        raise Refused("A function of the decision is not shown to be convex or concave.")
    places: list[Formula] = [low, (low + high) / 2, high]
    first, middle, last = (terms.substitute(term, {scalar: place}) for place in places)
    if low == high:
        return [first]
    chord = node(
        "add", first, node("mul", node("div", difference(last, first), high - low), difference(scalar, low))
    )
    return [chord, node("add", chord, difference(node("mul", fmpq(2), middle), node("add", first, last)))]
