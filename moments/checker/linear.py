"""Long sums, split so that their summands can be read in arrays; and affine functions of many decisions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from moments._typing import Array, Index
from moments.language import terms
from moments.language.terms import Node, Variable

from .arithmetic import EPSILON, Ball, Floats
from .batches import BatchReader
from .exact import Formula, node
from .piecewise import UnivariateAlgebra
from .quadratics import Quadratics

#: From this many summands on, a function of the decisions alone is read in arrays.
MANY_SUMMANDS = 64
#: A few dozen operations leave a radius below this share of the terms.
_MANY_ROUNDINGS = 32 * EPSILON
_LINEAR = ("add", "mul", "div")
_FIXED = frozenset(["parameter"])


@dataclass
class Multiples:
    """Terms, each with a factor."""

    factors: list[Formula] = field(default_factory=list)
    parts: list[Formula] = field(default_factory=list)

    def read(self, reader: BatchReader) -> Quadratics:
        parts = reader(self.parts)
        return parts if self.factors.count(1.0) == len(self.factors) else reader(self.factors) * parts


class SplitSum(NamedTuple):
    """The summands that are random; those that are numbers or multiples of one decision; and the others."""

    drawn: Multiples
    affine: Multiples
    others: list[Formula]

    @classmethod
    def of(cls, weighted: Iterable[tuple[Formula, Formula]]) -> SplitSum:
        """For pairs of a factor and a term. A decision that multiplies a random sum goes into the factors."""
        found = drawn, affine, others = cls(Multiples(), Multiples(), [])
        pending = list(weighted)[::-1]
        while pending:
            factor, part = pending.pop()
            if type(part) is not Node:
                kind = drawn if type(part) is Variable and part.symbol.kind == "random" else affine
            elif part.kinds <= _FIXED:
                kind = affine
            elif part.op == "mul" and type(part.args[0]) is float and type(part.args[1]) is Variable:
                kind = drawn if "random" in part.kinds else affine
            elif part.op == "add":
                pending += [(factor, arg) for arg in part.args[::-1]]
                continue
            elif part.op == "div":
                pending.append((node("div", factor, part.args[1]), part.args[0]))
                continue
            elif part.op == "mul" and (inner := _scaled_sum(part)):
                pending.append((inner[0] if factor == 1.0 else node("mul", factor, inner[0]), inner[1]))
                continue
            elif "random" in part.kinds:
                kind = drawn
            elif part.op == "mul" and _is_multiple(part):
                kind = affine
            else:
                others.append(part if factor == 1.0 else node("mul", factor, part))
                continue
            kind.factors.append(factor)
            kind.parts.append(part)
        return found


def _scaled_sum(product: Node) -> tuple[Formula, Formula] | None:
    """The coefficient and the other factor, if that may be a sum."""
    for coefficient, rest in (product.args, product.args[::-1]):
        if type(rest) is Node and rest.op in _LINEAR and not rest.kinds <= _FIXED:
            kinds = terms.kinds(coefficient)
            if kinds <= _FIXED or ("random" in rest.kinds and "random" not in kinds):
                return coefficient, rest
    return None


def _is_multiple(product: Node) -> bool:
    first, second = product.args
    return any(
        isinstance(one, Variable) and terms.is_fixed(other) for one, other in (product.args, (second, first))
    )


class LinearSum(NamedTuple):
    """The sum of `constants`, and of each of `slopes` times the decision that `unknowns` names."""

    decisions: Sequence[Variable]
    constants: Ball
    unknowns: Index
    slopes: Ball

    @classmethod
    def of(cls, summands: Multiples, reader: BatchReader) -> LinearSum:
        found = summands.read(reader)
        _, unknowns, rates = found.rates
        return cls(list(reader.decisions), found.own.take(0, axis=0), unknowns, rates.take(0, axis=0))

    @property
    def slope_sizes(self) -> Ball:
        """The size of the terms that make each slope. Where those cancel, the radius still tells it."""
        return Ball(np.maximum(abs(self.slopes.mid), self.slopes.radius / _MANY_ROUNDINGS))

    def summands(self, values: Mapping[Variable, float]) -> Ball:
        at = Floats().stated(np.array([values[d] for d in self.decisions], float))
        return Ball.joined([self.constants, self.slopes * at.take(self.unknowns)])

    def at(self, values: Mapping[Variable, float]) -> Ball:
        """One ball, at decisions that are read as stated numbers."""
        summands = self.summands(values)
        return summands.sums(np.zeros(len(summands.mid), int), 1)

    def size(self, values: Mapping[Variable, float]) -> Array:
        return abs(self.summands(values).mid).sum(keepdims=True)


def long_sum(term: Formula, parameters: UnivariateAlgebra) -> LinearSum | None:
    """`term` in arrays, if it is an affine function of the decisions with many summands."""
    drawn, affine, others = SplitSum.of([(1.0, term)])
    if drawn.parts or others or len(affine.parts) < MANY_SUMMANDS:
        return None
    return LinearSum.of(affine, BatchReader({}, np.zeros(0), parameters))
