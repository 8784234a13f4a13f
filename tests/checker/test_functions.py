"""Evidence with exp, log and real powers: theorems give their bounds, and spoiled evidence does not."""

from math import e, exp, inf, log, sqrt

import numpy as np
import pytest
from checker.statements import MEAN_ONE, STANDARD, atoms, lower, size, term, upper, verdict, x
from flint import fmpq
from pytest import approx

import moments as mo
from moments import AmbiguitySet, E, P
from moments.checker.arithmetic import Exact, Floats
from moments.checker.evidence import DualPoint, Plane
from moments.checker.piecewise import UnivariateAlgebra
from moments.checker.structure import extent, is_convex
from moments.checker.table import PointTable
from moments.checker.ways import Outgrowth
from moments.language.evaluate import evaluate

ANY, ONE = AmbiguitySet(), mo.indicator
share, span = mo.Random("share", lower=0, upper=1), mo.Random("span", lower=1, upper=4)
count, whole = mo.Random("count", lower=0, upper=4, integer=True), mo.Random("whole", integer=True)
order, stake = mo.Decision("order", lower=0), mo.Decision("stake", lower=0, upper=1)
FROM_ZERO = AmbiguitySet([mo.unimodal(size, 0), E(size) == 1])
CHERNOFF = AmbiguitySet([E(mo.exp(x)) <= 2]).sup(P(x >= 3))
HOEFFDING = AmbiguitySet([E(share) == 0.25]).sup(E(mo.exp(share)))
KANTOROVICH = AmbiguitySet([E(span) == 2]).sup(E(1 / span))


def largest(function, known=ANY):
    """The checker's bound on a function, with a multiplier of 0 for each constraint."""
    problem = known.sup(E(function))
    return upper(problem, DualPoint([0.0] * len(problem._statement.known.rows)))


@pytest.mark.parametrize(
    ("problem", "multipliers", "bound"),
    [
        pytest.param(HOEFFDING, [e - 1], 0.75 + e / 4, id="Hoeffding"),
        pytest.param(KANTOROVICH, [-1 / 4], 3 / 4, id="Kantorovich"),
        pytest.param(CHERNOFF, [exp(-3)], 2 * exp(-3), id="Chernoff"),
        pytest.param(MEAN_ONE.sup(E(mo.log(size))), [1], 0, id="Jensen"),
        pytest.param(MEAN_ONE.inf(E(size * mo.log(size))), [-1], 0, id="Gibbs"),
        pytest.param(FROM_ZERO.sup(E(mo.sqrt(size))), [sqrt(2) / 3], sqrt(8) / 3, id="a uniform"),
        pytest.param(
            AmbiguitySet([mo.symmetric(x, 0), E(x**2) == 1]).inf(E(mo.exp(x))),
            [-(e - 1 / e) / 4],
            -(e + 1 / e) / 2,
            id="a pair",
        ),
        pytest.param(
            AmbiguitySet([mo.wasserstein(size, [1, 9]) <= 1]).sup(E(mo.sqrt(size))),
            [1 / sqrt(12)],
            (sqrt(3) + 3) / 2,
            id="a ball",
        ),
        pytest.param(
            AmbiguitySet([mo.wasserstein(size, [1], order=2) <= 1]).sup(E(mo.log(size))),
            [1 / 4],
            log(2),
            id="a ball of order 2",
        ),
    ],
)
def test_only_the_multipliers_of_a_theorem_give_its_bound(problem, multipliers, bound):
    assert upper(problem, DualPoint(multipliers)) == approx(bound, abs=1e-14)
    for factor in (-1, 0.9, 1.1):
        assert upper(problem, DualPoint([factor * m for m in multipliers])) > bound + 1e-4


