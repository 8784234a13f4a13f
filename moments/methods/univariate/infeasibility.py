"""The error for moments of one variable that no distribution has."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from flint import fmpq, fmpq_poly

from moments.algebra.exact import Poly, Rational, binary, to_float, to_floats
from moments.algebra.piecewise import Expansion
from moments.checker import is_empty
from moments.checker.evidence import DualPoint
from moments.core.conflicts import infeasible_moments, narrowed
from moments.core.minimax import Conflict, Minimax, WorstCase
from moments.language import terms
from moments.language.statement import Row
from moments.language.text import text
from moments.solvers import Settings

from .confinement import Confinement
from .depth import Infeasible
from .measure import Measure
from .translate import combination
from .whiten import DependentRows


def explain(minimax: Minimax, case: WorstCase, settings: Settings) -> Conflict | None:
    """Narrow an infeasible worst case down to the constraints that conflict, and show why they do.

    None if the constraints alone, without the cells of the integrand, show no conflict.
    """

    def witness(rows: Sequence[Row]) -> Conflict | None:
        alone = replace(case, integrand=case.randoms[0] if case.randoms else 0.0, rows=tuple(rows))
        found = _witness(Minimax(alone, values=minimax.values), settings)
        if found and any(is_empty(minimax.values, alone, dual) for dual in found[1]):
            return infeasible_moments(alone, *found)
        return None

    if (whole := witness(case.rows)) is None:
        return None
    return witness(narrowed(case.rows, lambda some: witness(some) is not None)) or whole


def _witness(minimax: Minimax, settings: Settings) -> tuple[str, list[DualPoint]] | None:
    """Why the constraints conflict, and multipliers that may show it."""
    try:
        confinement = Confinement(minimax.objective, Expansion(minimax.values), settings)
        confinement.confine()
    except DependentRows as found:
        *others, last = (minimax.objective.rows[k] for k in found.weights)
        miss, side = f"{abs(to_float(found.constant)):.6g}", 1 if found.constant > 0 else -1
        reason = (
            f"the rest fix the left side of {last} at a value {miss} away"
            if others
            else f"its left side is constant on the support, and {miss} away"
        )
        count = len(minimax.objective.rows) + sum(bool(shape.samples) for shape in minimax.objective.shapes)
        return reason, [DualPoint([side * found.weights.get(k, 0) for k in range(count)])]
    except Infeasible as found:
        return _reason(confinement.measure, found), confinement.witnesses(found)
    return None


def _reason(measure: Measure, found: Infeasible) -> str:
    if measure.shaping.samples:
        return "every distribution that has these moments lies further from the samples than the radius"
    weights = measure.multipliers(measure.working(found.v))
    shown, factor = _written(measure, weights, binary(found.v[0]) + measure.offset(weights))
    sign = "=" if all(row.equality for row in measure.case.rows) else "<="
    where = "on average under that shape" if measure.case.shapes else "on the support"
    if shown is None:
        return f"a combination of them reads {-found.depth:.6g} {sign} 0"
    if found.depth > -1e-11:
        return f"they confine it to where {shown} is 0, and cannot all hold there"
    return f"E[{shown}] {sign} {found.depth / factor:.6g}, but {shown} >= 0 {where}"


def _written(measure: Measure, weights: Sequence[Rational], constant: Rational) -> tuple[str | None, float]:
    """`constant + sum(weight * row)` as text, (None if it is 0), and the factor taken out of it."""
    if any(row.cuts for row in measure.stated) or not measure.case.randoms:
        factor = max(abs(weight) for weight in weights) or fmpq(1)
        return text(
            combination(measure, [w / factor for w in weights], fmpq_poly([constant / factor]))
        ), to_float(factor)
    poly: Poly = sum(
        (w * row.values[0] for w, row in zip(weights, measure.stated, strict=True)), fmpq_poly([constant])
    )
    center, scale, x = measure.frame.center, measure.frame.scale, measure.case.randoms[0]
    standard = np.array(to_floats(poly(fmpq_poly([center, binary(scale)]))) or [0.0])
    if abs(standard).max() < 1e-9:
        return None, 1.0
    standard = np.polynomial.polynomial.polytrim(standard, 1e-8 * abs(standard).max())
    roots = np.polynomial.polynomial.polyroots(standard)
    factor = abs(standard[-1]) / scale ** len(roots) or 1.0
    if not len(roots) or abs(roots.imag).max() > 1e-3:
        return text(
            combination(
                measure, [w / binary(factor) for w in weights], fmpq_poly([constant / binary(factor)])
            )
        ), factor
    digits = 6 - round(np.log10(scale))
    places = [round(to_float(center) + scale * root, digits) + 0.0 for root in sorted(roots.real.tolist())]
    factors = [text(terms.subtract(x, place)) for place in places]
    if standard[-1] < 0:
        factors[-1] = text(terms.subtract(places[-1], x))
    if len(factors) == 1:
        return factors[0], factor
    counts = {name: factors.count(name) for name in factors}
    return "".join(
        (name if name == x.name else f"({name})") + f"**{n}" * (n > 1) for name, n in counts.items()
    ), factor
