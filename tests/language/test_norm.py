"""`norm` has NumPy's values, and refuses what is no piecewise polynomial."""

import numpy as np
import pytest

import moments as mo
from moments.language.evaluate import evaluate
from moments.views.latex import latex

x, w, radius = mo.Random("x", size=2), mo.Decision("w", size=3), mo.Parameter("radius", 5)


def value(expression, *pairs):
    values = {
        v: number for symbol, numbers in pairs for v, number in zip(symbol._terms, numbers, strict=True)
    }
    return evaluate(expression._terms[0], values)


@pytest.mark.parametrize("p", [1, 2, np.inf, "inf"])
def test_the_value_is_that_of_numpy(p):
    point = np.array([3.0, -7.0, 0.5])
    expected = np.linalg.norm(point - 1, float(p))
    assert value(mo.norm(w - 1, p), (w, point)) == pytest.approx(expected, rel=1e-15)
    assert value(mo.norm(w - 1, p) ** 2, (w, point)) == pytest.approx(expected**2, rel=1e-15)
    assert value(mo.norm(mo.Parameter("c", point) - 1, p)) == pytest.approx(expected, rel=1e-15)
    assert value(mo.norm(w[1], p), (w, point)) == 7


def test_a_random_norm_is_compared_by_squares():
    events = [mo.norm(x) <= 5, mo.norm(x) < 5, radius >= mo.norm(x), mo.norm(x) == 5, mo.norm(x) != 5]
    assert [value(event, (x, [3, -4])) for event in events] == [1, 0, 1, 1, 0]
    events = [mo.norm(x) <= -6, mo.norm(x) > -radius - 1, np.float64(4) < mo.norm(x)]
    assert [value(event, (x, [3, -4])) for event in events] == [0, 1, 1]
    assert value(mo.norm(x) ** 4, (x, [3, -4])) == 625


def test_markov_s_bound_holds_outside_a_ball():
    known = mo.AmbiguitySet([mo.E(mo.norm(x) ** 2) == 1])
    assert known.sup(mo.P(mo.norm(x) >= 2)).solve().value == pytest.approx(1 / 4, rel=1e-6)


def test_it_is_written_out():
    assert f"{mo.norm(w[:2] - 1)}" == "norm([w[0] - 1, w[1] - 1])"
    assert latex(mo.norm(w[:2])._terms[0]) == r"\left\|\left(w_{0}, w_{1}\right)\right\|_2"


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda: mo.norm(w, 3), "p=3 is no norm"),
        (lambda: mo.norm(w, "fro"), "p='fro' is no norm"),
        (lambda: mo.norm(w, np.ones(2)), "is no norm"),
        (lambda: mo.norm(mo.outer(w)), r"shape \(3, 3\): give a scalar or a vector"),
        (lambda: mo.norm([]), "give a scalar or a vector"),
        (lambda: mo.norm(mo.E(x) - 1) >= 1, "bounded above"),
        (lambda: mo.norm(x >= 0), "is not a number"),
        (lambda: mo.E(mo.norm(x)), "compare it with a number"),
        (lambda: mo.CVaR(mo.norm(x), 0.9), "compare it with a number"),
        (lambda: mo.AmbiguitySet().sup(mo.norm(x)), "compare it with a number"),
        (lambda: w[0] + mo.norm(x), "compare it with a number"),
        (lambda: 2 * mo.norm(x), "compare it with a number"),
        (lambda: mo.norm(x) ** 3, "compare it with a number"),
        (lambda: mo.norm(x) <= w[0], "compare it with a number"),
    ],
)
def test_what_is_not_supported_is_refused(write, message):
    with pytest.raises(mo.ModelError, match=message):
        write()


def test_the_absolute_value_of_a_term_with_one_sign_has_no_kink_of_its_own():
    a, b = w[0], w[1]
    signed = [mo.pos(a), -2 * abs(a) - mo.norm(w) / 3, mo.minimum(a, 0) / -2, abs(a - b) + mo.pos(b)]
    unsigned = [
        mo.pos(a) - mo.pos(b),
        mo.maximum(a, -1),
        mo.pos(a) - 1,
        radius * mo.minimum(a, 0),
        a + abs(b),
    ]
    for point in np.random.default_rng(0).normal(size=(20, 3)):
        for term in signed + unsigned:
            assert value(abs(term), (w, point)) == abs(value(term, (w, point)))
    assert f"{abs(signed[0])}, {abs(-signed[3])}" == f"{signed[0]}, {signed[3]}"
