"""One or two atoms with a given mass, mean and variance within an interval, for many intervals at once."""

from __future__ import annotations

import numpy as np

from moments._typing import Array, Index, Mask

#: A cell's moments below this share of those of its item are rounding.
_NO_SPREAD = 2e-14
#: Mass that escapes to infinity is given this share of its item's, to the power of the moment it carries.
_ESCAPING = 1e-14
#: An atom stands for an escape if it has less than the first share of its item's mass, and more than the
#: second share of its variance.
FAR_MASS, CARRIED = 1e-9, 1e-4
#: An atom with less than this share of its item's mass and of its variance is rounding.
_NO_MASS = 1e-17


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
        is_short = is_unbounded & (floor > masses) & (floor < masses + FAR_MASS * whole)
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
    return sources[kept], offsets[kept], masses[kept], ((shares < FAR_MASS) & (carried > CARRIED))[kept]
