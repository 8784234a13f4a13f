"""The method for worst cases in one random variable each, with exp, log or real powers of it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from flint import fmpq

from moments.algebra.exact import to_float
from moments.algebra.nearest import at
from moments.algebra.piecewise import Expansion
from moments.checker.evidence import DualPoint
from moments.core.conflicts import infeasible_robust
from moments.core.minimax import Minimax, WorstCase
from moments.core.shaped import shaped_certificate, shaped_distribution
from moments.errors import ModelError
from moments.evidence.bracket import UNBOUNDED_BELOW, Bracket, RobustEvidence, Room
from moments.language import terms
from moments.language.terms import Node, Values
from moments.language.text import text
from moments.methods.protocol import Compile, Compiled
from moments.solvers import Settings, Verdict

from .charts import Charts
from .formulation import ExchangeForm
from .infeasibility import explain, without_integrand
from .repair import Repaired, repaired
from .search import NO_DIP, Optimum, PointExchange
from .translate import combination, multipliers, user_atoms

#: In standard units: a ray that lowers the worst case at less than this rate may be level but for rounding.
_LEAST_FALL = 1e-9
#: Decisions that end further than this many scales from their centre have lost digits, and are found again.
_OFF_CENTER = 1e3


class Exchange(Compiled):
    def __init__(self, minimax: Minimax, fallback: Compile) -> None:
        self.minimax, self.fallback = minimax, fallback
        expand = Expansion(minimax.values, minimax.decisions)
        with np.errstate(all="ignore"):
            self.cases = [Charts(case, expand) for case in minimax.worst_cases]

    @classmethod
    def compile(cls, minimax: Minimax, settings: Settings, fallback: Compile) -> Exchange | None:
        """No method takes such a function among several variables, so that is refused here."""
        function = next((f for case in minimax.worst_cases for f in _functions(case, minimax)), None)
        if function is None:
            return None
        if not minimax.is_univariate:
            raise ModelError(
                f"{text(function)} stands in a problem with several random variables or a matrix constraint, "
                "and transcendental functions of several variables are not supported: state what is known "
                "about the one combination that the function takes, as a Random of its own, or put "
                "polynomials or maxima of affine pieces in the function's place."
            )
        return cls(minimax, fallback)

    def solve(self, settings: Settings) -> Bracket:
        with np.errstate(all="ignore"):  # Whatever overflows is left out, or fails the checks.
            form = ExchangeForm(self.minimax, self.cases, settings.near, settings.scales, settings.inside)
            bracket = self._solve(form, settings)
            if bracket.decisions and settings.seconds_left:
                moves = abs(np.array(list(bracket.decisions.values())) - form.center) / form.scale
                if moves.max() > _OFF_CENTER:
                    form = ExchangeForm(
                        self.minimax, self.cases, bracket.decisions, settings.scales, settings.inside
                    )
                    bracket = self._solve(form, settings)
        if not (bracket.is_closed(settings.tol) or bracket.note):
            note = "Floating point does not reach this tolerance here: raise tol, or narrow the support."
            bracket = replace(bracket, note=note)
        return replace(bracket, solver="highs")

    def _solve(self, form: ExchangeForm, settings: Settings) -> Bracket:
        tails = form.tails()
        if tails.conditions is None:
            return self._infinite(form, settings)
        search = PointExchange(form.program, form.scan, settings)
        found = search.run()
        if found is None and search.verdict != Verdict.UNBOUNDED:  # No distribution lies on those points.
            rays = PointExchange(*form.rays(), settings)
            ray = rays.run(enough=-NO_DIP / 100)
            blocks, t = rays.points.points
            own = blocks < len(form.program.first)
            search.points.add(blocks[own], t[own])
            found = search.run()
            if found is None and ray is not None and form.program.cost @ ray.v < -_LEAST_FALL:
                self._require_feasible(self.minimax.worst_cases, settings)
                return UNBOUNDED_BELOW if self.minimax.decisions else Bracket()
        dual = found and repaired(form, form.program, form.scan, tails, found.v)
        bracket = self._bracket(form, found, dual)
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
                if not any(_functions(part, self.minimax)):
                    self.fallback(Minimax(part, values=values), settings).solve(settings)
                raise conflict

    def _infinite(self, form: ExchangeForm, settings: Settings) -> Bracket:
        """An integrand outgrows every combination of its constraints."""
        self._require_feasible(self.minimax.worst_cases, settings)
        if self.minimax.robust and form.tails(first=1).conditions is None:
            raise infeasible_robust(self.minimax.labels, self.minimax.linear)
        room = self._room(settings)
        shown = room and shaped_distribution(self.cases[0].shaping, room.atoms, self.minimax.values)
        return Bracket(math.inf, math.inf, distribution=shown, attained=False, room=lambda: room)

    def _room(self, settings: Settings) -> Room | None:
        """A feasible distribution on many points: the mean of those that favour one point after another."""
        case, values = without_integrand(self.minimax.objective), self.minimax.values
        cells = Charts(case, Expansion(values))
        form = ExchangeForm(Minimax(case, values=values), [cells], {}, {})
        search = PointExchange(*form.rays(), settings)
        search.run(enough=-NO_DIP / 100)
        if (atoms := search.spread_out(form.program)) is None:
            return None
        found, _ = user_atoms(form, 0, atoms)
        rays = [([fmpq(cells.frame.center.floor())], [fmpq(side)]) for side in (1, -1)]
        return Room(found, rays) if found else None

    def _bracket(self, form: ExchangeForm, found: Optimum | None, dual: Repaired | None) -> Bracket:
        decisions = dict(zip(self.minimax.decisions, dual.decisions if dual else (), strict=False))
        values, first = {**self.minimax.values, **decisions}, form.portions[0]
        cases = [self._evidence(form, k, found, dual, values) for k in range(len(form.portions))]
        lower = to_float(first.level) + first.size * found.value if found else -math.inf
        bracket = Bracket.of(min(lower, cases[0].excess), cases[0].excess, first.spread or first.size, cases)
        return replace(
            bracket,
            decisions=decisions,
            attained=not (found and form.program.is_far(found.atoms.block, found.atoms.t).any()),
            linear_multipliers=form.linear_multipliers(found.atoms) if found else {},
        )

    def _evidence(
        self, form: ExchangeForm, case: int, found: Optimum | None, dual: Repaired | None, values: Values
    ) -> RobustEvidence:
        portion = form.portions[case]
        stated, shaping = portion.charts.case, portion.charts.shaping
        atoms, weight = user_atoms(form, case, found.atoms) if found else (None, 0.0)
        certificate, bound, excess = None, None, math.inf
        if dual:
            constants, weights = multipliers(portion, dual.exact)
            term = combination(portion, 0 if shaping.samples else constants[0], weights)
            certificate = shaped_certificate(stated, shaping, term, constants, weights, values)
            bound = DualPoint(weights, thresholds=stated.thresholds_at(values))
            excess = to_float(at([fmpq(0), *shaping.shares], constants))
            atoms = atoms and replace(atoms, multipliers=weights)
        distribution = shaped_distribution(shaping, atoms, values) if atoms else None
        return RobustEvidence(
            distribution, certificate, weight * form.portions[0].size / portion.size, excess, bound
        )


def _functions(case: WorstCase, minimax: Minimax) -> Iterator[Node]:
    """Its exp, log and real powers of something random, but for powers that come to polynomials."""
    for node in terms.walk(term for term in case.terms() if not terms.is_polynomial(term)):
        if isinstance(node, Node) and node.op in terms.FUNCTIONS and "random" in node.kinds:
            exponent = minimax.number(node.args[1]) if node.op == "realpow" else -1.0
            if exponent < 0 or not exponent.is_integer():
                yield node
