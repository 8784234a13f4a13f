"""Decisions, robust constraints, matrix moments, supports and integers, against closed forms."""

from itertools import product

import numpy as np
import pytest
import references
from methods.sos.test_faults import either_method, pair, standard
from methods.sos.test_known_bounds import COV, MEAN, every_setting, value, with_covariance
from pytest import approx
from scipy.optimize import linprog

import moments as mo
from moments import E, P
from moments.models import MultiItem


@every_setting
def test_the_portfolio_of_least_cvar(options):
    # With equal means it is the portfolio of least variance.
    x, known = with_covariance(np.full(3, 0.05), COV / 100)
    weights = mo.Decision("weights", size=3, lower=0)
    best = known.minimax(mo.CVaR(-(weights @ x), 0.9), [weights.sum() == 1]).solve(**options)
    direction = np.linalg.solve(COV / 100, np.ones(3))
    assert best.status == "optimal" and best.value == approx(3 / np.sqrt(direction.sum()) - 0.05, rel=1e-8)
    assert best[weights] == approx(direction / direction.sum(), abs=1e-9)


def test_a_chance_constraint():
    x, known = with_covariance(MEAN, COV)
    stock = mo.Decision("stock")
    best = known.minimax(stock, [known.sup(P(x.sum() > stock)) <= 0.1]).solve()
    assert best.status == "optimal" and best[stock] == approx(MEAN.sum() + 3 * np.sqrt(COV.sum()), rel=1e-7)


def test_a_limit_has_a_price_and_a_distribution():
    x, y = pair()
    known, stock = mo.AmbiguitySet(standard(x, y, -0.5)), mo.Decision("stock", upper=5)
    shortfall = known.sup(E(mo.pos(x + y - stock)))
    best = known.minimax(stock, [shortfall <= 0.1]).solve()
    (robust,) = best._bracket.robust
    # The worst shortfall s needs a stock of 1 / (4 s) - s.
    assert [best.value, robust.multiplier, robust.excess] == approx([2.4, 26, 0], abs=1e-7)
    assert robust.distribution.expect(mo.pos(x + y - stock)) == approx(0.1)
    with pytest.raises(mo.InfeasibleError, match="No decision"):
        known.minimax(stock, [shortfall <= 0.01]).solve()


@every_setting
def test_a_at_most_on_the_covariance(options):
    x, a = mo.Random("x", size=3), np.array([1.0, 2.0, -1.0])
    at_most = E(mo.outer(x - MEAN)) << COV
    solution = mo.AmbiguitySet([E(x) == MEAN, at_most]).sup(E(abs(a @ (x - MEAN)))).solve(**options)
    std = np.sqrt(a @ COV @ a)
    assert solution.status == "optimal" and solution.attained and solution.value == approx(std, rel=1e-8)
    assert solution.certificate.multiplier(at_most) == approx(np.outer(a, a) / (2 * std), abs=1e-6)


def test_a_at_least_on_the_second_moments():
    x = mo.Random("x", size=3)
    at_least = E(mo.outer(x)) >> COV
    solution = mo.AmbiguitySet([at_least]).inf(E(x @ x)).solve()
    assert solution.value == approx(np.trace(COV), rel=1e-8)
    assert solution.certificate.multiplier(at_least) == approx(np.eye(3), abs=1e-6)


@either_method
def test_multipliers_of_a_mean_and_a_covariance(solver):
    x, a = mo.Random("x", size=3), np.array([1.0, 2.0, -1.0])
    mean, cov = E(x) == MEAN, E(mo.outer(x - MEAN)) == COV
    certificate = mo.AmbiguitySet([mean, cov]).sup(E(mo.pos(a @ x))).solve(solver).certificate
    radius = np.sqrt((a @ MEAN) ** 2 + a @ COV @ a)
    assert certificate.multiplier(mean) == approx(a * (1 + a @ MEAN / radius) / 2, abs=1e-7)
    assert certificate.multiplier(cov) == approx(np.outer(a, a) / (4 * radius), abs=1e-7)


def test_frechets_bounds():
    x, y = pair()
    known = mo.AmbiguitySet([P(x >= 0) == 0.7, P(y > 1) == 0.6])
    both = P((x >= 0) & (y > 1))
    assert [value(known.inf(both)), value(known.sup(both))] == approx([0.3, 0.6], abs=1e-9)


def test_chebyshevs_bound_outside_a_ball():
    x, known = with_covariance(np.zeros(3), COV)
    assert value(known.sup(P(x @ x >= 20))) == approx(np.trace(COV) / 20, rel=1e-8)


