"""SciPy's `linprog`, for linear programs only."""

import numpy as np
from scipy.optimize import linprog

from moments.solvers import ConicProgram, Raw, Verdict

VERDICTS = {0: Verdict.SOLVED, 2: Verdict.INFEASIBLE, 3: Verdict.UNBOUNDED}


def solve(program: ConicProgram, accuracy: float, seconds: float) -> Raw:
    if program.cones.kind != "LP":
        raise program.refusal("linprog")
    A, b, equations = program.A.tocsr(), program.b, program.cones.zero
    found = linprog(
        program.c,
        A_eq=A[:equations],
        b_eq=b[:equations],
        A_ub=A[equations:],
        b_ub=b[equations:],
        bounds=(None, None),
        options={"time_limit": seconds, "primal_feasibility_tolerance": accuracy},
    )
    verdict = VERDICTS.get(found.status, Verdict.STOPPED)
    if verdict != Verdict.SOLVED:
        return Raw(verdict, np.full(len(program.c), np.nan), np.full(len(b), np.nan))
    return Raw(verdict, found.x, -np.concatenate([found.eqlin.marginals, found.ineqlin.marginals]))
