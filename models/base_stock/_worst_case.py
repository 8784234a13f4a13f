"""The worst CVaR when only the mean and the deviation of the outstanding orders are known."""

import numpy as np

import moments as mo

from .._validate import Values

SUPPORTS = ("real", "nonnegative", "integer")


def worst_cvar(m: Values, sd: Values, q: Values, beta: Values) -> Values:
    """On the real line, in units of the holding cost, when the mean exceeds the base stock by m.

    It is the greatest m e + sd sqrt(R^2 - (e - e0)^2) for e in [-1, q], where e0 = (q - 1) / (2 (1 - beta))
    and R^2 = e0^2 + q / (1 - beta). At either end, only one kind of cost enters the tail.
    """
    e0, norm = (q - 1) / (2 * (1 - beta)), np.hypot(m, sd)
    extra = q / (1 - beta) / (np.hypot(e0, np.sqrt(q / (1 - beta))) + abs(e0))  # R - |e0|
    opposed = np.sign(e0) * m < 0
    lift = np.where(opposed, sd * (sd / np.where(opposed, norm + abs(m), 1)), norm + abs(m))
    e_norm = e0 * lift + extra * m  # the free maximiser, times norm
    spread = sd * np.sqrt(beta / (1 - beta))
    ends = [q * (m + spread), spread - m]
    return np.select([e_norm >= q * norm, e_norm <= -norm], ends, extra * norm + abs(e0) * lift)


def robust_level(mean: Values, sd: Values, q: Values, beta: Values) -> Values:
    """The real base stock with the least `worst_cvar`; Scarf's rule at beta = 0."""
    return np.maximum(mean + sd * (q - 1) / (2 * np.sqrt(q * (1 - beta))), 0)


def problem(
    level: float | None, support: str, mean: float, variance: float, h: float, b: float, beta: float
) -> mo.Problem:
    orders = mo.Random("orders", lower=None if support == "real" else 0, integer=support == "integer")
    known = mo.AmbiguitySet([mo.E(orders) == mean, mo.E((orders - mean) ** 2) == variance])
    stock = mo.Decision("base_stock", lower=0) if level is None else level
    risk = mo.CVaR(mo.maximum(h * (stock - orders), b * (orders - stock)), beta)
    return known.minimax(risk) if level is None else known.sup(risk)