def test_a_circle_far_from_the_origin():
    x, y = pair()
    circle = mo.AmbiguitySet(support=[(x - 1e6) ** 2 + (y + 3e5) ** 2 == 4])
    solution = circle.sup(E(3 * x + 4 * y)).solve()
    assert solution.value == approx(18e5 + 10, abs=1e-6)
    assert solution.distribution.points[0] == approx([1e6 + 1.2, -3e5 + 1.6], abs=1e-6)


def test_the_degree_rises_until_the_bracket_closes():
    # The largest cut of a triangle has two edges; the relaxation of degree 2 gives 9/4.
    x = mo.Random("x", size=3)
    cut = sum(1 - x[i] * x[i - 1] for i in range(3)) / 2
    problem = mo.AmbiguitySet(support=[x**2 == 1]).sup(E(cut))
    low = problem.solve(degree=2)
    assert low.status == "bound" and [low.lower, low.value] == approx([2, 2.25])
    assert value(problem) == approx(2)


def test_integers_against_a_listed_linear_program():
    x = mo.Random("x", size=2, lower=0, upper=6, integer=True)
    known = mo.AmbiguitySet([E(x) == [2.5, 3.2], E(x[0] * x[1]) == 9], [x.sum() <= 10])
    solution = known.sup(E(mo.pos(x[0] - x[1] - 0.5) ** 2)).solve()
    a, b = np.array([point for point in product(range(7), repeat=2) if sum(point) <= 10]).T
    listed = linprog(-(np.maximum(a - b - 0.5, 0) ** 2), A_eq=[a**0, a, b, a * b], b_eq=[1, 2.5, 3.2, 9])
    assert solution.status == "optimal" and solution.value == approx(-listed.fun, rel=1e-9)
    assert (solution.distribution.points % 1 == 0).all()


def test_the_detail_holds_the_identities_for_a_proof():
    x, known = with_covariance(np.array([30.0, 0.2]), np.array([[100, 0.5], [0.5, 0.01]]), lower=0)
    detail = known.sup(P((x[0] >= 130) & (x[1] <= 0.5))).solve().certificate._detail
    z = np.random.default_rng(0).normal(size=2)

    def at(poly):
        return sum(float(c) * z[list(monomial)].prod() for monomial, c in poly.items())

    assert len(detail.patches) == 2
    for patch in detail.patches:
        slack = float(detail.constant) - at(patch.piece)
        slack += sum(float(w) * at(row) for w, row in zip(detail.weights, patch.rows, strict=True))
        for factors, basis, gram in patch.squares:
            powers = np.array([at({monomial: 1}) for monomial in basis])
            slack -= np.prod([at(patch.conditions[k]) for k in factors]) * (powers @ gram @ powers)
            assert np.linalg.eigvalsh(gram)[0] > -1e-14
        assert slack == approx(0, abs=1e-11)


@pytest.mark.parametrize("method", ["auto", "numerical"])
@pytest.mark.parametrize("name", ["sv-39", "sv-40"])
def test_natarajan_sim_and_uichancos_items(name, method):
    (case,) = (case for case in references.load("semivariance")["cases"] if case["id"] == name)
    inputs = dict(case["inputs"])
    order, cov = inputs.pop("order", None), inputs.pop("covariance")
    model = MultiItem(**inputs, cov=cov)
    found = model.solve(method).value if order is None else model.evaluate(order, method)
    assert found == approx(case["expected"]["value"], rel=case["tolerance"])


def test_a_long_sum_of_hinges_is_not_expanded():
    # With one common factor, the items all sit at the worst case of one.
    x, known = with_covariance(np.full(20, 10.0), np.full((20, 20), 16.0))
    solution = known.sup(E(abs(x - 13).sum() + x.sum())).solve()
    assert solution.solver == "hinges" and solution.value == approx(20 * (5 + 10), rel=1e-7)


def test_a_product_need_only_be_convex_on_the_support():
    price, demand, order = mo.Random("price", lower=0), mo.Random("demand"), mo.Decision("order")
    known = mo.AmbiguitySet([E(price) == 10, E(demand) == 100], [price <= 10, abs(demand - 100) <= 20])
    best = known.maximin(E(price * mo.minimum(demand, order) - 4 * order)).solve()
    assert [best.value, best[order]] == approx([520, 120])
    with pytest.raises(mo.ModelError):
        known.minimax(E(price * demand * order**2)).to_cvxpy()
