"""How the blocks behave towards infinity, which decides whether there is a certificate at all.

A slack is bounded below on a block if and only if, at each infinite end, its first coefficient from the top
that is not zero has the right sign. These are linear conditions on the variables.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from moments._typing import Array, Index, Mask
from moments.solvers import Verdict
from moments.solvers.linear import minimise

from .atoms import rounding_share
from .semi_infinite import SemiInfinite

#: A finite end where the top power exceeds this is treated with the infinite ones when looking for a lift.
_DISTANT_POWER = 1e3
#: A variable on a bound takes this share of a free one's part in a step: little, but some if no other can.
_BOUND_MOBILITY = 1e-3
#: A variable that a step leaves below this share of the step was cancelled by it, but for rounding.
_CANCELLED_BY_STEP = 1e-13
#: The least that a row is divided by, so that a row of zeros stays one.
_LEAST_NORM = 1e-300


class Ends(NamedTuple):
    """The coefficients of `|t| ** power[e]` on the `side[e]`, -1 or 1, of `block[e]`."""

    block: Index
    side: Array
    power: Index

    def leads(
        self, program: SemiInfinite, which: Mask | slice, with_decisions: bool
    ) -> tuple[Array, Array, Index]:
        """That coefficient at the chosen ends: its rows over the variables `used`, and its targets."""
        block, power = self.block[which], self.power[which]
        signs = self.side[which] ** power
        owner, rows, _ = program.entries(block)
        values, variable = program.polys[rows, power[owner]] * signs[owner], program.variable[rows]
        kept = (values != 0) & (with_decisions | ~program.decision[variable])
        used, places = np.unique(variable[kept], return_inverse=True)
        matrix = np.zeros((len(block), len(used)))
        matrix[owner[kept], places] = values[kept]
        return matrix, program.target[block, power] * signs, used


class Growth:
    """The distant ends of a program's blocks."""

    def __init__(self, program: SemiInfinite) -> None:
        ends, count = np.concatenate([-program.lower, program.upper]), len(program.lower)
        (places,) = (ends > max(8.0, _DISTANT_POWER ** (1 / max(program.target.shape[1] - 1, 1)))).nonzero()
        self.program, self.infinite = program, np.isinf(ends[places])
        self.block, self.side = places % count, np.where(places < count, -1.0, 1.0)

    def is_bounded_below(self, slack: Array, rounding: Array) -> bool:
        """Whether the top coefficient of each slack is safely of the right sign at every infinite end."""
        block = self.block[self.infinite]
        top = self.program.degree[block]
        leads = slack[block, top] * self.side[self.infinite] ** top
        return bool(((leads > 2 * rounding[block, top]) | (top == 0)).all())

    @cached_property
    def lifting(self) -> tuple[Array, Index]:
        """Multipliers that raise the slack at the distant ends, and by which power of `|t|` at each."""
        program, lift = self.program, np.zeros(len(self.program.cost))
        if not len(self.block):
            return lift, self.block
        _, rows, starts = program.entries(self.block)
        usable = (program.polys[rows] != 0) & ~program.decision[program.variable[rows], None]
        degrees = (usable * np.arange(usable.shape[1])).max(axis=1)
        ends = Ends(self.block, self.side, np.maximum.reduceat(degrees, starts))
        growing = ends.power > 0
        if not growing.any():
            return lift, ends.power
        leads, _, used = ends.leads(program, growing, with_decisions=False)
        leads /= abs(leads).max(axis=1, keepdims=True)
        lift[used] = np.maximum(np.linalg.lstsq(leads, np.ones(len(leads)))[0], program.least[used])
        if (leads @ lift[used]).min() >= 0.05:
            return lift, ends.power
        found = _descend(program, ends, 0 * ends.power, homogeneous=True)
        return (0 * lift, 0 * ends.power) if found is None else (found, ends.power)

    def is_unbounded(self, cases: list[int]) -> bool:
        """Whether an integrand of one of `cases` outgrows every combination of its constraints."""
        program, reach = self.program, self.lifting[1]
        chosen = self.infinite & np.isin(program.case[self.block], cases)
        degree = np.where(chosen, program.degree[self.block], 0)
        if not (degree > reach).any():
            return False
        return _descend(program, Ends(self.block, self.side, degree), reach, homogeneous=False) is None

    def snapped(self, v: Array) -> tuple[Array, Mask] | None:
        """`v` moved until no slack falls faster than the lift can mend, and the coefficients to keep.

        A coefficient that has to be zero is made so to rounding, and is then left out.
        """
        program, reach = self.program, self.lifting[1]
        keep = np.ones(program.target.shape, bool)
        ends = self.infinite & (program.degree[self.block] > reach)
        if not ends.any():
            return v, keep
        blocks, powers = self.block[ends], np.arange(program.target.shape[1])
        above, forced = powers > reach[ends, None], np.zeros((len(blocks), len(powers)), bool)
        for _ in range(2 * len(powers) + 4):
            leads = program.slack(v)[blocks] * self.side[ends, None] ** powers
            live = above & (abs(leads) > rounding_share(program) * program.magnitude(v)[blocks])
            top = (live * powers).max(axis=1)
            wrong = (top > 0) & (leads[np.arange(len(top)), top] < 0)
            if not wrong.any():
                np.logical_and.at(keep, blocks, ~(above & (powers > top[:, None])))
                return v, keep
            forced[wrong, top[wrong]] = True
            end, degree = forced.nonzero()
            v = _with_zero_leads(program, Ends(blocks[end], np.ones(len(end)), degree), v)
        return None


