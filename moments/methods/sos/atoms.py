"""Weighted points in the blocks of a program, and how to make them meet its constraints."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from moments._typing import Array, Index, Mask
from moments.algebra.caratheodory import basic_factors
from moments.algebra.regions import Relation

from .program import Program

#: The error in a moment, relative to the terms that make it, that counts as rounding.
MOMENT_ROUNDING = 3e-14
#: The same error at which no further step can gain: two units in the last place.
_MOMENTS_MET = 5e-16
#: Relative to a condition's terms: the slack within which an atom touches it, a little above Newton's errors;
_TOUCHING = 1e-11
#: what rounding may leave of a condition that holds;
_CONDITION_ROUNDING = 1e-15
#: and how far an atom stays off an open one in any case, so that rounding cannot take it across.
_OPEN_MARGIN = 1e-14
#: Boundaries are parallel if a singular value of their normals is below this share of the largest.
_DEPENDENT_NORMALS = 1e-10
#: The same for a projection. It is smaller, since a point must also get into a sharp corner.
_DEPENDENT_IN_PROJECTION = 1e-12
#: Lighter atoms move as if the root of their mass were this, of 1 in all, or their steps would be huge.
_LEAST_ROOT_MASS = 1e-4
#: The least damping of a Gauss-Newton step: the square of a singular value that is rounding, beside 1.
_LEAST_DAMPING = 1e-26
#: A mass below this, of 1 in all, is what rounding in an elimination leaves of 0.
_NO_MASS = 1e-14


class Clearance(NamedTuple):
    """How far out an atom may go, and how near to an open boundary."""

    far: float
    near: float


#: In the frame's units. Atoms this far out, or this near, stand for escaping ones to within the tolerance.
WIDE = Clearance(1e8, 1e-9)
#: Atoms that keep within this are taken for ordinary ones.
MODERATE = Clearance(1e3, 1e-5)
#: Atoms in the bulk of the distribution, and well inside their regions.
CENTRAL = Clearance(10.0, 1e-2)


class RegionAtoms(NamedTuple):
    block: Index
    point: Array
    weight: Array

    def take(self, chosen: Index | Mask | slice) -> RegionAtoms:
        return RegionAtoms(self.block[chosen], self.point[chosen], self.weight[chosen])

    @staticmethod
    def join(*some: RegionAtoms) -> RegionAtoms:
        return RegionAtoms(*map(np.concatenate, zip(*some, strict=True)))


def no_atoms(program: Program) -> RegionAtoms:
    return RegionAtoms(np.zeros(0, int), np.zeros((0, program.table.width)), np.zeros(0))


def columns(program: Program, atoms: RegionAtoms) -> Array:
    """The rows of each atom's block at its point, then the target; shape (atoms, rows + 1)."""
    return _apply(program, atoms, program.table.values(atoms.point)[:, :, None])[:, :, 0]


def slopes(program: Program, atoms: RegionAtoms) -> Array:
    """The gradients of `columns`; shape (atoms, rows + 1, variables)."""
    return _apply(program, atoms, program.table.gradients(atoms.point))


def _apply(program: Program, atoms: RegionAtoms, monomials: Array) -> Array:
    found = np.empty((len(atoms.block), len(program.cost) + 1, monomials.shape[2]))
    for b in set(atoms.block.tolist()):
        own, block = atoms.block == b, program.blocks[b]
        found[own, :-1], found[own, -1] = block.rows @ monomials[own], block.target @ monomials[own]
    return found


def norms(table: Array) -> Array:
    """The size of each atom's column. Its weight times this is its mass, which is of order 1 even far out."""
    found = abs(table[:, :-1]).max(axis=1)
    return np.where(found > 0, found, 1.0)


