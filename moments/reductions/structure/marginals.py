"""Certificates under marginal information: the multipliers as variables, and the atoms from their duals.

The functions `h_i`, whose means are at most 0, are those of `checker.marginals`. A structure makes one
`MarginalCertificate`, asks it to put `h_i + level` above as many functions as it needs, and bounds the mean
of its loss by a sum of levels.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from moments._typing import Array, Index, Mask
from moments.checker.arithmetic import Ball
from moments.checker.marginals import Marginals
from moments.checker.quadratics import JUMP, Quadratics, Rates
from moments.language import terms
from moments.language.expectation import Constraint
from moments.language.objective import Objective
from moments.language.shapes import Shape
from moments.language.terms import Term

from .affines import Affines
from .builder import Builder, Optimum

#: A variance below this share of the terms of its constraint is 0.
_NO_VARIANCE = 1e-15
#: A cell's moments below this share of those of its item are rounding.
_NO_SPREAD = 2e-14
#: Mass that escapes to infinity is given this share of its item's, to the power of the moment it carries.
_ESCAPING = 1e-14
#: An atom stands for an escape if it has less than the first share of its item's mass, and more than the
#: second share of its variance.
_FAR_MASS, _CARRIED = 1e-9, 1e-4
#: An atom with less than this share of its item's mass and of its variance is rounding.
_NO_MASS = 1e-17
#: A certificate is good if it passes its level by less than this share of its terms.
_GOOD_EXCESS = 1e-13
#: The multiples of its item's size by which a certificate is made steeper, until it is good.
_MARGINS = 10.0 ** np.arange(-14, 19, 2)


class ItemAtoms(NamedTuple):
    """Atoms of single items. Each comes from one of the `cells` of one of the `functions` that were posed.

    The masses of a function add up to the dual value of its level. A tiny mass far away is `escaping`, and so
    is an atom beside a jump: the bound is then only approached.
    """

    functions: Index
    cells: Index
    points: Array
    masses: Array
    escaping: Mask


class MarginalCertificate:
    """The multipliers of all rows of `marginals`, as variables of `builder`."""

    def __init__(
        self, marginals: Marginals, builder: Builder, posed: Mask | None = None, sizes: Array | None = None
    ) -> None:
        """Only the items that are `posed` get variables. `sizes` say how much each one's loss varies."""
        self.lengths = lengths_of(marginals)
        self.sizes = np.full(len(self.lengths), np.nan) if sizes is None else sizes
        units = self.sizes[marginals.rows.items] / _row_sizes(marginals, self.lengths)
        self.marginals, self.builder = marginals, builder
        certain = without_variance(marginals)
        posed = ~certain if posed is None else posed & ~certain
        used = np.flatnonzero(posed[marginals.rows.items])
        self.variables = builder.variables(len(used), units[used]).sum(used, len(marginals.rows))
        builder.nonnegative(self.variables[used[~marginals.equations[used]]])
        own = marginals.combinations
        points = marginals.centers[own.owners]
        kept = ~certain[own.owners] | ((own.lows <= points) & (points <= own.highs))
        lows, highs = (np.where(certain[own.owners], points, ends) for ends in (own.lows, own.highs))
        #: The combinations, on the part of the support that the moments leave.
        self.confined = replace(own, lows=lows, highs=highs).only(kept)
        self._posed: list[Majorants] = []

    def above(self, functions: Quadratics, items: Index, unknowns: Affines, levels: Affines) -> Majorants:
        """Require `h_i + level >= f` on the support, for each of `functions` with its item and its level."""
        self._posed.append(Majorants(self, functions, items, unknowns, levels))
        return self._posed[-1]

    def above_lines(self, items: Index, slopes: Array, levels: Affines) -> Majorants:
        """Require `h_i + level >= slope * (x - center)`, for each triple of an item, a slope and a level.

        The centres are `marginals.centers`. Counting from them keeps the program well scaled.
        """
        lines = Quadratics.lines(items, self.marginals.centers[items], Ball(0.0), Ball.rounding(slopes))
        return self.above(lines, items, Affines.of(0.0), levels)

    def multipliers(self, optimum: Optimum) -> Array:
        """Those of the optimum, made steeper where the checker would else find a large excess far out."""
        gaps = [posed.at(optimum) for posed in self._posed]
        items = np.concatenate([posed.items for posed in self._posed])
        levels = np.concatenate([optimum(posed.levels) for posed in self._posed])
        return steepened(self.marginals, self.solved(optimum), Quadratics.stack(gaps), items, levels)[0]

    def solved(self, optimum: Optimum) -> Array:
        found = optimum(self.variables)
        return np.where(self.marginals.equations, found, np.maximum(found, 0.0))


