"""Bounds that only a limit of distributions reaches, and moments on an edge that a function makes."""

import pickle
from math import exp, inf, log, sqrt

import pytest
from pytest import approx

import moments as mo
from moments import AmbiguitySet, E, P

x, z, n = mo.Random("x", lower=0), mo.Random("z"), mo.Random("n", lower=0, integer=True)
q = mo.Decision("q", lower=0)
GEOMETRIC = AmbiguitySet([E(x) == 2, E(mo.log(x)) == 0.3])
#: Mass near 0 supplies the logarithm, so the bounds are those of a mean of 2 and a variance of 2.
SCARF = AmbiguitySet([E(x) == 2, E(x**2) == 6, E(mo.log(x)) == 0.3])


@pytest.mark.parametrize(
    ("problem", "truth"),
    [
        (AmbiguitySet([E(mo.log(x)) == 0.3]).sup(P(x >= 3)), 1),
        (AmbiguitySet([E(x) == 1, E(x**1.01) == 1.01]).sup(P(x >= 2)), 1 / 2),
        (AmbiguitySet([E(mo.log(1 + n)) == 1]).sup(P(n <= 1)), 1),
        (GEOMETRIC.inf(E(mo.exp(-x))), exp(-2)),
        (GEOMETRIC.inf(E(mo.sqrt(x))), exp(0.15)),
        (SCARF.sup(P(x >= 4)), 1 / 3),
        (SCARF.sup(mo.CVaR(x, 0.9)), 2 + 3 * sqrt(2)),
        (SCARF.sup(mo.VaR(x, 0.9)), 2 + 3 * sqrt(2)),
        (SCARF.minimax(E(q + 10 * mo.pos(x - q))), 2 + 3 * sqrt(2)),
        (SCARF.minimax(E(q + mo.pos(x - q) ** 2)), 3.75),
        (SCARF.minimax(E(q), [SCARF.sup(E(mo.pos(x - q))) <= 0.1]), 6.9),
        (AmbiguitySet([mo.Var(x) <= 1, E(mo.log(x)) == 0.3]).sup(P(x >= 3)), 1),
        (AmbiguitySet([E(z) == 0, E(z**2) == 1, mo.unimodal(z, 0)]).sup(E(mo.exp(-(z**2)))), 1),
        (AmbiguitySet([E(mo.log(x)) == 0.3, E(x) >= 2]).sup(P(x <= 1)), 1),
        (AmbiguitySet().inf(E(mo.exp(z))), 0),
        (AmbiguitySet([E(mo.exp(z)) <= 2]).inf(E(mo.exp(2 * z))), 0),
        (AmbiguitySet([E(n) == 2]).sup(E(1 / n)), inf),
    ],
)
def test_a_limit_closes_the_bracket(problem, truth):
    solution = problem.solve()
    assert (solution.status, solution.attained) == ("optimal", False)
    assert solution.value == approx(truth, rel=1e-8)


def test_the_distribution_meets_the_constraints_and_comes_near_the_limit():
    found = pickle.loads(pickle.dumps(GEOMETRIC.inf(E(x**2)).solve())).distribution
    assert [found.expect(x), found.expect(mo.log(x))] == approx([2, 0.3], rel=1e-10)
    assert 4 < found.expect(x**2) < 4.003


@pytest.mark.parametrize("edge", [E(mo.log(x)) == log(3), E(1 / x) <= 1 / 3, E(mo.sqrt(x)) == sqrt(3)])
def test_jensens_inequality_as_an_equation_leaves_the_mean(edge):
    solution = AmbiguitySet([E(x) == 3, edge]).sup(E(x**2 + mo.pos(x - 3))).solve()
    assert (solution.status, solution.value) == ("optimal", approx(9, rel=1e-12))
