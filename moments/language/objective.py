"""Objectives that are not linear in the distribution."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, NoReturn

from moments.errors import ModelError

from . import terms
from .arrays import Terms
from .expression import Statistic, certain, operand
from .terms import Term
from .text import expectation_text, signed_sum, text


class Tail(NamedTuple):
    """`weight * CVaR(loss, level)`."""

    weight: Term
    loss: Term
    level: Term


class Deviation(NamedTuple):
    """`weight * Std(of)`."""

    weight: Term
    of: Term


@dataclass(frozen=True, eq=False, repr=False)
class Objective(Statistic):
    """`E[mean]` plus tails and deviations, or else `E[mean] / E[denominator]`."""

    mean: Term = 0.0
    tails: tuple[Tail, ...] = ()
    deviations: tuple[Deviation, ...] = ()
    denominator: Term | None = None

    def terms(self) -> tuple[Term, ...]:
        below = () if self.denominator is None else (self.denominator,)
        return (self.mean, *below, *(term for part in (*self.tails, *self.deviations) for term in part))

    def __add__(self, other: Any) -> Objective:
        other = as_objective(other)
        if self.denominator is None and other.denominator is None:
            mean = terms.add(self.mean, other.mean)
            return Objective(mean, self.tails + other.tails, self.deviations + other.deviations)
        ratio, shift = (other, self) if self.denominator is None else (self, other)
        if ratio.denominator is None or len(shift.terms()) > 1 or "random" in terms.kinds(shift.mean):
            raise ModelError(f"A ratio can be scaled and shifted, but not added to {shift}: bound it alone.")
        return replace(ratio, mean=terms.add(ratio.mean, terms.multiply(shift.mean, ratio.denominator)))

    def __mul__(self, other: Any) -> Objective:
        factor = scalar(certain(other), "A factor")
        if (self.tails or self.deviations) and not terms.is_fixed(factor):
            raise ModelError(f"{self} is multiplied by the decision {other}: move it inside the brackets.")
        return Objective(
            terms.multiply(factor, self.mean),
            tuple(tail._replace(weight=terms.multiply(factor, tail.weight)) for tail in self.tails),
            tuple(part._replace(weight=terms.multiply(factor, part.weight)) for part in self.deviations),
            self.denominator,
        )

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Objective:
        return self * -1.0

    def __sub__(self, other: Any) -> Objective:
        return self + -as_objective(other)

    def __rsub__(self, other: Any) -> Objective:
        return -self + other

    def __truediv__(self, other: Any) -> Objective:
        return self * Terms((terms.divide(1.0, scalar(certain(other), "A divisor")),))

    def __le__(self, _: Any) -> NoReturn:
        raise ModelError(
            f"{self} can be an objective but not a moment constraint. State a deviation as "
            "E((x - mean) ** 2) == std**2 and a ratio as E(f) <= r * E(g); limit a decision's risk with "
            "subject_to=[known.sup(objective) <= limit]."
        )

    __ge__ = __lt__ = __gt__ = __eq__ = __le__

    def __hash__(self) -> int:
        return id(self)

    def __repr__(self) -> str:
        if self.denominator is not None:
            return f"{expectation_text(self.mean)} / {expectation_text(self.denominator)}"
        parts = [] if self.mean == 0.0 and len(self.terms()) > 1 else [expectation_text(self.mean)]
        parts += [f"{_factor(w)}CVaR({text(loss)}, {text(level)})" for w, loss, level in self.tails]
        parts += [f"{_factor(weight)}Std({text(of)})" for weight, of in self.deviations]
        return signed_sum(parts)


def _factor(weight: Term) -> str:
    written = text(weight)
    return {"1": "", "-1": "-"}.get(written, f"({written})*" if " " in written else f"{written}*")


def scalar(array: Terms, what: str) -> Term:
    """The one term of `array`."""
    if len(array._terms) != 1:
        raise ModelError(
            f"{what} must be one number, but has shape {array.shape}: pick an entry or use .sum()."
        )
    return array._terms[0]


def as_objective(value: Any) -> Objective:
    """A moment, an objective, or an expression with nothing random in it."""
    if isinstance(value, Objective):
        return value
    is_moment = isinstance(value, Terms) and isinstance(value, Statistic)
    return Objective(scalar(value if is_moment else certain(value), "An objective"))


def check_level(level: float) -> float:
    if not 0 <= level < 1:
        raise ModelError(f"level={level:g} is outside [0, 1): for the worst 5% of outcomes use 0.95.")
    return level


def CVaR(loss: Any, level: Any) -> Objective:
    """The mean of the largest `1 - level` share of `loss`: the conditional value at risk."""
    share = scalar(operand(level), "level")
    if not terms.is_fixed(share):
        raise ModelError(f"level={level} varies: give a number or a parameter in [0, 1).")
    if isinstance(share, float):
        check_level(share)
    return Objective(tails=(Tail(1.0, scalar(operand(loss), "The loss of CVaR"), share),))


def Std(value: Any) -> Objective:
    """The standard deviation of an expression."""
    return Objective(deviations=(Deviation(1.0, scalar(operand(value), "The argument of Std")),))
