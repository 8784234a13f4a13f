"""Whole-number decisions, against closed forms at every whole number."""

import math
from itertools import product

import numpy as np
import pytest

import moments as mo
from moments import AmbiguitySet, E, P, Std, certify
from moments.certify import integers
from moments.checker import Evidence, Reading, Refused, judge
from moments.checker.evidence import DualPoint
from moments.checker.integers import Boxes

x, q = mo.Random("x", lower=0), mo.Decision("q", lower=0, integer=True)
SMALL, LARGE = AmbiguitySet([E(x) == 10, Std(x) == 3]), AmbiguitySet([E(x) == 100, Std(x) == 30])
COUNT = mo.Random("count", lower=0, upper=20, integer=True)
MARKOV = AmbiguitySet([E(COUNT) == 4])


def sales(mean, std, order):
    """The least mean of `min(x, order)` for `x >= 0` (Scarf, 1958)."""
    if 2 * mean * order < mean**2 + std**2:
        return order * mean**2 / (mean**2 + std**2)
    return (mean + order - math.hypot(std, order - mean)) / 2


def closes(problem, truth):
    solution = problem.solve()
    room = 1e-11 * abs(truth)
    assert solution.status == "optimal" and solution.lower - room <= truth <= solution.upper + room
    return solution


def items():
    mean, cost = np.array([22.4, 11.7, 6.3]), np.array([2.0, 5.0, 3.0])
    demand, order = mo.Random("demand", size=3, lower=0), mo.Decision("order", size=3, lower=0, integer=True)
    known = AmbiguitySet([E(demand) == mean, Std(demand) == 0.3 * mean])
    problem = known.maximin(E(10 * mo.minimum(demand, order).sum() - cost @ order), [cost @ order <= 90.5])
    gains = [[10 * sales(m, 0.3 * m, k) - c * k for k in range(30)] for m, c in zip(mean, cost, strict=True)]
    choices = (ks for ks in product(range(30), range(19), range(12)) if cost @ ks <= 90.5)
    return problem, max(sum(own[k] for own, k in zip(gains, ks, strict=True)) for ks in choices)


def test_a_whole_order():
    solution = closes(SMALL.maximin(E(10 * mo.minimum(x, q) - 4 * q)), 61 - 5 * math.sqrt(10))
    assert solution[q] == 11 and solution.distribution.expect(mo.minimum(x, q)) == pytest.approx(
        sales(10, 3, 11)
    )


def test_several_orders_under_a_budget():
    closes(*items())


def test_packs_with_a_real_decision_beside_them():
    loose = mo.Decision("loose", lower=0, upper=1)
    solution = SMALL.maximin(E(10 * mo.minimum(x, 5 * q + loose) - 20 * q - 4.2 * loose)).solve()
    best = max(10 * sales(10, 3, 10 + extra) - 40 - 4.2 * extra for extra in np.linspace(0, 1, 2001))
    assert solution.status == "optimal" and solution[q] == 2 and solution.value == pytest.approx(best)


@pytest.mark.parametrize(
    ("known", "constraint", "least"),
    [
        (LARGE, LARGE.inf(P(x <= q)) >= 0.9, 190),  # Cantelli's bound is met exactly.
        (LARGE, LARGE.sup(P(x >= q)) <= 0.11, 186),
        (LARGE, LARGE.sup(E(mo.pos(x - q))) <= 5, 140),  # So is Scarf's.
        (MARKOV, MARKOV.sup(P(COUNT > q)) <= 0.25, 15),  # noqa: SIM300  And Markov's.
    ],
)
def test_the_least_stock_for_a_service_level(known, constraint, least):
    assert closes(known.minimax(q, [constraint]), least)[q] == least


def test_a_price_and_a_best_case_need_no_convexity():
    price = mo.Decision("price", lower=0, upper=11.5, integer=True)
    closes(SMALL.maximin(E(price * mo.indicator(x >= price))), 6 * 16 / 25)
    assert closes(AmbiguitySet([E(x) == 10]).sup(E(10 * mo.minimum(x, price) - 4 * price)), 60)[price] == 10


def test_a_sweep_has_whole_decisions():
    cost = mo.Parameter("cost", 4)
    table = SMALL.maximin(E(10 * mo.minimum(x, q) - cost * q)).sweep({"cost": [1, 4, 7]})
    best = [max(range(20), key=lambda k, c=c: 10 * sales(10, 3, k) - c * k) for c in (1, 4, 7)]
    assert list(table["q"]) == best and set(table["status"]) == {"optimal"}


@pytest.mark.parametrize("limits", [[2 * q == 5], [q >= 2.2, q <= 2.8], [q <= -1]])
def test_no_whole_number_fits(limits):
    with pytest.raises(mo.InfeasibleError):
        SMALL.minimax(E(abs(x - q)), limits).solve()


def test_moments_that_conflict_do_so_at_every_whole_number():
    price = mo.Decision("price", lower=0, upper=9, integer=True)
    with pytest.raises(mo.InfeasibleError, match="No distribution"):
        AmbiguitySet([E(x) == -1]).maximin(E(price * mo.indicator(x >= price))).solve()


def test_a_search_that_is_cut_short_still_holds(monkeypatch):
    monkeypatch.setattr(integers, "MAX_BOXES", 2)
    problem, truth = items()
    solution = problem.solve()
    assert solution.status == "bound" and solution.lower <= truth + 1e-9 and truth <= solution.upper


def test_refusals():
    with pytest.raises(mo.ModelError, match="integer"):
        SMALL.minimax_regret(abs(x - q)).solve()
    with pytest.raises(mo.ModelError, match="No integer"):
        mo.Decision("none", lower=0.2, upper=0.8, integer=True)
    with pytest.raises(mo.MomentError, match="integer"):
        SMALL.minimax(E(abs(x - q))).solve().prove()


def test_the_checker_takes_only_whole_numbers_and_whole_covers():
    reading = Reading(SMALL.minimax(E(x + q))._statement, {})
    evidence = Evidence({q._terms[0]: 0.5}, [DualPoint([1.0, 0.0])])
    assert judge(reading, evidence).upper == math.inf
    boxes = Boxes(reading)
    with pytest.raises(Refused):
        boxes.divide(boxes.root, 0, 2.5)
    for outside in (((0.5, 0.5),), ((-1.0, -1.0),), ((0.0, 1.0),)):
        with pytest.raises(Refused):
            boxes.judgement(boxes.relaxed(outside), evidence)
    _, above = boxes.divide(boxes.root, 0, 2.0)
    relaxed = boxes.relaxed(above)
    boxes.bound(relaxed, certify.attempts._best(relaxed, mo.solvers.Settings()).evidence)
    assert boxes.bounds[above] == pytest.approx(13) and boxes.judgement(None, Evidence()).lower == -math.inf
