"""A claim written out for people. Nothing here has a say in the verdict."""

from __future__ import annotations

import math
from decimal import ROUND_HALF_EVEN, Context, Decimal

from moments.checker.exact import Formula, Rational, binary
from moments.language import terms
from moments.language.shapes import distance_text
from moments.language.terms import Node, Symbol, Term, Variable
from moments.language.text import expectation_text, signed_sum, text

from .claim import Case, Claim, StatedCondition, StatedShape


def number_text(value: Rational, digits: int | None = None) -> str:
    """`value` to so many digits; by default exactly, as a decimal if it has a short one."""
    near = Context(digits or 25, ROUND_HALF_EVEN).divide(Decimal(int(value.p)), Decimal(int(value.q)))
    if digits is None and near.as_integer_ratio() != (int(value.p), int(value.q)):
        double = float(near)
        is_float = math.isfinite(double) and binary(double) == value
        return repr(double) if is_float and len(f"{double:e}") < len(f"{value}") else f"{value}"
    near = near.normalize(Context(25))
    return f"{near:f}" if -7 < near.adjusted() < 16 else f"{near:e}"


def term_text(term: Formula) -> str:
    return text(_shown(term))


def claim_lines(claim: Claim, bound: Rational) -> list[tuple[str, str]]:
    """The whole claim, as pairs of a heading and its text."""
    written = number_text(bound)
    if "/" in written:
        written += f" (about {number_text(bound, digits=10)})"
    side = "sup {} <= {}" if claim.sign > 0 else "inf {} >= {}"
    lines = [
        ("claim", side.format(_objective(claim.objective), written)),
        *_knowledge(claim, claim.objective),
    ]
    for variable, (lower, upper, value) in claim.variables.items():
        if value is not None:
            bounded = f", in {_range(lower, upper)}" if lower is not None or upper is not None else ""
            lines.append((variable.kind, f"{variable.name} = {number_text(value)}{bounded}"))
    lines += [("subject to", term_text(event)) for event in claim.linear]
    for case, most in claim.robust:
        lines += [("subject to", f"sup {_objective(case)} <= {term_text(most)}")]
        lines += [(f"  {heading}", line) for heading, line in _knowledge(claim, case)]
    return lines


def condition_text(condition: StatedCondition) -> str:
    left = ", ".join(expectation_text(_shown(term)) for term in condition.left)
    right = ", ".join(expectation_text(_shown(term)) for term in condition.right)
    if len(condition.left) > 1:
        left, right = f"[{left}]", f"[{right}]"
    return f"{left} {condition.sense} {right}"


def _objective(case: Case) -> str:
    parts = [] if case.tails and case.mean == 0 else [expectation_text(_shown(case.mean))]
    for weight, loss, level in case.tails:
        factor = "" if weight == 1 else f"({term_text(weight)})*"
        parts.append(f"{factor}CVaR({term_text(loss)}, {term_text(level)})")
    return signed_sum(parts)


def _knowledge(claim: Claim, case: Case) -> list[tuple[str, str]]:
    names = {v: f"integer {v.name}" if v.integer else v.name for v in case.randoms}
    ranges = [f"{name} in {_range(*claim.variables[v][:2])}" for v, name in names.items()]
    given = [*map(condition_text, case.conditions), *map(_shape, case.shapes)]
    support = [*ranges, *map(term_text, case.support)]
    return [("support", line) for line in support] + [("given", line) for line in given]


def _range(lower: Rational | None, upper: Rational | None) -> str:
    left = "(-inf" if lower is None else f"[{number_text(lower)}"
    return f"{left}, inf)" if upper is None else f"{left}, {number_text(upper)}]"


def _shape(shape: StatedShape) -> str:
    if shape.samples:
        distance = distance_text(shape.variable.name, len(shape.samples), bool(shape.weights), shape.order)
        return f"{distance} <= {term_text(shape.value)}"
    return f"{shape.kind}({shape.variable.name}, {term_text(shape.value)})"


def _shown(term: Formula) -> Term:
    """The term for `text`, which shows 12 digits: a number that needs more stands there as a name."""

    def leaf(leaf: Formula) -> Term:
        if isinstance(leaf, Variable):
            return leaf
        written = number_text(leaf)
        if "/" not in written and Decimal(f"{float(written):.12g}") == Decimal(written):
            return float(written)
        return Variable(Symbol("parameter", f"({written})" if "/" in written or leaf < 0 else written))

    return terms.fold(term, leaf, lambda node, args: Node(node.op, tuple(args)))
