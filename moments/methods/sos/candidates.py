"""Points that might be wanted as atoms, and the best mixture of them."""

from __future__ import annotations

import numpy as np

from moments._typing import Array, Index
from moments.algebra.regions import Relation
from moments.core.tolerances import TINY
from moments.solvers import Settings, Verdict
from moments.solvers.linear import maximise

from .atoms import MODERATE, WIDE, Clearance, RegionAtoms, columns, merged, project
from .newton import descend
from .program import Program

#: Each block gets a random point, up to this many blocks.
_SAMPLED_BLOCKS = 300
_EXCHANGE_ROUNDS = 6
#: Local minima of the slack this close, for their size, are the same one.
_SAME_CANDIDATE = 1e-3
#: With no aim, what a unit of distance costs, beside 1 for an open region: it only breaks ties.
_DISTANCE_COST = 1e-3


class Candidates:
    def __init__(self, program: Program) -> None:
        self.program, self._random = program, np.random.default_rng(0)

    def spare(self, around: RegionAtoms, v: Array, clearance: Clearance, count: int) -> RegionAtoms:
        """Those `around` shaken, random points, and `count` where `v` leaves little slack."""
        program, draw = self.program, self._random
        wide = np.flatnonzero(program.free.any(axis=1))
        everywhere = draw.permutation(len(program.blocks))[:_SAMPLED_BLOCKS]
        chosen = np.concatenate([everywhere, draw.choice(wide if len(wide) else everywhere, 5 * count)])
        points = draw.standard_normal((len(chosen), program.table.width))
        random = self._inside(chosen, points * draw.choice([0.5, 1, 2, 5, 30], (len(chosen), 1)), clearance)
        moved = around.point + 0.3 * draw.standard_normal(around.point.shape)
        shaken = self._inside(around.block, moved, clearance)
        starts = RegionAtoms.join(
            self._tightest(random, v, count), self._inside(around.block, around.point, clearance)
        )
        lowest = merged(descend(program, starts, v, clearance), _SAME_CANDIDATE)
        return RegionAtoms.join(shaken, random.take(slice(len(everywhere) + count)), lowest)

    def exchange(self, around: RegionAtoms, v: Array, aim: bool, settings: Settings) -> RegionAtoms:
        """The best mixture of ever more points, with a penalty on the moments that it misses.

        Each round adds the points where the linear program's own certificate dips lowest. Without an `aim`,
        any mixture with the right moments will do, and near points in closed regions are preferred.
        """
        program, rows = self.program, len(v)
        clearance = WIDE if aim else MODERATE
        working_set = RegionAtoms.join(around, self.spare(around, v, clearance, 60 + 2 * min(rows, 100)))
        misses, best = np.full(2 * rows, -20 * (1 + abs(v).max())), around
        for _ in range(_EXCHANGE_ROUNDS if aim else 1):
            table = columns(program, working_set)
            size = TINY + abs(table).max(axis=1)
            is_open = (program.conditions[1][working_set.block] == Relation.OPEN).any(axis=1)
            plainness = -_DISTANCE_COST * abs(working_set.point).max(axis=1).clip(max=10) - is_open
            gain = table[:, -1] / size if aim else plainness
            matrix = np.hstack([table[:, :-1].T / size, np.eye(rows), -np.eye(rows)])
            found = maximise(
                np.append(gain, misses), matrix, program.cost, seconds=min(settings.seconds_left, 5)
            )
            if found.verdict != Verdict.SOLVED:
                break
            mass = found.x[: len(size)]
            best = working_set._replace(weight=mass / size).take(mass > 0)
            if not aim or not settings.seconds_left:
                break
            starts = RegionAtoms.join(best, self._tightest(working_set, found.y, 40))
            starts = starts._replace(weight=np.ones(len(starts.block)))
            working_set = RegionAtoms.join(working_set, descend(program, starts, found.y, clearance))
        return best

    def _inside(self, blocks: Index, points: Array, clearance: Clearance) -> RegionAtoms:
        atoms = RegionAtoms(blocks, points * self.program.free[blocks], np.ones(len(blocks)))
        atoms = project(self.program, atoms, clearance)
        return atoms.take(atoms.weight > 0)

    def _tightest(self, atoms: RegionAtoms, v: Array, count: int) -> RegionAtoms:
        table = columns(self.program, atoms)
        slack = table @ np.append(v, -1.0) / (TINY + abs(table).max(axis=1))
        return atoms.take(np.argsort(slack)[:count])
