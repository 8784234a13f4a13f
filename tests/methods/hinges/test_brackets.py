"""Where the exact method does not reach: many hinges, a support, or too little time."""

import time

import numpy as np
import pytest
from methods.hinges.audit import audit, items, newsvendor, size
from pytest import approx

from moments.methods.hinges import columns, relaxation, stages
from moments.methods.hinges.problem import HingeProblem
from moments.methods.hinges.stages import solve


def checked(problem, **options):
    result = solve(problem, **options)
    audit(problem, result)
    return result


def gap(problem, result):
    return (result.upper - result.lower) / size(problem, result.decision)


def ordering(data, goal):
    outlay = data["cost"] @ data["mean"]
    return data | {"value": {"order": 0.8 * data["mean"]}, "best": {}, "budget": {"budget": outlay / 2}}[goal]


def without_enumeration(monkeypatch):
    for module in (columns, stages):
        monkeypatch.setattr(module, "MAX_ENUMERATED", 0)
    monkeypatch.setattr(columns, "_CHEAP", 0)


def test_with_few_variables_the_relaxation_is_loose_and_the_distribution_is_not(monkeypatch):
    random = np.random.default_rng(0)
    problem = HingeProblem(offset=random.normal(size=24), loading=random.normal(size=(24, 6)))
    exact = solve(problem)
    without_enumeration(monkeypatch)
    result = checked(problem)
    assert result.lower == approx(exact.upper, rel=1e-6)
    assert exact.upper < result.upper < np.maximum(problem.offset, 0).sum() + size(problem, np.zeros(0))


@pytest.mark.parametrize("goal", ["value", "best", "budget"])
@pytest.mark.parametrize("count", [9, 14])  # one size for each solver
def test_the_relaxation_brackets_the_exact_value(monkeypatch, count, goal):
    problem = newsvendor(**ordering(items(count), goal))
    exact = solve(problem)
    without_enumeration(monkeypatch)
    result = checked(problem)
    assert not result.exact and result.lower <= exact.upper and exact.lower <= result.upper
    assert gap(problem, result) < 0.01


def test_many_hinges_of_one_variable():
    # Equal hinges add up to one, whose bound is Scarf's.
    result = checked(HingeProblem(offset=np.full(60, -3), loading=np.full((60, 1), 4)))
    assert result.lower == approx(60) and result.upper == approx(60)


def test_beyond_enumeration():
    data = items(31)
    problem = newsvendor(**data, order=np.random.default_rng(0).uniform(0.5, 1.5, 31) * data["mean"])
    result = checked(problem)
    assert not result.exact and gap(problem, result) < 0.01


@pytest.mark.parametrize("order", [0, 0.3, 1, 2.4])
def test_nonnegative_demand_below_scarfs_threshold(order):
    # With mean 1 and deviation 2, the worst case has mass 4/5 at 0 and the rest at 5.
    result = checked(newsvendor([1], [1], [1], [[4]], order=order, nonnegative=True))
    assert result.lower == approx(1 - order / 5, abs=1e-7) and result.upper == approx(1 - order / 5, abs=1e-7)


@pytest.mark.parametrize("goal", ["value", "best", "budget"])
@pytest.mark.parametrize(("count", "seed"), [(2, 0), (2, 1), (3, 0), (3, 4)])
def test_nonnegative_demand_is_exact_up_to_three_items(count, seed, goal):
    data = ordering(items(count, seed, variation=1.3), goal)
    problem = newsvendor(**data, nonnegative=True)
    result = checked(problem)
    assert gap(problem, result) < 1e-6 and result.lower <= solve(newsvendor(**data)).upper


@pytest.mark.parametrize("entries", [0, relaxation.MAX_FACE_ENTRIES])
def test_one_block_on_a_support_is_no_worse_than_scarf_for_each_item(monkeypatch, entries):
    monkeypatch.setattr(relaxation, "MAX_SEPARATE", 0)
    monkeypatch.setattr(relaxation, "MAX_FACE_ENTRIES", entries)
    data = items(4, variation=1.2)
    price, mean, order = data["price"], data["mean"], 0.3 * data["mean"]
    result = checked(newsvendor(**data, order=order, nonnegative=True))
    assert result.upper <= price @ (mean - order * mean**2 / (mean**2 + data["cov"].diagonal())) * (1 + 1e-7)


def test_a_bounded_support():
    # On [-1, 1] only a fair coin has variance 1.
    problem = HingeProblem(offset=[-0.5], loading=[[1]], support_offset=[1, 1], support_matrix=[[1], [-1]])
    result = checked(problem)
    assert result.lower == approx(0.25, abs=1e-6) and result.upper == approx(0.25, abs=1e-6)


@pytest.mark.parametrize("goal", ["value", "budget"])
@pytest.mark.parametrize("count", [6, 26, 40])
def test_a_deadline_that_has_passed_still_gives_a_bracket(count, goal):
    problem = newsvendor(**ordering(items(count), goal))
    result = solve(problem, deadline=time.monotonic() - 1)
    if goal == "value" or count < 10:
        audit(problem, result)
    assert -np.inf < result.lower < result.upper < np.inf and gap(problem, result) > 1e-6


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("ticks", [3, 10, 30, 100])
def test_the_evidence_holds_wherever_the_work_is_cut(monkeypatch, ticks, nonnegative):
    problem = newsvendor(**ordering(items(4, variation=1.1), "budget"), nonnegative=nonnegative)
    monkeypatch.setattr(time, "monotonic", iter(range(10**6)).__next__)
    result = solve(problem, deadline=ticks)
    monkeypatch.undo()
    if len(result.weights):
        audit(problem, result)
    else:
        assert nonnegative and result.lower == -np.inf and result.upper < np.inf
