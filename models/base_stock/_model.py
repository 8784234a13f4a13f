"""The public model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from moments import Problem
from moments.errors import ModelError

from .._claims import Check, Table
from .._counting import MOST, counts, one_whole, whole
from .._model import Model, Result
from .._validate import Values, common_shape, numbers, plain, require
from . import _enumeration, _worst_case
from ._checks import checks
from ._geometric import Geometric
from ._horizon import Paths
from ._tables import tables


@dataclass(frozen=True)
class Simulated(Result):
    """A base stock and the simulated CVaR of its cost over a horizon."""

    standard_error: Values


@dataclass(frozen=True)
class CvarBaseStock(Model):
    """Choose the base stock B of an M/M/1 make-to-stock system to minimise the CVaR of its cost rate.

    The outstanding orders N are geometric, P(N = n) = (1 - rho) rho^n, and cost I = h (B - N)+ + b (N - B)+
    per unit of time. The value of B is the mean of the worst 1 - beta of I. The least B wins a tie.

    Args:
        utilization: rho, the demand rate over the production rate; between 0 and 1.
        holding: h, the cost rate of a unit in stock.
        backorder: b, the cost rate of a unit owed.
        confidence: beta, in [0, 1); 0 is risk neutral.

    Example:
        >>> best = CvarBaseStock(utilization=0.9, holding=1, backorder=5, confidence=0.95).solve()
        >>> best.decision, round(best.value, 4)
        (37, 45.3788)
    """

    utilization: Values
    holding: Values
    backorder: Values
    confidence: Values

    _broadcast = ("utilization", "holding", "backorder", "confidence")

    def value_at_risk(self, base_stock: Values) -> Values:
        """The least cost rate that is not exceeded with probability `confidence`."""
        return plain(self.holding * self._law.value_at_risk(self._decision(base_stock)))

    def expected_cost(self, base_stock: Values, threshold: Values = 0) -> Values:
        """The mean cost rate, or the mean of its excess over `threshold`."""
        level = self._decision(base_stock)
        return plain(self.holding * self._law.excess(level, self._threshold(threshold, base_stock=level)))

    def solve_expected(self, threshold: Values = 0) -> Result:
        """The base stock with the least `expected_cost`; by default the risk-neutral one."""
        level = self._law.level_for_threshold(eta := self._threshold(threshold))
        return Result(counts(level), plain(self.holding * self._law.excess(level, eta)))

    def simulate(
        self,
        base_stock: Values = None,
        *,
        production_rate: Values,
        horizon: Values = 1,
        paths: int = 20_000,
        seed: int = 0,
    ) -> Simulated:
        """The CVaR of the total cost over `horizon`, from `paths` independent stationary runs.

        With no `base_stock`, take the best one for these runs. One seed gives every level the same runs.
        """
        rate, horizon = numbers("production_rate", production_rate), numbers("horizon", horizon)
        level = -1 if base_stock is None else self._decision(base_stock)
        common_shape(base_stock=level, production_rate=rate, horizon=horizon, **self._arrays())
        for name, value in (("production_rate", rate), ("horizon", horizon)):
            require((value >= 1e-100) & (value <= 1e100), name + "={x} must be in [1e-100, 1e100].", x=value)
        require(
            (paths := one_whole("paths", paths, 2, 10**6)) * (1 - self.confidence) >= 10 - 1e-9,
            "paths={paths} leaves fewer than 10 runs in the tail at confidence={beta}: use more paths.",
            paths=paths,
            beta=self.confidence,
        )

        def run(one: CvarBaseStock, level: int, rate: float, horizon: float) -> tuple[float, ...]:
            rho, q, beta = map(float, one._law)
            sample = Paths.simulate(rho, rate * horizon, paths, seed)
            level = sample.best_level(q, beta) if level < 0 else level
            return level, *(one.holding * horizon * x for x in sample.cvar(level, q, beta))

        chosen, value, error = self._each(run, level, rate, horizon, outputs=3)
        return Simulated(counts(chosen), value, error)

    def worst_case(
        self,
        base_stock: Values = None,
        *,
        support: str = "real",
        mean: Values = None,
        variance: Values = None,
        method: str = "auto",
    ) -> Result:
        """The worst CVaR over all laws of the outstanding orders with a given mean and variance.

        Args:
            base_stock: a real number; by default the one with the least worst case.
            support: "real", which has a closed form; "nonnegative"; or "integer", also nonnegative.
            mean: by default that of the geometric law, rho / (1 - rho).
            variance: by default that of the geometric law, rho / (1 - rho)^2.
            method: as in `solve`. The numerical route solves `worst_case_problem`.
        """
        level, mean, variance = self._moments(base_stock, support, mean, variance)
        if self._use_closed_form(method) and support == "real":
            (_, q, beta), sd = self._law, np.sqrt(variance)
            level = _worst_case.robust_level(mean, sd, q, beta) if level is None else level
            value = self.holding * _worst_case.worst_cvar(mean - level, sd, q, beta)
            return Result(plain(level + np.zeros_like(value)), plain(value))
        if method == "closed-form":
            raise ModelError(f'There is no closed form with support={support!r}: use method="auto".')
        found = []

        def run(
            one: CvarBaseStock, mean: float, variance: float, level: Values = None
        ) -> tuple[float, float]:
            solution = one.worst_case_problem(level, support=support, mean=mean, variance=variance).solve()
            found.append(solution)
            return solution.decisions["base_stock"] if level is None else level, solution.value

        chosen, value = self._each(run, mean, variance, *(() if level is None else (level,)), outputs=2)
        return Result(chosen, value, solution=None if np.ndim(value) else found[0])

    def worst_case_problem(
        self,
        base_stock: Values = None,
        *,
        support: str = "real",
        mean: Values = None,
        variance: Values = None,
    ) -> Problem:
        """The engine's `Problem` for `worst_case`."""
        level, mean, variance = self._moments(base_stock, support, mean, variance)
        if shape := common_shape(base_stock=level, mean=mean, variance=variance, **self._arrays()):
            raise ModelError(f"worst_case_problem() needs one instance, but got shape {shape}: give numbers.")
        return _worst_case.problem(
            level, support, mean, variance, self.holding, self.backorder, self.confidence
        )

    # Input.

    def _validate(self) -> None:
        rho, beta = self.utilization, self.confidence
        require(
            (rho >= 1e-100) & (rho <= 1 - 1e-12),
            "utilization={rho} must lie strictly between 0 and 1 (from 1e-100 to 1 - 1e-12): there must be "
            "demand, and production must outpace it.",
            rho=rho,
        )
        require((beta >= 0) & (beta < 1), "confidence={beta} must lie in [0, 1): 95% is 0.95.", beta=beta)
        h, b = self.holding, self.backorder
        require((h > 0) & (b > 0), "holding={h} and backorder={b} must both be positive.", h=h, b=b)
        require(
            (abs(np.log10(b) - np.log10(h)) <= 100) & (np.maximum(h, b) <= 1e250),
            "holding={h} and backorder={b} must be at most 1e250 and within a factor of 1e100 of each other.",
            h=h,
            b=b,
        )

    def _decision(self, decision: Values) -> Values:
        level = whole("base_stock", decision)
        common_shape(base_stock=level, **self._arrays())
        return level

    def _threshold(self, threshold: Values, **others: Values) -> Values:
        """The threshold in units of the holding cost."""
        eta = numbers("threshold", threshold)
        common_shape(threshold=eta, **others, **self._arrays())
        message = "threshold={eta} is out of range: it must lie in [0, {most}]."
        require((eta >= 0) & (eta <= MOST * self.holding), message, eta=eta, most=MOST * self.holding)
        return eta / self.holding

    def _moments(self, level: Values, support: str, mean: Values, variance: Values) -> tuple[Values, ...]:
        if support not in _worst_case.SUPPORTS:
            raise ModelError(f"support={support!r} is unknown: use one of {_worst_case.SUPPORTS}.")
        rho = self.utilization
        mean = rho / (1 - rho) if mean is None else mean
        variance = rho / (1 - rho) ** 2 if variance is None else variance
        given = {"base_stock": 0 if level is None else level, "mean": mean, "variance": variance}
        for name, value in given.items():
            given[name] = x = plain(numbers(name, value))
            require((x >= 0) & (x <= 1e30), name + "={x} is out of range: it must lie in [0, 1e30].", x=x)
        common_shape(**given, **self._arrays())
        return None if level is None else given["base_stock"], given["mean"], given["variance"]

    # The two routes.

    @property
    def _law(self) -> Geometric:
        return Geometric(
            *np.broadcast_arrays(self.utilization, self.backorder / self.holding, self.confidence)
        )

    def _best(self) -> Result:
        level = self._law.best_level()
        return Result(counts(level), plain(self._value(level)))

    def _value(self, decision: Values) -> Values:
        return self.holding * self._law.cvar(decision)

    def _problem(self, decision: Values) -> Problem:
        raise ModelError(
            'CvarBaseStock is not a moment problem: use method="numerical" to check it. Its worst case over '
            "a mean and a variance is one: see worst_case_problem()."
        )

    def _enumerated(self) -> Callable[[int], float]:
        rho, q, beta = map(float, self._law)
        orders, weights = _enumeration.states(rho, q, beta)
        return lambda level: _enumeration.tail_mean(_enumeration.cost_rate(orders, level, q), weights, beta)

    def _best_numerically(self) -> Result:
        level = _enumeration.least_minimiser(self._enumerated())
        return Result(level, self._value_numerically(level))

    def _value_numerically(self, decision: Values) -> float:
        return self.holding * self._enumerated()(decision)

    @classmethod
    def _checks(cls) -> Sequence[Check]:
        return checks(cls)

    @classmethod
    def _tables(cls) -> Sequence[Table]:
        return tables(cls)
