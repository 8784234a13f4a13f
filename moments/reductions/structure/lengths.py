"""How far each item lies from its centre, as far as its constraints and its support tell."""

from __future__ import annotations

import numpy as np

from moments._typing import Array, Mask
from moments.checker.marginals import Marginals
from moments.checker.quadratics import Quadratics

#: A variance below this share of the terms of its constraint is 0.
_NO_VARIANCE = 1e-15


def mean_cells(marginals: Marginals) -> Mask:
    """The cells of the rows that give an item's mean by an equation."""
    rows = marginals.rows
    _, slope, curvature = rows.own.mid
    return rows.is_whole & marginals.equations[rows.owners] & (curvature == 0) & (slope != 0)


def without_variance(marginals: Marginals) -> Mask:
    """The items whose mean is given, and whose variance is then 0."""
    rows, count = marginals.rows, len(marginals.randoms)
    (level, slope, curvature), items = rows.own.mid, rows.items[rows.owners]
    is_equation = marginals.equations[rows.owners]
    at_center = (slope == 0) | (np.bincount(items, mean_cells(marginals), count) > 0)[items]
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


def row_sizes_of(marginals: Marginals, lengths: Array) -> Array:
    found = np.zeros(len(marginals.rows))
    np.maximum.at(found, marginals.rows.owners, cell_sizes(marginals.rows, lengths))
    return np.where(found > 0, found, 1.0)


def cell_sizes(functions: Quadratics, lengths: Array) -> Array:
    """For each cell, the size of its terms at the item's length."""
    (level, slope, curvature), u = abs(functions.own.mid), lengths[functions.items[functions.owners]]
    return level + u * (slope + u * curvature)
