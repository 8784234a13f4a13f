"""What can be read off a term: its linear structure, its curvature in the decisions, and its derivatives."""

from __future__ import annotations

import math
import sys
from collections.abc import Hashable
from functools import reduce
from typing import NamedTuple

from moments.language import terms
from moments.language.evaluate import evaluate
from moments.language.terms import Node, Term, Values, Variable

EVENTS = (*terms.COMPARISONS, "and", "or", "not")
#: Two factors are the same if they differ by less than this share: a few roundings of a product.
_SAME_FACTOR = 1e-15


class WeightedSum(NamedTuple):
    """`constant + sum(weight * term)`. Terms that are written alike share a key in `parts`."""

    constant: float
    parts: dict[Hashable, tuple[float, Term]]

    @classmethod
    def of(cls, term: Term, values: Values) -> WeightedSum:
        """`term` with its sums multiplied out, where `values` hold."""

        def leaf(item: float | Variable) -> WeightedSum:
            if isinstance(item, Variable) and item.kind != "parameter" and item not in values:
                return cls(0.0, {item: (1.0, item)})
            return cls(float(evaluate(item, values)), {})

        def branch(node: Node, args: list[WeightedSum]) -> WeightedSum:
            if not any(arg.parts for arg in args):
                return leaf(float(evaluate(Node(node.op, tuple(arg.constant for arg in args)), {})))
            if node.op == "add":
                return cls._sum(args)
            if node.op == "div" and args[1].constant:
                return args[0].times(1 / args[1].constant)
            if node.op == "mul" and not (args[0].parts and args[1].parts):
                varying, factor = args if args[0].parts else args[::-1]
                return varying.times(factor.constant)
            keys = [arg.key for arg in args]
            key = (node.op, frozenset(keys) if node.op in ("max", "min") else tuple(keys))
            return cls(0.0, {key: (1.0, node)})

        return terms.fold(term, leaf, branch)

    @classmethod
    def _sum(cls, summands: list[WeightedSum]) -> WeightedSum:
        parts: dict[Hashable, tuple[float, Term]] = {}
        for summand in summands:
            for key, (weight, term) in summand.parts.items():
                parts[key] = (weight + parts.get(key, (0.0,))[0], term)
        constant = math.fsum(summand.constant for summand in summands)
        return cls(constant, {key: part for key, part in parts.items() if part[0]})

    @property
    def key(self) -> Hashable:
        return self.constant, frozenset((key, weight) for key, (weight, _) in self.parts.items())

    def times(self, factor: float) -> WeightedSum:
        parts = {key: (factor * weight, term) for key, (weight, term) in self.parts.items() if factor}
        return WeightedSum(factor * self.constant, parts)

    def multiple_of(self, other: WeightedSum) -> float | None:
        """The factor that turns `other` into this one, up to a constant and to rounding, if there is one."""
        if not self.parts:
            return 0.0
        if self.parts.keys() != other.parts.keys():
            return None
        first, *rest = (weight / other.parts[key][0] for key, (weight, _) in self.parts.items())
        return first if all(math.isclose(first, factor, rel_tol=_SAME_FACTOR) for factor in rest) else None


class Curvature(NamedTuple):
    """Whether a term is convex or concave in the decisions at every draw, and bounds on its values."""

    convex: bool
    concave: bool
    lower: float = -math.inf
    upper: float = math.inf
    constant: bool = False

    @property
    def affine(self) -> bool:
        return self.convex and self.concave

    def negated(self) -> Curvature:
        return Curvature(self.concave, self.convex, -self.upper, -self.lower, self.constant)


def curvature(term: Term, values: Values) -> Curvature:
    """What the rules of composition show about `term`, in the decisions that have no value."""

    def leaf(item: float | Variable) -> Curvature:
        if isinstance(item, Variable) and item.kind != "parameter" and item not in values:
            return Curvature(True, True, item.lower, item.upper, item.kind == "random")
        return _number(float(evaluate(item, values)))

    def branch(node: Node, args: list[Curvature]) -> Curvature:
        if all(arg.constant and arg.lower == arg.upper for arg in args):
            return _number(float(evaluate(Node(node.op, tuple(arg.lower for arg in args)), {})))
        found = _compose(node, args, values)
        return Curvature(True, True, *found[2:4], True) if all(arg.constant for arg in args) else found

    return terms.fold(term, leaf, branch)


def culprit(term: Term, values: Values) -> Term:
    """The smallest part of a term that keeps it from being convex."""
    for part in term.args if isinstance(term, Node) else ():
        if not any(curvature(part, values)[:2]):
            return culprit(part, values)
    if isinstance(term, Node) and term.op == "add":
        return next(part for part in term.args if not curvature(part, values).convex)
    return term


def _number(value: float) -> Curvature:
    return Curvature(True, True, value, value, True)


