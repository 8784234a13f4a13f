"""Random moments of a drawn law, and a random objective.

The truth is known on one side only: the drawn law respects the bound. The rest is left to the audit of the
atoms and the certificate. Many of these problems are on the edge of feasibility, or have an infinite bound.
"""

import math
from fractions import Fraction

import numpy as np

from ..laws import Law, random_function
from ..posing import Interval, Known
from ..quantities import Covariance, E, indicator, maximum, minimum, pos
from .registry import family

#: On a bounded support no integrand here comes near this.
GREATEST = 1e15


def one_sided(rng, known, f, law, bounded, size):
    sense, own, far = rng.choice(["sup", "inf"]), law.mean(f), GREATEST if bounded else math.inf
    truth = Interval(own, far) if sense == "sup" else Interval(-far, own)
    return known.pose(sense, E(f), truth=truth, size=size, law=law)


@family(70)
def drawn_moments(rng, units):
    """Up to six powers and three piecewise moments of a law with one to nine atoms."""
    integer = rng.chance(0.1)
    atoms = [rng.normal(3, 1) if integer else rng.normal(1.2) for _ in range(rng.randint(1, 9))]
    lower = None if rng.chance(0.4) else min(atoms) - rng.choice([0, 1, 2, 1000])
    upper = None if rng.chance(0.4) else max(atoms) + rng.choice([0, 1, 2, 1000])
    x = units.random("x", lower=lower, upper=upper, integer=integer, escapes=None in (lower, upper))
    law = Law(x, atoms, rng.probabilities(len(atoms)), integer)

    def piecewise():
        return random_function(rng, x, atoms if rng.chance(0.15) else [rng.normal(1, 0.05)])

    functions = [x ** (k + 1) for k in range(rng.choice([0, 1, 2, 2, 2, 3, 4, 6]))]
    functions += [piecewise() for _ in range(rng.randint(0, 3))]
    terms = [x ** rng.randint(1, 4) if rng.chance(0.12) else piecewise() for _ in range(rng.randint(1, 3))]
    f = sum(rng.one_of(-2, -1, 0.5, 1, 3) * term for term in terms)
    known = Known(units, law.constraints(rng, functions))
    return one_sided(rng, known, f, law, bounded=not x.escapes, size=100)


def integrand(rng, x, kind):
    a, b, c = (rng.coefficients(len(x)) @ x for _ in range(3))
    s, t = rng.normal(), rng.normal()
    return {
        "maximum": lambda: maximum(a + s, b + t, c),
        "minimum": lambda: minimum(pos(a + s), b + t),
        "hinges": lambda: sum(pos(entry - rng.normal()) for entry in x),
        "half-space": lambda: indicator(a >= 1 + s),
        "corner": lambda: indicator((a > s) & (b >= t)),
        "outside": lambda: indicator((x - s) @ (x - s) >= 2 + abs(t)),
        "quadratic": lambda: maximum(a * b, c + s),
        "cubic": lambda: a * b * (c + s),
        "product": lambda: pos(a + s) * (b + t),
    }[kind]()


def support_events(x, atoms, kind):
    room = Fraction(1, 4)
    above = [entry >= end for entry, end in zip(x, atoms.min(axis=0) - room, strict=True)]
    below = [entry <= end for entry, end in zip(x, atoms.max(axis=0) + room, strict=True)]
    return {
        "free": [],
        "orthant": above,
        "box": above + below,
        "half-space": [x.sum() >= atoms.sum(axis=1).min() - room],
        "ball": [x @ x <= (atoms**2).sum(axis=1).max() + 2 * room],
    }[kind]


def further_moments(x, atoms, law, kind):
    """What is known besides the means."""
    products = law.matched(x[i] * x[j] for i in range(len(x)) for j in range(i + 1))
    return {
        "means": [],
        "deviations": law.matched(abs(x)),
        "variances": law.matched(x**2),
        "covariance": products,
        "ceiling": [Covariance(x, 0, "<<", atoms.T * law.weights @ atoms)],
        "fourth": products + [E(f) <= law.mean(f) for f in x**4],
    }[kind]


def drawn_vector(rng, units, supports, knowledge, integrands):
    size, support = rng.randint(2, 3), rng.choice(supports)
    x = units.random("x", size, escapes=True)
    atoms = np.array([[rng.normal() for _ in x] for _ in range(8)])
    law = Law(x, atoms, rng.probabilities(len(atoms)))
    moments = law.matched(x) + further_moments(x, atoms, law, rng.choice(knowledge))
    known = Known(units, moments, support_events(x, atoms, support))
    f = integrand(rng, x, rng.choice(integrands))
    return one_sided(rng, known, f, law, bounded=support in ("box", "ball"), size=20)


POLYHEDRA = ["free", "orthant", "box", "half-space"]
LINEAR_PIECES = ["maximum", "minimum", "hinges", "half-space", "corner"]
SECOND_MOMENTS = ["variances", "covariance", "ceiling"]


@family(8, several=True)
def drawn_polyhedral(rng, units):
    """Piecewise linear functions on a polyhedron, for which the manual gives an exact linear program."""
    return drawn_vector(rng, units, POLYHEDRA, ["means", "deviations"], LINEAR_PIECES)


@family(6, several=True)
def drawn_quadratic(rng, units):
    """Second moments and cells with one condition each, for which the S-lemma is exact."""
    return drawn_vector(rng, units, ["free"], SECOND_MOMENTS, ["half-space", "outside", "quadratic"])


@family(5, several=True, proved=False)
def drawn_relaxed(rng, units):
    """Any support, moments and integrand. The relaxation may leave a gap."""
    knowledge = ["means", "deviations", *SECOND_MOMENTS, "fourth"]
    integrands = [*LINEAR_PIECES, "outside", "quadratic", "cubic", "product"]
    return drawn_vector(rng, units, [*POLYHEDRA, "ball"], knowledge, integrands)
