"""Several variables on a box, an orthant or a ball, and events with known marginals."""

import math
import operator
from functools import reduce
from itertools import combinations, product

import numpy as np

from .. import linear_programs
from ..laws import Law, corners, named
from ..posing import Known
from ..quantities import E, P, indicator, maximum, pos
from .common import beyond, means
from .programs import robust_program
from .registry import family


def box_with_means(rng, units):
    size = rng.randint(2, 3)
    lower, mean, upper = zip(*(rng.distinct(3, -2, 2) for _ in range(size)), strict=True)
    x = units.random("x", size, lower, upper)
    return x, means(x, mean), named(x, corners(x))


@family(8, several=True)
def convex_on_a_box(rng, units):
    """A convex function is worst on the vertices, which leaves a linear program."""
    x, moments, vertices = box_with_means(rng, units)
    f = maximum(*(rng.coefficients(len(x)) @ x + rng.decimal(-1, 1) for _ in range(rng.randint(2, 4))))
    return Known(units, moments).sup(E(f), truth=linear_programs.bound("sup", f, moments, vertices), size=5)


@family(8, several=True)
def decisions_on_a_box(rng, units):
    """The dual linear program over the vertices, half of the time with a worst-case constraint."""
    return robust_program(rng, units, *box_with_means(rng, units), limited=rng.chance(0.5))


@family(4, several=True)
def products_on_a_box(rng, units):
    """A function that is linear in each variable has its bounds on the vertices: a linear program."""
    x, moments, vertices = box_with_means(rng, units)
    f, sense = sum(rng.coefficient() * a * b for a, b in combinations(x, 2)), rng.choice(["sup", "inf"])
    truth = linear_programs.bound(sense, f, moments, vertices)
    return Known(units, moments).pose(sense, E(f), truth=truth, size=5)


@family(2, several=True)
def quartics_on_a_box(rng, units):
    """A sum of polynomials in one variable each is least at an end or a stationary point of each."""
    x, f, truth = units.random("x", 2, -2, 2), 0, 0
    for entry in x:
        coefficients = rng.coefficients(4)
        f += sum(c * entry ** (k + 1) for k, c in enumerate(coefficients))
        polynomial = np.polynomial.Polynomial([0, *coefficients.astype(float)])
        truth += polynomial(np.r_[-2, 2, polynomial.deriv().roots().real.clip(-2, 2)]).min()
    return Known(units).inf(E(f), truth=truth, size=20)


@family(5, several=True)
def polynomial_on_a_ball(rng, units):
    """The Cauchy-Schwarz inequality, the greatest eigenvalue, or the inequality of the means."""
    size, radius = rng.randint(2, 3), rng.decimal(0.5, 2)
    x, center = units.random("x", size), rng.decimals(size, -1, 1)
    y, a = x - center, rng.coefficients(size)
    form = np.array([rng.coefficients(size) for _ in range(size)])
    f, truth = rng.choice(
        [
            (a @ y, radius * math.sqrt(a @ a)),
            (y @ form @ y, radius**2 * max(0, *np.linalg.eigvalsh((form + form.T).astype(float) / 2))),
            (y.prod(), (radius / math.sqrt(size)) ** size),
        ]
    )
    return Known(units, support=[y @ y <= radius**2]).sup(E(f), truth=truth, size=5)


@family(6, several=True)
def markov_on_an_orthant(rng, units):
    """Markov's inequality for a positive form, attained by a law on 0 and one multiple of the mean."""
    size = rng.randint(2, 4)
    x, mean, a = units.random("x", size, lower=0), rng.decimals(size, 0.2, 2), rng.decimals(size, 0.2, 2)
    threshold = a @ mean + rng.decimal(0.5, 10)
    return Known(units, means(x, mean)).sup(P(beyond(rng, a @ x, threshold)), truth=a @ mean / threshold)


@family(8, several=True)
def frechet(rng, units):
    """The bounds of Frechet on an intersection or a union."""
    size = rng.randint(2, 3)
    x = units.random("x", size, *rng.choice([(None, None), (-3, 3)]))
    events, p = [beyond(rng, entry, rng.decimal(-2, 2)) for entry in x], rng.decimals(size, 0.05, 0.95, 0.05)
    known = Known(units, [P(event) == share for event, share in zip(events, p, strict=True)])
    sense, join, truth = rng.choice(
        [
            ("sup", operator.and_, min(p)),
            ("inf", operator.and_, max(0, sum(p) - size + 1)),
            ("sup", operator.or_, min(1, sum(p))),
            ("inf", operator.or_, max(p)),
        ]
    )
    return known.pose(sense, P(reduce(join, events)), truth=truth)


@family(8, several=True)
def integer_box(rng, units):
    """A linear program over the integer points."""
    size, top = rng.choice([(2, 3), (2, 5), (3, 1), (3, 2)])
    x, grid = units.random("x", size, 0, top, integer=True), list(product(range(top + 1), repeat=size))
    atoms = rng.sample(grid, rng.randint(2, 8))
    law = Law(x, atoms, rng.probabilities(len(atoms)))
    moments = law.constraints(rng, [*x, *rng.sample([*x**2, x[0] * x[1]], rng.randint(0, 3))])
    form = rng.decimals(size, 1, 3, 1) @ x - rng.decimal(1, 2 * top, 0.5)
    f = rng.choice([pos(form), indicator(beyond(rng, form, 0)), maximum(*x), x.prod()])
    sense = rng.choice(["sup", "inf"])
    truth = linear_programs.bound(sense, f, moments, named(x, grid))
    return Known(units, moments).pose(sense, E(f), truth=truth, size=10)
