"""Column generation on the whole space."""

import mpmath
import numpy as np
import pytest
from methods.hinges.audit import audit, items, newsvendor, patterns, semidefinite_value, size
from pytest import approx

from moments.methods.hinges.curvature import curvature
from moments.methods.hinges.patterns import Score, every_pattern
from moments.methods.hinges.problem import HingeProblem
from moments.methods.hinges.stages import solve


def closed(problem):
    """Solve, check the evidence, and check that the bracket has closed."""
    result = solve(problem)
    audit(problem, result)
    rounding = 1e-14 * (abs(problem.cost) @ abs(result.decision) + abs(problem.offset).sum())
    assert result.exact and result.upper - result.lower <= 1e-6 * size(problem, result.decision) + rounding
    return result


def awkward(seed):
    """Loadings of low rank or of unlike sizes, levels far from the kinks, and several kinds of decision."""
    random = np.random.default_rng(seed)
    hinges = random.integers(1, 10)
    variables = random.integers(1, hinges + 3)
    loading, kind = random.normal(size=(hinges, variables)), random.integers(6)
    if kind == 1:
        line = np.outer(random.normal(size=hinges), random.normal(size=variables))
        loading = line + 10 ** random.uniform(-9, -1) * loading
    elif kind == 2:
        loading *= 10 ** random.uniform(-6, 0, (hinges, 1))
    elif kind < 5 and kind:
        loading = np.round(loading) if kind == 3 else np.eye(hinges)
    deviations = np.linalg.norm(loading, axis=1)
    offset = deviations * random.normal(size=hinges)
    offset *= [1, 1, 10 ** random.uniform(0, 6, hinges), 0, 10 ** random.uniform(0, 2)][random.integers(5)]
    unit, mode, fields = 10 ** random.uniform(-9, 9), random.integers(5), {}
    if mode in (1, 2):
        price = random.uniform(1, 10, hinges)
        ratios = [random.uniform(0.01, 1.1, hinges), 0.5, 10 ** random.uniform(-6, 0, hinges)]
        cost = price * [*ratios, 1 - 10 ** random.uniform(-6, 0, hinges)][random.integers(4)]
        offset = abs(offset) + deviations * random.uniform(0, 4)
        fields = {"coupling": -np.diag(price), "cost": cost, "lower": 0 * cost}
        if mode == 2:
            share = random.choice([0, 1e-6, 0.1, 0.5, 1])
            fields |= {"G": [cost], "h": [unit * share * (cost @ (offset / price))]}
    elif mode == 3:
        ones = np.ones(random.integers(1, 5))
        fields = {
            "coupling": random.normal(size=(hinges, len(ones))),
            "cost": 0.3 * random.normal(size=len(ones)),
        }
        fields |= {"lower": -3 * unit * ones, "upper": 3 * unit * ones}
        if random.random() < 0.5:
            fields |= {"A": [ones], "b": [unit]}
    elif mode == 4:
        coupling = random.normal(size=(hinges, random.integers(1, hinges + 1)))
        fields = {"coupling": coupling, "cost": -random.uniform(0.05, 0.95, hinges) @ coupling}
    return HingeProblem(offset=offset * unit, loading=loading * unit, **fields)


# Newton's steps once cycled on these, or the search gave up early, or a pivot or a price went astray.
HARD = [368, 397, 639, 3933, 8954, 9512, 10882, 11911, 13536, 20750]


@pytest.mark.parametrize("seed", [*range(50), *HARD])
def test_the_bracket_closes_on_awkward_problems(seed):
    closed(awkward(seed))


@pytest.mark.parametrize("seed", range(6))
def test_agrees_with_the_semidefinite_program(seed):
    random = np.random.default_rng(seed)
    problem = HingeProblem(
        offset=random.normal(size=4),
        loading=random.normal(size=(4, seed + 1)),
        coupling=random.normal(size=(4, 3)),
        cost=random.normal(size=3),
        lower=[-1, -2, -1],
        upper=[2, 1, np.inf],
        G=[[1, 0, 1]],
        h=[1],
        A=[[1, 1, 0], [2, 2, 0]],
        b=[0.5, 1],
    )
    assert closed(problem).upper == approx(semidefinite_value(problem), abs=1e-6)


