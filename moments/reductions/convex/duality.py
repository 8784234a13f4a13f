"""A worst case under convex constraints on moments, as one under linear constraints, and the way back.

Each convex constraint leaves the set, and its multiplier's penalty is taken off the integrand. The least
worst case over the multipliers is that of the set itself, and the saddle point's distribution lies in it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from moments.algebra.exact import rational
from moments.checker import mean_bound
from moments.checker.convex import ConvexBound, SupportedDual, SupportingRow, is_convex_bound
from moments.checker.evidence import Atoms, Bound, DualPoint, Numbers
from moments.checker.exact import Formula, Rational, binary, nearest
from moments.core.conflicts import listing
from moments.core.minimax import Conflict, WorstCase
from moments.evidence.bracket import Bracket, RobustEvidence
from moments.evidence.certificate import Certificate
from moments.evidence.distribution import Distribution
from moments.language import terms
from moments.language.evaluate import evaluate
from moments.language.expectation import Constraint
from moments.language.nonlinear import VarianceBound
from moments.language.norms import NormBound
from moments.language.statement import Knowledge
from moments.language.terms import Node, Term, Values
from moments.reductions.oracle import Oracle
from moments.reductions.renaming import carried_back

from .multipliers import ConeMultiplier, Solved, box_rows


def convex_bounds(known: Knowledge | None) -> list[ConvexBound]:
    found: Any = filter(is_convex_bound, known.nonlinear if known else ())
    return list(dict.fromkeys(found))


def boxed(known: Knowledge) -> Knowledge:
    """With the box of each convex constraint in its place, after the other constraints."""
    for bound in convex_bounds(known):
        sides = [term for _, term in box_rows(bound)]
        box = Constraint(sides, "<=", (0.0,) * len(sides), (len(sides),))
        known = known.with_rows(bound, *[box] * bool(sides))
    return known


class Dualised:
    """One worst case.

    Attributes:
        multipliers: one for each convex constraint, unless its limit is at most 0: its box then says it all.
    """

    def __init__(self, case: WorstCase, oracle: Oracle) -> None:
        assert case.known is not None
        self.case, self.known, self.linear = case, case.known, boxed(case.known)
        self.bounds, self._values = convex_bounds(case.known), oracle.values
        self._box = [row for bound in self.bounds for row, _ in box_rows(bound)]
        framing = oracle.over(self.linear)
        # A slack constraint can mislead the frame, so a second attempt leaves the unit to the method.
        gain = 1.0 if oracle.settings.check_boundary else _variation(case.integrand, framing)
        self.multipliers = [
            ConeMultiplier(bound, gain, framing) for bound in self.bounds if _is_curved(bound, oracle)
        ]

    def penalised(self, integrand: Term, margin: float = 0.0) -> WorstCase:
        penalties = (terms.negate(multiplier.penalty(margin)) for multiplier in self.multipliers)
        found = WorstCase.over(self.linear, terms.add(integrand, *penalties), self.case.label)
        return replace(found, thresholds=self.case.thresholds)

    def pinned(self, distribution: Distribution) -> WorstCase:
        """Over the part of the set in which the convex constraints read the means of `distribution`."""
        known = self.known
        for bound in self.bounds:
            held = [term for term in bound.moments() if "random" in terms.kinds(term)]
            means = [distribution._mean(term) for term in held]
            known = known.with_rows(bound, Constraint(held, "==", means, (len(held),)))
        return replace(WorstCase.over(known, self.case.integrand), thresholds=self.case.thresholds)

    def better_bound(self, bound: Bound | None, oracle: Oracle) -> Bound | None:
        """`bound`, or one with new multipliers for its rows if the checker finds that lower."""
        if not isinstance(bound, SupportedDual):
            return bound
        rows = [_in_floats(row) for row in bound.rows]
        sides = [
            terms.fold(row.term(), _float_leaf, lambda old, args: Node(old.op, tuple(args))) for row in rows
        ]
        added = Constraint(sides, "<=", (0.0,) * len(sides), (len(sides),))
        relaxed = replace(self.linear, constraints=(*self.known.constraints, added))
        inner = oracle.over(relaxed).sup(self.case.integrand).bound
        if not isinstance(inner, DualPoint):
            return bound
        candidates = bound, replace(bound, rows=rows, faces=inner.faces, inner=inner)
        return min(
            candidates, key=lambda dual: mean_bound(oracle.values, self.known, self.case.integrand, dual)
        )

    def carried_back(self, found: RobustEvidence, decisions: Values) -> RobustEvidence:
        """The evidence for `penalised`, as that for the worst case itself."""
        if not all(d in decisions for multiplier in self.multipliers for d in multiplier.decisions):
            decisions = {d: 0.0 for multiplier in self.multipliers for d in multiplier.decisions}
            found = found._replace(bound=None, certificate=None)
        solved = {multiplier.constraint: multiplier.solved(decisions) for multiplier in self.multipliers}
        rates = self._rates(solved, found.bound.multipliers if isinstance(found.bound, DualPoint) else ())

        def atoms(given: Atoms) -> Atoms:
            nonlinear = {**given.nonlinear, **rates}
            return replace(given, multipliers=self._without_box(given.multipliers), nonlinear=nonlinear)

        lower = carried_back(Bracket(distribution=found.distribution, planes=found.planes), {}, atoms)
        return found._replace(
            distribution=lower.distribution,
            planes=lower.planes,
            bound=self.bound(found.bound, [own.row for own in solved.values()]),
            certificate=found.certificate and self._certificate(found.certificate, decisions, rates),
        )

    def bound(self, inner: Bound | None, rows: Sequence[SupportingRow]) -> SupportedDual | None:
        """From a certificate for the integrand less the terms of `rows`."""
        if not isinstance(inner, DualPoint):
            return None
        end = len(self.linear.rows)

        def with_rows(multipliers: Numbers, weight: float) -> list[Any]:
            return [*multipliers[:end], *[weight] * len(rows), *multipliers[end:]]

        faces = [face._replace(multipliers=with_rows(face.multipliers, 0.0)) for face in inner.faces]
        return SupportedDual(
            self._without_box(inner.multipliers),
            faces=[face._replace(multipliers=self._without_box(face.multipliers)) for face in inner.faces],
            thresholds=inner.thresholds,
            rows=[*self._box, *rows],
            inner=replace(inner, multipliers=with_rows(inner.multipliers, 1.0), faces=faces),
        )

    def conflict(self, witnesses: Sequence[Bound | None]) -> Conflict:
        stated = [*self.known.constraints, *self.known.nonlinear, *self.known.shapes]
        message = f"No distribution meets {listing(stated):.600}. Relax a constraint or widen the support."
        return Conflict(message, tuple(stated), self.known, list(filter(None, witnesses)))

    def conflict_of_box(self, claim: Conflict) -> Conflict:
        """From the claim that some of the rows of `linear` conflict."""
        part, whole = claim.case, self.linear
        rows, everyone = ([row for own in (k.rows, *k.matrices) for row in own] for k in (part, whole))

        def spread(multipliers: Numbers) -> list[Any]:
            given = {row[3:]: y for row, y in zip(rows, multipliers, strict=False)}
            return [*(given.get(row[3:], 0.0) for row in everyone), *multipliers[len(rows) :]]

        witnesses = []
        for dual in (dual for dual in claim.witnesses if isinstance(dual, DualPoint)):
            faces = [face._replace(multipliers=spread(face.multipliers)) for face in dual.faces]
            witnesses.append(self.bound(replace(dual, multipliers=spread(dual.multipliers), faces=faces), []))
        return self.conflict(witnesses)

    def _without_box(self, multipliers: Numbers) -> list[Any]:
        return [*multipliers[: len(self.known.rows)], *multipliers[len(self.linear.rows) :]]

    def _rates(self, solved: Mapping[ConvexBound, Solved], multipliers: Numbers) -> dict[Any, float]:
        """How fast the bound grows with each limit. Without a multiplier, the box tells it."""
        found = {bound: own.rate for bound, own in solved.items()}
        of_box = list(zip(self._box, multipliers[len(self.known.rows) :], strict=False))
        for bound in (bound for bound in self.bounds if isinstance(bound, NormBound) and bound not in solved):
            vectors = [float(y) * np.array(row.vector) for row, y in of_box if row.constraint is bound]
            order = np.inf if bound.order == 1 else 2
            found[bound] = float(np.linalg.norm(np.sum(vectors, axis=0), order)) if vectors else 0.0
        return found

    def _certificate(self, inner: Certificate, decisions: Values, rates: Mapping[Any, float]) -> Certificate:
        own = {d: decisions[d] for multiplier in self.multipliers for d in multiplier.decisions}
        penalties = [terms.substitute(multiplier.penalty(), own) for multiplier in self.multipliers]
        values, stated = {**self._values, **inner._values}, {*self.known.constraints, *self.known.shapes}
        slopes = {
            key: row for key, row in inner._slopes.items() if key in stated or key in self.known.nonlinear
        }
        slopes |= {bound: [rate * _slope_of_limit(bound, values)] for bound, rate in rates.items()}
        return replace(
            inner,
            _term=terms.add(inner._term, *penalties),
            _integrand=self.case.integrand,
            _slopes=slopes,
            _detail=None,
        )


def _in_floats(row: SupportingRow) -> SupportingRow:
    """With numbers that a statement can hold."""
    weight, *vector = (rational(nearest(binary(number))) for number in (row.weight, *row.vector))
    return SupportingRow(row.constraint, vector, weight)


def _float_leaf(leaf: Formula) -> Term:
    return nearest(leaf) if isinstance(leaf, Rational) else leaf


def _variation(integrand: Term, oracle: Oracle) -> float:
    """About how much it varies with the draw, at the decisions that are nearest to 0; or else 1."""
    with np.errstate(all="ignore"):
        _, spread = oracle.at({d: d.value for d in oracle.free(integrand)}).frame(integrand)
    return float(f"{spread:.0e}") if 0 < spread < np.inf else 1.0


def _is_curved(bound: ConvexBound, oracle: Oracle) -> bool:
    return (
        isinstance(bound, VarianceBound) or not terms.is_fixed(bound.limit) or oracle.number(bound.limit) > 0
    )


@np.errstate(divide="ignore")
def _slope_of_limit(bound: ConvexBound, values: Values) -> float:
    """How fast the constraint loosens as the right side of its comparison grows."""
    if not isinstance(bound, VarianceBound):
        return float(evaluate(bound.rate, values))
    return -bound.rate * (2 * abs(float(evaluate(bound.limit, values))) if bound.root else 1.0)
