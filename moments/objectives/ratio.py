"""The supremum of `E[f] / E[g]` as one game, after Charnes and Cooper."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from moments.checker.evidence import Bound, RatioDual
from moments.errors import InfeasibleError, ModelError
from moments.evidence.outcome import Outcome
from moments.formulation.exact import rational
from moments.formulation.game import Game, WorstCase
from moments.language import terms
from moments.language.objective import Objective
from moments.language.terms import Term
from moments.language.text import expectation_text

from .adversary import Adversary, unproved
from .games import auxiliary
from .scores import mean

#: A mean within this share of its natural size of 0 cannot be told from 0.
_ZERO = 1e-12


class ZeroDenominator(ModelError):
    """The denominator is 0 under every distribution."""


class Ratio(NamedTuple):
    """`E[numerator] / E[denominator]`, where the latter is never below `floor`, which is 0 or more.

    Both were multiplied by `sign` for that, and `bound` is the evidence for the floor.
    """

    numerator: Term
    denominator: Term
    floor: float
    sign: int
    bound: Bound | None

    @classmethod
    def of(cls, objective: Objective, adversary: Adversary) -> Ratio:
        """`objective` with the signs turned so that its denominator is positive."""
        assert objective.denominator is not None
        name, ends = expectation_text(objective.denominator), {}
        first = math.copysign(1.0, adversary.frame(objective.denominator)[0])
        for sign in (first, -first):
            denominator = terms.multiply(sign, objective.denominator)
            least = adversary.sup(terms.negate(denominator))
            ends[sign], noise = -sign * least.lower, _ZERO * least.natural_size
            if least.lower <= noise:  # No distribution was found under which it is negative.
                floor = -least.upper if -least.upper > noise else 0.0
                if not floor and adversary.sup(denominator).upper <= noise:
                    raise ZeroDenominator(f"{name} is 0 under every distribution: divide by something else.")
                return cls(terms.multiply(sign, objective.mean), denominator, floor, int(sign), least.bound)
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

    def game(self, adversary: Adversary, limits: Sequence[WorstCase], linear: Sequence[Term]) -> Game:
        """Find the least level that no distribution takes the ratio above."""
        level = auxiliary("ratio")
        ceiling = WorstCase.over(adversary.known, self.excess(level), "the ratio")
        return Game(WorstCase(level), (ceiling, *limits), tuple(linear), adversary.values)


def sup_ratio(
    ratio: Ratio, adversary: Adversary, limits: Sequence[WorstCase] = (), linear: Sequence[Term] = ()
) -> Outcome:
    """The supremum of `ratio`, at its least over the decisions in the numerator."""
    game = ratio.game(adversary, limits, linear)
    try:
        outcome = adversary.play(game)
    except InfeasibleError:
        # No level will do, unless the fault is in the other constraints: then this raises.
        found = adversary.sup(ratio.numerator, limits, linear)
        return replace(found, lower=math.inf, upper=math.inf, certificate=None, bound=None, attained=False)
    if not outcome.limits:
        return outcome
    (distribution, certificate, price, excess, bound, _), *others = outcome.limits
    if certificate is not None:
        slopes = {key: [price * slope for slope in row] for key, row in certificate._slopes.items()}
        certificate = replace(certificate, _slopes=slopes)
    if bound is not None:
        (level,) = terms.variables([game.objective.integrand])
        bound = RatioDual(ratio.sign, rational(outcome.decisions[level]), bound, ratio.bound)
    outcome = replace(
        outcome, distribution=distribution, certificate=certificate, limits=tuple(others), bound=bound
    )
    if ratio.floor:
        return replace(outcome, upper=outcome.upper + max(excess, 0.0) / ratio.floor)
    values = {**adversary.values, **outcome.decisions}
    if distribution is None or mean(distribution, ratio.denominator, values) <= 0:
        outcome = replace(outcome, lower=-math.inf)
    note = (
        f"{expectation_text(ratio.denominator)} can come as near to 0 as it likes, so rounding spoils the "
        "certificate: add a constraint that keeps it away from 0."
    )
    return unproved(outcome, note)
