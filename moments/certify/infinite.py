"""Evidence that no decision has a finite value or meets the constraints, or that one improves without end."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from moments.checker import Evidence, Reading, Recession, Refused, Verdict
from moments.checker.arithmetic import Exact
from moments.checker.evidence import Escape, Plane
from moments.checker.lower import Lower
from moments.errors import MomentError
from moments.evidence.outcome import Outcome
from moments.language import terms
from moments.language.expectation import Constraint
from moments.language.objective import Objective
from moments.language.statement import Limit, Statement
from moments.language.terms import Symbol, Variable
from moments.objectives.adversary import Adversary
from moments.objectives.ratio import Ratio
from moments.solvers import Settings

from .balance import balanced
from .escape import T, escapes

#: The steps from the reference, in its own size, at which other decisions are tried for an infinite value.
_STEPS = (0.0, 1.0, -1.0)


def conflicts(
    reading: Reading, outcome: Outcome, evidence: Evidence, settings: Settings
) -> Iterator[list[Plane]]:
    """Sets of planes that may show the constraints, and a finite objective, to be out of every decision's reach."""
    lower = Lower(reading, Exact(), evidence.decisions)
    known = [plane for plane in evidence.planes if plane.function]
    if known and outcome.conflict:
        yield from filter(None, (balanced(lower, known, None, reach) for reach in (1e-6, math.inf)))
    for plane in _escapes(lower, outcome, evidence, settings):
        known.append(plane)
        yield balanced(lower, known, None, 0.0) or [plane] if reading.varying else [plane]


def _escapes(lower: Lower, outcome: Outcome, evidence: Evidence, settings: Settings) -> Iterator[Plane]:
    reading, statement = lower.reading, lower.reading.statement
    if outcome.room and (room := outcome.room()):
        with suppress(Refused):
            yield from escapes(lower, Plane(0, 1.0, hindsight=outcome.hindsight), room)
    start = {d: evidence.decisions.get(d, float(d.value)) for d in reading.decisions}
    for step in _STEPS if reading.varying else _STEPS[:1]:
        at = {d: min(max(x + step * (abs(x) or 1.0), d.lower), d.upper) for d, x in start.items()}
        for k, known in enumerate([statement.known, *(limit.known for limit in statement.limits)]):
            may_grow = reading.functions[k].ambiguity.randoms and not reading.functions[k].chance
            if may_grow and settings.seconds_left and (k or not outcome.conflict):
                plane = Plane(k, 1.0, at=at if reading.varying else None)
                with suppress(MomentError):
                    yield from _escapes_at(lower, plane, Adversary(known, {**reading.values, **at}, settings))


def _escapes_at(lower: Lower, plane: Plane, adversary: Adversary) -> Iterator[Plane]:
    """Planes from fresh solves of the parts of one function, at fixed decisions."""
    objective = lower.reading.functions[plane.function].objective
    parts = [objective.mean, *(terms.positive_part(tail.loss) for tail in objective.tails)]
    parts += [terms.power(part.of, 2.0) for part in objective.deviations]
    if objective.denominator is not None:
        ratio = Ratio.of(objective, adversary)
        yield from _over_zero(lower, plane, ratio, adversary)
        parts = [ratio.numerator]
    for part in parts:
        if (found := adversary.sup(part)).room and (room := found.room()):
            yield from escapes(lower, plane, room)


def _over_zero(lower: Lower, plane: Plane, ratio: Ratio, adversary: Adversary) -> Iterator[Plane]:
    """A distribution under which the denominator is 0 and the numerator is not, mixed with ever less of another."""
    vanishing = Constraint((ratio.denominator,), "<=", (0.0,), ())
    known = replace(adversary.known, constraints=(*adversary.known.constraints, vanishing))
    with suppress(MomentError):
        bounded = terms.join("min", (ratio.denominator, 1.0))
        first, second = replace(adversary, known=known).sup(ratio.numerator), adversary.sup(bounded)
        if first.distribution and second.distribution:
            both = [
                replace(found._atoms, multipliers=()) for found in (first.distribution, second.distribution)
            ]
            laws = [lower.law(plane.function, atoms) for atoms in both]
            points = [
                list(point)
                for law in laws
                for point in zip(*(law.columns[x] for x in law.ambiguity.randoms), strict=True)
            ]
            weights = np.concatenate([laws[0].weights, [weight / T for weight in laws[1].weights]])
            escape = Escape(points, weights, [*both[0].sources, *both[1].sources], both[1])
            yield replace(plane, atoms=both[0], escape=escape)


def falling(reading: Reading, evidence_for: Callable[[Statement], Evidence]) -> Verdict:
    """The verdict on a direction of endless gain, which `evidence_for` two other statements may show."""
    statement, recession = reading.statement, Recession(reading)
    height = Variable(Symbol("decision", "height of the objective", ranges=((0.0, math.inf),)))
    capped = Limit(statement.known, statement.objective * statement.sign, height, "the objective")
    found = evidence_for(
        replace(statement, sense="minimax", objective=Objective(height), limits=(capped, *statement.limits))
    )
    worst = [plane and replace(plane, function=k) for k, plane in enumerate(found.worst[1:])]
    worst[:1] = [found.worst[0]]
    return recession.judge(
        Evidence(found.decisions, found.bounds[1:], worst), evidence_for(recession.statement)
    )
