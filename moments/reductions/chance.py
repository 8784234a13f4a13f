"""Worst-case chance constraints: bounds on the probability of an event that holds decisions.

Where the decisions only move a threshold, a root search on the worst-case probability turns it into a linear
constraint, whatever is known. Otherwise the worst-case CVaR of the loss is kept at or below 0. That is
always safe, and under first and second moments on the whole space it loses nothing: Zymler, Kuhn and Rustem,
"Distributionally robust joint chance constraints with second-order moment information".
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

from moments.algebra.curvature import curvature
from moments.checker import chance as reading
from moments.checker import mean_bound, structure
from moments.checker.evidence import DualPoint, Plane
from moments.checker.exact import nearest
from moments.checker.lower import OVER_RISK
from moments.checker.piecewise import UnivariateAlgebra
from moments.errors import InfeasibleError, ModelError
from moments.evidence.bracket import Bracket, RobustEvidence
from moments.language import terms
from moments.language.objective import Objective, Tail
from moments.language.statement import RobustConstraint, Statement
from moments.language.terms import Node, Term, Values

from .decisions.choice import Choice, evidence
from .edge import edge
from .oracle import Oracle
from .protocol import Reduction, Solve, supremum
from .structure.lifting import frame

#: A probability may exceed its risk by this share of it, for rounding where the two are equal.
RISK_ROUNDING = 3e-13
_NOTHING = RobustEvidence(None, None, 0.0, math.inf)
#: A loss that does not vary gets this share of its value as a scale, so that a margin survives rounding.
_LEAST_SPREAD = 1e-6
#: A threshold this many scales away is beyond what floats can place.
_OUT_OF_REACH = 1e15
#: Thresholds this near, in scales, are as close as the worst probability can tell apart.
_BESIDE_EDGE = 1e-10
#: How many such steps below the edge to look, in turn, for a threshold that is clearly too low.
_GAPS = (2, 1e2, 1e4, 1e6)
#: The shares of the loss's scale to keep in hand, in turn: from rounding up to a tenth of the usual `tol`.
_MARGINS = (0.0, 1e-12, 1e-10, 1e-8, 1e-7)


@dataclass(frozen=True, eq=False)
class ChanceConstraint:
    """The `loss` is positive (or also 0, unless `strict`) with probability at most `risk`."""

    constraint: RobustConstraint
    oracle: Oracle
    loss: Term
    strict: bool
    risk: float
    cvar_is_exact: bool
    #: What finds the worst probabilities; a rewriting needs none.
    inner: Solve | None = None

    @classmethod
    def read(cls, constraint: RobustConstraint, oracle: Oracle) -> ChanceConstraint | None:
        """The robust constraint as a chance constraint, if it is one."""
        line = UnivariateAlgebra.stating(oracle.values)
        if (found := reading.Chance.read(constraint, line)) is None or not oracle.free(found.loss):
            return None
        own = oracle.over(constraint.known)
        cvar_is_exact = not found.risk or found.is_quadratic
        return cls(constraint, own, found.loss, found.strict, nearest(found.risk), cvar_is_exact)

    @cached_property
    def separated(self) -> tuple[Term, Term] | None:
        """The loss as something random less a threshold that is concave in the decisions, if it is that."""
        summands = [terms.multiply(*pair) for pair in structure.summands(self.loss)]
        threshold = terms.negate(terms.add(*(term for term in summands if self.oracle.free(term))))
        if "random" in terms.kinds(threshold) or not curvature(threshold, self.oracle.values).concave:
            return None
        return terms.add(*(term for term in summands if not self.oracle.free(term))), threshold

    @property
    def is_exact(self) -> bool:
        return self.risk >= 1 or self.cvar_is_exact or self.separated is not None

    def probability(self, loss: Term, decisions: Values) -> Bracket:
        """The worst probability. Its upper end is the checker's, which can be exactly 0 or the risk."""
        oracle, event = self.oracle.at(decisions), Node(">" if self.strict else ">=", (loss, 0.0))
        best = None
        # The closed event is the larger, but its bound is attained, and so is found to more digits.
        for op in dict.fromkeys([">=", event.op]):
            found = self._sup(Node(op, event.args), oracle)
            if isinstance(found.bound, DualPoint):
                upper = mean_bound(oracle.values, oracle.known, event, found.bound)
                found = replace(found, upper=upper)
            if best is None or found.upper < best.upper:
                best = found
            if best.upper <= self.risk:
                break
        assert best is not None
        return best

    @property
    def is_threshold(self) -> bool:
        return 0 < self.risk < 1 and self.separated is not None and not self.cvar_is_exact

    def replacement(self, share: float = 0.0, near: Values | None = None) -> RobustConstraint | Term | None:
        """A robust or a linear constraint that implies this one.

        It has a `share` of the loss's scale at the decisions `near` to spare.
        """
        margin = share * self._scale(near or {}) if share else 0.0
        if self.risk >= 1:
            return None
        if self.separated and self.is_threshold:
            return Node(">=", (self.separated[1], self._thresholds[1] + margin))
        loss = terms.add(self.loss, margin) if margin else self.loss
        if not self.risk:
            return replace(self.constraint, objective=Objective(terms.positive_part(loss)), bound=0.0)
        return replace(
            self.constraint, objective=Objective(tails=(Tail(1.0, loss, 1 - self.risk),)), bound=0.0
        )

    def below(self) -> tuple[Plane, ...]:
        """For a threshold: a distribution under which one a little lower is exceeded too often."""
        low, _, bracket = self._thresholds
        if bracket is None or bracket.distribution is None:
            return ()
        return (Plane(0, 0.0, bracket.distribution._atoms, quantile=low),)

    def _sup(self, event: Node, oracle: Oracle) -> Bracket:
        assert self.inner is not None
        return supremum(Objective(event), oracle, self.inner)

    def _scale(self, decisions: Values) -> float:
        free = self.oracle.free(self.loss)
        center, spread = frame(self.loss, self.oracle.at({d: decisions.get(d, 0.0) for d in free}))
        return max(spread, _LEAST_SPREAD * abs(center)) or 1.0

    @cached_property
    def _thresholds(self) -> tuple[float, float, Bracket | None]:
        """A threshold that is too low, one next to it that is high enough, and the first's worst case."""
        assert self.separated is not None
        random, settings, scale = self.separated[0], self.oracle.settings, self._scale({})
        allowed = self.risk * (1 + RISK_ROUNDING)
        # The edge is the same whether or not the event is strict, and a closed event's bound is attained.
        beyond = cache(lambda threshold: self._sup(Node(">=", (random, threshold)), self.oracle))

        def shortfall(threshold: float) -> float:
            return min(beyond(threshold).upper, 1.0) - allowed

        here, step = frame(random, self.oracle)[0], scale
        step *= 1 if shortfall(here) > 0 else -1
        while (shortfall(here + step) > 0) == (step > 0):
            here, step = here + step, 4 * step
            if abs(step) > _OUT_OF_REACH * scale or not settings.seconds_left:
                return (-math.inf, here, None) if step < 0 else (here, math.inf, beyond(here))
        high = edge(shortfall, here, here + step, scale, settings)
        unit = max(scale, abs(step))
        near = max(_BESIDE_EDGE * unit, 4 * math.ulp(high))
        plain = round(high, 9 - math.floor(math.log10(unit)))
        if abs(plain - high) < near and self.probability(terms.subtract(random, plain), {}).upper <= allowed:
            high = plain
        elif beyond(high + near).upper <= self.risk < beyond(high).upper:
            high += near
        lows = (high - gap * near for gap in _GAPS)
        low = next((low for low in lows if beyond(low).lower > self.risk * (1 + 2 * OVER_RISK)), -math.inf)
        return low, high, beyond(low) if math.isfinite(low) else None


