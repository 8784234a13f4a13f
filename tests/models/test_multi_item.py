"""The multi-item newsvendor by column generation."""

import numpy as np
import pytest
import references
from methods.hinges.audit import items
from pytest import approx

from moments import AccuracyWarning, ModelError
from moments.models import MultiItem, Scarf

PAIR = {"price": [10, 8], "cost": [4, 5], "mean": [100, 50], "cov": [[900, 150], [150, 100]]}


def expected(case):
    return approx(case["expected"]["value"], **case["tolerance"])


def check_distribution(model, result):
    """The distribution has the moments, and holds the order to the upper end of the bracket."""
    points, weights, std = result.points, result.weights, np.sqrt(model.cov.diagonal())
    assert weights.min() > 0 and weights.sum() == approx(1, abs=1e-12)
    assert np.all(abs(weights @ points - model.mean) <= 1e-9 * (std + abs(model.mean)))
    deviations = points - model.mean
    assert np.all(abs((deviations.T * weights) @ deviations - model.cov) <= 1e-9 * np.outer(std, std))
    assert not model.nonnegative or points.min() >= 0
    profit = weights @ np.minimum(points, result.decision) @ model.price - model.cost @ result.decision
    slack = 1e-10 * model.price @ abs(model.mean)
    assert result.value == result.lower and result.lower - slack <= profit <= result.upper + slack


@references.cases("multi-item", "worst_case")
def test_reference_values(case):
    inputs = dict(case["inputs"])
    order = inputs.pop("order")
    result = MultiItem(**inputs).worst_case(order)
    assert (result.lower, result.upper, result.status) == (expected(case), expected(case), "optimal")
    check_distribution(MultiItem(**inputs), result)


@references.cases("multi-item", "optimal_order")
def test_reference_orders(case):
    model = MultiItem(**case["inputs"])
    best = model.solve()
    assert (best.lower, best.upper, best.status) == (expected(case), expected(case), "optimal")
    assert model.evaluate(best.decision) == expected(case)
    assert best.decision.min() >= 0 and model.cost @ best.decision <= (model.budget or np.inf)
    check_distribution(model, best)


def test_a_tight_budget_drops_four_of_seven_items_exactly():
    inputs = references.load("multi-item")["cases"][-1]["inputs"]
    assert np.count_nonzero(MultiItem(**inputs).solve().decision == 0) == 4


@pytest.mark.parametrize(("money", "units"), [(1e-9, [1, 1, 1]), (1e9, [1e-8, 1, 1e8]), (1, [1e12] * 3)])
@pytest.mark.parametrize("nonnegative", [False, True])
def test_units_do_not_matter(money, units, nonnegative):
    data, units = items(3, variation=1.2), np.array(units)
    best = MultiItem(**data, budget=700, nonnegative=nonnegative).solve()
    scaled = MultiItem(
        price=data["price"] * money / units,
        cost=data["cost"] * money / units,
        mean=data["mean"] * units,
        cov=data["cov"] * np.outer(units, units),
        budget=700 * money,
        nonnegative=nonnegative,
    ).solve()
    assert scaled.status == "optimal" and scaled.value / money == approx(best.value, rel=1e-6)
    assert scaled.decision / units == approx(best.decision, abs=1e-2 if nonnegative else 1e-5)


def test_a_huge_mean_leaves_the_safety_stock_alone():
    best = MultiItem(10, 4, [1e9, 2e9], [[9, 0], [0, 4]]).solve()
    assert best.decision - [1e9, 2e9] == approx(np.array([3, 2]) / np.sqrt(24), abs=1e-5)
    assert best.status == "optimal" and best.value - 18e9 == approx(-5 * np.sqrt(24), abs=1e-3)


@pytest.mark.parametrize(("cost", "std"), [(4, 30), (4, 120), (6, 100), (9, 200), (12, 30)])
def test_one_nonnegative_item_is_scarfs(cost, std):
    scarf, model = Scarf(10, cost, 100, std), MultiItem(10, cost, 100, std**2, nonnegative=True)
    best = model.solve()
    assert best.status == "optimal" and best.value == approx(scarf.solve().value, abs=1e-4)
    assert best.decision == approx([scarf.solve().decision], abs=1e-2)
    assert model.evaluate(40) == approx(scarf.evaluate(40), abs=1e-4)
    check_distribution(model, best)


def test_negative_demand_can_make_the_value_negative():
    best = MultiItem(price=1, cost=0.6, mean=1, cov=1).solve()
    assert best.value == approx(0.4 - np.sqrt(0.24))


