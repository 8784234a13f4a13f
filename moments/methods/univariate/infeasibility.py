"""The error for moments of one variable that no distribution has."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from flint import fmpq, fmpq_poly

from moments.algebra.exact import Rational, binary, to_float, to_floats
from moments.algebra.piecewise import Expansion
from moments.algebra.span import Contradiction
from moments.checker import is_empty
from moments.checker.evidence import DualPoint
from moments.core.conflicts import infeasible_moments, smallest_conflict
from moments.core.minimax import Conflict, WorstCase
from moments.language import terms
from moments.language.statement import Row
from moments.language.terms import Values
from moments.language.text import text
from moments.solvers import Settings

from .confinement import Confinement
from .depth import Infeasible
from .measure import Measure
from .translate import combination

#: In standard units: a witness whose mean is above the first only confines the distribution, and one whose
#: coefficients are all below the second is shown as 0. Both are the accuracy of its search.
_CONFINING_MEAN, _ZERO_WITNESS = -1e-11, 1e-9
#: A witness below this share of its mean is shown as 0 too, since the mean is shown to six digits.
_HIDDEN_WITNESS = 1e-6
#: Leading coefficients below this share of the largest are not shown.
_HIDDEN_LEAD = 1e-8
#: A witness is shown in factors if its roots are this near to real, in scales: errors split a multiple root.
_SPLIT_ROOT = 1e-3


@np.errstate(all="ignore")  # Whatever overflows fails the checks.
def explain(case: WorstCase, values: Values, settings: Settings) -> Conflict | None:
    """Narrow an infeasible worst case down to the constraints that conflict, and show why they do.

    None if the constraints alone, without the cells of the integrand, show no conflict.
    """

    def conflict(rows: Sequence[Row]) -> Conflict | None:
        alone = replace(case, integrand=case.randoms[0] if case.randoms else 0.0, rows=tuple(rows))
        reason, witnesses = _witnesses(alone, values, settings)
        if any(is_empty(values, alone, witness) for witness in witnesses):
            return infeasible_moments(alone, reason, witnesses)
        return None

    return smallest_conflict(case.rows, conflict) if settings.narrow else conflict(case.rows)


def _witnesses(case: WorstCase, values: Values, settings: Settings) -> tuple[str, list[DualPoint]]:
    """Why the constraints conflict, and multipliers that may show it; none if no conflict was found."""
    try:
        confinement = Confinement(case, Expansion(values), settings)
        confinement.confine()
    except Contradiction as found:
        *others, last = (case.rows[k] for k in found.weights)
        miss = f"{abs(to_float(found.constant)):.6g}"
        reason = (
            f"the rest fix the left side of {last} at a value {miss} away"
            if others
            else f"its left side is constant on the support, and {miss} away"
        )
        count = len(case.rows) + sum(bool(shape.samples) for shape in case.shapes)
        return reason, [DualPoint(found.multipliers(range(count)))]
    except Infeasible as found:
        return _reason(confinement.measure, found), confinement.witnesses(found)
    return "", []


def _reason(measure: Measure, found: Infeasible) -> str:
    if measure.shaping.samples:
        return "every distribution that has these moments lies further from the samples than the radius"
    weights = measure.multipliers(measure.working(found.v))
    shown, factor = _written(measure, weights, binary(found.v[0]) + measure.offset(weights), found.depth)
    sign = "=" if all(row.equality for row in measure.case.rows) else "<="
    where = "on average under that shape" if measure.case.shapes else "on the support"
    if shown is None:
        return f"a combination of them reads {-found.depth:.6g} {sign} 0"
    if found.depth > _CONFINING_MEAN:
        return f"they confine it to where {shown} is 0, and cannot all hold there"
    return f"E[{shown}] {sign} {found.depth / factor:.6g}, but {shown} >= 0 {where}"


def _written(
    measure: Measure, weights: Sequence[Rational], constant: Rational, mean: float
) -> tuple[str | None, float]:
    """`constant + sum(weight * row)` as text (None if it is 0), and the factor taken out of it."""

    def expanded(divisor: Rational) -> tuple[str, float]:
        term = combination(measure, [w / divisor for w in weights], fmpq_poly([constant / divisor]))
        return text(term), to_float(divisor)

    if any(row.cuts for row in measure.stated) or not measure.case.randoms:
        return expanded(max(abs(weight) for weight in weights) or fmpq(1))
    multiples = (w * row.values[0] for w, row in zip(weights, measure.stated, strict=True))
    poly = sum(multiples, fmpq_poly([constant]))
    center, scale, x = measure.frame.center, measure.frame.scale, measure.case.randoms[0]
    standard = np.array(to_floats(poly(fmpq_poly([center, binary(scale)]))) or [0.0])
    if abs(standard).max() < max(_ZERO_WITNESS, _HIDDEN_WITNESS * abs(mean)):
        return None, 1.0
    standard = np.polynomial.polynomial.polytrim(standard, _HIDDEN_LEAD * abs(standard).max())
    roots = np.polynomial.polynomial.polyroots(standard)
    factor = abs(standard[-1]) / scale ** len(roots) or 1.0
    if not len(roots) or abs(roots.imag).max() > _SPLIT_ROOT:
        return expanded(binary(factor))
    digits = 6 - round(np.log10(scale))
    places = [round(to_float(center) + scale * root, digits) + 0.0 for root in sorted(roots.real.tolist())]
    factors = [text(terms.subtract(x, place)) for place in places]
    if standard[-1] < 0:
        factors[-1] = text(terms.subtract(places[-1], x))
    if len(factors) == 1:
        return factors[0], factor
    powers = []
    for name, count in Counter(factors).items():
        base = name if name == x.name else f"({name})"
        powers.append(f"{base}**{count}" if count > 1 else base)
    return "".join(powers), factor
