"""A method's conic program with cones on the decisions added, and the decisions that solve it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from moments import solvers
from moments._typing import Array
from moments.algebra.curvature import WeightedSum
from moments.core.tolerances import TINY
from moments.language import terms
from moments.language.statement import Statement
from moments.language.terms import Node, Term, Values, Variable
from moments.methods.protocol import ConicForm
from moments.reductions.oracle import Oracle
from moments.solvers import ConicProgram, Verdict

from .terms import is_cone

#: Gives the one conic program of a statement, if it has one.
Pose: TypeAlias = Callable[[Statement, Oracle], ConicForm | None]

#: The gap that a solver is asked for. A smooth optimum is placed only to about its root.
_ACCURACY = 1e-12
#: The most times that the program is scaled anew, around the decisions that it gave.
MAX_SCALINGS = 5
#: A program is well scaled if its solution asks for no scale that differs by more than this factor.
_SCALE_FACTOR = 100.0


class Cone(NamedTuple):
    """`top` is at least `curve`, which is the norm of affine `entries` or the square of one."""

    comparison: Node
    top: Term
    curve: Node

    @classmethod
    def all_of(cls, statement: Statement) -> list[Cone]:
        sides = ((row, row.args[0], row.args[1]) for row in statement.linear if is_cone(row))
        return [cls(row, top, curve) for row, top, curve in sides if isinstance(curve, Node)]

    @property
    def is_square(self) -> bool:
        return self.curve.op == "pow"

    @property
    def entries(self) -> tuple[Term, ...]:
        return self.curve.args[:1] if self.is_square else self.curve.args

    def tangent(self, point: float, tilt: float = 0.0) -> Node:
        """For a square: `top` is above the tangent at `point`, with `tilt` added to its slope."""
        step = terms.subtract(self.entries[0], point)
        return Node(">=", (self.top, terms.add(point**2, terms.multiply(2 * point + tilt, step))))


class Contact(NamedTuple):
    """A cone at the solution of the program.

    Attributes:
        entries, subgradient: its arguments, and the slope of a norm in them that the multipliers give.
        multiplier: how fast the value grows with the cone's curve, in sizes of the objective.
        scale: how much the entries change if the decisions do by their scales.
    """

    entries: Array
    subgradient: Array
    multiplier: float
    scale: float

    @property
    def reach(self) -> float:
        """For a square: the step in its base over which its curvature matters."""
        return min(1 / math.sqrt(self.multiplier) if self.multiplier > 0 else math.inf, self.scale)


class ConicAnswer(NamedTuple):
    """The program with its cones, the solver's verdict on it, and what it gives if it was solved."""

    form: ConicForm
    verdict: Verdict
    decisions: Values
    contacts: Sequence[Contact]


def with_rows(statement: Statement, rows: Sequence[Node]) -> Statement:
    """`statement` with `rows` in the place of its cones."""
    return replace(statement, linear=(*(row for row in statement.linear if not is_cone(row)), *rows))


def solved(statement: Statement, oracle: Oracle, pose: Pose) -> ConicAnswer | None:
    """The answer to the program of `statement`, scaled around its solution; None if there is no program."""
    cones = Cone.all_of(statement)
    frames, near, best = [(0.0, 1.0)] * len(cones), oracle.settings.near, None
    for _ in range(MAX_SCALINGS):
        own = replace(oracle, settings=replace(oracle.settings, near=near))
        if (program := ProgramWithCones.of(statement, own, pose, frames, scaled=best is not None)) is None:
            return None
        answer = program.solve(oracle)
        if not answer.contacts:
            return best or answer
        if program.suits(answer, best):
            return answer
        best, near = answer, answer.decisions
        frames = [(contact.entries[0], contact.reach) for contact in answer.contacts]
    return best


