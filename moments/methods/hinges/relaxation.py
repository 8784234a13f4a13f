"""Certificates from semidefinite relaxations, for many hinges or a polyhedral support.

A quadratic lies above a piece of the loss on the support if their difference is a positive semidefinite form
plus nonnegative multiples of products of two faces. With few hinges there is one such block for each pattern.
With more there is one block in all: the pattern `s` joins the variables, `s` and `1 - s` join the faces, and
`s * (1 - s) = 0` takes a multiplier of either sign.
"""

import time
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from moments import solvers
from moments._typing import Array, Index
from moments.core.tolerances import EPSILON
from moments.errors import SolverError
from moments.solvers import Cones, ConicProgram, Raw
from moments.solvers.program import packing

from .decisions import polish
from .evidence import UpperEnd, upper_end
from .patterns import every_pattern
from .scaled import Scaled

#: The most hinges that get a block for each pattern.
MAX_SEPARATE = 8
#: The most entries in the faces for which all their products, which are dense, are used.
MAX_FACE_ENTRIES = 24 * 25
#: The largest order of a block.
MAX_BLOCK_ORDER = 301
#: Beyond this order of a single block, the first-order solver is the faster.
_MAX_INTERIOR_ORDER = 26
#: What each solver is asked for, relative to data of size 1: about the best that it reaches in good time.
_INTERIOR_ACCURACY, _FIRST_ORDER_ACCURACY = 1e-11, 1e-6
_FIRST_ORDER_ITERATIONS = 2500
#: An iterate with an entry this large has diverged, and its products might overflow.
_DIVERGED = 1e100
#: The most work, as blocks times the cube of their order, at which each pattern gets a block.
_MAX_SEPARATE_WORK = 200_000
#: A constraint is active if its slack is below this share of `Scaled.size`: the solver's error.
_SOLVER_SLACK = 1e-8
#: A switch is standardised as if its chance were at least this far from 0 and 1, to keep entries moderate.
_LEAST_CHANCE = 1e-4
#: A constraint this many times the sum of the deviations away would only ruin the scaling.
_DISTANT_ROW = 1e6


@dataclass(frozen=True, eq=False)
class Relaxed:
    """A checked certificate, and hints for the search for a distribution.

    Attributes:
        patterns, moments: the second moments of `(1, z)` on each pattern; empty if there is only one block.
        row_multipliers: the multipliers of the rows.
    """

    upper: UpperEnd
    patterns: Array
    moments: Array
    row_multipliers: Array


def relax(problem: Scaled, decision: Array, shares: Array, deadline: float) -> Relaxed | None:
    """Solve the tightest affordable relaxation around guesses of the decision and of the hinges' chances."""
    hinges, order = len(problem.offset), problem.span.shape[1] + 1
    if hinges + order > MAX_BLOCK_ORDER or time.monotonic() > deadline:
        return None
    separate = (
        hinges <= MAX_SEPARATE and 2**hinges * max(order, len(problem.faces)) ** 3 <= _MAX_SEPARATE_WORK
    )
    program = _Program(problem, shares, separate)
    if (answer := program.solve(decision, deadline)) is None:
        return None
    shift, form, multipliers, row_multipliers, moments = answer
    moved = polish(problem, decision + shift, within=_SOLVER_SLACK * problem.size(decision))
    moved = decision if moved is None else moved
    form, multipliers = program.repair(moved, form, multipliers)

    span, base = problem.span, program.base
    constant = form[0, 0] + base @ problem.levels(moved)
    linear = 2 * span @ form[0, 1:] + base @ problem.loading
    proof = upper_end(problem, moved, constant, linear, span @ form[1:, 1:] @ span.T)
    proof = replace(proof, products=[program.weights(row) for row in multipliers])
    patterns = every_pattern(hinges) if separate else np.zeros((0, hinges))
    return Relaxed(proof, patterns, moments[: len(patterns)], row_multipliers)


def approximate(program: ConicProgram, deadline: float) -> Raw | None:
    """A solver's last iterate, whatever its verdict; None if there is none to work with."""
    if (seconds := deadline - time.monotonic()) <= 0:
        return None
    orders = program.cones.semidefinite
    try:
        if len(orders) > 1 or orders[0] <= _MAX_INTERIOR_ORDER:
            raw = solvers.interior_point(program, _INTERIOR_ACCURACY, seconds)
        else:
            raw = solvers.first_order(program, _FIRST_ORDER_ACCURACY, seconds, _FIRST_ORDER_ITERATIONS)
    except SolverError:
        return None
    return raw if np.all(abs(raw.x) < _DIVERGED) and np.all(abs(raw.z) < _DIVERGED) else None


