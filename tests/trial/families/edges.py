"""Moments on the edge of what is feasible. One law fits, so both bounds are its own mean."""

from fractions import Fraction

from ..laws import Law, random_sum
from ..posing import Known
from ..quantities import E
from .common import end_law, mean_and_std, two_moments
from .registry import family


def either_bound(rng, x, known, law):
    """A bound on a function whose knots lie on the atoms, next to them, or anywhere."""
    atoms = [point[x.name] for point in law.points]
    knots = [rng.choice(atoms) + rng.one_of(0, 0, 0.001, -0.001, 0.3, -1) for _ in range(3)]
    f = random_sum(rng, x, knots)
    return known.pose(rng.choice(["sup", "inf"]), E(f), truth=law.mean(f), size=10)


@family(5)
def no_variance(rng, units):
    """A variance of 0, or a mean absolute deviation of 0, leaves the mean."""
    x, mean = units.random("x"), rng.decimal(-2, 2)
    moments = two_moments(rng, x, mean, 0, ceiling=True) if rng.chance(0.7) else [E(abs(x - mean)) == 0]
    return either_bound(rng, x, Known(units, moments), Law(x, [mean], [1]))


@family(5)
def mean_at_an_end(rng, units):
    """A mean at an end of the support leaves that end."""
    end = rng.decimal(-2, 2)
    x = units.random("x", lower=end, upper=rng.choice([None, end + 2]))
    known = Known(units, [E(x) == end if rng.chance(0.5) else E(x) <= end])
    return either_bound(rng, x, known, Law(x, [end], [1]))


@family(5)
def greatest_variance(rng, units):
    """Equality in the bound of Bhatia and Davis leaves the two ends."""
    lower, mean, upper = rng.distinct(3, -2, 2)
    x = units.random("x", lower=lower, upper=upper)
    known = Known(units, [E(x) == mean, E((x - mean) ** 2) == (upper - mean) * (mean - lower)])
    return either_bound(rng, x, known, end_law(x, mean))


@family(5)
def deviations_agree(rng, units):
    """If the mean absolute deviation equals the standard deviation, `abs(x - mean)` is constant."""
    x, (mean, std) = units.random("x"), mean_and_std(rng)
    known = Known(units, [*two_moments(rng, x, mean, std), E(abs(x - mean)) == std])
    return either_bound(rng, x, known, Law(x, [mean - std, mean + std], [Fraction(1, 2)] * 2))


@family(5)
def singular_hankel(rng, units):
    """A law with `n` atoms is the only one that has its first `2 n` moments."""
    x, count = units.random("x"), rng.randint(2, 3)
    law = Law(x, rng.distinct(count, -2, 2, 0.5), rng.probabilities(count))
    known = Known(units, law.matched(x**k for k in range(1, 2 * count + 1)))
    return either_bound(rng, x, known, law)
