"""What may be known about random variables besides their moments."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from moments._typing import Array
from moments.errors import ModelError

from . import terms
from .arrays import finite_array
from .expression import norm_order, operand
from .objective import scalar
from .samples import MAX_SAMPLE, random_variables, sample_table
from .terms import Term, Variable, is_fixed
from .text import text


@dataclass(frozen=True, eq=False, repr=False)
class Shape:
    """`kind` is "unimodal" or "symmetric" about the point `value`, or "wasserstein" with radius `value`.

    Attributes:
        variables: in the order of their declaration; several only in a ball.
        samples: those of a ball: numbers for one variable, and else rows.
        weights: a positive number for each sample, in proportion to its probability; none if all are alike.
        order, norm: those of a ball's distance.
    """

    kind: str
    variables: tuple[Variable, ...]
    value: Term
    samples: tuple[Any, ...] = ()
    weights: tuple[float, ...] = ()
    order: int = 1
    norm: float = 2.0

    @property
    def variable(self) -> Variable:
        (only,) = self.variables
        return only

    @property
    def name(self) -> str:
        """The variables, as they would be typed."""
        first = self.variables[0]
        if len(self.variables) == 1:
            return first.name
        if self.variables == first.symbol.entries:
            return first.symbol.name
        return f"[{', '.join(x.name for x in self.variables)}]"

    def __repr__(self) -> str:
        if not self.samples:
            return f"{self.kind}({self.name}, {text(self.value)})"
        distance = distance_text(self.name, len(self.samples), bool(self.weights), self.order, self.norm)
        return f"{distance} <= {text(self.value)}"


@dataclass(frozen=True, eq=False)
class Distance:
    """The distance to some samples, waiting for its radius."""

    __array_ufunc__ = None
    ball: Shape

    def __le__(self, radius: Any) -> Shape:
        value = _fixed(radius, "radius")
        if isinstance(value, float):
            check_radius(value)
        return replace(self.ball, value=value)

    def __repr__(self) -> str:
        return f"wasserstein({self.ball.name}, ...) without `<= radius`"


def unimodal(x: Any, mode: Any) -> Shape:
    """The density of `x` rises up to `mode` and falls after it; the mode itself may hold an atom."""
    variable = _one_random(x, "unimodal")
    if variable.integer:
        raise ModelError(
            f"unimodal needs a continuous variable: declare {variable.name} without integer=True."
        )
    return Shape("unimodal", (variable,), _fixed(mode, "mode"))


def symmetric(x: Any, center: Any) -> Shape:
    """`x - center` and `center - x` have the same distribution."""
    return Shape("symmetric", (_one_random(x, "symmetric"),), _fixed(center, "center"))


def wasserstein(x: Any, samples: Any, order: Any = 1, norm: Any = 2, weights: Any = None) -> Distance:
    """The Wasserstein distance from the distribution of `x` to that of `samples`; bound it with `<= radius`.

    Args:
        x: a `Random`, or a list of scalar ones.
        samples: an array, Series or DataFrame with a row for each observation. Columns that have the
            variables' names are picked by name.
        order: 1 for the least mean length of a move, or 2 for the root of the least mean squared length.
        norm: 1, 2 or `inf`: how the length of a move is measured in several variables.
        weights: a number for each sample, in proportion to its probability. By default all are alike.

    >>> import moments as mo
    >>> mo.wasserstein(mo.Random("x", size=2), [[0, 1], [2, 5], [3, 3]], order=2) <= 0.5
    wasserstein(x, 3 samples, order=2) <= 0.5
    """
    given = random_variables(x)
    variables, (table, _) = terms.variables(given), sample_table(given, samples)
    table = table[:, [given.index(variable) for variable in variables]]
    if not isinstance(order, Real) or isinstance(order, bool) or order not in (1, 2):
        raise ModelError(f"order={order!r:.80} is not supported: use 1 or 2.")
    p = norm_order(norm, "norm")
    kept: tuple[float, ...] = ()
    if weights is not None:
        shares = _weights(weights, len(table))
        table, kept = table[shares > 0], tuple(shares[shares > 0].tolist())
    if len(variables) == 1:  # All norms agree there.
        rows, p = tuple(table[:, 0].tolist()), 2.0
    else:
        rows = tuple(map(tuple, table.tolist()))
    return Distance(Shape("wasserstein", variables, 0.0, rows, kept, 1 if order == 1 else 2, p))


def check_radius(radius: float) -> None:
    if radius < 0:
        raise ModelError(f"radius={radius:g} is negative: give a distance of 0 or more.")


def distance_text(name: str, count: int, weighted: bool, order: int, norm: float = 2.0) -> str:
    """A Wasserstein distance, with the options that are not the defaults."""
    options = f", order={order}" * (order != 1) + f", norm={norm:g}" * (norm != 2)
    return f"wasserstein({name}, {count} {'weighted ' * weighted}samples{options})"


def _weights(weights: Any, count: int) -> Array:
    found = finite_array(weights, "A weight")
    if found.shape != (count,):
        raise ModelError(f"weights has shape {found.shape}: give one number for each of the {count} samples.")
    if found.min() < 0 or not 0 < found.max() <= MAX_SAMPLE:
        raise ModelError(
            f"weights runs from {found.min():g} to {found.max():g}: give numbers from 0 to {MAX_SAMPLE:g}, "
            "not all 0."
        )
    return found


def _one_random(x: Any, user: str) -> Variable:
    term = scalar(operand(x), f"The variable of {user}")
    if not isinstance(term, Variable) or term.kind != "random":
        raise ModelError(f"{user} needs a random variable itself, but got {x}: pass a scalar Random.")
    return term


def _fixed(value: Any, name: str) -> Term:
    term = scalar(operand(value), name)
    if not is_fixed(term):
        raise ModelError(f"{name}={value} varies: give a number or a parameter.")
    return term
