"""Nested maxima under marginal information, against theorems, lists of all pieces, and linear programs."""

import math
from functools import reduce
from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

import moments as mo
from benchmarks import appointments
from moments import E

pytestmark = pytest.mark.usefixtures("structure_alone")
MEAN, STD, WEIGHTS = np.array([1.0, 1.5, 0.8, 1.2]), np.array([0.3, 0.6, 0.5, 0.2]), [1.0, 0.3, 2.0, 0.7]


def waits(x, d, maximum):
    wait = total = 0
    for i, weight in enumerate(WEIGHTS):
        wait = maximum(wait + x[i] - d[i], 0)
        total = total + weight * wait
    return total + 1.5 * wait


def arrivals(x, d, maximum):
    """`waits`, with completion and arrival times."""
    done = arrival = total = 0
    for i, weight in enumerate(WEIGHTS):
        done, arrival = maximum(done, arrival) + x[i], arrival + d[i]
        total = total + weight * maximum(done - arrival, 0)
    return total + 1.5 * (maximum(arrival, done) - arrival)


def idling(x, d, maximum):
    """Idle time is the overtime less the work that is over the slots, so this is `waits` too."""
    wait = total = 0
    for i, weight in enumerate(WEIGHTS):
        total = total + 5 * maximum(d[i] - wait - x[i], 0) + 5 * (x[i] - d[i])
        wait = maximum(wait + x[i] - d[i], 0)
        total = total + weight * wait
    return total - 3.5 * wait


def stocks(x, d, maximum):
    """Lost sales add up to the demand, less the orders, plus the last stock."""
    stock = total = 0
    for i, weight in enumerate(WEIGHTS):
        stock = maximum(stock + d[i] - x[i], 0)
        total = total + weight * stock + 4 * (x[i] - d[i])
    return total + 4 * stock


def lost_sales(x, d, maximum):
    stock = total = 0
    for i, weight in enumerate(WEIGHTS):
        lost, stock = maximum(x[i] - stock - d[i], 0), maximum(stock + d[i] - x[i], 0)
        total = total + weight * stock + 4 * lost
    return total


def sales(x, d, maximum):
    stock = total = 0
    for i, weight in enumerate(WEIGHTS):
        sold = -maximum(-stock - d[i], -x[i])
        stock = stock + d[i] - sold
        total = total + weight * stock + 4 * (x[i] - sold)
    return total


def project(x, d, maximum):
    first, second = x[0] - d[0] / 4, x[1] - d[1] / 4
    makespan = maximum(maximum(first, second) + x[2] - d[2] / 4, second + x[3] - d[3] / 4)
    return makespan + 2 * maximum(makespan - 2, 0)


def repeated(x, d, maximum):
    """One variable comes twice on a path, with either sign, and on parallel branches."""
    start = maximum(x[0] - d[0], x[1] - x[2] / 2)
    return maximum(maximum(start + x[0], 2 * start - x[1] + d[1] / 2) + x[2] - d[2], x[0] + x[3] - d[3])


#: Each loss, and one with the same values that is a maximum over the choices in its own maxima.
LOSSES = [
    *((loss, waits) for loss in (waits, arrivals, idling)),
    *((loss, stocks) for loss in (stocks, lost_sales, sales)),
    (project, project),
    (repeated, repeated),
]


def pieces_of(loss):
    """A row for each piece: its slopes in `x`, its slopes in `d`, and its constant."""

    def value(choices, point):
        left = iter(choices)
        return loss(point[:4], point[4:], lambda *args: args[next(left)])

    table = np.array([[value(one, point) for point in np.eye(9, 8)] for one in product([0, 1], repeat=4)])
    table[:, :-1] -= table[:, -1:]
    return table


