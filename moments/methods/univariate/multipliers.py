"""Exact multipliers from floats. Where a coefficient or a slope must vanish, rounding may leave no trace."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import takewhile

import numpy as np
from flint import fmpq

from moments._typing import Array
from moments.algebra.cells import Cell
from moments.algebra.equations import solved
from moments.algebra.exact import ZERO, Poly, Rational, binary, to_float
from moments.algebra.leading import with_growth
from moments.algebra.nearest import Affine, at, project

from .measure import Measure
from .semi_infinite import SemiInfinite

#: In a combination that is 0 where the distribution lives, a multiplier, a slope or a coefficient below this
#: share of the largest multiplier is 0 but for rounding.
VANISHING = 1e-7
#: In a cell's own variable: a coefficient below this share of the integrand's size is 0 but for rounding, and
#: an end further out than this makes rounding count.
FLAT, FAR_END = 1e-14, 1e4
#: At an end further out than this, a value that is small against its terms need not be 0.
NEAR_END = 10.0

#: A cell's number, and the one point of it that is left, or None for all of it.
Remains = list[tuple[int, Rational | None]]


def remains(program: SemiInfinite, measure: Measure, case: int) -> Remains:
    """What is left of the cells of one worst case in `program`."""
    blocks = np.flatnonzero((program.case == case) & (program.cell >= 0))
    columns = (array[blocks].tolist() for array in (program.cell, program.lower, program.upper))
    spans = zip(*columns, strict=True)
    return [(k, measure.point(k, t) if t == last else None) for k, t, last in dict.fromkeys(spans)]


def outgrowing(
    measure: Measure,
    cells: Remains,
    working: list[Rational],
    decisions: Sequence[Rational] | None,
    size: float = 0.0,
) -> list[Rational]:
    """The multipliers of the working rows, moved until no slack falls for ever; with no integrand if None.

    Leading coefficients that are 0 but for rounding, compared with `size`, are given the right sign too.
    Far out, they would cost much more than rounding.
    """
    tails, flat = [], list[Affine]()
    for k in (k for k, point in cells if point is None):
        for tail, endless in _tails(measure, k, decisions, len(working)):
            if endless:
                tails.append(tail)
            for n, lead in zip(range(measure.cells[k].degree, 0, -1), tail, strict=False):
                if abs(to_float(at(lead, working))) * measure.places[k][1] ** n > FLAT * size:
                    break
                flat.append(lead)
    grows = all(next(filter(None, (at(lead, working) for lead in tail)), 0) >= 0 for tail in tails)
    if grows and all(at(lead, working) >= 0 for lead in flat):
        return working
    tails = list({repr(tail): tail for tail in tails}.values())
    used = [j for j in range(len(working)) if any(lead[1 + j] for tail in (*tails, flat) for lead in tail)]
    *tails, flat = [[[lead[0], *(lead[1 + j] for j in used)] for lead in tail] for tail in (*tails, flat)]
    start, costs = [working[j] for j in used], [binary(measure.norms[j]) for j in used]
    signs = [[fmpq(0), *(fmpq(i == j) for i in used)] for j in used if not measure.equalities[j]]
    extras = [flat] if flat else []
    if not grows:
        extras.append([])
    for extra in extras:
        required = with_growth([*signs, *extra], tails, start, costs)
        if required is not None and (found := project(start, costs, required)):
            moved = dict(zip(used, found, strict=True))
            return [moved.get(j, value) for j, value in enumerate(working)]
    return working


def exposing(measure: Measure, before: Remains, after: Remains, v: Array) -> list[Rational]:
    """Multipliers of the working rows near `v`, whose combination is least, and exactly so, on `after`.

    If that asks too much of them, the points that come first in `after` have priority.
    """
    count, size = len(v), abs(v).max()
    units = [1.0] * measure.sources + [1 / norm for norm in measure.norms]
    signed = [False] * measure.sources + [not equality for equality in measure.equalities]
    idle = abs(v) < size * np.where(signed, VANISHING, VANISHING**2)
    start = [binary(value) for value in np.where(idle, 0.0, v * units).tolist()]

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
    whole = [] if measure.integer else [k for k, point in before if point is None]
    for k, x in (pair for pair in after if pair[1] is not None):
        equations.append(form(measure.cells[k], lambda p, x=x: p(x)))
        touching = (cell for cell in map(measure.cells.__getitem__, whole) if cell.nearest(x) == x)
        equations += filter(vanishes, (form(cell, lambda p, x=x: p.derivative()(x)) for cell in touching))
    for k in whole:  # An open end holds no atom, but the combination may vanish there all the same.
        cell = measure.cells[k]
        for end, t in zip((cell.lower, cell.upper), measure.ranges[k], strict=True):
            if abs(t) < NEAR_END:
                at_end = (form(cell, lambda p, x=end: p(x)), form(cell, lambda p, x=end: p.derivative()(x)))
                equations += takewhile(vanishes, at_end)
    mobility = [0.0 if zero and sign else unit for unit, zero, sign in zip(units, idle, signed, strict=True)]
    mobility[int(abs(v).argmax())] = 0.0  # Or 0 would meet all the equations.
    return solved(start, equations, mobility)[measure.sources :]


def _tails(
    measure: Measure, k: int, decisions: Sequence[Rational] | None, count: int
) -> Iterator[tuple[list[Affine], bool]]:
    """By piece and far end of a cell: the slack's coefficients from the top, and if the end is infinite."""
    cell = measure.cells[k]
    for side, end in zip((-1, 1), measure.ranges[k], strict=True):
        if abs(end) <= FAR_END:
            continue
        pieces: list[Poly] = [ZERO]
        if decisions is not None:
            pieces = [
                sum((slope * d for slope, d in zip(piece[1:], decisions, strict=True)), piece[0])
                for piece in cell.pieces
            ]
        for piece in pieces:
            polys = [-piece, *(cell.rows.get(j, ZERO) for j in range(count))]
            powers = range(cell.degree, cell.unit.degree(), -1)
            yield [[poly[n] * side**n for poly in polys] for n in powers], math.isinf(end)
