"""The verdict on a claim, from its statement and its multipliers alone."""

from __future__ import annotations

import math
from collections.abc import Sequence

from moments.checker.exact import Rational, Refused

from .budget import ProofBudget
from .claim import Case, Claim
from .gram import is_semidefinite
from .multivariate import MultivariateCheck
from .univariate import UnivariateCheck
from .wording import condition_text, number_text, term_text


def verify(claim: Claim, bound: Rational) -> None:
    """Return only if the claim holds with this bound.

    Raises:
        Refused: naming the step that fails.
        ModelError: if the check is past a size limit.
    """
    budget = ProofBudget()
    algebra = UnivariateCheck(claim, budget)
    for variable, (lower, upper, value) in claim.variables.items():
        if variable.kind == "decision" and claim.sense in ("sup", "inf"):
            raise Refused(
                f"A {claim.sense} ranges over the decision {variable.name}, but one value is shown."
            )
        if value is None:
            continue
        if (lower is not None and value < lower) or (upper is not None and value > upper):
            raise Refused(f"{variable.name} = {number_text(value)} is outside its range.")
    for event in claim.linear:
        if not algebra.number(event):
            raise Refused(f"The decisions break the constraint {term_text(event)}.")
    for _, most in claim.robust:
        algebra.number(most)  # It refuses anything random.
    for number, (case, sign) in enumerate(claim.cases):
        for multipliers in (case.certificate.multipliers, *case.certificate.confinements):
            _check_signs(case, multipliers, budget)
        if case.is_univariate:
            shown = algebra.upper_bound(case, sign)
        else:
            shown = MultivariateCheck(claim, budget, case).upper_bound(sign)
        if number and shown > 0:
            raise Refused(f"The certificate of robust constraint {number} does not reach its bound.")
        if not number and shown > sign * bound:
            raise Refused(
                f"The certificate shows the bound {number_text(sign * shown, digits=17)}, no better."
            )


def _check_signs(case: Case, multipliers: Sequence[Rational], budget: ProofBudget) -> None:
    """See that no `multiplier * E[left - right]` is positive: a certificate's constant bounds its mean."""
    start = 0
    for condition in case.conditions:
        own = multipliers[start : start + len(condition.left)]
        start += len(condition.left)
        if len(own) < len(condition.left):
            raise Refused(f"The certificate has no multiplier for {condition_text(condition)}.")
        order, side = math.isqrt(len(own)), 1 if condition.sense[0] == "<" else -1
        matrix = [[side * entry for entry in own[k * order : (k + 1) * order]] for k in range(order)]
        if condition.sense != "==" and not is_semidefinite(matrix, budget):
            raise Refused(f"The multiplier of {condition_text(condition)} has the wrong sign.")
