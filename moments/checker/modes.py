"""Unimodal distributions whose mode is not given.

With the mode `m`, such a distribution is a mixture of an atom at `m` and of uniforms between `m` and a point
`z` (Khintchine). Over one of those a slack has the mean `(H(z) - H(m)) / (z - m)`, where `H` is its integral.
Between two cuts of the slack both sides of that quotient are polynomials in `m`, so for a `z` outside it is
at least the least quotient of their Bernstein coefficients. For a `z` inside, it is one polynomial.
A slack with exp, log or real powers is first replaced by a piecewise polynomial below it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from flint import fmpq, fmpq_poly

from moments.language.objective import Objective
from moments.language.shapes import UnknownMode

from .arithmetic import Quantity
from .blends import BlendBound, MeanBound, bernstein, blended, weights
from .covers import covering
from .distributions import Feasible
from .evidence import Blend, Bound, DualPoint, ModeCover
from .exact import Budget, Empty, Formula, Poly, Rational, Refused, binary, nearest, node, rounded, stated
from .means import Means
from .minima import lows
from .piecewise import ONE, ZERO, Spline, all_cuts, combine
from .roots import X, between, roots_within
from .structure import has_random_function
from .taylor import polynomial_below
from .univariate import UnivariateAmbiguity, primitive, reachable

#: An end of an interval; None is infinite.
End = Rational | None
#: A number below this is in the range of floats.
_LARGE = 10**300


class _CellQuotient(NamedTuple):
    """`top / bottom` on an open interval, where `bottom` is positive and affine."""

    top: Poly
    bottom: Poly
    lower: End
    upper: End

    def inside(self) -> float:
        """About one of its values."""
        point = between(self.lower, self.upper)
        return nearest(self.top(point) / self.bottom(point))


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
        if len(ambiguity.randoms) > 1:
            raise Refused("Modes are searched in one random variable.")
        self.means, self.x = means, ambiguity.randoms[0]
        self.known = UnivariateAmbiguity(means.algebra, ambiguity.support, (), (), self.x.integer)
        self._minorants: dict[tuple[Formula, int], Spline] = {}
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

    def below(self, term: Formula, factor: Rational) -> Spline:
        """`factor * term`, or on the support a piecewise polynomial just below it."""
        algebra, side = self.means.algebra, 1 if factor > 0 else -1
        if not has_random_function(term, algebra):
            return algebra.product(algebra.expand(term), algebra.constant(factor))
        if (term, side) not in self._minorants:
            signed, support = node("mul", float(side), term), self.means.ambiguity.support
            self._minorants[term, side] = polynomial_below(signed, support, algebra.values)
        return algebra.product(self._minorants[term, side], algebra.constant(abs(factor)))

    def _slack(self, integrand: Formula, dual: DualPoint) -> Spline:
        rows = zip(self.means.ambiguity.rows, self.means.multipliers(dual.multipliers), strict=True)
        parts = [*(self.below(row, y) for (row, _), y in rows if y), self.below(integrand, fmpq(-1))]
        return self.known.lowered(self.means.algebra.total(parts), fmpq(0))

    def _supremum(self, low: End, high: End, parts: Sequence[MeanBound]) -> BlendBound:
        slacks = [self._slack(*part) for part in parts]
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
        integrals, quotients = list(map(primitive, slacks)), list[_CellQuotient]()
        for a, b in pairwise(ends):
            if (a is None or a != b) and self.support.at(between(a, b)):
                quotients += self._uniforms(integrals, shares, a, b)
        least = min(found, default=None)
        for quotient in sorted(quotients, key=_CellQuotient.inside):
            least = _least_with(quotient, least)
        if least is None:
            raise Empty("These modes are off the support.")
        return BlendBound(-least)

    def _uniforms(
        self, integrals: Sequence[Spline], shares: Sequence[Poly], a: End, b: End
    ) -> Iterator[_CellQuotient]:
        """Their least value is below the mean of the blend over each uniform with an end from `a` to `b`.

        `shares` weigh the slacks' `integrals`, as functions of that end. No cut lies between `a` and `b`.
        """
        middle = between(a, b)
        own, ends = [total.at(middle) for total in integrals], [end for end in (a, b) if end is not None]
        if a is None or b is None or len(integrals) == 1:
            # A uniform is a mixture of points inside, and of one that starts at `a` or `b`.
            within = [own[0].derivative()]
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
            degree = len(integrals) + len(by_power) - 1
            within = list(map(fmpq_poly, map(list, _in_basis(by_power, degree - 1))))
            pairs = _in_basis(shares, degree), _in_basis([start, mode], degree)
            coefficients = [(mixture, height, place) for mixture, (height, place) in zip(*pairs, strict=True)]

        sides = Spline(ends, [*[-1, 0] * (a is not None), 0, *[0, 1] * (b is not None)])
        yield from (_CellQuotient(poly, ONE, a, b) for poly in within)

        # The integrals are continuous, so the open cells will do.
        reach = reachable(self.support, middle)
        cuts = all_cuts(ends, reach.cuts, *(total.cuts for total in integrals))
        signs = [
            side if held else 0 for side, held in zip(sides.on(cuts)[::2], reach.on(cuts)[::2], strict=True)
        ]
        cells = zip(*(total.on(cuts)[::2] for total in integrals), strict=True)
        for sign, totals, cell in zip(signs, cells, pairwise([None, *cuts, None]), strict=True):
            for mixture, height, place in coefficients if sign else ():
                yield _CellQuotient(sign * (_mixed(mixture, totals) - height), sign * (X - place), *cell)


def _least_with(quotient: _CellQuotient, least: Rational | None) -> Rational:
    """The lesser of its infimum and `least`. Descartes' rule mostly shows at once that it is not lower."""
    top, bottom, lower, upper = quotient
    if least is not None and lower is not None and upper is not None and abs(least) < _LARGE:
        lead = top - bottom * binary(rounded(least, math.inf))
        roots = (root for root in roots_within(lead, lower, upper, Budget()) if lower < root < upper)
        if lead((lower + upper) / 2) > 0 and next(roots, None) is None:
            return least
    ends = [end for end in (lower, upper) if end is not None]
    cell = Spline(ends, [*[ZERO, ZERO] * (lower is not None), ONE, *[ZERO, ZERO] * (upper is not None)])
    found = [low.value for low in lows(Spline((), (top,)), Spline((), (bottom,)), cell, False)[1]]
    return min(found if least is None else [*found, least])


def _in_basis(polys: Sequence[Poly], degree: int) -> Iterator[tuple[Rational, ...]]:
    """The first Bernstein coefficient of each, then the second, and so on."""
    return zip(*(bernstein(poly, degree) for poly in polys), strict=True)


def _mixed(shares: Sequence[Rational | Poly], polys: Sequence[Poly]) -> Poly:
    return sum((share * poly for share, poly in zip(shares, polys, strict=True)), ZERO)
