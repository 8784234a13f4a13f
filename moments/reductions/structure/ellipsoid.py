"""A convex loss of one linear form that is still to be decided, with the mean in an ellipsoid.

If that has the shape of the second moments, the form less its value at the centre is `s u`, where `s = |L'a|`
and `u` has any distribution with `|E u| <= reach` and a mean square of 1, or of at most 1. So the certificate
`c + y u + z u**2` of the projection has a mean of at most `c + z + reach * |y|`. See Delage and Ye (2010),
"Distributionally robust optimization under moment uncertainty with application to data-driven problems".
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from moments.evidence.bracket import Bracket
from moments.evidence.distribution import Distribution
from moments.language.objective import Objective
from moments.language.statement import Knowledge
from moments.reductions.oracle import Oracle
from moments.reductions.scores import weight_of

from .affines import Affines
from .builder import Builder, Optimum
from .lifting import Lifting
from .pieces import Pieces, TermReader
from .projection import BilinearForms, Projection, parallel, subgradient
from .protocol import Obstacle


class EllipsoidProjection(Projection):
    """Every piece of the loss, and the argument of each Std, must be a function of the one form."""

    reason = "the loss depends on one linear function, and the mean's ellipsoid has the second moments' shape"
    takes_nonlinear = True

    def __init__(self, known: Knowledge, objective: Objective, lifting: Lifting, reader: TermReader) -> None:
        self.known, self.objective, self.lifting, self.ignored = known, objective, lifting, lifting.ignored
        if any(weight_of(part) < 0 for part in objective.deviations):
            raise Obstacle("the worst case makes a Std small, and the linear function holds decisions")
        self._pieces = Pieces(replace(objective, deviations=()), reader)
        forms = [piece.form for piece in self._pieces.pieces]
        arguments = [reader.bilinear(part.of) for part in objective.deviations]
        self._direction, multiples = parallel([{}, *forms, *arguments])
        self._slopes, self._spreads = np.split(multiples[1:], [len(forms)])
        self._rates = []

    @classmethod
    def read(cls, known: Knowledge, objective: Objective, oracle: Oracle) -> Projection | None:
        return super().read(known, objective, oracle) if known.nonlinear else None

    def pose(self, builder: Builder) -> Affines:
        forms = BilinearForms(builder, self.lifting)
        deviation, self._cone = forms.deviation(self._direction)
        means = Affines.stack([forms.mean(piece.form) for piece in self._pieces.pieces])
        constant, linear, square, size = (builder.variables(1) for _ in range(4))
        builder.nonnegative(Affines.stack([size - linear, size + linear]))
        bound = constant + square + self.lifting.reach * size
        if weight := float(abs(self._spreads) @ [weight_of(part) for part in self.objective.deviations]):
            a, b, c, d = (builder.variables(1) for _ in range(4))  # As in `PositiveStd`.
            builder.quadratics(Affines.stack([c, d]), Affines.stack([b, -weight * deviation]), a)
            constant, linear, square, bound = constant - c, linear - b, square - a, bound + d
        self._cones = builder.quadratics(constant - means, linear - self._slopes * deviation, square)
        return bound

    def lower(self, optimum: Optimum, multiplier: float, oracle: Oracle) -> Bracket:
        lifting, (masses, _, firsts) = self.lifting, optimum.multipliers[self._cones].T
        used, axis = np.flatnonzero(masses > 0), subgradient(optimum, self._cone)
        weights, offsets = masses[used] / masses[used].sum(), firsts[used] / masses[used]
        mean = float(weights @ offsets)
        offsets += min(max(mean, -lifting.reach), lifting.reach) - mean
        offsets /= max(math.sqrt(weights @ offsets**2), 1.0)
        whole = not lifting.moments.is_ceiling or bool(self.objective.deviations)
        standard = lifting.standard(offsets, weights, axis, whole)
        atoms, along = lifting.atoms(standard, self._rates), standard.points @ axis
        along -= standard.weights @ along
        along /= math.sqrt(standard.weights @ along**2) or 1.0
        signs = zip(self.objective.deviations, np.sign(self._spreads), strict=True)
        plane = self._pieces.plane(atoms, used[standard.owners])
        plane = replace(plane, scores={part.of: sign * along for part, sign in signs})
        return Bracket(distribution=Distribution._of(atoms, oracle.values), planes=(plane,))
