"""Exact polynomials in several variables. A monomial is a sorted tuple of indices: x0 x2^2 is (0, 2, 2)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement, compress
from typing import TypeAlias, TypeVar

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from .exact import Rational

Polynomial: TypeAlias = fmpq_mpoly
Monomial: TypeAlias = tuple[int, ...]
Coefficients: TypeAlias = dict[Monomial, Rational]
_Number = TypeVar("_Number", float, fmpq)


def ring(count: int) -> fmpq_mpoly_ctx:
    """The polynomials in `count` variables, or in one if there are none."""
    return fmpq_mpoly_ctx.get(("z", max(count, 1)), "deglex")


def coefficients(poly: Polynomial) -> Coefficients:
    found, places = {}, range(poly.context().nvars())
    for powers, coefficient in poly.terms():
        found[tuple([j for j in compress(places, powers) for _ in range(powers[j])])] = coefficient
    return found


def from_coefficients(context: fmpq_mpoly_ctx, terms: Coefficients) -> Polynomial:
    return context.from_dict({tuple(map(m.count, range(context.nvars()))): c for m, c in terms.items()})


def substituted(poly: Polynomial, values: Mapping[int, Rational]) -> Polynomial:
    """`poly` with `values` put in for the variables at those places."""
    return poly.subs(dict(values.items())) if values else poly


def constant_of(poly: Polynomial) -> Rational:
    last = len(poly) - 1
    return poly.coefficient(last) if last >= 0 and not any(poly.monomial(last)) else fmpq(0)


def degree_of(poly: Polynomial) -> int:
    return max(int(poly.total_degree()), 0)


def monomials(variables: Sequence[int], degree: int) -> list[Monomial]:
    """All the monomials up to `degree`, lowest first."""
    return [m for d in range(degree + 1) for m in combinations_with_replacement(variables, d)]


def times(left: Monomial, right: Monomial) -> Monomial:
    return tuple(sorted(left + right))


def product(left: dict[Monomial, _Number], right: dict[Monomial, _Number]) -> dict[Monomial, _Number]:
    """The product of two polynomials given by their coefficients."""
    found: dict[Monomial, _Number] = {}
    for one, a in left.items():
        for other, b in right.items():
            key = times(one, other)
            found[key] = found.get(key, 0) + a * b
    return found
