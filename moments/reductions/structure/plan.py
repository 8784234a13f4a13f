"""From the dual of a Wasserstein program to a transport plan that stays on the support and in the ball."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from moments._typing import Array, Index, Mask
from moments.checker.arithmetic import Floats
from moments.checker.ball import SampleBall, affine_values
from moments.checker.exact import nearest
from moments.checker.transport import Transported
from moments.core.tolerances import EPSILON

from .affines import Affines
from .protocol import Obstacle

#: The probability of an atom that stands for mass that escapes: too little to tilt a plane.
ESCAPING_MASS = 1e-14
#: A sum below this share of its terms is 0 but for rounding.
_CANCELLED = 4 * EPSILON
#: A mean move below this share of the radius is the solver's noise.
_NOISE = 1e-9
#: An entry of a move below this share of the largest is what rounding has left of 0.
_ZERO_ENTRY = 1e-14
#: An atom is put on the end of a range if it is this near, as a share of its move.
_ON_END = 1e-13
#: A piece with less than this share of each sample's mass has only what an interior-point method leaves it.
_VANISHING = 1e-7
#: Of order 2, a sample gets multipliers if this many times the move would take it off the support.
_REACH = 1.3
#: The share by which the moves may exceed the radius: a tenth of what the checker allows.
_TOLERATED = 1e-13
#: How many times the atoms are projected on the faces that they are past.
_PROJECTIONS = 4


def without_rounding(values: Array, sizes: Array) -> Array:
    """`values`, with 0 for the mere rounding of terms of these `sizes`, which would spoil the scaling."""
    return np.where(abs(values) > _CANCELLED * sizes, values, 0.0)


class Samples:
    """A ball in floats. The support is where `normals @ x + offsets <= 0`, and each sample has `rooms`.

    Attributes:
        is_separable: whether the problem splits by variable, so that samples can share their multipliers.
        opposites: for each face, the one with which it makes an equation, or -1.
    """

    def __init__(self, ball: SampleBall) -> None:
        self.ball, self.radius = ball, nearest(ball.radius)
        self.points, self.shares = ball.empirical.points, ball.empirical.shares(Floats()).mid
        self.places = {x: j for j, x in enumerate(ball.randoms)}
        self.center = self.shares @ self.points
        self.center += self.shares @ (self.points - self.center)
        offsets = without_rounding(self.points - self.center, abs(self.points))
        self._table = np.column_stack([offsets, np.ones(len(self.points))])
        self.spreads = abs(offsets).max(axis=0) + self.radius
        self.normals = ball.faces[:, :-1]
        is_box = (np.count_nonzero(self.normals, axis=1) <= 1).all()
        self.is_separable = bool(is_box and ball.order == 1 and ball.norm == 1)
        at_samples = affine_values(self.points, ball.faces)
        self.rooms = np.where(at_samples < 0, -at_samples.mid, 0.0)
        listed = {tuple(face): h for h, face in enumerate(ball.faces.tolist())}
        self.opposites = np.array([listed.get(tuple(face), -1) for face in (-ball.faces).tolist()], int)
        self.rooms[:, self.opposites >= 0] = 0.0
        outside = self.is_outside(self.points) | (self.points != self.clipped(self.points)).any(axis=1)
        for point in self.points[outside]:
            shown = ", ".join(
                f"{x.name} = {value:.12g}" for x, value in zip(ball.randoms, point, strict=True)
            )
            raise Obstacle(f"the sample ({shown:.200}) is outside the support")

    def values(self, function: Affines, size: float) -> Affines:
        """At each sample, the function with these slopes and then this value at the centre.

        Its constants were made from terms of this `size`.
        """
        used, places = np.unique(function.columns, return_inverse=True)
        coefficients = np.zeros((len(function), len(used)))
        np.add.at(coefficients, (function.rows, places), function.data)
        slopes = without_rounding(self._table @ coefficients, abs(self._table) @ abs(coefficients))
        sizes = abs(self.points) @ abs(function.constant[:-1]) + size
        constant, (rows, columns) = without_rounding(self._table @ function.constant, sizes), slopes.nonzero()
        return Affines(constant, rows, used[columns], slopes[rows, columns])

    def is_outside(self, points: Array) -> Mask:
        return np.count_nonzero(affine_values(points, self.ball.faces).low > 0, axis=1) > 0

    def clipped(self, points: Array) -> Array:
        return np.clip(points, self.ball.lower, self.ball.upper)

    def lengths(self, moves: Array) -> Array:
        return np.linalg.norm(moves, self.ball.norm, axis=-1)

    def excess(self, places: Index | slice, moves: Array) -> Array:
        """How far each sample that is moved lies past each face, as a distance."""
        steepness = np.linalg.norm(self.normals, axis=1) + ~self.normals.any(axis=1)
        return np.maximum(moves @ self.normals.T - self.rooms[places], 0.0) / steepness


class Flow(NamedTuple):
    """The mass that each sample sends to a piece. `totals` are mass times move: for `own`, then the rest."""

    masses: Array
    own: Index
    totals: Array


class Parcels(NamedTuple):
    """The atoms of one piece: the samples that they come from, their masses and their moves."""

    places: Index
    masses: Array
    moves: Array


class Plan:
    """The atoms of some flows. If `is_free`, only their value matters, and no decision or moment.

    Attributes:
        faces, samples: for each piece, those that need multipliers because its atoms leave the support.
    """

    def __init__(self, samples: Samples, flows: Sequence[Flow], is_free: bool) -> None:
        self._samples, self.attained = samples, True
        self._parcels = [self._of(flow) for flow in flows]
        if is_free and not self.attained:
            self._avoid_escapes()
        self.faces = np.zeros((len(flows), len(samples.normals)), bool)
        self.samples = np.zeros((len(flows), len(samples.points)), bool)
        for k, (flow, parcels) in enumerate(zip(flows, self._parcels, strict=True)):
            if (faces := self._crossed(parcels)).any():
                self.faces[k], self.samples[k] = faces, True
                if samples.ball.order == 2:
                    self._near_faces(k, flow)

    def atoms(self, tails: Sequence[tuple[Mask, float]]) -> tuple[Transported, Index]:
        """The atoms, and the piece of each.

        Args:
            tails: for each CVaR, the pieces in its tail and their mass. If they had a little less, the
                checker would take the rest from all atoms, and so tilt a plane that has no slope.
        """
        samples = self._samples
        places, masses, moves = (np.concatenate(arrays) for arrays in zip(*self._parcels, strict=True))
        owners = np.repeat(np.arange(len(self._parcels)), [len(parcels.places) for parcels in self._parcels])
        # A sample too light for the solver to see stays where it is.
        unseen = np.flatnonzero(np.bincount(places, minlength=len(samples.points)) == 0)
        places, owners = np.append(places, unseen), np.append(owners, np.zeros(len(unseen), int))
        masses, moves = np.append(masses, np.ones(len(unseen))), np.pad(moves, [(0, len(unseen)), (0, 0)])
        masses *= (samples.shares / np.bincount(places, masses))[places]
        for pieces, mass in tails:
            inside = pieces[owners]
            outside = np.bincount(places, masses * ~inside) / samples.shares
            movable = masses * inside * outside[places]
            if 0 < (lack := mass * (1 + _CANCELLED) - masses @ inside) < _NOISE * movable.sum():
                masses += masses * inside * lack / movable.sum()
                masses *= (samples.shares / np.bincount(places, masses))[places]
        sources = samples.points[places]
        points = self._within_radius(sources, self._on_support(places, moves), masses)
        listed = sources if sources.shape[1] > 1 else sources[:, 0]
        return Transported(samples.ball.randoms, points, masses, sources=listed), owners

    def _of(self, flow: Flow) -> Parcels:
        samples, masses = self._samples, np.maximum(flow.masses, 0.0)
        moves = np.zeros(samples.points.shape)
        held = masses[flow.own] > _VANISHING * samples.shares[flow.own] * (samples.ball.order == 1)
        own_totals = flow.totals[: len(flow.own)]
        moves[flow.own[held]] = own_totals[held] / masses[flow.own[held], None]
        pooled = own_totals[~held].sum(axis=0) + flow.totals[len(flow.own) :].sum(axis=0)
        pooled[abs(pooled) <= _ZERO_ENTRY * abs(pooled).max()] = 0.0
        places = np.flatnonzero(masses)
        if samples.ball.order == 2:
            others = np.setdiff1d(places, flow.own)
            moves[others] = pooled / (masses[others].sum() or 1.0)
        elif (masses > _VANISHING * samples.shares).any():
            for total in np.diag(pooled)[pooled != 0] if samples.is_separable else [pooled]:
                moves[places] += self._shared_out(total, places, masses[places], moves[places])
        elif len(places) or samples.lengths(pooled) > _ZERO_ENTRY * samples.radius:
            if not len(places):
                places = np.argmax(samples.shares, keepdims=True)
                masses[places] = ESCAPING_MASS
            moves[places] = pooled / masses.sum()
            self.attained &= bool(samples.lengths(pooled) <= _VANISHING * samples.radius)
        return Parcels(places, masses[places], moves[places])

    def _shared_out(self, total: Array, places: Index, masses: Array, moves: Array) -> Array:
        """Further moves along `total` that add up to it: all alike, but for those that a face stops short."""
        samples = self._samples
        rates = samples.normals @ total
        ahead = rates > _ZERO_ENTRY * (abs(samples.normals) @ abs(total))
        rooms = np.maximum(samples.rooms[places][:, ahead] - moves @ samples.normals[ahead].T, 0.0)
        limits = (rooms / rates[ahead]).min(axis=1, initial=np.inf)
        if limits.min() * masses.sum() >= 1:
            return total / masses.sum()
        order = np.argsort(limits)
        stopped = np.append(0.0, np.cumsum(masses[order] * limits[order]))
        going = np.cumsum(masses[order][::-1])[::-1]
        steps = np.minimum(limits, max(((1 - stopped[:-1]) / going).max(), 0.0))
        return np.outer(steps + max(1 - stopped[-1], 0.0) / masses.sum(), total)

    def _avoid_escapes(self) -> None:
        """If pieces that have mass are as steep as those that have none, they can take the whole move."""
        samples = self._samples
        escapes = [(p.masses <= _VANISHING * samples.shares[p.places]).all() for p in self._parcels]
        costs = np.array([parcels.masses @ samples.lengths(parcels.moves) for parcels in self._parcels])
        if (kept := costs[~np.array(escapes)].sum()) <= _VANISHING**0.5 * samples.radius:
            return
        pairs = zip(self._parcels, escapes, strict=True)
        longer = [
            p._replace(moves=p.moves * (0.0 if escaping else costs.sum() / kept)) for p, escaping in pairs
        ]
        if not any(self._crossed(parcels).any() for parcels in longer):
            self._parcels = [
                Parcels(p.places[:0], p.masses[:0], p.moves[:0]) if escaping else p
                for p, escaping in zip(longer, escapes, strict=True)
            ]
            self.attained = True

    def _crossed(self, parcels: Parcels) -> Mask:
        """The faces that the atoms are past by more than noise."""
        samples = self._samples
        return parcels.masses @ samples.excess(parcels.places, parcels.moves) > _NOISE * samples.radius

    def _near_faces(self, k: int, flow: Flow) -> None:
        """Of order 2, the samples that share a slope make one move, and only those near a face need more."""
        parcels = self._parcels[k]
        shared = parcels.moves[~np.isin(parcels.places, flow.own)][:1]
        past = self._samples.excess(slice(None), _REACH * shared.sum(axis=0, keepdims=True)) > 0
        self.faces[k] |= past.any(axis=0)
        self.samples[k] = past.any(axis=1)

    def _on_support(self, places: Index, moves: Array) -> Array:
        """The atoms, projected on the faces that they are past; or else stopped at the first on their way."""
        samples, sources = self._samples, self._samples.points[places]
        points = samples.clipped(sources + moves)
        near = samples.lengths(moves)[:, None].clip(max=samples.spreads)
        for face in samples.ball.faces[np.count_nonzero(samples.normals, axis=1) == 1]:
            j = np.flatnonzero(face)[0]
            end = np.clip(-face[-1] / face[j], samples.ball.lower[j], samples.ball.upper[j])
            points[abs(points[:, j] - end) <= _ON_END * near[:, j], j] = end
        for _ in range(_PROJECTIONS):
            if not samples.is_outside(points).any():
                return points
            for face in samples.ball.faces[samples.normals.any(axis=1)]:
                past = np.maximum(points @ face[:-1] + face[-1], 0.0)
                points = samples.clipped(points - np.outer(past, face[:-1] / (face[:-1] @ face[:-1])))
        moves = points - sources
        rates, past = moves @ samples.normals.T, affine_values(points, samples.ball.faces).low > 0
        shares = np.divide(samples.rooms[places], rates, out=np.ones(rates.shape), where=past & (rates > 0))
        return self._shortened(sources, points, np.minimum(shares.min(axis=1, keepdims=True), 1.0))

    def _within_radius(self, sources: Array, points: Array, masses: Array) -> Array:
        """Shortens the moves until they are in the ball even if each float is read half a digit off."""
        samples, order = self._samples, self._samples.ball.order
        digits = EPSILON * (abs(points) + abs(sources)) * (points != sources)
        distance, rounding = (
            float(masses @ samples.lengths(moves) ** order) ** (1 / order)
            for moves in (points - sources, digits)
        )
        if distance + rounding <= samples.radius * (1 + _TOLERATED):
            return points
        return self._shortened(sources, points, max(samples.radius - 2 * rounding, 0.0) / distance)

    def _shortened(self, sources: Array, points: Array, shares: Array | float) -> Array:
        samples = self._samples
        found = samples.clipped(np.where(shares == 1, points, sources + shares * (points - sources)))
        return np.where(samples.is_outside(found)[:, None], sources, found)
