"""Problems with known answers, covering every cone and both signs."""

import math
from typing import NamedTuple

import pytest

import moments as mo


class Case(NamedTuple):
    problem: mo.Problem
    value: float
    kind: str


def scarf(mean=100.0, std=30.0):
    demand, order = mo.Random("demand", lower=0), mo.Decision("order", lower=0)
    known = mo.AmbiguitySet([mo.E(demand) == mean, mo.E((demand - mean) ** 2) == std**2])
    problem = known.maximin(mo.E(10 * mo.minimum(demand, order) - 4 * order))
    return Case(problem, 6 * mean - std * math.sqrt(24), "SOCP")


def cantelli():
    x = mo.Random("x")
    known = mo.AmbiguitySet([mo.E(x) == 100, mo.E((x - 100) ** 2) <= 900])
    return Case(known.sup(mo.P(x >= 160)), 0.2, "SOCP")


def call(sense, value):
    """Bertsimas and Popescu, *On the relation between option and stock prices*."""
    stock = mo.Random("stock", lower=0, upper=400)
    quotes = {95: 12.875, 100: 8.375, 110: 1.875, 115: 0.625, 120: 0.25}
    known = mo.AmbiguitySet([mo.E(mo.pos(stock - strike)) == price for strike, price in quotes.items()])
    return Case(getattr(known, sense)(mo.E(mo.pos(stock - 105))), value, "LP")


def normal_tail(degree, value, complement=False):
    """The values are those of Gauss-Radau quadrature; the blocks have order `degree / 2 + 1`."""
    x = mo.Random("x")
    moments = [0 if k % 2 else math.prod(range(k - 1, 0, -2)) for k in range(1, degree + 1)]
    known = mo.AmbiguitySet([mo.E(x**k) == moment for k, moment in enumerate(moments, start=1)])
    if complement:
        return Case(known.inf(7 * mo.P(x < 1.5) - 10), 7 * (1 - value) - 10, "SDP")
    return Case(known.sup(mo.P(x >= 1.5)), value, "SDP")


def cvar():
    x = mo.Random("x")
    known = mo.AmbiguitySet([mo.E(x) == -50, mo.E((x + 50) ** 2) == 4])
    return Case(known.sup(mo.CVaR(x, 0.9)), -50 + 2 * 3, "SOCP")


def safety_stock():
    """The worst shortage at d above the mean is (sqrt(std^2 + d^2) - d) / 2, which is 5 at d = 40."""
    x, stock = mo.Random("x"), mo.Decision("stock")
    known = mo.AmbiguitySet([mo.E(x) == 100, mo.E((x - 100) ** 2) == 900])
    return Case(known.minimax(stock, subject_to=[known.sup(mo.E(mo.pos(x - stock))) <= 5]), 140, "SOCP")


def die():
    """On the integers a mean of 2.5 forces a variance of 1/4."""
    n = mo.Random("n", lower=1, upper=6, integer=True)
    return Case(mo.AmbiguitySet([mo.E(n) == 2.5]).inf(mo.E((n - 2.5) ** 2)), 0.25, "LP")


def gauss():
    x = mo.Random("x")
    known = mo.AmbiguitySet([mo.E(x**2) == 1, mo.unimodal(x, 0)])
    return Case(known.sup(mo.P(abs(x) >= 2)), 1 / 9, "SOCP")


def ball():
    """A function with slope at most 1 gains the radius on its sample mean (Kantorovich and Rubinstein)."""
    x = mo.Random("x")
    known = mo.AmbiguitySet([mo.wasserstein(x, [1, 4, 7]) <= 0.5])
    return Case(known.sup(mo.E(mo.pos(x - 3))), 5 / 3 + 0.5, "LP")


def half_plane():
    """Marshall and Olkin: 1 / (1 + d^2), where d^2 = (7 - 3)^2 / 8 is the squared distance in deviations."""
    v = mo.Random("v", size=2)
    known = mo.AmbiguitySet([mo.E(v) == [1, 2], mo.E(mo.outer(v - [1, 2])) == [[2, 1], [1, 4]]])
    return Case(known.sup(mo.P(v.sum() >= 7)), 1 / 3, "SOCP")


def pooled_stock():
    """One stock for two demands is Scarf's problem for their sum, with mean 100 and variance 900."""
    v, order = mo.Random("v", size=2), mo.Decision("order")
    known = mo.AmbiguitySet([mo.E(v) == [40, 60], mo.E(mo.outer(v - [40, 60])) == [[300, 50], [50, 500]]])
    return Case(known.maximin(mo.E(10 * mo.minimum(v.sum(), order) - 4 * order)), scarf().value, "SOCP")


def two_stocks():
    """Two demands without correlation, each with its own stock: independent copies of Scarf's problem."""
    v, order = mo.Random("v", size=2), mo.Decision("order", size=2)
    known = mo.AmbiguitySet([mo.E(v) == 100, mo.E(mo.outer(v - 100)) == [[900, 0], [0, 900]]])
    profit = mo.E(10 * mo.minimum(v, order).sum() - 4 * order.sum())
    return Case(known.maximin(profit), 2 * scarf().value, "SDP")


def disc():
    """Chebyshev: the squared length has mean 2, so it reaches 8 with probability at most 1/4."""
    v = mo.Random("v", size=2)
    known = mo.AmbiguitySet([mo.E(v) == 0, mo.E(mo.outer(v)) == [[1, 0], [0, 1]]])
    return Case(known.sup(mo.P(v @ v >= 8)), 1 / 4, "SDP")


def widest():
    """Bhatia and Davis: the variance is at most (5 - 1) * (1 - 0)."""
    x = mo.Random("x", lower=0, upper=5)
    return Case(mo.AmbiguitySet([mo.E(x) == 1]).sup(mo.Std(x)), 2, "SOCP")


def ratio():
    """The second moment is at most 5 times the first."""
    x = mo.Random("x", lower=0, upper=5)
    return Case(mo.AmbiguitySet([mo.E(x) >= 1]).sup(mo.E(x**2) / mo.E(x)), 5, "SOCP")


CASES = {
    "half plane": half_plane,
    "pooled stock": pooled_stock,
    "two stocks": two_stocks,
    "disc": disc,
    "widest": widest,
    "ratio": ratio,
    "scarf": scarf,
    "cantelli": cantelli,
    "dearest call": lambda: call("sup", 5.125),
    "cheapest call": lambda: call("inf", 3.875),
    "four moments": lambda: normal_tail(4, 0.248062016),
    "eight moments": lambda: normal_tail(8, 0.189741424, complement=True),
    "cvar": cvar,
    "safety stock": safety_stock,
    "die": die,
    "gauss": gauss,
    "ball": ball,
}


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]()


@pytest.fixture
def newsvendor():
    return scarf


@pytest.fixture
def sequence():
    """A problem that no single conic program holds."""
    x = mo.Random("x", lower=1, upper=3)
    known, order = mo.AmbiguitySet([mo.E(x) == 2]), mo.Decision("order", lower=1, upper=3)
    return known.minimax_regret(abs(x - order))
