"""Clarabel, called directly."""

import numpy as np
from scipy import sparse

from moments.errors import SolverError

from .program import ConicProgram, Raw, Verdict, zero_matrix

#: With at most this many entries to a row, Clarabel's plain factorisation is faster than its supernodal one.
_SPARSE_ROW = 6
_CONE_TYPES = {
    "zero": "ZeroConeT",
    "nonnegative": "NonnegativeConeT",
    "second_order": "SecondOrderConeT",
    "semidefinite": "PSDTriangleConeT",
}
_CLARABEL_VERDICTS = {
    "Solved": Verdict.SOLVED,
    "PrimalInfeasible": Verdict.INFEASIBLE,
    "AlmostPrimalInfeasible": Verdict.INFEASIBLE,
    "DualInfeasible": Verdict.UNBOUNDED,
    "AlmostDualInfeasible": Verdict.UNBOUNDED,
}


def solve(program: ConicProgram, accuracy: float, seconds: float) -> Raw:
    return run(program, accuracy, seconds)


def run(
    program: ConicProgram,
    accuracy: float,
    seconds: float,
    quadratic: sparse.csc_array | None = None,
    **options: float,
) -> Raw:
    """One call, with Clarabel's own `options`.

    Args:
        quadratic: the upper triangle of `P`, to add `x @ P @ x / 2` to the objective.
    """
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.time_limit = seconds
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = accuracy
    if not program.cones.semidefinite and program.A.nnz <= _SPARSE_ROW * max(program.A.shape):
        settings.direct_solve_method = "qdldl"
    for name, value in options.items():
        setattr(settings, name, value)
    cones = [getattr(clarabel, _CONE_TYPES[name])(order) for name, order, _ in program.cones.slices()]
    quadratic = zero_matrix(len(program.c), len(program.c)) if quadratic is None else quadratic
    try:
        # Clarabel would read a square CSR matrix as its transpose.
        found = clarabel.DefaultSolver(
            quadratic, program.c, program.A.tocsc(), program.b, cones, settings
        ).solve()
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in Rust is not an Exception.
        raise SolverError(f'Clarabel failed ({error}): try solver="scs".') from error
    return Raw(
        _CLARABEL_VERDICTS.get(str(found.status), Verdict.STOPPED), np.array(found.x), np.array(found.z)
    )
