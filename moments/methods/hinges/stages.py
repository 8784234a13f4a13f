"""The order in which the methods are tried."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from moments._typing import Array
from moments.errors import InfeasibleError, ModelError
from moments.progress import progress

from .atoms import best_atoms, to_frame
from .columns import generate
from .decisions import Prices, nominal, polish, run_off
from .evidence import Incumbents, floor, inside, no_floor, separate_ceiling
from .patterns import MAX_ENUMERATED
from .problem import HingeProblem, HingeResult
from .relaxation import Relaxed, relax
from .scaled import Scaled, scale
from .support import search, split


def solve(problem: HingeProblem, tol: float = 1e-6, deadline: float | None = None) -> HingeResult:
    """Bracket the min-max value of `problem`.

    The bracket closes for up to 30 hinges on the whole space. With more, or with a support that matters,
    a gap may remain.

    Args:
        tol: the gap to reach, relative to the most that randomness can add to the value: the sum over the
            hinges of `(hypot(level, deviation) - abs(level)) / 2`.
        deadline: a value of `time.monotonic()` at which to return the best bracket so far.

    Raises:
        InfeasibleError: no decision is feasible, or two faces of the support rule out the moments.

    >>> result = solve(HingeProblem(offset=[-3.0], loading=[[4.0]]))  # Scarf: (5 - 3) / 2
    >>> round(result.lower, 9), round(result.upper, 9)
    (1.0, 1.0)
    """
    if not 0 < tol < np.inf:
        raise ModelError(f"tol={tol} must be a positive number.")
    scaled = scale(problem)
    _check_support(scaled)
    start, linear_multipliers = nominal(scaled)
    if linear_multipliers is not None:
        start, scaled = run_off(scaled, start)
    if (decision := polish(scaled, start)) is None:
        raise InfeasibleError("The constraints on the decision conflict by a hair: relax one of them.")
    with progress(f"Worst case of {len(scaled.offset)} hinges") as advance:
        work = _Work(
            scaled, decision, linear_multipliers, tol, np.inf if deadline is None else deadline, advance
        )
        exact = work.narrow()
    bracket = work.bracket
    top, bottom, unit = bracket.ceiling, bracket.floor, scaled.unit
    shares = row_prices = None
    if bottom.linear_multipliers is not None:
        shares = bottom.linear_multipliers.shares
        row_prices = (
            bottom.linear_multipliers.rows[len(scaled.rows) - len(scaled.lengths) :] * unit / scaled.lengths
        )
    return HingeResult(
        decision=top.decision * scaled.steps,
        points=bottom.points,
        weights=bottom.weights,
        constant=top.constant * unit,
        linear=top.linear * unit,
        quadratic=top.quadratic * unit,
        lower=-np.inf if linear_multipliers is None else bottom.value * unit,
        upper=-np.inf if linear_multipliers is None else top.value * unit,
        exact=exact,
        products=[table * unit for table in top.products],
        shares=shares,
        linear_multipliers=row_prices,
    )


def _check_support(problem: Scaled) -> None:
    """Each face, and each product of two, is nonnegative on the support, and so must its mean be."""
    if (problem.faces[:, 0] < -1e-14).any():
        raise InfeasibleError("The mean lies outside the support: move it, or widen the support.")
    if (problem.faces @ problem.faces.T < -1e-13).any() or (problem.faces[:, 0] <= 0).any():
        raise InfeasibleError(
            "No distribution on the support has this mean and covariance: a product of two functions that "
            "are nonnegative there would have a negative mean, or one with mean 0 would vary. "
            "Widen the support."
        )


class _Work:
    """The bracket so far, and the latest guesses at the prices and at the weights of the patterns."""

    def __init__(
        self,
        problem: Scaled,
        decision: Array,
        linear_multipliers: Prices | None,
        tol: float,
        deadline: float,
        advance: Callable[[], None],
    ) -> None:
        self.problem, self.whole = problem, replace(problem, faces=problem.faces[:0])
        self.tol, self.deadline, self.advance = tol, deadline, advance
        #: Whether there is anything to narrow: the value is finite, and randomness reaches the hinges.
        self.open = linear_multipliers is not None and bool(problem.loading.any())
        self.linear_multipliers = linear_multipliers or Prices(
            np.zeros(len(problem.offset)), np.zeros(len(problem.rows))
        )
        self.atoms = best_atoms(self.linear_multipliers.shares.round()[None], np.ones(1), problem.loading)
        points, weights, _ = self.atoms
        self.bracket = Incumbents(
            separate_ceiling(problem, decision),
            floor(self.whole, points, weights, decision, linear_multipliers),
        )

    def narrow(self) -> bool:
        """Narrow the bracket, and say whether the exact method alone did it."""
        exact = self._on_whole_space() if self.open else True
        if inside(self.problem, self.bracket.floor.points):
            return exact
        self._on_support()
        return False

    def _on_whole_space(self) -> bool:
        """A certificate found here holds on any support. The distribution does only if it happens to fit."""
        exact, confined = len(self.problem.offset) <= MAX_ENUMERATED, len(self.problem.faces) > 0
        until = self._after(1.0 if exact and not confined else 0.4)
        saddle = generate(self.whole, self.bracket, self.linear_multipliers, self.tol, until, self.advance)
        self.linear_multipliers = saddle.balance
        if confined:  # a little more weight on each pattern gives the search on the support more to work with
            weights = saddle.weights + 0.01 / len(saddle.weights) / saddle.leverage()
            self.atoms = best_atoms(saddle.patterns, weights, self.problem.loading)
        if not exact and not self._closed():
            self._relax(self.whole, 0.5 if confined else 1.0)
        return exact

    def _on_support(self) -> None:
        problem, bracket = self.problem, self.bracket
        bracket.floor = no_floor(problem)
        relaxed = self._relax(problem, 0.5) if self.open else None
        points, weights, patterns = self.atoms
        starts = [
            (to_frame(points, weights), patterns, bracket.ceiling.decision, self.linear_multipliers.rows)
        ]
        if relaxed and len(relaxed.patterns):
            frame, patterns = split(problem, relaxed.patterns, relaxed.moments, self._after(0.5))
            if len(frame):
                starts.insert(0, (frame, patterns, relaxed.ceiling.decision, relaxed.linear_multipliers))
        for start in starts:
            for rounds, found in enumerate(search(problem, *start, self.deadline)):
                self.advance()
                if len(found.weights):
                    bracket.offer(found)
                if self._closed() or (len(found.weights) and not self.open):
                    return
                if rounds > 1 and bracket.ceiling.value - found.value > 30 * bracket.gap:
                    break  # this search will not catch up

    def _relax(self, problem: Scaled, share: float) -> Relaxed | None:
        if relaxed := relax(
            problem, self.bracket.ceiling.decision, self.linear_multipliers.shares, self._after(share)
        ):
            self.bracket.offer(relaxed.ceiling)
        self.advance()
        return relaxed

    def _closed(self) -> bool:
        problem, best = self.problem, self.bracket.ceiling.decision
        return self.bracket.gap <= self.tol / 10 * problem.size(best) + 8 * problem.rounding(
            best, self.linear_multipliers.shares
        )

    def _after(self, share: float) -> float:
        """The moment when this share of the remaining time is up."""
        now = time.monotonic()
        return now + share * (self.deadline - now)
