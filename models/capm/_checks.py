"""Each branch of the firm value and of the best order, paired with quadrature of the definition."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Protocol

import scipy  # scipy.stats is slow to load, and loads on first use.

from .._claims import Check, Estimate
from .._model import Solvable
from .._validate import Values


class _Gain(Protocol):
    @property
    def gain(self) -> Values: ...


class _CapmModel(Solvable, Protocol):
    def process_improvement(self, mean_shift: Values, shrink_factor: Values, method: str) -> _Gain: ...


Class = Callable[..., _CapmModel]
Domain = Mapping[str, tuple[float, float]]

_MARKET = {"risk_free_rate": 0.036, "market_mean": 0.118, "market_std": 0.203}
_FIXED = {**_MARKET, "price": 100, "cost": 50, "salvage": 10, "demand_mean": 100, "demand_std": 30}
_CAPACITIES: dict[str, Callable[[float, float], Any]] = {
    "unlimited": lambda mean, std: None,
    "fixed": lambda mean, std: mean,
    "uniform": lambda mean, std: scipy.stats.uniform(mean - 3**0.5 * std, 12**0.5 * std),
    "gamma": lambda mean, std: scipy.stats.gamma((mean / std) ** 2, scale=std**2 / mean),
    "discrete": lambda mean, std: scipy.stats.nbinom(mean**2 / (std**2 + mean), mean / (std**2 + 2 * mean)),
    "normal": lambda mean, std: scipy.stats.norm(mean, std),
}


def _capacity(mean: tuple[float, float], std: tuple[float, float], corr: tuple[float, float]) -> Domain:
    return {"capacity_mean": mean, "capacity_std": std, "capacity_market_corr": corr}


_ANY = {"cost": (30, 70), "shortage": (0, 20), "demand_std": (15, 35), "demand_market_corr": (-0.7, 0.7)}
_INDEPENDENT = {**_ANY, "capacity_mean": (70, 140), "capacity_std": (10, 30)}
_CORRELATED = {**_INDEPENDENT, "capacity_market_corr": (-0.7, 0.7)}
_HEDGE = {"demand_market_corr": (-0.41, -0.39)}
_ORDERS = {
    "independent capacity": _INDEPENDENT,
    "none": {**_INDEPENDENT, "cost": (95, 96), "shortage": (0, 0.1), "demand_std": (60, 70)},
    "negative premium": {**_CORRELATED, "capacity_market_corr": (-0.7, -0.1)},
    "the second of two peaks": {
        "demand_market_corr": (0.949, 0.95),
        **_capacity((91.95, 92), (0.19, 0.2), (-0.3, -0.29)),
    },
    "positive premium": {"demand_market_corr": (0, 0.7), **_capacity((80, 140), (10, 30), (0.1, 0.7))},
    "scarce capacity": {"demand_market_corr": (-0.25, 0), **_capacity((35, 45), (8, 10), (0.85, 0.95))},
    "all capacity, no peak": {**_HEDGE, **_capacity((76, 82), (19, 21), (0.89, 0.91))},
    "all capacity, past a peak": {
        "demand_market_corr": (-0.4001, -0.4),
        **_capacity((87.9, 88.1), (20, 20.01), (0.9, 0.9001)),
    },
}


def model(cls: Class, law: str, capacity_mean: float, capacity_std: float, **point: float) -> _CapmModel:
    return cls(**_FIXED | point, capacity=_CAPACITIES[law](capacity_mean, capacity_std))


def _value(cls: Class, law: str, method: str, order: float, **point: float) -> float:
    return model(cls, law, **point).evaluate(order, method)


def _best(cls: Class, law: str, method: str, **point: float) -> float:
    return model(cls, law, **point).solve(method).value


def _gain(
    cls: Class, law: str, method: str, mean_shift: float, shrink_factor: float, **point: float
) -> float:
    return model(cls, law, **point).process_improvement(mean_shift, shrink_factor, method).gain


def _check(cls: Class, branch: str, quantity: Callable[..., float], law: str, domain: Domain) -> Check:
    error = 1e-10 * _FIXED["price"] * _FIXED["demand_mean"]
    return Check(
        branch,
        partial(quantity, cls, law, "closed-form"),
        lambda **point: Estimate(quantity(cls, law, "numerical", **point), error),
        domain,
    )


def checks(cls: Class) -> list[Check]:
    order = {"order": (0, 200)}
    levers = {"mean_shift": (0, 20), "shrink_factor": (1, 3)}
    return [
        *(
            _check(cls, f"value: {law} capacity", _value, law, {**_INDEPENDENT, **order})
            for law in _CAPACITIES
        ),
        _check(cls, "value: correlated capacity", _value, "normal", {**_CORRELATED, **order}),
        *(_check(cls, f"order: {branch}", _best, "normal", domain) for branch, domain in _ORDERS.items()),
        _check(cls, "process improvement", _gain, "uniform", {**_INDEPENDENT, **levers}),
    ]
