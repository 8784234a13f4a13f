"""Where the decisions of a separable loss will lie, and how much they and each item's loss will vary."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from moments._typing import Array, Index
from moments.checker.arithmetic import Ball
from moments.checker.quadratics import JUMP, Quadratics

#: Heights that differ by less than this share of their size are equal but for rounding.
_SAME_HEIGHT = 1e-13


def kinks(functions: Quadratics, count: int) -> Array:
    """For each of `count` decisions, the value that puts the kinks that it alone moves at the items' centres.

    It is NaN for one that moves none alone.
    """
    cells, unknowns, rates = functions.rates
    signs, firsts = np.zeros(len(functions.owners)), _firsts(functions.owners)
    bent = firsts[(functions.bends > 0)[functions.owners[firsts]] & (np.diff(firsts, append=len(signs)) > 1)]
    signs[bent], signs[bent + 1] = 1.0, -1.0
    pairs, places = np.unique(functions.owners[cells] * count + unknowns, return_inverse=True)
    slopes = np.bincount(places, signs[cells] * rates.mid[0], len(pairs))
    moving = abs(slopes) > _SAME_HEIGHT * np.bincount(places, abs(rates.mid[0]), len(pairs))
    owners, moved = np.divmod(pairs[moving], max(count, 1))
    gaps = np.bincount(functions.owners, signs * functions.own.mid[0], len(functions))
    alone = np.bincount(owners)[owners] == 1
    return _means((-gaps[owners] / slopes[moving])[alone], moved[alone], count)


class LossSizes(NamedTuple):
    """NaN stands for a size that the loss does not tell.

    Attributes:
        central: for each function, the highest of the cells at its item's centre.
        items: how much each item's loss varies over the item's length.
        decisions: the step in each decision that changes the losses by about that much.
    """

    central: Index
    items: Array
    decisions: Array

    @classmethod
    def of(cls, functions: Quadratics, lengths: Array, centers: Array) -> LossSizes:
        """For items that vary by `lengths`, and decisions near `centers`."""
        owners, items = functions.owners, functions.items[functions.owners]
        (heights, slopes, curvatures), u = functions.at(Ball(centers)).own.mid, lengths[items]
        is_central = functions.holds(np.arange(len(owners)), functions.centers[owners])
        central = np.lexsort((-heights, ~is_central, owners))[_firsts(owners)]
        steps = abs(heights - heights[central][owners])
        steps *= steps > _SAME_HEIGHT * abs(heights)
        jumps = (functions.lows.imag == JUMP.imag) | (functions.highs.imag == -JUMP.imag)
        sizes = _largest(u * (abs(slopes) + u * abs(curvatures)) + jumps * steps, items, len(lengths))
        sizes = np.where(sizes > 0, sizes, _largest(steps, items, len(lengths)))
        sizes[sizes == 0] = np.nan

        cells, unknowns, rates = functions.rates
        pairs, places = np.unique(owners[cells] * len(centers) + unknowns, return_inverse=True)
        own, decisions = np.divmod(pairs, max(len(centers), 1))
        common = np.bincount(places, rates.mid[0], len(pairs)) / np.bincount(owners)[own]
        changes = abs(rates.mid[0] - common[places]) + u[cells] * (
            abs(rates.mid[1]) + u[cells] * abs(rates.mid[2])
        )
        changes = _largest(changes, places, len(pairs))
        told = (changes > _SAME_HEIGHT * abs(common)) & (sizes[functions.items[own]] > 0)
        logs = np.log(sizes[functions.items[own[told]]] / changes[told])
        return cls(central, sizes, np.exp(_means(logs, decisions[told], len(centers))))


def _firsts(owners: Index) -> Index:
    return np.flatnonzero(np.diff(owners, prepend=-1))


def _largest(values: Array, groups: Index, count: int) -> Array:
    found = np.zeros(count)
    np.maximum.at(found, groups, values)
    return found


def _means(values: Array, groups: Index, count: int) -> Array:
    counts = np.bincount(groups, minlength=count)
    return np.bincount(groups, values, count) / np.where(counts > 0, counts, np.nan)
