"""Convex terms in the decisions get decisions of their own, so that their pieces are never listed."""

from __future__ import annotations

from dataclasses import replace

from moments.checker.structure import has_convex_worst_case
from moments.evidence.bracket import Bracket
from moments.language import terms
from moments.language.objective import Objective
from moments.language.statement import Statement
from moments.reductions.oracle import Oracle
from moments.reductions.protocol import Reduction, Solve

from .cones import NoConicProgram
from .rewriting import EpigraphForm
from .terms import ConvexTerms

#: Up to this many pieces in one random variable are listed: that is exact, and a sweep can follow it.
FEW_PIECES = 64


class Epigraphs(Reduction):
    """Maxima give linear constraints, and norms and squares give cones.

    Where no one conic program holds the problem, norms and squares are left to cutting planes.
    """

    takes_nonlinear = True

    def accepts(self, statement: Statement, oracle: Oracle) -> bool:
        return _epigraph_form(statement, oracle) is not None

    def solve(self, statement: Statement, oracle: Oracle, inner: Solve) -> Bracket:
        form = _epigraph_form(statement, oracle)
        assert form is not None
        try:
            return form.carried_back(inner(form.statement, oracle), oracle.values)
        except NoConicProgram:
            return inner(statement, replace(oracle, with_cones=False))

    def rewrite(self, statement: Statement, oracle: Oracle) -> Statement | None:
        form = _epigraph_form(statement, oracle)
        return form.statement if form else None


def _epigraph_form(statement: Statement, oracle: Oracle) -> EpigraphForm | None:
    """None if `statement` is best solved as it stands.

    Raises:
        ModelError: for a convex term on the wrong side.
    """
    if statement.sense not in ("minimax", "maximin"):
        return None
    convex = ConvexTerms(statement, oracle.values)
    if not convex.nonlinear:
        return None
    single = len(oracle.free(*statement.variables)) == 1
    convex.refuse_wrong_sides(searched=single)
    needs_cones = bool(convex.curved_comparisons) or any(term.op == "norm" for term in convex.nonlinear)
    univariate = sum(v.kind == "random" for v in statement.variables) <= 1
    listed = convex.pieces <= FEW_PIECES and (not oracle.with_cones or (univariate and not needs_cones))
    searched = single and not _is_convex(convex)
    replaced = set() if listed or searched else convex.replaceable(oracle.with_cones)
    settings = oracle.settings
    missed = {**oracle.values, **settings.near} if settings.inside and settings.near else {}
    form = EpigraphForm(convex, replaced, missed)
    return form if form.is_new else None


def _is_convex(convex: ConvexTerms) -> bool:
    statement = convex.statement
    excesses = [one.objective + Objective(terms.negate(one.bound)) for one in statement.robust]
    return all(has_convex_worst_case(one, convex.algebra, 1) for one in (statement.maximised, *excesses))
