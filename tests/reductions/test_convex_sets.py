"""Norms of moments, floors on variances, and the set of Delage and Ye."""

import math
import pickle

import cvxpy as cp
import numpy as np
import pytest
from matplotlib.figure import Figure

import moments as mo
from moments import E, P

x, u = mo.Random("x"), mo.Random("u", lower=0, upper=10)
v, q = mo.Random("v", size=3), mo.Decision("q")
DUAL = {1: math.inf, 2: 2, math.inf: 1}


def closes(problem, truth, rel=1e-8, **options):
    solution = problem.solve(**options)
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(truth, rel=rel)
    return solution


def disc(x, radius=0.5, p=2):
    return mo.norm([E(x) - 3, E((x - 3) ** 2) - 4], p) <= radius


def on_circle(bound, radius=0.5):
    """The largest of a function of the mean and the variance, on the edge of `disc`."""
    angles = np.linspace(0, 2 * np.pi, 200_001)
    shift = radius * np.cos(angles)
    return bound(3 + shift, 4 + radius * np.sin(angles) - shift**2).max()


def cantelli(mean, variance):
    return variance / (variance + (7 - mean) ** 2)


@pytest.mark.parametrize("p", DUAL)
def test_a_linear_function_gains_its_dual_norm(p):
    A, slopes = np.array([[3.0, 0, 0], [1, 2, 0], [0, -1, 7]]), np.array([1.0, -2, 3])
    ball = mo.norm(A @ (E(v) - 1), p) <= 0.3
    gain = np.linalg.norm(np.linalg.solve(A.T, slopes), DUAL[p])
    solution = closes(mo.AmbiguitySet([ball]).sup(E(slopes @ v)), slopes.sum() + 0.3 * gain)
    assert solution.certificate.multiplier(ball) == pytest.approx(gain)
    assert np.linalg.norm(A @ (solution.distribution.expect(v) - 1), p) <= 0.3 * (1 + 1e-10)


def test_cantelli_in_a_disc():
    solution = closes(mo.AmbiguitySet([disc(x)]).sup(P(x >= 7)), on_circle(cantelli))
    points = np.linspace(-20, 20, 401)
    assert (solution.certificate(points) >= (points >= 7) - 1e-9).all()
    assert solution.certificate.integrand(points) == pytest.approx(1.0 * (points >= 7))
    assert solution.distribution.expect(solution.certificate) == pytest.approx(solution.value)


@pytest.mark.parametrize(
    ("stated", "slope"),
    [
        (lambda norm: norm**2 <= 0.25, 1.0),
        (lambda norm: 4 * norm <= 2, 0.25),
        (lambda norm: -norm / 2 >= -0.25, -2.0),
        (lambda norm: norm + 1 <= mo.Parameter("r", 1.5), 1.0),
    ],
)
def test_other_spellings_of_the_disc(stated, slope):
    ball = stated(mo.norm([E(x) - 3, E((x - 3) ** 2) - 4]))
    solution = closes(mo.AmbiguitySet([ball]).sup(E(x + (x - 3) ** 2)), 7 + 0.5 * math.sqrt(2))
    assert solution.certificate.multiplier(ball) == pytest.approx(slope * math.sqrt(2))


def test_a_newsvendor_plays_against_the_worst_moments():
    problem = mo.AmbiguitySet([disc(x)]).minimax(E(0.2 * q + mo.pos(x - q)))
    truth = on_circle(lambda mean, variance: 0.2 * mean + 0.4 * np.sqrt(variance))
    closes(pickle.loads(pickle.dumps(problem)), truth).plot(Figure().subplots())
    assert problem.to_cvxpy().solve() == pytest.approx(truth, rel=1e-6)
    assert "lies in a cone" in problem.describe()


def test_a_robust_constraint():
    known = mo.AmbiguitySet([disc(x)])
    truth = on_circle(lambda mean, variance: mean + 3 * np.sqrt(variance))
    closes(known.minimax(q, [known.sup(mo.CVaR(x, 0.9)) <= q]), truth)


