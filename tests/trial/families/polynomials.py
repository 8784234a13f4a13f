"""Polynomials that are badly conditioned or no sum of squares, and supports that equations give."""

import math
from fractions import Fraction
from itertools import combinations, pairwise, product

from ..posing import Known
from ..quantities import E
from .registry import family

#: The least value of `(t**4 - 16 * t**2 + 5 * t) / 2`, from the roots of its derivative.
STYBLINSKI_TANG = -39.16616570377141
#: That of the six-hump camel: Dixon and Szegő (1978), "Towards global optimisation 2".
SIX_HUMP_CAMEL = -1.0316284534898774


def goldstein_price(x, y):
    first = 1 + (x + y + 1) ** 2 * (19 - 14 * x + 3 * x**2 - 14 * y + 6 * x * y + 3 * y**2)
    return first * (30 + (2 * x - 3 * y) ** 2 * (18 - 32 * x + 12 * x**2 + 48 * y - 36 * x * y + 27 * y**2))


def rosenbrock(*x):
    return sum(100 * (b - a**2) ** 2 + (1 - a) ** 2 for a, b in pairwise(x))


def beale(x, y):
    return sum((Fraction(c) - x + x * y**k) ** 2 for k, c in enumerate(["1.5", "2.25", "2.625"], start=1))


def six_hump_camel(x, y):
    """Three times the function, so that its coefficients are short decimals."""
    return 12 * x**2 - Fraction("6.3") * x**4 + x**6 + 3 * x * y - 12 * y**2 + 12 * y**4


def motzkin(x, y):
    return x**2 * y**2 * (x**2 + y**2 - 3) + 1


def robinson(x, y):
    return x**6 + y**6 + 1 - x**2 * y**2 * (x**2 + y**2 - 3) - x**4 - x**2 - y**4 - y**2


def choi_lam(x, y):
    return x**4 * y**2 + y**4 + x**2 - 3 * x**2 * y**2


#: Each function with its number of variables, its least value, and the half width of its usual box.
BENCHMARKS = [
    (goldstein_price, 2, 3, 2),
    (rosenbrock, 2, 0, 5),
    (rosenbrock, 3, 0, 2),
    (beale, 2, 0, 4),
    (six_hump_camel, 2, 3 * SIX_HUMP_CAMEL, 3),
    (lambda x, y: 12 * x**2 - Fraction("6.3") * x**4 + x**6 + 6 * x * y + 6 * y**2, 2, 0, 5),
    (lambda x, y: (x**2 + y - 11) ** 2 + (x + y**2 - 7) ** 2, 2, 0, 5),
    (lambda x, y: (x + 2 * y - 7) ** 2 + (2 * x + y - 5) ** 2, 2, 0, 10),
    (lambda *x: sum(t**4 - 16 * t**2 + 5 * t for t in x), 2, 4 * STYBLINSKI_TANG, 5),
    (lambda x, y: (x - 1) ** 2 + 2 * (2 * y**2 - x) ** 2, 2, 0, 10),
]


@family(1, several=True)
def benchmark_polynomial(rng, units):
    """The test functions of global optimisation, on the whole space or on their usual boxes."""
    f, size, truth, half = rng.choice(BENCHMARKS)
    x = units.random("x", size, *rng.choice([(None, None), (-half, half)]))
    return Known(units).inf(E(f(*x)), truth=truth, size=100)


@family(0.4, several=True)
def no_sum_of_squares(rng, units):
    """Each is at least 0 by the inequality of the means or by Schur's, and is 0 at the points (±1, ±1)."""
    x, y = units.random("x", 2)
    f, level = rng.choice([motzkin, robinson, choi_lam]), rng.decimal(-2, 2)
    moments = rng.choice([[], [E(x) == rng.decimal(-0.8, 0.8)], [E(x**2 + y**2) == 2]])
    return Known(units, moments).inf(E(f(x, y) + level), truth=level, size=10)


@family(3, several=True)
def union_of_curves(rng, units):
    """The least squared distance to a point, from some circles and lines that may be repeated."""
    (x, y), (a, b) = units.random("x", 2), rng.decimals(2, -2, 2)
    equation, distances = 1, []
    for _ in range(rng.randint(1, 3)):
        (c, d), radius = rng.decimals(2, -2, 2), rng.decimal(0.5, 2)
        curve, distance = rng.choice(
            [
                ((x - c) ** 2 + (y - d) ** 2 - radius**2, math.hypot(a - c, b - d) - radius),
                (y - c * x - d, (b - c * a - d) / math.hypot(1, c)),
                ((x - c) ** 2 + (y - d) ** 2, math.hypot(a - c, b - d)),
            ]
        )
        equation = equation * curve ** rng.choice([1, 1, 2])
        distances.append(float(distance) ** 2)
    known = Known(units, support=[equation == 0])
    return known.inf(E((x - a) ** 2 + (y - b) ** 2), truth=min(distances), size=10)


@family(3, several=True)
def signs_from_equations(rng, units):
    """A polynomial on the points at which each variable has the square 1: they can be listed."""
    size = rng.randint(3, 5)
    x = units.random("x", size)
    weights = {pair: rng.coefficient() for pair in combinations(range(size), 2)}

    def f(s):
        return sum(weight * s[i] * s[j] for (i, j), weight in weights.items())

    truth = max(map(f, product([-1, 1], repeat=size)))
    return Known(units, support=[entry**2 == 1 for entry in x]).sup(E(f(x)), truth=truth, size=10)
