"""What a reduction provides."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol, TypeAlias

from moments.algebra.envelope import NotAffine
from moments.core.minimax import Minimax
from moments.evidence.bracket import Bracket
from moments.language.objective import Objective
from moments.language.statement import Statement
from moments.methods.protocol import ConicForm

from .oracle import Oracle

#: Gives a bracket on `statement.sign` times the value of a statement, at the oracle's values and settings.
Solve: TypeAlias = Callable[[Statement, Oracle], Bracket]


class Declined(NotAffine):
    """A reduction leaves a statement to the next ones.

    Attributes:
        obstacle: a sentence for the user, should the statement be too large for them.
        instead: a bracket or a conic form to give in that case, in place of an error.
    """

    def __init__(self, obstacle: str, instead: Any = None) -> None:
        super().__init__(obstacle)
        self.obstacle, self.instead = obstacle, instead


class Reduction(Protocol):
    """A way from statements of one kind to simpler problems, and back. A subclass may leave out `rewrite`."""

    #: Whether it is also offered statements that are not linear, and for which `is_convex` is false too.
    takes_nonlinear: bool = False

    def accepts(self, statement: Statement, oracle: Oracle) -> bool:
        """Whether `statement` is of this kind. It should be quick to tell."""

    def solve(self, statement: Statement, oracle: Oracle, inner: Solve) -> Bracket:
        """Give simpler statements to `inner`, or minimax problems to `oracle`, and carry the evidence back.

        Raises:
            NotAffine: to leave the statement to the next reduction that accepts it.
        """

    def rewrite(self, statement: Statement, oracle: Oracle) -> Statement | Minimax | ConicForm | None:
        """One simpler problem with the same value, if there is one: what `describe` and `write` show."""
        return None

    def described(self, form: ConicForm, statement: Statement, oracle: Oracle) -> ConicForm:
        """The conic form of the rewritten problem, with whatever this reduction has to say of it."""
        return form


def supremum(objective: Objective, oracle: Oracle, inner: Solve) -> Bracket:
    """A bracket on the supremum of `objective`, all of whose decisions have values."""
    return inner(Statement(oracle.known, "sup", objective), replace(oracle, searching=True))
