"""Newton's method and both bounds in plain floats, for one worst case with a few blocks of degree 2 or less.

At this size a call of NumPy costs more than its arithmetic. Only a regular solution is found here, whose
atoms stand in for no open end: the steps are those of `newton`, `atoms.lower_bound` and `dual.certify`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgecon, dgesv, dlange

from moments._typing import Array
from moments.core.semi_infinite.atoms import CellAtoms
from moments.core.semi_infinite.newton import FIRM_WEIGHT, REGULAR_CONDITION
from moments.core.semi_infinite.points import ACTIVE_SLACK

from .atoms import MOMENT_RESIDUAL, rounding_share
from .dual import CHEAP_REPAIR, LINEAR_MISS, VARIABLE_ON_BOUND, CellDual
from .semi_infinite import Block, SemiInfinite

#: With more polynomials than this, arrays are the faster.
MAX_PARABOLAS = 100
_NEWTON_STEPS = 6
#: A step below this share of the largest variable, or of 1, leaves an error of its square: rounding.
_LAST_STEP = 1e-9

#: The coefficients of 1, `t` and `t**2`.
Parabola = tuple[float, float, float]


class RegularOptimum(NamedTuple):
    atoms: CellAtoms
    lower: float
    dual: CellDual


class ParabolaBlock(NamedTuple):
    """A block, with each variable's polynomial as `(k, c, b, a)`."""

    block: Block
    polys: list[tuple[int, float, float, float]]
    target: Parabola

    def slack(self, v: Sequence[float]) -> Parabola:
        constant, linear, square = self.target
        for k, c, b, a in self.polys:
            constant -= v[k] * c
            linear -= v[k] * b
            square -= v[k] * a
        return -constant, -linear, -square

    def magnitude(self, v: Sequence[float]) -> Parabola:
        """The slack with every term made positive."""
        constant, linear, square = map(abs, self.target)
        for k, c, b, a in self.polys:
            constant += abs(v[k] * c)
            linear += abs(v[k] * b)
            square += abs(v[k] * a)
        return constant, linear, square

    def norm(self, t: float) -> float:
        return max([abs((a * t + b) * t + c) for _, c, b, a in self.polys])


class Tangency(NamedTuple):
    """An atom: the number of its block, and its place."""

    number: int
    t: float


def regular_optimum(program: SemiInfinite, blocks: Sequence[Block], start: Array) -> RegularOptimum | None:
    """The solution near the variables `start` of `program`, which is made of `blocks`; or None."""
    if program.polys.shape[1] > 3 or len(program.polys) > MAX_PARABOLAS:
        return None
    if any(block.step or block.case > 0 for block in blocks):
        return None
    table = [
        ParabolaBlock(block, [(k, *_padded(poly)) for k, poly in block.polys.items()], _padded(block.target))
        for block in blocks
    ]
    cost, v = program.cost.tolist(), start.tolist()
    try:
        found = _converge(table, cost, v, _tangencies(table, v))
    except ArithmeticError:
        return None
    if found is None:
        return None
    v, atoms, weights = found
    lower = _lower_bound(program, table, v, atoms, weights)
    dual = _certified(program, table, v)
    if dual is None or not math.isfinite(lower):
        return None
    numbers, t = zip(*atoms, strict=True)
    return RegularOptimum(CellAtoms(np.array(numbers), np.array(t), np.array(weights)), lower, dual)


def _padded(poly: list[float]) -> Parabola:
    c, b, a, *_ = *poly, 0.0, 0.0, 0.0
    return c, b, a


def _at(parabola: Parabola, t: float) -> float:
    c, b, a = parabola
    return (a * t + b) * t + c


def _tangencies(table: Sequence[ParabolaBlock], v: Sequence[float]) -> list[Tangency]:
    """The local minima of the slack where it is close to zero; none if one is at an end that is not there."""
    found, size = [], max(1.0, *map(abs, v))
    for number, own in enumerate(table):
        block, (_, b, a) = own.block, (slack := own.slack(v))
        minima = [-b / (2 * a)] if a > 0 and block.first < -b / (2 * a) < block.last else []
        if block.first == block.last or 2 * a * block.first + b >= 0:
            minima.append(block.first)
        if block.first < block.last and 2 * a * block.last + b <= 0:
            minima.append(block.last)
        for t in minima:
            if block.equality or _at(slack, t) < ACTIVE_SLACK * max(
                own.norm(t) * size, abs(_at(own.target, t))
            ):
                if block.lower != t == block.first or block.upper != t == block.last:
                    return []
                found.append(Tangency(number, t))
    return found


