"""Objectives that are not linear in the distribution."""

from __future__ import annotations

from collections.abc import Callable, Sized
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, NoReturn

from moments.errors import ModelError

from . import terms
from .arrays import Terms
from .expression import Statistic, certain, operand
from .nonlinear import VarianceBound
from .risk import Risk, check_risk_level
from .terms import Term
from .text import expectation_text, signed_sum, text


class Tail(NamedTuple):
    """`weight * CVaR(loss, level)`."""

    weight: Term
    loss: Term
    level: Term


class Deviation(NamedTuple):
    """`weight * Std(of)`, or `weight * Var(of)`."""

    weight: Term
    of: Term


@dataclass(frozen=True, eq=False, repr=False)
class Objective(Statistic):
    """`E[mean]` plus tails, deviations and variances; or plus one `risk`; or over `E[denominator]`."""

    mean: Term = 0.0
    tails: tuple[Tail, ...] = ()
    deviations: tuple[Deviation, ...] = ()
    denominator: Term | None = None
    variances: tuple[Deviation, ...] = ()
    risk: Risk | None = None

    def terms(self) -> tuple[Term, ...]:
        below = () if self.denominator is None else (self.denominator,)
        parts = (*self.tails, *self.deviations, *self.variances, self.risk.terms() if self.risk else ())
        return (self.mean, *below, *(term for part in parts for term in part))

    def mapped(self, new: Callable[[Term], Term]) -> Objective:
        """With `new` applied to each of its terms."""
        parts = {name: getattr(self, name) for name in ("tails", "deviations", "variances")}
        changed = {name: tuple(part._make(map(new, part)) for part in own) for name, own in parts.items()}
        below = None if self.denominator is None else new(self.denominator)
        risk = self.risk and Risk(self.risk.kind, *map(new, self.risk.terms()))
        return Objective(new(self.mean), denominator=below, risk=risk, **changed)

    def __add__(self, other: Any) -> Objective:
        other = as_objective(other)
        if self.risk or other.risk:
            own, shift = (self, other) if self.risk else (other, self)
            if len(shift.terms()) > 1:
                raise ModelError(
                    f"{own} can be scaled, and shifted by numbers, decisions and given means, but not added "
                    f"to {shift}: bound each alone, or limit one of them in subject_to."
                )
            return replace(own, mean=terms.add(self.mean, other.mean))
        if self.denominator is None and other.denominator is None:
            mean = terms.add(self.mean, other.mean)
            tails, deviations = self.tails + other.tails, self.deviations + other.deviations
            return Objective(mean, tails, deviations, variances=self.variances + other.variances)
        ratio, shift = (other, self) if self.denominator is None else (self, other)
        if ratio.denominator is None or len(shift.terms()) > 1 or "random" in terms.kinds(shift.mean):
            raise ModelError(f"A ratio can be scaled and shifted, but not added to {shift}: bound it alone.")
        return replace(ratio, mean=terms.add(ratio.mean, terms.multiply(shift.mean, ratio.denominator)))

    def __mul__(self, other: Any) -> Objective:
        factor = scalar(certain(other), "A factor")
        if (self.tails or self.deviations or self.variances or self.risk) and not terms.is_fixed(factor):
            raise ModelError(f"{self} is multiplied by the decision {other}: move it inside the brackets.")
        return Objective(
            terms.multiply(factor, self.mean),
            tuple(tail._replace(weight=terms.multiply(factor, tail.weight)) for tail in self.tails),
            tuple(part._replace(weight=terms.multiply(factor, part.weight)) for part in self.deviations),
            self.denominator,
            tuple(part._replace(weight=terms.multiply(factor, part.weight)) for part in self.variances),
            self.risk and replace(self.risk, weight=terms.multiply(factor, self.risk.weight)),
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

    def __pow__(self, exponent: Any) -> Objective:
        """The root of a variance, or the square of a deviation."""
        parts = self.variances if exponent == 0.5 else self.deviations if exponent == 2 else ()
        weight = parts[0].weight if parts and self.mean == 0.0 and len(self.terms()) == 3 else None
        if not (isinstance(weight, float) and weight >= 0):
            raise ModelError(f"{self} has no power: only Var(f) ** 0.5 and Std(f) ** 2 have a meaning here.")
        raised = (Deviation(weight**exponent, parts[0].of),)
        return Objective(deviations=raised) if exponent == 0.5 else Objective(variances=raised)

    def __le__(self, other: Any) -> VarianceBound:
        return self._bounded("<=", other)

    def __ge__(self, other: Any) -> VarianceBound:
        return self._bounded(">=", other)

    def __eq__(self, other: Any) -> Any:
        return self._bounded("==", other)

    def __lt__(self, _: Any) -> NoReturn:
        raise ModelError(f"A strict constraint on {self} has no tight bound: use ==, <= or >=.")

    __gt__ = __ne__ = __lt__

    def _bounded(self, sense: str, other: Any) -> VarianceBound:
        """The constraint on one variance or deviation that a comparison comes to."""
        right = as_objective(other)
        excess = self if self.denominator is not None else self - right
        spreads = (*excess.variances, *excess.deviations)
        if len(spreads) != 1 or len(excess.terms()) > 3 or not isinstance(spreads[0].weight, float):
            raise ModelError(
                f"{self} {sense} {right} is no moment constraint. Compare one Var or Std, times a number, "
                "with numbers or means; state a ratio as E(f) <= r * E(g); and limit a decision's risk with "
                "subject_to=[known.sup(objective) <= limit]."
            )
        weight, of = spreads[0]
        assert isinstance(weight, float)
        limit = terms.negate(excess.mean) if weight > 0 else excess.mean
        limit = limit if abs(weight) == 1 else terms.divide(limit, abs(weight))
        turned = {"<=": ">=", ">=": "<="}.get(sense, sense) if weight < 0 else sense
        return VarianceBound(
            of, turned, limit, bool(excess.deviations), 1 / weight, f"{self} {sense} {right}"
        )

    def __hash__(self) -> int:
        return id(self)

    def __repr__(self) -> str:
        if self.denominator is not None:
            return f"{expectation_text(self.mean)} / {expectation_text(self.denominator)}"
        parts = [] if self.mean == 0.0 and len(self.terms()) > 1 else [expectation_text(self.mean)]
        parts += [f"{_factor(w)}CVaR({text(loss)}, {text(level)})" for w, loss, level in self.tails]
        parts += [f"{_factor(weight)}Std({text(of)})" for weight, of in self.deviations]
        parts += [f"{_factor(weight)}Var({text(of)})" for weight, of in self.variances]
        if risk := self.risk:
            parts.append(f"{_factor(risk.weight)}{risk.kind}({text(risk.loss)}, {text(risk.level)})")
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
    if isinstance(value, Statistic) and isinstance(value, Sized) and not isinstance(value, Terms):
        raise ModelError(
            f"An objective must be one number, but {value} has {len(value)}: pick one or use .sum()."
        )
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


def VaR(loss: Any, level: Any) -> Objective:
    """The least `t` with `P(loss <= t) >= level`: the value at risk."""
    return _risk("VaR", loss, level)


def Expectile(loss: Any, level: Any) -> Objective:
    """The `t` with `level * E(pos(loss - t)) == (1 - level) * E(pos(t - loss))`; at 1/2 it is the mean."""
    return _risk("Expectile", loss, level)


def _risk(kind: Literal["VaR", "Expectile"], loss: Any, level: Any) -> Objective:
    share = scalar(operand(level), "level")
    if not terms.is_fixed(share):
        raise ModelError(
            f"level={level} varies: write {kind}(loss, level), with a number or a parameter last."
        )
    if isinstance(share, float):
        check_risk_level(kind, share)
    return Objective(risk=Risk(kind, 1.0, scalar(operand(loss), f"The loss of {kind}"), share))