class Majorants:
    """The constraints of one call of `MarginalCertificate.above`.

    A quadratic is nonnegative on an interval if it is so everywhere, less a nonnegative multiple of one that
    is positive just there. An affine function need only be so at the ends.
    """

    def __init__(
        self,
        owner: MarginalCertificate,
        functions: Quadratics,
        items: Index,
        unknowns: Affines,
        levels: Affines,
    ) -> None:
        self.functions, self.items, self.unknowns, self.levels = functions, items, unknowns, levels
        builder = owner.builder
        cells, below = owner.confined[items].aligned(functions)
        self._cells, self._sizes = cells, owner.sizes[items[cells.owners]]
        pair = _numbered(owner.confined)[items].aligned(_numbered(functions))
        #: For each cell, that of `h_i` and that of the function which it is part of.
        self._regions, self._sources = (part.own.mid[0].astype(int) for part in pair)
        a, b, c = (
            coefficients(cells, power, owner.variables) - coefficients(below, power, unknowns)
            for power in range(3)
        )
        a = a + levels[cells.owners]
        centers = cells.centers[cells.owners]
        self._ends = low, high = cells.lows.real - centers, cells.highs.real - centers
        is_curved = ((c.constant != 0) | (np.bincount(c.rows, minlength=len(c)) > 0)) & (low < high)

        # Spread within a cell is of use only to a curved function, or to a row that it does not make worse.
        self._may_spread = below.own.mid[2] != 0
        self._may_spread[below.rates.cells[below.rates.quadratics.mid[2] != 0]] = True
        self._curvatures, self._is_ray = c, is_curved & ~self._may_spread & (np.isinf(low) | np.isinf(high))
        self._is_ray[below.rates.cells[below.rates.quadratics.mid[1] != 0]] = False
        places, rows, quadratics = cells.rates
        gains = np.where(owner.marginals.equations[rows], quadratics.mid[2] != 0, quadratics.mid[2] < 0)
        self._may_spread[places[gains]] = True

        self._curved = curved = np.flatnonzero(is_curved)
        bounded = np.flatnonzero((np.isfinite(low) | np.isfinite(high))[curved])
        inside = _positive_between(low[curved][bounded], high[curved][bounded])
        own = items[cells.owners[curved[bounded]]]
        spans = sum(abs(part) * owner.lengths[own] ** power for power, part in enumerate(inside))
        shares = builder.variables(len(bounded), owner.sizes[own] / spans)
        builder.nonnegative(shares)
        parts = (
            whole[curved] - (shares * part).sum(bounded, len(curved))
            for whole, part in zip((a, b, c), inside, strict=True)
        )
        self._cones = builder.quadratics(*parts)

        # Each row is the value at a point, or the slope towards an infinite end.
        straight = np.flatnonzero(~is_curved)
        longer = straight[(low < high)[straight]]
        lines = straight[(np.isinf(low) & np.isinf(high))[straight]]
        self._straight = rows = np.concatenate([straight, longer, lines])
        places = np.concatenate([low[straight], high[longer], np.zeros(len(lines))])
        self._masses = 1.0 * np.isfinite(places)
        self._firsts = np.where(np.isfinite(places), places, np.sign(places))
        values = a[rows] * self._masses + b[rows] * self._firsts + c[rows] * self._firsts**2
        self._rows = builder.nonnegative(values)

    def at(self, optimum: Optimum) -> Quadratics:
        """The functions, with their unknowns as in `optimum`."""
        return self.functions.at(Ball(optimum(self.unknowns)))

    def atoms(self, optimum: Optimum) -> ItemAtoms:
        """One atom for each cell with mass, or two if the moments have a variance within it."""
        cells, count = self._cells, len(self._cells.owners)
        weights = optimum.multipliers[self._rows][:, 0]
        masses = np.bincount(self._straight, weights * self._masses, count).astype(float)
        firsts = np.bincount(self._straight, weights * self._firsts, count).astype(float)
        seconds = np.zeros(count)
        integrals = optimum.multipliers[self._cones].reshape(-1, 3).T
        masses[self._curved], seconds[self._curved], firsts[self._curved] = integrals
        seconds = np.where(self._may_spread, seconds, firsts**2 / np.where(masses > 0, masses, np.inf))
        items = self.items[cells.owners]
        firsts, seconds = self._without_escapes(optimum, masses, firsts, seconds)
        sources, offsets, masses, escaping = atoms_within(items, masses, firsts, seconds, *self._ends)
        lows, highs = cells.lows[sources], cells.highs[sources]
        low = np.where(lows.imag == JUMP.imag, np.nextafter(lows.real, np.inf), lows.real)
        high = np.where(highs.imag == -JUMP.imag, np.nextafter(highs.real, -np.inf), highs.real)
        points = cells.centers[cells.owners[sources]] + offsets
        points = np.where(offsets <= self._ends[0][sources], low, points)
        points = np.clip(np.where(offsets >= self._ends[1][sources], high, points), low, high)
        escaping |= ((points == low) & (low != lows.real)) | ((points == high) & (high != highs.real))
        return ItemAtoms(cells.owners[sources], self._sources[sources], points, masses, escaping)

    def _without_escapes(self, optimum: Optimum, masses: Array, firsts: Array, seconds: Array) -> list[Array]:
        """Variance that is worth nothing moves from where it would escape to a cell with mass and room."""
        items, (low, high) = self.items[self._cells.owners], self._ends
        whole = np.bincount(items, masses)[items]
        is_light = masses < _FAR_MASS * whole
        is_free = self._is_ray & (abs(optimum(self._curvatures)) * seconds <= _FAR_MASS * self._sizes * whole)
        with np.errstate(invalid="ignore"):
            margins = np.minimum(firsts - masses * low, masses * high - firsts)
        rooms = np.where(self._is_ray & ~is_light, margins, 0.0)
        order, hosts = np.argsort(rooms), np.zeros(self._regions.max(initial=0) + 1, int)
        hosts[self._regions[order]] = order
        hosts = hosts[self._regions]
        has_room = _CARRIED * np.sqrt(whole * np.maximum(seconds, 0.0)) < np.array([rooms, rooms[hosts]])
        is_moved = is_free & ~has_room[0] & has_room[1]
        places = np.where(is_light, np.clip(0.0, low, high), firsts / np.where(is_light, 1.0, masses))
        found = []
        for power, moment in ((1, firsts), (2, seconds)):
            moved = is_moved * (moment - masses * places**power)
            found.append(moment - moved + np.bincount(hosts, moved, len(moved)))
        return found