def listed(loss, d, level=0.0):
    """The worst mean or CVaR under `MEAN` and `STD`, and its constraints, with one row for each piece."""
    y, z, top, threshold = cp.Variable(4), cp.Variable(4), cp.Variable(), cp.Variable()
    table = pieces_of(loss)
    lines = [
        (row[:4] * STD / (1 - level), (row[:4] @ MEAN + row[4:8] @ d + row[8] - threshold) / (1 - level))
        for row in table
    ]
    lines += [(np.zeros(4), 0)] if level else []
    rows = [top >= b + sum(cp.quad_over_lin(c[i] - y[i], 4 * z[i]) for i in range(4)) for c, b in lines]
    return threshold + top + cp.sum(z), rows


def least(objective, rows):
    return cp.Problem(cp.Minimize(objective), rows).solve(solver="CLARABEL")


def marginals(mean=MEAN, std=STD, **bounds):
    x = mo.Random("x", size=len(mean), **bounds)
    return x, mo.AmbiguitySet([E(x) == mean, E((x - mean) ** 2) == std**2])


def risk(loss, level):
    return mo.CVaR(loss, level) if level else E(loss)


def closes_on(problem, truth, **options):
    solution = problem.solve(**options)
    assert solution.status == "optimal" and solution.value == pytest.approx(truth, rel=1e-6)
    return solution


def test_fifty_appointments():
    data = appointments.durations(50)
    assert appointments.ours(*data) == pytest.approx(appointments.by_cvxpy(*data), rel=1e-6)


@pytest.mark.parametrize("level", [0.0, 0.9])
@pytest.mark.parametrize(("loss", "same"), LOSSES)
def test_a_decision_against_the_list_of_pieces(loss, same, level):
    (x, known), d, v = marginals(), mo.Decision("d", size=4, lower=0), cp.Variable(4, nonneg=True)
    objective, rows = listed(same, v, level)
    problem = known.minimax(risk(loss(x, d, mo.maximum), level), [d.sum() <= 5])
    closes_on(problem, least(objective, [*rows, cp.sum(v) <= 5]))


@pytest.mark.parametrize(("limit", "level"), [(3.0, 0.0), (15.0, 0.8), (1e3, 0.0)])
def test_a_robust_constraint(limit, level):
    (x, known), d, v = marginals(), mo.Decision("d", size=4, lower=0.5), cp.Variable(4)
    objective, rows = listed(waits, v, level)
    problem = known.minimax(d.sum(), [known.sup(risk(idling(x, d, mo.maximum), level)) <= limit])
    closes_on(problem, least(cp.sum(v), [*rows, v >= 0.5, objective <= limit]))


def test_a_robust_constraint_that_no_decision_meets():
    (x, known), d = marginals(), mo.Decision("d", size=4, lower=0, upper=1)
    with pytest.raises(mo.InfeasibleError):
        known.minimax(d.sum(), [known.sup(E(waits(x, d, mo.maximum))) <= 0.1]).solve()


def test_convex_terms_in_the_decisions():
    (x, known), d, v = marginals(), mo.Decision("d", size=4), cp.Variable(4)
    objective, rows = listed(waits, v)
    cost = mo.norm(d - 1, 2) + 0.2 * abs(d[0] - d[1]) + d[2] ** 2
    truth = least(objective + cp.norm(v - 1) + 0.2 * cp.abs(v[0] - v[1]) + v[2] ** 2, rows)
    closes_on(known.minimax(E(idling(x, d, mo.maximum)) + cost), truth)


@pytest.mark.parametrize("loss", [loss for loss, _ in LOSSES])
def test_a_range_and_an_absolute_deviation(loss):
    """A convex loss is worst on the ends and the mean of each variable: a linear program on 81 points."""
    x, d = mo.Random("x", size=4, lower=0, upper=3), np.full(4, 1.2)
    known = mo.AmbiguitySet([E(x) == MEAN, E(abs(x - MEAN)) == STD])
    grid = np.array(list(product(*([0, mean, 3] for mean in MEAN)))).T
    rows = np.vstack([np.ones(81), grid, abs(grid - MEAN[:, None])])
    truth = -linprog(-loss(grid, d, np.maximum), A_eq=rows, b_eq=[1, *MEAN, *STD]).fun
    closes_on(known.sup(E(loss(x, d, mo.maximum))), truth)


