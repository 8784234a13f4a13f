"""Factors of covariance matrices of known rank, in units that differ greatly."""

import numpy as np
import pytest

from moments.algebra.covariance import least_eigenvalue, thin_factor, whitening

SHAPES = [(1, 1), (3, 0), (3, 1), (6, 6), (40, 7), (500, 5), (500, 250)]


def drawn(count, rank):
    """A covariance and its deviations. If it is singular, the last variable is constant."""
    rng = np.random.default_rng(count + rank)
    root = rng.normal(size=(count, rank)) * 10.0 ** rng.integers(-12, 12, (count, 1))
    root[-1] *= rank == count
    return root @ root.T, np.linalg.norm(root, axis=1)


@pytest.mark.parametrize(("count", "rank"), SHAPES)
def test_a_thin_factor_has_the_rank_and_gives_every_entry(count, rank):
    covariance, std = drawn(count, rank)
    factor = thin_factor(covariance)
    assert factor.shape == (count, rank)
    assert (abs(factor @ factor.T - covariance) <= 1e-12 * np.outer(std, std)).all()


@pytest.mark.parametrize(("count", "rank"), SHAPES)
def test_whitened_variables_have_the_identity_for_their_covariance(count, rank):
    covariance, _ = drawn(count, rank)
    free, axes, whiten = whitening(covariance)
    assert len(free) == rank
    assert whiten @ covariance[np.ix_(free, free)] @ whiten.T == pytest.approx(np.eye(rank), abs=1e-9)
    assert whiten @ axes == pytest.approx(np.eye(rank), abs=1e-9)


def test_the_least_eigenvalue_of_two_variables_is_one_less_their_correlation():
    assert least_eigenvalue(np.array([[1e-8, -0.75], [-0.75, 1e8]])) == pytest.approx(0.25)
