"""One suite for every solver, in both forms. Answers are judged by the conditions of optimality."""

import math
import time
from dataclasses import replace

import clarabel
import numpy as np
import pytest
from scipy import sparse

import moments as mo
from moments import solvers
from moments.solvers import Cones, ConicProgram, Settings, Verdict

KINDS = ("LP", "SOCP", "SDP")
#: The widest class of each solver. One that is not listed is tried on linear programs.
REACH = {"clarabel": "SDP", "scs": "SDP", "cvxopt": "SDP", "mosek": "SDP", "ecos": "SOCP", "ecos_bb": "SOCP"}
NAMES = sorted(solvers.installed())
# Unequal blocks of order 3 and more tell the layouts of a triangle apart, and equal cones are grouped.
CONES = {
    "LP": Cones(2, 9),
    "SOCP": Cones(1, 3, (3, 3, 3, 5, 2)),
    "SDP": Cones(2, 2, (3,), (3, 4, 4, 2)),
}

each_solver = pytest.mark.parametrize("name", NAMES)
each_form = pytest.mark.parametrize("form", ["primal", "dual"])


def reaches(name, kind):
    return KINDS.index(kind) <= KINDS.index(REACH.get(name, "LP"))


each_pair = pytest.mark.parametrize(("name", "kind"), [(n, k) for n in NAMES for k in KINDS if reaches(n, k)])


def stored(matrix):
    return [matrix[i, j] * (1 if i == j else math.sqrt(2)) for j in range(len(matrix)) for i in range(j + 1)]


def depth(cones, vector):
    """How far inside the cones, other than the zero cone, a vector lies."""
    found = []
    for name, order, rows in cones.slices():
        part = vector[rows]
        if name == "semidefinite":
            matrix = np.zeros((order, order))
            matrix[np.tril_indices(order)] = part
            matrix = (matrix + matrix.T) / np.where(np.eye(order), 2, math.sqrt(2))
            found.append(np.linalg.eigvalsh(matrix)[0])
        elif name != "zero":
            found.append(part.min() if name == "nonnegative" else part[0] - np.linalg.norm(part[1:]))
    return min(found)


def planted(cones, columns=7, seed=0):
    """A program built around a complementary slack and multiplier, and its optimal value."""
    rng, slack, multiplier = np.random.default_rng(seed), [], []
    for name, order, _ in cones.slices():
        sizes, active = rng.uniform(1, 2, order), np.arange(order) % 2
        if name == "second_order":
            ray = rng.normal(size=order - 1)
            pair = [np.linalg.norm(ray), *ray], [np.linalg.norm(ray), *-ray]
        elif name == "semidefinite":
            basis = np.linalg.qr(rng.normal(size=(order, order)))[0]
            pair = [stored(basis * sizes * mask @ basis.T) for mask in (active, 1 - active)]
        else:
            pair = (0 * sizes, -sizes) if name == "zero" else (sizes * active, sizes * (1 - active))
        slack.extend(pair[0])
        multiplier.extend(pair[1])
    A, x = rng.normal(size=(len(slack), columns)), rng.normal(size=columns)
    c = -A.T @ multiplier
    return ConicProgram(c, sparse.csc_array(A), A @ x + slack, cones), c @ x


def boxed(kind, lower, upper, cost):
    """Minimise `cost * x` with `lower <= x <= upper`, the lower bound written in the cone of `kind`."""
    cones, identity = {
        "LP": (Cones(0, 2), [1.0]),
        "SOCP": (Cones(0, 1, (3,)), [1.0, 0.0, 0.0]),
        "SDP": (Cones(0, 1, (), (3,)), stored(np.eye(3))),
    }[kind]
    top = [-1.0, 1 - lower] if upper is None else [1.0, upper]
    A, b = np.array([top[0], *np.negative(identity)]), np.array([top[1], *np.multiply(identity, -lower)])
    return ConicProgram(np.array([cost]), sparse.csc_array(A[:, None]), b, cones)


