"""The lower end: the least value, within the decisions' bounds, of a weighted sum of planes."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from flint import fmpq

from moments.language.objective import Objective
from moments.language.terms import Variable

from .arithmetic import Exact, Germ, Quantity
from .distributions import Feasible, escaping
from .evidence import Atoms, Numbers, Plane, Values
from .exact import Refused, node
from .planes import AffineMinorant, minorant, weighted_terms
from .reading import Reading
from .structure import decides, is_random
from .structured import LAWS
from .table import PointTable

#: A slope counts as 0 if it is below this share of the terms that make it: where the decision has no bound on
#: that side, and where it has one.
FREE_SLOPE, BOUNDED_SLOPE = 1e-12, 1e-14
#: It must also be below this share of the objective's own terms, or multipliers that cancel could hide it.
OWN_SLOPE = 1e-7
#: A level is reached too often only if the risk is exceeded by this share, which rounded weights cannot give.
OVER_RISK = 1e-11
#: Constraints conflict only if their weighted sum is above this share of its terms.
CONFLICT_MARGIN = 1e-12
#: Without multipliers, rounding in the atoms is taken to add this share of the mean absolute deviation.
ATOM_ALLOWANCE = 1e-13
_NO_ATOMS = Atoms((), np.zeros((1, 0)), np.ones(1))


class LowerBound(NamedTuple):
    """No decision that meets the constraints does better than `value`; None stands for infinity.

    Attributes:
        multipliers: the weight of each function.
        size: the size of the terms that make `value`.
        worth: what was taken off it for the misses of the objective's atoms.
    """

    value: Quantity | None
    multipliers: dict[int, Quantity]
    size: Quantity
    worth: Quantity


class Lower:
    """Evaluates planes in one kind of `numbers`.

    Attributes:
        rates: for each function, multipliers that were accepted for its upper end.
    """

    def __init__(self, reading: Reading, numbers: Exact, decisions: Values) -> None:
        self.reading, self.numbers = reading, numbers
        self.values = {v: numbers.stated(value) for v, value in reading.values.items()}
        self.decisions = {d: numbers.stated(decisions.get(d, d.value)) for d in reading.decisions}
        self.rates: dict[int, Numbers] = {}
        self._anchor, self._worths = decisions, dict[Plane, Quantity]()
        self._laws: dict[tuple[int, Atoms], Feasible] = {}
        self._tables: dict[tuple[int, Atoms | None], PointTable] = {}

    def law(self, function: int, atoms: Atoms | None) -> Feasible:
        key = function, atoms or _NO_ATOMS
        if key not in self._laws:
            ambiguity = self.reading.functions[function].ambiguity
            if law := LAWS.get(type(key[1])):
                self._laws[key] = law(ambiguity, atoms, self.numbers, self.reading.algebra)
            else:
                self._laws[key] = Feasible(ambiguity, key[1], self.numbers, self.values)
        return self._laws[key]

    def table(self, plane: Plane, objective: Objective) -> PointTable:
        """The points of `plane`, at the decisions where it touches."""
        law, key = self.law(plane.function, plane.atoms), (plane.function, plane.atoms)
        if plane.at is None and plane.escape is None and law.mode is None:
            if key not in self._tables:
                self._tables[key] = law.table(self.decisions, ())
            return self._tables[key]
        at = self.decisions | {d: self.numbers.stated(value) for d, value in (plane.at or {}).items()}
        steps = [term for term in plane.tails.values() if not isinstance(term, np.ndarray)]
        steps += [node(">", loss, threshold) for (loss, _), threshold in plane.thresholds.items()]
        drawn = escaping(law, plane.escape) if plane.escape else law
        return drawn.table(at, [*objective.terms(), *steps])

    def affine(self, plane: Plane, varying: bool) -> AffineMinorant:
        """The plane, less the worth of its atoms' misses, with its value at `self.decisions`."""
        numbers, law = self.numbers, self.law(plane.function, plane.atoms)
        self._require_well_formed(plane, law)
        if plane.quantile is not None:
            objective, worth = self._past_quantile(plane, law), numbers.stated(0.0)
        else:
            objective = self.reading.below(plane)
            worth = law.worth(self.rates.get(plane.function, law.atoms.multipliers))
        table = self.table(plane, objective)
        parts = list(weighted_terms(table, objective, plane, varying))
        lacks_rates = plane.function not in self.rates and not plane.escape
        if lacks_rates and not all(np.all(abs(mean) <= 0) for mean in law.means):
            centred = [weights * (table(term) - table.mean(table(term))) for term, weights in parts]
            spread = reduce(operator.add, [numbers.total(abs(part)) for part in centred])
            worth = worth + spread * numbers.stated(ATOM_ALLOWANCE)
        if objective.denominator is not None:
            below = table.mean(table(objective.denominator))
            moves = varying and decides(objective.denominator)
            numbers.require(not moves, "A denominator holds decisions.")
            numbers.require((below if plane.hindsight is not None else abs(below)) > 0, "A denominator is 0.")
            # A constraint on a ratio is one on the mean of its numerator.
            factor = (abs(below) if plane.function else numbers.stated(1.0)) / below
            parts, worth = [(term, weights * factor) for term, weights in parts], worth * abs(factor)
        value, slopes, sizes = minorant(
            table, parts, plane.choices if varying else None, self.reading.algebra
        )
        for d in slopes if plane.at else ():
            value = value + slopes[d] * (self.decisions[d] - table.columns[d])
        self._worths[plane] = worth
        found = AffineMinorant(value - worth, slopes, sizes)
        return _leading(found, numbers) if plane.escape else found

    def bound(self, planes: Sequence[Plane]) -> LowerBound:
        """The least value of the weighted sum of `planes`, for each unit of the objective's weight."""
        numbers, functions = self.numbers, self.reading.functions
        total = share = size = worth = zero = numbers.stated(0.0)
        multipliers: dict[int, Quantity] = {}
        slopes, sizes, own = (dict.fromkeys(self.decisions, zero) for _ in range(3))
        if not self.reading.varying and any(plane.at for plane in planes):
            raise Refused("A plane touches at another decision than the one that is fixed.")
        for plane in planes:
            weight = numbers.one(plane.weight)
            found = self.affine(plane, self.reading.varying)
            if not (weight >= 0).all():
                numbers.require(functions[plane.function].equation, "A multiplier is negative.")
                self._require_affine(plane)
            total = total + weight * found.value
            size = size + abs(weight * found.value)
            if not plane.escape:
                multipliers[plane.function] = multipliers.get(plane.function, zero) + weight
            if not (plane.escape or plane.function):
                share, worth = share + weight, worth + weight * self._worths[plane]
                own |= {d: own[d] + weight * terms for d, terms in found.sizes.items()}
            for d, slope in found.slopes.items():
                slopes[d] = slopes[d] + weight * slope
                sizes[d] = sizes[d] + abs(weight) * found.sizes[d]
        for d, at in self.decisions.items():
            total = total - self._descent(d, slopes[d], sizes[d], own[d])
            size = size + sizes[d] * abs(at)
        if (share > 0).any():
            multipliers = {k: multiplier / share for k, multiplier in multipliers.items()}
            return LowerBound(total / share, multipliers, size / share, worth / share)
        numbers.require(total > size * numbers.stated(CONFLICT_MARGIN), "The planes show no conflict.")
        return LowerBound(None, {}, size, zero)

    def _descent(self, d: Variable, slope: Quantity, size: Quantity, own: Quantity) -> Quantity:
        """The most that moving `d` within its bounds can lower an affine function."""
        numbers, found = self.numbers, self.numbers.stated(0.0)
        for side, end in ((1, d.lower), (-1, d.upper)):
            pull = numbers.larger(slope * side, numbers.stated(0.0))
            flat = pull <= size * numbers.stated(FREE_SLOPE if math.isinf(end) else BOUNDED_SLOPE)
            flat = flat & ((own <= 0) | (pull <= own * numbers.stated(OWN_SLOPE)))
            if math.isinf(end):
                numbers.require(flat, f"The planes fall without end in {d.name}.")
            else:
                fall = pull * (self.decisions[d] - numbers.stated(end)) * side
                found = found + fall * ~flat
        return found

    def _require_well_formed(self, plane: Plane, law: Feasible) -> None:
        """A function is convex only within the decisions' bounds, and a uniform has no atoms to share out."""
        at = {**self._anchor, **(plane.at or {})}
        for d in self.decisions.keys() & at.keys():
            inside = (d.lower <= at[d]) & (at[d] <= d.upper)
            self.numbers.require(inside, f"A plane lies outside the bounds of {d.name}.")
        numbers = (*plane.thresholds.values(), plane.quantile or 0.0)
        arrays = any(isinstance(shares, np.ndarray) for shares in plane.tails.values())
        arrays |= any(map(is_random, plane.choices)) or bool(plane.scores)
        if (
            plane.function < 0
            or not (plane.at or {}).keys() <= self.decisions.keys()
            or not all(isinstance(number, float | int | fmpq) for number in numbers)
            or (arrays and law.mode is not None)
        ):
            raise Refused("It is malformed.")

    def _require_affine(self, plane: Plane) -> None:
        """See that the function is concave too, as it must be to take a negative multiplier."""
        objective = self.reading.below(plane)
        table = self.table(plane, objective)
        minorant(table, [(objective.mean, -table.weights)], {}, self.reading.algebra)

    def _past_quantile(self, plane: Plane, law: Feasible) -> Objective:
        """If the random part of a loss reaches a level too often, the rest must bring it to 0 or less."""
        if (chance := self.reading.functions[plane.function].chance) is None:
            raise Refused("The constraint is no chance constraint.")
        drawn, chosen = chance.separated()
        event = node(">=", drawn, plane.quantile)
        table = law.table({}, [event])
        risk = self.numbers.stated(chance.risk) * (1 + self.numbers.stated(OVER_RISK))
        often = table.mean(table(event)) - law.worth(law.atoms.multipliers) > risk
        self.numbers.require(often, "The level is not reached often enough.")
        return Objective(node("add", plane.quantile, chosen))


def _leading(plane: AffineMinorant, numbers: Exact) -> AffineMinorant:
    """The limit of a plane that grows without end, over its rate. A finite value needs it at most 0."""
    order = max(Germ.of(entry[0]).order for entry in (plane.value, *plane.slopes.values()))
    numbers.require(order > 0, "Nothing grows without end.")

    def limit(entry: Quantity) -> Quantity:
        germ = Germ.of(entry[0])
        return numbers.one(germ.lead if germ.order == order else 0)

    slopes = {d: limit(slope) for d, slope in plane.slopes.items()}
    return AffineMinorant(limit(plane.value), slopes, {d: abs(slope) for d, slope in slopes.items()})
