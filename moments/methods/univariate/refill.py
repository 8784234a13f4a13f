"""The numbers of a program at other values of its parameters, in the same layout and the same units."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import groupby

import numpy as np
from flint import fmpq

from moments._typing import Array
from moments.algebra import envelope
from moments.algebra.envelope import Value
from moments.algebra.exact import to_float, to_floats
from moments.errors import MomentError
from moments.language import terms
from moments.language.terms import Node, Variable

from .formulation import UnivariateForm
from .semi_infinite import Refills, horner
from .variation import Variation, Varied, added

#: The change of what does not move.
_NO_CHANGE = np.zeros((1, 1))

#: How the polynomial of each variable changes in one block, and how its target does.
Changes = tuple[dict[int, Array], Array]


def refills(form: UnivariateForm, points: Mapping[Variable, Array]) -> Refills:
    """The program of one worst case at each of `points`. A row may be wrong if the cells have changed there.

    The terms are gone through once for each cell, with all the points at a time; or once for each point, if
    those are fewer, or if a shape has made other functions of the terms.
    """
    (part,), count = form.parts, len(next(iter(points.values())))
    found = Refills.of(form.program, count)
    if part.measure.case.shapes or len(part.measure.cells) > count:
        _fill_by_point(found, form, points)
    else:
        values = form.minimax.values
        _fill_by_cell(found, form, {v: column for v, column in points.items() if (column != values[v]).any()})
    return found


def _fill_by_point(found: Refills, form: UnivariateForm, points: Mapping[Variable, Array]) -> None:
    for row, numbers in enumerate(zip(*(column.tolist() for column in points.values()), strict=True)):
        found.first[row] = math.nan
        with suppress(MomentError):  # The full solve of this point reports it.
            if blocks := form.refill(dict(zip(points, numbers, strict=True))):
                found.put(row, form.program.with_blocks(blocks))


def _fill_by_cell(found: Refills, form: UnivariateForm, columns: Mapping[Variable, Array]) -> None:
    program, measure = form.program, form.parts[0].measure
    for k, cell in enumerate(measure.cells):
        vary = Variation(measure.expand, columns, cell.inner, partial(measure.local, k))
        rows = [vary(row.term) for row in measure.case.rows]
        pieces = envelope.pieces(vary(measure.case.integrand), 1 + len(form.center))
        for event in measure.case.support:
            vary(event)

        blocks = np.flatnonzero(program.cell == k).tolist()
        sides = zip((cell.lower, cell.upper), measure.ranges[k], strict=True)
        shifts = [0.0 if end is None or math.isinf(t) else vary.shift(end, t) for end, t in sides]
        for ends, shift in zip((found.lower, found.upper, found.first, found.last), 2 * shifts, strict=True):
            ends[:, blocks] += np.reshape(shift, (-1, 1))

        change = partial(_change_at_point, vary, shifts[0]) if cell.is_point else _change
        working = _working_rows(form, [*map(change, rows)])
        for block, piece in zip(blocks, pieces, strict=False):
            slopes, target = _in_standard_units(form, [*map(change, piece)], form.parts[0].size)
            _add(found, form, block, (working | slopes, target))
    linear = np.flatnonzero(program.cell < -1).tolist()
    for block, changes in zip(linear, _linear_rows(form, columns), strict=False):
        _add(found, form, block, changes)


def _change(value: Value) -> Array:
    return value.change if isinstance(value, Varied) else _NO_CHANGE


def _change_at_point(vary: Variation, shift: Array | float, value: Value) -> Array:
    """On a cell that is one point, each function is its value there."""
    rise = np.array([[0.0, *vary.local(value.exact if isinstance(value, Varied) else value)[1:]]])
    polys = added(rise, _change(value))
    return horner(polys, np.atleast_1d(shift))[:, None]


def _working_rows(form: UnivariateForm, stated: Sequence[Array]) -> dict[int, Array]:
    """The changes of the stated rows, mixed and scaled as the rows were, by variable."""
    measure, variables, *_ = form.parts[0]
    found: dict[int, Array] = {}
    for k, (mix, norm) in enumerate(zip(measure.mix, measure.norms, strict=True), variables.start + 1):
        for j, weight in mix.items():
            if stated[j] is not _NO_CHANGE:
                found[k] = added(found.get(k, _NO_CHANGE), stated[j] * (to_float(weight) / norm))
    return found


def _in_standard_units(form: UnivariateForm, piece: Sequence[Array], size: float) -> Changes:
    """The changes of a function that is affine in the decisions, and that a block's slack subtracts."""
    target, slopes = piece[0], {}
    for k, slope in enumerate(piece[1:]):
        if slope is not _NO_CHANGE:
            target = added(target, slope * form.center[k])
            slopes[k] = slope * (-form.scale[k] / size)
    return slopes, target / size


def _linear_rows(form: UnivariateForm, columns: Mapping[Variable, Array]) -> Iterator[Changes]:
    """The changes of each linear constraint that has a block."""
    vary = Variation(form.parts[0].measure.expand, columns, fmpq(0), to_floats)
    norms = (norm for _, norm in form.sources)
    for source, rows in groupby(form.linear, lambda row: row.source):
        assert isinstance(source, Node)
        pieces = envelope.pieces(vary(terms.subtract(*source.args)), 1 + len(form.center))
        for row, piece in zip(rows, pieces, strict=False):
            if any(row.slopes):
                yield _in_standard_units(form, [*map(_change, piece)], -next(norms))


def _add(found: Refills, form: UnivariateForm, block: int, changes: Changes) -> None:
    program, (polys, target) = form.program, changes
    width = program.target.shape[1]
    found.target[:, block, : target.shape[1]] += target[:, :width]
    for row in range(program.start[block], program.start[block + 1]):
        if (poly := polys.get(int(program.variable[row]))) is not None:
            found.polys[:, row, : poly.shape[1]] += poly[:, :width]
