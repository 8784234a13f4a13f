"""Distributions that move with a scalar decision, and meet their constraints exactly on an interval of it.

Atoms on straight tracks miss the constraints by the square of the interval's width. So each is replaced by a
few that lie slightly apart, and their weights are multiplied by the factors near 1 that solve the equations.
The slopes in other decisions, and the masses of tails, are equations too.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from flint import fmpq

from moments.checker.curves import IntervalAlgebra
from moments.checker.exact import Formula, Poly, Rational, binary, difference, nearest, node, stated
from moments.checker.families import MovingFamily, slope
from moments.checker.piecewise import ONE, ZERO
from moments.checker.scalar import ScalarRule
from moments.language import terms
from moments.language.nonlinear import VarianceBound
from moments.language.terms import Node, Variable

from .interpolation import InterpolatingAlgebra
from .tracks import IntervalEnd, Track, line
from .weights import corrected, corrected_plan, tail_shares

#: The most tracks for which weights are worked out. Those of a ball are not spread, and so cost less.
MAX_TRACKS, MAX_IN_BALL = 24, 300
#: Atoms lie at least this share of the tolerance apart, in units.
_LEAST_SPREAD = 0.01
#: The first spread to try is this share of the square of the longest move, in units.
_FIRST_SPREAD = 0.05
#: The spread grows by a factor in this range until no weight is negative.
_GROWTH = (3.0, 30.0)
#: A decision within this many units of a bound is at it, and so is a variance within this share of its limit.
_AT_BOUND = 1e-9
#: A tangent at a bound is moved inward by this many spreads.
_INWARD = 8
#: A slope is kept from 0 by this many times the error of the interpolation.
_SLOPE_MARGIN = 8.0
#: The places along the interval at which the weights are tried.
_TRIED = [fmpq(k, 32) for k in (0, 1, 4, 8, 12, 16, 20, 24, 28, 31, 32)]


class MovingAtom(NamedTuple):
    """An atom near `track`, with its weight before the equations are solved."""

    track: Track
    path: Mapping[Variable, Poly]
    algebra: IntervalAlgebra
    weight: Poly


class FunctionTerms:
    """What is evaluated at the atoms of function `k`. Under symmetry a term counts an atom's reflection too.

    Attributes:
        rows: each with whether it is met with equality at each end; those with room at both are left out.
        events, kinks: comparisons that tell an atom's cell, and the piece that each maximum has there.
        slopes: for each other decision, that of the mean and then of what an atom in each tail adds.
    """

    def __init__(self, rule: ScalarRule, k: int, ends: Sequence[IntervalEnd]) -> None:
        self.rule, self.k, self.ends = rule, k, ends
        ambiguity, objective, number = rule.reading.functions[k].ambiguity, rule.objective(k), rule.number
        self.support = self._paired(rule.drawn(ambiguity.support), "and")
        self.rows = [(self._paired(row), tight) for row, tight in self._rows() if any(tight)]
        holders = [*map(self._paired, objective.terms()), *(row for row, _ in self.rows)]
        nodes = [term for term in terms.walk(holders) if isinstance(term, Node)]
        nodes = [term for term in nodes if not {*ambiguity.randoms}.isdisjoint(terms.variables([term]))]
        self.events = [term for term in nodes if term.op in terms.COMPARISONS]
        self.kinks = [node("==", arg, t) for t in nodes if t.op in ("max", "min") for arg in t.args[1:]]
        tails = [node("mul", number(w) / (1 - number(level)), loss) for w, loss, level in objective.tails]
        means = [self._paired(term) for term in (objective.mean, *tails)]
        self.slopes = {d: [slope(term, rule.stand_ins[d]) for term in means] for d in rule.others}

    def _paired(self, term: Formula, op: str = "add") -> Formula:
        for x, twice in self.rule.reflection(self.k).items():
            term = node(op, term, terms.substitute(term, {x: difference(twice, x)}))
        return term

    def _rows(self) -> Iterator[tuple[Formula, list[bool]]]:
        """A variance is at most the mean square round any point, such as one near the mean."""
        rule, ambiguity = self.rule, self.rule.reading.functions[self.k].ambiguity
        laws = [end.law(self.k) for end in self.ends]
        for i, (row, equality) in enumerate(ambiguity.rows):
            yield rule.drawn(row), [equality or law is None or bool(np.all(law.tight[i])) for law in laws]
        for bound in ambiguity.nonlinear:
            tables = [law.table({}, [*bound.terms()]) for law in laws if law is not None]
            if isinstance(bound, VarianceBound) and len(tables) == 2:
                means, limits = ([t.mean(t(term))[0] for t in tables] for term in (bound.of, bound.bound))
                squares = [
                    t.mean((t(bound.of) - mean) ** 2)[0] for t, mean in zip(tables, means, strict=True)
                ]
                path = line(self.ends, *(binary(nearest(mean)) for mean in means))
                center = node("add", path[0], node("mul", path[1], rule.stand_ins[rule.scalar]))
                row = node("pow", difference(rule.drawn(bound.of), center), 2.0)
                tight = [
                    abs(nearest(a - b)) <= _AT_BOUND * nearest(b)
                    for a, b in zip(squares, limits, strict=True)
                ]
                yield difference(row, rule.drawn(bound.bound)), tight


class MovingAtoms:
    """The families of some functions on the finite interval between two `ends`."""

    def __init__(self, rule: ScalarRule, ends: Sequence[IntervalEnd], tracks: Sequence[Track]) -> None:
        algebra = rule.interval(ends[0].point, ends[1].point, InterpolatingAlgebra)
        assert isinstance(algebra, InterpolatingAlgebra)
        self.rule, self.algebra, self.ends, self.tracks = rule, algebra, ends, tracks
        self.low, self.high = (stated(end.point) for end in ends)
        self.middle = (self.low + self.high) / 2
        self.terms = {k: FunctionTerms(rule, k, ends) for k in sorted({track.function for track in tracks})}
        self._centers = [MovingAtom(t, t.path, rule.along(algebra, t.path), t.weight) for t in tracks]

    def families(self, tol: float) -> list[MovingFamily] | None:
        """Those with the least spread that leaves no weight negative. Few atoms are tried before many."""
        in_ball = sum(track.source is not None for track in self.tracks)
        if not self.tracks or len(self.tracks) - in_ball > MAX_TRACKS or in_ball > MAX_IN_BALL:
            return None
        move = min(max(track.move for track in self.tracks), 1.0)
        spread = max(_LEAST_SPREAD * tol, _FIRST_SPREAD * move**2)
        while spread < 1:
            near = [self._near(center, spread) for center in self._centers]
            few, more = ([atom for pair in near for atom in pair[side]] for side in (0, 1))
            loss = math.inf
            for atoms in (few, few + more) if more else (few,):
                if (weights := self._weights(atoms)) is None:
                    return None
                loss = min(loss, self._loss(atoms, weights))
                if loss <= 1:
                    return [self._family(k, atoms, weights) for k in self.terms]
            if in_ball:
                return None
            spread *= min(max(2 * math.sqrt(loss), _GROWTH[0]), _GROWTH[1])
        return None

    def _near(self, center: MovingAtom, spread: float) -> tuple[list[MovingAtom], list[MovingAtom]]:
        """Atoms that share the weight; and, at an edge, a jump or a kink, those beside it that get little."""
        own, track = self.terms[center.track.function], center.track
        cell = [center.algebra.of(event)(track.home) for event in own.events]
        center = self._off_bounds(center, spread)
        main, beside, beyond = list[MovingAtom](), list[MovingAtom](), list[MovingAtom]()
        for v, path in center.path.items() if track.source is None else ():
            length = spread * track.units[v]
            step = _power_of_two(max(length, 1.0) if v.integer else length)
            paths = [{**center.path, v: path + side * step} for side in (-1, 1)]
            sides = [center._replace(path=one, algebra=self.rule.along(self.algebra, one)) for one in paths]
            inside = list(filter(self._is_inside, sides))
            good = [atom for atom in inside if self._sides(atom, own.events) == cell]
            if v.kind == "decision":
                is_affine = len(good) == 2 and self._slope(good[0], v) == self._slope(good[1], v)
                main += [] if is_affine else good
                continue
            is_smooth = len(good) == 2 and self._sides(good[0], own.kinks) == self._sides(good[1], own.kinks)
            if is_smooth and (length >= 1 or not v.integer):
                main += good
            else:
                little = _power_of_two(min(length, 1.0) if v.integer else spread)
                beside += [atom._replace(weight=atom.weight * little) for atom in good]
                beyond += inside
        if not main and self._is_inside(center) and self._sides(center, own.events) == cell:
            main = [center]
        elif not main:
            main, beside = beside or beyond, []
        return [atom._replace(weight=center.weight / len(main)) for atom in main], beside

    def _off_bounds(self, atom: MovingAtom, spread: float) -> MovingAtom:
        """A tangent that touches at a bound is moved inward, past a kink there and the atoms beside it."""
        path = dict(atom.path)
        for d in self.rule.others:
            near, step = (share * atom.track.units[d] for share in (_AT_BOUND, _INWARD * spread))
            places = [nearest(path[d](place)) for place in (self.low, self.high)]
            side = int(min(places) <= d.lower + near) - int(max(places) >= d.upper - near)
            if side and d.lower < min(places) + 2 * side * step and max(places) + 2 * side * step < d.upper:
                path[d] += side * _power_of_two(step)
        return (
            atom
            if path == atom.path
            else atom._replace(path=path, algebra=self.rule.along(self.algebra, path))
        )

    def _is_inside(self, atom: MovingAtom) -> bool:
        support = atom.algebra.of(self.terms[atom.track.function].support)
        for place in (self.low, self.middle, self.high):
            ends = [(d, side, end) for d in self.rule.others for side, end in ((1, d.lower), (-1, d.upper))]
            gaps = [side * (atom.path[d](place) - stated(end)) for d, side, end in ends if math.isfinite(end)]
            if not support(place) or any(gap < 0 for gap in gaps):
                return False
        return True

    def _sides(self, atom: MovingAtom, comparisons: Sequence[Formula]) -> list[Rational]:
        return [atom.algebra.of(comparison)(self.middle) for comparison in comparisons]

    def _at(self, atom: MovingAtom, term: Formula) -> Poly:
        return atom.algebra.expand(term).at(self.middle)

    def _slope(self, atom: MovingAtom, d: Variable) -> Poly:
        mean, *tails = self.terms[atom.track.function].slopes[d]
        counted = [rate for rate, inside in zip(tails, atom.track.tails, strict=False) if inside]
        return sum((self._at(atom, rate) for rate in (mean, *counted)), ZERO)

    def _equations(self, atoms: Sequence[MovingAtom]) -> Iterator[tuple[list[Poly], list[bool]]]:
        """The entry of each atom in each row, and whether the row is to be met with equality at each end."""
        for k, own in self.terms.items():
            for row, tight in own.rows:
                yield [self._at(atom, row) if atom.track.function == k else ZERO for atom in atoms], tight
            for i, (weight, _, level) in enumerate(self.rule.objective(k).tails):
                if self.rule.number(weight) > 0:
                    mass = 1 - self.rule.number(level)
                    shares = [a.track.tails[i] - mass if a.track.function == k else 0 for a in atoms]
                    yield [share * ONE for share in shares], [True, True]
        for d in self.rule.others:
            near = _AT_BOUND * self.tracks[0].units[d]
            places = [end.decisions[d] for end in self.ends]
            sides = [int(at >= d.upper - near) - int(at <= d.lower + near) for at in places]
            if d.lower + near < d.upper and sides[0] * sides[1] >= 0:
                turn = next(filter(None, sides), 1)  # Towards a bound the objective may fall.
                yield [rate * turn for rate in self._safe_slopes(atoms, d)], [not side for side in sides]

    def _safe_slopes(self, atoms: Sequence[MovingAtom], d: Variable) -> list[Poly]:
        """Where functions are interpolated, the true slope is to fall towards a bound that `d` has."""
        slopes = [self._slope(atom, d) for atom in atoms]
        if not self.algebra.errors:
            return slopes
        size = max(abs(rate(self.middle)) for rate in slopes)
        margin = binary(_SLOPE_MARGIN * max(self.algebra.errors) * nearest(size))
        margin *= 1 if math.isfinite(d.lower) else -1
        return [rate - margin * (not atom.track.function) for atom, rate in zip(atoms, slopes, strict=True)]

    def _weights(self, atoms: Sequence[MovingAtom]) -> list[Poly] | None:
        """Weights that solve the equations. A row that may be below 0 gets a weight of its own for that."""
        equations, weights = list(self._equations(atoms)), [atom.weight for atom in atoms]
        rows = [entries for entries, _ in equations]
        for i, (entries, tight) in enumerate(equations):
            if not all(tight):
                mean = sum((entry * atom.weight for entry, atom in zip(entries, atoms, strict=True)), ZERO)
                places = zip((self.low, self.high), tight, strict=True)
                rooms = [0.0 if is_tight else max(-nearest(mean(place)), 0.0) for place, is_tight in places]
                weights.append(line(self.ends, *map(binary, rooms)))
                rows = [[*row, (i == j) * ONE] for j, row in enumerate(rows)]
        if not (samples := self.rule.samples(atoms[0].track.function) if atoms else None):
            return corrected(rows, weights, self.middle)
        sources = [atom.track.source for atom in atoms] + [None] * (len(weights) - len(atoms))
        return corrected_plan(rows, weights, sources, samples, self.middle)

    def _loss(self, atoms: Sequence[MovingAtom], weights: Sequence[Poly]) -> float:
        """The largest share of its weight that an atom has lost: over 1 if the weight is negative."""
        functions, found = self.rule.reading.functions, 0.0
        if any(room(self.middle) < 0 for room in weights[len(atoms) :]):
            return math.inf
        pairs = [
            (a, w) for a, w in zip(atoms, weights, strict=False) if not functions[a.track.function].equation
        ]
        first = [(a, w) for a, w in pairs if a.track.function == pairs[0][0].track.function]
        for place in (self.low + share * (self.high - self.low) for share in _TRIED):
            before = sum((atom.weight(place) for atom, _ in first), fmpq(0))
            after = sum((weight(place) for _, weight in first), fmpq(0))
            if after < 0 or (before and not after and self.low < place < self.high):
                return math.inf
            for atom, weight in pairs if after else ():
                if weight(place) < 0 and atom.weight(place):
                    share = nearest(weight(place) * before / (atom.weight(place) * after))
                    found = max(found, math.nextafter(1 - share, math.inf))
        return found

    def _family(self, k: int, atoms: Sequence[MovingAtom], weights: Sequence[Poly]) -> MovingFamily:
        own = [(atom, w) for atom, w in zip(atoms, weights, strict=False) if atom.track.function == k]
        tails, thresholds = {}, {}
        for i, (_, loss, level) in enumerate(self.rule.objective(k).tails):
            tails[i] = [fmpq(atom.track.tails[i]) for atom, _ in own]
            values = [self._at(atom, loss)(self.middle) for atom, _ in own]
            mass = 1 - self.rule.number(level)
            _, thresholds[i] = tail_shares(values, [w(self.middle) for _, w in own], mass)
        paths = [atom.path for atom, _ in own]
        return MovingFamily(
            function=k, tails=tails, thresholds=thresholds, paths=paths, weights=[w for _, w in own]
        )


def _power_of_two(size: float) -> Rational:
    """One near `size`, which keeps the polynomials' coefficients short."""
    return fmpq(2) ** round(math.log2(size))