@pytest.mark.parametrize("squared", [False, True])
def test_whole_numbers_and_a_mean_as_the_limit(squared):
    k, points, p = (
        mo.Random("k", lower=0, upper=10, integer=True),
        np.arange(11),
        cp.Variable(11, nonneg=True),
    )
    ours = mo.norm([E(k) - 3, E(k**2) / 10 - 1])
    theirs = cp.norm(cp.hstack([p @ points - 3, p @ points**2 / 10 - 1]))
    ours, theirs = (ours**2, theirs**2) if squared else (ours, theirs)
    rows = [cp.sum(p) == 1, theirs <= p @ points / 5]
    known = mo.AmbiguitySet([ours <= E(k) / 5])
    closes(known.sup(P(k >= 7)), cp.Problem(cp.Maximize(p[7:].sum()), rows).solve(), 1e-6)
    ratio = known.sup(E(mo.pos(k - 4)) / E(k)).solve().value
    excess = cp.Problem(cp.Maximize(p @ (np.maximum(points - 4, 0) - ratio * points)), rows).solve()
    assert excess == pytest.approx(0, abs=1e-6)


def test_gauss_with_the_largest_second_moment():
    known = mo.AmbiguitySet([disc(x), mo.unimodal(x, 3)])
    closes(known.sup(P(abs(x - 3) >= 6)), 4 * 4.5 / (9 * 36))


def test_a_sweep_from_a_radius_of_0():
    table = mo.AmbiguitySet([disc(x, mo.Parameter("r", 1))]).sup(P(x >= 7)).sweep({"r": [-1, 0, 0.3]})
    assert table["status"].tolist() == ["infeasible", "optimal", "optimal"]
    assert table["value"][1:].tolist() == pytest.approx([0.2, on_circle(cantelli, 0.3)])


def test_intervals_are_linear():
    box = abs(E(v) - [1, 2, 3]) <= [0.1, 0.2, 0.3]
    solution = closes(mo.AmbiguitySet([box]).sup(E(v[0] - 2 * v[1])), -2.5)
    assert solution.certificate.multiplier(box) == pytest.approx([1, 2, 0])
    markov = mo.AmbiguitySet([abs(E(u) - 3) <= 1]).sup(P(u >= 8))
    assert float(markov.solve().prove().bound) == pytest.approx(0.5)


@pytest.mark.parametrize(
    "constraints",
    [[disc(u), E(u) == 3.4, E((u - 3) ** 2) == 4.4], [disc(u), E(u) == 5], [mo.Var(u) >= 25.1]],
)
def test_an_empty_set(constraints):
    with pytest.raises(mo.InfeasibleError, match=r"norm|Var"):
        mo.AmbiguitySet(constraints).sup(P(u >= 7)).solve()
    limit = mo.AmbiguitySet(constraints).sup(E(u - q)) <= 0
    with pytest.raises(mo.InfeasibleError, match=r"norm|Var"):
        mo.AmbiguitySet([E(u) == 3]).minimax(E(abs(u - q)), [limit]).solve()


def test_an_infinite_bound():
    assert mo.AmbiguitySet([disc(x)]).sup(E(x**4)).solve().lower == math.inf


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        (lambda: mo.norm(E(v)) >= 1, "bounded above"),
        (lambda: mo.norm(E(v)) == 1, "bounded above"),
        (lambda: -abs(E(x)) <= 1, "bounded above"),
        (lambda: mo.norm(E(v)) < 1, "strict"),
        (lambda: mo.norm(E(v)) <= [1, 2], "one number"),
        (lambda: mo.norm(E(v)) ** 3, "square the norm"),
        (lambda: mo.norm(E(v), 1) ** 2 <= E(x), "p=2"),
        (lambda: mo.Parameter("r", 1) * mo.norm(E(v)), "other side"),
        (lambda: mo.AmbiguitySet([disc(x)]).sup(E(x)).dual(), "not linear"),
    ],
)
def test_what_is_refused(mistake, advice):
    with pytest.raises(mo.ModelError, match=advice):
        mistake()


def test_floors_on_variances():
    """Bhatia and Davis: on [0, 10] the variance is at most `mean * (10 - mean)`."""
    floor = mo.Std(u) >= 4
    assert closes(mo.AmbiguitySet([floor]).sup(E(u)), 8).certificate.multiplier(floor) == pytest.approx(
        -4 / 3
    )
    pair = mo.Random("pair", size=2, lower=0, upper=10)
    closes(mo.AmbiguitySet([mo.Var(pair) >= [16, 9]]).sup(E(pair.sum())), 17)
    closes(mo.AmbiguitySet([mo.Var(x) >= 4]).inf(E((x - 1) ** 2 + x)), 4.75)


