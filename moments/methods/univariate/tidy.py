"""Where many distributions are optimal, choosing one that attains the bound and is easy to read."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from moments._typing import Array
from moments.solvers import Verdict

from .atoms import CellAtoms, Columns
from .extrema import local_minima
from .newton import weigh
from .points import WorkingSet, around, best_on, seeds
from .search import Search

#: A bound counts as attained if atoms this far from infinity and from the open ends reach it too.
_MODERATE_FAR, _MODERATE_NEAR = 1e3, 1e-4


def is_unique(search: Search) -> bool:
    """Whether the search ended at a regular point whose atoms are the only zeros of the slack."""
    if not (search.regular and search.dual and search.atoms):
        return False
    program, v = search.program, search.dual.v
    slack = program.slack(v)
    # An atom that stands in for infinity tilts the whole slack a little.
    zero = 1e-7 if abs(search.atoms.t).max() > 1e6 else 1e-11
    flat = (abs(slack).max(axis=1) < zero) & (program.first < program.last)
    blocks, t = local_minima(program, slack)
    zeros = (Columns.at(program, blocks, t).slack(v) < zero) & (program.mass[blocks] >= 0)
    return not flat.any() and zeros.sum() <= (program.mass[search.atoms.block] >= 0).sum()


def tidy(search: Search) -> None:
    """Replace the atoms by tamer ones that do as well, if there are any."""
    if search.atoms is None or search.dual is None or is_unique(search):
        return
    program, v = search.home, search.dual.v
    pool = WorkingSet(program)
    pool.add(*seeds(program))
    plain = set(zip(*(array.tolist() for array in pool.points), strict=True))
    pool.add(search.atoms.block, search.atoms.t)
    points = CellAtoms(*pool.points, pool.points[1])
    points = points.select(Columns.at(program, *pool.points).slack(v) < 1e-8)
    odd = [point not in plain for point in zip(points.block.tolist(), points.t.tolist(), strict=True)]
    inner = (points.t > program.first[points.block]) & (points.t < program.last[points.block])
    penalty = np.log1p(abs(points.t) ** 2) / 4 + 0.5 * inner + np.array(odd) + 1e3 * points.at_limit(program)
    if len(penalty):
        verdict, _, atoms = best_on(
            program, points[:2], search.settings, -penalty * (program.mass[points.block] >= 0)
        )
        fewer = len(atoms.t) <= len(search.atoms.t) or abs(atoms.t).max() < abs(search.atoms.t).max() / 3
        if verdict == Verdict.SOLVED and (fewer or search.at_limit):
            search.offer_atoms(program, atoms, v, _slip(search))
    if search.at_limit:
        _without_limits(search, search.atoms, v)


def _without_limits(search: Search, atoms: CellAtoms, v: Array) -> None:
    program = search.home
    width = np.minimum(_MODERATE_NEAR, (program.last - program.first) / 4)
    first, last = (
        np.where(
            end == stop,
            stop,
            np.where(
                np.isinf(end), side * np.minimum(_MODERATE_FAR, np.ceil(abs(stop) / 10)), stop - side * width
            ),
        )
        for end, stop, side in ((program.lower, program.first, -1), (program.upper, program.last, 1))
    )
    moderate = Search(
        replace(program, lower=first, upper=last, first=first, last=last), search.settings, search.size
    )
    moderate.pool.add(*around(program, atoms.block, atoms.t))
    inward = np.clip(atoms.t, first[atoms.block], last[atoms.block])
    if not program.step.any():
        moderate.polish(moderate.program, v, weigh(program, atoms.block, inward))
    moderate.exchange(enough=search.lower - _slip(search), hopeless=search.lower - _slip(search))
    if moderate.atoms is not None:
        search.offer_atoms(program, moderate.atoms, v, _slip(search))


def _slip(search: Search) -> float:
    return 1e-11 * search.size(search.lower)
