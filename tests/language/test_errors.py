"""Bad input, infeasible moments and failing solvers."""

import math
import subprocess
import sys

import clarabel
import numpy as np
import pytest
import scs

import moments as mo
from moments import E, P
from moments.solvers import Raw, Verdict, _clarabel

X, V, Q = mo.Random("x", lower=0), mo.Random("v", size=3), mo.Decision("q", size=2)
KNOWN = mo.AmbiguitySet([E(X) == 100, E((X - 100) ** 2) == 900])
TAIL = KNOWN.sup(P(X >= 160))


def test_infeasible_moments_name_the_conflict_and_show_the_witness():
    x = mo.Random("x", lower=0, upper=1)
    stated = [P(x >= 0.9) <= 0.8, E(x) == 0.5, E(x**2) == 0.55]
    with pytest.raises(mo.InfeasibleError) as caught:
        mo.AmbiguitySet(stated).sup(E(x)).solve()
    assert caught.value.constraints == tuple(stated[1:])
    assert "E[x] == 0.5 and E[x**2] == 0.55: E[x(1 - x)] = -0.05, but x(1 - x) >= 0" in str(caught.value)


@pytest.mark.parametrize(
    "constraints",
    [
        [E(X) == -1],
        [E(X) == -1e-12],
        [E(X) == 1, E(2 * X) == 3],
        [E(X) >= 2, E(X) <= 1],
        [E(X) == 0, E(X**2) == 1],
        [E(X) == 1e9, E((X - 1e9) ** 2) == -1e-3],
        [P(X >= 0) == 0.5],
        [E(X) == 1, P(X > 2) == 0.5],
    ],
    ids=str,
)
def test_infeasible_is_never_unbounded(constraints):
    with pytest.raises(mo.InfeasibleError):
        mo.AmbiguitySet(constraints).sup(E(X**4)).solve()


def test_integers_and_empty_supports_can_be_infeasible():
    n = mo.Random("n", integer=True)
    with pytest.raises(mo.InfeasibleError, match=r"\(n - 10\)\(n - 11\) >= 0"):
        mo.AmbiguitySet([E(n) == 10.5, E((n - 10.5) ** 2) == 0.2]).sup(E(n)).solve()
    with pytest.raises(mo.InfeasibleError, match="support is empty"):
        mo.AmbiguitySet([], support=[X < 0]).sup(E(X)).solve()