def _numbered(functions: Quadratics) -> Quadratics:
    """With the number of each cell as its value."""
    own = np.zeros((2, 3, len(functions.owners)))
    own[0, 0] = np.arange(len(functions.owners))
    return replace(functions, own=Ball(*own))


def has_joint_maximum(objective: Objective) -> bool:
    """Whether a maximum holds several random variables. The loss is then meant as a longest path."""
    nodes = (term for term in terms.walk(objective.terms()) if isinstance(term, terms.Node))
    return any(node.op in ("max", "min") and len(terms.variables([node], "random")) > 1 for node in nodes)


def slopes_of(marginals: Marginals, multipliers: Array) -> Mapping[Constraint | Shape, Array]:
    """The multipliers of the user's constraints, as `Certificate` takes them."""
    constraints = marginals.known.constraints
    parts = np.split(multipliers, np.cumsum([len(c.left) for c in constraints]))
    return {c: -part if c.sense == ">=" else part for c, part in zip(constraints, parts, strict=False)}


def terms_of(marginals: Marginals, multipliers: Array) -> list[Term]:
    """The summands of all `h_i`. With the bound as a constant, they make the certificate's function."""
    pairs = zip(multipliers.tolist(), marginals.known.rows, strict=True)
    return [terms.multiply(multiplier, row.term) for multiplier, row in pairs if multiplier]


