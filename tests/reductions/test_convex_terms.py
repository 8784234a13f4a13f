"""Convex terms in the decisions, against models written by hand in cvxpy and against closed forms."""

import math
from functools import cache

import cvxpy as cp
import numpy as np
import pytest
import trial
from pytest import approx

import moments as mo
from moments import AmbiguitySet, CVaR, E, P

HELD, MEAN = np.array([0.2, 0.3, 0.5]), np.array([0.04, 0.07, 0.1])
FACTOR = np.array([[0.1, 0, 0], [0.05, 0.2, 0], [-0.05, 0.1, 0.3]])
SHARES, COSTS = np.array([0.7, 1.0, 1.4]), np.array([0.2, 0.3, 0.5])
#: For a library `lib`, decisions `w` and their unit: a penalty, and constraints.
TERMS = {
    "turnover": lambda lib, w, unit: (0, [lib.norm(w - unit * HELD, 1) <= 0.3 * unit]),
    "ball": lambda lib, w, unit: (0, [lib.norm(w - unit * HELD) <= 0.1 * unit]),
    "slack ball": lambda lib, w, unit: (0, [lib.norm(w) <= 30 * unit]),
    "ellipsoid": lambda lib, w, unit: (0, [lib.norm(FACTOR.T @ (w - unit * HELD)) ** 2 <= (unit / 50) ** 2]),
    "largest": lambda lib, w, unit: (0.3 * lib.norm(w, np.inf) / unit, []),
    "ridge": lambda lib, w, unit: (lib.norm(w - unit * HELD) ** 2 / unit**2, [lib.norm(w, 1) <= 2 * unit]),
    "distance": lambda lib, w, unit: (0.2 * lib.norm(w) / unit, []),
    "apex": lambda lib, w, unit: (5 * lib.norm(w - unit * HELD) / unit, []),
    "nested": lambda lib, w, unit: (
        0.2 * lib.norm(lib.pos(w - unit * HELD)) / unit,
        [lib.norm(lib.pos(unit * HELD - w), 1) + lib.norm(w) <= 0.8 * unit],
    ),
}
UNITS = [(1, 1), (1e6, 1e-6), (1e-6, 1e6)]

x, r = mo.Random("x"), mo.Random("r", size=3)
q, w, k = mo.Decision("q"), mo.Decision("w", size=3), mo.Parameter("k", 0.1)
SCARF = AmbiguitySet([E(x) == 1, E((x - 1) ** 2) == 0.09])
MARKET = AmbiguitySet([E(r) == MEAN, E(mo.outer(r - MEAN)) == FACTOR @ FACTOR.T])
SHORTAGE = E(mo.pos(x - SHARES @ w)) + COSTS @ w


def scarf_cost(z):
    gap = 1 - SHARES @ z
    return (gap + cp.norm(cp.hstack([gap, 0.3]))) / 2 + COSTS @ z


def worst_cvar(z):
    return 3 * cp.norm(FACTOR.T @ z) - MEAN @ z


@cache
def by_hand(cost, name):
    z = cp.Variable(3)
    penalty, limits = TERMS[name](cp, z, 1)
    model = cp.Problem(cp.Minimize(cost(z) + penalty), [cp.sum(z) == 1, *limits])
    return model.solve(solver="CLARABEL"), z.value


def assert_closes_on(solution, value):
    assert solution.status == "optimal"
    assert (solution.lower, solution.upper) == approx((value, value), rel=2e-7, abs=0)


