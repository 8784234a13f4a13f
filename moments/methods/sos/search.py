"""The best evidence so far for both ends of a program's value, and the ways to better it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain, islice, product

import numpy as np

from moments._typing import Array, Mask
from moments.solvers import Raw, Settings, Verdict
from moments.solvers.deadline import attempts

from . import seeds
from .ascent import ascend
from .atoms import (
    CENTRAL,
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
    project,
    restore,
    thinned,
)
from .candidates import Candidates
from .dual import AS_GIVEN, LIFTED, SHARP, RegionDual, repair
from .exact import ON_BOUNDARY
from .kernels import ranges
from .newton import descend, polish
from .program import Program
from .relaxation import Relaxation

#: Beside moments of size 1, what is taken for a solver's error: first generously, for few atoms, then not.
_SEED_NOISES = (1e-4, 1e-7)
#: The same in a ray of moments, along which the relaxation is unbounded.
_RAY_NOISE = 1e-6
#: How freely multipliers that Newton's method has polished move in a repair, beside 1 for the Gram matrices.
_POLISHED_MOBILITY = 1e-7
#: The share of the objective's size that polished atoms may give up: it is rounding in the others.
_POLISHING_LOSS = 1e-11
#: The share that fewer atoms may give up, far below any tolerance. Ten times that may buy attainment.
_TIDYING_LOSS = 1e-10
#: Atoms this close, for their size, are shown as one: the value changes by the square of their distance.
_SAME_ATOM = 1e-3
#: In the frame's units, how far out a polished atom must be to stand for an escaping one.
_ESCAPED_AFTER_POLISHING = 1e5
#: What staying off an open boundary is to change in the highest moment: far more than rounding does.
_BEYOND_ROUNDING = 1e-8
#: A block with less mass than this, of 1 in all, may lose it as its atoms move off an open boundary.
_SLIGHT_MASS = 1e-9
#: A variable is 0 but for errors if its root mean square is below this, in the frame's units.
_STRAY = 1e-4
#: Points of contact this close, for their size, are one: descents stop short of a flat minimum.
_SAME_CONTACT = 0.05
#: The shares of a certificate with room that are mixed into the sharpest, until the checker refuses one.
_ROOM_SHARES = (1.0, 1e-2, 1e-4, 1e-6)


class HierarchySearch:
    """A bracket `[lower, upper]` from `atoms` and `dual`.

    Args:
        size: the natural size of the objective, given its value.
        judge: for a further attempt, the checker's bound for a certificate. The search then spends less on
            atoms, and also tries certificates that are exact.
    """

    def __init__(
        self,
        program: Program,
        settings: Settings,
        size: Callable[[float], float],
        judge: Callable[[RegionDual], float] | None = None,
    ) -> None:
        self.program, self.settings, self.size, self.judge = program, settings, size, judge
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

    def _allowance(self, value: float, share: float) -> float:
        """A share of the gap that the tolerance allows around `value`."""
        return share * self.settings.tol * self.size(value)

    def _reaches(self, goal: float, share: float = 0.1) -> bool:
        return self.atoms is not None and goal - self.lower <= self._allowance(self.lower, share)

    @property
    def closed(self) -> bool:
        return self._reaches(self.upper, 1.0)

    @property
    def is_tight(self) -> bool:
        """Whether the atoms come so near to the latest relaxation's value that it has no gap of its own."""
        return self._reaches(self.estimate, 10.0)

    def run(self, relaxation: Relaxation) -> list[RegionAtoms]:
        """Solve a relaxation and take its evidence. If it seems unbounded, return guesses at the ways out."""
        conic = relaxation.conic()
        share = _share(self.settings, 0.7)
        for name, raw in attempts(conic, len(self._v), share):
            self.hurried = raw.verdict == Verdict.STOPPED and not share.seconds_left
            before, self.solver = self.upper, self.solver or name
            if raw.verdict == Verdict.UNBOUNDED and np.isfinite(raw.x).all():
                moments = relaxation.moments(raw.x / abs(raw.x).max())
                return [seeds.seeds(relaxation, moments, seeds.spread, _RAY_NOISE)]
            if raw.verdict == Verdict.INFEASIBLE:
                break
            if raw.usable and self.settings.seconds_left:
                self._absorb(
                    relaxation, raw, 0 if self.judge and self.atoms else 4 if relaxation.exact else 2
                )
            self.solver = name if self.upper < before else self.solver
            # Another solver cannot close a gap that is the relaxation's.
            allowed = max(self._allowance(self.estimate, 0.1), 0.3 * (self.upper - self.lower))
            if self.closed or self.judge or (not relaxation.exact and self.upper - self.estimate < allowed):
                break
        return []

    def _absorb(self, relaxation: Relaxation, raw: Raw, effort: int) -> None:
        """Take what evidence a solver's answer leads to; `effort` is the number of local searches."""
        (v, terms), moments = relaxation.multipliers(raw.z), relaxation.moments(raw.x)
        self.estimate, self._v = float(self.program.cost @ v), v
        self._sharp = self._tried = None
        with self._half_the_time():
            self._find_atoms(relaxation, moments, effort)
            self._polish()
        if self.judge:
            self._find_best_dual(relaxation, v, terms)
        else:
            self._find_dual(relaxation, v, terms)

    def _find_dual(self, relaxation: Relaxation, v: Array, terms: list[list[Array]]) -> None:
        """Repair the solver's certificate from one start after another, until one is sharp enough."""
        free, found = np.ones(len(v)), False
        tries = [(v, free, start_at) for start_at in (SHARP, AS_GIVEN, *LIFTED)]
        if self._sharp is not None:
            tries.insert(0, (self._sharp, _POLISHED_MOBILITY * free, SHARP))
        for start, mobility, start_at in tries:
            if start_at in LIFTED and found:
                break
            if dual := repair(relaxation, start, terms, mobility, start_at):
                found = True
                self._offer_dual(dual)
            if self.upper - max(self.lower, self.estimate) <= self._allowance(self.estimate, 1e-2):
                break

    def _find_best_dual(self, relaxation: Relaxation, v: Array, terms: list[list[Array]]) -> None:
        """Repair a certificate within its ranges, and give it the least room that an exact check needs."""
        fix, free = partial(repair, relaxation, terms=terms, ranges=ranges(relaxation)), np.ones(len(v))
        tries = [fix(v, mobility=free, start_at=SHARP) or fix(v, mobility=free)]
        if self._sharp is not None:
            tries.append(fix(self._sharp, mobility=_POLISHED_MOBILITY * free, start_at=SHARP))
        roomy = next(filter(None, (fix(v, mobility=free, start_at=lift) for lift in LIFTED)), None)
        found = sorted(filter(None, [*tries, roomy]), key=lambda dual: dual.value)
        for dual in () if relaxation.power else found:
            self._offer_dual(dual)
        for mixture in (found[0].toward(roomy, share) for share in _ROOM_SHARES) if roomy else ():
            if mixture.value < self.upper and not (self.settings.seconds_left and self._offer_dual(mixture)):
                break

    def start_from(self, atoms: RegionAtoms) -> None:
        self._offer(*restore(self.program, atoms, WIDE))

    def diversify(self) -> None:
        """Share the mass among all the points at which the certificate touches, if that does as well."""
        if self.atoms is None or self.dual is None or not self.settings.seconds_left:
            return
        program, v, loss = self.program, self.dual.v, _TIDYING_LOSS * self.size(self.lower)
        found = descend(program, self._candidates.spare(self.atoms, v, CENTRAL, 30), v, CENTRAL)
        found = found.take(
            columns(program, found) @ np.append(v, -1.0) < self.upper - self.lower + loss / 100
        )
        found = merged(RegionAtoms.join(self.atoms, found), _SAME_CONTACT)
        if len(found.weight) > len(self.atoms.weight):
            found = descend(program, found, v, CENTRAL)
            self._offer(
                *restore(program, found._replace(weight=found.weight / found.weight.sum()), WIDE), loss
            )

    def _offer_dual(self, dual: RegionDual) -> bool:
        """Take `dual` if it does better."""
        value = self.judge(dual) if self.judge and dual.value < self.upper else dual.value
        if not value < self.upper:
            return False
        self.dual, self.upper = dual, value
        return True

    def improve(self, effort: int) -> None:
        """Spend some local searches on closing the gap or, with nothing to aim at, on any atoms at all."""
        for _ in range(effort):
            done = self._reaches(self.estimate) or (self.atoms is not None and math.isinf(self.estimate))
            if done or not self.settings.seconds_left:
                return
            self._climbs += 1
            fresh = self._climbs % 2 == 0 or not self._starts
            self._climb(self._scattered(*self._starts) if fresh else self._starts.pop(0))

    def settle(self) -> None:
        """A last effort at the gap. If no atoms come near the relaxation's, any that are feasible will do."""
        self.improve(4 if self.atoms and not self.judge else 1)
        if self.atoms is None:
            estimate, self.estimate, self._starts = self.estimate, math.inf, []
            self._v = np.zeros(len(self._v))
            self.improve(3)
            self.estimate = estimate

    def spread_out(self, atoms: RegionAtoms) -> RegionAtoms:
        """Feasible atoms with more points, which can make up for small changes in any moment."""
        spare = self._candidates.spare(atoms, np.zeros(len(self._v)), CENTRAL, 3 * len(self._v))
        spare = spare._replace(weight=1e-2 / len(spare.weight) / norms(columns(self.program, spare)))
        joined = RegionAtoms.join(atoms, spare)
        # Beside mass that escapes, the checker takes only atoms that meet their equations exactly.
        flat = joined.take(~self.program.curved[joined.block])
        for start in (flat, joined) if 0 < len(flat.weight) < len(joined.weight) else (joined,):
            found, feasible = restore(self.program, start, WIDE)
            if feasible:
                return found
        return atoms

    def has_escaping_atom(self, atoms: RegionAtoms | None = None) -> bool:
        """Whether an atom stands in for an open boundary, or for mass that escapes to infinity."""
        if (atoms := atoms or self.atoms) is None:
            return False
        reach = _ESCAPED_AFTER_POLISHING if self._sharp is not None else 0.9 * MODERATE.far
        far = atoms.take(abs(atoms.point).max(axis=1) > reach)
        sides = Sides.at(self.program, far._replace(point=4 * far.point), WIDE)
        receding = (sides.violation < 1e-2).all(axis=1)
        return bool(receding.any() or self._on_open_boundary(atoms, 2 * MODERATE.near).any())

    def tidy(self) -> None:
        """Prefer few atoms, and ones that do not escape, where they do as well."""
        if self.atoms is None or not self.settings.seconds_left:
            return
        program, loss = self.program, _TIDYING_LOSS * self.size(self.lower)
        self._offer(*restore(program, thinned(program, merged(self.atoms, _SAME_ATOM)), WIDE), loss)
        if (stray := _stray_coordinates(self.atoms)).any():
            self._offer(*restore(program, self.atoms._replace(point=self.atoms.point * ~stray), WIDE), loss)
        if not self.has_escaping_atom() or not self.settings.seconds_left:
            return
        goal = self.lower - 10 * loss
        atoms, feasible = restore(program, _without_far_atoms(self.atoms), MODERATE)
        spare = self._candidates.spare(atoms, self._v, CENTRAL, 10)
        climb = islice(ascend(program, atoms, spare, self._v, MODERATE, goal), 8)
        for found in chain([atoms] if feasible else [], climb):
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
        methods: list[seeds.Extraction] = [seeds.spread]
        if max(relaxation.degrees) > 3:
            methods.insert(0, seeds.quadrature)
        starts: list[RegionAtoms] = []
        for noise, method in product(_SEED_NOISES, methods):
            if starts and not self.settings.seconds_left:
                break
            start = seeds.seeds(relaxation, moments, method, noise)
            start = project(self.program, start, WIDE, Sides.at(self.program, start, WIDE).slack < noise)
            start = start.take(start.weight > 0)
            if len(start.weight) > 2 * len(self._v):
                start = thinned(self.program, start)
            atoms, feasible = restore(self.program, start, WIDE)
            self._offer(atoms, feasible)
            starts.append(atoms)
            self._polish()
            if self._reaches(self.estimate, 1e-2 if self.has_escaping_atom() else 0.5):
                return
        self._starts, self._climbs = starts[-len(methods) :], 0
        self.improve(effort)

    def _climb(self, start: RegionAtoms) -> None:
        spare, values = self._candidates.spare(start, self._v, WIDE, 30), []
        for atoms in ascend(self.program, start, spare, self._v, WIDE):
            self._offer(atoms, True)
            values.append(self._value(atoms))
            stalled = len(values) > 3 and values[-1] - values[-3] < 0.01 * (self.estimate - values[-1])
            if self._reaches(self.estimate, 1e-2) or math.isinf(self.estimate) or stalled:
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
        if atoms is None or atoms is self._tried or not self._reaches(self.estimate, 1e3):
            return
        if found := polish(self.program, merged(atoms, 1e-2), self._v, WIDE):
            better, feasible = restore(self.program, found[0], WIDE)
            if self._offer(better, feasible, _POLISHING_LOSS * self.size(self.lower)):
                self._sharp = found[1]
        self._tried = self.atoms

    def _value(self, atoms: RegionAtoms) -> float:
        """The atoms' value, less what the errors in their moments could be worth."""
        table = columns(self.program, atoms)
        lack, _ = miss(self.program, atoms, table)
        return float(atoms.weight @ table[:, -1] - abs(lack) @ abs(self._v))

    def _offer(self, atoms: RegionAtoms, feasible: bool, loss: float = 0.0) -> bool:
        """Take `atoms` if they do better, or are worse by less than `loss`."""
        value = self._value(atoms) if feasible else -math.inf
        if not value > self.lower - loss or not self._has_room(atoms):
            return False
        self.atoms, self.lower = atoms, value
        self._sharp = self._sharp if loss else None
        return True

    def _has_room(self, atoms: RegionAtoms) -> bool:
        """Whether atoms near an open boundary can stay well off it. If not, only rounding keeps them in."""
        program = self.program
        degree = max(program.table.degrees[block.rows.any(axis=0)].max(initial=2) for block in program.blocks)
        margin = _BEYOND_ROUNDING ** (1 / degree)
        if not (near := self._on_open_boundary(atoms, margin / 2)).any():
            return True

        def masses(some: RegionAtoms) -> Array:
            own = some.weight * norms(columns(program, some))
            return np.bincount(some.block, own, len(program.blocks)).astype(float)

        inner, feasible = restore(program, atoms, Clearance(WIDE.far, margin))
        kept = masses(inner) >= masses(atoms) / 4 - _SLIGHT_MASS
        return feasible and bool(kept[atoms.block[near]].all())

    def _on_open_boundary(self, atoms: RegionAtoms, within: float) -> Mask:
        sides = Sides.at(self.program, atoms, Clearance(math.inf, within))
        return np.asarray((sides.open & (sides.slack < 0)).any(axis=1))


def _share(settings: Settings, share: float) -> Settings:
    """The settings with only a share of the time that is left."""
    if settings.deadline == math.inf:
        return settings
    return replace(settings, deadline=settings.deadline - (1 - share) * settings.seconds_left)


def _stray_coordinates(atoms: RegionAtoms) -> Mask:
    """The variables that are 0 but for errors. The checker would measure their misses against those."""
    reach = abs(atoms.point).max(axis=0)
    return np.asarray((reach > ON_BOUNDARY) & (atoms.weight @ atoms.point**2 < _STRAY**2))


def _without_far_atoms(atoms: RegionAtoms) -> RegionAtoms:
    """The near atoms, each split along the ways that the far ones went."""
    reach = abs(atoms.point).max(axis=1)
    near, far = atoms.take(reach < 0.9 * MODERATE.far), atoms.point[reach >= 0.9 * MODERATE.far]
    if not len(far):
        return near
    ways = (far / abs(far).max(axis=1, keepdims=True))[:3]
    shifts = [sign * way / 2 for way in ways for sign in (1, -1)]
    parts = [RegionAtoms(near.block, near.point + shift, near.weight / len(shifts)) for shift in shifts]
    return RegionAtoms.join(*parts)
