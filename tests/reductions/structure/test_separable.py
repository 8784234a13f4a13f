"""Separable losses under marginal information, against closed forms, cvxpy and solves in one variable."""

import pickle

import cvxpy as cp
import numpy as np
import pytest

import moments as mo
from moments import E, P

pytestmark = pytest.mark.usefixtures("structure_alone")


def optimal(problem):
    solution = problem.solve()
    assert solution.status == "optimal"
    return solution


def two_moments(x, mean, std, **support):
    return mo.AmbiguitySet([E(x) == mean, E((x - mean) ** 2) == std**2], **support)


def assortment(n):
    rng = np.random.default_rng(0)
    mean, cost = rng.uniform(50, 150, n), rng.uniform(1, 3, n)
    return mean, 0.2 * mean, cost, cost * rng.uniform(1.5, 2.5, n), 0.95 * cost @ mean


def scarf(mean, std, order):
    return (cp.norm(cp.vstack([std, order - mean]), axis=0) + mean - order) / 2


def by_hand(mean, std, cost, price, budget):
    v = cp.Variable(len(mean), nonneg=True)
    loss = price @ (scarf(mean, std, v) - mean) + cost @ v
    return -cp.Problem(cp.Minimize(loss), [cost @ v <= budget]).solve(solver="CLARABEL")


def cvar(losses, weights, level):
    return min(t + weights @ np.maximum(losses - t, 0) / (1 - level) for t in losses)


def test_a_budgeted_newsvendor_of_a_thousand_items():
    data = mean, std, cost, price, budget = assortment(1000)
    x, q = mo.Random("x", size=1000), mo.Decision("q", size=1000, lower=0)
    known = two_moments(x, mean, std)
    problem = known.maximin(E(price @ mo.minimum(x, q)) - cost @ q, [cost @ q <= budget])
    solution = optimal(problem)
    assert solution.value == pytest.approx(by_hand(*data), rel=1e-7)
    assert solution.upper - solution.lower < 1e-12 * solution.value
    assert "separable losses" in problem.describe()
    assert "points" not in vars(solution.distribution)
    points, weights = solution.distribution.points, solution.distribution.weights
    assert points.shape == (1001, 1000)
    assert weights @ points == pytest.approx(mean, rel=1e-12)
    assert weights @ (points - mean) ** 2 == pytest.approx(std**2, rel=1e-11)
    profits = np.minimum(points, solution[q]) @ price - cost @ solution[q]
    assert weights @ profits == pytest.approx(solution.value, rel=1e-11)
    assert solution.certificate(points[:3]) == pytest.approx(profits[:3], rel=1e-10)
    assert np.all(solution.certificate(1.1 * points[:3]) <= solution.certificate.integrand(1.1 * points[:3]))


def _by_loops(mean, std, cost, price, budget):
    xs = [mo.Random(f"x{i}") for i in range(len(mean))]
    qs = [mo.Decision(f"q{i}", lower=0) for i in range(len(mean))]
    known = [[E(x) == m, E(x * x) <= m**2 + s**2] for x, m, s in zip(xs, mean, std, strict=True)]
    profit = sum(p * E(mo.minimum(x, q)) - c * q for x, q, p, c in zip(xs, qs, price, cost, strict=True))
    spent = sum(c * q for c, q in zip(cost, qs, strict=True))
    return mo.AmbiguitySet(known).maximin(profit, [spent <= budget])


def _by_parameters(*data):
    mean, std, cost, price, budget = (mo.Parameter(f"p{k}", value) for k, value in enumerate(data))
    x, q = mo.Random("x", size=len(mean)), mo.Decision("q", size=len(mean), lower=0)
    profit = E(price @ (q - mo.pos(q - x))) - cost @ q
    return two_moments(x, mean, std).maximin(profit, [cost @ q <= budget])


def _by_samples(mean, std, cost, price, budget):
    x, q = mo.Random("x", size=len(mean)), mo.Decision("q", size=len(mean), lower=0)
    known = mo.AmbiguitySet.from_samples(x, [mean - std, mean + std], covariance=False, support=[x >= 0])
    return known.maximin(E((price * (x + q - abs(x - q)) / 2 - cost * q).sum()), [cost @ q <= budget])


@pytest.mark.parametrize("stated", [_by_loops, _by_parameters, _by_samples])
def test_other_ways_to_state_it(stated):
    data = assortment(70)
    assert optimal(stated(*data)).value == pytest.approx(by_hand(*data), rel=1e-7)


