"""From a solver's multipliers to a certificate that holds on every region, bounded or not.

Each Gram matrix is kept as `R R'`, so it is positive semidefinite by construction. Gauss-Newton steps on the
factors and on `v` then drive the polynomial identities down to rounding, as the checker requires.
"""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from moments._typing import Array

from .relaxation import Relaxation

#: The error in a coefficient, relative to the terms that make it, that counts as rounding.
_IDENTITY_ROUNDING = 2e-14
#: A multiplier below this, beside 1, is what that rounding leaves of 0.
_NO_MULTIPLIER = 2e-14
_REPAIR_STEPS = 60
#: The share by which the diagonal of the normal equations is raised, so that rounding leaves them definite.
_DIAGONAL_LIFT = 1e-13
#: The most blocks that are handled together, and about the most floats in their equations.
_BATCH, _BATCH_FLOATS = 128, 4_000_000


class Spectrum(NamedTuple):
    """Eigenvalues below `cutoff` start at `fill`."""

    cutoff: float
    fill: float


#: Beside Gram matrices of size 1. Setting eigenvalues within a solver's error to less than rounding gives the
#: sharpest bound, if they belong at 0.
SHARP, AS_GIVEN = Spectrum(1e-7, 1e-18), Spectrum(1e-18, 1e-18)
#: Lifted eigenvalues give the steps room, but raise the bound by about as much.
LIFTED = tuple(Spectrum(lift, lift) for lift in (1e-8, 1e-7, 1e-5, 1e-2))


class RegionDual(NamedTuple):
    """A certificate, true to rounding: `v`, and the Gram matrix or weights of each term of each block.

    It `is_exact` if its Gram matrices are meant to have room for that rounding, and so need no tolerance.
    """

    relaxation: Relaxation
    v: Array
    terms: list[list[Array]]
    value: float
    is_exact: bool = False

    def toward(self, roomy: RegionDual, share: float) -> RegionDual:
        """The mixture with a certificate whose Gram matrices are definite, and `share` of its room."""
        v = self.v + share * (roomy.v - self.v)
        v[abs(v) < _NO_MULTIPLIER] = 0.0
        terms = [
            [a + share * (b - a) for a, b in zip(*pair, strict=True)]
            for pair in zip(self.terms, roomy.terms, strict=True)
        ]
        return RegionDual(self.relaxation, v, terms, float(self.relaxation.program.cost @ v), is_exact=True)


class _BlockBatch:
    """Blocks of one form. Terms that are a single square, and free ones, are handled as vectors.

    Args:
        span: for one block of one term, orthonormal columns that span the range of its Gram matrix.
    """

    def __init__(
        self,
        relaxation: Relaxation,
        members: list[int],
        start: list[list[Array]],
        start_at: Spectrum,
        like: _BlockBatch | None,
        span: Array | None = None,
    ) -> None:
        self.members, form = members, relaxation.forms[members[0]]
        self.rows, self.target = map(np.array, zip(*map(relaxation.data, members), strict=True))
        self.terms, count = form.terms, len(form.monomials)
        self.matrices = [k for k, t in enumerate(form.terms) if not t.free and len(t.basis) > 1]
        self.vectors = [k for k in range(len(form.terms)) if k not in self.matrices]
        self.maps: list[Array] = like.maps if like else [form.terms[k].map.toarray() for k in self.matrices]
        dense = (form.terms[k].map.toarray() for k in self.vectors)
        self.linear: Array = like.linear if like else np.hstack([np.zeros((count, 0)), *dense])
        self.squared = np.array(
            [not form.terms[k].free for k in self.vectors for _ in form.terms[k].basis], bool
        )
        flat = np.array([np.concatenate([[], *(start[b][k].ravel() for k in self.vectors)]) for b in members])
        self.roots = np.where(self.squared, _root(flat, start_at), flat)
        self.factors, self._span = [], span
        if span is not None:
            self.maps = [self.maps[0] @ np.kron(span, span)]
        for k in self.matrices:
            grams = np.array([start[b][k] for b in members])
            values, vectors = np.linalg.eigh(grams if span is None else span.T @ grams @ span)
            self.factors.append(vectors * _root(values, start_at)[:, None, :])

    def _values(self) -> tuple[Array, list[Array]]:
        return np.where(self.squared, self.roots**2, self.roots), [R @ R.mT for R in self.factors]

    def measure(self, v: Array) -> float:
        """Find the error of each coefficient, and return the largest relative one."""
        flat, grams = self._values()
        self.error = v @ self.rows - self.target - flat @ self.linear.T
        size = abs(v) @ abs(self.rows) + abs(self.target) + abs(flat) @ abs(self.linear.T)
        for matrix, gram in zip(self.maps, grams, strict=True):
            self.error -= gram.reshape(len(gram), -1) @ matrix.T
            size += abs(gram).reshape(len(gram), -1) @ abs(matrix.T)
        return float((abs(self.error) / (1 + size)).max(initial=0.0))

    def linearise(self, damping: float) -> Array:
        """The least-squares rows `[A, b]` that say what a step in `v` leaves for the factors to do."""
        count = self.error.shape[1]
        self._slopes = [self.linear * np.where(self.squared, 2 * self.roots, 1.0)[:, None, :]]
        for matrix, R in zip(self.maps, self.factors, strict=True):
            self._slopes.append(2 * (matrix.reshape(-1, R.shape[1]) @ R).reshape(len(R), count, -1))
        normal = np.sum([J @ J.mT for J in self._slopes], axis=0)
        diagonal = np.arange(count)
        normal[:, diagonal, diagonal] = normal[:, diagonal, diagonal] * (1 + _DIAGONAL_LIFT) + damping
        self._whiten = np.linalg.inv(np.linalg.cholesky(normal))
        table = self._whiten @ np.concatenate([self.rows.mT, -self.error[:, :, None]], axis=2)
        table = table.reshape(-1, table.shape[2])
        return _triangular(table) if len(table) > 2 * table.shape[1] else table

    def move(self, step: Array) -> None:
        pull = (self._whiten.mT @ (self._whiten @ (self.error + step @ self.rows)[:, :, None])).mT
        self.roots = self.roots + (pull @ self._slopes[0])[:, 0]
        self.factors = [
            R + (pull @ J).reshape(R.shape) for R, J in zip(self.factors, self._slopes[1:], strict=True)
        ]
        del self._slopes, self._whiten

    def write(self, found: list[list[Array]]) -> None:
        flat, grams = self._values()
        for i, b in enumerate(self.members):
            start = 0
            for k in self.vectors:
                own = flat[i, start : start + len(self.terms[k].basis)]
                start += len(own)
                found[b][k] = own if self.terms[k].free else own[:, None]
            for k, gram in zip(self.matrices, grams, strict=True):
                found[b][k] = gram[i] if self._span is None else self._span @ gram[i] @ self._span.T


