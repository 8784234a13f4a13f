"""Chance constraints, and the convex constraints that follow from them."""

from __future__ import annotations

from typing import NamedTuple

from moments.language import terms
from moments.language.objective import Objective, Tail
from moments.language.statement import Knowledge, RobustConstraint
from moments.language.terms import Node, Term

from .exact import Formula, Rational, Refused, difference, node
from .piecewise import UnivariateAlgebra
from .structure import Sum, decides, is_random, summands


class Chance(NamedTuple):
    """`loss` is positive, or also 0 unless `strict`, with probability at most `risk`."""

    known: Knowledge
    loss: Term
    strict: bool
    risk: Rational

    @classmethod
    def read(cls, constraint: RobustConstraint, algebra: UnivariateAlgebra) -> Chance | None:
        """A robust constraint as a chance constraint on the decisions, if it is one."""
        excess = difference(constraint.objective.mean, constraint.bound)
        if len(constraint.objective.terms()) > 1 or excess.degree:
            return None
        constant, parts = Sum.of(excess, algebra)
        weight, event = next(iter(parts.values())) if len(parts) == 1 else (0, None)
        while isinstance(event, Node) and event.op == "not":
            constant, weight, event = constant + weight, -weight, event.args[0]
        if not (isinstance(event, Node) and event.op in (">", ">=") and decides(event)):
            return None
        (left, right), strict = event.args, event.op == ">"
        if weight < 0:  # Turn to the complement.
            constant, weight = constant + weight, -weight
            left, right, strict = right, left, not strict
        return cls(constraint.known, terms.subtract(left, right), strict, -constant / weight)

    @property
    def event(self) -> Node:
        return Node(">" if self.strict else ">=", (self.loss, 0.0))

    @property
    def is_quadratic(self) -> bool:
        return is_quadratic(self.loss, self.known)

    def implied(self) -> Objective | None:
        """An objective that is at most 0 under every distribution of the set, if the constraint holds.

        For quadratics it is CVaR: Zymler, Kuhn and Rustem, "Distributionally robust joint chance constraints
        with second-order moment information".
        """
        if self.risk < 0:
            return Objective(1.0)
        if self.risk == 0:
            return Objective(node("max", self.loss, 0.0))
        if self.risk < 1 and self.is_quadratic:
            level: Formula = 1 - self.risk
            return Objective(tails=(Tail(1.0, self.loss, level),))
        return None

    def separated(self) -> tuple[Formula, Formula]:
        """The loss as a part without decisions, plus a part with nothing random."""
        parts = [node("mul", *pair) for pair in summands(self.loss)]
        if any(decides(part) and is_random(part) for part in parts):
            raise Refused("The decisions do more than shift a threshold.")
        drawn = [part for part in parts if not decides(part)]
        chosen = [part for part in parts if decides(part)]
        return node("add", 0.0, *drawn), node("add", 0.0, *chosen)


def is_quadratic(loss: Term, known: Knowledge) -> bool:
    """Whether the loss is quadratic, and only first and second moments of free variables are known."""
    polynomials = [loss, *known.terms()]
    randoms = terms.variables(polynomials, "random")
    free = all(x.upper == -x.lower == float("inf") and not x.integer for x in randoms)
    nodes = [term for term in terms.walk(polynomials) if isinstance(term, Node) and is_random(term)]
    fixed = terms.substitute(loss, dict.fromkeys(terms.variables([loss], "decision"), 1.0))
    return (
        free
        and not (known.support or known.shapes)
        and all(constraint.moments() for constraint in known.nonlinear)
        and all(term.op in ("add", "mul", "div", "pow") for term in nodes)
        and all(terms.degree(term) <= 2 for term in (fixed, *polynomials[1:]))
    )
