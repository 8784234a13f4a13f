"""The paper's heuristics and its limits for large forecasts."""

import numpy as np

from .._validate import Values, plain
from ._normal import NormalErrors, density, fractile
from ._results import Asymptotics
from ._terms import Formulas, UpdateTerms, ratio

POLICIES = ("NV", "NV+", "OPT-")


def leading(tau: Values, alpha: Values, b: Values, beta: Values) -> tuple[Values, Values]:
    """Whether the signal, and whether the noise, is of leading order. Equal exponents make both so."""
    return (b == 0) | ((alpha >= beta) & (tau > 0)), (tau == 0) | ((beta >= alpha) & (b > 0))


def policy_offset(policy: str, formulas: Formulas, t: UpdateTerms, signal: Values, noise: Values) -> Values:
    """The first order of `policy` less the forecast, given which variables lead."""
    newsvendor = formulas.root(t.single_order())
    if policy != "OPT-":
        return newsvendor
    one_leads = np.where(signal & (t.room > 0), fractile(t.d, t.o1) * t.total, newsvendor)
    return np.where(signal & noise, formulas.root(t), one_leads)


def policy_gap(policy: str, formulas: Formulas, t: UpdateTerms, s: Values) -> Values:
    return formulas.gap(t.single_order() if policy == "NV" else t, s)


def excess(gap: Values, least: Values) -> Values:
    return np.maximum(ratio(gap - least, least), 0)


def asymptotics(
    t: UpdateTerms, margin: Values, tau: Values, alpha: Values, b: Values, beta: Values
) -> Asymptotics:
    """In the limit only the leading variables remain, and the problem scales with their deviation."""
    normal, (signal, noise) = NormalErrors(), leading(tau, alpha, b, beta)
    t = t._replace(w=np.where(signal, tau, 0 * t.w), sg=np.where(noise, b, 0 * t.sg))
    root = normal.root(t)
    least = normal.gap(t, root)
    gaps = {
        name: policy_gap(name, normal, t, policy_offset(name, normal, t, signal, noise)) for name in POLICIES
    }
    return Asymptotics(
        exponent=plain(np.where(signal, alpha, beta) + np.zeros_like(root)),
        order_coefficient=plain(root),
        gap_coefficient=plain(margin * least),
        next_coefficient=plain(np.where(noise | (t.room == 0), 0, b * density(fractile(t.u, t.o)) / t.o)),
        excess={name: plain(excess(gap, least)) for name, gap in gaps.items()},
    )
