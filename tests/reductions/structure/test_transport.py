"""Wasserstein balls round vector samples, against theorems and the program of Mohajerin Esfahani and Kuhn."""

import math

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import moments as mo
from moments import CVaR, E, P
from moments.reductions.structure import transport

DUAL = {1: math.inf, 2: 2, math.inf: 1}
SLOPES, LEVELS = np.array([[1.0, -2.0, 0.5], [-1.5, 0.3, 1.0], [0.0, 0.0, 0.0]]), np.array([0.2, -0.1, 0.1])
SAMPLES = np.random.default_rng(1).dirichlet(np.ones(4), 24)[:, :3]
WEIGHTS = np.arange(1.0, 25.0)
every_distance = pytest.mark.parametrize(("order", "norm"), [(p, q) for p in (1, 2) for q in DUAL])


def loss_of(x):
    return mo.maximum(*(slope @ x + level for slope, level in zip(SLOPES, LEVELS, strict=True)))


def by_hand(pieces, order, norm, radius, faces=None, weights=WEIGHTS, samples=SAMPLES):
    """The bound, and the constraints under which it holds. The support is `normals @ x <= ends`."""
    count = len(samples)
    rate, heights, rows = cp.Variable(nonneg=True), cp.Variable(count), []
    for slope, level in pieces:
        room, tilted = heights - samples @ slope - level, cp.vstack([slope] * count)
        if faces:
            (normals, ends), multipliers = faces, cp.Variable((count, len(faces[1])), nonneg=True)
            room -= cp.sum(cp.multiply(multipliers, ends - samples @ normals.T), axis=1)
            tilted -= multipliers @ normals
        steepness = cp.Variable(count)
        rows += [cp.norm(tilted, DUAL[norm], axis=1) <= steepness]
        if order == 1:
            rows += [room >= 0, steepness <= rate]
        else:
            rows += [cp.SOC(room + rate, cp.vstack([room - rate, steepness]), axis=0)]
    return rate * radius**order + weights @ heights / weights.sum(), rows


def least(objective, rows):
    return cp.Problem(cp.Minimize(objective), rows).solve(solver="CLARABEL")


def solved(problem, truth, **options):
    solution = problem.solve(**options)
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(truth, rel=2e-6)
    return solution


def distance(distribution, order, norm):
    """The Wasserstein distance from the weighted samples, by the transport problem itself."""
    costs = np.linalg.norm(distribution.points[:, None] - SAMPLES, norm, axis=2) ** order
    plan = cp.Variable(costs.shape, nonneg=True)
    rows = [plan.sum(axis=1) == distribution.weights, plan.sum(axis=0) == WEIGHTS / WEIGHTS.sum()]
    return least(cp.sum(cp.multiply(costs, plan)), rows) ** (1 / order)


def test_a_portfolio_of_ten_assets_and_a_thousand_samples():
    samples = np.random.default_rng(0).normal(np.linspace(0.02, 0.1, 10), 0.2, (1000, 10))
    x, w = mo.Random("x", size=10), mo.Decision("w", size=10, lower=0)
    known = mo.AmbiguitySet([mo.wasserstein(x, samples, order=1, norm=1) <= 0.01])
    v, t = cp.Variable(10, nonneg=True), cp.Variable()
    risk = t + (cp.mean(cp.pos(-samples @ v - t)) + 0.01 * cp.norm_inf(v)) / 0.2
    best = solved(known.minimax(CVaR(-(w @ x), 0.8), [w.sum() == 1]), least(risk, [cp.sum(v) == 1]))
    assert len(best.distribution.weights) <= 1011 and best.upper - best.lower < 1e-11


@every_distance
@pytest.mark.parametrize("support", ["box", "polytope"])
def test_a_support_that_binds(order, norm, support):
    x = mo.Random("x", size=3, lower=0, upper=1 if support == "box" else math.inf)
    caps = np.eye(3) if support == "box" else np.ones((1, 3))
    faces = np.vstack([-np.eye(3), caps]), np.append(np.zeros(3), np.ones(len(caps)))
    ball = mo.wasserstein(x, SAMPLES, order, norm, WEIGHTS) <= 0.4
    known = mo.AmbiguitySet([ball], [] if support == "box" else [x.sum() <= 1])
    truth = least(*by_hand(zip(SLOPES, LEVELS, strict=True), order, norm, 0.4, faces))
    problem = known.sup(E(loss_of(x)))
    found = solved(problem, truth)

    assert (found.distribution.points @ faces[0].T <= faces[1] + 1e-15).all()
    assert distance(found.distribution, order, norm) <= 0.4 + 1e-6
    points = np.random.default_rng(0).dirichlet(np.ones(4) / 2, 500)[:, :3]
    assert (found.certificate(points) >= found.certificate.integrand(points) - 1e-12).all()
    assert found.distribution.expect(found.certificate) == pytest.approx(truth, rel=1e-5)
    assert problem.to_cvxpy().solve(solver="CLARABEL") == pytest.approx(truth, rel=1e-5)


