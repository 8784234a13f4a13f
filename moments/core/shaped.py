"""Evidence in one variable, from that for the mixing distribution of its shapes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from moments.algebra.exact import Rational, to_float
from moments.algebra.piecewise import Expansion
from moments.algebra.shapes import Shaping
from moments.checker.distributions import move_cost
from moments.checker.evidence import Atoms
from moments.evidence.certificate import Certificate
from moments.evidence.distribution import Distribution, columns
from moments.language import terms
from moments.language.expectation import Constraint
from moments.language.shapes import Shape
from moments.language.terms import Term, Values

from .minimax import WorstCase
from .rounding import rounded


def shaped_atoms(
    case: WorstCase,
    expand: Expansion,
    shaping: Shaping,
    exact: list[Rational],
    weights: list[float],
    sources: Sequence[int],
    beside: bool = False,
) -> Atoms:
    """The atoms at `exact`, with their reflections if there is a centre. `sources` number the samples.

    `beside` is as in `rounded`.
    """
    samples = [to_float(shaping.samples[source]) for source in sources] if shaping.samples else []
    if shaping.center is not None:
        exact, weights = exact + [2 * shaping.center - x for x in exact], 2 * weights
    points = np.array(rounded(case, expand, exact, beside))[:, None]
    return Atoms(case.randoms, points, weights, [[x] for x in exact], samples, mode=shaping.mode)


def shaped_distribution(shaping: Shaping, atoms: Atoms, values: Values) -> Distribution:
    return Distribution._of(atoms, values, None if shaping.mode is None else to_float(shaping.mode))


def shaped_certificate(
    case: WorstCase,
    shaping: Shaping,
    term: Term,
    constants: Sequence[Rational],
    weights: Sequence[Rational],
    values: Values,
) -> Certificate:
    """The dual function, given the `term` that combines the rows with `weights`.

    In a Wasserstein ball the last weight is that of the distance, and `term` lacks the `constants`, one for
    each sample.
    """
    slopes: dict[Constraint | Shape, list[float]] = {}
    for row, weight in zip(case.rows, weights, strict=False):
        slopes.setdefault(row.constraint, []).append(row.sign * to_float(weight))
    randoms, integrand = case.randoms, case.integrand
    if shaping.samples:
        multiplier = to_float(weights[-1])
        slopes[case.shapes[0]] = [
            multiplier * shaping.order * to_float(shaping.radius) ** (shaping.order - 1)
        ]
        heights = (to_float(constant - weights[-1] * shaping.budget) for constant in constants)
        moves = (terms.subtract(randoms[0], to_float(sample)) for sample in shaping.samples)
        rises = (terms.multiply(multiplier, move_cost([move], shaping.order)) for move in moves)
        cones = list(map(terms.add, heights, rises))
        term = terms.add(term, terms.join("min", cones))
    if shaping.center is not None:  # An odd function has mean 0, and this one makes the slack even.
        shortfall = terms.subtract(integrand, term)
        reflection = terms.subtract(to_float(2 * shaping.center), randoms[0])
        reflected = terms.substitute(shortfall, {randoms[0]: reflection})
        term = terms.add(term, terms.multiply(0.5, terms.subtract(shortfall, reflected)))
    return Certificate(term, integrand, columns(randoms), values, slopes)
