"""The decision with the least worst regret.

A distribution together with a rival decision gives a lower bound on the regret of every decision. The least
of the largest of these bounds is the lower end, and names the next decision to try. A search over the rival,
with one game at each point, then finds the pairs against which that decision does worst. The upper end
is proved last, at the decision found, by `Rivals`.

Relative regret needs no ratio in a game: it is above `level` just where `E[cost - level * rival's cost] > 0`.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from moments.checker.evidence import Plane
from moments.errors import ModelError
from moments.evidence.distribution import Distribution
from moments.evidence.outcome import Outcome
from moments.language import terms
from moments.language.statement import Statement
from moments.language.text import expectation_text, text

from .adversary import MARGIN, Adversary
from .algebra import curvature, derivative
from .axis import Axis
from .rivals import Rivals
from .scan import Sample, Scan
from .scores import mean

MAX_ROUNDS = 60
#: An expected cost below this share of its natural size cannot be told from 0.
_ZERO = 1e-7
#: A regret that grows past this multiple of its natural size, as the rival moves away, is taken as infinite.
_HUGE = 1e6
#: The share of the tolerance that the proved bracket may take up.
_WIDTH = 0.9


class Pair(NamedTuple):
    """A `rival` decision, the game whose distribution favours it, and its expected `cost` there."""

    rival: float
    outcome: Outcome
    cost: float


class Line(NamedTuple):
    """A tangent to the regret against the pairs found."""

    at: float
    height: float
    slope: float
    pair: Pair


class _Unbounded(Exception):
    """The regret of a decision has no bound, as the outcome and the rival that this carries show."""


class Regret:
    def __init__(self, statement: Statement, adversary: Adversary) -> None:
        self.cost, self.relative, self.adversary = statement.objective.mean, statement.relative, adversary
        decisions = adversary.free(self.cost)
        if len(decisions) != 1:
            raise ModelError(
                f"{text(self.cost)} holds {len(decisions)} decisions, but regret needs one scalar Decision: "
                "make any others parameters."
            )
        (self.decision,), self.settings = decisions, adversary.settings
        if statement.at is not None and not terms.is_fixed(statement.at):
            raise ModelError(f"at={text(statement.at)} varies: give a number or a parameter.")
        self.given = None if statement.at is None else adversary.number(statement.at)
        self.axis = Axis.of(self.decision, [(self.cost, adversary)])
        if self.given is not None and self.axis.clip(self.given) != self.given:
            raise ModelError(
                f"at={self.given:g} is outside [{self.axis.lower:g}, {self.axis.upper:g}], the range of "
                f"{self.decision.name}: choose a value inside it, or widen the bounds."
            )
        self.slope = derivative(self.cost, self.decision)
        self.convex = curvature(self.cost, adversary.values).convex
        self.floor = float(self.relative)  # The regret against oneself.
        self.pairs: list[Pair] = []
        #: Whether every game of the latest challenge was solved to the tolerance.
        self.sound = True
        #: The worst rival below the decision and the worst above it, and how far each last moved.
        self.peaks: dict[int, tuple[float, float]] = {}
        #: The game at each rival of the latest challenge.
        self.games: dict[float, Outcome] = {}
        #: The tangents that the latest lower end rests on.
        self.tangents: list[Line] = []

    def solve(self) -> Outcome:
        try:
            return self._solve()
        except _Unbounded as found:
            note = f"The regret grows without end at the {self.decision.name} tried: add a constraint."
            endless = Outcome(self.floor, attained=False, exact=False, note=note)
            if self.given is None:
                return endless
            outcome, rival = found.args
            return replace(
                endless,
                lower=outcome.lower,
                distribution=outcome.distribution,
                decisions={self.decision: self.given},
                hindsight=rival,
                room=outcome.room,
            )

    def _solve(self) -> Outcome:
        choice, level = self.axis.clip(self.axis.center) if self.given is None else self.given, self.floor
        if self.relative:  # A ratio of 1 may leave a game unbounded that any true level would not.
            level += 0.01
        self._challenge(choice, level, "look")
        if not self.pairs:
            return Outcome(self.floor, note="No distribution was found.")
        stage = "climb"
        for _ in range(MAX_ROUNDS):
            choice, level, lower = self._best_reply(choice)
            self._challenge(choice, level, stage)
            worst = self._worst(choice)
            gain = (self._regret(worst, choice) - level) * (worst.cost if self.relative else 1.0)
            calm = gain <= 3 * self._resolution(worst.outcome)
            settled = calm and stage == "survey"
            if settled and (outcome := self._proved(self._found(worst, choice, lower, settled), level)):
                return outcome
            if not self.settings.seconds_left:
                break
            stage = "survey" if gain <= 1e4 * self._resolution(worst.outcome) and not settled else "climb"
        return self._found(self._worst(choice), choice, lower, settled=False)

    def _found(self, worst: Pair, choice: float, lower: float, settled: bool) -> Outcome:
        """What the search alone shows."""
        estimate = max(self._regret(worst, choice), self.floor)
        size = worst.outcome.size / (worst.cost if self.relative else 1.0)
        lower = estimate if self.given is not None else lower
        note = (
            f"The regret is against {self.decision.name} = {worst.rival:.8g}, which a search found, so only "
            "the lower end is proved."
        )
        if failed := not (settled and self.sound):
            note = "The search for the worst regret did not reach this tolerance: raise tol."
        return replace(
            worst.outcome,
            lower=max(lower, self.floor),
            upper=math.inf,
            size=size,
            estimate=estimate,
            distribution=self._facing(worst, choice),
            certificate=None,
            decisions={self.decision: choice},
            exact=failed,
            bound=None,
            hindsight=worst.rival,
            planes=tuple(self._plane(line, choice) for line in self.tangents),
            note=note,
        )

    def _plane(self, line: Line, choice: float) -> Plane:
        """The checker's form of a tangent."""
        atoms = self._facing(line.pair, choice)._atoms
        return Plane(0, 1.0, atoms, {self.decision: line.at}, hindsight=line.pair.rival)

    def _proved(self, found: Outcome, level: float) -> Outcome | None:
        """`found`, closed if its upper end can be proved; None if the attempt meets a worse rival."""
        assert found.estimate is not None
        choice = found.decisions[self.decision]
        target = found.lower + _WIDTH * self.settings.tol * max(found.estimate, MARGIN * found.size)
        rivals = Rivals(
            self.cost, self.decision, self.axis, self.adversary, choice, level if self.relative else 1.0
        )
        if math.isfinite(upper := rivals.ceiling(found.estimate, target, self.relative, self.games)):
            note = f"The worst regret is against {self.decision.name} = {self._worst(choice).rival:.8g}."
            return replace(found, upper=upper, bound=rivals.cover, exact=True, note=note)
        if tried := rivals.games.keys() - self.games.keys():
            rival = max(tried, key=lambda rival: rivals.games[rival].lower)
            if (pair := self._pair(choice, rival, level)) and self._regret(pair, choice) > target:
                self.pairs.append(pair)
                self.peaks[1 if rival > choice else -1] = rival, self.axis.unit
                return None
        return found

    # The adversary's side.

    def _challenge(self, choice: float, level: float, stage: str) -> None:
        """Add the pairs that do most harm to `choice`, from a rough look, a local climb or a full survey."""
        self.sound, self.games = True, {}
        for side, ends in ((-1, (-math.inf, choice)), (1, (choice, math.inf))):
            axis = self.axis.within(*ends)
            found: dict[float, Pair] = {}

            def sample(rival: float, found: dict[float, Pair] = found) -> Sample:
                if (pair := self._pair(choice, rival, level)) is None:
                    return Sample(-math.inf)
                found[rival] = pair
                return Sample(pair.outcome.lower, self._resolution(pair.outcome))

            scan = Scan(sample, axis, self.settings)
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
                    and scan(top) > _HUGE * self.pairs[0].outcome.size
                ):
                    raise _Unbounded(found[top].outcome, top)
                self.peaks[side] = top, abs(top - previous) if stage != "look" else axis.unit
                self.pairs += found.values() if stage == "look" else [found[top]]

    def _pair(self, choice: float, rival: float, level: float) -> Pair | None:
        theirs = terms.substitute(self.cost, {self.decision: rival})
        gap = terms.subtract(self.cost, terms.multiply(level, theirs) if self.relative else theirs)
        if rival == choice and self.pairs:  # Any distribution shows that there is no regret.
            outcome = self.pairs[0].outcome
            outcome = replace(outcome, lower=self._mean(outcome, gap, choice), upper=math.inf)
        else:
            outcome = self.games[rival] = self.adversary.at({self.decision: choice}).sup(gap)
            self.sound &= outcome.is_closed(self.settings.tol) or outcome.upper < 0
        if outcome.lower == math.inf:
            if not self.relative:
                raise _Unbounded(outcome, rival)
            self.sound = False  # The level is too low, but by how much is not known.
            outcome = (
                replace(outcome, lower=self._mean(outcome, gap, choice)) if outcome.distribution else outcome
            )
        if outcome.distribution is None:
            if "random" not in terms.kinds(self.cost):
                raise ModelError(
                    f"Nothing in {text(self.cost)} is random, so there is no regret: use minimax."
                )
            return None
        cost = self._mean(outcome, self.cost, rival)
        if self.relative and cost <= _ZERO * self.adversary.at({self.decision: rival}).frame(self.cost)[1]:
            raise ModelError(
                f"{expectation_text(self.cost)} can fall to {cost:.3g} at {self.decision.name} = "
                f"{rival:.6g}, but relative regret needs a cost that stays well above 0: add the fixed "
                "costs, or use absolute regret."
            )
        return Pair(rival, outcome, cost)

    def _resolution(self, outcome: Outcome) -> float:
        gap, least = outcome.upper - outcome.lower, MARGIN * self.settings.tol * outcome.size
        return max(least, min(gap, 10 * least)) if math.isfinite(gap) else least

    # The decision maker's side.

    def _mean(self, outcome: Outcome, term: terms.Term, choice: float) -> float:
        return mean(outcome.distribution, term, {self.decision: choice})

    def _regret(self, pair: Pair, choice: float) -> float:
        own = self._mean(pair.outcome, self.cost, choice)
        return own / pair.cost if self.relative else own - pair.cost

    def _worst(self, choice: float) -> Pair:
        return max(self.pairs, key=lambda pair: self._regret(pair, choice))

    def _facing(self, pair: Pair, choice: float) -> Distribution:
        assert pair.outcome.distribution is not None
        return replace(pair.outcome.distribution, _values={**self.adversary.values, self.decision: choice})

    def _tangent(self, choice: float) -> Line:
        pair = self._worst(choice)
        slope = self._mean(pair.outcome, self.slope, choice) / (pair.cost if self.relative else 1.0)
        return Line(choice, self._regret(pair, choice), slope, pair)

    def _best_reply(self, start: float) -> tuple[float, float, float]:
        """The decision with the least regret against the pairs, that regret, and a proved floor for it."""
        choice, lower = start, self.floor
        if self.given is None and self.convex:
            choice, lower = self._lowest(start)
        elif self.given is None:
            resolution = MARGIN * self.settings.tol * abs(self._tangent(start).height)
            scan = Scan(lambda x: Sample(-self._tangent(x).height, resolution), self.axis, self.settings)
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
