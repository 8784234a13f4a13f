"""A sum of losses of one item each, under marginal information: the items share nothing but the decisions.

In each stratum of `checker.separable` an item has one level, which lies above its loss less `h_i`. The bound
is the mean of the sum of the levels.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from moments._typing import Array, Index
from moments.checker import Refused
from moments.checker.distributions import Ambiguity
from moments.checker.evidence import Plane
from moments.checker.exact import nearest
from moments.checker.linear import SplitSum
from moments.checker.marginals import Marginals
from moments.checker.piecewise import UnivariateAlgebra
from moments.checker.quadratics import NotMarginal
from moments.checker.separable import Coupled, SeparableDual, SeparableLoss
from moments.core.decisions import declared_ends
from moments.evidence.bracket import Bracket
from moments.evidence.certificate import Certificate
from moments.evidence.coupling import Coupling
from moments.evidence.distribution import columns
from moments.language import terms
from moments.language.objective import Objective, Tail
from moments.language.statement import Knowledge
from moments.language.terms import Term, Variable
from moments.reductions.expectation import above_threshold, is_certain
from moments.reductions.oracle import Oracle
from moments.reductions.protocol import Solve

from .affines import Affines
from .builder import Builder, Optimum
from .items import check_items
from .lengths import lengths_of
from .marginals import ItemAtoms, MarginalCertificate, coefficients, has_joint_maximum, slopes_of, terms_of
from .margins import steepened
from .pieces import TermReader
from .protocol import Obstacle, Structure
from .scarf import ScarfCones
from .sizes import LossSizes, kinks

#: Up to this many items, an objective with nothing random in it is left to the general methods.
FEW_ITEMS = 20


class Separable(Structure):
    """Items with a mean, a variance and one kink take a cone in closed form; the others, multipliers."""

    name = "separable losses"
    reason = "each constraint and each summand of the loss holds one random variable"

    def __init__(self, known: Knowledge, marginals: Marginals, objective: Objective, oracle: Oracle) -> None:
        self.known, self.marginals, self.objective, self.oracle = known, marginals, objective, oracle
        self.loss = SeparableLoss.read(marginals, objective)
        self._rest = TermReader(oracle).linear(terms.add(*self.loss.rest))
        self.needed = len(marginals.randoms) > (FEW_ITEMS if is_certain(objective) else 1)
        self._multipliers = np.zeros(0)

    @classmethod
    def read(cls, known: Knowledge, objective: Objective, oracle: Oracle) -> Separable | None:
        ambiguity = Ambiguity(known, objective.terms())
        if oracle.searching or not ambiguity.randoms:
            return None
        try:
            marginals = Marginals.read(ambiguity, UnivariateAlgebra.stating(oracle.values))
        except NotMarginal:
            if known.shapes or any(len(constraint.shape) > 1 for constraint in known.constraints):
                return None
            raise Obstacle("a constraint or the support holds more than one random variable") from None
        except Refused as obstacle:
            raise Obstacle(f"{obstacle}") from None
        try:
            return cls(known, marginals, objective, oracle)
        except Refused as obstacle:
            if has_joint_maximum(objective):
                return None
            raise Obstacle(f"{obstacle}") from None

    def centers(self) -> Mapping[Variable, float]:
        """A second attempt counts the decisions from where the first has put them."""
        decisions = self.loss.linear.decisions
        found = np.clip(kinks(self.loss.functions, len(decisions)), *declared_ends(decisions))
        own = {
            d: center for d, center in zip(decisions, found.tolist(), strict=True) if not math.isnan(center)
        }
        return own | dict(self.oracle.settings.near or {})

    def pose(self, builder: Builder) -> Affines:
        loss, values = self.loss, self.oracle.values
        functions, linear = loss.functions, loss.linear
        self._unknowns = unknowns = builder.decisions(linear.decisions, values)
        sizes = LossSizes.of(functions, lengths_of(self.marginals), unknowns.constant)
        builder.measure(unknowns, sizes.decisions)
        self._scarf = ScarfCones(self.marginals, functions, unknowns, builder, sizes.items)
        self._levels = self._scarf.levels.sum(self._scarf.items, len(functions))
        self._others = others = np.flatnonzero(~np.isin(functions.items, self._scarf.items))
        if len(others):
            own = functions[others]
            posed = np.bincount(own.items, minlength=len(self.marginals.randoms)) > 0
            self._certificate = MarginalCertificate(self.marginals, builder, posed, sizes.items)
            levels = coefficients(functions, 0, unknowns)[sizes.central[others]]
            levels = levels + builder.variables(len(others), sizes.items[own.items])
            self._majorants = self._certificate.above(own, own.items, unknowns, levels)
            self._levels = self._levels + levels.sum(others, len(functions))
        certain = linear.slopes.mid @ unknowns[linear.unknowns] + float(linear.constants.mid.sum())
        return loss.shares.mid @ self._levels + certain + builder.forms([self._rest])

    def check_feasible(self, inner: Solve) -> bool:
        check_items(self.known, self.marginals, self.oracle)
        return False

    def upper(self, optimum: Optimum, oracle: Oracle, inner: Solve) -> Bracket:
        marginals, loss = self.marginals, self.loss
        multipliers = self._scarf.multipliers(optimum)
        if len(self._others):
            multipliers = multipliers + self._certificate.solved(optimum)
        functions = loss.at(oracle.values)
        self._multipliers, levels = steepened(
            marginals, multipliers, functions, functions.items, optimum(self._levels)
        )
        certain = loss.linear.at(oracle.values).mid.item() + oracle.number(terms.add(*loss.rest))
        upper = float(loss.shares.mid @ levels) + certain
        if not np.isfinite(upper):
            return Bracket(bound=SeparableDual(self._multipliers))
        certificate = Certificate(
            upper,
            self._integrand(levels, oracle),
            columns(marginals.randoms),
            oracle.values,
            slopes_of(marginals, self._multipliers),
            _summands=partial(terms_of, marginals, self._multipliers),
        )
        return Bracket(upper=upper, bound=SeparableDual(self._multipliers), certificate=certificate)

    def lower(self, optimum: Optimum, multiplier: float, oracle: Oracle) -> Bracket:
        parts = [self._scarf.atoms(optimum)]
        if len(self._others):
            found = self._majorants.atoms(optimum)
            cells: Index = np.flatnonzero(np.isin(self.loss.functions.owners, self._others))
            parts.append(found._replace(functions=self._others[found.functions], cells=cells[found.cells]))
        found = ItemAtoms(*map(np.concatenate, zip(*parts, strict=True)))
        totals = np.bincount(found.functions, found.masses, len(self.loss.functions))
        atoms = Coupled(
            self.marginals.randoms,
            found.points,
            found.masses * (self.loss.shares.mid / np.where(totals > 0, totals, 1.0))[found.functions],
            multipliers=self._multipliers,
            levels=self.loss.levels,
            functions=found.functions,
            cells=found.cells,
        )
        distribution, planes = Coupling(atoms, oracle.values), (Plane(0, 1.0, atoms),)
        return Bracket(distribution=distribution, planes=planes, attained=not found.escaping.any())

    def _integrand(self, levels: Array, oracle: Oracle) -> Term:
        """The step from the levels of one stratum to those of the next gives the threshold of a CVaR."""
        loss, parts = self.loss, [self.objective.mean]
        _, affine, others = SplitSum.of([(1.0, loss.tail_loss)])
        shift = oracle.number(terms.add(*map(terms.multiply, affine.factors, affine.parts), *others))
        steps = np.diff(levels.reshape(len(loss.levels) + 1, -1).sum(axis=1)).tolist()
        for level, weight, step in zip(loss.levels, loss.weights, steps, strict=True):
            threshold = step * nearest((1 - level) / weight) + shift
            parts.append(above_threshold(Tail(nearest(weight), loss.tail_loss, nearest(level)), threshold))
        return terms.add(*parts)
