"""The value at risk and the expectile. Each is at most a threshold if one mean is small enough there.

A negative weight turns the loss and the level: `-Expectile(f, a)` is `Expectile(-f, 1 - a)`, and `-VaR(f, a)`
is the largest quantile of `-f` at `1 - a`, where VaR itself is the least.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq

from moments.language import terms
from moments.language.centring import GivenMeans
from moments.language.objective import Objective, Tail
from moments.language.statement import Knowledge
from moments.language.terms import Node, Term

from .arithmetic import Ball, Germ, Quantity
from .chance import is_quadratic
from .distributions import Feasible
from .evidence import Plane
from .exact import Formula, Rational, Refused, binary, difference, node
from .piecewise import UnivariateAlgebra
from .structure import decides, is_random, summands
from .table import PointTable

#: A probability counts as equal to the level within the first share of the level's smaller side, and as
#: different from it beyond the second. Between them it shows nothing.
TIED, NOT_TIED = fmpq(1, 10**12), fmpq(1, 10**11)


class RiskRoot(NamedTuple):
    """An objective as `certain` plus the risk of `drawn`, at a level that leaves `tail` above it.

    Attributes:
        part: the weight, which is not negative, the loss and the level, as for a CVaR.
        turned: whether the weight was negative.
    """

    objective: Objective
    known: Knowledge
    part: Tail
    turned: bool
    tail: Rational
    drawn: Term
    certain: Term

    @classmethod
    def read(cls, objective: Objective, known: Any, algebra: UnivariateAlgebra) -> RiskRoot:
        risk = objective.risk
        if risk is None or len(objective.terms()) > 4:
            raise Refused("The objective is not one VaR or expectile and a mean.")
        turned = algebra.number(risk.weight) < 0
        part = Tail(terms.negate(risk.weight), *risk.mirrored) if turned else Tail(*risk.terms())
        if not 0 < (tail := 1 - algebra.number(part.level)) < 1:
            raise Refused(f"The level of {risk.kind} is outside (0, 1).")
        mean = (
            GivenMeans(known.constraints).of(objective.mean) if is_random(objective.mean) else objective.mean
        )
        if mean is None:
            raise Refused(f"The mean beside {risk.kind} is not given.")
        pairs = summands(risk.loss if risk.weight == 1.0 else node("mul", risk.weight, risk.loss))
        parts = [term if factor == 1.0 else node("mul", factor, term) for factor, term in pairs]
        drawn = terms.add(*filter(is_random, parts))
        certain = terms.add(mean, *(term for term in parts if not is_random(term)))
        return cls(objective, known, part, turned, tail, drawn, certain)

    @property
    def is_quantile(self) -> bool:
        return self.objective.risk is not None and self.objective.risk.kind == "VaR"

    @property
    def is_convex(self) -> bool:
        """Whether it is an expectile that is convex in the loss."""
        return not self.is_quantile and 2 * self.tail <= 1

    @property
    def slope(self) -> Term:
        """For an expectile, the larger of its two weights over the smaller."""
        sides = (self.part.level, node("add", 1.0, node("mul", -1.0, self.part.level)))
        return node("div", *(sides if self.is_convex else sides[::-1]))

    def excess(self, threshold: Formula, strict: bool = False) -> Node:
        """The event that the threshold is reached; or the weighted excess, whose least slope is 1."""
        if self.is_quantile:
            return node(">" if strict else ">=", self.drawn, threshold)
        gap = difference(self.drawn, threshold)
        return node("max" if self.is_convex else "min", node("mul", self.slope, gap), gap)

    def margins(self) -> tuple[Rational, Rational]:
        """A threshold is high enough up to the first probability, and too low from the second on."""
        side = min(self.tail, 1 - self.tail)
        if self.turned:
            return self.tail - NOT_TIED * side, self.tail - TIED * side
        return self.tail + TIED * side, self.tail + NOT_TIED * side

    def majorant(self) -> Objective:
        """An objective that is no smaller under any distribution: a CVaR, or the mean."""
        if self.is_quantile or self.is_convex:
            return Objective(self.objective.mean, (self.part,))
        return Objective(terms.add(self.certain, self.drawn))

    def implied(self) -> Objective | None:
        """For a quadratic, the worst VaR is the worst CVaR; see `Chance.implied`."""
        return self.majorant() if self.is_quantile and is_quadratic(self.drawn, self.known) else None

    def above(self, threshold: Formula, most: Rational, algebra: UnivariateAlgebra) -> Rational:
        """A bound on the objective, if the mean of the excess over `threshold` is at most `most`."""
        if is_random(threshold) or (self.is_quantile and most > self.margins()[0]):
            raise Refused("The threshold is not shown to be exceeded seldom enough.")
        rest = fmpq(0) if self.is_quantile else max(most, fmpq(0))
        return algebra.number(self.certain) + algebra.number(threshold) + rest

    def below(self, law: Feasible, threshold: float, decisions: Any, worth: Quantity) -> Objective:
        """An objective with nothing random that is no larger under `law`, whose misses have that `worth`."""
        numbers, excess = law.numbers, self.excess(threshold)
        table = law.table(decisions, [excess])
        mean = table.mean(table(excess)) - worth
        if self.is_quantile:
            often = mean >= numbers.stated(self.margins()[1])
            numbers.require(often, "The threshold is not reached often enough.")
            return Objective(node("add", self.certain, threshold))
        least = binary(mean.low.item()) if isinstance(mean, Ball) else mean[0]
        return Objective(node("add", self.certain, threshold, min(least, fmpq(0))))

    def weighted_terms(
        self, table: PointTable, plane: Plane, varying: bool
    ) -> Iterator[tuple[Formula, Quantity]]:
        """As `planes.weighted_terms`.

        A convex expectile is the largest mean under a density whose values differ by at most `slope` times.
        """
        numbers, weights = table.numbers, table.weights
        if self.is_quantile and plane.escape:
            numbers.require(
                not (varying and decides(self.drawn)), "The decisions do more than shift the loss."
            )
            numbers.require(growing(table, self.drawn) >= self.margins()[1], "Too little mass escapes.")
            yield 1.0, weights * Germ([0, 1])
            return
        numbers.require(self.is_convex, "A threshold is missing.")
        shares = plane.tails.get(self.part[1:], 0.0)
        if not isinstance(shares, np.ndarray) and not is_step(shares):
            raise Refused("The shares of a tail are no step function.")
        given = numbers.given(shares) if isinstance(shares, np.ndarray) else table(shares)
        numbers.require((given >= 0) & (given <= 1), "A share of a tail is outside [0, 1].")
        density = 1 + (table(self.slope) - 1) * given
        yield self.certain, weights
        yield self.drawn, weights * density / table.mean(density)


def is_step(term: Formula) -> bool:
    """Whether it is constant between the places where a comparison changes."""
    return terms.is_fixed(term) or (isinstance(term, Node) and not term.degree)


def growing(table: PointTable, loss: Formula) -> Rational | Germ:
    """In an escape, the probability that `loss` grows without end."""
    values = map(Germ.of, np.broadcast_to(table(loss), table.weights.shape))
    return table.mean(table.numbers.given([int(value.order > 0 and value > 0) for value in values]))[0]
