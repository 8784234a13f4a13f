"""Where the constraints alone let a distribution lie. The integrand's breakpoints have no say in that."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from moments._typing import Array
from moments.algebra.exact import Rational, binary, to_float
from moments.algebra.piecewise import Expansion
from moments.algebra.rounding import snapped
from moments.checker import evidence
from moments.checker.evidence import DualPoint, Face
from moments.core.minimax import Minimax, WorstCase
from moments.language.terms import Node
from moments.solvers import Settings

from .depth import Infeasible, examine
from .formulation import UnivariateForm
from .measure import Measure
from .multipliers import Remains, exposing, outgrowing, remains
from .semi_infinite import SemiInfinite
from .translate import user_atoms

#: A zero that is this near to a breakpoint, in the variable of its cell, is on it but for rounding.
_ON_BREAKPOINT = 1e-11


class Confinement:
    """The cells of a worst case's constraints, which `confine` cuts down.

    Attributes:
        cells: what is left of them.
        faces: the combinations of the constraints that rule the rest out.
        atoms: a feasible distribution on what is left, with atoms to spare.
    """

    def __init__(self, case: WorstCase, expand: Expansion, settings: Settings, refined: bool = False) -> None:
        bare = replace(case, integrand=Node("mul", (0.0, case.randoms[0])) if case.randoms else 0.0)
        plain = Expansion(expand.values)
        plain.roots = expand.roots
        self.measure, self._settings = Measure(bare, plain, refined, settings.keep_distant), settings
        self._program = UnivariateForm(Minimax(bare, values=expand.values), [self.measure]).program
        self.cells: Remains = remains(self._program, self.measure, 0)
        self.faces: list[Face] = []
        self.atoms: evidence.Atoms | None = None

    def confine(self, breakpoints: Sequence[Rational] = ()) -> bool:
        """Cut the cells down until the moments have room on them, and say whether that was settled.

        Raises:
            Infeasible: if the moments cannot be met.
        """
        while depth := examine(self._program, self.measure.noise, self._settings):
            self.atoms = user_atoms(self._program, self.measure, 0, depth.atoms)[0]
            if depth.face is None or depth.v is None:
                return True
            self._cut(depth.face, depth.v, breakpoints)
            if (depth.face.first == depth.face.last).all():
                return True
        return False

    def witnesses(self, found: Infeasible) -> list[DualPoint]:
        """Multipliers that may show a conflict: alone, or on the face that they leave."""

        def witness(v: Array) -> DualPoint:
            working = outgrowing(self.measure, self.cells, self.measure.working(v), None)
            return DualPoint(self.measure.multipliers(working), tuple(self.faces))

        duals = [witness(found.v)]
        if found.beyond:
            self._cut(found.beyond[0], found.v, ())
            duals.append(witness(found.beyond[1]))
        return duals

    def _cut(self, face: SemiInfinite, v: Array, breakpoints: Sequence[Rational]) -> None:
        left = remains(face, self.measure, 0)
        cells = [(k, None if x is None else self._snapped(k, x, breakpoints)) for k, x in left]
        held = np.ravel(self.atoms.points) if self.atoms else np.zeros(1)
        cells.sort(key=lambda left: 0.0 if left[1] is None else abs(held - to_float(left[1])).min())
        self.faces.append(Face(self.measure.multipliers(exposing(self.measure, self.cells, cells, v))))
        self._program, self.cells = face, cells

    def _snapped(self, k: int, x: Rational, breakpoints: Sequence[Rational]) -> Rational:
        """What a zero `x` in cell `k` stands for: an end, a breakpoint, the centre or a simple fraction."""
        cell, reach = self.measure.cells[k], binary(_ON_BREAKPOINT * self.measure.places[k][1])
        if x in (cell.lower, cell.upper):
            return x
        marks = filter(cell.holds, [*breakpoints, self.measure.frame.center])
        return cell.nearest(snapped(x, marks, reach))