class ChanceConstraints(Reduction):
    """Each chance constraint becomes a linear constraint, or a robust one on a mean or a CVaR."""

    takes_nonlinear = True

    def accepts(self, statement: Statement, oracle: Oracle) -> bool:
        return not oracle.chances_read and bool(_chances(statement, oracle))

    def solve(self, statement: Statement, oracle: Oracle, inner: Solve) -> Bracket:
        chances = [replace(chance, inner=inner) for chance in _chances(statement, oracle)]
        oracle = replace(oracle, chances_read=True)
        if len(oracle.free(*statement.variables)) == 1:
            others = replace(statement, robust=tuple(_without_chances(statement, chances)))
            is_convex = all(goal.obstacle() is None for goal in Choice.of(others, oracle, inner).goals)
            if not (is_convex and all(chance.is_exact for chance in chances)):
                return inner(statement, oracle)  # A search gives nothing away, as CVaR does.
        return _with_chances(statement, chances, lambda plain: inner(plain, replace(oracle, searching=True)))

    def rewrite(self, statement: Statement, oracle: Oracle) -> Statement | None:
        chances = _chances(statement, oracle)
        return _rewritten(statement, chances) if all(chance.cvar_is_exact for chance in chances) else None


def _chances(statement: Statement, oracle: Oracle) -> list[ChanceConstraint]:
    return [
        chance for constraint in statement.robust if (chance := ChanceConstraint.read(constraint, oracle))
    ]


def _without_chances(statement: Statement, chances: Sequence[ChanceConstraint]) -> list[RobustConstraint]:
    """The other robust constraints, in order."""
    replaced = {chance.constraint for chance in chances}
    return [constraint for constraint in statement.robust if constraint not in replaced]


