"""Distributions that depend on one scalar decision, and a function of it that lies below a worst case.

Weights need not add up to 1, and all that is found here is in proportion to their total. So polynomials serve
for weights that are rational functions, and the total weight of a constraint is its multiplier.
"""

from __future__ import annotations

import operator
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import NamedTuple

from flint import fmpq, fmpq_poly

from moments.language import terms
from moments.language.objective import Objective
from moments.language.terms import Node, Variable

from .curves import Curve, CurveRatio, IntervalAlgebra
from .evidence import Atoms
from .exact import ROOT_PLACES, Formula, Poly, Rational, Refused, binary, nearest, node, square_root
from .structure import exponent_of, slope_of

#: On an interval without an end, a deviation is fitted this many times the size of the other end away.
FAR_OUT = 2**20


@dataclass(frozen=True, eq=False, kw_only=True)
class Family:
    """A distribution for each value of the scalar, under which a function of the problem is bounded below.

    Attributes:
        function: as in `Plane`.
        tails: for a CVaR that is added or a VaR, by its place in the objective, each atom's share in it.
        thresholds: for a CVaR that is subtracted, the atom whose loss is the threshold.
    """

    function: int
    tails: Mapping[int, Sequence[Rational]] = field(default_factory=dict)
    thresholds: Mapping[int, int] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, kw_only=True)
class FixedFamily(Family):
    """One distribution, which meets the constraints where the scalar is `at`."""

    atoms: Atoms
    at: float


@dataclass(frozen=True, eq=False, kw_only=True)
class MovingFamily(Family):
    """Atoms whose points and weights are polynomials in the scalar.

    Attributes:
        paths: for each atom its random variables, and the other decisions at which its tangent touches.
    """

    paths: Sequence[Mapping[Variable, Poly]]
    weights: Sequence[Poly]


class FamilyMinorant(NamedTuple):
    """On the set `holds`, a function times `divisor` is at least `value + slopes @ (the other decisions)`."""

    value: CurveRatio
    slopes: Mapping[Variable, Curve]
    divisor: Curve
    holds: Curve


