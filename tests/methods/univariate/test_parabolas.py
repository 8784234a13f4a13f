"""The steps in plain floats find what those on arrays find, and leave them everything that is not regular."""

import numpy as np
import pytest

import moments as mo
from moments import E, P, solvers
from moments.methods.univariate.cones import conic_program
from moments.methods.univariate.method import Univariate
from moments.methods.univariate.parabolas import regular_optimum
from moments.methods.univariate.search import Search
from moments.reductions.expectation import as_minimax
from moments.solvers import Settings

X, Q = mo.Random("x", lower=0), mo.Decision("q", lower=0)
KNOWN = mo.AmbiguitySet([E(X) == 100, E((X - 100) ** 2) == 900])
PROFIT = E(10 * mo.minimum(X, Q) - 4 * Q)
#: Each with its value, from Scarf, Cantelli or Edmundson and Madansky.
REGULAR = {
    "two tangencies": (KNOWN.sup(E(mo.pos(X - 140))), 5),
    "an atom at 0": (KNOWN.sup(E(mo.pos(X - 10.9))), 90),
    "an atom on a jump": (KNOWN.sup(P(X >= 160)), 0.2),
    "an inequality": (mo.AmbiguitySet([E(X) == 100, E(X**2) <= 10900]).sup(E(mo.pos(X - 140))), 5),
    "a linear program": (mo.AmbiguitySet([E(X) == 1], support=[X <= 4]).sup(E(mo.pos(X - 2))), 0.5),
    "a decision": (KNOWN.maximin(PROFIT), 30 * 24**0.5 - 600),
    "a linear constraint": (KNOWN.maximin(PROFIT, [4 * Q <= 400]), -450),
    "an equation": (KNOWN.maximin(PROFIT, [Q == 140]), -390),
}
OTHERS = {
    "an open end": KNOWN.sup(P(X > 160)),
    "an atom that escapes": KNOWN.sup(P(X >= 105)),
    "many worst cases": KNOWN.sup(P(X >= 50)),
    "a higher degree": mo.AmbiguitySet([E(X) == 1, E(X**4) == 3]).sup(P(X >= 2)),
}


def posed(problem):
    """The formulation, and the solver's variables."""
    form = Univariate(as_minimax(problem._statement, {}), Settings()).form
    return form, solvers.solve(conic_program(form), "clarabel", Settings()).z[: len(form.program.cost)]


@pytest.mark.parametrize("name", REGULAR)
def test_a_regular_solution_is_bracketed_to_rounding(name):
    problem, value = REGULAR[name]
    form, start = posed(problem)
    found = regular_optimum(form.program, form.blocks, start)
    assert form.value(found.lower, -np.inf) <= value <= form.value(found.dual.upper, np.inf)
    assert found.dual.upper - found.lower < 1e-13
    search = Search(form.program, Settings(), form.gap_scale)
    assert search.offer_atoms(form.program, found.atoms, found.dual.v) and search.offer_dual(found.dual.v)
    assert (search.lower, search.upper) == pytest.approx((found.lower, found.dual.upper), abs=1e-14)


@pytest.mark.parametrize("name", OTHERS)
def test_any_other_is_left_to_the_search(name):
    form, start = posed(OTHERS[name])
    assert regular_optimum(form.program, form.blocks, start) is None


def test_the_solution_of_another_regime_is_no_optimum():
    """Scarf's two tangencies for an order of 40 would put an atom below 0."""
    y = mo.Random("y")
    _, start = posed(mo.AmbiguitySet([E(y) == 100, E((y - 100) ** 2) == 900]).sup(E(mo.pos(y - 40))))
    form, _ = posed(KNOWN.sup(E(mo.pos(X - 40))))
    assert regular_optimum(form.program, form.blocks, start) is None
