"""The rules for a denominator and for the components of a condition, with sound and with spoiled evidence."""

from itertools import product

import numpy as np
import pytest
from flint import fmpq, fmpq_mpoly_ctx

from moments.checker import Refused
from moments.checker.cells import coefficients
from moments.checker.equations import components
from moments.checker.evidence import Square
from moments.checker.polygons import falls_on_a_plane
from moments.checker.quotients import Quotient, least_value

x, y = fmpq_mpoly_ctx.get(("z", 2), "deglex").gens()
TINY = fmpq(1, 10**40)
#: The squares of `(1 + x**2) * (x**2 + 1)`, with a definite Gram matrix.
SQUARES = [Square([], ((), (0,), (0, 0)), np.diag([1, 2**0.5, 1]))]


def test_rounding_goes_into_the_gram_matrix():
    assert least_value(x**2 + 4, Quotient(SQUARES, (1.0, 0.0), 1), {}) == 3


@pytest.mark.parametrize("dent", [TINY * x**4, TINY * x**3, TINY * y**2, TINY * y, 2 * x**2])
def test_a_slack_that_is_negative_anywhere_is_refused(dent):
    with pytest.raises(Refused):
        least_value(x**2 + 4 - dent, Quotient(SQUARES, (1.0, 0.0), 1), {})


def test_a_singular_gram_matrix_has_no_room():
    quotient = Quotient([Square([], ((0,), (1,)), np.array([[1.0], [-1.0]]))], (), 0)
    assert least_value((x - y) ** 2, quotient, {}) == 0
    with pytest.raises(Refused):
        least_value((x - y) ** 2 - TINY * x**2, quotient, {})


@pytest.mark.parametrize(
    ("poly", "corner"),
    [
        ((y - x**2) ** 2 + (1 - x) ** 2, x**4),
        ((x**2 - y**2) ** 2 * (x**2 + y**2) - x**4, y**6),
        ((x - 1) ** 2 + x**2 * (y - x**2) ** 2, x**6),
    ],
)
def test_an_edge_of_the_newton_polygon_may_not_be_negative_however_slightly(poly, corner):
    dented = coefficients(poly - TINY * corner)
    assert not falls_on_a_plane(coefficients(poly), ())
    assert falls_on_a_plane(dented, ())
    assert not falls_on_a_plane(dented, coefficients(corner))


def test_only_an_equation_takes_a_multiple_of_either_sign():
    assert least_value(-x, Quotient([Square([x], ((),), np.array([1.0]))], (), 0), {}) == 0
    with pytest.raises(Refused):
        least_value(-x, Quotient([Square([x], ((),), np.array([[1.0]]))], (), 0), {})


@pytest.mark.parametrize("is_equation", [True, False])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "poly",
    [
        y**2 - x**3,
        y**2 - x**2 * (x - 1),
        y**2 + x**4,
        x * y**2 - (x - 1) ** 2,
        (y - x) ** 2 - (x + 1) ** 3,
        (x**2 + y**2) * (x - 2) ** 2,
        (x**2 + y**2 - 25) ** 3 * (x - y),
    ],
)
def test_the_components_make_up_the_set(poly, sign, is_equation):
    parts = list(components(sign * poly, is_equation))
    for point in product(map(fmpq, range(-4, 9)), repeat=2):
        value = sign * poly(*point)
        held = [
            all(not p(*point) for p in zero) and all(p(*point) >= 0 for p in sides) for zero, sides in parts
        ]
        assert any(held) == (value == 0 if is_equation else value >= 0)
