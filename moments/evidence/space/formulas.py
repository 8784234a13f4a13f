"""A certificate in several variables as the user reads it: a formula, where it holds, and its slopes."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from moments.formulation.exact import Rational, binary, to_float
from moments.formulation.space.frame import Frame
from moments.formulation.space.measure import Measure
from moments.formulation.space.polynomials import Monomial, Polynomial, coefficients, from_coefficients
from moments.formulation.space.regions import Region, Relation
from moments.language import terms
from moments.language.expectation import Constraint
from moments.language.shapes import Shape
from moments.language.statement import Row
from moments.language.terms import Node, Term
from moments.solvers.program import Array


def row_slopes(rows: Sequence[Row], weights: Sequence[Rational]) -> dict[Constraint | Shape, list[float]]:
    """The slope of the bound in each entry. Mirror entries of a symmetric equation share theirs equally."""
    slopes: dict[Constraint | Shape, list[float]] = {}
    for row, weight in zip(rows, weights, strict=True):
        slopes.setdefault(row.constraint, []).append(row.sign * to_float(weight))
    for constraint, own in slopes.items():
        if not isinstance(constraint, Constraint) or len(own) < len(constraint.left):
            continue
        if constraint.sense == "==" and _is_symmetric(constraint):
            table = np.reshape(own, constraint.shape)
            own[:] = ((table + table.T) / 2).ravel().tolist()
    return slopes


def _is_symmetric(constraint: Constraint) -> bool:
    """Whether the constraint is on `outer(x)`, whose mirror entries are products of the same two terms."""
    if len(constraint.shape) != 2 or constraint.shape[0] != constraint.shape[1]:
        return False
    order, left = constraint.shape[0], constraint.left
    mirrored = ((left[i * order + j], left[j * order + i]) for i in range(order) for j in range(i))
    return all(
        isinstance(a, Node) and isinstance(b, Node) and a.op == "mul" and a.args == b.args[::-1]
        for a, b in mirrored
    )


def combination(
    measure: Measure, weights: Sequence[Rational], constant: Rational, noise: float = 0.0
) -> Term:
    """`constant + sum(weight * row)`. The polynomials are added exactly, and written about the centre.

    Terms that are at most `noise` times the largest are left out.
    """
    smooth, kinked = measure.context.constant(constant), []
    for row, poly, weight in zip(measure.rows, measure.smooth, weights, strict=True):
        if poly is not None:
            smooth += weight * poly
        elif weight != 0:
            kinked.append(terms.multiply(to_float(weight), row.term))
    if noise:
        table = coefficients(smooth)
        floor = binary(noise) * max(map(abs, table.values()), default=0)
        smooth = from_coefficients(measure.context, {m: c for m, c in table.items() if abs(c) > floor})
    return terms.add(_in_user_units(measure, smooth), *kinked)


def written(poly: Mapping[Monomial, float], bases: Sequence[Term]) -> Term:
    """A polynomial in `bases`, as a term."""
    found = []
    for monomial in sorted(poly, key=lambda m: (len(m), m)):
        term: Term = poly[monomial]
        for j in dict.fromkeys(monomial):
            term = terms.multiply(term, terms.power(bases[j], float(monomial.count(j))))
        found.append(term)
    return terms.add(*found)


def _in_user_units(measure: Measure, poly: Polynomial) -> Term:
    """A polynomial in `z` as a term. A whitened variable is kept whole, or its parts would cancel."""
    frame, randoms = measure.frame, measure.case.randoms
    shifted = [terms.subtract(x, to_float(c)) for x, c in zip(randoms, frame.center, strict=True)]
    bases = [terms.subtract(x, _fitted(frame, j, shifted)) for j, x in enumerate(shifted)]
    scaled = {
        m: to_float(c / math.prod(frame.matrix[j][j] for j in m)) for m, c in coefficients(poly).items()
    }
    return written(scaled, bases)


def _fitted(frame: Frame, j: int, shifted: Sequence[Term]) -> Term:
    """The part of variable `j` that the others explain."""
    others = [k for k in frame.free if k != j]
    if not any(frame.matrix[j][k] for k in others):
        return 0.0
    table, scale = frame.floats, frame.floats.diagonal()[others]
    slopes = np.linalg.solve((table[np.ix_(others, others)] / scale[:, None]).T, table[j, others]) / scale
    return written({(k,): slope for k, slope in zip(others, slopes.tolist(), strict=True)}, shifted)


def confinement(measure: Measure) -> Term | None:
    """Where the certificate holds, if the moments confine the distribution; equations allow for rounding."""
    frame, randoms = measure.frame, measure.case.randoms
    shifted = [terms.subtract(x, to_float(c)) for x, c in zip(randoms, frame.center, strict=True)]
    events = on_frame(frame, shifted, frame.floats)
    if measure.confined:
        events.append(terms.join("or", [_event(measure, region) for region in measure.confined]))
    return terms.join("and", events) if events else None


def on_frame(frame: Frame, shifted: Sequence[Term], factor: Array) -> list[Term]:
    """The events that each dependent variable is what the others make it; `factor` gives their spreads."""
    events, free = [], frame.free
    for j, x in enumerate(shifted):
        if j not in free:
            size = 1e-12 * abs(to_float(frame.center[j])) + 1e-6 * float(abs(factor[j]).sum())
            events.append(near_zero(terms.subtract(x, _fitted(frame, j, shifted)), size))
    return events


def _event(measure: Measure, region: Region) -> Term:
    found: list[Term] = []
    for c in sorted(region):
        term = _in_user_units(measure, c.poly)
        found.append(near_zero(term, 1e-9) if c.relation == Relation.ZERO else Node(">=", (term, -1e-9)))
    return terms.join("and", found or [1.0])


def near_zero(term: Term, within: float) -> Term:
    return Node(">=", (within, Node("max", (term, terms.negate(term)))))
