"""Terms read as affine functions of the random variables, and as maxima of such pieces."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from moments._typing import Index, Mask
from moments.checker.evidence import Atoms, Plane, TailKey
from moments.checker.exact import Formula
from moments.language import terms
from moments.language.objective import Objective
from moments.language.terms import Node, Term, Variable
from moments.language.text import text
from moments.reductions.expectation import above_threshold, auxiliary
from moments.reductions.oracle import Oracle
from moments.reductions.scores import weight_of

from .builder import LinearForm
from .protocol import Obstacle

#: The coefficient of each product of a random variable and a decision. Either factor may be None, for 1.
Bilinear: TypeAlias = dict[tuple[Variable | None, Variable | None], float]
#: The most pieces of one loss, and the most maxima within one another.
MAX_LOSS_PIECES, MAX_NESTING = 256, 50


class TermReader:
    """Reads terms at the oracle's values. The decisions that have none are left as they are.

    A random variable is counted from its entry in `origin`, if it has one.
    """

    def __init__(self, oracle: Oracle, origin: Mapping[Variable, float] | None = None) -> None:
        self.oracle, self._origin = oracle, origin or {}
        self._holds_decisions = any(variable.kind == "decision" for variable in oracle.values)

    def is_number(self, term: Term) -> bool:
        kinds = terms.kinds(term)
        if "random" in kinds or "decision" not in kinds:
            return "random" not in kinds
        return self._holds_decisions and not self.oracle.free(term)

    def split(self, term: Term, factor: float = 1.0) -> tuple[Bilinear, dict[Node, float]]:
        """`factor * term` as a bilinear function, plus a multiple of each term that is not one."""
        form: Bilinear = {}
        others: dict[Node, float] = {}
        pending: list[tuple[Formula, float]] = [(term, factor)]
        key: tuple[Variable | None, Variable | None]
        while pending:
            part, weight = pending.pop()
            if type(part) is Node and part.op == "mul" and type(number := part.args[0]) is float:
                part, weight = part.args[1], weight * number
            if type(part) is Variable and part not in self.oracle.values:
                key = (part, None) if part.symbol.kind == "random" else (None, part)
                form[key] = form.get(key, 0.0) + weight
                if self._origin and part in self._origin:
                    form[None, None] = form.get((None, None), 0.0) + weight * self._origin[part]
                continue
            found: Bilinear | None = {}
            if not isinstance(part, Node) or self.is_number(part):
                found = {(None, None): self._number(part)}
            elif part.op == "add":
                pending += [(arg, weight) for arg in reversed(part.args)]
            elif part.op == "div":
                pending.append((part.args[0], weight / self._number(part.args[1])))
            elif part.op == "mul" and self.is_number(part.args[0]):
                pending.append((part.args[1], weight * self._number(part.args[0])))
            elif part.op == "mul" and self.is_number(part.args[1]):
                pending.append((part.args[0], weight * self._number(part.args[1])))
            elif (found := self._product(part)) is None:
                others[part] = others.get(part, 0.0) + weight
            for key, coefficient in found.items() if found else ():
                form[key] = form.get(key, 0.0) + weight * coefficient
        return form, {node: weight for node, weight in others.items() if weight}

    def bilinear(self, term: Term) -> Bilinear:
        form, others = self.split(term)
        for node in others:
            raise Obstacle(f"{text(node)} is not affine")
        return form

    def linear(self, term: Term) -> LinearForm:
        """An affine function of the decisions alone."""
        if "random" in terms.kinds(term):
            raise Obstacle(f"{text(term)} is random")
        return intercept(self.bilinear(term))

    def _number(self, term: Term) -> float:
        return term if isinstance(term, float) else self.oracle.number(term)

    def _product(self, node: Node) -> Bilinear | None:
        """A random factor times one that is to be decided, if both are affine."""
        if node.op != "mul":
            return None
        chosen, drawn = node.args if "random" in terms.kinds(node.args[1]) else node.args[::-1]
        if "random" in terms.kinds(chosen):
            return None
        (first, first_others), (second, second_others) = self.split(drawn), self.split(chosen)
        if first_others or second_others or any(d for _, d in first):
            return None
        return {(x, d): a * b for (x, _), a in first.items() for (_, d), b in second.items()}


def intercept(form: Bilinear) -> LinearForm:
    """The value where the random variables are at their origin."""
    return {d: coefficient for (x, d), coefficient in form.items() if x is None}


def slopes(form: Bilinear, randoms: Sequence[Variable]) -> list[LinearForm]:
    """The slope in each of `randoms`."""
    found: dict[Variable, dict[Variable | None, float]] = {x: {} for x in randoms}
    for (x, d), coefficient in form.items():
        if x is not None and coefficient:
            if x not in found:
                raise Obstacle(f"too little is known of {x.name}")
            found[x][d] = coefficient
    return list(found.values())


class LossPiece(NamedTuple):
    """What a loss is where each maximum in `selection` takes the argument named there."""

    form: Bilinear
    selection: dict[Node, int]


class Pieces:
    """A mean plus CVaRs, as the mean of a maximum of `pieces`. Each threshold becomes a new decision.

    Raises:
        Obstacle: if the objective, which must be settled, is not of that kind.
    """

    def __init__(self, objective: Objective, reader: TermReader) -> None:
        if any(weight_of(tail) < 0 for tail in objective.tails):
            raise Obstacle("the worst case makes a CVaR small")
        self._reader, parts = reader, [objective.mean]
        self.thresholds: dict[TailKey, Variable] = {}
        self._excesses: dict[TailKey, Node] = {}
        for tail in objective.tails:
            if tail[1:] in self.thresholds:
                raise Obstacle(f"the CVaR of {text(tail.loss)} is added twice")
            threshold = self.thresholds[tail[1:]] = auxiliary("threshold")
            parts.append(above_threshold(tail, threshold))
            found = (term for term in terms.walk(parts[-1:]) if isinstance(term, Node) and term.op == "max")
            self._excesses[tail[1:]] = next(found)
        self.integrand = terms.add(*parts)
        self.pieces = self._of(self.integrand, 1.0, MAX_NESTING)

    def in_tail(self, tail: TailKey) -> Mask:
        """For each piece, whether the loss of a CVaR is above its threshold there."""
        return np.array([piece.selection[self._excesses[tail]] == 0 for piece in self.pieces])

    def plane(self, atoms: Atoms, owners: Index) -> Plane:
        """The plane in which each atom takes the piece that `owners` names."""
        choices = {}
        for node in dict.fromkeys(node for piece in self.pieces for node in piece.selection):
            taken = np.array([piece.selection.get(node, 0) for piece in self.pieces])[owners]
            choices[node] = np.equal.outer(np.arange(len(node.args)), taken).astype(float)
        tails = {key: choices.pop(node)[0] for key, node in self._excesses.items()}
        return Plane(0, 1.0, atoms, choices=choices, tails=tails)

    def _of(self, term: Term, factor: float, depth: int) -> list[LossPiece]:
        form, others = self._reader.split(term, factor)
        found = [LossPiece(form, {})]
        for node, weight in others.items():
            if node.op not in ("max", "min"):
                raise Obstacle(f"{text(node)} is no maximum of affine pieces")
            if (node.op == "max") != (weight > 0):
                raise Obstacle(f"{text(node)} makes the loss concave")
            if not depth:
                raise Obstacle(f"the loss has more than {MAX_NESTING} maxima within one another")
            options = [
                LossPiece(piece.form, {**piece.selection, node: k})
                for k, arg in enumerate(node.args)
                for piece in self._of(arg, weight, depth - 1)
            ]
            found = [_sum(one, other) for one in found for other in options if _agree(one, other)]
            if len(found) > MAX_LOSS_PIECES:
                raise Obstacle(f"the loss has more than {MAX_LOSS_PIECES} pieces")
        return found


def _agree(one: LossPiece, other: LossPiece) -> bool:
    return all(one.selection.get(node, k) == k for node, k in other.selection.items())


def _sum(one: LossPiece, other: LossPiece) -> LossPiece:
    shared = {key: one.form[key] + other.form[key] for key in one.form.keys() & other.form.keys()}
    return LossPiece(one.form | other.form | shared, one.selection | other.selection)