class ProgramWithCones:
    """The decisions are multipliers of the method's program, so a cone on them is a cone of new variables.

    Attributes:
        frames: for each square, a value of its base and the step from there that counts as 1.
    """

    def __init__(
        self,
        form: ConicForm,
        cones: Sequence[Cone],
        values: Values,
        frames: Sequence[tuple[float, float]] | None,
    ) -> None:
        self.cones, self._base, self._values = cones, form, values
        self._places = {d: k for k, d in enumerate(form.decisions)}
        self._center = np.array([center for _, center, _ in form.decisions.values()], float)
        basis = sparse.lil_array(
            (len(self._center), form.program.cones.zero + form.program.cones.nonnegative)
        )
        for k, (row, _, scale) in enumerate(form.decisions.values()):
            basis[k, row] = scale
        self._basis = basis.tocsr()
        self._tables = [self._table((cone.top, *cone.entries)) for cone in cones]
        self._scales = [float(abs(table[1:, 1:]).max()) or 1.0 for table in self._tables]
        centers = (table[1, 0] for table in self._tables)
        self.frames = frames or list(zip(centers, self._scales, strict=True))
        pairs = zip(cones, self._tables, self.frames, strict=True)
        blocks = [_rotated(table, *frame) if cone.is_square else table for cone, table, frame in pairs]
        self._units = [float(abs(block[:, 1:]).max()) or 1.0 for block in blocks]
        self._blocks = [block / unit for block, unit in zip(blocks, self._units, strict=True)]

    @classmethod
    def of(
        cls,
        statement: Statement,
        oracle: Oracle,
        pose: Pose,
        frames: Sequence[tuple[float, float]],
        scaled: bool,
    ) -> ProgramWithCones | None:
        """The method gets a few tangents of each cone, by which to scale the decisions."""
        cones = Cone.all_of(statement)
        rows = [row for cone, frame in zip(cones, frames, strict=True) for row in _outer_rows(cone, *frame)]
        form = pose(with_rows(statement, rows), oracle)
        return cls(form, cones, oracle.values, frames if scaled else None) if form else None

    def _table(self, affine: Sequence[Term]) -> Array:
        """For each term, its value where the multipliers are 0, and then its slope in each of them."""
        constants, slopes = np.zeros(len(affine)), np.zeros((len(affine), len(self._center)))
        for k, term in enumerate(affine):
            constants[k], parts = WeightedSum.of(term, self._values)
            for weight, decision in parts.values():
                assert isinstance(decision, Variable)
                slopes[k, self._places[decision]] = weight
        return np.column_stack([constants + slopes @ self._center, slopes @ self._basis])

    @property
    def form(self) -> ConicForm:
        base, table = self._base.program, np.vstack(self._blocks)
        count, first = len(table), self._basis.shape[1]
        slopes = sparse.vstack(
            [sparse.csr_array(table[:, 1:].T), sparse.csr_array((len(base.b) - first, count))]
        )
        rows = sparse.hstack([base.A, slopes], format="csr")
        members = sparse.hstack([sparse.csr_array((count, len(base.c))), -sparse.eye_array(count)])
        program = ConicProgram(
            np.concatenate([base.c, table[:, 0]]),
            sparse.csc_array(sparse.vstack([rows[:first], members, rows[first:]])),
            np.concatenate([base.b[:first], np.zeros(count), base.b[first:]]),
            replace(base.cones, second_order=(*map(len, self._blocks), *base.cones.second_order)),
        )
        return replace(self._base, program=program)

    def solve(self, oracle: Oracle) -> ConicAnswer:
        form, verdict = self.form, Verdict.STOPPED
        for _, raw in solvers.attempts(form.program, oracle.settings, _ACCURACY):
            if raw.usable:
                point = raw.z[: self._basis.shape[1]]
                decisions = dict(
                    zip(self._places, (self._center + self._basis @ point).tolist(), strict=True)
                )
                contacts = self._contacts(point, raw.x[len(self._base.program.c) :])
                return ConicAnswer(form, raw.verdict, decisions, list(contacts))
            if (verdict := raw.verdict) != Verdict.STOPPED:
                break
        return ConicAnswer(form, verdict, {}, ())

    def _contacts(self, point: Array, multipliers: Array) -> Iterator[Contact]:
        ends = np.cumsum([len(block) for block in self._blocks])
        for k, own in enumerate(np.split(multipliers, ends[:-1])):
            entries = self._tables[k][1:] @ np.append(1.0, point)
            weight = (own[0] + own[1]) / self.frames[k][1] if self.cones[k].is_square else own[0]
            subgradient = -own[1:] / max(own[0], np.linalg.norm(own[1:]), TINY)
            scale = max(self._scales[k], abs(entries).max())
            yield Contact(entries, subgradient, max(weight, 0.0) / self._units[k], scale)

    def suits(self, answer: ConicAnswer, earlier: ConicAnswer | None) -> bool:
        """Whether the program was scaled as its own answer asks."""
        steps = np.array(list(answer.decisions.values())) - self._center
        if (abs(steps) > _SCALE_FACTOR * abs(self._basis).sum(axis=1)).any():
            return False
        ratios = [
            contact.reach / reach
            for cone, contact, (_, reach) in zip(self.cones, answer.contacts, self.frames, strict=True)
            if cone.is_square
        ]
        if ratios:
            ratios.append(answer.form.factor / earlier.form.factor if earlier else math.inf)
        return all(1 / _SCALE_FACTOR < ratio < _SCALE_FACTOR for ratio in ratios)


def _outer_rows(cone: Cone, center: float, reach: float) -> list[Node]:
    """Linear constraints that follow from `cone`."""
    if cone.is_square:
        return [cone.tangent(point) for point in dict.fromkeys((0.0, center - reach, center + reach))]
    return [Node(">=", (cone.top, side)) for entry in cone.entries for side in (entry, terms.negate(entry))]


def _rotated(table: Array, center: float, reach: float) -> Array:
    """The rows of a second-order cone for `t >= z**2`, which is `t - 2cz + c**2 >= (z - c)**2`."""
    (top, base), one = table, np.eye(1, table.shape[1])[0]
    above = (top - 2 * center * base + center**2 * one) / reach
    return np.array([above + reach * one, above - reach * one, 2 * (base - center * one)])
