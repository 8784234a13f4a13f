"""The first rule: multipliers of the right sign bound a mean by the supremum of `f - sum(y * g)`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

from flint import fmpq, fmpq_mat

from moments.language import terms
from moments.language.objective import Objective
from moments.language.statement import Knowledge

from .arithmetic import Exact, Floats
from .convex import SupportedDual
from .distributions import Ambiguity, Feasible
from .evidence import Atoms, Bound, DualPoint, Numbers
from .exact import Empty, Formula, Rational, Refused, binary, difference, node
from .functions.bounds import FunctionAmbiguity
from .jensen import sole_minimum
from .multivariate import MultivariateAmbiguity
from .piecewise import Spline, UnivariateAlgebra
from .roots import sharpened
from .structure import has_random_function
from .structured import SUPREMA
from .table import floats
from .univariate import UnivariateAmbiguity

#: Moments are read as on the edge if they are within this share of their terms of it: a few last digits.
EDGE_ROUNDING = 2.0**-51
#: An atom lives on a point if it is this near, relative to the spread of the atoms and to its own size.
ON_POINT, ON_FLOAT = fmpq(1, 10**12), fmpq(1, 2**50)
#: From this many pairs of an atom and a constraint on, floats are tried before rationals.
MANY_PAIRS = 20_000

#: `upper.upper_bound`, as it is passed to the rules that call it back.
Bounding: TypeAlias = Callable[["Means", Objective, Bound | None], Rational]


class Means:
    """Bounds on means over one ambiguity set, at the decisions and parameters of `algebra`.

    Attributes:
        worst: a distribution of the set, by which to weigh rounding errors in several variables.
        rounded: whether a bound has read moments as on the edge that are only within rounding of it.
    """

    def __init__(self, algebra: UnivariateAlgebra, ambiguity: Ambiguity, worst: Atoms | None = None) -> None:
        self.algebra, self.ambiguity = algebra, ambiguity
        self.worst = worst if worst is not None and worst.is_table else None
        self.rounded = False
        self._parent: Means | None = None
        self._univariate: UnivariateAmbiguity | None = None

    def over(self, known: Knowledge) -> Means:
        """Over another set, which the caller knows to hold the distributions that it asks about."""
        found = Means(self.algebra, self.ambiguity.under(known), self.worst)
        found._parent = self
        return found

    @property
    def univariate(self) -> UnivariateAmbiguity:
        if self._univariate is None:
            self._univariate = self._on_line(self.ambiguity.support, self._rows)
        return self._univariate

    @property
    def _rows(self) -> list[Formula]:
        known = self.ambiguity.known
        return [row.term for rows in (known.rows, *known.matrices) for row in rows]

    def _is_plain(self, term: Formula) -> bool:
        """Whether it is a piecewise polynomial here."""
        return not has_random_function(term, self.algebra)

    def _on_line(self, support: Formula, rows: Sequence[Formula]) -> UnivariateAmbiguity:
        randoms = self.ambiguity.randoms
        if len(randoms) > 1:
            raise Refused("A certificate in several variables needs its squares.")
        integer = any(x.integer for x in randoms)
        return UnivariateAmbiguity(self.algebra, support, rows, self.ambiguity.known.shapes, integer)

    def multipliers(self, given: Numbers) -> list[Rational]:
        """Multipliers under which the combination of the rows has a mean of at most 0."""
        found = [binary(number) for number in given]
        if len(found) != len(self.ambiguity.rows):
            raise Refused("The certificate needs one multiplier for each constraint.")
        if any(y < 0 for y, (_, equality) in zip(found, self.ambiguity.rows, strict=True) if not equality):
            raise Refused("The multiplier of an inequality is negative.")
        for order, entries in self.ambiguity.matrices(found):
            matrix = fmpq_mat(order, order, entries)
            if matrix != matrix.transpose() or any(c < 0 for c in (-matrix).charpoly().coeffs()):
                raise Refused("The multiplier of a matrix constraint is not positive semidefinite.")
        return found

    def supremum(self, integrand: Formula, dual: DualPoint, exactly: bool = False) -> Rational:
        """A bound on the mean of `integrand`. If `exactly`, moments near the edge are not read as on it."""
        if isinstance(dual, SupportedDual):
            return self.over(dual.relaxed(self.ambiguity.known)).supremum(integrand, dual.inner, exactly)
        if rule := SUPREMA.get(type(dual)):
            return rule(self.algebra, self.ambiguity, integrand, dual, exactly)
        multipliers = self.multipliers(dual.multipliers)
        faces = [(self.multipliers(face.multipliers), binary(face.level)) for face in dual.faces]
        anchor = None if dual.anchor is None or not faces else self._feasible(dual.anchor)
        if dual.patches is None:
            support = self._confined([weights for weights, _ in faces], anchor, exactly) if faces else None
            if not all(map(self._is_plain, (integrand, self.ambiguity.support, *self._rows))):
                return self._with_functions(integrand, multipliers, support)
            return self.univariate.supremum(integrand, multipliers, support or self.univariate.support)
        multivariate = MultivariateAmbiguity(self.algebra, self.ambiguity, dual.patches)
        for weights, level in faces:
            multivariate.confine(weights, level)
            held = level < 0 and dual.anchor is not None and multivariate.holds(dual.anchor)
            self._on_edge(level, 8 * _rounding(anchor, weights), held, exactly)
        return multivariate.supremum(integrand, multipliers, self.worst)

    def confined(self, dual: DualPoint) -> Spline:
        """In one variable, the part of the support that the faces of `dual` leave."""
        if not dual.faces:
            return self.univariate.support
        anchor = None if dual.anchor is None else self._feasible(dual.anchor)
        return self._confined([self.multipliers(face.multipliers) for face in dual.faces], anchor, False)

    def _confined(
        self, faces: Sequence[Sequence[Rational]], anchor: Feasible | None, exactly: bool
    ) -> Spline:
        """The points that `faces` leave. One that weights exp, log or a real power leaves a single point."""
        plain = list(map(self._is_plain, self._rows))
        events = terms.conjuncts([self.ambiguity.support])
        if all(plain) and all(map(self._is_plain, events)):
            known = self.univariate
        else:
            rows = [row if is_plain else 0.0 for row, is_plain in zip(self._rows, plain, strict=True)]
            known = self._on_line(node("and", *filter(self._is_plain, events)), rows)
        support = known.support
        for weights in faces:
            if known.shapes.shares and weights[-1]:
                raise Refused("The radius of a ball confines nothing.")
            rounding = _rounding(anchor, weights)
            if any(weight and not is_plain for weight, is_plain in zip(weights, plain, strict=False)):
                if exactly:
                    raise Refused("An edge that exp, log or a real power makes is known only to rounding.")
                least, support = sole_minimum(self.algebra, anchor, self._weighted(weights), 4 * rounding)
            else:
                least, support = known.zeros(weights, support, 4 * rounding)
            self._on_edge(least, rounding, anchor is not None and _lives_on(anchor, support), exactly)
        return support

    def _with_functions(
        self, integrand: Formula, multipliers: Sequence[Rational], faces: Spline | None
    ) -> Rational:
        ambiguity = self.ambiguity
        if len(ambiguity.randoms) != 1:
            raise Refused("exp, log and real powers are checked in one random variable only.")
        slack = difference(self._weighted(multipliers), integrand)
        line = FunctionAmbiguity(
            self.algebra, ambiguity.randoms[0], ambiguity.support, ambiguity.known.shapes
        )
        return -line.least_mean(slack, multipliers, faces)

    def _weighted(self, multipliers: Sequence[Rational]) -> Formula:
        pairs = zip(multipliers, self._rows, strict=False)
        return node("add", 0.0, *(node("mul", y, row) for y, row in pairs if y))

    def _on_edge(self, least: Rational, rounding: Rational, anchored: bool, exactly: bool) -> None:
        """A combination whose mean is at most 0 has the infimum `least`; see that it leaves no room."""
        if least > 0 and exactly:
            raise Empty("A combination of the constraints is positive everywhere.")
        if least < 0 and (exactly or not (anchored and least >= -rounding)):
            raise Refused("The moments are not shown to lie on the edge of what is feasible.")
        means: Means | None = self
        while least and means is not None:
            means.rounded, means = True, means._parent

    def _feasible(self, atoms: Atoms) -> Feasible:
        numbers = Floats() if len(atoms.weights) * len(self.ambiguity.rows) > MANY_PAIRS else Exact()
        values = {v: numbers.stated(value) for v, value in self.algebra.values.items()}
        found = Feasible(self.ambiguity, atoms, numbers, values)
        numbers.require_sound("The distribution on the edge misses a constraint.")
        return found


def _rounding(anchor: Feasible | None, weights: Sequence[Rational]) -> Rational:
    """How far the last digits of the data can move the mean of a combination of rows that are all tight."""
    if anchor is None or not anchor.is_tight(weights):
        return fmpq(0)
    pairs = zip(weights, anchor.ambiguity.rows, strict=True)
    sizes = [(abs(w), floats(anchor.plain.size(row)).item()) for w, (row, _) in pairs if w]
    return sum((w * binary(EDGE_ROUNDING * size) for w, size in sizes), fmpq(0))


def _lives_on(law: Feasible, support: Spline) -> bool:
    if not law.ambiguity.randoms or isinstance(law.numbers, Floats):
        return not law.ambiguity.randoms
    points = law.columns[law.ambiguity.randoms[0]]
    mean = (law.weights * points).sum()
    spread = (law.weights * abs(points - mean)).sum()
    zeros = [sharpened(cut)[0] for cut in support.cuts]
    return all(
        support.at(x)
        or any(abs(x - zero) <= ON_POINT * (spread + abs(x - mean)) + ON_FLOAT * abs(x) for zero in zeros)
        for x in points
    )
