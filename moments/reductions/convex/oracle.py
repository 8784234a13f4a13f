"""The oracle for sets with convex constraints that are not linear. Other reductions need not know of them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from moments.checker import is_empty
from moments.checker.ball import EmpiricalLaw
from moments.checker.evidence import Bound, DualPoint
from moments.core.minimax import Conflict, Minimax, WorstCase
from moments.errors import InfeasibleError
from moments.evidence.bracket import Bracket, RobustEvidence
from moments.language.divergences import DivergenceBall
from moments.language.objective import Objective
from moments.language.statement import Knowledge, RobustConstraint, Statement
from moments.language.terms import Node, Values, Variable
from moments.methods.protocol import ConicForm
from moments.reductions.oracle import Location, Oracle
from moments.reductions.protocol import Solve
from moments.reductions.structure.general import divergence_balls, needs_structure
from moments.reductions.structure.reduction import StructuredProgram

from .duality import Dualised, boxed, convex_bounds

#: The share to spare in a distribution from which mass is to escape.
_WELL_INSIDE = 1e-3
_SEEMS_INFINITE = "The bound seems to be infinite: bound the support, or a higher moment."


def is_convex(statement: Statement) -> bool:
    """Whether a `ConvexOracle` takes all that is not linear in `statement`."""
    cases: list[Statement | RobustConstraint] = [statement, *statement.robust]
    for case in cases:
        others = set(case.known.nonlinear) - {*convex_bounds(case.known), *divergence_balls(case.known)}
        if others or case.objective.variances:
            return False
    return True


@dataclass(frozen=True, eq=False)
class ConvexOracle(Oracle):
    """`inner` solves the statements that a structure needs solved."""

    inner: Solve = field(kw_only=True)

    def over(self, known: Knowledge) -> Oracle:
        return ConvexOracle(**vars(super().over(known)), inner=self.inner)

    def locate(self, variable: Variable) -> Location:
        if variable not in self._located:
            balls = [ball for ball in divergence_balls(self.known) if variable in ball.variables]
            linear = Oracle(boxed(self.known), self.values, self.settings)
            self._located[variable] = _among_samples(balls[0], variable) if balls else linear.locate(variable)
        return self._located[variable]

    def solve(self, minimax: Minimax) -> Bracket:
        if any(convex_bounds(case.known) for case in minimax.worst_cases):
            return DualisedMinimax(minimax, self).solve()
        if (statement := _for_structures(minimax)) is None:
            return super().solve(minimax)
        found = StructuredProgram().solve(statement, replace(self, values=minimax.values), self.inner)
        pairs = zip(minimax.robust, found.robust, strict=False)
        robust = tuple(own._replace(bound=_with_thresholds(own.bound, case, found)) for case, own in pairs)
        return replace(found, bound=_with_thresholds(found.bound, minimax.objective, found), robust=robust)

    def conic_form(self, minimax: Minimax) -> ConicForm | None:
        if bounds := [bound for case in minimax.worst_cases for bound in convex_bounds(case.known)]:
            form = self.conic_form(DualisedMinimax(minimax, self).linear())
            lines = (("convex", f"{bound}: its multiplier lies in a cone") for bound in dict.fromkeys(bounds))
            return form and replace(form, lines=(*lines, *form.lines))
        if (statement := _for_structures(minimax)) is None:
            return super().conic_form(minimax)
        return StructuredProgram().rewrite(statement, replace(self, values=minimax.values))


def _for_structures(minimax: Minimax) -> Statement | None:
    """`minimax` as a statement, if it holds a ball that only a structure takes."""
    known, *others = (case.known or Knowledge() for case in minimax.worst_cases)
    if not any(map(needs_structure, (known, *others))):
        return None
    pairs = zip(others, minimax.robust, strict=True)
    robust = tuple(RobustConstraint(own, Objective(case.integrand), 0.0, case.label) for own, case in pairs)
    return Statement(known, "minimax", Objective(minimax.objective.integrand), minimax.linear, robust)


def _with_thresholds(bound: Bound | None, case: WorstCase, found: Bracket) -> Bound | None:
    if not isinstance(bound, DualPoint):
        return bound
    return replace(bound, thresholds=case.thresholds_at(found.decisions))


def _among_samples(ball: DivergenceBall, variable: Variable) -> Location:
    points = np.unique(EmpiricalLaw.of(ball).points[:, ball.variables.index(variable)])
    center = float(points.mean())
    scale = float(points.std()) or abs(center) or 1.0
    return Location(center, scale, float(points[0]), float(points[-1]), tuple(points.tolist()))


class DualisedMinimax:
    """A minimax problem with the multipliers of its convex constraints among the decisions."""

    def __init__(self, minimax: Minimax, oracle: Oracle) -> None:
        self.minimax, self.oracle = minimax, replace(oracle, values=minimax.values)
        self.cases = {
            k: Dualised(case, self.oracle)
            for k, case in enumerate(minimax.worst_cases)
            if convex_bounds(case.known)
        }

    def linear(self, margin: float = 0.0) -> Minimax:
        cases = list(self.minimax.worst_cases)
        for k, own in self.cases.items():
            cases[k] = own.penalised(cases[k].integrand, margin)
        penalised = replace(self.minimax, objective=cases[0], robust=tuple(cases[1:]))
        return _with_cones(penalised, self.cases.values())

    def solve(self) -> Bracket:
        try:
            found = self.oracle.solve(self.linear())
        except Conflict as claim:
            raise self._of_box(claim) from None
        shown = [found.distribution, *(own.distribution for own in found.robust)]
        for k, own in self.cases.items():
            if k >= len(shown) or shown[k] is None:
                self._check_feasible(own)
        if found.upper == -math.inf:
            return found
        if found.upper == math.inf and (endless := self._if_infinite()):
            return endless
        if found.lower == math.inf:
            found = replace(found, note=_SEEMS_INFINITE)
        decisions, found = found.decisions, self._carried_back(found)
        if self.oracle.settings.check_boundary and decisions:
            found = self._with_free_weights(found, decisions)
        return found

    def _if_infinite(self) -> Bracket | None:
        """The claim of an infinite value, if that holds even with the convex constraints' means fixed."""
        if 0 not in self.cases:
            return None
        own = self.cases[0]
        anything = replace(own.case, integrand=0.0, thresholds={})
        inside = DualisedMinimax(Minimax(anything, values=self.minimax.values), self.oracle)
        with suppress(InfeasibleError):
            if (some := self.oracle.solve(inside.linear(_WELL_INSIDE)).distribution) is not None:
                found = self.oracle.solve(replace(self.minimax, objective=own.pinned(some)))
                return replace(found, bound=None, certificate=None) if found.lower == math.inf else None
        return None

    def _with_free_weights(self, found: Bracket, decisions: Values) -> Bracket:
        """With certificates in which each supporting row is a constraint, whose multiplier is then exact."""
        oracle = self.oracle.at(decisions)
        bounds = [found.bound, *(own.bound for own in found.robust)]
        for k in (k for k in self.cases if k < len(bounds)):
            with suppress(InfeasibleError):
                bounds[k] = self.cases[k].better_bound(bounds[k], oracle)
        robust = tuple(own._replace(bound=bound) for own, bound in zip(found.robust, bounds[1:], strict=True))
        return replace(found, bound=bounds[0], robust=robust)

    def _carried_back(self, found: Bracket) -> Bracket:
        first = RobustEvidence(found.distribution, found.certificate, 1.0, 0.0, found.bound, found.planes)
        evidence = [first, *found.robust[: len(self.minimax.robust)]]
        for k in (k for k in self.cases if k < len(evidence)):
            evidence[k] = self.cases[k].carried_back(evidence[k], found.decisions)
        added = {d for own in self.cases.values() for one in own.multipliers for d in one.decisions}
        first, *robust = evidence
        return replace(
            found,
            distribution=first.distribution,
            certificate=first.certificate,
            bound=first.bound,
            planes=first.planes,
            robust=tuple(robust),
            decisions={d: value for d, value in found.decisions.items() if d not in added},
        )

    def _of_box(self, claim: Conflict) -> Conflict:
        """The claim in the terms of the statement, if it names a box."""
        named = {row.constraint for row in claim.case.rows}
        for own in self.cases.values():
            if claim.case is own.linear or named & set(own.linear.constraints):
                return own.conflict_of_box(claim)
        return claim

    def _check_feasible(self, own: Dualised) -> None:
        """The witness is a penalty whose mean is positive under all that meets the linear constraints."""
        lengths = [Node(">=", (1.0, d)) for one in own.multipliers for d in (one.weight, *one.quotients)]
        problem = Minimax(own.penalised(0.0), (), tuple(lengths), self.minimax.values)
        found = self.oracle.solve(_with_cones(problem, [own]))
        if found.upper < 0 and found.decisions:
            witness = own.bound(found.bound, [one.solved(found.decisions).row for one in own.multipliers])
            if witness is not None and is_empty(self.minimax.values, own.known, witness):
                raise own.conflict([witness])


def _with_cones(minimax: Minimax, cases: Iterable[Dualised]) -> Minimax:
    multipliers = [one for own in cases for one in own.multipliers]
    robust = (*minimax.robust, *(cone for one in multipliers for cone in one.robust))
    linear = (*minimax.linear, *(row for one in multipliers for row in one.linear))
    return replace(minimax, robust=robust, linear=linear)
