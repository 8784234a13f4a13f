"""Bounds and decisions in one random variable whose truth is a small linear or quadratic program."""

import numpy as np

from .. import linear_programs
from ..decimals import read
from ..laws import HINGES, PIECEWISE_LINEAR, integer_moments, named, piecewise_linear_moments, random_sum
from ..posing import Known
from ..quantities import E, maximum, pos
from .common import mean_and_std, scarf_excess, two_moments
from .registry import family


@family(20)
def piecewise_linear(rng, units):
    """A linear program over the breakpoints."""
    x, knots, moments, points = piecewise_linear_moments(rng, units)
    f, sense = random_sum(rng, x, knots, PIECEWISE_LINEAR), rng.choice(["sup", "inf"])
    truth = linear_programs.bound(sense, f, moments, points)
    return Known(units, moments).pose(sense, E(f), truth=truth, size=5)


@family(15)
def integer_range(rng, units):
    """A linear program over the integers of the range."""
    x, knots, moments, points = integer_moments(rng, units)
    f, sense = random_sum(rng, x, knots), rng.choice(["sup", "inf"])
    size = max(1, *abs(linear_programs.values(f, points)))
    truth = linear_programs.bound(sense, f, moments, points)
    return Known(units, moments).pose(sense, E(f), truth=truth, size=size)


def robust_program(rng, units, x, moments, points, limited):
    """The least worst-case mean of a maximum of pieces that are affine in `x` and in the decisions.

    Such a maximum is convex in `x`, so `points` need only hold the vertices of the cells of the moments. With
    `limited`, a second maximum is kept below a ceiling that one decision is known to meet.
    """
    size, x = rng.randint(1, 3), np.atleast_1d(x)
    d, inside = units.decision("d", size, -2, 2), rng.decimals(size, -1, 1)

    def piece():
        bilinear = rng.one_of(0, 0, 0.5, -0.5) * rng.choice(d) * rng.choice(x)
        return rng.coefficients(len(x)) @ x + rng.coefficients(size) @ d + bilinear + rng.decimal(-1, 1)

    pieces = [piece() for _ in range(rng.randint(2, 3))]
    rows = [rng.coefficients(size) for _ in range(rng.randint(0, 2))]
    linear = [row @ d <= row @ inside + rng.decimal(0.1, 0.5) for row in rows]
    if size > 1 and rng.chance(0.4):
        linear.append(d.sum() == inside.sum())
    known, limits, risks = Known(units, moments), [], []
    if limited:
        risks = [piece(), piece()]
        risk = maximum(*risks)

        def worst(*choice):
            (chosen,) = named(d, [choice])
            return linear_programs.bound("sup", risk, moments, [point | chosen for point in points])

        ceiling = read(round(worst(*inside) + 0.1, 1))
        limits = [known.limit(E(risk) <= ceiling, lambda *choice: worst(*choice) - ceiling)]
        risks = [part - ceiling for part in risks]
    truth = linear_programs.minimax(pieces, d, moments, points, linear, risks)
    return known.minimax(E(maximum(*pieces)), linear + limits, truth=truth, size=5)


@family(12)
def linear_decisions(rng, units):
    """The dual linear program over the breakpoints."""
    x, _, moments, points = piecewise_linear_moments(rng, units, HINGES)
    return robust_program(rng, units, x, moments, points, limited=False)


@family(8)
def limited_decisions(rng, units):
    """The dual linear program over the breakpoints, with a second certificate for a worst-case constraint."""
    x, _, moments, points = piecewise_linear_moments(rng, units, HINGES)
    return robust_program(rng, units, x, moments, points, limited=True)


@family(4)
def integer_decisions(rng, units):
    """The dual linear program over the integers of the range."""
    x, _, moments, points = integer_moments(rng, units)
    return robust_program(rng, units, x, moments, points, limited=False)


def optimality_conditions(rng, d, best):
    """Linear constraints that `best` meets, and a gradient for which it is optimal (Karush, Kuhn and Tucker).

    Some constraints are tight with a multiplier of 0, and more may be tight than there are decisions.
    """
    constraints, gradient = [], 0 * best
    for k in range(rng.randint(1, len(d) + 2)):
        row, multiplier = rng.decimals(len(d), -3, 3, 1), rng.one_of(0, 0.5, 1, 2)
        row[k % len(d)] = rng.coefficient()
        if k < len(d) - 1 and rng.chance(0.3):
            constraints.append(row @ d == row @ best)
        else:
            constraints.append(row @ d <= row @ best + (0 if multiplier else rng.one_of(0, 1)))
        gradient = gradient - multiplier * row
    return constraints, gradient


@family(12)
def linear_program(rng, units):
    """A linear program built around its optimum, plus Scarf's bound as a constant."""
    x, (mean, std), size = units.random("x"), mean_and_std(rng), rng.randint(1, 4)
    best = rng.decimals(size, -2, 2)
    d = units.decision("d", size, lower=[rng.choice([None, None, value, value - 1]) for value in best])
    constraints, cost = optimality_conditions(rng, d, best)
    truth = cost @ best + scarf_excess(mean, std**2, 2)
    known = Known(units, two_moments(rng, x, mean, std))
    return known.minimax(cost @ d + E(pos(x - 2)), constraints, truth=truth, size=10)


@family(3)
def quadratic_program(rng, units):
    """A sum of mean squares, with a linear term that makes a drawn point meet the optimality conditions."""
    x, (mean, std), size = units.random("x"), mean_and_std(rng), rng.randint(2, 3)
    d, best, shares = units.decision("d", size), rng.decimals(size, -2, 2), rng.decimals(size, 0.2, 1)
    constraints, gradient = optimality_conditions(rng, d, best)
    cost = gradient - 2 * (best - shares * mean)
    squares = sum((entry - share * x) ** 2 for entry, share in zip(d, shares, strict=True))
    truth = cost @ best + ((best - shares * mean) ** 2 + (shares * std) ** 2).sum()
    known = Known(units, two_moments(rng, x, mean, std, ceiling=True))
    return known.minimax(E(squares) + cost @ d, constraints, truth=truth, size=10)
