"""Checks of a `HingeResult` that share no code with the method, and problems to try it on."""

from itertools import combinations, product

import numpy as np
from scipy.optimize import linprog

from moments.methods.hinges.problem import HingeProblem


def newsvendor(price, cost, mean, cov, order=None, budget=None, nonnegative=False):
    """Lost sales plus purchases: `price @ mean` less the profit. A given order leaves out the purchases."""
    price, cost, mean = map(np.array, (price, cost, mean))
    factor = np.linalg.cholesky(cov)
    fields = {"offset": price * mean, "loading": price[:, None] * factor}
    if nonnegative:
        fields |= {"support_offset": mean, "support_matrix": factor}
    if order is not None:
        return HingeProblem(**fields | {"offset": price * (mean - order)})
    if budget is not None:
        fields |= {"G": [cost], "h": [budget]}
    return HingeProblem(**fields, coupling=-np.diag(price), cost=cost, lower=0 * cost)


def items(count, seed=0, variation=0.4):
    """Synthetic items with correlated demands."""
    random = np.random.default_rng(seed)
    price, mean = random.uniform(5, 15, count), random.uniform(50, 150, count)
    factor = random.normal(size=(count, count + 2))
    factor *= (mean * variation * random.uniform(0.4, 1, count) / np.linalg.norm(factor, axis=1))[:, None]
    return {
        "price": price,
        "cost": price * random.uniform(0.2, 0.8, count),
        "mean": mean,
        "cov": factor @ factor.T,
    }


def patterns(problem):
    return np.array(list(product([0.0, 1.0], repeat=len(problem.offset))))


def size(problem, decision):
    """The scale of the tolerance: what randomness can add to the hinges one by one."""
    levels, deviations = problem.offset + problem.coupling @ decision, np.linalg.norm(problem.loading, axis=1)
    reach = np.hypot(levels, deviations) + abs(levels)
    return np.sum(deviations[reach > 0] ** 2 / reach[reach > 0]) / 2


def semidefinite_value(problem):
    """The textbook program with a block for each pattern, on the whole space."""
    import cvxpy as cp

    order = problem.loading.shape[1] + 1
    form, decision = cp.Variable((order, order), symmetric=True), cp.Variable(len(problem.cost) + 1)[1:]
    levels, spent, constraints = problem.offset, 0, []
    if len(problem.cost):
        levels, spent = levels + problem.coupling @ decision, problem.cost @ decision
        rows, limits = _inequalities(problem)
        constraints += [rows @ decision <= limits] if len(rows) else []
        constraints += [problem.A @ decision == problem.b] if len(problem.b) else []
    first = np.eye(order)[0]
    for on in patterns(problem):
        slope = np.outer(first, np.concatenate([[0], on @ problem.loading]))
        constraints.append(form - (slope + slope.T) / 2 - (on @ levels) * np.outer(first, first) >> 0)
    return cp.Problem(cp.Minimize(spent + cp.trace(form)), constraints).solve(solver="CLARABEL")


def _inequalities(problem):
    identity = np.eye(len(problem.cost))
    rows = np.vstack([problem.G, identity, -identity])
    limits = np.concatenate([problem.h, problem.upper, -problem.lower])
    return rows[np.isfinite(limits)], limits[np.isfinite(limits)]


def audit(problem, result):
    """Fail unless the evidence proves both ends of the bracket."""
    decision = result.decision
    rows, limits = _inequalities(problem)
    assert np.all(rows @ decision - limits <= 1e-14 * (abs(rows) @ abs(decision)))
    assert np.all(abs(problem.A @ decision - problem.b) <= 1e-14 * (abs(problem.A) @ abs(decision)))
    assert result.lower <= result.upper
    terms = abs(problem.cost) @ abs(decision) + abs(problem.offset).sum() + abs(problem.loading).sum()
    audit_distribution(problem, result, 1e-9 * size(problem, decision) + 1e-13 * terms)
    assert (
        abs(problem.cost @ decision + result.constant + np.trace(result.quadratic) - result.upper)
        <= 1e-14 * terms
    )
    if len(problem.offset) <= 16:
        audit_certificate(problem, result, patterns(problem), 1e-13 * terms)
    else:
        audit_certificate(problem, result, _likely_patterns(problem, result), 1e-13 * terms)


