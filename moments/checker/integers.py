"""Whole-number decisions: boxes that between them hold every choice, each with a checked bound."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TypeAlias

from moments.language.terms import Symbol, Term, Variable

from .evidence import Evidence
from .exact import Refused
from .judgement import Judgement, judge
from .reading import Reading

#: The least and the largest value of each integer decision: whole numbers, or infinite.
Box: TypeAlias = tuple[tuple[float, float], ...]


def is_point(box: Box) -> bool:
    return all(low == high for low, high in box)


class Boxes:
    """A box is only ever replaced by its two parts, and gets a bound only from evidence.

    Attributes:
        side: 1 if the decisions make the value small, and -1 for a best case.
        bounds: for each box, a number that `side` times the value is not below at any point of it.
    """

    def __init__(self, reading: Reading) -> None:
        self.original = reading
        self.integers = [d for d in reading.decisions if d.integer]
        self.side = -1 if reading.statement.sense in ("sup", "inf") else 1
        self.root: Box = tuple((_whole(d.lower, 1), _whole(d.upper, -1)) for d in self.integers)
        self.bounds = {self.root: -math.inf}
        self._infeasible: set[Box] = set()
        self._rounded = False

    def relaxed(self, box: Box) -> BoxReading:
        return BoxReading(self.original, dict(zip(self.integers, box, strict=True)), box)

    def bound(self, relaxed: BoxReading, evidence: Evidence) -> None:
        """Raise the bound of a box to what `evidence` shows for it."""
        found = self._judge(relaxed, evidence)
        end = found.lower if self.side > 0 else -found.upper
        self.bounds[relaxed.box] = max(self.bounds[relaxed.box], end)
        self._rounded |= found.rounded
        if found.infeasible:
            self._infeasible.add(relaxed.box)

    def divide(self, box: Box, place: int, last: float) -> tuple[Box, Box]:
        """Replace `box` by its part up to `last` in one decision, and the rest."""
        low, high = box[place]
        if not (low <= last < high and last == math.floor(last) and last + 1 > last):
            raise Refused("A box is divided between two of its whole numbers.")
        below, above = ((*box[:place], ends, *box[place + 1 :]) for ends in ((low, last), (last + 1, high)))
        self.bounds[below] = self.bounds[above] = self.bounds.pop(box)
        return below, above

    def judgement(self, point: BoxReading | None, evidence: Evidence) -> Judgement:
        """One end from all the boxes, and the other from `evidence` at one `point`."""
        found, end = Judgement(), self.side * min(self.bounds.values())
        if point is not None:
            pairs = zip(point.box, self.root, strict=True)
            if not all(a <= low == high <= b and low == math.floor(low) for (low, high), (a, b) in pairs):
                raise Refused("A decision is no whole number within its bounds.")
            found = self._judge(point, evidence)
            if "decision" not in found.refusals:
                whole = {d: low for d, (low, _) in zip(self.integers, point.box, strict=True)}
                found.decisions = {**found.decisions, **whole}
        found = replace(found, lower=end) if self.side > 0 else replace(found, upper=end)
        if found.lower > found.upper:
            return Judgement(refusals={"lower": "The two ends cross.", "upper": "The two ends cross."})
        found.infeasible = self._infeasible.issuperset(self.bounds)
        found.rounded |= self._rounded
        return found

    def _judge(self, relaxed: BoxReading, evidence: Evidence) -> Judgement:
        if relaxed.original is not self.original:
            raise Refused("The box is of another problem.")
        return judge(relaxed, evidence)


class BoxReading(Reading):
    """A statement whose integer decisions are real within a `box`. One with a single value is that number.

    Attributes:
        terms: what stands for each integer decision.
    """

    def __init__(self, original: Reading, ranges: dict[Variable, tuple[float, float]], box: Box) -> None:
        self.original, self.box = original, box
        real = {
            symbol: Symbol("decision", symbol.name, symbol.shape, _ranges(symbol, ranges))
            for symbol in dict.fromkeys(d.symbol for d in ranges)
        }
        self.terms: dict[Variable, Term] = {
            d: low if low == high else real[d.symbol].entries[d.position] for d, (low, high) in ranges.items()
        }
        super().__init__(original.statement.substituted(self.terms), original.values)


def _ranges(symbol: Symbol, ranges: dict[Variable, tuple[float, float]]) -> tuple[tuple[float, float], ...]:
    return tuple(ranges.get(d, (d.lower, d.upper)) for d in symbol.entries)


def _whole(end: float, side: int) -> float:
    """The first whole number from `end` on, in the direction `side`."""
    return end if math.isinf(end) else float(side * math.ceil(side * end))
