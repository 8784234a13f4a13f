"""The multipliers of a certificate for a mean, as slopes of the ratio or the risk that it bounds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from moments.checker.risk import RiskRoot
from moments.evidence.certificate import Certificate
from moments.language import terms
from moments.language.centring import GivenMeans
from moments.language.evaluate import evaluate
from moments.language.expectation import Constraint
from moments.language.terms import Symbol, Variable


def with_slopes(certificate: Certificate | None, rate: float) -> Certificate | None:
    """`rate` is how far the bound moves for each unit that the mean rises."""
    if certificate is None:
        return None
    slopes = {key: rate * np.array(row, float) for key, row in certificate._slopes.items()}
    return replace(certificate, _slopes=slopes)


def with_given_mean(certificate: Certificate | None, root: RiskRoot) -> Certificate | None:
    """With what each equation adds through the mean that stands beside the risk."""
    if certificate is None or "random" not in terms.kinds(root.objective.mean):
        return certificate
    slopes = dict(certificate._slopes)
    for equation in (one for one in root.known.constraints if one.sense == "==" and len(one.shape) < 2):
        symbol = Symbol("parameter", "change")
        changes = [Variable(symbol, k) for k in range(len(equation.left))]
        right = [terms.add(side, change) for side, change in zip(equation.right, changes, strict=True)]
        if equation in slopes and not any("random" in terms.kinds(side) for side in right):
            moved = Constraint(equation.left, "==", right, equation.shape)
            others = [moved if one is equation else one for one in root.known.constraints]
            steps = dict(zip(changes, np.eye(len(changes), len(changes) + 1, 1), strict=True))
            mean = GivenMeans(others).of(root.objective.mean) or 0.0
            means = evaluate(mean, {**certificate._values, **steps}) + np.zeros(len(changes) + 1)
            slopes[equation] = slopes[equation] + means[1:] - means[0]
    return replace(certificate, _slopes=slopes)
