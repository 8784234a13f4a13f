"""A feasible distribution on many points, from which mass can escape to show that a bound is infinite."""

from __future__ import annotations

import numpy as np
from flint import fmpq

from moments.algebra.piecewise import Expansion
from moments.core.minimax import Minimax, WorstCase
from moments.core.semi_infinite.atoms import CellAtoms
from moments.core.semi_infinite.points import Points, best_on
from moments.evidence.bracket import Room
from moments.language.terms import Values
from moments.solvers import Settings, Verdict

from .charts import Charts
from .formulation import ExchangeForm
from .program import SmoothProgram
from .search import LEVEL_RAY, PointExchange
from .translate import user_atoms

#: How many distributions are sought that avoid the atoms of those before.
_SPREAD_TURNS = 4


def room_of(case: WorstCase, values: Values, settings: Settings) -> Room | None:
    """For an integrand without decisions. The atoms keep off its poles."""
    charts = Charts(case, Expansion(values))
    form = ExchangeForm(Minimax(case, values=values), [charts], {}, {})
    search = PointExchange(*form.rays(), settings)
    search.run(enough=LEVEL_RAY)
    blocks, t = search.points.points
    kept = (blocks < len(form.program.first)) & ~search.program.is_far(blocks, t)
    vertices = _vertices(form.program, (blocks[kept], t[kept]), settings)
    atoms = user_atoms(form, 0, CellAtoms.joined(*vertices))[0] if vertices else None
    start = fmpq(charts.frame.center.floor())
    return Room(atoms, [([start], [fmpq(side)]) for side in (1, -1)]) if atoms else None


def _vertices(program: SmoothProgram, points: Points, settings: Settings) -> list[CellAtoms]:
    """Feasible atoms that give each inequality its most room, and then some on points not yet used."""
    blocks, t = points
    on_cell, found = program.mass[blocks] >= 0, []
    novelty = on_cell / np.maximum(1.0, abs(t))
    slacks = [1.0 * (blocks == side) for side in np.unique(blocks[~on_cell])]
    for turn in range(len(slacks) + _SPREAD_TURNS):
        verdict, _, atoms = best_on(
            program, points, settings, slacks[turn] if turn < len(slacks) else novelty
        )
        if verdict == Verdict.SOLVED:
            found.append(atoms)
            used = set(zip(atoms.block, atoms.t, strict=True))
            novelty = np.where([point in used for point in zip(blocks, t, strict=True)], -1.0, novelty)
    return found
