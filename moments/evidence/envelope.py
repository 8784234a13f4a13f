"""The certificate in a Wasserstein ball, kept as arrays."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from moments._typing import Array
from moments.language.shapes import Shape
from moments.language.text import number, signed_sum

from .certificate import Certificate

#: The most entries of the moves from samples to points that are held at one time.
_MOVES_AT_ONCE = 2**21


@dataclass(frozen=True, eq=False, repr=False)
class EnvelopeCertificate(Certificate):
    """Its term, plus the least of `height + rate * |x - sample|**order` over the samples."""

    _ball: Shape = field(kw_only=True)
    _samples: Array = field(kw_only=True)
    _heights: Array = field(kw_only=True)
    _rate: float = field(kw_only=True)
    _order: int = field(kw_only=True)

    def __call__(self, points: Any) -> Any:
        rows = self._rows(points)[..., [self._variables.index(x) for x in self._ball.variables]]
        flat = rows.reshape(-1, rows.shape[-1])
        parts = np.array_split(flat, len(flat) * self._samples.size // _MOVES_AT_ONCE + 1)
        least = np.concatenate([self._least(part) for part in parts]).reshape(rows.shape[:-1])
        return super().__call__(points) + self._sign * (least if least.ndim else float(least))

    def _least(self, points: Array) -> Array:
        distances = np.linalg.norm(points[:, None] - self._samples, self._ball.norm, axis=-1)
        return (self._heights + self._rate * distances**self._order).min(axis=1)

    def __repr__(self) -> str:
        ball, move = self._ball, f"{self._ball.name} - sample[j]"
        distance = f"abs({move})" if len(ball.variables) == 1 else f"norm({move}, {ball.norm:g})"
        cone = signed_sum(["height[j]", f"{number(self._sign * self._rate)}*{distance}"]) + "**2" * (
            self._order > 1
        )
        extreme = f"{'min' if self._sign > 0 else 'max'}({cone} for {len(self._samples)} samples j)"
        return extreme if self._term == 0.0 else f"{super().__repr__()} + {extreme}"
