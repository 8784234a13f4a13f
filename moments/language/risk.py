"""The value at risk and the expectile: each is the root of a function of a threshold."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from moments.errors import ModelError

from . import terms
from .terms import Node, Term

#: The least probability on either side of a level, less rounding.
LEAST_SIDE = 0.99e-9


@dataclass(frozen=True, eq=False)
class Risk:
    """`weight * VaR(loss, level)`, or `weight * Expectile(loss, level)`."""

    kind: Literal["VaR", "Expectile"]
    weight: Term
    loss: Term
    level: Term

    def terms(self) -> tuple[Term, Term, Term]:
        return self.weight, self.loss, self.level

    @cached_property
    def mirrored(self) -> tuple[Term, Term]:
        """`-loss` and `1 - level`. They are made once, since evidence names terms by identity."""
        return terms.negate(self.loss), Node("add", (1.0, Node("mul", (-1.0, self.level))))


def check_risk_level(kind: str, level: float) -> float:
    if not 0 < level < 1:
        raise ModelError(
            f"level={level:g} is outside (0, 1): give the level of {kind} as a share, such as 0.95 for 95%."
        )
    if min(level, 1 - level) < LEAST_SIDE:
        raise ModelError(
            f"level={level!r} is too near 0 or 1 for floating point: leave 1e-9 or more on either side."
        )
    return level
