"""Cones on the decisions, for methods that take only linear constraints.

One conic program gives the best decisions, to a solver's accuracy; or, if it is too large or only a
relaxation, a sequence of tangents does. Each cone is then replaced by a few linear constraints that agree
with it there and have a slight kink, which holds the solution in place. The method solves that problem, so
its decisions are feasible and its distribution is a saddle point.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from moments._typing import Array
from moments.core.epigraphs import EpigraphSymbol
from moments.core.multivariate.sizes import TooLarge
from moments.evidence.bracket import Bracket
from moments.language import terms
from moments.language.evaluate import evaluate
from moments.language.statement import Statement
from moments.language.terms import Node, Term, Values, Variable
from moments.methods.hinges.method import FEW_HINGES
from moments.methods.protocol import ConicForm
from moments.reductions.oracle import Oracle
from moments.reductions.protocol import Reduction, Solve
from moments.solvers import Verdict

from .program import Cone, ConicAnswer, Contact, Placement, Pose, around, relaxed, solved, with_rows
from .tangents import placed_by_tangents
from .terms import is_cone

#: The kinks to try in turn, in roots of the tolerance. Only a degenerate problem loses a kink's square.
_KINKS = (10.0, 100.0)
#: An entry of a direction below this share of the largest is a solver's rounding.
_NO_ENTRY = 1e-8
#: A cone that is missed by less than this share of its scale is taken to be missed only by rounding.
_CONE_ROUNDING = 1e-7


class NoConicProgram(Exception):
    """No one conic program has solved the statement with its cones."""


class ConeConstraints(Reduction):
    """The cones of epigraphs. `pose` gives the conic program of a statement that has none."""

    def __init__(self, pose: Pose) -> None:
        self.pose = pose

    def accepts(self, statement: Statement, oracle: Oracle) -> bool:
        return any(map(is_cone, statement.linear))

    def solve(self, statement: Statement, oracle: Oracle, inner: Solve) -> Bracket:
        if not _has_many_hinges(statement):
            with suppress(TooLarge):
                if (answer := solved(statement, oracle, self.pose)) is None:
                    raise NoConicProgram
                if answer.placement is None:
                    return _without_optimum(statement, answer, oracle, inner)
                if bracket := _held(statement, answer.placement, oracle, inner):
                    return bracket
        placement = placed_by_tangents(statement, oracle, inner)
        if placement and (bracket := _held(statement, placement, oracle, inner)):
            return bracket
        raise NoConicProgram

    def rewrite(self, statement: Statement, oracle: Oracle) -> ConicForm | None:
        answer = solved(statement, oracle, self.pose)
        return answer.form if answer else None


def _has_many_hinges(statement: Statement) -> bool:
    """Whether the one program would list pieces that the method for a sum of hinges never does."""
    mean = statement.objective.mean
    nodes = (term for term in terms.walk([mean]) if isinstance(term, Node) and "random" in term.kinds)
    hinges = sum(term.op in ("max", "min") for term in nodes)
    return hinges > FEW_HINGES and len(terms.variables([mean], "random")) > 1 and not statement.robust


def _without_optimum(statement: Statement, answer: ConicAnswer, oracle: Oracle, inner: Solve) -> Bracket:
    """The method says what is wrong with the relaxation, if the fault is there too."""
    found = inner(relaxed(statement, answer.frames), oracle)
    has_squares = any(cone.is_square for cone in Cone.all_of(statement))
    falls = found.upper == -math.inf and answer.verdict == Verdict.INFEASIBLE and not has_squares
    if found.lower == math.inf or falls:
        return found
    raise NoConicProgram


def _held(statement: Statement, placement: Placement, oracle: Oracle, inner: Solve) -> Bracket | None:
    """The bracket with kinks at `placement`; None if its solution leaves the cones."""
    for kink in _KINKS:
        bracket = _with_kinks(statement, placement, kink * math.sqrt(oracle.settings.tol), oracle, inner)
        values = {**oracle.values, **bracket.decisions}
        pairs = zip(Cone.all_of(statement), placement.contacts, strict=True)
        if bracket.upper < math.inf and bracket.decisions and all(_holds(*pair, values) for pair in pairs):
            return bracket
    return None


def _with_kinks(
    statement: Statement, placement: Placement, kink: float, oracle: Oracle, inner: Solve
) -> Bracket:
    rows, choices, scales = list[Node](), dict[Term, dict[Node, Array]](), dict(placement.scales)
    added: dict[Variable, float] = {}
    for cone, contact in zip(Cone.all_of(statement), placement.contacts, strict=True):
        if cone.is_square:
            choice, point = contact.entries, float(contact.entries[0])
            rows += [cone.tangent(point, side * kink * contact.reach) for side in (-1, 1)]
        else:
            rest = Variable(EpigraphSymbol("decision", "rest"))
            added[rest], scales[rest] = 0.0, contact.length
            choice, own = _near_norm(cone, contact, kink, rest)
            rows += own
        choices[cone.comparison] = {cone.curve: choice[:, None]}
    # In the order of declaration: those that a reduction makes, such as thresholds, come last.
    stated = {d: placement.decisions[d] for d in statement.variables if d in placement.decisions}
    framed = around(oracle, {**stated, **added, **placement.decisions}, scales)
    return replace(inner(with_rows(statement, rows), framed), linear_choices=choices)


def _near_norm(cone: Cone, contact: Contact, kink: float, rest: Variable) -> tuple[Array, list[Node]]:
    """A subgradient, and constraints: the part along it, plus a multiple of the largest entry of the `rest`.

    With the root of the number of entries for that multiple, they imply the cone everywhere.
    """
    steepest = math.sqrt(len(cone.entries))
    if contact.at_apex:
        direction = np.zeros(len(cone.entries))
        subgradient = contact.subgradient if contact.binds else direction
        tilt = max(1 - float(np.linalg.norm(subgradient)), kink)
    else:
        direction = np.where(abs(contact.entries) > _NO_ENTRY * contact.length, contact.entries, 0.0)
        subgradient = direction = direction / np.linalg.norm(direction)
        tilt = kink / math.sqrt(min(contact.multiplier * contact.length, 1.0) or 1.0)
    tilt = min(tilt, steepest) if contact.binds else steepest
    along = terms.add(*map(terms.multiply, subgradient.tolist(), cone.entries))
    sides = dict.fromkeys((along, terms.negate(along)))
    rows = [Node(">=", (cone.top, terms.add(side, terms.multiply(tilt, rest)))) for side in sides]
    for share, entry in zip(direction.tolist(), cone.entries, strict=True):
        across = terms.subtract(entry, terms.multiply(share, along))
        rows += [Node(">=", (rest, side)) for side in (across, terms.negate(across))]
    return subgradient, rows


def _holds(cone: Cone, contact: Contact, values: Values) -> bool:
    size = contact.scale**2 if cone.is_square else contact.scale
    return bool(evaluate(cone.curve, values) - evaluate(cone.top, values) <= _CONE_ROUNDING * size)
