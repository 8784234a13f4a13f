"""What stands in for a risk where there are decisions, and the way back for its evidence."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Protocol

import numpy as np

from moments._typing import Array
from moments.checker.evidence import Plane, RootDual
from moments.checker.risk import RiskRoot
from moments.evidence.bracket import Bracket, RobustEvidence
from moments.language import terms
from moments.language.objective import Objective
from moments.language.statement import Knowledge
from moments.language.terms import Node, Term, Values, Variable
from moments.reductions.oracle import Oracle
from moments.reductions.protocol import Solve
from moments.reductions.slopes import with_given_mean, with_slopes

from .expectile import density, worst_expectile
from .quantile import QuantileSearch

#: The root at the best decisions is shown unless it is above their CVaR by this share of the tolerance.
_WORSE = 0.1
NOTHING = RobustEvidence(None, None, 0.0, math.inf)


def worst_root(root: RiskRoot, oracle: Oracle, inner: Solve) -> Bracket:
    """The supremum at the oracle's decisions. The first plane is that of the distribution."""
    if root.is_quantile:
        found = QuantileSearch(root, oracle, inner).solve()
    else:
        found = worst_expectile(root, oracle, inner)
    return replace(found, certificate=with_given_mean(found.certificate, root))


class RiskForm(Protocol):
    """One function of a problem with decisions, as another that holds no risk."""

    root: RiskRoot
    is_exact: bool = True

    def case(self) -> tuple[Knowledge, Objective]:
        """The worst case that takes its place."""

    def constraint(self, found: RobustEvidence, decisions: Values) -> RobustEvidence:
        """The evidence for a constraint, from that for `case`."""

    def objective(self, found: Bracket, inner: Solve) -> Bracket:
        """The evidence for the objective, from the bracket of the rewritten problem."""


class Shifted(RiskForm):
    """The decisions only shift the loss, so the risk of the rest is a number."""

    def __init__(self, root: RiskRoot, oracle: Oracle) -> None:
        self.root, self.oracle, self.found = root, replace(oracle, searching=False), Bracket()

    def solve(self, inner: Solve) -> Bracket:
        assert self.root.objective.risk is not None
        sign = -1.0 if self.root.turned else 1.0
        alone = replace(self.root.objective.risk, weight=sign, loss=terms.multiply(sign, self.root.drawn))
        root = self.root._replace(objective=Objective(risk=alone), certain=0.0)
        self.found = worst_root(root, self.oracle, inner)
        return self.found

    def case(self) -> tuple[Knowledge, Objective]:
        return Knowledge(), Objective(terms.add(self.root.certain, self.found.upper))

    def constraint(self, found: RobustEvidence, decisions: Values) -> RobustEvidence:
        own = self.found
        planes = [
            replace(plane, atoms=reached.atoms, quantile=reached.quantile)
            for reached in own.planes
            for plane in found.planes or [Plane(0, found.multiplier)]
        ]
        certificate = own.certificate and replace(
            own.certificate, _values={**self.oracle.values, **decisions}
        )
        certificate = with_given_mean(certificate, self.root) if decisions else certificate
        return RobustEvidence(
            own.distribution, certificate, found.multiplier, found.excess, own.bound, tuple(planes)
        )

    def objective(self, found: Bracket, inner: Solve) -> Bracket:
        own = self.found
        back = self.constraint(NOTHING._replace(multiplier=1.0, planes=found.planes), found.decisions)
        return replace(
            found,
            lower=found.lower - (own.upper - own.lower),
            size=max(found.size, own.size),
            distribution=own.distribution,
            certificate=back.certificate,
            attained=found.attained and own.attained,
            exact=found.exact and own.exact,
            solver=own.solver,
            note=found.note or own.note,
            bound=own.bound,
            planes=back.planes,
        )


