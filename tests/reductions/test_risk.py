"""The value at risk and the expectile."""

import pickle
from math import inf, log, sqrt

import numpy as np
import pytest
from brackets import closes
from matplotlib.figure import Figure
from pytest import approx
from scipy.optimize import minimize

import moments as mo
from moments import E, Expectile, P, VaR


def standard_expectile(level):
    return (2 * level - 1) / (2 * sqrt(level * (1 - level)))


@pytest.mark.parametrize("level", [0.01, 0.5, 0.95, 1 - 1e-6])
def test_el_ghaoui_oks_and_oustry(x, known, level):
    assert not closes(known.sup(VaR(x, level)), 100 + 30 * sqrt(level / (1 - level))).attained
    assert closes(known.inf(VaR(x, level)), 100 - 30 * sqrt((1 - level) / level)).attained


def test_expectiles_from_scarfs_bound(x, known):
    closes(known.sup(Expectile(x, 0.8)), 122.5)
    closes(known.inf(Expectile(x, 0.2)), 77.5)
    assert not closes(known.sup(Expectile(x, 0.2)), 100).attained


def test_bernard_kazzi_and_vanduffel(x, known):
    unimodal = mo.AmbiguitySet([*known.constraints, mo.unimodal(x)])
    closes(unimodal.sup(VaR(x, 0.95)), 100 + 30 * sqrt(4 / (9 * 0.05) - 1))


def test_chernoff(x):
    closes(mo.AmbiguitySet([E(mo.exp(x)) <= 2]).sup(VaR(x, 0.95)), log(2 / 0.05))


def test_a_wasserstein_ball_moves_the_largest_sample(x):
    """A tenth of the mass, and a little more, must pass the threshold."""
    closes(mo.AmbiguitySet([mo.wasserstein(x, range(10)) <= 0.1]).sup(VaR(x, 0.9)), 10)


def test_multipliers_are_slopes_and_count_a_given_mean(x, known):
    """The bound is `m + 3 s - 2 m`."""
    certificate = closes(known.sup(VaR(x, 0.9) - 2 * E(x)), -10).certificate
    assert [certificate.multiplier(one) for one in known.constraints] == approx([-1, 3 / 60], rel=1e-5)
    certificate = known.inf(Expectile(x, 0.2)).solve().certificate
    assert [certificate.multiplier(one) for one in known.constraints] == approx([1, -0.75 / 60], rel=1e-5)


def test_the_certificate_of_an_infimum_lies_below_the_event(x, known):
    solution, points = known.inf(VaR(x, 0.8)).solve(), np.linspace(0, 300, 31)
    assert (solution.certificate(points) <= (points > 85) + 1e-9).all()
    assert solution.distribution.expect(solution.certificate) == approx(0.2)


def test_a_level_that_is_met_exactly(x):
    """VaR is the least threshold that reaches the level."""
    count = mo.Random("count", lower=0, integer=True)
    assert mo.AmbiguitySet([3e-6 * E(count) == 3e-6]).sup(VaR(count, 0.9)).solve().upper == 9
    closes(mo.AmbiguitySet([P(x >= 5) <= 0.05]).sup(VaR(x, 0.95)), 5)
    known = mo.AmbiguitySet([P(x >= 5) >= 0.05, P(x >= 2) == 1])
    closes(known.inf(VaR(x, 0.95)), 2)
    closes(known.inf(VaR(x, 0.951)), 5)


def test_a_jump_at_the_end_of_the_support():
    z = mo.Random("z", size=2, lower=0, upper=1)
    assert closes(mo.AmbiguitySet([E(z) == [0.3, 0.4]]).sup(VaR(z.sum(), 0.9)), 2).attained


def test_infinite_bounds(x):
    known, q = mo.AmbiguitySet([E(x) == 3]), mo.Decision("q")
    closes(known.inf(VaR(x, 0.9)), -inf)
    closes(known.sup(VaR(abs(x), 0.1)), inf)
    closes(known.minimax(Expectile(abs(x - q), 0.9)), inf)
    closes(mo.AmbiguitySet([P(x >= 5) <= 0.05]).sup(VaR(x, 0.96)), inf)
    with pytest.raises(mo.InfeasibleError, match="the risk is infinite"):
        known.minimax(q, [known.sup(VaR(abs(x), 0.9)) <= q]).solve()


def test_decisions_that_shift_the_loss(x, known):
    q, n = mo.Decision("q"), mo.Decision("n", integer=True)
    closes(known.maximin(q, [known.inf(Expectile(x, 0.8)) >= q]), 100)
    closes(known.minimax(VaR(x - 2 * q, 0.9) + 3 * abs(q - 1)), 188)
    assert closes(known.minimax(n, [known.sup(VaR(x - n, 0.9)) <= 0]), 190)[n] == 190


