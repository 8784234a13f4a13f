"""A proof as the checker sees it: what is claimed, and the numbers that are to show it.

Terms are those of the language, but their numbers are rationals.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

from moments.checker.exact import Formula, Rational, difference
from moments.language import terms
from moments.language.objective import Tail
from moments.language.terms import Variable

Matrix: TypeAlias = list[list[Rational]]


class Declaration(NamedTuple):
    """A variable's range, where None is an infinite end, and the value of a decision or a parameter."""

    lower: Rational | None
    upper: Rational | None
    value: Rational | None


class StatedCondition(NamedTuple):
    """`E[left] sense E[right]`, with one entry; or for `<<` and `>>`, a square matrix of them, row by row."""

    left: list[Formula]
    sense: str
    right: list[Formula]


class StatedShape(NamedTuple):
    """A shape: see `moments.language.shapes.Shape`."""

    kind: str
    variable: Variable
    value: Formula
    samples: list[Rational]
    weights: list[Rational]
    order: int


class StatedSquare(NamedTuple):
    """The sum of squares with the Gram matrix `gram`, times the inequalities of a cell numbered `factors`."""

    factors: list[int]
    gram: Matrix


class CaseCertificate(NamedTuple):
    """The function `constant + sum(multiplier * (left - right))`, which lies above the signed integrand.

    Attributes:
        constants: one, or in a Wasserstein ball one for each distinct sample, in increasing order.
        multipliers: one for each entry of each condition, and then one for the radius of a ball.
        thresholds: for each tail, the `t` in `CVaR <= t + E[(loss - t)+] / (1 - level)`.
        confinements: in one variable, more sets of multipliers. Each gives a function with no constant that
            is nonnegative, and so is 0 wherever there is probability; the next is checked only there.
        center, axes: in several variables, squares are written in the `z` with `x = center + axes @ z`.
        denominator: numbers `c`. Each slack is multiplied by the product of the `1 + (c * |z|)**2`.
        factored: the numbers of the boundaries whose zeros, or closed sides, are split into components.
        squares: in several variables, those of each cell.
    """

    constants: Sequence[Rational] = ()
    multipliers: Sequence[Rational] = ()
    thresholds: Sequence[Rational] = ()
    center: Sequence[Rational] = ()
    axes: Sequence[Sequence[Rational]] = ()
    confinements: Sequence[Sequence[Rational]] = ()
    denominator: Sequence[Rational] = ()
    factored: Sequence[int] = ()
    squares: Sequence[Sequence[StatedSquare]] = ()


@dataclass(frozen=True, eq=False)
class Case:
    """An objective, `E[mean]` plus `tails`, over the distributions that meet the rest."""

    mean: Formula
    tails: list[Tail]
    conditions: list[StatedCondition]
    support: list[Formula]
    shapes: list[StatedShape]
    certificate: CaseCertificate

    def terms(self) -> Iterator[Formula]:
        yield from (self.mean, *self.support, *(term for tail in self.tails for term in tail))
        for condition in self.conditions:
            yield from condition.left + condition.right
        yield from (shape.variable for shape in self.shapes)

    @cached_property
    def randoms(self) -> tuple[Variable, ...]:
        return terms.variables(self.terms(), "random")

    @property
    def is_univariate(self) -> bool:
        """Whether the certificate is one for root isolation, not for sums of squares."""
        return len(self.randoms) <= 1 and not self.certificate.center and not self.certificate.squares


@dataclass(frozen=True, eq=False)
class Claim:
    """The decisions meet `linear` and `robust`, and at them `objective` stays on the safe side of a bound.

    Attributes:
        robust: pairs of a case and a term that its supremum does not exceed.
    """

    sense: str
    variables: Mapping[Variable, Declaration]
    objective: Case
    linear: list[Formula]
    robust: list[tuple[Case, Formula]]

    @property
    def sign(self) -> int:
        """1 if the bound is an upper one, and -1 if it is a lower one."""
        return 1 if self.sense in ("sup", "minimax") else -1

    @property
    def cases(self) -> list[tuple[Case, int]]:
        """What needs an upper bound, with its sign: the objective, and each robust constraint's excess."""
        excesses = [replace(case, mean=difference(case.mean, most)) for case, most in self.robust]
        return [(self.objective, self.sign), *((case, 1) for case in excesses)]
