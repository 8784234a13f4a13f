"""Divergence balls, against published formulas and against cvxpy's programs over the weights."""

import math
import pickle

import cvxpy as cp
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

import moments as mo
from moments import E, P

RNG = np.random.default_rng(0)
SALES, RETURNS = RNG.gamma(4, 0.25, 30).round(1), RNG.normal(0.05, 0.2, (40, 3))
WEIGHTS = RNG.integers(1, 5, 30)
x, q = mo.Random("x"), mo.Decision("q")
v, w = mo.Random("v", size=3), mo.Decision("w", size=3, lower=0)
each_kind = pytest.mark.parametrize("kind", ["kl", "chi2", "tv"])


def closes(problem, truth, rel=1e-6):
    solution = problem.solve()
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(truth, rel=rel)
    return solution


class Weights:
    """The ball in cvxpy."""

    def __init__(self, kind, weights, radius):
        self.p = p = cp.Variable(len(weights), nonneg=True)
        given = np.divide(weights, sum(weights))
        found = {"kl": cp.rel_entr(p, given), "chi2": (p - given) ** 2 / given, "tv": cp.abs(p - given) / 2}
        self.rows = [cp.sum(p) == 1, cp.sum(found[kind]) <= radius]

    def largest(self, objective, *rows):
        problem = cp.Problem(cp.Maximize(objective), [*self.rows, *rows])
        return problem.solve(solver="CLARABEL", tol_gap_abs=1e-9, tol_gap_rel=1e-9)


def test_donsker_and_varadhan():
    samples = RNG.normal(size=2000)
    ball, heights = mo.divergence(x, samples) <= 0.3, np.maximum(samples - 0.5, 0)
    dual = minimize_scalar(lambda t: t * (0.3 + logsumexp(heights / t, b=1 / 2000)), bounds=(0.01, 10))
    solution = closes(mo.AmbiguitySet([ball]).sup(E(mo.pos(x - 0.5))), dual.fun, 1e-9)
    assert solution.certificate.multiplier(ball) == pytest.approx(dual.x, rel=1e-4)


def test_duchi_and_namkoong():
    r = mo.Parameter("r", 0.1)
    problem, radii = (
        mo.AmbiguitySet([mo.divergence(x, SALES, "chi2") <= r]).sup(E(x)),
        np.array([0, 1e-12, 0.1]),
    )
    assert problem.sweep({"r": radii})["value"].tolist() == pytest.approx(
        SALES.mean() + np.sqrt(radii * SALES.var()), 1e-12
    )
    report = mo.crosscheck(
        lambda r: SALES.mean() + math.sqrt(r * SALES.var()),
        lambda r: mo.AmbiguitySet([mo.divergence(x, SALES, "chi2") <= r]).sup(E(x)),
        {"r": (0, 0.1)},
        trials=3,
    )
    assert report.ok


@each_kind
@pytest.mark.parametrize("radius", [0.1, 0.9])
def test_moments_a_support_and_repeated_samples(kind, radius):
    theirs, mean = Weights(kind, WEIGHTS, radius), 0.95 * np.average(SALES, weights=WEIGHTS)
    p, ball = theirs.p, mo.divergence(x, SALES, kind, WEIGHTS) <= radius
    truth = theirs.largest(p @ (SALES >= 1.2), p @ SALES == mean, p @ SALES**2 <= 1.3, p[SALES.argmax()] == 0)
    known = mo.AmbiguitySet([ball, E(x) == mean, E(x**2) <= 1.3], [x < SALES.max()])
    solution = closes(known.sup(P(x >= 1.2)), truth)
    assert set(solution.distribution.points) <= set(np.unique(SALES)[:-1])
    assert (solution.certificate(SALES) >= (SALES >= 1.2)).all()


@each_kind
def test_a_portfolio_of_least_cvar(kind):
    """By the minimax theorem, the tail's weights make the best asset's loss largest."""
    theirs, tail = Weights(kind, np.ones(40), 0.1), cp.Variable(40, nonneg=True)
    truth = theirs.largest(cp.min(-RETURNS.T @ tail), cp.sum(tail) == 1, 0.3 * tail <= theirs.p)
    problem = mo.AmbiguitySet([mo.divergence(v, RETURNS, kind) <= 0.1]).minimax(
        mo.CVaR(-(w @ v), 0.7), [w.sum() == 1]
    )
    closes(pickle.loads(pickle.dumps(problem)), truth)
    if kind == "kl":
        assert "sequence" in problem.describe()
    else:
        assert problem.to_cvxpy().solve() == pytest.approx(truth, rel=1e-5)


