"""A method's conic program with cones on the decisions added, and the decisions that solve it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import starmap
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from moments import solvers
from moments._typing import Array
from moments.algebra.curvature import WeightedSum
from moments.core.epigraphs import is_epigraph
from moments.core.scaling import shortest_steps
from moments.core.tolerances import TINY
from moments.language import terms
from moments.language.statement import Statement
from moments.language.terms import Node, Term, Values, Variable
from moments.methods.protocol import ConicForm
from moments.reductions.oracle import Oracle
from moments.solvers import ConicProgram, Settings, Verdict

from .terms import is_cone

#: Gives the one conic program of a statement, if it has one.
Pose: TypeAlias = Callable[[Statement, Oracle], ConicForm | None]

#: The gap that a solver is asked for. A smooth optimum is placed only to about its root.
_ACCURACY = 1e-12
#: The most times that the program is scaled anew, around the decisions that it gave.
MAX_SCALINGS = 5
#: A program is well scaled if its solution asks for no scale that differs by more than this factor.
_SCALE_FACTOR = 100.0
#: A norm is at its apex if its entries are below this share of their scale.
_APEX = 1e-6
#: A cone binds if over the scale of its entries its multiplier makes this share of the objective's size.
_BINDING = 1e-6
#: A decision is 0 below this share of its scale. An epigraph's can lie under a square, which barely feels it.
_ZERO_DECISION, _ZERO_EPIGRAPH = 2e-6, 1e-5


class Cone(NamedTuple):
    """`top` is at least `curve`, which is the norm of affine `entries` or the square of one."""

    comparison: Node
    top: Variable
    curve: Node

    @classmethod
    def all_of(cls, statement: Statement) -> list[Cone]:
        sides = ((row, row.args[0], row.args[1]) for row in statement.linear if is_cone(row))
        return [
            cls(row, top, curve) for row, top, curve in sides if is_epigraph(top) and isinstance(curve, Node)
        ]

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


class SquareFrame(NamedTuple):
    """For a square: a value of its base, and the step from there that counts as 1."""

    center: float
    reach: float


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
        """For a square: the step in its base over which it changes by the size of the objective."""
        binds = self.multiplier * self.scale**2 > _BINDING
        return 1 / math.sqrt(self.multiplier) if binds else self.scale

    @property
    def binds(self) -> bool:
        """For a norm."""
        return self.multiplier * self.scale > _BINDING

    @property
    def at_apex(self) -> bool:
        return bool(np.linalg.norm(self.entries) <= _APEX * self.scale)

    @property
    def length(self) -> float:
        """That of the entries of a norm, or at its apex their scale."""
        return self.scale if self.at_apex else float(np.linalg.norm(self.entries))


class Placement(NamedTuple):
    """The best decisions, to a solver's accuracy, with scales for them and a contact for each cone."""

    decisions: Values
    scales: Values
    contacts: Sequence[Contact]


class ConicAnswer(NamedTuple):
    """The program with its cones, the solver's verdict on it, and what it gives if it was solved."""

    form: ConicForm
    frames: Sequence[SquareFrame]
    verdict: Verdict
    placement: Placement | None = None


def around(oracle: Oracle, decisions: Values, scales: Values) -> Oracle:
    """`oracle`, with the centres and the scales that methods are to use."""
    return replace(oracle, settings=replace(oracle.settings, near=decisions, scales=scales))


def with_rows(statement: Statement, rows: Sequence[Node]) -> Statement:
    """`statement` with `rows` in the place of its cones."""
    return replace(statement, linear=(*(row for row in statement.linear if not is_cone(row)), *rows))


def relaxed(statement: Statement, frames: Sequence[SquareFrame]) -> Statement:
    """`statement` with a few tangents for each cone, by which a method can scale the decisions."""
    pairs = zip(Cone.all_of(statement), frames, strict=True)
    return with_rows(statement, [row for cone, frame in pairs for row in outer_rows(cone, frame)])