@pytest.mark.parametrize("lower", [False, True])
@pytest.mark.parametrize(("unit", "money", "shift"), [(1e6, 1e-6, 0), (1e-6, 1e6, 0), (1, 1, 2e7)])
def test_units_and_shifts(unit, money, shift, lower):
    data = mean, std, cost, price, budget = assortment(30)
    x = mo.Random("x", size=30, lower=unit * shift if lower else None)
    q = mo.Decision("q", size=30, lower=unit * shift)
    profit = money * (E(price @ mo.minimum(x, q)) - cost @ q - unit * shift * (price - cost).sum())
    limit = cost @ q <= unit * (budget + shift * cost.sum())
    solution = optimal(two_moments(x, unit * (mean + shift), unit * std).maximin(profit, [limit]))
    assert solution.value == pytest.approx(unit * money * by_hand(*data), rel=1e-7)


@pytest.mark.filterwarnings("ignore::moments.errors.AccuracyWarning")
def test_products_that_cancel_do_not_make_a_wide_bracket_optimal():
    """Perfect correlation is worst, so the first asset takes all, with a CVaR of 1.7 - 0.5."""
    x, w = mo.Random("x", size=2), mo.Decision("w", size=2, lower=-9e6)
    known = mo.AmbiguitySet([E(x + 8e6) == [0.5, 0], E((x + 8e6 - [0.5, 0]) ** 2) == [2.89, 4]])
    found = known.minimax(mo.CVaR(-((w + 9e6) @ (x + 8e6)), 0.5), [(w + 9e6).sum() == 1]).solve()
    assert found.lower <= 1.2 <= found.upper
    assert found.status != "optimal" or found.upper - found.lower < 2e-6


def test_a_mean_an_absolute_deviation_and_a_range():
    """Ben-Tal and Hochman: the worst case of a convex loss lies on the mean and the two ends."""
    mean, mad, cost, price, budget = assortment(40)
    x, q = mo.Random("x", size=40, lower=0), mo.Decision("q", size=40, lower=0)
    known = mo.AmbiguitySet([E(x) == mean, E(abs(x - mean)) == mad], support=[x <= 3 * mean])
    solution = optimal(known.minimax(E(price @ mo.pos(x - q)) + cost @ q, [cost @ q <= budget]))
    v, law = cp.Variable(40, nonneg=True), {0: 0.1, 1: 0.85, 3: 0.05}
    loss = cost @ v + sum(p * price @ cp.pos(k * mean - v) for k, p in law.items())
    assert solution.value == pytest.approx(
        cp.Problem(cp.Minimize(loss), [cost @ v <= budget]).solve(), rel=1e-7
    )
    assert solution.attained


def mixed_items():
    x = [mo.Random(f"x{k}", lower=0 if k % 2 else None, upper=9 if k == 3 else None) for k in range(8)]
    known = [
        [E(x[0]) == 3, E(x[0] ** 2) == 10],
        [E(x[1]) == 3, E((x[1] - 3) ** 2) == 4, E(mo.pos(3 - x[1]) ** 2) == 1.5],
        [E(x[2]) >= 2, E(x[2]) <= 3, E((x[2] - 2.5) ** 2) <= 2],
        [E(x[3]) == 3, E((x[3] - 3) ** 2) == 18],
        [E(x[4]) == 3, E(abs(x[4] - 3)) <= 1],
        [E(x[5]) == 3, P((x[5] > 2) & (x[5] <= 5)) >= 0.6],
        [E(x[6]) == 3, E((x[6] - 3) ** 2) == 0],
        [E(x[7]) == 3],
    ]
    return x, known


LOSSES = {
    "hinges": lambda x: mo.pos(x - 4) + 2 * mo.pos(1.5 - x) + mo.pos(x - 5) + x,
    "spread": lambda x: mo.minimum(mo.pos(x - 2), 2) - 0.2 * x,
    "fine": lambda x: 3 * mo.indicator(x >= 4.5) + abs(x - 3),
}


@pytest.mark.parametrize("loss", LOSSES.values(), ids=LOSSES)
@pytest.mark.parametrize("sense", ["sup", "inf", "cvar"])
def test_items_of_different_kinds_add_up(loss, sense):
    def bound(constraints, f):
        known = mo.AmbiguitySet(constraints)
        return optimal(known.sup(mo.CVaR(f, 0.8)) if sense == "cvar" else getattr(known, sense)(E(f)))

    x, known = mixed_items()
    solution = bound(known, sum(map(loss, x)))
    assert solution.value == pytest.approx(
        sum(bound(*one).value for one in zip(known, map(loss, x), strict=True)), rel=1e-7
    )
    atoms = solution.distribution
    assert atoms.weights @ atoms.points[:, [0, 1, 3]] == pytest.approx([3, 3, 3], rel=1e-11)
    assert atoms.weights @ (atoms.points[:, 1] - 3) ** 2 == pytest.approx(4, rel=1e-11)
    assert atoms.expect(P((x[5] > 2) & (x[5] <= 5))) >= 0.6 - 1e-12


