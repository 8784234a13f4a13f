"""Distributions that move with a scalar decision, and meet their constraints exactly on an interval of it.

Atoms on straight tracks miss the constraints by the square of the interval's width. So each is replaced by a
few that lie slightly apart, and their weights are multiplied by the factors near 1 that solve the equations.
The slopes in other decisions, and the masses of tails, are equations too.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from flint import fmpq, fmpq_mat, fmpq_poly

from moments.checker.curves import IntervalAlgebra
from moments.checker.exact import Formula, Poly, Rational, binary, nearest, node, stated
from moments.checker.families import MovingFamily, slope
from moments.checker.piecewise import ONE, ZERO
from moments.checker.scalar import ScalarRule
from moments.language import terms
from moments.language.terms import Node, Variable

from .tracks import IntervalEnd, Track

#: The most tracks, and the most independent equations, for which weights are worked out.
MAX_TRACKS, MAX_EQUATIONS = 24, 10
#: Atoms lie at least this share of the root of the tolerance apart, in units. That costs its square.
_LEAST_SPREAD = 0.01
#: The first spread to try is this share of the square of the longest track, in units.
_FIRST_SPREAD = 0.02
#: The spread grows by a factor in this range until no weight loses more than the share below.
_GROWTH, _LOST_WEIGHT = (2.5, 30.0), 0.98
#: A decision within this many units of a bound is at it.
_AT_BOUND = 1e-9
#: The places along the interval at which the weights are tried.
_TRIED = [fmpq(k, 8) for k in range(9)]


class MovingAtom(NamedTuple):
    """An atom near `track`, with its weight before the equations are solved."""

    track: Track
    path: Mapping[Variable, Poly]
    algebra: IntervalAlgebra
    weight: Poly


class MovingAtoms:
    """The families of some functions on the finite interval of `algebra`."""

    def __init__(
        self, rule: ScalarRule, algebra: IntervalAlgebra, ends: Sequence[IntervalEnd], tracks: Sequence[Track]
    ) -> None:
        self.rule, self.algebra, self.ends, self.tracks = rule, algebra, ends, tracks
        self.low, self.high = (stated(end.point) for end in ends)
        self.middle = (self.low + self.high) / 2
        self.functions = sorted({track.function for track in tracks})
        self._switches = {k: self._switches_of(k) for k in self.functions}
        self._centers = [rule.along(algebra, track.path) for track in tracks]
        self._slopes = {
            (k, d): [slope(term, rule.stand_ins[d]) for term in self._means(k)]
            for k in self.functions
            for d in rule.others
        }

    def families(self, tol: float) -> list[MovingFamily] | None:
        """Those with the least spread that leaves the weights positive, if there is one."""
        if not 0 < len(self.tracks) <= MAX_TRACKS:
            return None
        spread = max(_LEAST_SPREAD * math.sqrt(tol), min(_FIRST_SPREAD * self._longest**2, _FIRST_SPREAD))
        while spread < 1:
            atoms = [
                atom
                for pair in zip(self.tracks, self._centers, strict=True)
                for atom in self._near(*pair, spread)
            ]
            if (weights := self._weights(atoms)) is None:
                return None
            loss = self._loss(atoms, weights)
            if loss < _LOST_WEIGHT:
                return [self._family(k, atoms, weights) for k in self.functions]
            spread *= min(max(2 * math.sqrt(loss), _GROWTH[0]), _GROWTH[1])
        return None

    @property
    def _longest(self) -> float:
        moves = (abs(nearest(path[1])) / one.units[v] for one in self.tracks for v, path in one.path.items())
        return max(moves, default=0.0) * nearest(self.high - self.low)

    def _switches_of(self, k: int) -> tuple[list[Formula], list[Formula]]:
        """The events of function `k` and its constraints, and those that tell the pieces of their maxima."""
        ambiguity = self.rule.reading.functions[k].ambiguity
        holders = [*self.rule.objective(k).terms(), *(self.rule.drawn(row) for row, _ in ambiguity.rows)]
        randoms = {*ambiguity.randoms}
        nodes = [term for term in terms.walk(holders) if isinstance(term, Node)]
        events = [term for term in nodes if term.op in terms.COMPARISONS]
        kinks = [
            node("==", arg, term) for term in nodes if term.op in ("max", "min") for arg in term.args[1:]
        ]
        events, kinks = ([t for t in own if randoms & {*terms.variables([t])}] for own in (events, kinks))
        return events, kinks

    def _near(self, track: Track, center: IntervalAlgebra, spread: float) -> list[MovingAtom]:
        """Atoms on both sides share the weight. At an edge, a jump or a kink, those beside it get little."""
        events, kinks = self._switches[track.function]
        support = self.rule.drawn(self.rule.reading.functions[track.function].ambiguity.support)
        cell = [center.of(event)(track.home) for event in events]
        places = (self.low, self.middle, self.high)

        def is_inside(atom: MovingAtom) -> bool:
            chosen = [(d, atom.path[d](place)) for d in self.rule.others for place in places]
            return all(atom.algebra.of(support)(place) for place in places) and all(
                (d.lower == -math.inf or stated(d.lower) <= at)
                and (d.upper == math.inf or at <= stated(d.upper))
                for d, at in chosen
            )

        def at_middle(atom: MovingAtom, switches: Sequence[Formula]) -> list[Rational]:
            return [atom.algebra.of(switch)(self.middle) for switch in switches]

        own = MovingAtom(track, track.path, center, track.weight)
        main, beside, beyond = list[MovingAtom](), list[MovingAtom](), list[MovingAtom]()
        for v, path in track.path.items():
            step = fmpq(1) if v.integer else _power_of_two(spread * track.units[v])
            paths = [{**track.path, v: path + side * step} for side in (-1, 1)]
            sides = [own._replace(path=one, algebra=self.rule.along(self.algebra, one)) for one in paths]
            inside = list(filter(is_inside, sides))
            if (
                v.kind == "decision"
                and len(inside) == 2
                and self._slope(inside[0], v) == self._slope(inside[1], v)
            ):
                continue
            good = [atom for atom in inside if at_middle(atom, events) == cell]
            is_smooth = len(good) == 2 and at_middle(good[0], kinks) == at_middle(good[1], kinks)
            (main if v.kind == "decision" or (is_smooth and not v.integer) else beside).extend(good)
            beyond += inside
        if not main and is_inside(own) and at_middle(own, events) == cell:
            main = [own]
        elif not main:
            main, beside = beside or beyond, []
        little = _power_of_two(spread)
        return [atom._replace(weight=track.weight / len(main)) for atom in main] + [
            atom._replace(weight=track.weight * little) for atom in beside
        ]

    def _means(self, k: int) -> list[Formula]:
        """The mean of function `k`, and for each CVaR what an atom in its tail adds."""
        objective, number = self.rule.objective(k), self.algebra.number
        tails = [node("mul", number(w) / (1 - number(level)), loss) for w, loss, level in objective.tails]
        return [objective.mean, *tails]

    def _equations(self, atoms: Sequence[MovingAtom]) -> list[tuple[list[Poly], int | None]]:
        """The entry of each atom in each row; and the end at which the row has room, if there is one."""
        found: list[tuple[list[Poly], list[bool]]] = []
        for k in self.functions:
            function, laws = self.rule.reading.functions[k], [end.law(k) for end in self.ends]
            for i, (row, equality) in enumerate(function.ambiguity.rows):
                tight = [equality or law is None or bool(law.tight[i].all()) for law in laws]
                if any(tight):
                    term = self.rule.drawn(row)
                    found.append(
                        ([self._at(a, term) if a.track.function == k else ZERO for a in atoms], tight)
                    )
            for i, (weight, _, level) in enumerate(function.objective.tails):
                if self.algebra.number(weight) > 0:
                    mass = 1 - self.algebra.number(level)
                    entries = [
                        (a.track.tails[i] - mass) * ONE if a.track.function == k else ZERO for a in atoms
                    ]
                    found.append((entries, [True, True]))
        for d in self.rule.others:
            near = _AT_BOUND * self.tracks[0].units[d]
            free = [d.lower + near < end.decisions[d] < d.upper - near for end in self.ends]
            if any(free):
                found.append(([self._slope(atom, d) for atom in atoms], free))
        return [(entries, None if all(tight) else tight.index(False)) for entries, tight in found]

    def _at(self, atom: MovingAtom, term: Formula) -> Poly:
        return atom.algebra.expand(term).at(self.middle)

    def _slope(self, atom: MovingAtom, d: Variable) -> Poly:
        mean, *tails = self._slopes[atom.track.function, d]
        counted = [rate for rate, inside in zip(tails, atom.track.tails, strict=False) if inside]
        return sum((self._at(atom, rate) for rate in (mean, *counted)), ZERO)

    def _weights(self, atoms: Sequence[MovingAtom]) -> list[Poly] | None:
        """Weights that solve the equations. A row with room at one end gets a weight of its own for that."""
        equations, weights = self._equations(atoms), [atom.weight for atom in atoms]
        rows = [entries for entries, _ in equations]
        for i, (entries, loose) in enumerate(equations):
            if loose is not None and self.low < self.high:
                here, there = (self.high, self.low) if loose else (self.low, self.high)
                room = -sum((a(here) * w(here) for a, w in zip(entries, weights, strict=False)), fmpq(0))
                weights.append(fmpq_poly([-there, 1]) * (binary(abs(nearest(room))) / (here - there)))
                rows = [[*row, (i == j) * (1 if room > 0 else -1) * ONE] for j, row in enumerate(rows)]
        return corrected(rows, weights, self.middle)

    def _loss(self, atoms: Sequence[MovingAtom], weights: Sequence[Poly]) -> float:
        """The largest share of its weight that an atom has lost; over 1 if the weight has turned negative."""
        functions, found = self.rule.reading.functions, 0.0
        signed = [
            (a, w) for a, w in zip(atoms, weights, strict=False) if not functions[a.track.function].equation
        ]
        own = [(a, w) for a, w in signed if a.track.function == signed[0][0].track.function]
        for place in (self.low + share * (self.high - self.low) for share in _TRIED):
            before = sum((a.weight(place) for a, _ in own), fmpq(0))
            after = sum((w(place) for _, w in own), fmpq(0))
            if before and after <= 0 and self.low < place < self.high:
                return math.inf
            for atom, weight in signed if after > 0 else ():
                if atom.weight(place):
                    found = max(found, 1 - nearest(weight(place) * before / (atom.weight(place) * after)))
        return found

    def _family(self, k: int, atoms: Sequence[MovingAtom], weights: Sequence[Poly]) -> MovingFamily:
        own = [(atom, w) for atom, w in zip(atoms, weights, strict=False) if atom.track.function == k]
        tails, thresholds = {}, {}
        for i, (_, loss, level) in enumerate(self.rule.objective(k).tails):
            tails[i] = [fmpq(atom.track.tails[i]) for atom, _ in own]
            values = [self._at(atom, loss)(self.middle) for atom, _ in own]
            mass = 1 - self.algebra.number(level)
            _, thresholds[i] = tail_shares(values, [w(self.middle) for _, w in own], mass)
        return MovingFamily(
            function=k,
            tails=tails,
            thresholds=thresholds,
            paths=[atom.path for atom, _ in own],
            weights=[weight for _, weight in own],
        )


def tail_shares(
    losses: Sequence[Rational] | Sequence[float], weights: Sequence[Rational], mass: Rational
) -> tuple[list[Rational], int]:
    """Each atom's exact share in the `mass` with the largest losses, and the last atom that has one."""
    left, shares, last = mass * sum(weights, fmpq(0)), [fmpq(0)] * len(weights), 0
    for i in sorted(range(len(weights)), key=losses.__getitem__, reverse=True):
        if left > 0 and weights[i] > 0:
            shares[i], last = min(left / weights[i], fmpq(1)), i
            left -= shares[i] * weights[i]
    return shares, last


