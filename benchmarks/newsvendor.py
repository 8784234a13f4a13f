"""The newsvendor that the speed benchmarks share: its data, the theorems' answers, and our models of it."""

from typing import Any

import numpy as np

import moments as mo
from moments._typing import Array

PRICE, COST, MEAN, STD = 10.0, 4.0, 100.0, 30.0
#: The order whose worst case is asked for, and the radius of the Wasserstein ball.
ORDER, RADIUS = 120.0, 2.0


def true_bound(order: Any = ORDER, std: Any = STD) -> Any:
    """Scarf's worst expected profit, for an order of at least `(MEAN**2 + std**2) / (2 * MEAN)`."""
    return PRICE * (MEAN + order - np.hypot(std, order - MEAN)) / 2 - COST * order


def true_best(cost: Any = COST, std: Any = STD) -> Any:
    """The worst expected profit of Scarf's order, where that is not 0."""
    return (PRICE - cost) * MEAN - std * np.sqrt(cost * (PRICE - cost))


def true_wasserstein(samples: Array) -> float:
    """The sample's best profit less `PRICE * RADIUS`: the adversary spends the radius on lowering sales."""
    sales = np.minimum.outer(samples, samples).mean(axis=0)
    return float(np.max(PRICE * sales - COST * samples)) - PRICE * RADIUS


def synthetic_demand(count: int) -> Array:
    return np.random.default_rng(count).gamma((MEAN / STD) ** 2, STD**2 / MEAN, count)


def bound(order: Any = ORDER, std: Any = STD) -> mo.Problem:
    demand = mo.Random("demand", lower=0)
    known = mo.AmbiguitySet([mo.E(demand) == MEAN, mo.E((demand - MEAN) ** 2) == std**2])
    return known.inf(mo.E(PRICE * mo.minimum(demand, order) - COST * order))


def best(cost: Any = COST, std: Any = STD) -> mo.Problem:
    demand, order = mo.Random("demand", lower=0), mo.Decision("order", lower=0)
    known = mo.AmbiguitySet([mo.E(demand) == MEAN, mo.E((demand - MEAN) ** 2) == std**2])
    return known.maximin(mo.E(PRICE * mo.minimum(demand, order) - cost * order))


def wasserstein(samples: Array) -> mo.Problem:
    demand, order = mo.Random("demand", lower=0), mo.Decision("order", lower=0)
    known = mo.AmbiguitySet([mo.wasserstein(demand, samples) <= RADIUS])
    return known.maximin(mo.E(PRICE * mo.minimum(demand, order) - COST * order))


def solved(problem: mo.Problem) -> float:
    solution = problem.solve()
    assert solution.status == "optimal", solution
    return solution.value


def swept(problem: mo.Problem, grid: dict[str, Array], executor: Any = None) -> Array:
    table = problem.sweep(grid, executor)
    assert (table["status"] == "optimal").all(), table[table["status"] != "optimal"]
    return table["value"].to_numpy()


def error(values: Any, answers: Any, most: float = 1e-6) -> float:
    """The largest relative error. A time counts only if the answer is right, so it must be within `most`."""
    worst = float(np.max(np.abs(np.divide(values, answers) - 1)))
    assert worst <= most, f"{values} is off by {worst:.1e} from {answers}"
    return worst
