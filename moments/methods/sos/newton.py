"""Newton's method on the optimality conditions of some atoms and of the multipliers `v`."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from moments._typing import Array

from .atoms import (
    Clearance,
    RegionAtoms,
    Sides,
    columns,
    norms,
    project,
    pseudoinverse,
    slopes,
    tangents,
    units,
)
from .program import Program

_MAX_UNKNOWNS = 1400
#: An atom is put on a boundary if its slack is below this share of the terms: a conic solver's error.
_SNAP = 1e-7
#: An atom is kept if the certificate's slack there, for its size, is below its mass or below this.
_CONTACT = 1e-6
#: Relative to the multipliers: the residual that is rounding, and at which the steps end;
_KKT_SOLVED = 1e-15
#: that below which they end as soon as one fails to halve it;
_KKT_NEARLY_SOLVED = 1e-12
#: and the largest that counts as convergence.
_KKT_CONVERGED = 1e-11
#: The least damping: the square of an eigenvalue, beside 1, that is taken for 0.
_KKT_DAMPING = 1e-20
#: A descent ends with steps this short, in the atoms' units. The slack then changes by their square.
_SHORT_STEP = 1e-6


def curvature(program: Program, atoms: RegionAtoms, v: Array, sides: Sides, gradient: Array) -> Array:
    """The Hessian of the certificate's slack at each atom, in its `units`, along its boundaries."""
    scale = units(program, atoms)
    slacks = {b: v @ program.blocks[b].rows - program.blocks[b].target for b in set(atoms.block.tolist())}
    polys = np.array([slacks[b] for b in atoms.block.tolist()])
    if sides.active_normals(scale).any():
        shares = _boundary_multipliers(sides, gradient, scale) / sides.size
        polys = polys - (shares[:, None, :] @ program.conditions[0][atoms.block])[:, 0]
    return program.table.hessians(atoms.point, polys) * scale[:, :, None] * scale[:, None, :]


def _boundary_multipliers(sides: Sides, gradient: Array, scale: Array) -> Array:
    """For each atom, the combination of the normals that it touches that is nearest to `gradient`."""
    return ((gradient * scale)[:, None, :] @ pseudoinverse(sides.active_normals(scale)))[:, 0]


def polish(
    program: Program, atoms: RegionAtoms, v: Array, clearance: Clearance
) -> tuple[RegionAtoms, Array] | None:
    """Atoms with the right moments at which the certificate touches the integrand, if any are nearby."""
    table, to_slack = columns(program, atoms), np.append(v, -1.0)
    size = norms(table)
    atoms = atoms.take(table @ to_slack / size < np.maximum(atoms.weight * size, _CONTACT))
    atoms = project(program, atoms, clearance, Sides.at(program, atoms, clearance).slack < _SNAP)
    rows, best, found = len(v), np.inf, None
    for round_ in range(12):
        atoms = atoms.take(atoms.weight > 0)
        count, width = atoms.point.shape
        if not count or rows + count * (width + 1) > _MAX_UNKNOWNS or not program.seconds_left:
            break
        table, to_slack = columns(program, atoms), np.append(v, -1.0)
        sides = Sides.at(program, atoms, clearance)
        size, along, scale = norms(table), tangents(program, atoms, sides), units(program, atoms)
        root, gradients = np.sqrt(atoms.weight * size), slopes(program, atoms)
        moved = gradients * scale[:, None, :] @ along * (root / size)[:, None, None]
        change = np.hstack([table.T * (root / size), *moved])
        residual = np.concatenate([atoms.weight @ table[:, :-1] - program.cost, to_slack @ change])
        error = abs(residual).max() / (1 + abs(v).max())
        stalled = error > best / 2 and (round_ > 3 or best < _KKT_NEARLY_SOLVED)
        if error < best:
            found, best = (atoms, v), error
        if error < _KKT_SOLVED or not np.isfinite(error) or stalled:
            break
        bends = (
            along @ curvature(program, atoms, v, sides, to_slack @ gradients) @ along / size[:, None, None]
        )
        second = linalg.block_diag(np.zeros((count, count)), *bends)
        matrix = np.block([[np.zeros((rows, rows)), change[:-1]], [change[:-1].T, second]])
        if not np.isfinite(matrix).all():
            break
        # Damped as by Levenberg and Marquardt, since the optimal atoms are often not unique.
        values, vectors = np.linalg.eigh(matrix)
        damped = values**2 + 100 * error**2 + _KKT_DAMPING
        step = -vectors @ (residual @ vectors * values / damped)
        moves = scale * (along @ step[rows + count :].reshape(count, width, 1))[:, :, 0] / root[:, None]
        weight = atoms.weight + step[rows : rows + count] * root / size
        v = v + step[:rows]
        atoms = project(
            program, RegionAtoms(atoms.block, atoms.point + moves, weight), clearance, sides.touching
        )
    return found if best < _KKT_CONVERGED else None


def descend(program: Program, atoms: RegionAtoms, v: Array, clearance: Clearance) -> RegionAtoms:
    """The points moved, within their regions, to where the certificate comes closest to the integrand."""
    atoms = atoms.take(slice(program.most_atoms))
    to_slack, damping = np.append(v, -1.0), np.full(len(atoms.block), 0.1)
    point, table = atoms.point.copy(), columns(program, atoms)
    slack, size = table @ to_slack, norms(table)
    for round_ in range(10 if len(point) else 0):
        if not program.seconds_left:
            break
        atoms = atoms._replace(point=point)
        sides, scale = Sides.at(program, atoms, clearance), units(program, atoms)
        gradient = to_slack @ slopes(program, atoms)
        # A boundary holds a point only while the slack presses it there.
        pressure = _boundary_multipliers(sides, gradient, scale)
        sides = sides._replace(slack=np.where(pressure < 0, 1.0, sides.slack))
        along = tangents(program, atoms, sides)
        bends = along @ curvature(program, atoms, v, sides, gradient) @ along / size[:, None, None]
        values, vectors = np.linalg.eigh(np.nan_to_num(bends))
        pull = (gradient * scale / size[:, None])[:, None, :] @ along @ vectors
        step = (pull / (abs(values) + damping[:, None])[:, None, :] @ vectors.mT)[:, 0]
        step /= np.maximum(abs(step).max(axis=1, keepdims=True), 1.0)
        trial = project(program, atoms._replace(point=point - scale * step), clearance, sides.touching)
        table = columns(program, trial)
        better = (trial.weight > 0) & (table @ to_slack < slack)
        point[better] = trial.point[better]
        slack[better], size[better] = table[better] @ to_slack, norms(table)[better]
        damping = np.where(better, damping / 10, damping * 10)
        if round_ and abs(step).max(initial=0.0) < _SHORT_STEP:
            break
    return atoms._replace(point=point)
