"""The set where a polynomial is 0, or at least 0, as a union of simpler sets.

The sets and their order are part of the format of proof files.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from flint import fmpq, fmpq_mpoly

#: The most terms of a condition that is to be factored, since that cannot be cut short.
MAX_FACTORED_TERMS = 500


class Component(NamedTuple):
    """The points at which all the `equations` are 0, and all the `inequalities` at least 0."""

    equations: Sequence[fmpq_mpoly]
    inequalities: Sequence[fmpq_mpoly] = ()


def condition_name(poly: fmpq_mpoly, is_equation: bool) -> str:
    """The same text for every way to scale the condition `poly == 0`, or `poly >= 0`."""
    lead = poly.leading_coefficient() or fmpq(1)
    return f"{poly / lead} == 0" if is_equation else f"{poly / abs(lead)} >= 0"


def components(poly: fmpq_mpoly, is_equation: bool) -> Iterator[Component]:
    """Sets whose union is where `poly`, which is not a constant, is 0; or where it is at least 0."""
    odd, factors = _factors(poly)
    for factor in (factor for factor, power in factors if is_equation or power % 2 == 0):
        if roots := completed_squares(factor) or completed_squares(-factor):
            yield Component(roots)
        else:
            yield from _by_discriminant(factor, Component([factor]))
    if not is_equation:
        yield from _by_discriminant(odd, Component([], [odd]))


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


def _factors(poly: fmpq_mpoly) -> tuple[fmpq_mpoly, list[tuple[fmpq_mpoly, int]]]:
    """`poly` over its largest square factor, and its monic irreducible factors with their powers."""
    monic = [(factor / factor.leading_coefficient(), int(power)) for factor, power in poly.factor()[1]]
    lead = poly.context().constant(poly.leading_coefficient())
    odd = math.prod((factor for factor, power in monic if power % 2), start=lead)
    return odd, sorted(monic, key=lambda pair: (pair[0].monoms(), pair[0].coeffs()))


def _by_discriminant(poly: fmpq_mpoly, whole: Component) -> list[Component]:
    """The `whole` set where `poly` is 0, or at least 0, with its cusps and isolated points apart.

    The discriminant `slope**2 - 2 * poly * bend` is at least 0 there: for an inequality, if `bend` is a
    negative number. So its odd part is too, unless a repeated factor is 0, and `slope` and `poly` with it.
    """
    for j in (j for j, power in enumerate(poly.degrees()) if power == 2 and poly.total_degree() > 2):
        slope = poly.derivative(j)
        bend = slope.derivative(j)
        if whole.equations or (bend.is_constant() and bend.leading_coefficient() < 0):
            odd, factors = _factors(slope**2 - 2 * poly * bend)
            singular = [Component([factor, slope, poly]) for factor, power in factors if power > 1]
            if singular and (odd.total_degree() > 0 or odd.leading_coefficient() < 0):
                return [*singular, whole._replace(inequalities=[*whole.inequalities, odd])]
    return [whole]
