"""The route for a sum of hinges under a known mean and covariance: `moments.hinges` in the user's units."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations_with_replacement, compress
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat
from scipy.linalg import lapack

from moments._typing import Array
from moments.algebra.exact import Rational, binary, rational, to_float
from moments.algebra.polynomials import product, ring
from moments.algebra.span import Combination
from moments.checker.evidence import Atoms, DualPoint, Hinges, Plane
from moments.core.decisions import linear_constraints
from moments.core.minimax import Conflict, Minimax
from moments.core.multivariate.detail import MultivariateDetail
from moments.core.multivariate.formulas import on_frame, row_slopes, written
from moments.core.multivariate.frame import EIGENVALUE_ROUNDING, AffineFrame
from moments.core.multivariate.patches import PatchTable, confining_faces
from moments.errors import InfeasibleError, ModelError
from moments.evidence.bracket import Bracket
from moments.evidence.certificate import Certificate
from moments.evidence.distribution import Distribution, columns
from moments.language import terms
from moments.language.terms import Node, Term, Values
from moments.methods.protocol import Compile, Compiled, ConicForm
from moments.solvers import Settings

from . import stages
from .evidence import top_shares
from .problem import MAX_HINGES, HingeProblem, HingeResult
from .recognition import HingeSum, Poly, recognise

#: With up to this many hinges, the semidefinite program takes over where the support leaves a gap.
FEW = 6
#: The quadratic is raised by this share of its size, times the square of its order: more than the checker's
#: bound on the rounding errors of a factorisation.
_LIFT = 4e-15
#: Atoms are drawn towards the mean by this share, so that rounding leaves none outside the support.
_INWARD = 1e-13


class SumOfHinges(Compiled):
    def __init__(self, minimax: Minimax, found: HingeSum, fallback: Compile) -> None:
        self.fallback = fallback
        self.minimax, self.found, self.randoms = minimax, found, minimax.objective.randoms
        self.mean = np.array([to_float(mean) for mean in found.means])
        covariance = found.covariance.floats(range(len(self.randoms)))
        std = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
        inverse = np.divide(1.0, std, out=np.zeros(len(std)), where=std > 0)
        correlation = covariance * np.outer(inverse, inverse)
        _, order, rank, _ = lapack.dpstrf(correlation, tol=EIGENVALUE_ROUNDING * len(std))
        #: The variables that determine the others.
        self.free = free = sorted((order[:rank] - 1).tolist())
        values, vectors = np.linalg.eigh(correlation[np.ix_(free, free)])
        #: The free variables are `mean + axes @ z`, and `z` is `whiten @ (free variables - mean)`.
        self.axes = std[free, None] * vectors * np.sqrt(values)
        self.whiten = (vectors / np.sqrt(values)).T * inverse[free]
        slopes = np.zeros(covariance.shape)
        slopes[:, free] = covariance[:, free] @ self.whiten.T @ self.whiten
        slopes[free] = np.eye(len(std))[free]
        #: All the variables in terms of the free ones' distances from their means.
        self.frame = AffineFrame(tuple(found.means), _rationals(slopes)).along(found.faces)
        self.factor = self.frame.floats[:, free] @ self.axes

    @classmethod
    def compile(cls, minimax: Minimax, settings: Settings, fallback: Compile) -> SumOfHinges | None:
        """A named solver, form or degree asks for the semidefinite program."""
        if (settings.solver, settings.form, settings.degree) != ("auto", "auto", None):
            return None
        found = recognise(minimax, MAX_HINGES)
        return cls(minimax, found, fallback) if found else None

    def conic_form(self, settings: Settings) -> ConicForm | None:
        whole = self.fallback(self.minimax, settings).conic_form(settings)
        line = ("hinges", f'{len(self.found.hinges)}; solver="auto" generates only the pieces that it needs')
        return whole and replace(whole, lines=(*whole.lines, line))

    def solve(self, settings: Settings) -> Bracket:
        small = bool(self.found.faces) and len(self.found.hinges) <= FEW
        try:
            bracket = self._solve(settings, [] if small else self.found.faces)
        except InfeasibleError as error:
            with suppress(ModelError):  # The general route shows which moments conflict, if it has room.
                if len(self.found.hinges) <= FEW:
                    return self.fallback(self.minimax, settings).solve(settings)
                self.fallback(
                    Minimax(replace(self.minimax.objective, integrand=0.0), values=self.minimax.values),
                    settings,
                )
            raise self._conflict(error) from None
        if not small or (bracket.is_closed(settings.tol) and self._is_inside(bracket.distribution)):
            return bracket
        try:
            found = self.fallback(self.minimax, settings).solve(settings)
        except ModelError:  # Too large.
            return self._solve(settings, self.found.faces)
        if settings.seconds_left or found.upper <= bracket.upper:
            return found
        # A certificate for the whole space holds on the support too.
        kept = replace(
            bracket, lower=found.lower, distribution=found.distribution, planes=(), linear_multipliers={}
        )
        return replace(kept, attained=found.attained, exact=found.exact, note=found.note)

    def _conflict(self, error: InfeasibleError) -> InfeasibleError:
        """`error` with the face, or the product of two, whose mean is the most negative as its witness."""
        case = self.minimax.objective
        faces: list[Poly] = [{(): fmpq(1)}, *self.found.faces]
        heights, normals, _ = self._table(faces)
        table = np.column_stack([[to_float(height) for height in heights], normals @ self.factor])
        table /= np.maximum(np.linalg.norm(table, axis=1, keepdims=True), 1e-300)
        products = table @ table.T
        pairs = [np.unravel_index(products.argmin(), products.shape), (0, table[:, 0].argmin())]
        squared = product(faces[pairs[1][1]], faces[pairs[1][1]])  # A face of mean 0 holds all the mass.
        means = [self.found.span.reduce(Combination(product(faces[i], faces[j]))) for i, j in pairs]
        square = self.found.span.reduce(Combination(squared)).weights
        patches, rows = PatchTable(self.randoms, self.frame), range(len(case.rows))
        witnesses = [
            DualPoint([square.get(k, 0) for k in rows], confining_faces([mean], len(rows)), patches=patches)
            for mean in means
        ]
        constraints = tuple(dict.fromkeys(row.constraint for row in case.rows))
        return Conflict(f"{error}", constraints, case, witnesses)

    def _is_inside(self, distribution: Distribution | None) -> bool:
        if distribution is None:
            return False
        events = [*self.minimax.objective.support]
        for x in self.randoms:
            events += [terms.Node(">=", pair) for pair in ((x, x.lower), (x.upper, x))]
        return not any(distribution._mean(terms.Node("not", (event,))) for event in events)

    def _table(self, polys: Sequence[Poly]) -> tuple[list[Rational], Array, Array]:
        """Affine functions as their means, and their slopes in the variables and in the decisions."""
        count = len(self.randoms)
        slopes = np.zeros((len(polys), count + len(self.minimax.decisions)))
        means = [poly.get((), fmpq(0)) for poly in polys]
        for k, poly in enumerate(polys):
            for (j,), c in ((m, c) for m, c in poly.items() if m):
                slopes[k, j] = to_float(c)
                means[k] += c * self.found.means[j] if j < count else 0
        return means, slopes[:, :count], slopes[:, count:]

    def _binding(self, faces: list[Poly]) -> list[Poly]:
        """Without the faces that a singular covariance keeps to, up to rounding."""
        heights, normals, _ = self._table(faces)
        height, tilt = np.array([to_float(height) for height in heights]), normals @ self.factor
        level = abs(tilt).max(axis=1, initial=0.0) <= 1e-12 * (abs(normals) @ abs(self.factor)).sum(axis=1)
        return list(compress(faces, ~(level & (height >= -1e-15 * abs(normals) @ abs(self.mean)))))

    def _problem(self, faces: list[Poly], cost: Array) -> HingeProblem:
        decisions, linear = self.minimax.decisions, linear_constraints(self.minimax)
        offsets, loading, coupling = self._table(self.found.hinges)
        heights, normals, _ = self._table(faces)
        sides: dict[str, Any] = {}
        for matrix, vector, equality in (("G", "h", False), ("A", "b", True)):
            rows = [row for row in linear if row.equality == equality]
            sides[matrix] = [[-to_float(slope) for slope in row.slopes] for row in rows]
            sides[vector] = [to_float(row.constant) for row in rows]
        return HingeProblem(
            offset=[to_float(offset) for offset in offsets],
            loading=loading @ self.factor,
            coupling=coupling,
            cost=cost,
            lower=[d.lower for d in decisions],
            upper=[d.upper for d in decisions],
            support_offset=[to_float(height) for height in heights],
            support_matrix=normals @ self.factor,
            **sides,
        )

    def _solve(self, settings: Settings, faces: list[Poly]) -> Bracket:
        (level,), (slopes,), (cost,) = self._table([self.found.affine])
        faces = self._binding(faces)
        problem = self._problem(faces, cost)
        deadline = settings.deadline - min(self.found.seconds / 2, settings.seconds_left / 2)
        result = stages.solve(problem, settings.tol, deadline if deadline < math.inf else None)
        if result.upper == -math.inf:
            return Bracket(
                -math.inf, -math.inf, attained=False, note="A decision can improve it without end."
            )
        linear = sorted(linear_constraints(self.minimax), key=lambda row: row.equality)
        chosen = result.decision.tolist()
        decisions = dict(zip(self.minimax.decisions, chosen, strict=True))
        values = {**self.minimax.values, **decisions}
        spent = sum(binary(c) * rational(d) for c, d in zip(cost, chosen, strict=True))
        certificate = self._certificate(level + binary(result.constant) + spent, slopes, result, values)
        atoms = self._atoms(result, faces, certificate._detail.weights)
        planes: tuple[Plane, ...] = ()
        linear_multipliers: dict[Term, float] = {}
        if atoms and result.shares is not None and result.linear_multipliers is not None:
            planes = (Plane(0, 1.0, atoms, choices=self._choices(problem, result, result.shares)),)
            for row, multiplier in zip(linear, result.linear_multipliers.tolist(), strict=True):
                linear_multipliers[row.source] = linear_multipliers.get(row.source, 0.0) + multiplier
        bracket = Bracket(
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
        if bracket.is_closed(settings.tol):
            return bracket
        if time.monotonic() > deadline:
            return replace(bracket, note="Time ran out: raise time_limit.")
        advice = "Floating point does not reach this tolerance here: raise tol."
        return replace(
            bracket, note=advice if result.exact else "With so many hinges, or a support, a gap remains."
        )

    def _atoms(self, result: HingeResult, faces: list[Poly], multipliers: Sequence[Rational]) -> Atoms | None:
        if not len(result.weights):
            return None
        offsets = np.zeros((len(result.weights), len(self.randoms)))
        offsets[:, self.free] = result.points @ self.axes.T * (1 - _INWARD if faces else 1.0)
        moves = (_exactly(offsets) * fmpq_mat([list(row) for row in self.frame.matrix]).transpose()).tolist()
        exact = [
            [center + move for center, move in zip(self.frame.center, row, strict=True)] for row in moves
        ]
        points = np.array([[to_float(x) for x in point] for point in exact])
        return Atoms(self.randoms, points, result.weights, exact, multipliers=multipliers)

    def _choices(self, problem: HingeProblem, result: HingeResult, shares: Array) -> dict[Node, Array]:
        """Each hinge that a decision moves is on over its top share of the atoms."""
        found = {}
        ordered, mass = top_shares(result.points @ problem.loading.T, result.weights, shares)
        for k in np.flatnonzero(problem.coupling.any(axis=1)).tolist():
            rare = np.empty(len(mass))
            rare[ordered[:, k]] = mass[:, k] / result.weights[ordered[:, k]]
            found[self.found.nodes[k]] = np.array([1 - rare, rare] if shares[k] > 0.5 else [rare, 1 - rare])
        return found

    def _bound(
        self,
        result: HingeResult,
        faces: list[Poly],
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
        whiten, lifted = _exactly(self.whiten), _exactly(result.quadratic + _LIFT * size * np.eye(len(free)))
        curved = (whiten.transpose() * lifted * whiten).tolist()
        centred: Poly = {(): constant}
        centred |= {(j,): binary(c) for j, c in enumerate(slopes.tolist())}
        for j, c in zip(free, (_exactly(result.linear[None]) * whiten).entries(), strict=True):
            centred[j,] += c
        pairs = list(combinations_with_replacement(range(len(free)), 2))
        centred |= {(free[a], free[b]): curved[a][b] + curved[b][a] * (a != b) for a, b in pairs}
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
            _detail=MultivariateDetail(self.randoms, tuple(means), matrix, mean.constant, weights, (), ()),
        )


def _exactly(matrix: Array) -> fmpq_mat:
    height, width = matrix.shape
    return fmpq_mat(height, width, [binary(entry) for entry in matrix.ravel().tolist()])


def _rationals(matrix: Array) -> tuple[tuple[Rational, ...], ...]:
    return tuple(tuple(map(binary, row)) for row in matrix.tolist())
