"""Unimodal distributions whose mode is not given.

With the mode `m`, such a distribution is a mixture of an atom at `m` and of uniforms between `m` and a point
`z` (Khintchine). Over one of those a slack has the mean `(H(z) - H(m)) / (z - m)`, where `H` is its integral.
Between two cuts of the slack both sides of that quotient are polynomials in `m`, so for a `z` outside it is
at least the least quotient of their Bernstein coefficients. For a `z` inside, it is one polynomial.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import pairwise

from flint import fmpq, fmpq_poly

from moments.language.objective import Objective
from moments.language.shapes import UnknownMode

from .arithmetic import Quantity
from .blends import BlendBound, MeanBound, bernstein, blended, weights
from .covers import covering
from .distributions import Feasible
from .evidence import Blend, Bound, ModeCover
from .exact import Empty, Poly, Rational, Refused, stated
from .means import Means
from .minima import lows
from .piecewise import ONE, ZERO, Spline, all_cuts, combine
from .roots import X, between
from .univariate import primitive, reachable

#: An end of an interval; None is infinite.
End = Rational | None
_UNIT = Spline((), (ONE,))


def mode_miss(law: Feasible, _: UnknownMode) -> Quantity:
    """A mixture of uniforms from one point is unimodal exactly."""
    if law.mode is None:
        raise Refused("The atoms have no mode.")
    return law.numbers.stated(0.0)


def over_modes(means: Means, objective: Objective, cover: ModeCover) -> Rational:
    """A number that `objective` does not exceed, whatever the mode."""
    modes, found = Modes(means), []
    for low, high, blend in covering(cover.ends, cover.pieces, modes.x.lower, modes.x.upper):
        with suppress(Empty):
            found.append(modes.bound(objective, low, high, blend).value)
    if not found:
        raise Empty("The constraints hold at no mode.")
    return max(found)


class Modes:
    """Bounds over the distributions of `means` whose mode lies in an interval."""

    def __init__(self, means: Means) -> None:
        ambiguity = means.ambiguity
        if ambiguity.known.shapes or not any(isinstance(one, UnknownMode) for one in ambiguity.nonlinear):
            raise Refused("Modes are searched under unimodal(x), with no other shape.")
        self.means, self.known, self.x = means, means.univariate, ambiguity.randoms[0]
        outside = self.known.lowered(combine(lambda held: -held, self.known.support), fmpq(0))
        #: A little larger than the support, if an end of that is irrational.
        self.support = combine(lambda held: -held, outside)

    def bound(self, objective: Objective, low: float, high: float, blend: Bound | None) -> BlendBound:
        """A number that `objective` does not exceed with a mode from `low` to `high`.

        Raises:
            Empty: if no distribution has such a mode.
        """
        if not isinstance(blend, Blend):
            raise Refused("No certificate was found for some modes.")
        first, last = (stated(end) if math.isfinite(end) else None for end in (low, high))
        supremum = partial(self._supremum, first, last)
        if not blend.empty:
            return blended(self.means, objective, blend.bounds, supremum)
        if blended(self.means, Objective(), blend.bounds, supremum).value >= 0:
            raise Refused("The constraints are not shown to conflict at these modes.")
        raise Empty("The constraints conflict at these modes.")

    def _supremum(self, low: End, high: End, parts: Sequence[MeanBound]) -> BlendBound:
        known, algebra, slacks = self.known, self.known.algebra, []
        for integrand, dual in parts:
            combination = known.combination(self.means.multipliers(dual.multipliers))
            slacks.append(known.lowered(algebra.difference(combination, algebra.expand(integrand)), fmpq(0)))
        if len(slacks) == 1:
            shares = [ONE]
        elif low is None or high is None:
            raise Refused("Certificates are not blended over an infinite interval.")
        else:
            shares = weights(len(slacks), (X - low) / (high - low))
        cuts = all_cuts(self.support.cuts, *(slack.cuts for slack in slacks))
        inner = [cut for cut in cuts if (low is None or low < cut) and (high is None or cut < high)]
        ends = [low, *inner, high]
        found = [
            _mixed([share(mode) for share in shares], [slack.at(mode) for slack in slacks])(mode)
            for mode in ends
            if mode is not None and self.support.at(mode)
        ]
        for a, b in pairwise(ends):
            if (a is None or a != b) and self.support.at(between(a, b)):
                found += self._uniforms(slacks, shares, a, b)
        if not found:
            raise Empty("These modes are off the support.")
        return BlendBound(-min(found))

    def _uniforms(
        self, slacks: Sequence[Spline], shares: Sequence[Poly], a: End, b: End
    ) -> Iterator[Rational]:
        """Numbers whose least is below the mean of the blend over each uniform with an end from `a` to `b`.

        `shares` are the weights of `slacks`, as functions of that end. No cut lies between `a` and `b`.
        """
        middle, integrals = between(a, b), list(map(primitive, slacks))
        own, ends = [total.at(middle) for total in integrals], [end for end in (a, b) if end is not None]
        if a is None or b is None or len(slacks) == 1:
            # A uniform is a mixture of points inside, and of one that starts at `a` or `b`.
            within = [slacks[0].at(middle)]
            coefficients: list[tuple[Sequence[Rational], Rational, Rational]] = [
                ((fmpq(1),), own[0](end), end) for end in ends
            ]
        else:
            mode = a + (b - a) * X
            shares = [share(mode) for share in shares]
            # `H(m)`, and then the coefficient of each power of `z` in `(H(z) - H(m)) / (z - m)`.
            start, *by_power = (
                _mixed(shares, [total.right_shift(k)(mode) for total in own])
                for k in range(max(1, *(total.degree() for total in own)) + 1)
            )
            degree = len(slacks) + len(by_power) - 1
            within = list(map(fmpq_poly, map(list, _in_basis(by_power, degree - 1))))
            pairs = _in_basis(shares, degree), _in_basis([start, mode], degree)
            coefficients = [(mixture, height, place) for mixture, (height, place) in zip(*pairs, strict=True)]

        sides = Spline(ends, [*[-1, 0] * (a is not None), 0, *[0, 1] * (b is not None)])
        inside = Spline(ends, [*[ZERO, ZERO] * (a is not None), ONE, *[ZERO, ZERO] * (b is not None)])
        for poly in within:
            yield from (low.value for low in lows(Spline((), (poly,)), _UNIT, inside, False)[1])

        # The integrals are continuous, so the open cells will do.
        reach = reachable(self.support, middle)
        cuts = all_cuts(ends, reach.cuts, *(total.cuts for total in integrals))
        signs = [
            side if held else 0 for side, held in zip(sides.on(cuts)[::2], reach.on(cuts)[::2], strict=True)
        ]
        cells = list(zip(signs, zip(*(total.on(cuts)[::2] for total in integrals), strict=True), strict=True))
        outside = _on_cells(cuts, [ONE if sign else ZERO for sign in signs])
        for mixture, height, place in coefficients:
            top = _on_cells(cuts, [sign * (_mixed(mixture, totals) - height) for sign, totals in cells])
            bottom = _on_cells(cuts, [sign * (X - place) for sign in signs])
            yield from (low.value for low in lows(top, bottom, outside, False)[1])


def _in_basis(polys: Sequence[Poly], degree: int) -> Iterator[tuple[Rational, ...]]:
    """The first Bernstein coefficient of each, then the second, and so on."""
    return zip(*(bernstein(poly, degree) for poly in polys), strict=True)


def _mixed(shares: Sequence[Rational | Poly], polys: Sequence[Poly]) -> Poly:
    return sum((share * poly for share, poly in zip(shares, polys, strict=True)), ZERO)


def _on_cells(cuts: Sequence[Rational], polys: Sequence[Poly]) -> Spline:
    """The function that is 0 at the cuts."""
    return Spline(cuts, [value for poly in polys for value in (ZERO, poly)][1:])
