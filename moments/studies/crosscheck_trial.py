"""A formula against the evidence, at one point."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, NamedTuple

from moments.errors import ModelError
from moments.solution import Solution, Status

from .crosscheck_domain import Point


class Finding(StrEnum):
    """What one point says of the formula."""

    AGREED = "agreed"
    """It lies in a closed bracket."""
    MATCHED = "matched"
    """It equals the value that a search found, though the bracket is open."""
    DISPUTED = "disputed"
    """It differs from the value that a search found, on a side where the bracket is open."""
    REFUTED = "refuted"
    """It lies outside the bracket."""
    FAILED = "failed"
    """It raised or gave no number, though the problem has an answer."""
    INFEASIBLE = "infeasible"
    UNRESOLVED = "unresolved"


class Enclosure(NamedTuple):
    """What a cross-check needs of an answer; small, as it comes back from the workers.

    Attributes:
        size: the natural size, to which tolerances are relative.
        closed: whether lying in the bracket is as good as being right.
        searched: whether `value` is the result of a search, and so worth comparing with in an open bracket.
        sign: 1 if a distribution gives `lower` and a certificate `upper`, -1 if the reverse, 0 if neither.
    """

    value: float
    lower: float
    upper: float
    size: float
    closed: bool
    searched: bool
    sign: float = 0.0
    note: str = ""

    @classmethod
    def of(cls, answer: Any) -> Enclosure:
        """From a `Solution`, or from anything else with `value`, `lower` and `upper`."""
        try:
            value, lower, upper = float(answer.value), float(answer.lower), float(answer.upper)
        except (AttributeError, TypeError, ValueError):
            raise ModelError(
                f"problem returned {answer!r:.80}: return a Problem, such as known.sup(...), or an object "
                "with the numbers value, lower and upper."
            ) from None
        size = max((abs(x) for x in (value, lower, upper) if math.isfinite(x)), default=0.0)
        if not isinstance(answer, Solution):
            closed = lower == upper or math.isfinite(upper - lower)
            return cls(value, lower, upper, size, closed, searched=not closed)
        bracket, closed, sign = answer._bracket, answer.status == Status.OPTIMAL, answer._statement.sign
        return cls(
            value, lower, upper, max(size, bracket.size), closed, _searched(answer), sign, bracket.note
        )

    def distance(self, number: float, lower: float, upper: float) -> float:
        """How far `number` lies outside the interval, in units of the natural size."""
        if lower <= number <= upper:
            return 0.0
        outside = lower - number if number < lower else number - upper
        return outside / self.size if self.size else math.inf


def _searched(solution: Solution) -> bool:
    """Whether a search left the bracket open, and not a relaxation, whose value may be far from the truth.

    Relaxations arise with several random variables, and for chance constraints on several decisions.
    """
    kinds = Counter(variable.kind for variable in solution._statement.variables)
    relaxed = kinds["random"] > 1 or (solution._statement.robust and kinds["decision"] != 1)
    return solution.status == Status.BOUND and not relaxed


@dataclass(frozen=True)
class Trial:
    """One point and its verdict.

    Attributes:
        claimed: the formula's number.
        excess: how far that is from the bracket, or else from a search's value, in units of the natural size.
        reason: why the formula failed, or why the point is not decided.
    """

    point: Point
    verdict: Finding
    claimed: float = math.nan
    bracket: Enclosure | None = None
    excess: float = 0.0
    reason: str = ""

    @classmethod
    def judge(cls, point: Point, claimed: float | str, bracket: Enclosure, tol: float) -> Trial:
        """`claimed` is the formula's number, or what it did instead of giving one."""
        if not bracket.lower <= bracket.upper:
            reason = f"[{bracket.lower}, {bracket.upper}] is no bracket."
            return cls(point, Finding.UNRESOLVED, reason=reason)
        if isinstance(claimed, str):
            return cls(point, Finding.FAILED, bracket=bracket, reason=claimed)
        excess = bracket.distance(claimed, bracket.lower, bracket.upper)
        if excess > tol or bracket.closed:
            return cls(point, Finding.REFUTED if excess > tol else Finding.AGREED, claimed, bracket, excess)
        if bracket.searched and math.isfinite(bracket.value):
            excess = bracket.distance(claimed, bracket.value, bracket.value)
            return cls(point, Finding.DISPUTED if excess > tol else Finding.MATCHED, claimed, bracket, excess)
        reason = f"The bracket [{bracket.lower:.10g}, {bracket.upper:.10g}] is open. {bracket.note}".strip()
        return cls(point, Finding.UNRESOLVED, claimed, bracket, excess, reason)
