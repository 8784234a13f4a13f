"""Both ends in a Wasserstein ball on a polyhedron, in floats with bounds on their errors.

For the samples `z[i]`, the support `face(x) <= 0` and any `g >= 0`, a piece `f` is at most
`(f - g @ face)(z[i]) + |v| * |x - z[i]|` on the support, where `v` is the slope of `f - g @ face` and its
norm is the dual one. See Mohajerin Esfahani and Kuhn (2018), "Data-driven distributionally robust
optimization using the Wasserstein metric".
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from moments._typing import Array, Index
from moments.language import terms
from moments.language.terms import Node, Variable

from .arithmetic import EPSILON, Ball, Exact, Floats
from .ball import SampleBall, affine_values
from .distributions import MOVE, Ambiguity, Feasible
from .evidence import Atoms, DualPoint
from .exact import Formula, Rational, Refused, binary, nearest, node
from .piecewise import UnivariateAlgebra
from .structure import is_random


class SupportMultipliers(NamedTuple):
    """For the piece that is nearest to `piece`: multipliers of some `faces`, with a row for each sample."""

    piece: Array
    faces: Index
    values: Array


@dataclass(frozen=True, eq=False)
class TransportDual(DualPoint):
    """The last of the `multipliers` is that of `distance**order`."""

    support: Sequence[SupportMultipliers] = ()


class SampleEnvelope(NamedTuple):
    """The least of `heights[i] + rate * |x - z[i]|**order`, which is above the pieces on the support."""

    heights: Array
    rate: float

    def mean(self, ball: SampleBall) -> Rational:
        """The most that its mean can be in the ball."""
        numbers = Floats()
        total = numbers.total(ball.empirical.shares(numbers) * self.heights)
        return binary(total.high.item()) + binary(self.rate) * ball.radius**ball.order


def envelope(
    ball: SampleBall, pieces: Array, rate: float, support: Sequence[SupportMultipliers]
) -> SampleEnvelope:
    """Of order 1 it is as steep as the steepest piece, if `rate` is less."""
    points = ball.empirical.points
    if not rate >= 0:
        raise Refused("The multiplier of the radius is negative.")
    heights = np.full(len(points), -np.inf)
    units = np.append(abs(points).max(axis=0) + nearest(ball.radius), 1.0)
    for piece in pieces:
        values, slopes = affine_values(points, piece[None]).take(0), Ball.rounding(piece[:-1])
        own = min(support, key=lambda given: abs(given.piece - piece) @ units, default=None)
        if own is not None and len(own.faces):
            relief, tilt = _combination(points, ball.faces[own.faces], own.values)
            values, slopes = values - relief, slopes - tilt
        steepness = ball.dual_norms(slopes)
        if ball.order == 1:
            rate = max(float(steepness.max()), rate)
        elif steepness.any():  # The most that `steepness * t - rate * t**2` can be.
            values = values + Ball(steepness) ** 2 / (4 * rate)
        heights = np.maximum(heights, values.high)
    return SampleEnvelope(heights, rate)


def _combination(points: Array, faces: Array, weights: Array) -> tuple[Ball, Ball]:
    """For each point, the value there of the faces times its row of `weights`, and the slope of that."""
    if weights.shape != (len(points), len(faces)) or not (weights >= 0).all():
        raise Refused("The multipliers of the support are malformed or negative.")
    rounding, slopes = (len(faces) + 2) * EPSILON, faces[:, :-1]
    tilt = Ball(weights @ slopes, rounding * (weights @ abs(slopes)))
    return Floats().total(affine_values(points, faces) * weights).take(0), tilt


def transport_supremum(
    algebra: UnivariateAlgebra, ambiguity: Ambiguity, integrand: Formula, dual: TransportDual, exactly: bool
) -> Rational:
    """A bound on the mean of `integrand`."""
    ball, parts = SampleBall(ambiguity.known, algebra), [integrand]
    *weights, rate = map(float, dual.multipliers)
    for weight, row in zip(weights, ambiguity.known.rows, strict=True):
        if weight < 0 and not row.equality:
            raise Refused("The multiplier of an inequality is negative.")
        parts.append(node("mul", -binary(weight), row.term))
    return envelope(ball, ball.pieces(node("add", *parts)), rate, dual.support).mean(ball)


@dataclass(frozen=True, eq=False)
class Transported(Atoms):
    """Atoms that are checked as arrays. With their `sources` they are a transport plan."""


class TransportedLaw(Feasible):
    """An atom keeps to the declared ranges, and to each other face but for the rounding of its terms."""

    def __init__(
        self, ambiguity: Ambiguity, atoms: Transported, numbers: Exact, algebra: UnivariateAlgebra
    ) -> None:
        self.ball = ball = SampleBall(ambiguity.known, algebra)
        if atoms.exact is not None or not atoms.variables == ball.randoms or not atoms.points.ndim == 2:
            raise Refused("It is malformed.")
        # An event could tell an atom that is just past a face from one that is on it.
        asked = terms.walk([*ambiguity.asked, *(row.term for row in ambiguity.known.rows)])
        if any(isinstance(t, Node) and t.op in terms.COMPARISONS and is_random(t) for t in asked):
            raise Refused("Events need atoms that are checked one by one.")
        in_range = (ball.lower <= atoms.points) & (atoms.points <= ball.upper)
        if not (in_range.all() and (affine_values(atoms.points, ball.faces).low <= 0).all()):
            raise Refused("An atom is off the support.")
        anywhere = copy(ambiguity)
        anywhere.support, anywhere.comparisons = 1.0, []
        values = {v: numbers.stated(value) for v, value in algebra.values.items()}
        super().__init__(anywhere, atoms, numbers, values)

    def _shape(self) -> None:
        """The mass that leaves each sample is scaled to that sample's probability."""
        numbers, empirical, points = self.numbers, self.ball.empirical, self.atoms.points
        sources = np.array(self.atoms.sources, float).reshape(points.shape)
        places = empirical.find(sources)
        moved = numbers.sums(self.weights, places, len(empirical.points))
        numbers.require(moved > 0, "The plan does not move every sample.")
        self.weights = self.weights * (empirical.shares(numbers) / moved).take(places)
        for j, x in enumerate(self.ball.randoms):
            move = self.columns[x] - numbers.stated(sources[:, j])
            stays = points[:, j] == sources[:, j]
            self.columns[Variable(MOVE, j)] = numbers.choose(stays, numbers.stated(0.0), move)
