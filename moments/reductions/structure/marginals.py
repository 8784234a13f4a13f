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
from .intervals import CARRIED, FAR_MASS, atoms_within
from .lengths import lengths_of, row_sizes_of, without_variance
from .margins import steepened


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
        units = self.sizes[marginals.rows.items] / row_sizes_of(marginals, self.lengths)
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
        self._curvatures, self._is_ray = c, ~self._may_spread & (np.isinf(low) | np.isinf(high))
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
        firsts, seconds = self._without_escapes(optimum, masses, firsts, seconds)
        seconds = np.where(self._may_spread, seconds, firsts**2 / np.where(masses > 0, masses, np.inf))
        items = self.items[cells.owners]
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
        """A moment moves from where it would escape to a cell with mass and room, if that costs nothing."""
        items, (low, high) = self.items[self._cells.owners], self._ends
        whole = np.bincount(items, masses)[items]
        is_light = masses <= FAR_MASS * whole
        is_free = self._is_ray & (abs(optimum(self._curvatures)) * seconds <= FAR_MASS * self._sizes * whole)
        with np.errstate(invalid="ignore"):
            margins = np.minimum(firsts - masses * low, masses * high - firsts)
        rooms = np.where(self._is_ray & ~is_light, margins, 0.0)
        order, hosts = np.argsort(rooms), np.zeros(self._regions.max(initial=0) + 1, int)
        hosts[self._regions[order]] = order
        hosts = hosts[self._regions]
        spreads = np.maximum(np.sqrt(whole * np.maximum(seconds, 0.0)), abs(firsts))
        has_room = CARRIED * spreads < np.array([rooms, rooms[hosts]])
        sides = np.isinf(self._ends)
        is_alike = (seconds > 0) | (sides == sides[:, hosts]).all(axis=0)
        is_moved = is_free & is_alike & ~has_room[0] & has_room[1]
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
