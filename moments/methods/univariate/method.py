"""The route for worst cases in one random variable each."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from moments import solvers
from moments.algebra.exact import to_float
from moments.algebra.piecewise import Expansion
from moments.core.conflicts import infeasible_moments, infeasible_robust, listing
from moments.core.minimax import Minimax, WorstCase
from moments.errors import ModelError
from moments.evidence.bracket import Bracket, RobustEvidence
from moments.language.terms import Values
from moments.methods.protocol import Batch, Compile, Compiled, ConicForm
from moments.solvers import Settings, Verdict

from . import translate
from .cones import MAX_LISTED, conic_program, integer_count
from .continuation import follow
from .depth import Infeasible
from .faces import Faces
from .formulation import UnivariateForm
from .infeasibility import explain
from .loose import without_loose_rows
from .measure import Measure
from .search import STEEP, Search
from .semi_infinite import Block, SemiInfinite
from .tidy import tidy
from .whiten import DependentRows

#: On the edge, rounding moves an atom by its square root: this far past an open end, in its cell's variable.
_NEAR_JUMP = 1e-5


class Univariate(Compiled):
    def __init__(self, minimax: Minimax, settings: Settings, careful: bool = False) -> None:
        """With `careful`, the formulation is the larger one that is tried when the usual one falls short."""
        self.minimax, self.careful = minimax, careful
        expand = Expansion(minimax.values, minimax.decisions)
        measures = [
            Measure(case, expand, careful, keep_distant=settings.keep_distant) for case in minimax.worst_cases
        ]
        for measure in measures:
            try:
                measure.prepare()
            except DependentRows:
                claim = infeasible_moments(measure.case, "they contradict each other", ())
                raise explain(minimax, measure.case, Settings()) or claim from None
        self.line = UnivariateForm(minimax, measures, settings.near, settings.inside)
        self.faces = Faces(self.line, careful)
        #: The search of the last solve, for a nearby problem to start from.
        self.search: Search | None = None

    @classmethod
    def compile(cls, minimax: Minimax, settings: Settings, fallback: Compile) -> Univariate | None:
        return cls(minimax, settings) if minimax.is_univariate else None

    def refill(self, points: Iterable[Values], settings: Settings) -> Batch | None:
        return None if self.search is None else follow(self.line, self.search, points, settings)

    def conic_form(self, settings: Settings) -> ConicForm:
        line, part = self.line, self.line.parts[0]
        listed = integer_count(line.program) <= MAX_LISTED
        lines = []
        for number, (measure, *_) in enumerate(line.parts):
            name = "".join(variable.name for variable in measure.case.randoms)
            heading = f"limit {number}, " if number else ""
            frame, pieces = measure.frame, np.sum((line.program.case == number) & (line.program.cell >= 0))
            lines.append(
                (
                    f"{heading}variable",
                    f"{name}, centred at {to_float(frame.center):.10g} and divided by {frame.scale:.6g}",
                )
            )
            lines.append((f"{heading}cells", f"{listing(measure.cells)}, with {pieces} measures in all"))
        if line.program.step.any():
            lines.append(
                ("integers", "solved as an LP by exchange of points, starting from the continuous problem")
            )
        decisions = {v: (k, line.center[k], line.scale[k]) for k, v in enumerate(self.minimax.decisions)}
        return ConicForm(
            conic_program(line, listed), to_float(part.level), -part.size, listed, tuple(lines), decisions
        )

    def solve(self, settings: Settings) -> Bracket:
        with np.errstate(all="ignore"):  # Whatever overflows fails the checks.
            self.search, solver = self._run_solvers(settings)
            refinable = not self.careful and any(part.measure.frame.is_refinable for part in self.line.parts)
            bracket = replace(self._conclude(self.search, settings), solver=solver)
        if bracket.is_closed(0.1 * settings.tol) or not refinable or not settings.seconds_left:
            return bracket
        again = Univariate(self.minimax, settings, careful=True)
        # A wider scale excuses no wider bracket.
        again.line.spread = min(again.line.spread, self.line.spread)
        return min(again.solve(settings), bracket, key=_width)

    def _run_solvers(self, settings: Settings) -> tuple[Search, str]:
        search, solver = self._search(self.line.program, settings), ""
        # Another solver may take only linear programs, so it gets the integers one by one if they are few.
        listed = (
            settings.solver not in ("auto", *solvers.BUILT_IN) and integer_count(search.program) <= MAX_LISTED
        )
        for name, raw in solvers.attempts(conic_program(self.line, listed), settings):
            fresh, solver = not solver or math.isinf(search.lower), name
            if raw.usable:
                search.start_from(raw.z[: len(search.program.cost)])
            if not search.finished and raw.verdict != Verdict.UNBOUNDED and fresh:
                search.exchange()
            if search.within(1.0) or raw.verdict in (Verdict.INFEASIBLE, Verdict.UNBOUNDED):
                break
        return search, solver

    def _conclude(self, search: Search, settings: Settings) -> Bracket:
        """The outcome of a search. Unless it is clear-cut, the constraints are looked into first."""
        if not settings.check_boundary and self._is_clear_cut(search):
            if not search.regular or search.at_limit:
                tidy(search)
            return self._bracket(search, search)
        first, (search, understood) = search, self._on_feasible_set(search, settings)
        robust = list(range(1, len(self.line.parts)))
        unbounded = not search.finished and search.growth.is_unbounded([0, *robust])
        if not understood and (search.atoms is None or search.at_limit or unbounded):
            # A limit proves nothing unless there is known to be room to approach it.
            return replace(
                self._bracket(self._search(first.program, settings), first), note=_advice(settings)
            )
        if unbounded:
            return self._infinite(search, robust)
        search.exchange()
        if not search.finished:
            without_loose_rows(search)
        if search.verdict == Verdict.UNBOUNDED and robust and math.isinf(search.upper):
            raise infeasible_robust(self.minimax)
        if search.atoms is None and self.minimax.decisions and self._falls_forever(search.program, settings):
            return Bracket(
                -math.inf, -math.inf, attained=False, note="A decision can improve it without end."
            )
        tidy(search)
        # A certificate on the whole support is the better one to show, where it is as sharp.
        whole = abs(first.upper - search.lower) <= 1e-10 * search.size(search.lower)
        bracket = self._bracket(search, first if whole else search)
        return bracket if bracket.is_closed(settings.tol) else replace(bracket, note=_advice(settings))

    def _search(self, program: SemiInfinite, settings: Settings) -> Search:
        return Search(program, settings, self.line.yardstick)

    def _is_clear_cut(self, search: Search) -> bool:
        """Whether the evidence would stand even if the moments lay on the edge of what is feasible."""
        if not (search.finished and search.dual) or search.regular:
            return search.finished
        assert search.atoms is not None
        program, (blocks, t, _) = search.program, search.atoms
        ends = ((program.lower, program.first), (program.upper, program.last))
        at_jump = any(
            ((end != stop)[blocks] & (abs(t - end[blocks]) < _NEAR_JUMP)).any() for end, stop in ends
        )
        return not (self.minimax.robust or search.at_limit or at_jump or abs(search.dual.v).max() > STEEP)

    def _infinite(self, search: Search, robust: list[int]) -> Bracket:
        if any(part.measure.enlarged for part in self.line.parts):
            raise ModelError(
                "The bound depends on an end of the support that overflows floating point: "
                "use None or a nearer end."
            )
        if search.growth.is_unbounded(robust):
            raise infeasible_robust(self.minimax)
        search.exchange(enough=-math.inf)
        found = self._bracket(search, search)
        return replace(found, lower=math.inf, upper=math.inf, attained=False, room=self.faces.room)

    def _on_feasible_set(self, search: Search, settings: Settings) -> tuple[Search, bool]:
        """The search, or a new one if the moments confine the distribution; and whether that was settled."""
        for case, part in enumerate(self.line.parts):
            try:
                points = self.faces.confine(case, settings)
            except (Infeasible, DependentRows):
                if error := explain(self.minimax, part.measure.case, settings):
                    raise error from None
                points = None
            if self.faces.program is not search.program:
                search = self._search(self.faces.program, settings)
            if points is None:
                return search, False
            search.pool.add(*points)
        return search, True

    def _falls_forever(self, program: SemiInfinite, settings: Settings) -> bool:
        """Whether some direction of the decisions lowers the worst case at a steady rate."""
        blocks = [program.block(b)._replace(target=[]) for b in range(len(program.first))]
        for k in np.flatnonzero(program.decision).tolist():
            blocks += [Block({k: [sign]}, [-1.0]) for sign in (1.0, -1.0)]
        least, most = (np.where(np.isfinite(ends), 0.0, ends) for ends in (program.least, program.most))
        ray = Search(program.with_blocks(blocks, least=least, most=most), settings, lambda _: 1.0)
        ray.exchange()
        if ray.upper < -1e-9 and self.minimax.robust:  # There must be a decision to start from.
            idle = replace(self.minimax, objective=WorstCase(0.0))
            return math.isfinite(Univariate(idle, settings).solve(settings).upper)
        return ray.upper < -1e-9

    def _bracket(self, primal: Search, dual: Search) -> Bracket:
        line = self.line
        decisions = (
            dict(zip(self.minimax.decisions, line.decisions(dual.dual.v), strict=True)) if dual.dual else {}
        )
        values = {**self.minimax.values, **decisions}
        objective, *robust = (self._evidence(case, primal, dual, values) for case in range(len(line.parts)))
        return Bracket(
            line.value(primal.lower, -math.inf),
            line.value(dual.upper, math.inf),
            line.spread,
            objective.distribution,
            objective.certificate,
            decisions,
            tuple(robust),
            attained=not primal.at_limit,
            bound=objective.bound,
            linear_multipliers={}
            if primal.atoms is None
            else line.linear_multipliers(primal.program, *primal.atoms[::2]),
        )

    def _evidence(self, case: int, primal: Search, dual: Search, values: Values) -> RobustEvidence:
        part, atoms, weight = self.line.parts[case], None, 0.0
        certificate, bound, excess = None, None, math.inf
        if primal.atoms is not None:
            atoms, weight = translate.user_atoms(primal.program, part.measure, case, primal.atoms)
        if dual.dual:
            bound = self.faces.bound(case, dual.program, dual.dual.v, values, atoms)
            weights, confined = list(bound.multipliers), bool(bound.faces and part.measure.case.randoms)
            certificate = translate.certificate(
                dual.program, part, case, dual.dual.v, weights, values, confined
            )
            shares = part.measure.shaping.shares
            excess = to_float(sum(s * c for s, c in zip(shares, certificate._detail.constants, strict=True)))
            atoms = replace(atoms, multipliers=weights) if atoms else None
        distribution = translate.distribution(part.measure, atoms, values) if atoms else None
        multiplier = weight * self.line.parts[0].size / part.size
        return RobustEvidence(distribution, certificate, multiplier, excess, bound)


def _width(bracket: Bracket) -> tuple[int, float]:
    """Orders outcomes by their bracket, the narrowest first."""
    if bracket.lower == bracket.upper:
        return 0, 0.0
    missing = math.isinf(bracket.lower) + 2 * math.isinf(bracket.upper)
    return missing, 0.0 if missing else bracket.upper - bracket.lower


def _advice(settings: Settings) -> str:
    if not settings.seconds_left:
        return "Time ran out: raise time_limit."
    return "Floating point does not reach this tolerance here: raise tol, or use moments of lower degree."
