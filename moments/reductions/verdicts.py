"""What the checker will make of one end, for a search that has several candidates to choose from."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from flint import fmpq

from moments.algebra.nearest import project, scaled
from moments.checker import Judgement, Reading, Refused
from moments.checker.arithmetic import Exact, Floats
from moments.checker.distributions import Ambiguity, CheckedLaw
from moments.checker.evidence import Bound, DualPoint, Plane
from moments.checker.exact import binary, rounded
from moments.checker.lower import Lower
from moments.checker.means import MANY_PAIRS, Means
from moments.checker.piecewise import UnivariateAlgebra
from moments.checker.table import floats
from moments.checker.upper import upper_bound
from moments.evidence.bracket import Bracket
from moments.evidence.distribution import Distribution
from moments.language.objective import Objective
from moments.language.statement import Statement
from moments.language.terms import Term

from .oracle import Oracle

#: The most constraints whose multipliers are made exact.
MAX_TOUCHING = 40
#: A multiplier of 0 is as costly to change as one of this size.
_UNUSED = fmpq(1, 10**100)


def checked_upper(
    objective: Objective, oracle: Oracle, bound: Bound | None, worst: Distribution | None
) -> float:
    """The upper end that `bound` gives at the oracle's decisions; infinite if it is refused."""
    with Judgement().trying("upper"):
        algebra, ambiguity = (
            UnivariateAlgebra.stating(oracle.values),
            Ambiguity(oracle.known, objective.terms()),
        )
        means = Means(algebra, ambiguity, worst._atoms if worst else None)
        return rounded(upper_bound(means, objective, bound), math.inf)
    return math.inf


def checked_lower(objective: Objective, oracle: Oracle, plane: Plane) -> float:
    """About the lower end that `plane` gives at the oracle's decisions; `-inf` if it is refused."""
    reading = Reading(Statement(oracle.known, "sup", objective), oracle.values)
    with Judgement().trying("lower"):
        numbers = Floats() if reading.pairs(plane) > MANY_PAIRS and not plane.escape else Exact()
        value = Lower(reading, numbers, oracle.values).bound([plane]).value
        numbers.require_sound("")
        return math.inf if value is None else float(floats(value).item())
    return -math.inf


def touching(found: Bracket, integrand: Term, oracle: Oracle) -> DualPoint | None:
    """The nearest multipliers with which the certificate of `found` equals `integrand` at each atom."""
    dual, known, numbers = found.bound, oracle.known, Exact()
    if type(dual) is not DualPoint or found.distribution is None or known.shapes or known.matrices:
        return None
    if len(known.rows) > MAX_TOUCHING or len(dual.multipliers) != len(known.rows):
        return None
    values = {v: numbers.stated(value) for v, value in oracle.values.items()}
    try:
        table = CheckedLaw(Ambiguity(known, [integrand]), found.distribution._atoms, numbers, values).plain
        columns = [-table(integrand), *(table(row.term) for row in known.rows), numbers.stated(1.0)]
    except Refused:
        return None
    slacks = np.column_stack(np.broadcast_arrays(*columns)).tolist()
    start, count = [*map(binary, dual.multipliers), binary(found.upper)], len(known.rows)
    signs = [
        [fmpq(j == k + 1) for j in range(count + 2)] for k, row in enumerate(known.rows) if not row.equality
    ]
    costs = [1 / (abs(y) or _UNUSED) for y in start[:-1]]
    exact = project(
        start, [*costs, fmpq(0)], [*signs, *(scaled(row, side) for row in slacks for side in (1, -1))]
    )
    return replace(dual, multipliers=exact[:-1]) if exact else None
