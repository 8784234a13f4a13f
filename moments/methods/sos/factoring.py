"""Which conditions of a support are replaced by their components, each with a cell of its own."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import chain

from moments.algebra.polynomials import Polynomial, degree_of
from moments.checker.equations import MAX_FACTORED_TERMS, components, condition_name
from moments.language import terms
from moments.language.terms import Node, Term

from .branches import BranchExpansion

#: The most cells that components may make: at first, and once a bracket has stayed open.
FEW_COMPONENTS, MANY_COMPONENTS = 64, 1024


def factored(expand: BranchExpansion, support: Sequence[Term], most: int, listed: bool) -> frozenset[str]:
    """The names of the conditions to factor, so that there are at most `most` cells.

    Args:
        listed: whether equations in one variable, such as `x**2 == 1`, may be replaced by their roots.
    """
    counts, lists = dict[str, int](), dict[str, int]()
    for poly, is_equation in _conditions(expand, support):
        first, *others = components(poly, is_equation)
        if others or [degree_of(side) for side in chain(*first)] != [degree_of(poly)]:
            is_list = others and is_equation and sum(power > 0 for power in poly.degrees()) == 1
            (lists if is_list else counts)[condition_name(poly, is_equation)] = 1 + len(others)
    for chosen in (counts | lists if listed else counts, counts):
        if math.prod(chosen.values()) <= most:
            return frozenset(chosen)
    return frozenset(name for name, count in counts.items() if count == 1)


def _conditions(expand: BranchExpansion, support: Sequence[Term]) -> Iterator[tuple[Polynomial, bool]]:
    """The curved equations and the inequalities above the second degree, and whether each is an equation."""
    for term in terms.walk(support):
        if not isinstance(term, Node) or term.op not in ("==", ">="):
            continue
        is_equation = term.op == "=="
        least = 2 if is_equation else 3
        if max(map(terms.degree, term.args)) >= least:
            for _, left, right in expand.pairs(expand(term.args[0]), expand(term.args[1])):
                if degree_of(poly := left - right) >= least and len(poly) <= MAX_FACTORED_TERMS:
                    yield poly, is_equation
