"""A bound for all the hindsight decisions between two for which there are certificates.

Blend the two certificates in proportion. At each point, the integrand less the blend is piecewise linear in
the hindsight decision, so it is largest at an end or at a kink of the cost. Along a kink that decision is a
function of the random variable, which leaves a supremum in one variable.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations, product

from flint import fmpq

from moments.language import terms
from moments.language.terms import Node, Variable

from .distributions import move_cost
from .exact import Formula, Rational, Refused, difference, nearest, node, stated
from .piecewise import Spline, UnivariateAlgebra
from .roots import enclosure
from .structure import decides, is_convex
from .univariate import UnivariateAmbiguity

#: The most affine pieces of one part of a cost.
MAX_COST_PIECES = 64
_OTHER = Variable(terms.Symbol("decision", "hindsight"))


class Hindsight:
    """Bounds `E[cost - level * (cost at p)]`, where `cost` is at the decision of `known.algebra`."""

    def __init__(
        self, known: UnivariateAmbiguity, x: Variable, cost: Formula, decision: Variable, level: float
    ) -> None:
        self.known, self.x, self.cost, self.decision, self.level = known, x, cost, decision, level
        if known.shapes.mode is not None or level <= 0 or not is_convex(cost, known.algebra):
            raise Refused("A regret is bounded above for convex costs, and not under unimodal.")
        center = known.shapes.center
        self._images: list[Formula] = [x] if center is None else [x, difference(2 * center, x)]
        _pieces(cost, known.algebra)  # It refuses a cost that is not piecewise linear.
        bends = _kinks(cost, known.algebra)
        kinks = [terms.substitute(kink, {x: image}) for kink in bends for image in self._images]
        self.kinks = list({repr(known.algebra.expand(kink)): kink for kink in kinks}.values())

    def gap(self, other: Formula) -> Formula:
        in_hindsight = terms.substitute(self.cost, {self.decision: other})
        return difference(self.cost, node("mul", self.level, in_hindsight))

    def centred(self, other: float, multipliers: Sequence[Rational]) -> Spline:
        """The certificate at one decision, less its bound, so that its mean is at most 0."""
        known, algebra = self.known, self.known.algebra
        found = known.combination(multipliers)
        if shares := known.shapes.shares:
            multiplier, slack = multipliers[-1], algebra.difference(found, algebra.expand(self.gap(other)))
            minima = known.least_by_sample(slack, multiplier, known.support)
            mean = known.shapes.mean(minima)
            cones, order = [], known.shapes.order
            for (sample, _), least in zip(shares, minima, strict=True):
                move = node("mul", multiplier, move_cost([difference(self.x, sample)], order))
                cones.append(node("add", mean - least - multiplier * known.shapes.radius**order, move))
            found = algebra.total([found, algebra.expand(node("min", *cones))])
        return known.folded(found)

    def between(
        self, left: tuple[float, Spline], right: tuple[float, Spline]
    ) -> Iterator[tuple[Rational, float]]:
        """For each kink, the bound on it between two decisions, and the decision at which that is reached."""
        known, algebra = self.known, self.known.algebra
        (a, first), (b, last) = left, right
        for kink in self.kinks:
            in_range = node("and", node(">", kink, a), node(">", b, kink))
            inside = algebra.product(algebra.expand(in_range), known.support)
            if not any(inside.values):
                continue
            share = algebra.expand(node("div", difference(kink, a), stated(b) - stated(a)))
            blend = algebra.total([first, algebra.product(share, algebra.difference(last, first))])
            reflected = [terms.substitute(self.gap(_OTHER), {self.x: image}) for image in self._images]
            gap = terms.substitute(
                node("div", node("add", *reflected), float(len(reflected))), {_OTHER: kink}
            )
            if low := known.least_if_any(algebra.difference(blend, algebra.expand(gap)), inside):
                x = fmpq(0) if low.point is None else enclosure(low.point)[0]
                yield -low.value, nearest(algebra.expand(kink).at(x)(x))


def _kinks(cost: Formula, algebra: UnivariateAlgebra) -> Iterator[Formula]:
    """The decisions at which `cost` may bend, as terms in the random variable."""
    for term in terms.walk([cost]):
        if isinstance(term, Node) and term.op in ("max", "min") and decides(term):
            for one, other in combinations([_pieces(arg, algebra) for arg in term.args], 2):
                for (slope, height), (steeper, start) in product(one, other):
                    if slope != steeper:
                        yield node("div", difference(height, start), steeper - slope)


def _pieces(term: Formula, algebra: UnivariateAlgebra) -> list[tuple[Rational, Formula]]:
    """Slopes and intercepts: at each point and decision, `term` is one of these affine functions."""
    if not isinstance(term, Node) or not decides(term):
        return [(fmpq(1), 0.0)] if decides(term) else [(fmpq(0), term)]
    found: list[tuple[Rational, Formula]] = []
    if term.op in ("max", "min"):
        found = [piece for arg in term.args for piece in _pieces(arg, algebra)]
    elif term.op == "add":
        found = [(fmpq(0), 0.0)]
        for arg in term.args:
            pairs = product(found[: MAX_COST_PIECES + 1], _pieces(arg, algebra))
            found = [(a + b, node("add", p, q)) for (a, p), (b, q) in pairs]
    elif term.op in ("mul", "div") and not all(map(decides, term.args)):
        factor, rest = sorted(term.args, key=decides)
        polys = algebra.expand(factor).values
        if all(poly.degree() < 1 for poly in polys):
            steps = {poly[0] if term.op == "mul" else 1 / poly[0] for poly in polys}
            scaled = product(steps, _pieces(rest, algebra))
            found = [(step * slope, node("mul", step, start)) for step, (slope, start) in scaled]
    if not 0 < len(found) <= MAX_COST_PIECES:
        raise Refused("The cost is no maximum of a few lines in the decision whose slopes are numbers.")
    return found
