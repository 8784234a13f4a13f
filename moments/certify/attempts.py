"""Solving a statement: each proposal goes to the checker, and the next attempt runs while the bracket is open."""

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
from moments.checker.means import LARGE
from moments.errors import InfeasibleError, ModelError, MomentError
from moments.evidence.outcome import Outcome
from moments.evidence.solution import Solution
from moments.formulation.game import Conflict
from moments.language.statement import Statement
from moments.objectives import Values
from moments.objectives.adversary import Adversary
from moments.objectives.fixed import worst
from moments.objectives.games import is_certain
from moments.solvers import Settings

from .balance import balanced
from .infinite import conflicts, falling
from .planes import evidence_of

#: The multipliers that a method gave are good enough if they lose less than this share of the tolerance.
SHARP = 1e-3
#: The second attempt aims at this share of the tolerance.
TIGHTER = 1e-3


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
    outcome, evidence, verdict = _best(Reading(statement, values), settings, first)
    shown = {k: plane.atoms for k, plane in enumerate(evidence.worst) if plane and plane.atoms}
    return Solution._of(statement, values, outcome, verdict, settings.tol, shown)


def _best(reading: Reading, settings: Settings, first: Outcome | None = None) -> Checked:
    """The first attempt leaves out what binds only vastly far away. The second starts from its decisions."""
    settings = replace(settings, whole=False)
    best = outcome, _, verdict = _checked(reading, first or _proposal(reading, settings), settings)
    lost = (outcome.lower > verdict.lower == -math.inf) or (outcome.upper < verdict.upper == math.inf)
    faulted = lost or "decision" in verdict.refusals or outcome.is_closed(settings.tol)
    if verdict.is_narrow(settings.tol) or not (outcome.exact or faulted) or not settings.seconds_left:
        return best
    settings = replace(
        settings, whole=True, wary=True, inside="decision" in verdict.refusals, near=outcome.decisions
    )
    return _merged(
        reading,
        best,
        _checked(reading, _proposal(reading, replace(settings, tol=settings.tol * TIGHTER)), settings),
    )


def _proposal(reading: Reading, settings: Settings) -> Outcome:
    try:
        return objectives.solve(reading.statement, reading.values, settings)
    except Conflict as claim:
        if any(is_infeasible(reading, claim.case, dual) for dual in claim.witnesses):
            raise InfeasibleError(f"{claim}", claim.constraints) from None
        return Outcome(note=_unconfirmed(claim))
    except InfeasibleError as claim:
        return Outcome(math.inf, conflict=claim)


def _unconfirmed(claim: InfeasibleError) -> str:
    return f"The problem may be infeasible, but no witness was confirmed. {claim}"


def _checked(reading: Reading, outcome: Outcome, settings: Settings) -> Checked:
    """The verdict on the best evidence that `outcome` leads to."""
    if outcome.upper == -math.inf:
        with suppress(Refused, InfeasibleError, ModelError):
            verdict = falling(reading, lambda other: _best(Reading(other, reading.values), settings).evidence)
            return Checked(outcome, Evidence(), verdict)
    evidence, best = evidence_of(reading, outcome, settings), None
    for planes in _planes(reading, outcome, evidence, settings):
        verdict = judge(reading, offered := replace(evidence, planes=planes))
        if verdict.infeasible and outcome.conflict:
            raise outcome.conflict from None
        if best is None or _width(verdict) < _width(best.verdict):
            best = Checked(outcome, offered, verdict)
        if verdict.lower >= outcome.lower - (
            SHARP * settings.tol * verdict.size if outcome.lower < math.inf else 0
        ):
            break
    assert best is not None
    if best.verdict.upper > outcome.upper + settings.tol * best.verdict.size / 10:
        best = min(best, _at_decisions(reading, best, settings), key=lambda found: found.verdict.upper)
    if outcome.conflict:
        return best._replace(outcome=replace(outcome, note=_unconfirmed(outcome.conflict)))
    return best


def _at_decisions(reading: Reading, found: Checked, settings: Settings) -> Checked:
    """With certificates for the floats that the decisions were rounded to, and not for the method's own."""
    outcome, evidence, verdict = found
    if not (reading.varying and evidence.decisions) or reading.statement.sense == "regret":
        return found
    statement, bounds = reading.statement, list(evidence.bounds)
    values = {**reading.values, **evidence.decisions}
    with suppress(MomentError):
        again = worst(statement.objective * statement.sign, Adversary(statement.known, values, settings))
        bounds[0] = again.bound
        if not is_certain(statement.objective):
            outcome = replace(outcome, certificate=again.certificate)
        for k, limit in enumerate(statement.limits if "decision" in verdict.refusals else (), start=1):
            if not reading.functions[k].chance and limit.objective.denominator is None:
                bounds[k : k + 1] = [worst(limit.objective, Adversary(limit.known, values, settings)).bound]
    evidence = replace(evidence, bounds=bounds)
    return Checked(outcome, evidence, judge(reading, evidence))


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
    pairs = sum(
        len(p.atoms.weights) * len(reading.functions[p.function].ambiguity.rows)
        for p in evidence.planes
        if p.atoms
    )
    if reading.varying and pairs <= 30 * LARGE:
        lower = Lower(reading, Exact(), evidence.decisions)
        size = outcome.size or (abs(outcome.upper) if math.isfinite(outcome.upper) else 0.0) or 1.0
        yield from filter(None, (balanced(lower, evidence.planes, size, reach) for reach in (1e-6, math.inf)))


def _width(verdict: Verdict) -> tuple[bool, float, float]:
    return verdict.lower < verdict.upper, -verdict.lower, verdict.upper


def _merged(reading: Reading, one: Checked, other: Checked) -> Checked:
    """The better upper end of two attempts with the better lower end, checked together."""
    top = min(one, other, key=lambda found: (found.verdict.upper, not found.verdict.decisions))
    bottom = max(one, other, key=lambda found: found.verdict.lower)
    if top is bottom or top.verdict.lower == bottom.verdict.lower:
        return top
    if top.verdict.upper == bottom.verdict.upper or bottom.verdict.lower == math.inf:
        return bottom
    planes = [
        replace(plane, at=plane.at or bottom.evidence.decisions) if reading.varying else plane
        for plane in bottom.evidence.planes
    ]
    evidence = replace(top.evidence, planes=planes, worst=[bottom.evidence.worst[0], *top.evidence.worst[1:]])
    outcome = replace(top.outcome, distribution=bottom.outcome.distribution, attained=bottom.outcome.attained)
    return Checked(outcome, evidence, judge(reading, evidence))