@each_pair
@each_form
def test_answer_is_feasible_and_complementary(name, kind, form):
    program, value = planted(CONES[kind])
    raw = solvers.solve(program, name, Settings(form=form))
    slack, zero, tolerance = program.b - program.A @ raw.x, program.cones.zero, 1e-6 * abs(value)
    assert raw.usable
    assert program.c @ raw.x == pytest.approx(value, abs=tolerance)
    assert abs(slack[:zero]).max() <= 1e-6 and depth(program.cones, slack) >= -1e-6
    assert abs(program.A.T @ raw.z + program.c).max() <= 1e-6 and depth(program.cones, raw.z) >= -1e-6
    assert abs(slack @ raw.z) <= tolerance


@each_solver
def test_a_square_matrix_is_not_transposed(name):
    A = sparse.csr_array([[-1.0, -2.0], [0.0, -1.0]])
    raw = solvers.solve(
        ConicProgram(np.array([1.0, 3.0]), A, np.array([-5.0, -1.0]), Cones(0, 2)), name, Settings()
    )
    assert raw.x == pytest.approx([3, 1], abs=1e-6)


@each_pair
@each_form
def test_infeasible(name, kind, form):
    raw = solvers.solve(boxed(kind, 2.0, 1.0, 1.0), name, Settings(form=form))
    assert raw.verdict == Verdict.INFEASIBLE and not raw.usable


@each_pair
@each_form
def test_unbounded(name, kind, form):
    raw = solvers.solve(boxed(kind, 2.0, None, -1.0), name, Settings(form=form))
    assert raw.verdict == Verdict.UNBOUNDED and not raw.usable


@each_solver
@pytest.mark.parametrize("bad", [math.nan, math.inf])
@pytest.mark.parametrize("part", ["c", "A", "b"])
def test_numbers_that_are_not_finite_are_refused(name, part, bad):
    program, _ = planted(CONES["LP"])
    with pytest.raises(mo.ModelError, match="floating point"):
        solvers.solve(replace(program, **{part: getattr(program, part) * bad}), name, Settings())


@each_solver
@each_form
def test_running_out_of_time_is_never_a_wrong_solved(name, form):
    program, value = planted(Cones(5, 200), columns=60)
    raw = solvers.solve(program, name, Settings(form=form, deadline=time.monotonic()))
    assert raw.verdict in (Verdict.STOPPED, Verdict.SOLVED)
    assert raw.verdict == Verdict.STOPPED or program.c @ raw.x == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize("name", solvers.DIRECT)
def test_direct_solvers_stop_on_time(name):
    program, _ = planted(Cones(5, 200), columns=60)
    assert solvers.solve(program, name, Settings(deadline=time.monotonic())).verdict == Verdict.STOPPED


@pytest.mark.parametrize(
    "name", [name for name in NAMES if name in ("ecos", "highs", "osqp", "scipy", "glpk")]
)
def test_a_cone_out_of_reach_is_named(name):
    with pytest.raises(mo.ModelError, match="cannot solve this SDP"):
        solvers.solve(planted(CONES["SDP"])[0], name, Settings())


@each_solver
@each_form
def test_markovs_inequality_from_end_to_end_in_silence(name, form, capfd):
    x = mo.Random("x", lower=0)
    found = mo.AmbiguitySet([mo.E(x) == 1]).sup(mo.P(x >= 4)).solve(solver=name, form=form)
    assert (found.value, found.status, found.solver) == (pytest.approx(0.25, rel=1e-6), "optimal", name)
    assert capfd.readouterr() == ("", "")


def test_a_panic_is_an_error_and_auto_moves_on(monkeypatch):
    class Panic(BaseException):
        pass

    def panic(*_):
        raise Panic

    monkeypatch.setattr(clarabel, "DefaultSolver", panic)
    program, _ = planted(CONES["LP"])
    with pytest.raises(mo.SolverError, match="Clarabel failed"):
        solvers.solve(program, "clarabel", Settings())
    assert [name for name, _ in solvers.attempts(program, Settings()) if name in solvers.BUILT_IN] == ["scs"]
