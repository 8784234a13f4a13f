"""The error for moments with exp, log or real powers that no distribution has."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from moments.algebra.exact import to_float
from moments.algebra.piecewise import Expansion
from moments.checker import is_empty
from moments.checker.evidence import DualPoint
from moments.core.conflicts import infeasible_moments, smallest_conflict
from moments.core.minimax import Conflict, Minimax, WorstCase
from moments.language import terms
from moments.language.statement import Row
from moments.language.terms import Node, Values
from moments.language.text import text
from moments.solvers import Settings

from .charts import Charts
from .formulation import ExchangeForm
from .repair import repaired
from .search import LEVEL_RAY, PointExchange
from .translate import combination, multipliers

#: A witness's constant is not shown if it is below this share of its mean, which has six digits.
_HIDDEN_CONSTANT = 1e-9


def without_integrand(case: WorstCase) -> WorstCase:
    """The same set, with an integrand of 0 that keeps the random variable."""
    return replace(case, integrand=Node("mul", (0.0, terms.add(*case.randoms))))


def explain(case: WorstCase, values: Values, settings: Settings) -> Conflict | None:
    """Narrow an infeasible worst case down to the constraints that conflict, and show why they do."""

    def conflict(rows: Sequence[Row]) -> Conflict | None:
        return _conflict(replace(without_integrand(case), rows=tuple(rows)), values, settings)

    return smallest_conflict(case.rows, conflict)


def _conflict(case: WorstCase, values: Values, settings: Settings) -> Conflict | None:
    """A direction of the multipliers in which the cost falls is a function that shows it."""
    form = ExchangeForm(Minimax(case, values=values), [Charts(case, Expansion(values))], {}, {})
    (program, scan), (portion,) = form.rays(), form.portions
    found = PointExchange(program, scan, settings).run(enough=LEVEL_RAY)
    if found is None or program.cost @ found.v >= 0:
        return None
    if (dual := repaired(form, program, scan, form.tails(), found)) is None:
        return None
    constants, weights = multipliers(portion, dual.exact)
    if not is_empty(values, case, DualPoint(weights)):
        return None
    reason = "every distribution that has these moments lies further from the samples than the radius"
    if not portion.charts.shaping.samples:
        factor = max(map(abs, weights))
        mean = to_float(constants[0] / factor)
        witness = combination(portion, constants[0] / factor, [w / factor for w in weights])
        first, *rest = witness.args if isinstance(witness, Node) and witness.op == "add" else (witness,)
        is_hidden = isinstance(first, float) and abs(first) < _HIDDEN_CONSTANT * abs(mean)
        shown = text(terms.add(*rest) if is_hidden else witness)
        sign = "=" if all(row.equality for row in case.rows) else "<="
        where = "on average under that shape" if case.shapes else "on the support"
        reason = f"E[{shown}] {sign} {mean:.6g}, but {shown} >= 0 {where}"
    return infeasible_moments(case, reason, [DualPoint(weights)])
