"""Noise of which only the mean and variance are known: the two cases with formulas of their own.

On the whole real line, `General` covers any signal, because Scarf's bound acts as a distribution.
"""

import numpy as np

from moments.errors import ModelError

from .._validate import Values
from ._general import General
from ._quadrature import expect
from ._terms import UpdateTerms, ratio, search


class UniformSignal(General):
    """The updated forecast is uniform on mu0 - V .. mu0 + V, and demand may be negative."""

    def root(self, t: UpdateTerms) -> Values:
        free = np.isinf(t.room) & t.has_root
        searched = -np.inf if free.all() else super().root(t._replace(u1=np.where(free, 0, t.u1)))
        with np.errstate(invalid="ignore", divide="ignore"):  # the other instances are left out below
            return np.where(free, t.total * self._standard_root(t), searched)

    def _standard_root(self, t: UpdateTerms) -> Values:
        u, o, v, sg = t.u, t.o, np.sqrt(3) * ratio(t.w, t.total), ratio(t.sg, t.total)
        never_late = (t.u1 - t.o1) * np.sqrt(v**2 + sg**2 / (4 * t.u1 * t.o1))
        m = 2 * v * t.d + sg * np.sqrt(u * o)
        radical = np.sqrt(2 * v * t.d * (m + sg * np.sqrt(u * o)))  # sqrt(m^2 - u o sg^2)
        # One number in two forms; each is free of cancellation on its own side.
        rise = np.where(
            u >= o,
            ((u - o) * m + radical) / (2 * u * o),
            ratio(4 * m**2 - sg**2, 2 * ((o - u) * m + radical)),
        )
        return np.where(never_late - v >= sg * self.noise.quantile(u, o), never_late, rise - v)


class Nonnegative(General):
    """Demand is at least 0, so at a low stock the worst case has an atom at 0."""

    def gap(self, t: UpdateTerms, s: Values) -> Values:
        def mismatch(z: Values, s: Values, *terms: Values) -> Values:
            t, shift = UpdateTerms(*terms), UpdateTerms(*terms).w * z
            m = np.maximum(t.mu0 + shift, 0)
            y = np.clip(self.target(t._replace(mu0=m)), s - shift, s + t.room - shift)
            empty, spread = _empty(m, t.sg), np.hypot(t.sg, y)
            scarf = t.u * spread * self.noise.sf(ratio(y, t.sg)) + t.o * spread * self.noise.cdf(
                ratio(y, t.sg)
            )
            at_zero = t.u * m + (empty - t.u) * (m + y)
            return np.where(self.noise.cdf(ratio(y, t.sg)) < empty, at_zero, scarf)

        kinks = [ratio(shift, t.w) for stock in (s, s + t.room) for shift in self._kinks(t, stock)]
        return expect(self.signal, mismatch, kinks, t.total * np.minimum(t.u, t.o), s, *t) - t.d * s

    def root(self, t: UpdateTerms) -> Values:
        """The root, or no order at all if the slope is negative there."""
        return search(self.slope, t, -t.mu0, np.maximum(self._corner(t, 1), -t.mu0))

    def target(self, t: UpdateTerms) -> Values:
        return np.where(_empty(t.mu0, t.sg) > t.u, -t.mu0, super().target(t))

    def response(self, t: UpdateTerms, s: Values) -> tuple[Values, Values]:
        raise ModelError("sensitivity() has no formula with nonnegative=True: compare two calls of solve().")

    def _marginal_profit(self, t: UpdateTerms, s: Values, shift: Values) -> Values:
        floor = _empty(np.maximum(t.mu0 + shift, 0), t.sg) - t.u
        low, high = (np.maximum(self._marginal(t, stock - shift), floor) for stock in (s, s + t.room))
        return t.d - np.clip(0, low, np.where(np.isinf(t.room), np.inf, high))

    def _kinks(self, t: UpdateTerms, stock: Values) -> list[Values]:
        """Also where the target drops to 0, and where the level of stock is (m^2 + sg^2) / (2 m)."""
        level = t.mu0 + stock
        reach = np.sqrt(np.maximum(level - t.sg, 0)) * np.sqrt(abs(level + t.sg))
        means = t.sg * np.sqrt(t.o / t.u), level + reach, t.sg * ratio(t.sg, level + reach)
        return [stock, stock - super().target(t), *(m - t.mu0 for m in means)]


def _empty(m: Values, sg: Values) -> Values:
    """The most probability that demand with mean m and deviation sg can put at 0."""
    return ratio(sg, np.hypot(m, sg)) ** 2