def steepened(
    marginals: Marginals, multipliers: Array, functions: Quadratics, items: Index, levels: Array
) -> tuple[Array, Array]:
    """Multipliers near those given, for which the checker finds `functions` least above `h_i + levels`.

    A certificate that is parallel to its function far out needs a margin there, and one for a variance of 0
    is only approached. The levels that the checker finds are returned too.
    """
    count, rows = len(marginals.randoms), marginals.rows.items

    def excesses(trial: Array) -> tuple[Array, Array]:
        found, reached = np.full(count, -np.inf), marginals.excesses(functions, items, trial)
        np.maximum.at(found, items, reached - levels)
        return found, reached

    lengths = lengths_of(marginals)
    row_sizes = _row_sizes(marginals, lengths)
    sizes = np.bincount(items[functions.owners], _sizes(functions, lengths), count)
    sizes = sizes + np.bincount(rows, abs(multipliers) * row_sizes, count)
    good = _GOOD_EXCESS * (sizes + np.bincount(items, abs(levels), count)) * ~without_variance(marginals)
    best, (least, reached), step = multipliers, excesses(multipliers), None
    for margin in _MARGINS:
        if (least <= good).all():
            break
        if step is None:
            step = _without_tilt(marginals, _steeper(marginals) * sizes[rows] / row_sizes)
        trial = multipliers + margin * step
        found, own = excesses(trial)
        better = (found < least) & (least > good)
        best, least = np.where(better[rows], trial, best), np.where(better, found, least)
        reached = np.where(better[items], own, reached)
    return best, reached


def coefficients(functions: Quadratics, power: int, unknowns: Affines) -> Affines:
    """That of one power of `x - center`, for each cell."""
    rates: Rates = functions.rates
    used = np.flatnonzero(rates.quadratics.mid[power])
    parts = unknowns[rates.unknowns[used]] * rates.quadratics.mid[power, used]
    return parts.sum(rates.cells[used], len(functions.owners)) + functions.own.mid[power]