def corrected(rows: Sequence[Sequence[Poly]], weights: Sequence[Poly], at: Rational) -> list[Poly] | None:
    """`weights * (1 + B'y)`, times a polynomial, for the `y` that makes each row's product with it 0.

    `B` has the rows at the point `at`, where this is the least change in the sense of least squares.
    """
    fixed = [
        [entry(at) if weight else fmpq(0) for entry, weight in zip(row, weights, strict=True)] for row in rows
    ]
    if not (fixed and weights):
        return list(weights)
    echelon, rank = fmpq_mat(fixed).transpose().rref()
    if rank > MAX_EQUATIONS:
        return None
    kept = [next(j for j, entry in enumerate(row) if entry) for row in echelon.tolist()[:rank]]
    system = []
    for i in kept:
        weighted = [entry * weight for entry, weight in zip(rows[i], weights, strict=True)]
        products = [sum((a * b for a, b in zip(weighted, fixed[j], strict=True)), ZERO) for j in kept]
        system.append([*products, -sum(weighted, ZERO)])
    determinant, solution = _by_elimination(system)
    factors = [
        sum((y * fixed[j][i] for y, j in zip(solution, kept, strict=True)), determinant)
        for i in range(len(weights))
    ]
    found = [factor * weight for factor, weight in zip(factors, weights, strict=True)]
    common = ZERO
    for weight in found:
        common = common.gcd(weight)
    if not (common(at) and determinant(at)):
        return found
    return [weight // common * (common(at) / determinant(at)) for weight in found]


def _by_elimination(system: list[list[Poly]]) -> tuple[Poly, list[Poly]]:
    """A determinant, and the solution times it, of equations whose last entries are their right sides.

    Bareiss's divisions are exact, so every entry stays a polynomial.
    """
    previous = ONE
    for k in range(len(system)):
        system[k:] = sorted(system[k:], key=lambda row: row[k].is_zero())
        pivot = system[k]
        if pivot[k].is_zero():
            return ZERO, [ZERO] * len(system)
        system = [
            row
            if row is pivot
            else [(pivot[k] * a - row[k] * b) // previous for a, b in zip(row, pivot, strict=True)]
            for row in system
        ]
        previous = pivot[k]
    return previous, [row[-1] for row in system]


def _power_of_two(size: float) -> Rational:
    """One near `size`, which keeps the polynomials' coefficients short."""
    return fmpq(2) ** round(math.log2(size))