@pytest.mark.parametrize(("n", "level"), [(2, 0.0), (400, 0.0), (30, 0.9)])
def test_the_largest_of_many(n, level):
    """Each variable is the largest on its own share of the tail, and is constant elsewhere."""
    x, known = marginals(np.full(n, 3.0), np.full(n, 2.0))
    found = closes_on(known.sup(risk(mo.maximum(*x), level)), 3 + 2 * math.sqrt(n / (1 - level) - 1))
    assert len(found.distribution.weights) <= n + 1


def test_a_bound_that_is_only_approached():
    """With means alone, each nonnegative variable can have all of its mean where the others are 0."""
    x = mo.Random("x", size=4, lower=0)
    found = closes_on(mo.AmbiguitySet([E(x) == MEAN]).sup(E(mo.maximum(*x, 1))), MEAN.sum() + 1)
    assert not found.attained


def test_a_variable_without_variance_and_one_outside_the_loss():
    x, known = marginals(MEAN, STD * [0, 1, 1, 1])
    gap, std = MEAN[0] + MEAN[2] - MEAN[1], STD[1] + STD[2]
    closes_on(known.sup(E(mo.maximum(x[0] + x[2], x[1]))), MEAN[1] + (gap + math.hypot(gap, std)) / 2)


@pytest.mark.parametrize("level", [0.0, 0.9])
def test_a_network_of_hundreds_of_activities(level):
    """Stages follow one another, so each adds the bound on the largest of its own three activities."""
    (x, known), crash, finishes = (
        marginals(np.full(300, 5.0), np.ones(300)),
        mo.Decision("crash", lower=0, upper=1),
        [0],
    )
    for stage in range(100):
        start = reduce(mo.maximum, finishes)
        finishes = [start + x[3 * stage + k] - crash for k in range(3)]
    truth = 100 * (4 + math.sqrt(3 / (1 - level) - 1)) + 60
    closes_on(known.minimax(risk(mo.maximum(*finishes), level) + 60 * crash), truth)


@pytest.mark.parametrize(("unit", "shift"), [(1e-6, 0), (1e6, 0), (1, 1e6), (1e6, 1e6)])
@pytest.mark.parametrize("level", [0.0, 0.9])
def test_other_units(unit, shift, level):
    (x, known), d, v = marginals(unit * (MEAN + shift), unit * STD), mo.Decision("d", size=4), cp.Variable(4)
    objective, rows = listed(waits, v, level)
    problem = known.minimax(risk(waits(x, d, mo.maximum), level), [d.sum() <= unit * (5 + 4 * shift)])
    closes_on(problem, unit * least(objective, [*rows, cp.sum(v) <= 5]))


def test_scalars_parameters_and_a_maximin():
    x, d = [mo.Random(f"x{i}") for i in range(4)], [mo.Decision(f"d{i}", lower=0) for i in range(4)]
    spread, v = mo.Parameter("spread", 2), cp.Variable(4, nonneg=True)
    known = mo.AmbiguitySet(
        [[E(one) == m, E(one**2) == m**2 + (spread * s) ** 2] for one, m, s in zip(x, MEAN, STD, strict=True)]
    )
    objective, rows = listed(stocks, v)
    problem = known.maximin(E(-lost_sales(x, d, mo.maximum)), [sum(d) <= 4])
    truth = -least(objective, [*rows, cp.sum(v) <= 4])
    closes_on(problem, truth, params={"spread": 1})
    assert problem.sweep({"spread": [1, 2]})["value"][0] == pytest.approx(truth, rel=1e-6)


