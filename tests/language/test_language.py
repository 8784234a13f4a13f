"""Expressions behave as the NumPy expressions that they look like."""

import pickle
from functools import reduce

import numpy as np
import pandas as pd
import pytest

import moments as mo
from moments.checker.evidence import Atoms
from moments.evidence.distribution import Distribution

V, POINT = mo.Random("v", size=3), np.array([1.5, -2.0, 4.0])
MATRIX = np.arange(6.0).reshape(2, 3)


@pytest.mark.parametrize(
    "write",
    [
        lambda v, lib: MATRIX @ v - 1,
        lambda v, lib: v @ MATRIX.T / 4,
        lambda v, lib: (MATRIX * v).sum(axis=0) ** 2,
        lambda v, lib: np.sum(3 - v[::-1] * v),
        lambda v, lib: np.maximum(POINT[::-1] - v, np.abs(v)) + np.square(v),
        lambda v, lib: v[[2, 0]] + np.float64(2) * v[-1],
        lambda v, lib: v[:, None] * v[None, :2],
        lambda v, lib: lib.outer(v, v - 1).T @ v,
        lambda v, lib: lib.minimum(abs(v), [1, 5, 2]) - lib.maximum(-v, 0),
        lambda v, lib: sum(x * k for k, x in enumerate(v)),
        lambda v, lib: ((v > 0) & ~(v >= 4)) | (v == -2),
        lambda v, lib: (np.zeros(3) <= v).all(),
        lambda v, lib: (pd.Series([1, 2, 3]) * v).sum(),
    ],
)
def test_an_expression_equals_its_numpy_twin(write):
    at_point = Distribution._of(Atoms(V._terms, np.array([POINT]), [1.0]), {})
    assert at_point.expect(write(V, mo)) == pytest.approx(1.0 * write(POINT, np))


def test_long_and_deep_expressions_need_no_recursion():
    x = mo.Random("x", lower=0, upper=1)
    deep = reduce(lambda inner, _: -mo.minimum(-inner, 0.5), range(1500), x)
    wide = sum(mo.pos(x - k / 500) for k in range(500))
    known = mo.AmbiguitySet([mo.E(x) == 0.25])
    assert known.sup(mo.E(deep)).solve().value == 0.25
    assert known.sup(mo.E(wide)).solve().value == pytest.approx(0.25 * 501 / 2)


def test_problems_and_solutions_survive_pickling():
    x, order = mo.Random("x", lower=0), mo.Decision("order", lower=0)
    problem = mo.AmbiguitySet([mo.E(x) == 100, mo.E((x - 100) ** 2) == 900]).maximin(
        mo.E(10 * mo.minimum(x, order) - 4 * order)
    )
    solution = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(problem)).solve()))
    assert solution[order] == pytest.approx(100 + 30 / 24**0.5)
    assert solution.distribution.expect(x) == pytest.approx(100)


def test_a_solution_prints_as_a_short_summary():
    x = mo.Random("demand", lower=0)
    shown = repr(mo.AmbiguitySet([mo.E(x) == 100, mo.E((x - 100) ** 2) == 900]).sup(mo.P(x >= 160)).solve())
    assert len(shown.splitlines()) == 6
    for part in ("sup P(demand >= 160)", "optimal", "0.8 at 85, 0.2 at 160", "(demand - 100)**2"):
        assert part in shown


def test_expressions_print_as_they_are_typed():
    x = mo.Random("x")
    assert repr(abs(x - 1) - 2 * mo.pos(x) ** 2) == "abs(x - 1) - 2*max(x, 0)**2"
    assert repr(mo.maximum(x - 1, -x - 1)) == "max(x - 1, -x - 1)"
