"""The test that a distribution meets the constraints that are not linear in it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from moments.language.divergences import DivergenceBall
from moments.language.nonlinear import Nonlinear, VarianceBound
from moments.language.norms import NormBound
from moments.language.shapes import UnknownMode

from .arithmetic import Quantity
from .convex import norm_miss
from .distributions import Feasible
from .divergence import divergence_miss
from .exact import Refused
from .modes import mode_miss
from .variance import variance_miss

#: For each kind: by how much a law misses the constraint. It raises `Refused` if that is more than rounding.
MISSES: dict[type[Nonlinear], Callable[[Feasible, Any], Quantity]] = {
    VarianceBound: variance_miss,
    NormBound: norm_miss,
    DivergenceBall: divergence_miss,
    UnknownMode: mode_miss,
}


def worth_of_misses(law: Feasible) -> Quantity:
    """What the misses of `law` add to the objective, at the rates that its atoms carry."""
    found = law.numbers.stated(0.0)
    for constraint in law.ambiguity.nonlinear:
        if type(constraint) not in MISSES:
            raise Refused(f"There is no rule for {constraint}.")
        miss = MISSES[type(constraint)](law, constraint)
        found = found + miss * abs(law.numbers.one(law.atoms.nonlinear.get(constraint, 0.0)))
    return found
