"""What a method hands to the checker. It is in the user's units, and never holds a bound.

Every problem is read as a minimum over decisions of a supremum, so the objective of an `inf` or a `maximin`
has its sign turned. Numbers are floats or rationals.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Protocol, TypeAlias

from flint import fmpq_mpoly

from moments._typing import Array
from moments.language.nonlinear import Nonlinear
from moments.language.terms import Node, Term, Variable

from .arithmetic import Germ
from .exact import Formula, Number, Rational
from .ways import Outgrowth, Supply

#: Floats or rationals; for the rows of a sweep, a column of floats in the place of each.
Numbers: TypeAlias = Sequence[Any] | Array
#: A float for each variable; for the rows of a sweep, a column of them.
Values: TypeAlias = Mapping[Variable, Any]
#: The loss and the level of a CVaR, as the statement holds them.
TailKey: TypeAlias = tuple[Term, Term]
#: A sorted tuple of indices: `z[0] * z[2]**2` is `(0, 2, 2)`.
Monomial: TypeAlias = tuple[int, ...]


# The lower end.


@dataclass(frozen=True, eq=False)
class Atoms:
    """A distribution. Under `unimodal` each point stands for the uniform one between it and the mode.

    Attributes:
        points: the floats that the user receives, with a row for each atom and a column for each variable.
        exact: the rationals that they were rounded from, if floats are too coarse.
        sources: in a Wasserstein ball, the sample that each atom's mass comes from.
        multipliers: what it is worth to miss each constraint, in the order of `DualPoint.multipliers`.
        nonlinear: the same for each constraint that is not linear.
        mode: under `unimodal`. The checker reads it only if the statement does not give it.
        limit: a limit of distributions that does better, which a plane may take in the place of these atoms.
    """

    variables: tuple[Variable, ...]
    points: Array
    weights: Numbers
    exact: Sequence[Sequence[Rational]] | None = None
    sources: Sequence[float] = ()
    multipliers: Numbers = ()
    nonlinear: Mapping[Nonlinear, float] = field(default_factory=dict)
    mode: Number | None = None
    limit: Limit | None = None
    #: False for a kind whose `points` are laid out in another way. It is checked in floats only.
    is_table: ClassVar[bool] = True


@dataclass(frozen=True, eq=False, kw_only=True)
class Limit(Atoms):
    """Atoms that meet the constraints only with some `supplies`. `room` is feasible, with atoms to spare.

    Attributes:
        drift: in the place of supplies, a way that all the probability goes.
    """

    room: Atoms
    supplies: Sequence[Supply] = ()
    drift: Outgrowth | None = None


class Escape(NamedTuple):
    """Distributions that depend on a large `t`.

    They keep the moments of a feasible distribution, or mix them with those of another, `toward`.
    """

    points: Sequence[Sequence[Germ | Rational]]
    weights: Sequence[Germ | Rational]
    sources: Sequence[float] = ()
    toward: Atoms | None = None
    mode: Number | None = None


@dataclass(frozen=True, eq=False)
class Plane:
    """An affine function of the decisions below one function of the problem, and its multiplier.

    Attributes:
        function: 0 for the objective; then the robust constraints, and then the linear ones, in order.
        at: the decisions at which it touches, if they are not those of the evidence.
        choices: for a maximum or a minimum, the weight of each argument (row) at each atom (column). For a
            norm, a subgradient; for a square, the base at which its tangent touches, which in a product is
            the second factor. A node with nothing random in it has one column.
        tails: for a CVaR that is added, each atom's share in the tail, as numbers or as a step function.
        thresholds: for a CVaR that is subtracted, any threshold.
        scores: for a Std that is added, a number at each atom to take the covariance with, if not its own.
        escape: distributions with the moments of `atoms` under which the function grows without end, or a
            way on which it outgrows all the constraints.
        hindsight: for a regret, the decision to compare with.
        quantile: for a chance constraint on a threshold, a level that is exceeded too often.
        merged: whether maxima with the same kink are to be read as one, which may show a sum to be convex.
    """

    function: int
    weight: Any
    atoms: Atoms | None = None
    at: Mapping[Variable, float] | None = None
    choices: Mapping[Node, Array] = field(default_factory=dict)
    tails: Mapping[TailKey, Array | Formula] = field(default_factory=dict)
    thresholds: Mapping[TailKey, Any] = field(default_factory=dict)
    escape: Escape | Outgrowth | None = None
    hindsight: float | None = None
    quantile: float | None = None
    scores: Mapping[Term, Array] = field(default_factory=dict)
    merged: bool = False


# The upper end.


class Face(NamedTuple):
    """Multipliers whose combination of the constraints is least, at `level`, where all the probability is."""

    multipliers: Numbers
    level: Number = 0


class Square(NamedTuple):
    """`prod(factors) * |basis @ root|**2`; if `root` is a vector, `factors[0] * (basis @ root)`.

    The factors are polynomials that are nonnegative on a cell, or in the second form 0 on it.
    """

    factors: Sequence[fmpq_mpoly]
    basis: tuple[Monomial, ...]
    root: Array


class Hinges(NamedTuple):
    """For a sum of hinges: how to see that a quadratic lies above it without a cell for each pattern.

    Attributes:
        axes: the variables that are not fixed are `axes @ w`, for a `w` whose entries are of size 1.
        sides: affine functions that are nonnegative on the support.
        products: none, to try every pattern; or for each pattern a matrix that weights the products of 1
            and the sides; or one such matrix for 1, the sides, each switch `s` and each `1 - s`.
    """

    axes: Array
    sides: Sequence[Any] = ()
    products: Sequence[Array] = ()


class SignCondition(NamedTuple):
    """`poly`, at least 0 or `strict`, is `side * (form - level)` for a monic form without a constant."""

    form: str
    side: int
    level: Rational
    strict: bool
    poly: fmpq_mpoly


class Patches(Protocol):
    """Evidence in several variables, for polynomials in the `z` with `randoms = center + axes @ z`.

    The checker makes the cells from the statement, and asks for the evidence of each.
    """

    randoms: tuple[Variable, ...]
    center: Sequence[Rational]
    axes: Sequence[Sequence[Rational]]
    hinges: Hinges | None
    #: The `equations.condition_name` of each condition whose components are to be cells of their own.
    factored: frozenset[str]

    def conflict(self, sides: Mapping[int, SignCondition]) -> Mapping[int, Rational]:
        """Positive weights that add some of the numbered conditions up to a constant; or no weights."""

    def squares(self, slack: Mapping[Monomial, float], cell: Any) -> Any:
        """`Square`s that add up to `slack` but for a constant on a `SlackCell`, or a `Quotient` of some."""


@dataclass(frozen=True, eq=False)
class DualPoint:
    """Multipliers of the constraints: the scalar ones, the entries of the matrices, and last a ball's radius.

    Attributes:
        faces: each confines the distribution further. `anchor` is a feasible one that lives on them all.
        thresholds: the `t` of each CVaR.
        deviations: for each Std's argument, a centre, and a deviation or a `DualPoint` for the mean square.
    """

    multipliers: Numbers
    faces: Sequence[Face] = ()
    anchor: Atoms | None = None
    patches: Patches | None = None
    thresholds: Mapping[TailKey, Any] = field(default_factory=dict)
    deviations: Mapping[Term, tuple[Any, Any]] = field(default_factory=dict)


class RatioDual(NamedTuple):
    """For `E f / E g`: bounds on `sign * E[f - level * g]` and on `-sign * E g`."""

    sign: int
    level: Number
    excess: Bound | None
    denominator: Bound | None


class RootDual(NamedTuple):
    """For a VaR or an expectile: a bound on the mean of `RiskRoot.excess` over a certain `threshold`."""

    threshold: Formula
    excess: Bound | None
    strict: bool = False


class ThresholdCover(NamedTuple):
    """For a CVaR that is subtracted: a bound for the thresholds before, between and after the `cuts`."""

    tail: TailKey
    cuts: Sequence[float]
    bounds: Sequence[Bound | None]


class DeviationCover(NamedTuple):
    """For `G - k * Std(of)`, with `u = (of - center) / scale`: bounds on the set of `(E u, E u**2, G)`.

    Attributes:
        cutoff: any number; what lies below it is not looked into.
        box: bounds on `G`, `-E u` and `E u`. The last two are not needed if `G` is affine in `E u`.
        planes: each `(share, weight, t, bound)` bounds `share * G - weight * E (u - t)**2`.
    """

    of: Term
    center: float
    scale: float
    cutoff: float
    box: Sequence[Bound | None]
    planes: Sequence[tuple[int, float, float, Bound | None]]


class EndpointCover(NamedTuple):
    """For the best case of an objective that is convex in one decision: a bound at each end of its range."""

    bounds: Sequence[Bound | None]


class HindsightCover(NamedTuple):
    """For a regret: bounds on `E[cost - level * (cost at another decision)]`.

    Attributes:
        decisions: they cover the range of those decisions.
        least: for a relative regret, a bound on `-E cost`.
    """

    level: float
    decisions: DecisionCover
    least: Bound | None = None


class Centers(NamedTuple):
    """For variances that are added: a point for each argument, and a bound with the squares round those."""

    points: Mapping[Term, float]
    bound: Bound | None


class MeanCover(NamedTuple):
    """For a variance that is to be small: intervals of the mean of `of`, from one of `ends` to the next.

    Attributes:
        extent: bounds on `-E[of]` and `E[of]` from the linear constraints; None where `ends` is infinite.
        pieces: for each, None and a bound on the objective. If it holds no distribution: the place of one of
            its rows, and a bound which shows that row to fail where those before it hold.
    """

    of: Term
    extent: tuple[DualPoint | None, DualPoint | None]
    ends: Sequence[float]
    pieces: Sequence[tuple[int | None, Bound | None]]


class Blend(NamedTuple):
    """For an interval of a scalar: a bound for each end, to be mixed between them, or one for all of it.

    Attributes:
        empty: they are bounds on the mean of 0, and are to show that no distribution fits.
    """

    bounds: Sequence[Bound | None]
    empty: bool = False


class Beyond(NamedTuple):
    """For an interval of a scalar in which a mean is concave: a `bound` at the end that faces `inner`.

    Attributes:
        rise: shows that no distribution does better at that end than at `inner`.
    """

    inner: float
    rise: Bound | None
    bound: Bound | None


class ModeCover(NamedTuple):
    """For an unknown mode: a `Blend` from each of `ends` to the next."""

    ends: Sequence[float]
    pieces: Sequence[Bound | None]


class DecisionCover(NamedTuple):
    """For the best case over one decision: a `Blend` or a `Beyond` from each of `ends` to the next."""

    ends: Sequence[float]
    pieces: Sequence[Bound | None]


Bound: TypeAlias = (
    DualPoint
    | RatioDual
    | RootDual
    | ThresholdCover
    | DeviationCover
    | EndpointCover
    | HindsightCover
    | Blend
    | Beyond
    | ModeCover
    | DecisionCover
    | Centers
    | MeanCover
)


class ScalarCover(NamedTuple):
    """For each interval of a decision between two `ends`, some groups of `families.Family`.

    A group has at most one family for the objective. Those for constraints are added to it, or are alone.
    """

    decision: Variable
    ends: Sequence[float]
    groups: Sequence[Sequence[Sequence[Any]]]


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that is offered for one problem.

    Attributes:
        bounds: for the objective and for each robust constraint, at `decisions`.
        worst: for each of those, a plane at `decisions` whose atoms are about the worst there, or None.
        planes: together, they are to lie below the objective wherever the constraints hold.
        cover: in the place of planes, if the problem is not convex in one scalar decision.
    """

    decisions: Values = field(default_factory=dict)
    bounds: Sequence[Bound | None] = ()
    worst: Sequence[Plane | None] = ()
    planes: Sequence[Plane] = ()
    cover: ScalarCover | None = None
