"""Exact multipliers from floats. Where a coefficient or a slope must vanish, rounding may leave no trace."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import takewhile

import numpy as np
from flint import fmpq

from moments._typing import Array
from moments.algebra import envelope
from moments.algebra.cells import Cell
from moments.algebra.equations import solved
from moments.algebra.exact import ZERO, Poly, Rational, binary, to_float
from moments.algebra.leading import with_growth
from moments.algebra.nearest import Affine, at, project

from .measure import Measure
from .semi_infinite import SemiInfinite

#: In a combination that is 0 where the distribution lives, a multiplier, a slope or a coefficient below this
#: share of the largest multiplier is 0 but for rounding.
_VANISHING_SHARE = 1e-7
#: In a cell's own variable: a coefficient below this share of the integrand's size is 0 but for rounding, and
#: an end further out than this makes rounding count.
_FLAT_LEAD, _FAR_END = 1e-14, 1e4
#: At an end further out than this, a value that is small against its terms need not be 0.
_NEAR_END = 10.0

#: A cell's number, and the one point of it that is left, or None for all of it.
Remains = list[tuple[int, Rational | None]]


def remains(program: SemiInfinite, measure: Measure, case: int) -> Remains:
    """What is left of the cells of one worst case in `program`."""
    columns = [array.tolist() for array in (program.case, program.cell, program.lower, program.upper)]
    spans = [(k, t, last) for own, k, t, last in zip(*columns, strict=True) if own == case and k >= 0]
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
                if abs(to_float(at(lead, working))) * measure.places[k][1] ** n > _FLAT_LEAD * size:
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
    # Failing that, the flat coefficients are left as they are.
    for extra in (flat, []) if flat else ([],):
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
    idle = abs(v) < size * np.where(signed, _VANISHING_SHARE, _VANISHING_SHARE**2)
    start = [binary(y) for y in np.where(idle, 0.0, v * units).tolist()]

    def combined(cell: Cell, read: Callable[[Poly], Rational]) -> Affine:
        """A number read from the combination on `cell`, as a function of the variables."""
        polys = {cell.source: cell.unit} | {measure.sources + j: poly for j, poly in cell.rows.items()}
        return [fmpq(0), *(read(polys[j]) if j in polys else fmpq(0) for j in range(count))]

    def coefficient(k: int, power: int) -> Affine:
        return combined(measure.cells[k], lambda poly: poly[power])

    def value(k: int, x: Rational) -> Affine:
        return combined(measure.cells[k], lambda poly: poly(x))

    def slope(k: int, x: Rational) -> Affine:
        return combined(measure.cells[k], lambda poly: poly.derivative()(x))

    def vanishes(function: Affine) -> bool:
        reach = max(abs(to_float(rate)) * unit for rate, unit in zip(function[1:], units, strict=True))
        return abs(to_float(at(function, start))) <= _VANISHING_SHARE * size * reach

    equations = [coefficient(k, n) for k, x in after if x is None for n in range(measure.cells[k].degree + 1)]
    intervals = [k for k, x in before if x is None]
    for k in intervals:
        if any(map(math.isinf, measure.ranges[k])):
            leads = (coefficient(k, n) for n in range(measure.cells[k].degree, 0, -1))
            equations += takewhile(vanishes, leads)
    continuous = [] if measure.integer else intervals
    for k, x in after:
        if x is not None:
            slopes = (slope(j, x) for j in continuous if measure.cells[j].nearest(x) == x)
            equations += [value(k, x), *filter(vanishes, slopes)]
    for k in continuous:  # An open end holds no atom, but the combination may vanish there all the same.
        for end, t in zip((measure.cells[k].lower, measure.cells[k].upper), measure.ranges[k], strict=True):
            if end is not None and abs(t) < _NEAR_END:
                equations += takewhile(vanishes, (value(k, end), slope(k, end)))
    mobility = [0.0 if zero and sign else unit for unit, zero, sign in zip(units, idle, signed, strict=True)]
    mobility[int(abs(v).argmax())] = 0.0  # Or 0 would meet all the equations.
    return solved(start, equations, mobility)[measure.sources :]


def _tails(
    measure: Measure, k: int, decisions: Sequence[Rational] | None, count: int
) -> Iterator[tuple[list[Affine], bool]]:
    """By piece and far end of a cell: the slack's coefficients from the top, and if the end is infinite."""
    cell = measure.cells[k]
    for side, end in zip((-1, 1), measure.ranges[k], strict=True):
        if abs(end) <= _FAR_END:
            continue
        pieces = [ZERO] if decisions is None else [envelope.at(piece, decisions) for piece in cell.pieces]
        for piece in pieces:
            polys = [-piece, *(cell.rows.get(j, ZERO) for j in range(count))]
            powers = range(cell.degree, cell.unit.degree(), -1)
            yield [[poly[n] if side**n > 0 else -poly[n] for poly in polys] for n in powers], math.isinf(end)
