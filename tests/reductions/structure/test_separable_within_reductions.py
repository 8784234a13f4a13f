"""Reductions that need a table of atoms still close under marginal information."""

import numpy as np
import pytest

import moments as mo
from moments import E, P

X, Q = mo.Random("x", size=2), mo.Decision("q", size=2, lower=0)
MEAN = np.array([10.0, 20])
KNOWN = mo.AmbiguitySet([E(X) == MEAN, E((X - MEAN) ** 2) == 9])


@pytest.mark.parametrize(
    ("problem", "truth"),
    [
        # Each item may be short by 0.75, which takes an order of 2.25 above its mean (Scarf).
        (KNOWN.minimax(Q.sum(), [KNOWN.sup(E(mo.pos(X - Q).sum()) / E(X.sum())) <= 0.05]), 34.5),
        # The better asset alone loses with probability 9 / 409 at most (Cantelli).
        (KNOWN.maximin(Q @ MEAN, [KNOWN.sup(P(Q @ X <= 0)) <= 0.1, Q.sum() == 1]), 20),
        (KNOWN.sup(E(X.sum()) + mo.Std(X.sum())), 36),
    ],
    ids=["a ratio", "a chance constraint", "a deviation"],
)
def test_it_closes(problem, truth):
    solution = problem.solve()
    assert (solution.status, solution.value) == ("optimal", pytest.approx(truth, rel=1e-7))
