"""Evidence that no value of a scalar decision does better than the best one found."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

from moments.checker import Reading, Refused
from moments.checker.curves import IntervalAlgebra
from moments.checker.evidence import ScalarCover
from moments.checker.exact import nearest
from moments.checker.families import Family, FixedFamily
from moments.checker.roots import enclosure
from moments.checker.scalar import ScalarRule, Shown
from moments.language.terms import Variable
from moments.reductions.axis import Axis

from .branching import IntervalBound, branch_and_bound, is_settled
from .moving import MovingAtoms
from .samples import ScalarSamples
from .tracks import IntervalEnd, losses, tracks
from .weights import tail_shares

#: An interval that ends at the best point is divided this share of its width from there, and others halved.
_NEAR_BEST = 0.125
#: A division may be moved by this share of the way to the nearer end.
_LEEWAY = 0.8
#: Atoms are put in the order of their losses this share of the way into an interval, where ties are gone.
_INTO_INTERVAL = 1e-3

Groups = list[Sequence[Family]]
Offers = list[tuple[Sequence[Family], Shown]]


class IntervalLow(NamedTuple):
    """The `groups` show the objective to be at least `value` on an interval, with the least at `place`."""

    value: float
    place: float | None
    groups: Groups


class RobustIntervals:
    """The `ScalarProblem` of a robust decision. Branch and bound maximises, so values have their sign turned.

    Attributes:
        refusal: why the checker did not take some evidence.
    """

    def __init__(self, samples: ScalarSamples, axis: Axis) -> None:
        self.samples, self.axis, self.settings = samples, axis, samples.oracle.settings
        self.rule = ScalarRule(Reading(samples.statement, samples.oracle.values), samples.scalar)
        self.best, self.size, self.refusal = -math.inf, 0.0, ""
        self._bounds: dict[tuple[float, float], float] = {}
        for point in samples.found:
            self.evaluate(point)

    def cover(self) -> tuple[float, ScalarCover | None]:
        """The lower end, and its evidence."""
        axis, scalar, best = self.axis, self.samples.scalar, self.samples.best
        if self.best == math.inf or not self._is_in_reach(best):
            return -math.inf, None
        inner = {point for point in (best, *self.samples.undefined) if point is not None}
        ends = [axis.lower, *sorted(inner - {axis.lower, axis.upper}), axis.upper]
        start = axis.clip(axis.center) if best is None else best
        bound, ends, groups = branch_and_bound(self, ends, start, axis.unit, self.settings)
        if scalar.lower < ends[0]:  # Beyond the axis a constraint is broken, but for the rounding of its end.
            ends, groups = [scalar.lower, *ends], [groups[0], *groups]
        if ends[-1] < scalar.upper:
            ends, groups = [*ends, scalar.upper], [*groups, groups[-1]]
        return -bound, ScalarCover(scalar, ends, groups) if bound < math.inf else None

    def settles(self, lower: float) -> bool:
        """Whether the lower end `lower` leaves nothing to be gained."""
        return lower > -math.inf and is_settled(self, -lower, self.settings)

    def evaluate(self, point: float) -> None:
        sample = self.samples(point)
        if self.samples.without_distribution is not None:
            self.best = math.inf  # No interval that holds that value has a bound, so the search ends.
        elif sample.meets and self.best < -sample.bracket.lower < math.inf:
            self.best, self.size = -sample.bracket.lower, sample.bracket.natural_size

    def bound(self, low: float, high: float) -> IntervalBound[Groups]:
        """The distributions of the ends as they are; if that is not enough joined, and else each moved.

        Bounds on the objective are costly to compare point by point, so one kind is chosen.
        """
        algebra, ends = self.rule.interval(low, high), [self._end(x) for x in (low, high) if math.isfinite(x)]
        offers = self._shown(algebra, self._as_they_are(ends, low, high))
        found = self._least(algebra, offers)
        is_local = self.samples.moves_moments or bool(self.rule.others)
        is_whole = any(v.kind == "random" and v.integer for v in self.samples.statement.variables)
        for sides in ([None], [0, 1]) if len(ends) == 2 else ():
            may_carry = is_local and not is_whole and self._stalls(low, high, found)
            if self.settles(found.value) or not (None in sides or may_carry):
                break
            groups = (self._moved(own, ends, only) for own in self._groups(ends) for only in sides)
            moved = self._shown(algebra, filter(None, groups))
            replaced = any(one.below for _, one in moved) and not is_local
            offers = [(group, one) for group, one in offers if not (replaced and one.below)]
            if moved:
                found = max(found, self._least(algebra, [*offers, *moved]), key=lambda one: one.value)
        self._bounds[low, high] = found.value
        return IntervalBound(-found.value, found.groups, self._split(low, high, found.place))

    def _shown(self, algebra: IntervalAlgebra, groups: Iterable[Sequence[Family]]) -> Offers:
        found = Offers()
        for group in groups:
            with suppress(Refused):
                found.append((group, self.rule.shown(algebra, group)))
        return found

    def _least(self, algebra: IntervalAlgebra, offers: Offers) -> IntervalLow:
        with suppress(Refused):
            value, place = self.rule.least(algebra, [one for _, one in offers])
            lowest = None if place is None else nearest(enclosure(place)[0])
            return IntervalLow(value, lowest, [group for group, _ in offers])
        return IntervalLow(-math.inf, None, [])

    def _stalls(self, low: float, high: float, found: IntervalLow) -> bool:
        """Whether the gap is over half of that on a wider interval, as where a worst case jumps."""
        outer = [value for (a, b), value in self._bounds.items() if a <= low and high <= b]
        return (
            found.value == -math.inf
            or 2 * (found.value + self.best) < max(outer, default=-math.inf) + self.best
        )

    def _is_in_reach(self, best: float | None) -> bool:
        """Whether the checker takes evidence of this kind, as it shows at the best point."""
        try:
            if best is not None:
                algebra, end = self.rule.interval(best, best), self._end(best)
                for k in range(len(self.rule.reading.functions) if self.rule.others else 1):
                    self.rule.objective(k)
                if self.samples.moves_moments or self.rule.others:
                    self.rule.require_movable(0)
                elif 0 in end.sample.atoms:
                    self.rule.shown(algebra, [self._fixed(0, end, best)])
        except Refused as error:
            self.refusal = f"{error}"
        return not self.refusal

    def _end(self, point: float) -> IntervalEnd:
        return IntervalEnd(self.rule, point, self.samples(point))

    def _groups(self, ends: list[IntervalEnd]) -> list[range]:
        """Other decisions tie all functions together. Else each constraint that may fail stands alone."""
        if self.rule.others:
            return [range(len(self.rule.reading.functions))]
        failing = {k for end in ends for k in end.sample.atoms if k and not end.sample.meets}
        return [range(k, k + 1) for k in (0, *failing)]

    def _as_they_are(self, ends: list[IntervalEnd], low: float, high: float) -> Groups:
        found = Groups()
        for (k,) in () if self.rule.others else self._groups(ends):
            own = [end for end in ends if k in end.sample.atoms]
            if not (k or own) and self.samples.best is not None:
                own = [self._end(self.samples.best)]
            for end in own:
                step = (low + high) / 2 - end.point if math.isfinite(high - low) else 0.0
                with suppress(Refused, KeyError):
                    found.append([self._fixed(k, end, end.point + _INTO_INTERVAL * step)])
        return found

    def _fixed(self, k: int, end: IntervalEnd, near: float) -> FixedFamily:
        """The worst case at `end`, with the tails that it has where the scalar is `near`."""
        atoms, reading, tails, thresholds = end.sample.atoms[k], self.rule.reading, {}, {}
        law, worth = self.rule.law(k, atoms, end.point)
        for i, (_, loss, level) in enumerate(self.rule.as_stated(k).tails):
            values = losses(law, loss, {**reading.values, self.rule.scalar: near}).tolist()
            mass = 1 - self.rule.number(level) + worth * self.rule.is_quantile(k)
            tails[i], thresholds[i] = tail_shares(values, law.weights.tolist(), mass)
        return FixedFamily(function=k, tails=tails, thresholds=thresholds, atoms=atoms, at=end.point)

    def _moved(self, functions: range, ends: list[IntervalEnd], only: int | None) -> Sequence[Family] | None:
        is_lone = not all(functions[0] in end.sample.atoms for end in ends)
        if is_lone and not (self.samples.moves_moments or self.rule.others):
            return None
        with suppress(Refused):
            found = [track for k in functions for track in tracks(k, ends, self._units, only)]
            for k in {track.function for track in found}:
                self.rule.require_movable(k)
                if self.rule.reflection(k) and self.rule.objective(k).tails:
                    return None  # An atom and its reflection may lie in different tails.
            return MovingAtoms(self.rule, ends, found).families(self.settings.tol)
        return None

    @cached_property
    def _units(self) -> Mapping[Variable, float]:
        best = self.samples.best
        choice = self.samples.choice(next(iter(self.samples.found)) if best is None else best)
        return {d: choice.axis(d).unit for d in self.rule.others}

    def _split(self, low: float, high: float, lowest: float | None) -> float | None:
        """A point that has been tried already, or else the one at which the bound is lowest."""
        if math.isinf(high - low):
            beyond = [point for point in self.samples.found if low < point < high]
            return (max if math.isinf(high) else min)(beyond, default=None)
        width, best = high - low, self.samples.best
        share = _NEAR_BEST if best == low else 1 - _NEAR_BEST if best == high else 0.5
        aim = low + share * width
        tried = min(self.samples.found, key=lambda point: abs(point - aim))
        room = _LEEWAY * min(share, 1 - share) * width
        return next((x for x in (tried, lowest) if x is not None and abs(x - aim) < room), aim)
