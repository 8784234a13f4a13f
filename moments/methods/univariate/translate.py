"""The evidence for a semi-infinite program, back in the user's units."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from flint import fmpq_poly

from moments._typing import Array
from moments.algebra.exact import ZERO, Poly, Rational, binary, to_float, to_floats
from moments.checker import evidence
from moments.checker.distributions import move_cost
from moments.core.rounding import rounded
from moments.evidence.certificate import Certificate
from moments.evidence.distribution import Distribution, columns
from moments.language import terms
from moments.language.expectation import Constraint
from moments.language.shapes import Shape
from moments.language.terms import Node, Term, Values

from .atoms import CellAtoms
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
    shaping, exact, weights, sources = measure.shaping, [], [], []
    for b, t, weight in zip(*(array.tolist() for array in atoms), strict=True):
        if program.case[b] == case and (k := int(program.cell[b])) >= 0 and weight > 0:
            exact.append(measure.point(k, t))
            weights.append(weight * to_float(measure.cells[k].unit(exact[-1])))
            if shaping.samples:
                sources.append(to_float(shaping.samples[measure.cells[k].source]))
    total = sum(weights)
    if not exact or not measure.case.randoms:
        return None, total
    if shaping.center is not None:
        exact, weights = exact + [2 * shaping.center - x for x in exact], 2 * weights
    points = np.array(rounded(measure.case, measure.expand, exact))[:, None]
    return evidence.Atoms(measure.case.randoms, points, weights, [[x] for x in exact], sources), total


def distribution(measure: Measure, atoms: evidence.Atoms, values: Values) -> Distribution:
    mode = measure.shaping.mode
    return Distribution._of(atoms, values, None if mode is None else to_float(mode))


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
    slopes: dict[Constraint | Shape, list[float]] = {}
    for row, weight in zip(measure.case.rows, weights, strict=False):
        slopes.setdefault(row.constraint, []).append(row.sign * to_float(weight))
    shaping, randoms, integrand = measure.shaping, measure.case.randoms, measure.case.integrand
    term = combination(measure, weights, ZERO if shaping.samples else fmpq_poly(constants))
    if shaping.samples:
        multiplier = to_float(weights[-1])
        slopes[measure.case.shapes[0]] = [
            multiplier * shaping.order * to_float(shaping.radius) ** (shaping.order - 1)
        ]
        heights = (to_float(constant - weights[-1] * shaping.budget) for constant in constants)
        moves = (terms.subtract(randoms[0], to_float(sample)) for sample in shaping.samples)
        rises = (terms.multiply(multiplier, move_cost([move], shaping.order)) for move in moves)
        cones = list(map(terms.add, heights, rises))
        term = terms.add(term, terms.join("min", cones))
    if shaping.center is not None:  # An odd function has mean 0, and this one makes the slack even.
        shortfall = terms.subtract(integrand, term)
        reflection = terms.subtract(to_float(2 * shaping.center), randoms[0])
        reflected = terms.substitute(shortfall, {randoms[0]: reflection})
        term = terms.add(term, terms.multiply(0.5, terms.subtract(shortfall, reflected)))
    region = _region(program, measure, case) if confined else None
    return Certificate(
        term, integrand, columns(randoms), values, slopes, region, _detail=Multipliers(constants, weights)
    )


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
