"""A function of a scalar decision that lies below a VaR, under one distribution."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce

from .curves import Curve, CurveRatio
from .distributions import Feasible
from .exact import Formula, Rational, Refused
from .families import FamilyMinorant, MovingLaw
from .nonlinear import worth_of_misses
from .risk import RiskRoot


def below_quantile(
    root: RiskRoot,
    law: Feasible,
    moving: MovingLaw,
    shares: Sequence[Rational],
    drawn: Callable[[Formula], Formula],
) -> FamilyMinorant:
    """The least loss at the atoms that have a share, if they are too likely to lie beyond the VaR together.

    Args:
        moving: the atoms of `law`, along the decision.
        drawn: gives a term its stand-ins.
    """
    if not root.is_quantile or law.mode is not None:
        raise Refused("Only the VaR under atoms is bounded on an interval of a decision.")
    triples = zip(moving.atoms, law.weights, shares, strict=True)
    tail = [(atom, weight) for atom, weight, share in triples if share]
    worth = (law.worth(law.atoms.multipliers) + worth_of_misses(law))[0]
    if sum(weight for _, weight in tail) - worth < root.margins()[1]:
        raise Refused("The threshold is not reached often enough.")
    algebra, one = moving.algebra, moving.algebra.curve(1)
    least = reduce(_smaller, [atom.of(drawn(root.drawn)) for atom, _ in tail])
    return FamilyMinorant(CurveRatio(least + algebra.of(drawn(root.certain)), one), {}, one, moving.holds)


def _smaller(one: Curve, other: Curve) -> Curve:
    return one - (one - other).positive_part()
