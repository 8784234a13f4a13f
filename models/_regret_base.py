"""What the three regret models share: the ambiguity set, the two sides and the engine's problem."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

import moments as mo
from moments.errors import ModelError

from ._model import Model, Result
from ._regret_sides import Setting, balance, worst_side
from ._samples import FromSamples
from ._validate import Array, Values, common_shape, numbers, plain, require


@dataclass(frozen=True)
class WorstCase:
    """A distribution on two points that gives an order its greatest regret.

    Attributes:
        points, weights: the atoms, ascending along the last axis, which has length 2.
        best_order: the order that this distribution calls for.
        attained: false if the regret is only approached. The atoms are then a limit, and a further atom
            of vanishing weight, ever farther away, makes up the moments.
    """

    points: Array
    weights: Array
    best_order: Values
    attained: Values


@dataclass(frozen=True)
class Regret(Model, FromSamples):
    """A newsvendor who pays u for each unit short and o for each unit left over, and minimises regret."""

    _relative: ClassVar[bool] = False

    if TYPE_CHECKING:  # Each subclass declares these fields, in the order of its own arguments.

        def __getattr__(self, name: str) -> Values: ...

    def worst_case(self, order: Values) -> WorstCase:
        """The distribution under which `order` has its greatest regret."""
        if reason := self._without_closed_form():
            raise ModelError(f"There is no closed form {reason}: use problem(order).solve().distribution.")
        _, near, far, attained = worst_side(self._setting(), self._order("order", order) - self.mean)
        far = np.where(np.isinf(far), near, far)
        offsets = np.sort(np.stack([near, far], axis=-1))
        width = np.abs(near - far)[..., None]
        weights = np.divide(
            np.abs(offsets[..., ::-1]), width, out=np.full_like(offsets, 0.5), where=width > 0
        )
        mean, lower, upper = (np.expand_dims(x, -1) for x in (self.mean, *self._support()))
        points = np.clip(mean + offsets, lower, upper)
        return WorstCase(points, weights, plain(self.mean + near), plain(attained))

    # What a subclass provides.

    def _unit_costs(self) -> tuple[Values, Values]:
        """u and o."""
        raise NotImplementedError

    def _deviation(self) -> Values:
        """The standard deviation, or None if it is free."""
        return None

    def _slope(self) -> Values:
        return 0.0

    def _in_units(self, regret: Array) -> Array:
        """The model's value, from the regret of a `Setting`."""
        return sum(self._unit_costs()) * regret

    def _loss(self, demand: Any, order: Any) -> Any:
        """The engine's expression whose regret is wanted."""
        return self._mismatch(demand, order)

    # Input.

    def _number(self, name: str, value: Values) -> Values:
        return numbers(name, value, infinite=name in ("lower", "upper"))

    def _order(self, name: str, value: Values) -> Array:
        order = numbers(name, value)
        common_shape(**{name: order}, **self._arrays())
        return order

    def _support(self) -> tuple[Values, Values]:
        return -np.inf if self.lower is None else self.lower, np.inf if self.upper is None else self.upper

    def _validate(self) -> None:
        mean, std, (lower, upper) = self.mean, self._deviation(), self._support()
        support = {"mean": mean, "lower": lower, "upper": upper}
        require(
            (lower <= mean) & (mean <= upper),
            "mean={mean} is infeasible: it must lie between lower={lower} and upper={upper}.",
            **support,
        )
        if std is None:
            require(
                np.isfinite(lower) | np.isfinite(upper),
                "mean={mean} alone singles out no order: give a finite lower or upper, or a model with std.",
                mean=mean,
            )
            return
        below, above = mean - lower, upper - mean
        most = np.sqrt(np.where(above > 0, below, 0)) * np.sqrt(np.where(below > 0, above, 0))
        require(
            (std >= 0) & (std * (1 - 1e-12) <= most),
            "std={std} is infeasible: with mean={mean} on [{lower}, {upper}] it must lie in [0, {most}].",
            std=std,
            most=most,
            **support,
        )

    # The closed form.

    def _without_closed_form(self) -> str | None:
        std = self._deviation()
        if std is not None and np.any((std > 0) & np.isfinite(self._support()[1])):
            return "for std together with a finite upper bound"
        return None

    def _setting(self) -> Setting:
        (u, o), (lower, upper), std = self._unit_costs(), self._support(), self._deviation()
        costs = u / (u + o), o / (u + o)
        demand = self.mean - lower, upper - self.mean, np.inf if std is None else std
        return Setting(*np.broadcast_arrays(*costs, *demand, self._slope()))

    def _best(self) -> Result:
        d, regret = balance(self._setting())
        return Result(plain(np.clip(self.mean + d, *self._support())), plain(self._in_units(regret)))

    def _value(self, decision: Values) -> Values:
        return self._in_units(worst_side(self._setting(), decision - self.mean).regret)

    # The engine.

    def _known(self) -> tuple[mo.Random, mo.AmbiguitySet]:
        demand = mo.Random("demand", **_bounds(*self._support()))
        constraints = [mo.E(demand) == self.mean]
        if (std := self._deviation()) is not None:
            constraints.append(mo.E((demand - self.mean) ** 2) == std**2)
        return demand, mo.AmbiguitySet(constraints)

    def _variable(self, *including: float) -> mo.Decision:
        """The order. The best one for any distribution lies in the support."""
        ends = (*self._support(), *including)
        return mo.Decision("order", **_bounds(min(ends), max(ends)))

    def _mismatch(self, demand: Any, order: Any) -> Any:
        u, o = self._unit_costs()
        return mo.maximum(u * (demand - order), o * (order - demand))

    def _problem(self, decision: Values) -> mo.Problem:
        demand, known = self._known()
        order = self._variable() if decision is None else self._variable(decision)
        at = {} if decision is None else {"at": decision}
        return known.minimax_regret(self._loss(demand, order), relative=self._relative, **at)


def _bounds(lower: float, upper: float) -> dict[str, Any]:
    return {name: end for name, end in (("lower", lower), ("upper", upper)) if np.isfinite(end)}
