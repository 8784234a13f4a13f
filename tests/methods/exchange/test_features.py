"""Exp, log and real powers with decisions, parameters and the views, and what is refused."""

import math
import pickle
from math import exp, log, sqrt

import numpy as np
import pytest
from matplotlib.figure import Figure

import moments as mo
from moments import AmbiguitySet, E, P

z, x, r = mo.Random("z"), mo.Random("x", lower=0), mo.Random("r", lower=-0.5, upper=1)
q, free, share = mo.Decision("q", lower=0), mo.Decision("free"), mo.Decision("share", lower=0, upper=1)
STANDARD, HEAVY = AmbiguitySet([E(z) == 0, E(z**2) == 1]), AmbiguitySet([E(x**1.5) <= 2])
#: The worst return is -0.5 with probability 0.6, and else 1.
BET = AmbiguitySet([E(r) == 0.1])
RUIN = mo.Random("ruin", lower=-1, upper=1)
DECISIONS = {
    "a limit": (HEAVY.minimax(E(q), [HEAVY.sup(mo.CVaR(x - q, 0.75)) <= 0]), q, 4, 4),
    "a polynomial limit": (
        HEAVY.minimax(E(0.25 * q + mo.pos(x - q)), [STANDARD.sup(mo.CVaR(z - q, 0.5)) <= 0]),
        q,
        4 / 3,
        1,
    ),
    "Kelly": (BET.maximin(E(mo.log(1 + free * r))), free, 0.2, 0.6 * log(0.9) + 0.4 * log(1.2)),
    "Kelly near ruin": (
        AmbiguitySet([E(RUIN) == 0.8]).maximin(E(mo.log(1 + share * RUIN))),
        share,
        0.8,
        0.9 * log(1.8) + 0.1 * log(0.2),
    ),
    "a utility": (
        BET.minimax(E(mo.exp(-1e6 * free * r))),
        free,
        log(4 / 3) / 1.5e6,
        0.9 * (4 / 3) ** (1 / 3),
    ),
    "a lot size": (AmbiguitySet([E(x) == 100]).minimax(E(50 * x / q + q)), q, sqrt(5000), 2 * sqrt(5000)),
}


@pytest.mark.parametrize("name", DECISIONS)
def test_decisions(name):
    problem, decision, best, value = DECISIONS[name]
    solution = problem.solve()
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(value, rel=1e-8)
    assert solution[decision] == pytest.approx(best, rel=1e-4)


def test_a_sweep_over_an_exponent():
    """A whole exponent takes negative numbers too."""
    p = mo.Parameter("p", 2)
    known = AmbiguitySet([E(x) == 1, E(x**2) == 3])
    assert known.sup(E(x**p)).sweep({"p": [1, 1.5, 2, 2.5]})["value"].tolist() == pytest.approx(
        [1, sqrt(3), 3, np.inf]
    )
    assert STANDARD.sup(E(z**p)).sweep({"p": [1, 2]})["value"].tolist() == pytest.approx([0, 1])


def test_a_function_of_parameters_is_a_number():
    t, v = mo.Parameter("t", 1), mo.Random("v", size=2)
    table = STANDARD.sup(P(z >= mo.exp(t))).sweep({"t": [0, 1, 2]})
    assert table["value"].tolist() == pytest.approx([1 / (1 + exp(2 * t)) for t in range(3)])
    plane = AmbiguitySet([E(v) == 0, E(mo.outer(v)) == np.eye(2)])
    assert plane.sup(P(v.sum() >= mo.exp(t))).solve().value == pytest.approx(2 / (2 + exp(2)))
    with pytest.raises(mo.ModelError, match=r"log\(t - 2\) is no finite real number"):
        STANDARD.sup(P(z >= mo.log(t - 2))).solve()


