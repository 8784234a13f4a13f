"""Under a mean and a covariance, any function of one fixed linear form is a problem in one variable."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from moments._typing import Array, Index
from moments.checker import Refused
from moments.checker.covariance import Projected
from moments.checker.evidence import Atoms, Plane
from moments.checker.exact import binary, nearest
from moments.checker.projection import PROJECTION
from moments.core.tolerances import EPSILON
from moments.evidence.bracket import Bracket
from moments.evidence.distribution import Distribution
from moments.language import terms
from moments.language.evaluate import evaluate
from moments.language.statement import Statement
from moments.language.terms import Node, Values
from moments.methods.protocol import ConicForm
from moments.reductions.oracle import Oracle
from moments.reductions.protocol import Declined, Reduction, Solve

from .general import SEEMS_INFINITE, divergence_balls, if_exact, if_met, is_wanted, missed, unless_general
from .lifting import Lifting, has_outer_product
from .projected import ProjectedStatement
from .projection import Projection
from .protocol import Obstacle

#: An atom on the edge of an event moves inside by this many times the rounding of a sum over the vector.
_INSIDE_EVENT = 4


class FixedProjection(Reduction):
    """The decisions may enter anywhere but in the linear form."""

    takes_nonlinear = True

    def accepts(self, statement: Statement, oracle: Oracle) -> bool:
        shared = all(constraint.known is statement.known for constraint in statement.robust)
        is_candidate = has_outer_product(statement.known) and shared and statement.sense != "regret"
        return is_candidate and not divergence_balls(statement.known) and is_wanted(statement, oracle)

    def solve(self, statement: Statement, oracle: Oracle, inner: Solve) -> Bracket:
        projected = _read(statement, oracle)
        found = projected.solve(inner)
        if found.lower == math.inf and found.conflict is None:
            return unless_general(statement, SEEMS_INFINITE)
        values = {**oracle.values, **found.decisions}
        shown, planes = _Lift(projected, values, projected.rates(0, found.bound))(
            found.distribution, found.planes
        )
        robust = []
        for k, own in enumerate(found.robust, start=1):
            lifted = _Lift(projected, values, projected.rates(k, own.bound))(own.distribution, own.planes)
            robust.append(own._replace(distribution=lifted[0], planes=lifted[1]))
        found = replace(found, distribution=shown, planes=planes, robust=tuple(robust), structured=True)
        return if_met(statement, oracle, found, projected.lifting.ignored)

    def rewrite(self, statement: Statement, oracle: Oracle) -> Statement:
        return _read(statement, oracle).statement

    def described(self, form: ConicForm, statement: Statement, oracle: Oracle) -> ConicForm:
        form = replace(form, lines=(("method", f"{Projection.name}: {Projection.reason}"), *form.lines))
        return if_exact(statement, form, _read(statement, oracle).lifting.ignored)


def _read(statement: Statement, oracle: Oracle) -> ProjectedStatement:
    try:
        lifting = Lifting.of(statement.known, oracle.values)
        assert lifting is not None
        return ProjectedStatement(statement, lifting, oracle)
    except (Obstacle, Refused) as obstacle:
        raise Declined(missed(Projection.name, obstacle)) from None


class _Lift:
    """Turns the atoms of the projection into atoms of the vector, in a distribution and its planes."""

    def __init__(self, projected: ProjectedStatement, values: Values, rates: Sequence[Projected]) -> None:
        self.projected, self.values, self.rates = projected, values, rates
        self._done: dict[Atoms, tuple[Atoms, Index]] = {}

    def __call__(
        self, shown: Distribution | None, planes: Sequence[Plane]
    ) -> tuple[Distribution | None, tuple[Plane, ...]]:
        found = []
        for plane in planes:
            if (source := plane.atoms or (shown._atoms if shown else None)) is not None:
                atoms, owners = self._atoms(source)
                choices = {node: c[:, owners] if c.shape[1] > 1 else c for node, c in plane.choices.items()}
                tails = {key: np.asarray(shares)[owners] for key, shares in plane.tails.items()}
                plane = replace(plane, atoms=atoms, choices=choices, tails=tails)
            found.append(plane)
        return shown and Distribution._of(self._atoms(shown._atoms)[0], shown._values), tuple(found)

    def _atoms(self, atoms: Atoms) -> tuple[Atoms, Index]:
        """The atoms of the vector, and for each the atom of the projection that it stands for."""
        if atoms not in self._done:
            lifting, std = self.projected.lifting, math.sqrt(self.projected.variance)
            vector = lifting.moments.vector(self.projected.direction)
            points, weights = atoms.points[:, 0], np.array([nearest(binary(p)) for p in atoms.weights])
            axis, last = vector @ lifting.factor, len(weights) - 1
            points, weights = self._inside_events(points, weights / weights.sum(), vector, std)
            owners = np.minimum(np.arange(len(weights)), last)
            whole = not lifting.moments.is_ceiling or any(rate.square for rate in self.rates[:-1])
            standard = lifting.standard(
                points / std, weights, axis / max(float(np.linalg.norm(axis)), std), whole
            )
            self._done[atoms] = lifting.atoms(standard, self.rates), owners[standard.owners]
        return self._done[atoms]

    def _inside_events(self, points: Array, weights: Array, vector: Array, std: float) -> tuple[Array, Array]:
        """Atoms whose events survive the rounding of the vector. Two light ones restore the moments."""
        lifting, statement = self.projected.lifting, self.projected.statement
        nodes = (term for term in terms.walk(statement.terms()) if isinstance(term, Node))
        tests = [node for node in nodes if node.op in terms.COMPARISONS and "random" in node.kinds]
        spreads = lifting.deviations * (abs(points[:, None]) / std + 2 * len(points))
        step = (
            _INSIDE_EVENT
            * (len(vector) + 4)
            * EPSILON
            * ((abs(lifting.moments.means) + spreads) @ abs(vector))
        )

        def changes(side: int) -> Array:
            here, there = ({**self.values, PROJECTION: x} for x in (points, points + side * step))
            return np.any([evaluate(test, here) != evaluate(test, there) for test in tests], axis=0)

        moved = points + step * (1.0 * changes(-1) - changes(1))
        if (moved == points).all():
            return points, weights
        second = weights @ points**2
        drift, growth = weights @ (moved - points), weights @ ((moved - points) * (moved + points))
        share = (
            min(4 * (abs(drift) / math.sqrt(second or 1.0) + abs(growth) / (second or 1.0)), 0.5) + EPSILON
        )
        center = -(1 - share) * drift / share
        width = math.sqrt(max(second - (1 - share) * growth / share - center**2, 0.0))
        return np.append(moved, [center - width, center + width]), np.append(
            (1 - share) * weights, [share / 2] * 2
        )
