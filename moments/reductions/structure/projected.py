"""A statement in terms of one linear function of the random vector, and the way back for its certificates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from moments._typing import Array
from moments.checker.covariance import Direction, Projected, affine
from moments.checker.evidence import Bound, DualPoint, TailKey
from moments.checker.exact import Rational, binary, nearest
from moments.checker.piecewise import UnivariateAlgebra
from moments.checker.projection import PROJECTION, Along, ProjectedDual
from moments.core.tolerances import EPSILON
from moments.evidence.bracket import Bracket
from moments.evidence.certificate import Certificate
from moments.evidence.distribution import columns
from moments.language import terms
from moments.language.expectation import Constraint
from moments.language.objective import Deviation, Objective
from moments.language.statement import Knowledge, Statement
from moments.language.terms import Term
from moments.reductions.oracle import Oracle
from moments.reductions.protocol import Solve
from moments.reductions.renaming import carried_back
from moments.reductions.scores import settled, weight_of

from .lifting import Lifting

#: The multiplier of the variance is raised by this share, for the coefficients that were rounded to floats.
_STEEPER = 1e-14


class KnownParts(NamedTuple):
    """The summands of one function whose worst case is a number: how they vary, and their evidence."""

    rates: list[Projected]
    deviations: dict[Term, tuple[Rational, ProjectedDual]]
    thresholds: dict[TailKey, float]


class ProjectedStatement:
    """`statement` is about `PROJECTION`, which is `direction` less its mean, and has the `variance`.

    Raises:
        Refused: if the original depends on more than one linear function.
    """

    def __init__(self, original: Statement, lifting: Lifting, oracle: Oracle) -> None:
        self.lifting, self._oracle, self._known = lifting, oracle, original.known
        self._algebra = UnivariateAlgebra.stating(oracle.values)
        self._along = along = Along(lifting.moments, self._algebra, leaf=nearest)
        self._parts: list[KnownParts] = []
        objective = self._objective(original.maximised)
        objectives = [self._objective(constraint.objective) for constraint in original.robust]
        self.direction = along.direction
        self.variance = self._variance(along.direction, along.most) or 1.0
        sense = "<=" if lifting.moments.is_ceiling else "=="
        mean, reach = Constraint((PROJECTION,), "==", (0.0,), ()), lifting.reach * math.sqrt(self.variance)
        self._rows = (
            Constraint((PROJECTION, terms.negate(PROJECTION)), "<=", (reach, reach), (2,)) if reach else mean,
            Constraint((terms.power(PROJECTION, 2.0),), sense, (self.variance,), ()),
        )
        known, pairs = Knowledge(self._rows), zip(original.robust, objectives, strict=True)
        robust = tuple(replace(constraint, known=known, objective=own) for constraint, own in pairs)
        sense = "sup" if original.sense in ("sup", "inf") else "minimax"
        self.statement = Statement(known, sense, objective, original.linear, robust)

    def solve(self, inner: Solve) -> Bracket:
        """The bracket with its certificates carried back. Its atoms are still those of the projection."""
        oracle = replace(self._oracle.over(self.statement.known), chances_read=self._oracle.chances_read)
        found = carried_back(inner(self.statement, oracle), self._along.originals, dual=self._dual)
        robust = tuple(
            own._replace(bound=self._bound(k, own.bound), certificate=self._certificate(k, own.certificate))
            for k, own in enumerate(found.robust, start=1)
        )
        bound, certificate = self._bound(0, found.bound), self._certificate(0, found.certificate)
        return replace(found, bound=bound, certificate=certificate, robust=robust, room=None)

    def rates(self, function: int, bound: Bound | None) -> list[Projected]:
        """A function's certificate, but for its constant. The last is along `direction`."""
        own = (bound.linear, bound.square) if isinstance(bound, ProjectedDual) else (0.0, 0.0)
        return [*self._parts[function].rates, Projected(self.direction, *own)]

    def _objective(self, objective: Objective) -> Objective:
        along, objective = self._along, settled(objective, self._oracle.values)
        tails = tuple(tail._replace(loss=along.term(tail.loss)) for tail in objective.tails)
        parts, denominator = KnownParts([], {}, {}), objective.denominator
        for stated, tail in zip(objective.tails, tails, strict=True):
            if "random" not in terms.kinds(tail.loss) and not self._oracle.free(tail.loss):
                parts.thresholds[stated[1:]] = self._oracle.number(tail.loss)
        if denominator is None:
            mean, rates = along.mean(objective.mean)
            parts.rates.extend(rates)
        else:
            mean, denominator = along.term(objective.mean), along.term(denominator)
        deviations = []
        for part in objective.deviations:
            if (form := self._known_deviation(part)) is None:
                deviations.append(part._replace(of=along.term(part.of)))
                continue
            direction, constant = form
            std = math.sqrt(self._variance(direction, along.known.variance(direction)[1]))
            dual = ProjectedDual((), direction=direction, square=1.0)
            parts.deviations[part.of] = constant + along.known.mean(direction), dual
            parts.rates.append(Projected(direction, 0.0, weight_of(part) / (2 * std) if std else 0.0))
            mean = terms.add(mean, weight_of(part) * std)
        self._parts.append(parts)
        variances = tuple(part._replace(of=along.term(part.of)) for part in objective.variances)
        return Objective(mean, tails, tuple(deviations), denominator, variances)

    def _variance(self, direction: Direction, most: Rational) -> float:
        """At least that of the rounding in the atoms, so that a riskless form has finite multipliers too."""
        lifting, vector = self.lifting, self.lifting.moments.vector(direction)
        rounding = EPSILON * abs(vector) @ (abs(lifting.moments.means) + lifting.deviations)
        lifted = np.linalg.norm(vector @ lifting.factor)
        return max(
            nearest(most), float(rounding) ** 2, float(lifted) ** 2 if lifted**2 > 2 * nearest(most) else 0.0
        )

    def _known_deviation(self, part: Deviation) -> tuple[Direction, Rational] | None:
        """The affine argument of a Std that is at its largest whatever the rest of the objective wants."""
        form = None if self._oracle.free(part.of) else affine(part.of, self._algebra)
        if form is None or weight_of(part) < 0 or not form[0].keys() <= self._along.known.coordinates.keys():
            return None
        known = self._along.known
        is_contested = known.ellipsoid or (known.is_ceiling and self._along.is_parallel(form[0]))
        return None if is_contested else form

    def _dual(self, dual: DualPoint) -> DualPoint:
        # An objective with nothing random in it has no multipliers.
        *sides, square = [nearest(binary(y)) for y in dual.multipliers] or (0.0, 0.0)
        linear = sides[0] - sum(sides[1:])
        square += _STEEPER * (abs(square) + abs(linear) / math.sqrt(self.variance))
        own = ProjectedDual((), direction=self.direction, linear=linear, square=square)
        return replace(own, thresholds=dual.thresholds, deviations=dual.deviations)

    def _bound(self, function: int, bound: Bound | None) -> Bound | None:
        if not isinstance(bound, DualPoint):
            return bound
        _, deviations, thresholds = self._parts[function]
        return replace(
            bound,
            deviations={**bound.deviations, **deviations},
            thresholds={**bound.thresholds, **thresholds},
        )

    def _certificate(self, function: int, certificate: Certificate | None) -> Certificate | None:
        if certificate is None:
            return None
        rates, extra, slopes = self._parts[function].rates, list[Term](), {}
        for direction, linear, square in rates:
            v, variance = self._centred(direction), nearest(self.lifting.moments.variance(direction)[1])
            extra.append(terms.multiply(linear, v))
            extra.append(terms.multiply(square, terms.subtract(terms.power(v, 2.0), variance)))
        if self._rows[0] in certificate._slopes:
            (linear, *opposite), (square,) = (certificate._slopes[row] for row in self._rows)
            slopes = self._slopes([*rates, Projected(self.direction, linear - sum(opposite), square)])
        back = {PROJECTION: self._centred(self.direction)}
        return replace(
            certificate,
            _term=terms.add(terms.substitute(certificate._term, back), *extra),
            _integrand=terms.add(terms.substitute(certificate._integrand, back), *extra),
            _variables=columns(self.lifting.randoms),
            _slopes=slopes,
            _region=certificate._region and terms.substitute(certificate._region, back),
            _detail=None,
        )

    def _centred(self, direction: Direction) -> Term:
        parts = [terms.multiply(nearest(slope), x) for x, slope in direction.items()]
        return terms.add(*parts, -nearest(self.lifting.moments.mean(direction)))

    def _slopes(self, rates: Sequence[Projected]) -> dict[Any, Array]:
        """The multipliers of the user's constraints, from those of each direction's mean and variance."""
        moments = self.lifting.moments
        scales, shift = moments.slopes, moments.shifts
        gradient, curvature = np.zeros(len(scales)), np.zeros(moments.matrix.shape)
        for direction, linear, square in rates:
            vector = moments.vector(direction)
            gradient += (linear - 2 * square * (vector @ shift)) * vector
            curvature += square * np.outer(vector / scales, vector / scales)
        found: dict[Any, Array] = {c: np.zeros(len(c.left)) for c in self._known.constraints}
        found[moments.constraint] = curvature.ravel()
        for coordinate, slope in zip(moments.coordinates.values(), gradient.tolist(), strict=True):
            if coordinate.source is not None:
                found[coordinate.source][coordinate.position] = slope / nearest(coordinate.rate)
        if ellipsoid := moments.ellipsoid:
            with np.errstate(divide="ignore"):
                rate = self._oracle.number(ellipsoid.constraint.rate)
            found[ellipsoid.constraint] = np.array(
                [rate * float(np.linalg.norm(gradient @ ellipsoid.inverse))]
            )
        return found
