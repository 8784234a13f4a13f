"""Where many distributions are optimal, choosing one that attains the bound and is easy to read."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from moments._typing import Array
from moments.core.semi_infinite.atoms import CellAtoms, Columns
from moments.core.semi_infinite.newton import weigh
from moments.core.semi_infinite.points import WorkingSet, around, best_on
from moments.solvers import Verdict

from .extrema import local_minima
from .points import seeds
from .search import TIE_GAP, Search

#: A bound counts as attained if atoms this far from infinity and from the open ends, in a cell's own
#: variable, reach it too.
_MODERATE_FAR, _MODERATE_NEAR = 1e3, 1e-4
#: Relative to its terms, a polished slack below the first is zero. An atom that stands in for infinity,
#: further out than `_TILTING`, tilts the whole slack a little, and the second then holds.
_POLISHED_ZERO, _TILTED_ZERO, _TILTING = 1e-11, 1e-7, 1e6
#: Atoms may move to a point whose slack is below this share of its terms, which costs far less than a gap.
_SPARE_SLACK = 1e-8


def _is_unique(search: Search) -> bool:
    """Whether the search ended at a regular point whose atoms are the only zeros of the slack."""
    if not (search.regular and search.dual and search.atoms):
        return False
    program, v = search.program, search.dual.v
    slack = program.slack(v)
    # An atom that stands in for infinity tilts the whole slack a little.
    zero = _TILTED_ZERO if abs(search.atoms.t).max() > _TILTING else _POLISHED_ZERO
    flat = (abs(slack).max(axis=1) < zero) & (program.first < program.last)
    blocks, t = local_minima(program, slack)
    zeros = (Columns.at(program, blocks, t).slack(v) < zero) & (program.mass[blocks] >= 0)
    return not flat.any() and zeros.sum() <= (program.mass[search.atoms.block] >= 0).sum()


def tidy(search: Search) -> None:
    """Replace the atoms by tamer ones that do as well, if there are any."""
    if search.atoms is None or search.dual is None or _is_unique(search):
        return
    program, v = search.truncated, search.dual.v
    working_set = WorkingSet(program, seeds(program))
    plain = set(zip(*(array.tolist() for array in working_set.points), strict=True))
    working_set.add(search.atoms.block, search.atoms.t)
    points = CellAtoms(*working_set.points, working_set.points[1])
    points = points.select(Columns.at(program, *working_set.points).slack(v) < _SPARE_SLACK)
    odd = [point not in plain for point in zip(points.block.tolist(), points.t.tolist(), strict=True)]
    inner = (points.t > program.first[points.block]) & (points.t < program.last[points.block])
    penalty = np.log1p(abs(points.t) ** 2) / 4 + 0.5 * inner + np.array(odd) + 1e3 * points.escaping(program)
    if len(penalty):
        gain = np.where(program.mass[points.block] >= 0, -penalty, 0.0)
        verdict, _, atoms = best_on(program, points[:2], search.settings, gain)
        fewer = len(atoms.t) <= len(search.atoms.t) or abs(atoms.t).max() < abs(search.atoms.t).max() / 3
        if verdict == Verdict.SOLVED and (fewer or search.escaping):
            search.offer_atoms(program, atoms, v, _tie(search))
    if search.escaping:
        _without_escape(search, search.atoms, v)


def _without_escape(search: Search, atoms: CellAtoms, v: Array) -> None:
    program = search.truncated
    width = np.minimum(_MODERATE_NEAR, (program.last - program.first) / 4)

    def drawn_in(end: Array, stop: Array, side: int) -> Array:
        far = side * np.minimum(_MODERATE_FAR, np.ceil(abs(stop) / 10))
        return np.where(end == stop, stop, np.where(np.isinf(end), far, stop - side * width))

    first, last = drawn_in(program.lower, program.first, -1), drawn_in(program.upper, program.last, 1)
    closed = replace(program, lower=first, upper=last, first=first, last=last)
    moderate = Search(closed, search.settings, search.gap_scale)
    moderate.working_set.add(*around(program, atoms.block, atoms.t))
    inward = np.clip(atoms.t, first[atoms.block], last[atoms.block])
    if not program.step.any():
        moderate.polish(closed, v, weigh(program, atoms.block, inward))
    moderate.exchange(stop_above=search.lower - _tie(search), stop_below=search.lower - _tie(search))
    if moderate.atoms is not None:
        search.offer_atoms(program, moderate.atoms, v, _tie(search))


def _tie(search: Search) -> float:
    return TIE_GAP * search.gap_scale(search.lower)
