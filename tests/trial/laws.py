"""Discrete distributions, and random moments that they meet."""

from itertools import pairwise, product

import numpy as np

from .decimals import read
from .quantities import E, indicator, minimum, pos

#: Piecewise polynomials of a variable and a knot.
FUNCTIONS = {
    "call": lambda x, knot: pos(x - knot),
    "put": lambda x, knot: pos(knot - x),
    "distance": lambda x, knot: abs(x - knot),
    "tail": lambda x, knot: indicator(x >= knot),
    "strict tail": lambda x, knot: indicator(x > knot),
    "window": lambda x, knot: indicator((x >= knot) & (x < knot + 1)),
    "semivariance": lambda x, knot: pos(knot - x) ** 2,
    "capped square": lambda x, knot: minimum(x * x, 1 + abs(knot)),
}
HINGES = ["call", "put", "distance"]
PIECEWISE_LINEAR = [*HINGES, "tail", "strict tail", "window"]


def named(variables, rows):
    """Points, from a value for each variable; for one variable a row may be a number."""
    names = [v.name for v in np.atleast_1d(variables)]
    return [dict(zip(names, map(read, row if np.ndim(row) else [row]), strict=True)) for row in rows]


def corners(x):
    """The vertices of the box on which the vector `x` lives."""
    return list(product(*((entry.lower, entry.upper) for entry in x)))


class Law:
    """Finitely many atoms of one random variable, or of an array of them."""

    def __init__(self, x, atoms, weights, integer=False):
        self.points, self.weights, self.integer = named(x, atoms), np.array(weights), integer

    def mean(self, quantity):
        return self.weights @ [quantity.at(point) for point in self.points]

    def matched(self, functions):
        return [E(f) == self.mean(f) for f in functions]

    def constraints(self, rng, functions):
        """A constraint on the mean of each function: mostly an equality, else tight or with some room."""
        stated = []
        for f in functions:
            mean, room = self.mean(f), rng.one_of(0, 0.25)
            forms = [E(f) == mean, E(f) <= mean + room, E(f) >= mean - room]
            stated += rng.choices(forms, weights=[7, 2, 1])
        return stated


def random_function(rng, x, knots, kinds=tuple(FUNCTIONS)):
    return FUNCTIONS[rng.choice(kinds)](x, rng.choice(knots))


def random_sum(rng, x, knots, kinds=tuple(FUNCTIONS)):
    """A combination of one to three functions."""
    return sum(rng.coefficient() * random_function(rng, x, knots, kinds) for _ in range(rng.randint(1, 3)))


def piecewise_linear_moments(rng, units, kinds=PIECEWISE_LINEAR):
    """A variable on an interval, its knots, random constraints, and the points that a linear program needs.

    Between breakpoints every function is linear, so mass can be moved to the breakpoints and to the limits on
    either side of them. The constraints come from a law with mass at every breakpoint and in every cell. A
    little of it makes any answer of the program feasible, so taking those limits does not change a bound.
    """
    lower, *knots, upper = rng.distinct(rng.randint(3, 6), -3, 3)
    x = units.random("x", lower=lower, upper=upper)
    breakpoints = sorted({lower, upper, *knots, *(knot + 1 for knot in knots if knot + 1 < upper)})
    atoms = breakpoints + [(left + right) / 2 for left, right in pairwise(breakpoints)]
    law = Law(x, atoms, rng.probabilities(len(atoms)))
    functions = [x] + [random_function(rng, x, knots, kinds) for _ in range(rng.randint(0, 3))]
    limits = [end + side * read(1e-30) for end in breakpoints for side in (-1, 0, 1)][1:-1]
    return x, knots, law.constraints(rng, functions), named(x, limits)


def integer_moments(rng, units):
    """An integer variable on a range, its knots, constraints from a drawn law, and all its values."""
    values = range(-rng.randint(0, 5), rng.randint(3, 7))
    x = units.random("x", lower=values[0], upper=values[-1], integer=True)
    atoms = rng.sample(values, rng.randint(1, min(6, len(values))))
    law = Law(x, atoms, rng.probabilities(len(atoms)))
    knots = list(rng.decimals(3, values[0], values[-1], 0.5))
    functions = [x ** (k + 1) for k in range(rng.randint(1, 3))]
    functions += [random_function(rng, x, knots) for _ in range(rng.randint(0, 1))]
    return x, knots, law.constraints(rng, functions), named(x, values)
