"""Saying which constraints conflict."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from flint import fmpq

from moments.algebra.exact import binary, rational
from moments.algebra.nearest import Nearest, at, scaled
from moments.checker.evidence import DualPoint
from moments.errors import InfeasibleError
from moments.language.terms import Symbol, Term, Variable
from moments.language.text import text

from .decisions import ROW_ROUNDING, Linear, bounds, linear_constraints, nonnegative
from .minimax import Conflict, Minimax, WorstCase

T = TypeVar("T")

#: A conflict among more constraints than this is reported as found, and not narrowed down.
MAX_NARROWED = 40
#: With more decisions than this, conflicts among them are left to the method's linear program.
MAX_EXACT_DECISIONS = 300
_LISTED = 8
#: The decision that eases every robust constraint. They conflict just if its least value is above 0.
EXCESS = Variable(Symbol("decision", "excess", ranges=((0.0, math.inf),)))


def narrowed(items: Sequence[T], conflict: Callable[[list[T]], bool]) -> list[T]:
    """Some of `items` that still conflict, and no longer do without any one of them."""
    kept = list(range(len(items)))
    if len(items) <= MAX_NARROWED:
        for k in reversed(range(len(items))):
            if conflict([items[j] for j in kept if j != k]):
                kept.remove(k)
    return [items[k] for k in kept]


def smallest_conflict(items: Sequence[T], find: Callable[[Sequence[T]], Conflict | None]) -> Conflict | None:
    """What `find` shows of as few of `items` as still conflict; None if it shows nothing of them all."""
    if (whole := find(items)) is None:
        return None
    return find(narrowed(items, lambda some: find(some) is not None)) or whole


def listing(items: Sequence[object]) -> str:
    names = [f"{item}" for item in items[:_LISTED]]
    if len(items) > _LISTED:
        names.append(f"{len(items) - _LISTED} more")
    return " and ".join([", ".join(names[:-1]), names[-1]] if len(names) > 1 else names)


def infeasible_moments(case: WorstCase, reason: str, witnesses: Sequence[DualPoint]) -> Conflict:
    """The claim that no distribution meets the rows, the matrices and the shapes of `case`."""
    others = [*(matrix[0].constraint for matrix in case.matrices), *case.shapes]
    constraints = (*dict.fromkeys(row.constraint for row in case.rows), *others)
    named = listing([*case.rows, *others] or ["the conditions"])
    message = f"No distribution meets {named}: {reason}. Relax a constraint or widen the support."
    return Conflict(message, constraints, case, witnesses)


def infeasible_robust(robust: Iterable[str], linear: Iterable[Term]) -> InfeasibleError:
    """The claim that the robust constraints with these labels conflict with the linear ones."""
    labels = [*robust, *map(text, linear)]
    return InfeasibleError(f"No decision within its bounds meets {listing(labels)}: relax a constraint.")


def infeasible_decisions(names: Sequence[str]) -> InfeasibleError:
    """The claim that these constraints on the decisions conflict."""
    return InfeasibleError(f"No decision meets {listing(names)}: relax one of them.", tuple(names))


def check_decisions(minimax: Minimax) -> None:
    """Raise if no decision comes within rounding of meeting the linear constraints, in exact arithmetic."""
    if not (linear := linear_constraints(minimax)) or len(minimax.decisions) > MAX_EXACT_DECISIONS:
        return
    start = [rational(float(d.value)) for d in minimax.decisions]

    def conflict(some: list[Linear]) -> bool:
        rows = [scaled(row, 1, binary(ROW_ROUNDING) * abs(row[0])) for row in nonnegative((), some)]
        nearest = Nearest(start, [fmpq(1)] * len(start), rows)
        return nearest.solve() is None and not nearest.exhausted

    rows = [*linear, *bounds(minimax.decisions)]
    if any(at(row, start) < 0 for row in nonnegative((), linear)) and conflict(rows):
        raise infeasible_decisions(list(dict.fromkeys(text(row.source) for row in narrowed(rows, conflict))))
