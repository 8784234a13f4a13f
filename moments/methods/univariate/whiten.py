"""Recombine constraints, exactly, until floating point can tell them apart.

With a mean of 1e9, the functions `x` and `x**2` are almost parallel near the mean, and so are high powers
anywhere. Equations may be mixed freely, and may be added to an inequality.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from flint import fmpq
from scipy.linalg.lapack import dpotrf

from moments._typing import Array
from moments.algebra.cells import Cell
from moments.algebra.equations import echelon
from moments.algebra.exact import ZERO, Poly, Rational, binary, to_float
from moments.algebra.span import Contradiction
from moments.core.tolerances import DATA_ROUNDING

#: Beyond this many constraints they are only scaled, which keeps a long list of local ones sparse.
MAX_MIXED = 64
#: Singular values below this share of the largest are rounding in the sampled rows, and are not mixed in.
_MIXING_CUTOFF = 1e-13
#: Rows of length 1 are well apart if no singular value is below this.
_LEAST_SINGULAR = 0.03

#: Each working row as a combination of the stated ones.
Mix = list[dict[int, Rational]]


def whiten(
    cells: list[Cell],
    equalities: Sequence[bool],
    sizes: Sequence[float],
    sample: Callable[[list[Cell]], Array],
) -> tuple[list[Cell], Mix]:
    """The cells with recombined rows, and how they were recombined. A redundant constraint becomes 0.

    Args:
        sizes: the size of the number on the right of each constraint.
        sample: gives the rows' weighted values across the bulk, and last the unit of probability's.
    """
    count = len(equalities)
    mix: Mix = [{k: fmpq(1)} for k in range(count)]
    if count > MAX_MIXED or not any(equalities):
        return cells, mix
    degrees = [max(cell.rows.get(k, ZERO).degree() for cell in cells) for k in range(count)]
    equations = sorted((k for k in range(count) if equalities[k]), key=degrees.__getitem__)
    others = [k for k in range(count) if not equalities[k]]
    for round_ in range(5):
        values = sample(cells)
        norms = np.hypot.reduce(values, axis=1)
        values = values / np.where(norms > 0, norms, 1.0)[:, None]
        if _well_apart(values, [*equations, count] if not round_ else equations, equations, others):
            break
        step: Mix = [{} for _ in range(count)]
        if not round_:
            equations, others = _independent(cells, equations, others, sizes, norms / norms[-1])
        # Lower degrees come first, and a row takes in only those before it, so it keeps its degree.
        for k in equations + others:
            before = [j for j in equations if degrees[j] <= degrees[k]]
            before = before[: before.index(k)] if k in before else before
            fit = np.linalg.lstsq(values[before].T, values[k], rcond=_MIXING_CUTOFF)[0]
            shares = fit * norms[k] / norms[before]
            step[k] = {j: binary(-share) for j, share in zip(before, shares, strict=True)} | {k: fmpq(1)}
        cells = mixed(cells, step)
        mix = [_combined(weights, mix) for weights in step]
    return cells, mix


def _well_apart(values: Array, checked: list[int], equations: list[int], others: list[int]) -> bool:
    if not equations:
        return True
    rows = values.take(checked, axis=0)
    gram = rows.dot(rows.T)
    gram.flat[:: len(gram) + 1] = gram.diagonal() - _LEAST_SINGULAR**2
    if dpotrf(gram)[1]:
        return False
    if not others:
        return True
    basis = np.linalg.qr(values[equations].T)[0]
    return bool(np.linalg.norm(values[others] @ basis, axis=1).max() < 0.999)


def _independent(
    cells: list[Cell], equations: list[int], others: list[int], sizes: Sequence[float], norms: Array
) -> tuple[list[int], list[int]]:
    """The equations and inequalities that do not follow from earlier equations and the total mass."""
    order = [*equations, *others]
    table = [
        [cell.unit[power], *(cell.rows.get(k, ZERO)[power] for k in order)]
        for cell in cells
        for power in range(cell.degree + 1)
    ]
    rows = echelon(table)
    constants, redundant = rows.pop(0), set()
    for column, k in enumerate(order, start=1):
        weights = {order[pivot - 1]: -row[column] for pivot, row in rows.items() if row[column]}
        if weights.keys() <= set(equations) - {k}:
            weights[k], constant = fmpq(1), to_float(constants[column])
            noise = DATA_ROUNDING * sum(
                abs(to_float(w)) * (8 * sizes[j] + 100 * norms[j]) for j, w in weights.items()
            )
            if (constant if k in others else abs(constant)) > noise:
                raise Contradiction(weights, constants[column])
            redundant.add(k)
    return [k for k in equations if k not in redundant], [k for k in others if k not in redundant]


def mixed(cells: list[Cell], mix: Mix) -> list[Cell]:
    return [replace(cell, rows=_apply(mix, cell.rows)) for cell in cells]


def _apply(step: Mix, rows: dict[int, Poly]) -> dict[int, Poly]:
    mixed = (sum((weight * rows[j] for j, weight in weights.items() if j in rows), ZERO) for weights in step)
    return {k: poly for k, poly in enumerate(mixed) if not poly.is_zero()}


def _combined(weights: dict[int, Rational], mix: Mix) -> dict[int, Rational]:
    total: dict[int, Rational] = {}
    for j, weight in weights.items():
        for k, share in mix[j].items():
            total[k] = total.get(k, 0) + weight * share
    return total