def _with_zero_leads(program: SemiInfinite, ends: Ends, v: Array) -> Array:
    """`v` after the least step that makes the slack's coefficients at `ends` zero, within its bounds."""
    matrix, target, used = ends.leads(program, slice(None), with_decisions=True)
    norms = np.maximum(abs(matrix).max(axis=1, initial=0.0), _LEAST_NORM)
    least, most = program.least[used], program.most[used]
    mobility = ((v[used] > least) & (v[used] < most)) + _BOUND_MOBILITY
    step = np.linalg.lstsq(matrix * mobility / norms[:, None], (target - matrix @ v[used]) / norms)[0]
    moved = v[used] + step * mobility
    moved[abs(moved) < _CANCELLED_BY_STEP * abs(step).max(initial=0.0)] = 0.0
    v = v.copy()
    v[used] = np.clip(moved, least, most)
    return v


def _descend(program: SemiInfinite, ends: Ends, lowest: Index, homogeneous: bool) -> Array | None:
    """Variables that give every end a leading coefficient above 0, or None if there are none.

    Where the coefficient of `|t| ** power` can only be 0, that becomes an equation and `ends.power`
    drops by one, in place, down to `lowest`. If `homogeneous`, targets and decisions are left out.
    """
    count = len(program.cost)
    fixed: list[tuple[Array, float, bool]] = []
    for b in np.flatnonzero(program.mass < 0):
        rows = slice(program.start[b], program.start[b + 1])
        variables = program.variable[rows]
        if program.case[b] >= 0 or (not homogeneous and program.decision[variables].all()):
            slopes = np.bincount(variables, program.polys[rows, 0], count).astype(float)
            fixed.append((slopes, program.target[b, 0], program.equality[b]))
    v = np.zeros(count)
    while (active := ends.power > lowest).any():
        matrix, target, used = ends.leads(program, active, with_decisions=not homogeneous)
        table = np.zeros((len(target), count + 1))
        table[:, used], table[:, -1] = matrix, 0.0 if homogeneous else target
        norms = abs(table[:, :-1]).max(axis=1)
        table /= np.where(norms > 0, norms, np.maximum(abs(table[:, -1]), _LEAST_NORM))[:, None]
        table, copies = np.unique(table, axis=0, return_inverse=True)
        # Over (v, u, s): u >= 1 scales the targets, so that each lead that can be positive has room s = 1.
        size = len(table)
        G = np.block([
            [table[:, :-1], -table[:, -1:], -np.eye(size)],
            [np.zeros((2 * size, count + 1)), np.vstack([np.eye(size), -np.eye(size)])],
            [np.eye(1, count + 1 + size, count)],
            *([np.concatenate([row, [-right], np.zeros(size)])[None]] for row, right, _ in fixed),
        ])  # fmt: skip
        h = np.concatenate([np.zeros(2 * size), -np.ones(size), [1.0], np.zeros(len(fixed))])
        equal = np.array([False] * (3 * size + 1) + [equality for _, _, equality in fixed])
        verdict, found = minimise(np.concatenate([np.zeros(count + 1), -np.ones(size)]), G, h, equal)
        if verdict == Verdict.INFEASIBLE:
            return None
        v, stuck = found[:count], found[count + 1 :] < 0.5
        if verdict != Verdict.SOLVED or not stuck.any():
            break
        fixed += [(row[:-1], row[-1], True) for row in table[stuck]]
        ends.power[np.flatnonzero(active)[stuck[copies.ravel()]]] -= 1
    return v
