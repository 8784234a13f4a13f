"""The test that atoms of all variables together meet marginal information, one variable at a time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arithmetic import Ball, Exact, Quantity
from .distributions import Ambiguity, Feasible
from .evidence import Atoms, Numbers
from .exact import Refused
from .marginals import Marginals
from .piecewise import UnivariateAlgebra
from .table import floats


@dataclass(frozen=True, eq=False)
class JointAtoms(Atoms):
    """Atoms in floats, among which each variable takes few values."""


class JointLaw(Feasible):
    """The constraints are checked in floats, and the objective in `numbers`."""

    def __init__(
        self, ambiguity: Ambiguity, atoms: JointAtoms, numbers: Exact, algebra: UnivariateAlgebra
    ) -> None:
        self.ambiguity, self.atoms, self.numbers, self.mode = ambiguity, atoms, numbers, None
        self.values = {v: numbers.stated(value) for v, value in algebra.values.items()}
        given, count = np.asarray(atoms.weights, float), len(ambiguity.randoms)
        is_aligned = given.ndim == 1 and atoms.points.shape == (len(given), count)
        if not (is_aligned and atoms.variables == ambiguity.randoms and atoms.exact is None):
            raise Refused("It is malformed.")
        if not ((given >= 0).all() and 0 < given.sum() < np.inf):
            raise Refused("A weight is negative, or the weights are all 0.")
        order = np.argsort(atoms.points.T)
        points = np.take_along_axis(atoms.points.T, order, axis=1)
        is_new = np.diff(points, prepend=np.nan) != 0
        totals = Ball(given[order.ravel()]).sums(np.cumsum(is_new) - 1, int(is_new.sum()))
        shares = totals / Ball(given).sums(np.zeros(len(given), int), 1)
        self._rows = Marginals.read(ambiguity, algebra).means(np.nonzero(is_new)[0], points[is_new], shares)
        self.means, self.tight = [self._rows.means], list(self._rows.tight)
        self.columns, self.weights = self._columns(), numbers.given(given)
        self.weights = self.weights / numbers.total(self.weights)

    def worth(self, multipliers: Numbers) -> Quantity:
        rates = floats(self.numbers.given(multipliers))
        return self.numbers.one(self._rows.worth(rates).high.item() if len(rates) else 0.0)
