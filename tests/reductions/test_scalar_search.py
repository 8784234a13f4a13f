"""Robust decisions that are not convex in one scalar, and moments that depend on one."""

import math
import pickle

import pytest
from matplotlib.figure import Figure
from pytest import approx
from scipy.optimize import minimize_scalar

import moments as mo
from moments import E, P, Std

demand = mo.Random("demand", lower=0)
price, order = mo.Decision("price", lower=2, upper=9), mo.Decision("order", lower=0)
VALUATION = [E(demand) == 7, Std(demand) == 1]


def closes(problem, truth, **options):
    solution = problem.solve(**options)
    assert solution.lower - 1e-9 * abs(truth) <= truth <= solution.upper + 1e-9 * abs(truth)
    assert (solution.status, solution.value) == ("optimal", approx(truth, rel=1e-6))
    return solution


def largest(function, lower, upper):
    return -minimize_scalar(lambda z: -function(z), bounds=(lower, upper), options={"xatol": 1e-10}).fun


def revenue(at):
    return E(at * mo.indicator(demand >= at))


def scarf_profit(p, std):
    """With mean demand `100 - 10 p` and a cost of 2."""
    return (p - 2) * (100 - 10 * p) - std * math.sqrt(2 * (p - 2))


def pricing(*moments, x=demand, at=price, subject_to=()):
    known = mo.AmbiguitySet([E(x) == 100 - 10 * at, *moments])
    return known.maximin(E(at * mo.minimum(x, order) - 2 * order), subject_to)


def test_the_monopoly_price_needs_no_upper_bound():
    """Azar and Micali (2012): k^3 + 3k = 2 * 7 / 1 at k = 2, so the price is 7 - k, and it earns k^3 / 2."""
    assert closes(mo.AmbiguitySet(VALUATION).maximin(revenue(order)), 4)[order] == approx(5, abs=1e-6)


def test_a_price_on_whole_numbers():
    """At the price 5, P(x <= 4) is largest with atoms at 4, 7 and 8, which have the weights 1/6, 1/3, 1/2."""
    x = mo.Random("x", lower=0, upper=30, integer=True)
    known = mo.AmbiguitySet([E(x) == 7, E((x - 7) ** 2) == 2])
    assert closes(known.maximin(E(price * mo.indicator(x >= price))), 25 / 6)[price] == 5


@pytest.mark.parametrize(
    ("shapes", "tail"),
    [
        ([mo.symmetric(demand, 7)], lambda k: 1 / (2 * k**2)),
        ([mo.symmetric(demand, 7), mo.unimodal(demand, 7)], lambda k: 2 / (9 * k**2)),
    ],
    ids=["Chebyshev", "Gauss"],
)
def test_a_price_under_a_shape(shapes, tail):
    truth = largest(lambda k: (7 - k) * (1 - tail(k)), 1.16, 5)
    closes(mo.AmbiguitySet([*VALUATION, *shapes]).maximin(revenue(price)), truth)


def test_a_price_in_a_ball():
    """The sample at 5 is moved below the price, and with the rest of the radius a part of that at 6."""
    known = mo.AmbiguitySet([mo.wasserstein(demand, [5, 6, 7, 8, 9.5]) <= 0.3])
    truth = largest(lambda p: p * (0.8 - (0.3 - 0.2 * (5 - p)) / (6 - p)), 3.5, 4.75)
    closes(known.maximin(revenue(price)), truth)


def test_the_cvar_of_a_price():
    """The worst 70% of outcomes hold all that do not buy, which Cantelli's inequality bounds."""
    truth = largest(lambda k: (7 - k) * (1 - 1 / (1 + k**2) / 0.7), 1, 5)
    closes(mo.AmbiguitySet(VALUATION).minimax(mo.CVaR(-price * mo.indicator(demand >= price), 0.3)), -truth)


def test_a_limit_on_a_value_at_risk():
    """Cantelli's quantile at 90% is 7 + 3."""
    known = mo.AmbiguitySet(VALUATION)
    closes(known.maximin(order, [known.sup(mo.VaR(order * demand, 0.9)) <= 50]), 5)


def test_an_order_that_shuns_risk():
    """Du, Han and Zuluaga: price * (mean * (1 - u) - std * (k + sqrt(k^2 + 4u(1 - u))) / 2), u = 1/3."""
    profit = 3 * mo.minimum(demand, order) - order
    truth = 14 - 1.5 * (0.3 + math.sqrt(0.09 + 8 / 9))
    closes(mo.AmbiguitySet(VALUATION).maximin(E(profit) - 0.3 * Std(profit)), truth)


def test_a_narrow_valley_far_from_the_rest(x, known):
    q = mo.Decision("q")
    solution = closes(known.minimax(E(x) + mo.minimum((q - 90) ** 2, 1e4 * (q - 777.7) ** 2 - 7)), 93)
    assert solution[q] == approx(777.7)