@pytest.mark.parametrize("unit", [1e-150, 1e-9, 1, 1e12, 1e150])
@pytest.mark.parametrize("level", [0, -3, 3, -1e6])
def test_one_hinge_has_scarfs_bound(level, unit):
    result = solve(HingeProblem(offset=[level * unit], loading=[[4 * unit]]))
    bound = max(level, 0) + 8 / (np.hypot(level, 4) + abs(level))
    assert result.lower / unit <= bound <= result.upper / unit
    assert result.lower / unit == approx(bound, rel=1e-7) and result.upper / unit == approx(bound, rel=1e-7)


def test_uncorrelated_items_are_ordered_by_scarfs_rule():
    data = items(9)
    std, odds = np.sqrt(data["cov"].diagonal()), np.sqrt(data["price"] / data["cost"] - 1)
    result = closed(newsvendor(**data | {"cov": np.diag(std**2)}))
    assert result.decision == approx(data["mean"] + std * (odds - 1 / odds) / 2, rel=1e-7)
    assert result.upper == approx(data["cost"] @ (data["mean"] + std * odds), rel=1e-9)


@pytest.mark.parametrize("seed", [397, 639, 10882])
def test_a_nearly_singular_certificate_holds_at_fifty_digits(seed):
    problem = awkward(seed)
    result = solve(problem)
    with mpmath.workdps(50):
        exact = np.vectorize(mpmath.mpf, otypes=[object])
        inverse = np.array((mpmath.matrix(result.quadratic.tolist()) ** -1).tolist())
        levels = exact(problem.offset) + exact(problem.coupling) @ exact(result.decision)
        slopes = exact(result.linear) - patterns(problem) @ exact(problem.loading)
        needed = patterns(problem) @ levels + (slopes @ inverse * slopes).sum(axis=1) / 4
        assert needed.max() <= result.constant


def test_an_order_that_costs_nothing_is_sent_far_out():
    result = solve(HingeProblem(offset=[1], loading=[[1]], coupling=[[-1]], cost=[0]))
    assert result.lower <= 0 <= result.upper < 1e-7


@pytest.mark.parametrize("variables", [0, 2])
def test_without_randomness_it_is_a_linear_program(variables):
    problem = HingeProblem(offset=[6, -1], loading=np.zeros((2, variables)), coupling=[[-2], [0]], cost=[1])
    result = closed(problem)
    assert result.decision == approx([3]) and result.upper == approx(3)


@pytest.mark.parametrize("hinges", [1, 2, 7, 12])
def test_the_search_by_halves_finds_the_best_pattern(hinges):
    random = np.random.default_rng(hinges)
    base, levels = random.integers(2, size=hinges), random.normal(size=hinges)
    score = Score(base, levels, random.normal(size=(hinges, 3)), random.normal(size=3))
    assert score.search(1, np.inf)[0] == approx(score(every_pattern(hinges)).max(), rel=1e-13)


@pytest.mark.parametrize(("variables", "error"), [(3, 1e-4), (45, 1e-2)])
def test_the_curvature_is_the_second_difference(variables, error):
    random = np.random.default_rng(0)
    slopes = random.normal(size=(2 * variables, variables)) * np.geomspace(1, 30, variables)
    weights, change = np.full(len(slopes), 1 / len(slopes)), random.normal(size=len(slopes))
    change = 1e-3 * weights * (change - change.mean())

    def spectrum(weights):
        values, axes = np.linalg.eigh(np.cov(slopes.T, aweights=weights, bias=True))
        return np.sqrt(values), axes

    roots, axes = spectrum(weights)
    matrix = np.tril(curvature((slopes - slopes.mean(axis=0)) @ axes / roots, roots))
    difference = np.sum(2 * roots - spectrum(weights + change)[0] - spectrum(weights - change)[0])
    assert change @ (matrix + np.tril(matrix, -1).T) @ change == approx(difference, rel=error)
