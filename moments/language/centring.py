"""Variances round a mean that the constraints give. They are linear: `Var(f)` is `E (f - mean)**2`."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from moments.errors import ModelError

from . import terms
from .expectation import Constraint
from .nonlinear import Nonlinear, VarianceBound
from .norms import NormBound
from .objective import Objective
from .terms import Node, Term
from .text import expectation_text


@dataclass(frozen=True, eq=False, repr=False)
class Restated(Constraint):
    """The linear form of `stated`. Its right side has the slope `rate` in that of `stated`."""

    stated: Nonlinear
    rate: Term

    def entry_text(self, position: int) -> str:
        return f"{self.stated}"

    def __repr__(self) -> str:
        return f"{self.stated}"


def as_box(bound: NormBound) -> Restated:
    """A bound on the largest absolute value of some means, as two rows for each."""
    sides = (*bound.entries, *map(terms.negate, bound.entries))
    return Restated(sides, "<=", (bound.limit,) * len(sides), (len(sides),), bound, bound.rate)


class GivenMeans:
    """The means that follow term by term from equations such as `E(x) == m` and `E(2 * f - m) == 0`."""

    def __init__(self, constraints: Iterable[Constraint]) -> None:
        self._equations = [one for one in constraints if one.sense == "==" and len(one.shape) < 2]
        self._numbers: dict[Hashable, int] = {}

    def of(self, term: Term) -> Term | None:
        """The mean of `term`, with nothing random in it, if it is given."""

        def leaf(item: Term) -> tuple[Hashable, Term | None]:
            return item, self._given.get(item) if _is_random(item) else item

        def branch(node: Node, args: list[tuple[Hashable, Term | None]]) -> tuple[Hashable, Term | None]:
            key = self._number(node, [key for key, _ in args])
            if not _is_random(node):
                return key, node
            means = [mean for _, mean in args if mean is not None]
            is_product = node.op in ("mul", "div") and not all(map(_is_random, node.args))
            if key not in self._given and len(means) == len(args) and (node.op == "add" or is_product):
                return key, Node(node.op, tuple(means))
            return key, self._given.get(key)

        return terms.fold(term, leaf, branch)[1]

    def constraint(self, bound: VarianceBound) -> Restated | VarianceBound:
        """`bound` as a linear constraint, if its mean is given."""
        limit = self.of(bound.limit) if bound.root else bound.limit
        if limit is None:
            raise ModelError(
                f"{bound} compares a deviation with {expectation_text(bound.limit)}, which is not given: "
                "fix that mean, or compare the variance with it, as in Var(x) <= 2 * E(x)."
            )
        square = self._square(bound.of)
        if square is None:
            return bound if limit is bound.limit else replace(bound, limit=limit)
        if not bound.root:
            return Restated((square,), bound.sense, (limit,), (), bound, bound.rate)
        right, slope = terms.signed_square(limit), terms.multiply(2.0, limit)
        if limit is not bound.limit:  # The tangent, so that the multiplier of that mean comes out right.
            right = terms.add(right, terms.multiply(slope, terms.subtract(bound.limit, limit)))
        return Restated((square,), bound.sense, (right,), (), bound, terms.multiply(bound.rate, slope))

    def objective(self, objective: Objective) -> Objective:
        """`objective` with each variance round a given mean as part of its mean."""
        means, kept = [], []
        for part in objective.variances:
            if (square := self._square(part.of)) is None:
                kept.append(part)
            else:
                means.append(terms.multiply(part.weight, square))
        if not means:
            return objective
        return replace(objective, mean=terms.add(objective.mean, *means), variances=tuple(kept))

    def _square(self, term: Term) -> Term | None:
        mean = self.of(term)
        return None if mean is None else terms.power(terms.subtract(term, mean), 2.0)

    @cached_property
    def _given(self) -> dict[Hashable, Term]:
        found: dict[Hashable, Term] = {}
        for equation in self._equations:
            for pair in zip(equation.left, equation.right, strict=True):
                term, mean = sorted(pair, key=_is_random, reverse=True)
                if _is_random(term) and not _is_random(mean):
                    term, mean = _solved(term, mean)
                    found.setdefault(terms.fold(term, lambda leaf: leaf, self._number), mean)
        return found

    def _number(self, node: Node, args: list[Any]) -> Hashable:
        """The same for nodes that are written alike."""
        return "node", self._numbers.setdefault((node.op, *args), len(self._numbers))


def _is_random(term: Term) -> bool:
    return "random" in terms.kinds(term)


def _solved(term: Term, mean: Term) -> tuple[Term, Term]:
    """`E[term] == mean`, with the shifts and the numbers that multiply `term` moved to the right."""
    while isinstance(term, Node):
        drawn = [arg for arg in term.args if _is_random(arg)]
        others = [arg for arg in term.args if not _is_random(arg)]
        is_scaled = len(others) == 1 and isinstance(others[0], float) and others[0] != 0
        if term.op == "add" and len(drawn) == 1:
            mean = terms.subtract(mean, terms.add(*others))
        elif term.op == "mul" and is_scaled:
            mean = terms.divide(mean, others[0])
        elif term.op == "div" and is_scaled:
            mean = terms.multiply(mean, others[0])
        else:
            break
        term = drawn[0]
    return term, mean
