"""The upper end in one variable: the supremum of the integrand less the multipliers' combination.

A symmetric distribution is a mixture of pairs of opposite points, and a unimodal one a mixture of uniforms
that start at the mode (Khintchine). So under a shape it is the mean over a pair or a uniform that is bounded.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from flint import fmpq

from moments.language.terms import Variable

from .exact import Empty, Formula, Number, Rational, Refused, stated
from .minima import Low, lows
from .piecewise import ONE, ZERO, Spline, UnivariateAlgebra, all_cuts, combine
from .roots import Real, Root, X, enclosure, largest_on

#: The bits to which an irrational breakpoint is enclosed before a function is lowered round it.
BREAKPOINT_BITS = 160
_UNIT = Spline((), (ONE,))


class ShapeLike(Protocol):
    """A shape of a statement, or of a proof."""

    @property
    def kind(self) -> str: ...
    @property
    def variable(self) -> Variable: ...
    @property
    def value(self) -> Formula: ...
    @property
    def samples(self) -> Sequence[Number]: ...
    @property
    def weights(self) -> Sequence[Number]: ...
    @property
    def order(self) -> int: ...


def sample_shares(ball: ShapeLike) -> list[tuple[Rational, Rational]]:
    """Each distinct sample of a ball in one variable, in order, with its probability."""
    totals: dict[Number, Rational] = {}
    for sample, weight in zip(ball.samples, ball.weights or [1] * len(ball.samples), strict=True):
        totals[sample] = totals.get(sample, 0) + stated(weight)
    whole = sum(totals.values(), fmpq(0))
    return [(stated(sample), totals[sample] / whole) for sample in sorted(totals)]


class Shapes:
    """The numbers of some shapes. `shares` has each distinct sample of a ball, in order, with its share.

    The mean of `distance**order` is at most `radius**order`. With no radius the order makes no difference.
    """

    def __init__(self, algebra: UnivariateAlgebra, shapes: Sequence[ShapeLike]) -> None:
        numbers = {shape.kind: algebra.number(shape.value) for shape in shapes}
        self.center, self.mode = numbers.get("symmetric"), numbers.get("unimodal")
        self.radius = numbers.get("wasserstein", fmpq(0))
        mixed = len(numbers) > 1 and ("wasserstein" in numbers or self.center != self.mode)
        if mixed or len(numbers) < len(shapes):
            raise Refused("Only unimodal and symmetric, about one point, can be combined.")
        if self.mode is not None and shapes[0].variable.integer:
            raise Refused("unimodal needs a continuous variable.")
        if self.radius < 0:
            raise Refused("The radius of a ball is negative.")
        self.shares = sample_shares(shapes[0]) if shapes else []
        self.order = shapes[0].order if self.radius else 1

    def excess(self, sample: Rational, multiplier: Rational) -> Spline:
        """`multiplier * (|x - sample|**order - radius**order)`."""
        distances = (sample - X, ZERO, X - sample)
        return Spline([sample], [multiplier * (d**self.order - self.radius**self.order) for d in distances])

    def mean(self, values: Sequence[Rational]) -> Rational:
        """The mean of one number for each distinct sample."""
        return sum((share * value for (_, share), value in zip(self.shares, values, strict=True)), fmpq(0))


class UnivariateAmbiguity:
    """The distributions on the event `support` under which the `rows` have mean 0, or at most 0."""

    def __init__(
        self,
        algebra: UnivariateAlgebra,
        support: Formula,
        rows: Sequence[Formula],
        shapes: Sequence[ShapeLike],
        integer: bool,
    ) -> None:
        self.algebra, self.integer, self.shapes = algebra, integer, Shapes(algebra, shapes)
        self.rows, self.support = [algebra.expand(row) for row in rows], algebra.expand(support)
        #: What `averaged` is to be divided by.
        self.length = _UNIT
        center, mode = self.shapes.center, self.shapes.mode
        if center is not None:
            self.support = algebra.product(self.support, self._reflected(self.support))
            if integer and (2 * center).q != 1:
                self.support = Spline((), (ZERO,))
        if mode is not None:
            self.support = reachable(self.support, mode)
            self.length = Spline([mode], [mode - X, ONE, X - mode])

    def combination(self, multipliers: Sequence[Rational]) -> Spline:
        algebra = self.algebra
        pairs = zip(self.rows, multipliers, strict=False)
        parts = [algebra.product(row, algebra.constant(y)) for row, y in pairs if y]
        return algebra.total(parts or [algebra.constant(fmpq(0))])

    def folded(self, function: Spline) -> Spline:
        """Under symmetry, the mean over each point and its reflection."""
        if self.shapes.center is None:
            return function
        return self.algebra.combine(lambda one, other: (one + other) / 2, function, self._reflected(function))

    def averaged(self, function: Spline) -> Spline:
        """`length` times the mean over the pair or the uniform that each point stands for, or just below."""
        function, mode = self.folded(function), self.shapes.mode
        if mode is None:
            return function
        function = self.lowered(function, mode)
        total = primitive(function)
        start, own = total.at(mode)(mode), function.at(mode)
        sides = Spline([mode], [-1, 0, 1])
        return combine(lambda p, side: side * (p - start) if side else own, total, sides)

    def least(self, function: Spline, support: Spline) -> Low:
        """The infimum of a function that is already averaged."""
        if (low := self.least_if_any(function, support)) is None:
            raise Empty("No point of the support is left.")
        return low

    def least_if_any(self, function: Spline, support: Spline) -> Low | None:
        _, found = lows(function, self.length, support, self.integer)
        return min(found, key=lambda low: low.value, default=None)

    def least_by_sample(self, slack: Spline, multiplier: Rational, support: Spline) -> list[Rational]:
        """For each sample, the infimum of `slack + shapes.excess(sample, multiplier)`."""
        if self.shapes.order > 1:
            excesses = (self.shapes.excess(sample, multiplier) for sample, _ in self.shapes.shares)
            return [self.least(self.algebra.total([slack, excess]), support).value for excess in excesses]
        right, left = (self._least_on_side(slack, multiplier, support, side) for side in (1, -1))
        reached = [one + other for one, other in zip(right, left, strict=True)]
        if not all(reached):
            raise Empty("The mass of a sample can reach no point of the support.")
        return [min(values) - multiplier * self.shapes.radius for values in reached]

    def _least_on_side(
        self, slack: Spline, multiplier: Rational, support: Spline, side: int
    ) -> list[list[Rational]]:
        """For each sample, values among which `slack + multiplier * distance` is least on one side of it."""
        samples, tilt = [sample for sample, _ in self.shapes.shares], side * multiplier * X
        half = Spline(samples[:1], [ZERO, ONE, ONE]) if side > 0 else Spline(samples[-1:], [ONE, ONE, ZERO])
        tilted = combine(lambda poly: poly + tilt, slack)
        cuts, found = lows(tilted, _UNIT, self.algebra.product(support, half), self.integer, samples)
        regions: list[list[Rational]] = [[] for _ in range(2 * len(cuts) + 1)]
        for low in found:
            regions[low.region].append(low.value)
        if self.shapes.radius:  # Else the mass stays where it is.
            best: list[Rational] = []
            for k in reversed(range(len(regions))) if side > 0 else range(len(regions)):
                regions[k] = best = sorted(best + regions[k])[:1]
        onward = Spline(cuts, regions)
        return [[value - tilt(x) for value in onward.at(x)] for x in samples]

    def supremum(self, integrand: Formula, multipliers: Sequence[Rational], support: Spline) -> Rational:
        """The bound on the mean of `integrand` that `multipliers` give, for distributions on `support`."""
        slack = self.algebra.difference(self.combination(multipliers), self.algebra.expand(integrand))
        if not self.shapes.shares:
            return -self.least(self.averaged(slack), support).value
        return -self.shapes.mean(self.least_by_sample(slack, multipliers[-1], support))

    def zeros(
        self, multipliers: Sequence[Rational], support: Spline, rounding: Rational
    ) -> tuple[Rational, Spline]:
        """The infimum of a combination, and the places where it is least: at most 0, but for `rounding`."""
        function = self.averaged(self.combination(multipliers))
        least = self.least(function, support).value
        cuts, found = lows(function, self.length, support, self.integer)
        kept = [low for low in found if low.attained and low.value <= max(least, fmpq(0)) + rounding]
        flat = {low.region for low in kept if low.flat}
        points = all_cuts(low.point for low in kept if not low.flat)
        regions = Spline(cuts, [ONE if k in flat else ZERO for k in range(2 * len(cuts) + 1)])
        isolated = Spline(points, [ZERO, *[ONE, ZERO] * len(points)])
        return least, combine(lambda one, other: one or other, regions, isolated)

    def lowered(self, function: Spline, mode: Rational) -> Spline:
        """A function with rational breakpoints, nowhere above `function` and with almost its integrals."""
        cuts: list[Rational] = []
        values = [function.values[0]]
        for k, cut in enumerate(function.cuts):
            near = function.values[2 * k : 2 * k + 3]
            if not isinstance(cut, Root):
                cuts.append(cut)
                values += near[1:]
                continue
            neighbours = (mode, *cuts[-1:], *function.cuts[k + 1 : k + 2])
            while any(cut.lower <= other <= cut.upper for other in neighbours):
                cut.halve()
            while (cut.upper - cut.lower) * 2**BREAKPOINT_BITS > abs(cut.lower):
                cut.halve()
            falls = [largest_on(poly.derivative(), enclosure(cut)) * (cut.upper - cut.lower) for poly in near]
            below = min(poly(cut.lower) - fall for poly, fall in zip(near, falls, strict=True)) * ONE
            cuts += enclosure(cut)
            values += [below, below, below, near[2]]
        return Spline(cuts, values)

    def _reflected(self, function: Spline) -> Spline:
        assert self.shapes.center is not None
        twice = 2 * self.shapes.center
        cuts = [twice - cut for cut in function.cuts[::-1]]
        return Spline(cuts, [p(twice - X) for p in function.values[::-1]])


def primitive(function: Spline) -> Spline:
    """A continuous integral of a function with rational breakpoints."""
    polys = [function.values[0].integral()]
    for cut, poly in zip(function.cuts, function.values[2::2], strict=True):
        own = poly.integral()
        polys += [polys[-1], own + (polys[-1](cut) - own(cut))]
    return Spline(function.cuts, polys)


def reachable(support: Spline, mode: Rational) -> Spline:
    """The points `x` such that the support holds all but finitely many points between `mode` and `x`."""
    sides = [Spline([mode], [ONE, support.at(mode), ONE])]
    for lower, upper, held in support.spans():
        if held.is_zero() and (lower is None or lower < mode):
            first: Real = mode if upper is None else min(mode, upper)
            sides.append(Spline([first], [ZERO, ONE, ONE]))
        if held.is_zero() and (upper is None or upper > mode):
            sides.append(Spline([mode if lower is None else max(mode, lower)], [ONE, ONE, ZERO]))
    return combine(lambda *held: ONE if all(held) else ZERO, *sides)
