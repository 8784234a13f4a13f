"""Input at the edge: extreme scales, singular and infeasible moments, infinite and unattained bounds."""

import numpy as np
import pytest
from methods.sos.test_known_bounds import COV, MEAN, value, with_covariance
from pytest import approx

import moments as mo
from moments import E, P

either_method = pytest.mark.parametrize("solver", ["auto", "clarabel", "scs"])


def pair(**ranges):
    return mo.Random("x", **ranges), mo.Random("y", **ranges)


def standard(x, y, correlation=0.0):
    return [E(x) == 0, E(y) == 0, E(x**2) == 1, E(y**2) == 1, E(x * y) == correlation]


@either_method
@pytest.mark.parametrize("upper", [None, 1e12])
@pytest.mark.parametrize(
    ("mean", "std"), [(100, 30), (1e6, 3e5), (1e6, 100), (1e-4, 3e-5), (1e9, 3), (1e-6, 1e-7)]
)
def test_scarf_beside_a_variable_of_another_size(mean, std, upper, solver):
    stds = np.array([std, 1e-3])
    x, known = with_covariance(
        [mean, 0.02], np.outer(stds, stds) * [[1, 0.5], [0.5, 1]], lower=0, upper=upper
    )
    order = mo.Decision("order", lower=0)
    best = known.maximin(E(10 * mo.minimum(x[0], order) - 4 * order)).solve(solver)
    assert best.status == "optimal"
    assert best.value == approx(6 * mean - std * 24**0.5, abs=1e-7 * std + 1e-14 * mean)
    assert best[order] == approx(mean + std / 24**0.5, abs=1e-7 * std + 1e-15 * mean)


def test_raw_second_moments_far_from_the_origin():
    x, y = pair()
    known = mo.AmbiguitySet([E(x) == 5e7, E(x**2) == 25e14 + 9, E(y) == 0, E(y**2) == 16, E(x * y) == 0])
    assert value(known.sup(P(x + y >= 5e7 + 10))) == approx(0.2, rel=1e-8)


@either_method
def test_moments_that_one_distribution_has(solver):
    x, known = with_covariance([0.5, 0.5], np.eye(2) / 4, lower=0, upper=1)
    solution = known.sup(E(mo.pos(x.sum() - 1))).solve(solver)
    assert solution.status == "optimal" and solution.value == approx(0.25, abs=1e-9)
    assert solution.distribution.points.tolist() == [[0, 0], [0, 1], [1, 0], [1, 1]]


@either_method
def test_too_much_variance_for_the_support(solver):
    x, y = pair(lower=0, upper=1)
    culprits = [E(x) == 0.5, E(x**2) == 0.55]
    known = mo.AmbiguitySet([*culprits, E(y) == 0.5, E(y**2) == 0.3, E(x * y) == 0.25])
    with pytest.raises(mo.InfeasibleError, match=r"E\[.*x.*\] = -0.05") as caught:
        known.sup(E(mo.pos(x - y))).solve(solver)
    assert list(map(id, caught.value.constraints)) == list(map(id, culprits))


@pytest.mark.parametrize("options", [{}, {"solver": "scs"}, {"form": "dual"}])
def test_infeasible_is_not_unbounded(options):
    x, y = pair(lower=0)
    with pytest.raises(mo.InfeasibleError, match="-1"):
        mo.AmbiguitySet([E(x) == -1, E(y) == 1]).sup(E(x**2 + y**2)).solve(**options)
    solution = mo.AmbiguitySet([E(x) == 1, E(y) == 1]).sup(E(x**2 + y**2)).solve(**options)
    assert solution.value == solution.lower == np.inf and not solution.attained


