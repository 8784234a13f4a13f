"""Moment problems on finitely many points, solved by SciPy in plain units."""

import numpy as np
from scipy.optimize import linprog

TOLERANCES = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def values(quantity, points):
    return np.array([quantity.at(point) for point in points], dtype=float)


def bound(sense, objective, constraints, points, denominator=None):
    """The "sup" or "inf" of a mean, or of its ratio to a positive mean (Charnes and Cooper)."""
    return _bound(sense, values(objective, points), constraints, points, denominator)


def greatest_cvar(loss, level, constraints, points):
    """CVaR is the greatest mean under a law that is at most `1 / (1 - level)` times the distribution."""
    equal, below = _rows(constraints, points)
    zeros, ones, identity = np.zeros(len(points)), np.ones(len(points)), np.eye(len(points))
    equal = [(np.r_[row, zeros], 0) for row in equal] + [(np.r_[ones, zeros], 1), (np.r_[zeros, ones], 1)]
    below = [(np.r_[row, zeros], 0) for row in below]
    below += [(np.r_[-row, float(1 - level) * row], 0) for row in identity]
    return -_least(np.r_[zeros, -values(loss, points)], equal, below)


def least_cvar(loss, level, constraints, points):
    """CVaR is a minimum over a threshold (Rockafellar and Uryasev), and some value of the loss is best."""
    losses = values(loss, points)
    integrands = (t + np.maximum(losses - t, 0) / float(1 - level) for t in np.unique(losses))
    return min(_bound("inf", integrand, constraints, points) for integrand in integrands)


def minimax(pieces, decisions, constraints, points, linear=(), limited=()):
    """The least worst-case mean of the maximum of `pieces`, each affine in the decisions, by duality.

    The decisions meet `linear`, and keep the worst-case mean of the maximum of `limited` at or below 0. The
    unknowns are the decisions and a certificate for each maximum: a constant and the moments' multipliers.
    """
    equalities, inequalities = _rows(constraints, points)
    basis = np.array([np.ones(len(points)), *equalities, *inequalities]).T
    free = [(None, None)] * (len(equalities) + 1) + [(0, None)] * len(inequalities)
    ranges = [(float(d.lower), float(d.upper)) for d in decisions] + free + [(None, 0), *free[1:]]
    unused = np.zeros(len(free))

    equal, below = [], []
    for point, row in zip(points, basis, strict=True):
        for group, certificates in ((pieces, np.r_[-row, unused]), (limited, np.r_[unused, -row])):
            for piece in group:
                slopes, constant = _affine(piece, decisions, point)
                below.append((np.r_[slopes, certificates], -constant))
    for comparison in linear:
        slopes, constant = _affine(comparison.difference, decisions, {})
        sign = -1 if comparison.relation == ">=" else 1
        rows = equal if comparison.relation == "==" else below
        rows.append((sign * np.r_[slopes, unused, unused], -sign * constant))
    return _least(np.eye(len(ranges))[len(decisions)], equal, below, ranges)


def _bound(sense, integrand, constraints, points, denominator=None):
    sign = -1 if sense == "sup" else 1
    equal, below = ([(row, 0) for row in rows] for rows in _rows(constraints, points))
    total = np.ones(len(points)) if denominator is None else values(denominator, points)
    return sign * _least(sign * integrand, [*equal, (total, 1)], below)


def _rows(constraints, points):
    """The values of the functions whose mean is 0, and of those whose mean is at most 0."""
    equal, below = [], []
    for constraint in constraints:
        row = values(constraint.difference, points)
        (equal if constraint.relation == "==" else below).append(-row if constraint.relation == ">=" else row)
    return equal, below


def _affine(quantity, decisions, point):
    origin = point | {d.name: 0 for d in decisions}
    constant = quantity.at(origin)
    return [float(quantity.at(origin | {d.name: 1}) - constant) for d in decisions], float(constant)


def _least(cost, equal, below, ranges=(0, None)):
    """`equal` and `below` hold pairs of a row and its right side."""
    sides = [list(zip(*rows, strict=True)) or [None, None] for rows in (below, equal)]
    result = linprog(cost, *sides[0], *sides[1], bounds=ranges, method="highs-ds", options=TOLERANCES)
    if not result.success:
        raise ArithmeticError(f"The linear program for a truth failed: {result.message}")
    return result.fun
