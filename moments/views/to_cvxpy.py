"""A problem's conic program as a cvxpy model, to extend or to hand to another solver."""

from __future__ import annotations

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import Solution
from scipy import sparse

from moments.language.statement import Statement
from moments.language.terms import Symbol, Values
from moments.methods.protocol import ConicForm
from moments.solvers import Settings
from moments.solvers._cvxpy import cone_constraints

from .posed import Posed, one_program


class _Decision(NamedTuple):
    """A variable in the user's units, its value in terms of the multipliers, and the equation of the two."""

    variable: cp.Variable
    value: cp.Expression
    equation: cp.Constraint


class _Model(cp.Problem):
    """A cvxpy problem in the user's units. Solvers' tolerances are partly absolute, so it solves `scaled`."""

    #: The same problem without the decisions, and with its objective divided by `unit`.
    scaled: cp.Problem | None = None
    unit = 1.0
    decisions: tuple[_Decision, ...] = ()

    def solve(self, *args: Any, **options: Any) -> Any:
        if self.scaled is None:  # A copy that cvxpy made.
            return super().solve(*args, **options)
        self.scaled.solve(*args, **options)
        found = self.scaled.solution
        points = found.primal_vars | {d.variable.id: d.value.value for d in self.decisions}
        duals = {key: np.multiply(value, self.unit) for key, value in (found.dual_vars or {}).items()}
        self.unpack(Solution(found.status, found.opt_val * self.unit, points, duals, found.attr))
        return self.value

    @property
    def solver_stats(self) -> Any:
        return super().solver_stats if self.scaled is None else self.scaled.solver_stats


def to_cvxpy(statement: Statement, values: Values, settings: Settings) -> cp.Problem:
    """A model whose optimal value is the problem's, in the user's units and sign.

    The primal has the variable "moments". The dual has "multipliers", and one for each decision, by its name.
    """
    conic = one_program(statement, values, settings)
    posed = Posed.of(statement, conic, settings.form)
    name = "moments" if posed.form == "primal" else "multipliers"
    while any(name == variable.symbol.name for variable in statement.variables):
        name += "_"
    x = cp.Variable(len(posed.program.c), name=name)
    symbols = dict.fromkeys(v.symbol for v in statement.variables if v in conic.decisions)
    decisions = tuple(_decision(symbol, conic, x) for symbol in symbols if posed.form == "dual")
    cones, unit = cone_constraints(posed.program, x), abs(posed.factor)
    value = posed.offset + (posed.factor * posed.program.c) @ x
    objective = cp.Maximize(value) if posed.maximises else cp.Minimize(value)
    model = _Model(objective, [*cones, *(decision.equation for decision in decisions)])
    model.scaled, model.unit, model.decisions = cp.Problem(objective / unit, cones), unit, decisions
    return model


def _decision(symbol: Symbol, conic: ConicForm, multipliers: cp.Variable) -> _Decision:
    """An entry that the problem does not use keeps its default."""
    center = np.array([entry.value for entry in symbol.entries])
    units, slopes = np.ones(len(center)), sparse.lil_array((len(center), multipliers.size))
    for k, entry in enumerate(symbol.entries):
        if entry in conic.decisions:
            row, center[k], scale = conic.decisions[entry]
            slopes[k, row], units[k] = scale, np.abs(scale).max(initial=0.0) or 1.0
    variable, value = cp.Variable(symbol.shape, name=symbol.name), center + slopes.tocsr() @ multipliers
    return _Decision(variable, value if symbol.shape else value[0], (variable - value) / units == 0)
