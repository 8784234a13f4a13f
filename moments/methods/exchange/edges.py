"""Moments that leave a single point: the mean of a convex function is its value at the mean."""

from __future__ import annotations

import math

from flint import fmpq

from moments.algebra.smooth import Smooth
from moments.checker import mean_bound
from moments.checker.evidence import DualPoint, Face
from moments.core.shaped import shaped_atoms
from moments.methods.protocol import Edge

from .charts import Charts


def tangent_edge(charts: Charts) -> Edge | None:
    """The point at which an affine row is 0, if another row less its tangent there confines the rest."""
    case, zeros = charts.case, [fmpq(0)] * len(charts.equalities)
    for cell in () if case.shapes else charts.stated_cells:
        for i, line in ((i, g) for i, g in cell.rows.items() if g.degree() == 1):
            if not cell.holds(point := -line[0] / line[1]):
                continue
            anchor = shaped_atoms(case, charts.expand, charts.shaping, [point], [1.0], [0])
            for j, curve in ((j, g) for j, g in cell.rows.items() if isinstance(g, Smooth)):
                slope, weights = curve.derivative(), list(zeros)
                weights[j] = fmpq(1 if slope.derivative()(point) > 0 else -1)
                weights[i] = -weights[j] * slope(point) / line[1]
                dual = DualPoint(zeros, [Face(weights)], anchor)
                if mean_bound(charts.expand.values, case, 0.0, dual) < math.inf:
                    return Edge([cell.at(point)], [Face(weights)])
    return None