def _most_parallel(vectors: Array, normals: Array) -> Array:
    return np.argmax(abs(vectors @ normals.T) / np.linalg.norm(normals, axis=1), axis=1)


def _outers(rows: sparse.csr_array, first: Index, second: Index) -> sparse.csr_array:
    """For each pair of rows their outer product, flattened."""
    left, right, order = rows[first].tocoo(), rows[second], rows.shape[1]
    spread = right[left.row].tocoo()  # a copy of the second row for each entry of the first
    places = left.row[spread.row], left.col[spread.row] * order + spread.col
    return sparse.csr_array((left.data[spread.row] * spread.data, places), shape=(len(first), order**2))


class _Program:
    """The blocks, as quadratic forms in `(1, z)` and, if there is one block, the standardised pattern.

    The loss is counted from the likeliest pattern `base`, whose piece is linear and may be huge.
    """

    def __init__(self, problem: Scaled, shares: Array, separate: bool) -> None:
        self.problem, self.base = problem, np.round(np.clip(shares, 0, 1))
        hinges, self.inner = len(shares), problem.span.shape[1] + 1
        self.blocks = 2**hinges if separate else 1
        self.order = order = self.inner + (0 if separate else hinges)
        self.pack, one = packing(order), np.eye(1, order)
        faces = np.zeros((len(problem.faces), order))
        faces[:, 0], faces[:, 1 : self.inner] = problem.faces[:, 0], problem.faces[:, 1:] @ problem.span

        # `switches[k] @ variables` is `s - base` in block k.
        if separate:
            self.switches = (every_pattern(hinges) - self.base)[:, :, None] * one
            faces = np.vstack([one, faces])
        else:
            shares = np.clip(shares, _LEAST_CHANCE, 1 - _LEAST_CHANCE)[:, None]
            on = shares * one + np.sqrt(shares * (1 - shares)) * np.eye(hinges, order, self.inner)
            self.switches = (on - self.base[:, None] * one)[None]
            faces = np.vstack([on / np.sqrt(shares), (one - on) / np.sqrt(1 - shares), faces])
        first, second = np.triu_indices(len(faces), 1)
        if not separate and len(problem.faces) * self.inner > MAX_FACE_ENTRIES:
            # Each hinge keeps the face that is most nearly parallel to it, as in Scarf's bound.
            nearest = 2 * hinges + _most_parallel(problem.loading, problem.faces[:, 1:])
            kept = (second < 2 * hinges) | (first < 2 * hinges) & (second == nearest[first % hinges])
            first, second = first[kept], second[kept]
        self.pairs, self.lengths = (first, second), np.ones(len(faces))
        if not separate:  # The checker has 1, the faces, `s` and `1 - s`, as they are.
            self.lengths[: 2 * hinges] = np.sqrt(np.concatenate([shares, 1 - shares]).ravel())
        self.vanishing = (second == first + hinges) & (first < hinges) & (not separate)
        self.products = self.pack @ _outers(sparse.csr_array(faces), first, second).T

    def unpack(self, packed: Array) -> Array:
        """The stack of matrices in `packed`."""
        return (packed.reshape(-1, self.pack.shape[0]) @ self.pack).reshape(-1, self.order, self.order)

    def weights(self, multipliers: Array) -> Array:
        """The multipliers of one block as a matrix over the checker's factors."""
        table = np.zeros((len(self.lengths),) * 2)
        table[self.pairs] = multipliers
        table /= np.outer(self.lengths, self.lengths)
        if not self.vanishing.any():
            return table
        return np.pad(np.roll(table, len(self.problem.faces), axis=(0, 1)), (1, 0))

    def losses(self, decision: Array) -> Array:
        """The loss in each block, packed."""
        arguments = np.zeros(self.switches.shape[1:])
        arguments[:, 0] = self.problem.levels(decision)
        arguments[:, 1 : self.inner] = self.problem.loading @ self.problem.span
        return (arguments.T @ self.switches).reshape(self.blocks, -1) @ self.pack.T

    def solve(self, decision: Array, deadline: float) -> tuple[Array, Array, Array, Array, Array] | None:
        """The change of decision, the form, the multipliers of products and rows, and the moments."""
        problem, count = self.problem, len(decision)
        inner = np.zeros((self.order, self.order))
        inner[: self.inner, : self.inner] = 1
        entries = sparse.eye_array(self.pack.shape[0], format="csc")[:, self.pack @ inner.ravel() > 0]
        # A change of decision meets the pattern in the first row of each block.
        effects = [
            self.pack[:, : self.order] @ sparse.csr_array(s.T @ problem.coupling) for s in self.switches
        ]
        signed = sparse.eye_array(len(self.vanishing), format="csr")[~self.vanishing]
        room = problem.right - problem.rows @ decision
        # Distant constraints are left out: the decision is made feasible afterwards.
        near = problem.equal | (room < _DISTANT_ROW * problem.deviations.sum())
        rows = np.flatnonzero(near)[np.argsort(~problem.equal[near])]
        each = sparse.eye_array(self.blocks)
        matrix = sparse.block_array(
            [
                [sparse.csr_array(problem.rows[rows]), None, None],
                [None, None, -sparse.kron(each, signed, "csr")],
                [
                    sparse.vstack(effects),
                    -sparse.vstack([entries] * self.blocks),
                    sparse.kron(each, self.products, "csr"),
                ],
            ]
        )
        losses = self.losses(decision).ravel()
        right = np.concatenate([room[rows], np.zeros(self.blocks * signed.shape[0]), -losses])
        trace = entries.T @ (self.pack @ np.eye(self.order).ravel())
        cost = np.concatenate([problem.cost + self.base @ problem.coupling, trace])
        equations = int(problem.equal.sum())
        cones = Cones(equations, len(right) - equations - len(losses), (), (self.order,) * self.blocks)
        padded = np.pad(cost, (0, matrix.shape[1] - len(cost)))
        if (
            raw := approximate(ConicProgram(padded, sparse.csc_array(matrix), right, cones), deadline)
        ) is None:
            return None
        primal, dual = raw.x, raw.z
        row_multipliers = np.zeros(len(room))
        row_multipliers[rows] = dual[: len(rows)]
        form = self.unpack(entries @ primal[count : len(cost)])[0, : self.inner, : self.inner]
        multipliers = primal[len(cost) :].reshape(self.blocks, -1)
        return primal[:count], form, multipliers, row_multipliers, self.unpack(dual[-len(losses) :])

    def repair(self, decision: Array, form: Array, multipliers: Array) -> tuple[Array, Array]:
        """A form near `form` that does lie above the loss at `decision`, and the multipliers that show it."""
        multipliers = np.where(self.vanishing, multipliers, np.maximum(multipliers, 0))
        blocks = self.unpack(self.losses(decision) + multipliers @ self.products.T)
        if self.vanishing.any():
            form, added = self._eliminate_pattern(blocks[0])
            return form, multipliers + added
        for block in blocks:
            values, vectors = np.linalg.eigh(block - form)
            form = form + (vectors * np.maximum(values, 0)) @ vectors.T
        excess = np.linalg.eigvalsh(blocks - form)
        noise = 4 * EPSILON * self.inner * (abs(excess).max() + multipliers.sum(axis=1).max())
        return form + (max(excess.max(), 0) + noise) * np.eye(self.inner), multipliers

    def _eliminate_pattern(self, block: Array) -> tuple[Array, Array]:
        """Maximise over the pattern as if it were real, after adding the best multiple of `s * (1 - s)`."""
        inner = self.inner
        weights = np.zeros(len(self.vanishing))
        weights[self.vanishing] = 1 / self.switches[0, :, inner:].diagonal()
        bend = self.unpack(self.products @ weights)[0]  # minus the identity on the pattern
        values, vectors = np.linalg.eigh(block[inner:, inner:])
        size = abs(block).max()

        def maximum(margin: float) -> Array:
            amount = values[-1] + margin
            bent = block[:inner] + amount * bend[:inner]
            half = bent[:, inner:] @ vectors / np.sqrt(amount - values)
            # The eigenvalues are off by about EPSILON * size, which matters in proportion to the margin.
            doubt = 1 + 4 * EPSILON * len(block) * size / (amount - values)
            return bent[:, :inner] + (half * doubt) @ half.T + 4 * EPSILON * len(block) * size * np.eye(inner)

        margin = min(size * np.logspace(-8, 1, 91), key=lambda margin: np.trace(maximum(margin)))
        return maximum(margin), (values[-1] + margin) * weights
