"""Bounds in exact arithmetic.

`repair` looks for a proof, and may use floating point and solvers. Nothing that it does is trusted: `reader`
and `verify` start again from the file.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from .proof import Proof

if TYPE_CHECKING:
    from moments.solution import Solution

__all__ = ["Proof", "prove"]


def prove(solution: Solution) -> Proof:
    """A proof of the safe end of the solution's bracket, to within 1e-6 of its natural size.

    Raises:
        MomentError: if none is found, saying why.
    """
    from .repair import find

    return find(solution)
