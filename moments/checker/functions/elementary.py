"""Sums of polynomials times exponentials, logarithms and powers, written so that equal terms cancel."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

from flint import fmpq

from ..exact import Budget, Poly, Rational, Refused
from ..piecewise import ONE, ZERO
from ..transcendental import is_small_whole

T = TypeVar("T")
#: A function with more terms than this, or a longer text, is refused.
MAX_TERMS, MAX_TEXT = 500, 500_000


class FunctionFactor(NamedTuple):
    """`exp(argument)`, `log(argument)**exponent` for a whole exponent, or `argument**exponent`.

    The argument of a logarithm or a power is at least 0 wherever the factor is used.
    """

    op: str
    argument: Elementary
    exponent: Rational = fmpq(1)

    @property
    def base(self) -> str:
        """Factors with the same base multiply to one."""
        return "exp" if self.op == "exp" else f"{self.op}({self.argument.text})"

    def times(self, other: FunctionFactor) -> FunctionFactor:
        if self.op == "exp":
            return self._replace(argument=self.argument + other.argument)
        return self._replace(exponent=self.exponent + other.exponent)


class Product(NamedTuple):
    """A polynomial times some factors, each under its text."""

    poly: Poly
    factors: dict[str, FunctionFactor]

    @staticmethod
    def of(poly: Poly, factors: Iterable[FunctionFactor]) -> Product:
        """With factors of the same base merged, and each power of a polynomial as high as it can be."""
        merged: dict[str, FunctionFactor] = {}
        for factor in factors:
            merged[factor.base] = merged[factor.base].times(factor) if factor.base in merged else factor
        kept = {}
        for op, argument, exponent in merged.values():
            if op == "realpow" and (base := argument.polynomial) is not None and base.degree() > 0:
                while poly and (poly % base).is_zero():
                    poly, exponent = poly // base, exponent + 1
                if is_small_whole(exponent):
                    poly, exponent = poly * base ** int(exponent), fmpq(0)
            if exponent and (argument.products or op != "exp"):
                kept[f"{op}({argument.text})^{exponent}"] = FunctionFactor(op, argument, exponent)
        return Product(poly, kept)


class Elementary:
    """A sum of products, each under the text of its factors."""

    def __init__(self, products: Iterable[Product]) -> None:
        found: dict[str, Product] = {}
        for poly, factors in products:
            key = "*".join(sorted(factors))
            found[key] = Product(found[key].poly + poly if key in found else poly, factors)
        self.products = {key: product for key, product in found.items() if product.poly}
        if len(self.products) > MAX_TERMS or sum(map(len, self.products)) > MAX_TEXT:
            raise Refused("A function has too many terms.")

    @staticmethod
    def of(poly: Poly, *factors: FunctionFactor) -> Elementary:
        return Elementary([Product.of(poly, factors)])

    @cached_property
    def text(self) -> str:
        return "+".join(f"({self.products[key].poly}){key}" for key in sorted(self.products))

    @cached_property
    def polynomial(self) -> Poly | None:
        """None unless it is one."""
        if self.products.keys() - {""}:
            return None
        return self.products[""].poly if self.products else ZERO

    def factors(self) -> Iterator[FunctionFactor]:
        """All of them, those within arguments too."""
        for product in self.products.values():
            for factor in product.factors.values():
                yield factor
                yield from factor.argument.factors()

    def __add__(self, other: Elementary) -> Elementary:
        return Elementary([*self.products.values(), *other.products.values()])

    def __neg__(self) -> Elementary:
        return Elementary(Product(-poly, factors) for poly, factors in self.products.values())

    def __sub__(self, other: Elementary) -> Elementary:
        return self + -other

    def __mul__(self, other: Elementary) -> Elementary:
        if len(self.products) * len(other.products) > 10 * MAX_TERMS:
            raise Refused("A function has too many terms.")
        return Elementary(
            Product.of(p * q, [*ours.values(), *theirs.values()])
            for p, ours in self.products.values()
            for q, theirs in other.products.values()
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Elementary) or self.products.keys() != other.products.keys():
            return False
        return all(product.poly == other.products[key].poly for key, product in self.products.items())

    def __bool__(self) -> bool:
        return bool(self.products)


NOUGHT, UNIT = Elementary.of(ZERO), Elementary.of(ONE)


class FunctionValues(ABC, Generic[T]):
    """The values of functions in some arithmetic `T`, which has sums and products."""

    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self._done: dict[str, T] = {}

    @abstractmethod
    def poly(self, poly: Poly) -> T: ...

    @abstractmethod
    def exp(self, value: T) -> T: ...

    @abstractmethod
    def log(self, value: T) -> T: ...

    @abstractmethod
    def power(self, value: T, exponent: Rational) -> T: ...

    def __call__(self, function: Elementary) -> T:
        first, *rest = self.summands(function)
        total: Any = first
        for summand in rest:
            total = total + summand
        return total

    def summands(self, function: Elementary) -> list[T]:
        self.budget.spend(len(function.products))
        found = []
        for poly, factors in function.products.values():
            product: Any = self.poly(poly)
            for text, factor in factors.items():
                if text not in self._done:
                    self._done[text] = self.factor(factor)
                product = product * self._done[text]
            found.append(product)
        return found or [self.poly(ZERO)]

    def factor(self, factor: FunctionFactor) -> T:
        argument = self(factor.argument)
        if factor.op == "exp":
            return self.exp(argument)
        if factor.op == "realpow":
            return self.power(argument, factor.exponent)
        logarithm: Any = self.log(argument)
        found = logarithm
        for _ in range(int(factor.exponent) - 1):
            found = found * logarithm
        return found
