"""The part of the support to which the moments confine a distribution, and certificates that hold there."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np
from flint import fmpq

from moments._typing import Array
from moments.algebra.cells import Cell
from moments.algebra.exact import Rational, binary, rational, to_float
from moments.checker import evidence, mean_bound
from moments.checker.evidence import DualPoint
from moments.core.semi_infinite.points import Points
from moments.evidence.bracket import Room
from moments.language.terms import Variable
from moments.solvers import Settings

from .confinement import Confinement
from .formulation import UnivariateForm
from .multipliers import outgrowing, remains
from .restriction import leeway, restricted
from .semi_infinite import SemiInfinite

#: Multipliers that are all below this, in standard units, may be 0 but for rounding, which gives an exact
#: bound.
_NEGLIGIBLE_MULTIPLIER = 1e-12
#: How many times a confining combination is added to a certificate that is to hold on the whole support.
_PENALTIES = (1e4, 1e6, 1e8, 1e10, 1e13, 1e16)


class Faces:
    """`program` is that of `form`, cut down by `confine`."""

    def __init__(self, form: UnivariateForm, refined: bool) -> None:
        self.form, self.program, self._refined = form, form.program, refined
        self._confinements: dict[int, Confinement] = {}

    def confine(self, case: int, settings: Settings) -> Points | None:
        """Cut one worst case down until its moments have room. Returns points that hold a feasible
        distribution, or None if that did not succeed.

        Raises:
            Infeasible: if the moments cannot be met.
        """
        part = self.form.parts[case]
        measure, none = part.measure, (np.zeros(0, int), np.zeros(0))
        if not measure.case.rows and not measure.shaping.samples and case:
            return none
        self._confinements[case] = found = Confinement(measure.case, measure.expand, settings, self._refined)
        sides = (end for cell in measure.cells for end in (cell.lower, cell.upper))
        ends = {str(end): end for end in sides if end is not None}
        settled = found.confine(list(ends.values()))
        if found.faces:
            face = restricted(self.program, self._kept(case, found))
            self.program = replace(face, leeway=leeway(measure.noise))
        atoms = found.atoms
        points = self._blocks_at(case, [x for (x,) in atoms.exact or ()], atoms.sources) if atoms else none
        return points if settled else None

    def bound(
        self,
        case: int,
        program: SemiInfinite,
        v: Array,
        values: Mapping[Variable, float],
        atoms: evidence.Atoms | None,
    ) -> DualPoint:
        """The checker's evidence for the variables `v` of `program`. Where there is a choice, it chooses."""
        part = self.form.parts[case]
        measure, own, size = part.measure, v[part.variables], binary(part.size)
        decisions = [rational(values[d]) for d in self.form.minimax.decisions]
        rows = zip(measure.working(own), measure.equalities, strict=True)
        working = [size * (y if free else max(y, fmpq(0))) for y, free in rows]
        working = outgrowing(measure, remains(program, measure, case), working, decisions, part.size)
        multipliers = measure.multipliers(working)
        found = [DualPoint(multipliers, thresholds=measure.case.thresholds_at(values))]

        def value(candidate: DualPoint) -> float:
            return mean_bound(values, measure.case, measure.case.integrand, candidate)

        confinement = self._confinements.get(case) if program is not self.form.program else None
        if confinement and confinement.faces:
            anchors: list[evidence.Atoms | None] = [one for one in (atoms, confinement.atoms) if one]
            confined = (replace(found[0], faces=confinement.faces, anchor=one) for one in anchors or [None])
            if first := next((dual for dual in confined if value(dual) < math.inf), None):
                found = [first]
            else:  # The moments are only near the edge.
                by_row = zip(*(face.multipliers for face in confinement.faces), strict=True)
                total = [sum(column) for column in by_row]
                for penalty in (size * binary(penalty) for penalty in _PENALTIES):
                    raised = [y + penalty * w for y, w in zip(multipliers, total, strict=True)]
                    found.append(replace(found[0], multipliers=raised))
        if 0 < max(map(abs, own[measure.sources :].tolist()), default=0.0) < _NEGLIGIBLE_MULTIPLIER:
            found.append(replace(found[0], multipliers=[fmpq(0)] * len(multipliers)))
        return min(found, key=value) if len(found) > 1 else found[0]

    def room(self) -> Room | None:
        """Atoms with room for the objective's moments, and the two directions of its variable."""
        measure, atoms = self.form.parts[0].measure, self._confinements[0].atoms
        start = measure.frame.center if measure.shaping.mode is None else measure.shaping.mode
        start = fmpq(start.floor()) if measure.integer else start
        step = fmpq(1) if measure.integer else binary(measure.frame.scale)
        return Room(atoms, [([start], [step]), ([start], [-step])]) if atoms else None

    def _kept(self, case: int, found: Confinement) -> dict[int, list[float] | None]:
        """What is left of each block of `program`."""
        program, measure = self.program, self.form.parts[case].measure
        whole = [found.measure.cells[k] for k, x in found.cells if x is None]
        kept: dict[int, list[float] | None] = {}
        zeros = [(x, found.measure.cells[k].source) for k, x in found.cells if x is not None]
        samples = measure.shaping.samples
        sources = [to_float(samples[source]) for _, source in zeros] if samples else []
        blocks, places = self._blocks_at(case, [x for x, _ in zeros], sources)
        for b, t in zip(blocks.tolist(), places.tolist(), strict=True):
            kept[b] = sorted({*(kept.get(b) or ()), t})

        def is_whole(cell: Cell) -> bool:
            return any(other.source == cell.source and other.holds(cell.inner) for other in whole)

        for b, k in enumerate(program.cell.tolist()):
            if program.case[b] != case or k < 0 or is_whole(measure.cells[k]):
                kept[b] = None
        return kept

    def _blocks_at(self, case: int, points: Sequence[Rational], sources: Sequence[float]) -> Points:
        """Each block of a worst case that holds one of `points`, and where."""
        program, measure = self.program, self.form.parts[case].measure
        by_source: dict[float | None, list[Rational]] = {}
        for x, source in zip_longest(points, sources):
            by_source.setdefault(source, []).append(x)
        blocks, places = [], []
        for b in program.cells_of(case).tolist():
            k = program.cell[b]
            cell, (anchor, stretch) = measure.cells[k], measure.places[k]
            for x in by_source.get(to_float(measure.shaping.samples[cell.source]) if sources else None, ()):
                if cell.holds(x):
                    blocks.append(b)
                    places.append(to_float(x - anchor) / stretch)
        return np.array(blocks, int), np.array(places)
