"""Which equations of a support are replaced by their components, each with a cell of its own."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from moments.algebra.polynomials import Polynomial
from moments.checker.equations import MAX_FACTORED_TERMS, components, equation_name
from moments.language import terms
from moments.language.terms import Node, Term

from .branches import BranchExpansion

#: The most cells that components may make: at first, and once a bracket has stayed open.
FEW_COMPONENTS, MANY_COMPONENTS = 64, 1024


def factored(expand: BranchExpansion, support: Sequence[Term], most: int, listed: bool) -> frozenset[str]:
    """The names of the equations to factor, so that there are at most `most` cells.

    Args:
        listed: whether equations in one variable, such as `x**2 == 1`, may be replaced by their roots.
    """
    counts, lists = dict[str, int](), dict[str, int]()
    for poly in _equations(expand, support):
        first, *others = components(poly)
        if others or list(map(equation_name, first.equations)) != [equation_name(poly)]:
            is_list = others and sum(power > 0 for power in poly.degrees()) == 1
            (lists if is_list else counts)[equation_name(poly)] = 1 + len(others)
    for chosen in (counts | lists if listed else counts, counts):
        if math.prod(chosen.values()) <= most:
            return frozenset(chosen)
    return frozenset(name for name, count in counts.items() if count == 1)


def _equations(expand: BranchExpansion, support: Sequence[Term]) -> Iterator[Polynomial]:
    for term in terms.walk(support):
        if isinstance(term, Node) and term.op == "==":
            for _, left, right in expand.pairs(expand(term.args[0]), expand(term.args[1])):
                if (poly := left - right).total_degree() > 1 and len(poly) <= MAX_FACTORED_TERMS:
                    yield poly
