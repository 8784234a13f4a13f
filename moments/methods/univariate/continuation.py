"""Following one solution to other values of the parameters, many points at a time.

The program of the solved point is refilled with each point's numbers. Newton's method then moves the solution
to all of them at once, and hands over their evidence as arrays.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from moments._typing import Array, Index, Mask
from moments.algebra.exact import to_float
from moments.core.semi_infinite.atoms import CellAtoms, Columns
from moments.core.semi_infinite.newton import SPARSE_FROM, Polished, converge
from moments.core.tolerances import TINY
from moments.language.terms import Variable
from moments.methods.protocol import Batch
from moments.solvers import Settings

from .dual import onto_bounds
from .extrema import candidates
from .formulation import UnivariateForm
from .refill import refills
from .search import STEEP, Search
from .semi_infinite import Refills, SemiInfinite, horner

#: How far the multipliers and the atoms may drift before the units are chosen afresh.
_DRIFT = 30.0
#: A point that was missed is tried again from a solution that is nearer by this factor.
_NEARER = 0.7
#: A slack below this share of its terms is negative beyond doubt, so other atoms are the best there.
_NEGATIVE_SLACK = -1e-9
#: The share of the multipliers by which a slack is raised far out, so that rounding cannot make it fall.
_FAR_LIFT = 1e-14
#: In standard units: a variable below the first is 0 but for rounding, and a step of the second in the
#: decisions breaks a tie between pieces.
_NO_MULTIPLIER, _TIE_BREAK = 1e-14, 1e-9
#: An atom at an end of its cell moves in by this share of its size, so that rounding leaves it inside.
_END_ROOM = 1e-15


def follow(
    form: UnivariateForm, search: Search, points: Mapping[Variable, Array], settings: Settings
) -> Batch | None:
    """Evidence at those of `points` where the atoms stay on the blocks that they have in `search`."""
    if not (search.finished and search.dual and search.atoms) or form.program.step.any():
        return None
    is_large = len(search.dual.v) + 2 * len(search.atoms.t) >= SPARSE_FROM
    is_plain = len(form.parts) == 1 and form.parts[0].measure.case.randoms
    if is_large or search.program is not form.program or not is_plain:
        return None
    with np.errstate(all="ignore"):
        path = Continuation(form, search, refills(form, points))
        path.spread(_places(points, form.minimax.values), settings)
        return path.in_user_units() if path.reached.any() else None


def _places(points: Mapping[Variable, Array], solved: Mapping[Variable, float]) -> Array:
    """Each point's offset from the solved one, as a share of the range of each parameter that moves."""
    offsets = np.column_stack([column - solved[v] for v, column in points.items()])
    reach = abs(offsets).max(axis=0)
    return offsets[:, reach > 0] / reach[reach > 0]


