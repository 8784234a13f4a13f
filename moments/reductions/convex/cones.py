"""Cones on the decisions, for methods that take only linear constraints.

One conic program gives the best decisions, to a solver's accuracy. Each cone is then replaced by a few
linear constraints that agree with it there and have a slight kink, which holds the solution in place. The
method solves that problem, so its decisions are feasible and its distribution is a saddle point.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from moments._typing import Array
from moments.evidence.bracket import UNBOUNDED_BELOW, Bracket
from moments.language import terms
from moments.language.evaluate import evaluate
from moments.language.statement import Statement
from moments.language.terms import Node, Term, Values, Variable
from moments.methods.protocol import ConicForm
from moments.reductions.oracle import Oracle
from moments.reductions.protocol import Reduction, Solve
from moments.solvers import Verdict

from .program import Cone, Contact, Pose, solved, with_rows
from .terms import EpigraphSymbol, is_cone

#: The kinks to try in turn. The square of one is about the share of the objective's size that it can cost.
_KINKS = (1e-4, 1e-3, 3e-2)
#: A norm is at its apex if its entries are below this share of their scale.
_APEX = 1e-6
#: A cone binds if over the scale of its entries its multiplier makes this share of the objective's size.
_BINDING = 1e-6
#: An entry of a direction below this share of the largest is a solver's rounding.
_NO_ENTRY = 1e-8
#: Decisions meet a cone if they miss it by less than this share of its terms, as rounding does.
_CONE_ROUNDING = 1e-12


class NoConicProgram(Exception):
    """No one conic program has solved the statement with its cones."""


class ConeConstraints(Reduction):
    """The cones of epigraphs. `pose` gives the conic program of a statement that has none."""

    def __init__(self, pose: Pose) -> None:
        self.pose = pose

    def accepts(self, statement: Statement, oracle: Oracle) -> bool:
        return any(map(is_cone, statement.linear))

    def solve(self, statement: Statement, oracle: Oracle, inner: Solve) -> Bracket:
        cones, answer = Cone.all_of(statement), solved(statement, oracle, self.pose)
        if answer is None:
            raise NoConicProgram
        if answer.verdict == Verdict.INFEASIBLE and not any(cone.is_square for cone in cones):
            return UNBOUNDED_BELOW
        for kink in _KINKS if answer.contacts else ():
            rows, choices = list[Node](), dict[Term, dict[Node, Array]]()
            for cone, contact in zip(cones, answer.contacts, strict=True):
                own, choice = (_near_square if cone.is_square else _near_norm)(cone, contact, kink)
                rows += own
                choices[cone.comparison] = {cone.curve: choice[:, None]}
            bracket = inner(with_rows(statement, rows), oracle)
            values = {**oracle.values, **bracket.decisions}
            if bracket.upper < math.inf and bracket.decisions and all(_holds(cone, values) for cone in cones):
                return replace(bracket, linear_choices=choices)
        raise NoConicProgram

    def rewrite(self, statement: Statement, oracle: Oracle) -> ConicForm | None:
        answer = solved(statement, oracle, self.pose)
        return answer.form if answer else None


def _near_square(cone: Cone, contact: Contact, kink: float) -> tuple[list[Node], Array]:
    """Two chords that meet at the solution, and that point."""
    tilt = kink / math.sqrt(contact.multiplier) if contact.multiplier > 0 else math.inf
    tilt, point = min(tilt, contact.scale), float(contact.entries[0])
    return [cone.tangent(point, -tilt), cone.tangent(point, tilt)], contact.entries


def _near_norm(cone: Cone, contact: Contact, kink: float) -> tuple[list[Node], Array]:
    """The part of the entries along a subgradient, plus a multiple of the largest entry of the rest."""
    length, steepest = float(np.linalg.norm(contact.entries)), math.sqrt(len(cone.entries))
    binds = contact.multiplier * contact.scale > _BINDING
    if length > _APEX * contact.scale:
        direction = np.where(abs(contact.entries) > _NO_ENTRY * length, contact.entries, 0.0)
        subgradient = direction = direction / np.linalg.norm(direction)
        tilt = min(kink / math.sqrt(contact.multiplier * length), steepest) if binds else steepest
    else:
        direction = np.zeros(len(cone.entries))
        subgradient = contact.subgradient if binds else direction
        tilt = max(1 - float(np.linalg.norm(subgradient)), kink) if binds else steepest
    along = terms.add(*map(terms.multiply, subgradient.tolist(), cone.entries))
    across = Variable(EpigraphSymbol("decision", "the rest"))
    rows = [
        Node(">=", (cone.top, terms.add(side, terms.multiply(tilt, across))))
        for side in (along, terms.negate(along))
    ]
    for share, entry in zip(direction.tolist(), cone.entries, strict=True):
        rest = terms.subtract(entry, terms.multiply(share, along))
        rows += [Node(">=", (across, side)) for side in (rest, terms.negate(rest))]
    return rows, subgradient


def _holds(cone: Cone, values: Values) -> bool:
    sizes = {d: abs(values.get(d, d.value)) for d in terms.variables([cone.comparison])}
    top, curve = evaluate(cone.top, values), evaluate(cone.curve, values)
    return bool(curve - top <= _CONE_ROUNDING * max(curve, *sizes.values()))
