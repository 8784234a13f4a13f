"""The best decisions under cones, from a sequence of problems in which tangents stand for them.

A norm is first taken apart into squares of one number each: `t >= sum(y)` with `y >= z**2 / t`. So a few
tangents for each entry are enough, and they are drawn closer around the solution in each round. See Vielma,
Dunning, Huchette and Lubin, "Extended formulations in mixed integer conic quadratic programming".
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from moments._typing import Array
from moments.core.epigraphs import EpigraphSymbol
from moments.core.tolerances import TINY
from moments.errors import InfeasibleError
from moments.evidence.bracket import Bracket
from moments.language import terms
from moments.language.evaluate import evaluate
from moments.language.statement import Statement
from moments.language.terms import Node, Values, Variable
from moments.reductions.oracle import Oracle
from moments.reductions.protocol import Solve

from .program import Cone, Contact, Placement, SquareFrame, outer_rows, with_rows

MAX_ROUNDS = 25
#: Where tangents touch, in spacings from the last solution.
_STEPS = (0, 1, -1, 3, -3, 9, -9)
#: The first spacing, as a share of the scale, and by how much each round divides it.
_FIRST_SPACING, _NARROWING = 0.25, 6.0
#: The last spacing, in roots of the tolerance: about its square is lost.
_LAST_SPACING = 0.3


class Tangents:
    """Those of one cone. They touch at bases of a square, or at ratios of a norm's entries to the norm."""

    def __init__(self, cone: Cone, scale: float) -> None:
        self.cone, self.scale = cone, scale
        self.points, self.spacing = np.zeros(len(cone.entries)), _FIRST_SPACING
        self._parts = [Variable(EpigraphSymbol("decision", "part")) for _ in cone.entries]
        self._total = Node(">=", (cone.top, terms.add(*self._parts)))
        self._rows: list[dict[float, Node]] = []

    def rows(self) -> list[Node]:
        cone, unit = self.cone, self.scale if self.cone.is_square else 1.0
        spacing = self.spacing or _FIRST_SPACING
        nearby = self.points[:, None] + spacing * unit * np.array(_STEPS)
        if cone.is_square:
            return [cone.tangent(point) for point in dict.fromkeys([*nearby[0].tolist(), 0.0, unit, -unit])]
        self._rows = []
        for part, entry, own in zip(self._parts, cone.entries, np.clip(nearby, -1, 1).tolist(), strict=True):
            lines = {
                r: terms.subtract(terms.multiply(2 * r, entry), terms.multiply(r * r, cone.top))
                for r in (*own, 0.0, 1.0, -1.0)
            }
            self._rows.append({ratio: Node(">=", (part, line)) for ratio, line in lines.items()})
        return [self._total, *(row for own in self._rows for row in own.values())]

    def move_to(self, values: Values) -> None:
        """The tangents close in, unless the solution has left those that were nearest."""
        entries = _entries(self.cone, values)
        length = float(np.linalg.norm(entries))
        if not self.cone.is_square and Contact(entries, entries, 0.0, self.scale).at_apex:
            self.spacing = 0.0  # At the apex all tangents are exact, and the direction is rounding.
            return
        points = entries if self.cone.is_square else entries / length
        step = abs(points - self.points).max() / (self.scale if self.cone.is_square else 1.0)
        self.spacing = max(self.spacing, step / 2) / _NARROWING
        self.points, self.scale = points, max(self.scale, length)

    def contact(self, bracket: Bracket, values: Values) -> Contact:
        entries, found = _entries(self.cone, values), bracket.linear_multipliers
        if self.cone.is_square:
            return Contact(entries, np.zeros(1), 0.0, self.scale)
        pulls = [[(ratio, found.get(row, 0.0)) for ratio, row in own.items()] for own in self._rows]
        slopes = np.array([sum(2 * ratio * y for ratio, y in own) for own in pulls])
        weight = found.get(self._total, 0.0) + sum(ratio**2 * y for own in pulls for ratio, y in own)
        subgradient = slopes / max(weight, float(np.linalg.norm(slopes)), TINY)
        return Contact(entries, subgradient, weight / (bracket.natural_size or 1.0), self.scale)


def placed_by_tangents(statement: Statement, oracle: Oracle, inner: Solve) -> Placement | None:
    """None if some problem of the sequence has no solution, or the tangents do not close in."""
    cones = Cone.all_of(statement)
    rows = [row for cone in cones for row in outer_rows(cone, SquareFrame(0.0, 0.0))]
    first = inner(with_rows(statement, rows), oracle)
    start = {d: d.value for d in oracle.free(*statement.variables)} | dict(oracle.values)
    everyone = list(map(Tangents, cones, _scales(cones, [start, {**start, **first.decisions}])))
    for _ in range(MAX_ROUNDS):
        used = max(own.spacing for own in everyone)
        rough = replace(oracle.settings, tol=max(oracle.settings.tol, (min(used, 1.0) / _NARROWING) ** 2))
        rows = [row for own in everyone for row in own.rows()]
        try:
            bracket = inner(with_rows(statement, rows), replace(oracle, settings=rough))
        except InfeasibleError:  # The first problem had the same moments, so this is for lack of accuracy.
            return None
        if not (bracket.decisions and math.isfinite(bracket.upper) and oracle.settings.seconds_left):
            return None
        values = {**oracle.values, **bracket.decisions}
        for own in everyone:
            own.move_to(values)
        _shrink_scales(everyone)
        if max(used, *(own.spacing for own in everyone)) < _LAST_SPACING * math.sqrt(oracle.settings.tol):
            return Placement(bracket.decisions, {}, [own.contact(bracket, values) for own in everyone])
    return None


def _entries(cone: Cone, values: Values) -> Array:
    return np.array([evaluate(entry, values) for entry in cone.entries], float)


def _scales(cones: Sequence[Cone], points: Sequence[Values]) -> list[float]:
    """How long the entries get at `points`; those that are 0 there take the longest."""
    lengths = [max(float(np.linalg.norm(_entries(cone, point))) for point in points) for cone in cones]
    return [length or max(lengths) or 1.0 for length in lengths]


def _shrink_scales(everyone: Sequence[Tangents]) -> None:
    """A square without tangents may have let the decisions go far out. All shrink alike, as one may be 0."""
    if share := max((abs(own.points[0]) / own.scale for own in everyone if own.cone.is_square), default=0.0):
        for own in everyone:
            own.scale *= share
            own.spacing /= share if own.cone.is_square else 1.0
