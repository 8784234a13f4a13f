"""The upper bound: make a slack nonnegative on the whole of every block, and pay for it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from moments._typing import Array
from moments.core.semi_infinite.atoms import Columns
from moments.core.semi_infinite.newton import SPARSE_FROM

from .atoms import rounding_share
from .extrema import candidates, local_minima
from .growth import Growth
from .semi_infinite import SemiInfinite, horner

#: A plain linear constraint holds if it is missed by less than this share of its terms, as a solve leaves it.
LINEAR_MISS = 1e-12
#: In standard units: a repair that costs less than the first is rounding, and not worth improving. One that
#: costs more than the second would show in a tight bracket, and is tried in another way.
CHEAP_REPAIR, _COSTLY_REPAIR = 1e-13, 1e-9
#: A variable this near to a bound, in standard units, is on it but for rounding.
VARIABLE_ON_BOUND = 1e-15
#: Singular values below this share of the largest would turn a nudge into a step.
_NUDGE_CUTOFF = 1e-9
#: In standard units: the least leading coefficient of a lifted slack, as an exact zero would pass the lead to
#: a lower one; and the first amount of the lift to try where the slack still falls for ever.
_LEAST_LEAD, _FIRST_LIFT = 1e-17, 1e-12


class CellDual(NamedTuple):
    """Variables whose slack is nonnegative on every cell, and their cost.

    `misses` is how far each plain linear constraint is from holding. If one fails, `upper` is infinite.
    """

    v: Array
    upper: float
    misses: Array


def certify(growth: Growth, v: Array) -> CellDual | None:
    """The cheapest repair of `v` that was found, or None."""
    program, share = growth.program, rounding_share(growth.program)
    if not np.isfinite(v).all():
        return None
    v = onto_bounds(program, v)
    slack, rounding = program.slack(v), share * program.magnitude(v)
    top_up = _top_up(program, slack, rounding)[0] if growth.is_bounded_below(slack, rounding) else None
    best = v + top_up if top_up is not None and top_up.max() < CHEAP_REPAIR else _lifted(growth, v)
    if best is None:
        return None
    if (
        abs(best - v).max() > _COSTLY_REPAIR
        and len(v) < SPARSE_FROM
        and (nudged := _nudged(program, v)) is not None
    ):
        other = _lifted(growth, nudged)
        best = best if other is None else min(best, other, key=lambda repaired: abs(repaired - v).max())
    misses = np.zeros(len(slack))
    if (plain := program.mass < 0).any():
        level = program.slack(best)[:, 0]
        misses[plain] = np.where(program.equality, abs(level), -level)[plain]
    holds = (misses <= LINEAR_MISS * (1 + rounding[:, 0] / share)).all()
    cost = float((program.cost * best + share * abs(program.cost * best)).sum())
    return CellDual(best, cost if holds else math.inf, misses)


def onto_bounds(program: SemiInfinite, v: Array) -> Array:
    """`v` within its bounds, and on those that it is next to."""
    below_most = np.where(v > program.most - VARIABLE_ON_BOUND, program.most, v)
    return np.where(v < program.least + VARIABLE_ON_BOUND, program.least, below_most)


def _top_up(program: SemiInfinite, slack: Array, rounding: Array) -> tuple[Array, Array, Array]:
    """What the constants need to cover the dips of a slack that is bounded below; their places and depths."""
    points, cells = candidates(program, slack, program.lower, program.upper), program.mass >= 0
    dips = horner(rounding, abs(points)) - horner(slack, points)
    dips[np.isnan(dips)] = np.inf
    top_up = np.zeros(len(program.cost))
    np.maximum.at(top_up, program.mass[cells], (dips.max(axis=1) / program.least_unit)[cells])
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
    return v + np.linalg.lstsq(matrix, (2 * error - low)[touching] / columns.norm, rcond=_NUDGE_CUTOFF)[0]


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

    best, least_cost, amount = None, math.inf, 0.0
    for _ in range(12):
        trial = v + amount * lift
        slack, rounding = program.slack(trial) * keep, share * program.magnitude(trial) * keep
        short = (2 * rounding[lead] + _LEAST_LEAD - slack[lead] * signs) / (raised[lead] * signs)
        if (more := short.max(initial=0.0)) <= 0:
            top_up, points, dips = _top_up(program, slack, rounding)
            if best is not None and top_up.sum() >= least_cost:
                break
            if math.isfinite(top_up.sum()):
                best, least_cost = trial + top_up, top_up.sum()
            heights = horner(raised, points)
            far = (heights > 10) & (dips > 0) & np.isfinite(dips)
            more = _FIRST_LIFT if best is None else (dips[far] / heights[far]).max(initial=0.0)
            if top_up.max() < CHEAP_REPAIR or not more:
                break
        amount = 2 * amount + 2 * more
    return best
