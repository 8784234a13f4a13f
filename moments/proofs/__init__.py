"""Bounds in exact arithmetic.

`repair` looks for a proof, and may use floating point and solvers. Nothing that it does is trusted: `reader`
and `verify` start again from the file.
"""

from .proof import Proof

__all__ = ["Proof"]
