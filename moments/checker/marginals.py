"""Marginal information, read as arrays: each constraint and each event of the support is about one variable.

Each random variable is an item. With multipliers `y` of the right sign, `h_i` is the sum of `y[r] * row[r]`
over the rows of item `i`. A row holds its right side, so the mean of each `h_i` is at most 0.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from moments._typing import Array, Index, Mask
from moments.language.arrays import Products
from moments.language.expectation import Constraint
from moments.language.statement import Knowledge
from moments.language.terms import Variable

from .arithmetic import Ball
from .batches import BatchReader
from .distributions import DATA_MISS, MEAN_MISS, Ambiguity
from .evidence import Numbers
from .exact import Refused
from .piecewise import UnivariateAlgebra
from .quadratics import NO_ITEM, NotMarginal, Quadratics, values_at


class RowMeans(NamedTuple):
    """The mean of each row under some atoms, and whether that is within rounding of 0."""

    means: Ball
    tight: Mask

    def worth(self, multipliers: Numbers) -> Ball:
        """What the misses add to the mean of an objective, at the rates `multipliers`."""
        parts = self.means * (np.asarray(multipliers, float) * self.tight)
        return abs(parts.sums(np.zeros(len(self.tight), int), 1))


@dataclass(frozen=True, eq=False)
class Marginals:
    """What is known of each item. The rows are those of `Knowledge.rows`, in that order.

    Attributes:
        items: the number of each of `randoms`.
        centers: a float near the mean of each item. All quadratics are in `x - center`.
        rows: each has a mean of 0 if it is among the `equations`, and else of at most 0.
        support: for each item, the function 0 on the cells of its support.
        combinations: for each item, `h_i` on its support. The unknowns are the multipliers.
    """

    known: Knowledge
    randoms: tuple[Variable, ...]
    items: Mapping[Variable, int]
    parameters: UnivariateAlgebra
    centers: Array
    rows: Quadratics
    equations: Mask
    support: Quadratics
    combinations: Quadratics

    @classmethod
    def read(cls, ambiguity: Ambiguity, algebra: UnivariateAlgebra) -> Marginals:
        """The items are the random variables of `ambiguity`. The last reading of each set is kept.

        Raises:
            Refused: with a clause that says what is of another kind.
        """
        known, randoms = ambiguity.known, ambiguity.randoms
        if not isinstance(known, Knowledge):
            raise Refused("the constraints are not as they were stated")
        if any(variable.kind == "decision" for variable in known.variables):
            raise Refused("what is known depends on a decision")
        parameters = {v: value for v, value in algebra.values.items() if v.symbol.kind == "parameter"}
        found = _READ.get(known)
        if found is None or found.randoms != randoms or found.parameters.values != parameters:
            found = _READ[known] = _read(replace(known), randoms, UnivariateAlgebra(parameters))
        return found

    def reader(self) -> BatchReader:
        """For further terms in one item each."""
        return BatchReader(self.items, self.centers, self.parameters)

    def multipliers(self, given: Numbers) -> Ball:
        """Raises `Refused` unless the mean of each `h_i` is then at most 0."""
        found = np.asarray(given, float)
        if found.shape != self.equations.shape or not np.isfinite(found).all():
            raise Refused("The certificate needs one multiplier for each constraint.")
        if (found[~self.equations] < 0).any():
            raise Refused("The multiplier of an inequality is negative.")
        return Ball(found)

    def excesses(self, functions: Quadratics, items: Index, multipliers: Numbers) -> Array:
        """For each of `functions`, which have no unknowns, a float above the supremum of `f - h_i`.

        The supremum is over the support of the item that `items` names. It may be infinite.
        """
        if (functions.bends < 0).any() or len(functions.rates.cells):
            raise Refused("It is malformed.")
        return (functions - self.combinations.at(self.multipliers(multipliers))[items]).suprema()

    def conjugates(self, items: Index, slopes: Ball, multipliers: Numbers) -> Array:
        """For each pair of an item and a slope, a float above the supremum of `slope * (x - center) - h_i`.

        Add `slope * center` for that of `slope * x - h_i`. It may be infinite.
        """
        lines = Quadratics.lines(items, self.centers[items], Ball(0.0), slopes)
        return self.excesses(lines, items, multipliers)

    def means(self, items: Index, points: Array, weights: Ball) -> RowMeans:
        """The rows under atoms, each of one item. The `weights` of each item must add up to 1.

        Raises:
            Refused: if an atom is off the support, or a constraint is missed by more than rounding.
        """
        combinations, count = self.combinations, len(self.equations)
        cells = combinations.cells_of(items, points)
        if (cells < 0).any() or not np.isfinite(points).all():
            raise Refused("An atom is off the support.")
        atoms, rows, quadratics = combinations.rates.of(cells, len(combinations.owners))
        offsets, weights = combinations.offsets(cells, points).take(atoms), weights.take(atoms)
        means = (weights * values_at(quadratics, offsets)).sums(rows, count)
        (level, slope, curvature), u = abs(quadratics.mid), abs(offsets.mid)
        sizes = MEAN_MISS * (level + u * (slope + u * curvature))
        digits = DATA_MISS * abs(points[atoms]) * (slope + 2 * u * curvature)
        allowed = np.bincount(rows, weights.mid * (sizes + digits), count) + means.radius
        tight = abs(means.mid) <= allowed
        met = np.isfinite(allowed) & (tight | ((means.mid < 0) & ~self.equations))
        if not met.all():
            raise Refused(f"The atoms miss constraint {np.argmin(met) + 1}.")
        return RowMeans(means, tight)


#: A reading holds a copy of its key, so that it does not keep the key alive.
_READ: WeakKeyDictionary[Knowledge, Marginals] = WeakKeyDictionary()


def _read(known: Knowledge, randoms: tuple[Variable, ...], parameters: UnivariateAlgebra) -> Marginals:
    if known.shapes:
        raise NotMarginal("a shape is known")
    if any(c.sense in ("<<", ">>") or isinstance(c.left, Products) for c in known.constraints):
        raise NotMarginal("a constraint is on a matrix")
    if whole := next((x for x in randoms if x.symbol.integer), None):
        raise Refused(f"{whole.name} is an integer")
    items, count = {x: k for k, x in enumerate(randoms)}, len(randoms)
    lengths = np.array([len(c.left) for c in known.constraints], int)
    equations = np.repeat(np.array([c.sense == "==" for c in known.constraints], bool), lengths)
    ranges = np.array([x.symbol.ranges[x.position] for x in randoms]).reshape(count, 2).T
    centers = np.zeros(count)
    reader = BatchReader(items, centers, parameters)
    support = _support(known, reader, ranges)
    means = [c for c in known.constraints if c.sense == "==" and c.left and isinstance(c.left[0], Variable)]
    rows = _rows(means, reader)
    if len(np.unique(rows.items[rows.owners[rows.is_whole & (rows.own.mid[2] == 0)]])) == count:
        centers = _centers(rows, np.ones(len(rows), bool), support)
    else:
        centers = _centers(_rows(known.constraints, reader), equations, support)
    support = replace(support, centers=centers)
    rows = _rows(known.constraints, BatchReader(items, centers, parameters))
    combinations = support + rows.times_unknowns(np.arange(len(rows))).totals(rows.items, count)
    return Marginals(known, randoms, items, parameters, centers, rows, equations, support, combinations)


def _rows(constraints: Sequence[Constraint], reader: BatchReader) -> Quadratics:
    sides = [(c.right, c.left) if c.sense == ">=" else (c.left, c.right) for c in constraints]
    lefts, rights = ([term for pair in sides for term in pair[k]] for k in (0, 1))
    found = reader(lefts) - reader(rights)
    if (found.items == NO_ITEM).any():
        raise Refused("a constraint holds no random variable")
    return found


def _support(known: Knowledge, reader: BatchReader, ranges: Array) -> Quadratics:
    everyone = np.arange(len(reader.centers))
    found = Quadratics.lines(everyone, reader.centers, Ball(0.0), Ball(0.0))
    found = replace(found, lows=ranges[0].astype(complex), highs=ranges[1].astype(complex))
    if not known.support:
        return found
    held = reader(known.events)
    if (held.items == NO_ITEM).any():
        raise Refused("an event of the support holds no random variable")
    nowhere = (Quadratics.numbers(Ball(np.ones(len(held)))) - held).totals(held.items, len(everyone))
    found, misses = found.aligned(nowhere)
    return found.only(misses.own.mid[0] < 0.5)


def _centers(rows: Quadratics, equations: Mask, support: Quadratics) -> Array:
    """Between the bounds on each mean; or else where the rows bend. Any would do, but for rounding."""
    count, (level, slope, curvature), items = len(support), rows.own.mid, rows.items[rows.owners]
    with np.errstate(all="ignore"):
        zeros, vertices = -level / slope, -slope / (2 * curvature)
        is_mean = rows.is_whole & (curvature == 0) & (slope != 0)
        bounds = []
        for side, ends in ((1.0, support.highs.real), (-1.0, support.lows.real)):
            stated, outermost = np.full(count, np.inf), np.full(count, -np.inf)
            bounding = is_mean & (equations[rows.owners] | (side * slope > 0))
            np.minimum.at(stated, items[bounding], side * zeros[bounding])
            np.maximum.at(outermost, support.owners, side * ends)
            bounds.append((side * stated, side * np.minimum(stated, outermost)))
        (most, high), (least, low) = bounds
        marks = np.where(rows.is_whole, vertices, rows.lows.real)
        marked = np.isfinite(marks)
        bends = np.bincount(items[marked], marks[marked], count) / np.bincount(items[marked], None, count)
        found = np.zeros(count)
        for choice in (
            np.clip(found, low, high),
            low / 2 + high / 2,
            np.clip(bends, low, high),
            least / 2 + most / 2,
        ):
            found = np.where(np.isfinite(choice), choice, found)
    return found
