"""Carathéodory's reduction keeps a sum, with as many vectors as they have rank."""

import numpy as np
import pytest

from moments.algebra.caratheodory import basic_factors


@pytest.mark.parametrize("rank", [1, 3, 6])
def test_independent_vectors_keep_the_sum_and_lose_no_gain(rank):
    rng = np.random.default_rng(rank)
    vectors, gains = rng.random((40, rank)) @ rng.random((rank, 6)), rng.normal(size=40)
    factors = basic_factors(vectors, gains)
    assert factors.min() >= 0
    assert np.count_nonzero(factors) <= rank
    assert factors @ vectors == pytest.approx(vectors.sum(axis=0), rel=1e-12)
    assert factors @ gains >= gains.sum()
