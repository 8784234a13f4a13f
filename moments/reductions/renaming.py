"""The evidence for a rewritten statement, in the terms of the statement that it was rewritten from."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from moments.checker.evidence import (
    Atoms,
    Beyond,
    Blend,
    Bound,
    Centers,
    DecisionCover,
    DeviationCover,
    DualPoint,
    EndpointCover,
    Escape,
    HindsightCover,
    MeanCover,
    ModeCover,
    Plane,
    RatioDual,
    TailKey,
    ThresholdCover,
)
from moments.evidence.bracket import Bracket, RobustEvidence
from moments.evidence.distribution import Distribution
from moments.language.terms import Node, Term

T = TypeVar("T")


def carried_back(
    bracket: Bracket,
    originals: Mapping[Term, Term],
    atoms: Callable[[Atoms], Atoms] | None = None,
    dual: Callable[[DualPoint], DualPoint] | None = None,
) -> Bracket:
    """`bracket` with each term that its evidence names replaced by its entry in `originals`, if it has one.

    Certificates, which are only shown, and `room` stay as they are. So do the step functions of tails.

    Args:
        atoms: applied once to each `Atoms`: those of distributions, planes, escapes and anchors.
        dual: applied to each `DualPoint`, after its keys, its anchor and the dual points within it.
    """
    back = _WayBack(originals, atoms, dual, {})
    return replace(
        bracket,
        distribution=back.distribution(bracket.distribution),
        robust=tuple(map(back.constraint, bracket.robust)),
        bound=back.bound(bracket.bound),
        planes=tuple(map(back.plane, bracket.planes)),
        linear_multipliers={back.term(row): y for row, y in bracket.linear_multipliers.items()},
        linear_choices={back.term(row): back.choices(own) for row, own in bracket.linear_choices.items()},
    )


@dataclass(frozen=True)
class _WayBack:
    originals: Mapping[Term, Term]
    on_atoms: Callable[[Atoms], Atoms] | None
    on_dual: Callable[[DualPoint], DualPoint] | None
    #: The checker and `Solution` tell distributions apart by identity, so each is carried back only once.
    done: dict[Atoms, Atoms]

    def term(self, term: Term) -> Term:
        return self.originals.get(term, term)

    def tail(self, key: TailKey) -> TailKey:
        return self.term(key[0]), self.term(key[1])

    def by_tail(self, entries: Mapping[TailKey, T]) -> dict[TailKey, T]:
        return {self.tail(key): entry for key, entry in entries.items()}

    def choices(self, choices: Mapping[Node, T]) -> dict[Node, T]:
        renamed = ((self.term(node), choice) for node, choice in choices.items())
        return {node: choice for node, choice in renamed if isinstance(node, Node)}

    def atoms(self, atoms: Atoms | None) -> Atoms | None:
        if atoms is None or self.on_atoms is None:
            return atoms
        if atoms not in self.done:
            self.done[atoms] = self.on_atoms(atoms)
        return self.done[atoms]

    def distribution(self, distribution: Distribution | None) -> Distribution | None:
        if distribution is None or self.on_atoms is None:
            return distribution
        return distribution._with(
            self.atoms(distribution._atoms) or distribution._atoms, distribution._values
        )

    def constraint(self, found: RobustEvidence) -> RobustEvidence:
        return found._replace(
            distribution=self.distribution(found.distribution),
            bound=self.bound(found.bound),
            planes=tuple(map(self.plane, found.planes)),
        )

    def plane(self, plane: Plane) -> Plane:
        escape = plane.escape
        return replace(
            plane,
            atoms=self.atoms(plane.atoms),
            choices=self.choices(plane.choices),
            tails=self.by_tail(plane.tails),
            thresholds=self.by_tail(plane.thresholds),
            scores={self.term(of): scores for of, scores in plane.scores.items()},
            escape=escape._replace(toward=self.atoms(escape.toward))
            if isinstance(escape, Escape)
            else escape,
        )

    def bounds(self, bounds: Sequence[Bound | None]) -> list[Bound | None]:
        return list(map(self.bound, bounds))

    def bound(self, bound: Bound | None) -> Bound | None:
        match bound:
            case DualPoint():
                return self._dual(bound)
            case RatioDual():
                excess, denominator = self.bounds([bound.excess, bound.denominator])
                return bound._replace(excess=excess, denominator=denominator)
            case ThresholdCover():
                return bound._replace(tail=self.tail(bound.tail), bounds=self.bounds(bound.bounds))
            case DeviationCover():
                planes = [(*plane[:3], self.bound(plane[3])) for plane in bound.planes]
                return bound._replace(of=self.term(bound.of), box=self.bounds(bound.box), planes=planes)
            case Centers():
                return Centers({self.term(of): c for of, c in bound.points.items()}, self.bound(bound.bound))
            case MeanCover():
                pieces = [(broken, self.bound(own)) for broken, own in bound.pieces]
                return bound._replace(of=self.term(bound.of), pieces=pieces)
            case EndpointCover():
                return EndpointCover(self.bounds(bound.bounds))
            case Blend():
                return bound._replace(bounds=self.bounds(bound.bounds))
            case Beyond():
                return Beyond(bound.inner, *self.bounds([bound.rise, bound.bound]))
            case ModeCover() | DecisionCover():
                return bound._replace(pieces=self.bounds(bound.pieces))
            case HindsightCover():
                decisions = bound.decisions._replace(pieces=self.bounds(bound.decisions.pieces))
                return bound._replace(decisions=decisions, least=self.bound(bound.least))
        return bound

    def _dual(self, dual: DualPoint) -> DualPoint:
        deviations = {
            self.term(of): (center, self._dual(spread) if isinstance(spread, DualPoint) else spread)
            for of, (center, spread) in dual.deviations.items()
        }
        thresholds = self.by_tail(dual.thresholds)
        found = replace(dual, anchor=self.atoms(dual.anchor), thresholds=thresholds, deviations=deviations)
        return found if self.on_dual is None else self.on_dual(found)
