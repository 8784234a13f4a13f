"""Worst-case chance constraints."""

import math

import numpy as np
import pytest
from pytest import approx

import moments as mo


def test_cantellis_quantile_however_it_is_written(x, known):
    q = mo.Decision("q")
    for limit in (
        known.sup(mo.P(x > q)) <= 0.1,
        known.sup(mo.P(x >= q)) <= 0.1,
        known.inf(mo.P(x <= q)) >= 0.9,
        known.inf(1 - mo.P(~(x < q))) >= 0.9,
    ):
        solution = known.minimax(q, [limit]).solve()
        assert (solution.value, solution.status) == (approx(190), "optimal")
        assert solution.distribution.expect(x) == approx(100)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
def test_markovs_quantile_where_cvar_has_none(unit):
    x, q = mo.Random("x", lower=0, upper=1000 * unit), mo.Decision("q")
    known = mo.AmbiguitySet([mo.E(x) == 10 * unit])
    solution = known.minimax(q, [known.sup(mo.P(x > q)) <= 0.05]).solve()
    assert (solution.value, solution.status) == (approx(200 * unit, rel=1e-8, abs=0), "optimal")


def test_whole_numbers_make_the_probability_jump():
    """P(x >= k) can reach 2 / k."""
    x, q = mo.Random("x", lower=0, integer=True), mo.Decision("q")
    known = mo.AmbiguitySet([mo.E(x) == 2])
    assert known.minimax(q, [known.sup(mo.P(x > q)) <= 0.25]).solve()[q] == 7
    assert 7 < known.minimax(q, [known.sup(mo.P(x >= q)) <= 0.25]).solve()[q] < 7 + 1e-6


def test_a_decision_that_multiplies_the_variable():
    x, share = mo.Random("x", lower=0), mo.Decision("share", lower=0)
    known = mo.AmbiguitySet([mo.E(x) == 10])
    solution = known.maximin(share, [known.sup(mo.P(share * x > 50)) <= 0.1]).solve()
    assert (solution.value, solution.status) == (approx(0.5), "optimal")


def test_cvar_is_only_safe_on_a_bounded_support():
    x, q = mo.Random("x", lower=0, upper=100), mo.Decision("q", size=2, lower=[0, 0], upper=[1, 50])
    known = mo.AmbiguitySet([mo.E(x) == 5])
    solution = known.maximin(q[0], [known.sup(mo.P(q[0] * x > q[1])) <= 0.1]).solve()
    assert (solution.value, solution.status, solution.upper) == (approx(1), "bound", math.inf)


def test_risks_at_the_extremes(x, known):
    q = mo.Decision("q", lower=0)
    assert known.minimax(q, [known.sup(mo.P(x > q)) <= 1]).solve().value == approx(0)
    with pytest.raises(mo.InfeasibleError):
        known.minimax(q, [known.sup(mo.P(x > q)) <= -0.1]).solve()
    with pytest.raises(mo.ModelError, match="bound the support"):
        known.minimax(q, [known.sup(mo.P(x > q)) <= 0]).solve()
    bounded = mo.AmbiguitySet(known.constraints, support=[x <= 170])
    assert bounded.minimax(q, [bounded.sup(mo.P(x > q)) <= 0]).solve().value == approx(170)


def test_the_value_at_risk_of_a_portfolio():
    """With equal means the best portfolio has the least variance, and the bound is Cantelli's."""
    returns, variances = mo.Random("returns", size=2), np.array([1.0, 4.0])
    known = mo.AmbiguitySet(
        [mo.E(returns) == 1, mo.E(mo.outer(returns - 1, returns - 1)) == np.diag(variances)]
    )
    w, floor = mo.Decision("w", size=2), mo.Decision("floor")
    solution = known.maximin(floor, [w.sum() == 1, known.inf(mo.P(w @ returns >= floor)) >= 0.9]).solve()
    assert (solution.value, solution.status) == (approx(1 - 3 * math.sqrt(0.8)), "optimal")
    assert solution[w] == approx([0.8, 0.2], abs=1e-4)
    risk_averse = known.maximin(mo.E(w @ returns) - 3 * mo.Std(w @ returns), [w.sum() == 1]).solve()
    assert (risk_averse.value, risk_averse.status) == (approx(solution.value), "optimal")
