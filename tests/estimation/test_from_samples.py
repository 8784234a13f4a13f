from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import moments as mo

from_samples = mo.AmbiguitySet.from_samples
x = mo.Random("x", lower=0)
SAMPLE = np.random.default_rng(0).gamma(3, size=40)


def sides(known):
    return [np.reshape(c.right, c.shape).tolist() for c in known.constraints]


def test_moments_are_central_with_divisor_n():
    assert sides(from_samples(x, [1, 2, 6], degree=3)) == pytest.approx([3, 14 / 3, 18 / 3], rel=1e-15)


@pytest.mark.parametrize(("mean", "std"), [(1e-6, 1e-13), (1e9, 100), (1e9, 1e-2), (5, 50), (1e-90, 1e-91)])
def test_the_sample_belongs_to_the_set(mean, std):
    sample = mean + std * SAMPLE
    known, strike = from_samples(x, sample, degree=4, semivariance=True), mean + 4 * std
    own = float(sum(max(Fraction(s) - Fraction(strike), 0) for s in sample) / len(sample))
    low, high = (bound(mo.E(mo.pos(x - strike))).solve() for bound in (known.inf, known.sup))
    assert low.lower < own < high.upper and high.upper - low.lower < 0.3 * std


@pytest.mark.parametrize("sample", [[0.1, 0.3, 0.3], [1e9 + 0.1, 1e9 + 30.3], [0.7] * 3, [1 / 3]])
def test_a_sample_with_few_values_is_the_only_member(sample):
    known, middle = from_samples(x, sample, degree=4), np.mean(sample) * (1 + 1e-9)
    own = np.mean(np.array(sample) > middle)
    for bound in (known.inf, known.sup):
        assert bound(mo.P(x > middle)).solve().value == pytest.approx(own, abs=1e-6)


@pytest.mark.parametrize("degree", [1, 2])
def test_semivariance_fixes_both_halves(degree):
    known = from_samples(x, [1, 2, 6], degree, semivariance=True)
    for bound in (known.inf, known.sup):
        assert bound(mo.E(mo.pos(x - 3) ** 2)).solve().value == pytest.approx(3)
        assert bound(mo.E(mo.pos(3 - x) ** 2)).solve().value == pytest.approx(5 / 3)


def test_every_cell_of_a_partition_is_matched():
    sample = np.array([0.5, 1, 2, 2, 3, 3.5, 4, 9])
    known = from_samples(x, sample, breakpoints=[2, 4])
    for left, right in [(0, 2), (2, 4), (4, 1e3)]:
        inside = (x >= left) & (x < right) if right < 1e3 else x >= left
        own = np.mean(sample**2 * ((left <= sample) & (sample < right)))
        for bound in (known.inf, known.sup):
            assert bound(mo.E(x**2 * mo.indicator(inside))).solve().value == pytest.approx(own)


def test_covariance():
    table, v = SAMPLE.reshape(20, 2), mo.Random("v", size=2)
    mean, cov = sides(from_samples(v, table))
    np.testing.assert_allclose(mean, table.mean(axis=0))
    np.testing.assert_allclose(cov, np.cov(table.T, bias=True))
    np.testing.assert_allclose(sides(from_samples(v, table, covariance=False))[1], table.var(axis=0))


def test_pandas_columns_are_picked_by_name_or_else_by_position():
    frame, y = pd.DataFrame({"day": ["Mon", "Tue"], "y": [1, 3], "x": [10, 30]}), mo.Random("y")
    assert sides(from_samples([x, y], frame, 1)) == [[20, 2]]
    assert sides(from_samples(x, frame)) == sides(from_samples(x, frame["x"].astype("Int64"))) == [20, 100]
    assert sides(from_samples(mo.Random("v", size=2), frame[["y", "x"]], 1)) == [[2, 20]]


def test_intervals_are_seeded_and_hold_the_sample():
    first, again, other = (sides(from_samples(x, SAMPLE, confidence=0.9, seed=seed)) for seed in (1, 1, 2))
    assert first == again != other
    assert first[0] < SAMPLE.mean() < first[1] and first[2] < SAMPLE.var() < first[3]


def test_one_interval_is_students():
    sample = np.random.default_rng(1).normal(1e9, 1, 400)
    low, high = sides(from_samples(x, sample, 1, confidence=0.95, resamples=4000))
    assert (high - low) / 2 == pytest.approx(1.966 * sample.std(ddof=1) / 20, rel=0.05)


def test_intervals_cover_together():
    """The gamma distribution has mean and variance 4. The count is binomial, with a deviation of 4.2."""
    rng, covered = np.random.default_rng(2), 0
    for seed in range(200):
        sample = rng.gamma(4, size=150)
        a, b, c, d = sides(from_samples(x, sample, confidence=0.9, resamples=200, seed=seed))
        covered += a <= 4 <= b and c <= 4 + (4 - sample.mean()) ** 2 <= d
    assert 168 <= covered <= 192


def test_a_constant_sample_has_no_interval():
    assert sides(from_samples(x, [0.1] * 7, confidence=0.9)) == [0.1, 0]


@pytest.mark.parametrize(
    ("variable", "samples", "options", "message"),
    [
        (x, [1, np.nan], {}, "is nan"),
        (x, [1, np.inf], {}, "is inf"),
        (x, pd.Series([1, None], index=["Mon", "Tue"], name="sales"), {}, "'sales' has no value.* row Tue"),
        (x, pd.DataFrame({"x": ["a", "b"]}), {}, "not numbers"),
        (x, np.ma.masked_equal([1, 2], 2), {}, "masked"),
        (x, [], {}, r"shape \(0,\)"),
        (x, 3, {}, r"shape \(\)"),
        (x, [[1, 2], [3, 4]], {}, r"shape \(2, 2\), but x has 1 entry"),
        (mo.Random("v", size=3), [1, 2, 3], {}, "x has 3 entries"),
        ([x, mo.Random("y")], pd.DataFrame({"a": [1], "x": [2]}), {}, "none named 'y'"),
        (x, [1, -2], {}, r"row 1 \(x = -2.0\) is outside the support, where x >= 0"),
        (mo.Random("n", integer=True), [1, 2.5], {}, "n is an integer"),
        (x, [1, 7], {"support": [x < 7]}, "where x < 7"),
        (2 * x, [1, 2], {}, "no random variable"),
        ([x, x], [[1, 2]], {}, "no random variable"),
        (x, [1, 2], {"degree": 0}, "degree=0"),
        (x, [1, 2], {"breakpoints": [2, 1]}, "rising order"),
        (mo.Random("v", size=2), [[1, 2]], {"breakpoints": [1]}, "split one variable"),
        (x, [1, 2], {"confidence": 95}, "confidence=95"),
        (x, [1, 2], {"confidence": 0.9999}, "from 10,000"),
        (x, [1, 2], {"confidence": 0.9, "seed": None}, "no seed"),
        (x, [1], {"confidence": 0.9}, "One sample"),
        (x, np.ones(100_000), {"confidence": 0.9, "resamples": 10**6}, "past the limit"),
    ],
)
def test_refusals(variable, samples, options, message):
    with pytest.raises(mo.ModelError, match=message):
        from_samples(variable, samples, **options)
