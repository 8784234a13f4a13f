"""Inequalities that hold with a vast margin, and only spoil the scaling.

An atom far out meets `E[x**2] >= 1` a billion times over, and its entry there hides its part in the mean.
"""

from dataclasses import replace

import numpy as np

from moments.core.semi_infinite.atoms import CellAtoms, Columns

from .search import Search

#: An inequality is loose if it holds with this margin, in standard units.
_LOOSE_MARGIN = 30.0


def without_loose_rows(search: Search) -> None:
    """Search again without such inequalities, and keep what meets them all the same."""
    program, atoms = search.program, search.atoms
    if atoms is None:
        return
    is_margin = (program.case[atoms.block] >= 0) & (program.cell[atoms.block] < 0)
    margins = atoms.block[is_margin & (atoms.weight > _LOOSE_MARGIN)]
    loose = program.variable[program.start[margins]]
    if not len(loose) or program.cost[loose].any():
        return
    dropped = np.isin(program.variable, loose) & (program.cell >= 0).repeat(np.diff(program.start))
    relaxed = Search(
        replace(program, polys=program.polys * ~dropped[:, None]), search.settings, search.gap_scale
    )
    relaxed.working_set.add(*search.working_set.points)
    relaxed.exchange()
    if relaxed.atoms is None or relaxed.dual is None:
        return
    v, kept = relaxed.dual.v.copy(), relaxed.atoms.select(~np.isin(relaxed.atoms.block, margins))
    v[loose] = 0.0
    room = -Columns.at(program, kept.block, kept.t).total(kept.weight, len(v))[loose]
    whole = CellAtoms.joined(kept, CellAtoms(margins, 0.0 * room, room))
    search.offer_atoms(replace(program, first=relaxed.truncated.first, last=relaxed.truncated.last), whole, v)
    search.offer_dual(v)
