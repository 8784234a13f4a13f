"""The centre and the scale of each decision: where it matters, and how far it moves before that changes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from moments._typing import Array
from moments.algebra.exact import power_of_two
from moments.language.terms import Variable
from moments.solvers import Verdict
from moments.solvers.linear import equilibrated, minimise

from .decisions import Linear, as_table, bounds, declared_ends
from .epigraphs import is_epigraph
from .minimax import Minimax

#: A difference below this share of the terms that make it is rounding, which a few hundred operations leave.
_NET_ROUNDING = 1e-13
#: The nominal problem leaves out a constraint this many typical distances away, if something else bounds it.
DISTANT_SIDE = 1e6
#: Singular values below this share of the largest are left out of the place where pieces tie: it is too far.
_TIE_CUTOFF = 1e-10

#: For each worst case and each of a few typical draws, the pieces `[constant, *slopes]` there.
Probes = Sequence[Sequence[Array]]


def decision_frame(
    minimax: Minimax,
    probes: Probes,
    linear: Sequence[Linear],
    near: Mapping[Variable, float],
    scales: Mapping[Variable, float],
) -> tuple[Array, Array]:
    """A centre and a scale for each decision.

    The centre is `near` the decisions of an earlier attempt, if there was one. Else it is where the
    objective's pieces tie; or, under constraints, the best decision against the typical draws. A step of one
    scale changes an integrand as much as a typical draw does, and stays within what the constraints allow.
    A decision that no draw matters to takes its entry in `scales`, if it has one.
    """
    lower, upper = declared_ends(minimax.decisions)
    rows = as_table(linear, len(lower))
    rows = np.vstack([rows, -rows[[row.equality for row in linear]]])
    if near and [d.name for d in near] == [d.name for d in minimax.decisions]:
        center = np.array(list(near.values()))
    else:
        center = np.clip(_where_pieces_tie(probes[0]), lower, upper)
        if len(rows) or minimax.robust:
            best = _nominal(
                probes, np.vstack([rows, as_table(bounds(minimax.decisions), len(lower))]), center
            )
            center = np.clip(best, lower, upper)
    sizes = _scales(probes, rows, minimax.decisions, center, scales)
    return center, np.array([power_of_two(size) for size in sizes])


def resolution(center: Array, scale: Array) -> float:
    """The most that rounding the decisions changes a function of size 1, with room to spare."""
    return float(4 * (np.spacing(abs(center) + scale) / scale).sum())


def _where_pieces_tie(draws: Sequence[Array]) -> Array:
    ties = np.vstack([pieces[1:] - pieces[0] for pieces in draws])
    columns = abs(ties[:, 1:]).max(axis=0, initial=0.0)
    columns[columns == 0] = 1.0
    center = np.linalg.lstsq(ties[:, 1:] / columns, -ties[:, 0], rcond=_TIE_CUTOFF)[0]
    return np.where(abs(center) > 10 * _NET_ROUNDING * abs(center).max(), center, 0.0) / columns


def _net(table: Array, center: Array, rounding: float = _NET_ROUNDING / 100) -> Array:
    """The value of each row at `center`; 0 if that is below the share `rounding` of its terms."""
    values = table[:, 0] + table[:, 1:] @ center
    sizes = abs(table[:, 0]) + abs(table[:, 1:]) @ abs(center)
    return np.where(abs(values) > rounding * sizes, values, 0.0)


def _nominal(probes: Probes, rows: Array, start: Array) -> Array:
    """The best decision for equally likely draws: a linear program in its step and each draw's maximum."""
    draws = [(case, pieces) for case, own in enumerate(probes) for pieces in own]
    pieces = np.vstack([table for _, table in draws])
    owner = np.repeat(np.arange(len(draws)), [len(table) for _, table in draws])
    means = np.array([[(case == k) / len(probes[k]) for case, _ in draws] for k in range(len(probes))])
    # Each maximum is counted from its value at the start.
    heights = _net(pieces, start)
    tops = np.array([heights[owner == k].max() for k in range(len(draws))])
    G = np.block([
        [-pieces[:, 1:], np.eye(len(draws))[owner]],
        [np.zeros((len(probes) - 1, len(start))), -means[1:]],
        [rows[:, 1:], np.zeros((len(rows), len(draws)))],
    ])  # fmt: skip
    h = np.concatenate([heights - tops[owner], means[1:] @ tops, -_net(rows, start)])
    cost = np.concatenate([np.zeros(len(start)), means[0]])
    across, down = equilibrated(sparse.coo_array(np.vstack([cost, G]).T))
    G, h, cost = G * across * down[1:, None], h * down[1:], cost * across * down[0]
    typical = h.max(initial=0.0) or -np.max(h[h < 0], initial=-np.inf)
    typical = typical if np.isfinite(typical) else 1.0
    h = h / typical
    on_decisions = np.arange(len(h)) >= len(h) - len(rows)
    near, every = h > -DISTANT_SIDE, np.ones(len(h), bool)
    widest = abs(h).max() if not near.all() else 1.0
    # Without the distant sides; then with them, in their own unit; then any decision that is feasible.
    for gain, kept, unit in ((cost, near, 1.0), (cost, every, widest), (0 * cost, on_decisions & near, 1.0)):
        verdict, step = minimise(gain, G[kept], h[kept] / unit, np.zeros(kept.sum(), bool))
        if verdict == Verdict.SOLVED:
            step = np.where(abs(step) > _NET_ROUNDING / 10 * abs(step).max(), step, 0.0)
            step = (step * unit * typical * across)[: len(start)]
            return np.where(abs(start + step) > 10 * _NET_ROUNDING * abs(step), start + step, 0.0)
    return start


