"""Bounds in one variable whose values are published or follow from a theorem."""

import math
from fractions import Fraction

import numpy as np
import pytest
import trial
from mpmath import mp

import moments as mo
from moments import E, P

each_way = pytest.mark.parametrize(
    "way", [{"solver": s, "form": f} for s in ("clarabel", "scs") for f in ("primal", "dual")], ids=str
)


def mean_and_std(x, mean, std):
    return mo.AmbiguitySet([E(x) == mean, E((x - mean) ** 2) == std**2])


def assert_optimal(solution, expected, rel=1e-9):
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(expected, rel=rel, abs=0 if expected else 1e-8)
    assert solution.lower <= solution.value <= solution.upper


@each_way
def test_cantelli_with_its_distribution_certificate_and_multipliers(way):
    x = mo.Random("x", lower=0)
    known = mean_and_std(x, 100, 30)
    solution = known.sup(P(x >= 160)).solve(**way)
    assert_optimal(solution, 0.2)
    assert solution.attained
    assert solution.distribution.points == pytest.approx([85, 160])
    assert solution.distribution.weights == pytest.approx([0.8, 0.2])
    assert solution.certificate([10, 85, 160]) == pytest.approx([1, 0, 1], abs=1e-9)
    # The bound v / (v + 60^2) has slope 60^2 / (v + 60^2)^2 in the variance v.
    assert solution.certificate.multiplier(known.constraints[1]) == pytest.approx(3600 / 4500**2)


@each_way
def test_one_in_thirty_seven(way):
    x = mo.Random("x", lower=0, upper=5)
    solution = mean_and_std(x, 1, 0.5).sup(P(x >= 4)).solve(**way)
    assert_optimal(solution, 1 / 37)
    grid = np.linspace(0, 5, 11)
    assert solution.certificate(grid) == pytest.approx((12 * grid - 11) ** 2 / 37**2)


@each_way
def test_bertsimas_popescu_call_prices(way):
    x = mo.Random("x", lower=0, upper=400)
    strikes, prices = np.array([95, 100, 110, 115, 120]), [12.875, 8.375, 1.875, 0.625, 0.25]
    known = mo.AmbiguitySet([E(mo.pos(x - strikes)) == prices])
    assert_optimal(known.inf(E(mo.pos(x - 105))).solve(**way), 3.875)
    assert_optimal(known.sup(E(mo.pos(x - 105))).solve(**way), 5.125)


def normal_tail(degree):
    x = mo.Random("x")
    moments = [E(x**k) == (0 if k % 2 else math.prod(range(k - 1, 0, -2))) for k in range(1, degree + 1)]
    return mo.AmbiguitySet(moments).sup(P(x >= 1.5))


def gauss_radau_tail(degree):
    """The weight from 1.5 up of the normal's quadrature rule with a node there (Markov, Stieltjes)."""
    with mp.workdps(60):
        n, node = degree // 2, mp.mpf(3) / 2
        before, last = mp.mpf(0), mp.mpf(1)
        for k in range(n):
            before, last = last, node * last - k * before
        jacobi = mp.zeros(n + 1)
        for k in range(n):
            jacobi[k, k + 1] = jacobi[k + 1, k] = mp.sqrt(k + 1)
        jacobi[n, n] = node - n * before / last
        nodes, vectors = mp.eigsy(jacobi)
        return float(sum(vectors[0, k] ** 2 for k in range(n + 1) if nodes[k] > node - 1e-30))


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
@pytest.mark.parametrize(
    ("degree", "expected"),
    [(4, 0.248062016), (8, 0.189741424), (12, 0.171259774), (16, 0.158370811), (20, 0.146991948)],
)
def test_normal_moments_of_high_degree(degree, expected, solver):
    assert_optimal(normal_tail(degree).solve(solver=solver), expected, rel=1e-7)


