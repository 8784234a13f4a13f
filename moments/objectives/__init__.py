"""From a statement to one game, or to a sequence of them where the objective needs it."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

from moments.checker.evidence import RatioDual
from moments.errors import InfeasibleError, ModelError
from moments.evidence.outcome import LimitEvidence, Outcome
from moments.formulation.game import Conflict, Game, NotAffine
from moments.language import terms
from moments.language.expectation import Constraint
from moments.language.objective import Objective
from moments.language.shapes import Shape
from moments.language.statement import Knowledge, Statement
from moments.language.terms import Symbol, Variable
from moments.routes import Formulation, route
from moments.solvers import Settings

from .adversary import Adversary, Values
from .chance import Chance, rewritten, with_chances
from .choice import Choice, evidence, excess
from .concave import concave_game, sup_concave
from .fixed import worst
from .games import as_game, is_certain, limit_case
from .ratio import Ratio, sup_ratio
from .regret import Regret
from .scores import settled
from .search import best_case, search

__all__ = ["Values", "formulation", "solve"]


def solve(statement: Statement, values: Values, settings: Settings) -> Outcome:
    """A proposal, with its evidence, for `statement.sign` times the value of `statement`."""
    adversary = Adversary(statement.known, values, settings)
    if statement.sense == "regret":
        outcome = Regret(statement, adversary).solve()
    elif statement.limits:
        cleared, ratios = _without_ratios(statement, adversary)
        outcome = _with_limits(cleared, adversary)
        outcome = replace(outcome, limits=tuple(map(_of_ratio, outcome.limits, ratios)))
    else:
        outcome = _decide(statement, adversary)
    if not settings.seconds_left and not outcome.is_closed(settings.tol):
        return replace(outcome, exact=True, note="Time ran out: raise time_limit.")
    return outcome


def formulation(statement: Statement, values: Values, settings: Settings) -> Formulation | None:
    """The one conic program of `statement`, or None if it takes a sequence of them."""
    adversary = Adversary(statement.known, values, settings)
    statement, _ = _without_ratios(statement, adversary)
    chances = _chances(statement, adversary)
    if not all(chance.cvar_is_exact for chance in chances):
        return None
    try:
        return route(_game(rewritten(statement, chances), adversary), settings).formulation(settings)
    except NotAffine:
        return None


def _game(statement: Statement, adversary: Adversary) -> Game:
    objective = settled(statement.objective * statement.sign, adversary.values)
    if objective.denominator is None and not objective.deviations:
        return as_game(statement, adversary.values)
    if statement.sense in ("sup", "inf") and adversary.free(*statement.variables):
        raise NotAffine
    limits = [limit_case(limit, adversary.values) for limit in statement.limits]
    if objective.denominator is None:
        return concave_game(objective, adversary, limits, statement.linear)
    return _ratio(objective, adversary).game(adversary, limits, statement.linear)


def _ratio(objective: Objective, adversary: Adversary) -> Ratio:
    if objective.denominator is None or adversary.free(objective.denominator):
        raise NotAffine
    return Ratio.of(objective, adversary)


def _in_one_game(statement: Statement, adversary: Adversary) -> Outcome:
    objective = settled(statement.objective * statement.sign, adversary.values)
    if objective.denominator is None and not objective.deviations:
        return adversary.play(as_game(statement, adversary.values))
    limits = [limit_case(limit, adversary.values) for limit in statement.limits]
    if objective.denominator is None:
        return sup_concave(objective, adversary, limits, statement.linear)
    return sup_ratio(_ratio(objective, adversary), adversary, limits, statement.linear)


def _decide(statement: Statement, adversary: Adversary, anywhere: bool = False) -> Outcome:
    """The outcome of the best decision; or, if none seems to meet the constraints, what may show that."""
    try:
        return _best(statement, adversary, anywhere)
    except Conflict:
        raise
    except InfeasibleError as claim:
        found = Outcome(math.inf, conflict=claim)
    excess = Variable(Symbol("decision", "excess", ranges=((0.0, math.inf),)))
    eased = tuple(replace(limit, bound=terms.add(limit.bound, excess)) for limit in statement.limits)
    with suppress(InfeasibleError, ModelError):
        if eased:
            least_excess = Statement(Knowledge(), "minimax", Objective(excess), statement.linear, eased)
            least = _best(least_excess, adversary, anywhere)
            found = replace(found, limits=least.limits, decisions=least.decisions)
    return found


def _best(statement: Statement, adversary: Adversary, anywhere: bool) -> Outcome:
    """Take the first that fits of one game, cutting planes and a search; `anywhere` is as in `search`."""
    free = adversary.free(*statement.variables)
    if not (free or statement.limits or statement.linear):
        return worst(statement.objective * statement.sign, adversary)
    if statement.sense in ("sup", "inf"):
        return best_case(Choice.of(statement, adversary))
    try:
        return _in_one_game(statement, adversary)
    except NotAffine:
        choice = Choice.of(statement, adversary)
    if not free:
        return _without_decisions(choice)
    for goal in choice.goals:
        if (obstacle := goal.obstacle()) is not None:
            return search(choice, obstacle, anywhere)
    from .cutting import CuttingPlanes

    return CuttingPlanes(choice).solve()


def _without_decisions(choice: Choice) -> Outcome:
    choice.rows  # noqa: B018  Refuses comparisons that fail.
    limits = [limit.at({}) for limit in choice.limits]
    for limit, outcome in zip(choice.limits, limits, strict=True):
        if excess(replace(outcome, upper=outcome.lower)) > 0:
            raise InfeasibleError(f"{limit.label} fails, and there is no decision to change that: relax it.")
    return replace(choice.goal.at({}), limits=tuple(map(evidence, limits)))


def _without_ratios(statement: Statement, adversary: Adversary) -> tuple[Statement, list[Ratio | None]]:
    """`statement` with each limit `E[f] / E[g] <= r` as `E[f - r*g] <= 0`, where `g` holds no decision."""
    limits, ratios = [], []
    for limit in statement.limits:
        ratio = None
        if limit.objective.denominator is not None and not adversary.free(limit.objective.denominator):
            ratio = Ratio.of(limit.objective, Adversary(limit.known, adversary.values, adversary.settings))
            limit = replace(limit, objective=Objective(ratio.excess(limit.bound)), bound=0.0)
        limits.append(limit)
        ratios.append(ratio)
    return replace(statement, limits=tuple(limits)), ratios


def _of_ratio(limit: LimitEvidence, ratio: Ratio | None) -> LimitEvidence:
    if ratio is None:
        return limit
    return limit._replace(bound=RatioDual(ratio.sign, 0, limit.bound, ratio.bound))


def _chances(statement: Statement, adversary: Adversary) -> list[Chance]:
    return [chance for limit in statement.limits if (chance := Chance.read(limit, adversary))]


def _with_limits(statement: Statement, adversary: Adversary) -> Outcome:
    chances = _chances(statement, adversary)
    if len(adversary.free(*statement.variables)) == 1 and not all(chance.is_exact for chance in chances):
        outcome = _decide(statement, adversary, anywhere=True)  # A search gives nothing away, as CVaR does.
    elif chances:
        outcome = with_chances(statement, chances, lambda plain: _decide(plain, adversary, anywhere=True))
    else:
        outcome = _decide(statement, adversary)
    return _shown_by_limits(outcome) if is_certain(statement.objective) else outcome


def _shown_by_limits(outcome: Outcome) -> Outcome:
    """With nothing random in the objective, the limits have the distribution and multipliers of interest."""
    shown = [limit for limit in outcome.limits if limit.distribution is not None]
    if not shown:
        return outcome
    binding = max(shown, key=lambda limit: (limit.price > 0, limit.excess))
    certificate = outcome.certificate
    if certificate is not None and binding.certificate is not None and binding.price > 0:
        slopes: dict[Constraint | Shape, list[float]] = {}
        for limit in outcome.limits:
            for key, row in limit.certificate._slopes.items() if limit.certificate else ():
                before = slopes.get(key, [0.0] * len(row))
                slopes[key] = [total + limit.price * slope for total, slope in zip(before, row, strict=True)]
        certificate = replace(certificate, _slopes=slopes, _variables=binding.certificate._variables)
    elif certificate is not None:  # Its multipliers would be those of a constant, which mislead.
        certificate = replace(certificate, _slopes={})
    return replace(outcome, distribution=binding.distribution, certificate=certificate)
