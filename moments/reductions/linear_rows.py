"""The way back from a problem in which linear rows stood in for a constraint that is not linear."""

from __future__ import annotations

from dataclasses import replace

from moments.evidence.distribution import Distribution
from moments.language.nonlinear import Nonlinear
from moments.language.statement import Knowledge


def without_rows(
    distribution: Distribution, known: Knowledge, linear: Knowledge, replaced: Nonlinear, rate: float
) -> Distribution:
    """`distribution`, found under `linear = known.with_rows(replaced, ...)`, with the multipliers of `known`.

    Args:
        rate: what it is worth to miss `replaced`.
    """
    atoms, multipliers = distribution._atoms, list(distribution._atoms.multipliers)
    del multipliers[len(known.rows) : len(linear.rows)]
    atoms = replace(atoms, multipliers=multipliers, nonlinear={**atoms.nonlinear, replaced: rate})
    return distribution._with(atoms, distribution._values)