@pytest.mark.filterwarnings("ignore::moments.errors.AccuracyWarning")
@pytest.mark.parametrize("degree", [22, 24, 26, 28])
def test_past_degree_twenty_the_bracket_still_holds(degree):
    solution = normal_tail(degree).solve()
    assert solution.lower <= gauss_radau_tail(degree) <= solution.upper


@pytest.mark.parametrize("level", [0, 0.5, 0.95, 0.999999])
def test_worst_case_cvar(level):
    x = mo.Random("x")
    assert_optimal(
        mean_and_std(x, 3, 2).sup(mo.CVaR(x, level)).solve(), 3 + 2 * math.sqrt(level / (1 - level)), 1e-8
    )


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
@pytest.mark.parametrize("ratio", [1e-7, 1e-4, 0.3, 1.2, 10])
@pytest.mark.parametrize("mean", [1e-6, 1e-4, 100, 1e6, 1e9])
def test_scarf_at_every_scale(mean, ratio, solver):
    x, order, std = mo.Random("x", lower=0), mo.Decision("order", lower=0), ratio * mean
    known = mean_and_std(x, mean, std)
    best = known.maximin(E(10 * mo.minimum(x, order) - 4 * order)).solve(solver=solver)
    assert best.status == "optimal"
    assert best.value == pytest.approx(max(6 * mean - math.sqrt(24) * std, 0), abs=1e-9 * mean)
    assert best[order] == pytest.approx((mean + std / math.sqrt(24)) * (ratio < 1.5**0.5), abs=1e-6 * std)
    level = mean + 6 * std
    excess = (math.hypot(std, level - mean) - (level - mean)) / 2
    assert_optimal(known.sup(E(mo.pos(x - level))).solve(solver=solver), excess, rel=1e-7)


def test_a_wide_support_says_nothing_about_the_scale():
    x, order = mo.Random("x", lower=0, upper=1e12), mo.Decision("order", lower=0)
    assert_optimal(
        mean_and_std(x, 100, 30).maximin(E(10 * mo.minimum(x, order) - 4 * order)).solve(), 453.030615, 1e-8
    )


def test_raw_moments_of_a_narrow_distribution():
    x = mo.Random("x", lower=0)
    known = mo.AmbiguitySet([E(x) == 5e7, E(x**2) == 5e7**2 + 9])
    assert_optimal(known.sup(E(mo.pos(x - 5e7))).solve(), 1.5)


@pytest.mark.parametrize("deviations", [10, 1e3, 1e5])
def test_a_tiny_probability_has_all_its_digits(deviations):
    x = mo.Random("x")
    solution = mean_and_std(x, 0, 1).sup(P(x >= deviations)).solve()
    assert_optimal(solution, 1 / (1 + deviations**2), rel=1e-7)
    assert Fraction(solution.lower) <= 1 / (1 + Fraction(deviations) ** 2) <= Fraction(solution.upper)


def test_moments_that_only_one_distribution_has():
    x = mo.Random("x", lower=0, upper=1)
    known = mean_and_std(x, 0.5, 0.5)
    assert_optimal(known.sup(E(mo.pos(x - 0.5))).solve(), 0.25)
    assert_optimal(known.sup(P((x > 0) & (x < 1))).solve(), 0)
    assert_optimal(mo.AmbiguitySet([E(x) == 0.3, E((x - 0.3) ** 2) == 0.3 * 0.7]).inf(P(x >= 1)).solve(), 0.3)


def test_the_closed_cell_is_not_taken_for_the_open_one():
    x = mo.Random("x", lower=0)
    solution = mo.AmbiguitySet([E(x) == 0]).sup(P(x > 0)).solve()
    assert_optimal(solution, 0)
    assert solution.certificate([0, 1]).tolist() == [0, math.inf]


def test_zero_variance():
    x, order = mo.Random("x", lower=0), mo.Decision("order", lower=0)
    best = mean_and_std(x, 5, 0).maximin(E(10 * mo.minimum(x, order) - 4 * order)).solve()
    assert_optimal(best, 30)
    assert best[order] == pytest.approx(5, rel=1e-12)


