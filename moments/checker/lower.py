"""The lower end: the least value, within the decisions' bounds, of a weighted sum of planes."""

from __future__ import annotations

import operator
from collections.abc import Iterator, Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from flint import fmpq

from moments._typing import Array, Index, Mask
from moments.language import terms
from moments.language.objective import Objective
from moments.language.terms import Variable

from .arithmetic import Exact, Floats, Germ, Quantity
from .distributions import Feasible, escaping
from .evidence import Atoms, Escape, Limit, Numbers, Plane, Values
from .exact import Formula, Refused, node
from .limits import LimitLaw
from .linear import LinearSum
from .maxima import merged
from .nonlinear import worth_of_misses
from .outgrowth import require_outgrowth
from .planes import AffineMinorant, minorant, weighted_terms
from .reading import Reading
from .separable import CoupledLaw
from .structure import decides, is_random
from .structured import LAWS
from .table import PointTable
from .ways import Outgrowth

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
        chosen: the decisions at which planes are evaluated; `decisions` has them in `numbers`.
        rates: for each function, multipliers that were accepted for its upper end.
    """

    def __init__(self, reading: Reading, numbers: Exact, decisions: Values) -> None:
        self.reading, self.numbers = reading, numbers
        self.values = {v: numbers.stated(value) for v, value in reading.values.items()}
        self.chosen = {d: decisions.get(d, d.value) for d in reading.decisions}
        self.values |= {d: numbers.stated(self.chosen[d]) for d in reading.known_decisions}
        self.rates: dict[int, Numbers] = {}
        self._places = {d: k for k, d in enumerate(reading.decisions)}
        self._laws: dict[tuple[int, Atoms], Feasible] = {}
        self._limits: dict[tuple[int, Limit], LimitLaw] = {}
        #: What it is worth that each law misses the nonlinear constraints by rounding.
        self._worths: dict[tuple[int, Atoms], Quantity] = {}
        self._tables: dict[tuple[int, Atoms | None], PointTable] = {}

    @cached_property
    def decisions(self) -> dict[Variable, Quantity]:
        return {d: self.numbers.stated(value) for d, value in self.chosen.items()}

    def law(self, function: int, atoms: Atoms | None) -> Feasible:
        key = function, atoms or _NO_ATOMS
        if key not in self._laws:
            ambiguity = self.reading.functions[function].ambiguity
            if rule := LAWS.get(type(key[1])):
                law = rule(ambiguity, atoms, self.numbers, self.reading.algebra)
            else:
                law = Feasible(ambiguity, key[1], self.numbers, self.values)
            self._worths[key] = worth_of_misses(law)
            self._laws[key] = law
        return self._laws[key]

    def law_of(self, plane: Plane) -> Feasible:
        """That of a plane, which may be a limit of distributions."""
        if not isinstance(limit := plane.atoms, Limit):
            return self.law(plane.function, plane.atoms)
        key = plane.function, limit
        if key not in self._limits:
            self._limits[key] = LimitLaw(self.law(plane.function, limit.room), limit, self.decisions)
            self._worths[key] = worth_of_misses(self._limits[key])
        return self._limits[key]

    def table(self, plane: Plane, objective: Objective) -> PointTable:
        """The points of `plane`, at the decisions where it touches."""
        law, key = self.law_of(plane), (plane.function, plane.atoms)
        if plane.at is None and plane.escape is None and law.mode is None:
            if key not in self._tables:
                self._tables[key] = law.table(self._held(plane.function, law, objective), ())
            return self._tables[key]
        at = self.decisions | {d: self.numbers.stated(value) for d, value in (plane.at or {}).items()}
        steps = [term for term in plane.tails.values() if not isinstance(term, np.ndarray)]
        steps += [node(">", loss, threshold) for (loss, _), threshold in plane.thresholds.items()]
        drawn = escaping(law, plane.escape) if isinstance(plane.escape, Escape) else law
        return drawn.table(at, [*objective.terms(), *steps])

    def affine(self, plane: Plane, varying: bool) -> AffineMinorant:
        """The plane, less the worth of its atoms' misses, with its value at `self.decisions`."""
        found, linear, _ = self._evaluated(plane, varying)
        if linear is None or not varying:
            return found
        slopes, sizes = (self.numbers.sums(*part, len(self.chosen)) for part in self._slopes(found, linear))
        pairs = self._places.items()
        return AffineMinorant(found.value, *({d: v.take([k]) for d, k in pairs} for v in (slopes, sizes)))

    def bound(self, planes: Sequence[Plane]) -> LowerBound:
        """The least value of the weighted sum of `planes`, for each unit of the objective's weight."""
        numbers, functions = self.numbers, self.reading.functions
        total = share = size = worth = zero = numbers.stated(0.0)
        multipliers: dict[int, Quantity] = {}
        slopes, sizes, own = (list[tuple[Quantity, Index]]() for _ in range(3))
        if not self.reading.varying and any(plane.at for plane in planes):
            raise Refused("A plane touches at another decision than the one that is fixed.")
        for plane in planes:
            weight = numbers.one(plane.weight)
            found, linear, missed = self._evaluated(plane, self.reading.varying)
            if not (weight >= 0).all():
                numbers.require(functions[plane.function].equation, "A multiplier is negative.")
                self._require_affine(plane)
            total = total + weight * found.value
            size = size + abs(weight * found.value)
            if not plane.escape:
                multipliers[plane.function] = multipliers.get(plane.function, zero) + weight
            (rates, places), (magnitudes, _) = self._slopes(found, linear if self.reading.varying else None)
            slopes.append((weight * rates, places))
            sizes.append((abs(weight) * magnitudes, places))
            if not (plane.escape or plane.function):
                share, worth = share + weight, worth + weight * missed
                own.append(sizes[-1])
        if self.reading.varying:
            fall, magnitude = self._descent(*map(self._by_decision, (slopes, sizes, own)))
            total, size = total - fall, size + magnitude
        if (share > 0).any():
            multipliers = {k: multiplier / share for k, multiplier in multipliers.items()}
            return LowerBound(total / share, multipliers, size / share, worth / share)
        numbers.require(total > size * numbers.stated(CONFLICT_MARGIN), "The planes show no conflict.")
        return LowerBound(None, {}, size, zero)

    def split(self, plane: Plane, law: Feasible) -> tuple[Objective, LinearSum | None]:
        """An objective for the table, and an affine function in arrays. Their sum is below the function."""
        objective = self.reading.below(plane)
        if isinstance(law, CoupledLaw):
            return law.split(objective)
        linear = self.reading.long_sum(plane.function) if isinstance(self.numbers, Floats) else None
        return (objective, None) if linear is None else (Objective(), linear)

    def weighted_terms(
        self, table: PointTable, objective: Objective, plane: Plane, varying: bool
    ) -> Iterator[tuple[Formula, Quantity]]:
        if objective.risk and (root := self.reading.functions[plane.function].root):
            return root.weighted_terms(table, plane, varying)
        return weighted_terms(table, objective, plane, varying)

    def _evaluated(self, plane: Plane, varying: bool) -> tuple[AffineMinorant, LinearSum | None, Quantity]:
        """The plane, but for the slopes of its part in arrays; that part; and the worth of the misses."""
        numbers, law = self.numbers, self.law_of(plane)
        self._require_well_formed(plane, law)
        if varying and self.reading.known_decisions and law.ambiguity.randoms:
            raise Refused("A plane needs one distribution that fits at all decisions.")
        if isinstance(plane.escape, Outgrowth):
            require_outgrowth(
                law, self.reading.below(plane), self.decisions, plane.escape, self.reading.varying
            )
            return AffineMinorant(numbers.stated(1.0), {}, {}), None, numbers.stated(0.0)
        if plane.quantile is not None:
            objective, linear, worth = self._past_quantile(plane, law, varying), None, numbers.stated(0.0)
        else:
            objective, linear = self.split(plane, law)
            worth = law.worth(self.rates.get(plane.function, law.atoms.multipliers))
            worth = worth + self._worths[plane.function, plane.atoms or _NO_ATOMS]
        table = self.table(plane, objective)
        parts = list(self.weighted_terms(table, objective, plane, varying))
        lacks_rates = plane.function not in self.rates and not plane.escape
        if lacks_rates and isinstance(law, CoupledLaw):
            worth = worth + ATOM_ALLOWANCE * max(law.spreads(self.reading.below(plane), self.chosen))
        elif lacks_rates and not all(np.all(abs(mean) <= 0) for mean in law.means):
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
        choices, algebra = plane.choices if varying else None, self.reading.algebra
        if plane.merged and choices is not None:
            parts, choices = merged(parts, choices, algebra)
        value, slopes, sizes = minorant(table, parts, choices, algebra)
        for d in slopes if plane.at else ():
            value = value + slopes[d] * (self.decisions[d] - table.columns[d])
        if linear is not None:
            value = value + linear.at(self.chosen)
        if isinstance(law, LimitLaw):
            stated = self.reading.functions[plane.function].objective
            value = value + law.gain(objective, stated, self.reading.varying)
        found = AffineMinorant(value - worth, slopes, sizes)
        return _leading(found, numbers) if plane.escape else found, linear, worth

    def _held(self, function: int, law: Feasible, objective: Objective) -> dict[Variable, Quantity]:
        """The decisions that a table needs. A linear constraint, of which there may be many, needs few."""
        if self.reading.functions[function].comparison is None and not isinstance(law, CoupledLaw):
            return self.decisions
        held = terms.variables(objective.terms(), "decision")
        return {d: self.numbers.stated(self.chosen[d]) for d in held}

    def _slopes(self, plane: AffineMinorant, linear: LinearSum | None) -> list[tuple[Quantity, Index]]:
        """The terms of the slopes, and their sizes, each with the place of its decision."""
        slopes, sizes = list(plane.slopes.values()), [plane.sizes[d] for d in plane.slopes]
        places = np.array([self._places[d] for d in plane.slopes], int)
        if linear is not None:
            slopes, sizes = [*slopes, linear.slopes], [*sizes, linear.slope_sizes]
            own = np.array([self._places[d] for d in linear.decisions], int)
            places = np.append(places, own[linear.unknowns])
        return [(self.numbers.joined(parts), places) for parts in (slopes, sizes)]

    def _by_decision(self, parts: Sequence[tuple[Quantity, Index]]) -> Quantity:
        places = np.concatenate([np.zeros(0, int), *(own for _, own in parts)])
        return self.numbers.sums(self.numbers.joined([own for own, _ in parts]), places, len(self.chosen))

    def _descent(self, slopes: Quantity, sizes: Quantity, own: Quantity) -> tuple[Quantity, Quantity]:
        """The most that moving the decisions within their bounds lowers an affine function, and its size."""
        numbers, found = self.numbers, self.numbers.stated(0.0)
        at = numbers.stated(self._chosen_array)
        for side, ends in zip((1, -1), self._ranges, strict=True):
            is_free = np.isinf(ends)
            pull = numbers.larger(slopes * side, numbers.stated(0.0))
            flat = pull <= sizes * numbers.stated(np.where(is_free, FREE_SLOPE, BOUNDED_SLOPE))
            flat = flat & ((own <= 0) | (pull <= own * numbers.stated(OWN_SLOPE)))
            self._require_of_each(flat | ~is_free, "The planes fall without end in {}.")
            fall = pull * (at - numbers.stated(np.where(is_free, 0.0, ends))) * side
            found = found + numbers.total(fall * ~(flat | is_free))
        return found, numbers.total(sizes * abs(at))

    def _require_of_each(self, holds: Mask, reason: str) -> None:
        """A condition on each decision; `reason` has a place for the name of one that fails."""
        if not holds.all():
            failed = self.reading.decisions[np.argmin(holds) % len(self.chosen)]
            self.numbers.require(holds, reason.format(failed.name))

    @cached_property
    def _ranges(self) -> Array:
        return np.array([d.symbol.ranges[d.position] for d in self.chosen], float).reshape(-1, 2).T

    @cached_property
    def _anchor_is_inside(self) -> Mask:
        return self._is_inside(self._chosen_array)

    @cached_property
    def _chosen_array(self) -> Array:
        return _side_by_side(self.chosen)

    def _is_inside(self, at: Array) -> Mask:
        return (self._ranges[0] <= at) & (at <= self._ranges[1])

    def _require_well_formed(self, plane: Plane, law: Feasible) -> None:
        """A function is convex only within the decisions' bounds, and a uniform has no atoms to share out."""
        numbers = (*plane.thresholds.values(), plane.quantile or 0.0)
        arrays = any(isinstance(shares, np.ndarray) for shares in plane.tails.values())
        arrays |= any(map(is_random, plane.choices)) or bool(plane.scores)
        if (
            plane.function < 0
            or not (plane.at or {}).keys() <= self.chosen.keys()
            or not all(isinstance(number, float | int | fmpq) for number in numbers)
            or (arrays and law.mode is not None)
        ):
            raise Refused("It is malformed.")
        inside = (
            self._is_inside(_side_by_side({**self.chosen, **plane.at}))
            if plane.at
            else self._anchor_is_inside
        )
        self._require_of_each(inside, "A plane lies outside the bounds of {}.")

    def _require_affine(self, plane: Plane) -> None:
        """See that the function is concave too, as it must be to take a negative multiplier."""
        if self.reading.long_sum(plane.function) is not None:
            return
        objective = self.reading.below(plane)
        table = self.table(plane, objective)
        minorant(table, [(objective.mean, -table.weights)], {}, self.reading.algebra)

    def _past_quantile(self, plane: Plane, law: Feasible, varying: bool) -> Objective:
        """If the random part of a loss reaches a level too often, the rest must bring it to 0 or less."""
        if (root := self.reading.functions[plane.function].root) and plane.quantile is not None:
            if plane.escape or (varying and decides(root.drawn)):
                raise Refused("The decisions do more than shift a threshold.")
            worth = law.worth(law.atoms.multipliers) + self._worths[plane.function, law.atoms]
            return root.below(law, plane.quantile, self.decisions, worth)
        if (chance := self.reading.functions[plane.function].chance) is None:
            raise Refused("The constraint is no chance constraint.")
        drawn, chosen = chance.separated()
        event = node(">=", drawn, plane.quantile)
        table = law.table({}, [event])
        risk = self.numbers.stated(chance.risk) * (1 + self.numbers.stated(OVER_RISK))
        often = table.mean(table(event)) - law.worth(law.atoms.multipliers) > risk
        self.numbers.require(often, "The level is not reached often enough.")
        return Objective(node("add", plane.quantile, chosen))


def _side_by_side(decisions: Values) -> Array:
    """The last axis runs over the decisions; a sweep has a first one."""
    values = list(decisions.values())
    is_sweep = np.ndarray in set(map(type, values))
    return np.hstack(np.broadcast_arrays(*values)) if is_sweep else np.array(values)


def _leading(plane: AffineMinorant, numbers: Exact) -> AffineMinorant:
    """The limit of a plane that grows without end, over its rate. A finite value needs it at most 0."""
    order = max(Germ.of(entry[0]).order for entry in (plane.value, *plane.slopes.values()))
    numbers.require(order > 0, "Nothing grows without end.")

    def limit(entry: Quantity) -> Quantity:
        germ = Germ.of(entry[0])
        return numbers.one(germ.lead if germ.order == order else 0)

    slopes = {d: limit(slope) for d, slope in plane.slopes.items()}
    return AffineMinorant(limit(plane.value), slopes, {d: abs(slope) for d, slope in slopes.items()})
