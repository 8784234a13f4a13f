"""The lower bound that weighted points of a semi-infinite program give."""

from __future__ import annotations

import numpy as np

from moments._typing import Array
from moments.core.semi_infinite.atoms import CellAtoms
from moments.core.tolerances import EPSILON

from .semi_infinite import SemiInfinite, horner

#: Atoms meet a constraint if they miss it by less than this share of the terms that they add up: what a
#: well-conditioned linear solve leaves.
MOMENT_RESIDUAL = 3e-13


def lower_bound(program: SemiInfinite, atoms: CellAtoms, v: Array) -> float:
    """The objective of `atoms`, less what rounding could be worth at the multipliers `v`.

    It is minus infinity if they do not meet the constraints.
    """
    blocks, t, weight = atoms
    owner, rows, _ = program.entries(blocks)
    polys, variable, count = program.polys[rows], program.variable[rows], len(program.cost)
    residual = abs(np.bincount(variable, horner(polys, t[owner]) * weight[owner], count) - program.cost)
    size = np.bincount(variable, horner(abs(polys), abs(t)[owner]) * abs(weight)[owner], count)
    share, targets = rounding_share(program), program.target[blocks]
    gains = weight * horner(targets, t) - share * abs(weight) * horner(abs(targets), abs(t))
    inside = (t >= program.first[blocks]) & (t <= program.last[blocks])
    gains[~(inside & ((weight >= 0) | program.equality[blocks]))] = -np.inf
    met = residual <= MOMENT_RESIDUAL * (size + 0.03) + program.leeway
    losses = np.where(met, abs(v) * (residual + share * size), np.inf)
    value = float(gains.sum() - losses.sum())
    return value if np.isfinite(value) else -np.inf


def rounding_share(program: SemiInfinite) -> float:
    """The rounding error of a polynomial's value, as a share of the sum of its terms' sizes."""
    return float(EPSILON * (3 + program.target.shape[1]))
