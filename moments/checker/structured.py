"""The rule for each kind of structured evidence. Any other is checked cell by cell, and row by row."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .arithmetic import Exact
from .covariance import Lifted, LiftedLaw
from .distributions import Ambiguity, Feasible
from .divergence import DivergenceDual, divergence_supremum
from .evidence import Atoms, DualPoint
from .exact import Formula, Rational
from .joint import JointAtoms, JointLaw
from .paths import PathDual, path_supremum
from .piecewise import UnivariateAlgebra
from .projection import ProjectedDual, projected_supremum
from .separable import Coupled, CoupledLaw
from .transport import TransportDual, Transported, TransportedLaw, transport_supremum

#: The test that atoms of each kind are a distribution of the ambiguity set.
LAWS: dict[type[Atoms], Callable[[Ambiguity, Any, Exact, UnivariateAlgebra], Feasible]] = {
    Lifted: LiftedLaw,
    Coupled: CoupledLaw,
    Transported: TransportedLaw,
    JointAtoms: JointLaw,
}

#: The bound that each kind of dual gives on the mean of an integrand. The last argument is `exactly`, as in
#: `Means.supremum`.
SUPREMA: dict[type[DualPoint], Callable[[UnivariateAlgebra, Ambiguity, Formula, Any, bool], Rational]] = {
    ProjectedDual: projected_supremum,
    TransportDual: transport_supremum,
    PathDual: path_supremum,
    DivergenceDual: divergence_supremum,
}
