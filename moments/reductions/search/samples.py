"""A problem at single values of one scalar decision."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

from moments.checker.chance import Chance
from moments.checker.evidence import Atoms
from moments.checker.exact import nearest
from moments.checker.piecewise import UnivariateAlgebra
from moments.core.minimax import Conflict
from moments.evidence.bracket import Bracket
from moments.language.objective import Objective
from moments.language.statement import RobustConstraint, Statement
from moments.language.terms import Variable
from moments.reductions.decisions.choice import Choice, evidence, excess
from moments.reductions.oracle import Oracle, guess
from moments.reductions.protocol import Solve
from moments.reductions.ratio import ZeroDenominator

#: After the checker has refused a decision, constraints are to be met by this share of their size.
_INSIDE = 1e-9


@dataclass(frozen=True)
class ScalarSample:
    """The worst cases at one value of the scalar, under the best of any other decisions.

    Attributes:
        meets: whether the constraints are met there.
        atoms: those of each worst case that has some, by the number that the checker gives its function.
    """

    bracket: Bracket = field(default_factory=Bracket)
    meets: bool = False
    atoms: dict[int, Atoms] = field(default_factory=dict)

    @classmethod
    def of(cls, bracket: Bracket, meets: bool) -> ScalarSample:
        found = enumerate([bracket.distribution, *(one.distribution for one in bracket.robust)])
        return cls(bracket, meets, {k: distribution._atoms for k, distribution in found if distribution})

    @property
    def value(self) -> float:
        return guess(self.bracket) if self.meets else math.inf


class ScalarSamples:
    """Solves `statement` at each value of `scalar` once.

    Attributes:
        undefined: the values at which no distribution fits, or a ratio has no value, with the error.
        roughly: whether a value far above the best so far need not be found exactly.
    """

    def __init__(self, statement: Statement, oracle: Oracle, inner: Solve, scalar: Variable) -> None:
        algebra = UnivariateAlgebra.stating(oracle.values)
        self.statement = replace(statement, robust=tuple(_as_read(one, algebra) for one in statement.robust))
        self.oracle, self.inner, self.scalar = oracle, inner, scalar
        self.others = tuple(d for d in oracle.free(*statement.variables) if d != scalar)
        self.moves_moments = scalar in statement.known_decisions
        self.found: dict[float, ScalarSample] = {}
        self.undefined: dict[float, ZeroDenominator | Conflict] = {}
        self.roughly = True
        self._choices: dict[float | None, Choice] = {}
        self._robust: dict[float, list[Bracket]] = {}

    def __call__(self, point: float) -> ScalarSample:
        if point not in self.found:
            try:
                self.found[point] = self._with_others(point) if self.others else self._alone(point)
            except (ZeroDenominator, Conflict) as error:
                if isinstance(error, Conflict) and not self.moves_moments:
                    raise
                self.found[point], self.undefined[point] = ScalarSample(), error
        return self.found[point]

    @property
    def best(self) -> float | None:
        """The best value that meets the constraints, if one has been found."""
        allowed = [point for point, sample in self.found.items() if sample.meets]
        return min(allowed, key=lambda point: self.found[point].value, default=None)

    @property
    def without_distribution(self) -> float | None:
        """The value nearest to the best one at which no distribution was found to fit, if there is any."""
        empty, best = [x for x, error in self.undefined.items() if isinstance(error, Conflict)], self.best
        return min(empty, key=lambda point: abs(point - (best or 0.0)), default=None)

    def choice(self, point: float) -> Choice:
        """The goals. Unless the moments depend on the scalar, they are the same at all its values."""
        key = point if self.moves_moments or self.others else None
        if key not in self._choices:
            oracle = self.oracle if key is None else self._oracle(point)
            self._choices[key] = Choice.of(self.statement, oracle, self.inner)
        return self._choices[key]

    def shortfall(self, point: float) -> float:
        """A number that is positive where the scalar, as the only decision, misses a robust constraint."""
        try:
            return self._shortfall(point)
        except (ZeroDenominator, Conflict):
            self(point)
            return 1.0

    def _shortfall(self, point: float) -> float:
        margin = _INSIDE if self.oracle.settings.inside else 0.0
        return min(max(map(excess, self._constraints(point)), default=-1.0) + margin, 1.0)

    def _constraints(self, point: float) -> list[Bracket]:
        if point not in self._robust:
            self._robust[point] = [goal.at({self.scalar: point}) for goal in self.choice(point).robust]
        return self._robust[point]

    def _oracle(self, point: float) -> Oracle:
        """No structure reads a decision that has a value."""
        oracle = self.oracle.at({self.scalar: point}).over(self.oracle.known)
        return replace(oracle, settings=replace(oracle.settings, general=True), searching=True)

    def _alone(self, point: float) -> ScalarSample:
        robust, bracket = self._constraints(point), Bracket()
        meets = self._shortfall(point) <= 0
        is_close = all(one.lower <= self.oracle.settings.tol * one.natural_size for one in robust)
        if meets or is_close or self.moves_moments:
            uppers = (one.bracket.upper for one in self.found.values() if one.meets and self.roughly)
            bracket = self.choice(point).goal.at({self.scalar: point}, min(uppers, default=math.inf))
        return ScalarSample.of(replace(bracket, robust=tuple(map(evidence, robust))), meets)

    def _with_others(self, point: float) -> ScalarSample:
        bracket = self.inner(self.statement, self._oracle(point))
        meets = bracket.conflict is None and (bool(bracket.decisions) or bracket.upper == -math.inf)
        return ScalarSample.of(replace(bracket, decisions={**bracket.decisions, self.scalar: point}), meets)


def _as_read(constraint: RobustConstraint, algebra: UnivariateAlgebra) -> RobustConstraint:
    """The checker reads a chance constraint as one on a probability, whatever factor it was written with."""
    if (chance := Chance.read(constraint, algebra)) is None:
        return constraint
    return replace(constraint, objective=Objective(chance.event), bound=nearest(chance.risk))
