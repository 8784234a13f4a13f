"""The statements whose decisions no one conic program holds."""

from __future__ import annotations

from moments.evidence.bracket import Bracket
from moments.language.statement import Statement
from moments.reductions.oracle import Oracle
from moments.reductions.protocol import Reduction, Solve

from .choice import Choice
from .cutting import CuttingPlanes


class NonlinearDecisions(Reduction):
    """Cutting planes, where the rules of composition show the problem to be convex."""

    takes_nonlinear = True

    def accepts(self, statement: Statement, oracle: Oracle) -> bool:
        return not oracle.is_plain_bound(statement)

    def solve(self, statement: Statement, oracle: Oracle, inner: Solve) -> Bracket:
        return CuttingPlanes(Choice.of(statement, oracle, inner)).solve()
