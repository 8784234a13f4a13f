"""Newton's method on the optimality conditions of some atoms and of the multipliers `v`."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from moments._typing import Array

from .atoms import Clearance, RegionAtoms, Sides, columns, norms, project, slopes, tangents, units
from .program import Program

_MAX_UNKNOWNS = 1400
_SNAP = 1e-7


def curvature(program: Program, atoms: RegionAtoms, v: Array, sides: Sides, gradient: Array) -> Array:
    """The Hessian of the certificate's slack at each atom, in its `units`, along its boundaries."""
    scale = units(program, atoms)
    slacks = {b: v @ program.blocks[b].rows - program.blocks[b].target for b in set(atoms.block.tolist())}
    polys = np.array([slacks[b] for b in atoms.block.tolist()])
    normals = sides.normals * sides.touching[:, :, None] * scale[:, None, :]
    if normals.any():
        prices = (gradient * scale)[:, None, :] @ np.linalg.pinv(normals, rcond=1e-10)
        polys = polys - (prices / sides.size[:, None, :] @ program.conditions[0][atoms.block])[:, 0]
    return program.table.hessians(atoms.point, polys) * scale[:, :, None] * scale[:, None, :]


def polish(
    program: Program, atoms: RegionAtoms, v: Array, clearance: Clearance
) -> tuple[RegionAtoms, Array] | None:
    """Atoms with the right moments at which the certificate touches the integrand, if any are nearby."""
    table, prices = columns(program, atoms), np.append(v, -1.0)
    size = norms(table)
    atoms = atoms.take(table @ prices / size < np.maximum(atoms.weight * size, 1e-6))
    atoms = project(program, atoms, clearance, Sides.at(program, atoms, clearance).slack < _SNAP)
    rows, best, found = len(v), np.inf, None
    for round_ in range(12):
        atoms = atoms.take(atoms.weight > 0)
        count, width = atoms.point.shape
        if not count or rows + count * (width + 1) > _MAX_UNKNOWNS or not program.seconds_left:
            break
        table, prices, sides = (
            columns(program, atoms),
            np.append(v, -1.0),
            Sides.at(program, atoms, clearance),
        )
        size, along, scale = norms(table), tangents(program, atoms, sides), units(program, atoms)
        root, gradients = np.sqrt(atoms.weight * size), slopes(program, atoms)
        moved = gradients * scale[:, None, :] @ along * (root / size)[:, None, None]
        change = np.hstack([table.T * (root / size), *moved])
        residual = np.concatenate([atoms.weight @ table[:, :-1] - program.cost, prices @ change])
        error = abs(residual).max() / (1 + abs(v).max())
        if error < best:
            found = atoms, v
        if error < 1e-15 or not np.isfinite(error) or (error > best / 2 and (round_ > 3 or best < 1e-12)):
            best = min(best, error)
            break
        best = min(best, error)
        bends = along @ curvature(program, atoms, v, sides, prices @ gradients) @ along / size[:, None, None]
        second = linalg.block_diag(np.zeros((count, count)), *bends)
        matrix = np.block([[np.zeros((rows, rows)), change[:-1]], [change[:-1].T, second]])
        if not np.isfinite(matrix).all():
            break
        # Damped as by Levenberg and Marquardt, since the optimal atoms are often not unique.
        values, vectors = np.linalg.eigh(matrix)
        step = -vectors @ (residual @ vectors * values / (values**2 + 100 * error**2 + 1e-20))
        moves = scale * (along @ step[rows + count :].reshape(count, width, 1))[:, :, 0] / root[:, None]
        weight = atoms.weight + step[rows : rows + count] * root / size
        v = v + step[:rows]
        atoms = project(
            program, RegionAtoms(atoms.block, atoms.point + moves, weight), clearance, sides.touching
        )
    return found if best < 1e-11 else None


def descend(program: Program, atoms: RegionAtoms, v: Array, clearance: Clearance) -> RegionAtoms:
    """The points moved, within their regions, to where the certificate comes closest to the integrand."""
    atoms = atoms.take(slice(program.most_atoms))
    prices, damping = np.append(v, -1.0), np.full(len(atoms.block), 0.1)
    point, table = atoms.point.copy(), columns(program, atoms)
    slack, size = table @ prices, norms(table)
    for round_ in range(10 if len(point) else 0):
        if not program.seconds_left:
            break
        atoms = atoms._replace(point=point)
        sides, scale = Sides.at(program, atoms, clearance), units(program, atoms)
        gradient = prices @ slopes(program, atoms)
        # A boundary holds a point only while the slack presses it there.
        normals = sides.normals * sides.touching[:, :, None] * scale[:, None, :]
        pressure = ((gradient * scale)[:, None, :] @ np.linalg.pinv(normals, rcond=1e-10))[:, 0]
        sides = sides._replace(slack=np.where(pressure < 0, 1.0, sides.slack))
        along = tangents(program, atoms, sides)
        bends = along @ curvature(program, atoms, v, sides, gradient) @ along / size[:, None, None]
        values, vectors = np.linalg.eigh(np.nan_to_num(bends))
        pull = (gradient * scale / size[:, None])[:, None, :] @ along @ vectors
        step = (pull / (abs(values) + damping[:, None])[:, None, :] @ vectors.mT)[:, 0]
        step /= np.maximum(abs(step).max(axis=1, keepdims=True), 1.0)
        trial = project(program, atoms._replace(point=point - scale * step), clearance, sides.touching)
        table = columns(program, trial)
        better = (trial.weight > 0) & (table @ prices < slack)
        point[better], slack[better], size[better] = (
            trial.point[better],
            table[better] @ prices,
            norms(table)[better],
        )
        damping = np.where(better, damping / 10, damping * 10)
        if round_ and abs(step).max(initial=0.0) < 1e-6:
            break
    return atoms._replace(point=point)