def test_constraints_cut_the_price_off():
    """At a price 3 below the mean, Cantelli's inequality leaves 90% who buy."""
    known = mo.AmbiguitySet(VALUATION)
    closes(known.maximin(revenue(price), [known.inf(100 * P(demand >= price)) >= 90]), 3.6)
    closes(known.maximin(revenue(price), [3 * price <= 13]), 13 / 3 * 64 / 73)
    with pytest.raises(mo.InfeasibleError, match="No decision within its bounds"):
        known.maximin(revenue(price), [known.inf(revenue(price)) >= 4.1]).solve()


def test_an_objective_that_falls_without_end_has_no_lower_end(x, known):
    solution = known.minimax(E(mo.minimum(x, mo.Decision("q")))).solve()
    assert (solution.status, solution.lower) == ("bound", -math.inf)
    assert "still improved" in f"{solution}"


free = mo.Random("free")


@pytest.mark.parametrize(
    ("problem", "std"),
    [
        (pricing(Std(free) == 8, x=free), lambda p: 8),
        (pricing(E((demand - 100 + 10 * price) ** 2) == (2 + price) ** 2), lambda p: 2 + p),
        (pricing(Std(demand) <= 8), lambda p: 8),
    ],
    ids=["on the whole line", "a deviation that depends on it", "a ceiling"],
)
def test_a_price_and_an_order(problem, std):
    solution = closes(problem, largest(lambda p: scarf_profit(p, std(p)), 3, 9))
    p, q = solution[price], solution[order]
    odds = (p - 2) / 2
    assert q == approx(100 - 10 * p + std(p) * (odds**0.5 - odds**-0.5) / 2)
    assert solution.distribution.weights @ solution.distribution.points == approx(100 - 10 * p)


def test_a_capacity_on_the_order():
    def profit(p):
        gap = 70 - 10 * p
        return p * (100 - 10 * p - (gap + math.hypot(8, gap)) / 2) - 60

    assert closes(pricing(Std(demand) == 8, subject_to=[order <= 30]), largest(profit, 5, 8))[
        order
    ] == approx(30)


def test_linear_constraints_that_conflict():
    with pytest.raises(mo.InfeasibleError, match="No decision meets"):
        pricing(Std(demand) == 8, subject_to=[order + price <= 1]).solve()


def test_a_price_that_shifts_a_noise():
    noise = mo.AmbiguitySet([E(free) == 0, Std(free) == 8])
    problem = noise.maximin(E(price * mo.minimum(100 - 10 * price + free, order) - 2 * order))
    closes(problem, largest(lambda p: scarf_profit(p, 8), 3, 9))


def test_a_support_that_moves_with_the_price():
    """It is best to order the least demand, 92 - 10 p, for a margin of p - 2."""
    known = mo.AmbiguitySet(
        [E(free) == 100 - 10 * price], [free >= 92 - 10 * price, free <= 130 - 10 * price]
    )
    closes(known.maximin(E(price * mo.minimum(free, order) - 2 * order)), 3.6 * 36)


def test_prices_at_which_no_distribution_fits_are_not_chosen():
    wide = mo.Decision("price", lower=2, upper=12)
    solution = pricing(Std(demand) == 8, at=wide).solve()
    assert solution.value == approx(largest(lambda p: scarf_profit(p, 8), 3, 9))
    assert (solution.status, solution.upper) == ("bound", math.inf)
    assert "No distribution fits at price = 10" in f"{solution}"
    with pytest.raises(mo.ModelError, match="No distribution fits at any price"):
        pricing(Std(demand) == 8, at=mo.Decision("price", lower=11, upper=12)).solve()


def test_it_is_swept_described_drawn_and_pickled():
    std = mo.Parameter("std", 8)
    problem = pickle.loads(pickle.dumps(pricing(Std(demand) == std)))
    assert "no single one" in problem.describe()
    table = problem.sweep({"std": [6]})
    assert table["value"].item() == approx(largest(lambda p: scarf_profit(p, 6), 3, 9))
    assert table["status"].item() == "optimal"
    solution = problem.solve()
    assert solution.plot(Figure().subplots()).get_xlabel() == "demand"
    for refused in (solution.prove, problem.dual, problem.to_cvxpy):
        with pytest.raises(mo.MomentError, match=r"depends on a decision|no dual|sequence"):
            refused()


def test_what_cannot_depend_on_a_decision():
    other, moments = mo.Decision("other", lower=0, upper=1), [E(demand) == 100 - 10 * price]
    for constraints in ([E(demand) == order], [E(demand) == price + other]):
        with pytest.raises(mo.ModelError, match="one scalar decision with both bounds"):
            mo.AmbiguitySet(constraints)
    known = mo.AmbiguitySet(moments)
    for problem in (known.sup(E(demand)), known.minimax_regret(abs(demand - price))):
        with pytest.raises(mo.ModelError, match="use minimax or maximin"):
            problem.solve()
    limit = mo.AmbiguitySet([E(demand) == other]).sup(E(demand)) <= 1
    with pytest.raises(mo.ModelError, match="both price and other"):
        known.minimax(E(demand), [limit]).solve()
