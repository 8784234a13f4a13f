"""A ratio of means, with the sign of its denominator and how near to 0 that can come."""

from __future__ import annotations

import math
from typing import NamedTuple

from moments.checker.distributions import Ambiguity
from moments.checker.evidence import Bound, DualPoint, RatioDual
from moments.checker.piecewise import UnivariateAlgebra
from moments.checker.ratio import is_nonnegative
from moments.errors import ModelError
from moments.evidence.bracket import Bracket
from moments.language import terms
from moments.language.objective import Objective
from moments.language.terms import Term
from moments.language.text import expectation_text

from .oracle import Oracle
from .protocol import Solve, supremum
from .verdicts import checked_upper

#: A mean within this share of its natural size of 0 cannot be told from 0.
_ZERO_DENOMINATOR = 1e-12


class ZeroDenominator(ModelError):
    """The denominator is 0 under every distribution."""


class Ratio(NamedTuple):
    """`E[numerator] / E[denominator]`, where the latter is at least `least_denominator`, which is 0 or more.

    Both were multiplied by `sign` to make it so, and `bound` is the evidence, unless the ranges show it.
    """

    numerator: Term
    denominator: Term
    least_denominator: float
    sign: int
    bound: Bound | None

    @classmethod
    def of(cls, objective: Objective, oracle: Oracle, inner: Solve | None = None) -> Ratio:
        """`objective` with a positive denominator. Without `inner`, only linear constraints count."""
        assert objective.denominator is not None

        def sup(term: Term) -> Bracket:
            if inner is None or not oracle.known.nonlinear:
                return oracle.sup(term)
            return supremum(Objective(term), oracle, inner)

        name, ends = expectation_text(objective.denominator), {}
        first = math.copysign(1.0, oracle.frame(objective.denominator)[0])
        for sign in (first, -first):
            denominator = terms.multiply(sign, objective.denominator)
            least = sup(terms.negate(denominator))
            ends[sign], noise = -sign * least.lower, _ZERO_DENOMINATOR * least.natural_size
            if least.lower > noise:  # A distribution was found under which it is negative.
                continue
            numerator = terms.multiply(sign, objective.mean)
            if -least.upper > noise:
                return cls(numerator, denominator, -least.upper, int(sign), least.bound)
            if sup(denominator).upper <= noise:
                raise ZeroDenominator(f"{name} is 0 under every distribution: divide by something else.")
            return cls(numerator, denominator, 0.0, int(sign), _not_negative(denominator, least, oracle))
        raise ModelError(
            f"The denominator {name} ranges from {ends[1.0]:.6g} to {ends[-1.0]:.6g}, but must keep one "
            "sign: add a constraint that keeps it away from 0."
        )

    @property
    def objective(self) -> Objective:
        return Objective(self.numerator, denominator=self.denominator)

    def excess(self, level: Term) -> Term:
        """A term whose mean is positive where the ratio is above `level`."""
        return terms.subtract(self.numerator, terms.multiply(level, self.denominator))


def no_multipliers(oracle: Oracle, objective: Objective) -> DualPoint:
    """In one variable, it bounds a mean by the integrand's largest value."""
    return DualPoint([0.0] * len(Ambiguity(oracle.known, objective.terms()).rows))


def signed(bound: Bound | None, sign: int) -> Bound | None:
    """Evidence for a ratio, for the same ratio with both its sides multiplied by `sign`."""
    return bound._replace(sign=sign * bound.sign) if isinstance(bound, RatioDual) else bound


def _not_negative(denominator: Term, least: Bracket, oracle: Oracle) -> Bound | None:
    """Evidence that a mean is at least 0, which leaves no room for rounding."""
    if is_nonnegative(denominator, UnivariateAlgebra.stating(oracle.values)):
        return None
    opposite = Objective(terms.negate(denominator))
    bare = no_multipliers(oracle, opposite)
    return bare if checked_upper(opposite, oracle, bare, None) <= 0 else least.bound