def test_other_conflicts_are_named():
    x, y = pair(lower=0)
    for constraints, support, message in [
        ([E(x) == 1, E(y) == 1, E(x + y) == 3], [], "two values, 1 apart"),
        ([E(x) == 1], [x + y <= 1, x + 2 * y >= 3], "widen the support"),
        ([E(x) == 1], [x**2 + y**2 <= 1, x + y >= 3], "support"),
        ([E(x) == 0, E(x**2) == 1, E(y) == 1], [], "No distribution meets"),
        ([E(x) == 1, E(y) == 1, E(x * y) == -0.1], [], "-0.1"),
        ([P(x >= y) == 0.6, P(y > x + 1) == 0.6], [], "No distribution meets"),
    ]:
        with pytest.raises(mo.InfeasibleError, match=message):
            mo.AmbiguitySet(constraints, support).sup(E(x * y)).solve()


def test_infinite_bounds():
    x, y = pair()
    means = mo.AmbiguitySet([E(x) == 0, E(y) == 0])
    assert means.sup(E(abs(x - y))).solve().lower == np.inf
    assert means.inf(E(x * y)).solve().upper == -np.inf
    assert mo.AmbiguitySet(standard(x, y)).sup(E(x**2 * y)).solve().lower == np.inf
    assert mo.AmbiguitySet([E(x) == 0]).sup(E(x + 1e-9 * y)).solve().lower == np.inf
    d = mo.Decision("d")
    assert mo.AmbiguitySet(standard(x, y)).minimax(E(mo.maximum(x, y, d) + d)).solve().upper == -np.inf


def test_a_supremum_that_grows_only_within_a_narrow_cone_is_infinite():
    x, axis = mo.Random("x", size=4), np.array([1, 2, -3, 5])
    gain = 1.01 * (x @ axis) ** 2 - (axis @ axis) * (x**2).sum()
    solution = mo.AmbiguitySet([E(x) == 0]).sup(E(gain)).solve()
    assert (solution.status, solution.lower) == ("optimal", np.inf)


def test_mass_that_escapes_is_not_attained():
    x, y = pair()
    solution = mo.AmbiguitySet(standard(x, y)).inf(E(mo.pos(x + y))).solve()
    assert solution.status == "optimal" and solution.value == approx(0, abs=1e-7) and not solution.attained
    assert solution.distribution.expect((x + y) ** 2) == approx(2, rel=1e-12)


def test_an_open_boundary_is_not_attained():
    x, y = pair()
    known = mo.AmbiguitySet(standard(x, y))
    for event, attained in [(x + y > 2, False), (x + y >= 2, True)]:
        solution = known.sup(P(event)).solve()
        assert solution.status == "optimal" and solution.attained == attained
        assert [solution.value, solution.distribution.expect(event)] == approx([1 / 3, 1 / 3], rel=1e-7)


def test_every_distribution_is_optimal():
    x, known = with_covariance(MEAN, COV)
    solution = known.sup(E(x @ x)).solve()
    assert solution.attained and solution.value == approx(MEAN @ MEAN + np.trace(COV), rel=1e-9)
    assert solution.distribution.expect(mo.outer(x - MEAN)) == approx(COV, abs=1e-12)


def test_a_closed_cell_that_cannot_be_approached():
    x, y = pair(lower=0)
    assert value(mo.AmbiguitySet([E(x) == 0, E(y) == 1]).sup(P((x > 0) & (y > 0.5)))) == 0
    assert value(mo.AmbiguitySet([E(x + y) == 0]).sup(P(x > 0))) == 0
    assert value(mo.AmbiguitySet([E(mo.pos(x - y)) == 0, E(x) == 1]).sup(P(x > y))) == 0
    assert value(mo.AmbiguitySet([E((x - y) ** 2) <= 0, E(x) == 1]).sup(P(x > y))) == 0


def test_a_hidden_confinement_leaves_the_bracket_open():
    x, y = pair(lower=-1, upper=1)
    solution = mo.AmbiguitySet([E((x + y) ** 4 + (x - 2 * y) ** 4) <= 0]).sup(P(x + y > 0)).solve(degree=4)
    assert solution.lower <= 0 <= solution.upper


