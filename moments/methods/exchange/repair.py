"""From the multipliers of a search to exact ones whose slack is bounded below, and the constants to add."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from flint import fmpq
from scipy import sparse

from moments._typing import Array, Index, Mask
from moments.algebra.exact import Rational, binary, to_float
from moments.core.semi_infinite.atoms import Columns
from moments.solvers import Verdict
from moments.solvers.linear import minimise_between

from .formulation import ExchangeForm
from .program import Scan, SmoothProgram
from .search import PrimalDual
from .tails import Tails

#: Against the largest variable or the objective's size: a repair that costs less is not worth improving.
_CHEAP = 1e-12
#: A multiplier below this share of that is tried as 0, which it is but for rounding.
_NEGLIGIBLE = 1e-14
#: How much more it costs to move a decision than a multiplier.
_DECISION_COST = 1000


class Repaired(NamedTuple):
    """The variables as rationals, the decisions as floats, and how much the constants were raised by."""

    exact: list[Rational]
    decisions: list[float]
    cost: float


def repaired(
    form: ExchangeForm, program: SmoothProgram, scan: Scan, tails: Tails, optimum: PrimalDual
) -> Repaired | None:
    """The cheapest repair of its multipliers that was found, or None."""
    best, size = None, max(abs(optimum.v).max(), optimum.size)
    for start in _starts(program, scan, optimum.v, size):
        for exact, decisions in _dominating(form, tails, np.clip(start, program.least, program.most)):
            floats = np.array([to_float(y) for y in exact])
            top_up = _top_up(program, scan, floats)
            if np.isfinite(top_up).all():
                raised = [y + binary(more) for y, more in zip(exact, top_up.tolist(), strict=True)]
                found = Repaired(raised, decisions, float(top_up.max()))
                if best is not None and found.cost > best.cost / 2:
                    continue
                best = found
                if best.cost <= _CHEAP * size:
                    return best
    return best


def _starts(program: SmoothProgram, scan: Scan, v: Array, size: float) -> Iterator[Array]:
    """`v` without its rounding errors round 0; as it is; and moved to clear rounding where the slack is 0.

    Where almost no weight can lie the terms are huge, and a constant would pay for their rounding in full.
    """
    is_negligible = (abs(v) < _NEGLIGIBLE * size) & (v != 0)
    if is_negligible.any():
        yield np.where(is_negligible, 0.0, v)
    yield v
    blocks, t = scan.minima(program, v)
    low, error = program.heights(v, blocks, t)
    touching = (low < 100 * error) & (program.mass[blocks] >= 0) & _is_allowed(program, blocks, t)
    if touching.any():
        columns = Columns.at(program, blocks[touching], t[touching])
        yield v + _least_step(program, v, columns, (3 * error - low)[touching] / columns.norm)


def _least_step(program: SmoothProgram, v: Array, columns: Columns, rises: Array) -> Array:
    """The shortest step of the multipliers that raises the slack of each column by as much as is asked."""
    unit, slopes = abs(rises).max() or 1.0, columns.matrix(len(v)).T
    may_move = np.concatenate([~program.decision, ~program.decision & (v > program.least)])
    limits = np.zeros(len(may_move)), np.where(may_move, np.inf, 0.0)
    found = minimise_between(
        np.ones(len(may_move)),
        sparse.hstack([slopes, -slopes]),
        (rises / unit, np.full(len(rises), np.inf)),
        limits,
    )
    return unit * (found.x[: len(v)] - found.x[len(v) :]) if found.verdict == Verdict.SOLVED else 0 * v


def _dominating(form: ExchangeForm, tails: Tails, v: Array) -> Iterator[tuple[list[Rational], list[float]]]:
    """Exact variables near `v` that meet the conditions of the tails, at decisions that are floats."""
    exact, count = [binary(y) for y in v.tolist()], len(form.center)
    own = [exact[k] for k in form.growing]
    costs = [fmpq(_DECISION_COST if j < count else 1) for j in range(len(own))]
    decisions = []
    if count:
        own = next(tails.repairs(own, costs), own) if tails.ends else own
        decisions = form.decisions(np.array([to_float(y) for y in own]))
        own[:count] = form.standard(decisions)
        tails = tails.at_decisions(own[:count])
    for found in tails.repairs(own, costs):
        moved = dict(zip(form.growing, found, strict=True))
        yield [moved.get(k, y) for k, y in enumerate(exact)], decisions


def _top_up(program: SmoothProgram, scan: Scan, v: Array) -> Array:
    """What each constant needs, to cover the dips of the slack. Past the atoms' range, rounding is no dip."""
    blocks, t = scan.minima(program, v)
    heights, rounding = program.heights(v, blocks, t)
    dips = np.nan_to_num(np.where(_is_allowed(program, blocks, t), rounding, -rounding) - heights)
    found, cells = np.zeros(len(v)), program.mass[blocks] >= 0
    np.maximum.at(found, program.mass[blocks[cells]], dips[cells])
    return found


def _is_allowed(program: SmoothProgram, blocks: Index, t: Array) -> Mask:
    return (program.first[blocks] <= t) & (t <= program.last[blocks])
