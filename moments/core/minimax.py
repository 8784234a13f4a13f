"""The one form that every method solves: choose decisions to minimise a worst-case expectation."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

from moments.checker.distributions import Known
from moments.checker.evidence import Bound, TailKey
from moments.errors import InfeasibleError
from moments.language import terms
from moments.language.evaluate import evaluate
from moments.language.shapes import Shape
from moments.language.statement import Knowledge, Row
from moments.language.terms import Term, Variable

from .tolerances import DATA_ROUNDING

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class WorstCase:
    """The supremum of `E[integrand]` over the distributions that meet the rest; see `Knowledge`."""

    integrand: Term
    rows: tuple[Row, ...] = ()
    matrices: tuple[tuple[Row, ...], ...] = ()
    support: tuple[Term, ...] = ()
    shapes: tuple[Shape, ...] = ()
    label: str = ""
    #: The decision that stands for the threshold of each CVaR.
    thresholds: Mapping[TailKey, Variable] = field(default_factory=dict)
    #: The set that it was made from. An oracle reads its nonlinear constraints; no method does.
    known: Knowledge | None = None

    @classmethod
    def over(cls, known: Knowledge, integrand: Term, label: str = "") -> WorstCase:
        return cls(integrand, known.rows, known.matrices, known.support, known.shapes, label, known=known)

    def thresholds_at(self, values: Mapping[Variable, T]) -> dict[TailKey, T]:
        return {tail: values[threshold] for tail, threshold in self.thresholds.items() if threshold in values}

    def terms(self) -> Iterator[Term]:
        yield self.integrand
        yield from (row.term for rows in (self.rows, *self.matrices) for row in rows)
        yield from self.support
        yield from (x for shape in self.shapes for x in shape.variables)

    @cached_property
    def randoms(self) -> tuple[Variable, ...]:
        return terms.variables(self.terms(), "random")


class Conflict(InfeasibleError):
    """A method's claim that no distribution meets `case`. It stands if one of `witnesses` is accepted."""

    def __init__(
        self, message: str, constraints: tuple[object, ...], case: Known, witnesses: Sequence[Bound]
    ) -> None:
        super().__init__(message, constraints)
        self.case, self.witnesses = case, witnesses


@dataclass(frozen=True, eq=False)
class Minimax:
    """Minimise `objective` over the decisions, keeping each of `robust` at or below 0.

    Attributes:
        linear: comparisons between affine functions of the decisions, which must hold.
        values: a number for each parameter, and for each decision that is held fixed.
    """

    objective: WorstCase
    robust: tuple[WorstCase, ...] = ()
    linear: tuple[Term, ...] = ()
    values: Mapping[Variable, float] = field(default_factory=dict)

    @property
    def worst_cases(self) -> tuple[WorstCase, ...]:
        return (self.objective, *self.robust)

    @cached_property
    def decisions(self) -> tuple[Variable, ...]:
        """The decisions that are left to choose."""
        holders = [case.integrand for case in self.worst_cases] + list(self.linear)
        return tuple(v for v in terms.variables(holders, "decision") if v not in self.values)

    @property
    def labels(self) -> list[str]:
        """Those of the robust constraints."""
        return [case.label for case in self.robust]

    @property
    def is_univariate(self) -> bool:
        return all(len(case.randoms) <= 1 and not case.matrices for case in self.worst_cases)

    def number(self, term: Term) -> float:
        """The value of a term that holds nothing but parameters and fixed decisions."""
        return float(evaluate(term, self.values))

    def noise(self, row: Row) -> float:
        """How far the number on one side of `row` may be from the one that was meant."""
        sides = (row.constraint.left[row.position], row.constraint.right[row.position])
        fixed = [side for side in sides if terms.is_fixed(side)]
        numbers = [side if isinstance(side, float) else self.number(side) for side in fixed]
        return DATA_ROUNDING * sum(map(abs, numbers))
