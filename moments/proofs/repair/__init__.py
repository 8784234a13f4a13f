"""From a numerical solution to a proof. Whatever is found here counts only once the checker accepts it."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

from moments.algebra.envelope import NotAffine
from moments.checker.exact import Refused
from moments.errors import MomentError
from moments.evidence.bracket import Bracket
from moments.language.statement import Statement
from moments.language.terms import Values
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
        task = Task(statement, values, bracket)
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
