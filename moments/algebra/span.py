"""What equations on moments determine, by exact elimination."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TypeVar

from flint import fmpq

from .exact import Rational, to_float
from .polynomials import Coefficients, Monomial

#: What is left of a row, relative to what went into it, that rounding of the data explains.
_DEPENDENT_ROW = 2e-14
#: Such a row's constant may be this many times as large, and still not contradict the others.
_CONSTANT_GROWTH = 50

_Key = TypeVar("_Key")


@dataclass
class Combination:
    """A function, as its coefficients, that is some given function plus `sum(weights[k] * row k)`.

    The key `()` is the constant, and `noise` is how far rounding of the data may have moved it.
    """

    terms: Coefficients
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
        _add_to(self.terms, factor, other.terms)
        _add_to(self.weights, factor, other.weights)
        self.noise += abs(to_float(factor)) * other.noise

    def scaled(self, factor: Rational) -> Combination:
        found = Combination({})
        found.add(factor, self)
        return found


def _add_to(mine: dict[_Key, Rational], factor: Rational, theirs: dict[_Key, Rational]) -> None:
    for key, value in theirs.items():
        if total := mine.get(key, 0) + factor * value:
            mine[key] = total
        else:
            mine.pop(key, None)


class Contradiction(Exception):
    """The combination `weights` of some equations is a `constant` other than 0 on the whole support."""

    def __init__(self, weights: dict[int, Rational], constant: Rational) -> None:
        self.weights, self.constant = weights, constant

    def multipliers(self, places: Iterable[int]) -> list[Rational]:
        """Those of the equations at `places` that make the constant positive."""
        side = 1 if self.constant > 0 else -1
        return [side * self.weights.get(k, fmpq(0)) for k in places]


class Span:
    """Independent functions of mean 0, each with a leading coefficient 1 that the later ones lack.

    Args:
        rounded: drop a row that the others cancel up to rounding, as they do under a singular covariance.
    """

    def __init__(self, rounded: bool = False) -> None:
        self.rows: list[Combination] = []
        self._leaders: dict[Monomial, int] = {}
        self._rounded = rounded

    def add(self, row: Combination) -> None:
        rest = self.reduce(row)
        negligible = _DEPENDENT_ROW * to_float(row.size) if self._rounded else 0.0
        if rest.is_constant or (self._rounded and to_float(rest.size) <= negligible):
            if abs(to_float(rest.constant)) > rest.noise + _CONSTANT_GROWTH * negligible:
                raise Contradiction(rest.weights, rest.constant)
            return
        leader = max((key for key in rest.terms if key), key=lambda key: abs(rest.terms[key]))
        self._leaders[leader] = len(self.rows)
        self.rows.append(rest.scaled(1 / rest.terms[leader]))

    def reduce(self, function: Combination) -> Combination:
        """A function with the same mean and none of the leading terms."""
        nonzero = {key: c for key, c in function.terms.items() if c}
        rest = Combination(nonzero, dict(function.weights), function.noise)
        while leaders := [key for key in rest.terms if key in self._leaders]:
            for key in sorted(leaders, key=self._leaders.__getitem__):
                if key in rest.terms:
                    rest.add(-rest.terms[key], self.rows[self._leaders[key]])
        return rest

    def mean(self, function: Coefficients) -> Combination | None:
        """The mean of `function` as a constant, if the equations determine it."""
        rest = self.reduce(Combination(function))
        return rest if rest.is_constant else None
