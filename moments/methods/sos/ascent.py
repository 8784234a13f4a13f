"""Local search for better atoms, by sequential quadratic programming with a penalty on missed moments."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from moments import solvers
from moments._typing import Array
from moments.errors import SolverError
from moments.solvers import Cones, ConicProgram

from .atoms import (
    Clearance,
    RegionAtoms,
    Sides,
    columns,
    merged,
    miss,
    norms,
    restore,
    slopes,
    tangents,
    thinned,
    units,
)
from .newton import curvature
from .program import Program

_ASCENT_STEPS = 25
#: The most entries in the equations of one step.
_MAX_STEP_ENTRIES = 400_000
#: The accuracy asked of each quadratic program. A step that promises less, for the merit's size, is no gain.
_STEP_ACCURACY = 1e-11
#: A mass below this, of 1 in all, is what that accuracy leaves of 0.
_DROPPED_MASS = 1e-9
#: Beside curvatures of size 1: the least damping, and one so slight that it is not what holds a step back.
_LEAST_STEP_DAMPING, _SLIGHT_DAMPING = 1e-8, 1e-6
#: Atoms this close after a step, for their size, are on their way to the same point.
_CONVERGING = 1e-4


def ascend(
    program: Program,
    atoms: RegionAtoms,
    spare: RegionAtoms,
    v: Array,
    clearance: Clearance,
    goal: float = -np.inf,
) -> Iterator[RegionAtoms]:
    """Ever better atoms that meet the constraints. The `spare` ones may be taken in.

    The search gives up once its steps no longer promise a fair part of the way to `goal`.
    """
    penalty, damping, idle = 20 * (1 + abs(v).max()), 1e-2, 0

    def merit(some: RegionAtoms) -> float:
        table = columns(program, some)
        return float(some.weight @ table[:, -1] - penalty * abs(miss(program, some, table)[0]).sum())

    if len(v) * atoms.point.size > _MAX_STEP_ENTRIES:
        return
    best = merit(atoms)
    for _ in range(_ASCENT_STEPS):
        if not program.seconds_left or damping > 1e3 * penalty or idle > 1:
            return
        if not (step := _step(program, atoms, spare, v, clearance, damping, penalty)):
            return
        trial, multipliers, promised = step
        if promised - best < 0.3 * (goal - best):
            idle += 1
        elif promised - best < _STEP_ACCURACY * (1 + abs(best)):
            if damping < _SLIGHT_DAMPING:
                return
            damping, idle = damping / 1000, idle + 1
        trial, feasible = restore(program, merged(trial, _CONVERGING), clearance)
        if len(trial.weight) > 2 * len(v):
            trial, feasible = restore(program, thinned(program, trial), clearance)
        if (gain := merit(trial) - best) > 0:
            if gain > 0.5 * (promised - best):
                damping /= 8
            damping = max(damping, _LEAST_STEP_DAMPING)
            atoms, best = trial, best + gain
            if feasible:
                v = multipliers
                yield atoms
        else:
            damping *= 12


def _step(
    program: Program,
    atoms: RegionAtoms,
    spare: RegionAtoms,
    v: Array,
    clearance: Clearance,
    damping: float,
    penalty: float,
) -> tuple[RegionAtoms, Array, float] | None:
    """One quadratic program in the new masses, the moves times the root of the old masses, and the misses."""
    everyone = RegionAtoms.join(atoms, spare._replace(weight=0 * spare.weight))
    (count, width), total, rows = atoms.point.shape, len(everyone.weight), len(v)
    table = columns(program, everyone)
    size = norms(table)
    mass = everyone.weight * size
    root, scale, sides = np.sqrt(mass[:count]), units(program, atoms), Sides.at(program, atoms, clearance)
    gradients = slopes(program, atoms)
    moved = gradients * scale[:, None, :] * (root / size[:count])[:, None, None]
    change = np.hstack([table.T / size, *moved])
    if not count or not np.isfinite(change).all():
        return None

    along = tangents(program, atoms, sides)
    bends = along @ curvature(program, atoms, v, sides, np.append(v, -1.0) @ gradients) @ along
    values, vectors = np.linalg.eigh(bends / size[:count, None, None])
    bends = vectors * (abs(values) + damping)[:, None, :] @ vectors.mT
    stiffness = 0.1 * damping / (mass + 0.05)
    quadratic = sparse.block_diag([sparse.diags_array(stiffness), *bends, sparse.csr_array((2 * rows,) * 2)])
    cost = np.concatenate([-change[-1], np.full(2 * rows, penalty)])
    cost[:total] -= stiffness * mass

    unknowns, misses = len(cost), sparse.eye_array(rows)
    atom, side = np.nonzero(sides.normals.any(axis=2))
    entries = np.column_stack([sides.slack[atom, side] / root[atom], sides.normals[atom, side] * scale[atom]])
    places = np.column_stack([atom, total + atom[:, None] * width + np.arange(width)])
    walls = sparse.csr_array(
        (-entries.ravel(), (np.repeat(np.arange(len(atom)), width + 1), places.ravel())),
        (len(atom), unknowns),
    )
    equal = sides.equation[atom, side]
    signs = -sparse.eye_array(unknowns, format="csr")[np.r_[:total, unknowns - 2 * rows : unknowns]]
    matrix = sparse.vstack(
        [sparse.hstack([change[:-1], misses, -misses]), walls[equal], walls[~equal], signs]
    )
    zero = rows + int(equal.sum())
    right = np.pad(program.cost, (0, matrix.shape[0] - rows))
    step = ConicProgram(cost, matrix.tocsc(), right, Cones(zero, matrix.shape[0] - zero))
    try:
        found = solvers.quadratic(step, quadratic, _STEP_ACCURACY, program.seconds_left, iterations=60)
    except SolverError:
        return None
    x, multipliers = found.x, found.z[:rows]
    if not (np.isfinite(x).all() and np.isfinite(multipliers).all()):
        return None

    moves = x[total : total + count * width].reshape(count, width)
    moves = moves * (root / np.maximum(x[:count], mass[:count] / 2))[:, None]
    point = everyone.point.copy()
    point[:count] += scale * moves / np.maximum(abs(moves).max(axis=1, keepdims=True), 1.0)
    promised = change[-1] @ x[: change.shape[1]] - penalty * x[change.shape[1] :].sum()
    trial = RegionAtoms(everyone.block, point, x[:total] / size).take(x[:total] > _DROPPED_MASS)
    return trial, multipliers, float(promised)
