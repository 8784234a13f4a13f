"""From the user's variables to the arrays of a `HingeProblem`, and from its result back to a bracket."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations_with_replacement, compress

import numpy as np
from flint import fmpq, fmpq_mat

from moments._typing import Array
from moments.algebra.covariance import whitening
from moments.algebra.exact import Rational, binary, rational, to_float
from moments.algebra.polynomials import Coefficients, ring
from moments.algebra.span import Combination
from moments.checker.evidence import Atoms, DualPoint, Hinges, Plane
from moments.core.decisions import declared_ends, linear_constraints
from moments.core.minimax import Minimax
from moments.core.multivariate.detail import MultivariateDetail
from moments.core.multivariate.formulas import on_frame, row_slopes, written
from moments.core.multivariate.frame import AffineFrame
from moments.core.multivariate.patches import PatchTable, confining_faces
from moments.core.tolerances import DATA_ROUNDING
from moments.evidence.bracket import Bracket
from moments.evidence.certificate import Certificate
from moments.evidence.distribution import Distribution, columns
from moments.language import terms
from moments.language.terms import Node, Term, Values

from .evidence import rare_sides
from .problem import HingeProblem, HingeResult
from .recognition import HingeSum

#: The quadratic is raised by this share of its size, times the square of its order: more than the checker's
#: bound on the rounding errors of a factorisation.
_QUADRATIC_LIFT = 4e-15
#: Atoms are drawn towards the mean by this share, so that rounding leaves none outside the support.
_INWARD_PULL = 1e-13
#: A face is level if its slopes in `z` are below this share of the terms that make them: they have cancelled.
_CANCELLED_SLOPE = 1e-12


class Translation:
    """A sum of hinges in whitened variables `z`, which have mean 0 and identity covariance."""

    def __init__(self, minimax: Minimax, found: HingeSum) -> None:
        self.minimax, self.found, self.randoms = minimax, found, minimax.objective.randoms
        self.mean = np.array([to_float(mean) for mean in found.means])
        covariance = found.covariance.floats(range(len(self.randoms)))
        free, axes, whiten = whitening(covariance)
        #: The variables that determine the others.
        self.free = free
        #: The free variables are `mean + axes @ z`, and `z` is `whiten @ (free variables - mean)`.
        self.axes, self.whiten = axes, whiten
        slopes = np.zeros(covariance.shape)
        slopes[:, free] = covariance[:, free] @ self.whiten.T @ self.whiten
        slopes[free] = np.eye(len(covariance))[free]
        #: All the variables in terms of the free ones' distances from their means.
        self.frame = AffineFrame(tuple(found.means), _rationals(slopes)).along(found.faces)
        self.factor = self.frame.floats[:, free] @ self.axes

    def table(self, polys: Sequence[Coefficients]) -> tuple[list[Rational], Array, Array]:
        """Affine functions as their means, and their slopes in the variables and in the decisions."""
        count = len(self.randoms)
        slopes = np.zeros((len(polys), count + len(self.minimax.decisions)))
        means = [poly.get((), fmpq(0)) for poly in polys]
        for k, poly in enumerate(polys):
            for monomial, c in poly.items():
                for j in monomial:
                    slopes[k, j] = to_float(c)
                    if j < count:
                        means[k] += c * self.found.means[j]
        return means, slopes[:, :count], slopes[:, count:]

    def binding(self, faces: list[Coefficients]) -> list[Coefficients]:
        """Without the faces that a singular covariance keeps to, up to rounding."""
        heights, normals, _ = self.table(faces)
        height, tilt = np.array([to_float(height) for height in heights]), normals @ self.factor
        level = abs(tilt).max(axis=1, initial=0.0) <= _CANCELLED_SLOPE * (
            abs(normals) @ abs(self.factor)
        ).sum(axis=1)
        return list(compress(faces, ~(level & (height >= -DATA_ROUNDING * abs(normals) @ abs(self.mean)))))

    def problem(self, faces: list[Coefficients]) -> HingeProblem:
        """The arrays, on the support that `faces` bound."""
        _, _, (cost,) = self.table([self.found.affine])
        decisions, linear = self.minimax.decisions, linear_constraints(self.minimax)
        offsets, loading, coupling = self.table(self.found.hinges)
        heights, normals, _ = self.table(faces)
        sides: dict[str, object] = {}
        for matrix, vector, equality in (("G", "h", False), ("A", "b", True)):
            rows = [row for row in linear if row.equality == equality]
            sides[matrix] = [[-to_float(slope) for slope in row.slopes] for row in rows]
            sides[vector] = [to_float(row.constant) for row in rows]
        lower, upper = declared_ends(decisions)
        return HingeProblem(
            offset=[to_float(offset) for offset in offsets],
            loading=loading @ self.factor,
            coupling=coupling,
            cost=cost,
            lower=lower,
            upper=upper,
            support_offset=[to_float(height) for height in heights],
            support_matrix=normals @ self.factor,
            **sides,
        )

    def bracket(self, problem: HingeProblem, faces: list[Coefficients], result: HingeResult) -> Bracket:
        """The `result` of `self.problem(faces)` in the user's units, with the evidence for the checker."""
        (level,), (slopes,), (cost,) = self.table([self.found.affine])
        linear = sorted(linear_constraints(self.minimax), key=lambda row: row.equality)
        chosen = result.decision.tolist()
        decisions = dict(zip(self.minimax.decisions, chosen, strict=True))
        values = {**self.minimax.values, **decisions}
        spent = sum(binary(c) * rational(d) for c, d in zip(cost, chosen, strict=True))
        certificate = self._certificate(level + binary(result.constant) + spent, slopes, result, values)
        atoms = self._atoms(result, faces, certificate._detail.weights)
        planes: tuple[Plane, ...] = ()
        linear_multipliers: dict[Term, float] = {}
        if atoms and result.shares is not None and result.row_multipliers is not None:
            planes = (Plane(0, 1.0, atoms, choices=self._choices(problem, result, result.shares)),)
            for row, multiplier in zip(linear, result.row_multipliers.tolist(), strict=True):
                linear_multipliers[row.source] = linear_multipliers.get(row.source, 0.0) + multiplier
        return Bracket(
            to_float(level) + result.lower,
            to_float(level) + result.upper,
            float(np.linalg.norm(problem.loading, axis=1).sum() / 2),
            Distribution._of(atoms, values) if atoms else None,
            certificate,
            decisions,
            exact=result.exact,
            solver="hinges",
            bound=self._bound(result, faces, certificate._detail.weights, atoms, values),
            planes=planes,
            linear_multipliers=linear_multipliers,
        )

    def _atoms(
        self, result: HingeResult, faces: list[Coefficients], multipliers: Sequence[Rational]
    ) -> Atoms | None:
        if not len(result.weights):
            return None
        offsets = np.zeros((len(result.weights), len(self.randoms)))
        offsets[:, self.free] = result.points @ self.axes.T * (1 - _INWARD_PULL if faces else 1.0)
        moves = (_exactly(offsets) * fmpq_mat([list(row) for row in self.frame.matrix]).transpose()).tolist()
        exact = [
            [center + move for center, move in zip(self.frame.center, row, strict=True)] for row in moves
        ]
        points = np.array([[to_float(x) for x in point] for point in exact])
        return Atoms(self.randoms, points, result.weights, exact, multipliers=multipliers)

    def _choices(self, problem: HingeProblem, result: HingeResult, shares: Array) -> dict[Node, Array]:
        """Each hinge that a decision moves is on over its top share of the atoms."""
        found, rare = {}, rare_sides(result.points @ problem.loading.T, result.weights, shares)
        for k in np.flatnonzero(problem.coupling.any(axis=1)).tolist():
            sides = np.array([rare[k], 1 - rare[k]])
            found[self.found.nodes[k]] = sides[::-1] if shares[k] > 0.5 else sides
        return found

    def _bound(
        self,
        result: HingeResult,
        faces: list[Coefficients],
        multipliers: Sequence[Rational],
        atoms: Atoms | None,
        values: Values,
    ) -> DualPoint:
        case, context = self.minimax.objective, ring(len(self.randoms))
        variables = self.frame.at(context.gens())
        sides = [sum(c * variables[m[0]] if m else c for m, c in face.items()) for face in faces]
        products, count = list(result.products), len(self.found.hinges)
        if len(products) == 1 and len(products[0]) == 1 + 2 * count:  # It was found without the support.
            sides = []
        patches = PatchTable(self.randoms, self.frame, hinges=Hinges(self.axes, sides, products))
        confining = confining_faces(list(self.frame.confining(self.found.span)), len(case.rows))
        return DualPoint(multipliers, confining, atoms, patches, case.thresholds_at(values))

    def _certificate(
        self, constant: Rational, slopes: Array, result: HingeResult, values: Values
    ) -> Certificate:
        """From the affine part's `slopes` and the result's quadratic in `z`, lifted clear of rounding."""
        case, free = self.minimax.objective, self.free
        means, count = self.frame.center, len(self.randoms)
        largest_row = (abs(result.quadratic).sum(axis=1) + abs(result.linear)).max(initial=0.0)
        size = (len(free) + len(self.found.hinges) + 5) ** 2 * largest_row
        whiten, lifted = (
            _exactly(self.whiten),
            _exactly(result.quadratic + _QUADRATIC_LIFT * size * np.eye(len(free))),
        )
        curved = (whiten.transpose() * lifted * whiten).tolist()
        centred: Coefficients = {(): constant}
        centred |= {(j,): binary(c) for j, c in enumerate(slopes.tolist())}
        for j, c in zip(free, (_exactly(result.linear[None]) * whiten).entries(), strict=True):
            centred[j,] += c
        pairs = list(combinations_with_replacement(range(len(free)), 2))
        for a, b in pairs:
            centred[free[a], free[b]] = curved[a][a] if a == b else curved[a][b] + curved[b][a]
        expanded = dict(centred)
        expanded[()] -= sum(centred[j,] * means[j] for j in range(count))
        for i, j in ((free[a], free[b]) for a, b in pairs):
            expanded[i,] -= centred[i, j] * means[j]
            expanded[j,] -= centred[i, j] * means[i]
            expanded[()] += centred[i, j] * means[i] * means[j]
        mean = self.found.span.reduce(Combination(expanded))
        weights = tuple(-mean.weights.get(k, fmpq(0)) for k in range(len(case.rows)))
        shifted = [terms.subtract(x, m) for x, m in zip(self.randoms, self.mean.tolist(), strict=True)]
        matrix = _rationals(np.pad(self.factor, ((0, 0), (0, count - len(free)))))
        flat = on_frame(self.frame, shifted, self.factor)
        return Certificate(
            written({monomial: to_float(c) for monomial, c in centred.items()}, shifted),
            case.integrand,
            columns(self.randoms),
            values,
            row_slopes(case.rows, weights),
            terms.join("and", flat) if flat else None,
            _detail=MultivariateDetail(self.randoms, tuple(means), matrix, mean.constant, weights, ()),
        )


def _exactly(matrix: Array) -> fmpq_mat:
    height, width = matrix.shape
    return fmpq_mat(height, width, [binary(entry) for entry in matrix.ravel().tolist()])


def _rationals(matrix: Array) -> tuple[tuple[Rational, ...], ...]:
    return tuple(tuple(map(binary, row)) for row in matrix.tolist())
