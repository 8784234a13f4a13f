"""What a method provides, and what it hands back."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, TypeAlias

from moments._typing import Array, Index
from moments.algebra.cells import Cell
from moments.checker.evidence import Face
from moments.core.minimax import Minimax
from moments.evidence.bracket import Bracket
from moments.language.terms import Term, Variable
from moments.solvers import ConicProgram, Settings


class Method(Protocol):
    """A way to solve minimax problems of one kind."""

    def compile(self, minimax: Minimax, settings: Settings, fallback: Compile) -> Compiled | None:
        """`minimax` ready to be solved, or None if it is not of this kind.

        Args:
            fallback: compiles a problem by the methods that come after this one in the list.
        """


class Compiled(Protocol):
    """One problem in one method's own form. A subclass needs only `solve`."""

    def solve(self, settings: Settings) -> Bracket:
        """A proposal for the two ends, with the evidence that the checker is to get."""

    def conic_form(self, settings: Settings) -> ConicForm | None:
        """What `describe`, `to_cvxpy` and `write` show; None leaves that to the next method that applies.

        Raises:
            NotAffine: if no conic program holds the problem.
        """
        return None

    def outline(self) -> list[tuple[str, str]]:
        """What `describe` shows if there is no conic program, as pairs of a heading and its text."""
        return []

    def edge(self, settings: Settings) -> Edge | None:
        """Where the objective's moments confine its one variable to, if they lie on the edge."""
        return None

    def refill(self, points: Mapping[Variable, Array], settings: Settings) -> Batch | None:
        """After `solve`: evidence at those `points`, a column for each parameter, that it leads on to."""
        return None


Compile: TypeAlias = Callable[[Minimax, Settings], Compiled]


@dataclass(frozen=True, eq=False)
class ConicForm:
    """One conic program over moments. The problem's value is `offset + factor * (the program's minimum)`.

    Attributes:
        exact: false for a relaxation, whose value is at least the problem's.
        lines: a description for people, as pairs of a heading and its text.
        decisions: for each one `(row, center, scale)`: it is `center + scale * (the multiplier of that row)`.
            `row` may be a slice and `scale` an array, for their inner product.
    """

    program: ConicProgram
    offset: float
    factor: float
    exact: bool
    lines: tuple[tuple[str, str], ...]
    decisions: Mapping[Variable, tuple[int | slice, float, float | Array]] = field(default_factory=dict)


class Edge(NamedTuple):
    """The `cells` that are left of a support, and the `faces` that rule the rest out."""

    cells: list[Cell]
    faces: list[Face]


class Batch(NamedTuple):
    """Evidence in one random variable, in the user's units, with a row for each value of the parameters.

    Attributes:
        rows: the places of those values among the points that were asked for.
        points, weights: a column for each atom. Under `symmetric` it stands for itself and its reflection.
        multipliers: a column for each moment constraint.
        active_at: for each atom, decisions next to `decisions` at which its piece of the integrand is the
            largest. Where pieces tie, they tell whose slopes to take.
        linear_multipliers: a column for each linear constraint on the decisions.
    """

    rows: Index
    points: Array
    weights: Array
    multipliers: list[Array]
    decisions: dict[Variable, Array]
    active_at: dict[Variable, Array]
    linear_multipliers: dict[Term, Array]
