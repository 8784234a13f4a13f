"""The newsvendor in other tools. Each model is centred and scaled, and returns the worst expected profit.

Demand is `MEAN + STD * z` and the order is `MEAN + STD * q`. The loss `max(-z, -q) + cost / PRICE * q` is in
units of `PRICE * STD`. RSOME and PICOS bound the variance only from above, and PICOS cannot keep demand
nonnegative; neither changes the answer here.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from moments._typing import Array

from .newsvendor import COST, MEAN, ORDER, PRICE, RADIUS, STD

#: No demand, or no order.
ZERO = -MEAN / STD
SHARE = COST / PRICE


def _profit(loss: Any, cost: float = COST, std: float = STD) -> float:
    return (PRICE - cost) * MEAN - PRICE * std * float(loss)


def _scarf_dual(q: Any, share: Any = SHARE, zero: Any = ZERO) -> cp.Problem:
    """The least mean of a parabola that lies above both pieces of the loss from `zero` on.

    Both pieces go in one vector constraint, which cvxpy compiles faster than two.
    """
    y, slack = cp.Variable(3), cp.Variable(2, nonneg=True)
    constant = y[0] + np.array([0, 1]) * q + zero * slack
    linear = y[1] + np.array([1, 0]) - slack
    above = cp.SOC(constant + y[2], cp.vstack([linear, constant - y[2]]))
    return cp.Problem(cp.Minimize(y[0] + y[2] + share * q), [above])


def cvxpy_bound(order: float, std: float) -> float:
    return _profit(_scarf_dual((order - MEAN) / std, zero=-MEAN / std).solve(cp.CLARABEL), std=std)


def cvxpy_best(cost: float, std: float) -> float:
    problem = _scarf_dual(cp.Variable(bounds=[-MEAN / std, None]), cost / PRICE, -MEAN / std)
    return _profit(problem.solve(cp.CLARABEL), cost, std)


def cvxpy_bounds(order: Any = ORDER, std: Any = STD) -> list[float]:
    """One parametrised problem, compiled once."""
    q, zero = cp.Parameter(), cp.Parameter()
    problem, values = _scarf_dual(q, zero=zero), []
    for stock, deviation in np.broadcast(order, std):
        q.value, zero.value = (stock - MEAN) / deviation, -MEAN / deviation
        values.append(_profit(problem.solve(cp.CLARABEL, enforce_dpp=True), std=deviation))
    return values


def cvxpy_bests(cost: Array) -> list[float]:
    """One parametrised problem, compiled once."""
    share = cp.Parameter()
    problem, values = _scarf_dual(cp.Variable(bounds=[ZERO, None]), share), []
    for each in cost:
        share.value = each / PRICE
        values.append(_profit(problem.solve(cp.CLARABEL, enforce_dpp=True), each))
    return values


def cvxpy_wasserstein(samples: Array) -> float:
    """The linear program of Mohajerin Esfahani and Kuhn."""
    z, q = (samples - MEAN) / STD, cp.Variable(bounds=[ZERO, None])
    toll, loss, slack = cp.Variable(nonneg=True), cp.Variable(len(z)), cp.Variable(len(z), nonneg=True)
    rows = [loss >= -q, loss >= cp.multiply(slack, z - ZERO) - z, 1 - slack <= toll, slack - 1 <= toll]
    problem = cp.Problem(cp.Minimize(RADIUS / STD * toll + cp.mean(loss) + SHARE * q), rows)
    return _profit(problem.solve(cp.CLARABEL))


def rsome_best(cost: float, std: float) -> float:
    from rsome import E, dro, eco_solver, square

    model = dro.Model()
    z, lifted, known = model.rvar(), model.rvar(), model.ambiguity()
    known.suppset(z >= -MEAN / std, square(z) <= lifted)
    known.exptset(E(z) == 0, E(lifted) <= 1)
    return _rsome_solve(model, known, z, eco_solver, cost, std)


def rsome_wasserstein(samples: Array) -> float:
    """A scenario for each sample, on the default solver for linear programs."""
    from rsome import E, dro

    model = dro.Model(len(samples))
    z, moved, known = model.rvar(), model.rvar(), model.ambiguity()
    for k, sample in enumerate((samples - MEAN) / STD):
        known[k].suppset(z >= ZERO, abs(z - sample) <= moved)
    known.exptset(E(moved) <= RADIUS / STD)
    known.probset(model.p == 1 / len(samples))
    return _rsome_solve(model, known, z, None, COST, STD)


def _rsome_solve(model: Any, known: Any, z: Any, solver: Any, cost: float, std: float) -> float:
    from rsome import E, maxof

    q = model.dvar()
    model.minsup(E(maxof(cost / PRICE * q - z, cost / PRICE * q - q)), known)
    model.st(q >= -MEAN / std)
    model.solve(solver, display=False)
    return _profit(model.get(), cost, std)


def picos_best(cost: float, std: float) -> float:
    from picos.uncertain import MomentAmbiguitySet

    known = MomentAmbiguitySet("z", 1, nominal_mean=0, nominal_covariance=1)
    return _picos_solve(known.parameter, "cvxopt", cost, std)


def picos_wasserstein(samples: Array) -> float:
    from picos.uncertain import WassersteinAmbiguitySet

    ball = WassersteinAmbiguitySet("z", 1, RADIUS / STD, ((samples - MEAN) / STD).tolist())
    return _picos_solve(ball.parameter, None, COST, STD)


def _picos_solve(z: Any, solver: str | None, cost: float, std: float) -> float:
    import picos

    q, problem = picos.RealVariable("q", lower=-MEAN / std), picos.Problem()
    problem.minimize = picos.max([cost / PRICE * q - z, cost / PRICE * q - q])
    return _profit(problem.solve(solver=solver).reported_value, cost, std)
