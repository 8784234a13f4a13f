"""A maximum of affine pieces in a Wasserstein ball on a polyhedron.

With `e = a @ z + b + g @ room(z)` and `v = a - g @ normals` for each sample `z` and piece `a @ x + b`, the
worst mean is the least of `rate * radius**order + E s` over `g >= 0`, such that

    order 1:  e <= s  and  |v| <= rate,          order 2:  e + |v|**2 / (4 rate) <= s,

in the dual norm (Mohajerin Esfahani and Kuhn 2018). The multipliers `g` start at 0, which leaves one cone for
each piece, and are added where the distribution that the dual gives leaves the support.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse

from moments._typing import Array, Index
from moments.checker import Refused
from moments.checker.ball import SampleBall
from moments.checker.exact import nearest
from moments.checker.piecewise import UnivariateAlgebra
from moments.checker.transport import SupportMultipliers, TransportDual, envelope
from moments.core.tolerances import EPSILON
from moments.errors import ModelError
from moments.evidence.bracket import Bracket
from moments.evidence.distribution import Distribution, columns
from moments.evidence.envelope import EnvelopeCertificate
from moments.language import terms
from moments.language.expectation import Constraint
from moments.language.objective import Objective
from moments.language.shapes import Shape, check_radius
from moments.language.statement import Knowledge
from moments.language.terms import Variable
from moments.reductions.oracle import Oracle
from moments.reductions.protocol import Solve

from .affines import Affines
from .builder import Builder, LinearForm, Optimum
from .outside import nearest_to_rows
from .pieces import Bilinear, Pieces, TermReader, intercept, slopes
from .plan import Flow, Plan, Samples, without_rounding
from .protocol import Obstacle, Structure

#: Up to this many samples of one variable the general method is about as fast, and it checks in rationals.
FEW_SAMPLES = 16
#: The most samples times pieces times variables; and the most multipliers of the support times variables.
MAX_SAMPLE_ENTRIES, MAX_SUPPORT_ENTRIES = 5_000_000, 5_000_000
#: After this many programs that left out too much, the whole one is solved.
MAX_EXTENSIONS = 6
#: How many times the checker rounds the value of a piece, besides once for each variable.
_ROUNDINGS = 16


class DualNorms:
    """Each of `heads` is at least the dual norm of its own run of `slopes`."""

    def __init__(self, builder: Builder, heads: Affines, slopes: Affines, norm: float) -> None:
        self._count, self._is_cone = len(heads), norm == 2
        owners = np.repeat(np.arange(len(heads)), len(slopes) // len(heads))
        if self._is_cone:
            self._block = builder.cones(heads, slopes)
            return
        sizes = heads[owners] if norm == 1 else builder.variables(len(slopes))
        self._block = builder.nonnegative(Affines.stack([sizes - slopes, sizes + slopes]))
        if norm == math.inf:
            builder.nonnegative(heads - sizes.sum(owners, len(heads)))

    def moves(self, optimum: Optimum) -> Array:
        """The rate at which the bound grows with each run of the slopes."""
        multipliers = optimum.multipliers[self._block]
        if self._is_cone:
            return -multipliers[:, 1:]
        forward, backward = multipliers.reshape(2, self._count, -1)
        return forward - backward


class PosedPiece(NamedTuple):
    """One piece in the program. A group of samples shares a slope: each of `own` alone, and then the rest.

    Attributes:
        function: its slopes, and then its value at the centre.
        multipliers: those of the faces, for each of `own`; or for all samples, if they share them.
        heights: the block that keeps each sample's height above the piece.
    """

    function: Affines
    own: Index
    faces: Index
    multipliers: Affines
    heights: int
    norms: DualNorms | None
    squares: int | None

    def moves(self, optimum: Optimum) -> Array:
        """For each group, the mass times the move."""
        if self.norms is not None:
            return self.norms.moves(optimum)
        if self.squares is not None:
            return optimum.multipliers[self.squares][:, 2:]
        return np.zeros((1, len(self.function) - 1))


class Transport(Structure):
    """Affine moment constraints may be known too, since their multipliers only tilt the pieces."""

    name = "Wasserstein duality"
    reason = "the loss is a maximum of affine pieces, in a ball round samples"

    def __init__(self, known: Knowledge, objective: Objective, ball: SampleBall, oracle: Oracle) -> None:
        if objective.deviations:
            raise Obstacle("the objective holds a Std")
        self.known, self.ball, self.oracle = known, ball, oracle
        self.samples = samples = Samples(ball)
        reader = TermReader(oracle, dict(zip(ball.randoms, samples.center.tolist(), strict=True)))
        self.pieces = Pieces(objective, reader)
        self._forms = [self._coefficients(piece.form) for piece in self.pieces.pieces]
        self._rows = np.zeros((len(known.rows), len(ball.randoms) + 1))
        for k, row in enumerate(known.rows):
            form, others = reader.split(row.term)
            if others:
                raise Obstacle(f"the constraint {row} is not affine")
            self._rows[k] = [own.get(None, 0.0) for own in self._coefficients(form)]
        self._rows[:, -1] = without_rounding(self._rows[:, -1], abs(self._rows[:, :-1]) @ abs(samples.center))
        if (entries := samples.points.size * len(self._forms)) > MAX_SAMPLE_ENTRIES:
            raise Obstacle(
                f"samples times pieces times variables come to {entries:,}, past the limit of "
                f"{MAX_SAMPLE_ENTRIES:,}"
            )
        self.needed = len(ball.randoms) > 1 or len(samples.points) > FEW_SAMPLES
        self._is_chosen = bool(known.rows or oracle.free(*objective.terms()))
        #: For each piece, the faces that have multipliers, and the samples that have them to themselves.
        self._faces = np.zeros((len(self._forms), len(ball.faces)), bool)
        self._own = np.zeros((len(self._forms), len(samples.points)), bool)
        self._extensions = 0
        self._plan: tuple[Optimum, Plan] | None = None

    @classmethod
    def read(cls, known: Knowledge, objective: Objective, oracle: Oracle) -> Transport | None:
        if not any(shape.samples for shape in known.shapes):
            return None
        for shape in (shape for shape in known.shapes if shape.samples):
            check_radius(oracle.number(shape.value))
        try:
            ball = SampleBall(known, UnivariateAlgebra.stating(oracle.values))
        except Refused as refusal:
            raise Obstacle(f"{refusal}") from None
        return cls(known, objective, ball, oracle)

    def centers(self) -> Mapping[Variable, float]:
        """The decisions that no slope holds are to make the pieces meet at the centre."""
        tilting = {d for forms in self._forms for form in forms[:-1] for d in form}
        levels = [forms[-1] for forms in self._forms]
        free = list(dict.fromkeys(d for level in levels for d in level if d and d not in tilting))
        table = np.array([[level.get(d, 0.0) for d in free] for level in levels])
        values = np.array([sum(c * (d.value if d else 1.0) for d, c in level.items()) for level in levels])
        table -= table[0]
        units = np.where(table.any(axis=0), abs(table).max(axis=0), 1.0)
        steps = np.linalg.lstsq(table / units, values[0] - values, rcond=None)[0] / units
        pairs = zip(free, steps.tolist(), strict=True)
        return {d: min(max(d.value + step, d.lower), d.upper) for d, step in pairs}

    def pose(self, builder: Builder) -> Affines:
        samples = self.samples
        self._weights = builder.variables(len(self._rows))
        signed = np.flatnonzero([not row.equality for row in self.known.rows])
        self._rate = builder.variables(1) if samples.radius else Affines.of(0.0)
        builder.nonnegative(Affines.stack([self._weights[signed], self._rate]))
        self._thresholds = builder.forms([{t: 1.0} for t in self.pieces.thresholds.values()])
        functions = [builder.forms(forms) for forms in self._forms]
        # Heights are counted from the first piece, whose mean is its value at the centre.
        heights, first = builder.variables(len(samples.points)), functions[0]
        tilt = self._rows.T @ self._weights if len(self._rows) else Affines.of(0.0)
        size = max(self._size(forms, builder.centers) for forms in self._forms)
        slacks = [heights, *(heights - samples.values(function - first, size) for function in functions[1:])]
        self._posed = [self._piece(builder, k, f - tilt, slacks[k]) for k, f in enumerate(functions)]
        mean = samples.shares @ heights + (first - tilt)[-1]
        return mean + samples.radius**self.ball.order * self._rate + self._rounding()

    def extend(self, optimum: Optimum) -> bool:
        total = sum(optimum.multipliers[piece.heights].sum() for piece in self._posed)
        if not total > 0:
            return False
        plan = self._planned(optimum, total)
        before = self._faces.sum() + self._own.sum()
        self._faces |= plan.faces
        self._own |= plan.samples & (not self.samples.is_separable)
        if self._faces.sum() + self._own.sum() == before:
            return False
        self._extensions += 1
        if self._extensions >= MAX_EXTENSIONS:
            self.complete()
        self._check_size()
        return True

    def complete(self) -> bool:
        is_flat = [not (len(self._rows) or any(forms[:-1])) for forms in self._forms]
        before = self._faces.sum() + self._own.sum()
        if self.samples.radius and len(self.ball.faces):
            self._faces[~np.array(is_flat)] = True
            self._own[~np.array(is_flat)] = not self.samples.is_separable
        self._check_size()
        return bool(self._faces.sum() + self._own.sum() > before)

    def upper(self, optimum: Optimum, oracle: Oracle, inner: Solve) -> Bracket:
        ball, samples = self.ball, self.samples
        support = [self._support_multipliers(piece, optimum) for piece in self._posed]
        pieces = np.array([own.piece for own in support])
        envelopes = (envelope(ball, pieces, rate, support) for rate in self._rates(optimum, pieces, support))
        upper, found = min(((nearest(one.mean(ball)), one) for one in envelopes), key=lambda pair: pair[0])

        weights = optimum(self._weights).tolist()
        weights = [
            y if row.equality else max(y, 0.0) for y, row in zip(weights, self.known.rows, strict=True)
        ]
        worth: dict[Constraint | Shape, list[float]] = {}
        for row, weight in zip(self.known.rows, weights, strict=True):
            worth.setdefault(row.constraint, []).append(row.sign * weight)
        worth[ball.shape] = [found.rate * ball.order * samples.radius ** (ball.order - 1)]
        thresholds = optimum(self._thresholds).tolist()
        certificate = EnvelopeCertificate(
            terms.add(*map(terms.multiply, weights, (row.term for row in self.known.rows))),
            self.pieces.integrand,
            columns(ball.randoms),
            {**oracle.values, **dict(zip(self.pieces.thresholds.values(), thresholds, strict=True))},
            worth,
            _ball=ball.shape,
            _samples=samples.points,
            _heights=found.heights,
            _rate=found.rate,
            _order=ball.order,
        )
        bound = TransportDual(
            [*weights, found.rate],
            thresholds=dict(zip(self.pieces.thresholds, thresholds, strict=True)),
            support=[] if not self._faces.any() else support,
        )
        return Bracket(upper=upper, bound=bound, certificate=certificate)

    def lower(self, optimum: Optimum, multiplier: float, oracle: Oracle) -> Bracket:
        plan = self._planned(optimum, multiplier)
        tails = [(self.pieces.in_tail(key), 1 - oracle.number(key[1])) for key in self.pieces.thresholds]
        atoms, owners = plan.atoms(tails)
        plane = self.pieces.plane(atoms, owners)
        distribution = Distribution._of(atoms, oracle.values)
        return Bracket(distribution=distribution, planes=(plane,), attained=plan.attained)

    def check_feasible(self, inner: Solve) -> bool:
        if self.known.rows:
            sizes = abs(self._rows) @ np.append(self.samples.spreads, 1.0)
            nearest_to_rows(self.known, sizes, self.ball.shape, self.oracle, inner)
        return False

    def _coefficients(self, form: Bilinear) -> list[LinearForm]:
        """The slopes of a bilinear function, and then its value at the centre."""
        for x in (x for x, _ in form if x and x not in self.samples.places):
            raise Obstacle(f"the ball leaves out {x.name}")
        return [*slopes(form, self.ball.randoms), intercept(form)]

    def _size(self, forms: Sequence[LinearForm], centers: Mapping[Variable, float]) -> float:
        """The size of the terms that make the value of a piece where everything is at its centre."""
        sizes = [sum(abs(c * (centers.get(d, 0.0) if d else 1.0)) for d, c in form.items()) for form in forms]
        return float(np.append(abs(self.samples.center), 1.0) @ sizes)

    def _rounding(self) -> float:
        """If asked to stay inside a constraint: the most that the checker's floats add to the bound."""
        settings = self.oracle.settings
        if not settings.inside:
            return 0.0
        size = max(self._size(forms, settings.near) for forms in self._forms)
        return (len(self.ball.randoms) + _ROUNDINGS) * EPSILON * size

    def _check_size(self) -> None:
        count = int(self._own.sum(axis=1) @ self._faces.sum(axis=1))
        if count * len(self.ball.randoms) > MAX_SUPPORT_ENTRIES:
            raise ModelError(
                f"The support takes {count:,} multipliers in {len(self.ball.randoms)} variables: "
                f"their product is past the limit of {MAX_SUPPORT_ENTRIES:,}. Use fewer samples or faces."
            )

    def _piece(self, builder: Builder, k: int, function: Affines, slack: Affines) -> PosedPiece:
        """Keeps `slack`, the heights less the piece at the samples, above what a move from there gains."""
        samples, slope = self.samples, function[:-1]
        own, faces = np.flatnonzero(self._own[k]), np.flatnonzero(self._faces[k])
        faces = np.unique(np.maximum(faces, samples.opposites[faces]))  # An equation has one free multiplier.
        if not (samples.radius and (slope.data.any() or slope.constant.any())):
            return PosedPiece(function, own[:0], faces[:0], slope[:0], builder.nonnegative(slack), None, None)
        count, size = len(slack), len(slope)
        groups = len(own) + (len(own) < count)
        slope = slope[np.tile(np.arange(size), groups)]
        multipliers = builder.variables(len(faces) * (len(own) or 1))
        if len(faces):
            signed = np.tile(samples.opposites[faces] < 0, len(own) or 1)
            builder.nonnegative(multipliers[np.flatnonzero(signed)])
            rooms, normals = samples.rooms[:, faces], samples.normals[faces]
            tilts = sparse.kron(sparse.eye_array(groups, len(own) or 1), normals.T, "csr")
            slope = slope - multipliers.__rmatmul__(tilts)
            if len(own):
                slack = slack - (multipliers * rooms[own].ravel()).sum(np.repeat(own, len(faces)), count)
            else:
                slack = slack - rooms @ multipliers
        norms, squares, rates = None, None, self._rate.broadcast(groups)
        if self.ball.order == 1:
            norms = DualNorms(builder, rates, slope, self.ball.norm)
        else:
            if self.ball.norm != 2 and size > 1:
                steepness = builder.variables(groups)
                norms, slope = DualNorms(builder, steepness, slope, self.ball.norm), steepness
            gains, group = builder.variables(groups), np.full(count, groups - 1)
            group[own] = np.arange(len(own))
            squares, slack = builder.quadratics(gains, -slope, rates), slack - gains[group]
        return PosedPiece(function, own, faces, multipliers, builder.nonnegative(slack), norms, squares)

    def _rates(self, optimum: Optimum, pieces: Array, support: Sequence[SupportMultipliers]) -> list[float]:
        """Those worth trying. Of order 2 a slack radius has the rate 0, which the least slope would spoil."""
        rate = max(optimum(self._rate).item(), 0.0)
        if self.ball.order == 1:
            return [rate]
        linear = copy(self.ball)
        linear.order = 1
        tilts = abs(optimum(self._weights)) @ abs(self._rows[:, :-1])
        steepest = envelope(linear, pieces, 0.0, support).rate + EPSILON * tilts.sum()
        return [own for own in (rate, steepest / (2 * self.samples.radius)) if own > 0] or [0.0]

    def _support_multipliers(self, piece: PosedPiece, optimum: Optimum) -> SupportMultipliers:
        function = optimum(piece.function)
        function[-1] -= function[:-1] @ self.samples.center
        values = np.zeros((len(self.samples.points), len(piece.faces)))
        found = optimum(piece.multipliers).reshape(len(piece.own) or 1, -1)
        values[piece.own if len(piece.own) else slice(None)] = found
        opposites = self.samples.opposites[piece.faces]
        values = np.maximum(np.hstack([values, -values[:, opposites >= 0]]), 0.0)
        return SupportMultipliers(function, np.append(piece.faces, opposites[opposites >= 0]), values)

    def _planned(self, optimum: Optimum, total: float) -> Plan:
        if self._plan is None or self._plan[0] is not optimum:
            flows = [
                Flow(
                    optimum.multipliers[piece.heights][:, 0] / total, piece.own, piece.moves(optimum) / total
                )
                for piece in self._posed
            ]
            self._plan = optimum, Plan(self.samples, flows, is_free=not self._is_chosen)
        return self._plan[1]
