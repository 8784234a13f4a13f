"""The distribution and the certificate that a user receives, where Scarf's theorem gives both."""

import numpy as np
import pytest
from pytest import approx

import moments as mo

x = mo.Random("x")
MEAN, VARIANCE = mo.E(x) == 100, mo.E((x - 100) ** 2) == 900


@pytest.fixture(scope="module")
def solution():
    """The atoms lie `hypot(30, 40) = 50` on each side of the kink."""
    return mo.AmbiguitySet([MEAN, VARIANCE]).sup(mo.E(mo.pos(x - 140))).solve()


def test_the_distribution(solution):
    found = solution.distribution
    assert (found.points, found.weights) == (approx([90, 190]), approx([0.9, 0.1]))
    assert [found.expect(x), found.expect(lambda point: point**2)] == approx([100, 10_900])
    assert found.to_scipy().cdf(140) == approx(0.9)


def test_the_certificate(solution):
    points = np.linspace(-100, 400, 11)
    assert solution.certificate(points) == approx((points - 90) ** 2 / 200)
    assert [solution.certificate.multiplier(c) for c in (MEAN, VARIANCE)] == approx([0.1, 0.005])
