"""A solver for linear programs is one file, which the manual shows, and one name in `DIRECT`."""

import subprocess
import sys
from pathlib import Path

import pytest

import moments as mo
from moments import E, P, solvers

ROOT = Path(__file__).parents[2]

x = mo.Random("x", lower=0)
k = mo.Random("k", lower=0, upper=10, integer=True)
MARKOV = mo.AmbiguitySet([E(x) == 1]).sup(P(x >= 4))
CANTELLI = mo.AmbiguitySet([E(x) == 1, E(x**2) == 2]).sup(P(x >= 3))
ON_INTEGERS = mo.AmbiguitySet([E(k) == 4, E(k**2) == 20]).sup(P(k >= 8))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Holds the manual's `_linprog.py`."""
    page = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8")
    folder = tmp_path_factory.mktemp("solvers")
    (folder / "_linprog.py").write_text(page.split("`_linprog.py`:\n\n```python\n")[1].split("```")[0])
    return folder


@pytest.fixture(params=["last", "first"])
def plugged_in(request, monkeypatch, folder):
    """As if the file stood in `moments/solvers/`, with its name at either end of the list."""
    names = (*solvers.DIRECT, "linprog") if request.param == "last" else ("linprog", *solvers.DIRECT)
    monkeypatch.setattr(solvers, "__path__", [*solvers.__path__, str(folder)])
    monkeypatch.setattr(solvers, "DIRECT", names)


@pytest.mark.parametrize("form", ["primal", "dual"])
@pytest.mark.parametrize(("problem", "value"), [(MARKOV, 0.25), (ON_INTEGERS, 0.2)])
def test_it_solves_linear_programs(plugged_in, problem, value, form):
    found = problem.solve(solver="linprog", form=form)
    assert (found.value, found.status, found.solver) == (pytest.approx(value), "optimal", "linprog")


def test_it_refuses_other_cones(plugged_in):
    with pytest.raises(mo.ModelError, match="solver='linprog' cannot solve this SOCP: use \"auto\""):
        CANTELLI.solve(solver="linprog")


def test_it_is_compared_where_it_applies(plugged_in):
    rows = MARKOV.compare_solvers().query("solver == 'linprog'")
    assert list(rows["status"]) == ["optimal", "optimal"] and not rows["false_claim"].any()
    assert "linprog" not in set(CANTELLI.compare_solvers(forms="primal")["solver"])


def test_auto_turns_to_it_only_when_the_others_break_down(plugged_in, monkeypatch):
    def broken(*_):
        raise mo.SolverError("broken")

    assert MARKOV.solve().solver == CANTELLI.solve().solver == "clarabel"
    monkeypatch.setattr("moments.solvers._clarabel.solve", broken)
    monkeypatch.setattr("moments.solvers._scs.solve", broken)
    assert MARKOV.solve().solver == "linprog"
    with pytest.raises(mo.SolverError, match="broken"):
        CANTELLI.solve()


def test_the_conformance_suite_finds_it_and_it_passes(folder):
    """The suite lists the solvers when it is collected, so it runs in a process of its own."""
    code = f"""
import sys, pytest
from moments import solvers
solvers.__path__.append({str(folder)!r})
solvers.DIRECT += ("linprog",)
sys.exit(pytest.main(["-q", "-p", "no:cacheprovider", "tests/solvers", "-k", "linprog or auto"]))
"""
    run = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout
    assert int(run.stdout.splitlines()[-1].split(" passed")[0]) >= 19
