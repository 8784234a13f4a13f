"""Variances round a mean that is not given."""

from __future__ import annotations

from moments.language.nonlinear import VarianceBound

from .arithmetic import Quantity
from .distributions import DATA_MISS, MEAN_MISS, Feasible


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
