"""The upper bound: make a slack nonnegative on the whole of every block, and pay for it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from moments._typing import Array

from .atoms import Columns, rounding_share
from .extrema import candidates, local_minima
from .growth import Growth
from .newton import SPARSE
from .semi_infinite import SemiInfinite, horner

#: A plain linear constraint holds if it is missed by less than this share of its terms.
MISS = 1e-12
#: A repair that costs less than this is not worth improving.
_CHEAP = 1e-13
#: One that costs more than this is worth trying in another way.
_DEAR = 1e-9


class CellDual(NamedTuple):
    """Variables whose slack is nonnegative on every cell, and their cost in each copy.

    `misses` is how far each plain linear constraint is from holding. If one fails, `upper` is infinite.
    """

    v: Array
    upper: Array
    misses: Array


def certify(growth: Growth, v: Array) -> CellDual | None:
    """The cheapest repair of `v` that was found, or None."""
    program, share = growth.program, rounding_share(growth.program)
    if not np.isfinite(v).all():
        return None
    v = np.where(
        v < program.least + 1e-15, program.least, np.where(v > program.most - 1e-15, program.most, v)
    )
    slack, rounding = program.slack(v), share * program.magnitude(v)
    top_up = _top_up(program, slack, rounding)[0] if growth.has_floor(slack, rounding) else None
    best = v + top_up if top_up is not None and top_up.max() < _CHEAP else _lifted(growth, v)
    if best is None:
        return None
    if abs(best - v).max() > _DEAR and len(v) < SPARSE and (nudged := _nudged(program, v)) is not None:
        other = _lifted(growth, nudged)
        best = best if other is None else min(best, other, key=lambda repaired: abs(repaired - v).max())
    misses = np.zeros(len(slack))
    if (plain := program.mass < 0).any():
        level = program.slack(best)[:, 0]
        misses[plain] = np.where(program.equality, abs(level), -level)[plain]
    holds = program.by_copy(misses <= MISS * (1 + rounding[:, 0] / share)).all(axis=1)
    costs = program.by_copy(program.cost * best + share * abs(program.cost * best)).sum(axis=1)
    return CellDual(best, np.where(holds, costs, np.inf), misses)


def _top_up(program: SemiInfinite, slack: Array, rounding: Array) -> tuple[Array, Array, Array]:
    """What the constants need to cover the dips of a slack with a floor; the dips' places and depths."""
    points, cells = candidates(program, slack, program.lower, program.upper), program.mass >= 0
    dips = horner(rounding, abs(points)) - horner(slack, points)
    dips[np.isnan(dips)] = np.inf
    top_up = np.zeros(len(program.cost))
    np.maximum.at(top_up, program.mass[cells], (dips.max(axis=1) / program.floor)[cells])
    return top_up, points, dips


def _nudged(program: SemiInfinite, v: Array) -> Array | None:
    """`v` moved in its last digits, to clear the rounding error at each point where the slack touches zero.

    Where almost no weight can lie the terms are huge, and the constant would pay for them in full.
    """
    slack, rounding = program.slack(v), rounding_share(program) * program.magnitude(v)
    blocks, t = local_minima(program, slack)
    low, error = horner(slack[blocks], t), horner(rounding[blocks], abs(t))
    touching = (abs(low) < 100 * error) & (program.mass[blocks] >= 0)
    if not touching.any():
        return None
    columns = Columns.at(program, blocks[touching], t[touching])
    free = ~program.decision & (v > program.least)
    matrix = columns.matrix(len(v)).toarray().T * free
    return v + np.linalg.lstsq(matrix, (2 * error - low)[touching] / columns.norm, rcond=1e-9)[0]


def _lifted(growth: Growth, v: Array) -> Array | None:
    """`v` repaired with the lift, which mends a dip far out at much less cost than the constant."""
    if not (snapped := growth.snapped(v)):
        return None
    program, (v, keep), (lift, reach) = growth.program, snapped, growth.lifting
    raised, share = program.combination(lift), rounding_share(program)
    # The ends where the lift's own power leads, the higher coefficients being zero or left out.
    powers = np.arange(keep.shape[1])
    above = keep[growth.block] & (powers > reach[:, None]) & (powers <= program.degree[growth.block, None])
    ends = growth.infinite & (reach > 0) & ~above.any(axis=1)
    lead, signs = (growth.block[ends], reach[ends]), growth.side[ends] ** reach[ends]

    best, price, amount = None, math.inf, 0.0
    for _ in range(12):
        trial = v + amount * lift
        slack, rounding = program.slack(trial) * keep, share * program.magnitude(trial) * keep
        # An exact zero at the top would pass the lead to a lower coefficient, so the lift stays above it.
        short = (2 * rounding[lead] + 1e-17 - slack[lead] * signs) / (raised[lead] * signs)
        if (more := short.max(initial=0.0)) <= 0:
            top_up, points, dips = _top_up(program, slack, rounding)
            if best is not None and top_up.sum() >= price:
                break
            if math.isfinite(top_up.sum()):
                best, price = trial + top_up, top_up.sum()
            heights = horner(raised, points)
            far = (heights > 10) & (dips > 0) & np.isfinite(dips)
            more = 1e-12 if best is None else (dips[far] / heights[far]).max(initial=0.0)
            if top_up.max() < _CHEAP or not more:
                break
        amount = 2 * amount + 2 * more
    return best