def test_infinite_bounds():
    x, y = mo.Random("x", lower=0), mo.Random("y")
    for problem, expected in [
        (mo.AmbiguitySet([E(x) == 1]).sup(E(x**2)), math.inf),
        (mo.AmbiguitySet([E(x) == 1]).inf(E(x - 1e-9 * x**2)), -math.inf),
        (mo.AmbiguitySet([E(y) == 1]).sup(E(abs(y))), math.inf),
        (mo.AmbiguitySet([E(y) == 0, E(y**3) == 0]).sup(E(y**2)), math.inf),
        (mean_and_std(y, 0, 1).inf(E(y**3)), -math.inf),
    ]:
        solution = problem.solve()
        assert (solution.value, solution.lower, solution.upper) == (expected,) * 3
        assert solution.status == "optimal"
        assert not solution.attained


def test_bounds_that_are_only_approached():
    x = mo.Random("x")
    for problem, expected in [
        (mean_and_std(x, 0, 1).inf(E(mo.pos(x))), 0),
        (mean_and_std(x, 0, 1).sup(P(x > 2)), 0.2),
        (mo.AmbiguitySet([E(x) == 1]).sup(P(x >= 10)), 1),
        (mo.AmbiguitySet([E(x) == 0, E(x**2) == 1, E(x**3) == 0]).sup(P(x >= 2)), 0.2),
    ]:
        solution = problem.solve()
        assert_optimal(solution, expected, rel=1e-7)
        assert not solution.attained


def test_where_every_distribution_is_optimal_one_attains_the_bound():
    x = mo.Random("x")
    solution = mean_and_std(x, 0, 1).sup(E(x**2)).solve()
    assert_optimal(solution, 1)
    assert solution.attained
    assert solution.distribution.expect(x ** np.array([1, 2])) == pytest.approx([0, 1], abs=1e-12)
    assert abs(solution.distribution.points).max() < 10
    jensen = mo.AmbiguitySet([E(x) == 1]).inf(E(abs(x))).solve()
    assert_optimal(jensen, 1)
    assert jensen.attained


def test_no_constraints_is_global_optimisation():
    x = mo.Random("x")
    solution = mo.AmbiguitySet([]).inf(E((x - 3) ** 4 - 4 * x)).solve()
    assert_optimal(solution, -15)
    assert solution.distribution.points == pytest.approx([4])


def test_an_irrational_breakpoint():
    x = mo.Random("x")
    assert_optimal(mean_and_std(x, 0, 1).sup(P(x**2 >= 3)).solve(), 1 / 3)
    assert_optimal(mean_and_std(x, 0, 1).sup(P(x**3 >= 2)).solve(), 1 / (1 + 2 ** (2 / 3)))


def test_zero_partial_moments_rule_out_their_cells_and_nothing_more():
    x = mo.Random("x", lower=0)
    empty = [E((x - 13) ** k * mo.indicator(cell)) == 0 for cell in (x < 10, x >= 20) for k in range(3)]
    known = mo.AmbiguitySet([E(x) == 13, E((x - 13) ** 2) == 9, *empty])
    # On [10, 20], (x - 15)+ >= (x - 10)(x - 15)/10, whose mean is 0.3; atoms at 10, 15 and 20 reach it.
    assert_optimal(known.inf(E(mo.pos(x - 15))).solve(), 0.3, rel=1e-7)


def test_a_kink_next_to_the_mean_does_not_set_the_scale():
    x = mo.Random("x", lower=0, upper=2)
    solution = mo.AmbiguitySet([E(x) == 1]).sup(E(2 * abs(x - (1 - 4e-11)) - 2.4 * abs(x - 0.71))).solve()
    assert_optimal(solution, (0.58 - 0.29 * 1.096) / 1.29, rel=1e-8)  # The chord from 0.71 to 2.


