"""Many rows of a sweep at once, in balls of floats. What these leave in doubt is left to rationals.

The lower end is that of `lower`. For the upper end the slack is expanded into quadratics on intervals, whose
coefficients and ends are balls: at each point it is at least one of the branches that are on offer there.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import zip_longest
from typing import NamedTuple, TypeVar

import numpy as np

from moments._typing import Array
from moments.language.statement import Statement
from moments.language.terms import Node, Symbol, Variable

from . import scale
from .arithmetic import Ball, Floating, Floats, Quantity
from .evidence import DualPoint, Evidence
from .exact import Formula, Refused, difference, rounded
from .judgement import DECISION_MISS, Judgement
from .lower import Lower
from .means import Means
from .piecewise import UnivariateAlgebra
from .planes import above_threshold
from .reading import Reading
from .structure import exponent_of, is_random
from .table import PointTable
from .upper import upper_bound

Key = TypeVar("Key")
#: Past this many pieces of the slack, rationals are used.
MAX_ROW_PIECES = 64


class RowPiece(NamedTuple):
    """A polynomial in the offset from a centre, on an interval of offsets that may be too wide, or empty."""

    low: Floating
    high: Floating
    poly: list[Ball]


def check_rows(
    statement: Statement, values: Mapping[Variable, Array], evidence: Evidence
) -> list[Judgement | None]:
    """A verdict for each row, or None. Each number is a column of rows; points have a first axis of them."""
    (dual,), (worst,) = evidence.bounds, evidence.worst
    assert worst is not None and worst.atoms is not None and isinstance(dual, DualPoint)
    reading, numbers, count = Reading(statement, values), Floats(), len(worst.atoms.points)
    reading.algebra = UnivariateAlgebra({})  # No parameter has one value for all rows.
    lower = Lower(reading, numbers, evidence.decisions)
    lower.rates[0] = dual.multipliers
    plain = worst in evidence.planes and not worst.at and evidence.decisions.keys() == set(reading.decisions)
    decided = reading.varying == bool(reading.decisions)
    if not (plain and decided) or statement.sense == "regret" or statement.robust or statement.integers:
        return [None] * count
    with Judgement().trying("rows"):
        (ambiguity, objective, *_), *constraints = reading.functions
        if len(ambiguity.randoms) != 1 or statement.known.matrices or statement.known.shapes or dual.faces:
            raise Refused("Only rationals check this.")
        bottom, table = lower.bound(evidence.planes), lower.table(worst, objective)
        try:
            top = -_least_slack(table, reading, dual)
        except Refused:
            top = Ball(np.array([[_exact_upper_bound(reading, evidence, dual, k)] for k in range(count)]))
        for d, at in evidence.decisions.items():
            numbers.require((d.lower <= at) & (at <= d.upper), "A decision is out of bounds.")
        for k, function in enumerate(constraints, start=1):
            row = table(function.objective.mean)
            excess = abs(row) if function.equation else numbers.larger(row, Ball(0.0))
            allowed = table.size(function.objective.mean) * DECISION_MISS
            numbers.require(excess <= allowed, "A constraint is missed.")
            top = top + excess * abs(bottom.multipliers.get(k, Ball(0.0)))
        value: Quantity = bottom.value
        low, high, sizes = Ball.of(value).low, top.high, scale.variation(table, objective)
        sound = (numbers.sound & (low <= high)).ravel().tolist()
        high = np.maximum(high, (value + bottom.worth).low)
        results = (low, high, sizes, *evidence.decisions.values())
        columns = [np.broadcast_to(x, (count, 1)).ravel().tolist() for x in results]
        found: list[Judgement | None] = []
        for held, least, most, size, *chosen in zip(sound, *columns, strict=True):
            decisions = dict(zip(evidence.decisions, chosen, strict=True))
            found.append(Judgement(least, most, scale=size, decisions=decisions) if held else None)
        return found
    return [None] * count


def row_of(columns: Mapping[Key, Array], k: int) -> dict[Key, float]:
    return {key: column[k].item() for key, column in columns.items()}


def _exact_upper_bound(reading: Reading, evidence: Evidence, dual: DualPoint, k: int) -> float:
    algebra = UnivariateAlgebra.stating(row_of({**reading.values, **evidence.decisions}, k))
    ambiguity, objective, *_ = reading.functions[0]
    own = DualPoint([column[k].item() for column in dual.multipliers], thresholds=row_of(dual.thresholds, k))
    with Judgement().trying("upper"):
        return rounded(upper_bound(Means(algebra, ambiguity), objective, own), math.inf)
    return math.inf


def _least_slack(table: PointTable, reading: Reading, dual: DualPoint) -> Ball:
    ambiguity, objective, *_ = reading.functions[0]
    if objective.denominator is not None or objective.deviations or objective.variances or objective.risk:
        raise Refused("Only rationals check this.")
    (x,) = ambiguity.randoms
    # Any centre will do. The mean keeps the digits of the rows, and 0 keeps an integrand of 0 exact.
    center = table.mean(table(x)).mid * np.any(dual.multipliers, axis=0)
    numbers, expand = table.numbers, _Expansion(table, center)
    parts = [(Ball(-1.0), objective.mean)]
    for tail in objective.tails:
        threshold = Variable(Symbol("decision", "threshold"))
        table.columns[threshold] = numbers.given(dual.thresholds[tail[1:]])
        numbers.require(table(tail.weight) > 0, "A CVaR is subtracted.")
        parts.append((-table(tail.weight), above_threshold(tail, threshold)))
    for (row, equality), multiplier in zip(ambiguity.rows, dual.multipliers, strict=True):
        numbers.require(equality or multiplier >= 0, "A multiplier is negative.")
        parts.append((Ball(multiplier), row))
    support = [branch._replace(poly=[]) for branch in expand(ambiguity.support) if branch.poly[0].high.any()]
    weighted = (_times(expand(term), _everywhere(weight)) for weight, term in parts)
    return Ball(reduce(np.minimum, map(_least, reduce(_added, weighted, support))))


class _Expansion:
    def __init__(self, table: PointTable, center: Array) -> None:
        self.table, self.center = table, center

    def __call__(self, term: Formula) -> list[RowPiece]:
        if not is_random(term):
            return _everywhere(self.table(term))
        if not isinstance(term, Node):
            return _everywhere(Ball(self.center), Ball(1.0))
        args = [self(term.args[0])] * exponent_of(term) if term.op == "pow" else [*map(self, term.args)]
        match term.op:
            case "add":
                return reduce(_added, args)
            case "mul" | "and" | "pow":
                return reduce(_times, args or [self(1.0)])
            case "div":
                return _times(args[0], _everywhere(Ball(1.0) / self.table(term.args[1])))
            case "not":
                return self(difference(1.0, term.args[0]))
            case "max" | "or":
                return reduce(lambda left, right: _split(left, right, lambda a, b: (a, b)), args)
            case "min":
                return reduce(lambda left, right: _split(left, right, lambda a, b: (b, a)), args)
            case ">=" | ">":
                return _split(args[0], args[1], lambda *_: ([Ball(1.0)], [Ball(0.0)]))
        raise Refused("Only rationals check an equation.")


def _everywhere(*poly: Ball) -> list[RowPiece]:
    return [RowPiece(-math.inf, math.inf, list(poly))]


def _pairs(left: list[RowPiece], right: list[RowPiece]) -> list[tuple[Array, Array, list[Ball], list[Ball]]]:
    met = ((np.maximum(a.low, b.low), np.minimum(a.high, b.high), a, b) for a in left for b in right)
    found = [(low, high, a.poly, b.poly) for low, high, a, b in met if not np.all(low > high)]
    if len(found) > MAX_ROW_PIECES:
        raise Refused("There are too many branches.")
    return found


def _sum(one: list[Ball], other: list[Ball]) -> list[Ball]:
    return [a if b is None else b if a is None else a + b for a, b in zip_longest(one, other)]


def _added(left: list[RowPiece], right: list[RowPiece]) -> list[RowPiece]:
    return [RowPiece(low, high, _sum(a, b)) for low, high, a, b in _pairs(left, right)]


def _times(left: list[RowPiece], right: list[RowPiece]) -> list[RowPiece]:
    return [
        RowPiece(low, high, reduce(_sum, ([Ball(0.0)] * k + [c * d for d in b] for k, c in enumerate(a))))
        for low, high, a, b in _pairs(left, right)
    ]


def _split(
    left: list[RowPiece], right: list[RowPiece], results: Callable[..., tuple[list[Ball], ...]]
) -> list[RowPiece]:
    """The first of `results(a, b)` where `a` may be at least `b`, and the second where it may be at most."""
    found = []
    for low, high, a, b in _pairs(left, right):
        height, slope, *higher = *_sum(a, [-c for c in b]), Ball(0.0)
        if higher[:-1]:
            raise Refused("Only rationals find a curved breakpoint.")
        root = -height / slope
        for side, poly in zip((1, -1), results(a, b), strict=True):
            never = (abs(slope) <= 0) & (height * side < 0)
            first = np.where(slope * side > 0, np.maximum(low, root.low), np.where(never, math.inf, low))
            last = np.where(slope * side < 0, np.minimum(high, root.high), np.where(never, -math.inf, high))
            found.append(RowPiece(first, last, poly))
    return found


def _least(branch: RowPiece) -> Array:
    """A lower bound on a quadratic, from its tangent at the point of the interval nearest to its vertex."""
    if len(branch.poly) > 3:
        raise Refused("Only rationals check a higher degree.")
    c, b, a = [*branch.poly, Ball(0.0), Ball(0.0)][:3]
    found, convex = [], a > 0
    for end, inward in ((branch.low, 1), (branch.high, -1)):  # A concave one is least at an end.
        t = np.where(np.isfinite(end), end, 0.0)
        far_out = np.where((a >= 0) & (b * inward <= 0), math.inf, -math.inf)
        found.append(np.where(np.isfinite(end), ((a * t + b) * t + c).low, far_out))
    on_whole_line = np.where(np.isinf(branch.low) & np.isinf(branch.high), c.low, math.inf)
    concave = np.minimum(np.minimum(*found), on_whole_line)
    t = np.clip(np.nan_to_num(-b.mid / (2 * a.mid)), branch.low, branch.high)
    height, slope = (a * t + b) * t + c, a * t * 2 + b
    held = ((t == branch.low) & (slope >= 0)) | ((t == branch.high) & (slope <= 0))
    curved = np.where(held, height.low, (height - slope * slope / (a * 4)).low)
    least = np.where(convex, curved, np.where(a <= 0, concave, -math.inf))
    return np.where(branch.low > branch.high, math.inf, least)
