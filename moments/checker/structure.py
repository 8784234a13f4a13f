"""What can be read off a term: its summands, its range, and whether it is convex in the decisions."""

from __future__ import annotations

import math
from collections.abc import Hashable
from fractions import Fraction
from typing import NamedTuple, cast

from flint import fmpq

from moments.language import terms
from moments.language.objective import Objective
from moments.language.terms import Node, Variable

from .exact import Formula, Rational, Refused, node, stated
from .piecewise import UnivariateAlgebra
from .transcendental import function_value, is_small_whole

#: The range of a function is not told apart from infinity above this, nor from 0 below its inverse.
LARGE_EXTENT = Fraction(10**50)


def decides(term: Formula) -> bool:
    return "decision" in terms.kinds(term)


def is_random(term: Formula) -> bool:
    return "random" in terms.kinds(term)


def has_random_function(term: Formula, algebra: UnivariateAlgebra | None = None) -> bool:
    """Whether it holds `exp`, `log` or a real power of something random.

    With the values of an `algebra`, a power that comes to a polynomial does not count.
    """
    if terms.is_polynomial(term):
        return False
    functions = (part for part in term.schedule() if part.op in terms.FUNCTIONS and is_random(part))
    return not all(
        algebra and part.op == "realpow" and is_small_whole(algebra.number(part.args[1]))
        for part in functions
    )


def is_on_integers(term: Formula) -> bool:
    return all(x.integer for x in terms.variables([term], "random"))


def exponent_of(power: Node) -> int:
    """For a power of something that varies; the language allows only a whole number there."""
    return int(cast(float, power.args[1]))


def slope_of(function: Node, point: Formula) -> Formula:
    """The derivative of `exp`, `log` or a real power, where its argument is `point`."""
    if function.op == "exp":
        return node("exp", point)
    if function.op == "log":
        return node("realpow", point, -1.0)
    exponent = function.args[1]
    return node("mul", exponent, node("realpow", point, node("add", exponent, -1.0)))


def summands(term: Formula) -> list[tuple[Formula, Formula]]:
    """`term` as a sum of products, in order. The first factor of each holds nothing but parameters."""
    found = []
    pending: list[tuple[Formula, Formula]] = [(1.0, term)]
    while pending:
        factor, part = pending.pop()
        op = part.op if isinstance(part, Node) and not terms.is_fixed(part) else None
        if op == "add":
            pending += [(factor, arg) for arg in part.args[::-1]]
        elif op == "div":
            pending.append((node("div", factor, part.args[1]), part.args[0]))
        elif op == "mul" and any(map(terms.is_fixed, part.args)):
            varying, fixed = sorted(part.args, key=terms.is_fixed)
            pending.append((fixed if factor == 1.0 else node("mul", factor, fixed), varying))
        else:
            found.append((factor, part))
    return found


class Sum(NamedTuple):
    """`constant + sum(weight * term)`. Terms that are written alike share a key in `parts`."""

    constant: Rational
    parts: dict[Hashable, tuple[Rational, Formula]]

    @classmethod
    def of(cls, term: Formula, algebra: UnivariateAlgebra) -> Sum:
        constant, parts = fmpq(0), dict[Hashable, tuple[Rational, Formula]]()
        for factor, part in summands(term):
            if terms.is_fixed(part):
                constant += algebra.number(factor) * algebra.number(part)
                continue
            key = part
            if isinstance(part, Node):
                keys = [cls.of(arg, algebra).key for arg in part.args]
                key = part.op, frozenset(keys) if part.op in ("max", "min") else tuple(keys)
            earlier = parts[key][0] if key in parts else 0
            parts[key] = earlier + algebra.number(factor), part
        return cls(constant, {key: part for key, part in parts.items() if part[0]})

    @property
    def key(self) -> Hashable:
        return self.constant, frozenset((key, weight) for key, (weight, _) in self.parts.items())

    def slope_in(self, other: Sum) -> Rational | None:
        """The factor that turns `other` into this sum up to a constant, if there is one."""
        if not self.parts or self.parts.keys() != other.parts.keys():
            return None if self.parts else fmpq(0)
        first, *rest = (weight / other.parts[key][0] for key, (weight, _) in self.parts.items())
        return first if all(factor == first for factor in rest) else None


