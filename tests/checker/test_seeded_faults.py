"""With a fault in any stage of any method, the answer may be open or an error, and is never wrong."""

import contextlib
import math
import warnings

import numpy as np
import pytest
import trial
from checker import faults
from trial.audit import atom_faults, decision_faults
from trial.verdicts import value_faults

import moments as mo
from moments import E, P

UNIVARIATE = [
    "cantelli",
    "scarf_order",
    "linear_program",
    "shortage_limit",
    "gauss",
    "wasserstein_loss",
    "cvar",
]
MULTIVARIATE = ["full_covariance", "decisions_on_a_box", "frechet", "drawn_polyhedral"]
HINGES = ["sum_of_hinges", "several_orders"]


def cases(group, kinds):
    return [pytest.param(fault, kinds, id=name) for name, fault in group.items()]


def faults_of(case):
    """What is wrong with the answer, and whether it closed."""
    try:
        solution = case.problem.solve(time_limit=0.5)
    except mo.InfeasibleError as error:
        return [repr(error)], False
    except (mo.MomentError, ValueError):
        return [], False
    found = [*value_faults(case, solution), *decision_faults(case, solution)]
    found += atom_faults(case, solution) if case.law else []
    return found, solution.status == "optimal"


@pytest.fixture(autouse=True)
def open_brackets_are_expected():
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", mo.AccuracyWarning)
        yield


@pytest.mark.parametrize(
    ("fault", "kinds"),
    [
        *cases(faults.IN_THE_MINIMAX, [*UNIVARIATE, *MULTIVARIATE[:2], *HINGES[:1]]),
        *cases(faults.IN_ONE_VARIABLE, [*UNIVARIATE, "greatest_variance"]),
        *cases(faults.IN_SEVERAL_VARIABLES, [*MULTIVARIATE, "value_at_risk_portfolio"]),
        *cases(faults.IN_HINGES, HINGES),
        *cases(faults.IN_THE_CLAIM, [*UNIVARIATE, *MULTIVARIATE[:1]]),
        *cases(faults.IN_THE_SOLVER, [*UNIVARIATE, *MULTIVARIATE[:2]]),
        *(pytest.param(*pair, id=name) for name, pair in faults.IN_REDUCTIONS.items()),
    ],
)
def test_no_fault_gives_a_wrong_answer(fault, kinds, monkeypatch):
    fault(monkeypatch)
    for seed, kind in enumerate(kinds):
        assert faults_of(trial.draw(seed, kind, plain=seed % 2 == 0))[0] == [], kind


def newsvendor(order):
    demand = mo.Random("demand", lower=0)
    known = mo.AmbiguitySet([E(demand) == 100, E((demand - 100) ** 2) == 900])
    return known.sup(E(mo.pos(demand - order)))


def scarf(order):
    return (np.hypot(30, order - 100) - (order - 100)) / 2


@pytest.mark.parametrize("name", ["a smaller integrand", "a moved breakpoint", "moved moments"])
def test_these_faults_would_mislead_without_the_checker(name, monkeypatch):
    faults.IN_THE_MINIMAX[name](monkeypatch)
    problem = newsvendor(120)
    proposal = mo.reductions.solve(problem._statement, {}, mo.solvers.Settings())
    assert proposal.is_closed(1e-6) and abs(proposal.upper - scarf(120)) > 0.1
    solution = problem.solve()
    assert solution.status == "inaccurate" and solution.lower <= scarf(120) <= solution.upper


@pytest.mark.parametrize("fault", [pytest.param(f, id=name) for name, f in faults.IN_A_SWEEP.items()])
def test_no_fault_gives_a_wrong_row(fault, monkeypatch):
    fault(monkeypatch)
    orders = np.linspace(90, 150, 8)
    table = newsvendor(order := mo.Parameter("order", 100)).sweep({order: orders})
    assert (table["lower"] <= scarf(orders) + 1e-12).all() and (scarf(orders) <= table["upper"] + 1e-12).all()


@pytest.mark.parametrize("fault", [pytest.param(f, id=name) for name, f in faults.IN_ONE_VARIABLE.items()])
def test_no_fault_gives_a_false_proof(fault, monkeypatch):
    x = mo.Random("x")
    tail = mo.AmbiguitySet([E(x) == 0, E(x**2) == 1]).sup(P(x >= 2))
    fault(monkeypatch)
    bound = math.inf
    with contextlib.suppress(mo.MomentError):
        bound = tail.solve().prove().bound
    assert 5 * bound >= 1