@each_kind
def test_deviations_squares_ratios_and_robust_constraints(kind):
    theirs, known = Weights(kind, np.ones(30), 0.1), mo.AmbiguitySet([mo.divergence(x, SALES, kind) <= 0.1])
    p, excess = theirs.p, np.maximum(SALES - 1, 0)
    variance = theirs.largest(p @ SALES**2 - cp.square(p @ SALES))
    closes(known.sup(mo.Std(x)), math.sqrt(variance))
    closes(known.sup(mo.Var(x)), variance)
    closes(known.minimax(E((x - q) ** 2)), variance).plot(Figure().subplots())
    ratio = known.sup(E(mo.pos(x - 1)) / E(x)).solve().value
    assert theirs.largest(p @ (excess - ratio * SALES)) == pytest.approx(0, abs=1e-7)
    closes(known.minimax(q, [known.sup(E(mo.pos(x - q))) <= theirs.largest(p @ excess)]), 1)


@each_kind
def test_functions_of_several_variables_and_a_norm_of_the_mean(kind):
    theirs, ball = Weights(kind, np.ones(40), 0.2), mo.divergence(v, RETURNS, kind) <= 0.2
    heights = np.exp(RETURNS[:, 0] * RETURNS[:, 1]) + np.log(2 + RETURNS.sum(axis=1))
    truth = theirs.largest(theirs.p @ heights, cp.norm(RETURNS.T @ theirs.p - 0.05) <= 0.06)
    known = mo.AmbiguitySet([ball, mo.norm(E(v) - 0.05) <= 0.06])
    closes(known.sup(E(mo.exp(v[0] * v[1]) + mo.log(2 + v.sum()))), truth)


def test_moments_that_only_the_first_model_misses():
    """All the weight on one sample in 20 has the divergence log 20, and the chi-squared 19."""
    known = mo.AmbiguitySet([mo.divergence(x, np.arange(20)) <= 2.9, E(x) == 18.9])
    theirs = Weights("kl", np.ones(20), 2.9)
    truth = theirs.largest(theirs.p[19], theirs.p @ np.arange(20) == 18.9)
    closes(known.sup(P(x >= 19)), truth)


@each_kind
def test_a_large_radius_reaches_the_largest_sample(kind):
    closes(mo.AmbiguitySet([mo.divergence(x, SALES, kind) <= 1e300]).sup(mo.CVaR(x, 0.5)), SALES.max(), 1e-12)


def test_a_weight_of_0_and_an_event_at_a_sample():
    closes(mo.AmbiguitySet([mo.divergence(x, [1, 2, 9], "tv", [1, 1, 0]) <= 0.1]).sup(E(x)), 2.3)
    closes(mo.AmbiguitySet([mo.divergence(x, [1, 2, 9], "kl", [1, 1, 0]) <= 5]).sup(E(x)), 2)
    closes(mo.AmbiguitySet([mo.divergence(x, [0.1, 0.3]) <= 0]).sup(P(x - 0.1 >= 0.2)), 0.5)


@each_kind
@pytest.mark.parametrize("radius", [0, 0.05])
@pytest.mark.parametrize(("moments", "support"), [([E(x) == 2], []), ([], [x <= 1]), ([], [x <= -1])])
def test_an_empty_set(kind, radius, moments, support):
    with pytest.raises(mo.InfeasibleError, match="divergence"):
        mo.AmbiguitySet([mo.divergence(x, SALES, kind) <= radius, *moments], support).sup(E(x)).solve()


def solved(*constraints, loss=x):
    return mo.AmbiguitySet([mo.divergence(x, [0, 2]) <= 1, *constraints]).sup(E(loss)).solve()


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        (lambda: mo.divergence(x, [1, 2], "hellinger"), "chi2"),
        (lambda: mo.divergence(x, [1, 2]) >= 1, "bounded above"),
        (lambda: mo.divergence(x, [1, 2]) <= -1, "negative"),
        (lambda: solved(mo.symmetric(x, 1)), "cannot be combined"),
        (lambda: solved(E(mo.outer([x])) << [[1]]), "matrix constraint"),
        (lambda: solved(loss=x + v[0]), "leaves out"),
        (lambda: solved(loss=mo.log(x)), "no finite value"),
    ],
)
def test_what_is_refused(mistake, advice):
    with pytest.raises(mo.ModelError, match=advice):
        mistake()
