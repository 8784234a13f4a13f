"""Scarf's bound as one cone, for each item with a mean and a variance on the line, and a loss of two pieces.

With `v` standardised the loss is `middle + |a + b v|`, where `middle` is affine in `v`. The worst mean of the
absolute value is the length `r` of `(a, b)`, and its certificate is `((a + b v)**2 + r**2) / (2 r)`.
"""

from __future__ import annotations

import numpy as np

from moments._typing import Array
from moments.checker.marginals import Marginals
from moments.checker.quadratics import Quadratics

from .affines import Affines
from .builder import Builder, Optimum
from .intervals import atoms_within
from .lengths import mean_cells, without_variance
from .marginals import ItemAtoms, coefficients

#: A multiplier this near the surface of its cone is on it: each piece then has one atom.
_ON_SURFACE = 2e-14


class ScarfCones:
    """Those of `items`. Their losses are `functions[items]`, whose worst means are at most `levels`."""

    def __init__(
        self, marginals: Marginals, functions: Quadratics, unknowns: Affines, builder: Builder, sizes: Array
    ) -> None:
        self.marginals = marginals
        rows, count = marginals.rows, len(marginals.randoms)
        (level, _, curvature), owners = rows.own.mid, rows.items[rows.owners]
        is_equation = marginals.equations[rows.owners]
        is_mean = mean_cells(marginals)
        is_variance = rows.is_whole & (level * curvature < 0) & (is_equation | (curvature > 0))
        means, variances = np.full((2, count), -1)
        means[owners[is_mean]], variances[owners[is_variance]] = (
            np.flatnonzero(is_mean),
            np.flatnonzero(is_variance),
        )
        fits = (means >= 0) & (variances >= 0) & (np.bincount(rows.items, minlength=count) == 2)
        fits &= np.bincount(marginals.support.owners, marginals.support.is_whole, count) > 0
        fits &= ~without_variance(marginals) & (len(functions) == count)
        is_line = functions.is_whole & (functions.own.mid[2] == 0)
        is_line[functions.rates.cells[functions.rates.quadratics.mid[2] != 0]] = False
        for counted in (None, is_line):
            fits &= np.bincount(functions.owners, counted, len(functions))[:count] == 2

        self.items = np.flatnonzero(fits)
        self._rows = means[self.items], variances[self.items]
        self._std = np.sqrt(-level[self._rows[1]] / curvature[self._rows[1]])
        self._firsts = firsts = np.searchsorted(functions.owners, self.items)
        heights, slopes = (coefficients(functions, power, unknowns) for power in (0, 1))
        height, other = heights[firsts], heights[firsts + 1]
        self._slopes = slopes[firsts], slopes[firsts + 1]
        self._a, self._b = (height - other) * 0.5, (self._slopes[0] - self._slopes[1]) * (self._std / 2)
        lengths, places = builder.variables(len(firsts), sizes[self.items]), np.arange(len(firsts))
        tails = Affines.stack([self._a, self._b]).sum(np.append(2 * places, 2 * places + 1), 2 * len(places))
        self._cones = builder.cones(lengths, tails)
        self.levels = (height + other) * 0.5 + lengths

    def multipliers(self, optimum: Optimum) -> Array:
        """For all rows; those of other items are 0."""
        rows, (means, variances), std = self.marginals.rows, self._rows, self._std
        a, b = optimum(self._a), optimum(self._b)
        lengths = np.where(b != 0, np.hypot(a, b), 1.0)
        linear = (optimum(self._slopes[0]) + optimum(self._slopes[1])) / 2 + a * b / (lengths * std)
        (_, slope, curvature), found = rows.own.mid, np.zeros(len(rows))
        square = (b / std) ** 2 / (2 * lengths * curvature[variances])
        found[rows.owners[variances]] = square
        found[rows.owners[means]] = (linear - square * slope[variances]) / slope[means]
        return found

    def atoms(self, optimum: Optimum) -> ItemAtoms:
        """A cone's multipliers give the total mass, and the means of the sign and of `v` times the sign."""
        total, *signed = optimum.multipliers[self._cones].reshape(-1, 3).T
        sign, product = np.clip(-np.array(signed) / np.where(total > 0, total, 1.0), -1.0, 1.0)
        room = (1 + sign) * (1 - sign)
        product = np.where(product**2 > room - _ON_SURFACE, np.copysign(np.sqrt(room), product), product)
        masses, firsts = np.array([1 + sign, 1 - sign]) / 2, np.array([product, -product]) / 2
        seconds = firsts**2 / np.where(masses > 0, masses, 1.0)
        seconds += (1 - seconds.sum(axis=0)) * np.array([sign >= 0, sign < 0])
        items, ends = np.tile(self.items, 2), np.full(masses.size, np.inf)
        moments = masses.ravel(), (firsts * self._std).ravel(), (seconds * self._std**2).ravel()
        sources, offsets, weights, escaping = atoms_within(items, *moments, -ends, ends)
        cells = np.append(self._firsts, self._firsts + 1)[sources]
        return ItemAtoms(
            items[sources], cells, self.marginals.centers[items[sources]] + offsets, weights, escaping
        )
