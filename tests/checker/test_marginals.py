"""Terms and marginal information in arrays, against plain evaluation, rationals and closed forms."""

from fractions import Fraction

import numpy as np
import pytest

import moments as mo
from moments import E, P
from moments.checker.arithmetic import Ball
from moments.checker.distributions import Ambiguity
from moments.checker.exact import Refused, binary, stated
from moments.checker.marginals import Marginals
from moments.checker.piecewise import UnivariateAlgebra
from moments.checker.quadratics import values_at


def read(constraints, support=()):
    known = mo.AmbiguitySet(constraints, support)._known
    return Marginals.read(Ambiguity(known), UnivariateAlgebra({}))


def drawn(rng, x, depth, degree=2):
    """A random piecewise polynomial of at most `degree`."""
    number = round(rng.normal(0, 2), int(rng.choice([0, 1, 17])))
    if not degree:
        return [x >= number, x < number, x == number, ~(x > number) | (x > 3)][rng.integers(4)]
    if not depth:
        return x - number

    def part(degree=degree):
        return drawn(rng, x, depth - 1, degree)

    makers = [
        lambda: part() + part(),
        lambda: (number or 1.0) * part() / 3,
        lambda: mo.maximum(part(), part(), number),
        lambda: mo.minimum(*(part() for _ in range(5 if depth == 1 else 2))),
        lambda: abs(part()),
        lambda: mo.indicator(part(0)) * part(),
        lambda: part(1) ** 2,
        lambda: part(1) * part(1),
    ]
    return makers[rng.integers(4 + 2 * degree)]()


def test_the_balls_of_each_cell_hold_the_exact_value():
    rng, x = np.random.default_rng(0), mo.Random("x", size=120)
    marginals = read([E(x) == rng.normal(size=120)])
    batch = [drawn(rng, entry, 3)._terms[0] for entry in x]
    found, exact = marginals.reader()(batch), UnivariateAlgebra({})
    ends = np.concatenate([found.lows.real, found.highs.real])
    functions = np.tile(found.owners, 2)[np.isfinite(ends)]
    ends = ends[np.isfinite(ends)]
    points = np.concatenate([ends, np.nextafter(ends, 9), np.nextafter(ends, -9), ends + 0.37, 1e9 * ends])
    functions = np.tile(functions, 5)
    cells = found.cells_of(functions, points)
    assert len(cells) > 1000
    assert (cells >= 0).all()
    values = values_at(found.own.take(cells), found.offsets(cells, points))
    for k, point, low, high in zip(
        functions, map(stated, points.tolist()), values.low, values.high, strict=True
    ):
        assert binary(low) <= exact.expand(batch[k]).at(point)(point) <= binary(high)
    assert np.median(values.radius / (1 + abs(values.mid))) < 1e-14


def test_conjugates_under_a_mean_and_a_variance():
    rng, x = np.random.default_rng(1), mo.Random("x", size=50)
    mean, std = rng.normal(0, 100, 50), rng.uniform(1, 2, 50)
    marginals = read([E(x) == mean, E((x - mean) ** 2) <= std**2])
    linear, square = rng.normal(size=50), rng.uniform(1, 2, 50)
    items, slopes = rng.integers(50, size=400), rng.normal(size=400)
    found = marginals.conjugates(items, Ball(slopes), np.append(linear, square))
    assert found == pytest.approx(
        (slopes - linear[items]) ** 2 / (4 * square[items]) + (square * std**2)[items], rel=1e-12
    )
    with pytest.raises(Refused, match="negative"):
        marginals.conjugates(items, Ball(slopes), np.append(linear, -square))


def test_a_conjugate_is_infinite_past_the_slope_of_the_certificate():
    x = mo.Random("x", size=2, lower=0)
    marginals = read([E(x) == 1], support=[x[1] <= 3])
    found = marginals.conjugates(np.array([0, 0, 1]), Ball(np.array([1.0, 2.001, 3.0])), [2.0, 2.0])
    assert found == pytest.approx([1, np.inf, 2])


def test_atoms_are_held_to_each_row_and_to_the_support():
    x = mo.Random("x", size=2, lower=0)
    marginals = read([E(x) == 1, P(x[0] > 1.5) >= 0.4])
    items, halves = np.array([0, 0, 1, 1]), Ball(np.full(4, 0.5))
    assert marginals.means(items, np.array([0, 2, 1, 1.0]), halves).tight.tolist() == [True, True, False]
    for points, reason in [
        ([0.5, 1.5, 1, 1], "constraint 3"),
        ([0, 2, 1, 1 + 1e-10], "constraint 2"),
        ([0, 2, -1, 3.0], "support"),
    ]:
        with pytest.raises(Refused, match=reason):
            marginals.means(items, np.array(points), halves)


def test_long_sums_have_the_error_of_one_addition():
    rng = np.random.default_rng(2)
    values, groups = rng.normal(size=9000) * 10 ** rng.uniform(-3, 3, 9000), rng.integers(3, size=9000)
    found = Ball(values).sums(groups, 4)
    for k in range(4):
        assert Fraction(found.low[k]) <= sum(map(Fraction, values[groups == k])) <= Fraction(found.high[k])
    assert (found.radius <= 2e-16 * abs(found.mid)).all()


@pytest.mark.parametrize(
    ("moment", "reason"),
    [
        (lambda x: E(x[0] * x[1]), "more than one random variable"),
        (lambda x: E(x[0] ** 3), "degree above 2"),
        (lambda x: E(x[0] ** 2 * x[0]), "degree above 2"),
        (lambda x: P(x[0] ** 2 >= 2), "itself with a number"),
    ],
)
def test_other_constraints_are_refused(moment, reason):
    x = mo.Random("x", size=2)
    with pytest.raises(Refused, match=reason):
        read([E(x) == 0, moment(x) <= 1])
