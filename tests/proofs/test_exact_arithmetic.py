from itertools import pairwise

import numpy as np
import pytest
from flint import fmpq, fmpq_mat, fmpq_poly
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from moments.algebra.nearest import at, project
from moments.checker.roots import Root, between, real_roots, sign_at
from moments.proofs.budget import ProofBudget
from moments.proofs.gram import is_semidefinite

X = fmpq_poly([0, 1])
SMALL = st.integers(-9, 9)


@given(st.lists(st.lists(SMALL, min_size=2, max_size=6).filter(lambda c: c[-1]), min_size=1, max_size=3))
def test_roots_agree_with_ball_arithmetic(factors):
    poly = fmpq_poly([1])
    for factor in factors:
        poly *= fmpq_poly(factor)
    expected = sorted(float(root.real) for root, _ in poly.complex_roots() if root.imag == 0)
    roots = real_roots(poly, budget := ProofBudget())
    assert len(roots) == len(expected)
    for root, near in zip(roots, expected, strict=True):
        assert fmpq(round(near * 1e9) - 1, 10**9) < root < fmpq(round(near * 1e9) + 1, 10**9)
        assert sign_at(poly, root, budget) == 0
    assert all(left < between(left, right) < right for left, right in pairwise(roots))


def test_roots_closer_than_any_fixed_precision():
    budget, tiny = ProofBudget(), fmpq(1, 2**700)
    (_, root), (_, above), (below, _) = (real_roots(p, budget) for p in (X**2 - 2, X**2 - 2 - tiny, X**4 - 4))
    assert isinstance(root, Root)
    assert root < above and root != above
    assert fmpq(0) - below == root
    assert sign_at(X**2 - 2 - tiny, root, budget) == -1
    assert (root.floor(), below.floor()) == (1, -2)


@given(st.lists(st.lists(SMALL, min_size=4, max_size=4), min_size=1, max_size=3))
def test_a_singular_gram_matrix_is_on_the_edge(rows):
    gram = fmpq_mat(rows).transpose() * fmpq_mat(rows)
    assert is_semidefinite(gram.tolist(), ProofBudget())
    lowered = [
        [entry - fmpq(i == j, 10**80) for j, entry in enumerate(row)] for i, row in enumerate(gram.tolist())
    ]
    assert not is_semidefinite(lowered, ProofBudget())


@pytest.mark.parametrize("matrix", [[[0, 1], [1, 5]], [[1, 0], [9, 1]]])
def test_zero_pivots_and_asymmetry(matrix):
    assert not is_semidefinite(fmpq_mat(matrix).tolist(), ProofBudget())


@given(st.lists(st.lists(SMALL, min_size=4, max_size=4), min_size=1, max_size=7))
def test_nearest_point_agrees_with_highs(rows):
    table, functions = np.array(rows), fmpq_mat(rows).tolist()
    reference = linprog([1, 2, 3] * 2, np.hstack([-table[:, 1:], table[:, 1:]]), table[:, 0])
    y = project([fmpq(0)] * 3, [fmpq(1), fmpq(2), fmpq(3)], functions)
    assert (y is not None) == reference.success
    if y is not None:
        assert all(at(function, y) >= 0 for function in functions)
        assert float(sum(k * abs(entry) for k, entry in enumerate(y, 1))) == pytest.approx(reference.fun)
