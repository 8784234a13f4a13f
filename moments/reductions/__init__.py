"""From a statement to one game, or to a sequence of them where the objective needs it."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

from moments import methods
from moments.algebra.envelope import NotAffine
from moments.checker.evidence import RatioDual
from moments.core.minimax import Conflict, Minimax
from moments.errors import InfeasibleError, ModelError
from moments.evidence.bracket import Bracket, RobustEvidence
from moments.language import terms
from moments.language.expectation import Constraint
from moments.language.objective import Objective
from moments.language.shapes import Shape
from moments.language.statement import Knowledge, Statement
from moments.language.terms import Symbol, Values, Variable
from moments.methods.protocol import ConicForm
from moments.solvers import Settings

from .chance import ChanceConstraint, rewritten, with_chances
from .decisions.choice import Choice, evidence, excess
from .decisions.search import best_case, search
from .deviation.concave import concave_minimax, sup_concave
from .expectation import as_minimax, is_certain, robust_case
from .fixed import worst
from .oracle import Oracle
from .ratio import Ratio, sup_ratio
from .regret.search import RegretSearch
from .scores import settled

__all__ = ["formulation", "solve"]


def solve(statement: Statement, values: Values, settings: Settings) -> Bracket:
    """A proposal, with its evidence, for `statement.sign` times the value of `statement`."""
    oracle = Oracle(statement.known, values, settings)
    if statement.sense == "regret":
        bracket = RegretSearch(statement, oracle).solve()
    elif statement.robust:
        cleared, ratios = _without_ratios(statement, oracle)
        bracket = _with_limits(cleared, oracle)
        bracket = replace(bracket, robust=tuple(map(_of_ratio, bracket.robust, ratios)))
    else:
        bracket = _decide(statement, oracle)
    if not settings.seconds_left and not bracket.is_closed(settings.tol):
        return replace(bracket, exact=True, note="Time ran out: raise time_limit.")
    return bracket


def formulation(statement: Statement, values: Values, settings: Settings) -> ConicForm | None:
    """The one conic program of `statement`, or None if it takes a sequence of them."""
    oracle = Oracle(statement.known, values, settings)
    statement, _ = _without_ratios(statement, oracle)
    chances = _chances(statement, oracle)
    if not all(chance.cvar_is_exact for chance in chances):
        return None
    try:
        return methods.conic_form(_game(rewritten(statement, chances), oracle), settings)
    except NotAffine:
        return None


def _game(statement: Statement, oracle: Oracle) -> Minimax:
    objective = settled(statement.objective * statement.sign, oracle.values)
    if objective.denominator is None and not objective.deviations:
        return as_minimax(statement, oracle.values)
    if statement.sense in ("sup", "inf") and oracle.free(*statement.variables):
        raise NotAffine
    robust = [robust_case(limit, oracle.values) for limit in statement.robust]
    if objective.denominator is None:
        return concave_minimax(objective, oracle, robust, statement.linear)
    return _ratio(objective, oracle).minimax(oracle, robust, statement.linear)


def _ratio(objective: Objective, oracle: Oracle) -> Ratio:
    if objective.denominator is None or oracle.free(objective.denominator):
        raise NotAffine
    return Ratio.of(objective, oracle)


def _in_one_game(statement: Statement, oracle: Oracle) -> Bracket:
    objective = settled(statement.objective * statement.sign, oracle.values)
    if objective.denominator is None and not objective.deviations:
        return oracle.solve(as_minimax(statement, oracle.values))
    robust = [robust_case(limit, oracle.values) for limit in statement.robust]
    if objective.denominator is None:
        return sup_concave(objective, oracle, robust, statement.linear)
    return sup_ratio(_ratio(objective, oracle), oracle, robust, statement.linear)


def _decide(statement: Statement, oracle: Oracle, anywhere: bool = False) -> Bracket:
    """The outcome of the best decision; or, if none seems to meet the constraints, what may show that."""
    try:
        return _best(statement, oracle, anywhere)
    except Conflict:
        raise
    except InfeasibleError as claim:
        found = Bracket(math.inf, conflict=claim)
    excess = Variable(Symbol("decision", "excess", ranges=((0.0, math.inf),)))
    eased = tuple(replace(limit, bound=terms.add(limit.bound, excess)) for limit in statement.robust)
    with suppress(InfeasibleError, ModelError):
        if eased:
            least_excess = Statement(Knowledge(), "minimax", Objective(excess), statement.linear, eased)
            least = _best(least_excess, oracle, anywhere)
            found = replace(found, robust=least.robust, decisions=least.decisions)
    return found


def _best(statement: Statement, oracle: Oracle, anywhere: bool) -> Bracket:
    """Take the first that fits of one game, cutting planes and a search; `anywhere` is as in `search`."""
    free = oracle.free(*statement.variables)
    if not (free or statement.robust or statement.linear):
        return worst(statement.objective * statement.sign, oracle)
    if statement.sense in ("sup", "inf"):
        return best_case(Choice.of(statement, oracle))
    try:
        return _in_one_game(statement, oracle)
    except NotAffine:
        choice = Choice.of(statement, oracle)
    if not free:
        return _without_decisions(choice)
    for goal in choice.goals:
        if (obstacle := goal.obstacle()) is not None:
            return search(choice, obstacle, anywhere)
    from .decisions.cutting import CuttingPlanes

    return CuttingPlanes(choice).solve()


def _without_decisions(choice: Choice) -> Bracket:
    choice.rows  # noqa: B018  Refuses comparisons that fail.
    robust = [limit.at({}) for limit in choice.robust]
    for limit, bracket in zip(choice.robust, robust, strict=True):
        if excess(replace(bracket, upper=bracket.lower)) > 0:
            raise InfeasibleError(f"{limit.label} fails, and there is no decision to change that: relax it.")
    return replace(choice.goal.at({}), robust=tuple(map(evidence, robust)))


def _without_ratios(statement: Statement, oracle: Oracle) -> tuple[Statement, list[Ratio | None]]:
    """`statement` with each limit `E[f] / E[g] <= r` as `E[f - r*g] <= 0`, where `g` holds no decision."""
    robust, ratios = [], []
    for limit in statement.robust:
        ratio = None
        if limit.objective.denominator is not None and not oracle.free(limit.objective.denominator):
            ratio = Ratio.of(limit.objective, Oracle(limit.known, oracle.values, oracle.settings))
            limit = replace(limit, objective=Objective(ratio.excess(limit.bound)), bound=0.0)
        robust.append(limit)
        ratios.append(ratio)
    return replace(statement, robust=tuple(robust)), ratios


def _of_ratio(limit: RobustEvidence, ratio: Ratio | None) -> RobustEvidence:
    if ratio is None:
        return limit
    return limit._replace(bound=RatioDual(ratio.sign, 0, limit.bound, ratio.bound))


def _chances(statement: Statement, oracle: Oracle) -> list[ChanceConstraint]:
    return [chance for limit in statement.robust if (chance := ChanceConstraint.read(limit, oracle))]


def _with_limits(statement: Statement, oracle: Oracle) -> Bracket:
    chances = _chances(statement, oracle)
    if len(oracle.free(*statement.variables)) == 1 and not all(chance.is_exact for chance in chances):
        bracket = _decide(statement, oracle, anywhere=True)  # A search gives nothing away, as CVaR does.
    elif chances:
        bracket = with_chances(statement, chances, lambda plain: _decide(plain, oracle, anywhere=True))
    else:
        bracket = _decide(statement, oracle)
    return _shown_by_limits(bracket) if is_certain(statement.objective) else bracket


def _shown_by_limits(bracket: Bracket) -> Bracket:
    """With nothing random in the objective, the limits have the distribution and multipliers of interest."""
    shown = [limit for limit in bracket.robust if limit.distribution is not None]
    if not shown:
        return bracket
    binding = max(shown, key=lambda limit: (limit.multiplier > 0, limit.excess))
    certificate = bracket.certificate
    if certificate is not None and binding.certificate is not None and binding.multiplier > 0:
        slopes: dict[Constraint | Shape, list[float]] = {}
        for limit in bracket.robust:
            for key, row in limit.certificate._slopes.items() if limit.certificate else ():
                before = slopes.get(key, [0.0] * len(row))
                slopes[key] = [
                    total + limit.multiplier * slope for total, slope in zip(before, row, strict=True)
                ]
        certificate = replace(certificate, _slopes=slopes, _variables=binding.certificate._variables)
    elif certificate is not None:  # Its multipliers would be those of a constant, which mislead.
        certificate = replace(certificate, _slopes={})
    return replace(bracket, distribution=binding.distribution, certificate=certificate)
