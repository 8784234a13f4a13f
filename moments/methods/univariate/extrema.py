"""Where a polynomial can be smallest on its block."""

from __future__ import annotations

import numpy as np

from moments._typing import Array, Index

from .semi_infinite import SemiInfinite, derivative, horner

#: Relative to a polynomial's largest coefficient: a division by one below the first would overflow, and a
#: leading one below the second ruins the small roots, so they are sought without it too.
_UNDERFLOW, _TINY_LEAD = 1e-250, 1e-11
#: A point is stationary if a Newton step would move it by less than this share of its size, or of 1.
_STATIONARY_STEP = 1e-6
#: Two minima this near, relative to their size or to 1, are one root that was found twice.
_SAME_MINIMUM = 1e-9


def turning_points(polys: Array) -> Array:
    """For each row, points that include every real root of its derivative; the rest are harmless extras."""
    slopes = derivative(polys)
    found = np.zeros((len(polys), max(polys.shape[1] - 2, 0)))
    if polys.shape[1] == 3:
        np.divide(-slopes[:, 0], slopes[:, 1], out=found[:, 0], where=slopes[:, 1] != 0)
    if polys.shape[1] <= 3:
        return found
    sizes = abs(slopes).max(axis=1, keepdims=True)
    found = _roots(np.where(abs(slopes) > _UNDERFLOW * sizes, slopes, 0.0))
    trimmed = np.where(abs(slopes) > _TINY_LEAD * sizes, slopes, 0.0)
    if (_degrees(trimmed) < _degrees(slopes)).any():
        found = np.hstack([found, _roots(trimmed)])
    bends, value = derivative(slopes), horner(slopes, found)
    for _ in range(3):
        moved = found - value / horner(bends, found)
        there = horner(slopes, moved)
        better = abs(there) < abs(value)
        found, value = np.where(better, moved, found), np.where(better, there, value)
    return found


def _degrees(polys: Array) -> Index:
    return ((polys != 0) * np.arange(polys.shape[1])).max(axis=1)


def _roots(polys: Array) -> Array:
    """The real parts of the roots of each row: the eigenvalues of its companion matrix."""
    found, degrees = np.zeros((len(polys), polys.shape[1] - 2)), _degrees(polys)
    for degree in set(degrees.tolist()) - {0}:
        rows = degrees == degree
        companion = np.tile(np.eye(degree, k=-1), (rows.sum(), 1, 1))
        companion[:, 0] = -polys[rows, degree - 1 :: -1] / polys[rows, degree, None]
        found[rows, :degree] = np.linalg.eigvals(companion).real
    return found


def candidates(program: SemiInfinite, polys: Array, lower: Array, upper: Array) -> Array:
    """Points among which each row is smallest, if it is bounded below in its range. The ends come first."""
    inner = turning_points(polys)
    if program.step.any():
        blocks = np.arange(len(polys))[:, None]
        inner = np.hstack([program.onto_lattice(blocks, inner, rounding) for rounding in (np.floor, np.ceil)])
    points = np.empty((len(polys), 2 + inner.shape[1]))
    points[:, 0], points[:, 1] = lower, upper
    points[:, 2:] = np.minimum(np.maximum(inner, lower[:, None]), upper[:, None])
    stand_in = np.minimum(np.maximum(0.0, lower), upper)
    return np.where(np.isinf(points), stand_in[:, None], points)


def local_minima(program: SemiInfinite, polys: Array) -> tuple[Index, Array]:
    """The block and the place of every local minimum, within the range that atoms may take."""
    points = candidates(program, polys, program.first, program.last)
    slopes = derivative(polys)
    slope, bend = horner(slopes, points), horner(derivative(slopes), points)
    wide = program.first < program.last
    inner = (points > program.first[:, None]) & (points < program.last[:, None])
    lattice = program.step > 0
    stationary = abs(slope) <= _STATIONARY_STEP * bend * np.maximum(1.0, abs(points))
    keep = inner & (lattice[:, None] | ((bend > 0) & stationary))
    keep[:, 0] = (slope[:, 0] >= 0) | lattice | ~wide
    keep[:, 1] = ((slope[:, 1] <= 0) | lattice) & wide
    if points.shape[1] > 3:
        radius = np.where(lattice[:, None], 0.0, _SAME_MINIMUM * (1 + abs(points)))
        alike = abs(points[:, :, None] - points[:, None, :]) <= radius[:, :, None]
        keep &= ~(np.tril(alike, -1) & keep[:, None, :]).any(axis=2)
    blocks, places = keep.nonzero()
    return blocks, points[blocks, places]
