"""The numbers that the formulas work with, and the search for the first order.

Money is measured in units of `price - salvage`, and stock by its *offset* from the forecast, so that
neither a large forecast nor a large price costs any digits.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.optimize.elementwise import find_root

from .._validate import Values, require

#: Standardised distances stop here: every tail is flat beyond it, and its square is still a float.
FAR = 1e100


class UpdateTerms(NamedTuple):
    """One array for each symbol, with p - cv = 1."""

    u1: Values  # p - c1, lost on an early unit too few
    o1: Values  # c1 - cv, lost on an early unit too many
    u: Values  # p - c2
    o: Values  # c2 - cv
    d: Values  # c2 - c1
    mu0: Values  # the forecast
    w: Values  # the standard deviation of the update
    sg: Values  # the standard deviation of the remaining error
    room: Values  # the late capacity

    @classmethod
    def of(cls, p: Values, c1: Values, c2: Values, cv: Values, *sizes: Values) -> "UpdateTerms":
        """From the prices, followed by `mu0`, `w`, `sg` and `room`."""
        mu0, w, sg, room = sizes
        # A late order at or above the price is never placed; with no room, its cost is free to choose.
        unused = (c2 >= p) | (room == 0)
        c2 = np.where(unused, np.where(c1 < p, c1, p / 2 + cv / 2), c2)
        shares = (np.divide(x, p - cv) for x in (p - c1, c1 - cv, p - c2, c2 - cv, c2 - c1))
        return cls(*np.broadcast_arrays(*shares, mu0, w, sg, np.where(unused, 0.0, room)))

    @property
    def total(self) -> Values:
        """T, the standard deviation of demand before the update."""
        return np.hypot(self.w, self.sg)

    @property
    def has_root(self) -> Values:
        """Whether early units pay at all; otherwise the slope of the profit is never positive."""
        return (self.u1 > 0) & ((self.d > 0) | np.isfinite(self.room))

    def single_order(self) -> "UpdateTerms":
        """The newsvendor who cannot order late. Needs c1 < p."""
        zero = np.zeros_like(self.d)
        return self._replace(u=self.u1, o=self.o1, d=zero, room=zero)


class Formulas(Protocol):
    """What is known for one kind of signal and noise. `s` is the first order less the forecast."""

    def gap(self, t: UpdateTerms, s: Values) -> Values:
        """(p - c1) mu0 less the expected profit."""

    def slope(self, t: UpdateTerms, s: Values) -> Values:
        """The derivative of the expected profit."""

    def root(self, t: UpdateTerms) -> Values:
        """The offset at which the slope vanishes; -inf if there is none."""

    def target(self, t: UpdateTerms) -> Values:
        """The offset to which the late order would raise the stock, if mu0 were the updated forecast."""

    def response(self, t: UpdateTerms, s: Values) -> tuple[Values, Values]:
        """At the root `s`: w times its derivative in w, and its derivative in the late capacity."""


def deviation(name: str, scale: Values, forecast: Values, exponent: Values) -> Values:
    """scale * forecast^exponent, also where the power alone is beyond floating point."""
    with np.errstate(all="ignore"):
        half = np.power(forecast, exponent / 2)
        deviation = np.where(scale == 0, 0.0, scale * half * half)
    message = f"{name}_scale * forecast**{name}_exponent = {{x}} is above 1e280: use a larger unit of demand."
    require(deviation <= 1e280, message, x=deviation)
    return deviation


def ratio(x: Values, scale: Values) -> Values:
    """`x / scale` for a scale that may be zero, kept within `FAR`, with 0 / 0 = 0."""
    with np.errstate(all="ignore"):
        return np.where(x == 0, 0.0, np.clip(np.divide(x, scale), -FAR, FAR))


def search(
    slope: Callable[[UpdateTerms, Values], Values], t: UpdateTerms, low: Values, high: Values
) -> Values:
    """The zero of a decreasing `slope` in `[low, high]`, for all instances at once; -inf if it has none."""

    def along(fraction: Values, start: Values, width: Values, *terms: Values) -> Values:
        return slope(UpdateTerms(*terms), start + fraction * width)

    wanted, low, high, *terms = np.broadcast_arrays(t.has_root, low, high, *t)
    root = np.full(wanted.shape, -np.inf)
    if wanted.any():
        start, width = low[wanted], high[wanted] - low[wanted]
        arguments = (start, width, *(term[wanted] for term in terms))
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            found = find_root(along, (0.0, 1.0), args=arguments, tolerances={"xatol": 1e-15, "fatol": 0})
        # With no change of sign, the root is an end of the bracket to within rounding.
        root[wanted] = start + width * np.where(found.status == -1, found.f_bracket[1] > 0, found.x)
    return root
