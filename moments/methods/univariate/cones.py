"""The conic program over moments: for each block, the smallest cone that holds exactly its measures.

On an interval a sequence is the moments of a measure, or a limit of such, if and only if its Hankel matrices,
weighted by the factors that vanish at the ends, are positive semidefinite (Markov and Lukacs). A matrix of
order 1 is a linear inequality and one of order 2 a second-order cone.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterator
from itertools import accumulate

import numpy as np
from scipy import sparse

from moments._typing import Array
from moments.solvers import Cones, ConicProgram
from moments.solvers.program import triangle

from .formulation import UnivariateForm
from .semi_infinite import SemiInfinite

#: A block of at most this many integers is listed point by point when the program must be exact.
MAX_LISTED = 10_000

Rows = list[list[float]]


def conic_program(form: UnivariateForm, list_integers: bool = False) -> ConicProgram:
    """Minimise minus the standard objective. The multipliers of its equations are the variables of `form`.

    A lattice is relaxed to its interval unless `list_integers` is set.
    """
    program = form.program
    polys, targets, start = program.polys.tolist(), program.target.tolist(), program.start.tolist()
    variables, count = program.variable.tolist(), len(program.cost)
    cost: list[float] = []
    # The entries (row, column, value) of each kind of cone, and the orders of its cones.
    entries: list[list[tuple[int, int, float]]] = [[], [], [], []]
    heights = [count, 0, 0, 0]
    orders: list[list[int]] = [[], [], [], []]
    ranges = zip(program.degree.tolist(), program.lower.tolist(), program.upper.tolist(), strict=True)
    for b, (degree, lower, upper) in enumerate(ranges):
        table = [poly[: degree + 1] for poly in (*polys[start[b] : start[b + 1]], targets[b])]
        if list_integers and program.step[b] and lower < upper:
            table, cones = _listed(table, np.arange(lower, upper + program.step[b] / 2, program.step[b]))
        elif degree > 2:
            measure, cell = form.parts[program.case[b]].measure, program.cell[b]
            table, cones = _orthogonal(table, lower, upper, measure.nodes[cell], measure.weights[cell])
        else:
            cones = [] if program.equality[b] else list(_low_degree(degree, lower, upper))
        norm, column = max(abs(value) for poly in table[:-1] for value in poly) or 1.0, len(cost)
        if program.mass[b] < 0 and not program.equality[b]:  # A distant side must not set the solver's scale.
            norm = max(norm, -table[-1][0])
        cost += [-value / norm for value in table[-1]]
        for k, poly in zip(variables[start[b] : start[b + 1]], table, strict=False):
            entries[0] += [(k, column + j, value / norm) for j, value in enumerate(poly) if value]
        for order, first, rows in cones:
            kind = min(order, 3)
            for i, row in enumerate(rows, start=heights[kind]):
                entries[kind] += [(i, column + j, -x) for j, x in enumerate(row, start=first) if x]
            heights[kind] += len(rows)
            orders[kind].append(order)

    tops = list(accumulate(heights, initial=0))
    by_column = sorted([(j, i + tops[kind], x) for kind in range(4) for i, j, x in entries[kind]])
    columns, rows_, values = zip(*by_column, strict=True)
    pointers = np.array([bisect_left(columns, j) for j in range(len(cost) + 1)], np.int32)
    matrix = sparse.csc_array((np.array(values), np.array(rows_, np.int32), pointers), (tops[-1], len(cost)))
    right = np.zeros(sum(heights))
    right[:count] = program.cost
    kinds = Cones(count, heights[1], (3,) * len(orders[2]), tuple(orders[3]))
    return ConicProgram(np.array(cost), matrix, right, kinds)


def integer_count(program: SemiInfinite) -> float:
    """The most integers in one block."""
    lattice = program.step > 0
    return float(((program.upper - program.lower)[lattice] / program.step[lattice]).max(initial=0.0)) + 1


def _factors(degree: int, lower: float, upper: float) -> list[list[float]]:
    """The polynomials that weight the Hankel matrices of moments up to `degree`."""
    left = [-lower / max(1.0, -lower), 1 / max(1.0, -lower)] if math.isfinite(lower) else None
    right = [upper / max(1.0, upper), -1 / max(1.0, upper)] if math.isfinite(upper) else None
    if not degree or not (left or right):
        return [[1.0]]
    if not (left and right):
        return [[1.0], left or right or []]
    both = [left[0] * right[0], left[0] * right[1] + left[1] * right[0], left[1] * right[1]]
    return [left, right] if degree % 2 else [[1.0], both]


def _low_degree(degree: int, lower: float, upper: float) -> Iterator[tuple[int, int, Rows]]:
    """Each cone's order, its first column and its rows, over the plain moments of `t`."""
    for factor in _factors(degree, lower, upper):
        if degree == 2 and len(factor) == 1:
            yield 2, 0, [[1.0, 0.0, 1.0], [1.0, 0.0, -1.0], [0.0, 2.0, 0.0]]
        else:
            yield 1, 0, [factor]


def _listed(table: Rows, points: Array) -> tuple[Rows, list[tuple[int, int, Rows]]]:
    values = np.array(table) @ np.vander(points, len(table[0]), increasing=True).T
    return (values / abs(values[:-1]).max(axis=0)).tolist(), [(1, j, [[1.0]]) for j in range(len(points))]


def _orthogonal(
    table: Rows, lower: float, upper: float, nodes: Array, weights: Array
) -> tuple[Rows, list[tuple[int, int, Rows]]]:
    """The same over the moments of polynomials that are orthonormal on the weighted nodes.

    Signed masses on the nodes, with the same moments, stand in for a measure.
    """
    degree = len(table[0]) - 1
    span = (2 * nodes - nodes[0] - nodes[-1]) / (nodes[-1] - nodes[0])
    basis = np.polynomial.chebyshev.chebvander(span, degree)
    weights = weights / weights.max()
    masses = weights[:, None] * np.linalg.qr(weights[:, None] * basis)[0]
    cones = []
    for factor in _factors(degree, lower, upper):
        order = (degree - len(factor) + 1) // 2 + 1
        height = np.maximum(np.polynomial.polynomial.polyval(nodes, factor), 0.0)
        orthonormal = np.linalg.qr(np.sqrt(weights * height)[:, None] * basis[:, :order])[0]
        roots = orthonormal / np.sqrt(weights)[:, None]
        i, j, scales = triangle(order)
        rows = (roots[:, i] * roots[:, j] * scales).T @ masses
        if order == 2:
            rows = np.array([rows[0] + rows[2], rows[0] - rows[2], math.sqrt(2) * rows[1]])
        cones.append((order, 0, rows.tolist()))
    return (np.array(table) @ np.vander(nodes, degree + 1, increasing=True).T @ masses).tolist(), cones
