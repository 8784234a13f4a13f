"""From a distribution of one linear function to one of the whole vector, with its mean and covariance.

See Popescu (2007), "Robust mean-covariance solutions for stochastic optimization".
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from moments._typing import Array, Index
from moments.algebra.covariance import EIGENVALUE_ROUNDING, thin_factor
from moments.algebra.exact import binary, to_float
from moments.checker import Refused
from moments.checker.covariance import Lifted, MeanCovariance, Projected, affine
from moments.checker.ellipsoid import MeanEllipsoid
from moments.checker.piecewise import UnivariateAlgebra
from moments.checker.projection import ProjectedDual
from moments.core.minimax import Conflict
from moments.core.multivariate.sizes import MAX_CURVED
from moments.core.tolerances import EPSILON
from moments.language import terms
from moments.language.arrays import Products
from moments.language.statement import Knowledge
from moments.language.terms import Term, Values
from moments.reductions.oracle import Oracle

from .protocol import Obstacle

#: How far rounding may part two symmetric entries, relative to the diagonal.
_LOPSIDED = 1e-14
#: The atoms along the direction carry all of its variance if they leave less than this share.
_LEFT_OVER = 1e-13
#: Floats are too coarse for atoms whose mean is this many deviations from 0.
_FAR_MEAN = 300
#: An ellipsoid has the shape and the centre of the second moments if it differs by less than this share.
_SAME_SHAPE = 1e-7
#: The second moments keep the mean within a length of 1, so any reach past that is as good as another.
_MAX_REACH = 2.0


class StandardAtoms(NamedTuple):
    """Points with mean 0 and at most the identity for a covariance, and the atom that each is a part of."""

    points: Array
    weights: Array
    owners: Index


class Lifting:
    """The random vector is `means + factor @ h`, for an `h` with mean 0 and the identity for its covariance.

    Attributes:
        ignored: what else is known, in words; or "".
        reach: if an ellipsoid holds the mean, those are the second moments of `h`, whose mean is no longer.
    """

    def __init__(self, known: Knowledge, moments: MeanCovariance) -> None:
        self.moments, self.randoms = moments, tuple(moments.coordinates)
        self.ignored = _besides(known, moments)
        self.factor = _factor(known, moments) / moments.slopes[:, None]
        self.deviations = np.linalg.norm(self.factor, axis=1)
        self.reach = 0.0 if moments.ellipsoid is None else _reach(moments.ellipsoid, self.factor)

    @staticmethod
    def of(known: Knowledge, values: Values) -> Lifting | None:
        """None if no outer product is known.

        Raises:
            Obstacle: if it is not a covariance with its mean.
            Conflict: if the covariance is not positive semidefinite.
        """
        if not has_outer_product(known):
            return None
        parameters = {v: value for v, value in values.items() if v.kind == "parameter"}
        try:
            moments = MeanCovariance.read(known, UnivariateAlgebra.stating(parameters))
        except Refused as refusal:
            raise Obstacle(f"{refusal}") from None
        found = _LIFTINGS.get(known)
        if found is None or found.moments is not moments:
            found = _LIFTINGS[known] = Lifting(known, moments)
        return found

    def standard(self, offsets: Array, weights: Array, axis: Array, whole: bool) -> StandardAtoms:
        """Atoms at `offsets` along `axis`, whose length is at most 1.

        If the covariance is to be `whole`, the heaviest becomes a simplex that holds the rest of it.
        """
        points, rank = np.outer(offsets, axis), len(axis)
        if not (whole and rank):
            return StandardAtoms(points, weights, np.arange(len(weights)))
        left = 1 - weights @ offsets**2 * (axis @ axis)
        spans = _basis(axis)
        spans = np.vstack([np.sqrt(left) * spans[:1], spans[1:]]) if left > _LEFT_OVER else spans[1:]
        heaviest, count = int(np.argmax(weights)), len(spans) + 1
        corners = points[heaviest] + _simplex(count) @ spans / np.sqrt(weights[heaviest])
        others = np.delete(np.arange(len(weights)), heaviest)
        return StandardAtoms(
            np.vstack([points[others], corners]),
            np.append(weights[others], np.full(count, weights[heaviest] / count)),
            np.append(others, np.full(count, heaviest)),
        )

    def atoms(self, standard: StandardAtoms, rates: Sequence[Projected]) -> Lifted:
        means, offsets, exact = self.moments.means, standard.points @ self.factor.T, None
        if ((abs(means) > _FAR_MEAN * self.deviations) & (self.deviations > 0)).any():
            centers = [coordinate.mean for coordinate in self.moments.coordinates.values()]
            exact = [[c + binary(x) for c, x in zip(centers, atom, strict=True)] for atom in offsets.tolist()]
        return Lifted(self.randoms, means + offsets, standard.weights, exact, rates=rates)


_LIFTINGS: WeakKeyDictionary[Knowledge, Lifting] = WeakKeyDictionary()


def has_outer_product(known: Knowledge) -> bool:
    return any(isinstance(c.left, Products) and len(c.left) > 1 for c in known.constraints)


def frame(term: Term, oracle: Oracle) -> tuple[float, float]:
    """`Oracle.frame`; for an affine term whose mean and deviation are known, those."""
    with suppress(Obstacle, LookupError):
        lifting = Lifting.of(oracle.known, oracle.values)
        if lifting and (form := affine(term, UnivariateAlgebra.stating(oracle.values))):
            direction, constant = form
            spread = np.linalg.norm(lifting.moments.vector(direction) @ lifting.factor)
            return to_float(constant + lifting.moments.mean(direction)), float(spread)
    return oracle.frame(term)


def _besides(known: Knowledge, moments: MeanCovariance) -> str:
    randoms = terms.variables(known.terms(), "random")
    if known.shapes:
        raise Obstacle(f"{known.shapes[0]} is known besides the covariance")
    for x in (x for x in randoms if x not in moments.coordinates):
        raise Obstacle(f"the covariance leaves out {x.name}")
    for other in known.nonlinear:
        if moments.ellipsoid is None or other is not moments.ellipsoid.constraint:
            raise Obstacle(f"{other} is known besides the covariance")
    used = {(coordinate.source, coordinate.position) for coordinate in moments.coordinates.values()}
    for constraint in (c for c in known.constraints if c is not moments.constraint):
        for position in (k for k in range(len(constraint.left)) if (constraint, k) not in used):
            return f"the constraint {constraint.entry_text(position)}"
    is_confined = any(x.integer or np.isfinite([x.lower, x.upper]).any() for x in randoms)
    return "the support" if known.support or is_confined else ""


def _reach(ellipsoid: MeanEllipsoid, factor: Array) -> float:
    lengths = np.linalg.svd(ellipsoid.matrix[:, :-1] @ factor, compute_uv=False)
    if len(lengths) < len(factor) or lengths[-1] < (1 - _SAME_SHAPE) * lengths[0]:
        raise Obstacle("the mean's ellipsoid does not have the shape of the second moments")
    if np.linalg.norm(ellipsoid.matrix[:, -1]) > _SAME_SHAPE * lengths[0]:
        raise Obstacle("the mean's ellipsoid does not have the centre of the second moments")
    room = to_float(ellipsoid.radius) - np.linalg.norm(ellipsoid.matrix[:, -1])
    return float(min(max(room, 0.0) / lengths[0], _MAX_REACH))


def _factor(known: Knowledge, moments: MeanCovariance) -> Array:
    """A factor of the covariance of the coordinates: triangular if it can be, which halves the program."""
    second, sizes = moments.matrix, np.sqrt(abs(moments.matrix.diagonal()))
    if (abs(second - second.T) > _LOPSIDED * np.outer(sizes, sizes)).any():
        raise Obstacle("the covariance is not symmetric")
    shift = moments.slopes * moments.shifts
    covariance = (second + second.T) / 2 - np.outer(shift, shift)
    varies = abs(covariance.diagonal()) > 4 * EPSILON * sizes**2
    try:
        if varies.all():
            return np.asarray(np.linalg.cholesky(covariance), float)
    except np.linalg.LinAlgError:
        pass
    units = np.where(sizes > 0, sizes, sizes.max() or 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(units, units))
    if values[0] < -EIGENVALUE_ROUNDING * len(values):
        if len(values) <= MAX_CURVED:  # The general method narrows the conflict down to a few entries.
            raise Obstacle("the covariance is not positive semidefinite")
        raise _indefinite(known, moments, vectors[:, 0] / units * moments.slopes)
    return thin_factor(covariance * np.outer(varies, varies))


def _indefinite(known: Knowledge, moments: MeanCovariance, slopes: Array) -> Conflict:
    direction = dict(zip(moments.coordinates, map(binary, slopes.tolist()), strict=True))
    constraints = (
        *dict.fromkeys(c.source for c in moments.coordinates.values() if c.source is not None),
        moments.constraint,
    )
    message = (
        f"No distribution meets {moments.constraint!r:.200}: with these means, the covariance matrix is not "
        "positive semidefinite. Correct it, or replace its negative eigenvalues by 0."
    )
    return Conflict(message, constraints, known, [ProjectedDual((), direction=direction, square=1.0)])


def _basis(axis: Array) -> Array:
    """Orthonormal rows, of which the first is along `axis` unless that is 0: a Householder reflection."""
    normal = axis / (np.linalg.norm(axis) or 1.0)
    normal[0] += np.copysign(1.0, normal[0])
    return np.eye(len(axis)) - 2 * np.outer(normal, normal) / (normal @ normal)


def _simplex(count: int) -> Array:
    """Equally likely points with mean 0 and the identity for a covariance. No coordinate is above 1.42."""
    multiples = np.outer(2 * np.arange(count) + 1, np.arange(1, count)) % (4 * count)
    return np.sqrt(2) * np.cos(np.pi / (2 * count) * np.arange(4 * count))[multiples]
