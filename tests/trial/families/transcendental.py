"""Bounds and decisions with exp, log and real powers of one variable."""

import math
from fractions import Fraction

import moments as mo

from ..decimals import read, write
from ..posing import INFEASIBLE, Known, unimodal
from ..quantities import CVaR, E, P, Quantity, pos
from .common import beyond, cvar_level, mean_and_std, scarf_excess, two_moments
from .registry import family


def of(stated, plain, argument):
    return Quantity(stated(argument.measured(1)), lambda p: read(plain(argument.at(p))))


def exp(argument):
    return of(mo.exp, lambda u: math.exp(max(u, -700)), argument)


def log(argument):
    return of(mo.log, math.log, argument)


def power(base, exponent):
    return of(lambda u: u ** write(exponent), lambda u: float(max(u, 0)) ** float(exponent), base)


def rate(rng):
    return rng.decimal(0.2, 2)


@family(3)
def hoeffding_exponential(rng, units):
    (a, m, b), t = rng.distinct(3, -3, 3), rng.sign() * rate(rng)
    x = units.random("x", lower=a, upper=b)
    truth = ((b - m) * math.exp(t * a) + (m - a) * math.exp(t * b)) / (b - a)
    return Known(units, [E(x) == m]).sup(E(exp(t * x)), truth=truth)


@family(3)
def bennett_exponential(rng, units):
    b, s, t = rng.decimal(0.5, 3), rng.decimal(0.3, 2), rate(rng)
    x = units.random("x", upper=b)
    truth = (b**2 * math.exp(-t * s**2 / b) + s**2 * math.exp(t * b)) / (b**2 + s**2)
    return Known(units, two_moments(rng, x, 0, s, ceiling=True)).sup(E(exp(t * x)), truth=truth)


@family(3)
def kantorovich_reciprocal(rng, units):
    a, m, b = rng.distinct(3, 0.1, 5)
    x = units.random("x", lower=a, upper=b)
    known, objective = Known(units, [E(x) == m]), E(power(x, -1))
    return (
        known.sup(objective, truth=(a + b - m) / (a * b))
        if rng.chance(0.6)
        else known.inf(objective, truth=1 / m)
    )


@family(3)
def laplace_transform(rng, units):
    """Eckberg's bounds."""
    (m, s), t, is_upper = mean_and_std(rng), rate(rng), rng.chance(0.5)
    x, k = units.random("x", lower=0, escapes=not is_upper), m**2 + s**2
    known, objective = Known(units, two_moments(rng, x, m, s)), E(exp(-t * x))
    if is_upper:
        return known.sup(objective, truth=1 - m**2 / k + m**2 / k * math.exp(-t * k / m))
    return known.inf(objective, truth=math.exp(-t * m))


@family(3)
def lyapunov_power(rng, units):
    """The atoms are at 0 and at `k / m`."""
    (m, s), p = mean_and_std(rng), rng.one_of(0.2, 0.5, 0.5, 0.8, 1.3, 1.5, 2.5)
    x, k = units.random("x", lower=0), m**2 + s**2
    known, truth = Known(units, two_moments(rng, x, m, s)), m**2 / k * float(k / m) ** float(p)
    return (known.sup if 1 < p < 2 else known.inf)(E(power(x, p)), truth=truth)


@family(3)
def least_logarithm(rng, units):
    (a, m), s = rng.distinct(2, 0.1, 4), rng.decimal(0.3, 2)
    x, low = units.random("x", lower=a), s**2 / (s**2 + (m - a) ** 2)
    truth = low * math.log(a) + (1 - low) * math.log(m + s**2 / (m - a))
    return Known(units, two_moments(rng, x, m, s, ceiling=True)).inf(E(log(x)), truth=truth)


@family(3)
def chernoff_tail(rng, units):
    x, c, t, level = units.random("x", escapes=True), rng.decimal(0.5, 2), rate(rng), rng.decimal(4, 9)
    known = Known(units, [E(exp(t * x)) <= c])
    return known.sup(P(beyond(rng, x, level)), truth=c * math.exp(-t * level))


@family(3)
def call_on_a_log_price(rng, units):
    """Lo's bound, which is Scarf's for the price."""
    x, (m, s), strike = units.random("x", escapes=True), mean_and_std(rng), rng.decimal(0.2, 6)
    known = Known(units, [E(exp(x)) == m, E(exp(2 * x)) == m**2 + s**2])
    return known.sup(E(pos(exp(x) - strike)), truth=scarf_excess(m, s**2, strike, nonnegative=True))


@family(3)
def heavy_tailed_risk(rng, units):
    """By Hoelder's inequality."""
    x, p, c, level = (
        units.random("x", lower=0),
        rng.one_of(1.2, 1.5, 2.5),
        rng.decimal(0.5, 5),
        cvar_level(rng),
    )
    known, truth = Known(units, [E(power(x, p)) <= c]), float(c / (1 - level)) ** float(1 / p)
    return known.sup(CVaR(x, level), truth=truth)