@either_method
@pytest.mark.parametrize("seed", range(3))
def test_a_singular_covariance(seed, solver):
    v = np.random.default_rng(seed).normal(size=3)
    x, known = with_covariance(MEAN, np.outer(v, v))
    solution = known.sup(E(mo.pos(x.sum() - 1))).solve(solver)
    assert solution.status == "optimal" and solution.value == approx(
        (np.hypot(v.sum(), 1.5) - 1.5) / 2, rel=1e-7
    )
    points = solution.distribution.points
    assert solution.certificate(points) == approx(solution.certificate.integrand(points), abs=1e-6)
    assert solution.distribution.expect(mo.outer(x - MEAN)) == approx(np.outer(v, v), abs=1e-12)


@pytest.mark.parametrize("gap", [1e-3, 1e-8, 1e-12])
def test_a_nearly_singular_covariance(gap):
    x, y = pair()
    known = mo.AmbiguitySet(standard(x, y, 1 - gap))
    assert value(known.sup(P(x - y >= 2 * np.sqrt(2 * gap)))) == approx(0.2, rel=1e-8)


@either_method
def test_correlations_that_no_matrix_has(solver):
    x, known = with_covariance(np.zeros(3), np.array([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]))
    with pytest.raises(mo.ModelError, match=r"eigenvalue -0\.8"):
        known.sup(E(mo.pos(x.sum()))).solve(solver)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_moment_that_is_no_number(bad):
    with pytest.raises(mo.ModelError):
        with_covariance([0, bad], np.eye(2))


def test_what_is_out_of_reach_is_refused():
    x, known = with_covariance(np.zeros(14), np.eye(14))
    a, b = pair()
    counts = mo.Random("counts", size=2, lower=0, integer=True)
    for problem, options, message in [
        (known.sup(E(mo.pos(x).sum())), {"solver": "clarabel"}, "cells and pieces"),
        (known.sup(E((x @ x) ** 3)), {}, "past the limit"),
        (known.sup(P((x[0] >= 1) & (x[1] >= 1))), {"degree": 8}, "lower the degree"),
        (known.sup(P(x[0] >= 1)), {"degree": 1}, "give 2 or more"),
        (mo.AmbiguitySet([E(counts) == 1]).sup(E(counts.sum())), {}, "integer"),
        (mo.AmbiguitySet([mo.unimodal(a, 0), E(b) == 0]).sup(E(a + b)), {}, "one random variable"),
    ]:
        with pytest.raises(mo.ModelError, match=message):
            problem.solve(**options)


def test_no_time_gives_no_claim():
    x, known = with_covariance(MEAN, COV)
    with pytest.warns(mo.errors.AccuracyWarning, match="time_limit"):
        solution = known.sup(P(x.sum() >= 3)).solve(time_limit=0)
    assert (solution.lower, solution.upper) == (-np.inf, np.inf)


@pytest.mark.parametrize("seed", range(4))
def test_shares_whose_sum_is_fixed_only_up_to_rounding(seed):
    sample = np.random.default_rng(seed).dirichlet([20, 30, 40], size=30)
    mean, cov = sample.mean(axis=0), np.cov(sample.T, bias=True)
    support = [lambda x: [x.sum() <= 1], lambda x: [x.sum() == 1]][seed % 2]
    x, known = with_covariance(mean, cov, support)
    assert value(known.sup(P(x[0] >= mean[0] + 2 * cov[0, 0] ** 0.5))) == approx(0.2, rel=1e-8)
    assert value(known.inf(P(x.sum() >= 1))) == approx(1)
    assert value(known.sup(E(mo.pos(x[1] - mean[1])))) == approx(cov[1, 1] ** 0.5 / 2, rel=1e-7)


def test_a_supremum_that_grows_only_along_a_curve_gets_no_finite_bound():
    x, y = pair()
    with pytest.warns(mo.errors.AccuracyWarning):
        assert mo.AmbiguitySet(support=[y >= x**2]).sup(E(x)).solve().upper == np.inf