@pytest.mark.parametrize(
    ("function", "value"),
    [
        *((x / unit - mo.exp(x / unit), -1) for unit in (1e-9, 1, 1e6)),
        (x - 1e9 - mo.exp(x - 1e9), -1),
        (mo.sqrt(size) - size, 1 / 4),
        (-1 / size - size, -2),
        (size**1.5 - size * mo.sqrt(size), 0),
        (mo.log(2 * size) - mo.log(size), log(2)),
        (-(size**size), -exp(-1 / e)),
        (x * mo.exp(-(x**2)), 1 / sqrt(2 * e)),
        (x - mo.sqrt(1 + x**2), 0),
        (x - mo.log(1 + mo.exp(x)), 0),
        (size / (1 + size), 1),
        (mo.log(1 + size) / size, 1),
        (mo.exp(-1 / size), 1),
        (-mo.exp(-mo.exp(x)), 0),
        (mo.exp(x - mo.exp(x)), 1 / e),
        (mo.log(mo.log(span)) - span / e, -1),
        (size / 2 - mo.exp(mo.sqrt(size / 3)), -1),
        (x - mo.maximum(mo.exp(x), 2), log(2) - 2),
        (ONE(mo.log(size) >= 1) - size / 4, 1 - e / 4),
        (ONE(mo.log(size) >= 0) - ONE(size >= 1), 0),
        (ONE(mo.exp(x) >= 2) - ONE(mo.exp(2 * x) >= 4), 0),
        (ONE(mo.exp(x) >= 2) * ONE(mo.exp(x) <= 2), 1),
        (ONE(mo.exp(x) <= 1 + x), 1),
        (ONE(mo.exp(x) < 1 + x), 0),
        (mo.log(count) - count / 2.5, log(3) - 1.2),
        (ONE(2**whole >= 8) * (9 - whole), 6),
        (ONE(mo.log(count) >= log(4)), 1),
        (ONE(mo.log(count) > log(4)), 0),
        (x ** mo.Parameter("power", -2) * ONE(x <= -2), 1 / 4),
    ],
    ids=lambda value: f"{value}"[:40],
)
def test_a_supremum_is_found_to_rounding(function, value):
    assert largest(function) == approx(value, abs=1e-14)


@pytest.mark.parametrize(
    "function",
    [
        1e-300 * mo.exp(x) - x**8,
        size**2.000001 - 1e6 * size**2,
        -1e-300 * mo.log(share),
        mo.log(mo.log(span)) ** 2,
        mo.sqrt(1 + x**2) - (1 - 2**-52) * abs(x),
        -1 / (share - 0.3),
        -mo.log(abs(span**2 - 2)),
        -mo.log(abs(mo.exp(share) - 2)),
        mo.log(x) - x**2,
        -mo.sqrt(share - 1e-30),
    ],
    ids=lambda value: f"{value}"[:40],
)
def test_a_function_without_a_bound_or_without_a_value_is_refused(function):
    assert largest(function) == inf


def test_means_over_uniforms_pass_a_pole_only_if_they_are_finite():
    peaked = AmbiguitySet([mo.unimodal(share, 0.5)])
    assert largest(-mo.log(share), peaked) == approx(1 + log(2), abs=1e-14)
    assert largest(-1 / share, peaked) == approx(-2 * log(2), abs=1e-14)
    assert largest(1 / share, peaked) == inf


def drawn(rng, y, depth):
    def inner():
        return drawn(rng, y, rng.integers(depth))

    c = float(rng.choice([0.1, 0.5, 1, 1.7, 3]))
    if not depth:
        return [y, c * y - 1, c - y * y][rng.integers(3)]
    forms = [
        lambda: mo.exp(inner() / 8),
        lambda: mo.log(c + inner() ** 2),
        lambda: (c + mo.pos(inner())) ** float(rng.choice([0.5, 1.5, -1, -0.3])),
        lambda: mo.sqrt(abs(inner())),
        lambda: inner() * inner(),
        lambda: inner() - c * inner(),
        lambda: mo.minimum(inner(), inner()),
        lambda: ONE(inner() >= c),
    ]
    return forms[rng.integers(len(forms))]()


@pytest.mark.parametrize("seed", range(40))
def test_no_bound_is_below_a_value_of_the_function_nor_far_above_the_largest(seed):
    rng = np.random.default_rng(seed)
    unit = 10.0 ** rng.integers(-6, 7)
    y = mo.Random("y", lower=-2 * unit, upper=3 * unit)
    function = drawn(rng, y / unit, 3) + mo.exp(-((y / unit) ** 2))
    values = evaluate(term(function), {term(y): np.linspace(-2, 3, 50_001) * unit})
    assert -1e-13 <= (largest(function) - values.max()) / abs(values).max() <= 2e-2


