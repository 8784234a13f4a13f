import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import references
from random_problems import Instance

import moments as mo
from moments import E, P
from moments.models import Semivariance

x, demand = mo.Random("x"), mo.Random("demand", lower=0)
count, order = mo.Random("count", lower=0, integer=True), mo.Decision("order", lower=0)
SCALES = pytest.mark.parametrize(("m", "s"), [(100, 30), (900, 122), (5e7, 3), (1e-9, 3e-10), (1e12, 3e11)])


def known(variable, mean, std, *more):
    return mo.AmbiguitySet([E(variable) == mean, E((variable - mean) ** 2) == std**2, *more])


def test_short_bounds_come_out_exactly():
    unit = mo.Random("unit", lower=0, upper=5)
    assert known(unit, 1, 0.5).sup(P(unit >= 4)).solve().prove().bound == Fraction(1, 37)
    assert known(demand, 100, 30).sup(P(demand >= 160)).solve().prove().bound == Fraction(1, 5)
    assert mo.AmbiguitySet([E(demand) <= 3]).sup(P(demand >= 7)).solve().prove().bound == Fraction(3, 7)


@SCALES
def test_cantelli(proved, m, s):
    proved(known(x, m, s).sup(P(x >= m + 3 * s)), 1 / 10)
    proved(known(x, m, s).inf(P(x < m + 3 * s)), 9 / 10)


@SCALES
def test_scarf(proved, m, s):
    proof = proved(
        known(demand, m, s).maximin(E(10 * mo.minimum(demand, order) - 4 * order)), 6 * m - s * 24**0.5
    )
    q, m, s = proof.decisions["order"], Fraction(m), Fraction(s)
    assert float(q) == pytest.approx(float(m + s * 24**-0.5), rel=1e-8)
    # Scarf's value at the recorded order is 5 * (q + m - sqrt(s^2 + (q - m)^2)) - 4 * q.
    root = (q + 5 * m - proof.bound) / 5
    assert root**2 >= (s**2 + (q - m) ** 2) * (1 - Fraction(1, 10**14))


def test_every_semivariance_region(proved):
    cases = [
        c for c in references.load("semivariance")["cases"] if c["kind"] == "worst_case" and "region" in c
    ]
    assert {case["region"] for case in cases} >= {1, 2, 3, 4, 5}
    for case in cases:
        inputs, value = dict(case["inputs"]), case["expected"]["value"]
        quantity = inputs.pop("order")
        proof = Semivariance(**inputs).problem(quantity).solve().prove()
        assert proof.check()
        assert -case["tolerance"] <= value - float(proof.bound) <= max(case["tolerance"], 1e-6 * abs(value))


@SCALES
def test_cvar(proved, m, s):
    proved(known(x, m, s).sup(mo.CVaR(x, 0.95)), m + s * math.sqrt(19))
    proved(known(x, m, s).inf(E(x) - 2 * mo.CVaR(x, 0.8) + mo.CVaR(x, 0)), -4 * s, scale=max(s, 1e-6 * m))


@SCALES
def test_shapes(proved, m, s):
    far = abs(x - m) >= 2 * s
    proved(known(x, m, s, mo.unimodal(x, m)).sup(P(far)), 1 / 9)
    proved(known(x, m, s, mo.symmetric(x, m)).sup(P(x >= m + 2 * s)), 1 / 8)
    proved(known(x, m, s, mo.symmetric(x, m), mo.unimodal(x, m)).sup(P(x >= m + 2 * s)), 1 / 18)


def test_irrational_breakpoints(proved):
    assert proved(mo.AmbiguitySet([E(x**2) == 1]).sup(P(x**2 >= 2)), 1 / 2).bound == Fraction(1, 2)
    proved(known(x, 0, 1).sup(P(x**3 >= 5)), 1 / (1 + 5 ** (2 / 3)))
    proved(known(x, 0, 1, mo.symmetric(x, 0)).sup(P(x**3 >= 5)), 5 ** (-2 / 3) / 2)
    proved(known(x, 0, 1, mo.unimodal(x, 0)).sup(P(x**2 >= 5)), 4 / 45)
    proved(mo.AmbiguitySet(support=[x**2 <= 2]).sup(E(x)), math.sqrt(2))


def test_twelve_normal_moments(proved):
    moments = [E(x**k) == (0 if k % 2 else math.prod(range(1, k, 2))) for k in range(1, 13)]
    proof = mo.AmbiguitySet(moments).sup(P(x >= 1.5)).solve().prove()
    assert proof.check()
    assert float(proof.bound) == pytest.approx(0.171259774, abs=1e-9)


def test_coefficients_that_must_be_exact(proved):
    """On the whole line a cubic's lead has to vanish, which no floating-point multiplier of 1/21 achieves."""
    skewed = known(x, 0, 1, E(3 * x**3 + x) == 0.3)
    proved(skewed.sup(E(x**3 / 7 + mo.pos(x - 1))), 0.1 / 7 + (math.sqrt(2) - 1) / 2)
    proved(mo.AmbiguitySet([E(x) == 3]).sup(E(x / 3 + mo.indicator(x > 1))), 2)


def test_many_constraints(proved):
    """Call prices are convex in the strike, so between two strikes the chord is the bound."""
    prices = {strike: 100 * math.exp(-strike / 100) for strike in range(0, 800, 10)}
    quoted = mo.AmbiguitySet([E(mo.pos(demand - strike)) == price for strike, price in prices.items()])
    proved(quoted.sup(E(mo.pos(demand - 105))), (prices[100] + prices[110]) / 2)