@pytest.mark.parametrize(("unit", "worth"), UNITS)
@pytest.mark.parametrize("name", TERMS)
def test_in_one_variable(name, unit, worth):
    (penalty, limits), (value, best) = TERMS[name](mo, w, unit), by_hand(scarf_cost, name)
    cost = E(mo.pos(x - SHARES @ w / unit)) + COSTS @ w / unit + penalty
    solution = SCARF.minimax(worth * cost, [w.sum() == unit, *limits]).solve()
    assert_closes_on(solution, worth * value)
    assert solution[w] / unit == approx(best, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("degree", [None, 2], ids=["projection", "sums of squares"])
@pytest.mark.parametrize(("name", "units"), [*zip(TERMS, UNITS * 3, strict=True)])
def test_inside_a_loss(name, units, degree):
    unit, worth = units
    penalty, limits = TERMS[name](mo, w, unit)
    problem = MARKET.minimax(worth * CVaR(penalty - w @ r / unit, 0.9), [w.sum() == unit, *limits])
    assert_closes_on(problem.solve(degree=degree), worth * by_hand(worst_cvar, name)[0])


@pytest.mark.parametrize("name", ["turnover", "ball", "distance", "nested"])
def test_by_cutting_planes(name):
    """No one program holds the mean of a square of the decisions."""

    def cost(z):
        return cp.square(SHARES @ z - 1) + 0.09 + COSTS @ z

    penalty, limits = TERMS[name](mo, w, 1)
    problem = SCARF.maximin(-E((x - SHARES @ w) ** 2) - COSTS @ w - penalty, [w.sum() == 1, *limits])
    assert_closes_on(problem.solve(), -by_hand(cost, name)[0])


@pytest.mark.parametrize("degree", [None, 2])
@pytest.mark.parametrize("form", ["limit", "chance"])
def test_in_a_robust_constraint(form, degree):
    z = cp.Variable(3)
    room = 0.6 - 0.1 * cp.norm(z) - 0.05 * cp.norm(z - HELD, 1)
    value = cp.Problem(cp.Maximize(MEAN @ z), [cp.sum(z) == 1, worst_cvar(z) <= room]).solve(
        solver="CLARABEL"
    )
    room = 0.6 - 0.1 * mo.norm(w) - 0.05 * mo.norm(w - HELD, 1)
    limit = (
        MARKET.sup(CVaR(-(w @ r), 0.9)) <= room if form == "limit" else MARKET.sup(P(-(w @ r) > room)) <= 0.1
    )
    assert_closes_on(MARKET.maximin(E(w @ r), [w.sum() == 1, limit]).solve(degree=degree), value)


def test_in_the_threshold_of_a_chance_constraint():
    """By Markov's inequality the threshold must be 10; equal entries have the least norm."""
    size = mo.Random("size", lower=0)
    known = AmbiguitySet([E(size) == 1])
    limit = known.sup(P(size > w.sum() - mo.norm(w))) <= 0.1
    assert_closes_on(known.minimax(w.sum(), [limit]).solve(), 10 / (1 - 1 / math.sqrt(3)))


@pytest.mark.parametrize(("count", "power"), [(3, 1), (7, 1), (7, 2)], ids=["one program", "norm", "square"])
def test_with_a_sum_of_hinges(count, power):
    """By symmetry the orders are equal, and the ball holds each at 0.5."""
    demand, orders = mo.Random("demand", size=count), mo.Decision("orders", size=count)
    known = AmbiguitySet([E(demand) == 1, E(mo.outer(demand - 1)) == 0.09 * np.eye(count)])
    solution = known.minimax(
        E(mo.pos(demand - orders).sum()), [mo.norm(orders) ** power <= (count / 4) ** (power / 2)]
    ).solve()
    assert_closes_on(solution, known.sup(E(mo.pos(demand - 0.5).sum())).solve().value)
    assert solution[orders] == approx(0.5, rel=1e-3)


def test_pieces_are_never_listed():
    """All of the turnover goes to the decision with the least cost, from the one with the most."""
    many, costs = mo.Decision("many", size=40), np.linspace(1, 2, 40)
    problem = SCARF.minimax(E(x * (costs @ many)), [many.sum() == 40, mo.norm(many - 1, 1) <= 0.5])
    assert_closes_on(problem.solve(), costs.sum() - 0.25)


def test_concave_terms_in_a_maximin():
    """The best is `1 - norm(w)` at equal entries that add up to 3."""
    problem = SCARF.maximin(E(mo.minimum(*w)) - mo.norm(w) - abs(w - 1).sum(), [w.sum() == 3])
    assert_closes_on(problem.solve(), 1 - math.sqrt(3))


def test_a_power_that_is_no_cone_goes_to_cutting_planes():
    assert_closes_on(SCARF.maximin(E(x * w.sum()), [(w**4).sum() <= 48]).solve(), 6)


def test_one_decision_is_still_searched():
    capped = mo.Decision("capped", lower=-2, upper=3)
    assert SCARF.minimax(E(x) - abs(capped)).solve().upper == approx(-2)
    assert SCARF.minimax(E(x) - abs(capped), [capped**2 <= 6.25]).solve().upper == approx(-1.5)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (
            SCARF.minimax(SHORTAGE, [mo.norm(w) >= 1]),
            r"convex term norm.* on the wrong side of .* smaller side",
        ),
        (SCARF.minimax(SHORTAGE, [w @ w >= 1]), "convex term .* on the wrong side"),
        (SCARF.minimax(SHORTAGE, [mo.norm(w, 1) == 1]), "convex term abs.* in the equation"),
        (SCARF.minimax(SHORTAGE, [mo.minimum(*w) <= 1]), "concave term min.* larger side"),
        (SCARF.minimax(SHORTAGE - mo.norm(w, 1)), "convex term abs.* on the wrong side in minimax"),
        (SCARF.maximin(SHORTAGE + w @ w), "convex term .* on the wrong side in maximin"),
        (SCARF.minimax(w.sum(), [SCARF.sup(SHORTAGE) <= mo.norm(w)]), "on the wrong side of sup"),
        (SCARF.minimax(q, [abs(q) >= 1]), r"convex term abs\(q\) is on the wrong side"),
        (SCARF.minimax_regret(x * q + mo.norm([q, 1])), "which no regret takes"),
    ],
)
def test_a_term_that_breaks_convexity_is_refused(problem, message):
    with pytest.raises(mo.ModelError, match=message):
        problem.solve()


