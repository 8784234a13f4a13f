"""Exchange of points: a linear program on some, Newton's method from its answer, and more points."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from moments._typing import Array, Mask
from moments.core.semi_infinite.atoms import CellAtoms, Columns
from moments.core.semi_infinite.newton import Polished, polish
from moments.core.semi_infinite.points import Points, WorkingSet, around, best_on, between, block_ends, merged
from moments.solvers import Settings, Verdict

from .charts import MANY_CELLS
from .program import LEAST_VARIATION, VALUE_ROUNDING, Scan, SmoothProgram

_ROUNDS, _PATIENCE = 60, 6
#: In standard units: a slack that dips by less than this, for each unit of an atom's importance, is optimal.
_NO_DIP = 1e-13
#: In a program of rays, atoms of this value miss the constraints only by rounding, so that no ray falls.
LEVEL_RAY = -1e-15
#: A point is active if its slack is below this, in the same units; and values that differ by less tie.
_ACTIVE = 1e-11
#: Atoms meet a constraint if they miss it by less than this share of the terms that they add up.
_MET = 2e-13
#: The most pairs of a constraint and an atom for which weights are corrected.
_MAX_DENSE = 100_000
#: The least gain that the linear program sees. A point that loses more holds no weight, unless it must.
_LEAST_GAIN = -1e9
#: The first linear program is solved again, in better units, if the objective's size is outside this range.
_WELL_SCALED = (1e-4, 1e4)
#: The first points, in a cell's own variable, on either side of the anchor; then those towards a pole.
_SEEDS = np.array([0.0, 0.3, 1.0, 3.0, 0.1, 0.6, 1.5, 2.0, 5.0, 10.0, 30.0, 1e2, 1e3, 1e5, 1e8])
_POLE_SEEDS = np.array([1e-2, 1e-3, 1e-5, 1e-8])


class PrimalDual(NamedTuple):
    """Multipliers and atoms.

    Attributes:
        depth: how far the slack of `v` dips, against the size of a point's column and of the objective.
        value: the objective under `atoms`; minus infinity if they miss a constraint.
        size: the objective's, in the units of `value`.
    """

    v: Array
    atoms: CellAtoms
    depth: float
    value: float
    size: float = 1.0


class PointExchange:
    """The search for the optimum of one program.

    Attributes:
        zoom: the targets of `program`, and so its variables, are those of the given one divided by this.
    """

    def __init__(self, program: SmoothProgram, scan: Scan, settings: Settings) -> None:
        self.program, self.settings, self.zoom = program, settings, 1.0
        blocks, t = scan.blocks, scan.t
        self.scan = scan.select((program.first[blocks] <= t) & (t <= program.last[blocks]))
        self.points = WorkingSet(program, block_ends(program), _seeds(program))
        self.verdict = Verdict.STOPPED
        self._norms = Columns.at(program, self.scan.blocks, self.scan.t).norm

    def run(self, enough: float = np.inf) -> PrimalDual | None:
        """The best evidence, in the given units. It stops early at atoms whose value is `enough`."""
        best, idle = None, 0
        for _ in range(_ROUNDS):
            if (vertex := self._vertex()) is None:
                break
            found, dips = self._judged(*vertex)
            if found.value >= enough:
                return found
            added = self.points.add(*between(found.atoms, *dips))
            if polished := self._polished(found):
                other, dips = self._judged(polished.v, polished.atoms)
                found = _better(found, other)
                added += self.points.add(*dips)
                added += self.points.add(*around(self.program, other.atoms.block, other.atoms.t))
            idle = 0 if best is None or found.depth < 0.7 * best.depth else idle + 1
            best = found if best is None else _better(best, found)
            gap = self.program.cost @ best.v - best.value
            is_optimal = best.depth <= _NO_DIP and gap <= _ACTIVE * max(1.0, abs(best.v).max())
            if is_optimal or not added or idle >= _PATIENCE or not self.settings.seconds_left:
                break
        if best is None:
            return None
        best = self._attained(best)
        best = best._replace(atoms=self._reweighted(best.atoms))
        return best._replace(v=best.v * self.zoom, value=best.value * self.zoom, size=self.zoom)

    def _polished(self, found: PrimalDual) -> Polished | None:
        """By Newton's method, unless the points are a lattice."""
        if self.program.step.any():
            return None
        minima = self.scan.minima(self.program, found.v)
        return polish(self.program, found.v, merged(self.program, found.atoms, minima))

    def _vertex(self) -> tuple[Array, CellAtoms] | None:
        """The linear program on the points so far. The first answer may show the objective's size."""
        may_zoom = self.verdict != Verdict.SOLVED
        for _ in range(40):
            self.verdict, v, atoms = self._best_on(self.points.points)
            if self.verdict != Verdict.SOLVED:
                return None
            size = self._size(v, atoms)
            is_small = size < 1 and self.zoom >= 1 and self._is_plain(atoms)
            if not (may_zoom and 0 < size < np.inf and (is_small or size > 1)):
                break
            factor = 2.0 ** round(np.log2(size))
            self.program = replace(self.program, target=self.program.target / factor)
            self.zoom, v = self.zoom * factor, v / factor
            if _WELL_SCALED[0] < size < _WELL_SCALED[1]:
                break
        return v, atoms

    def _size(self, v: Array, atoms: CellAtoms) -> float:
        """That of the objective under `atoms`. Where its terms cancel, they and the multipliers count."""
        _, rounding = self.program.heights(0 * v, atoms.block, atoms.t)
        targets = abs(Columns.at(self.program, atoms.block, atoms.t).target)
        found = float(abs(atoms.weight) @ np.maximum(targets, LEAST_VARIATION * rounding / VALUE_ROUNDING))
        return max(found, min(abs(v).max(), 1.0))

    def _is_plain(self, atoms: CellAtoms) -> bool:
        """Whether a small value is the objective's true size, and not what is left of a cancellation."""
        return not (self.program.decision.any() or self.program.is_far(*atoms[:2]).any())

    def _best_on(self, points: Points) -> tuple[Verdict, Array, CellAtoms]:
        columns = Columns.at(self.program, *points)
        gain = np.maximum(columns.target / columns.norm, _LEAST_GAIN)
        return best_on(self.program, points, self.settings, gain)

    def _judged(self, v: Array, atoms: CellAtoms) -> tuple[PrimalDual, Points]:
        """The evidence with its depth and its value, and the points at which the slack dips."""
        minima, deepest = self.scan.minima(self.program, v), self.scan.deepest(self.program, v, self._norms)
        blocks, t = np.append(minima[0], deepest[0]), np.append(minima[1], deepest[1])
        depths = -self._slack(v, (blocks, t))
        below = depths > _NO_DIP / 10
        return PrimalDual(v, atoms, depths.max(initial=0.0), self._value(atoms)), (blocks[below], t[below])

    def _slack(self, v: Array, points: Points) -> Array:
        """For each unit of importance, and with the benefit of rounding."""
        heights, rounding = self.program.heights(v, *points)
        heights = np.where(self.program.equality[points[0]], -abs(heights), heights)
        return np.nan_to_num((heights + rounding) / Columns.at(self.program, *points).norm)

    def _value(self, atoms: CellAtoms) -> float:
        program, count = self.program, len(self.program.cost)
        columns = Columns.at(program, atoms.block, atoms.t)
        sizes = columns._replace(value=abs(columns.value)).total(abs(atoms.weight), count)
        misses = abs(columns.total(atoms.weight, count) - program.cost)
        is_met = (misses <= _MET * (sizes + 0.01 + program.decision)).all()
        return float(atoms.weight @ columns.target) if is_met else -np.inf

    def _reweighted(self, atoms: CellAtoms) -> CellAtoms:
        """With each constraint met to the rounding of its own terms, which atoms far out make tiny."""
        program, count = self.program, len(self.program.cost)
        if count * len(atoms.t) > _MAX_DENSE or not program.is_far(atoms.block, atoms.t).any():
            return atoms
        columns = Columns.at(program, atoms.block, atoms.t)
        parts = columns.matrix(count).toarray() * (columns.norm * atoms.weight)
        sizes = np.maximum(abs(parts).sum(axis=1), np.finfo(float).tiny)
        misses = (program.cost - parts.sum(axis=1)) / sizes
        if not _MET < abs(misses).max() < np.inf:
            return atoms
        changes = np.linalg.lstsq(parts / sizes[:, None], misses)[0]
        found = atoms._replace(weight=atoms.weight * (1 + changes))
        return found if abs(changes).max() < 1 and self._value(found) > -np.inf else atoms

    def _attained(self, found: PrimalDual) -> PrimalDual:
        """With atoms that stand in for no missing point, if there are some that do as well."""
        program = self.program
        if not program.is_far(found.atoms.block, found.atoms.t).any():
            return found
        choice = WorkingSet(program, self.points.points, found.atoms[:2]).points
        usable: Mask = ~program.is_far(*choice) & (self._slack(found.v, choice) < _ACTIVE)
        if usable.any():
            verdict, _, atoms = self._best_on((choice[0][usable], choice[1][usable]))
            if verdict == Verdict.SOLVED and (value := self._value(atoms)) > found.value - _ACTIVE:
                return found._replace(atoms=atoms, value=value)
        return found


def _better(old: PrimalDual, new: PrimalDual) -> PrimalDual:
    """The better of each side. On a tie the new one wins: after Newton's method it has all its digits."""
    dual = new if new.depth <= max(old.depth, _NO_DIP) else old
    primal = new if new.value >= old.value - _NO_DIP * max(1.0, abs(old.value)) else old
    return PrimalDual(dual.v, primal.atoms, dual.depth, primal.value)


def _seeds(program: SmoothProgram) -> Points:
    (wide,) = (program.first < program.last).nonzero()
    ladder = _SEEDS if len(wide) < MANY_CELLS else _SEEDS[:4]
    steep = wide[program.span(wide, np.zeros(len(wide))) < 0.1]
    blocks = np.append(wide.repeat(2 * len(ladder)), steep.repeat(2 * len(_POLE_SEEDS)))
    t = np.append(np.tile([*ladder, *-ladder], len(wide)), np.tile([*_POLE_SEEDS, *-_POLE_SEEDS], len(steep)))
    return blocks, t
