"""Statements with a value at risk or an expectile, in the objective or in worst-case constraints."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from moments.checker.evidence import RootDual
from moments.checker.piecewise import UnivariateAlgebra
from moments.checker.risk import RiskRoot
from moments.errors import InfeasibleError, ModelError
from moments.evidence.bracket import Bracket, RobustEvidence
from moments.language import terms
from moments.language.objective import Objective
from moments.language.risk import check_risk_level
from moments.language.statement import Knowledge, RobustConstraint, Statement
from moments.reductions.expectation import auxiliary
from moments.reductions.oracle import MARGIN, Oracle
from moments.reductions.protocol import Reduction, Solve
from moments.reductions.search.decision import search

from .forms import NOTHING, ConvexExpectile, Majorant, RiskForm, Shifted, worst_root


class RiskMeasures(Reduction):
    """A bound is a root. With decisions, each risk is replaced by a number, a CVaR or a mean."""

    takes_nonlinear = True

    def accepts(self, statement: Statement, oracle: Oracle) -> bool:
        is_best_case = statement.sense in ("sup", "inf") and not oracle.is_plain_bound(statement)
        has_risk = statement.objective.risk or any(one.objective.risk for one in statement.robust)
        return bool(has_risk) and not is_best_case

    def solve(self, statement: Statement, oracle: Oracle, inner: Solve) -> Bracket:
        own, *others = forms = _forms(statement, oracle)
        if own and oracle.is_plain_bound(statement):
            found = worst_root(own.root, oracle, inner)
        else:
            inexact = [form for form in forms if form and not form.is_exact]
            if inexact and len(oracle.free(*statement.variables)) == 1:
                found = search(statement, oracle, inner, *oracle.free(*statement.variables))
                found = _solved_again(found, own.root, oracle, inner) if own else found
            else:
                found = _with_decisions(statement, own, others, oracle, inner)
        return _shown(found, own.root, statement.sign) if own else found

    def rewrite(self, statement: Statement, oracle: Oracle) -> Statement | None:
        own, *others = forms = _forms(statement, oracle, as_one_program=True)
        is_one = all(form.is_exact and not isinstance(form, Shifted) for form in forms if form)
        return _rewritten(statement, own, others) if is_one else None


def _forms(statement: Statement, oracle: Oracle, as_one_program: bool = False) -> list[RiskForm | None]:
    """For the objective and each robust constraint, what stands in for it if it holds a risk."""
    algebra = UnivariateAlgebra.stating(oracle.values)

    def form(known: Knowledge, objective: Objective, is_objective: bool) -> RiskForm | None:
        if objective.risk is None:
            return None
        check_risk_level(objective.risk.kind, oracle.number(objective.risk.level))
        root, own = RiskRoot.read(objective, known, algebra), oracle if is_objective else oracle.over(known)
        if not oracle.free(root.drawn) and not (as_one_program and (root.is_convex or root.implied())):
            return Shifted(root, own)
        if root.is_convex:
            return ConvexExpectile(root, own, auxiliary("expectile") if is_objective else 0.0)
        return Majorant(root, own)

    excesses = [
        replace(one.objective, mean=terms.subtract(one.objective.mean, one.bound)) for one in statement.robust
    ]
    return [
        form(statement.known, statement.maximised, True),
        *(form(one.known, excess, False) for one, excess in zip(statement.robust, excesses, strict=True)),
    ]


def _rewritten(statement: Statement, own: RiskForm | None, others: Sequence[RiskForm | None]) -> Statement:
    """The constraints keep their places. The one that defines an expectile in the objective comes last."""
    robust = [
        RobustConstraint(*form.case(), 0.0, one.label) if form else one
        for one, form in zip(statement.robust, others, strict=True)
    ]
    known, objective = own.case() if own else (statement.known, statement.maximised)
    if isinstance(own, ConvexExpectile):
        robust.append(RobustConstraint(known, objective, 0.0, f"{statement.objective}"))
        objective = Objective(own.height)
    return Statement(known, "minimax", objective, statement.linear, tuple(robust))


def _with_decisions(
    statement: Statement,
    own: RiskForm | None,
    others: Sequence[RiskForm | None],
    oracle: Oracle,
    inner: Solve,
) -> Bracket:
    forms = [form for form in (own, *others) if form]
    for form in (form for form in forms if isinstance(form, Shifted)):
        if form.solve(inner).upper == math.inf:
            return _without_threshold(statement, form, others)
    rewritten = _rewritten(statement, own, others)
    found, count = inner(rewritten, replace(oracle, searching=True)), len(others)
    if found.conflict and isinstance(own, ConvexExpectile):  # Is the fault in the other constraints?
        rest = replace(rewritten, objective=Objective(), robust=rewritten.robust[:count])
        found = inner(rest, oracle) if rest.robust or rest.linear else Bracket()
        if not found.conflict:
            return Bracket(math.inf, math.inf, attained=False)
    robust = [
        form.constraint(one, found.decisions) if form else one
        for form, one in zip(others, found.robust, strict=False)
    ]
    if own and not found.conflict and found.upper > -math.inf:
        found = own.objective(found, inner)
        if isinstance(own, ConvexExpectile) and not found.is_closed(MARGIN * oracle.settings.tol):
            found = _solved_again(found, own.root, oracle, inner)
    found = replace(found, robust=tuple(robust))
    if all(form.is_exact for form in forms):
        return found
    if found.conflict:
        raise ModelError(
            f"No decision meets the constraints of {statement} with a CVaR for each VaR, or a mean for each "
            "expectile, which is stricter than they are: relax a limit."
        )
    note = "A CVaR or a mean stood in for the risk: the decision is safe, but may not be the best."
    return replace(found, lower=-math.inf, exact=False, note=note)


def _solved_again(found: Bracket, root: RiskRoot, oracle: Oracle, inner: Solve) -> Bracket:
    """With the root at the decisions found. It has more correct digits, and its multipliers are slopes."""
    if not (found.decisions and found.certificate and oracle.settings.seconds_left):
        return found
    own = worst_root(root, oracle.at(found.decisions), inner)
    if own.upper > found.upper + MARGIN * oracle.settings.tol * found.natural_size:
        return found
    return replace(found, upper=own.upper, bound=own.bound, certificate=own.certificate)


def _without_threshold(statement: Statement, form: Shifted, others: Sequence[RiskForm | None]) -> Bracket:
    """The bracket if no decision changes a risk that has no finite bound."""
    if form not in others:
        return form.found
    constraint = statement.robust[others.index(form)]
    if form.found.lower < math.inf:
        return Bracket(exact=False, note=f"No decision was shown to meet {constraint}. {form.found.note}")
    evidence = RobustEvidence(None, None, 1.0, math.inf, planes=form.found.planes)
    error = InfeasibleError(
        f"No decision meets {constraint}: the risk is infinite. Add a constraint on the tail."
    )
    return Bracket(
        math.inf, robust=tuple(evidence if one is form else NOTHING for one in others), conflict=error
    )


def _shown(found: Bracket, root: RiskRoot, sign: float) -> Bracket:
    """For an infimum, the certificate is to lie below the event that the threshold is exceeded."""
    certificate = found.certificate
    if certificate and root.is_quantile and sign < 0 and isinstance(found.bound, RootDual):
        certificate = replace(certificate._raised(-1.0), _integrand=terms.add(certificate._integrand, -1.0))
    return replace(found, certificate=certificate)
