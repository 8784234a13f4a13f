"""The edge between the values of a scalar that meet a constraint and those that do not."""

from __future__ import annotations

from collections.abc import Callable

from moments.core.tolerances import TINY
from moments.solvers import Settings

#: An edge is placed to this share of the scale, about as well as a solve can tell its sides apart.
_EDGE = 1e-12


def edge(shortfall: Callable[[float], float], a: float, b: float, scale: float, settings: Settings) -> float:
    """The last point with no shortfall, between one that has one and one that has none."""
    from scipy.optimize import brentq

    inside, outside = (b, a) if shortfall(a) > 0 else (a, b)

    def watched(x: float) -> float:
        nonlocal inside
        if not settings.seconds_left and x not in (a, b):
            return 0.0
        if (value := shortfall(x)) <= 0 and abs(x - outside) < abs(inside - outside):
            inside = x
        return value or -TINY  # The edge is where it turns positive, so a 0 is no root.

    brentq(watched, a, b, xtol=_EDGE * scale, maxiter=300, disp=False)
    return inside