@pytest.mark.parametrize(
    ("problem", "law", "value"),
    [
        pytest.param(HOEFFDING, atoms(share, [0, 1], [3, 1]), 0.75 + e / 4, id="Hoeffding"),
        pytest.param(KANTOROVICH, atoms(span, [1, 4], [2, 1]), 3 / 4, id="Kantorovich"),
        pytest.param(
            CHERNOFF, atoms(x, [-1e9, 3], [1 - 2 * exp(-3), 2 * exp(-3)]), 2 * exp(-3), id="Chernoff"
        ),
        pytest.param(MEAN_ONE.sup(E(size * mo.log(size))), atoms(size, [0, 4], [3, 1]), log(4), id="0 log 0"),
        pytest.param(FROM_ZERO.sup(E(mo.log(size))), atoms(size, [2], [1]), log(2) - 1, id="a uniform"),
        pytest.param(FROM_ZERO.sup(P(mo.exp(size) >= 2)), atoms(size, [2], [1]), 1 - log(2) / 2, id="a jump"),
    ],
)
def test_only_atoms_of_the_set_give_their_value(problem, law, value):
    assert lower(problem, law) == approx(value, rel=1e-12)
    moved = type(law)(law.variables, law.points + 0.01, law.weights)
    assert lower(problem, moved) == -inf


def test_an_atom_without_a_value_is_refused():
    at_zero = atoms(size, [0, 2], [1, 1])
    for function in (mo.log(size), -mo.log(size), 1 / size, mo.log(1 + size) / size, mo.sqrt(size - 1)):
        assert lower(MEAN_ONE.sup(E(function)), at_zero) == -inf


def test_an_event_is_decided_at_the_atom_and_not_by_rounding():
    below, above = log(2), np.nextafter(log(2), 1) + 1e-15  # The first is just below the true logarithm.
    assert lower(ANY.sup(P(mo.exp(x) >= 2)), atoms(x, [below], [1])) == -inf
    assert lower(ANY.sup(P(mo.exp(x) >= 2)), atoms(x, [above], [1])) == 1
    assert lower(ANY.sup(P(2**whole >= 8)), atoms(whole, [2, 3], [1, 1])) == 0.5
    assert lower(ANY.sup(P(mo.log(size) >= 1)), atoms(size, [0, 3], [1, 1])) == 0.5
    assert lower(ANY.sup(P(mo.sqrt(size) >= 0.5)), atoms(size, [0.25], [1])) == 1


def test_floats_hold_the_values_that_rationals_give():
    points, function = np.geomspace(1e-3, 300, 50), term(mo.exp(-size) * mo.log(size) + size**-1.3)
    exact, balls = (
        PointTable(numbers, {term(size): numbers.stated(points)}, numbers.given(np.ones(50)))(function)
        for numbers in (Exact(), Floats())
    )
    for low, value, high in zip(balls.low, exact, balls.high, strict=True):
        assert fmpq(*low.as_integer_ratio()) <= value <= fmpq(*high.as_integer_ratio())
    assert (balls.radius <= 1e-13 * abs(balls.mid)).all()


def test_ranges_and_convexity_follow_the_rules_of_composition():
    algebra, free = UnivariateAlgebra({}), mo.Decision("free")
    assert extent(term(mo.log(share)), algebra) == (-inf, 0)
    assert extent(term(1 / (share - 1)), algebra) == (-inf, -1)
    assert extent(term(1 / (share - 0.5)), algebra) == (-inf, inf)
    assert extent(term(mo.sqrt(span) - 2), algebra) == (-1, 0)
    convex = [mo.exp(-mo.minimum(x, order)), -mo.log(1 + stake * x), size / order, -mo.sqrt(order) * size]
    neither = [
        1 / free,
        free**-2,
        x / order,
        mo.exp(-(free**2)),
        mo.log(1 + free**2),
        mo.log(share) / order * x,
    ]
    assert all(is_convex(term(f), algebra) and not is_convex(term(f), algebra, -1) for f in convex)
    assert not any(is_convex(term(f), algebra, sign) for f in neither for sign in (1, -1))


def test_a_tangent_counts_only_where_the_function_is_convex():
    law = atoms(size, [4], [1])
    assert lower(ANY.minimax(E(size / order + order)), law, at={order: 2}) == 4
    assert lower(ANY.minimax(E(size / order + order)), law, at={order: 4}) == 2
    assert lower(ANY.minimax(E(mo.sqrt(stake * size) - stake)), law, at={stake: 1}) == -inf
    free = mo.Decision("free", lower=-3, upper=3)
    assert lower(ANY.minimax(E(size / free + free)), law, at={free: 2}) == -inf
    at_zero = lower(
        ANY.minimax(E(stake - mo.sqrt(mo.minimum(size, stake)))), atoms(size, [0], [1]), {stake: 1}
    )
    assert at_zero == approx(0, abs=1e-60)