def test_a_crosscheck():
    def problem(c, t):
        return AmbiguitySet([E(mo.exp(z)) <= c]).sup(P(z >= t))

    assert mo.crosscheck(lambda c, t: c * exp(-t), problem, {"c": (1, 2), "t": (1, 5)}, trials=3).ok


def test_views():
    problem = HEAVY.sup(E(mo.sqrt(x) - 1 / (1 + x)))
    assert "exchange of points" in problem.describe()
    assert "y0 + y1*x**1.5 >= sqrt(x) - 1/(1 + x)" in repr(problem.dual())
    assert r"x^{1.5} \ge \sqrt{x} - \frac{1}{1 + x}" in problem.dual().latex()
    for refused in (problem.to_cvxpy, problem.compare_solvers):
        with pytest.raises(mo.ModelError, match="sequence of linear programs"):
            refused()
    solution = pickle.loads(pickle.dumps(problem.solve()))
    drawn = [line.get_ydata() for line in solution.plot(Figure().subplots()).lines]
    assert max(np.isfinite(np.array(heights, float)).sum() for heights in drawn) > 100


def test_the_mean_of_any_function_over_a_uniform():
    law = AmbiguitySet([E(x) == 1, mo.unimodal(x, 0)]).sup(E(mo.sqrt(x))).solve().distribution
    assert law.expect(x * mo.log(x)) == pytest.approx(log(2) - 0.5)
    assert law.expect(x * mo.exp(x**2)) == pytest.approx((exp(4) - 1) / 4)


@pytest.mark.parametrize(
    "function, remedy",
    [(mo.log(z), "lower=0 or more"), (mo.sqrt(3 - z), "upper=3 or less"), (1 / (z - 1), "lower=1 or more")],
    ids=str,
)
def test_the_support_must_keep_the_argument_in_range(function, remedy):
    with pytest.raises(mo.ModelError, match=remedy):
        STANDARD.sup(E(function)).solve()


def test_several_variables_are_refused():
    v = mo.Random("v", size=2, lower=0)
    for known in (
        [E(v) == 1],
        [mo.wasserstein(v, [[0, 1]]) <= 1],
        [E(v) == 1, E(mo.outer(v - 1)) == np.eye(2)],
    ):
        with pytest.raises(mo.ModelError, match="transcendental functions of several variables"):
            AmbiguitySet(known).sup(E(mo.sqrt(v.sum()))).solve()


@pytest.mark.parametrize(
    ("function", "mean"),
    [
        (mo.exp(-(z**2)), math.sqrt(math.pi / 12) * math.erf(math.sqrt(3))),
        (1 / (1 + z**2), math.pi / math.sqrt(27)),
    ],
)
def test_unimodal_takes_terms_with_no_integral_in_closed_form(function, mean):
    """They are convex in `z**2`, so by Jensen's inequality the least mean is under one uniform."""
    solution = AmbiguitySet([E(z**2) == 1, mo.unimodal(z, 0)]).inf(E(function)).solve()
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(mean, rel=1e-10)


def test_unimodal_refuses_such_a_term_if_it_outgrows_every_exponential():
    with pytest.raises(mo.ModelError, match="leave unimodal out"):
        AmbiguitySet([E(z) == 0, mo.unimodal(z, 0)]).sup(E(mo.exp(z**2))).solve()


def test_a_variance_that_escapes_leaves_all_the_mass_at_the_mean():
    solution = STANDARD.sup(E(mo.exp(-(z**2)))).solve()
    assert solution.status == "optimal" and solution.value == pytest.approx(1) and not solution.attained


def test_a_function_of_decisions_beside_a_covariance_is_no_number():
    v, w = mo.Random("v", size=2), mo.Decision("w", size=2, lower=0)
    known = AmbiguitySet([E(v) == 1, E(mo.outer(v - 1)) == np.eye(2)])
    solution = known.minimax(E(mo.exp(w.sum()) - 2 * w @ v)).solve()
    assert solution.status == "optimal" and solution.value == pytest.approx(2 - 2 * log(2))
