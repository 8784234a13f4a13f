"""Multipliers from a theorem give its bound, and spoiled ones a looser bound or none."""

from dataclasses import dataclass
from math import inf

import numpy as np
import pytest
from checker.statements import MEAN_ONE, PROGRAM, STANDARD, a, atoms, b, size, term, upper, x
from flint import fmpq_mpoly_ctx
from pytest import approx

import moments as mo
from moments import AmbiguitySet, CVaR, E, P, Std
from moments.checker import evidence
from moments.checker.evidence import DualPoint, Face, Hinges, RatioDual, Square, ThresholdCover

y = mo.Random("y")
share, count = mo.Random("share", lower=0, upper=1), mo.Random("count", lower=0, integer=True)
MARKOV, CANTELLI = MEAN_ONE.sup(P(size >= 4)), STANDARD.sup(P(x >= 2))
GAUSS = AmbiguitySet([mo.unimodal(x, 0), E(x**2) == 1]).sup(P(abs(x) >= 2))
MIRRORED = AmbiguitySet([mo.symmetric(x, 0), E(x**2) == 1]).sup(P(x >= 2))
BALL = AmbiguitySet([mo.wasserstein(x, [0, 2]) <= 0.25]).sup(E(mo.pos(x - 1)))
DISC = AmbiguitySet([E(x**2 + y**2) <= 2])


@pytest.mark.parametrize(
    ("problem", "multipliers", "bound"),
    [
        pytest.param(MARKOV, [1 / 4], 1 / 4, id="Markov"),
        pytest.param(CANTELLI, [4 / 25, 4 / 25], 1 / 5, id="Cantelli"),
        pytest.param(STANDARD.sup(E(mo.pos(x - 0.75))), [0.2, 0.2], 0.25, id="Scarf"),
        pytest.param(MEAN_ONE.inf(E(size**2)), [-2], -1, id="Jensen"),
        pytest.param(GAUSS, [1 / 9], 1 / 9, id="Gauss"),
        pytest.param(MIRRORED, [1 / 8], 1 / 8, id="symmetric Chebyshev"),
        pytest.param(BALL, [1], 0.75, id="Kantorovich"),
        pytest.param(AmbiguitySet([E(count) == 1]).sup(P(count > 3)), [1 / 4], 1 / 4, id="integer Markov"),
    ],
)
def test_only_the_multipliers_of_a_theorem_give_its_bound(problem, multipliers, bound):
    assert upper(problem, DualPoint(multipliers)) == approx(bound, rel=1e-12)
    for factor in (-1, 0, 0.9, 1.1):
        assert upper(problem, DualPoint([factor * m for m in multipliers])) > bound + 1e-4


def test_malformed_multipliers_and_a_wrong_sign_however_small_are_refused():
    assert [upper(MARKOV, DualPoint(m)) for m in ([], [0.25, 0], [np.nan], [inf], [-1e-300])] == [inf] * 5
    assert upper(AmbiguitySet([E(share) <= 0.5]).sup(E(-share)), DualPoint([-1])) == inf


def test_a_closed_event_holds_its_boundary_and_a_strict_one_does_not():
    assert [upper(AmbiguitySet().sup(P(event)), DualPoint([])) for event in (share >= 1, share > 1)] == [1, 0]


def test_the_multiplier_of_a_matrix_must_be_semidefinite():
    problem = AmbiguitySet([E(mo.outer([share, 1])) << np.diag([1, 2])]).sup(E(2 * share))
    assert 2 <= upper(problem, DualPoint([1, 1, 1, 1])) < 2 + 1e-14
    assert upper(problem, DualPoint([0, 1, 1, 0])) == upper(problem, DualPoint([1, 2, 0, 1])) == inf


def test_a_face_confines_only_moments_that_lie_on_the_edge():
    for second, bound in (1, 0), (1.01, inf):
        problem = AmbiguitySet([E(x) == 1, E(x**2) == second]).sup(P(x > 1))
        assert upper(problem, DualPoint([0, 0], [Face([-2, 1])], atoms(x, [1], [1]))) == bound


def test_a_cvar_needs_a_threshold_and_a_std_a_positive_deviation():
    tail, key, spread = STANDARD.sup(CVaR(x, 0.8)), (term(x), 0.8), STANDARD.sup(Std(x))
    best, other = (upper(tail, DualPoint([1, 1], thresholds={key: t})) for t in (0.75, 0.5))
    assert 2 <= best < 2 + 1e-14 < other < upper(tail, DualPoint([1, 1])) == inf
    positive, negative = (upper(spread, DualPoint([0, 0.5], deviations={term(x): (0, s)})) for s in (1, -1))
    assert 1 <= positive < 1 + 1e-14 and negative == inf


def test_the_intervals_for_a_subtracted_cvar_must_cover_every_threshold():
    problem, key, dual = MEAN_ONE.inf(CVaR(size, 0.5)), (term(size), 0.5), DualPoint([-1])
    assert upper(problem, ThresholdCover(key, [0.0, 2.0], [dual] * 3)) == -1
    assert upper(problem, ThresholdCover(key, [2.0, 0.0], [dual] * 3)) == inf
    assert upper(problem, ThresholdCover(key, [0.0, 2.0], [dual] * 2)) == inf


