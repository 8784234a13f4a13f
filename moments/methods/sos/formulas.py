"""A certificate and the set on which it holds, as terms in the user's variables."""

from __future__ import annotations

import math
from collections.abc import Sequence

from flint import fmpq_mat

from moments.algebra.exact import Rational, to_float
from moments.algebra.polynomials import Polynomial, coefficients
from moments.algebra.regions import Region, Relation
from moments.core.multivariate.formulas import near_zero, on_frame, written
from moments.language import terms
from moments.language.terms import Node, Term

from .measure import JointMeasure

#: By how much a point may miss a condition, in the frame's units, and count as in the certificate's region.
_REGION_SLACK = 1e-9


def combination(measure: JointMeasure, weights: Sequence[Rational], constant: Rational) -> Term:
    """`constant + sum(weight * row)`. The polynomials are added exactly, and written about the centre."""
    smooth, kinked = measure.context.constant(constant), []
    for row, poly, weight in zip(measure.rows, measure.smooth, weights, strict=True):
        if poly is not None:
            smooth += weight * poly
        elif weight != 0:
            kinked.append(terms.multiply(to_float(weight), row.term))
    return terms.add(_in_user_units(measure, smooth), *kinked)


def _centred(measure: JointMeasure) -> list[Term]:
    """Each random variable less its centre."""
    pairs = zip(measure.case.randoms, measure.frame.center, strict=True)
    return [terms.subtract(x, to_float(center)) for x, center in pairs]


def _in_user_units(measure: JointMeasure, poly: Polynomial) -> Term:
    """A polynomial in `z` as a term. A whitened variable is kept whole, or its parts would cancel."""
    frame, shifted = measure.frame, _centred(measure)
    inverse = fmpq_mat([list(row) for row in frame.spanning]).inv().tolist()
    bases = [
        written(
            {(k,): to_float(entry * frame.spanning[j][j]) for k, entry in enumerate(row) if entry}, shifted
        )
        for j, row in enumerate(inverse)
    ]
    scaled = {
        m: to_float(c / math.prod(frame.matrix[j][j] for j in m)) for m, c in coefficients(poly).items()
    }
    return written(scaled, bases)


def confinement(measure: JointMeasure) -> Term | None:
    """Where the certificate holds, if the moments confine the distribution; equations allow for rounding."""
    frame, shifted = measure.frame, _centred(measure)
    events = on_frame(frame, shifted, frame.floats)
    if measure.confined:
        events.append(terms.join("or", [_event(measure, region) for region in measure.confined]))
    return terms.join("and", events) if events else None


def _event(measure: JointMeasure, region: Region) -> Term:
    found: list[Term] = []
    for c in sorted(region):
        term = _in_user_units(measure, c.poly)
        is_equation = c.relation == Relation.ZERO
        found.append(near_zero(term, _REGION_SLACK) if is_equation else Node(">=", (term, -_REGION_SLACK)))
    return terms.join("and", found or [1.0])
