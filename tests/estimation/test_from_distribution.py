import math

import numpy as np
import pytest
from scipy import stats

import moments as mo

from_distribution = mo.AmbiguitySet.from_distribution
x = mo.Random("x")


def sides(known):
    return [np.reshape(c.right, c.shape).tolist() for c in known.constraints]


@pytest.mark.parametrize(
    "law",
    [
        stats.norm(100, 30),
        stats.norm(1e9, 100),
        stats.gamma(0.3, scale=1e-6),
        stats.lognorm(1),
        stats.t(5),
        stats.beta(0.5, 2),
        stats.triang(0.3),
        stats.invgauss(0.5),
        stats.poisson(400),
        stats.geom(0.01, loc=3),
        stats.binom(10, 0.3),
        stats.rv_discrete(values=([1, 2.5, 7], [0.5, 0.3, 0.2])),
    ],
)
def test_agrees_with_the_closed_forms(law):
    mean, variance, third, fourth = sides(from_distribution(x, law, degree=4))
    found = (mean, variance, third / variance**1.5, fourth / variance**2 - 3)
    assert found[:2] == pytest.approx(law.stats(moments="mv"), rel=1e-9, abs=0)
    assert found[2:] == pytest.approx(law.stats(moments="sk"), rel=1e-8, abs=1e-8)


def test_the_newer_classes_of_scipy():
    assert sides(from_distribution(x, stats.Normal(mu=1, sigma=2), 4)) == [1, 4, 0, 48]


def test_normal_moments_give_the_gauss_radau_bound():
    known = from_distribution(x, stats.norm(100, 30), degree=12)
    assert known.sup(mo.P(x >= 145)).solve().value == pytest.approx(0.171259774, abs=1e-8)


def test_semivariance_and_cells_of_the_exponential():
    found = sides(from_distribution(x, stats.expon(), semivariance=True, breakpoints=[2]))
    tail = math.exp(-2)
    assert found == pytest.approx([1, 1, 1 - 2 / math.e, tail, 2 * tail, 5 * tail], rel=1e-11)


def test_several_variables():
    v, cov = mo.Random("v", size=2), [[2, 1], [1, 3]]
    assert sides(from_distribution(v, stats.multivariate_normal([1, 2], cov))) == [[1, 2], cov]
    mean, variances = sides(from_distribution(v, stats.dirichlet([1, 1]), covariance=False))
    assert (mean, variances) == ([0.5, 0.5], pytest.approx([1 / 12, 1 / 12]))


@pytest.mark.parametrize(
    ("law", "degree", "message"),
    [
        (stats.cauchy(), 1, "mean is nan"),
        (stats.norm(0, -1), 2, "mean is nan"),
        (stats.t(4), 4, r"E\[x\*\*4\] is infinite"),
        (stats.t(3), 3, r"E\[x\*\*3\] is infinite"),
        (stats.pareto(1.9), 2, "is infinite"),
        (stats.zipf(3.5), 3, "is infinite"),
        (stats.gamma, 2, "needs its parameters"),
        (stats.multivariate_normal, 2, "needs its parameters"),
        (stats.multivariate_t([0], df=3), 2, "no scipy.stats distribution"),
        (stats.norm([0, 1]), 2, "match one variable"),
        (stats.multivariate_normal([0, 1]), 2, "make them agree"),
        ([1, 2, 3], 2, "no scipy.stats distribution"),
    ],
)
def test_refusals(law, degree, message):
    with pytest.raises(mo.ModelError, match=message):
        from_distribution(x, law, degree)
