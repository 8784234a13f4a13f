"""The atoms of the worst cases at the two ends of an interval of a scalar, joined by straight lines."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_poly

from moments._typing import Array
from moments.checker.distributions import Feasible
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


class Track(NamedTuple):
    """An atom of a function's worst case, whose `path` and `weight` are affine in the scalar.

    Attributes:
        home: the end at which it has the more weight.
        units: a typical length in each coordinate.
    """

    function: int
    path: Mapping[Variable, Poly]
    weight: Poly
    tails: tuple[int, ...]
    home: Rational
    units: Mapping[Variable, float]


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
        shares = [
            _tied_shares(losses(law, loss, values), weights, 1 - float(evaluate(level, values)))
            if evaluate(weight, values) > 0
            else np.zeros(len(weights))
            for weight, loss, level in function.objective.tails
        ]
        for i, sides in product(range(len(weights)), product((0, 1), repeat=len(shares))):
            part = math.prod(own[i] if side else 1 - own[i] for own, side in zip(shares, sides, strict=True))
            if part > _SLIVER and weights[i] * multiplier:
                point = {x: law.columns[x][i] for x in function.ambiguity.randoms}
                found.append(EndAtom(point | decisions, float(weights[i] * part * multiplier), sides))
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


def tracks(k: int, ends: Sequence[IntervalEnd], units: Mapping[Variable, float], joined: bool) -> list[Track]:
    """Those of function `k`. An atom without a partner stays where it is, and its weight falls to 0.

    Args:
        units: a typical length for each of the other decisions.
        joined: false if no atom is to get a partner.
    """
    start, stop = places = [stated(end.point) for end in ends]
    randoms, (first, second) = ends[0].rule.reading.functions[k].ambiguity.randoms, (e.atoms(k) for e in ends)
    offsets, sizes = _offsets(randoms, first, second)
    pairs: list[tuple[int | None, int | None]] = []
    if first and second and (joined or not randoms) and not any(x.integer for x in randoms):
        pairs += _partners(offsets, sizes, first, second)
    pairs += [(i, None) for i in range(len(first)) if all(i != one for one, _ in pairs)]
    pairs += [(None, j) for j in range(len(second)) if all(j != other for _, other in pairs)]

    def line(one: Rational, other: Rational) -> Poly:
        return one + fmpq_poly([-start, 1]) * ((other - one) / (stop - start) if stop != start else fmpq(0))

    found = []
    for i, j in pairs:
        own = [(side, k, (first, second)[side][k]) for side, k in enumerate((i, j)) if k is not None]
        weights = [0.0 if i is None else first[i].weight, 0.0 if j is None else second[j].weight]
        (side, place, one), other = own[0], own[-1][2]
        path = {v: line(one.point[v], other.point[v]) for v in one.point}
        lengths = dict(zip(randoms, np.maximum(sizes, abs(offsets[side][place])).tolist(), strict=True))
        home = places[abs(weights[1]) > abs(weights[0])]
        found.append(Track(k, path, line(*map(binary, weights)), one.tails, home, {**units, **lengths}))
    return found


def _offsets(randoms: Sequence[Variable], *ends: Sequence[EndAtom]) -> tuple[list[Array], Array]:
    """The atoms of each end less their mean, and a typical size of those or of the mean's move."""
    offsets, centers, sizes = [], [], [np.zeros(len(randoms))]
    for atoms in ends:
        points = np.array([[nearest(atom.point[x]) for x in randoms] for atom in atoms])
        offsets.append(points)
        if atoms:
            weights = np.array([atom.weight for atom in atoms])
            centers.append(weights @ points / weights.sum())
            offsets[-1] = points - centers[-1]
            sizes.append(weights @ abs(offsets[-1]) / weights.sum())
    size = np.max([*sizes, *(abs(center - centers[0]) for center in centers)], axis=0)
    return offsets, np.where(size > 0, size, 1.0)


def _partners(
    offsets: Sequence[Array], sizes: Array, first: Sequence[EndAtom], second: Sequence[EndAtom]
) -> list[tuple[int, int]]:
    """Pairs of atoms in the same tails that are nearest overall. Far out, distances are logarithmic."""
    from scipy.optimize import linear_sum_assignment

    one, other = (np.arcsinh(own / sizes) for own in offsets)
    distances = ((one[:, None] - other[None]) ** 2).sum(axis=-1)
    apart = np.array([[a.tails != b.tails for b in second] for a in first])
    rows, columns = linear_sum_assignment(distances + apart * (1 + distances.sum()))
    return [(i, j) for i, j in zip(rows.tolist(), columns.tolist(), strict=True) if not apart[i, j]]