@family(3)
def heavy_tailed_order(rng, units):
    """Its least cost is the cost of a unit times that CVaR."""
    x, p, c = units.random("x", lower=0), rng.one_of(1.2, 1.5, 2.5), rng.decimal(0.5, 5)
    q, cost = units.decision("q", lower=0, like=x), rng.decimal(0.1, 0.9)
    truth = cost * float(c / cost) ** float(1 / p)
    return Known(units, [E(power(x, p)) <= c]).minimax(E(cost * q + pos(x - q)), truth=truth)


@family(2)
def kelly_bet(rng, units):
    """The worst return is at the ends of its range."""
    loss, gain, p = rng.decimal(0.2, 0.9), rng.decimal(0.5, 2), rng.decimal(0.3, 0.8)
    x, f = units.random("x", lower=-loss, upper=gain), units.decision("f", lower=0, upper=1)
    best = min(max(p / loss - (1 - p) / gain, 0), 1)
    truth = p * math.log(1 + best * gain) + (1 - p) * math.log(1 - best * loss)
    return Known(units, [E(x) == p * gain - (1 - p) * loss]).maximin(E(log(1 + f * x)), truth=truth)


@family(3)
def root_of_a_count(rng, units):
    x, m = units.random("x", lower=0, integer=True), rng.decimal(0.2, 9)
    below = math.floor(m)
    truth = (below + 1 - m) * math.sqrt(below) + (m - below) * math.sqrt(below + 1)
    return Known(units, [E(x) == m]).sup(E(power(x, Fraction(1, 2))), truth=truth)


@family(2)
def unimodal_exponential(rng, units):
    """By Jensen's inequality for the far end, the least mean is under one uniform."""
    (mode, m), t = rng.distinct(2, 0, 3), rng.sign() * rate(rng)
    x, end = units.random("x"), 2 * m - mode
    truth = (math.exp(t * end) - math.exp(t * mode)) / (t * (end - mode))
    return Known(units, [E(x) == m, unimodal(x, mode)]).inf(E(exp(t * x)), truth=truth)


@family(2)
def against_jensen(rng, units):
    x, m, excess = units.random("x", lower=0), rng.decimal(0.5, 4), rng.one_of(0.001, 0.1, 1)
    known = Known(units, [E(x) == m**2, E(power(x, Fraction(1, 2))) >= m + excess])
    return known.sup(P(x >= 3), truth=INFEASIBLE)


@family(3)
def outgrown_moments(rng, units):
    x, (m, s) = units.random("x", lower=0, escapes=True), mean_and_std(rng)
    objective = rng.choice([exp(rate(rng) * x), power(x, Fraction(5, 2)), power(x, -1), -log(x)])
    return Known(units, two_moments(rng, x, m, s)).sup(E(objective), truth=math.inf)


@family(2)
def unimodal_bell(rng, units):
    """It is convex in the square, so by Jensen's inequality the least mean is under one uniform."""
    x, mode, s, t = units.random("x"), rng.decimal(-2, 2), rng.decimal(0.3, 2), rate(rng)
    known, end = Known(units, [E((x - mode) ** 2) == s**2, unimodal(x, mode)]), s * math.sqrt(3 * t)
    return known.inf(E(exp(-t * (x - mode) ** 2)), truth=math.sqrt(math.pi) / 2 * math.erf(end) / end)


def below_jensen(rng, x, m):
    """A geometric mean that is below the mean `m`."""
    return E(log(x)) == Fraction(round(100 * math.log(m)), 100) - rng.decimal(0.3, 2)


@family(2)
def geometric_mean(rng, units):
    """Vanishing mass near 0 supplies the logarithm, so Jensen's and Markov's bounds stay sharp."""
    x, m, t = units.random("x", lower=0, escapes=True), rng.decimal(0.5, 4), rate(rng)
    known = Known(units, [E(x) == m, below_jensen(rng, x, m)])
    if rng.chance(0.3):
        return Known(units, [below_jensen(rng, x, m)]).sup(P(beyond(rng, x, 2 * m)), truth=1)
    if rng.chance(0.5):
        return known.sup(E(power(x, Fraction(1, 2))), truth=math.sqrt(m))
    return known.inf(E(exp(-t * x)), truth=math.exp(-t * m))


@family(2)
def powers_nearly_alike(rng, units):
    """Vanishing mass far out supplies the higher power, so Jensen's bound stays sharp."""
    x, m, p = units.random("x", lower=0, escapes=True), rng.decimal(0.5, 4), rng.one_of(1.01, 1.02, 1.001)
    known = Known(units, [E(x) == m, E(power(x, p)) == read(1.01 * float(m) ** float(p))])
    return known.sup(E(power(x, Fraction(1, 2))), truth=math.sqrt(m))


@family(2)
def jensen_as_an_equation(rng, units):
    x, m = units.random("x", lower=0), rng.one_of(0.5, 1, 2, 2.5, 4)
    known = Known(units, [E(x) == m, E(power(x, -1)) == 1 / m])
    return known.sup(E(x**2), truth=m**2) if rng.chance(0.5) else known.sup(E(pos(x - m) + x), truth=m)
