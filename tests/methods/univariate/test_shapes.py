"""Unimodal, symmetric and Wasserstein sets."""

import math

import numpy as np
import pytest
from scipy.optimize import linprog

import moments as mo
from moments import E, P


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
@pytest.mark.parametrize(("mode", "scale"), [(0, 1), (1e6, 10), (-3e-4, 1e-6)])
@pytest.mark.parametrize("k", [0.3, 1, 1.2, 2, 30])
def test_gauss_inequality_in_both_branches(k, mode, scale, solver):
    x = mo.Random("x")
    known = mo.AmbiguitySet([E((x - mode) ** 2) == scale**2, mo.unimodal(x, mode)])
    event = abs(x - mode) >= k * scale
    solution = known.sup(P(event)).solve(solver=solver)
    expected = 4 / (9 * k * k) if k > 2 / math.sqrt(3) else 1 - k / math.sqrt(3)
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(expected, rel=1e-8)
    assert solution.distribution.expect(event) == pytest.approx(expected, rel=1e-8)


def test_a_unimodal_worst_case_says_what_it_is():
    x = mo.Random("x")
    worst = mo.AmbiguitySet([E(x**2) == 1, mo.unimodal(x, 0)]).sup(P(x >= 2)).solve().distribution
    assert "mixture of uniforms" in repr(worst)
    assert worst.expect(x**2) == pytest.approx(1)
    assert worst.expect(lambda point: point**2) == pytest.approx(1)
    assert worst.to_scipy().sf(2) == pytest.approx(1 / 9)


@pytest.mark.parametrize("k", [0.5, 1, 2, 7])
def test_symmetric_chebyshev(k):
    x = mo.Random("x")
    known = mo.AmbiguitySet([E(x) == 5, E((x - 5) ** 2) == 4, mo.symmetric(x, 5)])
    solution = known.sup(P(x >= 5 + 2 * k)).solve()
    assert solution.value == pytest.approx(min(0.5, 0.5 / k**2), rel=1e-9)
    assert solution.distribution.expect((x - 5) ** 3) == pytest.approx(0, abs=1e-9)
    grid = np.linspace(-20, 30, 201)
    assert (solution.certificate(grid) >= (grid >= 5 + 2 * k) - 1e-9).all()


def test_symmetric_and_unimodal():
    x = mo.Random("x")
    known = mo.AmbiguitySet([E(x**2) == 1, mo.symmetric(x, 0), mo.unimodal(x, 0)])
    assert known.sup(P(x >= 2)).solve().value == pytest.approx(1 / 18)


def test_a_mode_too_far_from_the_mean_is_infeasible():
    x = mo.Random("x")  # A unimodal distribution has |mean - mode| <= sqrt(3) std (Johnson and Rogers).
    assert (
        mo.AmbiguitySet([E(x) == 0, E(x**2) == 1, mo.unimodal(x, 1.7)]).sup(P(x >= 0)).solve().status
        == "optimal"
    )
    with pytest.raises(mo.InfeasibleError, match=r"unimodal\(x, 1.8\)"):
        mo.AmbiguitySet([E(x) == 0, E(x**2) == 1, mo.unimodal(x, 1.8)]).sup(P(x >= 0)).solve()


def transport_lp(samples, radius, grid, values, mean=None):
    """The least mean of `values` over plans that move the samples onto the grid."""
    count = len(samples)
    rows, right = np.kron(np.eye(count), np.ones(len(grid))), [1 / count] * count
    if mean is not None:
        rows, right = np.vstack([rows, np.tile(grid, count)]), [*right, mean]
    distances = abs(grid - samples[:, None]).ravel()
    return linprog(np.tile(values, count), A_ub=[distances], b_ub=[radius], A_eq=rows, b_eq=right).fun


@pytest.mark.parametrize("mean", [None, 92])
@pytest.mark.parametrize("radius", [4, 15])
def test_a_wasserstein_newsvendor_is_a_saddle_point_of_the_transport_lp(radius, mean):
    samples = np.random.default_rng(3).gamma(9, 10, 12).round(1)
    samples += 90 - samples.mean()
    x, order = mo.Random("x", lower=0, upper=300), mo.Decision("order", lower=0)
    known = mo.AmbiguitySet([mo.wasserstein(x, samples) <= radius] + ([E(x) == mean] if mean else []))
    best = known.maximin(E(10 * mo.minimum(x, order) - 4 * order)).solve()

    def guaranteed(q):
        grid = np.array([0, 300, q, *samples])
        return transport_lp(samples, radius, grid, 10 * np.minimum(grid, q) - 4 * q, mean)

    assert best.status == "optimal"
    assert best.value == pytest.approx(guaranteed(best[order]), rel=1e-9)
    assert max(guaranteed(q) for q in np.linspace(40, 140, 26)) <= best.value + 1e-7


def test_a_ball_of_radius_zero_is_the_sample_and_its_multiplier_the_lipschitz_constant():
    x = mo.Random("x")
    assert mo.AmbiguitySet([mo.wasserstein(x, [1, 2, 2, 7]) <= 0]).sup(P(x > 2)).solve().value == 0.25
    ball = mo.wasserstein(x, [1, 2, 2, 7]) <= 0.5
    solution = mo.AmbiguitySet([ball]).sup(E(3 * abs(x))).solve()
    assert solution.value == pytest.approx(9 + 1.5)
    assert solution.certificate.multiplier(ball) == pytest.approx(3)


def test_weights_count_as_repeated_samples():
    x = mo.Random("x", lower=0)
    balls = (
        mo.wasserstein(x, [1, 4, 7, 9], weights=[0.5, 0.1, 0.2, 0]),
        mo.wasserstein(x, [1] * 5 + [4, 7, 7]),
    )
    weighted, repeated = (mo.AmbiguitySet([ball <= 0.5]).sup(P(x >= 6)).solve().value for ball in balls)
    assert weighted == repeated == pytest.approx(3 / 8 + 0.25 / 5)


def test_a_ball_of_order_two():
    """The root mean square is a norm, and an event takes the samples whose squared distance is least."""
    x = mo.Random("x")
    ball = mo.wasserstein(x, [1, 7], order=2) <= 2
    square = mo.AmbiguitySet([ball]).sup(E(x**2)).solve()
    assert square.value == pytest.approx((5 + 2) ** 2) and square.status == "optimal"
    assert square.certificate.multiplier(ball) == pytest.approx(2 * (5 + 2))
    assert square.distribution.expect(square.certificate) == pytest.approx(49)
    assert mo.AmbiguitySet([ball]).sup(P(x >= 9)).solve().value == pytest.approx(0.5 + 2 / 64)
