"""A minimax problem with exp, log or real powers, as a semi-infinite linear program in standard units."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import accumulate, product
from typing import NamedTuple

import numpy as np
from flint import fmpq

from moments._typing import Array
from moments.algebra import envelope
from moments.algebra.asymptotics import Approach, Series
from moments.algebra.basis import Basis
from moments.algebra.exact import Rational, X, binary, rational, to_float
from moments.algebra.nearest import Affine, at
from moments.algebra.smooth import HUGE, Closed
from moments.checker.ways import Outgrowth
from moments.core.decisions import feasible, linear_constraints, nonnegative, standardised
from moments.core.minimax import Minimax
from moments.core.scaling import decision_frame, resolution
from moments.core.semi_infinite.atoms import CellAtoms
from moments.language.terms import Term, Variable

from .charts import Charts
from .program import Scan, SmoothProgram
from .sizes import MAX_VALUE, Survey
from .tails import Leads, Tails, leads_at

#: A variable this near to a bound, in standard units, is on it but for rounding.
_ON_BOUND = 1e-14
#: On a second attempt, the room that a robust constraint is given besides that for rounding the decisions.
_ROBUST_ROOM = 1e-11


class Side(NamedTuple):
    """A plain linear constraint: `sum(slope * v[k]) >= least`, or `==`."""

    slopes: Mapping[int, float]
    least: float
    equality: bool = False


class LimitColumn(NamedTuple):
    """Vanishing mass on a `way`. A unit of its weight adds `amount` to the mean of a `row`."""

    case: int
    way: Outgrowth
    row: int
    amount: float
    side: Side


class Portion(NamedTuple):
    """A worst case within the program. Its integrand is `level + size * standard`.

    Attributes:
        masses, rows: its variables: one for each source of mass, and one for each row.
        norms: what each row was divided by.
        spread: how much the integrand varies over the bulk of the distribution.
    """

    charts: Charts
    masses: range
    rows: range
    level: Rational
    size: float
    norms: list[float]
    spread: float


class ExchangeForm:
    """The program of a minimax problem, and the way back. The decisions come first among its variables.

    Attributes:
        center, scale: a decision is `center + scale * v`.
        places: for each block of a cell, the number of its worst case and of that cell. Those come first.
        scan: points that cover those blocks, and one for each of the others.
        limits: by their blocks, if the program is `with_limits`.
    """

    def __init__(
        self,
        minimax: Minimax,
        cases: Sequence[Charts],
        near: Mapping[Variable, float],
        scales: Mapping[Variable, float],
        inside: bool = False,
        with_limits: bool = False,
    ) -> None:
        self.minimax, self.linear = minimax, linear_constraints(minimax)
        probes = list(map(_probes, cases))
        self.center = self.scale = np.zeros(0)
        if minimax.decisions:
            self.center, self.scale = decision_frame(minimax, probes, self.linear, near, scales)
        self._shift = [rational(value) for value in self.center.tolist()]
        self._basis = Basis([chart for case in cases for chart in case.charts])
        self.portions: list[Portion] = []
        self.places: list[tuple[int, int]] = []
        surveys, start, chart = [], len(self.center), 0
        for number, (case, draws) in enumerate(zip(cases, probes, strict=True)):
            level = _level([(pieces @ np.append(1.0, self.center)).max() for pieces in draws])
            pieces = [[self._piece(piece, level) for piece in cell.pieces] for cell in case.cells]
            surveys.append(survey := Survey(case, pieces, self._basis, chart))
            masses = range(start, start + len(case.shaping.shares))
            rows = range(masses.stop, masses.stop + len(case.equalities))
            self.portions.append(Portion(case, masses, rows, level, survey.size, survey.norms, survey.spread))
            self.places += [(number, k) for k in survey.cells]
            start, chart = rows.stop, chart + len(case.cells)
        self._surveys, self._count = surveys, start
        self._sides = list(
            self._plain_sides(resolution(self.center, self.scale) + _ROBUST_ROOM if inside else 0.0)
        )
        self.limits: dict[int, LimitColumn] = {}
        for end in self._limit_columns() if with_limits else ():
            self.limits[len(self.places) + len(self._sides)] = end
            self._sides.append(end.side)
        self.program, self.scan = self._packed(self._sides)

    def rays(self) -> tuple[SmoothProgram, Scan]:
        """The program of directions, none of whose entries is above 1, in which the cost falls."""
        masses = {k for portion in self.portions for k in portion.masses}
        box = [Side({k: sign}, -1.0) for k in range(self._count) if k not in masses for sign in (1.0, -1.0)]
        program, scan = self._packed([side._replace(least=0.0) for side in self._sides] + box)
        program.target[: len(self.places)] = 0.0
        least, most = (np.where(np.isfinite(ends), 0.0, ends) for ends in (program.least, program.most))
        return replace(program, least=least, most=most), scan

    @cached_property
    def growing(self) -> list[int]:
        """The variables that the tails depend on: all but the masses."""
        return [*range(len(self.center)), *(k for portion in self.portions for k in portion.rows)]

    def tails(self, first: int = 0) -> Tails:
        """The conditions on the `growing` variables, for the worst cases from `first` on."""
        count, units = len(self.growing), [binary(scale) for scale in self.scale.tolist()]
        limits: list[Affine] = []
        for row in nonnegative(self.minimax.decisions, self.linear):
            slopes = [slope * unit for slope, unit in zip(row[1:], units, strict=True)]
            limits.append([at(row, self._shift), *slopes, *[fmpq(0)] * (count - len(units))])
        for j, k in list(enumerate(self.growing))[len(units) :]:
            if self.program.least[k] == 0:
                limits.append([fmpq(i == j) for i in range(-1, count)])
        return Tails([end for ends in self._leads[first:] for _, end in ends], limits)

    def decisions(self, v: Array) -> list[float]:
        found = []
        for k, decision in enumerate(self.minimax.decisions):
            ends = (self.program.least[k], decision.lower), (self.program.most[k], decision.upper)
            inner = to_float(self._shift[k] + binary(v[k] * self.scale[k]))
            found.append(next((end for stop, end in ends if abs(v[k] - stop) <= _ON_BOUND), inner))
        found = [min(max(x, d.lower), d.upper) for x, d in zip(found, self.minimax.decisions, strict=True)]
        return feasible(self.minimax, self.linear, found, self.scale) if self.linear else found

    def standard(self, decisions: Sequence[float]) -> list[Rational]:
        """The variables that stand for these decisions."""
        triples = zip(decisions, self._shift, self.scale.tolist(), strict=True)
        return [(rational(x) - shift) / binary(scale) for x, shift, scale in triples]

    def linear_multipliers(self, atoms: CellAtoms) -> dict[Term, float]:
        found: dict[Term, float] = {}
        norms = standardised(self.linear, self.center, self.scale).norms.tolist() if self.linear else []
        for j, (row, norm) in enumerate(zip(self.linear, norms, strict=True), len(self.places)):
            weight = float(atoms.weight[atoms.block == j].sum()) * self.portions[0].size / (norm or math.inf)
            found[row.source] = found.get(row.source, 0.0) + weight
        return found

    def _piece(self, piece: envelope.Piece, level: Rational) -> list[Closed]:
        """The piece at the decisions' centre, less `level`; then its fall for each step of a decision."""
        falls = [slope * binary(-scale) for slope, scale in zip(piece[1:], self.scale.tolist(), strict=True)]
        return [envelope.at(piece, self._shift) - level, *falls]

    def _plain_sides(self, room: float) -> Iterator[Side]:
        """First the linear constraints, in order; one that holds no decision says that 0 >= 0."""
        if self.linear:
            rows = standardised(self.linear, self.center, self.scale)
            for slopes, least, equality, norm in zip(*rows, strict=True):
                own = {int(k): slopes[k] for k in np.flatnonzero(slopes)}
                yield Side(own, least, bool(equality)) if norm else Side({0: 1.0}, -MAX_VALUE)
        for portion in self.portions[1:]:
            shares = zip(portion.masses, portion.charts.shaping.shares, strict=True)
            yield Side(
                {k: -to_float(share) for k, share in shares}, to_float(portion.level) / portion.size + room
            )
        for sign, ends in zip((1.0, -1.0), self._ranges, strict=True):
            yield from (Side({int(k): sign}, sign * ends[k]) for k in np.flatnonzero(np.isfinite(ends)))

    @cached_property
    def _ranges(self) -> Array:
        found = np.repeat([[-np.inf], [np.inf]], self._count, axis=1)
        for k, decision in enumerate(self.minimax.decisions):
            for side, end in enumerate((decision.lower, decision.upper)):
                if math.isfinite(end):
                    found[side, k] = to_float(rational(end) - self._shift[k]) / self.scale[k]
        for portion in self.portions:
            found[0, portion.rows] = np.where(portion.charts.equalities, -np.inf, 0.0)
        return found

    def _packed(self, sides: Sequence[Side]) -> tuple[SmoothProgram, Scan]:
        count, one = len(sides), np.eye(1, self._basis.size)
        variables: list[list[int]] = []
        for survey, portion in zip(self._surveys, self.portions, strict=True):
            others = [*portion.rows, *range(len(self.center))]
            variables += [[portion.masses[portion.charts.cells[k].source], *others] for k in survey.cells]
        masses = [own[0] for own in variables]
        variables += [list(side.slopes) for side in sides]
        slopes = np.array([slope for side in sides for slope in side.slopes.values()]).reshape(-1, 1)
        least = np.array([side.least for side in sides]).reshape(-1, 1)

        def joined(parts: Sequence[Array], rest: float = 0.0) -> Array:
            return np.concatenate([*parts, np.full((*parts[0].shape[:-1], count), rest)], axis=-1)

        surveys, cost = self._surveys, np.zeros(self._count)
        cost[self.portions[0].masses] = [to_float(share) for share in self.portions[0].charts.shaping.shares]
        lower, upper, first, last, *near = joined([survey.ranges for survey in surveys])
        program = SmoothProgram(
            target=np.vstack([*(survey.table[:, -1] for survey in surveys), least * one]),
            lower=lower,
            upper=upper,
            first=first,
            last=last,
            near=np.array(near),
            step=joined([survey.steps for survey in surveys]),
            mass=np.array(masses + [-1] * count),
            equality=np.array([False] * len(masses) + [side.equality for side in sides]),
            polys=np.vstack([*(np.concatenate(survey.table[:, :-1]) for survey in surveys), slopes * one]),
            variable=np.concatenate(variables),
            start=np.array([0, *accumulate(map(len, variables))]),
            cost=cost,
            least=self._ranges[0],
            most=self._ranges[1],
            decision=np.arange(self._count) < len(self.center),
            basis=self._basis,
            chart=joined([survey.charts for survey in surveys]).astype(int),
        )
        starts = list(accumulate([len(survey.cells) for survey in surveys], initial=0))
        blocks = [survey.scan.blocks + start for survey, start in zip(surveys, starts, strict=False)]
        plain = np.zeros((2, count, self._basis.size))
        plain[0] = one
        jets = np.concatenate([*(survey.scan.jets for survey in surveys), plain], axis=1)
        t = joined([survey.scan.t for survey in surveys])
        return program, Scan(np.concatenate([*blocks, starts[-1] + np.arange(count)]), t, jets)

    def _limit_columns(self) -> Iterator[LimitColumn]:
        """The leading coefficient of the slack at each end where a row grows as fast as anything."""
        for case, (portion, ends) in enumerate(zip(self.portions, self._leads, strict=True)):
            for way, leads in ends:
                if way is not None and not portion.charts.shaping.samples:
                    yield from self._columns_on(case, way, leads)

    def _columns_on(self, case: int, way: Outgrowth, leads: Leads) -> Iterator[LimitColumn]:
        """A term that only gives inequalities slack leaves them out of the next."""
        portion, freed = self.portions[case], set[int]()
        for constant, *lead in leads:
            slopes = {k: a for k, a in zip(self.growing, lead, strict=True) if a and k not in freed}
            if slopes and min(slopes) >= len(self.center):
                top = max(slopes, key=lambda k: abs(slopes[k]))
                row, unit = portion.rows.index(top), abs(slopes[top])
                side = Side({k: to_float(a / unit) for k, a in slopes.items()}, to_float(-constant / unit))
                yield LimitColumn(case, way, row, side.slopes[top] * portion.norms[row], side)
            if constant or any(
                a > 0 or k not in portion.rows or self._ranges[0, k] for k, a in slopes.items()
            ):
                return
            freed.update(slopes)

    @cached_property
    def _leads(self) -> list[list[tuple[Outgrowth | None, Leads]]]:
        return [list(self._ends(portion)) for portion in self.portions]

    def _ends(self, portion: Portion) -> Iterator[tuple[Outgrowth | None, Leads]]:
        """In a ball the outermost samples speak for the others. No way leads to a single point."""
        charts, place = portion.charts, {k: j for j, k in enumerate(self.growing)}
        for cell in (cell for cell in charts.cells if cell.source in (0, len(portion.masses) - 1)):
            sides = ((cell.lower, -1), (cell.upper, 1))
            ways = [Outgrowth(end, side) for end, side in sides if end is None or charts.has_pole(cell, end)]
            for way, piece in product([*ways, *[None] * cell.is_point], cell.pieces):
                approach = Approach(way.end, way.side) if way else _infinite_part
                target, *falls = self._piece(piece, portion.level)
                functions = {j: (f, portion.size) for j, f in enumerate([-target, *falls], -1)}
                functions |= {
                    place[portion.rows[j]]: (g, portion.norms[j]) for j, g in charts.rows(cell).items()
                }
                series = {j: (approach(f), size) for j, (f, size) in functions.items()}
                yield way, leads_at(series, len(place))


def _infinite_part(constant: Closed) -> Series:
    """At a single point, an infinite value counts as a term that grows."""
    return Approach(None, 1)(constant / HUGE * X) if abs(constant[0]) > binary(MAX_VALUE) else {}


def _probes(case: Charts) -> list[Array]:
    """The integrand's pieces at the centre and to each side of it, but not where they are infinite."""
    found = []
    for offsets in ((0.0, 0.125), (-1.0, -0.5, -0.125), (1.0, 0.5, 0.125)):
        for offset in offsets:
            x = case.frame.center + binary(offset * case.frame.scale)
            cell = min(case.cells, key=lambda cell, x=x: abs(cell.nearest(x) - x))  # type: ignore[misc]
            values = np.array([[to_float(f(cell.nearest(x))) for f in piece] for piece in cell.pieces])
            if abs(values).max() < MAX_VALUE:
                found.append(values)
                break
    return found or [np.zeros((1, 1 + len(case.expand.decisions)))]


def _level(heights: Sequence[float]) -> Rational:
    """What to take off an integrand: its value at the centre, if that is large against its variation."""
    return binary(heights[0]) if np.ptp(heights) < abs(heights[0]) / 2 else fmpq(0)
