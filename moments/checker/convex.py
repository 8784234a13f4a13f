"""Convex constraints on moments: the linear rows that follow from them, and the test of atoms."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import NamedTuple, TypeAlias

from flint import fmpq

from moments.language.expectation import Constraint
from moments.language.nonlinear import Nonlinear, VarianceBound
from moments.language.norms import NormBound
from moments.language.statement import Knowledge

from .arithmetic import Quantity
from .distributions import DATA_MISS, MEAN_MISS, Feasible, Known
from .evidence import DualPoint, Numbers
from .exact import Formula, Number, Rational, Refused, binary, difference, node, root_above

ConvexBound: TypeAlias = NormBound | VarianceBound


def is_convex_bound(constraint: Nonlinear) -> bool:
    """Whether it is a norm with a ceiling, or a variance with a floor."""
    is_floor = isinstance(constraint, VarianceBound) and constraint.sense == ">="
    return is_floor or isinstance(constraint, NormBound)


class SupportingRow(NamedTuple):
    """A term whose mean is at most 0 under `constraint`, for any `vector` y and any `weight` w from 0 up.

    | constraint | term |
    |---|---|
    | `norm(E g) <= E r` | `y @ g - max(w, |y|) * r`, in the dual norm |
    | `norm(E g)**2 <= E r` | `y @ g - w * r - |y|**2 / 4w` |
    | `Var(f) >= E v` | `w * (v - (f - y)**2)` |
    """

    constraint: ConvexBound
    vector: Numbers
    weight: Number

    def term(self) -> Formula:
        bound, vector, weight = self.constraint, list(map(binary, self.vector)), binary(self.weight)
        if weight < 0 or not is_convex_bound(bound):
            raise Refused(f"The multiplier of {bound} has the wrong sign.")
        if isinstance(bound, VarianceBound):
            (center,) = vector
            return node(
                "mul", weight, difference(bound.bound, node("pow", difference(bound.of, center), 2.0))
            )
        products = [node("mul", y, entry) for y, entry in zip(vector, bound.entries, strict=True) if y]
        length = _dual_norm(vector, bound.order)
        if bound.squared:
            constant = length**2 / (4 * weight) if length else fmpq(0)
            return node("add", *products, node("mul", -weight, bound.limit), -constant)
        return node("add", *products, node("mul", -max(weight, length), bound.limit), 0.0)


def _dual_norm(vector: Sequence[Rational], order: float) -> Rational:
    """Rounded up."""
    if order == 2:
        return root_above(sum((y * y for y in vector), fmpq(0)))
    return max(map(abs, vector)) if order == 1 else sum(map(abs, vector), fmpq(0))


@dataclass(frozen=True, eq=False)
class SupportedDual(DualPoint):
    """`inner` is a certificate over the set in which `rows`, which come last, replace their constraints."""

    rows: Sequence[SupportingRow] = ()
    inner: DualPoint = field(kw_only=True)

    def relaxed(self, known: Known) -> Knowledge:
        """That set, which holds every distribution of `known`."""
        replaced = {row.constraint for row in self.rows}
        if not (isinstance(known, Knowledge) and replaced <= set(known.nonlinear)):
            raise Refused("The certificate rests on a constraint that was not stated.")
        added = (Constraint((row.term(),), "<=", (0.0,), ()) for row in self.rows)
        others = tuple(other for other in known.nonlinear if other not in replaced)
        return replace(known, constraints=(*known.constraints, *added), nonlinear=others)


def norm_miss(law: Feasible, constraint: NormBound) -> Quantity:
    """By how much the norm under `law`, or its square, is above its limit."""
    numbers, table = law.numbers, law.table({}, [*constraint.entries, constraint.limit])

    def norm(entries: list[Quantity]) -> Quantity:
        if constraint.order == 2:
            return numbers.norm(entries, above=True)
        return reduce(numbers.larger if constraint.order == math.inf else operator.add, map(abs, entries))

    def allowance(term: Formula) -> Quantity:
        """What the mean of one term may be off by, as in a linear constraint."""
        own = table.mean(abs(table(term))) * numbers.stated(MEAN_MISS)
        return own + table.size(term) * numbers.stated(DATA_MISS)

    length = norm([table.mean(table(entry)) for entry in constraint.entries])
    excess = length ** (1 + constraint.squared) - table.mean(table(constraint.limit))
    miss = numbers.larger(excess, numbers.stated(0.0))
    if not (miss <= 0).all():
        allowed = norm([allowance(entry) for entry in constraint.entries])
        allowed = allowed * length * 2 if constraint.squared else allowed
        numbers.require(miss <= allowed + allowance(constraint.limit), f"The atoms miss {constraint}.")
    return miss