def audit_distribution(problem, result, slack):
    points, weights = result.points, result.weights
    assert np.all(weights > 0)
    lifted = np.column_stack([np.ones(len(points)), points])
    assert abs((lifted.T * weights) @ lifted - np.eye(lifted.shape[1])).max() < 1e-11
    clearance = problem.support_offset + points @ problem.support_matrix.T
    assert np.all(
        clearance >= -1e-11 * (abs(problem.support_offset) + abs(points) @ abs(problem.support_matrix.T))
    )
    arguments = problem.offset + points @ problem.loading.T
    decision = _best_response(problem, arguments, weights) if len(problem.cost) else np.zeros(0)
    for chosen in (decision, result.decision):
        value = problem.cost @ chosen + weights @ np.maximum(arguments + problem.coupling @ chosen, 0).sum(
            axis=1
        )
        assert result.lower <= value + slack
    assert value <= result.upper + slack


def _best_response(problem, arguments, weights):
    """The best decision against a distribution: a linear program over the hinges at all atoms."""
    from scipy import sparse

    count, (rows, limits) = arguments.size, _inequalities(problem)
    unit = abs(problem.loading).max(initial=0) or 1.0
    coupling = sparse.kron(np.ones((len(weights), 1)), sparse.csr_array(problem.coupling))
    best = linprog(
        np.concatenate([problem.cost, np.repeat(weights, arguments.shape[1])]),
        A_ub=sparse.block_array([[coupling, -sparse.eye_array(count)], [sparse.csr_array(rows), None]]),
        b_ub=np.concatenate([-arguments.ravel(), limits]) / unit,
        A_eq=np.pad(problem.A, ((0, 0), (0, count))),
        b_eq=problem.b / unit,
        bounds=[(None, None)] * len(problem.cost) + [(0, None)] * count,
    )
    assert best.status == 0
    return best.x[: len(problem.cost)] * unit


def _likely_patterns(problem, result):
    """The patterns of the atoms, with one hinge in twenty flipped at random."""
    on = problem.offset + problem.coupling @ result.decision + result.points @ problem.loading.T > 0
    flips = np.random.default_rng(0).random(on.shape) < 0.05
    return np.vstack([on, on ^ flips]).astype(float)


def audit_certificate(problem, result, on, slack):
    """The certificate less a piece is least at a stationary point of some face: try them all."""
    constants = result.constant - on @ (problem.offset + problem.coupling @ result.decision)
    slopes, quadratic = result.linear - on @ problem.loading, result.quadratic
    offsets, normals = problem.support_offset, problem.support_matrix
    if not len(offsets):
        assert np.linalg.eigvalsh(quadratic).min(initial=1) > 0 or not slopes.any()
    for count in range(min(len(offsets), len(quadratic), 6 if len(offsets) < 9 else 1) + 1):
        for face in map(list, combinations(range(len(offsets)), count)):
            system = np.block([[2 * quadratic, normals[face].T], [normals[face], np.zeros((count, count))]])
            right = -np.column_stack([slopes, np.tile(offsets[face], (len(on), 1))])
            try:
                points = np.linalg.solve(system, right.T).T[:, : len(quadratic)]
            except np.linalg.LinAlgError:
                continue
            inside = np.all(offsets + points @ normals.T >= -1e-13 * (abs(points) @ abs(normals.T)), axis=1)
            margins = constants + ((slopes + points @ quadratic) * points).sum(axis=1)
            noise = 1e-14 * ((abs(slopes) + abs(points) @ abs(quadratic)) * abs(points)).sum(axis=1)
            assert np.all((margins >= -slack - noise)[inside])
