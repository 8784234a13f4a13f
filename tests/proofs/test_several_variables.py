import math
from fractions import Fraction

import numpy as np
import pytest
import references

import moments as mo
from moments import E, P
from moments.models import MultiItem

x, y = mo.Random("x", 3), mo.Random("y", 3, lower=0)
a, b, c = mo.Random("a"), mo.Random("b"), mo.Random("c", lower=0)
COV = np.array([[4, 1, -0.5], [1, 9, 2], [-0.5, 2, 3]])


def known(vector, mean, cov):
    return mo.AmbiguitySet([E(vector) == mean, E(mo.outer(vector - mean, vector - mean)) == np.array(cov)])


def scarf(level, std):
    """The largest mean of `pos(z + level)`, for `z` of mean 0."""
    return (math.hypot(level, std) + level) / 2


THREE_ITEMS = [
    case
    for case in references.load("multi-item")["cases"]
    if len(case["inputs"]["mean"]) == 3 and "value" in case["expected"]
]


@pytest.mark.parametrize("case", THREE_ITEMS, ids=lambda case: case["id"])
def test_three_items(case):
    inputs, value = dict(case["inputs"]), case["expected"]["value"]
    quantities = inputs.pop("order", None)
    solution = MultiItem(**inputs).problem(quantities).solve()
    proof = solution.prove()
    assert proof.check()
    assert float(proof.bound) == pytest.approx(solution.value, rel=1e-6)
    assert float(proof.bound) == pytest.approx(value, **case["tolerance"])


def test_three_nonnegative_items_within_a_budget():
    """Demand near 0 makes the support matter, so the proof has to use it."""
    model = {"price": [10, 11, 12], "cost": 4, "mean": [3, 3, 2], "cov": COV, "budget": 25}
    solution = MultiItem(**model, nonnegative=True).problem().solve()
    proof = solution.prove()
    assert proof.check()
    assert float(proof.bound) == pytest.approx(solution.value, rel=1e-6)
    assert proof.bound > MultiItem(**model).solve().value + 0.1
    assert 4 * sum(proof.decisions.values()) <= 25


@pytest.mark.parametrize(("m", "s"), [(10, 1), (1e9, 1), (1e-8, 1e-9), (1e10, 1e9)])
def test_projections_at_any_scale(proved, m, s):
    """A linear combination can have any distribution with its mean and variance."""
    ambiguity, total = known(x, [m] * 3, COV * s * s), (x - m).sum()
    proved(ambiguity.sup(P(total >= 9 * s)), 21 / (21 + 81))
    proved(ambiguity.sup(E(mo.pos(total - s))), scarf(-s, s * 21**0.5))
    proved(ambiguity.sup(mo.CVaR(total, 0.9)), 3 * s * 21**0.5)


def test_call_on_the_largest_of_three_prices():
    cov = np.full((3, 3), 164.88) + np.eye(3) * (184.04 - 164.88)
    proof = known(y, [44.21] * 3, cov).sup(E(mo.pos(mo.maximum(*y) - 40))).solve().prove()
    assert proof.check()
    assert float(proof.bound) == pytest.approx(13.2037, abs=5e-5)


def test_linear_certificates_on_unbounded_cells(proved):
    means = mo.AmbiguitySet([E(y) == [1, 2, 3]])
    proved(means.sup(P(y.sum() >= 20)), 0.3)
    proved(means.sup(E(mo.pos(y.sum() / 3 - 5))), 2)


def test_a_variable_without_a_second_moment(proved):
    proved(mo.AmbiguitySet([E(a) == 0, E(a**2) == 1, E(c) == 1]).sup(E(mo.pos(a + c - 5))), 1 + scarf(-5, 1))


def test_higher_degrees_and_curved_supports(proved):
    camel = 4 * a**2 + a * b - 4 * b**2 - 2.1 * a**4 + 4 * b**4 + a**6 / 3
    proved(mo.AmbiguitySet().inf(E(camel)), -1.0316284534898774)
    proved(mo.AmbiguitySet([E(a) == 0.1], support=[a**2 + b**2 == 1]).sup(E(a * b)), 0.5)


def test_semidefinite_constraint(proved):
    proved(mo.AmbiguitySet([E(x) == 0, E(mo.outer(x, x)) << COV]).sup(P(x.sum() >= 9)), 21 / (21 + 81))


def test_singular_covariance(proved):
    loads = np.array([0.1, 0.7, 0.3])
    proved(known(x, [1, 2, 3], np.outer(loads, loads)).sup(E(mo.pos(x.sum() - 7))), scarf(-1, 1.1))
    proved(known(x, [1, 2, 3], np.diag([1, 0, 2])).sup(P(x.sum() >= 9)), 1 / 4)


def test_robust_constraint(proved):
    stock, ambiguity = mo.Decision("stock"), known(x, [10] * 3, COV)
    robust = ambiguity.sup(E(mo.pos(x.sum() - stock))) <= 1
    proof = proved(ambiguity.minimax(stock, subject_to=[robust]), 30 + 21 / 4 - 1)
    assert proof.decisions["stock"] >= Fraction(137, 4)
