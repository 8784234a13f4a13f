"""Losses of one linear form under a mean and a covariance, against theorems and cvxpy models."""

import math

import cvxpy as cp
import numpy as np
import pytest

import moments as mo
from moments import E, P

pytestmark = pytest.mark.usefixtures("structure_alone")


class Market:
    """Synthetic returns. `kind` is "full", "singular", or "cash" for a first asset without risk."""

    def __init__(self, n, kind="full", stated="==", **bounds):
        rng = np.random.default_rng(n)
        self.n, self.mean = n, rng.uniform(0.02, 0.1, n)
        self.factor = rng.normal(0.05, 0.08, (n, max(n // 3, 1)))
        if kind != "singular":
            self.factor = np.hstack([self.factor, np.diag(rng.uniform(0.05, 0.25, n))])
        if kind == "cash":
            self.factor[0], self.mean[0] = 0.0, 0.01
        self.cov, self.x = self.factor @ self.factor.T, mo.Random("x", size=n, **bounds)
        self.first = E(self.x) == self.mean
        if stated == "raw":
            self.second = E(mo.outer(self.x)) == self.cov + np.outer(self.mean, self.mean)
        else:
            centred = E(mo.outer(self.x - self.mean))
            self.second = centred == self.cov if stated == "==" else centred << self.cov
        self.known = mo.AmbiguitySet([self.first, self.second])
        self.w, self.v = mo.Decision("w", size=n, lower=0), cp.Variable(n, nonneg=True)
        self.gain, self.std = self.mean @ self.v, cp.norm(self.factor.T @ self.v)

    def least(self, objective, *rows):
        problem = cp.Problem(cp.Minimize(objective), [cp.sum(self.v) == 1, *rows])
        return problem.solve(solver="CLARABEL", tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)

    def cvar(self, level=0.95, *rows):
        return self.known.minimax(mo.CVaR(-(self.w @ self.x), level), [self.w.sum() == 1, *rows])


def closes_on(problem, truth, **options):
    solution = problem.solve(**options)
    assert solution.status == "optimal" and solution.value == pytest.approx(truth, rel=1e-7, abs=1e-9)
    return solution


def scarf(mean, std):
    """The largest mean of the positive part."""
    return (mean + math.hypot(mean, std)) / 2


@pytest.mark.parametrize(("n", "turnover"), [(500, None), (100, 0.3)])
def test_a_large_cvar_portfolio(n, turnover):
    market = Market(n)
    ours = [mo.norm(market.w - 1 / n, 1) <= turnover] if turnover else []
    theirs = [cp.norm1(market.v - 1 / n) <= turnover] if turnover else []
    std = cp.norm(np.linalg.cholesky(market.cov).T @ market.v)
    atoms = closes_on(
        market.cvar(0.95, *ours), market.least(19**0.5 * std - market.gain, *theirs)
    ).distribution
    assert len(repr(atoms)) < 3000
    assert len(atoms.weights) == n + 1 and atoms.weights @ atoms.points == pytest.approx(
        market.mean, abs=1e-12
    )
    assert np.cov(atoms.points.T, aweights=atoms.weights, bias=True) == pytest.approx(market.cov, abs=1e-12)


@pytest.mark.parametrize("stated", ["==", "<<", "raw"])
@pytest.mark.parametrize("kind", ["full", "singular", "cash"])
@pytest.mark.parametrize("risk", ["cvar", "std", "variance", "shortfall", "limit", "chance"])
def test_each_risk_under_each_covariance(risk, kind, stated):
    market = Market(9, kind, stated)
    known, w, gain, std = market.known, market.w, market.gain, market.std
    r, rows, own = w @ market.x, [], []
    cap = 3 * np.linalg.norm(market.factor.sum(axis=0)) / 9 - market.mean.mean()
    if risk == "cvar":
        ours, theirs = mo.CVaR(-r, 0.9), 3 * std - gain
    elif risk == "std":
        ours, theirs = 2 * mo.Std(r) - E(r), 2 * std - gain
    elif risk == "variance":
        ours = 3 * E((w @ (market.x - market.mean)) ** 2) - E(r)
        theirs = 3 * cp.sum_squares(market.factor.T @ market.v) - gain
    elif risk == "shortfall":
        both = cp.hstack([0.06 - gain, market.factor.T @ market.v])
        ours, theirs = E(mo.pos(0.06 - r)), (0.06 - gain + cp.norm(both)) / 2
    else:
        ours, theirs, rows = E(-r), -gain, [3 * std - gain <= cap]
        own = [known.sup(mo.CVaR(-r, 0.9)) <= cap if risk == "limit" else known.sup(P(-r >= cap)) <= 0.1]
    closes_on(known.minimax(ours, [w.sum() == 1, *own]), market.least(theirs, *rows))


def test_a_riskless_optimum_closes():
    market = Market(40, "cash")
    solution = closes_on(market.cvar(0.999), -0.01)
    assert solution[market.w] == pytest.approx(np.eye(40)[0], abs=1e-9)


def test_holding_nothing_is_an_optimum():
    market = Market(5)
    loss = mo.CVaR(-(market.w @ market.x), 0.9)
    assert not closes_on(market.known.minimax(loss), 0.0)[market.w].any()
    closes_on(market.known.maximin(market.w.sum(), [market.known.sup(loss) <= 0]), 0.0)


@pytest.mark.parametrize("money", [1e-6, 1e6])
@pytest.mark.parametrize("offset", [0.0, 1e3])
def test_any_units(money, offset):
    market, units = Market(12), np.logspace(-5, 5, 12)
    x, w = mo.Random("x", size=12), mo.Decision("w", size=12)
    mean = (market.mean + offset) * units
    known = mo.AmbiguitySet([E(x) == mean, E(mo.outer(x - mean)) == market.cov * np.outer(units, units)])
    v = cp.Variable(12)
    risk = 3 * cp.norm(market.factor.T @ v) - market.mean @ v
    truth = cp.Problem(cp.Minimize(risk), [cp.sum(v) == 1]).solve(solver="CLARABEL")
    solution = known.minimax(mo.CVaR(w @ (offset * units - x), 0.9), [w @ units == money]).solve()
    assert solution.status == "optimal" and solution.value == pytest.approx(money * truth, rel=1e-6)


def test_a_mean_variance_portfolio_in_money():
    rng, n = np.random.default_rng(0), 200
    mean, std = rng.uniform(2e3, 9e3, n), rng.uniform(1e4, 4e4, n)
    gain, w = mo.Random("gain", size=n), mo.Decision("w", size=n)
    known = mo.AmbiguitySet([E(gain) == mean, E(mo.outer(gain - mean)) == np.diag(std**2)])
    problem = known.maximin(E(w @ gain) - E((w @ (gain - mean)) ** 2))
    assert closes_on(problem, np.sum((mean / std) ** 2) / 4)[w] == pytest.approx(mean / std**2 / 2, rel=1e-9)


def test_each_constraint_has_a_linear_form_of_its_own():
    market = Market(20)
    halves, w, x = (slice(10), slice(10, 20)), market.w, market.x
    ours = [market.known.sup(P(w[half] @ x[half] <= -0.2)) <= 0.1 for half in halves]
    risks = [
        3 * cp.norm(market.factor[half].T @ market.v[half]) - market.mean[half] @ market.v[half]
        for half in halves
    ]
    truth = -market.least(-market.gain, *(risk <= 0.2 for risk in risks))
    closes_on(market.known.maximin(market.mean @ w, [w.sum() == 1, *ours]), truth)


@pytest.mark.parametrize("stated", ["==", "<<", "raw"])
def test_any_function_of_a_fixed_form(stated):
    market = Market(80, stated=stated)
    a = np.linspace(1, 2, 80) / 80
    mean, std, known, r = a @ market.mean, math.sqrt(a @ market.cov @ a), market.known, a @ market.x
    cantelli = closes_on(known.sup(P(r >= mean + 2 * std)), 0.2)
    assert cantelli.distribution.expect(r >= mean + 2 * std) == pytest.approx(0.2)
    closes_on(known.sup(P(abs(r - mean) >= 2 * std)), 0.25)
    closes_on(known.inf(P(r < mean + 3 * std)), 0.9)
    closes_on(known.sup(E(mo.pos(mean - std - r) ** 2)), std**2)
    closes_on(known.sup(mo.CVaR(r, 0.9) + E(market.x[0])), mean + 3 * std + market.mean[0])
    q = mo.Decision("q")
    closes_on(known.minimax(E(mo.maximum(4 * (r - q), q - r))), 2 * std)


def test_the_larger_of_two_depends_on_their_difference():
    market = Market(70)
    (m0, m1), spread = market.mean[:2], np.linalg.norm(market.factor[0] - market.factor[1])
    closes_on(market.known.sup(E(mo.maximum(market.x[0], market.x[1]))), m1 + scarf(m0 - m1, spread))


@pytest.mark.parametrize("stated", ["==", "raw"])
def test_the_certificate_and_its_multipliers(stated):
    market = Market(6, stated=stated)
    solution = market.cvar(0.9).solve()
    certificate, w = solution.certificate, solution[market.w]
    points = np.random.default_rng(0).multivariate_normal(market.mean, 25 * market.cov, 500)
    assert (certificate(points) >= certificate.integrand(points) - 1e-12).all()
    assert solution.distribution.expect(certificate) == pytest.approx(solution.value)
    # The value is 3 * sqrt(w' cov w) - mean @ w, where a raw second moment holds cov + outer(mean, mean).
    curvature = 1.5 * np.outer(w, w) / math.sqrt(w @ market.cov @ w)
    slope = -w - (2 * curvature @ market.mean if stated == "raw" else 0)
    assert certificate.multiplier(market.second) == pytest.approx(curvature, rel=1e-6, abs=1e-12)
    assert certificate.multiplier(market.first) == pytest.approx(slope, rel=1e-6, abs=1e-12)


def test_a_support_that_the_atoms_fit_changes_nothing():
    market = Market(70, lower=-10)
    closes_on(market.cvar(), market.least(19**0.5 * market.std - market.gain))


def test_a_support_that_they_do_not_fit_leaves_the_safe_end():
    market = Market(70, lower=-0.3)
    solution = market.cvar(0.99).solve()
    assert (
        solution.status == "bound"
        and solution.lower == -math.inf
        and "leaves out the support" in f"{solution}"
    )
    assert solution.upper == pytest.approx(market.least(99**0.5 * market.std - market.gain))
    assert "no: a relaxation" in market.cvar().describe()


def test_the_general_method_takes_over_where_it_fits(monkeypatch):
    monkeypatch.undo()
    x = mo.Random("x", size=2, lower=0)
    known = mo.AmbiguitySet([E(x) == 1, E(mo.outer(x - 1)) == 4 * np.eye(2)])
    # Without the support it would be 2 * 3 - 1. With it, x[0] can be 0 with probability 0.8.
    problem = known.sup(mo.CVaR(-x[0], 0.5))
    closes_on(problem, 0.0)
    assert "projection" not in problem.describe()


@pytest.mark.parametrize("form", ["primal", "dual"])
@pytest.mark.parametrize("solver", ["clarabel", "scs"])
def test_each_solver_and_form(solver, form):
    market = Market(12)
    truth = market.least(19**0.5 * market.std - market.gain)
    assert closes_on(market.cvar(), truth, solver=solver, form=form).solver == solver
    model = market.cvar().to_cvxpy(form)
    assert model.solve(solver="CLARABEL") == pytest.approx(truth, rel=1e-6)
    if form == "dual":
        assert model.var_dict["w"].value == pytest.approx(market.v.value, abs=1e-4)


def test_it_is_described_written_and_swept(tmp_path):
    market, level = Market(70), mo.Parameter("level", 0.9)
    problem = market.cvar(level)
    assert "projection: the loss depends on one linear function" in problem.describe()
    assert (
        "SOCP" in problem.describe() and "projection" in market.known.sup(P(market.x.sum() >= 9)).describe()
    )
    problem.write(tmp_path / "portfolio.cbf")
    assert "Q 71" in (tmp_path / "portfolio.cbf").read_text()
    truths = [market.least(k * market.std - market.gain) for k in (1, 2, 3)]
    assert problem.sweep({"level": [0.5, 0.8, 0.9]})["value"].tolist() == pytest.approx(truths, abs=1e-8)


def test_a_sample_gives_the_covariance():
    samples = np.random.default_rng(0).normal(size=(50, 80))
    x = mo.Random("x", size=80)
    total = samples.sum(axis=1)
    closes_on(
        mo.AmbiguitySet.from_samples(x, samples).sup(mo.CVaR(x.sum(), 0.9)), total.mean() + 3 * total.std()
    )


def test_conflicts_are_shown():
    market = Market(70)
    with pytest.raises(mo.InfeasibleError, match=r"CVaR.* <= -1 and .* == 1"):
        market.cvar(0.9, market.known.sup(mo.CVaR(-(market.w @ market.x), 0.8)) <= -1).solve()
    cov = market.cov.copy()
    cov[0, 1] = cov[1, 0] = 1.0
    known = mo.AmbiguitySet([market.first, E(mo.outer(market.x - market.mean)) == cov])
    with pytest.raises(mo.InfeasibleError, match="not positive semidefinite"):
        known.sup(mo.CVaR(market.x.sum(), 0.9)).solve()


def test_an_arbitrage_gains_without_end():
    market, w = Market(9, "singular"), mo.Decision("w", size=9)
    solution = market.known.minimax(mo.CVaR(-(w @ market.x), 0.9), [w.sum() == 1]).solve()
    assert solution.status == "optimal" and solution.value == -math.inf


@pytest.mark.parametrize(
    ("loss", "obstacle"),
    [
        (
            lambda x, w: E(mo.maximum(w @ x, x[0], 0)),
            "pieces of the loss depend on more than one linear function",
        ),
        (lambda x, w: P((x[0] > 0) & (x[1] > 0)) + w.sum(), r"x\[0\] > 0"),
        (lambda x, w: E(mo.minimum(w @ x, 0)), "makes the loss concave"),
        (lambda x, w: E((w @ x) ** 4), "is no maximum of affine pieces"),
        (lambda x, w: -mo.Std(w @ x), "makes a Std small"),
        (lambda x, w: E(mo.pos(w @ x + mo.Random("y"))), "the covariance leaves out y"),
    ],
)
def test_a_refusal_says_what_stands_in_the_way(loss, obstacle, monkeypatch):
    monkeypatch.undo()
    market = Market(400)
    problem = market.known.minimax(loss(market.x, market.w), [market.w.sum() == 1])
    with pytest.raises(
        mo.ModelError, match=f"projection does not apply, because .*{obstacle}.* past the limit"
    ):
        problem.solve()
    assert "_entries" not in vars(market.second.left)  # The outer product was never multiplied out.
