"""Functions with exp, log and real powers: their zeros, slopes, means and leading terms."""

from math import exp, log, sqrt

import numpy as np
import pytest
from flint import fmpq
from scipy.integrate import quad

import moments as mo
from moments.algebra.asymptotics import Approach, rank
from moments.algebra.basis import Basis, Chart
from moments.algebra.curvature import curvature
from moments.algebra.exact import binary, to_float
from moments.algebra.piecewise import Expansion
from moments.algebra.primitives import mean_from
from moments.language.evaluate import evaluate

x, q = mo.Random("x"), mo.Decision("q", lower=0)


def expanded(expression):
    return Expansion({})(expression._terms[0])


def formula(expression):
    """That on the right of the last cut."""
    return expanded(expression).values[-1]


@pytest.mark.parametrize(
    "event, cuts",
    [
        (mo.exp(x) >= 2, [log(2)]),
        (mo.exp(x - 1e9) >= 2, [1e9 + log(2)]),
        (mo.exp(1e9 * x) >= 1, [0]),
        ((1e9 * x) ** 1.5 >= 8, [4e-9]),
        (mo.exp(-((x - 5) ** 2)) >= exp(-1e-6), [4.999, 5.001]),
        (x * mo.exp(-x) >= 0.36787, [0.992853, 1.007181]),
    ],
    ids=str,
)
def test_the_edges_of_an_event(event, cuts):
    assert [to_float(cut) for cut in expanded(event).cuts] == pytest.approx(cuts, rel=1e-6, abs=0)


def test_a_zero_that_is_a_float_is_exact():
    assert expanded(mo.sqrt(x) >= 0.3).cuts == [fmpq(9, 100)]


def test_derivatives_in_floats_agree_with_those_in_closed_form():
    function = formula(x**2 * mo.log(1 + mo.exp(x)) + mo.sqrt(x**2 + 1) / (x + 3))
    basis = Basis([Chart(fmpq(1), 1.0, [function])])
    jet = basis.jets(np.zeros(1, int), np.array([0.5]))[:, 0] @ basis.row(0, function)
    exact = [f(fmpq(3, 2)) for f in (function, function.derivative(), function.derivative().derivative())]
    assert jet[0] == pytest.approx(2.25 * log(1 + exp(1.5)) + sqrt(3.25) / 4.5)
    assert jet == pytest.approx(list(map(to_float, exact)), rel=1e-13)


@pytest.mark.parametrize(
    "function", [x**2 * mo.exp(-x / 3), x * mo.log(x) ** 2, 1 / x, mo.pos(x**1.5 - 3), mo.log(x) / x], ids=str
)
def test_a_mean_from_a_point(function):
    means, (variable,) = mean_from(expanded(function), fmpq(2)), x._terms
    for end in (0.1, 1.95, 2 + 1e-9, 2.07, 9.0):
        total, _ = quad(lambda u: evaluate(function._terms[0], {variable: u}), 2, end, epsabs=1e-12)
        assert to_float(means.at(binary(end))(binary(end))) == pytest.approx(total / (end - 2), rel=1e-8)


def test_orders_of_growth():
    rising = [mo.exp(-x) * x**9, 1 / x, mo.log(mo.log(x)), mo.log(x), x**0.1, x, x * mo.log(x), x**2.5]
    rising += [mo.exp(mo.sqrt(x)), mo.exp(x / 1000), x * mo.exp(x / 1000), mo.exp(x), mo.exp(x**2)]
    ranks = [max(map(rank, Approach(None, 1)(formula(function)))) for function in rising]
    assert ranks == sorted(set(ranks))


def test_leading_terms_that_cancel():
    series = Approach(None, 1)(formula(mo.sqrt(4 * x**2 + 12 * x) - 2 * x))
    assert max(series, key=rank) == () and series[()] == 3


@pytest.mark.parametrize(
    "term, convex, concave",
    [
        (mo.exp(-mo.minimum(x, q)), True, False),
        (mo.log(1 + q * x), False, True),
        (1 / mo.sqrt(q), True, False),
        (q**1.5, True, False),
        (1 / (q - 1), False, False),
        (mo.log(1 + q**2), False, False),
        (x / q, False, False),
    ],
    ids=str,
)
def test_curvature(term, convex, concave):
    assert curvature(term._terms[0], {})[:2] == (convex, concave)
