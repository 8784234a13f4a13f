"""Faults to seed in the methods. Each takes pytest's `monkeypatch`, and spoils one stage."""

import math
from dataclasses import replace
from pkgutil import resolve_name

import numpy as np
from flint import fmpq, fmpq_poly

from moments.algebra.piecewise import Piecewise
from moments.errors import InfeasibleError
from moments.evidence.bracket import Bracket
from moments.language import terms
from moments.language.terms import Node


def spoiled(path, result=lambda found: found, arguments=lambda *given: given):
    """The fault that changes the result, or the arguments, of the function at `path` within `moments`."""

    def seed(monkeypatch):
        owner, name = f"moments.{path}".rsplit(".", 1)
        honest = getattr(owner := resolve_name(owner), name)
        monkeypatch.setattr(owner, name, lambda *given, **more: result(honest(*arguments(*given), **more)))

    return seed


def in_minimax(change):
    """The fault that hands every method another problem than the one that the statement comes to."""

    return spoiled("methods.compiled", arguments=lambda minimax, settings: (change(minimax), settings))


def in_cases(change):
    return in_minimax(
        lambda minimax: replace(
            minimax, objective=change(minimax.objective), robust=tuple(map(change, minimax.robust))
        )
    )


def in_integrand(change):
    return in_cases(lambda case: replace(case, integrand=change(case.integrand)))


def in_rows(change):
    return in_cases(lambda case: replace(case, rows=tuple(change(list(case.rows))) if case.rows else ()))


def in_bracket(change):
    return spoiled("reductions.solve", change)


def stretched(term):
    """`term` with every random variable 2% larger, which moves its breakpoints."""
    return terms.substitute(term, {x: terms.multiply(1.02, x) for x in terms.variables([term], "random")})


def with_other_strictness(term):
    other = {">": ">=", ">=": ">"}
    return terms.fold(term, lambda leaf: leaf, lambda old, args: Node(other.get(old.op, old.op), tuple(args)))


def with_narrower_support(case):
    sides = [Node(">=", (x, x.lower + 0.1)) for x in case.randoms if math.isfinite(x.lower)]
    return replace(case, support=(*case.support, *sides, *(Node(">=", (50.0, x)) for x in case.randoms)))


def with_other_shapes(case):
    return replace(case, shapes=tuple(replace(s, value=terms.multiply(0.9, s.value)) for s in case.shapes))


def with_moved_cuts(function):
    return Piecewise([cut + fmpq(1, 50) for cut in function.cuts], function.values)


def with_noise(raw):
    rng = np.random.default_rng(0)
    return replace(raw, x=raw.x * rng.uniform(0.5, 2, len(raw.x)), z=raw.z * rng.uniform(0.5, 2, len(raw.z)))


def with_squares(change):
    def patches(found):
        return [
            patch._replace(
                squares=tuple(square._replace(gram=change(square.gram)) for square in patch.squares)
            )
            for patch in found
        ]

    return spoiled("methods.sos.translate._patches", patches)


def with_atoms(path, change):
    return spoiled(path, lambda found: (found[0] and change(found[0]), found[1]))


def tilted(atoms):
    return replace(atoms, weights=np.multiply(atoms.weights, np.linspace(0.9, 1.1, len(atoms.weights))))


def claiming_a_conflict(*_):
    raise InfeasibleError("It was only said.")


def scaled(factor):
    return lambda numbers: [number * factor for number in numbers]


