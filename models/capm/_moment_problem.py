"""Firm value as a moment problem: only the means and covariances of capacity, demand and market are kept."""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np

import moments as mo

from ._capacity import Law
from ._firm import Firm


def bounds(f: Firm, law: Law, q: float) -> tuple[mo.Problem, mo.Problem]:
    """The infimum and the supremum of S(q) = E[D (1 - sharpe (M - E M)/std(M))] / R, for one firm."""
    spreads = {"market": (f.market_mean, f.market_std), "demand": (f.demand_mean, f.demand_std)}
    if law.std > 0:
        spreads["capacity"] = (f.loc + f.scale * law.mean, f.scale * law.std)
    variables = {name: mo.Random(name) for name in spreads}
    score = {name: (variables[name] - mean) / std for name, (mean, std) in spreads.items()}
    correlation = {("market", "demand"): f.demand_market_corr, ("market", "capacity"): f.capacity_market_corr}
    known = mo.AmbiguitySet(
        [mo.E(variables[name]) == mean for name, (mean, _) in spreads.items()]
        + [
            mo.E(score[a] * score[b]) == correlation.get((a, b), float(a == b))
            for a, b in combinations_with_replacement(spreads, 2)
        ]
    )

    delivered: Any = min(f.loc + f.scale * law.mean, q)
    if law.std > 0:
        delivered = variables["capacity"] if np.isinf(q) else mo.minimum(variables["capacity"], q)
    demand = variables["demand"]
    left_over = mo.pos(delivered - demand)
    profit = f.underage * delivered - (f.underage + f.overage) * left_over - f.shortage * demand
    value = mo.E(profit * (1 - f.sharpe * score["market"]) / f.growth)
    return known.inf(value), known.sup(value)
