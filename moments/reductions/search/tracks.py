"""The atoms of the worst cases at the two ends of an interval of a scalar, joined by straight lines."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_poly

from moments._typing import Array
from moments.checker.distributions import MOVE, Feasible
from moments.checker.exact import Poly, Rational, binary, nearest, stated
from moments.checker.scalar import ScalarRule
from moments.checker.table import floats
from moments.language.evaluate import evaluate
from moments.language.terms import Term, Values, Variable

from .samples import ScalarSample

#: Losses within this share of their spread of a quantile tie with it.
_TIED_LOSS = 1e-7
#: A part of an atom below this share of it is the rounding of a tail's mass.
_SLIVER = 1e-7


class EndAtom(NamedTuple):
    """An atom at one end. `point` also has the other decisions, and `tails` a 0 or a 1 for each CVaR."""

    point: Mapping[Variable, Rational]
    weight: float
    tails: tuple[int, ...]
    #: In a ball, the sample that it comes from.
    source: Rational | None = None


class Track(NamedTuple):
    """An atom of a function's worst case, whose `path` and `weight` are affine in the scalar.

    Attributes:
        home: the end at which it has the more weight.
        units: a typical length in each coordinate.
        move: how far it, or the mean of all atoms, moves in those units.
    """

    function: int
    path: Mapping[Variable, Poly]
    weight: Poly
    tails: tuple[int, ...]
    home: Rational
    units: Mapping[Variable, float]
    move: float
    source: Rational | None


class IntervalEnd:
    """The worst cases at `point`, each with its multiplier in its weights."""

    def __init__(self, rule: ScalarRule, point: float, sample: ScalarSample) -> None:
        self.rule, self.point, self.sample = rule, point, sample
        self.decisions = {d: float(sample.bracket.decisions.get(d, d.value)) for d in rule.others}

    def law(self, k: int) -> Feasible | None:
        atoms = self.sample.atoms.get(k)
        return None if atoms is None else self.rule.law(k, atoms, self.point)[0]

    def multiplier(self, k: int) -> float:
        """That of a constraint counts only if there are other decisions."""
        bracket, comparison = self.sample.bracket, self.rule.reading.functions[k].comparison
        if not (k and self.rule.others):
            return 1.0
        if comparison is not None:
            return bracket.linear_multipliers.get(comparison, 0.0)
        return bracket.robust[k - 1].multiplier if k <= len(bracket.robust) else 0.0

    def atoms(self, k: int) -> list[EndAtom]:
        """An atom that lies partly in the tail of a CVaR comes as two."""
        function, law, multiplier = self.rule.reading.functions[k], self.law(k), self.multiplier(k)
        decisions = {d: stated(value) for d, value in self.decisions.items()}
        if not function.ambiguity.randoms:
            return [EndAtom(decisions, multiplier, ())] if multiplier else []
        if law is None:
            return []
        values = {**self.rule.reading.values, **self.decisions, self.rule.scalar: self.point}
        weights, found = floats(law.weights), []
        for x, twice in self.rule.reflection(k).items():  # An atom above the centre stands for its pair.
            weights = weights * (np.sign(floats(2 * law.columns[x] - twice)) + 1) / 2
        shares = [
            _tied_shares(losses(law, loss, values), weights, nearest(1 - self.rule.number(level)))
            if self.rule.number(weight) > 0
            else np.zeros(len(weights))
            for weight, loss, level in self.rule.as_stated(k).tails
        ]
        for i, sides in product(range(len(weights)), product((0, 1), repeat=len(shares))):
            part = math.prod(own[i] if side else 1 - own[i] for own, side in zip(shares, sides, strict=True))
            if part > _SLIVER and weights[i] * multiplier:
                point = {x: law.columns[x][i] for x in function.ambiguity.randoms}
                moves = law.columns.get(Variable(MOVE))
                source = None if moves is None else point[function.ambiguity.randoms[0]] - moves[i]
                found.append(EndAtom(point | decisions, float(weights[i] * part * multiplier), sides, source))
        return found


def losses(law: Feasible, loss: Term, values: Values) -> Array:
    """The value of a term at each atom."""
    columns = {x: floats(column) for x, column in law.columns.items()}
    return evaluate(loss, {**values, **columns}) + np.zeros(len(law.weights))


def _tied_shares(values: Array, weights: Array, mass: float) -> Array:
    """Each atom's share in the `mass` with the largest values. Atoms that tie have the same share."""
    order = np.argsort(-values)
    last = min(int(np.sum(np.cumsum(weights[order]) < mass * (1 - _SLIVER))), len(order) - 1)
    gaps = values - values[order[last]]
    tied = abs(gaps) <= _TIED_LOSS * (weights @ abs(gaps))
    above = (gaps > 0) & ~tied
    return above + tied * min((mass - weights @ above) / (weights @ tied), 1.0)


