"""Evidence that comes close to passing, and would give a wrong end if it did."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from checker.statements import a, atoms, b, lower, size, term, upper, verdict, weighted, x
from flint import fmpq

import moments as mo
from moments import E, P
from moments.checker import Reading, check_rows, is_infeasible
from moments.checker.arithmetic import Germ
from moments.checker.evidence import (
    Atoms,
    DeviationCover,
    DualPoint,
    EndpointCover,
    Escape,
    Evidence,
    Face,
    Plane,
    RatioDual,
    Square,
)

y, t = mo.Random("y"), Germ([0, 1])
NOTHING = mo.AmbiguitySet()


@dataclass
class Patches:
    """For `x` and `y` about 0, along axes of length `unit`, with the same squares on every cell."""

    unit: fmpq
    terms: tuple = ()
    hinges, factored = None, frozenset()
    randoms, center = (term(x), term(y)), (fmpq(0), fmpq(0))

    @property
    def axes(self):
        return [[self.unit, fmpq(0)], [fmpq(0), self.unit]]

    def conflict(self, sides):
        return {}

    def squares(self, slack, cell):
        return self.terms


def pairs(points, weights):
    return Atoms((term(x), term(y)), np.array(points, float), np.array(weights, float))


def refutes(known, dual):
    statement = known.sup(E(x))._statement
    return is_infeasible(Reading(statement, {}), statement.known, dual)


def test_weights_that_exceed_a_risk_only_by_rounding_rule_out_no_threshold():
    known = mo.AmbiguitySet([P(size > 5) <= 0.1])
    law = atoms(size, [5, 100], [0.9, 0.1])
    planes = [Plane(0, 1.0, law), Plane(1, 1.0, law, quantile=100.0)]
    assert verdict(known.minimax(a, [known.sup(P(size > a)) <= 0.1]), planes=planes, at={a: 100}).lower <= 5


def test_noise_on_a_slack_constraint_does_not_confine_the_distribution():
    known = mo.AmbiguitySet([E(x) == 0.5, E(1 - x) == 0.5, E((x - 0.5) ** 2) <= 0.25])
    dual = DualPoint([0, 0, 0], [Face([1.0, 1.0, 1e-17])], atoms(x, [0.5], [1]))
    assert upper(known.sup(P(x >= 0.9)), dual) >= 0.25 / 0.41


def test_moments_just_inside_the_edge_are_not_infeasible():
    known = mo.AmbiguitySet([E(x) == 0.1, E(x**2) == 0.1**2])
    assert not refutes(known, DualPoint([0, -1], [Face([fmpq(-1, 5), 1])], atoms(x, [0.1], [1])))


def test_huge_multipliers_just_past_the_edge_do_not_move_both_ends():
    problem = mo.AmbiguitySet([E(x) == 0.7, E(x**2) == 0.7**2]).sup(E(x))
    planes = [Plane(0, 1.0, atoms(x, [0.7], [1]))]
    found = verdict(problem, [DualPoint([-1.4e16, 1e16])], planes, planes)
    assert found.lower <= 0.7 <= found.upper + 1e-15


@pytest.mark.parametrize("digits", [0, 7, 14])
def test_short_axes_do_not_turn_a_slack_into_noise(digits):
    known = mo.AmbiguitySet([E(x) == 0, E(y) == 0, E(x**2 + y**2) == 1])
    dual = DualPoint([0, 0, -1], patches=Patches(fmpq(1, 10**digits)))
    assert upper(known.sup(P(x + y >= 2)), dual) == math.inf
    assert not refutes(known, dual)


def test_negative_weights_take_nothing_off_the_upper_end():
    square = Square([], ((), (0,), (1,)), np.array([[-1, -1], [1, 0], [0, 1]]) * 0.5**0.5)
    dual = DualPoint([0.5], patches=Patches(fmpq(1), (square,)))
    worst = [Plane(0, 1.0, pairs([[0, 0], [1e9, 1e9]], [1.01, -0.01]))]
    assert 2 <= verdict(mo.AmbiguitySet([E(x**2 + y**2) <= 2]).sup(E(x + y)), [dual], worst=worst).upper < 10


def test_multipliers_that_cancel_hide_no_slope():
    problem = NOTHING.minimax(a + 2 * b, [a + b <= 1, a + b >= 1])
    assert verdict(problem, planes=weighted(1.0, 1e15, 1e15), at={a: 0, b: 1}).lower <= 1


def test_a_distribution_far_from_the_bracket_gives_no_scale():
    poor, far = (Plane(0, 1.0, atoms(x, [1 - s, 1 + s], [1, 1])) for s in (2, 1e4))
    found = verdict(mo.AmbiguitySet([E(x) == 1]).inf(E(x**2)), [DualPoint([0])], [poor], [far])
    assert (found.lower, found.upper) == (-5, 0) and not found.is_narrow(1e-6)


def test_a_denominator_of_zero_makes_nothing_narrow():
    planes = [Plane(0, 1.0, atoms(size, [0], [1]))]
    problem = mo.AmbiguitySet([E(size) <= 1]).sup(E(1 + size) / E(size))
    assert not verdict(problem, planes=planes, worst=planes).is_narrow(1e-6)


def test_an_escape_must_keep_an_equation_of_the_support_exactly():
    problem = mo.AmbiguitySet(support=[y == x]).sup(E(y * y - x * x))
    assert lower(problem, pairs([[0, 0]], [1]), escape=Escape([[t, t + 1]], [1])) <= 0


def test_an_escape_must_keep_a_matrix_constraint_as_a_whole():
    matrix = (size - 1) * np.eye(2) + (mo.minimum(size, 1) - 1) * (1 - np.eye(2))
    escape = Escape([[0], [t]], [1 - 1 / (2 * t), 1 / (2 * t)], toward=atoms(size, [1], [1]))
    assert lower(mo.AmbiguitySet([E(matrix) << 0]).sup(E(size**2)), atoms(size, [0], [1]), escape=escape) <= 1


def test_evidence_cannot_change_a_parameter():
    mean = mo.Parameter("mean", 1.0)
    assert (
        upper(mo.AmbiguitySet([E(size) == mean]).sup(P(size >= 4)), DualPoint([0.25]), at={mean: 0.5}) >= 0.25
    )
    assert verdict(NOTHING.minimax(mean + a), planes=[Plane(0, 1.0, at={term(mean): 7.0})]).lower <= 1


def test_a_tangent_counts_only_within_the_bounds_of_the_decision():
    d = mo.Decision("d", lower=0, upper=2)
    assert verdict(NOTHING.minimax(d**3), planes=[Plane(0, 1.0, at={term(d): -1.0})], at={d: 1}).lower <= 0


def test_a_plane_cannot_reward_variance():
    z, none = mo.Random("z", lower=-1, upper=1), DualPoint([])
    cover = DeviationCover(term(z), 0.5, 1.0, -0.5, [none] * 3, [(1, -1.0, -0.5, none)])
    assert upper(NOTHING.sup(E(-(z**2)) - mo.Std(z)), cover) >= 0


def test_a_uniform_has_no_atoms_to_share_out():
    z = mo.Random("z", lower=0, upper=1)
    problem = mo.AmbiguitySet([mo.unimodal(z, 0), E(z) == 0.5]).sup(mo.CVaR(z, 0.8))
    assert lower(problem, atoms(z, [1], [1]), tails={(term(z), 0.8): np.array([0, 0, 0.9])}) <= 0.9


def test_a_threshold_is_one_number():
    z = mo.Random("z", lower=0, upper=2)
    problem = mo.AmbiguitySet([E(z) == 1, E(z**2) == 2]).inf(mo.CVaR(z, 0.5))
    assert lower(problem, atoms(z, [0, 2], [1, 1]), thresholds={(term(z), 0.5): term(z)}) <= -2


def test_a_ratio_without_a_sign_is_not_taken_for_convex():
    z, d = mo.Random("z", lower=0, upper=2), mo.Decision("d", lower=0, upper=1)
    problem = mo.AmbiguitySet([E(z) == 1]).sup(E(-mo.minimum(d, 1 - d)) / E(-z))
    assert (
        upper(problem, EndpointCover([RatioDual(0, 0, DualPoint([0]), DualPoint([-1]))] * 2), at={d: 0})
        >= 0.5
    )


def test_the_objective_is_no_constraint():
    problem = mo.AmbiguitySet([E(x) == 1]).sup(E(x))
    assert not verdict(problem, planes=[Plane(-1, 1.0, atoms(x, [1], [1]))]).infeasible


def test_a_row_needs_a_weight_for_each_atom():
    z = mo.Random("z", lower=0, upper=2)
    planes = [Plane(0, 1.0, Atoms((term(z),), np.array([[[0.0], [2.0]]]), np.ones((1, 1))))]
    evidence = Evidence({}, [DualPoint([np.full((1, 1), 5.0)])], planes, planes)
    assert check_rows(mo.AmbiguitySet([E(z) == 1]).sup(E(z**2))._statement, {}, evidence) == [None]
