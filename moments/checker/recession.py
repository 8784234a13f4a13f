"""A value of minus infinity: a decision with a finite worst case, and a direction that lowers it steadily."""

from __future__ import annotations

import math
from dataclasses import replace

from moments.language import terms
from moments.language.objective import Objective
from moments.language.statement import RobustConstraint, Statement
from moments.language.terms import Node, Symbol, Term, Variable

from .evidence import Evidence
from .exact import Refused
from .judgement import Judgement, check, judge
from .reading import Function, Reading
from .structure import decides

#: The objective must fall by this share of its terms: far more than the constraints may be missed by.
LEAST_DESCENT = 1e-9


class Recession:
    """The `statement` that asks for the direction in which the objective falls fastest.

    Each of its functions bounds how fast one of the given ones can rise in that direction, from any decision.

    Raises:
        Refused: if there is no such bound.
    """

    def __init__(self, reading: Reading) -> None:
        self.reading, statement = reading, reading.statement
        if statement.sense not in ("minimax", "maximin"):
            raise Refused("Only a minimum over decisions can fall without end.")
        if reading.known_decisions:
            raise Refused("What is known changes with a decision.")
        self._steps: dict[Term, Variable] = {}
        for d in reading.decisions:
            ends = (-1.0 if math.isinf(d.lower) else 0.0, 1.0 if math.isinf(d.upper) else 0.0)
            self._steps[d] = Variable(Symbol("decision", f"{d.name} step", ranges=(ends,)))
        objective, *constraints = reading.functions
        robust, linear = [], []
        for function, stated in zip(constraints, statement.robust, strict=False):
            if function.chance:
                rate = Objective(terms.positive_part(self._rate(function.chance.loss, 1)))
            else:
                rate = self._objective(function)
            robust.append(RobustConstraint(stated.known, rate, 0.0, stated.label))
        for function in constraints[len(robust) :]:
            linear.append(Node(">=", (0.0, self._rate(function.objective.mean, 1))))
            if function.equation:
                linear.append(Node(">=", (self._rate(function.objective.mean, -1), 0.0)))
        rate = self._objective(objective)
        self.statement = Statement(statement.known, "minimax", rate, tuple(linear), tuple(robust))

    def judge(self, start: Evidence, direction: Evidence) -> Judgement:
        first, rate = judge(self.reading, start), check(self.statement, self.reading.values, direction)
        if first.upper < math.inf and first.weights and rate.upper < -LEAST_DESCENT * rate.size:
            return Judgement(-math.inf, -math.inf)
        return Judgement(refusals={"upper": "No direction is shown to improve the objective without end."})

    def _objective(self, function: Function) -> Objective:
        """CVaR is monotone and subadditive."""
        objective = function.objective
        if root := function.root:
            if not (function.implied or root.is_convex or not decides(root.drawn)):
                raise Refused("The rate of a risk that is not convex is not bounded.")
            objective = root.majorant()
        tails = [tail for tail in objective.tails if decides(tail.loss)]
        spreads = (*objective.deviations, *objective.variances)
        if objective.denominator is not None or any(decides(part.of) for part in spreads):
            raise Refused("The rate of a ratio or a Std is not bounded.")
        if any(self.reading.algebra.number(tail.weight) < 0 for tail in tails):
            raise Refused("The rate of a CVaR that is subtracted is not bounded.")
        rates = tuple(tail._replace(loss=self._rate(tail.loss, 1)) for tail in tails)
        return replace(objective, mean=self._rate(objective.mean, 1), tails=rates, deviations=())

    def _rate(self, term: Term, side: int) -> Term:
        """A bound from above (`side` 1) or below on the change of `term` in one step."""
        if not isinstance(term, Node) or not decides(term):
            return self._steps.get(term, 0.0)
        if term.op == "add":
            return terms.add(*(self._rate(arg, side) for arg in term.args))
        if term.op in ("max", "min"):
            return Node("max" if side > 0 else "min", tuple(self._rate(arg, side) for arg in term.args))
        if term.op == "norm":  # By the triangle inequality.
            sizes = (
                Node("max", (self._rate(arg, 1), terms.negate(self._rate(arg, -1)))) for arg in term.args
            )
            return terms.multiply(float(side), Node("norm", tuple(sizes)))
        if term.op not in ("mul", "div") or all(map(decides, term.args)):
            raise Refused("The problem is not piecewise linear in its decisions.")
        factor, rest = sorted(term.args, key=decides)
        sides = [1, -1]
        if terms.is_fixed(factor):
            sides = [side if self.reading.algebra.number(factor) > 0 else -side]
        rates = [Node(term.op, (self._rate(rest, s), factor)) for s in sides]
        kinked = any(
            isinstance(part, Node) and part.op in ("max", "min", "norm") for part in terms.walk([rest])
        )
        return terms.join("max" if side > 0 else "min", rates if kinked else rates[:1])
