"""The decision with the least worst regret.

A distribution together with a rival decision gives a lower bound on the regret of every decision. The least
of the largest of these bounds is the lower end, and names the next decision to try. A search over the rival,
with one game at each point, then finds the pairs against which that decision does worst. The upper end
is proved last, at the decision found, by `HindsightBound`.

Relative regret needs no ratio: it is above `level` just where `E[cost - level * cost in hindsight] > 0`.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from moments.algebra.curvature import curvature, derivative
from moments.checker.evidence import Plane
from moments.errors import ModelError
from moments.evidence.bracket import Bracket
from moments.evidence.distribution import Distribution
from moments.language import terms
from moments.language.statement import Statement
from moments.language.text import expectation_text, text
from moments.reductions.axis import Axis
from moments.reductions.grid_search import Evaluation, GridSearch
from moments.reductions.oracle import MARGIN, Oracle
from moments.reductions.protocol import Reduction, Solve
from moments.reductions.scores import mean

from .hindsight import HindsightBound

MAX_ROUNDS = 60
#: An expected cost below this share of its natural size cannot be told from 0.
_ZERO = 1e-7
#: A regret that grows past this multiple of its natural size, as the rival moves away, is taken as infinite.
_HUGE = 1e6
#: The share of the tolerance that the proved bracket may take up.
_WIDTH = 0.9


class MinimaxRegret(Reduction):
    """Regret, as a bound on an expectation for each decision in hindsight."""

    def accepts(self, statement: Statement, oracle: Oracle) -> bool:
        return statement.sense == "regret"

    def solve(self, statement: Statement, oracle: Oracle, inner: Solve) -> Bracket:
        return RegretSearch(statement, oracle).solve()


class Pair(NamedTuple):
    """A `hindsight` decision, the game whose distribution favours it, and its expected `cost` there."""

    hindsight: float
    bracket: Bracket
    cost: float


class Tangent(NamedTuple):
    """A tangent to the regret against the pairs found."""

    at: float
    height: float
    slope: float
    pair: Pair


class _Unbounded(Exception):
    """The regret of a decision has no bound, as the outcome and the rival that this carries show."""


class RegretSearch:
    def __init__(self, statement: Statement, oracle: Oracle) -> None:
        self.cost, self.relative, self.oracle = statement.objective.mean, statement.relative, oracle
        decisions = oracle.free(self.cost)
        if len(decisions) != 1:
            raise ModelError(
                f"{text(self.cost)} holds {len(decisions)} decisions, but regret needs one scalar Decision: "
                "make any others parameters."
            )
        (self.decision,), self.settings = decisions, oracle.settings
        if statement.at is not None and not terms.is_fixed(statement.at):
            raise ModelError(f"at={text(statement.at)} varies: give a number or a parameter.")
        self.given = None if statement.at is None else oracle.number(statement.at)
        self.axis = Axis.of(self.decision, [(self.cost, oracle)])
        if self.given is not None and self.axis.clip(self.given) != self.given:
            raise ModelError(
                f"at={self.given:g} is outside [{self.axis.lower:g}, {self.axis.upper:g}], the range of "
                f"{self.decision.name}: choose a value inside it, or widen the bounds."
            )
        self.slope = derivative(self.cost, self.decision)
        self.convex = curvature(self.cost, oracle.values).convex
        self.floor = float(self.relative)  # The regret against oneself.
        self.pairs: list[Pair] = []
        #: Whether every game of the latest challenge was solved to the tolerance.
        self.sound = True
        #: The worst rival below the decision and the worst above it, and how far each last moved.
        self.peaks: dict[int, tuple[float, float]] = {}
        #: The game at each rival of the latest challenge.
        self.games: dict[float, Bracket] = {}
        #: The tangents that the latest lower end rests on.
        self.tangents: list[Tangent] = []

    def solve(self) -> Bracket:
        try:
            return self._solve()
        except _Unbounded as found:
            note = f"The regret grows without end at the {self.decision.name} tried: add a constraint."
            endless = Bracket(self.floor, attained=False, exact=False, note=note)
            if self.given is None:
                return endless
            bracket, hindsight = found.args
            return replace(
                endless,
                lower=bracket.lower,
                distribution=bracket.distribution,
                decisions={self.decision: self.given},
                hindsight=hindsight,
                room=bracket.room,
            )

    def _solve(self) -> Bracket:
        choice, level = self.axis.clip(self.axis.center) if self.given is None else self.given, self.floor
        if self.relative:  # A ratio of 1 may leave a game unbounded that any true level would not.
            level += 0.01
        self._challenge(choice, level, "look")
        if not self.pairs:
            return Bracket(self.floor, note="No distribution was found.")
        stage = "climb"
        for _ in range(MAX_ROUNDS):
            choice, level, lower = self._best_reply(choice)
            self._challenge(choice, level, stage)
            worst = self._worst(choice)
            gain = (self._regret(worst, choice) - level) * (worst.cost if self.relative else 1.0)
            calm = gain <= 3 * self._resolution(worst.bracket)
            settled = calm and stage == "survey"
            if settled and (bracket := self._proved(self._found(worst, choice, lower, settled), level)):
                return bracket
            if not self.settings.seconds_left:
                break
            stage = "survey" if gain <= 1e4 * self._resolution(worst.bracket) and not settled else "climb"
        return self._found(self._worst(choice), choice, lower, settled=False)

    def _found(self, worst: Pair, choice: float, lower: float, settled: bool) -> Bracket:
        """What the search alone shows."""
        estimate = max(self._regret(worst, choice), self.floor)
        size = worst.bracket.size / (worst.cost if self.relative else 1.0)
        lower = estimate if self.given is not None else lower
        note = (
            f"The regret is against {self.decision.name} = {worst.hindsight:.8g}, which a search found, "
            "so only the lower end is proved."
        )
        if failed := not (settled and self.sound):
            note = "The search for the worst regret did not reach this tolerance: raise tol."
        return replace(
            worst.bracket,
            lower=max(lower, self.floor),
            upper=math.inf,
            size=size,
            estimate=estimate,
            distribution=self._facing(worst, choice),
            certificate=None,
            decisions={self.decision: choice},
            exact=failed,
            bound=None,
            hindsight=worst.hindsight,
            planes=tuple(self._plane(line, choice) for line in self.tangents),
            note=note,
        )

    def _plane(self, line: Tangent, choice: float) -> Plane:
        """The checker's form of a tangent."""
        atoms = self._facing(line.pair, choice)._atoms
        return Plane(0, 1.0, atoms, {self.decision: line.at}, hindsight=line.pair.hindsight)

    def _proved(self, found: Bracket, level: float) -> Bracket | None:
        """`found`, closed if its upper end can be proved; None if the attempt meets a worse rival."""
        assert found.estimate is not None
        choice = found.decisions[self.decision]
        target = found.lower + _WIDTH * self.settings.tol * max(found.estimate, MARGIN * found.size)
        hindsights = HindsightBound(
            self.cost, self.decision, self.axis, self.oracle, choice, level if self.relative else 1.0
        )
        if math.isfinite(upper := hindsights.ceiling(found.estimate, target, self.relative, self.games)):
            note = f"The worst regret is against {self.decision.name} = {self._worst(choice).hindsight:.8g}."
            return replace(found, upper=upper, bound=hindsights.cover, exact=True, note=note)
        if tried := hindsights.games.keys() - self.games.keys():
            hindsight = max(tried, key=lambda hindsight: hindsights.games[hindsight].lower)
            if (pair := self._pair(choice, hindsight, level)) and self._regret(pair, choice) > target:
                self.pairs.append(pair)
                self.peaks[1 if hindsight > choice else -1] = hindsight, self.axis.unit
                return None
        return found

    # The adversary's side.

    def _challenge(self, choice: float, level: float, stage: str) -> None:
        """Add the pairs that do most harm to `choice`, from a rough look, a local climb or a full survey."""
        self.sound, self.games = True, {}
        for side, ends in ((-1, (-math.inf, choice)), (1, (choice, math.inf))):
            axis = self.axis.within(*ends)
            found: dict[float, Pair] = {}

            def sample(hindsight: float, found: dict[float, Pair] = found) -> Evaluation:
                if (pair := self._pair(choice, hindsight, level)) is None:
                    return Evaluation(-math.inf)
                found[hindsight] = pair
                return Evaluation(pair.bracket.lower, self._resolution(pair.bracket))

            scan = GridSearch(sample, axis, self.settings)
            previous, moved = self.peaks.get(side, (choice, 0.1 * axis.unit))
            if stage == "look":
                scan.look(axis.grid(3))
            else:
                scan.climb(axis.clip(previous), min(max(moved / 2, 1e-4 * axis.unit), 0.1 * axis.unit))
            if stage == "survey":
                scan.survey(even=5, peaks=2)
            if found:
                top = max(found, key=scan)
                if (
                    not self.relative
                    and scan.ran_away(top)
                    and scan(top) > _HUGE * self.pairs[0].bracket.size
                ):
                    raise _Unbounded(found[top].bracket, top)
                self.peaks[side] = top, abs(top - previous) if stage != "look" else axis.unit
                self.pairs += found.values() if stage == "look" else [found[top]]

    def _pair(self, choice: float, hindsight: float, level: float) -> Pair | None:
        theirs = terms.substitute(self.cost, {self.decision: hindsight})
        gap = terms.subtract(self.cost, terms.multiply(level, theirs) if self.relative else theirs)
        if hindsight == choice and self.pairs:  # Any distribution shows that there is no regret.
            bracket = self.pairs[0].bracket
            bracket = replace(bracket, lower=self._mean(bracket, gap, choice), upper=math.inf)
        else:
            bracket = self.games[hindsight] = self.oracle.at({self.decision: choice}).sup(gap)
            self.sound &= bracket.is_closed(self.settings.tol) or bracket.upper < 0
        if bracket.lower == math.inf:
            if not self.relative:
                raise _Unbounded(bracket, hindsight)
            self.sound = False  # The level is too low, but by how much is not known.
            bracket = (
                replace(bracket, lower=self._mean(bracket, gap, choice)) if bracket.distribution else bracket
            )
        if bracket.distribution is None:
            if "random" not in terms.kinds(self.cost):
                raise ModelError(
                    f"Nothing in {text(self.cost)} is random, so there is no regret: use minimax."
                )
            return None
        cost = self._mean(bracket, self.cost, hindsight)
        if self.relative and cost <= _ZERO * self.oracle.at({self.decision: hindsight}).frame(self.cost)[1]:
            raise ModelError(
                f"{expectation_text(self.cost)} can fall to {cost:.3g} at {self.decision.name} = "
                f"{hindsight:.6g}, but relative regret needs a cost that stays well above 0: add the fixed "
                "costs, or use absolute regret."
            )
        return Pair(hindsight, bracket, cost)

    def _resolution(self, bracket: Bracket) -> float:
        gap, least = bracket.upper - bracket.lower, MARGIN * self.settings.tol * bracket.size
        return max(least, min(gap, 10 * least)) if math.isfinite(gap) else least

    # The decision maker's side.

    def _mean(self, bracket: Bracket, term: terms.Term, choice: float) -> float:
        return mean(bracket.distribution, term, {self.decision: choice})

    def _regret(self, pair: Pair, choice: float) -> float:
        own = self._mean(pair.bracket, self.cost, choice)
        return own / pair.cost if self.relative else own - pair.cost

    def _worst(self, choice: float) -> Pair:
        return max(self.pairs, key=lambda pair: self._regret(pair, choice))

    def _facing(self, pair: Pair, choice: float) -> Distribution:
        assert pair.bracket.distribution is not None
        return replace(pair.bracket.distribution, _values={**self.oracle.values, self.decision: choice})

    def _tangent(self, choice: float) -> Tangent:
        pair = self._worst(choice)
        slope = self._mean(pair.bracket, self.slope, choice) / (pair.cost if self.relative else 1.0)
        return Tangent(choice, self._regret(pair, choice), slope, pair)

    def _best_reply(self, start: float) -> tuple[float, float, float]:
        """The decision with the least regret against the pairs, that regret, and a proved floor for it."""
        choice, lower = start, self.floor
        if self.given is None and self.convex:
            choice, lower = self._lowest(start)
        elif self.given is None:
            resolution = MARGIN * self.settings.tol * abs(self._tangent(start).height)
            scan = GridSearch(
                lambda x: Evaluation(-self._tangent(x).height, resolution), self.axis, self.settings
            )
            scan.look([start])
            choice = scan.survey(even=40)
        return choice, max(self._tangent(choice).height, self.floor), lower

    def _lowest(self, start: float) -> tuple[float, float]:
        """The minimum of a convex regret, between tangents from either side, and where they cross."""
        line, step = self._tangent(start), 0.1 * self.axis.unit
        while True:
            onward = self.axis.clip(line.at - math.copysign(step, line.slope))
            if line.slope == 0 or onward == line.at:
                self.tangents = [line]
                return line.at, line.height
            if step > 1e9 * self.axis.unit:
                return line.at, self.floor
            previous, line, step = line, self._tangent(onward), 3 * step
            if previous.slope * line.slope < 0:
                break
        left, right = sorted([previous, line])
        for _ in range(100):
            reach = (left.height - right.height + right.slope * (right.at - left.at)) / (
                right.slope - left.slope
            )
            lower = left.height + left.slope * reach
            line = self._tangent(min(max(left.at + reach, left.at), right.at))
            if line.height - lower <= 1e-15 * abs(line.height) or line.at in (left.at, right.at):
                break
            left, right = (line, right) if line.slope < 0 else (left, line)
        self.tangents = [left, right]
        return line.at, lower