class Sides(NamedTuple):
    """The conditions at each atom, less the margin of open ones and relative to the size of their terms."""

    slack: Array
    normals: Array
    equation: Mask
    open: Mask
    size: Array

    @classmethod
    def at(cls, program: Program, atoms: RegionAtoms, clearance: Clearance) -> Sides:
        count, step = len(atoms.block), program.most_atoms
        if count > step:
            parts = [
                cls.at(program, atoms.take(slice(k, k + step)), clearance) for k in range(0, count, step)
            ]
            return cls(*map(np.concatenate, zip(*parts, strict=True)))
        polys, relations = program.conditions[0][atoms.block], program.conditions[1][atoms.block]
        values = program.table.values(atoms.point)[:, :, None]
        size = 1 + (abs(polys) @ abs(values))[:, :, 0]
        is_open = relations == Relation.OPEN
        margin = np.where(is_open, clearance.near + _OPEN_MARGIN * size, 0.0)
        slack = ((polys @ values)[:, :, 0] - margin) / size
        normals = polys @ program.table.gradients(atoms.point) / size[:, :, None]
        return cls(slack, normals, relations == Relation.ZERO, is_open, size)

    @property
    def touching(self) -> Mask:
        return self.equation | (self.slack < _TOUCHING)

    def active_normals(self, scale: Array) -> Array:
        """The normals of the boundaries that each atom touches, in steps of `scale`; 0 for the others."""
        return self.normals * self.touching[:, :, None] * scale[:, None, :]

    @property
    def violation(self) -> Array:
        return np.where(self.equation, abs(self.slack), -self.slack)


def pseudoinverse(normals: Array) -> Array:
    return np.asarray(np.linalg.pinv(normals, rcond=_DEPENDENT_NORMALS))


def units(program: Program, atoms: RegionAtoms) -> Array:
    """The natural step of each coordinate of each atom."""
    return (1 + abs(atoms.point)) * program.free[atoms.block]


def tangents(program: Program, atoms: RegionAtoms, sides: Sides) -> Array:
    """For each atom the projection, in its `units`, onto the boundaries that it touches."""
    normals = sides.active_normals(units(program, atoms))
    free = program.free[atoms.block][:, :, None] * np.eye(program.table.width)
    return free - pseudoinverse(normals) @ normals if normals.any() else free


def project(
    program: Program, atoms: RegionAtoms, clearance: Clearance, held: Mask | None = None
) -> RegionAtoms:
    """The atoms moved into their regions and onto the boundaries `held`; one that cannot be gets weight 0."""
    reach = np.maximum(abs(atoms.point).max(axis=1) / clearance.far, 1.0)
    point, weight = atoms.point / reach[:, None], atoms.weight.copy()
    if (pulled := reach > 1).any():
        before = norms(columns(program, atoms.take(pulled)))
        after = norms(columns(program, atoms._replace(point=point).take(pulled)))
        weight[pulled] *= before / after
    left = np.arange(len(weight))
    for round_ in range(40 if program.conditions[0].shape[1] else 0):
        some = RegionAtoms(atoms.block[left], point[left], weight[left])
        sides = Sides.at(program, some, clearance)
        wrong = ~(sides.violation <= _CONDITION_ROUNDING)
        if held is not None and round_ < 4:
            wrong = wrong | (held[left] & (abs(sides.slack) > _CONDITION_ROUNDING))
        active = wrong | sides.equation | (sides.touching & (round_ % 5 < 4))
        moving = wrong.any(axis=1) & np.isfinite(sides.normals).all(axis=(1, 2))
        if not moving.any() or not program.seconds_left:
            left = left[wrong.any(axis=1)]
            break
        scale = units(program, some)
        normals = (sides.normals * active[:, :, None] * scale[:, None, :])[moving]
        slack = (sides.slack * active)[moving]
        step = np.linalg.pinv(normals, rcond=_DEPENDENT_IN_PROJECTION) @ slack[:, :, None]
        if round_ == 9:  # Off a point where a condition is flat.
            step += 0.01 * np.cos(np.arange(step.size)).reshape(step.shape)
        point[left[moving]] -= scale[moving] * step[:, :, 0]
        left = left[wrong.any(axis=1)]
    if program.conditions[0].shape[1]:
        weight[left], point[left] = 0.0, 0.0
    weight[abs(point).max(axis=1) > 4 * clearance.far] = 0.0
    return RegionAtoms(atoms.block, point, weight)


