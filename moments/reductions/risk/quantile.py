"""The worst value at risk: the threshold at which the worst probability of reaching it passes the tail's.

The search interpolates in `sqrt((1 - p) / p)`, in which Cantelli's bound is linear. Where that stalls, the
probability jumps or is flat, and it tries the loss's values at atoms and at the ends of the support.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from moments._typing import Array
from moments.checker.evidence import Plane, RootDual
from moments.checker.exact import nearest
from moments.checker.risk import RiskRoot, growing
from moments.checker.structure import summands
from moments.core.tolerances import EPSILON
from moments.errors import ModelError
from moments.evidence.bracket import Bracket
from moments.evidence.distribution import Distribution, UniformMixture
from moments.language import terms
from moments.language.evaluate import evaluate
from moments.language.objective import Objective
from moments.language.terms import Term
from moments.reductions.oracle import Oracle, guess
from moments.reductions.protocol import Solve, supremum
from moments.reductions.search.branching import AIM
from moments.reductions.search.mode import unknown_modes
from moments.reductions.slopes import with_slopes
from moments.reductions.structure.lifting import frame
from moments.reductions.unbounded import infinite_bracket
from moments.reductions.verdicts import checked_lower, checked_upper, touching

#: The most worst-case probabilities that one search asks for.
MAX_TRIALS = 120
#: A trial lies this share of the tolerance beside the root; and no nearer than the second share of the unit,
#: so that its probability is clearly on one side.
_AIM, _LEAST_GAP = 1e-4, 5e-11
#: Noise in the probabilities widens that to at most this share of the tolerance.
_NOISY_AIM = 0.05
#: A search over an unknown mode gets this share of the tolerance.
_FINER = 0.1
#: The unit is at least this share of the threshold.
_OWN_SHARE = 1e-4
#: A probability within this share of 0, of 1 or of the tail's says nothing about where the root is.
_FLAT = 2e-11
#: One that changes by this share of the tail's smaller side between the two ends has a jump there.
_JUMP = 1e-4
#: Interpolation goes on while each estimate misses by at most this share of the least miss before it.
_PROGRESS = 0.7
#: Where some thresholds are in doubt, the root is placed only to this share of their range.
_OF_DOUBT = 0.05
#: A step outwards multiplies the distance from the centre by the first number, or at most by the second.
_OUTWARD, _FURTHEST_STEP = 4.0, 100.0
#: At this many times the distance that Markov's bound suggests, the value may be infinite.
_SUSPECT = 30.0
#: A threshold this many scales away is beyond what floats can place.
_OUT_OF_REACH = 1e15
#: The slope of the probability is taken over this share of the unit.
_SLOPE_STEP = 1e-6
#: A number is short if it is a multiple of a power of ten that is this many gaps or more.
_SHORT = 1e3


class QuantileSearch:
    """All thresholds are for `root.drawn`.

    Attributes:
        low, high: the best thresholds that the checker accepts; `reached` and `safe` are their worst cases.
        estimates: the worst probability of reaching each threshold that was tried, in order.
        jumps: thresholds at which that may jump.
    """

    def __init__(self, root: RiskRoot, oracle: Oracle, inner: Solve) -> None:
        self.root, self.oracle, self.inner, self.tol = root, oracle, inner, oracle.settings.tol
        #: Under an unknown mode a bound is proved later, and may then be larger by this share.
        self.promised = 0.0
        if oracle.modes is not None and unknown_modes(oracle.known):
            self.oracle = replace(oracle, settings=replace(oracle.settings, tol=_FINER * self.tol))
            self.promised = 2 * AIM * _FINER * self.tol
        self.tail, self.side = nearest(root.tail), nearest(min(root.tail, 1 - root.tail))
        self.center, spread = frame(root.drawn, oracle)
        self.scale = spread or abs(self.center) or 1.0
        self.low, self.high, self.reached, self.safe = -math.inf, math.inf, Bracket(), Bracket()
        self.estimates: dict[float, float] = {}
        self.jumps: set[float] = set() if spread else {self.center}
        self.found: list[Bracket] = []
        self.unit, self.noise = self.scale, 0.0
        self._start = self.center + spread * _odds(self.tail)
        self._stalls, self._reaches = 0, {-1: 2.0, 1: 2.0}

    @property
    def gap(self) -> float:
        noise = min(self.noise, _NOISY_AIM * self.tol)
        return self.unit * max(_AIM * self.tol, _LEAST_GAP, noise, 2 * self.promised)

    @property
    def _planes(self) -> tuple[Plane, ...]:
        distribution = self.reached.distribution
        return (Plane(0, 1.0, distribution._atoms, quantile=self.low),) if distribution else ()

    def solve(self) -> Bracket:
        threshold: float | None = self._start + self.gap
        suspect = _SUSPECT * self.scale / self.tail
        while threshold is not None and len(self.found) < MAX_TRIALS:
            if threshold - self.center > suspect and self.high == math.inf:
                if infinite := self._infinite():
                    return infinite
                suspect *= _SUSPECT**3
            try:
                self._try(threshold)
            except ModelError as refusal:
                if self.found:
                    raise
                return self._from_cvar(refusal)
            is_done = self.high - self.low <= 4 * self.gap or not self.oracle.settings.seconds_left
            threshold = None if is_done else self._next()
        return self._bracket()

    def _try(self, threshold: float, strict: bool = False) -> None:
        root = self.root
        found = supremum(Objective(root.excess(threshold, strict)), self.oracle, self.inner)
        self.found.append(found)
        if not strict:
            self.estimates[threshold] = min(max(guess(found), 0.0), 1.0)
            self.noise = abs(found.upper - found.lower) / self.side
        if threshold < self.high and found.lower <= self.tail + _JUMP * self.side:
            self._offer(RootDual(threshold, found.bound, strict), found)
        if (distribution := found.distribution) is None:
            return
        self.center = distribution._mean(root.drawn, self.oracle.values)
        self.unit = max(abs(threshold - self.center), _OWN_SHARE * abs(threshold)) or self.scale
        if not isinstance(distribution, UniformMixture):
            losses = self._losses(distribution, root.drawn)
            self.jumps.update(losses[abs(losses - threshold) > 4 * self.gap].tolist())
            spread = float(distribution.weights @ abs(losses - self.center)) if np.ptp(losses) else 0.0
            self.unit = max(self.unit, spread) if spread else max(abs(threshold), _OWN_SHARE * self.scale)
        self.unit = min(self.unit, max(abs(threshold), self.scale))  # Mass far away tells nothing.
        self._reach(found, (threshold,) if found.lower >= self.tail - _JUMP * self.side else ())

    def _reach(self, found: Bracket, thresholds: tuple[float, ...] = ()) -> None:
        """Raise `low` to the distribution's own value at risk, or to one of `thresholds`."""
        if (distribution := found.distribution) is None:
            return
        if (limit := distribution._in_the_limit()) is not distribution:
            before = self.low
            self._reach(replace(found, distribution=limit), thresholds)
            self.reached = found if self.low > before else self.reached
        if not isinstance(distribution, UniformMixture):
            thresholds += self._own_quantile(distribution)
        for threshold in sorted((t for t in thresholds if t > self.low), reverse=True):
            plane = Plane(0, 1.0, distribution._atoms, quantile=threshold)
            if checked_lower(self.root.objective, self.oracle, plane) > -math.inf:
                self.low, self.reached = threshold, found
                return

    def _offer(self, bound: RootDual, found: Bracket) -> None:
        """Where the worst probability equals the tail's, a certificate must be exact."""
        root, oracle = self.root, self.oracle

        def is_accepted(bound: RootDual) -> bool:
            if self.promised:
                return found.upper * (1 + self.promised) < self.tail
            return checked_upper(root.objective, oracle, bound, found.distribution) < math.inf

        accepted = is_accepted(bound)
        if not accepted and abs(found.lower - self.tail) <= _FLAT * self.side:
            bound = bound._replace(excess=touching(found, root.excess(bound.threshold, bound.strict), oracle))
            accepted = is_accepted(bound)
        if accepted:
            self.high, self.safe = bound.threshold, replace(found, bound=bound)

    def _losses(self, distribution: Distribution, term: Term) -> Array:
        columns = distribution.points.reshape(len(distribution.weights), -1).T
        drawn = dict(zip(distribution._variables, columns, strict=True))
        return evaluate(term, {**self.oracle.values, **drawn}) + np.zeros(len(distribution.weights))

    def _own_quantile(self, distribution: Distribution) -> tuple[float, float]:
        """The distribution's own value at risk, and a number below it by more than its rounding."""
        losses = self._losses(distribution, self.root.drawn)
        order = np.argsort(-losses)
        enough = np.cumsum(distribution.weights[order]) >= nearest(self.root.margins()[1])
        atom = order[min(int(np.count_nonzero(~enough)), len(order) - 1)]
        parts = [self._losses(distribution, terms.multiply(*pair)) for pair in summands(self.root.drawn)]
        rounding = 4 * (len(parts) + 1) * EPSILON * sum(abs(part[atom]) for part in parts)
        return float(losses[atom]), float(losses[atom] - rounding)

    def _ends(self) -> tuple[float, float]:
        """The thresholds next to the root by the estimates, which the checker may not have accepted."""
        level = sum(map(nearest, self.root.margins())) / 2
        below = [t for t, p in self.estimates.items() if p > level and t < self.high]
        left = max([self.low, *below])
        return left, min([self.high, *(t for t in self.estimates if t > left)])

    def _next(self) -> float | None:
        (left, right), gap = self._ends(), self.gap
        doubt = left - self.low if math.isfinite(self.low) else 0.0
        if right - left <= max(4 * gap, _OF_DOUBT * doubt):
            return self._beside(left, right)
        if (root := self._interpolated(left, right)) is not None:
            return root + gap if right - root > root - left else root - gap
        self._stalls += 1
        if self._stalls % 2 and (threshold := self._at_jump(left, right)) is not None:
            return threshold
        if math.isfinite(right - left):
            return self.low + math.sqrt(doubt * (right - self.low)) if doubt else (left + right) / 2
        last, side = (left, 1) if math.isfinite(left) else (right, -1)
        step = max((_OUTWARD - 1) * abs(last - self.center), self.scale * 2 ** (self._stalls - 1))
        return last + side * step if step < _OUT_OF_REACH * self.scale else None

    def _beside(self, left: float, right: float) -> float | None:
        """Ever further from the root, on the side where the checker's end is further from it."""
        for _, side, start in sorted([(self.low - left, -1, left), (right - self.high, 1, right)]):
            threshold = start + side * self._reaches[side] * self.gap
            if self.low < threshold < self.high and abs(threshold - start) < _OUT_OF_REACH * self.scale:
                self._reaches[side] *= 10
                return threshold
        return None

    def _interpolated(self, left: float, right: float) -> float | None:
        """Where the last estimates put the root, as long as each of them comes much nearer to it."""
        target = _odds(self.tail)
        places = {
            t: _odds(p) - target
            for t, p in self.estimates.items()
            if min(p, 1 - p, abs(p - self.tail)) > _FLAT * self.side
        }
        misses = [abs(miss) for miss in places.values()]
        is_new = next(reversed(self.estimates)) in places
        if not is_new or (len(misses) > 2 and misses[-1] > _PROGRESS * min(misses[:-1])):
            return None
        points = list({miss: t for t, miss in ({self.center: -target} | places).items()}.items())
        for count in (3, 2) if len(places) > 2 else (2,):
            root = _at_zero(points[-count:])
            if len(points) > 1 and left - self.gap / 2 < root < right + self.gap / 2:
                reach = _FURTHEST_STEP * max(self.scale, abs(points[-1][1] - self.center))
                return min(max(root, left, points[-1][1] - reach), right, points[-1][1] + reach)
        return None

    def _at_jump(self, left: float, right: float) -> float | None:
        """On or next to the middle one of the jumps that may lie between two thresholds."""
        root, gap = self.root, self.gap
        randoms = terms.variables([root.drawn], "random")
        if self._stalls == 1 and len(randoms) == 1:
            marks = np.array(self.oracle.locate(randoms[0]).marks)
            with np.errstate(all="ignore"):
                self.jumps.update(evaluate(root.drawn, {**self.oracle.values, randoms[0]: marks}).tolist())
        is_beyond = self.estimates.get(right, 1.0) <= _FLAT
        if is_beyond and self._stalls == (1 if len(randoms) > 1 else 3):
            extreme = self._towards_largest(max(left, self.center - self.scale))
            self._reach(extreme)
            if extreme.distribution:
                self.jumps.update(self._losses(extreme.distribution, root.drawn).tolist())
            left = max(left, self.low)
        trials = [
            next((t for t in (jump + gap, jump, jump - gap) if left + gap / 2 < t < right - gap / 2), None)
            for jump in sorted(self.jumps)
        ]
        inside = [t for t in trials if t is not None]
        if math.isinf(right - left) and inside:
            return inside[-1 if math.isinf(right) else 0]
        return inside[len(inside) // 2] if inside else None

    def _towards_largest(self, threshold: float) -> Bracket:
        """A worst case whose atoms go to the largest loss, with multipliers like those of a probability."""
        excess = terms.positive_part(terms.subtract(self.root.drawn, threshold))
        return supremum(Objective(terms.divide(excess, self.scale)), self.oracle, self.inner)

    def _infinite(self) -> Bracket | None:
        root, oracle = self.root, self.oracle
        if (implied := root.implied()) is not None:
            found = supremum(implied, oracle, self.inner)
            return found if found.lower == math.inf else None
        return infinite_bracket(root.objective, oracle, self.found, lambda table: growing(table, root.drawn))

    def _from_cvar(self, refusal: ModelError) -> Bracket:
        """Where no method bounds a probability: the worst CVaR, and the quantile of its distribution."""
        try:
            found = supremum(self.root.majorant(), self.oracle, self.inner)
        except ModelError:
            raise refusal from None
        if found.distribution and found.distribution._atoms.is_table:
            self._reach(found)
        note = f"The safe end is the worst CVaR, since no method bounds the probability here. {refusal}"
        lower, planes = self.oracle.number(self.root.certain) + self.low, self._planes
        return replace(found, lower=lower, planes=planes, exact=False, structured=False, room=None, note=note)

    def _bracket(self) -> Bracket:
        left, right = self._ends()
        before = min((p for t, p in self.estimates.items() if t <= left), default=1.0)
        jumps = abs(before - self.estimates.get(right, 0.0)) > _JUMP * self.side
        rate = 0.0
        if not self.oracle.searching and self.high - self.low <= self.tol * self.unit:
            ends = self.low, self.high
            rate = 0.0 if jumps else self._rate(right)
            self._polish(*ends, jumps)
        distribution, shift = self.reached.distribution, self.oracle.number(self.root.certain)
        is_attained = self.root.turned or jumps or isinstance(distribution, UniformMixture)
        notes = [one.note for one in self.found[::-1] if one.note and not one.is_closed(_JUMP)]
        if self.high == math.inf:
            notes = ["The risk is exceeded at every threshold that was tried: the bound may be infinite."]
        return Bracket(
            shift + self.low,
            shift + self.high,
            self.unit,
            distribution,
            with_slopes(self.safe.certificate, rate),
            attained=self.reached.attained and is_attained,
            exact=all(one.exact for one in self.found) and self.high < math.inf,
            solver=self.found[-1].solver,
            note=next(iter(notes), ""),
            bound=self.safe.bound,
            planes=self._planes,
        )

    def _rate(self, threshold: float) -> float:
        """How far the root moves for each unit that the worst probability rises."""
        step = self.unit * max(_SLOPE_STEP, math.sqrt(min(self.noise, _JUMP)))
        other = next((t for t in self.estimates if step / 10 < abs(t - threshold) < 10 * step), None)
        if other is None and self.oracle.settings.seconds_left:
            other = threshold - step
            self._try(other)
        if other is None or not 0 < self.estimates[other] != self.estimates[threshold] > 0:
            return 0.0
        slope = (threshold - other) / (_odds(self.estimates[threshold]) - _odds(self.estimates[other]))
        return slope / (2 * self.tail**2 * _odds(self.tail))

    def _polish(self, low: float, high: float, jumps: bool) -> None:
        """A root that is a short number, or the place of a jump, is tried as it stands."""
        short = round((low + high) / 2, -math.ceil(math.log10(_SHORT * self.gap)))
        tried = [short, *(float(f"{jump:.15g}") for jump in sorted(self.jumps) if jumps)]
        root = next((t for t in tried if low - self.gap <= t <= high + self.gap), None)
        if root is None or not self.oracle.settings.seconds_left:
            return
        if self.low < root and (jumps or self.root.turned):
            self._try(root)
        if self.low <= root < self.high and (jumps or not self.root.turned):
            self._try(root, strict=jumps)


def _odds(probability: float) -> float:
    return math.sqrt((1 - probability) / probability)


def _at_zero(points: list[tuple[float, float]]) -> float:
    """The polynomial through some points, at 0."""
    origin = points[-1][1]
    return origin + sum(
        (y - origin) * math.prod(other / (other - x) for other, _ in points if other != x) for x, y in points
    )
