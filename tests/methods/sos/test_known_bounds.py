"""Published and closed-form bounds in several variables."""

import numpy as np
import pytest
from pytest import approx

import moments as mo
from moments import E, P

SETTINGS = [{}, *({"solver": s, "form": f} for s in ("clarabel", "scs") for f in ("primal", "dual"))]
every_setting = pytest.mark.parametrize("options", SETTINGS, ids=lambda o: "-".join(o.values()) or "auto")
MEAN, COV = np.array([1.0, -2.0, 0.5]), np.array([[2.0, 0.6, -0.4], [0.6, 1.0, 0.2], [-0.4, 0.2, 1.5]])


def with_covariance(mean, cov, support=lambda x: (), **ranges):
    x = mo.Random("x", size=len(mean), **ranges)
    return x, mo.AmbiguitySet([E(x) == mean, E(mo.outer(x - mean)) == cov], support(x))


def value(problem, **options):
    solution = problem.solve(**options)
    assert solution.status == "optimal"
    return solution.value


@every_setting
@pytest.mark.parametrize(("strike", "bound"), [(30, 21.5114), (40, 13.2037), (50, 7.3038)])
def test_boyle_and_lins_call_on_the_maximum(strike, bound, options):
    x, known = with_covariance(np.full(3, 44.21), 164.88 + 19.16 * np.eye(3), lower=0)
    call = E(mo.pos(mo.maximum(x[0], x[1], x[2]) - strike))
    assert value(known.sup(call), **options) == approx(bound, abs=5e-5)


@every_setting
def test_a_basket_call_from_the_calls_on_its_parts(options):
    x = mo.Random("x", size=2, lower=0, upper=400)
    quotes = [(0, 100, 12), (0, 110, 3), (1, 102, 10), (1, 107, 6)]
    known = mo.AmbiguitySet([E(mo.pos(x[j] - strike)) == price for j, strike, price in quotes])
    call = E(mo.pos(x.sum() / 2 - 105))
    assert value(known.inf(call), **options) == approx(2.387, abs=5e-4)
    assert value(known.sup(call), **options) == approx(7.4, abs=1e-6)


@every_setting
def test_the_six_hump_camel(options):
    x, y = mo.Random("x"), mo.Random("y")
    camel = 4 * x**2 + x * y - 4 * y**2 - 2.1 * x**4 + 4 * y**4 + x**6 / 3
    solution = mo.AmbiguitySet().inf(E(camel)).solve(**options)
    assert solution.status == "optimal" and solution.value == approx(-1.0316, abs=5e-5)
    for point in solution.distribution.points:
        assert point * np.sign(point[0]) == approx([0.0898, -0.7127], abs=5e-5)


@every_setting
@pytest.mark.parametrize("excess", [0.5, 3, 1000])
def test_marshall_and_olkins_tail_bound(excess, options):
    x, known = with_covariance(MEAN, COV)
    a = np.array([1.0, 2.0, -1.0])
    event = a @ x >= a @ MEAN + excess
    solution = known.sup(P(event)).solve(**options)
    assert solution.status == "optimal" and solution.attained
    assert solution.value == approx(1 / (1 + excess**2 / (a @ COV @ a)), rel=1e-7)
    assert solution.distribution.expect(event) == approx(solution.value, rel=1e-6)


@every_setting
def test_cvar_of_a_sum(options):
    x, known = with_covariance(MEAN, COV)
    expected = MEAN.sum() + np.sqrt(COV.sum() * 0.95 / 0.05)
    assert value(known.sup(mo.CVaR(x.sum(), 0.95)), **options) == approx(expected, rel=1e-7)
