"""Variances round a mean that is not given.

`Var(f)` is at most `E (f - c)**2` for any `c`. If the mean lies from `a` to `b`, it is at least
`E (f - a)(f - b)`, which falls short by at most a quarter of `(b - a)**2`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

from moments.language import terms
from moments.language.expectation import Constraint
from moments.language.nonlinear import VarianceBound
from moments.language.objective import Objective
from moments.language.statement import Knowledge
from moments.language.terms import Term

from .arithmetic import Quantity
from .covers import covering
from .distributions import DATA_MISS, MEAN_MISS, Ambiguity, Feasible
from .evidence import Centers, DualPoint, MeanCover
from .exact import Empty, Rational, Refused, nearest, stated
from .means import Bounding, Means
from .piecewise import UnivariateAlgebra


def square(of: Term, center: float) -> Term:
    return terms.power(terms.subtract(of, center), 2.0)


def bounds_on(known: Knowledge, of: Term) -> list[VarianceBound]:
    """The constraints on the variance of `of`."""
    return [one for one in known.nonlinear if isinstance(one, VarianceBound) and one.of == of]


def with_rows_for(known: Knowledge, of: Term, rows: Sequence[Term]) -> Knowledge:
    """`known` with each `E[row] <= 0` in the place of the constraints on the variance of `of`."""
    rest = reduce(Knowledge.with_rows, bounds_on(known, of), known)
    added = (Constraint((row,), "<=", (0.0,), ()) for row in rows)
    return replace(rest, constraints=(*rest.constraints, *added))


def with_mean_for(objective: Objective, of: Term, term: Term, algebra: UnivariateAlgebra) -> Objective:
    """`objective` with the mean of `term` in the place of the variance of `of`, where that is subtracted."""
    own = [part for part in objective.variances if part.of == of and algebra.number(part.weight) < 0]
    mean = terms.add(objective.mean, *(terms.multiply(part.weight, term) for part in own))
    return replace(objective, mean=mean, variances=tuple(p for p in objective.variances if p not in own))


class MeanInterval(NamedTuple):
    """The distributions under which the mean of `of` lies from `low` to `high`."""

    of: Term
    low: float
    high: float

    @property
    def below(self) -> Term:
        """A term whose mean is at most the variance. Without two ends, it is the squared distance to them."""
        over, under = terms.subtract(self.of, self.high), terms.subtract(self.low, self.of)
        if math.isfinite(self.high - self.low):
            return terms.multiply(terms.subtract(self.of, self.low), over)
        sides = [side for side, end in ((under, self.low), (over, self.high)) if math.isfinite(end)]
        return terms.add(*(terms.power(terms.positive_part(side), 2.0) for side in sides))

    def rows(self, known: Knowledge) -> list[Term]:
        """Terms whose means are at most 0 under those of the distributions that meet `known`."""
        bounds, is_finite = bounds_on(known, self.of), math.isfinite(self.high - self.low)
        ceilings = [one.bound for one in bounds if one.sense != ">="]
        floors = [one.bound for one in bounds if one.sense != "<="]
        found = []
        if floors or not is_finite:  # Else a mean outside the interval only tightens the other rows.
            found += [terms.subtract(self.low, self.of)] * math.isfinite(self.low)
            found += [terms.subtract(self.of, self.high)] * math.isfinite(self.high)
        if found or is_finite:
            found += [terms.subtract(self.below, bound) for bound in ceilings]
        if is_finite:
            found += [terms.subtract(bound, square(self.of, (self.low + self.high) / 2)) for bound in floors]
        return found


def last_mean(
    algebra: UnivariateAlgebra, known: Knowledge, of: Term, side: int, dual: DualPoint | None
) -> float:
    """A number that the mean of `of` does not pass on one `side`, by the linear constraints alone."""
    if dual is None:
        return side * math.inf
    term = terms.multiply(float(side), of)
    most = Means(algebra, Ambiguity(replace(known, nonlinear=()), [term])).supremum(term, dual)
    found = nearest(most)
    while math.isfinite(found) and stated(found) < most:
        found = math.nextafter(found, math.inf)
    return side * found


def over_means(means: Means, objective: Objective, cover: MeanCover, upper_bound: Bounding) -> Rational:
    """The largest bound on an interval of the mean, of those that are not shown to hold no distribution."""
    known, found = means.ambiguity.known, []
    if not isinstance(known, Knowledge):
        raise Refused("A search is over all that is known.")
    ends = [
        last_mean(means.algebra, known, cover.of, *pair) for pair in zip((-1, 1), cover.extent, strict=True)
    ]
    for low, high, (broken, bound) in covering(cover.ends, cover.pieces, *ends):
        interval = MeanInterval(cover.of, low, high)
        rows = interval.rows(known)
        if broken is None:
            relaxed = with_mean_for(objective, cover.of, interval.below, means.algebra)
            found.append(upper_bound(means.over(with_rows_for(known, cover.of, rows)), relaxed, bound))
            continue
        earlier = means.over(with_rows_for(known, cover.of, rows[:broken]))
        if upper_bound(earlier, Objective(terms.negate(rows[broken])), bound) >= 0:
            raise Refused("An interval of the mean is not shown to hold no distribution.")
    if not found:
        raise Empty("No mean is left.")
    return max(found)


def round_centers(means: Means, objective: Objective, centers: Centers, upper_bound: Bounding) -> Rational:
    """A bound from the squares round `centers`, for variances that are added."""
    return upper_bound(means, with_centers(means.algebra, objective, centers), centers.bound)


def with_centers(algebra: UnivariateAlgebra, objective: Objective, centers: Centers) -> Objective:
    """An objective that is no smaller, with the mean of a square for each variance."""
    if any(algebra.number(part.weight) < 0 for part in objective.variances):
        raise Refused("A variance is subtracted.")
    squares = [terms.multiply(weight, square(of, centers.points[of])) for weight, of in objective.variances]
    return replace(objective, mean=terms.add(objective.mean, *squares), variances=())


def variance_miss(law: Feasible, constraint: VarianceBound) -> Quantity:
    """By how much the variance under `law` misses `constraint`."""
    numbers, table = law.numbers, law.table({}, [constraint.of, constraint.bound])
    values = table(constraint.of)
    deviations = values - table.mean(values)
    variance, bound = table.mean(deviations * deviations), table.mean(table(constraint.bound))
    zero, excess = numbers.stated(0.0), variance - bound
    miss = {"<=": numbers.larger(excess, zero), ">=": numbers.larger(-excess, zero), "==": abs(excess)}
    last_digits = table.mean(abs(deviations * values)) + table.size(constraint.bound)
    allowed = variance * numbers.stated(MEAN_MISS) + last_digits * numbers.stated(DATA_MISS)
    numbers.require(miss[constraint.sense] <= allowed, f"The atoms miss {constraint}.")
    return miss[constraint.sense]
