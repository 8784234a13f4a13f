"""A linear program with a constraint for each point of some semialgebraic sets, in floating point."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations

import numpy as np

from moments._typing import Array, Index, Mask
from moments.algebra.polynomials import Monomial
from moments.algebra.regions import Relation

#: The most floats in one array of derivatives.
_DERIVATIVES = 50_000_000
#: A boundary is distant if it lies beyond this, in the frame's units.
_DISTANT = 4.0


class MonomialIndex:
    """A list of monomials in `width` variables, the constant first, and their values and derivatives."""

    def __init__(self, monomials: set[Monomial], width: int) -> None:
        self.monomials = sorted(monomials | {()}, key=lambda m: (len(m), m))
        self.place = {m: k for k, m in enumerate(self.monomials)}
        self.width = width
        self.degrees = np.array([len(m) for m in self.monomials])
        most = max(int(self.degrees[-1]), 1)
        #: The variables that each monomial multiplies; `width` stands for the factor 1.
        self.factors = np.array([m + (width,) * (most - len(m)) for m in self.monomials])

    def vector(self, poly: Mapping[Monomial, float]) -> Array:
        found = np.zeros(len(self.monomials))
        found[[self.place[m] for m in poly]] = list(poly.values())
        return found

    def poly(self, vector: Array) -> dict[Monomial, float]:
        return {self.monomials[k]: float(vector[k]) for k in np.flatnonzero(vector)}

    def values(self, points: Array) -> Array:
        """Shape (points, monomials)."""
        return self._spread(points).prod(axis=2)

    def gradients(self, points: Array) -> Array:
        """Shape (points, monomials, variables)."""
        spread, count = self._spread(points), len(self.monomials)
        found = np.zeros((len(points), count, self.width + 1))
        for k, variables in enumerate(self.factors.T):
            found[:, np.arange(count), variables] += np.delete(spread, k, axis=2).prod(axis=2)
        return found[:, :, :-1]

    def hessians(self, points: Array, polys: Array) -> Array:
        """Of one polynomial at each point; shape (points, variables, variables)."""
        spread, found = self._spread(points), np.zeros((len(points), self.width + 1, self.width + 1))
        for i, j in permutations(range(self.factors.shape[1]), 2):
            rest = np.delete(spread, (i, j), axis=2).prod(axis=2)
            np.add.at(found.T, (self.factors[:, i], self.factors[:, j]), (polys * rest).T)
        return found[:, :-1, :-1]

    def _spread(self, points: Array) -> Array:
        return np.hstack([points, np.ones((len(points), 1))])[:, self.factors]


@dataclass(frozen=True, eq=False)
class RegionBlock:
    """`v @ rows >= target` wherever the `conditions` stand in their `relations` to 0; all are polynomials.

    Attributes:
        free: the variables that the polynomials may hold.
        case, piece: where it came from; -1 for a constraint on `v` alone.
        reach, unit: the block's variables are `z / reach`, and its polynomials were divided by `unit`.
        idle: the conditions that a certificate is to do without.
    """

    rows: Array
    target: Array
    conditions: Array
    relations: tuple[Relation, ...] = ()
    free: tuple[int, ...] = ()
    case: int = -1
    piece: int = -1
    reach: float = 1.0
    unit: float = 1.0
    idle: tuple[int, ...] = ()

    @classmethod
    def linear(cls, table: MonomialIndex, slopes: Array, least: float) -> RegionBlock:
        """The constraint `v @ slopes >= least`."""
        one = table.vector({(): 1.0})
        return cls(np.outer(slopes, one), least * one, np.zeros((0, len(one))))


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `cost @ v` subject to the blocks.

    Its dual puts a measure on each block, so that the integrals of `rows` add up to `cost`, and maximises the
    integral of `target`.
    """

    table: MonomialIndex
    cost: Array
    blocks: Sequence[RegionBlock]
    #: The reading of `time.monotonic` at which work on the program stops.
    deadline: float = math.inf

    @property
    def seconds_left(self) -> float:
        return max(self.deadline - time.monotonic(), 0.0)

    @cached_property
    def conditions(self) -> tuple[Array, Index]:
        """The conditions of every block and their relations, filled up with ones that always hold."""
        most = max(len(block.relations) for block in self.blocks)
        polys = np.zeros((len(self.blocks), most, len(self.table.monomials)))
        polys[:, :, 0] = 1.0
        relations = np.full(polys.shape[:2], int(Relation.CLOSED))
        for b, block in enumerate(self.blocks):
            count = len(block.relations)
            polys[b, :count], relations[b, :count] = block.conditions, block.relations
        return polys, relations

    @cached_property
    def curved(self) -> Mask:
        """Which blocks have an equation that is not linear."""
        polys, relations = self.conditions
        return np.asarray(
            (polys[:, :, self.table.degrees > 1].any(axis=2) & (relations == Relation.ZERO)).any(axis=1)
        )

    @cached_property
    def most_atoms(self) -> int:
        """How many points may have their derivatives in memory at once."""
        height = max(len(self.cost), len(self.table.monomials))
        return max(_DERIVATIVES // (height * max(self.table.width, self.conditions[0].shape[1])), 1)

    @cached_property
    def free(self) -> Mask:
        """A mask of shape (blocks, variables)."""
        mask = np.zeros((len(self.blocks), self.table.width), bool)
        for b, block in enumerate(self.blocks):
            mask[b, list(block.free)] = True
        return mask

    def without_distant(self) -> Program:
        """The program in which the inequalities that hold far around the centre are `idle`."""
        powers = _DISTANT ** self.table.degrees[1:].astype(float)
        blocks = []
        for block in self.blocks:
            is_side = np.array(block.relations, int) != Relation.ZERO
            distant = is_side & (block.conditions[:, 0] > abs(block.conditions[:, 1:]) @ powers)
            blocks.append(replace(block, idle=tuple(np.flatnonzero(distant).tolist())))
        return replace(self, blocks=blocks)

    def rays(self) -> Program:
        """The program over the directions, of size up to 1, in which `v` can move for ever."""
        box = [
            RegionBlock.linear(self.table, s * row, -1.0) for row in np.eye(len(self.cost)) for s in (1, -1)
        ]
        return replace(self, blocks=[*(replace(b, target=0 * b.target) for b in self.blocks), *box])
