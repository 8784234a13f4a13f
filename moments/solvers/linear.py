"""Linear programs, solved by HiGHS and refined until the residuals are at rounding level."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from moments._typing import Array

from .program import Verdict

_ROUNDS = 4
_ROUNDING = 1e-15
_LARGE = 300  # From this many rows on, presolve and an interior-point method find a first basis sooner.
_ZOOM = 1e7  # The most that errors are magnified.
# HiGHS's dual simplex method (1) and its primal one (4), without scaling (0) and with it (2).
_WAYS = ((1, 0), (4, 0), (1, 2))
_FAR = 1e15  # A bound or a cost this large after magnifying plays no part in the round.
# Equilibration stops when no factor moves by more than the second number of binary digits.
_PASSES, _SETTLED = 200, 0.05
_VERDICTS = {"kOptimal": Verdict.SOLVED, "kInfeasible": Verdict.INFEASIBLE, "kUnbounded": Verdict.UNBOUNDED}


@dataclass(frozen=True, eq=False)
class Vertex:
    """A basic solution `x`, and multipliers `y` with `A'y >= gain`, up to rounding if it is solved."""

    verdict: Verdict
    x: Array
    y: Array


def maximise(gain: Array, A: Any, b: Array, free: Any = None, seconds: float = np.inf) -> Vertex:
    """Maximise `gain @ x` subject to `A @ x == b` and `x >= 0`, except where the mask `free` is set.

    The columns should be of size 1. Each round after the first solves for the magnified errors of the one
    before: Gleixner, Steffy and Wolter, "Iterative refinement for linear programming".
    """
    import highspy  # Proofs are checked where no solver is installed.

    A = sparse.csc_array(A)
    signed = np.ones(A.shape[1], bool) if free is None else ~free
    model, magnitudes, transpose = highspy.HighsLp(), abs(A), A.T
    model.num_row_, model.num_col_ = A.shape
    model.a_matrix_.start_, model.a_matrix_.index_, model.a_matrix_.value_ = A.indptr, A.indices, A.data
    model.col_upper_ = np.full(len(signed), np.inf)
    solver, basis = _configured(highspy.Highs(), seconds), None
    best, least = Vertex(Verdict.STOPPED, np.zeros(len(signed)), np.zeros(len(b))), np.inf
    x, y, residual, reduced = best.x, best.y, b, -gain
    primal_zoom, dual_zoom = 1.0, 1 / max(gain.max(initial=0.0), 1.0)
    for _ in range(_ROUNDS):
        model.col_cost_ = np.clip(dual_zoom * reduced, -_FAR, _FAR)
        model.col_lower_ = floor = np.where(signed, np.maximum(-primal_zoom * x, -_FAR), -np.inf)
        model.row_lower_ = model.row_upper_ = primal_zoom * residual
        if (verdict := _run(solver, model, basis)) != Verdict.SOLVED:
            if basis is None:
                return Vertex(verdict, x, y)
            # Rows that depend on each other conflict once their rounding errors are magnified too far.
            primal_zoom, dual_zoom = primal_zoom / 100, dual_zoom / 100
            continue
        found, basis = solver.getSolution(), solver.getBasis()
        step = np.array(found.col_value)
        x = np.where(step == floor, 0.0, x + step / primal_zoom)
        y = y - np.array(found.row_dual) / dual_zoom
        residual, reduced = b - A @ x, transpose @ y - gain
        residual[abs(residual) <= _ROUNDING * (magnitudes @ abs(x) + abs(b))] = 0.0
        reduced[abs(reduced) <= _ROUNDING * (magnitudes.T @ abs(y) + abs(gain))] = 0.0
        primal_error = max(abs(residual).max(initial=0.0), -x[signed].min(initial=0.0))
        dual_error = np.where(signed & (x == 0), -reduced, abs(reduced)).max(initial=0.0)
        # A residual costs its multiplier, so one that is gone at the price of huge multipliers is no gain.
        error = (primal_error + _ROUNDING) * (1 + abs(y).max(initial=0.0)) + dual_error + 1e3 * primal_error
        if error < least:
            best, least = Vertex(Verdict.SOLVED, x, y), error
        if max(primal_error, dual_error) < _ROUNDING:
            break
        primal_zoom, dual_zoom = (1 / max(error, 1 / _ZOOM) for error in (primal_error, dual_error))
    return best


def _run(solver: Any, model: Any, basis: Any) -> Verdict:
    """Solve by the dual simplex method from `basis`; a first failure is confirmed in other ways."""
    verdict = Verdict.STOPPED
    for strategy, scaling in _WAYS if basis is None else _WAYS[:1]:
        large = basis is None and model.num_row_ > _LARGE and (strategy, scaling) == _WAYS[0]
        solver.setOptionValue("solver", "ipm" if large else "simplex")
        solver.setOptionValue("presolve", "on" if large else "off")
        solver.setOptionValue("simplex_strategy", strategy)
        solver.setOptionValue("simplex_scale_strategy", scaling)
        solver.passModel(model)
        if basis is not None:
            solver.setBasis(basis)
        solver.run()
        found = _VERDICTS.get(solver.getModelStatus().name, Verdict.STOPPED)
        if found == Verdict.SOLVED or found == verdict != Verdict.STOPPED:
            return found
        verdict = verdict if found == Verdict.STOPPED else found
    return verdict


def minimise(cost: Array, G: Any, h: Array, equal: Any) -> tuple[Verdict, Array]:
    """Minimise `cost @ v` subject to `G @ v >= h`, with equality where the mask `equal` is set.

    The verdict is "infeasible" if no `v` meets the constraints, and "unbounded" if the cost has no floor.
    """
    if not len(h):
        return Verdict.UNBOUNDED if cost.any() else Verdict.SOLVED, np.zeros(len(cost))
    found = maximise(h, G.T, cost, equal)
    if found.verdict == Verdict.INFEASIBLE:
        verdict, point = minimise(np.zeros(len(cost)), G, h, equal)
        return Verdict.UNBOUNDED if verdict == Verdict.SOLVED else verdict, point
    return Verdict.INFEASIBLE if found.verdict == Verdict.UNBOUNDED else found.verdict, found.y


def equilibrated(matrix: Any) -> tuple[Array, Array]:
    """Powers of two for the rows and columns of a sparse matrix that make its entries the same in any units.

    The logarithms of the entries come to have mean 0 in each row, and a column's largest entry is about 1.
    """
    matrix = sparse.coo_array(matrix)
    matrix.eliminate_zeros()
    (i, j), (height, width) = matrix.coords, matrix.shape
    logs = np.log2(abs(matrix.data))
    in_row = np.maximum(np.bincount(i, minlength=height), 1)
    in_column = np.maximum(np.bincount(j, minlength=width), 1)
    across, down = np.zeros(height), np.zeros(width)
    for _ in range(_PASSES):
        across, before = -np.bincount(i, logs + down[j], height) / in_row, across
        down = -np.bincount(j, logs + across[i], width) / in_column
        if abs(across - before).max() < _SETTLED:
            break
    largest = np.full(width, -np.inf)
    np.maximum.at(largest, j, logs + across[i])
    largest[np.isinf(largest)] = 0.0
    return np.power(2.0, np.round(across)), np.power(2.0, -np.round(largest))


def _configured(solver: Any, seconds: float) -> Any:
    options: dict[str, Any] = {
        "output_flag": False,
        "small_matrix_value": 1e-12,
        "primal_feasibility_tolerance": 1e-9,
        "dual_feasibility_tolerance": 1e-9,
        "simplex_iteration_limit": 200_000,
        "time_limit": max(float(seconds), 1e-3),
    }
    for name, value in options.items():
        solver.setOptionValue(name, value)
    return solver