SPREAD, AROUND_ONE = atoms(x, [-2, 0, 2], [1, 6, 1]), atoms(size, [0.25, 1, 4], [8, 8, 2])
POSITIVE = AmbiguitySet([E(size) == 1, E(size**2) == 2.25])
RIGHT, LEFT, TO_ZERO = Outgrowth(None, 1), Outgrowth(None, -1), Outgrowth(fmpq(0), -1)


@pytest.mark.parametrize(
    ("problem", "law", "way", "wrong"),
    [
        (STANDARD.sup(E(mo.exp(x / 1000))), SPREAD, RIGHT, LEFT),
        (STANDARD.sup(mo.CVaR(mo.exp(-x), 0.9)), SPREAD, LEFT, RIGHT),
        (POSITIVE.sup(E(size**2.5)), AROUND_ONE, RIGHT, TO_ZERO),
        (POSITIVE.sup(mo.Std(size**1.5)), AROUND_ONE, RIGHT, LEFT),
        (POSITIVE.sup(E(1 / size)), AROUND_ONE, TO_ZERO, Outgrowth(fmpq(0), 1)),
        (POSITIVE.inf(E(mo.log(size))), AROUND_ONE, TO_ZERO, RIGHT),
        (AmbiguitySet([E(x) == 0]).sup(E(mo.sqrt(abs(x)))), SPREAD, Outgrowth(None, 1, fmpq(0)), RIGHT),
        (STANDARD.minimax(E(order + 3 * mo.pos(mo.exp(x) - order))), SPREAD, RIGHT, LEFT),
        (STANDARD.minimax(E(mo.exp(x - order) + order)), SPREAD, RIGHT, LEFT),
    ],
)
def test_an_objective_that_outgrows_the_constraints_is_infinite(problem, law, way, wrong):
    assert lower(problem, law, escape=way) == inf
    assert lower(problem, law, escape=wrong) == -inf


@pytest.mark.parametrize(
    ("problem", "law"),
    [
        (POSITIVE.sup(E(size**1.5)), AROUND_ONE),
        (POSITIVE.sup(E(size**2 + mo.sqrt(size))), AROUND_ONE),
        (POSITIVE.sup(E(mo.exp(size)) - 2 * mo.CVaR(mo.exp(size), 0.5)), AROUND_ONE),
        (POSITIVE.sup(E(mo.exp(size)) / E(mo.exp(size) + 1)), AROUND_ONE),
        (AmbiguitySet([E(x) == 0, E(x**2) == 0]).sup(E(mo.exp(x))), atoms(x, [0], [1])),
        (AmbiguitySet([E(x) == 1, E(x**2) == 1]).sup(E(mo.exp(x))), atoms(x, [0, 1, 2], [1e-16, 1, 1e-16])),
        (AmbiguitySet([E(x) == 0, P(x >= 3) == 0]).sup(E(mo.exp(x))), SPREAD),
        (AmbiguitySet([E(x) == 0], support=[x <= 3]).sup(E(mo.exp(x))), SPREAD),
        (STANDARD.minimax(E((1 - stake) * mo.exp(x))), SPREAD),
        (STANDARD.minimax(E(mo.exp((1 - stake) * x))), SPREAD),
    ],
)
def test_a_finite_bound_is_not_shown_to_be_infinite(problem, law):
    assert verdict(problem, worst=[Plane(0, 1.0, law)]).weights  # The atoms themselves are accepted.
    assert verdict(problem, planes=[Plane(0, 1.0, law, escape=RIGHT)]).lower == -inf


def test_a_function_of_parameters_is_a_number_for_the_polynomial_methods():
    discount, pair = mo.exp(-mo.Parameter("rate", 0.05)), mo.Random("pair", size=2)
    known = AmbiguitySet([E(pair) == 0, E(mo.outer(pair)) == np.eye(2)])
    cases = [
        (STANDARD, mo.pos(x), 1 / 2),
        (known, mo.pos(pair.sum()), 1 / sqrt(2)),
        (known, mo.pos(pair).sum(), 1),
    ]
    for ambiguity, payoff, value in cases:
        solution = ambiguity.sup(E(discount * payoff)).solve()
        assert (solution.status, solution.value) == ("optimal", approx(exp(-0.05) * value))
