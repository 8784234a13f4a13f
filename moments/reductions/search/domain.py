"""The range of a search over a scalar decision that stands in exp, log or a real power."""

from __future__ import annotations

import math
from dataclasses import replace

from moments.checker.piecewise import UnivariateAlgebra
from moments.checker.structure import extent
from moments.language import terms
from moments.language.statement import Statement
from moments.language.terms import Node, Values, Variable
from moments.reductions.axis import Axis


def to_bounds(axis: Axis, scalar: Variable, statement: Statement, values: Values) -> Axis:
    """`axis` stops short of where a slope is infinite. A search needs only values, and goes on to a bound."""
    algebra = UnivariateAlgebra.stating(values)
    objectives = [statement.objective, *(constraint.objective for constraint in statement.robust)]
    asked = [term for objective in objectives for term in objective.terms()]
    parts = terms.walk(term for term in asked if not terms.is_polynomial(term))
    functions = [part for part in parts if isinstance(part, Node) and part.op in ("log", "realpow")]

    def is_finite(function: Node, end: float) -> bool:
        least = extent(terms.substitute(function.args[0], {scalar: end}), algebra)[0]
        return least > 0 or (least == 0 and function.op == "realpow" and algebra.number(function.args[1]) > 0)

    def farthest(own: float, end: float) -> float:
        if own == end or math.isinf(end):
            return own
        return end if all(is_finite(f, end) for f in functions if scalar in terms.variables([f])) else own

    return replace(axis, lower=farthest(axis.lower, scalar.lower), upper=farthest(axis.upper, scalar.upper))
