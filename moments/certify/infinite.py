"""Evidence that no decision has a finite value or meets the constraints, or that one improves without end."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

from moments.checker import Evidence, Judgement, Reading, Recession, Refused
from moments.checker.arithmetic import Exact
from moments.checker.evidence import Escape, Plane
from moments.checker.lower import Lower
from moments.checker.ways import Outgrowth
from moments.errors import MomentError
from moments.evidence.bracket import Bracket
from moments.language import terms
from moments.language.expectation import Constraint
from moments.language.objective import Objective
from moments.language.statement import RobustConstraint, Statement
from moments.language.terms import Symbol, Variable
from moments.reductions.oracle import Oracle
from moments.reductions.ratio import Ratio
from moments.solvers import Settings

from .balance import REACHES, balanced
from .escape import T, escapes, growing_part, points_of

#: The steps from the reference, in its own size, at which other decisions are tried for an infinite value.
_STEPS = (0.0, 1.0, -1.0)


def conflicts(
    reading: Reading, bracket: Bracket, evidence: Evidence, settings: Settings
) -> Iterator[list[Plane]]:
    """Sets of planes that may show that no decision meets the constraints with a finite objective."""
    yield from ([plane] for plane in evidence.planes if plane.escape)
    lower = Lower(reading, Exact(), evidence.decisions)
    known = [plane for plane in evidence.planes if plane.function]
    if known and bracket.conflict:
        if bracket.structured:  # A conic program's ray has given the weights already.
            yield [plane for plane in known if plane.weight]
        yield from filter(None, (balanced(lower, known, None, reach) for reach in REACHES))
    for plane in _escapes(lower, bracket, evidence, settings):
        if isinstance(plane.escape, Outgrowth):  # It holds for every decision.
            yield [plane]
            continue
        known.append(plane)
        yield (balanced(lower, known, None, 0.0) or [plane]) if reading.varying else [plane]


def _escapes(lower: Lower, bracket: Bracket, evidence: Evidence, settings: Settings) -> Iterator[Plane]:
    reading, statement = lower.reading, lower.reading.statement
    if bracket.room and (room := bracket.room()):
        with suppress(Refused):
            yield from escapes(lower, Plane(0, 1.0, hindsight=bracket.hindsight), room)
    start = {d: evidence.decisions.get(d, float(d.value)) for d in reading.decisions}
    for step in _STEPS if reading.varying else _STEPS[:1]:
        at = {d: min(max(x + step * (abs(x) or 1.0), d.lower), d.upper) for d, x in start.items()}
        for k, known in enumerate([statement.known, *(constraint.known for constraint in statement.robust)]):
            may_grow = reading.functions[k].ambiguity.randoms and not reading.functions[k].chance
            if may_grow and settings.seconds_left and (k or not bracket.conflict):
                plane = Plane(k, 1.0, at=at if reading.varying else None)
                with suppress(MomentError):
                    yield from _escapes_at(lower, plane, Oracle(known, {**reading.values, **at}, settings))


def _escapes_at(lower: Lower, plane: Plane, oracle: Oracle) -> Iterator[Plane]:
    """Planes from fresh solves of the parts of one function, at fixed decisions."""
    objective = growing_part(lower.reading, plane)
    parts = [objective.mean, *(terms.positive_part(tail.loss) for tail in objective.tails)]
    parts += [terms.power(part.of, 2.0) for part in (*objective.deviations, *objective.variances)]
    if objective.denominator is not None:
        ratio = Ratio.of(objective, oracle)
        yield from _over_zero(lower, plane, ratio, oracle)
        parts = [ratio.numerator]
    for part in parts:
        if (found := oracle.sup(part)).room and (room := found.room()):
            yield from escapes(lower, plane, room)


def _over_zero(lower: Lower, plane: Plane, ratio: Ratio, oracle: Oracle) -> Iterator[Plane]:
    """A distribution whose denominator is 0 and whose numerator is not, mixed with ever less of another."""
    vanishing = Constraint((ratio.denominator,), "<=", (0.0,), ())
    known = replace(oracle.known, constraints=(*oracle.known.constraints, vanishing))
    with suppress(MomentError):
        bounded = terms.join("min", (ratio.denominator, 1.0))
        first, second = replace(oracle, known=known).sup(ratio.numerator), oracle.sup(bounded)
        if first.distribution and second.distribution:
            vanished = replace(first.distribution._atoms, multipliers=())
            other = replace(second.distribution._atoms, multipliers=())
            laws = [lower.law(plane.function, atoms) for atoms in (vanished, other)]
            weights = [*laws[0].weights, *(weight / T for weight in laws[1].weights)]
            points = [*points_of(laws[0]), *points_of(laws[1])]
            escape = Escape(points, weights, [*vanished.sources, *other.sources], toward=other)
            yield replace(plane, atoms=vanished, escape=escape)


def falling(reading: Reading, evidence_for: Callable[[Statement], Evidence]) -> Judgement:
    """The verdict on a direction of endless gain, which `evidence_for` two other statements may show."""
    statement, recession = reading.statement, Recession(reading)
    height = Variable(Symbol("decision", "height of the objective", ranges=((0.0, math.inf),)))
    capped = RobustConstraint(statement.known, statement.maximised, height, "the objective")
    robust = (capped, *statement.robust)
    found = evidence_for(replace(statement, sense="minimax", objective=Objective(height), robust=robust))
    # Each function of the statement comes one place later there.
    at_limits = enumerate(found.worst[2:], start=1)
    worst = [*found.worst[:1], *(replace(plane, function=k) if plane else None for k, plane in at_limits)]
    start = Evidence(found.decisions, found.bounds[1:], worst)
    return recession.judge(start, evidence_for(recession.statement))
