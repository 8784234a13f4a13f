"""The functions of a statement: its objective, to be made small, and its constraints, to be at most 0."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from flint import fmpq

from moments.language import terms
from moments.language.objective import Objective
from moments.language.statement import Knowledge, RobustConstraint, Statement
from moments.language.terms import Node, Variable

from .chance import Chance
from .distributions import Ambiguity
from .evidence import Plane, Values
from .exact import Refused, difference, node, stated
from .linear import MANY_SUMMANDS, LinearSum, long_sum
from .monotone import Effect, parts_of, rises_with_norms
from .piecewise import UnivariateAlgebra
from .risk import RiskRoot

#: The decision that is shown may differ by this share from the one that was asked about: its last digits.
GIVEN_DECISION = fmpq(1, 2**50)


class Function(NamedTuple):
    """The supremum of `objective` over `ambiguity`. A linear constraint may be an `equation`."""

    ambiguity: Ambiguity
    objective: Objective
    equation: bool = False
    chance: Chance | None = None
    implied: Objective | None = None
    comparison: Node | None = None
    root: RiskRoot | None = None


class Reading:
    """A statement at some `values` of its parameters."""

    def __init__(self, statement: Statement, values: Values) -> None:
        self.statement, self.values = statement, values
        self._long_sums: dict[int, LinearSum | None] = {}
        self.decisions = [v for v in statement.variables if v.kind == "decision"]
        #: Those on which something that is known depends.
        self.known_decisions = [d for d in statement.known_decisions if d not in values]
        #: Whether the lower end has to hold for every decision, and not just for the one that is shown.
        self.varying = statement.sense not in ("sup", "inf") and statement.at is None
        self.varying &= any(d.lower < d.upper for d in self.decisions)

    @cached_property
    def algebra(self) -> UnivariateAlgebra:
        """For terms without decisions."""
        return self.at({})

    def at(self, decisions: Mapping[Variable, float]) -> UnivariateAlgebra:
        return UnivariateAlgebra.stating({**decisions, **self.values})

    @cached_property
    def functions(self) -> list[Function]:
        statement = self.statement
        found = [_function(statement.known, statement.maximised), *map(self._robust, statement.robust)]
        found = list(map(self._with_root, found))
        for event in terms.conjuncts(statement.linear):
            if isinstance(event, Node) and event.op in (">=", "=="):
                left, right = event.args
                row = _function(Knowledge(), Objective(difference(right, left)))
                found.append(row._replace(equation=event.op == "==", comparison=event))
            else:
                found.append(_function(Knowledge(), Objective(node("not", event))))
        return found

    def _robust(self, constraint: RobustConstraint) -> Function:
        known, objective, bound = constraint.known, constraint.objective, constraint.bound
        if chance := Chance.read(constraint, self.algebra):
            excess = _function(known, Objective(difference(chance.event, chance.risk)))
            return excess._replace(chance=chance, implied=chance.implied())
        if objective.denominator is not None:
            bound = node("mul", bound, objective.denominator)
        return _function(known, replace(objective, mean=difference(objective.mean, bound)))

    def _with_root(self, function: Function) -> Function:
        if not function.objective.risk:
            return function
        root = RiskRoot.read(function.objective, function.ambiguity.known, self.algebra)
        return function._replace(root=root, implied=root.implied())

    def below(self, plane: Plane) -> Objective:
        """An objective that is, under any one distribution of the set, at most the function of `plane`."""
        function = self.functions[plane.function]
        if plane.escape and function.root and not function.root.is_quantile:
            return Objective(function.root.excess(0.0))  # The two are infinite together.
        if plane.function or self.statement.sense != "regret":
            return function.implied or function.objective
        if not self._rises_with_norms:
            raise Refused("A norm in a regret cannot be rounded to the safe side.")
        (decision,), cost = self.decisions, function.objective.mean
        if plane.hindsight is None or not decision.lower <= plane.hindsight <= decision.upper:
            raise Refused("A regret needs a decision to compare with.")
        other = terms.substitute(cost, {decision: plane.hindsight})
        if self.statement.relative:
            return Objective(cost, denominator=other)
        return Objective(difference(cost, other))

    def long_sum(self, function: int) -> LinearSum | None:
        """A linear constraint in arrays, if it has many terms."""
        if function not in self._long_sums:
            own = self.functions[function]
            is_long = own.comparison is not None and len(self.decisions) >= MANY_SUMMANDS
            self._long_sums[function] = long_sum(own.objective.mean, self.algebra) if is_long else None
        return self._long_sums[function]

    def pairs(self, plane: Plane | None) -> float:
        """How many pairs of an atom and a constraint it takes to check `plane`."""
        if plane is None or plane.atoms is None:
            return 0
        if not plane.atoms.is_table:
            return math.inf
        return len(plane.atoms.weights) * self.functions[plane.function].ambiguity.count

    @cached_property
    def _rises_with_norms(self) -> bool:
        """A norm is rounded up for an upper end, and down for a lower one."""
        parts = [
            (term, Effect.EITHER if function.equation or self.statement.sense == "regret" else effect)
            for function in (self.functions if self.decisions else ())
            for term, effect in parts_of(function.objective, self.algebra)
        ]
        return rises_with_norms(parts, self.algebra)

    def require_in_range(self, decisions: Mapping[Variable, float]) -> None:
        """Refuse unless the functions can be bounded at `decisions`."""
        for d in self.decisions:
            if not (d in decisions and math.isfinite(decisions[d]) and d.lower <= decisions[d] <= d.upper):
                raise Refused(f"{d.name} has no value within its bounds.")
            if d.integer and decisions[d] != math.floor(decisions[d]):
                raise Refused(f"{d.name} is no whole number.")
        if self.known_decisions and self.statement.sense not in ("minimax", "maximin"):
            raise Refused("What is known can depend only on a robust decision.")
        if not self._rises_with_norms:
            raise Refused("A norm stands where it cannot be rounded to the safe side.")
        if self.statement.at is not None:
            given = self.algebra.number(self.statement.at)
            (chosen,) = [stated(decisions[d]) for d in self.decisions]
            if abs(chosen - given) > GIVEN_DECISION * abs(given):
                raise Refused("The decision is not the one that was asked about.")


def _function(known: Knowledge, objective: Objective) -> Function:
    return Function(Ambiguity(known, objective.terms()), objective)
