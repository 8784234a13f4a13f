"""Searches over a scalar with exp, log and real powers, against dense searches of closed forms."""

import math

import numpy as np
from brackets import closes
from pytest import approx
from scipy.optimize import linprog
from trial.families.common import scarf_excess
from trial.families.pricing import largest

import moments as mo
from moments import E, Var

x, b = mo.Random("x", lower=0), mo.Random("b", lower=1, upper=4)
DEMAND = mo.AmbiguitySet([E(x) == 100, Var(x) == 900])


def test_a_decision_inside_a_function_needs_no_upper_bound():
    """By Bennett's bound the worst case has the mass 1 / 17 at 4, and the rest at 15 / 8."""
    p = mo.Decision("p", lower=0)
    truth = largest(lambda p: p * (math.exp(-4 * p) + 16 * math.exp(-15 * p / 8)) / 17, 0, 5)
    closes(mo.AmbiguitySet([E(b) == 2, Var(b) == 0.25]).maximin(E(p * mo.exp(-p * b))), truth)


def test_a_concave_ordering_cost_may_make_it_best_to_order_nothing():
    q = mo.Decision("q", lower=0)
    truth = -largest(lambda q: -20 * math.sqrt(q) - q - 5 * scarf_excess(100, 900, q, True), 0, 300)
    closes(DEMAND.minimax(E(20 * mo.sqrt(q) + q + 5 * mo.pos(x - q))), truth)
    assert closes(DEMAND.minimax(E(60 * mo.sqrt(q) + q + 5 * mo.pos(x - q))), 500)[q] == 0


def test_a_demand_curve_with_an_order():
    """By Scarf's rule the best order earns `(p - 3) * mean - std * sqrt(3 * (p - 3))`."""
    p, q = mo.Decision("p", lower=8, upper=11), mo.Decision("q", lower=0)
    market = mo.AmbiguitySet([E(x) == 200 * mo.exp(-0.15 * p), Var(x) == 100])
    truth = largest(lambda p: (p - 3) * 200 * math.exp(-0.15 * p) - 10 * math.sqrt(3 * (p - 3)), 8, 11)
    closes(market.maximin(E(p * mo.minimum(x, q) - 3 * q)), truth)


def test_a_best_case_over_a_decision():
    """With only a mean, all the mass there is best: the profit is then 4q - 20 sqrt(q) up to q = 100."""
    q = mo.Decision("q", lower=0, upper=300)
    closes(mo.AmbiguitySet([E(x) == 100]).sup(E(5 * mo.minimum(x, q) - q - 20 * mo.sqrt(q))), 200)


def test_an_unknown_mode():
    """A linear program over the uniforms from each mode gives values just below the bound."""
    z = np.linspace(1, 4, 601)

    def at(m):
        means = [np.ones_like(z), (z + m) / 2, (z**2 + z * m + m**2) / 3]
        return -linprog(-(np.exp(z / 2) - math.exp(m / 2)) / (z - m) * 2, A_eq=means, b_eq=[1, 2, 4.25]).fun

    found = max(at(m) for m in np.linspace(1.7001, 1.9001, 11))
    solution = mo.AmbiguitySet([E(b) == 2, Var(b) == 0.25, mo.unimodal(b)]).sup(E(mo.exp(b / 2))).solve()
    assert solution.status == "optimal" and found <= solution.upper == approx(found, rel=2e-5)


def test_a_function_of_the_decision_alone_under_a_mode():
    """The worst case is uniform on [0, 1], which leaves `sqrt(q) / 4 + (1 - q)**2 / 2`."""
    u, q = mo.Random("u", lower=0, upper=1), mo.Decision("q", lower=0, upper=1)
    problem = mo.AmbiguitySet([mo.unimodal(u, 0)]).minimax(E(mo.sqrt(q) / 4 + mo.pos(u - q)))
    closes(problem, -largest(lambda q: -math.sqrt(q) / 4 - (1 - q) ** 2 / 2, 0, 1))
