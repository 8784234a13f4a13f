"""From a conic program to raw vectors. Nothing that a solver says here is trusted."""

from collections.abc import Iterator
from importlib import import_module

from scipy import sparse

from moments.errors import ModelError, SolverError

from . import _clarabel
from .program import Cones, ConicProgram, Raw, Verdict
from .settings import Settings

__all__ = [
    "Cones",
    "ConicProgram",
    "Raw",
    "Settings",
    "Verdict",
    "attempts",
    "check_installed",
    "quadratic",
    "solve",
]

#: Solvers with an adapter of their own, `_<name>.py`.
DIRECT = ("clarabel", "scs")
#: From this order of a semidefinite block on, a first-order method is the faster.
LARGE_BLOCK = 45


def check_installed(solver: str) -> None:
    if solver != "auto" and solver not in DIRECT:
        from ._cvxpy import installed

        if solver not in installed():
            raise ModelError(
                f"solver={solver!r} is not installed: use one of auto, {', '.join(installed())}."
            )


def solve(program: ConicProgram, solver: str, settings: Settings, accuracy: float = 1e-9) -> Raw:
    """Run one solver on `program`, or on its dual if the settings say so; the answer is to `program`."""
    program.check_finite()
    posed = program.dual() if settings.form == "dual" else program
    if solver in DIRECT:
        raw = import_module(f"._{solver}", __name__).solve(posed, accuracy, settings.seconds_left)
    else:
        from . import _cvxpy

        raw = _cvxpy.solve(posed, solver, accuracy, settings.seconds_left)
    return raw if posed is program else program.from_dual(raw)


def quadratic(
    program: ConicProgram, hessian: sparse.sparray, accuracy: float, seconds: float, iterations: int
) -> Raw:
    """Minimise `c @ x + x @ hessian @ x / 2` under the constraints of `program`, by Clarabel.

    Raises:
        SolverError: if the solver breaks down.
    """
    upper = sparse.triu(hessian, format="csc")
    return _clarabel.solve(program, accuracy, seconds, upper, max_iter=iterations)


def attempts(program: ConicProgram, settings: Settings, accuracy: float = 1e-9) -> Iterator[tuple[str, Raw]]:
    """The answer of the chosen solver and, for "auto", that of the other if the caller asks for more.

    Raises:
        SolverError: if every solver broke down.
    """
    names = [settings.solver]
    if settings.solver == "auto":
        names = list(DIRECT if max(program.cones.semidefinite, default=0) < LARGE_BLOCK else DIRECT[::-1])
    failures = []
    for name in names:
        if not settings.seconds_left:
            return
        try:
            raw = solve(program, name, settings, accuracy)
        except SolverError as failure:
            failures.append(failure)
        else:
            yield name, raw
    if len(failures) == len(names):
        raise failures[0]
