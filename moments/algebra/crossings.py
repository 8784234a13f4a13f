"""The zeros of functions that are no polynomials. They come from a scan, and so one may be missed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np
from flint import fmpq

from moments._typing import Array

from .basis import Basis, Chart, combined
from .exact import Rational, Roots, binary, rational, to_float
from .smooth import Closed, Smooth, all_factors

#: The distances from a landmark at which a function is looked at.
_DISTANCES = 10.0 ** np.concatenate([range(-300, -16, 12), np.arange(-16, 16, 0.125), range(16, 301, 4)])
#: In floats and in rationals: a value below this share of its terms has no sign.
_FLOAT_NOISE, _NOISE = 1e-14, fmpq(1, 2**140)
#: A change of sign is narrowed in floats to this share of its distance from the landmark.
_NARROW_CROSSING = 1e-5
#: Zeros that differ by less than this share are one, and are known no better.
_SAME_ZERO = fmpq(1, 2**100)
_SHARES = np.linspace(0, 1, 129)


class Crossings(Roots):
    """Also takes a `Smooth`. A rational stands in for a zero of one."""

    def __init__(self) -> None:
        super().__init__()
        self._zeros: dict[str, list[Rational]] = {}
        self._inexact: list[Rational] = []

    def of(self, poly: Closed) -> list[Rational]:
        if not isinstance(poly, Smooth):
            return super().of(poly)
        if (key := repr(poly)) not in self._zeros:
            with np.errstate(all="ignore"):
                self._zeros[key] = sorted(set(self._scan(poly)))
        return self._zeros[key]

    def doubt(self, point: Rational) -> Rational:
        return abs(point) * _SAME_ZERO if point in self._inexact else super().doubt(point)

    def sign(self, poly: Closed, point: Rational) -> int:
        if not isinstance(poly, Smooth):
            return super().sign(poly, point)
        parts = poly.summands(point)
        if _cancel(parts) or (point in self._inexact and point in self.of(poly)):
            return 0
        return 1 if sum(parts, fmpq(0)) > 0 else -1

    def landmarks(self, functions: Iterable[Closed]) -> list[Rational]:
        """Where the arguments of exp, log and powers in `functions` are 0 or turn, or those of exp are 1."""
        factors = list(dict.fromkeys(all_factors(functions)))
        levels = [level for f in factors for level in (f.argument, f.argument.derivative())]
        levels += [f.argument - 1 for f in factors if f.op == "exp"]
        return sorted({x for level in levels for x in self.of(level)})

    def _scan(self, function: Smooth) -> Iterator[Rational]:
        arguments = [factor.argument for factor in dict.fromkeys(all_factors([function]))]
        anchors = sorted({x for u in arguments for x in self.of(u) or self.of(u.derivative())}) or [fmpq(0)]
        halves = [np.inf, *(to_float(b - a) / 2 for a, b in pairwise(anchors)), np.inf]
        for anchor, (left, right) in zip(anchors, pairwise(halves), strict=True):
            t = np.unique(np.clip(np.concatenate([-_DISTANCES, _DISTANCES]), -left, right))
            if not self.sign(function, anchor):
                yield anchor
            for low, high in _Scan(function, anchor).crossings(t):
                if (zero := _polished(function, anchor + binary(low), anchor + binary(high))) is not None:
                    yield self._named(function, zero)

    def _named(self, function: Smooth, zero: Rational) -> Rational:
        """The number that `zero` approximates, if that is a float; else one rational for all functions."""
        if _cancel(function.summands(short := rational(to_float(zero)))):
            return short
        for known in self._inexact:
            if abs(known - zero) <= _SAME_ZERO * abs(zero):
                return known
        self._inexact.append(zero)
        return zero


class _Scan:
    """One function in floats, by the distance from an anchor."""

    def __init__(self, function: Smooth, anchor: Rational) -> None:
        self.basis = Basis([Chart(anchor, 1.0, [function])])
        self.row = self.basis.row(0, function)

    def crossings(self, t: Array) -> list[tuple[float, float]]:
        """Short intervals in which the sign changes. Two may hide between points, round a turning point."""
        signs = self._signs(t)
        turns = [(a, b) for a, b in _changes(signs[1]) if signs[0, a] == signs[0, b] == signs[1, b]]
        if turns:
            t = np.unique([*t, *(self._narrowed(t[a], t[b], 1)[0] for a, b in turns)])
            signs = self._signs(t)
        return [self._narrowed(t[a], t[b], 0) for a, b in _changes(signs[0])]

    def _signs(self, t: Array) -> Array:
        """Those of the function and of its slope; 0 where they are in doubt."""
        jets = self.basis.jets(np.zeros(len(t), int), t)[:2]
        values, sizes = combined(self.row, jets), combined(abs(self.row), abs(jets))
        return np.where(abs(values) >= _FLOAT_NOISE * sizes, np.sign(values), 0.0)

    def _narrowed(self, low: float, high: float, order: int) -> tuple[float, float]:
        for _ in range(8):
            t = low * (1 - _SHARES) + high * _SHARES
            if high - low < _NARROW_CROSSING * abs(low) or not (found := _changes(self._signs(t)[order])):
                break
            low, high = t[list(found[0])].tolist()
        return low, high


def _changes(signs: Array) -> list[tuple[int, int]]:
    (clear,) = signs.nonzero()
    (places,) = np.diff(signs[clear]).nonzero()
    return [(clear[k], clear[k + 1]) for k in places]


def _polished(function: Smooth, a: Rational, b: Rational) -> Rational | None:
    """The secant method. None if it finds no zero, as at a pole."""
    before, reach = function(a), 10 * abs(b - a)
    for _ in range(12):
        parts = function.summands(b)
        if _cancel(parts):
            return b
        if (value := sum(parts, fmpq(0))) == before:
            break
        step = value * (a - b) / (value - before)
        if abs(step) > reach:
            break
        a, b, before = b, b + binary(to_float(step)), value
    return None


def _cancel(parts: list[Rational]) -> bool:
    return bool(abs(sum(parts, fmpq(0))) <= _NOISE * sum((abs(part) for part in parts), fmpq(0)))