def tracks(
    k: int, ends: Sequence[IntervalEnd], units: Mapping[Variable, float], only: int | None = None
) -> list[Track]:
    """Those of function `k`.

    Args:
        units: a typical length for each of the other decisions.
        only: the end whose atoms alone are to be used, if those of the two ends are too unlike to be joined.
    """
    randoms, atoms = ends[0].rule.reading.functions[k].ambiguity.randoms, [end.atoms(k) for end in ends]
    if not any(atoms):
        return []
    centers = [_center(randoms, own or max(atoms, key=len)) for own in atoms]
    drift = np.array([nearest(centers[1][x] - centers[0][x]) for x in randoms])
    sizes = [abs(drift)]
    for own, center in zip(atoms, centers, strict=True):
        if own:
            sizes.append(np.average(abs(_offsets(own, center)), axis=0, weights=[a.weight for a in own]))
    size = np.max(sizes, axis=0)
    size[size == 0] = 1.0
    if only is None or not (randoms and atoms[only]):
        offsets = [_offsets(own, center) / size for own, center in zip(atoms, centers, strict=True)]
        pairs = _joined(atoms, offsets, may_move=not any(x.integer for x in randoms))
    else:
        pairs = _carried(atoms[only], only, centers, ends)
    found = []
    for first, second in pairs:
        side = int(abs(second.weight) > abs(first.weight))
        offset = _offsets([(first, second)[side]], centers[side])[0]
        lengths = {**units, **dict(zip(randoms, np.maximum(size, abs(offset)).tolist(), strict=True))}
        moves = [abs(nearest(second.point[v] - first.point[v])) / lengths[v] for v in first.point]
        path = {v: line(ends, first.point[v], second.point[v]) for v in first.point}
        if first.source is not None:
            path[Variable(MOVE)] = path[randoms[0]] - first.source
        weight, move = (
            line(ends, binary(first.weight), binary(second.weight)),
            max(*moves, *abs(drift) / size, 0),
        )
        found.append(
            Track(k, path, weight, first.tails, stated(ends[side].point), lengths, move, first.source)
        )
    return found


def line(ends: Sequence[IntervalEnd], first: Rational, second: Rational) -> Poly:
    """The affine function of the scalar that has these values at the two ends."""
    start, stop = (stated(end.point) for end in ends)
    return first + fmpq_poly([-start, 1]) * ((second - first) / (stop - start) if stop != start else fmpq(0))


def _center(randoms: Sequence[Variable], atoms: Sequence[EndAtom]) -> dict[Variable, Rational]:
    total = sum((binary(atom.weight) for atom in atoms), fmpq(0))
    return {x: sum((binary(atom.weight) * atom.point[x] for atom in atoms), fmpq(0)) / total for x in randoms}


def _offsets(atoms: Sequence[EndAtom], center: Mapping[Variable, Rational]) -> Array:
    rows = [[nearest(atom.point[x] - mean) for x, mean in center.items()] for atom in atoms]
    return np.reshape(rows, (len(atoms), len(center)))


def _joined(
    atoms: Sequence[Sequence[EndAtom]], offsets: Sequence[Array], may_move: bool
) -> list[tuple[EndAtom, EndAtom]]:
    """The nearest pairs with the same tails and source. Far out, distances are logarithmic.

    An atom without a partner stays where it is, and its weight falls to 0.
    """
    from scipy.optimize import linear_sum_assignment

    (first, second), partners = atoms, dict[int, int]()
    if first and second and may_move:
        distances = ((np.arcsinh(offsets[0])[:, None] - np.arcsinh(offsets[1])[None]) ** 2).sum(axis=-1)
        apart = np.array(
            [[(one.tails, one.source) != (other.tails, other.source) for other in second] for one in first]
        )
        chosen = zip(*linear_sum_assignment(distances + apart * (1 + distances.sum())), strict=True)
        partners = {int(i): int(j) for i, j in chosen if not apart[i, j]}
    found = [
        (one, second[partners[i]] if i in partners else one._replace(weight=0.0))
        for i, one in enumerate(first)
    ]
    return found + [
        (one._replace(weight=0.0), one) for j, one in enumerate(second) if j not in partners.values()
    ]


def _carried(
    atoms: Sequence[EndAtom],
    home: int,
    centers: Sequence[Mapping[Variable, Rational]],
    ends: Sequence[IntervalEnd],
) -> list[tuple[EndAtom, EndAtom]]:
    """The atoms of one end, shifted as the mean is. Their weight passes between the decisions of the ends."""
    found = []
    for atom, side in product(atoms, (0, 1) if ends[0].decisions else (home,)):
        decisions = {d: stated(value) for d, value in ends[side].decisions.items()}
        first, second = (
            EndAtom(
                {x: atom.point[x] + mean - centers[home][x] for x, mean in center.items()} | decisions,
                atom.weight if place == side or not decisions else 0.0,
                atom.tails,
                atom.source,
            )
            for place, center in enumerate(centers)
        )
        found.append((first, second))
    return found
