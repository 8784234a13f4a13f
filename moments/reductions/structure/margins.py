"""Multipliers with the margins that the checker needs where a certificate is parallel to its function."""

from __future__ import annotations

import numpy as np

from moments._typing import Array, Index
from moments.checker.marginals import Marginals
from moments.checker.quadratics import Quadratics

from .lengths import cell_sizes, lengths_of, mean_cells, row_sizes_of, without_variance

#: An end of the support this many deviations away needs a margin as an infinite one does.
_FAR_END = 1e3
#: A certificate is good if it passes its level by less than this share of its terms.
_GOOD_EXCESS = 1e-13
#: The multiples of its item's size by which a certificate is made steeper, until it is good.
_MARGINS = 10.0 ** np.arange(-14, 19, 2)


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
    row_sizes = row_sizes_of(marginals, lengths)
    sizes = np.bincount(items[functions.owners], cell_sizes(functions, lengths), count)
    sizes = sizes + np.bincount(rows, abs(multipliers) * row_sizes, count)
    good = _GOOD_EXCESS * (sizes + np.bincount(items, abs(levels), count)) * ~without_variance(marginals)
    best, (least, reached), step = multipliers, excesses(multipliers), None
    for margin in _MARGINS:
        if (least <= good).all():
            break
        if step is None:
            step = _without_tilt(marginals, _steeper(marginals, lengths) * sizes[rows] / row_sizes)
        trial = multipliers + margin * step
        found, own = excesses(trial)
        better = (found < least) & (least > good)
        best, least = np.where(better[rows], trial, best), np.where(better, found, least)
        reached = np.where(better[items], own, reached)
    return best, reached


def _without_tilt(marginals: Marginals, step: Array) -> Array:
    """For an item without variance, the mean's multiplier takes up the slope of `step` at the centre."""
    rows, count = marginals.rows, len(marginals.randoms)
    slope, items = rows.own.mid[1], rows.items[rows.owners]
    tilts = np.bincount(items, rows.is_whole * step[rows.owners] * slope, count) * without_variance(marginals)
    means = np.flatnonzero(mean_cells(marginals))
    means = means[np.unique(items[means], return_index=True)[1]]
    return step - np.bincount(rows.owners[means], tilts[items[means]] / slope[means], len(step))


def _steeper(marginals: Marginals, lengths: Array) -> Array:
    """For each row, 1 or -1 if that multiple of it grows far out and spoils no leading term; or else 0."""
    own, count = marginals.combinations, len(marginals.equations)
    cells, rows, quadratics = own.rates
    rises, falls = np.zeros((2, count), bool)
    for side, ends in ((-1.0, own.lows.real), (1.0, own.highs.real)):
        is_curved = np.bincount(cells, quadratics.mid[2] != 0, len(own.owners)) > 0
        is_far = abs(ends - own.centers[own.owners]) > _FAR_END * lengths[own.owners]
        leading = np.where(is_curved[cells], quadratics.mid[2], side * quadratics.mid[1]) * is_far[cells]
        rises[rows[leading > 0]] = True
        falls[rows[leading < 0]] = True
    certain = without_variance(marginals)[own.owners[cells]]
    rises[rows[certain & (quadratics.mid[2] > 0)]] = True
    falls[rows[certain & (quadratics.mid[2] < 0)]] = True
    return 1.0 * (rises & ~falls) - 1.0 * (falls & ~rises & marginals.equations)
