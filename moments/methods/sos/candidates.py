"""Points that might be wanted as atoms, and the best mixture of them."""

from __future__ import annotations

import numpy as np

from moments._typing import Array, Index
from moments.algebra.regions import Relation
from moments.solvers import Settings, Verdict
from moments.solvers.linear import maximise

from .atoms import MODERATE, WIDE, Clearance, RegionAtoms, columns, merged, project
from .newton import descend
from .program import Program

#: Each block gets a random point, up to this many blocks.
_BLOCKS = 300
_ROUNDS = 6


class Candidates:
    def __init__(self, program: Program) -> None:
        self.program, self._random = program, np.random.default_rng(0)

    def spare(self, around: RegionAtoms, v: Array, clearance: Clearance, count: int) -> RegionAtoms:
        """Those `around` pushed out or shaken, random points, and `count` where `v` leaves little slack."""
        program, draw = self.program, self._random
        wide = np.flatnonzero(program.free.any(axis=1))
        everywhere = draw.permutation(len(program.blocks))[:_BLOCKS]
        chosen = np.concatenate([everywhere, draw.choice(wide if len(wide) else everywhere, 5 * count)])
        points = draw.standard_normal((len(chosen), program.table.width))
        random = self._inside(chosen, points * draw.choice([0.5, 1, 2, 5, 30], (len(chosen), 1)), clearance)
        far = around.take(abs(around.point).max(axis=1) > 8)
        pushed = [
            self._inside(far.block, factor * far.point, clearance) for factor in (4, 1e2, 1e4, 1e7, -1e7)
        ]
        shaken = self._inside(
            around.block, around.point + 0.3 * draw.standard_normal(around.point.shape), clearance
        )
        starts = RegionAtoms.join(
            self._tightest(random, v, count), self._inside(around.block, around.point, clearance)
        )
        lowest = merged(descend(program, starts, v, clearance), 1e-3)
        return RegionAtoms.join(*pushed, shaken, random.take(slice(len(everywhere) + count)), lowest)

    def exchange(self, around: RegionAtoms, v: Array, aim: bool, settings: Settings) -> RegionAtoms:
        """The best mixture of ever more points, at a price for the moments that it misses.

        Each round adds the points where the linear program's own certificate dips lowest. Without an `aim`,
        any mixture with the right moments will do, and near points in closed regions are preferred.
        """
        program, rows, clearance = self.program, len(v), WIDE if aim else MODERATE
        working_set = RegionAtoms.join(around, self.spare(around, v, clearance, 60 + 2 * min(rows, 100)))
        misses, best = np.full(2 * rows, -20 * (1 + abs(v).max())), around
        for _ in range(_ROUNDS if aim else 1):
            table = columns(program, working_set)
            size = 1e-300 + abs(table).max(axis=1)
            is_open = (program.conditions[1][working_set.block] == Relation.OPEN).any(axis=1)
            tame = -1e-3 * abs(working_set.point).max(axis=1).clip(max=10) - is_open
            gain = table[:, -1] / size if aim else tame
            matrix = np.hstack([table[:, :-1].T / size, np.eye(rows), -np.eye(rows)])
            found = maximise(
                np.append(gain, misses), matrix, program.cost, seconds=min(settings.seconds_left, 5)
            )
            if found.verdict != Verdict.SOLVED:
                break
            best = working_set._replace(weight=found.x[: len(size)] / size).take(found.x[: len(size)] > 0)
            if not aim or not settings.seconds_left:
                break
            starts = RegionAtoms.join(best, self._tightest(working_set, found.y, 40))
            working_set = RegionAtoms.join(
                working_set,
                descend(program, starts._replace(weight=np.ones(len(starts.block))), found.y, clearance),
            )
        return best

    def _inside(self, blocks: Index, points: Array, clearance: Clearance) -> RegionAtoms:
        atoms = RegionAtoms(blocks, points * self.program.free[blocks], np.ones(len(blocks)))
        atoms = project(self.program, atoms, clearance)
        return atoms.take(atoms.weight > 0)

    def _tightest(self, atoms: RegionAtoms, v: Array, count: int) -> RegionAtoms:
        table = columns(self.program, atoms)
        return atoms.take(np.argsort(table @ np.append(v, -1.0) / (1e-300 + abs(table).max(axis=1)))[:count])
