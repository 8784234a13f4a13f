"""Sets given by polynomial conditions. One is called empty only on an exact proof."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import TypeAlias

import numpy as np
from flint import fmpq, fmpq_mat

from moments.solvers import Verdict
from moments.solvers.linear import maximise

from .exact import Rational, to_float
from .polynomials import Monomial, Polynomial, coefficients, constant_of, substituted

#: After this many linear programs, regions are kept without asking whether they are empty.
_MAX_EMPTINESS_PROGRAMS = 500
#: A weighted sum of conditions above this share of their largest constant is positive beyond rounding.
_NO_CONFLICT = 1e-9
#: Of weights that add up to 1, one below this is what rounding leaves of 0.
_UNUSED_WEIGHT = 1e-13


class Relation(IntEnum):
    """How a polynomial compares with 0."""

    ZERO = 0
    CLOSED = 1
    #: Positive, but every function is continuous across the boundary, so atoms may lie on it.
    SEAM = 2
    OPEN = 3


@dataclass(frozen=True, order=True)
class Condition:
    """`side * (form - level)` stands in `relation` to 0. `form` is monic, without a constant, and `name`d."""

    name: str
    side: int
    level: Rational
    relation: Relation
    form: Polynomial = field(compare=False)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.name, self.side, str(self.level), self.relation))

    @cached_property
    def poly(self) -> Polynomial:
        return self.side * (self.form - self.level)

    @cached_property
    def terms(self) -> dict[Monomial, Rational]:
        return coefficients(self.poly)

    @cached_property
    def pinned(self) -> int | None:
        """The variable that this condition fixes at `level`, if it does."""
        first, *rest = (monomial for monomial in self.terms if monomial)
        return first[0] if self.relation == Relation.ZERO and len(first) == 1 and not rest else None

    def tight(self) -> Condition:
        return Condition(self.name, 1, self.level, Relation.ZERO, self.form)


Region: TypeAlias = frozenset[Condition]
EVERYWHERE: Region = frozenset()


def where(poly: Polynomial, relation: Relation) -> Region | None:
    """The region in which `poly` stands in `relation` to 0; None if there is none."""
    constant = constant_of(poly)
    if poly.is_constant():
        holds = relation <= Relation.CLOSED if constant == 0 else constant > 0 and relation != Relation.ZERO
        return EVERYWHERE if holds else None
    lead = poly.leading_coefficient()
    form = (poly - constant) / lead
    side = 1 if lead > 0 or relation == Relation.ZERO else -1
    return frozenset([Condition(str(form), side, -constant / lead, relation, form)])


def pins(region: Iterable[Condition]) -> dict[int, Rational]:
    return {c.pinned: c.level for c in region if c.pinned is not None}


class Intersections:
    """Intersects regions, dropping conditions that others imply and finding hidden equations."""

    def __init__(self) -> None:
        self._tight: dict[Region, list[Condition] | None] = {}

    def __call__(self, left: Region | None, right: Region | None) -> Region | None:
        if left is None or right is None:
            return None
        if left <= right or right <= left:
            return left | right
        return self.tidy(left | right)

    def tidy(self, region: Region | None) -> Region | None:
        while region is not None and (simpler := self._simpler(region)) != region:
            region = simpler
        return region

    def _simpler(self, region: Region) -> Region | None:
        fixed = pins(region)
        groups: dict[str, list[Condition]] = {}
        for condition in region:
            found: Iterable[Condition] | None = [condition]
            if fixed and condition.pinned is None and any(j in fixed for m in condition.terms for j in m):
                found = where(substituted(condition.poly, fixed), condition.relation)
            if found is None:
                return None
            for one in found:
                groups.setdefault(one.name, []).append(one)
        for name, group in groups.items():
            if not (ends := _interval(group)):
                return None
            groups[name] = ends
        kept = frozenset(condition for group in groups.values() for condition in group)
        if not (suspects := linked(groups)):
            return kept
        if suspects not in self._tight:
            affordable = len(self._tight) < _MAX_EMPTINESS_PROGRAMS
            self._tight[suspects] = _forced(sorted(suspects)) if affordable else []
        tight = self._tight[suspects]
        return None if tight is None else kept.difference(tight).union(c.tight() for c in tight)


def _interval(group: list[Condition]) -> list[Condition]:
    """The tightest of some conditions on one form; none if they conflict."""
    if len(group) == 1:
        return group
    sides = [[c for c in group if c.side == side or c.relation == Relation.ZERO] for side in (1, -1)]
    ends = [
        max(some, key=lambda c: (side * c.level, c.relation))
        for side, some in zip((1, -1), sides, strict=True)
        if some
    ]
    if len(ends) == 1 or ends[0].level < ends[1].level:
        return ends
    closed = all(end.relation <= Relation.CLOSED for end in ends)
    return [ends[0].tight()] if closed and ends[0].level == ends[1].level else []


def linked(groups: dict[str, list[Condition]]) -> Region:
    """The conditions that may conflict. One with a monomial to itself takes no part in a linear conflict."""
    left = list(groups.values())
    while True:
        uses = Counter(m for group in left for m in group[0].terms)
        shared = [group for group in left if all(uses[m] > 1 for m in group[0].terms if m)]
        if len(shared) == len(left):
            return frozenset(condition for group in left for condition in group)
        left = shared


def _forced(conditions: list[Condition]) -> list[Condition] | None:
    """Inequalities that can hold only as equations, or None if the conditions conflict."""
    weights, total = conflict(conditions)
    tight = [c for c in weights if c.relation != Relation.ZERO]
    return None if total < 0 or any(c.relation > Relation.CLOSED for c in tight) else tight


def conflict(conditions: list[Condition]) -> tuple[dict[Condition, Rational], Rational]:
    """Weights that add conditions up to a constant of 0 or less, and that constant; no weights if none do.

    This is Motzkin's theorem, with each monomial as a variable. A linear program picks the conditions, and
    their weights are found exactly.
    """
    keys = sorted({m for c in conditions for m in c.terms if m})
    exact = [[c.terms.get(m, fmpq(0)) for c in conditions] for m in [(), *keys]]
    table = np.array([[to_float(entry) for entry in row] for row in exact])
    table /= abs(table[1:]).max(axis=0)
    free = np.array([c.relation == Relation.ZERO for c in conditions])
    gain = -table[0] / (abs(table[0]).max() or 1.0)
    found = maximise(gain, np.vstack([table[1:], ~free]), np.eye(len(keys) + 1)[-1], free)
    if found.verdict != Verdict.SOLVED or gain @ found.x < -_NO_CONFLICT:
        return {}, fmpq(0)
    used = np.flatnonzero(abs(found.x) > _UNUSED_WEIGHT).tolist()
    kernel, nullity = fmpq_mat([[row[k] for k in used] for row in exact[1:]]).numer_denom()[0].nullspace()
    weights = {k: kernel[i, 0] for i, k in enumerate(used)}
    signs = {1 if weight > 0 else -1 for k, weight in weights.items() if weight and not free[k]}
    if not nullity or len(signs) != 1:
        return {}, fmpq(0)
    sign = signs.pop()
    total = sign * sum((weight * exact[0][k] for k, weight in weights.items()), fmpq(0))
    if total > 0:
        return {}, fmpq(0)
    return {conditions[k]: sign * fmpq(w) for k, w in weights.items() if w}, total
