"""Refilling all points at once in floats gives the numbers that the exact expansion gives for each."""

import numpy as np
import pytest

import moments as mo
from moments import E, P
from moments.methods.univariate.method import Univariate
from moments.methods.univariate.refill import refills
from moments.reductions.expectation import as_minimax
from moments.solvers import Settings

X, Q = mo.Random("x", lower=0), mo.Decision("q", lower=0)
A, B = mo.Parameter("a", 1.1), mo.Parameter("b", 2.3)
KNOWN = mo.AmbiguitySet([E(X) == A, E((X - A) ** 2) == B**2])
PROBLEMS = {
    "a kink": KNOWN.sup(E(mo.pos(A * X - B))),
    "jumps": KNOWN.sup(P((X > B) | ~(X >= A / B))),
    "a point": KNOWN.sup(E(X * mo.indicator(X == B))),
    "a curved breakpoint": KNOWN.sup(P(X**2 + A * X >= B)),
    "functions of parameters": KNOWN.sup(E(X**2 / B + A**0.5 * mo.maximum(A, B) * X)),
    "a support": mo.AmbiguitySet([E(X) == A], support=[X <= 3 * B]).sup(E((X - B) ** 3)),
    "rows that are mixed": mo.AmbiguitySet([E(X) == 1e6, E(X**2) == 1e12 + B**2]).sup(P(X - 1e6 >= A)),
    "a kinked row": mo.AmbiguitySet([E(abs(X - A)) <= B]).sup(E(mo.minimum(X, 4))),
    "decisions": KNOWN.maximin(E(B * mo.minimum(X, A * Q) - A * Q - mo.pos(Q - B))),
    "linear constraints": KNOWN.maximin(E(mo.minimum(X, Q)), [A * Q <= B, abs(Q - A) <= B / A]),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_floats_agree_with_the_exact_expansion(name):
    statement, random = PROBLEMS[name]._statement, np.random.default_rng(0)
    values = statement.bind()
    form = Univariate(as_minimax(statement, values), Settings()).form
    points = {v: value * random.uniform(0.8, 1.2, 8) for v, value in values.items()}
    found = refills(form, points)
    for row in range(8):
        exact = form.program.with_blocks(form.refill({v: float(column[row]) for v, column in points.items()}))
        for field, table in found._asdict().items():
            assert table[row] == pytest.approx(getattr(exact, field), rel=1e-13, abs=1e-13), field
