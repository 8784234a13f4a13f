"""A search that holds one over an unknown mode: only the bounds that it ends with need their proofs.

So within it each search over the mode climbs from the last peaks, and promises a bound. The promises that
the answer rests on are then proved. If a proof meets a better mode, the outer search is run again.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from moments.checker.evidence import MeanCover, ThresholdCover
from moments.core.minimax import Conflict
from moments.evidence.bracket import Bracket
from moments.language.statement import Statement
from moments.reductions.oracle import Oracle
from moments.reductions.protocol import Reduction, Solve

from .branching import AIM
from .mode import OverModes, unknown_modes
from .mode_search import NOT_CLOSED
from .promises import Promise

#: The most times that the outer search is run.
MAX_ROUNDS = 3


class ModesProvedLast(Reduction):
    """Any statement that takes several searches over an unknown mode. A second attempt proves each."""

    takes_nonlinear = True

    def accepts(self, statement: Statement, oracle: Oracle) -> bool:
        if oracle.modes is not None or oracle.settings.check_boundary:
            return False
        has_modes = any(map(unknown_modes, (statement.known, *(one.known for one in statement.robust))))
        return has_modes and not OverModes().accepts(statement, oracle)

    def solve(self, statement: Statement, oracle: Oracle, inner: Solve) -> Bracket:
        oracle = replace(oracle, modes={})
        for _ in range(MAX_ROUNDS):
            proofs = _Proofs()
            try:
                bracket = inner(statement, oracle)
            except Conflict as claim:
                claim.witnesses = proofs.within(list(claim.witnesses))
                raise
            room = AIM / 2 * oracle.settings.tol * (abs(bracket.upper) or bracket.size)
            robust = tuple(one._replace(bound=proofs.within(one.bound)) for one in bracket.robust)
            bracket = replace(
                bracket, bound=proofs.within(bracket.bound, bracket.upper + room), robust=robust
            )
            if not (proofs.improved and oracle.settings.seconds_left):
                break
        if proofs.kept or proofs.improved:
            return bracket
        return replace(bracket, exact=False, note=NOT_CLOSED)


class _Proofs:
    """Whether each promise so far was `kept`, and whether a better mode has `improved` on one."""

    def __init__(self) -> None:
        self.kept, self.improved = True, False

    def within(self, evidence: Any, enough: float = -math.inf) -> Any:
        """`evidence` with a proof for each promise. A bound on its objective need not be below `enough`."""
        match evidence:
            case Promise():
                bound, kept, improved = evidence.search.prove(enough)
                self.kept &= kept
                self.improved |= improved
                return bound
            case ThresholdCover():
                return evidence._replace(bounds=[self.within(bound, enough) for bound in evidence.bounds])
            case MeanCover():
                pieces = [
                    (row, self.within(bound, enough if row is None else -math.inf))
                    for row, bound in evidence.pieces
                ]
                return evidence._replace(pieces=pieces)
            case tuple() if hasattr(evidence, "_make"):
                return evidence._make(map(self.within, evidence))
            case tuple() | list():
                return type(evidence)(map(self.within, evidence))
        return evidence