def _triangular(table: Array) -> Array:
    """The same least-squares problem in no more rows than it has columns."""
    return np.asarray(np.linalg.qr(table, mode="r"))


def _root(values: Array, start_at: Spectrum) -> Array:
    """Square roots, none quite 0, since Newton's method could not move one that was."""
    return np.sqrt(np.where(values > start_at.cutoff, values, start_at.fill))


def repair(
    relaxation: Relaxation,
    v: Array,
    terms: list[list[Array]],
    mobility: Array,
    start_at: Spectrum = AS_GIVEN,
    ranges: Mapping[int, Array] | None = None,
) -> RegionDual | None:
    """A certificate near `v` and `terms`, or None if the identities cannot be brought to hold.

    Args:
        mobility: how freely each entry of `v` may move.
        ranges: for some blocks of one term, a basis of the range that its Gram matrix keeps to.
    """
    deadline = relaxation.program.deadline
    batches = _batches(relaxation, terms, start_at, ranges or {}, deadline)
    if batches is None:
        return None
    history: list[float] = []
    while (error := max(batch.measure(v) for batch in batches)) > _IDENTITY_ROUNDING / 10:
        stalled = len(history) > 8 and error > 0.7 * max(history[-6:-3])
        late = time.monotonic() > deadline
        if error <= _IDENTITY_ROUNDING and (late or (history and (stalled or error > history[-1] / 2))):
            break
        if stalled or late or len(history) == _REPAIR_STEPS or not np.isfinite(error):
            return None
        history.append(error)
        try:
            tables = [batch.linearise(0.1 * error) for batch in batches if time.monotonic() <= deadline]
        except np.linalg.LinAlgError:
            return None
        if len(tables) < len(batches):
            if error <= _IDENTITY_ROUNDING:
                break
            return None
        table = np.vstack([np.vstack(tables) * np.append(mobility, 1.0), np.eye(len(v), len(v) + 1)])
        upper = _triangular(table)
        step = mobility * np.linalg.solve(upper[: len(v), :-1], upper[: len(v), -1])
        v = v + step
        for batch in batches:
            batch.move(step)
    found = [list(own) for own in terms]
    for batch in batches:
        batch.write(found)
    return RegionDual(relaxation, v, found, float(relaxation.program.cost @ v))


def _batches(
    relaxation: Relaxation,
    terms: list[list[Array]],
    start_at: Spectrum,
    ranges: Mapping[int, Array],
    deadline: float,
) -> list[_BlockBatch] | None:
    """The blocks, in batches that share a form; None if time runs out."""
    groups: dict[int, list[int]] = {}
    for b, form in enumerate(relaxation.forms):
        if b not in ranges:
            groups.setdefault(id(form), []).append(b)
    batches = [_BlockBatch(relaxation, [b], terms, start_at, None, span) for b, span in ranges.items()]
    for members in groups.values():
        form = relaxation.forms[members[0]]
        floats = len(form.monomials) * (len(form.monomials) + sum(term.map.shape[1] for term in form.terms))
        count = min(_BATCH, _BATCH_FLOATS // (floats + 1) + 1)
        for k in range(0, len(members), count):
            if time.monotonic() > deadline:
                return None
            shared = batches[-1] if k else None
            batches.append(_BlockBatch(relaxation, members[k : k + count], terms, start_at, shared))
    return batches
