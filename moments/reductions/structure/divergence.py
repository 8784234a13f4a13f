"""Any loss that is convex in the decisions, in a divergence ball.

For heights `h` at the samples, the worst mean is the least of `level + q @ m + radius * max(m)` under "tv",
over `m >= max(h - level, 0)`. Over the weights with `sum((p - c)**2 / w) <= R**2` it is the least of
`level + c @ m + R * |sqrt(w) * m|` over `m >= h - level`. That is "chi2" itself. For "kl" it is the
divergence to second order at some weights `w`, and each program gives the next `w`: Newton's method.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from flint import fmpq

from moments._typing import Array
from moments.checker.ball import EmpiricalLaw
from moments.checker.convex import is_convex_bound
from moments.checker.distributions import DATA_MISS, MEAN_MISS, Ambiguity
from moments.checker.divergence import DivergenceDual, SupportedSamples
from moments.checker.evidence import Atoms
from moments.checker.exact import Empty, nearest
from moments.checker.piecewise import UnivariateAlgebra
from moments.checker.table import floats
from moments.core.minimax import Conflict
from moments.errors import ModelError
from moments.evidence.bracket import Bracket
from moments.evidence.certificate import Certificate
from moments.evidence.distribution import Distribution, columns
from moments.language import terms
from moments.language.divergences import DivergenceBall
from moments.language.objective import Objective
from moments.language.shapes import check_radius
from moments.language.statement import Knowledge
from moments.language.terms import Node, Variable
from moments.reductions.oracle import Oracle
from moments.reductions.protocol import Solve

from .affines import Affines
from .builder import Builder, Optimum
from .entropy import EntropyModel
from .general import divergence_balls
from .outside import nearest_to_rows, too_far
from .plan import without_rounding
from .protocol import Obstacle, Structure
from .reweighting import Reweighting, WeightBall
from .sampled import SampledLoss, at_samples

#: The most distinct samples, and the most numbers in them all.
MAX_SAMPLES, MAX_COORDINATES = 200_000, 5_000_000
#: A miss of the ball is charged this multiple of the bound's slope in the checker's `distance`.
_WORTH_MARGIN = 2.0


class Reweighted(Structure):
    """Any moment constraints may be known too, since their multipliers only change the heights."""

    name = "divergence duality"
    reason = "the distribution lies on the samples"
    takes_nonlinear = True

    def __init__(self, known: Knowledge, objective: Objective, ball: DivergenceBall, oracle: Oracle) -> None:
        self.known, self.stated, self.oracle = known, ball, oracle
        try:
            ambiguity = Ambiguity(known, objective.terms())
            self.samples = SupportedSamples(ball, ambiguity, UnivariateAlgebra.stating(oracle.values))
        except Empty:
            raise self._off_support(0.0) from None
        shares, outside = self.samples.shares, 1 - sum(self.samples.shares, fmpq(0))
        given = np.array([*map(nearest, shares)])
        radius = min(nearest(self.samples.radius), _whole_simplex(ball.kind, given))
        self.ball = WeightBall(ball.kind, radius, given, nearest(outside))
        if not self.ball.holds(self.ball.center):
            raise self._off_support(nearest(1 - outside))
        self.loss = SampledLoss(objective, self.samples, oracle)
        rows = [at_samples(row.term, self.samples) for row in known.rows]
        self._rows = np.reshape(rows, (len(rows), len(shares)))
        self._signed = np.array([not row.equality for row in known.rows], bool)
        is_met = (np.where(self._signed[:, None], self._rows, abs(self._rows)) <= 0).all(axis=1)
        #: The rows that get a multiplier: those that some sample fails to meet.
        self._posed = np.flatnonzero(~is_met & bool(radius))
        self.is_conic = ball.kind != "kl" or not radius
        #: Whether no variable moves the worst weights, so that they need no program.
        self._is_direct = self.loss.is_shifted and not len(self._posed)
        self._last: tuple[Array, Reweighting] | None = None
        self._model, self._centers = EntropyModel(self.ball), self.loss.centers()
        self._feasible: Array | None = None
        if not radius:
            self._check_rows()

    @classmethod
    def read(cls, known: Knowledge, objective: Objective, oracle: Oracle) -> Reweighted | None:
        if not (balls := divergence_balls(known)):
            return None
        ball, *others = balls
        for other in (*others, *known.shapes):
            raise ModelError(f"{ball} cannot be combined with {other}: keep one of them, and add moments.")
        for rows in known.matrices:
            raise ModelError(
                f"{ball} cannot be combined with the matrix constraint {rows[0].constraint!r:.200}: use ==, "
                "or bound the mean squares of some linear functions."
            )
        for x in set(terms.variables([*known.variables, *objective.terms()], "random")) - set(ball.variables):
            raise ModelError(
                f"{ball} leaves out {x.name}: give it every random variable, and samples of them all."
            )
        if (points := EmpiricalLaw.of(ball).points).size > MAX_COORDINATES or len(points) > MAX_SAMPLES:
            raise ModelError(
                f"{ball} has {len(points):,} distinct samples with {points.size:,} numbers, past the limit "
                f"of {MAX_SAMPLES:,} and {MAX_COORDINATES:,}: round the samples, or draw fewer."
            )
        check_radius(oracle.number(ball.radius))
        for other in filter(is_convex_bound, known.nonlinear):
            raise Obstacle(f"{other} is known besides the ball")
        return cls(known, objective, ball, oracle)

    def centers(self) -> Mapping[Variable, float]:
        return self._centers

    def pose(self, builder: Builder) -> Affines:
        settings, found = self.oracle.settings, self._bound(builder) + self._model.room
        return found + self.loss.rounding({**self._centers, **settings.near}) if settings.inside else found

    def _bound(self, builder: Builder) -> Affines:
        ball, heights = self.ball, self.loss.pose(builder)
        self._weights = builder.variables(len(self._posed)).sum(self._posed, len(self._rows))
        if self._is_direct:
            excess = builder.variables(1)
            builder.nonnegative(excess)
            return excess + (heights[0] - heights.constant[0]) + self._worst(heights.constant).value
        if not ball.radius:
            return ball.center @ heights
        builder.nonnegative(self._weights[self._posed[self._signed[self._posed]]])
        means, middle = self._means(), float(ball.center @ heights.constant)
        level, excesses = builder.variables(1), builder.variables(len(heights))
        tilted = replace(heights, constant=without_rounding(heights.constant - middle, abs(heights.constant)))
        if len(means):
            tilted -= without_rounding(self._rows.T - means, abs(means)) @ self._weights
        self._block = builder.nonnegative(excesses + level - tilted)
        return middle + level - (self._weights * means).sum() + self._worst_excess(builder, excesses)

    def extend(self, optimum: Optimum) -> bool:
        """For "kl": whether the weights of the second-order model are still to move."""
        if self.is_conic or self._is_direct:
            return False
        heights, masses = self._heights(optimum), optimum.multipliers[self._block][:, 0]
        worst, total = self._worst(heights), float(masses.sum())
        if not total > 0:  # A robust constraint has room in the model.
            return worst.value > 0 and self._model.move(worst.weights)
        return self._model.improve(masses / total, heights, worst, optimum.unit / total)

    def complete(self) -> bool:
        if not (self._is_direct and self.is_conic and self.ball.radius):
            return False
        self._is_direct = False
        return True

    def check_feasible(self, inner: Solve) -> bool:
        """Under "kl" only the model may miss the moments. It then moves toward weights that have them."""
        if not len(self._posed):
            return False
        if self._feasible is None:
            sizes = np.full(len(self._rows), np.inf)
            sizes[self._posed] = abs(self._rows[self._posed]).max(axis=1)
            found = nearest_to_rows(self.known, sizes, self.stated, self.oracle, inner).distribution
            if self.is_conic or found is None:
                return False
            places = {point.tobytes(): k for k, point in enumerate(self.samples.points)}
            self._feasible = np.zeros(len(places))
            self._feasible[[places[point.tobytes()] for point in found._atoms.points]] = found._atoms.weights
        return self._model.retreat(self._feasible)

    def upper(self, optimum: Optimum, oracle: Oracle, inner: Solve) -> Bracket:
        chosen = self.loss.chosen(optimum)
        chosen |= {d: oracle.values[d] for d in chosen if d in oracle.values}
        weights = self._multipliers(optimum)
        worst, multipliers = self._worst(self.loss.heights(chosen) - weights @ self._rows), weights.tolist()
        slopes: dict[Any, list[float]] = {self.stated: [self._slope(worst, optimum)]}
        for row, y in zip(self.known.rows, multipliers, strict=True):
            slopes.setdefault(row.constraint, []).append(row.sign * y)
        integrand = function = self.loss.term(chosen)
        if worst.floor > -math.inf:
            combination = map(terms.multiply, multipliers, (row.term for row in self.known.rows))
            function = Node("max", (integrand, terms.add(worst.floor, *combination)))
        bound = DivergenceDual(
            multipliers,
            thresholds={key: chosen[t] for key, t in self.loss.thresholds.items()},
            deviations=self.loss.deviations(chosen),
            ball=self.stated,
            rate=worst.rate,
            level=worst.level,
        )
        values = {**chosen, **oracle.values}
        certificate = Certificate(function, integrand, columns(self.stated.variables), values, slopes)
        return Bracket(upper=worst.value, bound=bound, certificate=certificate)

    def lower(self, optimum: Optimum, multiplier: float, oracle: Oracle) -> Bracket:
        ball, heights = self.ball, self._heights(optimum)
        worst = self._worst(heights)
        is_posed = ball.radius and not self._is_direct
        masses = optimum.multipliers[self._block][:, 0] if is_posed else worst.weights
        used = np.flatnonzero(masses > 0)
        if not len(used):
            return Bracket()
        is_root = ball.radius and ball.kind != "tv"
        slope = 2 * worst.rate * math.sqrt(ball.radius) if is_root else float(np.ptp(heights))
        atoms = Atoms(
            self.stated.variables,
            self.samples.points[used],
            masses[used] / masses[used].sum(),
            multipliers=self._multipliers(optimum),
            nonlinear={self.stated: _WORTH_MARGIN * slope},
        )
        size = float(atoms.weights @ abs(heights[used] - worst.value))
        plane = self.loss.plane(optimum, atoms, used)
        return Bracket(size=size, distribution=Distribution._of(atoms, oracle.values), planes=(plane,))

    def _worst_excess(self, builder: Builder, excesses: Affines) -> Affines:
        ball, model, top = self.ball, self._model, builder.variables(1)
        if ball.kind == "tv":
            builder.nonnegative(Affines.stack([excesses, top - excesses]))
            return ball.shares @ excesses + max(ball.radius, ball.outside) * top
        builder.cones(top, np.sqrt(model.center) * excesses)
        if ball.kind == "kl":
            return model.middle @ excesses + model.radius * top
        square = ball.shares.sum() * ball.radius - ball.outside
        return ball.center @ excesses + math.sqrt(max(square, 0.0)) * top

    def _means(self) -> Array:
        """Those of the rows under the given weights; 0 where that is so but for rounding."""
        means = self._rows @ self.ball.center
        return np.where(abs(means) <= DATA_MISS * (abs(self._rows) @ self.ball.center), 0.0, means)

    def _multipliers(self, optimum: Optimum) -> Array:
        found = optimum(self._weights)
        return np.where(self._signed, np.maximum(found, 0.0), found)

    def _heights(self, optimum: Optimum) -> Array:
        return self.loss.heights(self.loss.chosen(optimum)) - self._multipliers(optimum) @ self._rows

    def _worst(self, heights: Array) -> Reweighting:
        if self._last is None or not np.array_equal(self._last[0], heights):
            self._last = heights, self.ball.worst(heights)
        return self._last[1]

    def _slope(self, worst: Reweighting, optimum: Optimum) -> float:
        """That of the bound in the radius. From a radius of 0 it grows as a root does, except under "tv"."""
        if self.ball.radius:
            return worst.rate
        heights = self._heights(optimum)
        span = float(heights.max() - heights[self.ball.shares > 0].min())
        return math.inf if span and self.ball.kind != "tv" else span

    def _check_rows(self) -> None:
        """With no radius the given weights must meet the moments."""
        for k, (row, mean) in enumerate(zip(self.known.rows, self._rows @ self.ball.center, strict=True)):
            size = floats(self.samples.table.size(row.term)).item() / len(self.samples.points)
            allowed = MEAN_MISS * abs(self._rows[k]) @ self.ball.center + DATA_MISS * size
            if (abs(mean) if row.equality else mean) > allowed:
                multipliers = np.sign(mean) * (np.arange(len(self._rows)) == k)
                level = float((-multipliers @ self._rows).min())
                witness = DivergenceDual(multipliers, ball=self.stated, level=level)
                raise too_far(self.known, self.stated, witness)

    def _off_support(self, inside: float) -> Conflict:
        """For samples of which only the share `inside` lies on the support."""
        is_chi2 = self.stated.kind == "chi2" and inside and self.ball.radius
        level = 2 - 2 / inside if is_chi2 else -1.0
        witness = DivergenceDual([0.0] * len(self.known.rows), ball=self.stated, rate=1.0, level=level)
        message = (
            f"No distribution meets {self.stated}: only {inside:.6g} of the samples' weight lies on the "
            "support. Widen the support, or raise the radius."
        )
        return Conflict(message, (self.stated,), self.known, [witness])


def _whole_simplex(kind: str, shares: Array) -> float:
    """A radius at which the ball holds all weights."""
    if kind == "tv":
        return 1.0
    return 1 - math.log(shares.min()) if kind == "kl" else 1 / float(shares.min())
