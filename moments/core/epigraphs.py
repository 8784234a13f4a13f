"""The decisions that stand for convex terms."""

from typing import TypeGuard

from moments.language.terms import Symbol, Term, Variable


class EpigraphSymbol(Symbol):
    """A decision that stands for a convex term. It is named as the term is written."""

    __slots__ = ()


def is_epigraph(term: Term) -> TypeGuard[Variable]:
    return isinstance(term, Variable) and isinstance(term.symbol, EpigraphSymbol)