def _compose(node: Node, args: list[Curvature], values: Values) -> Curvature:
    convex, concave, lower, upper, _ = zip(*args, strict=True)
    match node.op:
        case "add":
            return Curvature(all(convex), all(concave), sum(lower), sum(upper))
        case "max":
            least = 0.0 if _opposed(node, values) else -math.inf
            return Curvature(all(convex), False, max(least, *lower), max(upper))
        case "min":
            most = 0.0 if _opposed(node, values) else math.inf
            return Curvature(False, all(concave), min(lower), min(most, *upper))
        case "pow":
            return _power(args[0], int(args[1].lower))
        case "exp":
            return Curvature(convex[0], False, *_image(node.op, args))
        case "log":
            return Curvature(False, concave[0], *_image(node.op, args))
        case "realpow":
            return _real_power(*args)
        case "norm":
            return Curvature(all(_power(arg, 2).convex for arg in args), False, 0.0)
        case "div":
            return _product(args[0], _number(1 / (args[1].lower or 1.0)))
        case "mul":
            if args[0].constant or args[1].constant:
                return _product(*(args if args[1].constant else args[::-1]))
            factor = _factor(node, values)
            return _product(_power(args[1], 2), _number(factor)) if factor else Curvature(False, False)
    return Curvature(False, False, 0.0, 1.0)


def _factor(node: Node, values: Values) -> float:
    """The number that the second argument of `node` is multiplied by to give the first, or 0."""
    left, right = (WeightedSum.of(arg, values) for arg in node.args[:2])
    factor = left.multiple_of(right) or 0.0
    return factor if math.isclose(left.constant, factor * right.constant, rel_tol=_SAME_FACTOR) else 0.0


def _opposed(node: Node, values: Values) -> bool:
    """Whether two arguments always differ in sign, as those of `abs` do."""
    return _factor(node, values) < 0


def _product(term: Curvature, factor: Curvature) -> Curvature:
    """`factor` holds no decision."""
    if factor.upper <= 0 and factor.lower < 0:
        term, factor = term.negated(), factor.negated()
    corners = [a * b if a and b else 0.0 for a in term[2:4] for b in factor[2:4]]
    if factor.upper == 0:
        return _number(0.0)
    convex, concave = term[:2] if factor.lower >= 0 else (term.affine, term.affine)
    return Curvature(convex, concave, min(corners), max(corners))


def _power(base: Curvature, exponent: int) -> Curvature:
    if exponent < 2:
        return base if exponent else _number(1.0)
    if base.upper <= 0 and base.lower < 0:
        mirrored = _power(base.negated(), exponent)
        return mirrored.negated() if exponent % 2 else mirrored
    if base.lower >= 0:
        return Curvature(base.convex, False, 0.0)
    return Curvature(False, False) if exponent % 2 else Curvature(base.affine, False, 0.0)


def _real_power(base: Curvature, power: Curvature) -> Curvature:
    """Unless the exponent is a whole number, the base is not negative wherever the power is defined."""
    exponent = power.lower
    if exponent.is_integer() and exponent >= 0:
        return _power(base, int(exponent))
    if exponent.is_integer() and base.lower < 0:
        if base.upper > 0:
            return Curvature(False, False)
        mirrored = _real_power(base.negated(), power)
        return mirrored.negated() if exponent % 2 else mirrored
    convex = base.concave if exponent < 0 else exponent > 1 and base.convex
    return Curvature(convex, 0 < exponent < 1 and base.concave, *_image("realpow", [base, power]))


def _image(op: str, args: list[Curvature]) -> tuple[float, float]:
    """The range of a monotone function, over the part of its argument's range where it is defined."""
    inner, *exponent = args
    ends = [end if op == "exp" else max(0.0, end) for end in (inner.lower, inner.upper)]
    values = [float(evaluate(Node(op, (end, *(p.lower for p in exponent))), {})) for end in ends]
    return min(values), max(values)


def derivative(term: Term, decision: Variable) -> Term:
    """The slope of `term` in `decision`; at a kink, that of the first piece. Events count as constant."""

    def branch(node: Node, slopes: list[Term]) -> Term:
        if node.op in EVENTS or all(slope == 0.0 for slope in slopes):
            return 0.0
        if node.op == "norm":  # The quotient is a number once the decisions have values; at the apex, 0.
            rise = terms.add(*map(terms.multiply, node.args, slopes))
            return Node("div", (rise, Node("max", (node, sys.float_info.min))))
        if node.op in ("exp", "log"):
            return terms.multiply(node if node.op == "exp" else terms.power(node.args[0], -1.0), slopes[0])
        left, right = node.args[:2]
        match node.op:
            case "add":
                return terms.add(*slopes)
            case "mul":
                return terms.add(terms.multiply(slopes[0], right), terms.multiply(left, slopes[1]))
            case "div":
                return terms.divide(slopes[0], right)
            case "pow":
                assert isinstance(right, float)
                outer = terms.multiply(right, terms.power(left, max(right - 1, 0.0)))
                return terms.multiply(outer, slopes[0])
            case "realpow":
                outer = terms.multiply(right, Node("realpow", (left, terms.subtract(right, 1.0))))
                return terms.multiply(outer, slopes[0])

        def extreme(one: tuple[Term, Term], other: tuple[Term, Term]) -> tuple[Term, Term]:
            pair = (one[0], other[0])
            first = Node(">=", pair if node.op == "max" else pair[::-1])
            slope = terms.add(terms.multiply(first, one[1]), terms.multiply(Node("not", (first,)), other[1]))
            return Node(node.op, pair), slope

        return reduce(extreme, zip(node.args, slopes, strict=True))[1]

    return terms.fold(term, lambda leaf: float(leaf == decision), branch)
