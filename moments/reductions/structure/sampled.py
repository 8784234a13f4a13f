"""An objective at each of finitely many samples, as a convex function of the decisions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from moments._typing import Array, Index
from moments.checker.divergence import SupportedSamples
from moments.checker.evidence import Atoms, Plane, TailKey
from moments.checker.exact import Refused
from moments.checker.structure import summands
from moments.core.decisions import declared_ends
from moments.errors import ModelError
from moments.language import terms
from moments.language.evaluate import evaluate
from moments.language.objective import Deviation, Objective, Tail
from moments.language.terms import Node, Symbol, Term, Variable
from moments.language.text import text
from moments.reductions.expectation import above_threshold, auxiliary
from moments.reductions.oracle import Oracle
from moments.reductions.scores import weight_of

from .affines import Affines
from .builder import Builder, Optimum
from .plan import without_rounding
from .protocol import Obstacle

#: The centres of decisions are fitted so many times, since a kink may lie within another.
_CENTRINGS = 3
#: The fit leaves a direction alone if its slopes are below this share of the largest.
_FLAT = 1e-9
#: A deviation counts as at least this share of the largest distance from its centre, and at least this.
_LEAST_DEVIATION, _TINY_DEVIATION = 1e-9, 1e-150
#: Distances below this multiple of the centre's last digits are a solver's rounding of a riskless loss.
_RISKLESS = 1e4
#: The share of a number that rounding it, and the sums that hold it, may come to.
_LAST_DIGITS = 1e-15
_BOTH = frozenset([1, -1])


def at_samples(term: Term, samples: SupportedSamples) -> Array:
    """The values of a term that has no decision left to choose."""
    try:
        with np.errstate(all="ignore"):
            found = samples.about(term)
    except (Refused, ArithmeticError):
        found = np.full(1, np.nan)
    if not np.isfinite(found).all():
        raise ModelError(
            f"{text(term)} has no finite value at some sample: drop that sample, or keep it off the support."
        )
    return found


class SampledDeviation(NamedTuple):
    """`Std(of)` is the least mean of `(of - center)**2 / (2 * size) + size / 2`."""

    of: Term
    weight: float
    offset: Term
    center: Variable
    size: Variable


class SampledLoss:
    """Each threshold of a CVaR, and the centre and the size of each Std, become new decisions.

    Raises:
        Obstacle: if the objective, which must be settled, is not made of convex maxima and squares.
    """

    def __init__(self, objective: Objective, samples: SupportedSamples, oracle: Oracle) -> None:
        parts: list[Tail | Deviation] = [*objective.tails, *objective.deviations]
        if any(weight_of(part) < 0 for part in parts) or objective.variances:
            raise Obstacle("the worst case makes a CVaR or a Std small")
        self._samples, self._oracle = samples, oracle
        self.thresholds = {tail[1:]: auxiliary("threshold") for tail in objective.tails}
        tails = [above_threshold(tail, self.thresholds[tail[1:]]) for tail in objective.tails]
        self._excesses = {
            tail[1:]: _first_maximum(term) for tail, term in zip(objective.tails, tails, strict=True)
        }
        self.integrand = terms.add(objective.mean, *tails)
        #: The parts without decisions are replaced by variables that have a value at each sample.
        self._columns: dict[Variable, Array] = {}
        self._originals: dict[Node, Node] = {}
        self._reduced_terms: dict[Term, Term] = {}
        self._reduced = self._reduce(self.integrand)
        self._deviations = []
        for of in dict.fromkeys(part.of for part in objective.deviations):
            weight = sum(weight_of(part) for part in objective.deviations if part.of == of)
            center = auxiliary("center")
            offset = terms.subtract(self._reduce(of), center)
            self._deviations.append(SampledDeviation(of, weight, offset, center, auxiliary("deviation")))
        offsets = [part.offset for part in self._deviations]
        self._require_convex([(self._reduced, frozenset([1])), *((offset, _BOTH) for offset in offsets)])
        self.decisions = terms.variables(
            [self._reduced, *offsets, *(p.size for p in self._deviations)], "decision"
        )

    @property
    def is_shifted(self) -> bool:
        """Whether the decisions add the same to the loss at every sample."""
        parts = (terms.kinds(part) for _, part in summands(self._reduced))
        return not (self._deviations or any({"random", "decision"} <= kinds for kinds in parts))

    def centers(self) -> dict[Variable, float]:
        """Decisions at which, in least squares, the pieces of each maximum meet and the loss is flat."""
        found = np.array([d.value for d in self.decisions])
        for _ in range(_CENTRINGS if self.decisions else 0):
            builder = Builder(dict(zip(self.decisions, found.tolist(), strict=True)))
            builder.decisions(self.decisions, {})
            heights = self.pose(builder)
            *kinks, loss = (self._table(functions) for functions in (*self._kinks, heights))
            table = np.vstack([*kinks, loss - loss.mean(axis=0)])
            units = np.where(table.any(axis=0), abs(table).max(axis=0), 1.0)[:-1]
            steps = np.linalg.lstsq(table[:, :-1] / units, -table[:, -1], rcond=_FLAT)[0] / units
            found = np.clip(found + steps, *declared_ends(self.decisions))
        return dict(zip(self.decisions, found.tolist(), strict=True))

    def pose(self, builder: Builder) -> Affines:
        """At each sample, a function that is at least the loss."""
        self._builder, self._blocks, self._kinks = builder, dict[Term, int](), list[Affines]()
        self._chosen, done = builder.decisions(self.decisions, {}), dict[int, Affines]()
        found = terms.fold(self._reduced, self._leaf, self._node, done)
        for part in self._deviations:
            offset = terms.fold(part.offset, self._leaf, self._node, done)
            size, quotients = self._leaf(part.size), builder.variables(len(offset))
            self._blocks[part.size] = builder.quadratics(quotients, offset, size * 0.5)
            self._kinks.append(offset)
            found = found + part.weight * (quotients + size * 0.5)
        return found.broadcast(len(self._samples.points))

    def chosen(self, optimum: Optimum) -> dict[Variable, float]:
        """The decisions, with deviations that are clear of 0."""
        found = dict(zip(self.decisions, optimum(self._chosen).tolist(), strict=True))
        for part in self._deviations:
            reach = abs(evaluate(part.offset, {**self._columns, **found})).max()
            rounding = max(_LAST_DIGITS * abs(found[part.center]), _TINY_DEVIATION)
            least = reach if reach < _RISKLESS * rounding else _LEAST_DEVIATION * reach
            found[part.size] = float(max(found[part.size], least, rounding))
        return found

    def heights(self, decisions: Mapping[Variable, float]) -> Array:
        values = {**self._columns, **decisions}
        found = evaluate(self._reduced, values) + np.zeros(len(self._samples.points))
        for part in self._deviations:
            size = decisions[part.size]
            found += part.weight * (evaluate(part.offset, values) ** 2 / (2 * size) + size / 2)
        return found

    def rounding(self, decisions: Mapping[Variable, float]) -> float:
        """How much the last digits of the decisions and of the data can change the heights."""
        values: dict[Variable, Array | float] = {**self._columns, **decisions}
        offsets = (terms.multiply(part.weight, part.offset) for part in self._deviations)
        found = 0.0
        for term in (self._reduced, *offsets):
            here = evaluate(term, values)
            for v in terms.variables([term]):
                moved = (values | {v: values[v] * (1 + side * _LAST_DIGITS)} for side in (-1, 1))
                found += max(np.max(abs(evaluate(term, there) - here)) for there in moved)
        return float(found)

    def term(self, decisions: Mapping[Variable, float]) -> Term:
        """The function whose values are the `heights`."""
        parts = [self.integrand]
        for of, weight, _, center, size in self._deviations:
            square = terms.power(terms.subtract(of, decisions[center]), 2.0)
            parts += [terms.multiply(weight / (2 * decisions[size]), square), weight * decisions[size] / 2]
        return terms.add(*parts)

    def deviations(self, decisions: Mapping[Variable, float]) -> dict[Term, tuple[float, float]]:
        return {part.of: (decisions[part.center], decisions[part.size]) for part in self._deviations}

    def plane(self, optimum: Optimum, atoms: Atoms, used: Index) -> Plane:
        """With the choices that the multipliers make at the samples that are `used` as atoms."""
        choices, plane = dict[Node, Array](), Plane(0, 1.0, atoms)
        for node in (node for node in self._blocks if isinstance(node, Node)):
            multipliers = optimum.multipliers[self._blocks[node]]
            choice = (
                _shares(multipliers.reshape(len(node.args), -1)) if _is_kink(node) else _points(multipliers)
            )
            choices[self._originals[node]] = choice[:, used] if choice.shape[1] > 1 else choice
        tails: dict[TailKey, Array] = {
            key: choices.pop(node)[0] + np.zeros(len(used)) for key, node in self._excesses.items()
        }
        scores = {
            part.of: _points(optimum.multipliers[self._blocks[part.size]])[0, used]
            for part in self._deviations
            if self._oracle.free(part.of)
        }
        return replace(plane, choices=choices, tails=tails, scores=scores)

    def _reduce(self, term: Term) -> Term:
        def column(part: Term) -> Term:
            if part not in self._reduced_terms:
                if "random" in terms.kinds(part):
                    self._reduced_terms[part] = name = Variable(Symbol("random", "column"))
                    self._columns[name] = at_samples(part, self._samples)
                else:
                    self._reduced_terms[part] = self._oracle.number(part)
            return self._reduced_terms[part]

        def leaf(item: Term) -> Term | None:
            return item if "decision" in terms.kinds(item) and item not in self._oracle.values else None

        def branch(node: Node, args: list[Term | None]) -> Term | None:
            if node not in self._reduced_terms and any(arg is not None for arg in args):
                pairs = zip(args, node.args, strict=True)
                new = Node(node.op, tuple(column(old) if arg is None else arg for arg, old in pairs))
                self._reduced_terms[node], self._originals[new] = new, node
            return self._reduced_terms[node] if any(arg is not None for arg in args) else None

        return terms.fold(term, leaf, branch) or column(term)

    def _require_convex(self, parts: list[tuple[Term, frozenset[int]]]) -> None:
        """Each part comes with the signs of the weights that it has at the samples."""
        signs: dict[Term, frozenset[int]] = {}
        for term, own in parts:
            signs[term] = signs.get(term, frozenset()) | own
        for node in reversed(Node("add", tuple(term for term, _ in parts)).schedule()[:-1]):
            own, args = signs[node], node.args
            fixed = [arg for arg in args if "decision" not in terms.kinds(arg)]
            if node.op in ("mul", "div") and fixed:
                factor = evaluate(fixed[0], self._columns)
                own = frozenset(sign * side for sign in own for side in _BOTH if np.any(side * factor > 0))
            elif _is_square(node) and own <= {1}:
                base = args[0]
                own = own if isinstance(base, Node) and base.op == "max" and 0.0 in base.args else _BOTH
            elif not (node.op == "add" or (_is_kink(node) and own <= {1 if node.op == "max" else -1})):
                shown = text(self._originals.get(node, node))
                raise Obstacle(f"{shown} is not a convex maximum or square in the decisions")
            for arg in args:
                signs[arg] = signs.get(arg, frozenset()) | own

    def _leaf(self, leaf: float | Variable) -> Affines:
        if isinstance(leaf, Variable) and leaf.kind == "decision":
            return self._builder.forms([{leaf: 1.0}])
        return Affines.of(self._columns[leaf] if isinstance(leaf, Variable) else leaf)

    def _node(self, node: Node, args: list[Affines]) -> Affines:
        """A maximum or a square gets a variable at each sample. A maximum counts from its central value."""
        if node.op == "add":
            total, sizes = reduce(add, args), reduce(add, [abs(arg.constant) for arg in args])
            return replace(total, constant=without_rounding(total.constant, sizes))
        if node.op == "div":
            return args[0] * (1 / args[1].constant)
        if not (_is_kink(node) or _is_square(node)):
            chosen, fixed = args if "decision" in terms.kinds(node.args[0]) else args[::-1]
            return chosen * fixed.constant
        builder, count = self._builder, max(map(len, args))
        if _is_square(node):
            found = builder.variables(count)
            self._blocks[node] = builder.quadratics(found, 2.0 * args[0], Affines.of(1.0))
            self._kinks.append(args[0])
            return found
        side = 1.0 if node.op == "max" else -1.0
        found = builder.variables(count) + side * reduce(np.maximum, [side * arg.constant for arg in args])
        self._blocks[node] = builder.nonnegative(Affines.stack([side * (found - arg) for arg in args]))
        self._kinks += [arg - args[0] for arg in args[1:]]
        return found

    def _table(self, functions: Affines) -> Array:
        """The slopes in the decisions, which are the first variables, and then the constants."""
        table, own = np.zeros((len(functions), len(self.decisions))), functions.columns < len(self.decisions)
        np.add.at(table, (functions.rows[own], functions.columns[own]), functions.data[own])
        return np.column_stack([table, functions.constant])


def _first_maximum(term: Term) -> Node:
    return next(part for part in terms.walk([term]) if isinstance(part, Node) and part.op == "max")


def _is_kink(node: Node) -> bool:
    return node.op in ("max", "min")


def _is_square(node: Node) -> bool:
    return node.args[1] == 2.0 if node.op == "pow" else node.op == "mul" and node.args[0] == node.args[1]


def _shares(multipliers: Array) -> Array:
    """Each column as a mixture. One without weight is of no account."""
    totals = multipliers.sum(axis=0)
    return np.where(totals > 0, multipliers, 1 / len(multipliers)) / np.where(totals > 0, totals, 1.0)


def _points(multipliers: Array) -> Array:
    """For the quadratics of a square: the base at which each tangent touches."""
    masses, _, firsts = multipliers.T
    return -firsts[None] / np.where(masses > 0, masses, 1.0)
