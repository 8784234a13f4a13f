"""The evidence of a bracket, in the checker's form."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from moments import reductions
from moments._typing import Array
from moments.algebra.exact import Rational, rational
from moments.checker import Evidence, Reading
from moments.checker.evidence import Atoms, Plane, TailKey
from moments.checker.exact import nearest, stated
from moments.core.tails import top_shares
from moments.evidence.bracket import Bracket
from moments.evidence.distribution import Distribution
from moments.language import terms
from moments.language.evaluate import evaluate
from moments.language.objective import Objective
from moments.language.statement import Statement
from moments.language.terms import Term, Variable
from moments.reductions.expectation import is_certain
from moments.reductions.scores import in_tail
from moments.solvers import Settings


def evidence_of(reading: Reading, bracket: Bracket, settings: Settings) -> Evidence:
    """Its certificates and distributions, and its planes with the multipliers that the method found."""
    decisions = {d: bracket.decisions[d] for d in reading.decisions if d in bracket.decisions}
    if bracket.decisions or bracket.bound:  # The method may never have met a decision that cancels.
        decisions = {d: decisions.get(d, float(d.value)) for d in reading.decisions}
    atoms = bracket.distribution._atoms if bracket.distribution else None
    if is_certain(reading.statement.objective):
        atoms = _any_distribution(reading, bracket, settings)
    worst = [Plane(0, 1.0, atoms, hindsight=bracket.hindsight)]
    if bracket.planes and reading.functions[0].root:  # The first names the threshold of the distribution.
        worst = [replace(worst[0], quantile=bracket.planes[0].quantile)]
    for k, constraint in enumerate(bracket.robust, start=1):
        worst.append(
            Plane(
                k, constraint.multiplier, constraint.distribution._atoms if constraint.distribution else None
            )
        )
    worst = [with_tails(reading, plane, decisions) for plane in worst]

    planes = []
    offered = [bracket.planes, *(constraint.planes for constraint in bracket.robust)]
    for plane, own in zip(worst, offered, strict=True):
        given = [replace(one, function=plane.function, atoms=one.atoms or plane.atoms) for one in own]
        if given and (reading.varying or reading.functions[plane.function].root or given[0].escape):
            planes += [with_tails(reading, one, decisions) for one in given]
        elif not reading.functions[plane.function].chance:
            planes.append(plane)
    for k, function in enumerate(reading.functions):
        if function.comparison is not None:
            multiplier = bracket.linear_multipliers.get(function.comparison, 0.0)
            planes.append(Plane(k, multiplier, choices=bracket.linear_choices.get(function.comparison, {})))

    def is_usable(plane: Plane) -> bool:
        return plane.atoms is not None or not reading.functions[plane.function].ambiguity.randoms

    bounds = [bracket.bound, *(constraint.bound for constraint in bracket.robust)]
    shown = [plane if is_usable(plane) else None for plane in worst]
    return Evidence(decisions, bounds, shown, list(filter(is_usable, planes)), bracket.cover)


def in_the_limit(reading: Reading, evidence: Evidence) -> Iterator[list[Plane]]:
    """Its planes with each limit of distributions in the place of the atoms that come near it, if any do."""

    def moved(plane: Plane) -> Plane:
        if not (plane.atoms and plane.atoms.limit):
            return plane
        limit = replace(
            plane.atoms.limit, multipliers=plane.atoms.multipliers, nonlinear=plane.atoms.nonlinear
        )
        return with_tails(reading, replace(plane, atoms=limit, tails={}), evidence.decisions)

    if any(plane.atoms and plane.atoms.limit for plane in evidence.planes):
        yield list(map(moved, evidence.planes))


def _any_distribution(reading: Reading, bracket: Bracket, settings: Settings) -> Atoms | None:
    """Atoms that show the objective's ambiguity set not to be empty: all that a certain objective needs."""
    statement = reading.statement
    if not reading.functions[0].ambiguity.randoms:
        return None
    pairs = zip(statement.robust, bracket.robust, strict=False)
    own = [
        found.distribution
        for constraint, found in pairs
        if constraint.known is statement.known and found.multiplier > 0
    ]
    found = next(filter(None, own if statement.robust else [bracket.distribution]), None)
    if found is None:
        some = terms.Node("mul", (0.0, terms.add(*reading.functions[0].ambiguity.randoms)))
        anything = Statement(statement.known, "sup", Objective(some))
        given = {d: bracket.decisions.get(d, d.value) for d in statement.known_decisions} | {**reading.values}
        found = reductions.solve(anything, given, settings, not bracket.structured).distribution
    # What the atoms miss is worth nothing to an objective that does not depend on them.
    return replace(found._atoms, multipliers=(), nonlinear={}) if found else None


def with_tails(reading: Reading, plane: Plane, decisions: Mapping[Variable, float]) -> Plane:
    """`plane` with the largest values of each loss in the tail of its CVaR."""
    function = reading.functions[plane.function]
    objective = function.implied or function.objective
    at = {d: plane.at.get(d, float(d.value)) for d in reading.decisions} if plane.at else {}
    plane = replace(plane, at=at) if at else plane
    if not objective.tails or plane.atoms is None or not plane.atoms.is_table:
        return plane
    values = {d: float(d.value) for d in reading.decisions} | {**reading.values, **decisions, **at}
    columns = dict(zip(plane.atoms.variables, plane.atoms.points.T, strict=True))
    weights = np.array(plane.atoms.weights, float)
    tails: dict[TailKey, Array | Term] = {}
    thresholds: dict[TailKey, Rational | float] = {}
    mode = plane.atoms.mode
    for _, loss, level in objective.tails:
        mass = nearest(1 - reading.algebra.number(level))
        if mode is None:
            losses = evaluate(loss, values | columns) + np.zeros(len(weights))
            tails[loss, level] = shares = top_shares(losses, weights / weights.sum(), mass)
            thresholds[loss, level] = rational(float(losses[shares > 0].min(initial=np.inf)))
        elif 0 < mass < 1:
            mixture = Distribution._of(plane.atoms, values, nearest(stated(mode)))
            tails[loss, level], thresholds[loss, level] = in_tail(mixture, loss, mass, values)
    return replace(plane, tails={**tails, **plane.tails}, thresholds=thresholds)