class MovingLaw:
    """Atoms, each with the algebra of its path. Every term must have stand-ins for its decisions.

    Attributes:
        holds: the set on which they are a distribution that fits what is known.
        worth: what it adds to the mean of the function that they fit only to rounding.
    """

    def __init__(
        self,
        algebra: IntervalAlgebra,
        atoms: Sequence[IntervalAlgebra],
        weights: Sequence[Curve],
        holds: Curve,
        worth: Rational,
    ) -> None:
        self.algebra, self.atoms, self.weights, self.holds, self.worth = algebra, atoms, weights, holds, worth

    @cached_property
    def mass(self) -> Curve:
        return self.algebra.sum(self.weights)

    def total(self, term: Formula, shares: Sequence[Rational] | None = None) -> Curve:
        """The weighted sum of `term` over the atoms, or over a share of each."""
        triples = zip(self.atoms, self.weights, shares or [fmpq(1)] * len(self.atoms), strict=True)
        return self.algebra.sum(atom.of(term) * (weight * share) for atom, weight, share in triples if share)

    def spread(self, term: Formula) -> Curve:
        """The variance of `term` times the square of the mass."""
        first = self.total(term)
        return self.total(node("mul", term, term)) * self.mass - first * first

    def below(self, objective: Objective, family: Family, others: Sequence[Variable]) -> FamilyMinorant:
        """For an objective that is convex in `others`, which stand only in its mean and its added CVaRs."""
        algebra, number, holds = self.algebra, self.algebra.number, self.holds
        means: list[tuple[Formula, Sequence[Rational] | None]] = [(objective.mean, None)]
        value = self.mass * -self.worth
        for key, tail in enumerate(objective.tails):
            weight, mass = number(tail.weight), 1 - number(tail.level)
            if not 0 < mass <= 1:
                raise Refused("The level of a CVaR is outside [0, 1).")
            if weight < 0:
                value += self._above_threshold(tail.loss, family.thresholds[key], mass) * weight
            elif weight:
                shares = [binary(share) for share in family.tails[key]]
                if not all(0 <= share <= 1 for share in shares):
                    raise Refused("A share of a tail is outside [0, 1].")
                holds *= (self.total(1.0, shares) - self.mass * mass).has_sign(0)
                means.append((node("mul", weight / mass, tail.loss), shares))
        slopes = dict.fromkeys(others, algebra.curve(0))
        for term, given in means:
            value += self.total(term, given)
            for d in others:
                rate = slope(term, d)
                slopes[d] += self.total(rate, given)
                value -= self.total(node("mul", rate, d), given)
        found = reduce(CurveRatio.plus, self._spreads(objective), CurveRatio(value, algebra.curve(1)))
        if objective.denominator is None:
            return FamilyMinorant(found, slopes, self.mass, holds)
        divisor = self.total(objective.denominator)
        side = divisor.has_sign(1) if others else divisor.has_sign(1) - divisor.has_sign(-1)
        top = (value + self.mass * self.worth) * side - self.mass * self.worth
        return FamilyMinorant(found._replace(top=top), slopes, divisor * side, holds * side * side)

    def below_quantile(
        self, objective: Objective, family: Family, others: Sequence[Variable]
    ) -> FamilyMinorant:
        """For a VaR in the place of the one tail. It is at least the least loss of enough atoms."""
        ((_, loss, level),), chosen = objective.tails, [fmpq(bool(share)) for share in family.tails[0]]
        spare = self.total(1.0, chosen) - self.mass * (1 - self.algebra.number(level) + self.worth)
        losses = [atom.of(loss) for atom, is_chosen in zip(self.atoms, chosen, strict=True) if is_chosen]
        least = losses[0]
        for other in losses[1:]:
            least -= (least - other).positive_part()
        rest = MovingLaw(self.algebra, self.atoms, self.weights, self.holds * spare.has_sign(0, 1), fmpq(0))
        found = rest.below(Objective(objective.mean), family, others)
        return found._replace(value=found.value.plus(CurveRatio(least * self.mass, self.algebra.curve(1))))

    def _above_threshold(self, loss: Formula, atom: int, mass: Rational) -> Curve:
        """At least the CVaR: the mean of `t + (loss - t)+ / (1 - level)`, for any `t`."""
        threshold = self.atoms[atom].of(loss)
        pairs = zip(self.atoms, self.weights, strict=True)
        excess = self.algebra.sum((one.of(loss) - threshold).positive_part() * w for one, w in pairs)
        return threshold * self.mass + excess * (1 / mass)

    def _spreads(self, objective: Objective) -> Iterator[CurveRatio]:
        """For any `r > 0`, the root of `v` lies between `2 r v / (v + r**2)` and `(v + r**2) / 2 r`."""
        for factor, of in objective.variances:
            yield CurveRatio(self.spread(of) * self.algebra.number(factor), self.mass)
        for factor, of in objective.deviations:
            if weight := self.algebra.number(factor):
                v = self.spread(of)
                r, is_zero = self.mass * self._near_deviation(v), v.has_sign(0)
                top, bottom = (r * v * 2, v + r * r) if weight > 0 else (v + r * r, r * 2)
                yield CurveRatio(top * weight * ~is_zero, bottom * ~is_zero + is_zero)

    def _near_deviation(self, spread: Curve) -> Poly:
        """The chord of the deviation over the interval. It is nowhere negative there."""
        low, high = self.algebra.low, self.algebra.high

        def deviation(point: Rational) -> Rational:
            variance = spread(point) / self.mass(point) ** 2 if self.mass(point) else fmpq(0)
            return binary(nearest(square_root(max(variance, fmpq(0)), ROOT_PLACES)))

        start = next((end for end in (low, high) if end is not None), fmpq(0))
        if low == high:
            return fmpq_poly([deviation(start)])
        if low is None or high is None:
            stop = start + FAR_OUT * (abs(start) + 1) * (1 if high is None else -1)
            rise = max(deviation(stop) - deviation(start), fmpq(0))
        else:
            stop, rise = high, deviation(high) - deviation(start)
        return deviation(start) + fmpq_poly([-start, 1]) * (rise / (stop - start))


def everywhere(algebra: IntervalAlgebra, sets: Sequence[Curve]) -> Curve:
    """The points that lie in all of `sets`."""
    return reduce(operator.mul, sets, algebra.curve(1))


def slope(term: Formula, variable: Variable) -> Formula:
    """The derivative of `term`. A maximum or a minimum has that of the first argument that attains it."""

    def branch(part: Node, rates: list[Formula]) -> Formula:
        args = part.args
        if all(type(rate) is float and not rate for rate in rates):
            return 0.0
        if part.op == "add":
            return terms.add(*rates)
        if part.op == "mul":
            return terms.add(terms.multiply(rates[0], args[1]), terms.multiply(args[0], rates[1]))
        if part.op == "div":
            return node("div", rates[0], args[1])
        if part.op == "pow":
            exponent = exponent_of(part)
            return node("mul", rates[0], float(exponent), node("pow", args[0], max(exponent - 1.0, 0.0)))
        if part.op in terms.FUNCTIONS:
            return node("mul", rates[0], slope_of(part, args[0]))
        if part.op not in ("max", "min"):
            raise Refused("The problem is not shown to be convex in its other decisions.")
        found = rates[-1]
        for arg, rate in zip(args[-2::-1], rates[-2::-1], strict=True):
            attains = node("==", arg, part)
            found = terms.add(terms.multiply(attains, rate), terms.multiply(node("not", attains), found))
        return found

    return terms.fold(term, lambda leaf: float(isinstance(leaf, Variable) and leaf == variable), branch)