def _positive_between(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """The coefficients of `(u - low) * (high - u)`, where an infinite end gives the factor 1."""
    left = np.where(np.isinf(low), [[1.0], [0.0]], [-low, np.ones(len(low))])
    right = np.where(np.isinf(high), [[1.0], [0.0]], [high, -np.ones(len(high))])
    return left[0] * right[0], left[0] * right[1] + left[1] * right[0], left[1] * right[1]


def atoms_within(
    items: Index, masses: Array, firsts: Array, seconds: Array, low: Array, high: Array
) -> tuple[Index, Array, Array, Mask]:
    """Offsets within each cell that have its moments: their cells, places and masses, and the escapes."""
    whole, second, first = (np.bincount(items, part)[items] for part in (masses, seconds, abs(firsts)))
    with np.errstate(all="ignore"):
        reach = np.maximum(np.sqrt(second / whole), first / whole)
        is_unbounded = np.isinf(low) | np.isinf(high)
        floor = np.where(seconds > 0, firsts**2 / seconds, _ESCAPING * abs(firsts) / reach)
        floor = np.maximum(floor, _ESCAPING**2 * seconds / reach**2)
        is_short = is_unbounded & (floor > masses) & (floor < masses + _FAR_MASS * whole)
        masses = np.where(is_short, floor, masses)
        means = np.clip(firsts / masses, low, high)
        variances = np.where(
            seconds - masses * means**2 > _NO_SPREAD * second, seconds / masses - means**2, 0.0
        )
        spreads = np.sqrt(variances)
        below = np.minimum(spreads, means - low)
        above = np.minimum(spreads, high - means)
        least = np.minimum(spreads, _ESCAPING * reach * whole / masses)
        below, above = (
            np.where(above < below, variances / np.maximum(above, least), np.maximum(below, least)),
            np.where(above < below, np.maximum(above, least), variances / np.maximum(below, least)),
        )
        is_split = variances > 0
        lower = np.where(is_split, masses * above / (above + below), masses)
        upper = np.where(is_split, masses * below / (above + below), 0.0)
        offsets = np.concatenate([means - np.where(is_split, below, 0.0), means + above])
    sources, masses = np.tile(np.arange(len(items)), 2), np.concatenate([lower, upper])
    kept = np.flatnonzero(masses > 0)
    sources, offsets, masses = sources[kept], offsets[kept], masses[kept]
    offsets = np.clip(offsets, low[sources], high[sources])
    with np.errstate(all="ignore"):  # A small mass has few digits, so far out the second moment sets it.
        factors = (seconds / np.bincount(sources, masses * offsets**2, len(items)))[sources]
    masses *= np.where(
        (abs(factors - 1) * masses < _NO_SPREAD * whole[sources]) & (factors > 0), factors, 1.0
    )
    shares = masses / whole[sources]
    carried = shares * (offsets / np.where(reach > 0, reach, 1.0)[sources]) ** 2
    kept = np.flatnonzero(np.maximum(shares, carried) > _NO_MASS)
    return sources[kept], offsets[kept], masses[kept], ((shares < _FAR_MASS) & (carried > _CARRIED))[kept]


def without_variance(marginals: Marginals) -> Mask:
    """The items whose mean is given, and whose variance is then 0."""
    rows, count = marginals.rows, len(marginals.randoms)
    (level, slope, curvature), items = rows.own.mid, rows.items[rows.owners]
    is_equation = marginals.equations[rows.owners]
    is_mean = rows.is_whole & is_equation & (curvature == 0) & (slope != 0)
    at_center = (slope == 0) | (np.bincount(items, is_mean, count) > 0)[items]
    is_convex = (curvature > 0) | (is_equation & (curvature < 0))
    vanishes = abs(level) <= _NO_VARIANCE * abs(slope * marginals.centers[items])
    return np.bincount(items, rows.is_whole & is_convex & at_center & vanishes, count) > 0


def lengths_of(marginals: Marginals) -> Array:
    """For each item, about how far it lies from its centre."""
    rows, support = marginals.rows, marginals.support
    (level, slope, curvature), found = abs(rows.own.mid), np.full(len(support), np.inf)
    with np.errstate(all="ignore"):
        reaches = np.where(
            curvature > 0, np.sqrt(level / curvature), np.where(rows.is_whole, np.inf, level / slope)
        )
    told = np.isfinite(reaches) & (level > rows.own.radius[0])
    np.minimum.at(found, rows.items[rows.owners[told]], reaches[told])
    below, above, centers = *np.zeros((2, len(support))), support.centers[support.owners]
    np.maximum.at(below, support.owners, centers - support.lows.real)
    np.maximum.at(above, support.owners, support.highs.real - centers)
    nearer, further = np.minimum(below, above), np.maximum(below, above)
    with np.errstate(invalid="ignore"):
        ranges = np.where(
            np.isinf(further), np.where(np.isinf(found), nearer, np.inf), np.sqrt(nearer * further)
        )
    found = np.minimum(found, np.where(ranges > 0, ranges, np.inf))
    told, places = np.isfinite(found), np.where(marginals.centers == 0, 1.0, abs(marginals.centers))
    return np.where(told, found, places * (np.median((found / places)[told]) if told.any() else 1.0))


def _row_sizes(marginals: Marginals, lengths: Array) -> Array:
    found = np.zeros(len(marginals.rows))
    np.maximum.at(found, marginals.rows.owners, _sizes(marginals.rows, lengths))
    return np.where(found > 0, found, 1.0)


def _sizes(functions: Quadratics, lengths: Array) -> Array:
    """For each cell, the size of its terms at the item's length."""
    (level, slope, curvature), u = abs(functions.own.mid), lengths[functions.items[functions.owners]]
    return level + u * (slope + u * curvature)


def _without_tilt(marginals: Marginals, step: Array) -> Array:
    """For an item without variance, the mean's multiplier takes up the slope of `step` at the centre."""
    rows, count = marginals.rows, len(marginals.randoms)
    (_, slope, curvature), items = rows.own.mid, rows.items[rows.owners]
    tilts = np.bincount(items, rows.is_whole * step[rows.owners] * slope, count) * without_variance(marginals)
    means = np.flatnonzero(rows.is_whole & marginals.equations[rows.owners] & (curvature == 0) & (slope != 0))
    means = means[np.unique(items[means], return_index=True)[1]]
    return step - np.bincount(rows.owners[means], tilts[items[means]] / slope[means], len(step))


def _steeper(marginals: Marginals) -> Array:
    """For each row, 1 or -1 if that multiple of it grows far out and spoils no leading term; or else 0."""
    own, count = marginals.combinations, len(marginals.equations)
    cells, rows, quadratics = own.rates
    rises, falls = np.zeros((2, count), bool)
    for side, ends in ((-1.0, own.lows.real), (1.0, own.highs.real)):
        is_curved = np.bincount(cells, quadratics.mid[2] != 0, len(own.owners)) > 0
        leading = (
            np.where(is_curved[cells], quadratics.mid[2], side * quadratics.mid[1]) * np.isinf(ends)[cells]
        )
        rises[rows[leading > 0]] = True
        falls[rows[leading < 0]] = True
    certain = without_variance(marginals)[own.owners[cells]]
    rises[rows[certain & (quadratics.mid[2] > 0)]] = True
    falls[rows[certain & (quadratics.mid[2] < 0)]] = True
    return 1.0 * (rises & ~falls) - 1.0 * (falls & ~rises & marginals.equations)