def test_perfectly_correlated_items_are_one_item():
    share = np.array([1.0, 2, 0.5])
    model = MultiItem(10, 4, 100 * share, 900 * np.outer(share, share))
    best, one = model.solve(), Scarf(10, 4, 100, 30).solve()
    # Only the total is unique: between the two atoms, a unit of one item is as good as a unit of another.
    assert best.decision.sum() == approx(3.5 * one.decision) and best.value == approx(3.5 * one.value)
    assert model.evaluate(one.decision * share) == approx(best.value)
    check_distribution(model, best)


@pytest.mark.parametrize("nonnegative", [False, True])
def test_certain_demand_is_ordered_exactly(nonnegative):
    one = Scarf(10, 4, 100, 30).solve()
    best = MultiItem(10, 4, [100, 50, 0], np.diag([900, 0, 0]), nonnegative=nonnegative).solve()
    assert best.decision == approx([one.decision, 50, 0], abs=1e-6) and best.value == approx(one.value + 300)
    best = MultiItem([10, 20], 4, [100, 50], np.zeros((2, 2)), 400, nonnegative).solve()
    assert best.decision == approx([50, 50]) and best.value == approx(1100) and best.status == "optimal"


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize(("periods", "count"), [(2, 3), (3, 5), (40, 3), (40, 5)])
def test_a_sample_earns_at_least_the_guarantee(periods, count, nonnegative):
    random = np.random.default_rng(periods)
    demand = random.exponential(50, (periods, count)) * (random.random((periods, count)) > 0.3)
    model = MultiItem.from_samples(demand, price=10, cost=4, nonnegative=nonnegative)
    best = model.solve()
    assert best.value <= np.mean(10 * np.minimum(demand, best.decision).sum(axis=1)) - 4 * best.decision.sum()
    check_distribution(model, best)


def test_no_budget_to_spend():
    best = MultiItem(**PAIR, budget=0, nonnegative=True).solve()
    assert best.decision.tolist() == [0, 0] and best.value == approx(0, abs=1e-5)
    assert MultiItem(**PAIR, budget=np.inf).budget is None


def test_a_relaxation_says_that_it_is_a_bound():
    data = items(10, variation=0.9)
    data["cov"] = data["cov"] + 0.5 * np.outer(data["mean"], data["mean"])
    model = MultiItem(**data, nonnegative=True)
    result = model.worst_case(data["mean"] / 2)
    assert result.status == "bound" and MultiItem(**data).evaluate(data["mean"] / 2) < result.value
    check_distribution(model, result)


def test_running_out_of_time_warns_and_keeps_a_bracket():
    model = MultiItem(**items(8))
    with pytest.warns(AccuracyWarning, match="known only to lie in"):
        rough = model.solve(time_limit=1e-9)
    assert rough.status == "inaccurate" and rough.lower <= model.solve().upper
    assert model.solve().lower <= rough.upper and rough.value <= model.worst_case(rough.decision).upper


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"price": [10, np.nan]}, "price=nan"),
        ({"price": [1, 2, 3]}, r"price has shape \(3,\), but there are 2 items"),
        ({"cost": 0}, "cost=0 is out of range"),
        ({"mean": []}, "mean has shape"),
        ({"cov": [900, 100]}, r"cov \(1, 2\)"),
        ({"cov": [[-1, 0], [0, 1]]}, "-1 on its diagonal"),
        ({"cov": [[900, 150], [140, 100]]}, "symmetric"),
        ({"cov": [[900, 301], [301, 100]]}, "301 exceeds the product 300"),
        ({"cov": [[1e12, 1e-3], [1e-3, 0]]}, "not positive semidefinite"),
        ({"price": 9, "cost": 4, "mean": [1] * 3, "cov": 1.6 * np.eye(3) - 0.6}, "eigenvalue -0.2"),
        ({"budget": -1}, "budget=-1"),
        ({"budget": [1, 2]}, "one number"),
        ({"budget": np.nan}, "budget=nan"),
        ({"nonnegative": "no"}, "True or False"),
        ({"nonnegative": True, "mean": [100, 0]}, "mean=0 with a deviation of 10"),
        ({"nonnegative": True, "mean": [1, 2], "cov": [[9, -3], [-3, 9]]}, "product of the two means, -2"),
        ({"price": 9, "cost": 4, "mean": np.ones(151), "cov": np.eye(151)}, "limit of 150"),
    ],
)
def test_bad_models_are_refused(change, message):
    with pytest.raises(ModelError, match=message):
        MultiItem(**PAIR | change)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"order": [1, -1]}, "order=-1 is negative"),
        ({"order": [1, 2, 3]}, "order has shape"),
        ({"order": 1, "method": "closed-form"}, "no closed form"),
        ({"order": 1, "method": "fast"}, "unknown"),
        ({"order": 1, "time_limit": 0}, "time_limit=0"),
    ],
)
def test_bad_calls_are_refused(arguments, message):
    with pytest.raises(ModelError, match=message):
        MultiItem(**PAIR).worst_case(**arguments)
