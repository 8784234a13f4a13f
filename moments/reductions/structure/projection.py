"""A convex loss of one linear form that is still to be decided, under a mean and a covariance.

With `x = mean + L h`, the form `a @ x` can have any distribution with mean `a @ mean` and deviation `|L'a|`.
The worst mean of `max(slope[k] * a @ x + level[k])` is therefore the least `c + z` such that
`c + y u + z u**2 >= slope[k] * (a @ mean + s u) + level[k]` for every `u` and `k`, and `|L'a| <= s`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from moments._typing import Array, Index
from moments.checker import Refused
from moments.checker.covariance import NO_COVARIANCE, Projected
from moments.checker.evidence import Plane
from moments.evidence.bracket import Bracket
from moments.evidence.distribution import Distribution
from moments.language import terms
from moments.language.objective import Objective, Tail
from moments.language.statement import Knowledge, Statement
from moments.language.terms import Node, Term
from moments.reductions.oracle import Oracle
from moments.reductions.protocol import Solve
from moments.reductions.scores import weight_of

from .affines import Affines
from .builder import Builder, Optimum
from .lifting import Lifting
from .pieces import Bilinear, Pieces, TermReader, intercept, slopes
from .projected import ProjectedStatement
from .protocol import Obstacle, Structure

#: Two slopes are parallel if they differ from that by this share of their terms, as rounding leaves them.
_PARALLEL = 1e-14


class Projection(Structure):
    """Squares and deviations of other linear forms may be added, since the covariance settles them."""

    name = "projection"
    reason = "the loss depends on one linear function of a vector whose mean and covariance are known"

    def __init__(self, known: Knowledge, objective: Objective, lifting: Lifting, reader: TermReader) -> None:
        self.known, self.objective, self.lifting, self.ignored = known, objective, lifting, lifting.ignored
        if any(weight_of(part) < 0 for part in objective.deviations):
            raise Obstacle("the worst case makes a Std small, and the linear function holds decisions")
        self._deviations = [(part, reader.bilinear(part.of)) for part in objective.deviations]
        self._linear, others = reader.split(objective.mean)
        self._squares: list[tuple[Node, float, Bilinear]] = []
        kinks: list[Term] = []
        for node, weight in others.items():
            is_square = (
                node.args[1] == 2.0 if node.op == "pow" else node.op == "mul" and len({*node.args}) == 1
            )
            if is_square and weight > 0 and "random" in node.kinds:
                self._squares.append((node, weight, reader.bilinear(node.args[0])))
            else:
                kinks.append(terms.multiply(weight, node))
        self._kinked = _kinked(Objective(terms.add(*kinks), objective.tails), reader)
        self._rates: list[Projected] = []

    @classmethod
    def read(cls, known: Knowledge, objective: Objective, oracle: Oracle) -> Projection | None:
        lifting = Lifting.of(known, oracle.values)
        if lifting is None:
            if any(len(c.shape) == 2 and terms.degree(c.left[0]) == 2 for c in known.constraints if c.left):
                raise Obstacle(NO_COVARIANCE)
            return None
        for x in terms.variables(objective.terms(), "random"):
            if x not in lifting.moments.coordinates:
                raise Obstacle(f"the covariance leaves out {x.name}")
        if not oracle.free(*objective.terms()):  # What it takes for any loss at all is the better obstacle.
            _projected(known, objective, lifting, oracle)
        means = dict(zip(lifting.randoms, lifting.moments.means.tolist(), strict=True))
        return cls(known, objective, lifting, TermReader(oracle, means))

    def pose(self, builder: Builder) -> Affines:
        forms = BilinearForms(builder, self.lifting)
        parts = [forms.mean(self._linear), self._kinked.pose(forms)]
        self._deviation_cones, self._square_cones = [], []
        for part, form in self._deviations:
            deviation, cone = forms.deviation(form)
            parts.append(weight_of(part) * deviation)
            self._deviation_cones.append(cone)
        for _, weight, form in self._squares:
            second, standard = builder.variables(1), Affines.stack([forms.mean(form), forms.loadings(form)])
            self._square_cones.append(builder.quadratics(second, 2.0 * standard, Affines.of(1.0)))
            parts.append(weight * second)
        return Affines.stack(parts).sum()

    def upper(self, optimum: Optimum, oracle: Oracle, inner: Solve) -> Bracket:
        projected = _projected(self.known, self.objective, self.lifting, oracle)
        found = projected.solve(inner)
        self._rates = projected.rates(0, found.bound)
        return found

    def lower(self, optimum: Optimum, multiplier: float, oracle: Oracle) -> Bracket:
        lifting = self.lifting
        offsets, weights, axis = self._kinked.atoms(optimum, len(lifting.factor.T))
        whole = not lifting.moments.is_ceiling or bool(self._deviations or self._squares)
        standard = lifting.standard(offsets, weights, axis, whole)
        atoms = lifting.atoms(standard, self._rates)
        plane = self._kinked.plane(Plane(0, 1.0, atoms), standard.owners)
        cones = zip(self._deviations, self._deviation_cones, strict=True)
        scores = {part.of: standard.points @ subgradient(optimum, cone) for (part, _), cone in cones}
        tangents = {}
        for (node, _, _), cone in zip(self._squares, self._square_cones, strict=True):
            mass, _, mean, *loadings = optimum.multipliers[cone][0]
            tangents[node] = -(mean + standard.points @ loadings)[None] / (mass or 1.0)
        plane = replace(plane, scores=scores, choices={**plane.choices, **tangents})
        return Bracket(distribution=Distribution._of(atoms, oracle.values), planes=(plane,))


def _projected(
    known: Knowledge, objective: Objective, lifting: Lifting, oracle: Oracle
) -> ProjectedStatement:
    try:
        return ProjectedStatement(Statement(known, "sup", objective), lifting, oracle)
    except Refused as obstacle:
        raise Obstacle(f"{obstacle}") from None


class BilinearForms:
    """Writes bilinear functions in the builder's variables."""

    def __init__(self, builder: Builder, lifting: Lifting) -> None:
        self.builder, self.lifting = builder, lifting

    def mean(self, form: Bilinear) -> Affines:
        return self.builder.forms([intercept(form)])

    def loadings(self, form: Bilinear) -> Affines:
        return self.lifting.factor.T @ self.builder.forms(slopes(form, self.lifting.randoms))

    def deviation(self, form: Bilinear) -> tuple[Affines, int]:
        """A variable that is at least the standard deviation, and the cone that says so."""
        found = self.builder.variables(1)
        return found, self.builder.cones(found, self.loadings(form))