def test_integers(proved):
    """With mean 1/2, the least variance is 1/4 on the integers, and 0 off them."""
    assert proved(mo.AmbiguitySet([E(count) == 0.5]).inf(E((count - 0.5) ** 2)), 1 / 4).bound == Fraction(
        1, 4
    )
    proved(mo.AmbiguitySet([E(count) == 2]).sup(P(count**2 > 30)), 1 / 3)


def test_wasserstein_ball(proved):
    samples = np.random.default_rng(0).gamma(9, 10, 40).round()
    ball = mo.AmbiguitySet([mo.wasserstein(demand, samples) <= 2])
    proved(ball.sup(E(mo.pos(demand - 100))), np.maximum(samples - 100, 0).mean() + 2)
    best = min(np.maximum(6 * (samples - q), 4 * (q - samples)).mean() for q in samples)
    proved(ball.minimax(E(mo.maximum(6 * (demand - order), 4 * (order - demand)))), best + 6 * 2)


def test_a_weighted_ball_of_order_two(proved):
    """All of the radius goes into moving the sample at 7, which has a quarter of the weight."""
    ball = mo.AmbiguitySet([mo.wasserstein(demand, [1, 7], order=2, weights=[3, 1]) <= 0.5])
    proof = proved(ball.sup(E(mo.pos(demand - 6))), (1 + 1) / 4)
    assert "wasserstein(demand, 2 weighted samples, order=2) <= 0.5" in f"{proof}"


def test_linear_constraints_hold_exactly(proved):
    q = mo.Decision("q", 2, lower=0)
    shortage = E(mo.pos(demand - q[0]) + mo.pos(demand - q[1]))
    problem = known(demand, 100, 30).minimax(shortage, subject_to=[0.3 * q.sum() == 70])
    excess = 70 / 0.6 - 100
    chosen = proved(problem, math.hypot(30, excess) - excess).decisions
    assert chosen["q[0]"] + chosen["q[1]"] == Fraction(700, 3)


@SCALES
def test_robust_constraint(proved, m, s):
    robust = known(demand, m, s).sup(E(mo.pos(demand - order))) <= 0.07 * s
    proved(known(demand, m, s).minimax(order, subject_to=[robust]), m + s * (1 / 0.28 - 0.07))


def test_chance_constraint(proved):
    ambiguity = known(demand, 100, 30)
    proof = proved(ambiguity.minimax(order, subject_to=[ambiguity.sup(P(demand > order)) <= 0.1]), 190)
    assert proof.decisions["order"] >= 190


@pytest.mark.parametrize(
    ("ambiguity", "objective", "bound"),
    [
        (known(x, 0.1, 0), P(x > 0.1), "0"),
        (known(x, 5e7, 0), E(mo.pos(x - 5e7)), "0"),
        (mo.AmbiguitySet([E(demand) == 0]), P(demand > 0), "0"),
        (known(count, 3.5, 0.5), E(mo.pos(count - 3.2) ** 3), "0.256"),
        (mo.AmbiguitySet([E(demand) == 3, P(demand > 5) == 0]), E(demand**3), "75"),
        (known(demand, 30, 60, E(mo.pos(demand - 30) ** 2) == 2880), P(demand > 150), "0"),
        (mo.AmbiguitySet([E(x**k) == 1 for k in (1, 2, 3)], support=[x >= -3, x <= 9]), P(x > 1), "0"),
        (mo.AmbiguitySet([E(x) == 1.5, E(x**2) == 3, mo.unimodal(x, 0)]), E(x**4), "81/5"),
    ],
)
def test_moments_on_the_edge(ambiguity, objective, bound):
    proof = ambiguity.sup(objective).solve().prove()
    assert proof.check()
    assert proof.bound == Fraction(bound)


def test_parameters_are_recorded(proved):
    factor = mo.Parameter("factor", 2)
    problem = known(demand, 100, 30).sup(P(demand >= 80 * factor**0.5))
    assert "factor = 4" in repr(proved(problem, 1 / 5, params={"factor": 4}))
    with pytest.raises(mo.MomentError, match=r"factor\*\*0.5 is not a rational number"):
        problem.solve().prove()


@pytest.mark.parametrize(
    ("pose", "reason"),
    [
        (lambda k: k.sup(E(demand**3)), "bound is infinite"),
        (lambda k: k.sup(mo.Std(mo.pos(demand - 100))), "ratio or a Std"),
        (lambda k: k.sup(E(mo.pos(demand - 100)) / E(demand)), "ratio or a Std"),
        (lambda k: k.inf(mo.CVaR(demand, 0.5)), "lower bound on a CVaR"),
        (lambda k: k.minimax_regret(abs(demand - order), at=100), "regret comes from a search"),
    ],
)
def test_no_proof_says_why(pose, reason):
    solution = pose(known(demand, 100, 30)).solve(tol=1e-3)
    with pytest.raises(mo.MomentError, match=reason):
        solution.prove()


@pytest.mark.parametrize("seed", [*range(24), 73, 134])
def test_random_problems(seed):
    """The proof is near the safe end, and cannot be stretched past what the worst distribution reaches."""
    side = 1 - 2 * (seed % 2)
    solution = Instance.draw(seed).solve("sup" if side > 0 else "inf")
    if math.isinf(solution.value):
        with pytest.raises(mo.MomentError, match="infinite"):
            solution.prove()
        return
    proof, size = solution.prove(), solution._bracket.natural_size or 1
    assert proof.check()
    assert float(proof.bound) == pytest.approx(solution.value, abs=1e-6 * size)
    assert not replace(proof, bound=Fraction(solution.value - side * 1e-5 * size)).check()