def test_a_subtracted_std_is_bounded_by_the_planes_that_have_certificates():
    problem, box = STANDARD.inf(Std(x)), [DualPoint([0, 0]), DualPoint([-1, 0]), DualPoint([1, 0])]
    for dual, bound in (DualPoint([0, -1]), -1), (DualPoint([0, -0.81]), -0.9), (DualPoint([0, -1.1]), inf):
        cover = evidence.DeviationCover(term(x), 0.0, 1.0, -5.0, box, [(0, 1.0, 0.0, dual)])
        assert upper(problem, cover) == approx(bound)


def test_a_ratio_pays_for_too_low_a_level_and_needs_the_sign_of_its_denominator():
    problem = AmbiguitySet().sup(E(share) / E(1 + share))
    cases = [
        RatioDual(sign, level, DualPoint([]), DualPoint([]))
        for sign, level in ((1, 0.5), (1, 0.25), (-1, 0.5))
    ]
    assert [upper(problem, case) for case in cases] == [0.5, 0.75, inf]


def test_a_best_case_lies_at_an_end_only_if_it_is_convex():
    d, cover = mo.Decision("d", lower=0, upper=1), evidence.EndpointCover([DualPoint([])] * 2)
    assert upper(AmbiguitySet().sup(E(abs(d - share))), cover, at={d: 0}) == 1
    assert upper(AmbiguitySet([], share == 0.5).sup(E(-abs(d - share))), cover, at={d: 0}) == inf


def test_a_regret_counts_the_decisions_between_its_knots_and_needs_their_whole_range():
    d = mo.Decision("d", lower=0, upper=1)
    problem = AmbiguitySet([], share == 0.5).minimax_regret(abs(d - share))
    for knots, bound in ([0.0, 1.0], 0.5), ([0.0, 0.25], inf):
        blend = evidence.Blend([DualPoint([])] * 2)
        cover = evidence.HindsightCover(1.0, evidence.DecisionCover(knots, [blend]))
        assert upper(problem, cover, at={d: 0}) == bound


def test_a_decision_must_meet_its_bounds_its_rows_and_its_chance_constraints():
    points = [(1, 1), (0, 2), (1, 1 - 1e-9), (2, 0), (-1, 3)]
    assert [upper(PROGRAM, at={a: p, b: q}) for p, q in points] == [3, 4, inf, inf, inf]
    problem = MEAN_ONE.minimax(a, [MEAN_ONE.sup(P(size > a)) <= 0.25])
    assert [upper(problem, None, DualPoint([1 / level]), at={a: level}) for level in (4, 3.99)] == [4, inf]


@dataclass
class Patches:
    """Squares of affine functions: `roots` has those of a cell under the number of its conditions."""

    roots: dict
    times_conditions: float = 0.0
    hinges: object = None
    factored = frozenset()
    randoms, center, axes = (term(x), term(y)), (0, 0), ((1, 0), (0, 1))

    def conflict(self, sides):
        return {}

    def squares(self, slack, cell):
        found = [Square([], ((), (0,), (1,)), np.array(self.roots[len(cell.region)], float).T)]
        root = np.array([[self.times_conditions**0.5]])
        return found + [Square([cell.cells.conditions[k].poly], ((),), root) for k in cell.region]


def test_the_s_lemma_gives_chebyshev_in_two_variables_only_with_its_own_squares():
    # (x² + y²) / 8 - 1 = ((x - 2)² + (y - 2)²) / 8 + (x + y - 4) / 2.
    roots = {0: np.array([[0, 1, 0], [0, 0, 1]]) / 8**0.5, 1: np.array([[-2, 1, 0], [-2, 0, 1]]) / 8**0.5}
    problem, patches = DISC.sup(P(x + y >= 4)), Patches(roots, times_conditions=0.5)
    assert upper(problem, DualPoint([1 / 8], patches=patches)) == approx(1 / 4)
    assert upper(problem, DualPoint([0.999 / 8], patches=patches)) == inf
    assert (
        upper(problem, DualPoint([1 / 8], patches=Patches(roots)))
        == upper(problem, DualPoint([1 / 8]))
        == inf
    )
    assert upper(DISC.sup(P(x + y >= 3)), DualPoint([1 / 8], patches=patches)) == approx(3 / 4)


def test_every_pattern_of_a_sum_of_hinges_counts():
    problem, patches = DISC.sup(E(mo.pos(x) + mo.pos(-y))), Patches({}, hinges=Hinges(np.eye(2)))
    assert [upper(problem, DualPoint([m], patches=patches)) for m in (0.5, 0.25, 0)] == approx([2, 2.5, inf])


def test_each_pattern_may_weight_a_side_of_the_support_but_never_negatively():
    side = fmpq_mpoly_ctx.get(("z", 2), "deglex").gens()[0]

    def bound(weight, support):
        known = AmbiguitySet([E(x**2 + y**2) <= 2], support=support)
        products = [np.array([[0, weight * (pattern & 1)], [0, 0.0]]) for pattern in range(4)]
        patches = Patches({}, hinges=Hinges(np.eye(2), [side], products))
        return upper(known.sup(E(mo.pos(-x) + mo.pos(y))), DualPoint([0.5], patches=patches))

    assert [bound(weight, [x >= 0]) for weight in (0, 1, -1)] == approx([2, 1.5, 2])
    assert bound(1, []) == inf
