"""A quadratic above a sum of hinges, without a cell for each pattern.

The sum of `pos(a_i)` is the largest sum of `s_i * a_i` over switches `s` that are 0 or 1. So the slack is the
least value of a quadratic form in `(1, s, w)`. Cholesky's factorisation eliminates `w`, with room for its
rounding errors, and what is left is tried on every pattern. A relaxation eliminates the switches too.
"""

from __future__ import annotations

import numpy as np
from flint import fmpq, fmpq_mat

from moments._typing import Array
from moments.language.terms import Node

from .arithmetic import EPSILON
from .cells import Cells, Pins, Polynomial, Region, coefficients, is_smooth, pinned
from .evidence import Hinges
from .exact import Formula, Rational, Refused, binary, difference, nearest, node
from .structure import is_random, summands

#: A side is divided by its length, or by this if it is shorter, so that a side of 0 stays 0.
SHORTEST_SIDE = 1e-300
#: The most hinges whose patterns are all tried.
MAX_SWITCHES = 30
#: How many patterns are tried at once.
PATTERNS_AT_ONCE = 1 << 17


def least_slack(
    cells: Cells, region: Region, total: Polynomial, integrand: Formula, evidence: Hinges
) -> Rational:
    """A lower bound on `total - integrand` over `region`."""
    hinges, rest = [], []
    for factor, part in summands(integrand):
        weight = cells.algebra.number(factor)
        is_kink = isinstance(part, Node) and len(part.args) == 2 and is_random(part)
        if is_kink and weight and part.op == ("max" if weight > 0 else "min"):
            hinges.append(weight * _polynomial(cells, difference(*part.args)))
            part = part.args[1]
        rest.append(node("mul", weight, part))
    slack = total - _polynomial(cells, node("add", *rest))
    if not all(cells.implies(region, side) for side in evidence.sides):
        raise Refused("A side is not shown to hold on the support.")
    for k, hinge in enumerate(hinges if not evidence.products else ()):
        if coefficients(hinge).get((), 0) > 0:  # Count from the likely pattern, so that less cancels.
            slack, hinges[k] = slack - hinge, -hinge

    pins = cells.pins(region)
    free = [j for j in range(len(cells.leaves)) if j not in pins]
    frame = _Frame(free, pins, evidence.axes)
    constant, form = frame.quadratic(slack)
    rows, sides = frame.affine(hinges), frame.affine(list(evidence.sides))
    sides /= np.maximum(np.linalg.norm(sides, axis=1, keepdims=True), SHORTEST_SIDE)
    if not evidence.products:
        return constant + binary(_enumerated(form, rows))
    if len(evidence.products) == 2 ** len(rows):
        return constant + binary(_by_pattern(form, rows, sides, list(evidence.products)))
    return constant + binary(_relaxed(form, rows, sides, *evidence.products))


def _polynomial(cells: Cells, term: Formula) -> Polynomial:
    branches = cells.expand(term)
    if not is_smooth(branches):
        raise Refused("The integrand is no sum of hinges.")
    return branches[0][1]


class _Frame:
    """Writes polynomials over `(1, w)`, exactly, and then rounds each coefficient."""

    def __init__(self, free: list[int], pins: Pins, axes: Array) -> None:
        self.place, self.pins = {j: k for k, j in enumerate(free, start=1)}, pins
        whole = np.eye(len(free) + 1)
        whole[1:, 1:] = axes
        self.change = fmpq_mat([[binary(entry) for entry in row] for row in whole.tolist()])
        if not self.change.det():
            raise Refused("The axes of the certificate do not span the space.")

    def quadratic(self, poly: Polynomial) -> tuple[Rational, Array]:
        """The constant, and the symmetric matrix of the rest."""
        matrix, table = fmpq_mat(*[self.change.nrows()] * 2), self._terms(poly, 2)
        for (i, j), c in table.items():
            if j:
                matrix[i, j] += c / 2
                matrix[j, i] += c / 2
        return table.get((0, 0), fmpq(0)), _floats(self.change.transpose() * matrix * self.change)

    def affine(self, polys: list[Polynomial]) -> Array:
        matrix = fmpq_mat(len(polys), self.change.nrows())
        for k, poly in enumerate(polys):
            for (j,), c in self._terms(poly, 1).items():
                matrix[k, j] = c
        return _floats(matrix * self.change)

    def _terms(self, poly: Polynomial, degree: int) -> dict[tuple[int, ...], Rational]:
        if poly.total_degree() > degree:
            raise Refused("The problem is no sum of hinges under first and second moments.")
        table = coefficients(pinned(poly, self.pins))
        return {(0, 0, *(self.place[j] for j in m))[-degree:]: c for m, c in table.items()}


