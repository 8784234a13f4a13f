"""Suprema over a scalar and the distribution together."""

import math

import pytest
from brackets import closes
from pytest import approx

import moments as mo
from moments import E
from moments.models import Semivariance

demand, order = mo.Random("demand", lower=0), mo.Decision("order", lower=0)
KNOWN = mo.AmbiguitySet([E(demand) == 100, E((demand - 100) ** 2) == 900])
PROFIT = 10 * mo.minimum(demand, order) - 4 * order


def test_the_best_case_order_of_natarajan_sim_and_uichanco():
    """All is sold up to the mean less `sqrt(L * (L + U) / U)`, with the semivariances `L` and `U`."""
    sure = 100 - math.sqrt(1000 * 2500 / 1500)
    problem = Semivariance(price=10, cost=9.5, mean=100, std=50, asymmetry=0.2)._best_case_problem(None)
    assert closes(problem, 0.5 * sure)["order"] == approx(sure)


def test_a_variance_is_the_least_mean_square():
    assert closes(KNOWN.inf(E((demand - mo.Decision("center")) ** 2)), 900)["center"] == approx(100)


def test_moments_on_an_edge():
    certain = mo.AmbiguitySet([E(demand) == 100, E((demand - 100) ** 2) == 0])
    closes(certain.sup(E(PROFIT)), 600)


def test_an_unknown_mode_is_bounded_by_the_case_without_it():
    closes(mo.AmbiguitySet([E(demand) == 100, mo.unimodal(demand)]).sup(E(PROFIT)), 600)


def test_a_gain_without_end_leaves_the_bracket_open():
    solution = KNOWN.sup(E(mo.minimum(demand, order) + order)).solve()
    assert (solution.status, solution.upper, solution.attained) == ("bound", math.inf, False)


def test_slopes_that_are_random_are_only_searched():
    share, batch = mo.Random("share", lower=0, upper=1), mo.Decision("batch", lower=0, upper=300)
    solution = mo.AmbiguitySet([E(share) == 0.5]).sup(E(mo.minimum(share * batch, 50) - 0.2 * batch)).solve()
    assert (solution.status, solution.lower, solution.upper) == ("bound", approx(30), math.inf)


@pytest.mark.parametrize("level", [0.7, 0.8])
def test_the_least_cvar_on_a_range(level):
    """The least top of the support has probability above `1 - level`, with the rest at 0."""
    share = mo.Random("share", lower=0, upper=1)
    known = mo.AmbiguitySet([E(share) == 0.4, E(share**2) == 0.21])
    closes(known.inf(mo.CVaR(share, level)), 0.21 / 0.4)