def solved(statement: Statement, oracle: Oracle, pose: Pose) -> ConicAnswer | None:
    """The answer to the program of `statement`, scaled around its solution; None if there is no program."""
    cones = Cone.all_of(statement)

    def posed(framed: Oracle, frames: Sequence[SquareFrame]) -> ProgramWithCones | None:
        form = pose(relaxed(statement, frames), framed)
        return ProgramWithCones(form, cones, oracle.values, frames) if form else None

    frames = _first_frames(statement, oracle, pose)
    program, best = posed(oracle, frames) if frames else None, None
    for _ in range(MAX_SCALINGS):
        if program is None:
            break
        answer = program.solve(oracle.settings)
        if (placement := answer.placement) is None:
            return best or answer
        best, suited = answer, program.suits(placement)
        # Tangents far from the solution can mislead the method as to the size of the objective.
        frames = [SquareFrame(contact.entries[0], contact.reach) for contact in placement.contacts]
        program = posed(around(oracle, placement.decisions, placement.scales), frames)
        if suited and program and _is_about(program.form.factor, answer.form.factor):
            break
    return best


def _first_frames(statement: Statement, oracle: Oracle, pose: Pose) -> list[SquareFrame] | None:
    """The base of a square reaches as far as the root of the scale that the method gives its epigraph."""
    cones = Cone.all_of(statement)
    if not any(cone.is_square for cone in cones):
        return [SquareFrame(0.0, 1.0)] * len(cones)
    form = pose(with_rows(statement, [Node(">=", (cone.top, 0.0)) for cone in cones]), oracle)
    if form is None:
        return None
    scales = (np.abs(form.decisions[cone.top][2]).sum() for cone in cones)
    return [SquareFrame(0.0, math.sqrt(scale) or 1.0) for scale in scales]