def subgradient(optimum: Optimum, cone: int) -> Array:
    """The subgradient of a cone's norm."""
    multipliers = optimum.multipliers[cone][0]
    return -multipliers[1:] / (multipliers[0] or 1.0)


class _Affine:
    """No kink at all."""

    def pose(self, forms: BilinearForms) -> Affines:
        return Affines.of(0.0)

    def atoms(self, optimum: Optimum, rank: int) -> tuple[Array, Array, Array]:
        """The standardised atoms of the linear form, their weights, and the axis that they lie along."""
        return np.zeros(1), np.ones(1), np.zeros(rank)

    def plane(self, plane: Plane, owners: Index) -> Plane:
        return plane


class _AffineTail(_Affine):
    """The CVaR of an affine loss is its mean plus `sqrt(level / (1 - level))` deviations."""

    def __init__(self, tail: Tail, form: Bilinear, level: float) -> None:
        self.tail, self.form, self.level = tail, form, level
        self.reach = math.sqrt(level / (1 - level))

    def pose(self, forms: BilinearForms) -> Affines:
        deviation, self._cone = forms.deviation(self.form)
        return weight_of(self.tail) * (forms.mean(self.form) + self.reach * deviation)

    def atoms(self, optimum: Optimum, rank: int) -> tuple[Array, Array, Array]:
        weights = np.array([1 - self.level, self.level])
        return np.array([self.reach, -1 / self.reach]), weights, subgradient(optimum, self._cone)

    def plane(self, plane: Plane, owners: Index) -> Plane:
        return replace(plane, tails={self.tail[1:]: 1.0 * (owners == 0)})


class _Maximum(_Affine):
    """Pieces that differ from one another by multiples of one linear form."""

    def __init__(self, pieces: Pieces) -> None:
        self.pieces = pieces
        self.direction, self.multiples = parallel([piece.form for piece in pieces.pieces])

    def pose(self, forms: BilinearForms) -> Affines:
        builder = forms.builder
        deviation, self._cone = forms.deviation(self.direction)
        means = Affines.stack([forms.mean(piece.form) for piece in self.pieces.pieces])
        constant, linear, square = (builder.variables(1) for _ in range(3))
        self._cones = builder.quadratics(constant - means, linear - self.multiples * deviation, square)
        return constant + square

    def atoms(self, optimum: Optimum, rank: int) -> tuple[Array, Array, Array]:
        masses, _, firsts = optimum.multipliers[self._cones].T
        self._used = np.flatnonzero(masses > 0)
        weights, offsets = (
            masses[self._used] / masses[self._used].sum(),
            firsts[self._used] / masses[self._used],
        )
        offsets -= weights @ offsets
        return offsets / max(math.sqrt(weights @ offsets**2), 1.0), weights, subgradient(optimum, self._cone)

    def plane(self, plane: Plane, owners: Index) -> Plane:
        assert plane.atoms is not None
        return self.pieces.plane(plane.atoms, self._used[owners])


def _kinked(objective: Objective, reader: TermReader) -> _Affine:
    if objective.mean == 0.0 and not objective.tails:
        return _Affine()
    if objective.mean == 0.0 and len(objective.tails) == 1 and weight_of(tail := objective.tails[0]) > 0:
        form, others = reader.split(tail.loss)
        if not others:
            return _AffineTail(tail, form, reader.oracle.number(tail.level))
    return _Maximum(Pieces(objective, reader))


def parallel(forms: Sequence[Bilinear]) -> tuple[Bilinear, Array]:
    """One linear function of the random vector, and the multiple of it that each form adds to the first."""
    keys = list(dict.fromkeys(key for form in forms for key in form if key[0] is not None))
    table = np.array([[form.get(key, 0.0) for key in keys] for form in forms])
    steps = table - table[0]
    direction = steps[np.argmax(abs(steps).sum(axis=1))]
    multiples = steps @ direction / (direction @ direction or 1.0)
    if (abs(steps - np.outer(multiples, direction)) > _PARALLEL * abs(table).sum(axis=0)).any():
        raise Obstacle(
            "the pieces of the loss depend on more than one linear function of the random variables"
        )
    return dict(zip(keys, direction.tolist(), strict=True)), multiples