def _rewritten(
    statement: Statement, chances: Sequence[ChanceConstraint], margin: float = 0.0, near: Values | None = None
) -> Statement:
    """`statement` without its chance constraints, and with their replacements last."""
    new = [chance.replacement(margin, near) for chance in chances]
    kept = _without_chances(statement, chances)
    return replace(
        statement,
        robust=(*kept, *(item for item in new if isinstance(item, RobustConstraint))),
        linear=(*statement.linear, *(item for item in new if isinstance(item, Node))),
    )


def _with_chances(
    statement: Statement, chances: Sequence[ChanceConstraint], solve: Callable[[Statement], Bracket]
) -> Bracket:
    """The bracket of `statement`, given a way to `solve` one that has no chance constraints."""
    exact, labels = (
        all(one.is_exact for one in chances),
        " and ".join(one.constraint.label for one in chances),
    )
    for one in chances:
        if one.risk < 0 or (one.is_threshold and math.isinf(one._thresholds[1])):
            return _out_of_reach(statement, one)
    bracket = first = solve(_rewritten(statement, chances))
    if first.conflict and not exact:
        raise ModelError(
            f"No decision meets the CVaR form of {labels}, which is stricter than the constraint itself "
            "here: allow more risk."
        )
    if first.conflict:
        error = InfeasibleError(f"{labels} cannot be met. {first.conflict}", first.conflict.constraints)
        return replace(first, conflict=error, robust=_in_order(statement, chances, first, {}))
    if first.upper == math.inf > first.lower and not all(one.risk for one in chances):
        raise ModelError(
            "No decision was found that leaves no risk at all: bound the support, or allow a small risk."
        )
    if not exact:
        note = (
            "The chance constraint is kept by its CVaR form: the decision is safe, but may not be the best."
        )
        first = replace(first, lower=-math.inf, exact=False, note=note)

    # A probability can jump, so the decisions found are tried, and moved off the edge if they fail.
    for margin in _MARGINS:
        bracket = solve(_rewritten(statement, chances, margin, first.decisions)) if margin else bracket
        tried = chances if bracket.decisions else ()
        checks = {one.constraint: one.probability(one.loss, bracket.decisions) for one in tried}
        if all(
            checks[one.constraint].upper <= one.risk * (1 + RISK_ROUNDING * one.is_threshold) for one in tried
        ):
            bracket = replace(bracket, lower=first.lower, exact=first.exact, note=first.note)
            return replace(bracket, robust=_in_order(statement, chances, bracket, checks))
    note = "No decision was shown to meet the chance constraint: allow some risk."
    robust = _in_order(statement, chances, first, {})
    return replace(first, upper=math.inf, bound=None, note=note, robust=robust)


def _in_order(
    statement: Statement,
    chances: Sequence[ChanceConstraint],
    bracket: Bracket,
    checks: Mapping[RobustConstraint, Bracket],
) -> tuple[RobustEvidence, ...]:
    """The evidence for each robust constraint, from that of the rewriting and the worst probabilities."""
    others = _without_chances(statement, chances)
    others += [one.constraint for one in chances if isinstance(one.replacement(), RobustConstraint)]
    found = dict.fromkeys(statement.robust, _NOTHING) | dict(zip(others, bracket.robust, strict=False))
    for one in chances:
        distribution, _, multiplier, _, _, planes = found[one.constraint]
        if one.is_threshold:
            choices = {node: c for own in bracket.linear_choices.values() for node, c in own.items()}
            planes = tuple(replace(plane, choices=choices) for plane in one.below())
        elif not planes and distribution:
            planes = (Plane(0, multiplier, distribution._atoms),)
        check = checks.get(one.constraint, Bracket())
        found[one.constraint] = evidence(check)._replace(excess=check.upper - one.risk, planes=planes)
    return tuple(found[constraint] for constraint in statement.robust)


def _out_of_reach(statement: Statement, one: ChanceConstraint) -> Bracket:
    """The bracket if a risk is negative, or is exceeded at every threshold that was tried."""
    reason = "a probability lies between 0 and 1."
    if one.risk >= 0:
        reason = (
            f"the risk is exceeded even for a threshold of {one._thresholds[0]:.3g}. "
            "Allow more risk, or add a constraint."
        )
    drawn = one.probability(one.loss, {d: d.value for d in one.oracle.free(one.loss)}).distribution
    planes = one.below() if one.risk >= 0 else (Plane(0, 1.0, drawn._atoms if drawn else None),)
    robust = tuple(
        _NOTHING._replace(planes=planes if constraint is one.constraint else ())
        for constraint in statement.robust
    )
    error = InfeasibleError(f"No decision meets {one.constraint}: {reason}")
    return Bracket(math.inf, robust=robust, conflict=error)