def test_the_expectile_of_an_absolute_error(x, known):
    """By the inequalities of Cauchy and Kantorovich it is at most `s / (2 sqrt(a (1 - a)))`, at the mean."""
    q = mo.Decision("q")
    assert closes(known.minimax(Expectile(abs(x - q), 0.8)), 37.5).decisions == approx({"q": 100})


@pytest.mark.parametrize(("measure", "factor"), [(VaR, sqrt(19)), (Expectile, standard_expectile(0.95))])
def test_portfolios_under_a_mean_and_a_covariance(measure, factor):
    rng, size = np.random.default_rng(0), 25
    mean, loadings = rng.uniform(0.02, 0.1, size), rng.normal(0, 0.1, (size, 3))
    matrix = loadings @ loadings.T + 0.01 * np.eye(size)
    r, w = mo.Random("r", size=size), mo.Decision("w", size=size, lower=0)
    known = mo.AmbiguitySet([E(r) == mean, E(mo.outer(r - mean)) == matrix])

    def risk(weights):
        return factor * sqrt(weights @ matrix @ weights) - mean @ weights

    budget = {"type": "eq", "fun": lambda weights: weights.sum() - 1}
    best = minimize(
        lambda weights: risk(weights) - 2 * mean @ weights,
        np.full(size, 1 / size),
        bounds=[(0, 1)] * size,
        constraints=budget,
        tol=1e-14,
    )
    solution = known.maximin(2 * E(w @ r) + measure(w @ r, 0.05), [w.sum() == 1]).solve()
    assert (solution.status, solution.value) == ("optimal", approx(-best.fun, rel=1e-6))
    limited = known.maximin(
        E(w @ r), [w.sum() == 1, known.sup(measure(-(w @ r), 0.95)) <= risk(best.x)]
    ).solve()
    assert (limited.status, limited.value) == ("optimal", approx(mean @ best.x, rel=1e-5))


def test_a_newsvendor_orders_the_least_quantile():
    """Profit rises with demand, so its quantile is the profit at that of demand, which is 40 or more."""
    demand, q = mo.Random("demand", lower=0), mo.Decision("q", lower=0, upper=200)
    known = mo.AmbiguitySet([E(demand) == 100, E((demand - 100) ** 2) == 900])
    assert closes(known.maximin(VaR(10 * mo.minimum(demand, q) - 4 * q, 0.2)), 240)[q] == approx(40)


def test_a_cvar_keeps_the_decision_safe_elsewhere():
    r, w = mo.Random("r", size=2, lower=-1, upper=1), mo.Decision("w", size=2, lower=0)
    solution = mo.AmbiguitySet([E(r) == [0.9, 0.8]]).minimax(VaR(-(w @ r), 0.5), [w.sum() == 1]).solve()
    assert solution.status == "bound" and "safe" in repr(solution)
    assert solution.upper == approx(-0.8)  # Markov's inequality for 1 - r[0].


def test_sweeps_views_and_pickles(x, known):
    level, factor = mo.Parameter("level", 0.9), mo.Parameter("factor", 1)
    problem = pickle.loads(pickle.dumps(known.sup(factor * VaR(x, level))))
    table = problem.sweep({"level": [0.9, 0.8, 0.5, 95], "factor": [1, -1, 0, 1]})
    assert table["value"][:3].tolist() == approx([190, -85, 0])
    assert "0.95" in table["message"][3]
    assert "SOCP" in problem.describe()
    assert "VaR" in problem.solve().plot(Figure().subplots()).get_title()
    report = mo.crosscheck(
        lambda a: 100 + 30 * sqrt(a / (1 - a)), lambda a: known.sup(VaR(x, a)), {"a": (0.1, 0.9)}, trials=2
    )
    assert report.ok


def test_what_is_refused(x, known):
    for state, remedy in [
        (lambda: VaR(x, 95), "0.95"),
        (lambda: Expectile(x, 1), "outside"),
        (lambda: VaR(0.95, x), "loss, level"),
        (lambda: VaR(x, 0.9) + mo.CVaR(x, 0.9), "bound each alone"),
        (lambda: known.sup(VaR(x, 0.9) + E(x**3)), "fix that mean"),
        (lambda: known.sup(VaR(x, 0.9)).dual(), "describe"),
    ]:
        with pytest.raises(mo.ModelError, match=remedy):
            state()
