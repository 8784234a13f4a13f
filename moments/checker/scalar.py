"""The lower end of a problem that is not convex in one scalar decision, or whose moments depend on it.

Intervals cover the scalar's range. On each, families of distributions give functions of the scalar that lie
below the objective, or show that a constraint is broken. The end is the least, over the points that are left,
of the largest of those functions.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, reduce
from typing import NamedTuple

from flint import fmpq, fmpq_poly

from moments.language import terms
from moments.language.nonlinear import VarianceBound
from moments.language.objective import Objective, Tail
from moments.language.statement import Knowledge
from moments.language.terms import Symbol, Variable

from . import scale
from .arithmetic import Exact
from .covers import covering
from .curves import Curve, CurveRatio, IntervalAlgebra
from .distributions import MOVE, Feasible
from .elementary_curves import ElementaryInterval
from .evidence import Atoms, ScalarCover
from .exact import Formula, Poly, Rational, Refused, binary, rounded, stated
from .families import Family, FamilyMinorant, FixedFamily, MovingFamily, MovingLaw, everywhere
from .lower import ATOM_ALLOWANCE, OVER_RISK, Lower
from .nonlinear import worth_of_misses
from .reading import Reading
from .roots import Real, X
from .structure import extent, is_convex
from .substitution import Substitution
from .uniforms import over_uniforms
from .univariate import sample_shares

_SIGNS = {"<=": (0, -1), "==": (0,), ">=": (0, 1)}


class Shown(NamedTuple):
    """What a group shows: a function below the objective, or else a set on which a constraint is broken."""

    below: CurveRatio | None = None
    broken: Curve | None = None


def least_on_cover(reading: Reading, cover: ScalarCover) -> float:
    """The lower end. It is infinite if no decision meets the constraints."""
    scalar = cover.decision
    rule, found = ScalarRule(reading, scalar), math.inf
    for low, high, groups in covering(cover.ends, cover.groups, scalar.lower, scalar.upper):
        algebra = rule.interval(max(low, scalar.lower), min(high, scalar.upper))
        shown = [rule.shown(algebra, group) for group in groups]
        found = min(found, rule.least(algebra, shown)[0])
    return found


class ScalarRule:
    """Bounds on intervals of `scalar`. The `others` are the rest of the decisions that have no value.

    Each decision has a random variable as its stand-in, for which an algebra takes a function of the scalar.
    With a `substitution`, the scalar's stand-in is its new variable.
    """

    def __init__(self, reading: Reading, scalar: Variable) -> None:
        statement = reading.statement
        free = [d for d in reading.decisions if d not in reading.values]
        if statement.sense not in ("minimax", "maximin") or scalar not in free:
            raise Refused("The intervals are not those of a robust decision.")
        if not {*statement.known_decisions} <= {scalar, *reading.values}:
            raise Refused("What is known depends on another decision.")
        self.reading, self.scalar, self.others = reading, scalar, [d for d in free if d != scalar]
        self.number = reading.algebra.number
        self.stand_ins = {d: Variable(Symbol("random", d.name, ranges=((d.lower, d.upper),))) for d in free}
        known = [term for k in range(len(reading.functions)) for term in self._known(k).terms()]
        self.substitution = Substitution.of(known, scalar, reading.algebra)
        asked = [term for function in reading.functions for term in function.objective.terms()]
        self._is_polynomial = self.substitution is None and all(map(terms.is_polynomial, asked))
        self._drawn: dict[Formula, Formula] = {}
        self._laws: dict[tuple[int, Atoms, float], tuple[Feasible, Rational]] = {}
        self._objectives: dict[int, Objective] = {}

    def interval(self, low: float, high: float, kind: type[IntervalAlgebra] | None = None) -> IntervalAlgebra:
        """Its algebra. A search may ask for another `kind` than the one that bounds are shown in."""
        if low > high:
            raise Refused("An interval lies outside the range of the decision.")
        start, stop = (None if math.isinf(end) else stated(end) for end in (low, high))
        kind = kind or (IntervalAlgebra if self._is_polynomial else ElementaryInterval)
        path = {self.scalar: X}
        if self.substitution and start is not None and stop is not None:
            with suppress(Refused):
                path[self.substitution.stand_in] = self.substitution.chord(start, stop)
        return self.along(kind(self.reading.algebra.values, start, stop), path)

    def along(self, algebra: IntervalAlgebra, path: Mapping[Variable, Poly]) -> IntervalAlgebra:
        """The algebra of one atom."""
        own = {self.stand_ins.get(v, v): algebra.curve(poly).spline for v, poly in path.items()}
        return algebra.along({**own, **algebra.path})

    def drawn(self, term: Formula) -> Formula:
        """`term` with the stand-ins."""
        if term not in self._drawn:
            substitute = self.substitution.applied if self.substitution else terms.substitute
            self._drawn[term] = substitute(term, self.stand_ins)
        return self._drawn[term]

    def as_stated(self, k: int) -> Objective:
        """The objective of function `k`. A VaR comes as a tail, with the least mass that shows a quantile."""
        objective, root = self.reading.functions[k].objective, self.reading.functions[k].root
        if root is None:
            return objective
        if not root.is_quantile:
            raise Refused("An expectile is not bounded on an interval of a decision.")
        level: Formula = 1 - root.margins()[1]
        return Objective(root.certain, (Tail(1.0, root.drawn, level),))

    def is_quantile(self, k: int) -> bool:
        return self.reading.functions[k].root is not None

    def objective(self, k: int) -> Objective:
        """That of function `k` with the stand-ins, if it is convex in the others."""
        if k not in self._objectives:
            self._require_convex(k)
            self._objectives[k] = self.as_stated(k).mapped(self.drawn)
        return self._objectives[k]

    def law(self, k: int, atoms: Atoms, at: float) -> tuple[Feasible, Rational]:
        """`atoms`, checked where the scalar is `at`, and what their rounding may add to function `k`."""
        if (k, atoms, at) not in self._laws:
            if not atoms.is_table:
                raise Refused("The atoms are not listed one by one.")
            function, lower = self.reading.functions[k], Lower(self.reading, Exact(), {self.scalar: at})
            law = lower.law(k, atoms)
            worth = (law.worth(atoms.multipliers) + worth_of_misses(law))[0]
            if any(mean[0] for mean in law.means) and not self.is_quantile(k):
                objective = replace(function.objective, denominator=None)
                table = law.table(lower.decisions | lower.values, objective.terms())
                worth += binary(ATOM_ALLOWANCE * scale.variation(table, objective).item())
            if function.chance:
                worth += abs(function.chance.risk) * binary(OVER_RISK)
            self._laws[k, atoms, at] = law, worth
        return self._laws[k, atoms, at]

    def require_movable(self, k: int) -> None:
        known = self._known(k)
        randoms, kinds = self.reading.functions[k].ambiguity.randoms, [shape.kind for shape in known.shapes]
        is_ball = kinds == ["wasserstein"] and not self.others
        is_plain = not kinds or (len(randoms) == 1 and (is_ball or kinds == ["symmetric"]))
        if known.matrices or not (
            is_plain and all(isinstance(one, VarianceBound) for one in known.nonlinear)
        ):
            raise Refused("No distribution is known that follows a decision under these constraints.")
        if not all(terms.is_polynomial(self.drawn(term)) for term in known.terms()):
            raise Refused(
                "Distributions follow a decision only if what is known is a polynomial in the random "
                "variables, and in the decision or in one monotone function of it."
            )

    def reflection(self, k: int) -> dict[Variable, Rational]:
        """The variable of function `k` that is symmetric, if there is one, with twice its centre."""
        shapes = [shape for shape in self._known(k).shapes if shape.kind == "symmetric"]
        return {shape.variable: 2 * self.number(shape.value) for shape in shapes}

    def samples(self, k: int) -> dict[Rational, Rational]:
        """Those of the ball of function `k`, if it has one, each with its probability."""
        return dict(pair for shape in self._known(k).shapes if shape.samples for pair in sample_shares(shape))

    def _known(self, k: int) -> Knowledge:
        known = self.reading.functions[k].ambiguity.known
        assert isinstance(known, Knowledge)
        return known

    def shown(self, algebra: IntervalAlgebra, group: Sequence[Family]) -> Shown:
        """A constraint is at most 0 where it is met, so a multiple of it may be added to the objective."""
        parts = [self._minorant(algebra, family) for family in group]
        divisors = [part.divisor for part, family in zip(parts, group, strict=True) if not family.function]
        if not parts or len(divisors) > 1 or any(family.function < 0 for family in group):
            raise Refused("It is malformed.")
        sets, value = [part.holds for part in parts], reduce(CurveRatio.plus, (part.value for part in parts))
        for d in self.others:
            rate = algebra.sum(part.slopes[self.stand_ins[d]] for part in parts)
            for side, end in ((1, d.lower), (-1, d.upper)):
                if math.isinf(end):
                    sets.append(rate.has_sign(0, -side))
                else:
                    value = value.plus(CurveRatio(rate * rate.has_sign(side) * stated(end), algebra.curve(1)))
        holds = everywhere(algebra, sets)
        if divisors:
            return Shown(below=CurveRatio(value.top * holds, value.bottom * divisors[0] * holds))
        return Shown(broken=holds * value.bottom.has_sign(1) * value.top.has_sign(1))

    def least(self, algebra: IntervalAlgebra, shown: Sequence[Shown]) -> tuple[float, Real | None]:
        """A number below the objective on the interval, and where it is reached."""
        met = everywhere(algebra, [*self._met(algebra), *(~one.broken for one in shown if one.broken)])
        value, place = algebra.least([one.below for one in shown if one.below], met * algebra.inside())
        return math.inf if value is None else rounded(value, -math.inf), place

    def _met(self, algebra: IntervalAlgebra) -> list[Curve]:
        """Where each constraint on the scalar alone holds, and where a ratio is not always undefined."""
        found = []
        for k in self._certain_constraints:
            with suppress(Refused):
                excess = algebra.of(self.objective(k).mean)
                found.append(
                    excess.has_sign(0) if self.reading.functions[k].equation else excess.has_sign(0, -1)
                )
        below: Formula = self.reading.functions[0].objective.denominator
        ends: list[Formula] = [end for end in (algebra.low, algebra.high) if end is not None]
        for end in ends if below is not None and terms.is_polynomial(below) else ():
            if extent(terms.substitute(below, {self.scalar: end}), self.reading.algebra) == (0, 0):
                found.append(~algebra.only_at(end))
        return found

    @cached_property
    def _certain_constraints(self) -> list[int]:
        return [
            k
            for k, function in enumerate(self.reading.functions)
            if k and len(function.objective.terms()) == 1 and not function.ambiguity.randoms
            if not self._holds_others(function.objective.mean)
        ]

    def _holds_others(self, term: Formula) -> bool:
        return not {*self.others}.isdisjoint(terms.variables([term], "decision"))

    def _require_convex(self, k: int) -> None:
        function, algebra = self.reading.functions[k], self.reading.algebra
        own, given = self.as_stated(k), {**self.reading.values, self.scalar: self.stand_ins[self.scalar]}
        rising = [own.mean, *(tail.loss for tail in own.tails if self.number(tail.weight) >= 0)]
        rest = [tail.loss for tail in own.tails if self.number(tail.weight) < 0 or self.is_quantile(k)]
        rest += [own.denominator or 0.0, *(part.of for part in (*own.deviations, *own.variances))]
        sides = (1, -1) if function.equation else (1,)
        varying = [terms.substitute(term, given) for term in rising if self._holds_others(term)]
        convex = all(is_convex(term, algebra, side) for term in varying for side in sides)
        if not convex or any(map(self._holds_others, rest)):
            raise Refused("The problem is not shown to be convex in its other decisions.")

    def _minorant(self, algebra: IntervalAlgebra, family: Family) -> FamilyMinorant:
        objective = self.objective(family.function)
        if isinstance(family, MovingFamily):
            law = self._moving(algebra, family)
        elif isinstance(family, FixedFamily):
            law = self._fixed(algebra, family)
        else:
            raise Refused("It is malformed.")
        others = [self.stand_ins[d] for d in self.others]
        if self.is_quantile(family.function):
            return law.below_quantile(objective, family, others)
        return law.below(objective, family, others)

    def _fixed(self, algebra: IntervalAlgebra, family: FixedFamily) -> MovingLaw:
        law, worth = self.law(family.function, family.atoms, family.at)
        if self.others:
            raise Refused("With other decisions, each atom needs its tangent.")
        depends = self.scalar in self._known(family.function).decisions
        if depends and self.substitution and stated(family.at) not in (algebra.low, algebra.high):
            raise Refused("The new variable is the decision only at the ends of an interval.")
        holds = algebra.only_at(stated(family.at)) if depends else algebra.curve(1)
        randoms, objective = law.ambiguity.randoms, self.objective(family.function)
        if law.mode is None:
            paths = [{x: fmpq_poly([law.columns[x][i]]) for x in randoms} for i in range(len(law.weights))]
            atoms, weights = [self.along(algebra, path) for path in paths], map(algebra.curve, law.weights)
            return MovingLaw(algebra, atoms, list(weights), holds, worth)
        if objective.tails:
            raise Refused("Under unimodal, a tail is not bounded on an interval of a decision.")
        points, shares = zip(
            *over_uniforms(algebra, law, objective, self.stand_ins[self.scalar]), strict=True
        )
        atoms = [algebra.along({randoms[0]: point.spline}) for point in points]
        return MovingLaw(algebra, atoms, shares, holds, worth)

    def _moving(self, algebra: IntervalAlgebra, family: MovingFamily) -> MovingLaw:
        """The constraints must hold exactly."""
        self.require_movable(family.function)
        function = self.reading.functions[family.function]
        ambiguity, paths, given = function.ambiguity, [*family.paths], [*family.weights]
        for x, twice in self.reflection(family.function).items():  # Each atom stands for a pair.
            paths, given = [*paths, *({**path, x: twice - path[x]} for path in paths)], given * 2
        atoms, weights = [self.along(algebra, path) for path in paths], list(map(algebra.curve, given))
        law = MovingLaw(algebra, atoms, weights, algebra.curve(1), fmpq(0))
        sets = [] if function.equation else [weight.has_sign(0, 1) for weight in weights]
        sets += [atom.of(self.drawn(ambiguity.support)) for atom in atoms]
        for row, equality in ambiguity.rows:
            mean = law.total(self.drawn(row))
            sets.append(mean.has_sign(0) if equality else mean.has_sign(0, -1))
        if samples := self.samples(family.function):  # An atom less its move is the sample it comes from.
            sources = [path[ambiguity.randoms[0]] - path[Variable(MOVE)] for path in paths]
            for sample, share in samples.items():
                own = (w for w, source in zip(weights, sources, strict=True) if source == fmpq_poly([sample]))
                sets.append((algebra.sum(own) - law.mass * share).has_sign(0))
        for bound in ambiguity.nonlinear:
            assert isinstance(bound, VarianceBound)
            excess = law.spread(self.drawn(bound.of)) - law.total(self.drawn(bound.bound)) * law.mass
            sets.append(excess.has_sign(*_SIGNS[bound.sense]))
        for path in paths:
            whole = (path[x].degree() < 1 and path[x].denom() == 1 for x in ambiguity.randoms if x.integer)
            if not all(whole):
                raise Refused("An atom is no whole number.")
            for d in self.others:  # A function is convex only within the bounds.
                ends = [(side, end) for side, end in ((1, d.lower), (-1, d.upper)) if math.isfinite(end)]
                sets += [algebra.curve(path[d] - stated(end)).has_sign(0, side) for side, end in ends]
        law.holds = everywhere(algebra, sets)
        return law
