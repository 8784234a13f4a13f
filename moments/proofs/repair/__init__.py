"""From a numerical solution to a proof. Whatever is found here counts only once the checker accepts it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain

from moments import reductions
from moments.algebra.envelope import NotAffine
from moments.checker.exact import Refused
from moments.errors import ModelError, MomentError
from moments.evidence.bracket import Bracket
from moments.language.statement import Statement
from moments.language.terms import Values
from moments.solvers import Settings
from moments.threads import one_thread

from ..proof import Proof
from . import multivariate, univariate
from .task import Task


@one_thread()
def prove(statement: Statement, values: Values, bracket: Bracket) -> Proof:
    """A proof of the safe end of `bracket`, to within 1e-6 of its natural size.

    Raises:
        MomentError: if none is found, saying why.
    """
    try:
        task = Task(
            statement, values, _general(statement, values, bracket) if bracket.structured else bracket
        )
        failure = Refused(f"No rational certificate was found within 1e-6 of the bound. {_obstacle(task)}")
        for file in _files(task):
            try:
                proof = Proof._of(file)
                proof._verify()
            except Refused as error:
                failure = error
            else:
                return proof
        raise failure
    except Refused as error:
        raise MomentError(f"There is no proof of {statement}. {error}") from None


def _general(statement: Statement, values: Values, bracket: Bracket) -> Bracket:
    """`bracket` with the certificates of the general methods, which are the kind that a proof file holds."""
    parameters = {v: values[v] for v in statement.variables if v.kind == "parameter"}
    try:
        found = reductions.solve(statement, parameters, Settings(general=True))
    except ModelError as refusal:
        raise Refused(f"A proof takes a certificate of the general methods. {refusal}") from None
    stated = {d: values[d] for d in statement.variables if d.kind == "decision" and d in values}
    return replace(found, lower=bracket.lower, upper=bracket.upper, decisions={**found.decisions, **stated})


def _files(task: Task) -> Iterator[bytes]:
    if task.minimax.is_univariate:
        with suppress(NotAffine):  # The decisions came from a search, so the repair cannot move them.
            yield from map(task.file, univariate.attempts(task))
            return
    for each in chain([task], task.tightened()):
        each.fix_decisions()
        repair = univariate if each.minimax.is_univariate else multivariate
        yield from map(each.file, repair.attempts(each))


def _obstacle(task: Task) -> str:
    if task.minimax.robust:
        return "A worst-case constraint may hold only to rounding: leave it some room."
    if task.minimax.is_univariate:
        return "The moments may be on the edge of what is feasible: state the support that they imply."
    return (
        "In several variables a certificate needs room to be rounded in: bound each variable or its second "
        "moment, and leave out any that is a combination of the others."
    )
