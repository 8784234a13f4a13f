"""What a reduction provides."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, TypeAlias

from moments.core.minimax import Minimax
from moments.evidence.bracket import Bracket
from moments.language.objective import Objective
from moments.language.statement import Statement

from .oracle import Oracle

#: Gives a bracket on `statement.sign` times the value of a statement, at the oracle's values and settings.
Solve: TypeAlias = Callable[[Statement, Oracle], Bracket]


class Reduction(Protocol):
    """A way from statements of one kind to simpler problems, and back. A subclass may leave out `rewrite`."""

    def accepts(self, statement: Statement, oracle: Oracle) -> bool:
        """Whether `statement` is of this kind. It should be quick to tell."""

    def solve(self, statement: Statement, oracle: Oracle, inner: Solve) -> Bracket:
        """Give simpler statements to `inner`, or minimax problems to `oracle`, and carry the evidence back.

        Raises:
            NotAffine: to leave the statement to the next reduction that accepts it.
        """

    def rewrite(self, statement: Statement, oracle: Oracle) -> Statement | Minimax | None:
        """One simpler problem with the same value, if there is one: what `describe` and `write` show."""
        return None


def supremum(objective: Objective, oracle: Oracle, inner: Solve) -> Bracket:
    """A bracket on the supremum of `objective`, all of whose decisions have values."""
    return inner(Statement(oracle.known, "sup", objective), oracle)
