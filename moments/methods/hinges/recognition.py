"""Recognising a sum of hinges under a known mean and covariance, without listing its 2^n pieces."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from flint import fmpq

from moments.algebra.exact import Rational, raise_to, rational
from moments.algebra.piecewise import Expansion
from moments.algebra.polynomials import Coefficients, product
from moments.algebra.span import Combination, Contradiction, Span
from moments.checker.exact import root_above
from moments.core.minimax import Minimax
from moments.core.multivariate.frame import Covariance
from moments.core.multivariate.sizes import MAX_CURVED, MAX_VARIABLES, TooLarge, too_many
from moments.core.multivariate.symmetric import repeats
from moments.language import terms
from moments.language.terms import Node, Term, Variable

from .problem import MAX_HINGES

_OF_NUMBERS: dict[str, Callable[[list[Rational]], Rational]] = {
    "max": max,
    "min": min,
    "norm": lambda entries: root_above(sum((entry**2 for entry in entries), fmpq(0))),
}


class HingeTerms(NamedTuple):
    """`smooth + sum(weight * pos(hinge))`, in the random variables and the decisions; hinges are affine."""

    smooth: Coefficients
    hinges: tuple[tuple[Rational, Coefficients, Node], ...] = ()


class HingeSum(NamedTuple):
    """Minimise the worst mean of `affine + sum(pos(hinge))` where every face is nonnegative."""

    affine: Coefficients
    hinges: list[Coefficients]
    #: The maximum or minimum of each; the hinge is on where its first argument wins.
    nodes: list[Node]
    faces: list[Coefficients]
    means: list[Rational]
    covariance: Covariance
    span: Span
    #: How long the rows took to read. Writing a certificate in terms of them takes about as long.
    seconds: float


class _OtherKind(Exception):
    """The problem is of some other kind."""


def recognise(minimax: Minimax) -> HingeSum | None:
    """`minimax` as a sum of hinges, if it is one and only a mean, a covariance and a polyhedron are known."""
    case, count = minimax.objective, len(minimax.objective.randoms)
    plain = not (minimax.robust or case.shapes or case.matrices or any(v.integer for v in case.randoms))
    needed = count * (count + 3) // 2
    if not plain or len(case.rows) < needed or not all(row.equality for row in case.rows):
        return None
    read, span, start = _HingeReader(minimax), Span(), time.monotonic()
    try:
        affine, hinges = read(case.integrand)
        if not hinges or _degree(affine) > 1 or any(weight < 0 for weight, *_ in hinges):
            return None
        faces = list(read.faces())
        _check_size(count, len(hinges))
        repeated = repeats(minimax, case.rows)
        rows = {k: _plain(read(row.term), 2) for k, row in enumerate(case.rows) if k not in repeated}
        for k in sorted(rows, key=lambda k: _degree(rows[k])):
            span.add(Combination(rows[k], {k: fmpq(1)}, minimax.noise(case.rows[k])))
    except (_OtherKind, Contradiction):
        return None
    if len(span.rows) != needed:
        return None
    means = [span.reduce(Combination({(j,): fmpq(1)})).constant for j in range(count)]
    covariance = Covariance(span, dict(enumerate(means)))
    if len(covariance.known) < count:
        return None
    covariance.check(range(count), case.randoms)
    weighted = [product({(): weight}, hinge) for weight, hinge, _ in hinges]
    nodes = [node for *_, node in hinges]
    return HingeSum(affine, weighted, nodes, faces, means, covariance, span, time.monotonic() - start)


def _check_size(variables: int, hinges: int) -> None:
    """Refuse what no method takes, before the moments are read."""
    if variables > MAX_VARIABLES:
        raise too_many(variables, MAX_VARIABLES)
    if variables > MAX_CURVED and hinges > MAX_HINGES:
        raise TooLarge(
            f"{hinges} hinges are past the limit of {MAX_HINGES}: bound groups of them separately and add "
            "the bounds."
        )


class _HingeReader:
    def __init__(self, minimax: Minimax) -> None:
        self.minimax, self._done = minimax, dict[int, HingeTerms]()
        self._place = {v: k for k, v in enumerate([*minimax.objective.randoms, *minimax.decisions])}

    def __call__(self, term: Term) -> HingeTerms:
        return terms.fold(term, self._leaf, self._branch, self._done)

    def faces(self) -> Iterator[Coefficients]:
        for j, variable in enumerate(self.minimax.objective.randoms):
            for sign, end in ((1, variable.lower), (-1, variable.upper)):
                if math.isfinite(end):
                    yield {(j,): fmpq(sign), (): -sign * rational(end)}
        for event in terms.conjuncts(self.minimax.objective.support):
            if not isinstance(event, Node) or event.op != ">=":
                raise _OtherKind
            yield _plain(_total([self(event.args[0]), _scaled(self(event.args[1]), -1)]), 1)

    def _leaf(self, leaf: Variable | float) -> HingeTerms:
        if isinstance(leaf, Variable):
            if leaf in self._place:
                return HingeTerms({(self._place[leaf],): fmpq(1)})
            leaf = float(self.minimax.values.get(leaf, leaf.value))
        return HingeTerms({(): rational(leaf)} if leaf else {})

    def _branch(self, node: Node, args: list[HingeTerms]) -> HingeTerms:
        numbers = [None if arg.hinges or any(arg.smooth) else arg.smooth.get((), fmpq(0)) for arg in args]
        match node.op, *numbers:
            case "add", *_:
                return _total(args)
            case "mul", None, None:
                return HingeTerms(product(_plain(args[0], 1), _plain(args[1], 1)))
            case "mul", fmpq() as first, _:
                return _scaled(args[1], first)
            case "mul", _, fmpq() as second:
                return _scaled(args[0], second)
            case "div", _, _ if numbers[1]:
                return _scaled(args[0], 1 / numbers[1])
            case "pow", fmpq() as base, fmpq() as exponent:
                return HingeTerms({(): raise_to(base, exponent)})
            case ("exp" | "log" | "realpow", *_) if "random" not in node.kinds and None not in numbers:
                return HingeTerms({(): Expansion(self.minimax.values).number(node)})
            case "pow", None, exponent if exponent == 2:
                return HingeTerms(product(_plain(args[0], 1), args[0].smooth))
            case ("max" | "min" | "norm", *_) if "random" not in node.kinds:
                known = [number for number in numbers if number is not None]
                if len(known) == len(numbers):
                    return HingeTerms({(): _OF_NUMBERS[node.op](known)})
            case (("max" | "min") as op, _, _):
                sign = 1 if op == "max" else -1
                gap = _plain(_scaled(_total([args[0], _scaled(args[1], -1)]), sign), 1)
                return HingeTerms(_plain(args[1], 1), ((fmpq(sign), gap, node),))
        raise _OtherKind


def _degree(poly: Coefficients) -> int:
    return max(map(len, poly), default=0)


def _plain(value: HingeTerms, degree: int) -> Coefficients:
    if value.hinges or _degree(value.smooth) > degree:
        raise _OtherKind
    return value.smooth


def _scaled(value: HingeTerms, factor: Rational | int) -> HingeTerms:
    if not factor:
        return HingeTerms({})
    hinges = tuple((factor * weight, hinge, node) for weight, hinge, node in value.hinges)
    return HingeTerms({m: factor * c for m, c in value.smooth.items()}, hinges)


def _total(values: list[HingeTerms]) -> HingeTerms:
    smooth: Coefficients = {}
    for value in values:
        for monomial, c in value.smooth.items():
            smooth[monomial] = smooth.get(monomial, 0) + c
    return HingeTerms(
        {m: c for m, c in smooth.items() if c}, tuple(h for value in values for h in value.hinges)
    )
