"""From a conic program to raw vectors. Nothing that a solver says here is trusted."""

from collections.abc import Iterator
from importlib import import_module

from scipy import sparse

from moments.errors import ModelError, SolverError

from . import _clarabel, _cvxpy, _scs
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
    "first_order",
    "installed",
    "interior_point",
    "quadratic",
    "solve",
]

#: Solvers with an adapter of their own, `_<name>.py`. One that lacks a cone raises `program.refusal(name)`.
DIRECT = ("clarabel", "scs")
#: The two that take every cone. "auto" tries them first, and then the rest of `DIRECT`.
BUILT_IN = ("clarabel", "scs")
#: From this order of a semidefinite block on, a first-order method is the faster.
LARGE_BLOCK = 45
#: The residuals and the gap that a solver is asked for, relative to data of size 1: near enough to polish.
SOLVER_ACCURACY = 1e-9


def installed() -> list[str]:
    """The name of every solver that can be asked for. This loads cvxpy."""
    return list(dict.fromkeys([*DIRECT, *_cvxpy.installed()]))


def check_installed(solver: str) -> None:
    if solver not in ("auto", *DIRECT) and solver not in installed():
        raise ModelError(f"solver={solver!r} is not installed: use one of auto, {', '.join(installed())}.")


def solve(program: ConicProgram, solver: str, settings: Settings, accuracy: float = SOLVER_ACCURACY) -> Raw:
    """Run one solver on `program`, or on its dual if the settings say so; the answer is to `program`."""
    program.check_finite()
    posed = program.dual() if settings.form == "dual" else program
    if solver in DIRECT:
        raw = import_module(f"._{solver}", __name__).solve(posed, accuracy, settings.seconds_left)
    else:
        raw = _cvxpy.solve(posed, solver, accuracy, settings.seconds_left)
    return raw if posed is program else program.from_dual(raw)


def attempts(
    program: ConicProgram, settings: Settings, accuracy: float = SOLVER_ACCURACY
) -> Iterator[tuple[str, Raw]]:
    """The answer of the chosen solver and, for "auto", those of the others if the caller asks for more.

    Raises:
        SolverError: if every solver broke down.
    """
    names = _automatic(program) if settings.solver == "auto" else [settings.solver]
    failures: list[SolverError | ModelError] = []
    for name in names:
        if not settings.seconds_left:
            return
        try:
            raw = solve(program, name, settings, accuracy)
        except SolverError as failure:
            failures.append(failure)
        except ModelError as refusal:
            if name == names[0]:
                raise
            failures.append(refusal)
        else:
            yield name, raw
    if len(failures) == len(names):
        raise failures[0]


def _automatic(program: ConicProgram) -> list[str]:
    """The solvers that "auto" tries, in order."""
    large = max(program.cones.semidefinite, default=0) >= LARGE_BLOCK
    first = reversed(BUILT_IN) if large else BUILT_IN
    return list(dict.fromkeys([*first, *DIRECT]))


# The calls below serve a method's own subproblems, whatever solver the user has named.
# Each raises `SolverError` if its solver breaks down.


def quadratic(
    program: ConicProgram, hessian: sparse.sparray, accuracy: float, seconds: float, iterations: int
) -> Raw:
    """Minimise `c @ x + x @ hessian @ x / 2` under the constraints of `program`, by Clarabel."""
    upper = sparse.triu(hessian, format="csc")
    return _clarabel.run(program, accuracy, seconds, upper, max_iter=iterations)


def interior_point(program: ConicProgram, accuracy: float, seconds: float) -> Raw:
    """Clarabel's answer, with each semidefinite block kept whole however sparse it is."""
    return _clarabel.run(program, accuracy, seconds, chordal_decomposition_enable=False)


def first_order(program: ConicProgram, accuracy: float, seconds: float, iterations: int) -> Raw:
    """SCS's answer after at most so many iterations."""
    return _scs.solve(program, accuracy, seconds, iterations)
