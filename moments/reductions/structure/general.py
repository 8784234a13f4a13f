"""When a structure gives way to the general methods, and what is said if they cannot take the problem."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

from moments.checker import Reading, Refused
from moments.checker.arithmetic import Floats
from moments.checker.lower import Lower
from moments.checker.structure import has_random_function
from moments.core.multivariate.sizes import MAX_CURVED, MAX_VARIABLES, TooLarge, too_many
from moments.errors import ModelError
from moments.evidence.bracket import Bracket
from moments.language import terms
from moments.language.divergences import DivergenceBall
from moments.language.objective import Objective
from moments.language.statement import Knowledge, Statement
from moments.language.terms import Node
from moments.methods.hinges.problem import MAX_HINGES
from moments.methods.protocol import ConicForm
from moments.reductions.oracle import Oracle
from moments.reductions.protocol import Declined

from .lifting import has_outer_product

T = TypeVar("T")

#: What a structure proposes where it finds no finite bound. Only the general methods show an infinite one.
SEEMS_INFINITE = Bracket(note="The bound seems to be infinite, but that is shown only for fewer variables.")
_BALL_CLASS = (
    "In several variables a Wasserstein ball needs means and CVaRs of a maximum of affine pieces, moment "
    "constraints that are affine, and a polyhedral support that holds the samples."
)


def divergence_balls(known: Knowledge) -> list[DivergenceBall]:
    return list(dict.fromkeys(one for one in known.nonlinear if isinstance(one, DivergenceBall)))


def needs_structure(known: Knowledge) -> bool:
    """Whether it holds a ball that no method takes."""
    return bool(divergence_balls(known)) or any(len(shape.variables) > 1 for shape in known.shapes)


def is_wanted(statement: Statement, oracle: Oracle) -> bool:
    """A `degree` asks for the general relaxation, if there is one. No structure holds exp, log or a root."""
    if any(map(divergence_balls, (statement.known, *(constraint.known for constraint in statement.robust)))):
        if oracle.settings.general:
            raise ModelError("No general method takes a divergence.")
        return True
    if any(map(has_random_function, statement.terms())):
        return False
    asks_general = oracle.settings.general or oracle.settings.degree is not None
    if oracle.settings.general and (refusal := beyond_general(statement)):
        raise refusal
    return not asks_general or beyond_general(statement) is not None


def beyond_general(statement: Statement) -> TooLarge | None:
    """The general methods' refusal, if the number of variables tells it before any moment is expanded."""
    cases = [(statement.known, statement.objective), *((c.known, c.objective) for c in statement.robust)]
    for known, objective in cases:
        if known.nonlinear and needs_structure(known):  # Its oracle comes back to a structure.
            continue
        count = len(terms.variables([*known.terms(), *objective.terms()], "random"))
        if count > 1 and any(shape.samples for shape in known.shapes):
            return TooLarge(_BALL_CLASS)
        if count > MAX_VARIABLES:
            return too_many(count, MAX_VARIABLES)
        is_curved = count > MAX_CURVED and has_outer_product(known)
        if is_curved and not _may_be_hinges(
            known, objective, count, statement.sense in ("minimax", "maximin")
        ):
            return too_many(count, MAX_CURVED)
    return None


def _may_be_hinges(known: Knowledge, objective: Objective, count: int, is_decided: bool) -> bool:
    """False if the method for a sum of hinges in `count` variables plainly does not apply."""
    nodes = [
        term for term in terms.walk(objective.terms()) if isinstance(term, Node) and "random" in term.kinds
    ]
    kinks = [node for node in nodes if node.op not in ("add", "mul", "div")]
    factors = [arg for node in nodes if node.op == "mul" for arg in node.args]
    is_bilinear = is_decided and any(
        terms.kinds(factor) - {"parameter"} == {"decision"} for factor in factors
    )
    is_nested = bool(objective.deviations or (kinks and objective.tails))
    are_hinges = len(kinks) <= MAX_HINGES and all(k.op in ("max", "min") and len(k.args) == 2 for k in kinks)
    rows = sum(len(constraint.left) for constraint in known.constraints)
    are_equations = all(constraint.sense == "==" for constraint in known.constraints) and not known.shapes
    return are_hinges and are_equations and rows >= count * (count + 1) and not (is_bilinear or is_nested)


def missed(name: str, obstacle: Exception) -> str:
    return f"The method of {name} does not apply, because {obstacle}."


def unless_general(statement: Statement, instead: T) -> T:
    """Leave the statement to the general methods, and give `instead` if it is too large for them."""
    if beyond_general(statement):
        return instead
    raise Declined("", instead)


def if_exact(statement: Statement, form: ConicForm, ignored: str) -> ConicForm:
    """A program that leaves something out is shown only if there is no other."""
    if not ignored:
        return form
    return unless_general(statement, replace(form, exact=False, lines=(*form.lines, ("ignored", ignored))))


def if_met(statement: Statement, oracle: Oracle, found: Bracket, ignored: str) -> Bracket:
    """`found`, if its distributions meet what its program left out; else its safe end alone."""
    if not ignored:
        return found
    numbers = Floats()
    lower = Lower(Reading(statement, oracle.values), numbers, {})
    with suppress(Refused):
        shown = [found.distribution, *(own.distribution for own in found.robust)]
        for k, distribution in enumerate(shown):
            if distribution is not None:
                lower.law(k, distribution._atoms)
        numbers.require_sound("")
        if found.conflict is None and any(shown):
            return found
    note = (
        f"The projection leaves out {ignored}, which its distribution does not meet, and the problem is too "
        "large for the general method: the safe end holds, but may not be tight."
    )
    safe = replace(
        found, lower=-math.inf, distribution=None, planes=(), conflict=None, exact=False, note=note
    )
    robust = tuple(own._replace(distribution=None, planes=()) for own in found.robust)
    return unless_general(statement, replace(safe, robust=robust, structured=False))
