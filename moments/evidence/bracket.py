"""What a method proposes. Its numbers steer searches; only its evidence, once checked, makes a solution."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from moments._typing import Array
from moments.algebra.exact import Rational
from moments.checker.evidence import Atoms, Bound, Plane, ScalarCover
from moments.errors import InfeasibleError
from moments.language.terms import Node, Term, Variable

from .certificate import Certificate
from .distribution import Distribution


class RobustEvidence(NamedTuple):
    """A robust constraint at the decisions found: its worst case is at most `excess`, which is about 0.

    If its `multiplier` is 0, `distribution` is None. `bound` and `planes` are as in `Bracket`.
    """

    distribution: Distribution | None
    certificate: Certificate | None
    multiplier: float
    excess: float
    bound: Bound | None = None
    planes: tuple[Plane, ...] = ()


class Room(NamedTuple):
    """A feasible distribution with atoms to spare, and rays `(start, direction)` for mass to escape on."""

    atoms: Atoms
    rays: Sequence[tuple[Sequence[Rational], Sequence[Rational]]]


@dataclass(frozen=True)
class Bracket:
    """A bracket on the value of a minimax problem: a minimum over decisions of a supremum.

    Attributes:
        lower: no decision does better than this against `distribution`.
        upper: `decisions` do at least this well against every distribution, as `certificate` shows.
        size: how much the objective varies where the distribution lies; with the value, its natural size.
        exact: false if a relaxation or a search stood in for the problem, so that a gap is to be expected.
        estimate: the best guess, for when `upper` is infinite, or is proved less sharply than it is known.
        structured: whether it rests on a structure, so that the general methods are still to be tried.
        note: why the bracket is open, and what would help.
        bound: the checker's evidence for `upper`.
        planes: its evidence for `lower`, if that takes more than `distribution` at `decisions`.
        cover: its evidence for `lower`, after a search over one scalar decision.
        linear_multipliers: the multiplier of each linear constraint, where it is known.
        linear_choices: for such a constraint, the `Plane.choices` of its maxima, norms and squares.
        hindsight: for a regret, the decision that does best under `distribution`.
        room: if `lower` is infinite, gives what is needed to show that.
        conflict: the error to raise if it is shown that no decision meets the constraints.
    """

    lower: float = -math.inf
    upper: float = math.inf
    size: float = 0.0
    distribution: Distribution | None = None
    certificate: Certificate | None = None
    decisions: Mapping[Variable, float] = field(default_factory=dict)
    robust: tuple[RobustEvidence, ...] = ()
    attained: bool = True
    exact: bool = True
    estimate: float | None = None
    solver: str = ""
    structured: bool = False
    note: str = ""
    bound: Bound | None = None
    planes: tuple[Plane, ...] = ()
    cover: ScalarCover | None = None
    linear_multipliers: Mapping[Term, float] = field(default_factory=dict)
    linear_choices: Mapping[Term, Mapping[Node, Array]] = field(default_factory=dict)
    hindsight: float | None = None
    room: Callable[[], Room | None] | None = None
    conflict: InfeasibleError | None = None

    @classmethod
    def of(cls, lower: float, upper: float, size: float, cases: Sequence[RobustEvidence]) -> Bracket:
        """From the evidence for each worst case: first the objective, then the robust constraints."""
        own, robust = cases[0], tuple(cases[1:])
        return cls(lower, upper, size, own.distribution, own.certificate, robust=robust, bound=own.bound)

    @property
    def natural_size(self) -> float:
        return max([self.size, *(abs(end) for end in (self.lower, self.upper) if math.isfinite(end))])

    def is_closed(self, tol: float) -> bool:
        return self.lower == self.upper or self.upper - self.lower <= tol * self.natural_size


#: The claim that the decisions can lower the objective without end.
UNBOUNDED_BELOW = Bracket(-math.inf, -math.inf, attained=False, note="A decision can improve it without end.")
