"""The supremum of `E[f] / E[g]` from bounds on `E[f - level * g]`, by Dinkelbach's method.

It takes any ambiguity set, and a denominator that can be 0. The worst mean is then exactly 0 at every level
above the bound, so a certificate has no room for rounding, and is tried with multipliers of exactly 0.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

import numpy as np
from flint import fmpq

from moments.algebra.exact import rational
from moments.checker.distributions import Ambiguity
from moments.checker.evidence import Bound, DualPoint, Plane, RatioDual
from moments.checker.exact import binary, nearest
from moments.checker.ratio import SplitDual, parts_of_support
from moments.checker.risk import is_step
from moments.checker.table import PointTable
from moments.errors import MomentError
from moments.evidence.bracket import Bracket
from moments.evidence.certificate import Certificate
from moments.evidence.distribution import Distribution
from moments.language import terms
from moments.language.objective import Objective
from moments.language.terms import Node, Term
from moments.language.text import expectation_text

from .denominators import Ratio, no_multipliers, signed
from .oracle import Oracle
from .protocol import Solve, supremum
from .slopes import with_slopes
from .unbounded import Scalar, T, infinite_bracket
from .verdicts import checked_lower, checked_upper

#: The most levels that are tried from below.
MAX_LEVELS = 50
#: The iteration stops at a gain of this share of the tolerance.
_AIM = 1e-4
#: The shares of the tolerance by which a level is raised, in turn, for a certificate.
_RAISED = (1e-3, 1e-1, 0.5)
#: A gain that is this share of the last one, or this many times the ratio's first size, may have no end.
_STEADY, _HUGE = 0.9, 1e3
#: A mean within this share of its natural size of 0 cannot be told from 0.
_ZERO_MEAN = 1e-7
#: The most multipliers that are set to 0 one after the other.
_MAX_ZEROED = 30
#: A multiplier is also tried as the nearest fraction whose denominator is at most this.
_SIMPLE = 10**4


class Dinkelbach:
    """`best` has the distribution with the largest ratio so far, which is `level`."""

    def __init__(self, ratio: Ratio, oracle: Oracle, inner: Solve) -> None:
        self.ratio, self.oracle, self.inner = ratio, oracle, inner
        self.level, self.size, self.best = -math.inf, 0.0, Bracket()
        self.found: list[Bracket] = []

    def ascend(self) -> Bracket | None:
        """Raise `level` as far as it goes. It gives a bracket only if the ratio seems to be infinite."""
        ratio, settings = self.ratio, self.oracle.settings
        center, spread = self.oracle.frame(ratio.denominator)
        start = ratio.denominator
        if not is_step(start):
            start = terms.join("min", (start, abs(center) + spread or 1.0))
        # The factor gives its multipliers the units of those that follow.
        self.offer(self._sup(terms.multiply(self._usual_size, start)))
        first_size, last_gain = self.size, math.inf
        while math.isfinite(self.level) and len(self.found) < MAX_LEVELS and settings.seconds_left:
            level, found = self.level, self._sup(ratio.excess(self.level))
            if found.lower == math.inf:
                break
            self.offer(found)
            gain = self.level - level
            is_undefined = not gain and found.lower > _ZERO_MEAN * found.size
            if (is_undefined or gain > min(_STEADY * last_gain, _HUGE * first_size)) and self.infinite:
                return self.infinite
            is_undefined &= not self.oracle.known.nonlinear
            if is_undefined and found.distribution and self._mean(found.distribution, ratio.denominator) <= 0:
                return Bracket(math.inf, math.inf, attained=False, solver=found.solver)
            if gain <= _AIM * settings.tol * self.size:
                break
            last_gain = gain
        return None

    def offer(self, found: Bracket) -> None:
        if (distribution := found.distribution) is None:
            return
        below = self._mean(distribution, self.ratio.denominator)
        level = self._mean(distribution, self.ratio.numerator) / below if below > 0 else -math.inf
        plane = Plane(0, 1.0, distribution._atoms)
        if level > self.level and checked_lower(self.ratio.objective, self.oracle, plane) > -math.inf:
            self.level, self.best = level, found
            self.size = self._mean(distribution, terms.absolute(self.ratio.numerator)) / below
            if self.size <= _ZERO_MEAN * self._usual_size:
                self.size = self._usual_size

    @cached_property
    def _usual_size(self) -> float:
        """How much the numerator varies, over the size of the denominator."""
        center, spread = self.oracle.frame(self.ratio.denominator)
        return self.oracle.frame(self.ratio.numerator)[1] / (abs(center) + spread or 1.0) or 1.0

    @cached_property
    def infinite(self) -> Bracket | None:
        """The bracket, if the ratio is shown to be infinite."""
        ratio = self.ratio

        def gain(table: PointTable) -> Scalar:
            return table.mean(table(ratio.numerator) - table(ratio.denominator) * T)[0]

        return infinite_bracket(ratio.objective, self.oracle, self.found, gain)

    def bracket(self) -> Bracket:
        """`level`, with the least level above it that the checker accepts."""
        ratio, best = self.ratio, self.best
        note = (
            f"{expectation_text(ratio.denominator)} can come as near to 0 as it likes, and no certificate "
            "was exact enough for that: add a constraint that keeps it away from 0."
        )
        found = replace(best, lower=self.level, upper=math.inf, size=self.size, certificate=None, bound=None)
        if best.distribution is None:
            return replace(found, exact=False, note=best.note or self.found[-1].note or note)
        found = replace(found, exact=False, estimate=self.level, note=note, room=None)
        rate = 1 / self._mean(best.distribution, ratio.denominator)
        for bound, certificate in self._candidates():
            upper = checked_upper(ratio.objective, self.oracle, bound, best.distribution)
            if self.level - self.oracle.settings.tol * self.size <= upper < found.upper:
                last = self.found[-1]
                found = replace(found, upper=upper, estimate=None, exact=last.exact, note=last.note)
                found = replace(
                    found, bound=signed(bound, ratio.sign), certificate=with_slopes(certificate, rate)
                )
            if found.is_closed(self.oracle.settings.tol * max(_RAISED)):
                break
        return found

    def _candidates(self) -> Iterator[tuple[RatioDual, Certificate | None]]:
        """Evidence for the upper end; that which takes no solve comes first."""
        ratio, oracle, last = self.ratio, self.oracle, self.found[-1]
        step = oracle.settings.tol * self.size
        levels = [self.level + share * step for share in _RAISED]

        def dual(level: float, bound: Bound | None) -> RatioDual:
            return RatioDual(1, rational(level), bound, ratio.bound)

        if ratio.least_denominator:
            yield dual(self.level, last.bound), last.certificate
        else:
            short = round(self.level, -math.floor(math.log10(step)) + 1)
            for level in sorted([self.level, *levels, *[short] * (abs(short - self.level) < step)]):
                yield dual(level, no_multipliers(oracle, ratio.objective)), self._zero(level)
            if split := self._split(levels[0]):
                yield from ((dual(level, split), self._zero(level)) for level in levels)
        for level in levels:
            if oracle.settings.seconds_left:
                found = self._sup(ratio.excess(level))
                for bound in (found.bound, *self._exact_multipliers(found)):
                    yield dual(level, bound), found.certificate

    def _zero(self, level: float) -> Certificate | None:
        """The certificate 0."""
        like = next((one.certificate for one in self.found if one.certificate), None)
        if like is None:
            return None
        slopes = {key: np.zeros(np.shape(row)) for key, row in like._slopes.items()}
        return Certificate(0.0, self.ratio.excess(level), like._variables, like._values, slopes)

    def _split(self, level: float) -> SplitDual | None:
        """In several variables no certificate is exact, unless it is a constant on each cell."""
        ratio, oracle = self.ratio, self.oracle
        randoms = Ambiguity(oracle.known, ratio.objective.terms()).randoms
        if len(randoms) < 2 or not oracle.settings.seconds_left:
            return None
        # A step function adds a constant to each cell, which changes no square, but makes the value cancel.
        integrand = ratio.numerator if is_step(ratio.denominator) else ratio.excess(level)
        excess = Objective(terms.add(integrand, Node("mul", (0.0, terms.add(*randoms)))))
        parts = parts_of_support(oracle.known.support, ratio.denominator)
        try:
            inside, outside = (supremum(excess, oracle.over(one), self.inner).bound for one in parts)
        except MomentError:
            return None
        if not isinstance(outside, DualPoint):
            return None
        return SplitDual((), patches=outside.patches, inside=inside)

    def _exact_multipliers(self, found: Bracket) -> Iterator[DualPoint]:
        """With ever more of them 0, the least first; each time also as simple fractions."""
        dual, worst = found.bound, self.best.distribution
        if self.ratio.least_denominator or not isinstance(dual, DualPoint) or worst is None:
            return
        multipliers = [binary(y) for y in dual.multipliers]
        pairs = zip(multipliers, self.oracle.known.rows, strict=False)
        sizes = [abs(nearest(y)) * self._mean(worst, terms.absolute(row.term)) for y, row in pairs]
        for k in (None, *np.argsort(sizes)[:_MAX_ZEROED]):
            multipliers = [fmpq(0) if j == k else y for j, y in enumerate(multipliers)]
            simple = [Fraction(nearest(y)).limit_denominator(_SIMPLE).as_integer_ratio() for y in multipliers]
            yield replace(dual, multipliers=multipliers)
            yield replace(dual, multipliers=[fmpq(*pair) for pair in simple])

    def _sup(self, term: Term) -> Bracket:
        """The worst mean, under a distribution of all the ratio's random variables."""
        own = set(terms.variables([term], "random"))
        missing = [x for x in terms.variables(self.ratio.objective.terms(), "random") if x not in own]
        whole = terms.add(term, Node("mul", (0.0, terms.add(*missing)))) if missing else term
        self.found.append(supremum(Objective(whole), self.oracle, self.inner))
        return self.found[-1]

    def _mean(self, distribution: Distribution, term: Term) -> float:
        return distribution._mean(term, self.oracle.values)
