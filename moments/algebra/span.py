"""What equations on moments determine, by exact elimination."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

from flint import fmpq

from .exact import Rational, to_float

#: What is left of a row, relative to what went into it, that rounding of the data explains.
_CANCELLED = 2e-14


@dataclass
class Combination:
    """A function, as its coefficients, that is some given function plus `sum(weights[k] * row k)`.

    The key `()` is the constant, and `noise` is how far rounding of the data may have moved it.
    """

    terms: dict[Any, Rational]
    weights: dict[int, Rational] = field(default_factory=dict)
    noise: float = 0.0

    @property
    def constant(self) -> Rational:
        return self.terms.get((), fmpq(0))

    @property
    def is_constant(self) -> bool:
        return not any(self.terms)

    @property
    def size(self) -> Rational:
        return max((abs(value) for key, value in self.terms.items() if key), default=fmpq(0))

    def add(self, factor: Rational, other: Combination) -> None:
        for mine, theirs in ((self.terms, other.terms), (self.weights, other.weights)):
            for key, value in theirs.items():
                if total := mine.get(key, 0) + factor * value:
                    mine[key] = total
                else:
                    mine.pop(key, None)
        self.noise += abs(to_float(factor)) * other.noise

    def scaled(self, factor: Rational) -> Combination:
        found = Combination({})
        found.add(factor, self)
        return found


class Contradiction(Exception):
    """A combination of equations is a constant other than 0."""

    def __init__(self, combination: Combination) -> None:
        self.combination = combination


class Span:
    """Independent functions of mean 0, each with a leading coefficient 1 that the later ones lack.

    Args:
        rounded: drop a row that the others cancel up to rounding, as they do under a singular covariance.
    """

    def __init__(self, rounded: bool = False) -> None:
        self.rows: list[Combination] = []
        self._leaders: dict[Hashable, int] = {}
        self._rounded = rounded

    def add(self, row: Combination) -> None:
        rest = self.reduce(row)
        floor = _CANCELLED * to_float(row.size)
        if rest.is_constant or (self._rounded and to_float(rest.size) <= floor):
            if abs(to_float(rest.constant)) > rest.noise + 50 * floor * self._rounded:
                raise Contradiction(rest)
            return
        leader = max((key for key in rest.terms if key), key=lambda key: abs(rest.terms[key]))
        self._leaders[leader] = len(self.rows)
        self.rows.append(rest.scaled(1 / rest.terms[leader]))

    def reduce(self, function: Combination) -> Combination:
        """A function with the same mean and none of the leading terms."""
        rest = Combination(
            {k: c for k, c in function.terms.items() if c}, dict(function.weights), function.noise
        )
        while leaders := [key for key in rest.terms if key in self._leaders]:
            for key in sorted(leaders, key=self._leaders.__getitem__):
                if key in rest.terms:
                    rest.add(-rest.terms[key], self.rows[self._leaders[key]])
        return rest

    def mean(self, function: dict[Any, Rational]) -> Combination | None:
        """The mean of `function` as a constant, if the equations determine it."""
        rest = self.reduce(Combination(function))
        return rest if rest.is_constant else None