def miss(program: Program, atoms: RegionAtoms, table: Array) -> tuple[Array, float]:
    """What the atoms' moments lack, and the largest relative error."""
    lack = program.cost - atoms.weight @ table[:, :-1]
    return lack, float((abs(lack) / (1 + atoms.weight @ abs(table[:, :-1]))).max())


def jacobian(program: Program, atoms: RegionAtoms, table: Array, along: Array) -> tuple[Array, Array, Array]:
    """How the moments change with scaled steps in the weights and the points, and those scales."""
    root = np.sqrt(atoms.weight * norms(table))
    by_weight = root / norms(table)
    by_point = units(program, atoms)[:, :, None] * along / np.maximum(root, _LEAST_ROOT_MASS)[:, None, None]
    moved = atoms.weight[:, None, None] * slopes(program, atoms)[:, :-1] @ by_point
    return np.hstack([table[:, :-1].T * by_weight, *moved]), by_weight, by_point


def restore(program: Program, atoms: RegionAtoms, clearance: Clearance) -> tuple[RegionAtoms, bool]:
    """Nearby atoms whose moments are right, by Gauss-Newton steps, and whether they are right to rounding."""
    atoms = project(program, atoms, clearance)
    atoms, slow = atoms.take(atoms.weight > 0), 0
    table = columns(program, atoms)
    lack, error = miss(program, atoms, table)
    for _ in range(40):
        if error < _MOMENTS_MET or slow > 2 or not len(atoms.weight) or not np.isfinite(error):
            break
        if len(atoms.weight) > program.most_atoms or not program.seconds_left:
            break
        sides, count = Sides.at(program, atoms, clearance), len(atoms.weight)
        matrix, by_weight, by_point = jacobian(program, atoms, table, tangents(program, atoms, sides))
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        size = np.linalg.norm(lack)
        for damping in (_LEAST_DAMPING + size**2, _LEAST_DAMPING + 1e-2 * size, 10 * size):
            step = (lack @ left) * values / (values**2 + damping) @ right
            moves = (by_point @ step[count:].reshape(count, -1, 1))[:, :, 0]
            trial = RegionAtoms(atoms.block, atoms.point + moves, atoms.weight + by_weight * step[:count])
            trial = project(program, trial, clearance, sides.touching)
            trial = trial.take(trial.weight > 0)
            new_table = columns(program, trial)
            new_lack, new_error = miss(program, trial, new_table)
            if np.linalg.norm(new_lack) < size:
                break
        else:
            break
        if error < MOMENT_ROUNDING:  # That step was the last that could gain.
            return trial, new_error <= MOMENT_ROUNDING
        if new_error > 0.7 * error:
            slow += 1
        atoms, table, lack, error = trial, new_table, new_lack, new_error
    return atoms, error <= MOMENT_ROUNDING


def merged(atoms: RegionAtoms, within: float) -> RegionAtoms:
    """Atoms of one block that nearly coincide, replaced by their mean."""
    leader = np.arange(len(atoms.weight))
    for i in range(len(leader)):
        if leader[i] == i:
            close = (abs(atoms.point - atoms.point[i]) <= within * (1 + abs(atoms.point[i]))).all(axis=1)
            leader[close & (atoms.block == atoms.block[i]) & (leader > i)] = i
    kept, group = np.unique(leader, return_inverse=True)
    weight = np.bincount(group, atoms.weight).astype(float)
    shift = np.zeros((len(kept), atoms.point.shape[1]))
    np.add.at(shift, group, (atoms.weight / weight[group])[:, None] * (atoms.point - atoms.point[leader]))
    return RegionAtoms(atoms.block[kept], atoms.point[kept] + shift, weight)


def thinned(program: Program, atoms: RegionAtoms) -> RegionAtoms:
    """At most one atom for each row, with the same moments and no less value."""
    table = atoms.weight[:, None] * columns(program, atoms)
    if not program.seconds_left or not np.isfinite(table).all() or not table[:, :-1].any():
        return atoms
    factors = basic_factors(table[:, :-1], table[:, -1])
    return atoms._replace(weight=atoms.weight * factors).take(factors * norms(table) > _NO_MASS)
