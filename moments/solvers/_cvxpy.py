"""Every other solver, through cvxpy, which is loaded on first use."""

from __future__ import annotations

import math
import time
import warnings
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from moments._typing import Array
from moments.errors import SolverError

from .program import LEAST_SECONDS, ConicProgram, Raw, Verdict, packing

if TYPE_CHECKING:
    import cvxpy as cp

_CVXPY_VERDICTS = {
    "optimal": Verdict.SOLVED,
    "infeasible": Verdict.INFEASIBLE,
    "infeasible_inaccurate": Verdict.INFEASIBLE,
    "unbounded": Verdict.UNBOUNDED,
    "unbounded_inaccurate": Verdict.UNBOUNDED,
}
#: CVXOPT's own gaps, as near as it gets, and a factorisation that holds up near a degenerate optimum.
_CVXOPT_OPTIONS = {"kktsolver": "robust", "reltol": 1e-7, "abstol": 1e-8}
_TIME_OPTIONS = {"HIGHS": "time_limit", "GUROBI": "TimeLimit", "COPT": "TimeLimit", "OSQP": "time_limit"}


def installed() -> list[str]:
    import cvxpy as cp

    return [name.lower() for name in cp.installed_solvers()]


def cone_constraints(program: ConicProgram, x: cp.Expression) -> list[cp.Constraint]:
    """The cones of `program` as constraints on `x`. A run of equal second-order cones is one constraint."""
    import cvxpy as cp

    matrix = program.A.tocsr()
    constraints: list[cp.Constraint] = []
    for (name, order), run in groupby(program.cones.slices(), key=lambda cone: cone[:2]):
        spans = [rows for *_, rows in run]
        together = slice(spans[0].start, spans[-1].stop)
        for rows in [together] if name == "second_order" else spans:
            slack = program.b[rows] - matrix[rows] @ x
            if name == "semidefinite":
                constraints.append(cp.reshape(packing(order).T @ slack, (order, order), order="F") >> 0)
            elif name == "second_order":
                columns = cp.reshape(slack, (order, len(spans)), order="F")
                constraints.append(cp.SOC(columns[0], columns[1:]))
            else:
                constraints.append(-slack == 0 if name == "zero" else -slack <= 0)
    return constraints


def solve(program: ConicProgram, name: str, accuracy: float, seconds: float) -> Raw:
    started = time.monotonic()
    verdict, x, z = _run(program, name, accuracy, seconds)
    if x is not None and z is None:
        # A solver for integer programs gives no multipliers: they solve the dual.
        dual_verdict, z, _ = _run(program.dual(), name, accuracy, seconds - (time.monotonic() - started))
        verdict = verdict if dual_verdict == Verdict.SOLVED else Verdict.STOPPED
    if x is None or z is None:
        x, z = np.full(len(program.c), np.nan), np.full(len(program.b), np.nan)
    return Raw(verdict, x, z)


def _run(
    program: ConicProgram, name: str, accuracy: float, seconds: float
) -> tuple[Verdict, Array | None, Array | None]:
    """The verdict, and the point and the multipliers if the solver gives them."""
    import cvxpy as cp

    x, solver = cp.Variable(len(program.c)), name.upper()
    constraints = cone_constraints(program, x)
    problem = cp.Problem(cp.Minimize(program.c @ x), constraints)
    try:
        problem.get_problem_data(solver)
    except cp.SolverError as error:
        raise program.refusal(name) from error
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Accuracy is judged by the evidence.
            problem.solve(solver=solver, **_options(solver, accuracy, seconds))
    except Exception as error:
        raise SolverError(f'{solver} failed ({error}): try solver="auto".') from error
    given = all(constraint.dual_value is not None for constraint in constraints)
    z = np.concatenate([_multipliers(constraint) for constraint in constraints]) if given else None
    return _CVXPY_VERDICTS.get(problem.status, Verdict.STOPPED), x.value, z


def _options(solver: str, accuracy: float, seconds: float) -> dict[str, object]:
    options: dict[str, object] = {}
    if solver == "OSQP":  # It stops at 1e-5 by default, and its adaptive step can cycle on a linear program.
        options = {"eps_abs": accuracy, "eps_rel": accuracy, "max_iter": 200_000, "adaptive_rho": False}
    elif solver == "CVXOPT":
        options = {**_CVXOPT_OPTIONS}
    if solver in _TIME_OPTIONS and math.isfinite(seconds):
        options[_TIME_OPTIONS[solver]] = max(seconds, LEAST_SECONDS)
    return options


def _multipliers(constraint: cp.Constraint) -> Array:
    import cvxpy as cp

    value = constraint.dual_value
    if isinstance(constraint, cp.SOC):
        heads, tails = np.ravel(value[0]), np.asarray(value[1])
        return np.vstack([heads, tails.reshape(-1, len(heads))]).ravel(order="F")
    if isinstance(constraint, cp.PSD):
        return packing(len(value)) @ np.ravel(value)
    return np.ravel(value)