#: Faults between the statement and the minimax problem, which every method shares.
IN_THE_MINIMAX = {
    "a smaller integrand": in_integrand(lambda term: terms.multiply(0.9, term)),
    "a larger integrand": in_integrand(lambda term: terms.multiply(1.1, term)),
    "an integrand that is off in the fifth digit": in_integrand(lambda term: terms.multiply(1.0001, term)),
    "the integrand's sign": in_integrand(terms.negate),
    "a constant in the integrand": in_integrand(lambda term: terms.subtract(term, 0.05)),
    "a moved breakpoint": in_integrand(stretched),
    "a strict event for a closed one": in_integrand(with_other_strictness),
    "a dropped moment": in_rows(lambda rows: [*rows[:-1], rows[-1]._replace(term=-1.0, equality=False)]),
    "moved moments": in_rows(lambda rows: [row._replace(term=stretched(row.term)) for row in rows]),
    "moments in another order": in_rows(lambda rows: rows[::-1]),
    "a moment's sign": in_rows(lambda rows: [row._replace(term=terms.negate(row.term)) for row in rows]),
    "equations for inequalities": in_rows(lambda rows: [row._replace(equality=True) for row in rows]),
    "inequalities for equations": in_rows(lambda rows: [row._replace(equality=False) for row in rows]),
    "a narrower support": in_cases(with_narrower_support),
    "a dropped support": in_cases(lambda case: replace(case, support=())),
    "a dropped shape": in_cases(lambda case: replace(case, shapes=())),
    "a moved shape": in_cases(with_other_shapes),
    "a dropped linear constraint": in_minimax(lambda minimax: replace(minimax, linear=minimax.linear[1:])),
    "a dropped robust constraint": in_minimax(lambda minimax: replace(minimax, robust=minimax.robust[:-1])),
}

IN_ONE_VARIABLE = {
    "moved cuts": spoiled("algebra.piecewise.Expansion.__call__", with_moved_cuts),
    "a cell's own variable": spoiled(
        "methods.univariate.measure.Measure.local",
        arguments=lambda own, k, poly: (own, k, poly(fmpq_poly([0, fmpq(51, 50)]))),
    ),
    "the scale of the decisions": spoiled(
        "methods.univariate.formulation.decision_frame", lambda found: (found[0], found[1] / 2**40)
    ),
    "the way back for atoms": spoiled(
        "methods.univariate.measure.Measure.point", lambda x: x * fmpq(101, 100)
    ),
    "the way back for weights": with_atoms("methods.univariate.translate.user_atoms", tilted),
    "the way back for multipliers": spoiled(
        "methods.univariate.measure.Measure.multipliers", scaled(fmpq(99, 100))
    ),
    "the way back for decisions": spoiled(
        "methods.univariate.formulation.UnivariateForm.decisions", scaled(0.97)
    ),
    "the way back for values": spoiled(
        "methods.univariate.formulation.UnivariateForm.value", lambda value: value / 2
    ),
}

IN_SEVERAL_VARIABLES = {
    "scaled coefficients": spoiled(
        "methods.sos.formulation.MultivariateForm._vector", lambda row: row * np.linspace(1, 0.9, len(row))
    ),
    "a dropped piece": spoiled(
        "methods.sos.branches.BranchExpansion.pairs", lambda found: (some := list(found))[:-1] or some
    ),
    "a region taken for empty": spoiled("methods.sos.measure.JointMeasure._support", lambda regions: []),
    "the way back for atoms": spoiled("methods.sos.translate.point_in", scaled(fmpq(101, 100))),
    "the way back for weights": with_atoms("methods.sos.translate.user_atoms", tilted),
    "the way back for multipliers": spoiled(
        "methods.sos.translate.multipliers", lambda found: (found[0], scaled(fmpq(99, 100))(found[1]))
    ),
    "the way back for decisions": spoiled("methods.sos.formulation.MultivariateForm.decisions", scaled(0.97)),
    "smaller squares": with_squares(lambda gram: 0.99 * gram),
    "indefinite squares": with_squares(lambda gram: gram - 0.1 * abs(gram).max() * np.eye(len(gram))),
}