def _converge(
    table: Sequence[ParabolaBlock], cost: list[float], v: list[float], atoms: list[Tangency]
) -> tuple[list[float], list[Tangency], list[float]] | None:
    """The variables, the atoms and their weights, if they solve a regular system with firm weights."""
    if not atoms:
        return None
    count, norms = len(v), [table[number].norm(t) for number, t in atoms]
    spans = [max(1.0, abs(t)) * (table[n].block.first < t < table[n].block.last) for n, t in atoms]
    weights, size = [1 / (len(norms) * norm) for norm in norms], count + 2 * len(atoms)
    for _ in range(_NEWTON_STEPS):
        # The unknowns: the variables; then each atom's weight times its norm, and its move over its span.
        right, jacobian = cost + [0.0] * (size - count), np.zeros((size, size))
        for j, (number, t) in enumerate(atoms):
            at, move, weight, norm, span = count + 2 * j, count + 2 * j + 1, weights[j], norms[j], spans[j]
            for k, c, b, a in table[number].polys:
                value, slope = (a * t + b) * t + c, (2 * a * t + b) * span
                right[k] -= weight * value
                jacobian[k, at] = jacobian[at, k] = value / norm
                jacobian[k, move], jacobian[move, k] = weight * slope, slope / norm
            c, b, a = table[number].slack(v)
            right[at], right[move] = -((a * t + b) * t + c) / norm, -(2 * a * t + b) * span / norm
            jacobian[at, move] = -right[move]
            jacobian[move, move] = 2 * a * span * span / norm if span else 1.0
        factors, _, change, singular = dgesv(jacobian, right)
        if singular:
            return None
        steps = change.tolist()
        v = [value + steps[k] for k, value in enumerate(v)]
        weights = [w + more / norm for w, more, norm in zip(weights, steps[count::2], norms, strict=True)]
        moves = zip(atoms, steps[count + 1 :: 2], spans, strict=True)
        atoms = [Tangency(number, t + more * span) for (number, t), more, span in moves]
        if max(map(abs, steps)) <= _LAST_STEP * max(1.0, *map(abs, v)):
            break
    else:
        return None
    rows = zip(atoms, weights, norms, strict=True)
    firm = all(w * norm > FIRM_WEIGHT or table[number].block.equality for (number, _), w, norm in rows)
    regular = dgecon(factors, dlange("1", jacobian))[0] * REGULAR_CONDITION > 1
    return (v, atoms, weights) if firm and regular else None


def _lower_bound(
    program: SemiInfinite,
    table: Sequence[ParabolaBlock],
    v: Sequence[float],
    atoms: Sequence[Tangency],
    weights: Sequence[float],
) -> float:
    residuals, sizes, share, value = program.cost.tolist(), [0.0] * len(v), rounding_share(program), 0.0
    for (number, t), weight in zip(atoms, weights, strict=True):
        block, polys, (c, b, a) = table[number]
        if not block.first <= t <= block.last or _is_escaping(block, t):
            return -math.inf
        value += weight * ((a * t + b) * t + c) - share * abs(weight) * (abs(a * t * t) + abs(b * t) + abs(c))
        for k, c, b, a in polys:
            residuals[k] -= weight * ((a * t + b) * t + c)
            sizes[k] += abs(weight) * (abs(a * t * t) + abs(b * t) + abs(c))
    for multiplier, residual, size in zip(v, residuals, sizes, strict=True):
        if not abs(residual) <= MOMENT_RESIDUAL * (size + 0.03):
            return -math.inf
        value -= abs(multiplier) * (abs(residual) + share * size)
    return value


def _is_escaping(block: Block, t: float) -> bool:
    return any(
        side * t >= 0.3 * abs(stop) if math.isinf(end) else abs(t - end) <= 10 * abs(stop - end)
        for end, stop, side in ((block.lower, block.first, -1), (block.upper, block.last, 1))
        if end != stop
    )


def _certified(program: SemiInfinite, table: Sequence[ParabolaBlock], v: list[float]) -> CellDual | None:
    """`v` with its constants raised past the rounding in each slack, if that is all the repair it needs."""
    share, ranges = (
        rounding_share(program),
        zip(v, program.least.tolist(), program.most.tolist(), strict=True),
    )
    v = [
        least if x < least + VARIABLE_ON_BOUND else most if x > most - VARIABLE_ON_BOUND else x
        for x, least, most in ranges
    ]
    raised = v.copy()
    for own in (own for own in table if own.block.mass >= 0):
        block, slack, terms = own.block, own.slack(v), own.magnitude(v)
        points = [end for end in (block.lower, block.upper) if math.isfinite(end)]
        if len(points) < 2 and not slack[2] > 2 * share * terms[2]:
            return None
        if slack[2] > 0:
            points.append(min(max(-slack[1] / (2 * slack[2]), block.lower), block.upper))
        dip = max([share * _at(terms, abs(t)) - _at(slack, t) for t in points]) / block.least_unit
        if not dip < CHEAP_REPAIR:
            return None
        raised[block.mass] = max(raised[block.mass], v[block.mass] + dip)
    misses = [0.0] * len(table)
    for number, own in enumerate(table):
        if own.block.mass < 0:
            level = own.slack(raised)[0]
            misses[number] = abs(level) if own.block.equality else -level
            if not misses[number] <= LINEAR_MISS * (1 + own.magnitude(v)[0]):
                return None
    costs = [rate * x for rate, x in zip(program.cost.tolist(), raised, strict=True)]
    return CellDual(np.array(raised), sum([cost + share * abs(cost) for cost in costs]), np.array(misses))
