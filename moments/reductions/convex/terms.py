"""The convex terms of a statement that have nothing random in them, and which of them may be replaced."""

from __future__ import annotations

import math
from collections.abc import Container, Iterable, Iterator
from functools import cached_property
from typing import TypeGuard

from moments.checker.exact import nearest
from moments.checker.monotone import Effect, effects, parts_of
from moments.checker.piecewise import UnivariateAlgebra
from moments.checker.structure import decides, is_random, proportion
from moments.core.epigraphs import is_epigraph
from moments.errors import ModelError
from moments.language.statement import Statement
from moments.language.terms import Node, Term, Values, conjuncts
from moments.language.text import text


def is_cone(comparison: Term) -> TypeGuard[Node]:
    """Whether it keeps the decision of an epigraph above a norm or a square."""
    if not (isinstance(comparison, Node) and comparison.op == ">="):
        return False
    top, curve = comparison.args
    return is_epigraph(top) and isinstance(curve, Node) and is_curved(curve)


def is_curved(term: Node) -> bool:
    """Whether it is a norm, a power or a product of decisions."""
    if term.op == "mul":
        return all(map(decides, term.args))
    return term.op in ("norm", "pow") and decides(term)


def is_nonlinear(term: Node) -> bool:
    """Whether it is a kink or a curve in the decisions, with nothing random in it."""
    return decides(term) and not is_random(term) and (term.op in ("max", "min") or is_curved(term))


def nodes_of(holders: Iterable[Term]) -> list[Node]:
    """The nodes with decisions, each once and after its arguments."""
    roots = (term for term in holders if isinstance(term, Node) and decides(term))
    return list(dict.fromkeys(node for root in roots for node in root.schedule() if decides(node)))


class ConvexTerms:
    """Where the kinks and curves of a statement stand.

    Attributes:
        comparisons: the constraints that are equations or inequalities of decisions, but for cones.
        others: the rest of `statement.linear`.
        effects: how the problem gets worse with each such term, and with each node that holds one.
    """

    def __init__(self, statement: Statement, values: Values) -> None:
        self.statement, self.algebra = statement, UnivariateAlgebra.stating(values)
        self.comparisons: list[Node] = []
        self.others: list[Term] = []
        for event in conjuncts(statement.linear):
            plain = isinstance(event, Node) and event.op in (">=", "==") and not is_random(event)
            if isinstance(event, Node) and plain and not is_cone(event):
                self.comparisons.append(event)
            else:
                self.others.append(event)
        self.effects = effects(
            (part for _, parts in self._functions() for part in parts), self.algebra, is_nonlinear
        )
        self.nonlinear = list(filter(is_nonlinear, self.effects))

    def _functions(self) -> Iterator[tuple[object, list[tuple[Term, Effect]]]]:
        """The objective and each constraint, with the terms that make it."""
        statement = self.statement
        worse = Effect.RISES if statement.sign > 0 else Effect.FALLS
        parts = parts_of(statement.objective, self.algebra)
        yield statement, [(term, worse.then(effect)) for term, effect in parts]
        for constraint in statement.robust:
            yield (
                constraint,
                [*parts_of(constraint.objective, self.algebra), (constraint.bound, Effect.FALLS)],
            )
        for comparison in self.comparisons:
            sides = (Effect.FALLS, Effect.RISES) if comparison.op == ">=" else (Effect.EITHER,) * 2
            yield comparison, list(zip(comparison.args, sides, strict=True))

    @property
    def pieces(self) -> float:
        """At most how many pieces the kinks give when they are listed; a curve counts as a kink of two."""
        return math.prod(float(len(term.args)) for term in self.nonlinear)

    def factor(self, term: Node) -> float:
        """The number by which `term` is a multiple of a convex term that has an epigraph, or 0."""
        match term.op:
            case "max" | "norm":
                return 1.0
            case "min":
                return -1.0
            case "pow":
                return float(term.args[1] == 2.0)
        return nearest(proportion(term, self.algebra))

    def replaceable(self, cones: bool) -> set[Node]:
        """The terms that have an exact epigraph, once those within them have been replaced."""
        stuck: set[Node] = set()
        for term, effect in self.effects.items():
            inner = [arg for arg in term.args if type(arg) is Node and arg in self.effects]
            if not is_nonlinear(term):
                fits = term.op in ("add", "mul", "div")
            elif is_curved(term):
                fits = cones and not (term.op == "mul" and inner) and self._may_grow(term, effect)
            else:
                fits = self._may_grow(term, effect)
            if not (fits and stuck.isdisjoint(inner)):
                stuck.add(term)
        return set(self.nonlinear) - stuck

    def _may_grow(self, term: Node, effect: Effect) -> bool:
        factor = self.factor(term)
        return bool(factor) and (Effect.FALLS if factor > 0 else Effect.RISES) not in effect

    @cached_property
    def curved_comparisons(self) -> list[Node]:
        return [one for one in self.comparisons if any(map(is_curved, nodes_of(one.args)))]

    def refuse_wrong_sides(self, searched: bool) -> None:
        """Refuse a term that makes the problem not convex. A search takes it, unless it is a norm.

        Args:
            searched: whether there is only one decision. No search finds its way past a comparison.
        """
        replaceable = self.replaceable(cones=True)
        if len(replaceable) == len(self.nonlinear):
            return
        for function, parts in self._functions():
            for term, effect in self._on_wrong_side(parts, replaceable):
                by_search = searched or effect is Effect.EITHER
                if term.op == "norm" or isinstance(function, Node) or not by_search:
                    raise _wrong_side(term, self.factor(term) > 0, function)

    def _on_wrong_side(
        self, parts: list[tuple[Term, Effect]], replaceable: Container[Node]
    ) -> Iterator[tuple[Node, Effect]]:
        """Those of one function, the outermost first."""
        reached = {term for term, _ in parts if isinstance(term, Node)}
        for term, effect in reversed(effects(parts, self.algebra, is_nonlinear).items()):
            if term in reached and term not in replaceable:
                reached.update(arg for arg in term.args if isinstance(arg, Node))
                if is_nonlinear(term) and self.factor(term) and not self._may_grow(term, effect):
                    yield term, effect


def _wrong_side(term: Node, convex: bool, function: object) -> ModelError:
    kind, side, aim = ("convex", "smaller", "small") if convex else ("concave", "larger", "large")
    remedy = f"keep it on the {side} side of an inequality, or solve a problem for each case"
    if isinstance(function, Statement):
        place, remedy = f"on the wrong side in {function}", f"put it only where it is best {aim}"
    elif isinstance(function, Node):
        place = f"{'in the equation' if function.op == '==' else 'on the wrong side of'} {text(function)}"
    else:
        place = f"on the wrong side of {function}"
    return ModelError(f"The {kind} term {text(term)} is {place}, so the problem is not convex: {remedy}.")
