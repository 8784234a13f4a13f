"""Variances in objectives and constraints, round a mean that is given or free."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

import moments as mo
from moments import AmbiguitySet, E, P, Std, Var, reductions
from moments.certify.planes import evidence_of
from moments.checker import Reading, judge
from moments.checker.evidence import Atoms, Centers, Evidence, Plane
from moments.solvers import Settings

x, box, demand = mo.Random("x"), mo.Random("box", lower=2, upper=8), mo.Random("demand", lower=0)
pair = mo.Random("pair", size=2)
BETWEEN = [E(x) >= 0, E(x) <= 1]
APART = [P(x <= 0) >= 0.3, P(x >= 1) >= 0.3]


def closes(problem, truth):
    solution = problem.solve()
    room = 1e-11 * (abs(truth) or 1)
    assert solution.status == "optimal" and solution.lower - room <= truth <= solution.upper + room
    return solution


@pytest.mark.parametrize(
    ("constraints", "sense", "objective", "truth"),
    [
        ([], "sup", Var(box), 9),  # Popoviciu
        ([E(box) == 3], "sup", Var(box), 5),  # Bhatia and Davis
        ([E(box) <= 3], "sup", Var(2 * box + 1), 20),
        ([E(box) >= 3, E(box) <= 4], "sup", Var(box) + Std(box) + E(box), 12 + math.sqrt(8)),
        ([mo.unimodal(box, 5)], "sup", Var(box), 3),  # The uniform distribution
        ([], "inf", Var(box), 0),
        (APART, "inf", Var(x), 0.15),
        ([*BETWEEN, Var(x) <= 4], "sup", P(x >= 5), 0.2),  # Cantelli
        ([*BETWEEN, Var(x) == 4], "sup", P(x >= 5), 0.2),
        ([E(x) <= 1, Std(x) <= 2], "sup", P(x >= 5), 0.2),
        ([E(x) >= 1e6, E(x) <= 1e6 + 10, Std(x) <= 20], "sup", P(x >= 1e6 + 50), 0.2),
        ([*BETWEEN, 8 >= 2 * Var(x)], "sup", mo.CVaR(x, 0.9), 7),  # noqa: SIM300
        ([E(demand) <= 3, Var(demand) <= E(demand)], "sup", P(demand >= 6), 0.25),
        ([Var(box) == 8], "sup", E(box), 6),
        ([*BETWEEN, Var(x) <= 0], "sup", E(x**2), 1),
        ([E(pair) >= 0, E(pair) <= 1, Var(pair) <= [1, 4]], "sup", P(pair.sum() >= 8), 0.2),
    ],
)
def test_a_bound(constraints, sense, objective, truth):
    closes(getattr(AmbiguitySet(constraints), sense)(objective), truth)


def test_whole_numbers_against_a_linear_program_for_each_mean():
    n, points = mo.Random("n", lower=0, upper=10, integer=True), np.arange(11.0)
    solution = AmbiguitySet([E(n) <= 3.5, Var(n) <= 2]).sup(P(n >= 7)).solve()
    means = np.linspace(2.5, 3.5, 5)
    rows = [([(points - m) ** 2], [2], [points**0, points], [1, m]) for m in means]
    best = max(-linprog(-1.0 * (points >= 7), *row).fun for row in rows)
    assert solution.status == "optimal" and solution.value == pytest.approx(best)


def test_an_order_guards_against_the_least_mean():
    order = mo.Decision("order", lower=0)
    known = AmbiguitySet([E(demand) >= 90, E(demand) <= 110, Std(demand) <= 30])
    closes(known.maximin(E(10 * mo.minimum(demand, order) - 4 * order)), 540 - 30 * math.sqrt(24))


@pytest.mark.parametrize("mean", [[E(pair) == 0], [E(pair) >= 0, E(pair) <= 1]])
def test_the_portfolio_of_least_variance(mean):
    w = mo.Decision("w", size=2, lower=0)
    known = AmbiguitySet([*mean, E(mo.outer(pair)) << np.diag([1, 4])])
    assert closes(known.minimax(Var(w @ pair), [w.sum() == 1]), 0.8)[w] == pytest.approx([0.8, 0.2], abs=1e-4)


@pytest.mark.parametrize("mean", [E(x) == 10, E(x - 10) == 0, 2 * E(x) == 20, E(x / 5 + 1) == 3])
def test_a_given_mean_makes_it_one_conic_program(mean):
    problem = AmbiguitySet([Var(3 * x) <= 81, mean]).sup(E(mo.pos(x - 10)))
    assert "SOCP" in problem.describe() and closes(problem, 1.5).prove().check()


def test_multipliers_are_slopes_in_the_right_side_as_written():
    """The bound is half of the deviation."""
    excess, mean = E(mo.pos(x - 10)), E(x) == 10
    for bound, slope in [(Std(x) <= 3, 1 / 2), (Var(x) <= 9, 1 / 12), (2 * Var(x) <= 18, 1 / 24)]:
        known = AmbiguitySet([mean, bound])
        assert known.constraints[1] is bound
        assert known.sup(excess).solve().certificate.multiplier(bound) == pytest.approx(slope)
    relative = AmbiguitySet([mean, Std(x) <= 0.3 * E(x)]).sup(excess).solve()
    assert relative.certificate.multiplier(mean) == pytest.approx(0.5 + 0.15)
    both = Var(pair) == [1, 4]
    found = AmbiguitySet([E(pair) == 0, both]).sup(E(mo.pos(pair).sum())).solve()
    assert found.certificate.multiplier(both) == pytest.approx([1 / 4, 1 / 8])


def test_a_sweep_and_a_pickle():
    v = mo.Parameter("v", 4)
    problem = pickle.loads(pickle.dumps(AmbiguitySet([*BETWEEN, Var(x) <= v]).sup(P(x >= 5))))
    assert list(problem.sweep({"v": [1, 4]})["value"]) == pytest.approx([1 / 17, 0.2])


@pytest.mark.parametrize(
    "constraints", [[Var(box) == 10], [E(box) == 1, Var(box) <= 1], [E(box) <= 1, Var(box) <= 1]]
)
def test_variances_that_no_distribution_has(constraints):
    with pytest.raises(mo.InfeasibleError):
        AmbiguitySet(constraints).sup(E(box)).solve()


def test_a_mean_without_a_range_leaves_an_end_infinite():
    solution = AmbiguitySet([Var(x) <= 4]).sup(E(x)).solve()
    assert solution.upper == math.inf and solution.status == "bound" and "bound that mean" in f"{solution}"


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: AmbiguitySet([Std(x) <= E(x)]), "fix that mean"),
        (lambda: Var(x) <= Var(box), "one Var or Std"),
        (lambda: Var(x) < 1, "strict"),
        (lambda: 0 <= Var(pair) <= 1, "as two"),
        (lambda: Var(pair) == np.eye(2), "outer"),
        (lambda: AmbiguitySet([Var(mo.Random("v", size=3)) <= 1]).sup(0).solve(), "At most 2"),
    ],
)
def test_refusals(build, words):
    with pytest.raises(mo.ModelError, match=words):
        build()


def proposed(problem):
    reading = Reading(problem._statement, {})
    return reading, evidence_of(reading, reductions.solve(problem._statement, {}, Settings()), Settings())


def test_a_spoiled_cover_is_refused_or_still_holds():
    reading, evidence = proposed(AmbiguitySet([*APART, *BETWEEN]).inf(Var(x)))
    (cover,) = evidence.bounds
    empty = [(0, bound) for _, bound in cover.pieces]
    spoiled = [
        cover._replace(ends=cover.ends[:-1], pieces=cover.pieces[:-1]),
        cover._replace(ends=cover.ends[::-1]),
        cover._replace(pieces=empty),
        cover._replace(extent=(None, None)),
        cover._replace(of=box._terms[0]),
        Centers({cover.of: 0.0}, cover.pieces[0][1]),
    ]
    assert judge(reading, evidence).upper == pytest.approx(-0.15)
    assert [judge(reading, replace(evidence, bounds=[one])).upper for one in spoiled] == [math.inf] * 6


@pytest.mark.parametrize(
    ("bound", "accepted"), [(Var(x) <= 4, [1, 2]), (Var(x) == 4, [2]), (Std(x) >= 2, [2, 3])]
)
def test_atoms_must_have_the_variance(bound, accepted):
    reading = Reading(AmbiguitySet([bound]).sup(E(x))._statement, {})
    for std in (1, 2, 3):
        plane = Plane(0, 1.0, Atoms(x._terms, np.array([[5.0 - std], [5.0 + std]]), [0.5, 0.5]))
        found = judge(reading, Evidence(planes=[plane]))
        assert found.lower == (5 if std in accepted else -math.inf)


def test_describe_names_what_is_searched():
    problem = AmbiguitySet([*BETWEEN, Var(x) <= 4, mo.unimodal(x)]).sup(P(x >= 5))
    assert "branch and bound on E[x] and the mode of x" in problem.describe()
