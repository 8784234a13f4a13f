"""Problem.compare_solvers."""

import math
import sys
from dataclasses import replace

import numpy as np
import pytest

import moments as mo
from moments import E, P, solvers
from moments.errors import SolverError
from moments.solvers import Verdict
from moments.sweeps.meter import metered

x, order = mo.Random("x", lower=0), mo.Decision("order", lower=0)
MEAN = mo.AmbiguitySet([E(x) == 100])
SCARF = mo.AmbiguitySet([E(x) == 100, E((x - 100) ** 2) == 900])
TAIL = SCARF.sup(P(x >= 160))


def test_every_solver_with_the_cones_gets_both_forms():
    conic, linear = TAIL.compare_solvers(), MEAN.sup(P(x >= 400)).compare_solvers(forms="dual")
    assert {"clarabel", "scs"} <= set(conic["solver"]) and "highs" not in set(conic["solver"])
    assert {"clarabel", "scs", "highs", "scipy"} <= set(linear["solver"])
    assert conic["form"].tolist() == ["primal", "dual"] * conic["solver"].nunique()
    for table, answer in ((conic, 1 / 5), (linear, 1 / 4)):  # Cantelli and Markov.
        assert table["raw_value"].to_numpy() == pytest.approx(answer, rel=1e-6)
        assert table["value"].to_numpy() == pytest.approx(answer, rel=1e-9)
        assert (table["status"] == "optimal").all() and not table["false_claim"].any()
        assert (table.filter(like="seconds") > 0).all(axis=None)


@pytest.mark.parametrize(
    "problem, answer",
    [
        (SCARF.maximin(E(10 * mo.minimum(x, order) - 4 * order)), 600 - 30 * math.sqrt(24)),
        (SCARF.inf(P(x < 160)), 0.8),
        (MEAN.sup(E(x**2)), math.inf),
        (MEAN.inf(E(-(x**2))), -math.inf),
        (MEAN.minimax(E(x - order)), -math.inf),
        (MEAN.sup(E(2 * x)), 200),
    ],
)
def test_raw_values_have_the_users_sign_and_units(problem, answer):
    table = problem.compare_solvers("Clarabel")
    assert table["raw_value"].tolist() == pytest.approx([answer] * 2, rel=1e-7)
    assert (table["error"] < 1e-7).all() and not table["false_claim"].any()


def test_params():
    level = mo.Parameter("level", 200)
    table = MEAN.sup(P(x >= level)).compare_solvers("scs", params={"level": 1000})
    assert table[["raw_value", "value"]].to_numpy() == pytest.approx(0.1)


@pytest.mark.parametrize(
    "spoil, claim, false_claim",
    [
        (lambda raw: replace(raw, x=raw.x * 1.01, z=raw.z * 1.01), "solved", True),
        (lambda raw: replace(raw, x=raw.x * np.nan, z=raw.z * np.nan), "solved", True),
        (lambda raw: replace(raw, verdict=Verdict.INFEASIBLE), "infeasible", True),
        (lambda raw: replace(raw, verdict=Verdict.STOPPED, x=raw.x * 2, z=raw.z * 2), "stopped", False),
    ],
)
def test_a_solver_that_lies_is_caught(spoil, claim, false_claim, monkeypatch):
    honest = solvers.solve

    def solve(program, solver, *rest):
        raw = honest(program, solver, *rest)
        return spoil(raw) if solver == "scs" else raw

    monkeypatch.setattr(solvers, "solve", solve)
    table = TAIL.compare_solvers("scs")
    assert table["claim"].tolist() == [claim] * 2 and table["false_claim"].tolist() == [false_claim] * 2
    assert not (table["error"] < 1e-3).any()
    assert table["value"].to_numpy() == pytest.approx(0.2)


def test_a_solver_that_breaks_down_is_a_row(monkeypatch):
    def broken(*_):
        raise SolverError("SCS failed.")

    monkeypatch.setattr("moments.solvers._scs.solve", broken)
    good, bad = TAIL.compare_solvers(["clarabel", "scs"], "primal").itertuples()
    assert (good.claim, good.status) == ("solved", "optimal")
    assert (bad.claim, bad.status, bad.false_claim, bad.message) == ("failed", "error", False, "SCS failed.")


def test_the_slack_of_a_relaxation_is_not_the_solvers_error():
    """Too many integers to list. Around a mean of 1/2 they have variance at least 1/4, and the reals 0."""
    k = mo.Random("k", lower=0, integer=True)
    table = mo.AmbiguitySet([E(k) == 0.5]).inf(E((k - 0.5) ** 2)).compare_solvers("clarabel")
    assert table["value"].to_numpy() == pytest.approx(0.25) and (table["raw_value"] < 0.2).all()
    assert not table["false_claim"].any()


def test_a_sequence_of_programs_has_no_raw_side():
    """A point mass has the least deviation, which takes a search to find."""
    y = mo.Random("y", lower=0, upper=1)
    table = mo.AmbiguitySet([E(y) == 0.5]).inf(E(y) + mo.Std(y)).compare_solvers("clarabel", "primal")
    assert (table["claim"] == "").all() and table["error"].isna().all() and not table["false_claim"].any()
    assert table["value"].to_numpy() == pytest.approx(0.5, abs=1e-6)


def test_no_time():
    table = TAIL.compare_solvers("clarabel", time_limit=0)
    assert (table["status"] == "inaccurate").all() and not table["false_claim"].any()


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"solvers": "simplex"}, "name one or more of clarabel"),
        ({"solvers": []}, "name one or more"),
        ({"solvers": 3}, "name one or more"),
        ({"solvers": ["scs", "highs"]}, "'highs', which cannot solve this SOCP"),
        ({"forms": "auto"}, "primal, dual"),
        ({"tol": 2}, "tol=2"),
        ({"params": {"level": 1}}, "level"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(mo.ModelError, match=message):
        TAIL.compare_solvers(**arguments)


def test_infeasible():
    with pytest.raises(mo.InfeasibleError):
        mo.AmbiguitySet([E(x) == -1]).sup(P(x >= 1)).compare_solvers()


@pytest.mark.skipif(sys.platform != "linux", reason="memory is measured only on Linux")
def test_the_peak_is_that_of_the_call_alone():
    np.ones(8 * 10**6).sum()
    found = metered(lambda: np.ones(5 * 10**6).sum())
    if math.isnan(found.megabytes):
        pytest.skip("this kernel does not let a process reset its peak")
    assert found.result == 5 * 10**6 and found.megabytes == pytest.approx(40, abs=4)
