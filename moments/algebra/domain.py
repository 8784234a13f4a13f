"""The test that a support keeps the arguments of logarithms and real powers where they are defined."""

from __future__ import annotations

from collections.abc import Iterable

from flint import fmpq

from moments.errors import ModelError
from moments.language import terms
from moments.language.terms import Node, Term, Variable
from moments.language.text import number, text

from .envelope import Envelope
from .exact import ONE, Rational, to_float
from .piecewise import Expansion, Piecewise, all_cuts


def check_domains(stated: Iterable[Term], support: Piecewise, expand: Expansion) -> None:
    """Raise unless the terms are defined on the support. They may be infinite at single points."""
    for node in terms.walk(term for term in stated if not terms.is_polynomial(term)):
        if not (isinstance(node, Node) and node.op in ("log", "realpow") and "random" in node.kinds):
            continue
        argument, is_power = expand(node.args[0]), node.op == "realpow"
        exponent = expand.number(node.args[1]) if is_power else fmpq(-1)
        whole, has_pole = is_power and exponent.q == 1, exponent < 0
        if (has_pole or not whole) and not any(isinstance(value, Envelope) for value in argument.values):
            _check(node, expand.signs(argument), support, whole, has_pole)


def _check(node: Node, signs: Piecewise, support: Piecewise, whole: bool, has_pole: bool) -> None:
    """`signs` are those of the argument. That of a `whole` power may be negative, but not pass through 0."""
    (x,) = terms.variables([node], "random")
    cuts = all_cuts([signs, support])
    sides, within = signs.on(cuts), [value == ONE for value in support.on(cuts)]
    ends = [None, *cuts, None]
    for region, (sign, held) in enumerate(zip(sides, within, strict=True)):
        k, is_cut = divmod(region, 2)
        lower, upper = ends[k + is_cut], ends[k + 1]
        if not held or (x.integer and not _holds_an_integer(lower, upper)):
            continue
        if sign:
            is_fine = whole or sign > 0
        elif is_cut:
            passes = within[region - 1] and within[region + 1] and sides[region - 1] * sides[region + 1] < 0
            is_fine = not (whole and passes)
        else:
            is_fine = not has_pole
        if not is_fine:
            raise _undefined(node, signs, x, lower, upper)


def _holds_an_integer(lower: Rational | None, upper: Rational | None) -> bool:
    """Whether an open interval, or a point if its ends agree, does."""
    if lower is None or upper is None:
        return True
    return bool(lower.q == 1 if lower == upper else fmpq(lower.floor() + 1) < upper)


def _undefined(
    node: Node, signs: Piecewise, x: Variable, lower: Rational | None, upper: Rational | None
) -> ModelError:
    positive = [(a, b) for a, b, sign in signs.spans() if sign > 0]
    starts = [a for a, _ in positive if a is not None and upper is not None and a >= upper]
    stops = [b for _, b in positive if b is not None and lower is not None and b <= lower]
    argument, remedy = text(node.args[0]), "give it a lower or an upper bound, or change the argument"
    if starts and not stops:
        remedy = f"declare it with lower={number(to_float(starts[0]))} or more"
    elif stops and not starts:
        remedy = f"declare it with upper={number(to_float(stops[-1]))} or less"
    elif starts:
        remedy = f"give it a lower or an upper bound, or pass support=[{argument} >= 0]"
    if "decision" in terms.kinds(node):
        remedy += ", or give the decisions in it narrower bounds"
    return ModelError(
        f"{text(node)} is not defined wherever {x.name} may lie, since {argument} does not stay positive: "
        f"{remedy}."
    )
