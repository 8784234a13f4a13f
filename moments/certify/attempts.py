"""Solving a statement: each proposal goes to the checker, and an open bracket gets a second attempt."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from moments import objectives
from moments.checker import Evidence, Reading, Refused, Verdict, is_infeasible, judge
from moments.checker.arithmetic import Exact
from moments.checker.evidence import Plane
from moments.checker.lower import Lower
from moments.errors import InfeasibleError, MomentError
from moments.evidence.outcome import Outcome
from moments.evidence.solution import Solution
from moments.formulation.game import Conflict
from moments.language.statement import Statement
from moments.objectives import Values
from moments.objectives.adversary import Adversary
from moments.objectives.fixed import worst
from moments.objectives.games import is_certain
from moments.solvers import Settings

from .balance import REACHES, balanced
from .infinite import conflicts, falling
from .planes import evidence_of

#: The multipliers that a method gave are good enough if they lose less than this share of the tolerance.
SHARP = 1e-3
#: The second attempt aims at this share of the tolerance.
TIGHTER = 1e-3
#: The most pairs of an atom and a constraint for which better multipliers are sought.
MAX_BALANCED = 600_000


class Checked(NamedTuple):
    """A proposal, the evidence that it came to, and the checker's verdict on that."""

    outcome: Outcome
    evidence: Evidence
    verdict: Verdict


def solve(statement: Statement, values: Values, settings: Settings, first: Outcome | None = None) -> Solution:
    """The solution of `statement`; `first` is a proposal that is already at hand.

    Raises:
        InfeasibleError: if the checker accepts a witness.
    """
    reading = Reading(statement, values)
    outcome, evidence, verdict = _best(reading, settings, first)
    if verdict.infeasible:
        claim = outcome.conflict or InfeasibleError("No decision meets the constraints: relax one.")
        raise InfeasibleError(f"{claim}", claim.constraints)
    if outcome.conflict:
        note = f"The problem may be infeasible, but no witness was confirmed. {outcome.conflict}"
        outcome = replace(outcome, note=note)
    elif outcome.upper == verdict.lower == -math.inf:
        with suppress(Refused, MomentError):
            verdict = falling(reading, lambda other: _best(Reading(other, values), settings).evidence)
    shown = {k: plane.atoms for k, plane in enumerate(evidence.worst) if plane and plane.atoms}
    return Solution._of(statement, values, outcome, verdict, settings.tol, shown)


def _best(reading: Reading, settings: Settings, first: Outcome | None = None) -> Checked:
    """The first attempt leaves out what binds only vastly far away. The second starts from its decisions."""
    settings = replace(settings, whole=False)
    best = _attempt(reading, settings, settings.tol, first)
    outcome, _, verdict = best
    missed = "decision" in verdict.refusals
    lost = outcome.lower > verdict.lower == -math.inf or outcome.upper < verdict.upper == math.inf
    expected = not (outcome.exact or missed or lost or outcome.is_closed(settings.tol))
    if verdict.is_narrow(settings.tol) or verdict.infeasible or expected or not settings.seconds_left:
        return best
    settings = replace(settings, whole=True, wary=True, inside=missed, near=outcome.decisions)
    return _merged(reading, best, _attempt(reading, settings, TIGHTER * settings.tol))


def _attempt(reading: Reading, settings: Settings, aim: float, proposal: Outcome | None = None) -> Checked:
    """A method's word that the problem is infeasible counts for nothing, wherever it comes up."""
    try:
        proposal = proposal or objectives.solve(reading.statement, reading.values, replace(settings, tol=aim))
        return _checked(reading, proposal, settings)
    except Conflict as claim:
        shown = any(is_infeasible(reading, claim.case, dual) for dual in claim.witnesses)
        return Checked(Outcome(conflict=claim), Evidence(), Verdict(infeasible=shown))
    except InfeasibleError as claim:
        unconfirmed = Checked(Outcome(conflict=claim), Evidence(), Verdict())
    with suppress(InfeasibleError):
        return _checked(reading, replace(unconfirmed.outcome, lower=math.inf), settings)
    return unconfirmed


