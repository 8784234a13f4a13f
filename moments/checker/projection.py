"""A loss that depends on a random vector through one linear function, under a mean and a covariance.

That function has a known mean and variance, so a certificate in one variable bounds the loss. If an
ellipsoid holds the mean, the function is counted from its centre, and its mean has a known range.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from flint import fmpq

from moments.language import terms
from moments.language.terms import Node, Symbol, Variable
from moments.language.text import text

from .covariance import Direction, MeanCovariance, Projected, affine
from .distributions import Ambiguity
from .evidence import DualPoint
from .exact import Formula, Rational, Refused, binary, difference, formula_text, nearest, node
from .piecewise import UnivariateAlgebra
from .structure import is_random, summands
from .univariate import UnivariateAmbiguity

#: The linear function, less its mean.
PROJECTION = Variable(Symbol("random", "projection"))


@dataclass(frozen=True, eq=False)
class ProjectedDual(DualPoint):
    """`linear` and `square` are the multipliers of the mean and the variance of `direction`."""

    direction: Direction = field(default_factory=dict)
    linear: float = 0.0
    square: float = 0.0


class Split(NamedTuple):
    """A linear function less its mean, plus a constant, plus terms in `PROJECTION` and the decisions."""

    direction: Direction
    constant: Rational
    rest: tuple[Formula, ...] = ()


class Along:
    """Rewrites terms in `PROJECTION`. Without a `direction`, it takes the first that it meets.

    Args:
        leaf: what stands for a rational in a rewritten term.

    Attributes:
        originals: the term that each rewritten one stands for.

    Raises:
        Refused: if a term depends on more than that direction, with a clause that says so.
    """

    def __init__(
        self,
        known: MeanCovariance,
        algebra: UnivariateAlgebra,
        direction: Direction | None = None,
        leaf: Callable[[Rational], Formula] = fmpq,
    ) -> None:
        self.known, self.algebra, self._leaf = known, algebra, leaf
        self.originals: dict[Formula, Formula] = {}
        self._done: dict[int, Split] = {}
        self._alive: list[Formula] = []
        self._adopt(direction or {})

    def term(self, term: Formula) -> Formula:
        """A term with the same value at every point."""
        found = node("add", self._whole(self._split(term), term), 0.0)
        self.originals[found] = term
        return found

    def mean(self, term: Formula) -> tuple[Formula, list[Projected]]:
        """A term whose mean is at least that of `term`, and the summands that were replaced by numbers."""
        parts, squares, asides = [], [], []
        for factor, part in summands(term):
            if (base := self._squared(part)) is None:
                parts.append(self._scaled(self._split(part), factor))
            else:
                squares.append((factor, part, *base))
        for factor, part, direction, constant in squares:
            if self.multiple(direction) is not None or self.known.ellipsoid:
                parts.append(self._scaled(self._split(part), factor))
                continue
            weight, mean = self.algebra.number(factor), constant + self.known.mean(direction)
            least, most = self.known.variance(direction)
            parts.append(Split({}, weight * (mean**2 + (max(most, fmpq(0)) if weight > 0 else least))))
            asides.append(Projected(direction, nearest(2 * weight * mean), nearest(weight)))
        total = _total(parts)
        if self.multiple(total.direction) is None and not self.known.ellipsoid:
            asides.append(Projected(total.direction, 1.0, 0.0))
            total = total._replace(direction={})
        return self._whole(total, term), asides

    def multiple(self, direction: Direction) -> Rational | None:
        """`direction` over the one of the projection, if they are parallel."""
        if not direction:
            return fmpq(0)
        if not self.direction:
            self._adopt(direction)
        if direction.keys() != self.direction.keys():
            return None
        first, *others = (slope / self.direction[x] for x, slope in direction.items())
        return first if all(ratio == first for ratio in others) else None

    def is_parallel(self, direction: Direction) -> bool:
        return bool(self.direction) and self.multiple(direction) is not None

    def _adopt(self, direction: Direction) -> None:
        self.direction = {x: binary(slope) for x, slope in direction.items() if slope}
        self.least, self.most = self.known.variance(self.direction) if direction else (fmpq(0), fmpq(0))

    def _squared(self, part: Formula) -> tuple[Direction, Rational] | None:
        """The base of a square, if that is random and affine, and holds no decision that lacks a value."""
        if not (isinstance(part, Node) and is_random(part) and part.op in ("pow", "mul")):
            return None
        base, other = part.args
        if other is not base if part.op == "mul" else other != 2.0:
            return None
        decided = all(d in self.algebra.values for d in terms.variables([base], "decision"))
        found = affine(base, self.algebra) if decided else None
        return found if found and found[0].keys() <= self.known.coordinates.keys() else None

    def _split(self, term: Formula) -> Split:
        self._alive.append(term)
        return terms.fold(term, self._at_leaf, self._at_node, self._done)

    def _at_leaf(self, leaf: Formula) -> Split:
        if is_random(leaf):
            if leaf not in self.known.coordinates:
                raise Refused(f"the covariance leaves out {leaf.name}")
            return Split({leaf: fmpq(1)}, self.known.coordinates[leaf].mean)
        if isinstance(leaf, Variable) and leaf not in self.algebra.values:
            return Split({}, fmpq(0), (leaf,))
        return Split({}, self.algebra.number(leaf))

    def _at_node(self, term: Node, args: list[Split]) -> Split:
        if term.op == "add":
            return _total(args)
        if not is_random(term):
            is_number = not any(arg.rest for arg in args)
            return Split({}, self.algebra.number(term)) if is_number else Split({}, fmpq(0), (term,))
        if term.op == "div":
            return self._times(args[0], 1 / args[1].constant)
        if term.op == "mul" and not all(map(is_random, term.args)):
            factor, other = args if is_random(term.args[1]) else args[::-1]
            if not factor.rest:
                return self._times(other, factor.constant)
            if other.direction:
                raise Refused(f"the direction of {text(term)} is still to be decided")
        common: Direction = {}
        if term.op in ("max", "min", *terms.COMPARISONS):
            steps = [_total([arg, self._times(Split(args[0].direction, fmpq(0)), fmpq(-1))]) for arg in args]
            is_along = all(self.multiple(step.direction) is not None for step in steps)
            if is_along and self.multiple(args[0].direction) is None:
                args, common = steps, {} if term.op in terms.COMPARISONS else args[0].direction
        rewritten = [self._whole(arg, term) for arg in args]
        found = node(term.op, rewritten[0], term.args[1]) if term.op == "pow" else node(term.op, *rewritten)
        self.originals[found] = term
        return Split(common, fmpq(0), (found,))

    def _scaled(self, split: Split, factor: Formula) -> Split:
        return split if factor == 1.0 else self._times(split, self.algebra.number(factor))

    def _times(self, split: Split, factor: Rational) -> Split:
        direction = {x: factor * slope for x, slope in split.direction.items()} if factor else {}
        rest = tuple(node("mul", self._leaf(factor), part) for part in split.rest)
        return Split(direction, factor * split.constant, rest)

    def _whole(self, split: Split, source: Formula) -> Formula:
        if (multiple := self.multiple(split.direction)) is None:
            shown = formula_text(source)
            raise Refused(f"{shown} depends on more than one linear function of the random variables")
        parts = [node("mul", self._leaf(multiple), PROJECTION)] if multiple else []
        parts += [self._leaf(split.constant)] if split.constant or not (parts or split.rest) else []
        parts += split.rest
        return parts[0] if len(parts) == 1 else node("add", *parts)


def _total(parts: list[Split]) -> Split:
    direction: dict[Variable, Rational] = {}
    for part in parts:
        for x, slope in part.direction.items():
            direction[x] = direction[x] + slope if x in direction else slope
    constant = sum((part.constant for part in parts), fmpq(0))
    rest = tuple(term for part in parts for term in part.rest)
    return Split({x: slope for x, slope in direction.items() if slope}, constant, rest)


def projected_supremum(
    algebra: UnivariateAlgebra, ambiguity: Ambiguity, integrand: Formula, dual: ProjectedDual, exactly: bool
) -> Rational:
    """A bound on the mean of `integrand`. Whatever else is known can only lower that mean."""
    along = Along(MeanCovariance.read(ambiguity.known, algebra), algebra, dual.direction)
    projected, _ = along.mean(integrand)
    multipliers = [binary(dual.linear), binary(dual.square)]
    variance = along.least if multipliers[1] < 0 else along.most if exactly else max(along.most, fmpq(0))
    reach = along.known.reach(along.direction) * (1 if multipliers[0] > 0 else -1)
    rows = [difference(PROJECTION, reach), difference(node("pow", PROJECTION, 2.0), variance)]
    support = 1.0 if along.most > 0 else node("==", PROJECTION, 0.0)
    univariate = UnivariateAmbiguity(algebra, support, rows, (), integer=False)
    return univariate.supremum(projected, multipliers, univariate.support)
