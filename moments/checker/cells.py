"""Terms in several variables as polynomials on cells, which are given by polynomial conditions."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from itertools import compress
from typing import Any, TypeAlias, cast

from flint import fmpq, fmpq_mat, fmpq_mpoly, fmpq_mpoly_ctx

from moments.language.terms import Node, Variable

from .algebra import by_halves
from .equations import components, condition_name
from .evidence import Monomial, Patches, SignCondition
from .exact import Formula, Rational, Refused, nearest
from .piecewise import UnivariateAlgebra
from .structure import is_random
from .transcendental import is_small_whole

Polynomial: TypeAlias = fmpq_mpoly
#: Conditions that all hold, by their numbers. None stands for the empty set.
Region: TypeAlias = frozenset[int]
#: A region with its polynomial, or with several.
Branch: TypeAlias = tuple[Region, Any]
#: The values of some coordinates, by their numbers.
Pins: TypeAlias = dict[int, Rational]
EVERYWHERE: Region = frozenset()
#: The most pairs of branches that are intersected at once.
MAX_BRANCH_PAIRS = 70_000
#: How many branches are tried for one that makes another idle.
MAX_DOMINATING = 64


def constant_of(poly: Polynomial) -> Rational:
    last = len(poly) - 1
    return poly.coefficient(last) if last >= 0 and not any(poly.monomial(last)) else fmpq(0)


def pinned(poly: Polynomial, pins: Pins) -> Polynomial:
    return poly.subs(cast("dict[str | int, Rational]", pins))


def coefficients(poly: Polynomial) -> dict[Monomial, Rational]:
    places = range(poly.context().nvars())
    return {tuple(j for j in compress(places, m) for _ in range(m[j])): c for m, c in poly.terms()}


def float_coefficients(poly: Polynomial) -> dict[Monomial, float]:
    return {monomial: nearest(c) for monomial, c in coefficients(poly).items()}


def is_smooth(branches: Sequence[Branch]) -> bool:
    """Whether they are one polynomial everywhere."""
    return len(branches) == 1 and not branches[0][0]


class Cells:
    """Expands terms in the coordinates of `patches`, with the decisions and parameters of `algebra`.

    With `sense` 1 a term is, at each point, the largest of the branches whose region holds the point; with
    -1 the smallest; with 0 they all agree. So a maximum that is to be bounded above splits no cell.
    """

    def __init__(self, algebra: UnivariateAlgebra, patches: Patches) -> None:
        self.algebra, self.patches = algebra, patches
        count = len(patches.randoms)
        self.axes = fmpq_mat(count, count, [entry for row in patches.axes for entry in row])
        if count and not self.axes.det():
            raise Refused("The axes of the certificate do not span the space.")
        self.ring = fmpq_mpoly_ctx.get(("z", max(count, 1)), "deglex")
        z = self.ring.gens()
        self.leaves: dict[Variable, Polynomial] = {
            x: sum((entry * z[j] for j, entry in enumerate(row) if entry), self.ring.constant(center))
            for x, center, row in zip(patches.randoms, patches.center, patches.axes, strict=True)
        }
        self.conditions: list[SignCondition] = []
        self._numbers: dict[tuple[str, bool], int] = {}
        self._variables = {str(variable): j for j, variable in enumerate(z)}
        self._done: dict[tuple[Formula, int], list[Branch]] = {}

    def fix(self, pins: Pins) -> None:
        """From now on, expand terms with these values for some coordinates."""
        self.leaves, self._done = {x: pinned(poly, pins) for x, poly in self.leaves.items()}, {}

    def where(self, poly: Polynomial, strict: bool = False) -> Region | None:
        """The region in which `poly` is at least 0, or above it."""
        constant = constant_of(poly)
        if poly.is_constant():
            return EVERYWHERE if constant > 0 or (constant == 0 and not strict) else None
        lead = poly.leading_coefficient()
        poly = poly / abs(lead)
        if (key := (str(poly), strict)) not in self._numbers:
            self._numbers[key] = len(self.conditions)
            side = 1 if lead > 0 else -1
            form = str(side * (poly - constant_of(poly)))
            self.conditions.append(SignCondition(form, side, -constant / lead, strict, poly))
        return frozenset([self._numbers[key]])

    def zero(self, poly: Polynomial) -> Region | None:
        return self.meet(self.where(poly), self.where(-poly))

    def meet(self, *regions: Region | None) -> Region | None:
        """The intersection, without conditions that another implies; None only if it is shown to be empty."""
        if None in regions:
            return None
        region = EVERYWHERE.union(*filter(None, regions))
        if len(regions) > 1 and region in regions:
            return region
        while (simpler := self._simpler(region)) is not None and simpler != region:
            region = simpler
        return simpler

    def pins(self, region: Region) -> Pins:
        """The coordinates that `region` fixes."""
        own = [c for c in map(self.conditions.__getitem__, region) if c.form in self._variables]
        lower = {c.form: c.level for c in own if c.side > 0}
        return {self._variables[c.form]: c.level for c in own if c.side < 0 and lower.get(c.form) == c.level}

    def implies(self, region: Region, poly: Polynomial) -> bool:
        """Whether `poly` is shown to be at least 0 on `region`."""
        if (own := self.where(poly)) is not None and own <= region:
            return True
        return self.meet(region, self.where(-poly, strict=True)) is None

    def pairs(self, left: Sequence[Branch], right: Sequence[Branch]) -> Iterator[tuple[Region, Any, Any]]:
        if len(left) * len(right) > MAX_BRANCH_PAIRS:
            raise Refused("There are too many cells to check.")
        met = ((self.meet(one, other), a, b) for one, a in left for other, b in right)
        return ((region, a, b) for region, a, b in met if region is not None)

    def expand(self, term: Formula, sense: int = 0) -> list[Branch]:
        if not is_random(term):
            return [(EVERYWHERE, self.ring.constant(self.algebra.number(term)))]
        if not isinstance(term, Node):
            return [(EVERYWHERE, self.leaves[term])]
        if (term, sense) not in self._done:
            self._done[term, sense] = _undominated(self._node(term, sense), sense)
        return self._done[term, sense]

    def _node(self, term: Node, sense: int) -> Iterable[tuple[Region | None, Polynomial]]:
        args, side = term.args, 1 if term.op in ("max", "or") else -1
        match term.op:
            case "add":
                parts = [self.expand(arg, sense) for arg in args]
                smooth = [part[0][1] for part in parts if is_smooth(part)]
                total = [(EVERYWHERE, by_halves(operator.add, smooth or [self.ring.constant(0)]))]
                for part in sorted((part for part in parts if not is_smooth(part)), key=len):
                    total = _undominated([(region, a + b) for region, a, b in self.pairs(total, part)], sense)
                return total
            case "max" | "or" | "min" | "and":
                parts = [self.expand(arg, sense) for arg in args]
                if side == sense:
                    return [branch for part in parts for branch in part]
                parts.sort(key=len)
                return reduce(lambda one, other: self._extreme(one, other, side, sense), parts)
            case "not":
                return [(region, 1 - poly) for region, poly in self.expand(args[0], -sense)]
            case "mul" if all(map(is_random, args)):
                return [(region, a * b) for region, a, b in self.pairs(*map(self.expand, args))]
            case "mul" | "div":
                fixed, varying = sorted(args, key=is_random)
                factor = self.algebra.number(fixed) ** (1 if term.op == "mul" else -1)
                branches = self.expand(varying if factor else 0.0, sense if factor > 0 else -sense)
                return [(region, factor * poly) for region, poly in branches]
            case "pow" | "realpow" if is_small_whole(exponent := self.algebra.number(args[1])):
                return [(region, poly ** int(exponent)) for region, poly in self.expand(args[0])]
            case "pow" | "realpow" | "exp" | "log":
                raise Refused("exp, log and real powers are checked in one random variable only.")
        inner = 0 if term.op == "==" else sense
        sides = self.pairs(self.expand(args[0], inner), self.expand(args[1], -inner))
        return [branch for region, a, b in sides for branch in self._compare(region, a - b, term.op, sense)]

    def _extreme(self, left: list[Branch], right: list[Branch], side: int, sense: int) -> list[Branch]:
        found = []
        for region, a, b in self.pairs(left, right):
            lead = -1 if (a - b).leading_coefficient() < 0 else 1
            for sign in (lead, -lead):
                part = self.meet(region, self.where(sign * (a - b), strict=sign != lead))
                found.append((part, a if sign == side else b))
        return _undominated(found, sense)

    def _compare(
        self, region: Region, gap: Polynomial, op: str, sense: int
    ) -> Iterator[tuple[Region | None, Polynomial]]:
        if op == "==":
            cases = [(1, part) for part in self._closed(gap, is_equation=True)]
            cases += [(0, self.where(gap, True)), (0, self.where(-gap, True))]
        else:
            held, side = (1, gap) if op == ">=" else (0, -gap)
            cases = [(held, part) for part in self._closed(side, is_equation=False)]
            cases = sorted([*cases, (1 - held, self.where(-side, True))], key=lambda case: -case[0])
        for value, part in cases:
            loses = sense == (-1 if value else 1)  # Then it may as well be on offer everywhere.
            yield region if loses else self.meet(region, part), self.ring.constant(value)

    def _closed(self, poly: Polynomial, is_equation: bool) -> list[Region | None]:
        """Regions that make up `poly == 0` or `poly >= 0`: its components, if the evidence asks for them."""
        if poly.total_degree() < 2 or condition_name(poly, is_equation) not in self.patches.factored:
            return [self.zero(poly) if is_equation else self.where(poly)]
        return [
            self.meet(*map(self.zero, part.equations), *map(self.where, part.inequalities))
            for part in components(poly, is_equation)
        ]

    def _simpler(self, region: Region) -> Region | None:
        def tightness(k: int) -> tuple[Rational, bool]:
            condition = self.conditions[k]
            return condition.side * condition.level, condition.strict

        tightest: dict[tuple[str, int], int] = {}
        for k in sorted(region, key=tightness):
            tightest[self.conditions[k][:2]] = k
        for (form, side), k in tightest.items():
            if side > 0 and (form, -1) in tightest:
                low, high = self.conditions[k], self.conditions[tightest[form, -1]]
                if low.level > high.level or (low.level == high.level and (low.strict or high.strict)):
                    return None
        region = frozenset(tightest.values())
        if pins := self.pins(region):
            parts: list[Region | None] = []
            for k in region:
                c = self.conditions[k]
                is_range = c.form in self._variables
                parts.append(frozenset([k]) if is_range else self.where(pinned(c.poly, pins), c.strict))
            if None in parts:
                return None
            if (changed := EVERYWHERE.union(*filter(None, parts))) != region:
                return changed
        return self._without_conflict(region)

    def _without_conflict(self, region: Region) -> Region | None:
        """If a positive combination of conditions is a constant of 0 or less, they fail or are equations."""
        weights = self.patches.conflict({k: self.conditions[k] for k in region})
        if not weights or not weights.keys() <= region or min(weights.values()) <= 0:
            return region
        used = [self.conditions[k] for k in weights]
        total = sum(
            (weight * self.conditions[k].poly for k, weight in weights.items()), self.ring.constant(0)
        )
        if not total.is_constant() or constant_of(total) > 0:
            return region
        if constant_of(total) < 0 or any(c.strict for c in used):
            return None
        return region.union(*filter(None, (self.where(-c.poly) for c in used)))


def _undominated(branches: Iterable[tuple[Region | None, Polynomial]], sense: int) -> list[Branch]:
    """Without the branches that another makes idle: the same or a constant better, on a larger region."""
    found = [(region, poly) for region, poly in branches if region is not None]
    if len(found) < 2:
        return found
    groups: dict[str, list[Branch]] = {}
    for region, poly in sorted(found, key=lambda branch: (-sense * constant_of(branch[1]), len(branch[0]))):
        kept = groups.setdefault(str(poly - constant_of(poly)), [])
        if not any(other <= region for other, _ in kept[:MAX_DOMINATING]):
            kept.append((region, poly))
    return [branch for kept in groups.values() for branch in kept]
