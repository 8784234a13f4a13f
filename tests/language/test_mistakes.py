"""A newcomer's natural mistakes work, or name the spelling that does."""

import math

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

import moments as mo
from moments import AmbiguitySet, E, P

x, y, v = mo.Random("x", lower=0), mo.Random("y"), mo.Random("v", size=2)
q, foreign = mo.Decision("q"), cp.Variable(name="foreign")
KNOWN = AmbiguitySet([E(x) == 1])


@pytest.mark.parametrize(
    ("build", "written"),
    [
        (lambda: np.exp(x) + np.log1p(x) + np.sqrt(x), "exp(x) + log(1 + x) + sqrt(x)"),
        (lambda: np.linalg.norm(mo.Decision("w", size=2) - 1), "norm([w[0] - 1, w[1] - 1])"),
        (lambda: np.maximum(x, 0), "max(x, 0)"),
        (lambda: np.sqrt(mo.Var(x)), "Std(x)"),
        (lambda: (2 * mo.Std(x)) ** 2, "4*Var(x)"),
        (lambda: AmbiguitySet(E(x) == 1), "AmbiguitySet([E[x] == 1])"),
        (lambda: np.ones(2) @ E(v) <= np.float64(3), "E[v[0] + v[1]] <= 3"),
        (lambda: np.ones(2) >= mo.Var(v), "(Var(v[0]) <= 1, Var(v[1]) <= 1)"),
    ],
)
def test_it_simply_works(build, written):
    assert f"{build()}" == written


@pytest.mark.parametrize(
    ("build", "advice"),
    [
        (lambda: math.sqrt(x), "moments.sqrt"),
        (lambda: math.log(E(x)), "solution.value"),
        (lambda: np.exp(E(x)), "E(exp(x))"),
        (lambda: max(x, 0), "moments.maximum"),
        (lambda: max(E(x), 0), "moments.maximum"),
        (lambda: np.max(v), "moments.maximum(*v)"),
        (lambda: 1 <= x <= 5, "(a <= x) & (x <= b)"),
        (lambda: (x > 1) and (x < 5), "&, | and ~"),
        (lambda: x > 1 & x < 5, "in brackets"),
        (lambda: x ^ 2, "**"),
        (lambda: round(q), "integer=True"),
        (lambda: AmbiguitySet([x <= 5]), "support=[...]"),
        (lambda: E(x) < 1, "<="),
        (lambda: KNOWN.sup(x), "inside E(...)"),
        (lambda: KNOWN.sup(mo.Var(v)), ".sum()"),
        (lambda: E(x**2) - E(x) ** 2, "Var(x)"),
        (lambda: E((x - E(x)) ** 2), "Var(x)"),
        (lambda: E(v) @ E(v), "norm("),
        (lambda: E(x) / mo.Std(x), "E(f) - k * Std(f)"),
        (lambda: P(x), "(x >= 3)"),
        (lambda: E(x | (x > 1)), "E(f * indicator(event)) / P(event)"),
        (lambda: mo.CVaR(x, 95), "0.95"),
        (lambda: AmbiguitySet(E(x) == 1, E(x**2) == 2), "one list"),
        (lambda: AmbiguitySet(E(x) == 1, E(x**2) == 2, E(x**3) == 9), "one list"),
        (lambda: mo.Random("x", 0, 10), "lower=0"),
        (lambda: x + foreign, "moments.Decision"),
        (lambda: foreign * x, "moments.Decision"),
        (lambda: cp.sum(v), "moments.Decision"),
        (lambda: KNOWN.minimax(E(x), [foreign >= 0]), "moments.Decision"),
        (lambda: mo.Cov, "outer"),
    ],
)
def test_the_error_names_the_spelling_that_works(build, advice):
    with pytest.raises(mo.ModelError) as caught:
        build()
    assert advice in f"{caught.value}"


@pytest.mark.parametrize(
    ("build", "word", "nearest"),
    [
        (lambda: KNOWN.minimax(q, [q >= x]), "recourse", "decision rule"),
        (lambda: mo.Decision("later", lower=x), "recourse", "decision rule"),
        (lambda: q(x), "recourse", "decision rule"),
        (lambda: E(x * y) == E(x) * E(y), "independence", "uncorrelated"),
        (lambda: mo.independent, "independence", "uncorrelated"),
        (lambda: AmbiguitySet([stats.norm()]), "marginal laws", "from_distribution"),
        (lambda: x == stats.expon(), "marginal laws", "from_distribution"),
        (lambda: mo.Random("z", stats.norm()), "marginal laws", "from_distribution"),
        (lambda: E(y | x) == x, "martingales", "g(x)"),
        (lambda: mo.martingale, "martingales", "g(x)"),
    ],
)
def test_what_is_not_supported_is_refused_by_its_name(build, word, nearest):
    with pytest.raises(mo.ModelError, match=word) as caught:
        build()
    assert nearest in f"{caught.value}"


def test_the_errors_are_also_those_that_python_raises():
    assert not hasattr(mo, "independent") and not hasattr(mo, "nothing")
    with pytest.raises(TypeError):
        float(x)
