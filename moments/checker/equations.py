"""The real zeros of a polynomial, as a union of simpler sets.

The sets and their order are part of the format of proof files.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from flint import fmpq, fmpq_mpoly

#: The most terms of an equation that is to be factored, since that cannot be cut short.
MAX_FACTORED_TERMS = 500


class Component(NamedTuple):
    """The points at which all the `equations` are 0, and all the `inequalities` at least 0."""

    equations: Sequence[fmpq_mpoly]
    inequalities: Sequence[fmpq_mpoly] = ()


def equation_name(poly: fmpq_mpoly) -> str:
    """The same text for every multiple of `poly`."""
    return str(poly / (poly.leading_coefficient() or 1))


def components(poly: fmpq_mpoly) -> Iterator[Component]:
    """Sets whose union is where `poly`, which is not a constant, is 0: one or more for each factor."""
    for factor, _ in _factors(poly)[1]:
        if roots := completed_squares(factor) or completed_squares(-factor):
            yield Component(roots)
        else:
            yield from _by_discriminant(factor)


def completed_squares(poly: fmpq_mpoly) -> list[fmpq_mpoly] | None:
    """If `poly` is a quadratic, and a sum of squares of affine functions, those functions."""
    if poly.total_degree() != 2:
        return None
    roots = []
    for j in [j for j, power in enumerate(poly.degrees()) if power > 0]:
        slope = poly.derivative(j)
        if (bend := slope.derivative(j).leading_coefficient()) > 0:
            roots.append(slope)
            poly = poly - slope**2 / (2 * bend)
    return roots if poly.is_zero() else None


def _factors(poly: fmpq_mpoly) -> tuple[fmpq, list[tuple[fmpq_mpoly, int]]]:
    """The leading coefficient, and the monic irreducible factors with their powers."""
    monic = [(factor / factor.leading_coefficient(), int(power)) for factor, power in poly.factor()[1]]
    return poly.leading_coefficient(), sorted(monic, key=lambda pair: (pair[0].monoms(), pair[0].coeffs()))


def _by_discriminant(poly: fmpq_mpoly) -> list[Component]:
    """The zeros of `poly`, with its cusps and isolated points apart.

    Where `poly` is 0, the discriminant `slope**2 - 2 * poly * bend` is the square of `slope`. So either one
    of its repeated factors is 0, and `slope` with it, or the product of its odd factors is at least 0.
    """
    for j in (j for j, power in enumerate(poly.degrees()) if power == 2):
        slope = poly.derivative(j)
        content, factors = _factors(slope**2 - 2 * poly * slope.derivative(j))
        repeated = [factor for factor, power in factors if power > 1]
        odd = [factor for factor, power in factors if power % 2]
        if repeated and (odd or content < 0):
            side = math.prod(odd, start=poly.context().constant(content))
            return [*(Component([factor, slope, poly]) for factor in repeated), Component([poly], [side])]
    return [Component([poly])]
