"""Statements whose values are theorems, and short ways to write evidence for them."""

import numpy as np

import moments as mo
from moments import E
from moments.checker import check
from moments.checker.evidence import Atoms, Evidence, Plane

x, size = mo.Random("x"), mo.Random("size", lower=0)
a, b = mo.Decision("a", lower=0), mo.Decision("b", lower=0)

MEAN_ONE = mo.AmbiguitySet([E(size) == 1])
STANDARD = mo.AmbiguitySet([E(x) == 0, E(x**2) == 1])
#: Its value is 3, at (1, 1). The multipliers of the two rows are 2 and 1.
PROGRAM = mo.AmbiguitySet().minimax(a + 2 * b, [a + b >= 2, a <= 1])


def term(expression):
    return expression._terms[0]


def atoms(variable, points, weights, **more):
    return Atoms((term(variable),), np.array(points, float)[:, None], np.array(weights, float), **more)


def verdict(problem, bounds=(), planes=(), worst=(), at=None):
    """`at` has the decisions."""
    statement, decisions = problem._statement, {term(d): float(value) for d, value in (at or {}).items()}
    return check(statement, statement.bind(), Evidence(decisions, bounds, worst, planes))


def upper(problem, *bounds, at=None):
    return verdict(problem, bounds, at=at).upper


def lower(problem, law, at=None, **plane):
    return verdict(problem, planes=[Plane(0, 1.0, law, **plane)], at=at).lower


def weighted(*multipliers):
    """The planes of functions with nothing random, the objective first."""
    return [Plane(k, multiplier) for k, multiplier in enumerate(multipliers) if multiplier]
