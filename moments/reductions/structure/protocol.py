"""What a structure provides."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Protocol

from moments.evidence.bracket import Bracket
from moments.language.objective import Objective
from moments.language.statement import Knowledge
from moments.language.terms import Variable
from moments.reductions.oracle import Oracle
from moments.reductions.protocol import Solve

from .affines import Affines
from .builder import Builder, Optimum


class Obstacle(Exception):
    """What in a statement keeps a structure from applying, as a clause for a sentence."""


class Structure(Protocol):
    """One worst case, of an objective or of a robust constraint, as part of a conic program.

    Attributes:
        name: what `describe` calls the method.
        reason: what in the statement allows it.
        ignored: what is known and has no place in the program, which then gives only the safe end; or "".
        needed: false if the general methods do this worst case as well, so that it only joins other ones.
        takes_nonlinear: whether it is offered sets with constraints that are not linear.
        is_conic: false if `pose` writes only a model, which `extend` then moves.
    """

    name: str
    reason: str
    ignored: str = ""
    needed: bool = True
    takes_nonlinear: bool = False
    is_conic: bool = True

    @classmethod
    def read(cls, known: Knowledge, objective: Objective, oracle: Oracle) -> Structure | None:
        """The supremum of a settled `objective` that is no ratio; None if `known` is of another kind.

        Raises:
            Obstacle: if `known` is about of this kind, and something stands in the way.
        """
        return None

    def centers(self) -> Mapping[Variable, float]:
        """Values near which some decisions will lie, if that may be far from 0 against their range."""
        return {}

    def pose(self, builder: Builder) -> Affines:
        """Add a certificate's variables and constraints, and give the bound that it shows."""

    def extend(self, optimum: Optimum) -> bool:
        """Whether `optimum` shows that the program left out too much. If so, `pose` will now write more."""
        return False

    def complete(self) -> bool:
        """Whether the program has left anything out. From now on `pose` will write it all."""
        return False

    def check_feasible(self, inner: Solve) -> bool:
        """Called if the program is unbounded: whether `pose` will now write one that may not be.

        Raises:
            Conflict: if no distribution fits what is known.
        """
        return False

    def upper(self, optimum: Optimum, oracle: Oracle, inner: Solve) -> Bracket:
        """The `bound` and the `certificate`, with their `upper` end, at the decisions that `oracle` has."""

    def lower(self, optimum: Optimum, multiplier: float, oracle: Oracle) -> Bracket:
        """The `distribution`, its `planes` and `attained`. The dual has the total mass `multiplier` here."""
