"""The best evidence so far for both ends of a program's value, and the ways to better it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, islice, product
from typing import Any

import numpy as np

from moments._typing import Array
from moments.solvers import Raw, Settings, Verdict
from moments.solvers.deadline import attempts

from . import seeds
from .ascent import ascend
from .atoms import (
    MODERATE,
    WIDE,
    Clearance,
    RegionAtoms,
    Sides,
    columns,
    merged,
    miss,
    no_atoms,
    norms,
    on_best_pieces,
    project,
    restore,
    thinned,
)
from .candidates import Candidates
from .dual import AS_GIVEN, LIFTED, SHARP, RegionDual, repair
from .newton import polish
from .program import Program
from .relaxation import Relaxation


class HierarchySearch:
    """A bracket `[lower, upper]` from `atoms` and `dual`.

    Args:
        size: the natural size of the objective, given its value.
    """

    def __init__(self, program: Program, settings: Settings, size: Callable[[float], float]) -> None:
        self.program, self.settings, self.size = program, settings, size
        self.lower, self.upper = -math.inf, math.inf
        self.atoms: RegionAtoms | None = None
        self.dual: RegionDual | None = None
        #: The latest relaxation's value as the solver gave it. It steers the search and proves nothing.
        self.estimate = math.inf
        self._v = np.zeros(len(program.cost))
        #: The multipliers that go with `atoms` if Newton's method converged, and the atoms last tried.
        self._sharp: Array | None = None
        self._tried: RegionAtoms | None = None
        self._starts: list[RegionAtoms] = []
        self._climbs, self.solver = 0, ""
        self._candidates = Candidates(program)
        #: Whether a solver was stopped to leave time for the evidence.
        self.hurried = False

    def reaches(self, goal: float, share: float = 0.1) -> bool:
        """Whether `lower` is within a share of the tolerance of `goal`."""
        return self.atoms is not None and goal - self.lower <= share * self.settings.tol * self.size(
            self.lower
        )

    @property
    def closed(self) -> bool:
        return self.reaches(self.upper, 1.0)

    def run(self, relaxation: Relaxation) -> list[RegionAtoms]:
        """Solve a relaxation and take its evidence. If it seems unbounded, return guesses at the ways out."""
        conic = relaxation.conic()
        share = _share(self.settings, 0.7)
        for name, raw in attempts(conic, len(self._v), share):
            self.hurried = raw.verdict == Verdict.STOPPED and not share.seconds_left
            before, self.solver = self.upper, self.solver or name
            if raw.verdict == Verdict.UNBOUNDED and np.isfinite(raw.x).all():
                return [
                    seeds.seeds(relaxation, relaxation.moments(raw.x / abs(raw.x).max()), seeds.spread, 1e-6)
                ]
            if raw.verdict == Verdict.INFEASIBLE:
                break
            if raw.usable and self.settings.seconds_left:
                self.absorb(relaxation, raw, 4 if relaxation.exact else 2)
            self.solver = name if self.upper < before else self.solver
            # Another solver cannot close a gap that is the relaxation's.
            allowed = max(0.1 * self.settings.tol * self.size(self.estimate), 0.3 * (self.upper - self.lower))
            if self.closed or (not relaxation.exact and self.upper - self.estimate < allowed):
                break
        return []

    def absorb(self, relaxation: Relaxation, raw: Raw, effort: int) -> None:
        """Take what evidence a solver's answer leads to; `effort` is the number of local searches."""
        (v, terms), moments = relaxation.multipliers(raw.z), relaxation.moments(raw.x)
        self.estimate, self._v = float(self.program.cost @ v), v
        self._sharp = self._tried = None
        with self._half_the_time():
            self._find_atoms(relaxation, moments, effort)
            self._polish()
        free, found = np.ones(len(v)), False
        tries = [(v, free, start_at) for start_at in (SHARP, AS_GIVEN, *LIFTED)]
        if self._sharp is not None:  # Polished multipliers are held, and the decisions among them longest.
            firm = np.where(np.arange(len(v)) < self.program.decisions, 1e-7, 1e-4)
            tries[:0] = [(self._sharp, 1e-7 * free, SHARP), (self._sharp, firm, AS_GIVEN)]
        for start, mobility, start_at in tries:
            if start_at in LIFTED and found:
                break
            if dual := repair(relaxation, start, terms, moments, mobility, self.settings.deadline, start_at):
                found = True
                if dual.value < self.upper:
                    self.dual, self.upper = dual, dual.value
            if self.upper - max(self.lower, self.estimate) <= 1e-2 * self.settings.tol * self.size(
                self.estimate
            ):
                break

    def improve(self, effort: int) -> None:
        """Spend some local searches on closing the gap or, with nothing to aim at, on any atoms at all."""
        for _ in range(effort):
            done = self.reaches(self.estimate) or (self.atoms is not None and math.isinf(self.estimate))
            if done or not self.settings.seconds_left:
                return
            self._climbs += 1
            fresh = self._climbs % 2 == 0 or not self._starts
            self._climb(self._scattered(*self._starts) if fresh else self._starts.pop(0), WIDE)

    def settle(self) -> None:
        """A last effort at the gap. If no atoms come near the relaxation's, any that are feasible will do."""
        self.improve(4 if self.atoms else 1)
        if self.atoms is None:
            estimate, self.estimate, self._starts = self.estimate, math.inf, []
            self._v = np.zeros(len(self._v))
            self.improve(3)
            self.estimate = estimate

    def spread_out(self, atoms: RegionAtoms) -> RegionAtoms:
        """Feasible atoms with more points, which can make up for small changes in any moment."""
        spare = self._candidates.spare(atoms, np.zeros(len(self._v)), Clearance(10.0, 1e-2), 3 * len(self._v))
        spare = spare._replace(weight=1e-2 / len(spare.weight) / norms(columns(self.program, spare)))
        found, feasible = restore(self.program, RegionAtoms.join(atoms, spare), WIDE)
        return found if feasible else atoms

    def has_escaping_atom(self, atoms: RegionAtoms | None = None) -> bool:
        """Whether an atom stands in for an open boundary, or for mass that escapes to infinity."""
        if (atoms := atoms or self.atoms) is None:
            return False
        far = atoms.take(
            abs(atoms.point).max(axis=1) > (1e5 if self._sharp is not None else 0.9 * MODERATE.far)
        )
        sides = Sides.at(self.program, far._replace(point=4 * far.point), WIDE)
        receding = (np.where(sides.equation, abs(sides.slack), -sides.slack) < 1e-2).all(axis=1)
        return bool(receding.any() or self._on_open_boundary(atoms, 2 * MODERATE.near).any())

    def tidy(self) -> None:
        """Prefer few atoms, and ones that are at no limit, where they do as well."""
        if self.atoms is None or not self.settings.seconds_left:
            return
        if not self.closed:
            self._offer(*restore(self.program, on_best_pieces(self.program, self.atoms), WIDE))
        slack = 1e-10 * self.size(self.lower)
        self._offer(*restore(self.program, thinned(self.program, merged(self.atoms, 1e-3)), WIDE), slack)
        if not self.has_escaping_atom() or not self.settings.seconds_left:
            return
        program, goal, tame = self.program, self.lower - 10 * slack, Clearance(10.0, 1e-2)
        atoms, feasible = restore(program, _tamed(self.atoms), MODERATE)
        climb = ascend(
            program,
            atoms,
            self._candidates.spare(atoms, self._v, tame, 10),
            self._v,
            MODERATE,
            self.settings.deadline,
            goal,
        )
        for found in chain([atoms] * feasible, islice(climb, 8)):
            if self._value(found) > goal - 1e4 * slack and (
                sharp := polish(program, found, self._v, MODERATE)
            ):
                better, feasible = restore(program, sharp[0], MODERATE)
                found = better if feasible else found
            if self._value(found) >= goal and not self.has_escaping_atom(found):
                self.atoms, self.lower = found, self._value(found)
                return self.tidy()

    @contextmanager
    def _half_the_time(self) -> Iterator[None]:
        settings, program = self.settings, self.program
        if settings.deadline < math.inf:
            self.settings = _share(settings, 0.5)
            self.program = replace(program, deadline=self.settings.deadline)
        try:
            yield
        finally:
            self.settings, self.program = settings, program

    def _find_atoms(self, relaxation: Relaxation, moments: list[Array], effort: int) -> None:
        methods: list[seeds.Method] = [seeds.spread]
        if max(relaxation.degrees) > 3:
            methods.insert(0, seeds.quadrature)
        starts: list[RegionAtoms] = []
        for floor, method in product((1e-4, 1e-7), methods):
            if starts and not self.settings.seconds_left:
                break
            start = seeds.seeds(relaxation, moments, method, floor)
            start = project(self.program, start, WIDE, Sides.at(self.program, start, WIDE).slack < floor)
            start = start.take(start.weight > 0)
            if len(start.weight) > 2 * len(self._v):
                start = thinned(self.program, start)
            atoms, feasible = restore(self.program, start, WIDE)
            self._offer(atoms, feasible)
            starts.append(atoms)
            self._polish()
            if self.reaches(self.estimate, 1e-2 if self.has_escaping_atom() else 0.5):
                return
        self._starts, self._climbs = starts[-len(methods) :], 0
        self.improve(effort)

    def _climb(self, start: RegionAtoms, clearance: Clearance) -> None:
        spare, values = self._candidates.spare(start, self._v, clearance, 30), []
        for atoms in ascend(self.program, start, spare, self._v, clearance, self.settings.deadline):
            self._offer(atoms, True)
            values.append(self._value(atoms))
            stalled = len(values) > 3 and values[-1] - values[-3] < 0.01 * (self.estimate - values[-1])
            if self.reaches(self.estimate, 1e-2) or math.isinf(self.estimate) or stalled:
                return

    def _scattered(self, *known: RegionAtoms) -> RegionAtoms:
        """A fresh start, from many points."""
        around = RegionAtoms.join(no_atoms(self.program), *known, *filter(None, [self.atoms]))
        mixture = self._candidates.exchange(around, self._v, math.isfinite(self.estimate), self.settings)
        atoms, feasible = restore(self.program, mixture, WIDE)
        self._offer(atoms, feasible)
        return atoms

    def _polish(self) -> None:
        """Sharpen atoms that are nearly optimal, and keep the multipliers that go with them."""
        atoms = self.atoms
        if atoms is None or atoms is self._tried or not self.reaches(self.estimate, 1e3):
            return
        if found := polish(self.program, merged(atoms, 1e-2), self._v, WIDE):
            better, feasible = restore(self.program, found[0], WIDE)
            if self._offer(better, feasible, 1e-11 * self.size(self.lower)):
                self._sharp = found[1]
        self._tried = self.atoms

    def _value(self, atoms: RegionAtoms) -> float:
        """The atoms' value, less what their rounding errors could be worth."""
        table = columns(self.program, atoms)
        errors = abs(miss(self.program, atoms, table)[0]) + 4e-16 * atoms.weight @ abs(table[:, :-1])
        return float(atoms.weight @ (table[:, -1] - 1e-15 * abs(table[:, -1])) - errors @ abs(self._v))

    def _offer(self, atoms: RegionAtoms, feasible: bool, slack: float = 0.0) -> bool:
        if not feasible or not (value := self._value(atoms)) > self.lower - slack:
            return False
        if not self._has_room(atoms):
            return False
        self.atoms, self.lower = atoms, value
        self._sharp = self._sharp if slack else None
        return True

    def _has_room(self, atoms: RegionAtoms) -> bool:
        """Whether atoms near an open boundary can stay well off it. If not, only rounding keeps them in."""
        degree = max(
            self.program.table.degrees[block.rows.any(axis=0)].max(initial=1) for block in self.program.blocks
        )
        margin = 1e-8 ** (1 / max(degree, 2))
        if not (near := self._on_open_boundary(atoms, margin / 2)).any():
            return True
        inner, feasible = restore(self.program, atoms, Clearance(WIDE.far, margin))
        before, after = (
            np.bincount(
                some.block, some.weight * norms(columns(self.program, some)), len(self.program.blocks)
            )
            for some in (atoms, inner)
        )
        return feasible and bool((after >= before / 4 - 1e-9)[atoms.block[near]].all())

    def _on_open_boundary(self, atoms: RegionAtoms, within: float) -> Any:
        sides = Sides.at(self.program, atoms, Clearance(math.inf, within))
        return (sides.open & (sides.slack < 0)).any(axis=1)


def _share(settings: Settings, share: float) -> Settings:
    """The settings with only a share of the time that is left."""
    if settings.deadline == math.inf:
        return settings
    return replace(settings, deadline=settings.deadline - (1 - share) * settings.seconds_left)


def _tamed(atoms: RegionAtoms) -> RegionAtoms:
    """The near atoms, each split along the ways that the far ones went."""
    reach = abs(atoms.point).max(axis=1)
    near, far = atoms.take(reach < 0.9 * MODERATE.far), atoms.point[reach >= 0.9 * MODERATE.far]
    if not len(far):
        return near
    ways = (far / abs(far).max(axis=1, keepdims=True))[:3]
    return RegionAtoms.join(
        *(
            RegionAtoms(near.block, near.point + s * u, near.weight / 2 / len(ways))
            for u in ways
            for s in (0.5, -0.5)
        )
    )
