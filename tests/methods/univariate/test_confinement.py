"""Moments that leave a distribution only a few points, in any units."""

import pytest

import moments as mo


@pytest.mark.parametrize(
    "place", [1.3312312312412e-4, 13.312312312412, 123456.78912345678, 1.6369616873214544e8]
)
def test_a_second_moment_of_at_most_zero_leaves_one_point(place):
    x = mo.Random("x")
    solution = mo.AmbiguitySet([mo.E((x - place) ** 2) <= 0]).sup(mo.E(mo.pos(x - place + 1))).solve()
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(1, abs=1e-7)
    assert solution.distribution.points.tolist() == [place]
