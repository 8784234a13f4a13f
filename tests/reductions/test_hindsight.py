"""The proof of the upper end of a regret."""

import math

import numpy as np
import pytest
from pytest import approx
from references import cases
from scipy.optimize import linprog

import moments as mo
from moments.models import AbsoluteRegret, ProfitRegret, RelativeRegret
from moments.reductions import grid_search
from moments.reductions.oracle import Oracle
from moments.reductions.regret import hindsight
from moments.reductions.regret.search import RegretSearch
from moments.solvers import Settings

MODELS = {"relative": RelativeRegret, "absolute": AbsoluteRegret, "profit": ProfitRegret}


def upper_bound(problem, found, target):
    """What is proved of the regret at a given decision, with no help from a search."""
    regret = RegretSearch(problem._statement, Oracle(problem._statement.known, {}, Settings()))
    level = found if regret.relative else 1.0
    prover = hindsight.HindsightBound(
        regret.cost, regret.decision, regret.axis, regret.oracle, regret.given, level
    )
    return prover.upper_bound(found, target, regret.relative, {})


@cases("regret", *(f"{name}_regret_{kind}" for name in MODELS for kind in ("order", "at")))
def test_the_bracket_closes_on_the_closed_form(case):
    inputs = dict(case["inputs"])
    order = [inputs.pop("order")] if "order" in inputs else []
    solution = MODELS[case["kind"].split("_")[0]](**inputs).problem(*order).solve()
    expected = case["expected"]["value"]
    digits = 5e-12 * abs(expected)  # The file has 12 of them.
    assert solution.status == "optimal"
    assert solution.lower - digits <= expected <= solution.upper + digits


@pytest.mark.parametrize("model", [AbsoluteRegret, RelativeRegret])
@pytest.mark.parametrize("order", [30, 55, 90])
def test_a_value_that_is_too_low_is_refused(model, order):
    m = model(cost=2, holding=1, shortage=7, mean=50, std=20)
    problem, truth = m.problem(order), m.evaluate(order)
    for error in (1e-1, 1e-4, 1e-7):
        assert upper_bound(problem, truth * (1 - 2 * error), truth * (1 - error)) == math.inf
        assert truth <= upper_bound(problem, truth * (1 - error), truth * (1 + error)) <= truth * (1 + error)


def test_a_peak_that_the_search_misses_is_found_by_the_proof(monkeypatch):
    m, climb, calls = (
        AbsoluteRegret(cost=2, holding=1, shortage=7, mean=50, std=20),
        grid_search.GridSearch.climb,
        [],
    )
    monkeypatch.setattr(
        grid_search.GridSearch, "climb", lambda self, x, step=0: climb(self, x, step) if calls else x
    )
    upper_bound = hindsight.HindsightBound.upper_bound
    monkeypatch.setattr(
        hindsight.HindsightBound, "upper_bound", lambda *args: calls.append(upper_bound(*args)) or calls[-1]
    )
    solution = m.problem(55).solve()
    assert calls[0] == math.inf
    assert (solution.status, solution.value) == ("optimal", approx(m.evaluate(55), rel=1e-7))


COSTS = {
    "mismatch": lambda x, q, top: top(3 * (x - q), q - x),
    "three pieces": lambda x, q, top: top(top(q - x, 2 * (x - q)), 5 * (x - q) - 6),
    "two kinks": lambda x, q, top: abs(x - q) + 2 * top(x - q - 1, 0 * q),
    "curved kink": lambda x, q, top: abs(x**2 / 8 - q),
    "fixed kink": lambda x, q, top: abs(x - q) + 0.3 * abs(q - 4.5),
    "bent kink": lambda x, q, top: top(q - x, 0 * q) + top(top(x - q, 0 * q), 3 * (top(x, 6) - q) - 9),
}


@pytest.mark.parametrize("name", COSTS)
@pytest.mark.parametrize("kind", ["plain", "integer", "symmetric", "probability"])
def test_a_loose_proof_stays_above_a_grid(name, kind):
    """A generous target leaves the knots far apart, so that the bound rests on what lies between them."""
    x, q = mo.Random("x", lower=0, upper=10, integer=kind == "integer"), mo.Decision("q")
    points = np.linspace(0, 10, 11 if kind == "integer" else 101)
    constraints, rows, targets = [mo.E(x) == 4, mo.E(x**2) == 20], [points**0, points, points**2], [1, 4, 20]
    if kind == "probability":
        constraints, rows, targets = (
            [*constraints, mo.P(x >= 6) == 0.2],
            [*rows, points >= 6],
            [*targets, 0.2],
        )
    if kind == "symmetric":
        constraints.append(mo.symmetric(x, 4))
        mirrored = [np.isclose(points, at) - 1.0 * np.isclose(points, 8 - at) for at in points[41:]]
        rows, targets = rows + mirrored, targets + [0] * len(mirrored)
    own, *others = (COSTS[name](points, at, np.maximum) for at in (3.3, *np.arange(0, 8.1, 0.5)))
    floor = max(-linprog(theirs - own, A_eq=np.array(rows), b_eq=targets).fun for theirs in others)
    problem = mo.AmbiguitySet(constraints).minimax_regret(COSTS[name](x, q, mo.maximum), at=3.3)
    assert floor - 1e-9 <= upper_bound(problem, floor, 1.3 * floor) < math.inf
    assert upper_bound(problem, 0.9 * floor, 0.999 * floor) == math.inf


def test_a_wasserstein_ball():
    """No other gains more than the cost of the order itself, as one does if the sample moves up by 2."""
    x, q = mo.Random("x"), mo.Decision("q")
    known = mo.AmbiguitySet([mo.wasserstein(x, [5.0]) <= 2])
    solution = known.minimax_regret(mo.maximum(3 * (x - q), q - x), at=5).solve()
    assert (solution.status, solution.value) == ("optimal", approx(6))


@pytest.mark.parametrize("obstacle", ["slope", "budget"])
def test_without_a_proof_the_value_is_the_one_found(obstacle, x, known, monkeypatch):
    q = mo.Decision("q")
    cost = abs(x - q)
    if obstacle == "slope":
        cost = abs(x - q * (1 + x / 1000))
    else:
        monkeypatch.setattr(hindsight, "MAX_SOLVES", 2)
    solution = known.minimax_regret(cost, at=110).solve()
    assert (solution.status, solution.upper) == ("bound", math.inf)
    assert solution.value == approx(solution.lower, rel=1e-9)
