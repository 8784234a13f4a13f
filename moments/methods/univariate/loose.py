"""Inequalities that hold with a vast margin, and only spoil the scaling.

An atom far out meets `E[x**2] >= 1` a billion times over, and its entry there hides its part in the mean.
"""

from dataclasses import replace

import numpy as np

from .atoms import CellAtoms, Columns
from .search import Search

_VAST = 30.0


def without_loose_rows(search: Search) -> None:
    """Search again without such inequalities, and keep what meets them all the same."""
    program, atoms = search.program, search.atoms
    if atoms is None:
        return
    margins = atoms.block[
        (program.case[atoms.block] >= 0) & (program.cell[atoms.block] < 0) & (atoms.weight > _VAST)
    ]
    loose = program.variable[program.start[margins]]
    if not len(loose) or program.cost[loose].any():
        return
    dropped = np.isin(program.variable, loose) & (program.cell >= 0).repeat(np.diff(program.start))
    relaxed = Search(replace(program, polys=program.polys * ~dropped[:, None]), search.settings, search.size)
    relaxed.pool.add(*search.pool.points)
    relaxed.exchange()
    if relaxed.atoms is None or relaxed.dual is None:
        return
    v, kept = relaxed.dual.v.copy(), relaxed.atoms.select(~np.isin(relaxed.atoms.block, margins))
    v[loose] = 0.0
    room = -Columns.at(program, kept.block, kept.t).total(kept.weight, len(v))[loose]
    whole = CellAtoms.joined(kept, CellAtoms(margins, 0.0 * room, room))
    search.offer_atoms(replace(program, first=relaxed.home.first, last=relaxed.home.last), whole, v)
    search.offer_dual(v)
