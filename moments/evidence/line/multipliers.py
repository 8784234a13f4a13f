"""Exact multipliers from floats. Where a coefficient or a slope has to vanish, rounding may not leave a trace."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import takewhile

import numpy as np
from flint import fmpq

from moments.formulation.cells import Cell
from moments.formulation.equations import solved
from moments.formulation.exact import ZERO, Poly, Rational, binary, to_float
from moments.formulation.growth import with_growth
from moments.formulation.measure import Measure
from moments.formulation.nearest import Affine, at, project
from moments.formulation.semi_infinite import SemiInfinite
from moments.solvers.program import Array

#: In a combination that is 0 where the distribution lives, a multiplier, a slope or a coefficient below this
#: share of the largest multiplier is 0 but for rounding.
VANISHING = 1e-7

#: A cell's number, and the one point of it that is left, or None for all of it.
Remains = list[tuple[int, Rational | None]]


def remains(program: SemiInfinite, measure: Measure, case: int) -> Remains:
    """What is left of the cells of one worst case in `program`."""
    blocks = np.flatnonzero((program.case == case) & (program.cell >= 0))
    spans = zip(
        *(array[blocks].tolist() for array in (program.cell, program.lower, program.upper)), strict=True
    )
    return [(k, measure.point(k, t) if t == last else None) for k, t, last in dict.fromkeys(spans)]


def outgrowing(
    measure: Measure, cells: Remains, working: list[Rational], decisions: Sequence[Rational] | None
) -> list[Rational]:
    """The multipliers of the working rows, moved until no slack falls for ever; with no integrand if None."""
    tails = [
        tail for k, point in cells if point is None for tail in _tails(measure, k, decisions, len(working))
    ]
    if all(next(filter(None, (at(lead, working) for lead in tail)), 0) >= 0 for tail in tails):
        return working
    tails = list({repr(tail): tail for tail in tails}.values())
    used = [j for j in range(len(working)) if any(lead[1 + j] for tail in tails for lead in tail)]
    tails = [[[lead[0], *(lead[1 + j] for j in used)] for lead in tail] for tail in tails]
    start, costs = [working[j] for j in used], [binary(measure.norms[j]) for j in used]
    signs = [[fmpq(0), *(fmpq(i == j) for i in used)] for j in used if not measure.equalities[j]]
    required = with_growth(signs, tails, start, costs)
    moved = dict(zip(used, (required is not None and project(start, costs, required)) or start, strict=True))
    return [moved.get(j, value) for j, value in enumerate(working)]


def exposing(measure: Measure, before: Remains, after: Remains, v: Array) -> list[Rational]:
    """Multipliers of the working rows near `v`, whose combination is least, and exactly so, on `after`."""
    count, size = len(v), abs(v).max()
    units = [1.0] * measure.sources + [1 / norm for norm in measure.norms]
    signed = [False] * measure.sources + [not equality for equality in measure.equalities]
    idle = [
        abs(value) < size * (VANISHING if sign else VANISHING**2)
        for value, sign in zip(v, signed, strict=True)
    ]
    start = [
        binary(0.0 if zero else value * unit)
        for value, unit, zero in zip(v.tolist(), units, idle, strict=True)
    ]

    def form(cell: Cell, read: Callable[..., Rational]) -> Affine:
        polys = {cell.source: cell.unit} | {measure.sources + j: poly for j, poly in cell.rows.items()}
        return [fmpq(0), *(read(polys[j]) if j in polys else fmpq(0) for j in range(count))]

    def vanishes(function: Affine) -> bool:
        reach = max(abs(to_float(slope)) * unit for slope, unit in zip(function[1:], units, strict=True))
        return abs(to_float(at(function, start))) <= VANISHING * size * reach

    equations = [
        form(measure.cells[k], lambda p, n=n: p[n])
        for k, x in after
        if x is None
        for n in range(measure.cells[k].degree + 1)
    ]
    for k in (k for k, point in before if point is None and any(map(math.isinf, measure.ranges[k]))):
        leads = (form(measure.cells[k], lambda p, n=n: p[n]) for n in range(measure.cells[k].degree, 0, -1))
        equations += takewhile(vanishes, leads)
    points = [(measure.cells[k], x) for k, x in after if x is not None]
    equations += [form(cell, lambda p, x=x: p(x)) for cell, x in points]
    for cell in [] if measure.integer else [measure.cells[k] for k, point in before if point is None]:
        slopes = [form(cell, lambda p, x=x: p.derivative()(x)) for _, x in points if cell.nearest(x) == x]
        equations += filter(vanishes, slopes)
    mobility = [0.0 if zero and sign else unit for unit, zero, sign in zip(units, idle, signed, strict=True)]
    return solved(start, equations, mobility)[measure.sources :]


def _tails(
    measure: Measure, k: int, decisions: Sequence[Rational] | None, count: int
) -> Iterator[list[Affine]]:
    """For each piece and infinite end of a cell, the slack's coefficients from the top down to the constant's."""
    cell = measure.cells[k]
    for side in (side for side, end in zip((-1, 1), measure.ranges[k], strict=True) if math.isinf(end)):
        pieces: list[Poly] = [ZERO]
        if decisions is not None:
            pieces = [
                sum((slope * d for slope, d in zip(piece[1:], decisions, strict=True)), piece[0])
                for piece in cell.pieces
            ]
        for piece in pieces:
            polys = [-piece, *(cell.rows.get(j, ZERO) for j in range(count))]
            yield [[poly[n] * side**n for poly in polys] for n in range(cell.degree, cell.unit.degree(), -1)]
