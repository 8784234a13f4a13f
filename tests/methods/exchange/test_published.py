"""Published bounds with exp, log and real powers, and the evidence that comes with them."""

from math import acosh, e, exp, hypot, inf, log, sqrt

import numpy as np
import pytest
from scipy.optimize import linprog

import moments as mo
from moments import AmbiguitySet, E, P

z, x, n = mo.Random("z"), mo.Random("x", lower=0), mo.Random("n", lower=0, integer=True)
box, capped = mo.Random("box", lower=1, upper=4), mo.Random("capped", upper=2)
floored = mo.Random("floored", lower=0.5)


def two(variable, mean, std):
    return AmbiguitySet([E(variable) == mean, E((variable - mean) ** 2) == std**2])


def closes(problem, truth):
    solution = problem.solve()
    assert solution.status == "optimal"
    assert (solution.lower, solution.upper) == pytest.approx(
        (truth, truth), rel=1e-11, abs=0 if truth else 1e-12
    )
    return solution


SECOND = AmbiguitySet([E(x) == 1, E(x**2) == 3])
CHERNOFF = AmbiguitySet([E(mo.exp(z)) <= 2])
PRICE = AmbiguitySet([E(mo.exp(z)) == 1, E(mo.exp(2 * z)) == 1.25])
COUNT = AmbiguitySet([E(n) == 2.5])
ATTAINED = {
    "Hoeffding": (AmbiguitySet([E(box) == 2]).sup(E(mo.exp(3 * box))), (2 * exp(3) + exp(12)) / 3),
    "Bennett": (two(capped, 0, 1).sup(E(mo.exp(capped))), (4 * exp(-0.5) + exp(2)) / 5),
    "Kantorovich": (AmbiguitySet([E(box) == 2]).sup(E(1 / box)), 0.75),
    "Jensen": (AmbiguitySet([E(box) == 1.3]).inf(E(1 / box)), 1 / 1.3),
    "Eckberg": (SECOND.sup(E(mo.exp(-x))), (2 + exp(-3)) / 3),
    "Lyapunov": (SECOND.inf(E(mo.sqrt(x))), 1 / sqrt(3)),
    "Markov and Krein": (two(floored, 1.1, 0.3).inf(E(mo.log(floored))), 0.2 * log(0.5) + 0.8 * log(1.25)),
    "entropy": (SECOND.sup(E(x * mo.log(x))), log(3)),
    "no constraint": (AmbiguitySet([]).inf(E(x * mo.log(x))), -1 / e),
    "geometric mean": (AmbiguitySet([E(mo.log(x)) == 1]).inf(E(x)), e),
    "Lo's call": (PRICE.sup(E(mo.pos(mo.exp(z) - 1.2))), (hypot(0.5, 0.2) - 0.2) / 2),
    "Cantelli for a price": (PRICE.sup(P(mo.exp(z) >= 2)), 0.2),
    "a support": (
        AmbiguitySet([E(z) == 0], [mo.exp(z) <= 3, mo.exp(z) >= 0.5]).sup(E(z**2)),
        log(2) * log(3),
    ),
    "a root of a quadratic": (two(z, 0, 1).sup(E(mo.sqrt(1 + z**2))), sqrt(2)),
    "Hoelder": (AmbiguitySet([E(x**1.5) <= 2]).sup(mo.CVaR(x, 0.75)), 4),
    "a deviation": (AmbiguitySet([E(box) == 2]).sup(mo.Std(mo.log(box))), sqrt(2) / 3 * log(4)),
    "integers": (COUNT.sup(E(mo.sqrt(n))), (sqrt(2) + sqrt(3)) / 2),
    "a root that is whole": (AmbiguitySet([E(n) == 1]).sup(P(mo.sqrt(n) >= sqrt(2))), 0.5),
    "entropy of a count": (AmbiguitySet([E(n) == 1], [n <= 4]).sup(E(n * mo.log(n))), log(4)),
    "symmetric": (AmbiguitySet([E(mo.exp(z)) <= 2, mo.symmetric(z, 0)]).sup(E(z**2)), acosh(2) ** 2),
    "unimodal": (AmbiguitySet([E(box) == 2, mo.unimodal(box, 1.5)]).inf(E(1 / box)), log(2.5 / 1.5)),
    "a mode at the pole": (AmbiguitySet([E(x) == 2, mo.unimodal(x, 0)]).sup(E(mo.log(x))), log(4) - 1),
    "a ball": (AmbiguitySet([mo.wasserstein(x, [1, 9]) <= 0.5]).sup(E(mo.sqrt(x))), (sqrt(2) + 3) / 2),
    "a ball of integers": (
        AmbiguitySet([mo.wasserstein(n, [1, 9]) <= 0.5]).sup(E(mo.sqrt(n))),
        (sqrt(2) + 3) / 2,
    ),
    "no variance": (two(z, 0.1, 0).sup(E(mo.exp(z))), exp(0.1)),
    "the largest variance": (two(box, 2.5, 1.5).sup(E(mo.sqrt(box - 1))), sqrt(3) / 2),
}
APPROACHED = {
    "Eckberg": (SECOND.inf(E(mo.exp(-x))), exp(-1)),
    "Jensen": (SECOND.sup(E(mo.sqrt(x))), 1),
    "Chernoff": (CHERNOFF.sup(P(z >= 3)), 2 * exp(-3)),
    "Chernoff far out": (CHERNOFF.sup(P(z > 50)), 2 * exp(-50)),
    "a root on a half line": (AmbiguitySet([E(x) == 1]).inf(E(1 + mo.sqrt(x))), 1),
    "a pole": (AmbiguitySet([E(x) == 1, E(1 / x) == 2]).sup(E(mo.sqrt(x))), 1),
    "a loose floor": (AmbiguitySet([E(x) == 1, E(x**2) == 3, E(x**4.5) >= 900]).inf(E(mo.exp(-x))), exp(-1)),
}


