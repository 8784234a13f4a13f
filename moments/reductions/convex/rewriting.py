"""A statement with a decision of its own for each convex term, and the way back."""

from __future__ import annotations

from collections.abc import Container, Iterable, Sequence
from dataclasses import replace

import numpy as np

from moments._typing import Array
from moments.checker.evidence import Plane
from moments.checker.monotone import Effect, effect_of_factor
from moments.checker.structure import is_convex
from moments.core.conflicts import infeasible_decisions, infeasible_robust
from moments.core.decisions import bounds
from moments.core.epigraphs import EpigraphSymbol, is_epigraph
from moments.errors import InfeasibleError
from moments.evidence.bracket import Bracket
from moments.language import terms
from moments.language.evaluate import evaluate
from moments.language.objective import Objective
from moments.language.statement import Knowledge, RobustConstraint, Statement
from moments.language.terms import Node, Term, Values, Variable
from moments.language.text import text
from moments.reductions.renaming import carried_back

from .terms import ConvexTerms, is_curved, is_nonlinear, nodes_of

#: By how many units in its last place a decision may be off.
_LAST_DIGITS = 2


class EpigraphForm:
    """`statement` has the value of the original, and only affine comparisons and cones in `linear`.

    A comparison that keeps a curve becomes a robust constraint with nothing random in it.

    Args:
        replaced: the terms that are to get a decision.
        missed: decisions that missed a constraint by rounding, with the parameters; room is left for that.
    """

    def __init__(self, convex: ConvexTerms, replaced: Container[Node], missed: Values) -> None:
        self.convex, self.original = convex, convex.statement
        self._new: dict[Term, Term] = {}
        #: For each term with a decision, a constraint for each argument, or else one cone.
        self._rows: dict[Node, list[Node]] = {}
        for term in self._reached(replaced):
            args = tuple(map(self._rewritten, term.args))
            if term in replaced:
                self._new[term] = self._epigraph(term, args)
            elif args != term.args:
                self._new[term] = Node(term.op, args)

        linear, self._curved = list(convex.others), dict[Node, RobustConstraint]()
        for old in convex.comparisons:
            left, right = map(self._rewritten, old.args)
            if missed and old.op == ">=" and (left, right) != old.args:
                right = terms.add(right, _room(old, missed))
            self._new[old] = new = Node(old.op, (left, right))
            is_curve = old.op == ">=" and any(map(is_curved, nodes_of(new.args)))
            if is_curve and is_convex(terms.subtract(right, left), convex.algebra):
                self._curved[old] = RobustConstraint(Knowledge(), Objective(right), left, text(old))
            else:
                linear.append(new)
        linear += [row for rows in self._rows.values() for row in rows]
        robust = [
            replace(one, objective=self._objective(one.objective), bound=self._rewritten(one.bound))
            for one in self.original.robust
        ]
        self.statement: Statement = replace(
            self.original,
            objective=self._objective(self.original.objective),
            linear=tuple(linear),
            robust=(*robust, *self._curved.values()),
        )

    @property
    def is_new(self) -> bool:
        return bool(self._rows or self._curved)

    def _reached(self, replaced: Container[Node]) -> list[Node]:
        """The nodes to rewrite, each after its arguments. Nothing is replaced within a curve that stays."""
        convex = self.convex
        holders = [*self.original.objective.terms(), *(arg for one in convex.comparisons for arg in one.args)]
        holders += [term for one in self.original.robust for term in (*one.objective.terms(), one.bound)]
        wanted, found = {term for term in holders if isinstance(term, Node)}, []
        for term in reversed(convex.effects):
            if term in wanted and (term in replaced or not (is_nonlinear(term) or is_curved(term))):
                found.append(term)
                wanted.update(arg for arg in term.args if isinstance(arg, Node))
        return found[::-1]

    def _rewritten(self, term: Term) -> Term:
        return self._new.get(term, term) if isinstance(term, Node) else term

    def _objective(self, objective: Objective) -> Objective:
        tails = tuple(tail._replace(loss=self._rewritten(tail.loss)) for tail in objective.tails)
        return replace(objective, mean=self._rewritten(objective.mean), tails=tails)

    def _epigraph(self, term: Node, args: tuple[Term, ...]) -> Term:
        """A new decision for `term`, whose arguments have become the affine `args`."""
        curve = Node("pow", (args[1], 2.0)) if term.op == "mul" else Node(term.op, args)
        top = Variable(EpigraphSymbol("decision", text(curve)))
        if is_curved(term):
            self._rows[term] = [Node(">=", (top, curve))]
        else:
            self._rows[term] = [Node(">=", (top, arg) if term.op == "max" else (arg, top)) for arg in args]
        return terms.multiply(self.convex.factor(term), top) if term.op == "mul" else top

    def carried_back(self, bracket: Bracket, values: Values) -> Bracket:
        """A bracket of `statement`, as one of the original."""
        choices = {term: choice for term in self._rows if (choice := self._choice(term, bracket)) is not None}
        bracket = carried_back(bracket, {new: old for old, new in self._new.items()})
        decisions = {d: x for d, x in bracket.decisions.items() if not is_epigraph(d)}
        multipliers, count = dict(bracket.linear_multipliers), len(self.original.robust)
        for old, found in zip(self._curved, bracket.robust[count:], strict=False):
            multipliers[old] = found.multiplier
            choices |= _tangents(old, {**values, **decisions})

        def within(holders: Iterable[Term]) -> dict[Node, Array]:
            return {term: choices[term] for term in nodes_of(holders) if term in choices}

        def chosen(planes: Sequence[Plane], weight: float, holders: Iterable[Term]) -> tuple[Plane, ...]:
            own = within(holders)
            return tuple(replace(one, choices={**one.choices, **own}) for one in planes or [Plane(0, weight)])

        robust = [
            found._replace(planes=chosen(found.planes, found.multiplier, (*one.objective.terms(), one.bound)))
            for one, found in zip(self.original.robust, bracket.robust, strict=False)
        ]
        comparisons = self.convex.comparisons
        return replace(
            bracket,
            decisions=decisions,
            robust=tuple(robust),
            planes=chosen(bracket.planes, 1.0, self.original.objective.terms()),
            linear_multipliers={one: multipliers[one] for one in comparisons if one in multipliers},
            linear_choices={one: within(one.args) for one in comparisons},
            conflict=bracket.conflict and self.reworded(bracket.conflict),
        )

    def _choice(self, term: Node, bracket: Bracket) -> Array | None:
        """The subgradient of `term` that the multipliers of its constraints give, if they are known."""
        rows = self._rows[term]
        if not is_curved(term):
            shares = np.array([[max(bracket.linear_multipliers.get(row, 0.0), 0.0)] for row in rows])
            return shares if shares.any() else None
        (cone,) = rows
        given = next(iter(bracket.linear_choices.get(cone, {}).values()), None)
        if given is None:
            return None
        choice = np.array(given, float).reshape(-1, 1)
        for k, arg in enumerate(term.args):
            if isinstance(arg, Node) and arg in self._new:  # It keeps one sign, and so must its weight.
                falls = effect_of_factor(arg, self.convex.algebra) is Effect.FALLS
                choice[k] = np.minimum(choice[k], 0.0) if falls else np.maximum(choice[k], 0.0)
        return choice

    def reworded(self, claim: InfeasibleError) -> InfeasibleError:
        """A claim that no decision is feasible, which names only the constraints of the original."""
        if claim.constraints and all(isinstance(name, str) for name in claim.constraints):
            decisions = [v for v in self.original.variables if v.kind == "decision"]
            names = {text(self._new[one]): text(one) for one in self.convex.comparisons}
            names |= {text(row.source): text(row.source) for row in bounds(decisions)}
            return infeasible_decisions(
                [names[name] for name in map(str, claim.constraints) if name in names]
            )
        return infeasible_robust((one.label for one in self.original.robust), self.original.linear)


def _room(comparison: Node, values: Values) -> float:
    """Twice what `values` miss `comparison` by, and what a few last digits of each decision change it by."""
    excess, decisions = terms.subtract(*comparison.args[::-1]), terms.variables([comparison], "decision")
    point = np.array([values.get(d, d.value) for d in decisions])
    steps = np.diag(_LAST_DIGITS * np.spacing(point))
    nearby = np.column_stack([point, point[:, None] + steps])
    here, *moved = evaluate(excess, {**values, **dict(zip(decisions, nearby, strict=True))})
    return float(2 * max(here, 0.0) + abs(np.array(moved) - here).sum())


def _tangents(comparison: Node, values: Values) -> dict[Node, Array]:
    """For each square in `comparison`, the tangent at `values`."""
    squares = [term for term in nodes_of(comparison.args) if is_curved(term) and term.op != "norm"]
    bases = {term: term.args[term.op == "mul"] for term in squares if term.op == "mul" or term.args[1] == 2.0}
    known = set(terms.variables(bases.values(), "decision")) <= values.keys()
    return {term: np.array([[evaluate(base, values)]]) for term, base in bases.items()} if known else {}
