"""In which direction a function moves when one of its terms grows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from enum import Flag, auto

from moments.language.objective import Objective
from moments.language.terms import Node

from .exact import Formula
from .piecewise import UnivariateAlgebra
from .structure import decides, exponent_of, extent, trends_of


class Effect(Flag):
    """What a function may do when a term in it grows."""

    NONE = 0
    RISES = auto()
    FALLS = auto()
    EITHER = RISES | FALLS

    def then(self, other: Effect) -> Effect:
        """The effect of a term that has the effect `other` on one that has this effect."""
        if self is Effect.RISES or other is Effect.NONE:
            return other
        if other is Effect.RISES or self is Effect.NONE:
            return self
        return Effect.RISES if self is other is Effect.FALLS else Effect.EITHER


def effect_of_factor(factor: Formula, algebra: UnivariateAlgebra) -> Effect:
    """The effect of a term on its product with `factor`."""
    low, high = (factor, factor) if isinstance(factor, float) else extent(factor, algebra)
    if low < 0:
        return Effect.EITHER if high > 0 else Effect.FALLS
    return Effect.RISES if high > 0 else Effect.NONE


def parts_of(objective: Objective, algebra: UnivariateAlgebra) -> Iterator[tuple[Formula, Effect]]:
    """The terms of `objective` that hold decisions, each with its effect under any distribution."""
    below = objective.denominator
    if decides(objective.mean):
        yield objective.mean, Effect.RISES if below is None else effect_of_factor(below, algebra)
    for weight, loss, _ in (*objective.tails, *([objective.risk.terms()] if objective.risk else [])):
        if decides(loss):
            yield loss, effect_of_factor(weight, algebra)
    for term in (below, *(part.of for part in (*objective.deviations, *objective.variances))):
        if decides(term):
            yield term, Effect.EITHER


def effects(
    parts: Iterable[tuple[Formula, Effect]], algebra: UnivariateAlgebra, wanted: Callable[[Node], bool]
) -> dict[Node, Effect]:
    """The effect of each node with decisions that is `wanted`, or holds one that is, after its arguments.

    Only a node that is not affine and holds nothing random can be wanted.
    """
    roots = [(term, effect) for term, effect in parts if isinstance(term, Node) and term.has_nonlinear_part]
    found: dict[Node, Effect] = {}
    for root, _ in roots:
        for term in root.schedule():
            if "decision" in term.kinds and (wanted(term) or not found.keys().isdisjoint(_nodes(term))):
                found[term] = Effect.NONE
    for root, effect in roots:
        if root in found:
            found[root] |= effect
    for term in reversed(found):
        for place, arg in enumerate(term.args):
            if type(arg) is Node and arg in found:
                found[arg] |= found[term].then(_effect_of_argument(term, place, algebra))
    return found


def rises_with_norms(parts: Iterable[tuple[Formula, Effect]], algebra: UnivariateAlgebra) -> bool:
    """Whether a larger value for a norm never makes the function of `parts` smaller."""
    found = effects(parts, algebra, lambda term: term.op == "norm")
    return not any(term.op == "norm" and Effect.FALLS in effect for term, effect in found.items())


def _nodes(term: Node) -> list[Node]:
    return [arg for arg in term.args if type(arg) is Node]


def _effect_of_argument(term: Node, place: int, algebra: UnivariateAlgebra) -> Effect:
    match term.op:
        case "add" | "max" | "min" | "and" | "or":
            return Effect.RISES
        case "not":
            return Effect.FALLS
        case ">=" | ">":
            return Effect.FALLS if place else Effect.RISES
        case "mul" | "div":
            return effect_of_factor(term.args[1 - place], algebra)
        case "exp" | "log" | "realpow":
            trends = trends_of(term, algebra)
            return (Effect.RISES if 1 in trends else Effect.NONE) | (
                Effect.FALLS if -1 in trends else Effect.NONE
            )
        case "pow" if exponent_of(term) % 2:
            return Effect.RISES
        case "pow" | "norm":
            return effect_of_factor(term.args[place], algebra)
    return Effect.EITHER