@pytest.mark.parametrize("name", ATTAINED)
def test_a_bound_that_is_attained(name):
    assert closes(*ATTAINED[name]).attained


@pytest.mark.parametrize("name", APPROACHED)
def test_a_bound_that_is_approached(name):
    assert not closes(*APPROACHED[name]).attained


@pytest.mark.parametrize(
    "problem",
    [
        two(z, 0, 1).sup(E(mo.exp(z / 1000))),
        SECOND.sup(E(x**2.01)),
        SECOND.sup(E(1 / x)),
        SECOND.sup(E(-mo.log(x))),
        CHERNOFF.sup(E(-z)),
        AmbiguitySet([mo.wasserstein(x, [1, 2]) <= 0.3]).sup(E(x**1.5)),
    ],
    ids=str,
)
def test_an_infinite_bound(problem):
    assert problem.solve().lower == inf


@pytest.mark.parametrize("scale, shift", [(1e-9, 0), (1e9, 0), (1, 1e8), (1e-3, -1e3)])
def test_units(scale, shift):
    y = mo.Random("y", lower=shift)
    closes(two(y, shift + 2 * scale, scale).inf(E(mo.sqrt((y - shift) / scale))), 2**1.5 / sqrt(5))


def test_the_evidence_can_be_checked_by_hand():
    constraints = [E(x) == 2, E(mo.log(x)) == 0.5]
    solution = AmbiguitySet(constraints).sup(E(mo.pos(x - 3))).solve()
    law, certificate, grid = solution.distribution, solution.certificate, np.geomspace(1e-9, 1e9, 999)
    assert [law.expect(x), law.expect(mo.log(x))] == pytest.approx([2, 0.5], rel=1e-13)
    assert (certificate(grid) >= np.maximum(grid - 3, 0)).all()
    assert law.expect(certificate) == pytest.approx(solution.value, rel=1e-12)
    moved = AmbiguitySet([E(x) == 2, E(mo.log(x)) == 0.5 + 1e-7]).sup(E(mo.pos(x - 3))).solve()
    assert certificate.multiplier(constraints[1]) == pytest.approx(
        (moved.value - solution.value) / 1e-7, 1e-5
    )


def test_the_heavy_tailed_newsvendor_against_a_grid():
    """Das, Dhara and Natarajan (2021). On a grid the worst demand, and so the cost, is a little lower."""
    q, points = mo.Decision("q", lower=0), np.linspace(0, 12, 3000)
    solution = AmbiguitySet([E(x) == 1, E(x**1.5) == 1.3]).minimax(E(0.1 * q + mo.pos(x - q))).solve()
    moments, zeros = np.column_stack([points**0, points, points**1.5]), np.zeros((len(points), 1))
    rows = -np.block([[moments, zeros], [moments, zeros + 1]])
    grid = linprog([1, 1, 1.3, 0.1], rows, -np.append(zeros, points), bounds=(None, None))
    assert solution.upper - solution.lower < 1e-13
    assert 0 <= solution.value - grid.fun < 1e-6
    assert solution[q] == pytest.approx(grid.x[-1], abs=5e-3)


def test_infeasible_moments_are_named_with_a_witness():
    constraints = [E(x) == 1, P(x >= 9) <= 0.5, E(mo.sqrt(x)) == 1.3]
    with pytest.raises(
        mo.InfeasibleError, match=r"E\[x\] == 1 and E\[sqrt\(x\)\] == 1.3: .* >= 0 on the support"
    ):
        AmbiguitySet(constraints).sup(E(x)).solve()
