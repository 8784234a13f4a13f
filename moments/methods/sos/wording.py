"""Functions that cannot be negative but have a negative mean, written as a person would."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

from flint import fmpq, fmpq_mat

from moments.algebra.exact import Rational, rational, to_float
from moments.algebra.polynomials import Monomial, Polynomial, coefficients, from_coefficients
from moments.core.multivariate.formulas import written
from moments.language import terms
from moments.language.terms import Node, Term

from .measure import JointMeasure

#: A variable further than this many scales from 0 stays centred, or seven digits would not do.
_STAYS_CENTRED = 30
#: A term below this share of the largest is a solver's error, and would not show in seven digits.
_UNSHOWN_TERM = fmpq(1, 10**6)


def plainly(measure: JointMeasure, weights: Sequence[Rational], constant: Rational) -> Term:
    """`constant + sum(weight * row)` to seven digits, with like terms collected."""
    frame, randoms = measure.frame, measure.case.randoms
    smooth, kinked = measure.context.constant(constant), []
    for row, poly, weight in zip(measure.rows, measure.smooth, weights, strict=True):
        if poly is not None:
            smooth += weight * poly
        elif weight:
            parts = row.term.args if isinstance(row.term, Node) and row.term.op == "add" else (row.term,)
            smooth += weight * sum(rational(part) for part in parts if isinstance(part, float))
            rest = terms.add(*(part for part in parts if not isinstance(part, float)))
            kinked.append(terms.multiply(_short(weight), rest))
    table = coefficients(smooth)
    noise = _UNSHOWN_TERM * max(map(abs, table.values()), default=0)
    smooth = from_coefficients(measure.context, {m: c for m, c in table.items() if abs(c) > noise})
    scales = [rational(size) for size in abs(frame.floats).sum(axis=1).tolist()]
    near = [
        c if abs(c) > _STAYS_CENTRED * scale else fmpq(0)
        for c, scale in zip(frame.center, scales, strict=True)
    ]
    choices = []
    for origin in (near, frame.center):
        table = _about(measure, smooth, origin)
        sizes = {m: abs(c) * reduce(fmpq.__mul__, [scales[j] for j in m], fmpq(1)) for m, c in table.items()}
        choices.append(({m: _short(c) for m, c in table.items() if sizes[m] > noise}, origin))
    shown, origin = min(choices, key=lambda choice: _length(*choice))
    bases = [terms.subtract(x, to_float(c)) for x, c in zip(randoms, origin, strict=True)]
    bases = [Node("mul", (1.0, b)) if shown.get((j,)) == 1 and origin[j] else b for j, b in enumerate(bases)]
    return terms.add(*kinked, _positive_first(shown, bases))


def product_of_sides(measure: JointMeasure, sides: Sequence[Polynomial]) -> tuple[Term, Rational]:
    """The product of some of the support's conditions, and the factor by which it was scaled."""
    randoms, found, factor = measure.case.randoms, list[Term](), fmpq(1)
    for side in sides:
        table = _about(measure, side, [fmpq(0)] * len(randoms))
        size = max(abs(c) for m, c in table.items() if m)
        found.append(_positive_first({m: to_float(c / size) for m, c in table.items()}, randoms))
        factor /= size
    return reduce(terms.multiply, found), factor


def _about(measure: JointMeasure, poly: Polynomial, origin: Sequence[Rational]) -> dict[Monomial, Rational]:
    """The coefficients of a polynomial in `z`, in the user's variables less `origin`."""
    frame, x = measure.frame, measure.context.gens()
    shifted = [x[j] + (o - c) for j, (o, c) in enumerate(zip(origin, frame.center, strict=True))]
    inverse = fmpq_mat([list(row) for row in frame.spanning]).inv().tolist()
    zero = measure.context.constant(0)
    z = [sum((entry * u for entry, u in zip(row, shifted, strict=True) if entry), zero) for row in inverse]
    return coefficients(poly.compose(*z, *x[len(z) :]))


def _length(poly: dict[Monomial, float], origin: Sequence[Rational]) -> int:
    """How many terms are written. A centred variable on its own brings a second constant."""
    return len(poly) + sum(len(m) == 1 and origin[m[0]] != 0 for m in poly)


def _positive_first(poly: dict[Monomial, float], bases: Sequence[Term]) -> Term:
    return terms.add(*(written({m: c for m, c in poly.items() if s * c > 0}, bases) for s in (1, -1)))


def _short(number: Rational) -> float:
    return float(f"{to_float(number):.7g}")