@pytest.mark.parametrize(("mean", "end"), [(1e-100, None), (1e100, None), (1, 1e300)])
def test_numbers_near_the_ends_of_floating_point(mean, end):
    x = mo.Random("x", lower=0, upper=end)
    assert_optimal(mean_and_std(x, mean, mean / 10).sup(P(x >= 1.2 * mean)).solve(), 0.2)


def test_an_inequality_that_the_equations_imply_gets_no_multiplier():
    x = mo.Random("x", upper=2)
    implied = E(x) <= 0.1
    solution = mo.AmbiguitySet([implied, E(mo.pos(2 - x)) == 1.9, E(x**2) == 1.01]).sup(P(x <= -1.9)).solve()
    assert_optimal(solution, 0.2)
    assert solution.certificate.multiplier(implied) == 0


def test_a_long_list_of_local_constraints():
    x, edges = mo.Random("x", lower=0, upper=200), np.arange(201.0)
    known = mo.AmbiguitySet([P((x >= edges[:-1]) & (x < edges[1:])) == 1 / 200])
    solution = known.inf(E(x**2)).solve()
    assert_optimal(solution, (edges[:-1] ** 2).mean())
    assert solution.distribution.expect(solution.certificate) == pytest.approx(solution.value)


def test_sixteen_moments_of_a_long_tail():
    """The exponential's, against its quadrature rule with a node at 2 (Markov and Stieltjes)."""
    x, size = mo.Random("x", lower=0), 8
    known = mo.AmbiguitySet([E(x**k) == math.factorial(k) for k in range(1, 2 * size + 1)])
    before, last = 0, 1
    for k in range(size):
        before, last = last, (2 - (2 * k + 1)) * last - k * k * before
    diagonal = [*range(1, 2 * size, 2), 2 - size**2 * before / last]
    nodes, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(range(1, size + 1), -1))
    assert nodes.min() > 0
    assert_optimal(known.sup(P(x >= 2)).solve(), (vectors[0] ** 2)[nodes > 2 - 1e-9].sum(), rel=1e-7)


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("mean", [0.1, 0.7, 1e6 + 0.3])
@pytest.mark.parametrize(
    "write", [lambda z: z >= 0.2, lambda z: abs(z) >= 0.3, lambda z: z * z >= 0.03, lambda z: z / 3 <= -0.07]
)
def test_an_atom_on_the_edge_of_an_event_is_in_it_in_floating_point_too(write, mean, symmetric):
    x = mo.Random("x")
    known = mo.AmbiguitySet([*mean_and_std(x, mean, 0.1).constraints, *[mo.symmetric(x, mean)] * symmetric])
    solution = known.sup(P(write(x - mean))).solve()
    worst = solution.distribution
    assert worst.weights @ write(worst.points - mean) == pytest.approx(solution.value)


def test_a_lower_bound_on_the_second_moment_does_not_blur_a_far_atom():
    # Almost all the mass can sit at 0, and the rest so far out that it brings the whole mean.
    x = mo.Random("x", lower=0)
    solution = mo.AmbiguitySet([E(x) == 1, E(x**2) >= 3]).inf(E(mo.minimum(x, 40) + 1)).solve()
    assert_optimal(solution, 1, rel=1e-7)
    assert solution.distribution.expect(x) == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize("point", [25 / 64, 9 / 32, 0.3])
def test_a_certain_value_right_at_a_jump(point):
    x = mo.Random("x")
    known = mo.AmbiguitySet([E(x) == point, E((x - point) ** 2) == 0, E(mo.pos(point + 2 - x)) == 2])
    assert_optimal(known.sup(P(x > point)).solve(), 0)
    assert_optimal(known.inf(P(x >= point)).solve(), 1)


@pytest.mark.parametrize("seed", [977, 11429])
def test_parallel_constraints_conflict_without_a_warning_or_a_witness_made_of_rounding(seed):
    with pytest.raises(mo.InfeasibleError, match="a combination of them reads"):
        trial.draw(seed).problem.solve()