def _scales(
    probes: Probes, rows: Array, decisions: Sequence[Variable], center: Array, given: Mapping[Variable, float]
) -> Array:
    scale, certain = np.full(len(center), np.inf), [rows]
    for number, case in enumerate(probes):
        table = np.vstack([*case, *(pieces[1:] - pieces[0] for pieces in case if not number)])
        if change := _change(case, center):
            steepest = abs(table[:, 1:]).max(axis=0, keepdims=True)
            scale = np.minimum(scale, shortest_steps(np.array([change]), steepest))
        certain.append(-table if number else table[sum(map(len, case)) :])
    scale = np.where(np.isfinite(scale), scale, [given.get(d, np.inf) for d in decisions])
    widths = _widths(rows, *declared_ends(decisions))
    if np.isfinite(scale).all():
        return np.minimum(scale, widths)

    # The others take their scales from the constraints that tie them to these, or from the nearest one.
    table = np.vstack([*certain, as_table(bounds(decisions), len(center))])
    distances, slopes = np.abs(_net(table, center, _NET_ROUNDING)), np.abs(table[:, 1:])
    nearest = np.minimum(shortest_steps(distances, slopes), np.where(center != 0, abs(center), np.inf))
    scale = np.minimum(scale, np.where(np.isinf(scale) & (widths > DISTANT_SIDE * nearest), np.inf, widths))
    # An epigraph lies on its constraints, so its distances from them are rounding. A limit on it counts.
    epigraphs = np.array(list(map(is_epigraph, decisions)))
    limits = np.where(slopes[:, ~epigraphs].any(axis=1), 0.0, abs(table[:, 0]))
    while (unknown := np.isinf(scale)).any():
        moves = slopes[:, ~unknown] @ scale[~unknown]
        found = shortest_steps(np.maximum(distances, moves), slopes)
        found = np.minimum(found, np.where(center != 0, abs(center), np.inf))
        if epigraphs.any():
            found = np.where(epigraphs, shortest_steps(np.maximum(limits, moves), slopes), found)
        if np.isinf(found[unknown]).all():
            found[unknown.argmax()] = 1.0
        scale = np.where(unknown, found, scale)
    return scale


def _change(case: Sequence[Array], center: Array) -> float:
    """How much an integrand's pieces differ between the draws."""
    moved = [abs(_net(pieces - case[0], center)) for pieces in case if pieces.shape == case[0].shape]
    tops = [(pieces[:, 0] + pieces[:, 1:] @ center).max() for pieces in case]
    change = max(np.max(moved), np.ptp(tops))
    return (
        float(change)
        if change > _NET_ROUNDING / 10 * max(abs(pieces[:, 0]).max() for pieces in case)
        else 0.0
    )


def shortest_steps(sizes: Array, slopes: Array) -> Array:
    """For each column, the shortest step that changes some row by its size."""
    moves = (slopes > 0) & (sizes > 0)[:, None]
    steps = np.divide(sizes[:, None], slopes, out=np.full(slopes.shape, np.inf), where=moves)
    return steps.min(axis=0, initial=np.inf)


def _widths(rows: Array, lower: Array, upper: Array) -> Array:
    """The range that each decision has, by its bounds and by each row with the bounds of the others."""
    least, most = lower, upper
    with np.errstate(all="ignore"):
        for constant, *entries in rows:
            slopes = np.array(entries)
            best = np.where(slopes > 0, slopes * upper, np.where(slopes < 0, slopes * lower, 0.0))
            endless = np.isinf(best)
            finite = np.where(endless, 0.0, best)
            ends = -np.where(endless.sum() > endless, np.inf, constant + finite.sum() - finite) / slopes
            least = np.where(slopes > 0, np.maximum(least, ends), least)
            most = np.where(slopes < 0, np.minimum(most, ends), most)
        return np.where(
            most - least > _NET_ROUNDING * np.minimum(abs(most), abs(least)), most - least, np.inf
        )