class ProgramWithCones:
    """The decisions are multipliers of the method's program, so a cone on them is a cone of new variables.

    Args:
        frames: one for each cone, of which those of squares are used.
    """

    def __init__(
        self, form: ConicForm, cones: Sequence[Cone], values: Values, frames: Sequence[SquareFrame]
    ) -> None:
        self.cones, self.frames, self._base, self._values = cones, frames, form, values
        self._places = {d: k for k, d in enumerate(form.decisions)}
        self._center = np.array([center for _, center, _ in form.decisions.values()], float)
        basis = sparse.lil_array(
            (len(self._center), form.program.cones.zero + form.program.cones.nonnegative)
        )
        for k, (row, _, scale) in enumerate(form.decisions.values()):
            basis[k, row] = scale
        self._basis = basis.tocsr()
        self._steps = abs(self._basis).sum(axis=1)
        self._affine = [self._table((cone.top, *cone.entries)) for cone in cones]
        tables = [
            np.column_stack([table @ np.append(1.0, self._center), table[:, 1:] @ self._basis])
            for table in self._affine
        ]
        self._scales = [float(abs(table[1:, 1:]).max()) or 1.0 for table in tables]
        pairs = zip(cones, tables, self.frames, strict=True)
        blocks = [_rotated(table, frame) if cone.is_square else table for cone, table, frame in pairs]
        self._units = [float(abs(block[:, 1:]).max()) or 1.0 for block in blocks]
        self._blocks = [block / unit for block, unit in zip(blocks, self._units, strict=True)]

    def _table(self, affine: Sequence[Term]) -> Array:
        """A row for each term: its constant, and its slope in each decision."""
        table = np.zeros((len(affine), 1 + len(self._center)))
        for k, term in enumerate(affine):
            table[k, 0], parts = WeightedSum.of(term, self._values)
            for weight, decision in parts.values():
                assert isinstance(decision, Variable)
                table[k, 1 + self._places[decision]] = weight
        return table

    @cached_property
    def form(self) -> ConicForm:
        base, table = self._base.program, np.vstack(self._blocks)
        count, first = len(table), self._basis.shape[1]
        slopes = sparse.csr_array(table[:, 1:].T)
        members = -sparse.eye_array(count)
        rows = base.A.tocsr()
        program = ConicProgram(
            np.concatenate([base.c, table[:, 0]]),
            sparse.block_array([[rows[:first], slopes], [None, members], [rows[first:], None]], format="csc"),
            np.concatenate([base.b[:first], np.zeros(count), base.b[first:]]),
            replace(base.cones, second_order=(*map(len, self._blocks), *base.cones.second_order)),
        )
        return replace(self._base, program=program)

    def solve(self, settings: Settings) -> ConicAnswer:
        verdict = Verdict.STOPPED
        for _, raw in solvers.attempts(self.form.program, settings, _ACCURACY):
            if raw.usable:
                point = self._rounded(self._center + self._basis @ raw.z[: self._basis.shape[1]])
                contacts = list(self._contacts(point, raw.x[len(self._base.program.c) :]))
                decisions = dict(zip(self._places, point.tolist(), strict=True))
                placement = Placement(decisions, self._next_scales(contacts), contacts)
                return ConicAnswer(self.form, self.frames, raw.verdict, placement)
            if (verdict := raw.verdict) != Verdict.STOPPED:
                break
        return ConicAnswer(self.form, self.frames, verdict)

    def _rounded(self, point: Array) -> Array:
        """With 0 for a decision that is only a solver's error, which a method would take for its scale."""
        sizes = abs(point) / np.maximum(self._steps, TINY)
        largest = min(sizes.max(initial=0.0, where=self._steps > 0), 1.0)
        shares = np.array([_ZERO_EPIGRAPH if is_epigraph(d) else _ZERO_DECISION for d in self._places])
        return np.where(sizes > largest * shares, point, 0.0)

    def _next_scales(self, contacts: Sequence[Contact]) -> dict[Variable, float]:
        """A decision in a cone moves as far as the cone's entries do; another keeps its scale."""
        found = np.full(len(self._steps), np.inf)
        for cone, table, contact in zip(self.cones, self._affine, contacts, strict=True):
            length = contact.reach if cone.is_square else contact.length
            sizes = np.array([length**2 if cone.is_square else length] + [length] * len(cone.entries))
            found = np.minimum(found, shortest_steps(sizes, abs(table[:, 1:])))
        found = np.where(np.isfinite(found), found, self._steps)
        return {d: scale for d, scale in zip(self._places, found.tolist(), strict=True) if scale}

    def _contacts(self, point: Array, multipliers: Array) -> Iterator[Contact]:
        ends = np.cumsum([len(block) for block in self._blocks])
        for k, own in enumerate(np.split(multipliers, ends[:-1])):
            entries = self._affine[k][1:] @ np.append(1.0, point)
            weight = (own[0] + own[1]) / self.frames[k].reach if self.cones[k].is_square else own[0]
            subgradient = -own[1:] / max(own[0], np.linalg.norm(own[1:]), TINY)
            scale = max(self._scales[k], abs(entries).max())
            yield Contact(entries, subgradient, max(weight, 0.0) / self._units[k], scale)

    def suits(self, placement: Placement) -> bool:
        """Whether the program was scaled as its own answer asks."""
        moves = np.array(list(placement.decisions.values())) - self._center
        triples = zip(self.cones, placement.contacts, self.frames, strict=True)
        reaches = [(contact.reach, frame.reach) for cone, contact, frame in triples if cone.is_square]
        return (abs(moves) <= _SCALE_FACTOR * self._steps).all() and all(starmap(_is_about, reaches))


def _is_about(one: float, other: float) -> bool:
    return 1 / _SCALE_FACTOR < one / other < _SCALE_FACTOR


def outer_rows(cone: Cone, frame: SquareFrame) -> list[Node]:
    """Linear constraints that follow from `cone`."""
    if cone.is_square:
        points = (0.0, frame.center - frame.reach, frame.center + frame.reach)
        return [cone.tangent(float(point)) for point in dict.fromkeys(points)]
    return [Node(">=", (cone.top, side)) for entry in cone.entries for side in (entry, terms.negate(entry))]


def _rotated(table: Array, frame: SquareFrame) -> Array:
    """The rows of a second-order cone for `t >= z**2`, which is `t - 2cz + c**2 >= (z - c)**2`."""
    (top, base), (center, reach), one = table, frame, np.eye(1, table.shape[1])[0]
    above = (top - 2 * center * base + center**2 * one) / reach
    return np.array([above + reach * one, above - reach * one, 2 * (base - center * one)])
