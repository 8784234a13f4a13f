"""What is said of moments that no distribution has, and of those that only just fit."""

import numpy as np
import pytest
from methods.sos.test_known_bounds import with_covariance
from pytest import approx

import moments as mo
from moments import E, P

p, y = mo.Random("p", size=2, lower=0), mo.Random("y", size=2)


@pytest.mark.parametrize(
    ("constraints", "support", "message"),
    [
        ([E(p) == [-1, 2]], [], "meets E[p[0]] == -1: E[p[0]] = -1,"),
        ([E(p) == [2, -1e-9]], [], "meets E[p[1]] == -1e-09: E[p[1]] = -1e-09,"),
        ([E(p) <= [-1, 2]], [], "meets E[p[0]] <= -1: E[p[0]] <= -1,"),
        ([E(p) == [0.7, 0.6]], [p.sum() <= 1], "E[1 - p[0] - p[1]] = -0.3,"),
        ([E(p) == 1, E(mo.outer(p - 1)) == [[4, -3], [-3, 4]]], [], "E[p[0]*p[1]] = -2,"),
        ([E(p) == [3, 2], E(mo.pos(p - 1)) == [1, 1.5]], [], "E[max(p[0] - 1, 0) + 1 - p[0]] = -1,"),
        ([E(p) == [1e6, 3], E((p - [1e6, 3]) ** 2) == [-1, 1]], [], "E[(p[0] - 1000000)**2] = -1,"),
    ],
)
def test_the_culprits_and_a_plain_witness(constraints, support, message):
    with pytest.raises(mo.InfeasibleError) as caught:
        mo.AmbiguitySet(constraints, support).sup(E(mo.pos(p.sum() - 1))).solve()
    assert message in str(caught.value)


def test_one_culprit_among_many_hinges():
    x, known = with_covariance([1.0] * 9 + [-2.0], np.eye(10), lower=0)
    with pytest.raises(mo.InfeasibleError, match=r"meets E\[x\[9\]\] == -2: "):
        known.sup(E(mo.pos(x - 1).sum())).solve()


@pytest.mark.parametrize("objective", [P(y[0] >= 1), E(mo.pos(y[0]))])
@pytest.mark.parametrize("state", [lambda a, b: a == b, lambda a, b: a << b, lambda a, b: b << a])
@pytest.mark.parametrize("moment", [mo.outer(y), mo.outer(y - 1, y - 1)])
def test_a_matrix_that_is_not_symmetric(moment, state, objective):
    known = mo.AmbiguitySet([E(y) == 0, state(E(moment), np.array([[3, 0.5], [0.2, 3]]))])
    with pytest.raises(mo.ModelError, match=r"0\.5 at \[0, 1\] and 0\.2 at \[1, 0\]"):
        known.sup(objective).solve()


@pytest.mark.parametrize("objective", [P(y[0] >= 1), E(mo.pos(y[0]))])
def test_rounding_may_part_small_mirror_entries(objective):
    known = mo.AmbiguitySet([E(y) == 0, E(mo.outer(y)) == [[1, 1e-16], [-2e-16, 1]]])
    assert known.sup(objective).solve().value == approx(0.5)


def test_cross_moments_of_two_vectors_need_no_symmetry():
    known = mo.AmbiguitySet([E(mo.outer(p, y)) == [[1, 0.5], [0.2, 1]]])
    assert known.sup(E(p[0] * y[1] - p[1] * y[0])).solve().value == approx(0.3)


@pytest.mark.parametrize(("mean", "variance"), [(0, 1), (3, 4), (0, 2), (0, 3)])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_bound_that_forces_perfect_correlation(mean, variance, sign):
    a, b = y - mean
    known = mo.AmbiguitySet(
        [E(y) == mean, E(a**2) == 1, E(b**2) == variance, E(sign * a * b) >= variance**0.5]
    )
    solution = known.sup(P((a > 0.1) & (sign * b < 0))).solve()
    assert (solution.status, solution.value) == ("optimal", approx(0, abs=1e-9))
    assert known.sup(P(a >= 2)).solve().value == approx(0.2)  # Cantelli


def test_equal_variables_are_never_apart():
    known = mo.AmbiguitySet([E(y) == 0, E(y**2) == 1, E(y[0] * y[1]) >= 1])
    assert known.sup(P(y[0] > y[1])).solve().upper == approx(0, abs=1e-9)
    loose = mo.AmbiguitySet([E(y) == 0, E(y**2) == 1, E(y[0] * y[1]) <= 1])
    assert loose.sup(E((y[0] - y[1]) ** 2)).solve().value == approx(4)


def test_a_conflict_that_shows_only_where_the_moments_confine_the_atoms():
    x = mo.Random("x", size=2, lower=0)
    with pytest.raises(mo.InfeasibleError, match=r"E\[x\[0\]\] == 0 and"):
        mo.AmbiguitySet([E(x[0]) == 0, E(x[0] * x[1]) == 1]).sup(P(x[1] >= 1)).solve()


def test_a_conflict_under_a_singular_covariance():
    x = mo.Random("x", size=2)
    known = mo.AmbiguitySet([E(x) == 0, E(mo.outer(x)) == np.ones((2, 2)), E(x[0] ** 3 * x[1]) <= 0.5])
    with pytest.raises(mo.InfeasibleError, match="at least 0 on the support"):
        known.sup(P(x[1] >= 1)).solve()
