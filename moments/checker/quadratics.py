"""Many piecewise quadratic functions at once, each of one random variable, in floats with error bounds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from moments._typing import Array, Index, Mask

from .arithmetic import EPSILON, Ball, Floats
from .exact import Refused

#: The ends of intervals. NumPy orders complex numbers by their real and then by their imaginary parts, so
#: `a + JUMP` lies just above `a`, and stands for an open end.
Ends: TypeAlias = NDArray[np.complex128]
#: At an open end the function jumps, or else it is continuous and the cell's quadratic holds there too.
JUMP, SEAM = 1j, 0.5j
#: The most pairs of cells that one operation may compare.
MAX_CELL_PAIRS = 2_000_000
#: The item of a function with nothing random in it.
NO_ITEM = -1
NOT_CONVEX = "the loss is no maximum of pieces that are affine in the decisions"
SEVERAL_VARIABLES = "a term holds more than one random variable"


class NotMarginal(Refused):
    """A term, or what is known, is about several random variables together."""


def runs(keys: Index, count: int, wanted: Index) -> tuple[Index, Index]:
    """Each pair of a place in `wanted` and one in `keys` with the same number. `keys` are sorted."""
    counts = np.bincount(keys, minlength=count)
    starts, lengths = (np.cumsum(counts) - counts)[wanted], counts[wanted]
    if lengths.sum() > MAX_CELL_PAIRS:
        raise Refused(f"the terms have more pieces than the limit of {MAX_CELL_PAIRS:,}")
    places = np.repeat(np.arange(len(wanted)), lengths)
    return places, np.arange(len(places)) + (starts - np.cumsum(lengths) + lengths)[places]


class Rates(NamedTuple):
    """In each of `cells`, which are sorted, one of `unknowns` is multiplied by a column of `quadratics`."""

    cells: Index
    unknowns: Index
    quadratics: Ball

    @classmethod
    def joined(cls, parts: Sequence[Rates]) -> Rates:
        if len(parts := [part for part in parts if len(part.cells)]) < 2:
            return parts[0] if parts else _NO_RATES
        cells, unknowns, quadratics = zip(*parts, strict=True)
        return cls(np.concatenate(cells), np.concatenate(unknowns), Ball.joined(quadratics)).sorted()

    def sorted(self) -> Rates:
        order = np.argsort(self.cells, kind="stable")
        return Rates(self.cells[order], self.unknowns[order], self.quadratics.take(order))

    def of(self, wanted: Index, count: int) -> Rates:
        """Those of the `wanted` cells among `count`, which are numbered anew."""
        if not len(self.cells):
            return self
        cells, taken = runs(self.cells, count, wanted)
        return Rates(cells, self.unknowns[taken], self.quadratics.take(taken))


_NO_RATES = Rates(np.zeros(0, int), np.zeros(0, int), Ball(np.zeros((3, 0)), np.zeros((3, 0))))


@dataclass(frozen=True, eq=False)
class Quadratics:
    """Functions of one random variable each, and of unknowns, which are decisions or multipliers.

    A function consists of cells. A cell is an interval of `x`, whose ends are read as stated numbers, and a
    quadratic in `x - center` that is affine in the unknowns. At each `x` some numbers in the balls of the
    coefficients give the function exactly. Operations pair the functions off in order.

    Attributes:
        items, centers: for each function, the number of its random variable and the centre of that.
        bends: for each function, 0 if its cells do not overlap; 1 if it is the largest of those that hold
            `x`; -1 if it is the least.
        owners, lows, highs: for each cell, its function, in order, and its ends.
        own: for each cell a column with the coefficients of the powers 0, 1 and 2, where the unknowns are 0.
    """

    items: Index
    centers: Array
    bends: Index
    owners: Index
    lows: Ends
    highs: Ends
    own: Ball
    rates: Rates = _NO_RATES

    @classmethod
    def lines(cls, items: Index, centers: Array, levels: Ball, slopes: Ball) -> Quadratics:
        """`levels + slopes * (x - centers)`."""
        count = len(items)
        mid, radius = np.zeros((2, 3, count))
        mid[0], radius[0], mid[1], radius[1] = levels.mid, levels.radius, slopes.mid, slopes.radius
        ends = np.full(count, -np.inf, complex), np.full(count, np.inf, complex)
        return cls(items, centers, np.zeros(count, int), np.arange(count), *ends, Ball(mid, radius))

    @classmethod
    def numbers(cls, values: Ball) -> Quadratics:
        count = len(values.mid)
        return cls.lines(np.full(count, NO_ITEM), np.zeros(count), values, Ball(0.0))

    @classmethod
    def stack(cls, parts: Sequence[Quadratics]) -> Quadratics:
        """One after the other."""
        if len(parts) == 1:
            return parts[0]
        functions = np.cumsum([0, *map(len, parts)])
        cells = np.cumsum([0, *(len(part.owners) for part in parts)])
        rates = [part.rates._replace(cells=part.rates.cells + cells[k]) for k, part in enumerate(parts)]
        return cls(
            np.concatenate([part.items for part in parts]),
            np.concatenate([part.centers for part in parts]),
            np.concatenate([part.bends for part in parts]),
            np.concatenate([part.owners + functions[k] for k, part in enumerate(parts)]),
            np.concatenate([part.lows for part in parts]),
            np.concatenate([part.highs for part in parts]),
            Ball.joined([part.own for part in parts]),
            Rates.joined(rates),
        )

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, wanted: Index) -> Quadratics:
        owners, cells = runs(self.owners, len(self), wanted)
        functions = self.items[wanted], self.centers[wanted], self.bends[wanted]
        return Quadratics(*functions, owners, self.lows[cells], self.highs[cells], *self._parts(cells))

    def __neg__(self) -> Quadratics:
        rates = self.rates._replace(quadratics=-self.rates.quadratics)
        return replace(self, bends=-self.bends, own=-self.own, rates=rates)

    def __add__(self, other: Quadratics) -> Quadratics:
        if (self.bends * other.bends < 0).any():
            raise Refused(NOT_CONVEX)
        one, other = self.aligned(other)
        bends, rates = np.sign(one.bends + other.bends), Rates.joined([one.rates, other.rates])
        return replace(one, bends=bends, own=one.own + other.own, rates=rates)

    def __sub__(self, other: Quadratics) -> Quadratics:
        return self + -other

    def __mul__(self, other: Quadratics) -> Quadratics:
        bends = self._bends_times(other) + other._bends_times(self)
        one, other = self.aligned(other)
        if len(one.rates.cells) and np.isin(one.rates.cells, other.rates.cells).any():
            raise Refused(NOT_CONVEX)
        rates = [
            part._replace(quadratics=_product(part.quadratics, factor.take(part.cells)))
            for part, factor in ((one.rates, other.own), (other.rates, one.own))
            if len(part.cells)
        ]
        return replace(one, bends=bends, own=_product(one.own, other.own), rates=Rates.joined(rates))

    def aligned(self, other: Quadratics) -> tuple[Quadratics, Quadratics]:
        """Both on the same cells: one for each pair of theirs that meet."""
        if ((self.items != other.items) & (self.items != NO_ITEM) & (other.items != NO_ITEM)).any():
            raise NotMarginal(SEVERAL_VARIABLES)
        items = np.maximum(self.items, other.items)
        centers = np.where(self.items == NO_ITEM, other.centers, self.centers)
        if self.is_plain and other.is_plain:
            return replace(self, items=items, centers=centers), replace(other, items=items, centers=centers)
        first, second = runs(other.owners, len(other), self.owners)
        lows = np.maximum(self.lows[first], other.lows[second])
        highs = np.minimum(self.highs[first], other.highs[second])
        kept = np.flatnonzero(lows <= highs)
        cells = self.owners[first[kept]], lows[kept], highs[kept]
        return (
            Quadratics(items, centers, self.bends, *cells, *self._parts(first[kept])),
            Quadratics(items, centers, other.bends, *cells, *other._parts(second[kept])),
        )

    @property
    def is_whole(self) -> Mask:
        """Whether each cell is the whole line."""
        return np.isinf(self.lows.real) & np.isinf(self.highs.real)

    @property
    def is_plain(self) -> bool:
        """Whether each function is one quadratic on the whole line."""
        if not np.array_equal(self.owners, np.arange(len(self))):
            return False
        return bool(self.is_whole.all() and not self.bends.any())

    def larger(self, other: Quadratics) -> Quadratics:
        """The maximum. With unknowns it has the cells of both; without, they are cut where the two cross."""
        if not (len(self.rates.cells) or len(other.rates.cells) or self.bends.any() or other.bends.any()):
            return _crossed(*self.aligned(other))
        if (self.bends < 0).any() or (other.bends < 0).any():
            raise Refused(NOT_CONVEX)
        union = Quadratics.stack([self, other])._gathered(np.tile(np.arange(len(self)), 2), len(self))
        return replace(union, bends=np.ones(len(self), int))

    def totals(self, groups: Index, count: int) -> Quadratics:
        """`count` sums, with each function added to the one that `groups` names."""
        if len(missing := np.flatnonzero(np.bincount(groups, minlength=count) == 0)):
            zeros = Quadratics.numbers(Ball(np.zeros(len(missing))))
            return Quadratics.stack([self, zeros]).totals(np.append(groups, missing), count)
        if len(self) == count or not self.is_plain:
            return self.folded(Quadratics.__add__, groups, count)
        items, centers = self._items_of(groups, count)
        rates = self.rates._replace(cells=groups[self.rates.cells]).sorted()
        whole = Quadratics.lines(items, centers, Ball(0.0), Ball(0.0))
        return replace(whole, own=self.own.sums(groups, count), rates=rates)

    def folded(
        self, operation: Callable[[Quadratics, Quadratics], Quadratics], groups: Index, count: int
    ) -> Quadratics:
        """An associative `operation` over each of `count` groups, none of which is empty."""
        found = self
        while len(found) > count:
            order = np.argsort(groups, kind="stable")
            groups = groups[order]
            ranks = np.arange(len(groups)) - np.searchsorted(groups, groups)
            seconds = np.flatnonzero(ranks % 2)
            alone = np.flatnonzero((ranks % 2 == 0) & (np.diff(groups, append=count) > 0))
            found = Quadratics.stack(
                [operation(found[order[seconds - 1]], found[order[seconds]]), found[order[alone]]]
            )
            groups = np.append(groups[seconds], groups[alone])
        return found if (np.diff(groups) > 0).all() else found[np.argsort(groups)]

    def only(self, kept: Mask) -> Quadratics:
        """With the `kept` cells alone. A function is not defined outside its cells."""
        cells = np.flatnonzero(kept)
        places = self.owners[cells], self.lows[cells], self.highs[cells]
        return Quadratics(self.items, self.centers, self.bends, *places, *self._parts(cells))

    def times_unknowns(self, unknowns: Index) -> Quadratics:
        """Each function, which must have no unknown yet, times one of them."""
        rates = Rates(np.arange(len(self.owners)), unknowns[self.owners], self.own)
        return replace(self, own=Ball(*np.zeros((2, *self.own.mid.shape))), rates=rates)

    def at(self, values: Ball) -> Quadratics:
        """With `values` for the unknowns."""
        cells, unknowns, quadratics = self.rates
        added = (quadratics * values.take(unknowns)).sums(cells, len(self.owners))
        return replace(self, own=self.own + added, rates=_NO_RATES)

    def cell_suprema(self) -> Array:
        """For each cell, a float that its quadratic does not exceed there. Unknowns count as 0."""
        centers = self.centers[self.owners]
        low, high = (
            end - centers + side * 2 * EPSILON * (abs(end) + abs(end - centers))
            for side, end in ((-1, self.lows.real), (1, self.highs.real))
        )
        level, slope, curvature = self.own.high
        right = _highest(level, slope, curvature, np.maximum(low, 0.0), high)
        left = _highest(level, -self.own.take(1, axis=0).low, curvature, np.maximum(-high, 0.0), -low)
        return np.maximum(left, right)

    def suprema(self) -> Array:
        """For each function, a float that it does not exceed on its cells. Unknowns count as 0."""
        found = np.full(len(self), -np.inf)
        np.maximum.at(found, self.owners, self.cell_suprema())
        return found

    def holds(self, cells: Index, points: Array) -> Mask:
        """Whether the quadratic of each of `cells` is valid at its own point."""
        return (self.lows[cells] <= points + SEAM) & (points - SEAM <= self.highs[cells])

    def cells_of(self, functions: Index, points: Array) -> Index:
        """For each of `functions`, a cell that holds its own point; -1 if there is none."""
        places, cells = runs(self.owners, len(self), functions)
        inside = self.holds(cells, points[places])
        found = np.full(len(functions), -1)
        found[places[inside]] = cells[inside]
        return found

    def offsets(self, cells: Index, points: Array) -> Ball:
        """`x - center`, for points that are read as stated numbers."""
        return Floats().stated(points) - self.centers[self.owners[cells]]

    def _parts(self, cells: Index) -> tuple[Ball, Rates]:
        return self.own.take(cells), self.rates.of(cells, len(self.owners))

    def _items_of(self, groups: Index, count: int) -> tuple[Index, Array]:
        drawn = self.items != NO_ITEM
        items, centers = np.full(count, NO_ITEM), np.zeros(count)
        items[groups[drawn]], centers[groups[drawn]] = self.items[drawn], self.centers[drawn]
        if (items[groups[drawn]] != self.items[drawn]).any():
            raise NotMarginal(SEVERAL_VARIABLES)
        return items, centers

    def _gathered(self, groups: Index, count: int) -> Quadratics:
        """Functions that each have the cells of one group."""
        cells = np.argsort(groups[self.owners], kind="stable")
        places = groups[self.owners][cells], self.lows[cells], self.highs[cells]
        items, centers = self._items_of(groups, count)
        return Quadratics(items, centers, np.zeros(count, int), *places, *self._parts(cells))

    def _bends_times(self, factor: Quadratics) -> Index:
        """A maximum stays one, or becomes a minimum, only if it is multiplied by a number of known sign."""
        if not self.bends.any():
            return self.bends
        level, signs = factor.own.take(0, axis=0), np.full(len(self), np.nan)
        signs[factor.owners] = np.where(abs(level) >= 0, np.sign(level.mid), np.nan)
        signs[(factor.items != NO_ITEM) | (factor.bends != 0)] = np.nan
        signs[factor.owners[factor.rates.cells]] = np.nan
        bends = np.where(self.bends == 0, 0.0, self.bends * signs)
        if np.isnan(bends).any():
            raise Refused(NOT_CONVEX)
        return bends.astype(int)


def values_at(quadratics: Ball, offsets: Ball) -> Ball:
    """Each column of coefficients at its own offset."""
    level, slope, curvature = (quadratics.take(k, axis=0) for k in range(3))
    return level + offsets * (slope + offsets * curvature)


def _product(one: Ball, other: Ball) -> Ball:
    degrees = [_degrees(one), _degrees(other)]
    if (degrees[0] + degrees[1] > 2).any():
        raise Refused("a term has a degree above 2")
    found = one.take(0, axis=0) * other
    if not degrees[0].any():
        return found
    for power in (1, 2):
        raised = np.zeros((2, *other.mid.shape))
        raised[:, power:] = other.mid[:-power], other.radius[:-power]
        found = found + one.take(power, axis=0) * Ball(*raised)
    return found


def _degrees(quadratics: Ball) -> Index:
    present = (quadratics.mid != 0) | (quadratics.radius != 0)
    return np.where(present[2], 2, present[1])


def _highest(a: Array, b: Array, c: Array, low: Array, high: Array) -> Array:
    """A float that `a + b u + c u**2` does not exceed from `low`, which is at least 0, to `high`."""
    with np.errstate(all="ignore"):
        vertex = b / (-2 * c)
        peak = a + b * vertex / 2 + 4 * EPSILON * (abs(a) + abs(b * vertex))
        inside = (c < 0) & (vertex >= low * (1 - 4 * EPSILON)) & (vertex <= high * (1 + 4 * EPSILON))
        found = np.where(inside, peak, -np.inf)
        for u in (low, np.where(np.isinf(high), low, high)):
            found = np.maximum(
                found, a + u * (b + u * c) + 4 * EPSILON * (abs(a) + u * (abs(b) + u * abs(c)))
            )
    rises = np.isinf(high) & ((c > 0) | ((c == 0) & (b > 0)))
    return np.where(low > high, -np.inf, np.where(rises | np.isnan(found), np.inf, found))


def _crossed(one: Quadratics, other: Quadratics) -> Quadratics:
    """The larger of two aligned functions. Wherever the cuts fall, the radii take up what the loser adds."""
    lead = one.own - other.own
    doubtful = abs(lead.mid) <= lead.radius
    doubts = 2 * lead.radius * doubtful
    lead = Ball(lead.mid * ~doubtful, lead.radius * ~doubtful)
    roots = _roots(lead.mid) + one.centers[one.owners]
    roots = np.sort(np.where((one.lows.real < roots) & (roots < one.highs.real), roots, np.inf), axis=0)
    lows = np.maximum(one.lows, np.vstack([one.lows.real, roots])).T.ravel()
    highs = np.minimum(one.highs, np.vstack([roots - SEAM, one.highs])).T.ravel()
    kept = np.flatnonzero((lows <= highs) & (lows.real < np.inf))
    cells = kept // 3
    found = replace(one, owners=one.owners[cells], lows=lows[kept], highs=highs[kept], own=lead.take(cells))
    ahead, behind = found.cell_suprema(), (-found).cell_suprema()
    winner = Floats().choose(behind <= ahead, one.own.take(cells), other.own.take(cells))
    radius = winner.radius + doubts[:, cells]
    radius[0] += np.maximum(np.minimum(ahead, behind), 0.0)
    return replace(found, own=Ball(winner.mid, radius * (1 + 4 * EPSILON)))


def _roots(quadratics: Array) -> Array:
    """Two rows of approximate roots; a missing one is not finite."""
    a, b, c = quadratics
    with np.errstate(all="ignore"):
        half = -(b + np.copysign(np.sqrt(b * b - 4 * a * c), b)) / 2
        return np.array([a / half, half / c])