def _floats(matrix: fmpq_mat) -> Array:
    return np.reshape([nearest(entry) for entry in matrix.entries()], (matrix.nrows(), matrix.ncols()))


def _eliminated(form: Array, size: Array, kept: int) -> Array:
    """A form in the first `kept` variables that is nowhere above `form`, whose terms add up to `size`."""
    form, rounding = (form + form.T) / 2, 2 * (len(form) + 4) * EPSILON
    form = form - rounding * np.diag((size + size.T).sum(axis=1) + len(form) * abs(form.diagonal()))
    live = [k for k in range(kept, len(form)) if form[k].any()]
    try:
        root = np.linalg.cholesky(form[np.ix_(live, live)])
    except np.linalg.LinAlgError:
        raise Refused("The certificate does not outgrow the hinges.") from None
    half = form[live, :kept]
    for k in range(len(live)):  # The factorisation's own steps, for the columns that are kept.
        half[k] = (half[k] - root[k, :k] @ half[:k]) / root[k, k]
    taken = half.T @ half
    return form[:kept, :kept] - taken - rounding * len(form) * np.diag(taken.diagonal())


def _switched(form: Array, rows: Array) -> Array:
    """`form - s @ rows`, over `(1, s, w)`."""
    count = len(rows)
    inner = [0, *range(count + 1, count + len(form))]
    found = np.zeros((count + len(form),) * 2)
    found[np.ix_(inner, inner)] = form
    found[1 : count + 1, inner] = -rows
    return found


def _enumerated(form: Array, rows: Array) -> float:
    """The least value over all patterns, each of which is a head and a tail, so that they share the work."""
    if (count := len(rows)) > MAX_SWITCHES:
        raise Refused("There are too many patterns to try.")
    whole = _switched(form, np.column_stack([np.zeros(count), rows[:, 1:]]))
    whole[1 : count + 1, 1 : count + 1] = -np.diag(rows[:, 0])  # A switch is its own square.
    left = _eliminated(whole, abs(whole), count + 1)
    left -= 2 * (count + 4) * EPSILON * np.diag(abs(left).sum(axis=1))
    cut = count // 2 + 1
    heads, tails = np.insert(_patterns(cut - 1), 0, 1.0, axis=1), _patterns(count + 1 - cut)
    own = (heads @ left[:cut, :cut] * heads).sum(axis=1)
    other = (tails @ left[cut:, cut:] * tails).sum(axis=1)
    first = np.column_stack([heads @ (left[:cut, cut:] + left[cut:, :cut].T), np.ones(len(heads))])
    second, step = np.vstack([tails.T, other]), max(PATTERNS_AT_ONCE // len(tails), 16)
    blocks = [slice(k, k + step) for k in range(0, len(own), step)]
    return float(np.min([((first[block] @ second).min(axis=1) + own[block]).min() for block in blocks]))


def _by_pattern(form: Array, rows: Array, sides: Array, products: list[Array]) -> float:
    found, factors = [], np.vstack([np.eye(1, len(form)), sides])
    for pattern, weights in zip(_patterns(len(rows)), products, strict=True):
        own, size = form.copy(), abs(form)
        own[0] -= pattern @ rows
        size[0] += pattern @ abs(rows)
        found.append(_less_products(own, size, factors, np.maximum(weights, 0.0)))
    return float(np.min(found))


def _relaxed(form: Array, rows: Array, sides: Array, weights: Array) -> float:
    count, whole = len(rows), _switched(form, rows)
    one, switches = np.eye(1, len(whole)), np.eye(count, len(whole), 1)
    factors = np.vstack([one, np.insert(sides, [1] * count, 0.0, axis=1), switches, one - switches])
    vanishing = np.zeros(weights.shape, bool)  # The products s * (1 - s), whose weights may have any sign.
    vanishing[len(weights) - 2 * count : len(weights) - count, len(weights) - count :] = np.eye(count)
    weights = np.where(vanishing, weights, np.maximum(weights, 0.0))
    return _less_products(whole, abs(whole), factors, weights)


def _less_products(form: Array, size: Array, factors: Array, weights: Array) -> float:
    """A lower bound on `form`, whose terms add up to `size`, less the weighted products of `factors`."""
    size = size + abs(factors).T @ abs(weights) @ abs(factors)
    rest = form - factors.T @ weights @ factors
    return float(_eliminated(rest, size * (1 + len(factors) / len(form)), 1)[0, 0])


def _patterns(count: int) -> Array:
    return (np.arange(1 << count)[:, None] >> np.arange(count) & 1).astype(float)
