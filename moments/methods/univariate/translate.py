"""The evidence for a semi-infinite program, back in the user's units."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from flint import fmpq_poly

from moments._typing import Array
from moments.algebra.exact import ZERO, Poly, Rational, binary, to_float, to_floats
from moments.checker import evidence
from moments.core.rounding import rounded
from moments.core.semi_infinite.atoms import CellAtoms
from moments.core.shaped import shaped_atoms, shaped_certificate
from moments.evidence.certificate import Certificate
from moments.language import terms
from moments.language.terms import Node, Term, Values

from .formulation import Part
from .measure import Measure
from .semi_infinite import SemiInfinite


class Multipliers(NamedTuple):
    """A certificate as `constant + sum(weight * row)`: one constant for each source, one weight for each row.

    In a Wasserstein ball the last weight is that of `|x - sample|**order - radius**order`.
    """

    constants: list[Rational]
    weights: list[Rational]


def user_atoms(
    program: SemiInfinite, measure: Measure, case: int, atoms: CellAtoms
) -> tuple[evidence.Atoms | None, float]:
    """The atoms of one worst case, and their total weight."""
    exact, weights, sources = [], [], []
    for b, t, weight in zip(*(array.tolist() for array in atoms), strict=True):
        if program.case[b] == case and (k := int(program.cell[b])) >= 0 and weight > 0:
            exact.append(measure.point(k, t))
            weights.append(weight * to_float(measure.cells[k].unit(exact[-1])))
            sources.append(measure.cells[k].source)
    total = sum(weights)
    if not exact or not measure.case.randoms:
        return None, total
    return shaped_atoms(measure.case, measure.expand, measure.shaping, exact, weights, sources), total


def certificate(
    program: SemiInfinite,
    part: Part,
    case: int,
    v: Array,
    weights: list[Rational],
    values: Values,
    confined: bool,
) -> Certificate:
    """The dual function of one worst case. If `confined`, it holds only on the cells of `program`."""
    measure, own, size = part.measure, v[part.variables], binary(part.size)
    level = part.level + measure.offset(weights)
    constants = [level + size * binary(mass) for mass in own[: measure.sources].tolist()]
    term = combination(measure, weights, ZERO if measure.shaping.samples else fmpq_poly(constants))
    found = shaped_certificate(measure.case, measure.shaping, term, constants, weights, values)
    region = _region(program, measure, case) if confined else None
    return replace(found, _region=region, _detail=Multipliers(constants, weights))


def combination(measure: Measure, weights: Sequence[Rational], smooth: Poly) -> Term:
    """`smooth + sum(weight * row)`. The polynomials are added exactly, and written about the centre."""
    kinked = []
    for row, function, weight in zip(measure.case.rows, measure.stated, weights, strict=False):
        if not function.cuts:
            smooth = smooth + weight * function.values[0]
        elif weight != 0:
            kinked.append(terms.multiply(to_float(weight), row.term))
    center = to_float(measure.frame.center) if smooth.degree() > 0 else 0.0
    base = terms.subtract(measure.case.randoms[0], center) if measure.case.randoms else 0.0
    coefficients = to_floats(smooth(fmpq_poly([binary(center), 1])))
    powers = [terms.multiply(c, terms.power(base, float(k))) if k else c for k, c in enumerate(coefficients)]
    return terms.add(*powers, *kinked)


def _end(measure: Measure, k: int, t: float) -> float:
    return rounded(measure.case, measure.expand, [measure.point(k, t)])[0] if math.isfinite(t) else t


def _region(program: SemiInfinite, measure: Measure, case: int) -> Term:
    (x,) = measure.case.randoms
    spans = set()
    for b in program.cells_of(case):
        k, lower, upper = int(program.cell[b]), float(program.lower[b]), float(program.upper[b])
        open_ends = lower != program.first[b], upper != program.last[b]
        spans.add((_end(measure, k, lower), _end(measure, k, upper), *open_ends))
    if measure.shaping.center is not None:
        twice = to_float(2 * measure.shaping.center)
        spans |= {(twice - upper, twice - lower, right, left) for lower, upper, left, right in spans}
    events: list[Term] = []
    for lower, upper, open_lower, open_upper in sorted(spans):
        above = Node(">" if open_lower else ">=", (x, lower))
        below = Node(">" if open_upper else ">=", (upper, x))
        sides = [side for side, end in ((above, lower), (below, upper)) if math.isfinite(end)]
        events.append(Node("==", (x, lower)) if lower == upper else terms.join("and", sides or [1.0]))
    return terms.join("or", events)
