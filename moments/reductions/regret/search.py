"""The decision with the least worst regret.

A distribution together with a hindsight decision gives a lower bound on the regret of every decision. The
least of the largest of these bounds is the lower end, and names the next decision to try. A search over the
hindsight decision, with one solve at each point, then finds the pairs against which that decision does worst.
The upper end is proved last, at the decision found, by `HindsightBound`.

Relative regret needs no ratio: it is above `level` just where `E[cost - level * cost in hindsight] > 0`.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from moments.algebra.curvature import curvature, derivative
from moments.checker.evidence import Plane
from moments.core.conflicts import listing
from moments.errors import ModelError
from moments.evidence.bracket import Bracket
from moments.evidence.distribution import Distribution
from moments.language import terms
from moments.language.statement import Statement
from moments.language.text import expectation_text, text
from moments.reductions.axis import FARTHEST, Axis
from moments.reductions.convex.oracle import is_convex
from moments.reductions.convex.terms import nodes_of
from moments.reductions.grid_search import Evaluation, GridSearch
from moments.reductions.oracle import MARGIN, Oracle
from moments.reductions.protocol import Reduction, Solve
from moments.reductions.scores import mean

from .hindsight import HindsightBound

MAX_ROUNDS = 60
#: An expected cost below this share of its natural size cannot be told from 0.
_ZERO_COST = 1e-7
#: A regret that grows past this multiple of its natural size, as the search moves out, is taken as infinite.
_HUGE = 1e6
#: The share of the tolerance that the proved bracket may take up.
_WIDTH = 0.9
#: A gain below this many times the resolution of a solve is small enough to search the whole grid.
_NEARLY_SETTLED = 1e4
#: The first step of a climb is at least this share of the axis's unit, or rounding would hide the slope.
_LEAST_STEP = 1e-4
#: Tangents that meet within this share of the regret are as close as floats allow.
_TANGENT_ROUNDING = 1e-15


class MinimaxRegret(Reduction):
    """Regret, as a bound on an expectation for each decision in hindsight."""

    takes_nonlinear = True

    def accepts(self, statement: Statement, oracle: Oracle) -> bool:
        return statement.sense == "regret"

    def solve(self, statement: Statement, oracle: Oracle, inner: Solve) -> Bracket:
        if not is_convex(statement):
            raise ModelError(
                f"{statement} takes no search within its own, but {listing(statement.known.nonlinear)} needs "
                "one: give the mode or the mean that is left open, or use minimax."
            )
        if any(term.op == "norm" for term in nodes_of([statement.objective.mean])):
            raise ModelError(
                f"{statement} holds the norm 2 of a decision, which no regret takes: use p=1 or p=inf."
            )
        return RegretSearch(statement, oracle).solve()


class Pair(NamedTuple):
    """A `hindsight` decision, the bracket whose distribution favours it, and its expected `cost` there."""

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
    """The regret of a decision has no bound, as the bracket and the hindsight decision in this show."""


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
        self.least = float(self.relative)  # The regret against oneself.
        self.pairs: list[Pair] = []
        #: Whether every problem of the latest search was solved to the tolerance.
        self.sound = True
        #: The worst hindsight decision on each side of the decision, and how far it last moved.
        self.peaks: dict[int, tuple[float, float]] = {}
        #: The bracket at each hindsight decision of the latest search.
        self.brackets: dict[float, Bracket] = {}
        #: The tangents that the latest lower end rests on.
        self.tangents: list[Tangent] = []

    def solve(self) -> Bracket:
        try:
            return self._solve()
        except _Unbounded as found:
            note = f"The regret grows without end at the {self.decision.name} tried: add a constraint."
            endless = Bracket(self.least, attained=False, exact=False, note=note)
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
        choice, level = self.axis.clip(self.axis.center) if self.given is None else self.given, self.least
        if self.relative:  # A ratio of 1 may leave a bound infinite that any true level would not.
            level += 0.01
        self._search_hindsight(choice, level, "look")
        if not self.pairs:
            return Bracket(self.least, note="No distribution was found.")
        stage = "climb"
        for _ in range(MAX_ROUNDS):
            choice, level, lower = self._best_decision(choice)
            self._search_hindsight(choice, level, stage)
            worst = self._worst(choice)
            gain = (self._regret(worst, choice) - level) * (worst.cost if self.relative else 1.0)
            calm = gain <= 3 * self._resolution(worst.bracket)
            settled = calm and stage == "grid"
            if settled and (bracket := self._proved(self._found(worst, choice, lower, settled), level)):
                return bracket
            if not self.settings.seconds_left:
                break
            stage = (
                "grid"
                if gain <= _NEARLY_SETTLED * self._resolution(worst.bracket) and not settled
                else "climb"
            )
        return self._found(self._worst(choice), choice, lower, settled=False)

    def _found(self, worst: Pair, choice: float, lower: float, settled: bool) -> Bracket:
        """What the search alone shows."""
        estimate = max(self._regret(worst, choice), self.least)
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
            lower=max(lower, self.least),
            upper=math.inf,
            size=size,
            estimate=estimate,
            distribution=self._facing(worst, choice),
            certificate=None,
            decisions={self.decision: choice},
            exact=failed,
            bound=None,
            hindsight=worst.hindsight,
            planes=tuple(self._plane(tangent, choice) for tangent in self.tangents),
            note=note,
        )

    def _plane(self, tangent: Tangent, choice: float) -> Plane:
        """The checker's form of a tangent."""
        atoms = self._facing(tangent.pair, choice)._atoms
        return Plane(0, 1.0, atoms, {self.decision: tangent.at}, hindsight=tangent.pair.hindsight)

    def _proved(self, found: Bracket, level: float) -> Bracket | None:
        """`found`, closed if its upper end can be proved; None if the attempt meets a worse pair."""
        assert found.estimate is not None
        choice = found.decisions[self.decision]
        target = found.lower + _WIDTH * self.settings.tol * max(found.estimate, MARGIN * found.size)
        prover = HindsightBound(
            self.cost, self.decision, self.axis, self.oracle, choice, level if self.relative else 1.0
        )
        if math.isfinite(upper := prover.upper_bound(found.estimate, target, self.relative, self.brackets)):
            note = f"The worst regret is against {self.decision.name} = {self._worst(choice).hindsight:.8g}."
            return replace(found, upper=upper, bound=prover.evidence, exact=True, note=note)
        if tried := prover.brackets.keys() - self.brackets.keys():
            hindsight = max(tried, key=lambda hindsight: prover.brackets[hindsight].lower)
            if (pair := self._pair(choice, hindsight, level)) and self._regret(pair, choice) > target:
                self.pairs.append(pair)
                self.peaks[1 if hindsight > choice else -1] = hindsight, self.axis.unit
                return None
        return found

    def _search_hindsight(self, choice: float, level: float, stage: str) -> None:
        """Add the pairs that do most harm to `choice`, by a rough look, a local climb or a grid search."""
        self.sound, self.brackets = True, {}
        for side, ends in ((-1, (-math.inf, choice)), (1, (choice, math.inf))):
            axis = self.axis.within(*ends)
            found: dict[float, Pair] = {}

            def sample(hindsight: float, found: dict[float, Pair] = found) -> Evaluation:
                if (pair := self._pair(choice, hindsight, level)) is None:
                    return Evaluation(-math.inf)
                found[hindsight] = pair
                return Evaluation(pair.bracket.lower, self._resolution(pair.bracket))

            grid = GridSearch(sample, axis, self.settings)
            previous, moved = self.peaks.get(side, (choice, 0.1 * axis.unit))
            if stage == "look":
                grid.look(axis.grid(3))
            else:
                grid.climb(axis.clip(previous), min(max(moved / 2, _LEAST_STEP * axis.unit), 0.1 * axis.unit))
            if stage == "grid":
                grid.maximise(even=5, peaks=2)
            if found:
                top = max(found, key=grid)
                if (
                    not self.relative
                    and grid.ran_away(top)
                    and grid(top) > _HUGE * self.pairs[0].bracket.size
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
            bracket = self.brackets[hindsight] = self.oracle.at({self.decision: choice}).sup(gap)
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
        if (
            self.relative
            and cost <= _ZERO_COST * self.oracle.at({self.decision: hindsight}).frame(self.cost)[1]
        ):
            raise ModelError(
                f"{expectation_text(self.cost)} can fall to {cost:.3g} at {self.decision.name} = "
                f"{hindsight:.6g}, but relative regret needs a cost that stays well above 0: add the fixed "
                "costs, or use absolute regret."
            )
        return Pair(hindsight, bracket, cost)

    def _resolution(self, bracket: Bracket) -> float:
        gap, least = bracket.upper - bracket.lower, MARGIN * self.settings.tol * bracket.size
        return max(least, min(gap, 10 * least)) if math.isfinite(gap) else least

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

    def _best_decision(self, start: float) -> tuple[float, float, float]:
        """The decision with the least regret against the pairs, that regret, and a lower bound on it."""
        choice, lower = start, self.least
        if self.given is None and self.convex:
            choice, lower = self._lowest(start)
        elif self.given is None:
            resolution = MARGIN * self.settings.tol * abs(self._tangent(start).height)
            grid = GridSearch(
                lambda x: Evaluation(-self._tangent(x).height, resolution), self.axis, self.settings
            )
            grid.look([start])
            choice = grid.maximise(even=40)
        return choice, max(self._tangent(choice).height, self.least), lower

    def _lowest(self, start: float) -> tuple[float, float]:
        """The minimum of a convex regret, between tangents from either side, and where they cross."""
        tangent, step = self._tangent(start), 0.1 * self.axis.unit
        while True:
            onward = self.axis.clip(tangent.at - math.copysign(step, tangent.slope))
            if tangent.slope == 0 or onward == tangent.at:
                self.tangents = [tangent]
                return tangent.at, tangent.height
            if step > FARTHEST * self.axis.unit:
                return tangent.at, self.least
            previous, tangent, step = tangent, self._tangent(onward), 3 * step
            if previous.slope * tangent.slope < 0:
                break
        left, right = sorted([previous, tangent])
        for _ in range(100):
            reach = (left.height - right.height + right.slope * (right.at - left.at)) / (
                right.slope - left.slope
            )
            lower = left.height + left.slope * reach
            tangent = self._tangent(min(max(left.at + reach, left.at), right.at))
            if tangent.height - lower <= _TANGENT_ROUNDING * abs(tangent.height) or tangent.at in (
                left.at,
                right.at,
            ):
                break
            left, right = (tangent, right) if tangent.slope < 0 else (left, tangent)
        self.tangents = [left, right]
        return tangent.at, lower
