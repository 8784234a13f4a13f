"""Exact expansion, curvature and projection, against plain floating point and SciPy."""

import numpy as np
from flint import fmpq
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import linprog

import moments as mo
from moments.algebra.curvature import curvature, derivative
from moments.algebra.nearest import project
from moments.algebra.piecewise import Expansion
from moments.language.evaluate import evaluate

small = st.integers(-5, 5)


@given(small, small, small, st.integers(-40, 40))
def test_an_expansion_has_the_values_of_its_term(a, b, c, quarters):
    x, at = mo.Random("x"), quarters / 4
    (term,) = (mo.maximum(a * x, b - x) ** 2 + c * mo.indicator(x > a) - abs(x - c))._terms
    point = fmpq(quarters, 4)
    expected = max(a * at, b - at) ** 2 + c * (at > a) - abs(at - c)
    assert float(Expansion({})(term).at(point)(point)) == expected


def test_the_rules_of_composition():
    x, q = mo.Random("x"), mo.Decision("q")
    shapes = [curvature(f._terms[0], {})[:2] for f in (x * q, mo.pos(x - q) ** 2, -abs(q - x), q**3)]
    assert shapes == [(True, True), (True, False), (False, True), (False, False)]


@given(st.integers(-20, 20))
def test_a_derivative_away_from_the_kink(k):
    q, at = mo.Decision("q"), k + 0.5
    (term,), (variable,) = (mo.pos(3 - q) ** 2 + q**3 / 2)._terms, q._terms
    assert evaluate(derivative(term, variable), {variable: at}) == -2 * max(3 - at, 0) + 1.5 * at**2


@given(st.lists(st.lists(small, min_size=4, max_size=4), min_size=1, max_size=6))
def test_a_projection_is_as_near_as_a_linear_program_finds(rows):
    found = project([fmpq(0)] * 3, [fmpq(1)] * 3, [list(map(fmpq, row)) for row in rows])
    constants, slopes = np.array(rows)[:, 0], np.array(rows)[:, 1:]
    best = linprog(np.ones(6), A_ub=np.hstack([-slopes, slopes]), b_ub=constants)
    assert (found is None) == (best.status == 2)
    if found is not None:
        assert all(c + sum(a * y for a, y in zip(row, found, strict=True)) >= 0 for c, *row in rows)
        assert float(sum(map(abs, found))) == approx(best.fun, abs=1e-9)
