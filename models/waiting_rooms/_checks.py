"""The branches of `WaitingRooms`, for `moments verify`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

from numpy.typing import ArrayLike

from .._claims import Check, Estimate
from .._model import Result, Solvable
from .._validate import Values
from ._results import Bounds, DelayBounds, Performance


class _QueueModel(Solvable, Protocol):
    @property
    def arrival_rate(self) -> Values: ...
    @property
    def arrival_scv(self) -> Values: ...
    def performance(self, waiting_rooms: Values) -> Performance: ...
    def exact(
        self, waiting_rooms: Values, interarrival: tuple[ArrayLike, ArrayLike] = ...
    ) -> Performance: ...
    def taylor(self, rule: str) -> Result: ...
    def loss_bounds(self) -> Bounds: ...
    def delay_bounds(self) -> DelayBounds: ...


Class = Callable[..., _QueueModel]
Range = tuple[float, float]
Side = Callable[[_QueueModel, int], float]
_BOX = {
    "rho": (0.6, 0.95),
    "servers": (1, 40),
    "rooms": (1, 20),
    "rejection_cost": (0.5, 5),
    "arrival_scv": (0.5, 2),
    "service_scv": (0.5, 2),
}


def _check(cls: Class, branch: str, formula: Side, route: Side, **given: float | Range) -> Check:
    """Both sides take the model and a number of rooms. Tuples in `given` are ranges; the rest is fixed."""
    settings = {**_BOX, **given}
    domain = {name: value for name, value in settings.items() if isinstance(value, tuple)}
    fixed = {name: value for name, value in settings.items() if not isinstance(value, tuple)}

    def call(side: Side, rho: float, servers: float, rooms: float, **rest: float) -> float:
        c = round(servers)
        return side(cls(rho * c, 1, c, waiting_cost=1, benefit=2, **rest), round(rooms))

    def estimate(**point: float) -> Estimate:
        value = call(route, **fixed, **point)
        return Estimate(value, 1e-12 + 1e-9 * abs(value))

    return Check(branch, lambda **point: call(formula, **fixed, **point), estimate, domain)


def _regime(cls: Class, branch: str, **given: float | Range) -> list[Check]:
    return [
        _check(cls, f"{branch}: rooms", lambda m, _: m.solve().decision, _enumerated, **given, rooms=0),
        _check(cls, f"{branch}: value", _value, _value_numerically, **given),
    ]


def _value(model: _QueueModel, rooms: int) -> float:
    return model.evaluate(rooms)


def _value_numerically(model: _QueueModel, rooms: int) -> float:
    return model.evaluate(rooms, "numerical")


def _enumerated(model: _QueueModel, _: int) -> float:
    return model.solve("numerical").decision


def _regular(model: _QueueModel) -> _QueueModel:
    return replace(model, arrival_scv=0)


def _bursts(model: _QueueModel) -> tuple[list[float], list[float]]:
    """The interarrival law that attains the upper bounds."""
    v = model.arrival_scv
    return [0, (1 + v) / model.arrival_rate], [v / (1 + v), 1 / (1 + v)]


_ONE_SERVER: dict[str, float | Range] = {
    "servers": 1,
    "rho": (0.2, 0.5),
    "rooms": 120,
    "arrival_scv": (0.1, 1),
}


def checks(cls: Class) -> list[Check]:
    return [
        *_regime(cls, "load below 1"),
        *_regime(cls, "load of 1", rho=1),
        *_regime(cls, "load near 1", rho=(1 - 1e-8, 1 + 1e-8)),
        *_regime(cls, "load above 1", rho=(1.05, 2)),
        *_regime(cls, "no room pays", rejection_cost=(0, 0.01)),
        _check(cls, "no rooms: value", _value, _value_numerically, rooms=0),
        _check(
            cls,
            "Taylor rule at a load of 1",
            lambda m, _: m.taylor("A").decision,
            _enumerated,
            rho=1,
            rooms=0,
        ),
        _check(
            cls,
            "M/M/c/K against the chain at arrivals",
            lambda m, r: m.performance(r).mean_wait,
            lambda m, r: m.exact(r).mean_wait,
            rho=(0.5, 1.5),
            arrival_scv=1,
            service_scv=1,
        ),
        _check(
            cls,
            "least loss",
            lambda m, _: m.loss_bounds().lower,
            lambda m, r: _regular(m).exact(r).loss_probability,
            rooms=0,
            service_scv=1,
        ),
        _check(
            cls,
            "greatest loss",
            lambda m, _: m.loss_bounds().upper,
            lambda m, r: m.exact(r, _bursts(m)).loss_probability,
            rooms=0,
            service_scv=1,
        ),
        _check(
            cls,
            "shortest queue",
            lambda m, _: m.delay_bounds().mean_queue_length.lower,
            lambda m, r: _regular(m).exact(r).mean_queue_length,
            **_ONE_SERVER,
            service_scv=1,
        ),
        _check(
            cls,
            "longest queue",
            lambda m, _: m.delay_bounds().mean_queue_length.upper,
            lambda m, r: m.exact(r, _bursts(m)).mean_queue_length,
            **_ONE_SERVER,
            service_scv=1,
        ),
    ]
