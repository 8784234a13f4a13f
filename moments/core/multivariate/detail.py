"""What a certificate in several variables keeps for an exact proof.

A polynomial is a dictionary from monomials to exact rationals, and a monomial is a sorted tuple of indices
into `z`: `z[0] * z[2]**2` is `(0, 2, 2)`, and the constant is `()`.
"""

from __future__ import annotations

from typing import NamedTuple

from moments._typing import Array
from moments.algebra.exact import Rational
from moments.algebra.polynomials import Coefficients, Monomial
from moments.language.terms import Variable


class GramSquare(NamedTuple):
    """`prod(conditions[k] for k in factors) * (basis' gram basis)`, with `gram` positive semidefinite."""

    factors: tuple[int, ...]
    basis: tuple[Monomial, ...]
    gram: Array


class Multiple(NamedTuple):
    """`conditions[factor] * (weights @ basis)`, where that condition is an equation."""

    factor: int
    basis: tuple[Monomial, ...]
    weights: Array


class Denominator(NamedTuple):
    """`(1 + sum((scales[j] * z[j])**2))**power`."""

    scales: tuple[float, ...]
    power: int


class Patch(NamedTuple):
    """One piece of the integrand on one cell. With `pinned` put in for those `z`, and up to rounding,

        constant + weights @ rows - piece == sum(squares) + sum(multiples).

    Attributes:
        conditions, relations: the region; each polynomial is ">=", ">" or "==" 0 there.
        pinned: the variables that the region fixes. They occur in no condition or basis.
        rows: what each row's term is here, in the order of `MultivariateDetail.weights`.
        piece: the integrand's piece, at the solution's decisions.
        denominator: if there is one, the right side is divided by it, and the identity is checked exactly.
    """

    conditions: tuple[Coefficients, ...]
    relations: tuple[str, ...]
    pinned: dict[int, Rational]
    rows: tuple[Coefficients, ...]
    piece: Coefficients
    squares: tuple[GramSquare, ...]
    multiples: tuple[Multiple, ...]
    denominator: Denominator | None = None


class MultivariateDetail(NamedTuple):
    """The certificate `constant + sum(weight * row.term)`, whose mean is at most `constant`.

    The patches are the pieces of a `JointMeasure`, in order. They cover the support, or
    the part of it to which the moments confine the distribution. At each point the integrand is the largest
    of the pieces on offer, and an inequality's term is the smallest.

    Attributes:
        randoms, center, matrix: `randoms = center + matrix @ z`, exactly. Under a singular covariance some
            columns are 0, and the certificate holds on that subspace.
        weights: one for each of `WorstCase.rows`, nonnegative for an inequality, then one for each entry
            of each of `WorstCase.matrices`.
        patches: empty for a sum of hinges, which is solved without listing its pieces.
        factored: the names of the conditions whose components have patches of their own.
    """

    randoms: tuple[Variable, ...]
    center: tuple[Rational, ...]
    matrix: tuple[tuple[Rational, ...], ...]
    constant: Rational
    weights: tuple[Rational, ...]
    patches: tuple[Patch, ...]
    factored: frozenset[str] = frozenset()