def test_the_evidence():
    (x, known), d = marginals(lower=0), mo.Decision("d", size=4, lower=0)
    problem = known.minimax(E(arrivals(x, d, mo.maximum)), [d.sum() <= 5])
    best = problem.solve()
    points, weights = best.distribution.points, best.distribution.weights
    assert len(weights) <= 13 and points.min() >= 0 and best.attained
    assert weights @ points == pytest.approx(MEAN) and weights @ (points - MEAN) ** 2 == pytest.approx(STD**2)
    assert weights @ waits(points.T, best[d], np.maximum) == pytest.approx(best.value)
    assert best.certificate(points) == pytest.approx(best.certificate.integrand(points))
    draws = np.random.default_rng(0).exponential(1.5, (2000, 4))
    assert (best.certificate(draws) >= waits(draws.T, best[d], np.maximum) - 1e-12).all()
    assert "longest paths" in problem.describe()
    assert problem.to_cvxpy().solve(solver="CLARABEL") == pytest.approx(best.value, rel=1e-6)


def test_a_multiplier_is_the_slope_of_the_bound():
    """The bound is `2 * sqrt(variance)` for five variables with mean 0, of which each has a fifth."""
    x, known = marginals(np.zeros(5), np.full(5, 3.0))
    certificate = known.sup(E(mo.maximum(*x))).solve().certificate
    assert certificate.multiplier(known.constraints[0]) == pytest.approx(np.full(5, 1 / 5))
    assert certificate.multiplier(known.constraints[1]) == pytest.approx(np.full(5, 1 / 15))


@pytest.mark.parametrize(
    ("objective", "obstacle"),
    [
        (lambda x: E(mo.maximum(*x[:3]) - mo.maximum(*x[2:5])), "makes the loss concave"),
        (lambda x: E(mo.maximum(x[0] * x[1], x[2])), r"x\[0\]\*x\[1\] is no maximum of sums"),
        (lambda x: E(mo.maximum(*x)) + mo.Std(x[0]), "holds a Std"),
        (lambda x: -mo.CVaR(mo.maximum(*x), 0.5), "makes a CVaR small"),
        (
            lambda x: E(sum(mo.pos(x[0] + x[1] / 2**k - x[k] / 3**k) / 5**k for k in range(2, 40))),
            "has more than",
        ),
    ],
)
def test_one_obstacle_is_named(objective, obstacle):
    x, known = marginals(np.ones(310), np.ones(310))
    with pytest.raises(
        mo.ModelError, match=f"^The method of longest paths does not apply.*{obstacle}"
    ) as error:
        known.sup(objective(x)).solve()
    assert f"{error.value}".count("does not apply") == 1


def test_too_many_atoms_are_refused():
    x, known = marginals(np.ones(4000), np.ones(4000))
    with pytest.raises(mo.ModelError, match="4,000 atoms of 4,000 variables, past the limit of 10,000,000"):
        known.sup(E(mo.maximum(*x))).solve()


def test_moments_that_conflict():
    x, known = marginals(MEAN, STD * [1, 1, 9, 1], lower=0, upper=3)
    with pytest.raises(mo.InfeasibleError, match=r"x\[2\]"):
        known.sup(E(mo.maximum(*x))).solve()


def test_a_limit_that_is_met_at_no_cost():
    (x, known), d = marginals(), mo.Decision("d", size=4, lower=0, upper=1)
    closes_on(known.minimax(WEIGHTS @ d, [known.sup(E(project(x, d, mo.maximum))) <= 50]), 0.0)


@pytest.mark.parametrize("reach", [1e6, 1e10, 1e14])
def test_a_variable_on_every_path_in_a_wide_range(reach):
    x, known = marginals(lower=-reach, upper=reach)
    gap, std = MEAN[1] + MEAN[2] - MEAN[3], STD[1:].sum()
    truth = MEAN[0] + MEAN[3] + (gap + math.hypot(gap, std)) / 2
    closes_on(known.sup(E(mo.maximum(x[:3].sum(), x[0] + x[3]))), truth)