def _checked(reading: Reading, outcome: Outcome, settings: Settings) -> Checked:
    """The verdict on the best evidence that `outcome` leads to."""
    evidence, found = evidence_of(reading, outcome, settings), []
    for planes in _planes(reading, outcome, evidence, settings):
        offered = replace(evidence, planes=planes)
        verdict = judge(reading, offered)
        found.append(Checked(outcome, offered, verdict))
        room = SHARP * settings.tol * verdict.size if outcome.lower < math.inf else 0.0
        if verdict.lower >= outcome.lower - room:
            break
    best = min(found, key=lambda one: (-one.verdict.lower, one.verdict.upper))
    if best.verdict.upper > outcome.upper + settings.tol * best.verdict.size / 10:
        return min(best, _at_decisions(reading, best, settings), key=lambda one: one.verdict.upper)
    return best


def _planes(
    reading: Reading, outcome: Outcome, evidence: Evidence, settings: Settings
) -> Iterator[list[Plane]]:
    """Sets of planes for the lower end, those that cost least to find first."""
    if outcome.lower == -math.inf:
        yield []
        return
    if outcome.lower == math.inf:
        yield from conflicts(reading, outcome, evidence, settings)
    yield [plane for plane in evidence.planes if plane.weight]
    if reading.varying and sum(map(reading.pairs, evidence.planes)) <= MAX_BALANCED:
        lower = Lower(reading, Exact(), evidence.decisions)
        size = outcome.size or (abs(outcome.upper) if math.isfinite(outcome.upper) else 0.0) or 1.0
        yield from filter(None, (balanced(lower, evidence.planes, size, reach) for reach in REACHES))


def _at_decisions(reading: Reading, found: Checked, settings: Settings) -> Checked:
    """With certificates for the floats that the decisions were rounded to, and not for the method's own."""
    outcome, evidence, verdict = found
    statement = reading.statement
    if not (reading.varying and evidence.decisions) or statement.sense == "regret":
        return found
    bounds, values = list(evidence.bounds), {**reading.values, **evidence.decisions}
    with suppress(MomentError):
        again = worst(statement.objective * statement.sign, Adversary(statement.known, values, settings))
        bounds[0] = again.bound
        if not is_certain(statement.objective):
            outcome = replace(outcome, certificate=again.certificate, upper=again.upper)
        for k, limit in enumerate(statement.limits if "decision" in verdict.refusals else (), start=1):
            if not reading.functions[k].chance and limit.objective.denominator is None:
                bounds[k : k + 1] = [worst(limit.objective, Adversary(limit.known, values, settings)).bound]
    evidence = replace(evidence, bounds=bounds)
    return Checked(outcome, evidence, judge(reading, evidence))


def _merged(reading: Reading, one: Checked, other: Checked) -> Checked:
    """The better upper end of two attempts with the better lower end, checked together."""
    top = min(one, other, key=lambda found: (found.verdict.upper, not found.verdict.decisions))
    bottom = max(one, other, key=lambda found: found.verdict.lower)
    if other.verdict.infeasible or one.outcome.upper == -math.inf:
        return other
    if top.verdict.lower == bottom.verdict.lower:
        return top
    if top.verdict.upper == bottom.verdict.upper or bottom.verdict.lower == math.inf:
        return bottom
    planes = [
        replace(plane, at=plane.at or bottom.evidence.decisions) if reading.varying else plane
        for plane in bottom.evidence.planes
    ]
    shown = [*bottom.evidence.worst[:1], *top.evidence.worst[1:]]
    evidence = replace(top.evidence, planes=planes, worst=shown)
    outcome = replace(top.outcome, distribution=bottom.outcome.distribution, attained=bottom.outcome.attained)
    return Checked(outcome, evidence, judge(reading, evidence))
