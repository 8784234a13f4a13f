"""The checker's algebra for a claim: nothing is rounded, and all work is counted."""

from __future__ import annotations

from typing import TypeVar

from flint import fmpq

from moments.checker.algebra import Algebra
from moments.checker.exact import Formula, Rational, Refused, difference, node
from moments.checker.planes import above_threshold
from moments.language.terms import Node

from .budget import MAX_BITS, MAX_DEGREE, MAX_EXPONENT, ProofBudget, within
from .claim import Case, Claim
from .wording import number_text, term_text

F = TypeVar("F")


class ClaimAlgebra(Algebra[F]):
    """Functions of the random variables, at the claim's decisions and parameters."""

    budget: ProofBudget

    def __init__(self, claim: Claim, budget: ProofBudget) -> None:
        values = {v: value for v, (_, _, value) in claim.variables.items() if value is not None}
        super().__init__(values, budget)
        self.claim = claim

    def support(self, case: Case) -> Formula:
        """The declared ranges and the events of the support."""
        events = []
        for variable in case.randoms:
            lower, upper, _ = self.claim.variables[variable]
            pairs = [(variable, lower), (upper, variable)]
            events += [node(">=", *pair) for pair in pairs if all(side is not None for side in pair)]
        return node("and", *events, *case.support, fmpq(1))

    def integrand(self, case: Case, sign: int) -> Formula:
        """A term whose mean is at least `sign` times the objective, under any distribution."""
        if len(case.certificate.thresholds) != len(case.tails):
            raise Refused("The certificate needs one threshold for each CVaR.")
        parts = [node("mul", fmpq(sign), case.mean)]
        for tail, threshold in zip(case.tails, case.certificate.thresholds, strict=True):
            weight, level = sign * self.number(tail.weight), self.number(tail.level)
            if not 0 <= level < 1:
                raise Refused(f"The level {number_text(level)} of a CVaR is outside [0, 1).")
            if level and weight < 0:
                raise Refused("A threshold bounds a CVaR from above only, but it is needed from below.")
            bounding = above_threshold(tail, threshold) if level and weight else tail.loss
            parts.append(node("mul", weight, bounding))
        return node("add", *parts)

    def rows(self, case: Case) -> list[Formula]:
        """`left - right` for each entry of each condition."""
        return [
            difference(*sides)
            for left, _, right in case.conditions
            for sides in zip(left, right, strict=True)
        ]

    def function(self, term: Node, argument: F, exponent: Rational | None) -> F:
        raise Refused(f"{term_text(term)} is not a rational number: give its value as a parameter.")

    def _power(self, term: Node, base: F, exponent: Rational) -> F:
        if "random" in term.kinds:
            within("an exponent", int(exponent.floor()), MAX_DEGREE)
            return super()._power(term, base, exponent)
        number = self.value(base)
        if exponent.q == 1:
            within("an exponent", abs(int(exponent)), MAX_EXPONENT)
        else:
            order = int(exponent.q) if number >= 0 and exponent.height_bits() <= 10 else 0
            if not order or (root := fmpq(number.p.root(order), number.q.root(order))) ** order != number:
                raise Refused(
                    f"{term_text(term)} is not a rational number: give its value as a parameter of its own."
                )
            number = root
        if not number and exponent < 0:
            raise Refused(f"{term_text(term)} divides by 0.")
        length = within("the bits of a power", number.height_bits() * abs(int(exponent.p)), MAX_BITS)
        self.budget.spend(1, length)
        return self.constant(number ** int(exponent.p))
