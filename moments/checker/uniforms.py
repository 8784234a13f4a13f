"""A mixture of uniforms as atoms that move with a scalar decision, and give an objective its true means."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import chain, combinations, pairwise, product

from flint import fmpq_mpoly, fmpq_mpoly_ctx

from moments.language import terms
from moments.language.objective import Objective
from moments.language.terms import Node, Variable

from .curves import Curve, IntervalAlgebra
from .distributions import Feasible, quadrature
from .exact import Formula, Poly, Refused
from .piecewise import ZERO
from .roots import X
from .structure import exponent_of

#: The most polynomials that a term may consist of, and the most places at which it may change between them.
MAX_PIECES, MAX_BREAKPOINTS = 256, 12


def over_uniforms(
    algebra: IntervalAlgebra, law: Feasible, objective: Objective, scalar: Variable
) -> Iterator[tuple[Curve, Curve]]:
    """Points and weights: a rule of quadrature between each two breakpoints within each uniform."""
    (x,), mode, asked = law.ambiguity.randoms, law.mode, objective.terms()
    assert mode is not None
    cuts = _in_order([algebra.curve(cut) for cut in _breakpoints(algebra, asked, x, scalar)])
    degree = max(map(terms.degree, asked)) * (2 if objective.deviations or objective.variances else 1)
    for end, weight in zip(law.columns[x], law.weights, strict=True):
        low, high = sorted([mode, end])
        if low == high:
            yield algebra.curve(mode), algebra.curve(weight)
            continue
        inner = [(cut - low).positive_part() - (cut - high).positive_part() + low for cut in cuts]
        for a, b in pairwise([algebra.curve(low), *inner, algebra.curve(high)]):
            for place, share in quadrature(degree + 1):
                yield a + (b - a) * place, (b - a) * (weight * share / (high - low))


def _in_order(curves: list[Curve]) -> list[Curve]:
    """The least of them at each point, the second least, and so on."""
    for i, j in combinations(range(len(curves)), 2):
        excess = (curves[i] - curves[j]).positive_part()
        curves[i], curves[j] = curves[i] - excess, curves[j] + excess
    return curves


def _breakpoints(
    algebra: IntervalAlgebra, asked: Sequence[Formula], x: Variable, scalar: Variable
) -> list[Poly]:
    """Each `x`, as a function of the scalar, at which two pieces of a maximum or of a comparison cross."""
    ring, gaps = fmpq_mpoly_ctx.get(("x", "c")), list[fmpq_mpoly]()
    variables = dict(zip((x, scalar), ring.gens(), strict=True))

    def leaf(item: Formula) -> list[fmpq_mpoly]:
        is_variable = isinstance(item, Variable) and item in variables
        return [variables[item] if is_variable else ring.constant(algebra.number(item))]

    def branch(term: Node, args: list[list[fmpq_mpoly]]) -> list[fmpq_mpoly]:
        """The polynomials among which the value of `term` is."""
        if terms.is_fixed(term):
            return leaf(term)
        is_drawn = not terms.is_polynomial(term) and x in terms.variables([term])
        if is_drawn and term.op not in ("add", "mul", "div", "pow"):
            raise Refused("Under unimodal, exp, log or a real power may only scale or shift the objective.")
        if term.op in terms.FUNCTIONS:  # It moves no breakpoint, so its value does not matter.
            return [ring.constant(1)]
        if math.prod(map(len, args)) > MAX_PIECES:
            raise Refused("The objective has too many pieces to be integrated over uniforms.")
        if term.op in ("add", "mul"):
            return [reduce(getattr(operator, term.op), parts) for parts in product(*args)]
        if term.op in ("div", "pow"):
            return [p / args[1][0] if term.op == "div" else p ** exponent_of(term) for p in args[0]]
        if term.op in ("max", "min", *terms.COMPARISONS):
            gaps.extend(p - q for one, other in combinations(args, 2) for p, q in product(one, other))
        elif term.op not in ("and", "or", "not"):
            raise Refused("Only piecewise polynomials are integrated over uniforms.")
        return [*chain(*args)] if term.op in ("max", "min") else [ring.constant(0), ring.constant(1)]

    for term in asked:
        terms.fold(term, leaf, branch)
    found: list[Poly] = []
    for gap in gaps:
        if (rate := gap.derivative(0)).is_zero():
            continue
        rest = [c * X ** int(j) for (i, j), c in gap.to_dict().items() if not i]
        if not rate.is_constant() or len(found) > MAX_BREAKPOINTS:
            raise Refused("Under unimodal, a decision may only shift a few kinks and jumps.")
        if (cut := -sum(rest, ZERO) / rate.leading_coefficient()) not in found:
            found.append(cut)
    return found