def proportion(term: Node, algebra: UnivariateAlgebra) -> Rational:
    """The number that the second argument of `term` is multiplied by to give the first, or 0."""
    first, second = (Sum.of(arg, algebra) for arg in term.args[:2])
    factor = first.slope_in(second) or fmpq(0)
    return factor if first.constant == factor * second.constant else fmpq(0)


def extent(term: Formula, algebra: UnivariateAlgebra) -> tuple[Fraction | float, Fraction | float]:
    """Fractions or infinities between which `term` lies, for all variables within their declared ranges."""
    if terms.is_fixed(term):
        return _fraction(algebra.number(term)), _fraction(algebra.number(term))
    if isinstance(term, Variable):
        lower, upper = (
            end if math.isinf(end) else _fraction(stated(end)) for end in (term.lower, term.upper)
        )
        return lower, upper
    if term.op == "norm":
        return 0, math.inf
    if term.op in terms.FUNCTIONS:
        return _function_extent(term, algebra)
    lows, highs = zip(*(extent(arg, algebra) for arg in term.args), strict=True)
    match term.op:
        case "add":
            return sum(lows), sum(highs)
        case "max":  # Of two opposite multiples of a term, one is at least 0 and the other at most.
            return max((*lows, 0) if proportion(term, algebra) < 0 else lows), max(highs)
        case "min":
            return min(lows), min((*highs, 0) if proportion(term, algebra) < 0 else highs)
        case "mul" | "div":
            others = (lows[1], highs[1]) if term.op == "mul" else (1 / lows[1],)
            corners = [a * b if a and b else 0 for a in (lows[0], highs[0]) for b in others]
            return min(corners), max(corners)
        case "pow":
            corners = [end ** int(lows[1]) for end in (lows[0], highs[0], max(lows[0], min(0, highs[0])))]
            return min(corners), max(corners)
    return 0, 1  # An event.


def _function_extent(term: Node, algebra: UnivariateAlgebra) -> tuple[Fraction | float, Fraction | float]:
    """Where it is defined, the function is monotone on each side of 0."""
    low, high = extent(term.args[0], algebra)
    exponent = algebra.number(term.args[1]) if term.op == "realpow" else None
    is_whole = exponent is not None and exponent.q == 1
    if term.op != "exp" and not is_whole:
        low, high = max(low, 0), max(high, 0)
    ends = [_function_range(term.op, max(end, -end) if is_whole else end, exponent) for end in (low, high)]
    if exponent is not None and is_whole:
        signs = [-1 if side < 0 and exponent.p % 2 else 1 for side in (low, high or low)]
        ends = [(sign * a, sign * b) for sign, (a, b) in zip(signs, ends, strict=True)]
        if low < 0 < high:
            at_zero = _function_range(term.op, 0, exponent)[0]
            ends.append((signs[0] * at_zero, at_zero))
    return min(map(min, ends)), max(map(max, ends))


def _function_range(
    op: str, end: Fraction | float, exponent: Rational | None
) -> tuple[Fraction | float, ...]:
    """Two numbers of moderate size, or infinities, between which the function's value or limit lies."""
    if exponent == 0:
        return 1, 1
    if end in (-math.inf, math.inf) or (not end and op != "exp"):
        grows = (end > 0) == (exponent is None or exponent > 0)
        return (math.inf if grows else -math.inf if op == "log" else 0,) * 2
    try:
        value = _fraction(function_value(op, fmpq(*end.as_integer_ratio()), exponent))
    except Refused:
        return -math.inf if op == "log" else 0, math.inf
    if value > LARGE_EXTENT:
        return LARGE_EXTENT, math.inf
    return (0, 1 / LARGE_EXTENT) if 0 < value < 1 / LARGE_EXTENT else (value, value)


