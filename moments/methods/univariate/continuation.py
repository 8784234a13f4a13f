"""Following one solution through nearby values of the parameters, many points at a time.

The program of the solved point is refilled with each point's numbers. Newton's method then moves the solution
to all of them at once, and hands over their evidence as arrays.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice, takewhile
from typing import TypeVar

import numpy as np

from moments._typing import Array, Mask
from moments.algebra.exact import to_float
from moments.errors import MomentError
from moments.language.terms import Variable
from moments.methods.protocol import Batch
from moments.solvers import Settings

from .atoms import CellAtoms
from .dual import onto_bounds
from .formulation import UnivariateForm
from .growth import Growth
from .newton import SPARSE_FROM, Polished, converge
from .search import STEEP, Search
from .semi_infinite import Block, SemiInfinite, horner

K = TypeVar("K")
#: How far the multipliers and the atoms may drift before the units are chosen afresh.
_DRIFT = 30.0
_FIRST_STRIDE = 4
#: The share of the multipliers by which a slack is raised far out, so that rounding cannot make it fall.
_FAR_LIFT = 1e-14
#: An atom at an end of its cell moves in by this share of its size, so that rounding leaves it inside.
_END_ROOM = 1e-15


def follow(
    form: UnivariateForm, search: Search, points: Iterable[Mapping[Variable, float]], settings: Settings
) -> Batch | None:
    """Evidence at the first of `points`, for as long as the solution of `search` leads on."""
    if not (strides := list(_strides(form, search, points, settings))):
        return None
    atoms, weights, multipliers, decisions, linear_multipliers, approached = zip(*strides, strict=True)
    return Batch(
        np.concatenate(atoms),
        np.concatenate(weights),
        list(map(np.concatenate, zip(*multipliers, strict=True))),
        _joined(decisions),
        _joined(linear_multipliers),
        np.concatenate(approached),
    )


def _joined(tables: Sequence[Mapping[K, Array]]) -> dict[K, Array]:
    return {key: np.concatenate([table[key] for table in tables]) for key in tables[0]}


def _strides(
    form: UnivariateForm, search: Search, points: Iterable[Mapping[Variable, float]], settings: Settings
) -> Iterator[Batch]:
    if not (search.finished and search.dual and search.atoms) or form.program.step.any():
        return
    v, atoms, truncated = search.dual.v, search.atoms, search.truncated
    is_large = len(v) + 2 * len(atoms.t) >= SPARSE_FROM
    if is_large or search.program is not form.program or not form.parts[0].measure.case.randoms:
        return
    steepness, reach = max(1.0, abs(v).max()), _DRIFT * np.maximum(1.0, abs(atoms.t))
    # An atom at an end of its block stays there when the end moves.
    first, last = truncated.first[atoms.block], truncated.last[atoms.block]
    sides = np.select([atoms.t == last, atoms.t == first], [1.0, -1.0])
    refills = takewhile(bool, (_refill(form, values) for values in points))
    waiting: list[list[Block]] = []
    stride = _FIRST_STRIDE
    while settings.seconds_left:
        waiting += islice(refills, max(stride - len(waiting), 0))
        if not waiting:
            return
        with np.errstate(all="ignore"):
            program = form.program.side_by_side(waiting[:stride])
            found = converge(program, *_start(program, v, atoms, sides))
            each = program.by_copy
            size = abs(each(found.v)).max(axis=1)
            escaping = np.any(each(found.atoms.escaping(program)), axis=1)
            sound = found.converged & (each(found.importance).min(axis=1) >= 0)
            sound &= found.regular | ~(escaping | (size > STEEP) | bool(form.minimax.robust))
            near = (abs(each(found.atoms.t)) < reach) | (sides != 0)
            sound &= (size < _DRIFT * steepness) & near.all(axis=1)
            count = _leading(sound)
            rows = _in_user_units(form, program, found, escaping, count) if count else None
        if rows is None:
            return
        yield rows
        v, t, weight = (each(array)[count - 1] for array in (found.v, found.atoms.t, found.atoms.weight))
        atoms = CellAtoms(atoms.block, t, weight)
        waiting, stride = waiting[count:], max(4 * count, _FIRST_STRIDE)


def _refill(form: UnivariateForm, values: Mapping[Variable, float]) -> list[Block]:
    try:
        return form.refill(values) or []
    except MomentError:  # The full solve of this point reports it.
        return []


def _start(program: SemiInfinite, v: Array, atoms: CellAtoms, sides: Array) -> tuple[Array, CellAtoms]:
    count = program.copies
    blocks = (atoms.block + len(program.first) // count * np.arange(count)[:, None]).ravel()
    t, weight, sides = (np.tile(array, count) for array in (atoms.t, atoms.weight, sides))
    moved = np.clip(np.where(sides, sides * np.inf, t), program.first[blocks], program.last[blocks])
    return np.tile(v, count), CellAtoms(blocks, moved, weight)


def _leading(mask: Mask) -> int:
    return len(mask) if mask.all() else int(mask.argmin())


def _in_user_units(
    form: UnivariateForm, program: SemiInfinite, found: Polished, escaping: Mask, count: int
) -> Batch:
    """The first `count` copies of `program`."""
    measure, variables, _, size = form.parts[0]
    each, own = program.by_copy, form.program
    v = each(found.v)[:count]
    v = v + _FAR_LIFT * abs(v).max(axis=1, keepdims=True) * Growth(own).lifting[0]
    v = np.clip(v, own.least, own.most)
    blocks = each(found.atoms.block)[:count]
    t, weights = each(found.atoms.t)[:count], each(found.atoms.weight)[:count]
    linear_multipliers = {
        source: multiplier[:, None]
        for source, multiplier in form.linear_multipliers(own, blocks[0], weights.T).items()
    }

    cells = own.cell[blocks[0]] >= 0
    blocks, t, weights = blocks[:, cells], t[:, cells], weights[:, cells]
    places = [measure.places[k] for k in own.cell[blocks[0]]]
    anchor, stretch = np.array([[to_float(start), length] for start, length in places]).T
    weights = weights * horner(program.polys[program.start[blocks.ravel()]], t.ravel()).reshape(t.shape)
    first, last = (anchor + stretch * ends[blocks] for ends in (program.first, program.last))
    room = np.minimum(_END_ROOM * (abs(anchor) + abs(stretch * t)), (last - first) / 2)
    points = np.clip(anchor + stretch * t, first + room, last - room)
    if (center := measure.shaping.center) is not None:
        points = np.hstack([points, to_float(2 * center) - points])
        weights = np.hstack([weights, weights]) / 2

    mix = np.zeros((len(measure.mix),) * 2)
    for k, row in enumerate(measure.mix):
        mix[k, list(row)] = [size * to_float(weight) / measure.norms[k] for weight in row.values()]
    multipliers = list((v[:, variables][:, measure.sources :] @ mix).T[:, :, None])
    decisions, snapped = {}, onto_bounds(own, v)
    for k, d in enumerate(form.minimax.decisions):
        inner = np.clip(form.center[k] + form.scale[k] * v[:, [k]], d.lower, d.upper)
        at_lower, at_upper = snapped[:, [k]] == own.least[k], snapped[:, [k]] == own.most[k]
        decisions[d] = np.where(at_lower, d.lower, np.where(at_upper, d.upper, inner))
    return Batch(points, weights, multipliers, decisions, linear_multipliers, escaping[:count])
