"""Random problems around a discrete distribution, and an audit of their solutions that uses only NumPy."""

from typing import Any, NamedTuple

import numpy as np

import moments as mo
from moments import E

SUPPORTS = ["free", "orthant", "box", "ball", "halfspace"]
KNOWN = ["covariance", "variances", "bounded", "deviations", "means", "fourth"]
ASKED = ["maximum", "minimum", "halfspace", "corner", "outside", "quadratic", "cubic", "product", "hinges"]


class Trial(NamedTuple):
    """`u = (x - shift) / scale` is of size 1. Functions take the library (`mo` or NumPy) and the list `u`."""

    label: str
    problem: Any
    sign: int
    own: float
    rows: list
    conditions: list
    integrand: Any
    shift: Any
    scale: Any
    draws: Any


def _dot(a, u):
    return sum(float(c) * x for c, x in zip(a, u, strict=True))


def _event(lib, event):
    return mo.indicator(event) if lib is mo else 1.0 * event


def _integrand(kind, rng, n):
    a, b, c = rng.normal(size=(3, n)).round(2)
    s, t = rng.normal(size=2).round(2).tolist()
    return {
        "maximum": lambda lib, u: lib.maximum(lib.maximum(_dot(a, u) + s, _dot(b, u) + t), _dot(c, u)),
        "minimum": lambda lib, u: lib.minimum(lib.maximum(_dot(a, u) + s, 0), _dot(b, u) + t),
        "halfspace": lambda lib, u: _event(lib, _dot(a, u) >= 1 + s),
        "corner": lambda lib, u: _event(lib, (_dot(a, u) > s) & (_dot(b, u) >= t)),
        "outside": lambda lib, u: _event(lib, sum((x - s) ** 2 for x in u) >= 2 + abs(t)),
        "quadratic": lambda lib, u: lib.maximum(_dot(a, u) * _dot(b, u), _dot(c, u) + s),
        "cubic": lambda lib, u: _dot(a, u) * _dot(b, u) * (_dot(c, u) + s),
        "product": lambda lib, u: lib.maximum(_dot(a, u) + s, 0) * (_dot(b, u) + t),
        "hinges": lambda lib, u: sum(lib.maximum(x - float(k), 0) for x, k in zip(u, a, strict=True)),
    }[kind]


def _conditions(kind, points):
    low, high, n = points.min(axis=0) - 0.25, points.max(axis=0) + 0.25, points.shape[1]
    below = [lambda u, j=j: u[j] - round(low[j], 1) for j in range(n)]
    above = [lambda u, j=j: round(high[j], 1) - u[j] for j in range(n)]
    return {
        "free": [],
        "orthant": below,
        "box": below + above,
        "ball": [lambda u: round((points**2).sum(axis=1).max() + 0.5, 1) - sum(x**2 for x in u)],
        "halfspace": [lambda u: sum(u) - round(points.sum(axis=1).min() - 0.25, 1)],
    }[kind]


def _functions(kind, n):
    """Functions whose means are known exactly, and functions whose means have an upper bound."""
    means = [lambda u, j=j: u[j] for j in range(n)]
    pairs = [lambda u, i=i, j=j: u[i] * u[j] for i in range(n) for j in range(i + 1)]
    return {
        "covariance": (means + pairs, []),
        "variances": (means + [lambda u, j=j: u[j] ** 2 for j in range(n)], []),
        "bounded": (means, []),
        "deviations": (means + [lambda u, j=j: abs(u[j]) for j in range(n)], []),
        "means": (means, []),
        "fourth": (means + pairs, [lambda u, j=j: u[j] ** 4 for j in range(n)]),
    }[kind]


def trial(seed, rescale=False):
    rng = np.random.default_rng(seed)
    n, sign = int(rng.integers(2, 4)), int(rng.choice([1, -1]))
    support, known, asked = (str(rng.choice(kinds)) for kinds in (SUPPORTS, KNOWN, ASKED))
    points, weights = rng.normal(size=(8, n)), rng.dirichlet(np.full(8, 2.0))
    integrand, conditions = _integrand(asked, rng, n), _conditions(support, points)
    draws = rng.normal(size=(2000, n)) * rng.choice([0.5, 2, 30, 1e4], size=(2000, 1))
    scale = 10 ** rng.uniform(-6, 6, n) if rescale else np.ones(n)
    shift = scale * rng.choice([0, 3, 1e3], n) if rescale else np.zeros(n)

    x = mo.Random("x", size=n)
    u = [(x[j] - shift[j]) / scale[j] for j in range(n)]
    exact, capped = _functions(known, n)
    rows = [(f, weights @ f(points.T), f in exact) for f in exact + capped]
    constraints = [E(f(u)) == mean if equal else E(f(u)) <= mean for f, mean, equal in rows]
    if known == "bounded":
        constraints.append(E(mo.outer((x - shift) / scale)) << (second := points.T * weights @ points))
        rows += [(lambda u, a=a: _dot(a, u) ** 2, a @ second @ a, False) for a in rng.normal(size=(20, n))]
    ambiguity = mo.AmbiguitySet(constraints, [g(u) >= 0 for g in conditions])
    problem = (ambiguity.sup if sign > 0 else ambiguity.inf)(E(integrand(mo, u)))
    label = f"{'sup' if sign > 0 else 'inf'} {asked}, {known}, {support}, {n} variables"
    own = weights @ integrand(np, points.T)
    return Trial(label, problem, sign, own, rows, conditions, integrand, shift, scale, draws)


def audit(t, solution):
    """Assert that the evidence is what it claims to be."""
    safe, reached = (solution.upper, solution.lower) if t.sign > 0 else (solution.lower, solution.upper)
    assert t.sign * (safe - t.own) >= -1e-9, "the bound excludes a feasible distribution"
    if solution.distribution is not None:
        u, weights = ((solution.distribution.points - t.shift) / t.scale).T, solution.distribution.weights
        for f, mean, equal in t.rows:
            error = weights @ f(u) - mean
            assert (abs(error) if equal else error) <= 1e-10 * (1 + weights @ abs(f(u))), "a moment is missed"
        assert all((g(u) >= 0).all() for g in t.conditions), "an atom is outside the support"
        if np.isfinite(reached):
            own = weights @ t.integrand(np, u)
            assert abs(own - reached) <= 1e-8 * (1 + abs(own)), "the atoms do not give their end"
    if np.isfinite(safe):
        u = t.draws[
            np.all([g(t.draws.T) >= 0 for g in t.conditions] or [np.ones(len(t.draws), bool)], axis=0)
        ]
        above, below = solution.certificate(t.shift + t.scale * u), t.integrand(np, u.T)
        size = 1 + abs(above) + (u**2).sum(axis=1)
        assert (t.sign * (above - below) >= -1e-9 * size).all(), "the certificate crosses the integrand"
