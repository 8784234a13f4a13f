"""What the checker will make of one end, for a search that has several candidates to choose from."""

from __future__ import annotations

import math

from moments.checker import Judgement, Reading
from moments.checker.arithmetic import Exact, Floats
from moments.checker.distributions import Ambiguity
from moments.checker.evidence import Bound, Plane
from moments.checker.exact import rounded
from moments.checker.lower import Lower
from moments.checker.means import MANY_PAIRS, Means
from moments.checker.piecewise import UnivariateAlgebra
from moments.checker.table import floats
from moments.checker.upper import upper_bound
from moments.evidence.distribution import Distribution
from moments.language.objective import Objective
from moments.language.statement import Statement

from .oracle import Oracle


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
