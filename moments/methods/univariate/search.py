"""Closing the bracket: Newton's method from a solver's answer, and failing that an exchange of points."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from moments._typing import Array
from moments.solvers import Settings, Verdict

from .atoms import CellAtoms, Columns, lower_bounds
from .dual import CellDual, certify
from .extrema import local_minima
from .growth import Growth
from .newton import SPARSE, polish, weigh
from .points import WorkingSet, around, best_on, between, merged, nearly_active, seeds
from .semi_infinite import SemiInfinite

#: Multipliers beyond this are a sign of moments on the edge of what is feasible, where rounding is magnified.
STEEP = 1e3
_EXCHANGES = 80
_PATIENCE = 12
_HORIZONS = (1e3, 1e9, 1e13, 1e6, 1e18)


class Search:
    """The best evidence so far on both sides of one program.

    Attributes:
        regular: the atoms solve the optimality conditions, and nothing else nearby does. The constraints then
            have room on all sides, so that an atom at a limit can really be approached.
        nearly: the last repaired point that held on every cell but missed a linear constraint by a hair.
        home: the program with the range in which the atoms were sought.
        at_limit: an atom stands in for an open end or for infinity.
        verdict: "unbounded" if the exchange found no variables that meet the constraints at all.
    """

    def __init__(self, program: SemiInfinite, settings: Settings, size: Callable[[float], float]) -> None:
        """`size` gives the yardstick of the gap, given the value; both are in standard units."""
        self.program, self.settings, self.size = program, settings, size
        self.growth = Growth(program)
        self.dual: CellDual | None = None
        self.nearly: CellDual | None = None
        self.atoms: CellAtoms | None = None
        self.lower, self.upper = -math.inf, math.inf
        self.home = program
        self.polished = self.regular = self.at_limit = False
        self.verdict = Verdict.STOPPED
        self.pool = WorkingSet(program)

    def within(self, share: float) -> bool:
        """Whether the bracket is within `share` of the tolerance."""
        gap = abs(self.upper - self.lower)
        return math.isfinite(gap) and gap <= share * self.settings.tol * self.size(self.lower)

    @property
    def finished(self) -> bool:
        # Without Newton's method a decision is only as good as the square root of the gap.
        return self.within(0.1 if self.polished else 1e-6 if self.program.decision.any() else 1e-3)

    def start_from(self, v: Array) -> None:
        """Take the points where the slack of `v` is about zero for the atoms."""
        program = self.program
        blocks, t = local_minima(program, program.slack(v))
        active = (Columns.at(program, blocks, t).slack(v) < 1e-6) | program.equality[blocks]
        if active.any() and not program.step.any():
            self.polish(program, v, weigh(program, blocks[active], t[active]))
        if not self.finished and len(v) >= SPARSE:
            # Among many thin cells the slack is too flat to tell the atoms, but it narrows the choice.
            verdict, y, atoms = best_on(program, nearly_active(program, v, (blocks, t)), self.settings)
            if verdict == Verdict.SOLVED:
                self.polish(program, y, atoms)
        if not self.finished:
            self.offer_dual(v)
            self.pool.add(*around(program, blocks, t))

    def polish(self, original: SemiInfinite, v: Array, atoms: CellAtoms) -> None:
        program = original
        while found := polish(program, v, atoms):
            # On a tie the polished point wins: it has fewer atoms, and its decision has all its digits.
            margin = 1e-11 * self.size(0.0)
            self.nearly = None
            kept = self.offer_atoms(original, found.atoms, found.v, margin), self.offer_dual(found.v, margin)
            if all(kept):
                self.polished, self.regular = True, bool(found.regular[0])
            if program is not original or (program := self._tightened(program)) is original:
                return

    def exchange(self, enough: float = math.inf, hopeless: float = -math.inf) -> None:
        """Solve over finitely many points, add those where the slack is lowest, and repeat.

        Points far out make the linear programs hard, so the atoms may go further only while a gap remains.
        It stops early once the lower bound is above `enough`, or the upper bound below `hopeless`.
        """

        def done() -> bool:
            return (
                self.finished
                or self.lower > enough
                or self.upper < hopeless
                or not self.settings.seconds_left
            )

        verdicts = set()
        for horizon in _HORIZONS if self.growth.infinite.any() else _HORIZONS[:1]:
            if not done():
                verdicts.add(self._exchange(self.program.reaching(horizon), done))
        self.verdict = (
            Verdict.UNBOUNDED if verdicts - {Verdict.INFEASIBLE} == {Verdict.UNBOUNDED} else Verdict.STOPPED
        )

    def _exchange(self, original: SemiInfinite, done: Callable[[], bool]) -> Verdict:
        program, pool, idle = original, WorkingSet(original), 0
        pool.add(*seeds(program))
        pool.add(*self.pool.points)
        for _ in range(_EXCHANGES):
            gap, (verdict, v, atoms) = self.upper - self.lower, best_on(program, pool.points, self.settings)
            if verdict != Verdict.SOLVED:
                break
            self.offer_atoms(original, atoms, v)
            if done():
                break
            minima = local_minima(program, program.slack(v))
            if not (len(minima[1]) and len(atoms.t)):  # The multipliers are so large that the slack is noise.
                break
            if not program.step.any():
                self.polish(original, v, merged(program, atoms, minima))
            if not done():
                self.offer_dual(v)
            dips = Columns.at(program, *minima).slack(v)
            below = dips < -1e-15
            added = pool.add(*between(atoms, minima[0][below], minima[1][below]))
            nearly_there = self.nearly and (not added or self.nearly.misses.max() < 1e-9)
            if nearly_there and (tighter := self._tightened(program)) is not program:
                program, self.nearly, added = tighter, None, True
            # The gap may stand still while the dips shrink, so patience runs out slowly unless both do.
            slight = self.within(1.0) or dips.min() > -1e-11
            idle = 0 if self.upper - self.lower < 0.7 * gap else idle + (3 if slight else 1)
            if done() or not added or idle >= _PATIENCE:
                break
        if verdict == Verdict.SOLVED:
            self.pool.add(*around(program, atoms.block, atoms.t))
        return verdict

    def _tightened(self, program: SemiInfinite) -> SemiInfinite:
        """`program` with room in its limits for the repair that has just broken them."""
        if not self.nearly:
            return program
        on_multipliers = ~program.decision[program.variable[program.start[:-1]]]
        broken = (program.case < 0) & on_multipliers & ~program.equality & (self.nearly.misses > 0)
        if not broken.any():
            return program
        target = program.target.copy()
        target[broken, 0] += 2 * self.nearly.misses[broken]
        return replace(program, target=target)

    def offer_atoms(self, program: SemiInfinite, atoms: CellAtoms, v: Array, margin: float = 0.0) -> bool:
        """Keep `atoms`, sought within the range of `program`, unless they are worse by `margin`."""
        lower = float(lower_bounds(program, atoms, v)[0])
        if better := lower > self.lower - margin:
            self.lower, self.atoms, self.polished, self.regular = lower, atoms, False, False
            self.home, self.at_limit = program, bool(atoms.at_limit(program).any())
        return better

    def offer_dual(self, v: Array, margin: float = 0.0) -> bool:
        if not (dual := certify(self.growth, v)):
            return False
        upper = float(dual.upper[0])
        self.nearly = dual if math.isinf(upper) and dual.misses.max() < 1e-7 else None
        if better := upper < self.upper + margin:
            self.dual, self.upper = dual, upper
        return better