@pytest.mark.parametrize("order", [1, 2])
def test_a_support_with_an_equation(order):
    samples, x = SAMPLES / SAMPLES.sum(axis=1, keepdims=True), mo.Random("x", size=3, lower=0)
    faces = np.vstack([-np.eye(3), np.ones(3), -np.ones(3)]), np.array([0, 0, 0, 1, -1])
    truth = least(*by_hand(zip(SLOPES, LEVELS, strict=True), order, 2, 0.3, faces, samples=samples))
    known = mo.AmbiguitySet([mo.wasserstein(x, samples, order, weights=WEIGHTS) <= 0.3], [x.sum() == 1])
    assert solved(known.sup(E(loss_of(x))), truth).distribution.points.sum(axis=1) == pytest.approx(1)


@every_distance
@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e6, 1e9), (1e-6, 1.0)])
def test_an_affine_loss_gains_the_radius_times_the_dual_norm_in_any_units(order, norm, unit, origin):
    x, radius = mo.Random("x", size=3), mo.Parameter("radius", 0.5 * unit)
    ball = mo.wasserstein(x, origin + unit * SAMPLES, order, norm) <= radius
    problem = mo.AmbiguitySet([ball]).inf(E(SLOPES[0] @ (x - origin)))
    mean, steepness = unit * (SAMPLES @ SLOPES[0]).mean(), np.linalg.norm(SLOPES[0], DUAL[norm])
    found = solved(problem, mean - 0.5 * unit * steepness)
    assert found.attained and found.certificate.multiplier(ball) == pytest.approx(-steepness, rel=1e-6)
    solved(problem, mean, params={"radius": 0})


def test_mass_escapes_to_a_piece_that_no_sample_is_on():
    x = mo.Random("x", size=3)
    known = mo.AmbiguitySet([mo.wasserstein(x, SAMPLES) <= 0.1])
    found = solved(known.sup(E(mo.pos(x.sum() - 5))), 0.1 * math.sqrt(3))
    assert not found.attained and found.distribution.weights.min() < 1e-12
    assert solved(known.sup(E(abs(x[0] - 5))), 5.1 - SAMPLES[:, 0].mean()).attained


@pytest.mark.parametrize("order", [1, 2])
def test_a_mean_that_is_known_too(order):
    x, mean = mo.Random("x", size=3), np.array([0.3, 0.2, 0.25])
    ball, given = mo.wasserstein(x, SAMPLES, order, weights=WEIGHTS) <= 0.2, E(x) == mean
    y = cp.Variable(3)
    pieces = [(slope - y, level + y @ mean) for slope, level in zip(SLOPES, LEVELS, strict=True)]
    found = solved(mo.AmbiguitySet([ball, given]).sup(E(loss_of(x))), least(*by_hand(pieces, order, 2, 0.2)))
    assert found.distribution.expect(x) == pytest.approx(mean)
    assert found.certificate.multiplier(given) == pytest.approx(y.value, abs=1e-3)
    with pytest.raises(mo.InfeasibleError, match="further from the samples"):
        mo.AmbiguitySet([ball, E(x) == mean + 0.2]).sup(E(loss_of(x))).solve()


def test_a_constraint_that_only_the_support_makes_feasible():
    """Without the support the radius would take every return below 0."""
    x, w = mo.Random("x", size=3, lower=0.5), mo.Decision("w", size=3, lower=0)
    known = mo.AmbiguitySet([mo.wasserstein(x, 0.5 + SAMPLES) <= 10])
    solved(known.minimax(w @ [1, 2, 3], [known.inf(E(w @ x)) >= 1]), 2)
    with pytest.raises(mo.InfeasibleError):
        known.minimax(w.sum(), [known.inf(E(w @ x)) >= 1, w <= 0.5]).solve()


def test_a_tail_that_the_radius_takes_to_a_corner():
    x, w = mo.Random("x", size=3, lower=0), mo.Decision("w", size=3, lower=0)
    known = mo.AmbiguitySet([mo.wasserstein(x, SAMPLES) <= 0.3])
    best = known.minimax(CVaR(-(w @ x), 0.8), [w.sum() == 1]).solve()
    assert best.status == "optimal" and best.value == pytest.approx(0, abs=1e-12)


def test_pieces_that_differ_only_in_a_variable_whose_samples_are_0():
    x, q = mo.Random("x", size=2, lower=0), mo.Decision("q", size=2, lower=0)
    known = mo.AmbiguitySet([mo.wasserstein(x, [[0, 0.4]], norm="inf") <= 0.3])
    best = known.maximin(E(mo.minimum(x, q).sum()) - 0.9 * q.sum()).solve()
    assert best.status == "optimal" and best.value == pytest.approx(0, abs=1e-9)


