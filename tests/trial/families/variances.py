"""Variances round a mean that is given, and round one that is not."""

from ..posing import Known
from ..quantities import E, P, Std, Var, pos
from .common import beyond, cantelli_tail, mean_and_std, scarf_excess
from .registry import family


def spread_at_most(rng, x, std, exactly=False):
    left, right = (Var(x), std**2) if rng.chance(0.5) else (Std(x), std)
    return left == right if exactly else left <= right


@family(3)
def given_variance(rng, units):
    x, (mean, std), strike = units.random("x"), mean_and_std(rng), rng.decimal(0, 5)
    known = Known(units, [E(x) == mean, spread_at_most(rng, x, std, exactly=rng.chance(0.5))])
    return known.sup(E(pos(x - strike)), truth=scarf_excess(mean, std**2, strike))


@family(3)
def largest_variance(rng, units):
    """Bhatia and Davis's bound, at the mean that is nearest to the middle."""
    lower, least, most, upper = rng.distinct(4, 0, 5)
    x, mean = units.random("x", lower=lower, upper=upper), min(max((lower + upper) / 2, least), most)
    return Known(units, [E(x) >= least, E(x) <= most]).sup(Var(x), truth=(upper - mean) * (mean - lower))


@family(2)
def cantelli_with_a_free_mean(rng, units):
    x, (least, most, level), std = units.random("x"), rng.distinct(3, 0, 5), rng.decimal(0.3, 2)
    known = Known(units, [E(x) >= least, E(x) <= most, spread_at_most(rng, x, std, exactly=rng.chance(0.3))])
    return known.sup(P(beyond(rng, x, level)), truth=cantelli_tail(std**2, level - most))


@family(0.4)
def least_variance(rng, units):
    """The mass that is left over sits at the mean, between the two points."""
    x, (low, high), (p, q) = units.random("x"), rng.distinct(2, 0, 5), rng.decimals(2, 0.1, 0.4)
    known = Known(units, [P(x <= low) >= p, P(x >= high) >= q])
    return known.inf(Var(x), truth=(high - low) ** 2 * p * q / (p + q))