def test_one_decision_for_all_items():
    mean, std = np.linspace(8, 12, 20), np.linspace(1, 3, 20)
    x, q, v = mo.Random("x", size=20), mo.Decision("q"), cp.Variable()
    solution = optimal(two_moments(x, mean, std).minimax(E((mo.pos(q - x) + 3 * mo.pos(x - q)).sum())))
    loss = cp.sum(4 * scarf(mean, std, v) + v - mean)
    assert solution.value == pytest.approx(cp.Problem(cp.Minimize(loss)).solve(solver="CLARABEL"), rel=1e-7)


def test_the_cvar_of_a_sum_is_the_sum_of_the_cvars():
    mean, std = np.linspace(1, 2, 300), np.linspace(0.5, 0.1, 300)
    x = mo.Random("x", size=300)
    known = two_moments(x, mean, std)
    solution = optimal(known.sup(mo.CVaR(x.sum(), 0.9)))
    assert solution.value == pytest.approx(mean.sum() + 3 * std.sum(), rel=1e-12)
    assert solution.distribution.weights == pytest.approx([0.9, 0.1])
    first, second = map(solution.certificate.multiplier, known.constraints)
    assert first == pytest.approx(np.ones(300))
    assert second == pytest.approx(3 / (2 * std))


def test_tails_are_matched_by_the_losses_and_not_by_the_variables():
    mean, std, slopes = np.arange(4.0), np.array([1, 2, 1, 3.0]), np.array([1, -1, 2, -0.5])
    x = mo.Random("x", size=4)
    solution = optimal(two_moments(x, mean, std).sup(mo.CVaR(slopes @ x + 7, 0.8)))
    truth, atoms = slopes @ mean + 7 + 2 * abs(slopes) @ std, solution.distribution
    assert solution.value == pytest.approx(truth, rel=1e-12)
    assert cvar(atoms.points @ slopes + 7, atoms.weights, 0.8) == pytest.approx(truth, rel=1e-12)
    draws = np.random.default_rng(0).normal(mean, 2 * std, (200, 4))
    assert np.all(solution.certificate(draws) >= solution.certificate.integrand(draws))
    assert atoms.weights @ solution.certificate.integrand(atoms.points) == pytest.approx(truth, rel=1e-9)


def test_a_mean_and_cvars_at_two_levels():
    """Each item is at its mean plus a multiple of the spectrum, so the bound is that spectrum's deviation."""
    mean, std = np.array([1.0, 2, 3]), np.array([2.0, 1, 1])
    x = mo.Random("x", size=3)
    objective = E(x.sum()) + mo.CVaR(x.sum(), 0.5) + 2 * mo.CVaR(x.sum(), 0.9)
    spectrum, shares = np.array([1, 3, 23]), np.array([0.5, 0.4, 0.1])
    truth = 4 * mean.sum() + std.sum() * (shares @ (spectrum - 4) ** 2) ** 0.5
    assert optimal(two_moments(x, mean, std).sup(objective)).value == pytest.approx(truth, rel=1e-11)


def test_a_portfolio_under_marginals_with_a_convex_term():
    mean, std = np.linspace(0.02, 0.1, 25), np.linspace(0.01, 0.06, 25)
    x, w, v = mo.Random("x", size=25), mo.Decision("w", size=25), cp.Variable(25)
    objective = mo.CVaR(-(w @ x), 0.8) + 0.5 * mo.norm(w)
    solution = optimal(two_moments(x, mean, std).minimax(objective, [w.sum() == 1]))
    risk = 2 * std @ cp.abs(v) - mean @ v + 0.5 * cp.norm(v)
    assert solution.value == pytest.approx(cp.Problem(cp.Minimize(risk), [cp.sum(v) == 1]).solve(), rel=1e-6)


@pytest.mark.parametrize("share", [0.2, 100])
def test_a_limit_on_the_total_shortage(share):
    mean, std, cost, *_ = assortment(80)
    x, q, v = mo.Random("x", size=80), mo.Decision("q", size=80, lower=1), cp.Variable(80)
    known, limit = two_moments(x, mean, std), share * std.sum()
    solution = optimal(known.minimax(cost @ q, [known.sup(E(mo.pos(x - q).sum())) <= limit]))
    rows = [cp.sum(scarf(mean, std, v)) <= limit, v >= 1]
    assert solution.value == pytest.approx(
        cp.Problem(cp.Minimize(cost @ v), rows).solve("CLARABEL"), rel=1e-7
    )


