"""Polynomials that are badly conditioned or no sum of squares, and supports that equations give."""

import json
import math
import warnings
from fractions import Fraction

import pytest
from trial.families.polynomials import goldstein_price, motzkin, robinson, rosenbrock

import moments as mo
from moments import E, P

x, y, z = mo.Random("x"), mo.Random("y"), mo.Random("z")
r = x**2 + y**2


def closes(problem, truth):
    solution = problem.solve()
    rounding = 1e-13 * (1 + abs(truth))
    assert solution.status == "optimal"
    assert solution.lower - rounding <= truth <= solution.upper + rounding
    assert solution.upper - solution.lower <= 2e-6 * (1 + abs(truth))
    return solution


def least(f, moments=(), support=()):
    return mo.AmbiguitySet(list(moments), list(support)).inf(E(f))


@pytest.mark.parametrize("box", [{}, {"lower": -2, "upper": 2}])
def test_goldstein_price(box):
    closes(least(goldstein_price(mo.Random("x", **box), mo.Random("y", **box))), 3)


def test_goldstein_price_in_other_units():
    closes(least(goldstein_price((x - 5e4) / 1e3, (y + 0.07) / 0.002)), 3)


def test_a_certificate_on_turned_axes_has_the_bound_as_its_mean():
    solution = least(goldstein_price(x, y), [E(x) == 0, E(y) == -1, E(r) == 1.2]).solve()
    assert solution.status == "optimal"
    assert solution.distribution.expect(solution.certificate) == pytest.approx(solution.value)


@pytest.mark.parametrize("f", [motzkin(x, y), motzkin(x + 2 * y - 1, (3 * x - y) / 1000), robinson(x - 3, y)])
def test_a_nonnegative_polynomial_that_is_no_sum_of_squares(f):
    closes(least(f), 0)


def test_motzkin_under_a_mean_and_on_an_orthant():
    closes(least(motzkin(x, y) + 1, [E(x) == 0]), 1)
    u, v = mo.Random("u", lower=0), mo.Random("v", lower=0)
    closes(least(u * v * (u + v - 3)), -1)


def test_rosenbrock_in_four_variables():
    closes(least(rosenbrock(*mo.Random("x", size=4)) + 1), 1)


@pytest.mark.parametrize(
    "f",
    [
        motzkin(x, y) - 1e-9 * x**2,
        motzkin(x, y) - 1e-20 * x**2,
        motzkin(x, y) - 1e-25 * y**8,
        (x - y) ** 2 - 1e-16 * x**2,
    ],
)
def test_a_polynomial_that_is_negative_only_far_away_has_no_bound(f):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mo.AccuracyWarning)
        assert least(f).solve().lower == -math.inf


@pytest.mark.parametrize(
    ("support", "f", "truth"),
    [
        ((r - 4) * (x - 5) == 0, r * (r - 1), 12),
        ((r - 1) ** 2 == 0, x + y, -math.sqrt(2)),
        ((r - 1) * ((x - 3) ** 2 + y**2 - 4) == 0, x + y, -math.sqrt(2)),
        (((x - 1) ** 2 + y**2) * (x - 4) == 0, x, 1),
        (x * y * z == 0, (x - 1) ** 2 + (y - 2) ** 2 + (z - 3) ** 2, 1),
        (y**2 == x**3, x + 1, 1),
        (y**2 <= x**3, x + 1, 1),
        (y**2 == x**2 * (x - 1), (x + 1) ** 2 + y**2, 1),
        ((1 - r) ** 3 >= 0, 2 - r, 1),
    ],
)
def test_a_support_with_components(support, f, truth):
    closes(least(f, support=[support]), truth)


def test_moments_on_two_circles():
    """A mean square of 2 puts a third of the mass on the outer circle."""
    closes(mo.AmbiguitySet([E(r) == 2], [(r - 4) * (r - 1) == 0]).sup(P(x >= 1.5)), 1 / 3)


def test_mass_escapes_along_one_component():
    assert least(y, support=[(r - 4) * (x - 5) == 0]).solve().upper == -math.inf


def test_binary_variables_from_equations_meet_the_bound_of_frechet():
    s = mo.Random("s", size=4)
    closes(least(s[0] * s[1] * s[2] * s[3], [E(s) == 0.8], [s * (s - 1) == 0]), 0.2)


def test_an_atom_of_tiny_weight_keeps_its_evidence():
    disc = mo.AmbiguitySet([E(x) == 0, E(y) == 0, E(r) == 1]).sup(P(r >= 1e6))
    a, b = mo.Random("a", lower=0, upper=1), mo.Random("b", lower=0, upper=1)
    corners = mo.AmbiguitySet([E(a) == 1e-7, E(b) == 1e-7, E(a * b) == 5e-8]).sup(E(a**2 + b**2))
    assert closes(disc, 1e-6).value == pytest.approx(1e-6, rel=1e-6)
    assert closes(corners, 2e-7).value == pytest.approx(2e-7, rel=1e-6)


@pytest.mark.parametrize(
    ("problem", "truth", "key"),
    [
        (least(motzkin(x, y) - 1), -1, "denominator"),
        (least(r * (r - 1), support=[(r - 4) * (x - 5) == 0]), 12, "factored"),
    ],
)
def test_a_proof_needs_its_denominator_or_its_factors(problem, truth, key, tmp_path):
    path = tmp_path / "proof.json"
    proof = problem.solve().prove()
    assert truth - Fraction(1, 10**4) <= proof.bound <= truth
    proof.save(path)
    assert mo.Proof.load(path).check()
    document = json.loads(path.read_text())
    assert document["version"] == 1
    del document["objective"]["certificate"][key]
    path.write_text(json.dumps(document))
    assert not mo.Proof.load(path).check()
