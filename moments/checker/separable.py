"""A loss that is a sum over items, under marginal information; and CVaRs of one such loss.

The levels of the CVaRs cut the outcomes into strata of known probability, by the size of that loss. In each
stratum the objective is the mean of a sum of functions of one item each, and any other way to draw the strata
gives less. So a level above each function less `h_i` bounds the objective from above, and atoms for each item
in each stratum bound it from below, however they are coupled within the strata.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import ClassVar
from weakref import WeakKeyDictionary

import numpy as np
from flint import fmpq

from moments._typing import Array, Index
from moments.language.objective import Objective
from moments.language.terms import Node, Variable

from .arithmetic import Ball, Exact, Floats, Quantity
from .distributions import Ambiguity, Feasible
from .evidence import Atoms, DualPoint, Numbers
from .exact import Formula, Rational, Refused, binary, nearest, node
from .linear import LinearSum, SplitSum
from .marginals import Marginals
from .piecewise import UnivariateAlgebra
from .quadratics import JUMP, NOT_CONVEX, Quadratics, values_at
from .scale import POINT_SHARE
from .structure import is_random
from .table import PointTable, floats

#: The most readings that are kept for one ambiguity set.
MAX_KEPT = 16


@dataclass(frozen=True, eq=False)
class SeparableLoss:
    """An objective, as `linear` plus `rest` plus the sum of the means of `functions` within their strata.

    Attributes:
        levels, weights: those of the CVaRs of `tail_loss`, in order. The strata lie between the levels.
        functions: one for each item, stratum by stratum. The unknowns are `linear.decisions`.
        rest: the summands that hold nothing random and are not linear.
    """

    levels: list[Rational]
    weights: list[Rational]
    tail_loss: Formula
    functions: Quadratics
    linear: LinearSum
    rest: Sequence[Formula]

    @classmethod
    def read(cls, marginals: Marginals, objective: Objective) -> SeparableLoss:
        """Raises `Refused`, with a clause that says what is of another kind."""
        kept = _READ.setdefault(marginals, {})
        key = (
            objective.mean,
            objective.tails,
            objective.deviations,
            objective.variances,
            objective.denominator,
            objective.risk,
        )
        if key not in kept:
            if len(kept) >= MAX_KEPT:
                kept.clear()
            kept[key] = _read(marginals, objective)
        return kept[key]

    @property
    def shares(self) -> Ball:
        """For each function, the probability of its stratum."""
        count = len(self.levels) + 1
        return _shares(self.levels).take(np.repeat(np.arange(count), len(self.functions) // count))

    def at(self, decisions: Mapping[Variable, float]) -> Quadratics:
        values = np.array([decisions[d] for d in self.linear.decisions], float)
        return self.functions.at(Floats().stated(values))


_READ: WeakKeyDictionary[Marginals, dict[object, SeparableLoss]] = WeakKeyDictionary()


def _read(marginals: Marginals, objective: Objective) -> SeparableLoss:
    spreads = (*objective.deviations, *objective.variances)
    if objective.denominator is not None or objective.risk or any(is_random(part.of) for part in spreads):
        raise Refused("the objective holds a ratio or a Std")
    number, reader, count = marginals.parameters.number, marginals.reader(), len(marginals.randoms)
    means: list[tuple[Formula, Formula]] = [(1.0, objective.mean)]
    weights: dict[Rational, Rational] = {}
    losses = []
    for tail in objective.tails:
        weight, level = number(tail.weight), number(tail.level)
        if not 0 <= level < 1:
            raise Refused("the level of a CVaR is outside [0, 1)")
        if not (weight and level and is_random(tail.loss)):
            means.append((tail.weight, tail.loss))
        elif weight < 0:
            raise Refused("the worst case makes a CVaR small")
        else:
            weights[level] = weights.get(level, 0) + weight
            losses.append(tail.loss)
    if not all(_is_same(losses[0], other) for other in losses[1:]):
        raise Refused("the objective holds CVaRs of different losses")

    def by_item(split: SplitSum) -> Quadratics:
        parts = split.drawn.read(reader)
        return replace(parts.totals(parts.items, count), items=np.arange(count), centers=marginals.centers)

    certain = SplitSum.of(means)
    strata, levels = [by_item(certain)], sorted(weights)
    if losses:
        body, loss, factor = strata[0], by_item(SplitSum.of([(1.0, losses[0])])), fmpq(0)
        for level in levels:
            factor += weights[level] / (1 - level)
            strata.append(body + Quadratics.numbers(Ball.rounding(np.full(count, nearest(factor)))) * loss)
        certain = SplitSum.of([*means, (sum(weights.values()), losses[0])])
    functions = Quadratics.stack(strata)
    if (functions.bends < 0).any():
        raise Refused(NOT_CONVEX)
    tails = levels, [weights[level] for level in levels], losses[0] if losses else 0.0
    return SeparableLoss(*tails, functions, LinearSum.of(certain.affine, reader), certain.others)


def _shares(levels: Sequence[Rational]) -> Ball:
    ends = [fmpq(0), *map(binary, levels), fmpq(1)]
    return Ball.rounding(np.array([nearest(high - low) for low, high in pairwise(ends)]))


def _is_same(one: Formula, other: Formula) -> bool:
    """Whether two terms are written alike."""
    pending, seen = [(one, other)], set()
    for one, other in pending:
        if not (isinstance(one, Node) and isinstance(other, Node)):
            if one != other:
                return False
        elif one is not other and (one, other) not in seen:
            if (one.op, len(one.args)) != (other.op, len(other.args)):
                return False
            seen.add((one, other))
            pending += zip(one.args, other.args, strict=True)
    return True


@dataclass(frozen=True, eq=False)
class SeparableDual(DualPoint):
    """Multipliers that are checked item by item. The CVaRs need no thresholds."""


def separable_bound(
    algebra: UnivariateAlgebra, ambiguity: Ambiguity, objective: Objective, dual: SeparableDual
) -> Rational:
    """A number that `objective` does not exceed, at the decisions of `algebra`."""
    marginals = Marginals.read(ambiguity, algebra)
    loss = SeparableLoss.read(marginals, objective)
    decisions = {d: nearest(algebra.values[d]) for d in loss.linear.decisions}
    levels = marginals.excesses(loss.at(decisions), loss.functions.items, dual.multipliers)
    if not np.isfinite(levels).all():
        name = marginals.randoms[loss.functions.items[np.argmin(np.isfinite(levels))]].name
        raise Refused(f"The certificate is not shown to stay above the loss in {name}.")
    parts = Ball.joined([loss.shares * levels, loss.linear.summands(decisions)])
    total = parts.sums(np.zeros(len(parts.mid), int), 1)
    return binary(total.high.item()) + algebra.number(node("add", 0.0, *loss.rest))


@dataclass(frozen=True, eq=False)
class Coupled(Atoms):
    """Atoms of single items, so `points` is a vector. Their `weights` count within their own function.

    Attributes:
        levels: those of the CVaRs, in order, which cut the strata.
        functions: for each atom, its function in a `SeparableLoss`, which names its stratum and its item.
        cells: for each atom, a cell of that function, whose quadratic is to stand for the loss there.
    """

    levels: Sequence[Rational] = ()
    functions: Index = field(default_factory=lambda: np.zeros(0, int))
    cells: Index = field(default_factory=lambda: np.zeros(0, int))
    is_table: ClassVar[bool] = False


class CoupledLaw(Feasible):
    """It is checked in floats only. Its table is one point, for the terms that hold nothing random."""

    atoms: Coupled

    def __init__(
        self, ambiguity: Ambiguity, atoms: Coupled, numbers: Exact, algebra: UnivariateAlgebra
    ) -> None:
        self.ambiguity, self.atoms, self.numbers, self.mode = ambiguity, atoms, numbers, None
        self.values = {v: numbers.stated(value) for v, value in algebra.values.items()}
        self.marginals = Marginals.read(ambiguity, algebra)
        shares, count = _shares(atoms.levels), len(ambiguity.randoms)
        weights, functions = np.asarray(atoms.weights, float), atoms.functions
        is_aligned = weights.shape == functions.shape == atoms.points.shape == atoms.cells.shape
        if not (isinstance(numbers, Floats) and is_aligned and atoms.variables == ambiguity.randoms):
            raise Refused("It is malformed.")
        totals = Ball(weights).sums(functions, len(shares.mid) * count)
        if not ((weights >= 0).all() and (totals > 0).all() and (shares > 0).all()):
            raise Refused("A weight is negative, or an item has none.")
        self.weights = shares.take(functions // count) * weights / totals.take(functions)
        self._rows = self.marginals.means(functions % count, atoms.points, self.weights)
        self.means = [self._rows.means]

    def table(self, decisions: Mapping[Variable, Quantity], asked: Sequence[Formula]) -> PointTable:
        return PointTable(self.numbers, {**self.values, **decisions}, Ball(np.ones(1)))

    def worth(self, multipliers: Numbers) -> Quantity:
        return self._rows.worth(floats(self.numbers.given(multipliers))) if len(multipliers) else Ball(0.0)

    def split(self, objective: Objective) -> tuple[Objective, LinearSum]:
        """The part with nothing random that is not linear, and an affine function below the rest."""
        loss = SeparableLoss.read(self.marginals, objective)
        rest, linear = Objective(node("add", 0.0, *loss.rest)), loss.linear
        if not any(map(is_random, objective.terms())):
            return rest, linear
        functions, cells, offsets = self._placed(loss)
        atoms, unknowns, rates = functions.rates.of(cells, len(functions.owners))
        constants = self.weights * values_at(functions.own.take(cells), offsets)
        slopes = self.weights.take(atoms) * values_at(rates, offsets.take(atoms))
        return rest, LinearSum(
            linear.decisions,
            Ball.joined([linear.constants, constants]),
            np.concatenate([linear.unknowns, unknowns]),
            Ball.joined([linear.slopes, slopes]),
        )

    def spreads(self, objective: Objective, decisions: Mapping[Variable, float]) -> tuple[float, float]:
        """How much the items' losses vary within their strata; and how much they can over the atoms' spread.

        Their levels tell nothing, since products have been multiplied out and constants taken apart.
        """
        if not any(map(is_random, objective.terms())):
            return 0.0, 0.0
        loss, count = SeparableLoss.read(self.marginals, objective), len(self.ambiguity.randoms)
        _, cells, offsets = self._placed(loss)
        functions, weights, items = loss.at(decisions), self.weights.mid, self.atoms.functions % count

        def deviations(values: Array, groups: Index, length: int) -> Array:
            means = np.bincount(groups, weights * values, length) / np.bincount(groups, weights, length)
            return np.bincount(groups, weights * abs(values - means[groups]), length).astype(float)

        rows = self.marginals.rows  # As in `scale.change`, a variance counts only if its constraint is tight.
        is_tight = np.bincount(
            rows.items[rows.owners], self._rows.tight[rows.owners] & (rows.own.mid[2] != 0), count
        )
        means = np.bincount(items, weights * offsets.mid, count)
        stds = np.sqrt(np.bincount(items, weights * (offsets.mid - means[items]) ** 2, count))
        widths = np.where(is_tight > 0, stds, deviations(offsets.mid, items, count))
        widths = np.where(widths > 0, widths, POINT_SHARE * abs(self.marginals.centers))
        owners = functions.items[functions.owners]
        (_, slope, curvature), u = abs(functions.own.mid), widths[owners]
        jumps = (functions.lows.imag == JUMP.imag) | (functions.highs.imag == -JUMP.imag)
        changes = np.zeros(count)
        np.maximum.at(changes, owners, u * (slope + u * curvature) + jumps * abs(functions.own.mid[0]))
        losses = values_at(functions.own.take(cells), offsets).mid
        return float(deviations(losses, self.atoms.functions, len(functions)).sum()), float(changes.sum())

    def _placed(self, loss: SeparableLoss) -> tuple[Quadratics, Index, Ball]:
        functions, atoms = loss.functions, self.atoms
        is_own = np.array_equal(functions.owners[atoms.cells], atoms.functions) and (atoms.cells >= 0).all()
        if list(atoms.levels) != loss.levels or not (
            is_own and functions.holds(atoms.cells, atoms.points).all()
        ):
            raise Refused("An atom is not in the piece of the loss that is named for it.")
        return functions, atoms.cells, functions.offsets(atoms.cells, atoms.points)
