"""A quadratic in one variable about which nothing is known. Other reductions write a cone in that way."""

from __future__ import annotations

import math

from moments.checker.evidence import DualPoint
from moments.evidence.bracket import Bracket
from moments.language import terms
from moments.language.objective import Objective
from moments.language.statement import Knowledge
from moments.language.terms import Node, Term, Variable
from moments.reductions.oracle import Oracle
from moments.reductions.protocol import Solve

from .affines import Affines
from .builder import Builder, Optimum
from .pieces import TermReader
from .protocol import Structure


class FreeQuadratic(Structure):
    """Its coefficients are affine in the decisions."""

    name = reason = ""
    needed = False

    def __init__(self, term: Term, x: Variable, oracle: Oracle) -> None:
        reader = TermReader(oracle)
        self._values = [reader.linear(terms.substitute(term, {x: point})) for point in (-1.0, 0.0, 1.0)]

    @classmethod
    def read(cls, known: Knowledge, objective: Objective, oracle: Oracle) -> FreeQuadratic | None:
        term, randoms = objective.mean, terms.variables([objective.mean], "random")
        if known.variables or len(objective.terms()) > 1 or len(randoms) != 1:
            return None
        (x,), fixed = randoms, terms.substitute(term, dict.fromkeys(terms.variables([term], "decision"), 1.0))
        nodes = (part for part in terms.walk([term]) if isinstance(part, Node) and "random" in part.kinds)
        is_quadratic = terms.degree(fixed) <= 2 and all(
            node.op in ("add", "mul", "div", "pow") for node in nodes
        )
        is_free = x.upper == -x.lower == math.inf and not x.integer
        return cls(term, x, oracle) if is_quadratic and is_free else None

    def pose(self, builder: Builder) -> Affines:
        before, constant, after = (builder.forms([form]) for form in self._values)
        self._bound = builder.variables(1)
        builder.quadratics(self._bound - constant, (before - after) * 0.5, constant - (before + after) * 0.5)
        return self._bound

    def upper(self, optimum: Optimum, oracle: Oracle, inner: Solve) -> Bracket:
        return Bracket(upper=optimum(self._bound).item(), bound=DualPoint(()))

    def lower(self, optimum: Optimum, multiplier: float, oracle: Oracle) -> Bracket:
        return Bracket()
