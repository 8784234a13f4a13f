"""Atoms of single variables whose masses have been rounded, moved so that they meet the constraints again.

A solver gives a small mass only a few digits, and a far atom turns that into a miss of the variance. The move
changes the value only to second order, since the certificate touches the loss at each atom.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from moments._typing import Array, Index
from moments.checker.distributions import DATA_MISS, MEAN_MISS
from moments.checker.marginals import Marginals

from .marginals import ItemAtoms

#: Two atoms of one cell become one if their spread makes up less than this share of their variable's.
_NO_SPLIT = 1e-7
#: An inequality is made an equation if its room is below this share of its terms.
_NO_ROOM = 1e-9
#: Atoms are good if they miss by less than this share of what the checker allows.
_GOOD_MISS = 0.1
#: Fewer atoms lose no value if they lose less than this share of its terms.
_NO_LOSS = 1e-10
#: Added to the diagonal of normal equations of size 1, for the rows that no atom can meet by moving.
_REGULARISATION = 1e-12
_STEPS = 12


def refitted(marginals: Marginals, items: Index, slopes: Array, atoms: ItemAtoms) -> ItemAtoms:
    """Each function is a line, with its variable and slope. The masses of a variable must add up to 1.

    A variable gets fewer atoms if those meet its constraints as well, and lose no value.
    """

    def total(own: ItemAtoms, size: bool = False) -> Array:
        parts = own.masses * slopes[own.functions] * (own.points - marginals.centers[items[own.functions]])
        return np.bincount(items[own.functions], abs(parts) if size else parts).astype(float)

    few = _unsplit(marginals, items, atoms)
    many, misses = _moved(marginals, items[atoms.functions], atoms)
    if len(few.points) == len(many.points):
        return many
    few, few_misses = _moved(marginals, items[few.functions], few)
    will_do = (few_misses <= _GOOD_MISS) & (total(many) - total(few) <= _NO_LOSS * total(many, size=True))
    will_do |= (few_misses < misses) & (misses > 1)
    first, second = will_do[items[few.functions]], ~will_do[items[many.functions]]
    pairs = zip(few, many, strict=True)
    return ItemAtoms._make(np.concatenate([one[first], other[second]]) for one, other in pairs)


def _unsplit(marginals: Marginals, items: Index, atoms: ItemAtoms) -> ItemAtoms:
    """With one atom for those of a function that only rounding has set apart."""
    own, count = items[atoms.functions], len(items)
    offsets = atoms.points - marginals.centers[own]
    masses = np.bincount(atoms.functions, atoms.masses, count)[atoms.functions]
    means = np.bincount(atoms.functions, atoms.masses * offsets, count)[atoms.functions] / masses
    within = np.bincount(atoms.functions, atoms.masses * (offsets - means) ** 2, count)[atoms.functions]
    is_split = (within > 0) & (within < _NO_SPLIT * np.bincount(own, atoms.masses * offsets**2)[own])
    is_split &= (np.bincount(atoms.functions, None, count) > 1)[atoms.functions]
    is_split &= (np.bincount(atoms.functions, atoms.escaping, count) == 0)[atoms.functions]
    points = np.where(is_split, marginals.centers[own] + means, atoms.points)
    kept = ~is_split
    kept[np.unique(atoms.functions, return_index=True)[1]] = True
    merged = atoms._replace(points=points, masses=np.where(is_split, masses, atoms.masses))
    return ItemAtoms._make(part[kept] for part in merged)


def _moved(marginals: Marginals, items: Index, atoms: ItemAtoms) -> tuple[ItemAtoms, Array]:
    """Newton's method with least steps. For each variable, its worst miss over what the checker allows."""
    from scipy.sparse.linalg import spsolve

    functions, points, count = marginals.combinations, atoms.points, len(marginals.equations)
    cells = functions.cells_of(items, points)
    places, rows, quadratics = functions.rates.of(cells, len(functions.owners))
    (level, slope, curvature), masses = quadratics.mid, atoms.masses[places]
    lows, highs = functions.lows.real[cells], functions.highs.real[cells]
    best, least = points, np.full(len(marginals.randoms), np.inf)
    for _ in range(_STEPS):
        u = (points - marginals.centers[items])[places]
        means = np.bincount(rows, masses * (level + u * (slope + u * curvature)), count)
        sizes = np.bincount(rows, masses * (abs(level) + abs(u * slope) + abs(u * u * curvature)), count)
        rates = slope + 2 * u * curvature
        allowed = MEAN_MISS * sizes + DATA_MISS * np.bincount(
            rows, masses * abs(points[places] * rates), count
        )
        binds = marginals.equations | (means > -_NO_ROOM * sizes)
        misses = np.zeros(len(least))
        np.maximum.at(misses, marginals.rows.items, binds * abs(means) / np.where(allowed > 0, allowed, 1.0))
        misses[items[cells < 0]] = np.inf
        is_nearer = misses < least
        best, least = np.where(is_nearer[items], points, best), np.minimum(misses, least)
        if not is_nearer.any() or (least <= _GOOD_MISS**2).all():
            break
        entries = np.sqrt(masses) * rates * binds[rows] * ((lows < points) & (points < highs))[places]
        lengths = np.sqrt(np.bincount(rows, entries**2, count))
        lengths[lengths == 0] = np.inf
        jacobian = sparse.csr_array((entries / lengths[rows], (rows, places)), shape=(count, len(points)))
        normal = jacobian @ jacobian.T + _REGULARISATION * sparse.eye_array(count)
        moved = points - jacobian.T @ spsolve(normal, means / lengths) / np.sqrt(atoms.masses)
        moved = np.clip(moved, lows, highs)
        points = np.where(functions.holds(cells, moved), moved, points)
    return atoms._replace(points=best), least