class Majorant(RiskForm):
    """A CVaR in the place of a VaR, or the mean in that of an expectile below 1/2.

    For a quadratic loss under first and second moments, the CVaR has the same worst case: El Ghaoui, Oks and
    Oustry, 2003, "Worst-case value-at-risk and robust portfolio optimization".
    """

    def __init__(self, root: RiskRoot, oracle: Oracle) -> None:
        self.root, self.oracle, self.is_exact = root, oracle, root.implied() is not None

    def case(self) -> tuple[Knowledge, Objective]:
        return self.root.known, self.root.majorant()

    def constraint(self, found: RobustEvidence, decisions: Values) -> RobustEvidence:
        return found

    def objective(self, found: Bracket, inner: Solve) -> Bracket:
        if not found.decisions or found.lower == math.inf or not self.oracle.settings.seconds_left:
            return found
        own = worst_root(self.root, self.oracle.at(found.decisions), inner)
        if own.upper > found.upper + _WORSE * self.oracle.settings.tol * found.natural_size or not own.planes:
            return found
        atoms = found.distribution._atoms if found.distribution else None
        planes = [replace(one, atoms=one.atoms or atoms) for one in found.planes or [Plane(0, 1.0)]]
        return replace(
            found,
            upper=own.upper,
            distribution=own.distribution,
            certificate=own.certificate,
            attained=own.attained,
            bound=own.bound,
            planes=(replace(own.planes[0], weight=0.0), *planes),
        )


class ConvexExpectile(RiskForm):
    """The function is at most `height` if the mean of the weighted excess over that is at most 0."""

    def __init__(self, root: RiskRoot, oracle: Oracle, height: Term) -> None:
        self.root, self.oracle, self.height = root, oracle, height
        self._excess = root.excess(terms.subtract(height, root.certain))

    def case(self) -> tuple[Knowledge, Objective]:
        return self.root.known, Objective(self._excess)

    def constraint(self, found: RobustEvidence, decisions: Values) -> RobustEvidence:
        bound = RootDual(self._threshold(decisions), found.bound) if found.bound else None
        planes = found.planes or ((Plane(0, found.multiplier),) if found.distribution else ())
        back = [self._plane(plane, found, {**decisions, **(plane.at or {})}) for plane in planes]
        return found._replace(bound=bound, planes=tuple(filter(None, back)))

    def objective(self, found: Bracket, inner: Solve) -> Bracket:
        decisions = {d: x for d, x in found.decisions.items() if d != self.height}
        if not found.robust or self.height not in found.decisions:
            return replace(
                found, distribution=None, certificate=None, bound=None, planes=(), decisions=decisions
            )
        own, values = self.constraint(found.robust[-1], found.decisions), {**self.oracle.values, **decisions}
        threshold = self.oracle.at(decisions).number(self._threshold(found.decisions))
        rate = 1 / density(self.root, own.distribution, values, threshold) if own.distribution else 0.0
        return replace(
            found,
            distribution=own.distribution,
            certificate=with_given_mean(with_slopes(own.certificate, rate), self.root),
            decisions=decisions,
            bound=own.bound,
            planes=(Plane(0, 0.0, quantile=threshold), *own.planes),
        )

    def _threshold(self, decisions: Values) -> Term:
        height = decisions.get(self.height, 0.0) if isinstance(self.height, Variable) else self.height
        return terms.subtract(height, self.root.certain)

    def _plane(self, plane: Plane, found: RobustEvidence, decisions: Values) -> Plane | None:
        """The choice of the steeper piece at each atom is its share in the tail."""
        if found.distribution is None:
            return None
        root, values = self.root, {**self.oracle.values, **decisions}
        atoms, threshold = plane.atoms or found.distribution._atoms, self._threshold(decisions)
        shares: Array | Term = Node(">", (root.drawn, threshold))
        if (choice := plane.choices.get(self._excess)) is None:
            mean = density(root, found.distribution._with(atoms, values), values, threshold)
        else:
            weights, choice = np.array(atoms.weights, float), np.maximum(choice, 0.0)
            shares = choice[0] / choice.sum(axis=0) + np.zeros(len(weights))
            mean = 1 + (self.oracle.number(root.slope) - 1) * (weights @ shares) / weights.sum()
        at = plane.at and {d: x for d, x in plane.at.items() if d != self.height}
        return replace(plane, weight=plane.weight * mean, atoms=atoms, at=at, tails={root.part[1:]: shares})