def test_scalar_variables_are_matched_with_columns_by_name():
    b, c, a = (mo.Random(name) for name in "bca")
    frame = pd.DataFrame(SAMPLES, columns=["a", "b", "c"])[["c", "a", "b"]].assign(other="text")
    known, order = mo.AmbiguitySet([mo.wasserstein([a, b, c], frame, norm=1) <= 0.1]), mo.Decision("order")
    cost = sum(mo.pos(x - order) for x in (a, b)) + order + c
    v = cp.Variable()
    truth = least(cp.sum(cp.pos(SAMPLES[:, :2] - v)) / 24 + v + SAMPLES[:, 2].mean() + 0.1, [])
    best = solved(known.minimax(E(cost)), truth)
    assert best.certificate(best.distribution.points) == pytest.approx(
        best.certificate.integrand(best.distribution.points)
    )


@pytest.mark.parametrize("order", [1, 2])
def test_one_variable_agrees_with_the_general_method(order, monkeypatch):
    x, q = mo.Random("x", lower=0, upper=160), mo.Decision("q", lower=0)
    known = mo.AmbiguitySet([mo.wasserstein(x, 200 * SAMPLES[:, 0], order, weights=WEIGHTS) <= 25])
    problem = known.minimax(CVaR(3 * mo.pos(x - q) + mo.pos(q - x), 0.5))
    assert "Wasserstein duality" in problem.describe()
    fast = problem.solve()
    monkeypatch.setattr(transport, "FEW_SAMPLES", 100)
    assert "Wasserstein duality" not in problem.describe()
    assert fast.status == "optimal" and solved(problem, fast.value)
    assert float(fast.prove().bound) == pytest.approx(fast.value)


@pytest.mark.parametrize("order", [1, 2])
def test_a_decision_that_gains_without_end(order):
    x, samples = mo.Random("x"), np.random.default_rng(0).gamma(9, 10, 24).round(1)
    best = mo.AmbiguitySet([mo.wasserstein(x, samples, order) <= 4]).minimax(E(x - mo.Decision("d"))).solve()
    assert best.status == "optimal" and best.value == -math.inf


def test_a_sweep_over_the_radius_the_dual_and_a_proof():
    x, radius = mo.Random("x", size=3), mo.Parameter("radius", 1)
    problem = mo.AmbiguitySet([mo.wasserstein(x, SAMPLES, 2, 1, WEIGHTS) <= radius]).sup(E(x[0]))
    values = problem.sweep({"radius": [0, 0.5, 2]})["value"].to_numpy()
    assert values == pytest.approx(np.average(SAMPLES[:, 0], weights=WEIGHTS) + np.array([0, 0.5, 2]))
    assert "sum(p[j]*y[j]) + radius**2*k" in f"{problem.dual()}"
    assert "y[j] + k*norm(x - sample[j], 1)**2 >= x[0]" in f"{problem.dual()}"
    with pytest.raises(mo.MomentError, match="general methods"):
        problem.solve().prove()
    with pytest.raises(mo.ModelError, match="radius=-1 is negative"):
        problem.solve(params={"radius": -1})


X, Y = mo.Random("x", size=3), mo.Random("y")
BALL = mo.wasserstein(X, SAMPLES) <= 1


@pytest.mark.parametrize(
    ("known", "objective", "obstacle"),
    [
        (([BALL],), E(X[0] ** 2), "is no maximum of affine pieces"),
        (([BALL],), P(X[0] >= 1), "is no maximum of affine pieces"),
        (([BALL],), E(mo.minimum(X[0], X[1])), "makes the loss concave"),
        (([BALL],), E(X[0]) + mo.Std(X[1]), "holds a Std"),
        (([BALL],), E(X[0]) / E(1 + X[1] ** 2), "holds a ratio"),
        (([BALL],), E(X[0] + Y), "the ball leaves out y"),
        (([BALL, E(X[0] ** 2) <= 1],), E(X[0]), "is not affine"),
        (([BALL, E(mo.outer(X)) << np.eye(3)],), E(X[0]), "a matrix constraint"),
        (([BALL, mo.symmetric(X[0], 0)],), E(X[0]), "cannot be combined"),
        (([BALL], [X[0] > -1]), E(X[0]), "no closed polyhedron"),
        (([BALL], [X @ X <= 9]), E(X[0]), "is no maximum of affine pieces"),
        (([BALL], [X[0] <= 0.3]), E(X[0]), r"the sample \(x\[0\] = .*\) is outside the support"),
    ],
)
def test_the_obstacle_is_named(known, objective, obstacle):
    with pytest.raises(mo.ModelError, match=obstacle):
        mo.AmbiguitySet(*known).sup(objective).solve()


def test_too_many_samples_are_refused(monkeypatch):
    monkeypatch.setattr(transport, "MAX_SAMPLE_ENTRIES", 200)
    with pytest.raises(mo.ModelError, match="come to 216, past the limit of 200"):
        mo.AmbiguitySet([BALL]).sup(E(loss_of(X))).solve()
