"""Ratios whose denominator can be 0, and ratios over sets that are not linear."""

from math import inf, sqrt

import pytest
from pytest import approx

import moments as mo
from moments import E, P

x, y = mo.Random("x", lower=0, upper=10), mo.Random("y")
z = mo.Random("z", size=2, lower=0, upper=1)
MEAN, BOX = mo.AmbiguitySet([E(x) == 3]), mo.AmbiguitySet([E(z) == [0.3, 0.4]])
VARIANCE = mo.AmbiguitySet([E(y) == 3, E((y - 3) ** 2) == 1])
FREE_MEAN = mo.AmbiguitySet([E(x) >= 2, E(x) <= 3, mo.Var(x) <= 1])


def given(f, event):
    return E(f * mo.indicator(event)) / P(event)


def omega(f, threshold):
    return E(mo.pos(f - threshold)) / E(mo.pos(threshold - f))


CASES = {
    "greatest": (MEAN.sup(given(x, x >= 6)), 10),
    "least": (MEAN.inf(given(x, x > 6)), 6),
    "mean excess": (MEAN.inf(E(mo.pos(x - 6)) / P(x > 6)), 0),
    "negative denominator": (MEAN.sup(E(x * mo.indicator(x >= 6)) / -P(x >= 6)), -6),
    "a share of the event": (
        mo.AmbiguitySet([E(x) == 3, P(x >= 8) <= 0.3 * P(x >= 6)]).sup(given(x, x >= 6)),
        8.6,
    ),
    "unimodal": (mo.AmbiguitySet([E(x) == 3, mo.unimodal(x, 2)]).sup(given(x, x >= 6)), 8),
    "Omega by Scarf's bound": (VARIANCE.inf(omega(y, 2)), (sqrt(2) + 1) / (sqrt(2) - 1)),
    "Omega at the mean": (MEAN.sup(omega(x, 3)), 1),
    "Omega without losses": (MEAN.sup(omega(x, 2)), inf),
    "towards a kink": (MEAN.sup(P(x > 6) / E(mo.pos(x - 6))), inf),
    "a far and light tail": (VARIANCE.sup(given(y, y >= 6)), inf),
    "above the mean": (VARIANCE.sup(given(y, y >= 3)), inf),
    "in a ball": (mo.AmbiguitySet([mo.wasserstein(y, [1, 2, 3]) <= 0.2]).sup(given(y, y >= 6)), inf),
    "a free mean": (FREE_MEAN.sup(E(x**2) / E(x)), 10 / 3),
    "a free mean and a rare event": (FREE_MEAN.sup(given(x, x >= 6)), 10),
    "two variables": (BOX.inf(given(z[0], z.sum() >= 1.5)), 0.5),
    "mean excess in two variables": (BOX.sup(E(mo.pos(z.sum() - 1.5)) / P(z.sum() > 1.5)), 0.5),
    "conditional probability": (BOX.sup(P((z[0] >= 0.8) & (z[1] >= 0.7)) / P(z[1] >= 0.7)), 1),
}


@pytest.mark.parametrize(("problem", "truth"), CASES.values(), ids=CASES)
def test_the_bracket_closes(problem, truth):
    solution = problem.solve()
    assert solution.status == "optimal"
    assert solution.lower - 1e-9 <= truth <= solution.upper + 1e-9


def test_a_decision_lies_in_the_middle_of_the_event():
    q = mo.Decision("q")
    solution = MEAN.minimax(given(abs(x - q), x >= 6)).solve()
    assert (solution.status, solution.value, solution[q]) == ("optimal", approx(2), approx(8))