class Continuation:
    """A row of `v`, `t` and `weight` for each refill: its solution if it is `reached`, and else its start."""

    def __init__(self, form: UnivariateForm, search: Search, numbers: Refills) -> None:
        assert search.dual and search.atoms
        self.form, self.search, self.numbers = form, search, numbers
        v, (self.blocks, t, weight), count = search.dual.v, search.atoms, len(numbers.first)
        self.v, self.t, self.weight = (np.tile(start, (count, 1)) for start in (v, t, weight))
        self.reached = np.zeros(count, bool)
        self._steepest, self._furthest = _DRIFT * max(1.0, abs(v).max()), _DRIFT * np.maximum(1.0, abs(t))
        # An atom at an end of its block stays there when the end moves.
        first, last = search.truncated.first[self.blocks], search.truncated.last[self.blocks]
        self._sides = np.select([t == last, t == first], [1.0, -1.0])

    def spread(self, places: Array, settings: Settings) -> None:
        """Solve every row from the first solution, and those that are missed from the nearest one since."""
        rows = np.flatnonzero(self.numbers.usable)
        distances = np.linalg.norm(places, axis=1)
        while len(rows) and settings.seconds_left:
            new = self._solve(rows)
            missed = np.flatnonzero(self.numbers.usable & ~self.reached)
            if not (len(new) and len(missed)):
                return
            gaps = np.linalg.norm(places[missed, None] - places[new], axis=2)
            nearer = gaps.min(axis=1) < _NEARER * distances[missed]
            rows, starts = missed[nearer], new[gaps.argmin(axis=1)[nearer]]
            distances[rows] = gaps.min(axis=1)[nearer]
            for table in (self.v, self.t, self.weight):
                table[rows] = table[starts]

    def _solve(self, rows: Index) -> Index:
        """Run Newton's method on `rows`, and return those that it solves."""
        program = self.form.program.side_by_side(self.numbers.select(rows))
        blocks = self.blocks + len(self.form.program.first) * np.arange(len(rows))[:, None]
        t = np.where(self._sides, self._sides * np.inf, self.t[rows])
        t = np.clip(t, program.first[blocks], program.last[blocks])
        start = CellAtoms(blocks.ravel(), t.ravel(), self.weight[rows].ravel())
        found = converge(program, self.v[rows].ravel(), start)
        sound = self._is_optimal(program, found)
        solved = rows[sound]
        for table, values in ((self.v, found.v), (self.t, found.atoms.t), (self.weight, found.atoms.weight)):
            table[solved] = program.by_copy(values)[sound]
        self.reached[solved] = True
        return solved

    def _is_optimal(self, program: SemiInfinite, found: Polished) -> Mask:
        """For each copy, whether it is solved, and in units that still fit it."""
        each = program.by_copy
        size, escaping = abs(each(found.v)).max(axis=1), each(found.atoms.escaping(program)).any(axis=1)
        sound = found.converged & (each(found.importance).min(axis=1) >= 0)
        sound &= found.regular | ~(escaping | (size > STEEP))
        near = (abs(each(found.atoms.t)) < self._furthest) | (self._sides != 0)
        sound &= (size < self._steepest) & near.all(axis=1)

        v = np.where(sound[:, None], each(found.v), 0.0).ravel()
        slack = program.slack(v)
        t = candidates(program, slack, program.first, program.last)
        terms = horner(program.magnitude(np.maximum(abs(v), 1.0)), abs(t))
        return sound & each(horner(slack, t) >= _NEGATIVE_SLACK * terms).all(axis=1)

    def in_user_units(self) -> Batch:
        form, rows = self.form, np.flatnonzero(self.reached)
        measure, variables, _, size = form.parts[0]
        program, copies = form.program, form.program.side_by_side(self.numbers.select(rows))
        v = np.clip(self._lifted(copies, self.v[rows]), program.least, program.most)
        by_source = form.linear_multipliers(program, self.blocks, self.weight[rows].T)
        linear_multipliers = {source: multiplier[:, None] for source, multiplier in by_source.items()}

        mix = np.zeros((len(measure.mix),) * 2)
        for k, row in enumerate(measure.mix):
            mix[k, list(row)] = [size * to_float(weight) / measure.norms[k] for weight in row.values()]
        multipliers = list((v[:, variables][:, measure.sources :] @ mix).T[:, :, None])
        decisions, snapped = {}, onto_bounds(program, v)
        for k, d in enumerate(form.minimax.decisions):
            inner = np.clip(form.center[k] + form.scale[k] * v[:, [k]], d.lower, d.upper)
            at_lower, at_upper = snapped[:, [k]] == program.least[k], snapped[:, [k]] == program.most[k]
            decisions[d] = np.where(at_lower, d.lower, np.where(at_upper, d.upper, inner))
        active_at = {}
        if decisions:
            steps = _TIE_BREAK * form.scale * self._toward_own_piece(copies, rows)
            active_at = {d: at + steps[:, :, k] for k, (d, at) in enumerate(decisions.items())}
        return Batch(rows, *self._user_atoms(rows), multipliers, decisions, active_at, linear_multipliers)

    def _lifted(self, copies: SemiInfinite, v: Array) -> Array:
        """`v` raised until no slack falls far out, as one does past an atom that stands in for infinity."""
        growth, v = self.search.growth, np.where(abs(v) < _NO_MULTIPLIER, 0.0, v)
        lift, reach = growth.lifting
        ends = growth.infinite & (reach > 0)
        blocks, powers = growth.block[ends], reach[ends]
        leads = copies.slack(v.ravel()).reshape(len(v), *growth.program.target.shape)[:, blocks, powers]
        short = (-leads / growth.program.combination(lift)[blocks, powers]).max(axis=1, initial=0.0)
        multipliers = abs(v[:, self.form.parts[0].variables.start + 1 :]).max(axis=1, initial=0.0)
        return v + (_FAR_LIFT * abs(v).max(axis=1) * (multipliers > 0) + 2 * short)[:, None] * lift

    def _toward_own_piece(self, copies: SemiInfinite, rows: Index) -> Array:
        """For each row and atom, a step of the decisions that lifts its piece above the next on its cell."""
        program, v, steps = self.form.program, self.v[rows].ravel(), []
        offsets = len(program.first) * np.arange(len(rows))[:, None]
        slack = copies.slack(v)

        def at(blocks: Index, t: Array) -> Array:
            """The polynomial of each decision, on one block of each copy."""
            total = Columns.at(copies, blocks + offsets[:, 0], t).total(np.ones(len(t)), len(v))
            return copies.by_copy(total)[:, : len(self.form.center)]

        for block, t in zip(self.blocks.tolist(), self.t[rows].T, strict=True):
            if program.cell[block] >= 0:
                pieces = np.flatnonzero(program.cell == program.cell[block])
                gaps = horner(slack[(pieces + offsets).ravel()], t.repeat(len(pieces))).reshape(len(t), -1)
                rival = pieces[np.where(pieces == block, np.inf, gaps).argmin(axis=1)]
                steps.append(at(rival, t) - at(np.array(block), t))
        found = np.stack(steps, axis=1)
        return found / np.maximum(abs(found).max(axis=2, keepdims=True), TINY)

    def _user_atoms(self, rows: Index) -> tuple[Array, Array]:
        """The points and the weights."""
        program, measure, numbers = self.form.program, self.form.parts[0].measure, self.numbers.select(rows)
        on_cells = program.cell[self.blocks] >= 0
        blocks, t, weights = self.blocks[on_cells], self.t[rows][:, on_cells], self.weight[rows][:, on_cells]
        places = [measure.places[k] for k in program.cell[blocks]]
        anchor, stretch = np.array([[to_float(start), length] for start, length in places]).T
        units = numbers.polys[:, program.start[blocks]].reshape(t.size, -1)
        weights = weights * horner(units, t.ravel()).reshape(t.shape)
        first, last = (anchor + stretch * ends[:, blocks] for ends in (numbers.first, numbers.last))
        room = np.minimum(_END_ROOM * (abs(anchor) + abs(stretch * t)), (last - first) / 2)
        points = np.clip(anchor + stretch * t, first + room, last - room)
        (x,) = measure.case.randoms
        for end in filter(float.is_integer, (float(x.lower), float(x.upper))):  # These floats are exact.
            points = np.where(abs(points - end) <= 2 * room, end, points)
        return points, weights
