"""The reductions, from a statement to minimax problems. The first in `REDUCTIONS` that accepts it is used."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

from moments import methods
from moments.algebra.envelope import NotAffine
from moments.core.minimax import Conflict, Minimax
from moments.errors import InfeasibleError
from moments.evidence.bracket import Bracket
from moments.language.statement import Statement
from moments.language.terms import Values
from moments.methods.protocol import ConicForm
from moments.solvers import Settings

from .chance import ChanceConstraints
from .cvar import NegativeCVaR, SmoothThresholds
from .decisions.reduction import BestCase, NonlinearDecisions
from .deviation.concave import PositiveStd
from .deviation.outer import NegativeStd
from .expectation import Expectation, as_minimax, is_certain
from .oracle import Oracle
from .protocol import Reduction
from .ratio import RatioConstraints, RatioObjective
from .regret.search import MinimaxRegret
from .robust import least_excess, shown_by_constraints

__all__ = ["REDUCTIONS", "conic_form", "plain_minimax", "solve"]

REDUCTIONS: list[Reduction] = [
    MinimaxRegret(),
    RatioConstraints(),
    ChanceConstraints(),
    BestCase(),
    RatioObjective(),
    NegativeCVaR(),
    NegativeStd(),
    PositiveStd(),
    Expectation(),
    SmoothThresholds(),
    NonlinearDecisions(),
]


def solve(statement: Statement, values: Values, settings: Settings) -> Bracket:
    """A proposal, with its evidence, for `statement.sign` times the value of `statement`."""
    bracket = _solve(statement, Oracle(statement.known, values, settings))
    if statement.robust and is_certain(statement.objective):
        bracket = shown_by_constraints(bracket)
    if not settings.seconds_left and not bracket.is_closed(settings.tol):
        return replace(bracket, exact=True, note="Time ran out: raise time_limit.")
    return bracket


def conic_form(statement: Statement, values: Values, settings: Settings) -> ConicForm | None:
    """The one conic program of `statement`, or None if it takes a sequence of them."""
    oracle = Oracle(statement.known, values, settings)
    simpler: Statement | Minimax | None = statement
    with suppress(NotAffine):
        while isinstance(simpler, Statement):
            simpler = _first(simpler, oracle).rewrite(simpler, oracle)
        return None if simpler is None else methods.conic_form(simpler, settings)
    return None


def plain_minimax(statement: Statement, values: Values, settings: Settings) -> Minimax | None:
    """The minimax problem whose evidence is that of `statement` as it stands, if there is one."""
    with suppress(NotAffine):
        if isinstance(_first(statement, Oracle(statement.known, values, settings)), Expectation):
            return as_minimax(statement, values)
    return None


def _first(statement: Statement, oracle: Oracle) -> Reduction:
    return next(reduction for reduction in REDUCTIONS if reduction.accepts(statement, oracle))


def _solve(statement: Statement, oracle: Oracle) -> Bracket:
    """The bracket of the best decision; or, if none seems to meet the constraints, what may show that."""
    try:
        return _reduce(statement, oracle)
    except InfeasibleError as claim:
        if isinstance(claim, Conflict) or not (statement.robust or statement.linear):
            raise
        return least_excess(statement, oracle, claim, _reduce)


def _reduce(statement: Statement, oracle: Oracle) -> Bracket:
    for reduction in REDUCTIONS:
        if reduction.accepts(statement, oracle):
            try:
                return reduction.solve(statement, oracle, _solve)
            except NotAffine as error:
                declined = error
    raise declined