def test_a_bound_that_is_only_approached():
    x = mo.Random("x", size=3)
    solution = optimal(two_moments(x, np.ones(3), np.ones(3)).inf(E(mo.pos(x - 2).sum())))
    assert solution.value == pytest.approx(0, abs=1e-12)
    assert solution.attained
    solution = optimal(two_moments(x, np.ones(3), np.ones(3)).inf(E(abs(x - 1).sum())))
    atoms = solution.distribution
    assert (solution.value, solution.attained) == (pytest.approx(0, abs=1e-7), False)
    assert atoms.weights @ (atoms.points - 1) ** 2 == pytest.approx(np.ones(3), rel=1e-11)


def test_ranges_alone_and_entries_that_are_not_used():
    x = mo.Random("x", size=4, lower=[1, 2, 3, 4], upper=5)
    solution = optimal(mo.AmbiguitySet().sup(E(x[0] - x[1] + x[3] ** 2)))
    assert solution.value == pytest.approx(28)
    assert solution.distribution.points.tolist() == [[5, 2, 3, 5]]


def test_the_item_whose_moments_conflict_is_named():
    x, std = mo.Random("x", size=50), np.where(np.arange(50) == 17, 3, 1.0)
    known = two_moments(x, np.full(50, 2.0), std, support=[(x >= 0) & (x <= 4)])
    with pytest.raises(mo.InfeasibleError, match=r"x\[17\]"):
        known.sup(mo.CVaR(x.sum(), 0.9)).solve()


def test_limits_that_no_decision_meets():
    x, q = mo.Random("x", size=5), mo.Decision("q", size=5)
    known = two_moments(x, np.ones(5), np.ones(5))
    with pytest.raises(mo.InfeasibleError, match="No decision"):
        known.minimax(q[0], [known.sup(E(mo.pos(x - q).sum())) <= 2, q.sum() <= 5]).solve()


def test_a_portfolio_that_gains_without_end():
    x, w = mo.Random("x", size=2), mo.Decision("w", size=2)
    problem = two_moments(x, np.array([10, 20]), np.full(2, 3)).minimax(
        mo.CVaR(-(w @ x), 0.5), [w.sum() == 1]
    )
    assert optimal(problem).value == -np.inf


def test_a_variance_of_zero_from_raw_moments():
    x = mo.Random("x", size=4, lower=0)
    known = mo.AmbiguitySet([E(x) == 0.1, E(x**2) == 0.01])
    assert optimal(known.sup(E((x + mo.pos(x - 0.1)).sum()))).value == pytest.approx(0.4, rel=1e-6)


def test_a_solution_can_be_pickled_and_swept():
    x, level = mo.Random("x", size=2), mo.Parameter("level", 0.5)
    problem = two_moments(x, np.zeros(2), np.ones(2)).sup(mo.CVaR(x.sum(), level))
    assert problem.sweep({"level": [0, 0.5, 0.9]})["value"].tolist() == pytest.approx([0, 2, 6], abs=1e-9)
    copy = pickle.loads(pickle.dumps(problem.solve()))
    assert copy.distribution.expect(E(x**2)) == pytest.approx([1, 1])
    assert copy.certificate([1, 1]) == pytest.approx(4)


@pytest.mark.parametrize(
    ("objective", "obstacle"),
    [
        (lambda x, q: E((x**3).sum()), "degree above 2"),
        (lambda x, q: E(x[0] * x[1]), "more than one random variable"),
        (lambda x, q: E(mo.minimum(x, q).sum()), "no maximum of pieces"),
        (lambda x, q: mo.CVaR(x[0] ** 2, 0.5) + mo.CVaR(x[1], 0.5), "different losses"),
        (lambda x, q: mo.Std(x.sum()), "a Std"),
    ],
)
def test_the_obstacle_is_named(objective, obstacle):
    x, q = mo.Random("x", size=2), mo.Decision("q", size=2)
    with pytest.raises(mo.ModelError, match=obstacle):
        two_moments(x, np.zeros(2), np.ones(2)).minimax(objective(x, q)).solve()


def test_a_joint_moment_is_named_as_the_obstacle():
    x = mo.Random("x", size=3)
    known = mo.AmbiguitySet([E(x) == 0, E(x**2) == 1, E(x[0] * x[1]) == 0])
    with pytest.raises(
        mo.ModelError, match="a constraint or the support holds more than one random variable"
    ):
        known.sup(E(abs(x).sum())).solve()
