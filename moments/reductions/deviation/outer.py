"""The supremum of `G - k * Std(f)` for `k > 0`, where `G` is a mean or another concave objective.

The points `(E[f], E[f**2], G)` of all distributions form a convex set, on which the objective is convex. Each
solve gives a point of that set and a plane that bounds it. The best point is the lower end. The upper end is
the best corner of the polytope that the planes leave, and the next solve cuts that corner off.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

from moments.algebra.exact import Rational, binary, to_float
from moments.checker.evidence import Bound, DeviationCover
from moments.checker.exact import Refused
from moments.checker.piecewise import UnivariateAlgebra
from moments.checker.polytope import Polytope
from moments.checker.upper import affine_in
from moments.evidence.bracket import Bracket
from moments.language import terms
from moments.language.objective import Objective
from moments.language.statement import Statement
from moments.language.terms import Term
from moments.reductions.expectation import is_certain
from moments.reductions.oracle import MARGIN, Oracle, unproved
from moments.reductions.protocol import Reduction, Solve, supremum
from moments.reductions.scores import score, settled, sole_negative, spread, square, weight_of

MAX_PLANES = 300
#: Where the moments leave a mean unbounded, the search goes this many scales from the centre.
_MEAN_RANGE = 1e4
#: Values within this share of the objective's size differ by the rounding of a solve.
_SAME_VALUE = 1e-12
#: Below this many scales, a deviation's square is near the accuracy of a solver.
_SMALL_STD = 1e-4
#: A mean is aimed this many scales inside an end of its range, which may only be approached.
_INSIDE_END = 1e-8
#: No plane is solved to less than this share of `tol`: floats would not get there.
_SHARPEST = 1e-5


class NegativeStd(Reduction):
    """A deviation with a negative weight, at fixed decisions."""

    takes_nonlinear = True

    def accepts(self, statement: Statement, oracle: Oracle) -> bool:
        if not (statement.objective.deviations and oracle.is_plain_bound(statement)):
            return False
        return any(weight_of(part) < 0 for part in settled(statement.maximised, oracle.values).deviations)

    def solve(self, statement: Statement, oracle: Oracle, inner: Solve) -> Bracket:
        return OuterApproximation(settled(statement.maximised, oracle.values), oracle, inner).solve()


class OuterApproximation:
    """The coordinates are `E[u]`, `E[u**2]` and `G`, where `u = (f - center) / scale`."""

    def __init__(self, objective: Objective, oracle: Oracle, inner: Solve) -> None:
        part = sole_negative(objective.deviations, "Std")
        self.objective, self.oracle, self.inner = objective, oracle, inner
        self.rest = replace(objective, deviations=tuple(p for p in objective.deviations if p is not part))
        center, scale = oracle.frame(part.of)
        scale = scale or abs(center) or 1.0
        self.u, self.k = terms.divide(terms.subtract(part.of, center), scale), -weight_of(part) * scale
        self.best, self.size, self.bounded = Bracket(), self.k, True

        # If G is `slope * E[u] + level`, the set is flat, and far fewer planes pin it down.
        line = UnivariateAlgebra.stating(oracle.values)
        self.affine: tuple[Rational, ...] = ()
        with suppress(Refused):
            self.affine = affine_in(line, self.rest, self.u)
        self.slope: float | None = to_float(self.affine[0]) if self.affine else None
        self.level = to_float(self.affine[1]) if self.affine else 0.0
        if is_certain(self.rest):
            self.slope, self.level = 0.0, oracle.number(self.rest.mean)
        self._cover = DeviationCover(part.of, center, scale, 0.0, [], [])
        self._box_bounds: list[Bound | None] = []
        self._planes: list[tuple[int, float, float, Bound | None]] = []

    def solve(self) -> Bracket:
        settings = self.oracle.settings
        highest = self._solve(self.rest)
        self.size = max(self.size, highest.size)
        enough = MARGIN * settings.tol * max(self.size, abs(self.best.lower))
        enough = max(enough, min(2 * (highest.upper - highest.lower), 100 * enough))
        upper, self._box_bounds = highest.upper, [highest.bound]
        if math.isinf(upper):
            self._plane(0.0, 1.0)
        if self.best.distribution is None:
            return Bracket(upper=upper, note=highest.note)
        if upper - self.best.lower > enough:
            upper = min(upper, self._refine(self._box(upper), enough))
        if upper - self.best.lower > enough:
            self._flatten()
        cover = self._cover._replace(box=self._box_bounds, planes=self._planes)
        bracket = replace(self.best, upper=upper, size=self.size, certificate=None, bound=cover)
        if not self.bounded:
            note = "The constraints leave a mean unbounded, so only a finite range of it was searched."
            bracket = unproved(replace(bracket, upper=bracket.lower), note)
            # It may have risen as far as the search went.
            if bracket.lower - self.level > 0.1 * _MEAN_RANGE * self.size:
                return replace(bracket, estimate=None, attained=False)
        return bracket

    def _solve(self, objective: Objective, sharpness: float = 1.0) -> Bracket:
        """Solve to `sharpness` times the tolerance, and keep its distribution if it is the best."""
        settings = replace(self.oracle.settings, tol=self.oracle.settings.tol * sharpness)
        bracket = supremum(objective, replace(self.oracle, settings=settings), self.inner)
        if bracket.distribution is not None:
            value = score(self.objective, bracket.distribution, self.oracle.values)
            # Of two that do equally well, one that is no mere limit is better.
            bonus = _SAME_VALUE * self.size * (bracket.attained - self.best.attained)
            if value + bonus > self.best.lower:
                self.best = replace(bracket, lower=value)
        return bracket

    def _flatten(self) -> None:
        """Improve on a deviation near 0, whose square is lost in rounding while `E|u - t|` is not."""
        assert self.best.distribution is not None
        center, std = spread(self.best.distribution, self.u, self.oracle.values)
        if not 0 < std < _SMALL_STD:
            return
        for side in (-1.0, 1.0):  # A deviation that is only approached is so at an end of the mean's range.
            end = side * self._solve(Objective(terms.multiply(side, self.u))).upper
            if abs((t := end - side * _INSIDE_END) - center) > 10 * std:
                continue
            distance = terms.join("max", (terms.subtract(self.u, t), terms.subtract(t, self.u)))
            penalty = terms.multiply(10 * max(self.k, abs(self.slope or 0.0)), distance)
            self._solve(replace(self.rest, mean=terms.subtract(self.rest.mean, penalty)))

    def _finite(self, bound: float, otherwise: float) -> float:
        self.bounded &= math.isfinite(bound)
        return bound if math.isfinite(bound) else otherwise

    def _box(self, highest: float) -> Polytope:
        """A polytope that holds every point that does better than the best one so far."""
        highest = self._finite(highest, self.best.lower + _MEAN_RANGE * self.size)
        floor = self.best.lower - self.size
        self._cover = self._cover._replace(cutoff=floor)
        means = None
        if not self.affine:
            ends = {sign: self._solve(Objective(terms.multiply(sign, self.u))) for sign in (-1.0, 1.0)}
            means = [binary(sign * self._finite(end.upper, _MEAN_RANGE)) for sign, end in ends.items()]
            self._box_bounds += [end.bound for end in ends.values()]
        return Polytope(binary(self.k), binary(floor), binary(highest), means, self.affine)

    def _refine(self, polytope: Polytope, enough: float) -> float:
        """Cut corners off until the best one is within `enough` of a distribution, and return its value."""
        upper, previous = math.inf, None
        for _ in range(MAX_PLANES):
            corner = max(polytope.corners(), default=(self.best.lower, 0.0, 0.0))
            upper, first, std = corner
            gap = upper - self.best.lower
            rough = 0.02 * (self.best.lower - self.oracle.to_beat)
            if gap <= max(enough, rough) or corner == previous or not self.oracle.settings.seconds_left:
                break
            previous = corner
            if plane := self._plane(first, std if self.slope is not None else max(std, gap / self.k / 4)):
                share, weight, center, bracket = plane
                polytope.bound(share, weight, center, binary(bracket.upper))
                self._planes.append((share, weight, center, bracket.bound))
        return upper

    def _plane(self, first: float, std: float) -> tuple[int, float, float, Bracket] | None:
        """A plane parallel to the objective's level set at the point with this mean and deviation of `u`."""
        center, weight, share = first, 1.0, 0
        rest = Objective()
        if self.slope is None:
            weight, share, rest = self.k / (2 * std), 1, self.rest
        else:
            center += self.slope * std / self.k
        penalty: Term = terms.multiply(weight, square(self.u, center))
        # An error in a small variance is a far larger one in its root.
        sharpness = min(max(std, _SHARPEST), 1.0)
        bracket = self._solve(replace(rest, mean=terms.subtract(rest.mean, penalty)), sharpness)
        return None if math.isinf(bracket.upper) else (share, weight, center, bracket)