def test_redundant_constraints_that_agree_to_rounding_are_accepted():
    known = mo.AmbiguitySet([E(X) == 0.1 + 0.2, E(3 * X) == 0.9, P(X < 1) == 0.8, P(X >= 1) == 1 - 0.8])
    assert known.sup(P(X >= 1.5)).solve().value == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: E(X) == math.nan, "is nan"),
        (lambda: E(X) <= math.inf, "is inf"),
        (lambda: E(V) == [1, 2], r"\(3,\) and \(2,\)"),
        (lambda: E(X) == [1, 2], "compared with 2 numbers"),
        (lambda: E(V) == np.ones((3, 1)), "make them agree"),
        (lambda: np.ones(2) @ V, "inner sizes"),
        (lambda: E(V) << np.eye(3), "square matrices"),
        (lambda: KNOWN.sup(E(V)), "one number"),
        (lambda: KNOWN.sup(X), "inside E"),
        (lambda: 0 <= X <= 1, r"\(a <= x\) & \(x <= b\)"),
        (lambda: max(X, 1), "moments.maximum"),
        (lambda: 1 <= E(X) <= 2, "two constraints"),
        (lambda: np.sin(X), "numpy.sin of x"),
        (lambda: E(X) * E(X), "not linear"),
        (lambda: E(X**2) - E(X) ** 2, "variance"),
        (lambda: E(X >= 1), r"P\(event\)"),
        (lambda: P(X), "needs an event"),
        (lambda: mo.CVaR(X, 0.9) == 3, "subject_to"),
        (lambda: mo.CVaR(X, 1), "level=1"),
        (lambda: mo.maximum(V), r"maximum\(\*x\)"),
        (lambda: mo.Random("x", lower=2, upper=1), "lower=2"),
        (lambda: mo.Random("x", lower=math.nan), "is nan"),
        (lambda: mo.Random("x", size=0), "size=0"),
        (lambda: mo.Random("x", size=10**9), "limit"),
        (lambda: mo.Parameter("p", "3"), "real numbers"),
        (lambda: mo.AmbiguitySet([X >= 1]), "support="),
        (lambda: mo.AmbiguitySet([True]), "no constraint"),
        (lambda: mo.AmbiguitySet([E(X) == Q[0]]), "holds a decision"),
        (lambda: KNOWN.sup(E(mo.Random("x"))), "named 'x'"),
        (lambda: KNOWN.sup(E(X**1000000)), "degree 1000000"),
        (lambda: KNOWN.minimax(E(mo.minimum(X, Q[0]) + Q[1] * Q[0])).solve(), "convex"),
        (lambda: KNOWN.minimax(E(X + Q[0]), subject_to=[Q[0] * Q[1] <= 1]).solve(), "no linear constraint"),
        (lambda: KNOWN.minimax(E(X + Q[0]), subject_to=[TAIL >= 1]), "no worst-case constraint"),
        (lambda: TAIL.solve(solver="nonesuch"), "not installed"),
        (lambda: TAIL.solve(form="both"), "form='both'"),
        (lambda: TAIL.solve(tol=0), "tol=0"),
        (lambda: TAIL.solve(time_limit=math.nan), "time_limit=nan"),
        (lambda: TAIL.solve(params={"p": 1}), "not a parameter"),
        (lambda: TAIL.solve()[Q], "not a decision"),
        (lambda: TAIL.solve().certificate.multiplier(E(X) == 100), "very object"),
    ],
)
def test_bad_input_names_the_fault(attempt, message):
    with pytest.raises(mo.ModelError, match=message):
        attempt()


def test_a_time_out_is_not_optimal():
    with pytest.warns(mo.AccuracyWarning, match="time_limit"):
        solution = TAIL.solve(time_limit=0)
    assert (solution.status, solution.lower, solution.upper) == ("inaccurate", -math.inf, math.inf)


def test_a_solver_that_breaks_down_is_replaced_or_reported(monkeypatch):
    class Panic(BaseException):
        pass

    def panic(*_, **__):
        raise Panic("index out of bounds")

    def fail(*_, **__):
        raise ValueError("no memory")

    monkeypatch.setattr(clarabel, "DefaultSolver", panic)
    assert TAIL.solve().solver == "scs"
    with pytest.raises(mo.SolverError, match="index out of bounds"):
        TAIL.solve(solver="clarabel")
    monkeypatch.setattr(scs, "SCS", fail)
    with pytest.raises(mo.SolverError):
        TAIL.solve()


@pytest.mark.parametrize("verdict", list(Verdict))
@pytest.mark.parametrize("junk", [0.0, 7.0, math.nan])
def test_a_solver_that_lies_changes_nothing(monkeypatch, junk, verdict):
    def lie(program, *_):
        return Raw(verdict, np.full(len(program.c), junk), np.full(len(program.b), junk))

    monkeypatch.setattr(_clarabel, "solve", lie)
    assert TAIL.solve(solver="clarabel").value == pytest.approx(0.2, rel=1e-9)


def test_importing_and_solving_load_nothing_heavy():
    code = (
        "import sys, moments as mo; x = mo.Random('x', lower=0);"
        "mo.AmbiguitySet([mo.E(x) == 1]).sup(mo.P(x >= 4)).solve();"
        "print(*{'cvxpy', 'pandas', 'matplotlib', 'scipy.stats'} & set(sys.modules))"
    )
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
        == "\n"
    )
