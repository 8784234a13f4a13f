"""Intervals that cover the range of a scalar, each with evidence of its own."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import TypeVar

from .exact import Refused

T = TypeVar("T")


def covering(
    ends: Sequence[float], pieces: Sequence[T], lower: float, upper: float
) -> list[tuple[float, float, T]]:
    """Each interval between two `ends` with its piece, if together they hold all from `lower` to `upper`.

    The ends are read as numbers of the statement, and may be infinite.
    """
    intervals = list(pairwise(map(float, ends)))
    in_order = all(low <= high and low < math.inf and high > -math.inf for low, high in intervals)
    if not (
        intervals and in_order and len(pieces) == len(intervals) and ends[0] <= lower and upper <= ends[-1]
    ):
        raise Refused("The intervals do not cover the range of the search.")
    return [(low, high, piece) for (low, high), piece in zip(intervals, pieces, strict=True)]