IN_HINGES = {
    "scaled hinges": spoiled(
        "methods.hinges.stages.solve",
        arguments=lambda given, *rest: (replace(given, loading=0.9 * given.loading), *rest),
    ),
    "moved hinges": spoiled(
        "methods.hinges.stages.solve",
        arguments=lambda given, *rest: (replace(given, offset=given.offset - 0.1), *rest),
    ),
    "a flatter quadratic": spoiled(
        "methods.hinges.stages.solve", lambda found: replace(found, quadratic=0.9 * found.quadratic)
    ),
    "the way back for atoms": spoiled(
        "methods.hinges.stages.solve", lambda found: replace(found, points=1.01 * found.points)
    ),
    "the way back for decisions": spoiled(
        "methods.hinges.stages.solve", lambda found: replace(found, decision=found.decision + 0.1)
    ),
}

#: Faults in the reduction of an objective, each with the kinds of problem that it reaches.
IN_REDUCTIONS = {
    "the level of a CVaR": (
        spoiled(
            "reductions.expectation.above_threshold", arguments=lambda tail, t: (tail._replace(level=0.4), t)
        ),
        ["cvar", "cvar_order", "cvar_portfolio", "position_under_cvar"],
    ),
    "the excess of a ratio": (
        spoiled("reductions.ratio.Ratio.excess", arguments=lambda own, level: (own, terms.add(level, 0.05))),
        ["ratio", "fill_rate"],
    ),
    "the weight of a Std that is added": (
        spoiled("reductions.deviation.concave.weight_of", lambda k: 0.9 * k),
        ["mean_plus_std"],
    ),
    "the weight of a Std that is subtracted": (
        spoiled("reductions.deviation.outer.weight_of", lambda k: 1.2 * k),
        ["mean_minus_std"],
    ),
    "the value of a regret": (
        spoiled("reductions.regret.search.RegretSearch._regret", lambda regret: 0.9 * regret),
        ["range_regret"],
    ),
    "the risk of a chance constraint": (
        spoiled("reductions.chance.nearest", lambda risk: 1.1 * risk),
        ["service_level", "nonnegative_service_level", "position_at_risk"],
    ),
    "a smaller risk of a chance constraint": (
        spoiled("reductions.chance.nearest", lambda risk: 0.9 * risk),
        ["service_level", "nonnegative_service_level"],
    ),
    "the weights of atoms that move with a decision": (
        spoiled("reductions.search.moving.corrected", lambda found: found and [2 * found[0], *found[1:]]),
        ["posted_price", "price_and_order"],
    ),
    "the height of a cutting plane": (
        spoiled(
            "reductions.decisions.cutting._plane",
            lambda plane: [plane[0] + 0.1 + 0.1 * abs(plane[0]), *plane[1:]],
        ),
        ["squared_shortage"],
    ),
}

#: Faults in what a method concludes.
IN_THE_CLAIM = {
    "no feasible point": spoiled("reductions.solve", claiming_a_conflict),
    "an infinite bound": in_bracket(lambda found: replace(found, lower=math.inf, upper=math.inf)),
    "endless gain": in_bracket(lambda found: Bracket(-math.inf, -math.inf)),
    "another value": in_bracket(lambda found: replace(found, lower=found.lower + 1, upper=found.upper + 1)),
    "other multipliers of the planes": spoiled(
        "certify.attempts.evidence_of",
        lambda found: replace(
            found, planes=[replace(p, weight=(k + 1) * p.weight) for k, p in enumerate(found.planes)]
        ),
    ),
}

IN_THE_SOLVER = {"noise": spoiled("solvers.solve", with_noise)}


def in_batch(change):
    return spoiled("methods.univariate.method.follow", lambda rows: rows and change(rows))


IN_A_SWEEP = {
    "a smaller integrand": IN_THE_MINIMAX["a smaller integrand"],
    "stale parameters": spoiled(
        "methods.univariate.continuation.refills",
        arguments=lambda form, points: (form, {v: 0 * column + 100 for v, column in points.items()}),
    ),
    "rows in another order": in_batch(lambda rows: rows._replace(rows=rows.rows[::-1])),
    "the way back for atoms": in_batch(lambda rows: rows._replace(points=1.01 * rows.points)),
    "the way back for multipliers": in_batch(
        lambda rows: rows._replace(multipliers=scaled(0.9)(rows.multipliers))
    ),
}
