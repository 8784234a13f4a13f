"""The range of one decision, and where along it things happen."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from flint import fmpq

from moments.algebra.crossings import Crossings
from moments.algebra.curvature import derivative
from moments.algebra.exact import Rational, to_float
from moments.algebra.piecewise import Expansion, Piecewise
from moments.errors import ModelError
from moments.language import terms
from moments.language.evaluate import evaluate
from moments.language.terms import Node, Symbol, Term, Values, Variable

from .oracle import Oracle

#: The distances from the centre, in scales, at which a search first looks.
_OFFSETS = (0.3, 0.6, 1.0, 1.5, 2.2, 3.5, 6.0)
_MAX_MARKS = 40
#: No search goes more than this many scales from the centre: beyond, floats lose the centre's digits.
FARTHEST = 1e9
#: A decision stays this many scales from where a function of it, or its slope, is infinite.
_OFF_POLE = 1e-6


@dataclass(frozen=True)
class Axis:
    """A number between `lower` and `upper` that matters most within a few `scale` of `center`.

    Attributes:
        marks: points at which a function of it is likely to have a kink.
        period: the spacing of further kinks, if the random variable is a whole number.
    """

    lower: float
    upper: float
    center: float
    scale: float
    marks: tuple[float, ...] = ()
    period: float = 0.0

    @classmethod
    def of(cls, decision: Variable, holders: Iterable[tuple[Term, Oracle]]) -> Axis:
        """A decision matters where the terms that hold it have kinks or turning points, at typical draws."""
        central, nearby, marks, period = [], [], [], 0.0
        holders = [(term, oracle) for term, oracle in holders if decision in terms.variables([term])]
        for term, oracle in holders:

            def turns(draws: Sequence[Values], term: Term = term, at: Oracle = oracle) -> list[float]:
                return [x for draw in draws for x in _turns(term, decision, {**at.values, **draw})]

            central += turns(oracle.draws(term, [0.0])[:1])
            nearby += turns(oracle.draws(term, [-1.0, 1.0]))
            if len(randoms := terms.variables([term], "random")) == 1:
                x, place = randoms[0], oracle.locate(randoms[0])
                marks += turns([{x: mark} for mark in place.marks[:: 1 + len(place.marks) // _MAX_MARKS]])
                if x.integer:
                    here, there = (turns([{x: float(round(place.center) + k)}]) for k in (0, 1))
                    marks += here
                    period = max([period, *(abs(a - b) for a, b in zip(here, there, strict=False))])
        moving = sorted(set(nearby) - set(central))  # A kink that no draw moves says nothing of the scale.
        anchors = sorted(set(central) - set(nearby)) or central or moving
        width = decision.upper - decision.lower
        if anchors:
            center = statistics.median_low(anchors)
        else:
            center = decision.lower + width / 2 if math.isfinite(width) else decision.value
        scale = statistics.median_high([abs(x - center) for x in moving] or [0.0])
        functions = [
            _Inside(node, decision, at) for term, at in holders for node in _functions(term, decision)
        ]
        if not scale and (bend := min((f.bend() for f in functions), default=math.inf)) < width / 4:
            center, scale = center if anchors else decision.value, bend
            marks.append(center)
        scale = scale or (width / 4 if math.isfinite(width) else abs(center)) or 1.0
        axis = cls(-math.inf, math.inf, center, scale, tuple(sorted({*marks, *central})), period)
        axis = axis.within(decision.lower, decision.upper)
        for function in functions:
            axis = function.narrowed(axis)
        return axis

    def within(self, lower: float, upper: float) -> Axis:
        return replace(self, lower=max(self.lower, lower), upper=min(self.upper, upper))

    def clip(self, x: float) -> float:
        return min(max(x, self.lower), self.upper)

    @property
    def unit(self) -> float:
        """The length against which a step is long or short."""
        return min(self.scale, self.upper - self.lower) or self.scale

    def grid(self, even: int) -> list[float]:
        """Points to look at first, the nearest to the centre first; `even` of them span a finite range."""
        start = self.clip(self.center)
        points = [self.center + side * k * self.scale for k in _OFFSETS for side in (-1, 1)]
        reach = _OFFSETS[-1] * self.scale
        for side, end in ((-1, self.lower), (1, self.upper)):
            if reach < (distance := side * (end - self.center)) < math.inf:
                count = min(math.ceil(math.log(distance / reach, 3)), 8)
                points += (self.center + side * np.geomspace(reach, distance, count + 1)[1:-1]).tolist()
            if side * (start - self.center) > 0:  # The range lies to one side of the centre.
                points += [start + side * k * max(self.scale, abs(start - self.center)) for k in (0.3, 1.0)]
        if math.isfinite(self.upper - self.lower):
            points += np.linspace(self.lower, self.upper, even + 2)[1:-1].tolist()
        kept = {
            x for x in (start, self.lower, self.upper, *self.marks) if math.isfinite(x) and x == self.clip(x)
        }
        for x in points:
            if x == self.clip(x) and all(abs(x - other) > 0.02 * self.unit for other in kept):
                kept.add(x)
        return sorted(kept, key=lambda x: abs(x - start))


def exposure(term: Term, decision: Variable, oracle: Oracle) -> tuple[float, float]:
    """How much the typical draw that matters most to `decision` changes `term`: `level + rate * decision`."""
    if decision not in terms.variables([term]) or _functions(term, *oracle.free(term)):
        return 0.0, 0.0
    others = {d: 0.0 for d in oracle.free(term) if d != decision}
    stand_in = Variable(Symbol("random", decision.name))
    draws = (*oracle.draws(term, [0.0])[:1], *oracle.draws(term, [1.0]))
    fixed = {**oracle.values, **others}
    at_draws = (terms.substitute(term, {**fixed, **draw, decision: stand_in}) for draw in draws)
    try:
        center, *nearby = (Expansion({})(one).values[0] for one in at_draws)
    except ModelError:  # A function is infinite at a draw.
        return 0.0, 0.0
    found = [(fmpq(0), fmpq(0)), *((poly[0] - center[0], poly[1] - center[1]) for poly in nearby)]
    level, rate = max(found, key=lambda pair: abs(pair[1]))
    return to_float(level), to_float(rate)


class _Inside(NamedTuple):
    """Exp, log or a real power, whose argument holds the decision."""

    node: Node
    decision: Variable
    oracle: Oracle

    def bend(self) -> float:
        """The least step of the decision that changes the function much, at typical draws."""
        argument, found = self.node.args[0], [math.inf]
        for draw in self.oracle.draws(argument, [-1.0, 1.0]):
            at = _completed(argument, {**self.oracle.values, **draw, self.decision: self.decision.value})
            size = 1.0 if self.node.op == "exp" else abs(evaluate(argument, at))
            if 0 < (slope := abs(evaluate(derivative(argument, self.decision), at))) < math.inf and size > 0:
                found.append(float(size / slope))
        return min(found)

    def narrowed(self, axis: Axis) -> Axis:
        """The part of `axis` on which the function and its slope are finite at the ends of the support."""
        argument, oracle = self.node.args[0], self.oracle
        exponent = oracle.number(self.node.args[1]) if self.node.op == "realpow" else -1.0
        if (
            self.node.op == "exp"
            or (exponent.is_integer() and exponent >= 0)
            or len(oracle.free(argument)) > 1
        ):
            return axis
        for draw in oracle.draws(argument, [-math.inf, math.inf]):
            if not all(map(math.isfinite, draw.values())):
                continue
            if (function := _along(argument, self.decision, {**oracle.values, **draw})) is None:
                continue
            ends = [
                (_end(a, -math.inf), _end(b, math.inf), s)
                for a, b, s in Expansion({}).signs(function).spans()
            ]
            spans = [(a, b) for a, b, sign in ends if sign > 0 and a < axis.upper and b > axis.lower]
            if len(spans) == 1 and (exponent < 0 or all(sign for _, _, sign in ends)):  # A root of 0 is 0.
                margin = _OFF_POLE * axis.within(*spans[0]).unit * (exponent < 1)
                axis = axis.within(spans[0][0] + margin, spans[0][1] - margin)
        return axis


def _end(end: Rational | None, infinite: float) -> float:
    return infinite if end is None else to_float(end)


def _functions(term: Term, *decisions: Variable) -> list[Node]:
    """Its exp, log and real powers of any of `decisions`."""
    nodes = term.schedule() if isinstance(term, Node) and term.has_function else []
    return [
        node for node in nodes if node.op in terms.FUNCTIONS and {*decisions} & {*terms.variables([node])}
    ]


def _completed(term: Term, values: Values) -> dict[Variable, float]:
    """With the default of each other variable; inside its range, if a function may have a pole at an end."""
    found = {v: values.get(v, v.value) for v in terms.variables([term])}
    for v in (v for v in found if v not in values and v.kind == "decision" and _functions(term, v)):
        if v.value in (v.lower, v.upper):
            found[v] += math.copysign(min((v.upper - v.lower) / 2, 1.0), v.upper + v.lower - 2 * v.value)
    return found


def _along(term: Term, decision: Variable, values: Values) -> Piecewise | None:
    """`term` as a function of `decision` alone; None if a function in it is infinite at `values`."""
    stand_in = Variable(Symbol("random", decision.name))
    try:
        return Expansion({})(terms.substitute(term, {**_completed(term, values), decision: stand_in}))
    except ModelError:
        if terms.is_polynomial(term):
            raise
        return None


def _turns(term: Term, decision: Variable, values: Values) -> list[float]:
    """The kinks and the turning points of `term` as a function of `decision` alone."""
    if (function := _along(term, decision, values)) is None:
        return []
    found, roots = list(function.cuts), Crossings()
    for lower, upper, poly in function.spans():
        turns = roots.of(poly.derivative())
        found += [x for x in turns if (lower is None or lower < x) and (upper is None or x < upper)]
    for node in (node for node in _functions(term, decision) if node.op != "exp"):  # Its domain ends there.
        argument = _along(node.args[0], decision, values)
        found = [x for x in found if argument is None or argument.at(x)(x) > 0]
    return [to_float(x) for x in found]
