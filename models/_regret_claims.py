"""Each branch of the regret formulas, paired with the engine's problem for the same number."""

from collections.abc import Callable, Mapping
from typing import Any

from ._claims import Check
from ._regret_base import Regret

Domain = Mapping[str, tuple[float, float]]

_COSTS = {"cost": (1, 2), "holding": (0, 2), "shortage": (4, 6)}
_SUPPORT = {**_COSTS, "mean": (45, 55), "lower": (0, 10), "upper": (100, 120)}
_HALF_LINE = {**_COSTS, "mean": (45, 55), "lower": (0, 10)}
_LINE = {**_COSTS, "mean": (90, 110), "std": (20, 40)}
_SKEWED = {**_COSTS, "mean": (90, 110), "std": (250, 300), "lower": (0, 10)}
_MILD = {**_LINE, "shortage": (10, 12), "std": (30, 40), "lower": (0, 5)}


def _check(
    branch: str, model: type[Regret], formula: Callable[..., Any], route: Callable[..., Any], domain: Domain
) -> Check:
    """`formula` and `route` take the model, then the orders that the domain names."""

    def at_point(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(**point: float) -> Any:
            orders = [point.pop(name) for name in ("order", "comparison_order") if name in point]
            return function(model(**point), *orders)

        return call

    return Check(branch, at_point(formula), at_point(route), domain)


def _regret(branch: str, model: type[Regret], domain: Domain) -> Check:
    """The regret of the domain's order, or the min-max regret if it names none."""
    return _check(
        branch,
        model,
        lambda m, *order: m.evaluate(*order) if order else m.solve().value,
        lambda m, *order: m.problem(*order),
        domain,
    )


def regret_checks(model: type[Regret]) -> list[Check]:
    domains = {
        "support: best order": _SUPPORT,
        "support: too little": {**_SUPPORT, "order": (10, 22)},
        "support: too much": {**_SUPPORT, "order": (97, 100)},
        "support: order outside": {**_SUPPORT, "order": (125, 160)},
        "support: atoms on both ends": {**_SUPPORT, "shortage": (40, 60), "order": (60, 70)},
        "half-line: best order": _HALF_LINE,
        "half-line: too much": {**_HALF_LINE, "order": (120, 150)},
        "std: best order": _LINE,
        "std: too little": {**_LINE, "order": (60, 70)},
        "std: too much": {**_LINE, "order": (145, 160)},
        "std: far order": {**_LINE, "order": (350, 400)},
        "std and lower: best order": {**_SKEWED, "std": (60, 150)},
        "std and lower: too little, bound slack": {**_MILD, "order": (100, 102), "mean": (99, 101)},
        "std and lower: too little, variance escapes": {**_SKEWED, "order": (10, 20)},
        "std and lower: too much": {**_SKEWED, "order": (250, 300)},
    }
    return [_regret(branch, model, domain) for branch, domain in domains.items()]


def cost_checks(model: type[Regret]) -> list[Check]:
    worst = {
        "support": {**_SUPPORT, "order": (15, 95)},
        "std": {**_LINE, "order": (50, 150)},
        "near the lower bound": {**_SKEWED, "order": (20, 200)},
        "far from the lower bound": {**_MILD, "order": (80, 150)},
    }
    scarf = {"inside": _MILD, "on the lower bound": _SKEWED}
    return [
        _check(
            "best cost",
            model,
            lambda m, q: m.cost_range(q).best_cost,
            lambda m, q: m._cost_problems(q)[0],
            worst["std"],
        ),
        *(
            _check(
                f"worst cost: {branch}",
                model,
                lambda m, q: m.cost_range(q).worst_cost,
                lambda m, q: m._cost_problems(q)[1],
                domain,
            )
            for branch, domain in worst.items()
        ),
        *(
            _check(
                f"Scarf's order: {branch}",
                model,
                lambda m: m.cost_range(m.benchmark_orders().scarf).worst_cost,
                lambda m: m._scarf_problem(),
                domain,
            )
            for branch, domain in scarf.items()
        ),
    ]


def ratio_checks(model: type[Regret]) -> list[Check]:
    orders = [((80, 100), (55, 80)), ((10, 55), (55, 100)), ((45, 100), (10, 45)), ((10, 25), (25, 45))]
    return [
        _check(
            f"cost ratio: case {case}",
            model,
            lambda m, q, r: m.cost_ratio(q, r),
            lambda m, q, r: m._ratio_problem(q, r),
            {**_SUPPORT, "order": order, "comparison_order": comparison},
        )
        for case, (order, comparison) in enumerate(orders, start=1)
    ]


def profit_checks(model: type[Regret]) -> list[Check]:
    fixed = {"cost": (1, 1.01), "lower": (0, 0.5), "upper": (100, 101)}
    low, high = {**fixed, "mean": (19, 21)}, {**fixed, "mean": (79, 81)}
    domains = {
        "branch 1": {**low, "price": (1.1, 1.7)},
        "branch 2": {**high, "price": (1.16, 1.23)},
        "branch 3": {**low, "price": (1.9, 2.6)},
        "branch 4, low mean": {**low, "price": (3.1, 4.8)},
        "branch 4, high mean": {**high, "price": (1.3, 1.5)},
        "branch 5": {**high, "price": (1.7, 2.2)},
        "branch 6": {**low, "price": (5.4, 8.4)},
        "branch 7": {**high, "price": (2.4, 10)},
    }
    anywhere = {**fixed, "mean": (5, 95), "price": (1.1, 6)}
    return [
        *(_regret(branch, model, domain) for branch, domain in domains.items()),
        _regret("any order", model, {**anywhere, "order": (0, 100)}),
        _check(
            "the order attains the value",
            model,
            lambda m: m.solve().value,
            lambda m: m.problem(m.solve().decision),
            anywhere,
        ),
    ]
