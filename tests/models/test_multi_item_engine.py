"""The multi-item newsvendor through the engine, and against the program with a block for each subset."""

import numpy as np
import pytest
import references
from methods.hinges.audit import items
from pytest import approx

from moments.models import MultiItem

SMALL = [case for case in references.load("multi-item")["cases"] if len(case["inputs"]["mean"]) <= 7]


def model_and_order(case):
    inputs = dict(case["inputs"])
    order = inputs.pop("order", None)
    return MultiItem(**inputs), order


@references.cases("multi-item")
def test_the_engine_picks_column_generation(case):
    model, order = model_and_order(case)
    solution = model.problem(order).solve()
    assert solution.status == "optimal" and solution.value == approx(case["expected"]["value"], rel=1e-6)


@pytest.mark.parametrize("case", SMALL, ids=[case["id"] for case in SMALL])
def test_the_numerical_route(case):
    model, order = model_and_order(case)
    value = model.solve("numerical").value if order is None else model.evaluate(order, "numerical")
    assert value == approx(case["expected"]["value"], rel=1e-6)


def test_both_routes_agree_on_nonnegative_demand():
    model = MultiItem(**items(2, variation=1.3), nonnegative=True)
    assert model.evaluate(0.5 * model.mean, "numerical") == approx(model.evaluate(0.5 * model.mean), abs=1e-3)


@pytest.mark.parametrize("check", MultiItem._checks(), ids=lambda check: check.branch)
def test_checks(check):
    point = {name: np.mean(ends) for name, ends in check.domain.items()}
    estimate = check.route(**point)
    assert estimate.lower <= check.formula(**point) <= estimate.upper
