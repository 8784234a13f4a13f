"""The method for worst cases in one random variable each, with exp, log or real powers of it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from typing import NoReturn

import numpy as np
from flint import fmpq

from moments.algebra.envelope import NotAffine
from moments.algebra.exact import to_float
from moments.algebra.nearest import at
from moments.algebra.piecewise import Expansion
from moments.checker.evidence import DualPoint, Face, Limit
from moments.core.conflicts import infeasible_robust, listing
from moments.core.minimax import Minimax, WorstCase
from moments.core.shaped import shaped_certificate, shaped_distribution
from moments.errors import ModelError
from moments.evidence.bracket import UNBOUNDED_BELOW, Bracket, RobustEvidence, Room
from moments.evidence.distribution import Distribution
from moments.language import terms
from moments.language.terms import Node, Term, Values
from moments.language.text import text
from moments.methods.protocol import Compile, Compiled, Edge
from moments.solvers import Settings, Verdict

from .charts import Charts
from .edges import tangent_edge
from .formulation import ExchangeForm
from .infeasibility import explain, without_integrand
from .repair import Repaired, repaired
from .room import room_of
from .search import LEVEL_RAY, PointExchange, PrimalDual
from .translate import combination, drift, multipliers, region, supplies, user_atoms

#: In standard units: a ray that lowers the worst case at less than this rate may be level but for rounding.
_LEAST_FALL = 1e-9
#: A bracket wider than this share of the tolerance may come from moments on the edge.
_CLEAR_CUT = 1e-3
#: How many scales from their centre decisions may end, with most of their digits.
_OFF_CENTER = 1e3
#: A value above this was limited by the range of floats.
_VAST = 1e250


class Exchange(Compiled):
    def __init__(
        self, minimax: Minimax, settings: Settings, fallback: Compile, edges: Sequence[Edge | None] = ()
    ) -> None:
        """`edges` has, for each worst case, what its moments confine the distribution to."""
        self.minimax, self.fallback = minimax, fallback
        self.edges = edges or [None] * len(minimax.worst_cases)
        expand = Expansion(minimax.values, minimax.decisions)
        pairs = zip(minimax.worst_cases, self.edges, strict=True)
        with np.errstate(all="ignore"):
            self.cases = [
                Charts(case, expand, edge.cells if edge else None, settings.keep_distant)
                for case, edge in pairs
            ]

    @classmethod
    def compile(cls, minimax: Minimax, settings: Settings, fallback: Compile) -> Exchange | None:
        """No method takes such a function among several variables, so that is refused here."""
        function = next((f for case in minimax.worst_cases for f in _functions(case.terms(), minimax)), None)
        if function is None:
            return None
        if not minimax.is_univariate:
            raise ModelError(
                f"{text(function)} stands in a problem with several random variables or a matrix constraint, "
                "and transcendental functions of several variables are not supported: state what is known "
                "about the one combination that the function takes, as a Random of its own, or put "
                "polynomials or maxima of affine pieces in the function's place."
            )
        return cls(minimax, settings, fallback)

    def conic_form(self, settings: Settings) -> NoReturn:
        raise NotAffine("No conic program holds exp, log or a real power of a random variable.")

    def outline(self) -> list[tuple[str, str]]:
        lines = [("method", "exchange of points, then Newton's method; checked in interval arithmetic")]
        for number, charts in enumerate(self.cases):
            if charts.case.randoms:
                heading = f"constraint {number}, cells" if number else "cells"
                lines.append((heading, f"{charts.case.randoms[0].name} in {listing(charts.stated_cells)}"))
        return lines

    @np.errstate(all="ignore")  # Whatever overflows is left out, or fails the checks.
    def solve(self, settings: Settings) -> Bracket:
        bracket = self._centred(settings)
        if not _is_clear_cut(bracket, settings) and bracket.certificate and settings.seconds_left:
            bracket = self._without_loose_rows(bracket, settings)
        # What a robust constraint's certificate lacks at an end does not show in the bracket.
        is_settled = _is_clear_cut(bracket, settings) and (bracket.attained or not bracket.robust)
        if not is_settled and bracket.lower < math.inf and settings.seconds_left:
            bracket = self._with_limits(bracket, settings)
        if (settings.check_boundary or not _is_clear_cut(bracket, settings)) and settings.seconds_left:
            edges = [self._edge(own.case, settings) or tangent_edge(own) for own in self.cases]
            if any(edges):
                confined = Exchange(self.minimax, settings, self.fallback, edges)._centred(settings)
                bracket = confined if confined.is_closed(settings.tol) else bracket
        return replace(bracket, solver="highs", note=bracket.note or _advice(bracket, settings))

    def _without_loose_rows(self, bracket: Bracket, settings: Settings) -> Bracket:
        """An inequality with room to spare may grow so fast that it hides the rest far out."""
        case = self.minimax.objective

        def means(found: Bracket) -> list[float]:
            return [found.distribution._mean(row.term) if found.distribution else 0.0 for row in case.rows]

        assert isinstance(bracket.bound, DualPoint)
        triples = enumerate(zip(case.rows, bracket.bound.multipliers, means(bracket), strict=False))
        loose = [k for k, (row, y, mean) in triples if not (row.equality or y) and mean < 0]
        if not loose:
            return bracket
        other = copy(self)
        other.cases = [self.cases[0].without(loose), *self.cases[1:]]
        found = other._centred(settings)
        reached = means(found)
        hold = all(-math.inf < reached[k] < 0 for k in loose)
        return found if hold and found.is_closed(settings.tol) else bracket

    def _with_limits(self, bracket: Bracket, settings: Settings) -> Bracket:
        """With mass that vanishes at an end. The distributions of `bracket` are as near as floats come."""
        found = self._centred(settings, with_limits=True)
        if not (_is_clear_cut(found, settings) or found.upper - found.lower < bracket.upper - bracket.lower):
            return bracket

        def shown(near: Distribution | None, best: Distribution | None) -> Distribution | None:
            if best is None or not isinstance(limit := best._atoms, Limit):
                return best
            atoms = near._atoms if near and bracket.lower > -math.inf else limit.room
            return best._with(replace(atoms, limit=limit), best._values)

        pairs = zip(bracket.robust, found.robust, strict=True)
        robust = [new._replace(distribution=shown(old.distribution, new.distribution)) for old, new in pairs]
        return replace(
            found, distribution=shown(bracket.distribution, found.distribution), robust=tuple(robust)
        )

    def _edge(self, case: WorstCase, settings: Settings) -> Edge | None:
        """That of the polynomial constraints, with a weight of 0 for each of the others."""
        rows = tuple(row for row in case.rows if not any(_functions([row.term], self.minimax)))
        in_ball = any(shape.samples for shape in case.shapes)
        if not rows or in_ball or any(_functions(case.support, self.minimax)):
            return None
        part = Minimax(replace(without_integrand(case), rows=rows), values=self.minimax.values)
        if (edge := self.fallback(part, settings).edge(settings)) is None:
            return None
        weights = [dict(zip(map(id, rows), face.multipliers, strict=True)) for face in edge.faces]
        return Edge(edge.cells, [Face([own.get(id(row), 0) for row in case.rows]) for own in weights])

    def _centred(self, settings: Settings, with_limits: bool = False) -> Bracket:
        """Decisions that end far from their centre have lost digits, and are found again."""
        near = settings.near
        for _ in range(2):
            form = ExchangeForm(self.minimax, self.cases, near, settings.scales, settings.inside, with_limits)
            bracket = self._solve(form, settings)
            near = bracket.decisions
            moves = abs(np.array(list(near.values())) - form.center) if near else 0.0
            if np.all(moves <= _OFF_CENTER * form.scale):
                break
        return bracket

    def _solve(self, form: ExchangeForm, settings: Settings) -> Bracket:
        tails = form.tails()
        if tails.conditions is None:
            return self._infinite(form, settings)
        search = PointExchange(form.program, form.scan, settings)
        found = search.run()
        if found is None and search.verdict != Verdict.UNBOUNDED:  # No distribution lies on those points.
            rays = PointExchange(*form.rays(), settings)
            ray = rays.run(enough=LEVEL_RAY)
            blocks, t = rays.points.points
            own = blocks < len(form.program.first)
            search.points.add(blocks[own], t[own])
            found = search.run()
            if found is None and ray is not None and form.program.cost @ ray.v < -_LEAST_FALL:
                self._require_feasible(self.minimax.worst_cases, settings)
                return UNBOUNDED_BELOW if self.minimax.decisions else Bracket()
        dual = found and repaired(form, form.program, form.scan, tails, found)
        bracket = self._bracket(form, found, dual, settings)
        unused = [
            case for case, own in zip(self.minimax.robust, bracket.robust, strict=True) if not own.multiplier
        ]
        is_sound = found is not None and found.value > -math.inf and bracket.is_closed(settings.tol)
        self._require_feasible(unused if is_sound else self.minimax.worst_cases, settings)
        if search.verdict == Verdict.UNBOUNDED and found is None and self.minimax.robust:
            raise infeasible_robust(self.minimax.labels, self.minimax.linear)
        return bracket

    def _require_feasible(self, cases: Sequence[WorstCase], settings: Settings) -> None:
        """Where the polynomial constraints conflict by themselves, their own method says why."""
        values = self.minimax.values
        for case in (without_integrand(case) for case in cases if case.randoms):
            if conflict := explain(case, values, settings):
                part = replace(case, rows=conflict.case.rows)
                if not any(_functions(part.terms(), self.minimax)):
                    self.fallback(Minimax(part, values=values), settings).solve(settings)
                raise conflict

    def _infinite(self, form: ExchangeForm, settings: Settings) -> Bracket:
        """An integrand outgrows every combination of its constraints."""
        self._require_feasible(self.minimax.worst_cases, settings)
        if self.minimax.robust and form.tails(first=1).conditions is None:
            raise infeasible_robust(self.minimax.labels, self.minimax.linear)
        room = self._room(0, settings)
        shown = room and shaped_distribution(self.cases[0].shaping, room.atoms, self.minimax.values)
        return Bracket(math.inf, math.inf, distribution=shown, attained=False, room=lambda: room)

    def _room(self, number: int, settings: Settings) -> Room | None:
        """In the set of a worst case, for an integrand that has the same poles and no decisions."""
        case = self.minimax.worst_cases[number]
        integrand = terms.add(without_integrand(case).integrand, *_functions([case.integrand], self.minimax))
        return room_of(replace(case, integrand=integrand), self.minimax.values, settings)

    def _bracket(
        self, form: ExchangeForm, found: PrimalDual | None, dual: Repaired | None, settings: Settings
    ) -> Bracket:
        decisions = dict(zip(self.minimax.decisions, dual.decisions if dual else (), strict=False))
        values, first = {**self.minimax.values, **decisions}, form.portions[0]
        cases = [self._evidence(form, k, found, dual, values, settings) for k in range(len(form.portions))]
        lower = to_float(first.level) + first.size * found.value if found else -math.inf
        bracket = Bracket.of(lower, cases[0].excess, first.spread or first.size, cases)
        escapes = any(own.distribution and isinstance(own.distribution._atoms, Limit) for own in cases)
        return replace(
            bracket,
            decisions=decisions,
            attained=not (escapes or (found and form.program.is_far(found.atoms.block, found.atoms.t).any())),
            linear_multipliers=form.linear_multipliers(found.atoms) if found else {},
        )

    def _evidence(
        self,
        form: ExchangeForm,
        case: int,
        found: PrimalDual | None,
        dual: Repaired | None,
        values: Values,
        settings: Settings,
    ) -> RobustEvidence:
        portion = form.portions[case]
        stated, shaping = portion.charts.case, portion.charts.shaping
        atoms, weight = user_atoms(form, case, found.atoms) if found else (None, 0.0)
        certificate, bound, excess = None, None, math.inf
        if dual:
            constants, weights = multipliers(portion, dual.exact)
            term = combination(portion, fmpq(0) if shaping.samples else constants[0], weights)
            certificate = shaped_certificate(stated, shaping, term, constants, weights, values)
            bound = DualPoint(weights, thresholds=stated.thresholds_at(values))
            excess = to_float(at([fmpq(0), *shaping.shares], constants))
            atoms = atoms and replace(atoms, multipliers=weights)
            if edge := self.edges[case]:
                bound = replace(bound, faces=edge.faces, anchor=atoms)
                certificate = replace(certificate, _region=region(portion.charts))
        if found and atoms and (supplied := supplies(form, case, found.atoms)):
            room = self._room(case, settings)
            atoms = room and Limit(**vars(atoms), supplies=supplied, room=room.atoms)
        elif found and atoms and not case and (way := drift(form, found.atoms)):
            atoms = replace(atoms, limit=Limit(**vars(atoms), room=atoms, drift=way))
        distribution = shaped_distribution(shaping, atoms, values) if atoms else None
        multiplier = weight * form.portions[0].size / portion.size
        return RobustEvidence(distribution, certificate, multiplier, excess, bound)


def _is_clear_cut(bracket: Bracket, settings: Settings) -> bool:
    return bracket.is_closed(_CLEAR_CUT * settings.tol) and bracket.lower < math.inf


def _advice(bracket: Bracket, settings: Settings) -> str:
    if bracket.lower == -math.inf or _VAST < bracket.lower < math.inf:
        return "The functions may overflow floating point where the distribution lies: narrow the support."
    if bracket.is_closed(settings.tol):
        return ""
    if not bracket.attained:
        return "Mass escapes to an end too slowly for floats: narrow the support, or raise tol."
    return "Floating point does not reach this tolerance here: raise tol, or move the moments off the edge."


def _functions(stated: Iterable[Term], minimax: Minimax) -> Iterator[Node]:
    """Their exp, log and real powers of something random, but for powers that come to polynomials."""
    for node in terms.walk(term for term in stated if not terms.is_polynomial(term)):
        if isinstance(node, Node) and node.op in terms.FUNCTIONS and "random" in node.kinds:
            exponent = minimax.number(node.args[1]) if node.op == "realpow" else -1.0
            if exponent < 0 or not exponent.is_integer():
                yield node
