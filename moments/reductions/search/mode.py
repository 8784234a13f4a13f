"""`unimodal(x)` with the mode unknown: the largest, over the mode, of the supremum at that mode."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

from moments.checker.blends import is_blendable
from moments.errors import InfeasibleError, ModelError
from moments.evidence.bracket import Bracket
from moments.language.objective import Deviation, Objective, Tail
from moments.language.shapes import UnknownMode
from moments.language.statement import Knowledge, Statement
from moments.reductions.oracle import Oracle
from moments.reductions.protocol import Reduction, Solve
from moments.reductions.ratio import Ratio, RatioObjective
from moments.reductions.scores import settled, weight_of

from .mode_search import ModeSearch
from .promises import PromisedSearch


class OverModes(Reduction):
    """At fixed decisions: a ratio, or an objective that is concave in the distribution."""

    takes_nonlinear = True

    def accepts(self, statement: Statement, oracle: Oracle) -> bool:
        if not (unknown_modes(statement.known) and oracle.is_plain_bound(statement)):
            return False
        if not is_blendable(statement.objective):
            return False
        objective = settled(statement.maximised, oracle.values)
        parts: list[Tail | Deviation] = [*objective.tails, *objective.deviations, *objective.variances]
        return all(weight_of(part) > 0 for part in parts)

    def solve(self, statement: Statement, oracle: Oracle, inner: Solve) -> Bracket:
        if statement.objective.denominator is not None and not _stays_from_zero(statement.objective, oracle):
            # The search over its levels checks each bound as it goes, so promises will not do.
            return RatioObjective().solve(statement, replace(oracle, modes=None), inner)
        unknown = unknown_modes(statement.known)[0]
        if oracle.modes is None:
            return ModeSearch(statement.maximised, unknown, oracle, inner).solve()
        return PromisedSearch(statement.maximised, unknown, oracle, inner).promise()


def unknown_modes(known: Knowledge) -> list[UnknownMode]:
    return [one for one in known.nonlinear if isinstance(one, UnknownMode)]


def _stays_from_zero(ratio: Objective, oracle: Oracle) -> bool:
    """Whether the linear constraints keep the denominator away from 0."""
    with suppress(ModelError, InfeasibleError):
        return bool(Ratio.of(ratio, oracle.over(replace(oracle.known, nonlinear=()))).least_denominator)
    return False
