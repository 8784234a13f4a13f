"""From a family's plain statement to the library's `Problem`, kept together with its truth."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import moments as mo

from .decimals import read, write
from .quantities import Comparison

#: The truth of a problem that no distribution, or no decision, fits.
INFEASIBLE = "infeasible"
OPPOSITE = {"sup": "inf", "inf": "sup", "minimax": "maximin", "maximin": "minimax"}


class Interval(NamedTuple):
    """A truth that is only known to lie between two numbers."""

    low: float
    high: float


class Shape(NamedTuple):
    stated: object


def symmetric(x, center):
    return Shape(mo.symmetric(x.symbol, x.stated(center)))


def unimodal(x, mode):
    return Shape(mo.unimodal(x.symbol, x.stated(mode)))


def wasserstein(x, samples, radius, **options):
    """`x` is a variable, or a list of some that have one scale."""
    if not isinstance(x, list):
        x, samples = [x], [[sample] for sample in samples]
    rows = [[one.stated(entry) for one, entry in zip(x, sample, strict=True)] for sample in samples]
    distance = mo.wasserstein([one.symbol for one in x], rows, **options)
    return Shape(distance <= write(abs(x[0].scale) * radius))


@dataclass
class Limit:
    """A worst-case constraint. `excess` takes the plain decisions, and is positive if they break it."""

    ambiguity: mo.AmbiguitySet
    comparison: Comparison
    excess: object

    def stated(self, factor):
        left, relation, right = self.comparison.sides(factor)
        return self.ambiguity.sup(left) <= right if relation == "<=" else self.ambiguity.inf(left) >= right


class Known:
    """An ambiguity set. Its methods are those of `AmbiguitySet`, but take the truth too and give a `Case`."""

    def __init__(self, units, constraints=(), support=()):
        self.units, self.support = units, list(support)
        shapes = [item.stated for item in constraints if isinstance(item, Shape)]
        self.moments = [item for item in constraints if not isinstance(item, Shape)] + units.slack_moments()
        events = [event.stated(units.factor()) for event in support]
        self.ambiguity = mo.AmbiguitySet([*units.restated(self.moments), *shapes], events)

    def sup(self, objective, **facts):
        return self.pose("sup", objective, **facts)

    def inf(self, objective, **facts):
        return self.pose("inf", objective, **facts)

    def minimax(self, objective, subject_to=(), **facts):
        return self.pose("minimax", objective, subject_to, **facts)

    def maximin(self, objective, subject_to=(), **facts):
        return self.pose("maximin", objective, subject_to, **facts)

    def limit(self, comparison, excess):
        """The constraint that `comparison` holds for every distribution in the set."""
        return Limit(self.ambiguity, comparison, excess)

    def pose(self, sense, objective, subject_to=(), **facts):
        """A negative factor, or a negative scale, turns `sense` into its opposite."""
        unit = objective.unit / self.units.factor()
        origin = objective.offset if self.units.keeps_shift() else 0
        arguments = [objective.measured(unit, origin)]
        stated = []
        if sense in ("minimax", "maximin"):
            subject_to = [*subject_to, *self.units.slack_rows()]
            stated = self.units.restated(subject_to)
            arguments.append(stated)
        problem = getattr(self.ambiguity, sense if unit > 0 else OPPOSITE[sense])(*arguments)
        return Case(problem, self, sense, objective, unit, origin, subject_to, stated, **facts)

    def minimax_regret(self, cost, relative, at, **facts):
        unit = abs(cost.unit / self.units.factor())
        (decision,) = self.units.decisions
        at = None if at is None else decision.stated(at)
        origin = cost.offset if not relative and self.units.keeps_shift() else 0
        problem = self.ambiguity.minimax_regret(cost.measured(unit, origin), relative, at=at)
        stated = [] if at is None else [f"at={at!r}"]
        return Case(problem, self, "minimax", cost, Fraction(1) if relative else unit, 0, (), stated, **facts)


@dataclass
class Case:
    """A problem in random units. Its value times `unit`, plus `origin`, is the value in plain units.

    Attributes:
        sense, objective, subject_to: as the family wrote them.
        stated: `subject_to` as the library got it.
        truth: in plain units; a number, an `Interval` or `INFEASIBLE`.
        size: how much the objective varies over the bulk of a distribution, in plain units.
        law: a distribution that meets the constraints. If there is one, the evidence is audited.
    """

    problem: mo.Problem
    known: Known
    sense: str
    objective: object
    unit: Fraction
    origin: Fraction
    subject_to: list
    stated: list
    truth: object
    size: float = 1
    law: object = None
    title: str = ""

    @property
    def interval(self):
        """The truth of a feasible problem, in plain units."""
        ends = self.truth if isinstance(self.truth, Interval) else (self.truth, self.truth)
        return Interval(*map(float, ends))

    @property
    def stated_truth(self):
        """The truth in the units of `problem`."""
        if self.truth is INFEASIBLE:
            return INFEASIBLE
        return Interval(*sorted((end - self.origin) / self.unit for end in self.interval))

    def plain(self, value):
        """A value of `problem` in plain units."""
        return float(self.origin + self.unit * read(value)) if math.isfinite(value) else value * self.unit

    def bracket(self, solution):
        return Interval(*sorted([self.plain(solution.lower), self.plain(solution.upper)]))

    @property
    def label(self):
        """The whole problem as the library got it."""
        units = self.known.units
        lines = [self.title, repr(self.problem), repr(self.known.ambiguity)]
        lines += [f"subject to {constraint}" for constraint in self.stated]
        for v in units.randoms + units.decisions:
            lines.append(f"{v.name} = {float(v.shift):.15g} + {float(v.scale):g} * plain, in {v.declared}")
        lines.append(f"plain value = {float(self.origin):.15g} + {float(self.unit):g} * value")
        lines.append(f"truth: {self.stated_truth}")
        return "\n".join(lines)
