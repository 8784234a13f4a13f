"""Further attempts at a bracket that stays open: their frames, and what is kept of them."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from moments.algebra.exact import rational
from moments.checker.scale import POINT_SHARE
from moments.core.multivariate.frame import AffineFrame
from moments.evidence.bracket import Bracket

from .measure import JointMeasure

#: The value of atoms is right to this share of the objective's spread in their frame.
_VALUE_ROUNDING = 1e-14
#: A frame this many times wider than the balanced one hides the shape of the polynomials.
_TOO_WIDE = 100


def is_sharp(bracket: Bracket, tol: float, atoms: int = 0) -> bool:
    """Whether the checker would call it closed: a single atom has no spread to measure the gap against.

    Args:
        atoms: how many there are, if the bracket has no distribution yet.
    """
    if math.isinf(bracket.upper - bracket.lower):
        return False
    if (len(bracket.distribution.weights) if bracket.distribution else atoms) == 1:
        bracket = replace(bracket, size=POINT_SHARE * bracket.size)
    return bracket.is_closed(tol)


def balanced_frame(measure: JointMeasure) -> AffineFrame:
    """The frame that suits the polynomials. Integer variables keep their axes, to be listed along them."""
    return measure.polynomials.balanced(measure.frame, turn=not any(x.integer for x in measure.case.randoms))


def is_too_wide(measure: JointMeasure) -> bool:
    """Whether the frame is far wider than the balanced one, as when a slack constraint gave it its scale."""
    widths, balanced = (abs(frame.floats).sum(axis=1) for frame in (measure.frame, balanced_frame(measure)))
    return bool((widths > _TOO_WIDE * balanced).any())


def local_frame(measure: JointMeasure, frame: AffineFrame, bracket: Bracket) -> AffineFrame:
    """`frame` around the heaviest atom of the best distribution."""
    if bracket.distribution is None:
        return frame
    atoms = bracket.distribution._atoms
    ends = abs(bracket.lower), abs(bracket.upper)
    is_zero = min(ends) <= abs(bracket.upper - bracket.lower)
    point = atoms.points[np.argmax(atoms.weights)].tolist()
    return measure.polynomials.around(frame, [rational(x) for x in point], is_zero)


def narrower(one: Bracket, other: Bracket, tol: float) -> Bracket:
    """The better upper end, with the atoms of `one` if they will do. With decisions, the narrower bracket."""
    if other.lower == math.inf:
        return other
    if one.decisions or other.decisions or one.robust:
        return min(one, other, key=lambda found: (found.upper - found.lower, found.upper))
    top = replace(min(one, other, key=lambda found: found.upper), size=min(one.size, other.size))
    first, second = (
        replace(
            top,
            lower=found.lower - _VALUE_ROUNDING * (found.size - top.size),
            distribution=found.distribution,
            attained=found.attained,
            estimate=found.estimate,
        )
        for found in (one, other)
    )
    is_better = is_sharp(second, tol) or second.lower > first.lower + _VALUE_ROUNDING * top.size
    return second if is_better and not is_sharp(first, tol) else first