class Market:
    def __init__(self, size, near=0.1, most=1.5):
        rng = np.random.default_rng(size)
        factors = rng.normal(0, 0.1, (size, 3))
        self.mean, self.S = (
            rng.uniform(0, 0.1, size),
            factors @ factors.T + np.diag(rng.uniform(0.01, 0.02, size)),
        )
        self.x, self.L, self.near, self.most = (
            mo.Random("x", size=size),
            np.linalg.cholesky(self.S),
            near,
            most,
        )
        self.ellipsoid = mo.norm(np.linalg.inv(self.L) @ (E(self.x) - self.mean)) <= math.sqrt(near)
        self.known = mo.AmbiguitySet([self.ellipsoid, E(mo.outer(self.x - self.mean)) << most * self.S])
        self.w = mo.Decision("w", size=size, lower=0)

    def factor(self, level):
        shift = math.sqrt(min(self.near, self.most * (1 - level)))
        return shift + math.sqrt(level * (self.most - shift**2) / (1 - level))

    def least_risk(self, factor):
        w = cp.Variable(len(self.mean), nonneg=True)
        risk = factor * cp.norm(self.L.T @ w) - self.mean @ w
        return cp.Problem(cp.Minimize(risk), [cp.sum(w) == 1]).solve(tol_gap_abs=1e-11, solver="CLARABEL")


@pytest.mark.parametrize("level", [0.5, 0.99])
def test_the_cvar_of_delage_and_ye(level):
    market, a = Market(80), np.linspace(-1, 2, 80)
    std = math.sqrt(a @ market.S @ a)
    solution = closes(
        market.known.sup(mo.CVaR(a @ market.x, level)), a @ market.mean + std * market.factor(level)
    )
    slope = 1 - math.sqrt(0.1 / 1.4) if level == 0.5 else 0
    assert solution.certificate.multiplier(market.ellipsoid) == pytest.approx(std * slope, abs=1e-6)


def test_portfolios_of_delage_and_ye_past_the_general_limits():
    market = Market(70)
    gain, budget = market.w @ market.x, [market.w.sum() == 1]
    closes(market.known.minimax(mo.CVaR(-gain, 0.9), budget), market.least_risk(market.factor(0.9)), 1e-6)
    factor = math.sqrt(0.1) + 2 * math.sqrt(1.4)
    closes(market.known.minimax(2 * mo.Std(gain) - E(gain), budget), market.least_risk(factor), 1e-6)
    closes(market.known.sup(mo.Var(market.x.sum())), 1.5 * market.S.sum())


@pytest.mark.parametrize("reach", [None, 1.5])
def test_a_utility_against_the_semidefinite_program_of_delage_and_ye(reach):
    """Their Lemma 1, with the S-lemma for an ellipsoidal support."""
    market, pieces = Market(3), [(1.0, 0.0), (0.4, 0.02), (3.0, 0.05)]
    w, Q, y, c = cp.Variable(3, nonneg=True), cp.Variable((3, 3), PSD=True), cp.Variable(3), cp.Variable()
    rows = [cp.sum(w) == 1]
    for slope, level in pieces:  # In the standardised vector.
        t = cp.Variable(nonneg=True) if reach else 0
        linear = cp.reshape(y + slope * market.L.T @ w, (3, 1), "C") / 2
        corner = cp.reshape(c + slope * market.mean @ w + level - t * (reach or 0) ** 2, (1, 1), "C")
        rows.append(cp.bmat([[Q + t * np.eye(3), linear], [linear.T, corner]]) >> 0)
    cost = c + 1.5 * cp.trace(Q) + math.sqrt(0.1) * cp.norm(y)
    truth = -cp.Problem(cp.Minimize(cost), rows).solve(solver="CLARABEL", tol_gap_abs=1e-11)
    support = [mo.norm(np.linalg.inv(market.L) @ (market.x - market.mean)) <= reach] if reach else []
    utility = mo.minimum(*(slope * (market.w @ market.x) + level for slope, level in pieces))
    known = mo.AmbiguitySet(market.known.constraints, support)
    closes(known.maximin(E(utility), [market.w.sum() == 1]), truth, 1e-4)


def test_an_ellipsoid_of_another_shape():
    def problem(size):
        z, variances = mo.Random("z", size=size), np.arange(1.0, size + 1)
        known = mo.AmbiguitySet([mo.norm(E(z)) <= 0.1, E(mo.outer(z)) << np.diag(variances)])
        return known.sup(mo.CVaR(z.sum(), 0.9))

    closes(problem(3), 0.1 * math.sqrt(3) + 3 * math.sqrt(6 - 0.03))
    with pytest.raises(mo.ModelError, match="shape of the second moments"):
        problem(70).solve()