def test_the_side_of_a_term_follows_its_parameter():
    problem = SCARF.minimax(E(x) + k * mo.norm(w), [w.sum() == 3])
    assert_closes_on(problem.solve(), 1 + 0.1 * math.sqrt(3))
    with pytest.raises(mo.ModelError, match="wrong side"):
        problem.solve(params={"k": -1})


@pytest.mark.parametrize(
    "limit",
    [mo.norm(w) <= 1, mo.norm(w) <= 0.1, w @ w <= 1, 3 * abs(w).sum() + abs(w - 1).sum() + abs(w[0]) <= 5],
)
def test_a_conflict_names_the_constraints_as_they_were_written(limit):
    with pytest.raises(mo.InfeasibleError) as error:
        SCARF.minimax(SHORTAGE, [limit, w.sum() >= 1.8]).solve()
    assert f"meets {limit} and {w.sum() >= 1.8}: relax" in f"{error.value}"


def test_infinite_values_and_infeasible_moments_are_shown():
    assert SCARF.minimax(E(x * w.sum()) + mo.norm(w)).solve().upper == -math.inf
    assert AmbiguitySet([E(x) >= 1]).minimax(SHORTAGE, [mo.norm(w) <= 1]).solve().lower == math.inf
    with pytest.raises(mo.InfeasibleError, match="No distribution"):
        AmbiguitySet([E(x) == 1, E(x**2) == 0.5]).minimax(SHORTAGE, [mo.norm(w) <= 1]).solve()


@pytest.mark.parametrize("name", ["turnover", "ball", "ridge"])
def test_the_program_that_is_shown_has_the_value(name, tmp_path):
    penalty, limits = TERMS[name](mo, w, 1)
    problem, (value, best) = (
        SCARF.minimax(SHORTAGE + penalty, [w.sum() == 1, *limits]),
        by_hand(scarf_cost, name),
    )
    for form in ("primal", "dual"):
        model = problem.to_cvxpy(form)
        assert model.solve(solver="CLARABEL") == approx(value, rel=1e-6)
    assert model.var_dict["w"].value == approx(best, abs=1e-3)
    assert problem.describe().splitlines()[-1].split() == ["exact", "yes"]
    assert f"{limits[0]}" in f"{problem.dual()}"
    problem.write(tmp_path / "program.cbf")
    assert "OBJSENSE" in (tmp_path / "program.cbf").read_text()


def test_a_sweep_over_a_radius():
    table = SCARF.maximin(E(x * w.sum()), [mo.norm(w) <= k]).sweep({"k": [0.5, 1, 4]})
    assert table["value"].tolist() == approx([math.sqrt(3) * radius for radius in (0.5, 1, 4)], rel=1e-8)


def test_kinks_are_proved_and_cones_are_refused():
    kinked = SCARF.minimax(
        SHORTAGE + mo.norm(w - HELD, 1) / 10, [mo.norm(w, 1) <= 0.9, abs(w[0]) <= 1]
    ).solve()
    assert float(kinked.prove().bound) == approx(kinked.value, rel=1e-6)
    with pytest.raises(mo.MomentError, match="holds no norm 2 of decisions"):
        SCARF.minimax(SHORTAGE, [mo.norm(w) <= 1]).solve().prove()


@pytest.mark.parametrize("kind", ["kinks_in_decisions", "cones_in_decisions", "penalised_portfolio"])
def test_in_random_units(kind):
    assert [trial.judge(seed, kind).outcome for seed in range(6)] == ["closed"] * 6