def _fraction(value: Rational) -> Fraction:
    return Fraction(int(value.p), int(value.q))


def curvature_of(function: Node, algebra: UnivariateAlgebra) -> int:
    """1 if `exp`, `log` or a real power is convex on its argument's range, -1 if it is concave, or else 0."""
    if function.op != "realpow":
        return 1 if function.op == "exp" else -1
    exponent = algebra.number(function.args[1])
    if exponent.q != 1:
        return -1 if 0 < exponent < 1 else 1
    low, high = extent(function.args[0], algebra)
    if low >= 0 or (exponent >= 0 and exponent.p % 2 == 0):
        return 1
    return 0 if high > 0 else -1 if exponent.p % 2 else 1


def trends_of(function: Node, algebra: UnivariateAlgebra) -> set[int]:
    """It has 1 if `exp`, `log` or a real power may rise with its argument, and -1 if it may fall."""
    if function.op != "realpow":
        return {1}
    exponent = algebra.number(function.args[1])
    if exponent.q != 1:
        return {1 if exponent > 0 else -1}
    low, high = extent(function.args[0], algebra)
    if exponent < 0 and low < 0 < high:
        return {1, -1}
    sides = [side for side, end in ((-1, low), (1, high)) if side * end > 0 and exponent]
    return {(1 if exponent > 0 else -1) * (1 if exponent.p % 2 else side) for side in sides}


def is_convex(term: Formula, algebra: UnivariateAlgebra, sign: int = 1) -> bool:
    """Whether the rules of composition show `sign * term` to be convex in the decisions at every draw."""
    if not isinstance(term, Node) or not decides(term):
        return True
    if term.op == "add" or term.op == ("max" if sign > 0 else "min"):
        return all(is_convex(arg, algebra, sign) for arg in term.args)
    if term.op in ("mul", "div") and not all(map(decides, term.args)):
        coefficient, rest = sorted(term.args, key=decides)
        low, high = extent(coefficient, algebra)
        return (high <= 0 or is_convex(rest, algebra, sign)) and (low >= 0 or is_convex(rest, algebra, -sign))
    if term.op == "norm":
        return sign > 0 and all(is_convex(node("pow", arg, 2.0), algebra) for arg in term.args)
    if term.op in terms.FUNCTIONS:
        inner = all(is_convex(term.args[0], algebra, sign * trend) for trend in trends_of(term, algebra))
        is_affine = term.op == "realpow" and algebra.number(term.args[1]) in (0, 1)
        return inner and (is_affine or curvature_of(term, algebra) == sign)
    if term.op == "mul":
        factor, base, exponent = proportion(term, algebra), term.args[1], 2
    elif term.op == "pow":
        factor, base, exponent = fmpq(1), term.args[0], int(algebra.number(term.args[1]))
    else:
        return False
    low, high = extent(base, algebra)
    rising = high > 0 and sign * factor > 0 and is_convex(base, algebra)
    falling = low < 0 and sign * factor * (-1) ** exponent > 0 and is_convex(base, algebra, -1)
    return not exponent or ((high <= 0 or rising) and (low >= 0 or falling))


def has_convex_worst_case(objective: Objective, algebra: UnivariateAlgebra, sign: int) -> bool:
    """Whether `objective` is convex in the decisions under any distribution; `sign` is its denominator's."""
    if objective.risk and decides(objective.risk.loss):
        return False
    if objective.denominator is not None:
        return not decides(objective.denominator) and is_convex(objective.mean, algebra, sign)
    spreads = (*objective.deviations, *objective.variances)
    parts = [(part[0], part[1]) for part in (*objective.tails, *spreads) if decides(part[1])]
    return (
        is_convex(objective.mean, algebra)
        and all(algebra.number(weight) >= 0 and is_convex(term, algebra) for weight, term in parts)
        and all(is_convex(part.of, algebra, -1) for part in spreads)
    )
