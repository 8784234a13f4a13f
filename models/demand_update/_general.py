"""Any continuous signal and noise: each quantity is one integral.

Once the update is known, a stock that exceeds the new forecast by y has the mismatch cost G(y), with
G'(y) = F2(y / sg) - u. The gap is E G(Y) - d s, where Y is the target kept within reach of the late order.
"""

from dataclasses import dataclass

import numpy as np

from .._validate import Values
from ._laws import Law
from ._quadrature import expect, integrate
from ._terms import UpdateTerms, ratio, search

#: Cuts of a standardised axis. With a finite variance, what lies beyond z adds at most 1 / (4 z).
_LADDER = np.outer([-1, 1], [4, 64, 1e4, 1e8, 1e12, 1e16]).ravel()


@dataclass(frozen=True)
class General:
    signal: Law
    noise: Law

    def gap(self, t: UpdateTerms, s: Values) -> Values:
        """E G(Y) is G at the target plus the integrals of G' against the two tails of Y."""

        def above(y: Values, s: Values, *terms: Values) -> Values:
            t = UpdateTerms(*terms)
            return self._marginal(t, y) * self.signal.cdf(ratio(s - y, t.w))

        def below(y: Values, s: Values, *terms: Values) -> Values:
            t = UpdateTerms(*terms)
            return -self._marginal(t, y) * self.signal.sf(ratio(s + t.room - y, t.w))

        target, size = self.target(t), t.total * np.minimum(t.u, t.o)
        noise_cuts = [t.sg * z for z in _cuts(self.noise)]
        signal_cuts = [s - t.w * z for z in _cuts(self.signal)]
        upper = [np.maximum(y, target) for y in (target, *noise_cuts, *signal_cuts)]
        lower = [np.minimum(y, target) for y in (target, *noise_cuts, *(y + t.room for y in signal_cuts))]
        lower = [np.where(np.isinf(t.room), target, y) for y in lower]
        tails = integrate(above, upper, size, s, *t) + integrate(below, lower, size, s, *t)
        return t.sg * self._least_mismatch(t) + tails - t.d * s

    def slope(self, t: UpdateTerms, s: Values) -> Values:
        def marginal(z: Values, s: Values, *terms: Values) -> Values:
            t = UpdateTerms(*terms)
            return self._marginal_profit(t, s, t.w * z)

        kinks = [ratio(shift, t.w) for stock in (s, s + t.room) for shift in self._kinks(t, stock)]
        return expect(self.signal, marginal, kinks, np.minimum(t.o1, np.maximum(t.u, abs(t.u1))), s, *t)

    def root(self, t: UpdateTerms) -> Values:
        low = self.target(t) + t.w * self.signal.quantile(t.d, t.o1)
        low = np.maximum(np.where(t.d > 0, low, -np.inf), self._corner(t, -1) - t.room)
        return search(self.slope, t, low, self._corner(t, 1))

    def target(self, t: UpdateTerms) -> Values:
        return t.sg * self.noise.quantile(t.u, t.o)

    def response(self, t: UpdateTerms, s: Values) -> tuple[Values, Values]:
        """The mean update, given that demand just meets a stock that the late order could not adjust."""
        top = s + np.where(np.isinf(t.room), 0, t.room)
        first, second = self._boundary(t, s, 1), np.where(np.isinf(t.room), 0, self._boundary(t, top, -1))
        mass, moment = first + second
        return t.w * ratio(moment, mass), -np.where(t.total > 0, ratio(second[0], mass), t.d < 0)

    def _boundary(self, t: UpdateTerms, s: Values, side: int) -> Values:
        """Up to a factor, the density of w Z1 + sg Z2 at s with Z2 beyond its target, and Z1's moment.

        The narrower of the two variables is integrated out, so either scale may be zero.
        """

        def over_signal(z: Values, power: Values, s: Values, k2: Values, w: Values, sg: Values) -> Values:
            e = ratio(s - w * z, sg)
            return np.where((w <= sg) & (side * e > side * k2), self.noise.pdf(e) * z**power, 0)

        def over_noise(e: Values, power: Values, s: Values, k2: Values, w: Values, sg: Values) -> Values:
            z = ratio(s - sg * e, w)
            return np.where((w > sg) & (side * e > side * k2), self.signal.pdf(z) * z**power, 0)

        k2, size = self.noise.quantile(t.u, t.o), np.minimum(t.o1, t.u1)
        arguments = (np.arange(2).reshape(2, *[1] * np.ndim(s)), s, k2, t.w, t.sg)
        in_signal = [ratio(s - t.sg * e, t.w) for e in (k2, *_landmarks(self.noise))]
        in_noise = [k2, *(ratio(s - t.w * z, t.sg) for z in _landmarks(self.signal))]
        narrow_signal = expect(self.signal, over_signal, in_signal, size, *arguments)
        return narrow_signal + expect(self.noise, over_noise, in_noise, size, *arguments)

    def _marginal(self, t: UpdateTerms, y: Values) -> Values:
        """G'(y), from the smaller tail."""
        z = ratio(y, t.sg)
        return np.where(z < 0, self.noise.cdf(z) - t.u, t.o - self.noise.sf(z))

    def _marginal_profit(self, t: UpdateTerms, s: Values, shift: Values) -> Values:
        """The worth of one more early unit once the forecast has moved by `shift`."""
        return t.d - np.clip(0, self._marginal(t, s - shift), self._marginal(t, s + t.room - shift))

    def _kinks(self, t: UpdateTerms, stock: Values) -> list[Values]:
        """The moves of the forecast at which the worth of `stock` is not smooth."""
        return [stock - self.target(t), *(stock - t.sg * z for z in _landmarks(self.noise))]

    def _least_mismatch(self, t: UpdateTerms) -> Values:
        """G at the target for sg = 1: u E(Z - k2)+ + o E(k2 - Z)+."""

        def weighted_tail(z: Values, k2: Values, u: Values, o: Values) -> Values:
            return np.where(z > k2, u * self.noise.sf(z), o * self.noise.cdf(z))

        k2 = self.noise.quantile(t.u, t.o)
        return integrate(weighted_tail, [k2, *_cuts(self.noise)], np.minimum(t.u, t.o), k2, t.u, t.o)

    def _corner(self, t: UpdateTerms, side: int) -> Values:
        """An offset above (side 1) or below (side -1) the newsvendor's.

        Both variables stay on one side of their y-quantiles with probability y^2.
        """
        inside, outside = np.maximum((t.u1, t.o1)[::side], 0)
        y = np.sqrt(inside)
        split = (y, outside / (1 + y))[::side]
        return t.w * self.signal.quantile(*split) + t.sg * self.noise.quantile(*split)


def _landmarks(law: Law) -> Values:
    return law.landmarks[np.isfinite(law.landmarks)]


def _cuts(law: Law) -> Values:
    return np.unique(np.clip([*_landmarks(law), *_LADDER], law.landmarks[0], law.landmarks[-1]))
