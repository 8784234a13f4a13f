"""Distributions under which a quantile or a ratio grows without end, though no mean need do so.

Some points stay and others move with a large `t`. Their weights solve a linear program whose numbers are
rational functions of `t`, so that the constraints' means are exactly those of one feasible distribution.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import product, takewhile
from typing import Any, TypeAlias

import numpy as np
from flint import fmpq

from moments.algebra.exact import to_float
from moments.algebra.piecewise import Expansion
from moments.checker import Refused
from moments.checker.arithmetic import Exact, Germ
from moments.checker.distributions import Ambiguity, CheckedLaw, Feasible
from moments.checker.evidence import Atoms, Escape, Plane
from moments.checker.exact import Rational, nearest, stated
from moments.checker.table import PointTable
from moments.evidence.bracket import Bracket
from moments.evidence.distribution import Distribution
from moments.language import terms
from moments.language.objective import Objective
from moments.language.terms import Term
from moments.solvers import Settings

from .oracle import Oracle
from .verdicts import checked_lower

#: With more constraints, variables or atoms than this, the linear program takes too long.
MAX_ROWS, MAX_VARIABLES, MAX_ATOMS = 24, 6, 60
#: How many points are drawn for each constraint, and the multiples of the scale at which they are.
_DRAWS, _SPREADS = 3, (0.3, 1.0, 3.0)
#: The decimal places, in scales, to which they are rounded, so that rationals stay short.
_PLACES = 2
#: The program is first solved with this number for `t`, which is quick and tells the points that matter.
_LARGE = fmpq(2**80)
T = Germ([0, 1])

Scalar: TypeAlias = Rational | Germ
Point: TypeAlias = list[Scalar]


def infinite_bracket(
    objective: Objective, oracle: Oracle, found: Sequence[Bracket], gain: Callable[[PointTable], Scalar]
) -> Bracket | None:
    """The bracket of an infinite bound, if the escape with the largest `gain` shows one.

    Args:
        found: worst cases over the same set. Points start from the atoms of the first.
        gain: it is linear in the distribution.
    """
    distributions = [one.distribution for one in found if one.distribution]
    plane = _best_escape(oracle, distributions, objective.terms(), gain) if distributions else None
    if plane is None or checked_lower(objective, oracle, plane) < math.inf:
        return None
    return Bracket(math.inf, math.inf, attained=False, solver=found[0].solver, planes=(plane,))


def _best_escape(
    oracle: Oracle, found: Sequence[Distribution], asked: Sequence[Term], gain: Callable[[PointTable], Scalar]
) -> Plane | None:
    ambiguity, numbers = Ambiguity(oracle.known, asked), Exact()
    is_large = ambiguity.count > MAX_ROWS or len(ambiguity.randoms) > MAX_VARIABLES
    if is_large or len(found[0].weights) > MAX_ATOMS or not all(one.moments() for one in ambiguity.nonlinear):
        return None
    values = {v: numbers.stated(value) for v, value in oracle.values.items()}
    own = found[0]._atoms
    atoms = Atoms(own.variables, own.points, own.weights, own.exact, own.sources)
    try:
        base = Feasible(ambiguity, atoms, numbers, values)
    except Refused:
        return None
    held = [term for constraint in ambiguity.nonlinear for term in constraint.moments()]

    def means(law: CheckedLaw) -> list[Scalar]:
        table = law.table({}, held) if held else law.plain
        return [fmpq(1), *(mean[0] for mean in law.means), *(table.mean(table(term))[0] for term in held)]

    parts, columns, gains = [], [], []
    for part in takewhile(lambda _: oracle.settings.seconds_left, _parts(base, found, oracle)):
        with suppress(Refused, ArithmeticError):
            law = CheckedLaw(ambiguity, part, numbers, values)
            own_gain, column = gain(law.table({}, asked)), means(law)
            gains.append(own_gain)
            columns.append(column)
            parts.append(part._replace(weights=law.weights))
    count = 1 + len(ambiguity.rows) + len(held)
    slacks = [k for k, (_, equality) in enumerate(ambiguity.rows, start=1) if not equality]
    columns += [[fmpq(int(i == k)) for i in range(count)] for k in slacks]
    gains += [fmpq(0)] * len(slacks)

    def mixture(chosen: Sequence[int], sides: Sequence[Scalar]) -> Escape:
        program = _Simplex([columns[k] for k in chosen], sides)
        shares = program.maximise([gains[k] for k in chosen], oracle.settings)
        used = [(parts[chosen[i]], share) for i, share in shares.items() if chosen[i] < len(parts)]
        return Escape(
            [point for part, _ in used for point in part.points],
            [share * weight for part, share in used for weight in part.weights],
            [source for part, _ in used for source in part.sources],
        )

    # Where the moments allow an escape only just, their last digits decide: so they are met exactly.
    moving = {
        k for k, part in enumerate(parts) if any(isinstance(x, Germ) for row in part.points for x in row)
    }
    sides: list[Scalar] = [fmpq(int(not i)) for i in range(count)]
    exact: Any = None if held else mixture([k for k in range(len(columns)) if k not in moving], sides)
    if exact and exact.points:
        table = np.array([list(map(nearest, point)) for point in exact.points])
        atoms = Atoms(ambiguity.randoms, table, exact.weights, exact.points, exact.sources)
    else:
        sides = [max(mean, fmpq(0)) if k in slacks else mean for k, mean in enumerate(means(base))]
    at_large = _Simplex([list(map(_at_large, column)) for column in columns], sides)
    escape = mixture(list(at_large.maximise(list(map(_at_large, gains)), oracle.settings)), sides)
    return Plane(0, 1.0, atoms, escape=escape) if escape.points else None


def _at_large(number: Scalar) -> Rational:
    return number.top(_LARGE) / number.bottom(_LARGE) if isinstance(number, Germ) else number


def _parts(base: Feasible, found: Sequence[Distribution], oracle: Oracle) -> Iterator[Escape]:
    """The distributions to mix. Each has the shapes: a point, a pair, or a sample with one point moved."""
    one, shapes = fmpq(1), {shape.kind: shape for shape in oracle.known.shapes}
    samples = sorted({x for shape in shapes.values() for x in shape.samples})
    for atoms in (distribution._atoms for distribution in found if samples):
        yield Escape(
            atoms.exact or [[stated(x)] for x in atoms.points[:, 0].tolist()],
            list(atoms.weights),
            atoms.sources,
        )
    for point in _points(base, found, oracle):
        if samples:
            for moved in {samples[0], samples[-1]}:
                yield Escape(
                    [point if x == moved else [stated(x)] for x in samples], [one] * len(samples), samples
                )
        elif "symmetric" in shapes:
            yield Escape([point, [2 * base.plain(shapes["symmetric"].value)[0] - point[0]]], [one, one])
        else:
            yield Escape([point], [one])


def _points(base: Feasible, found: Sequence[Distribution], oracle: Oracle) -> Iterator[Point]:
    """Atoms, typical draws, points that go out from the atoms, and points that approach a kink."""
    randoms = base.ambiguity.randoms
    own = [list(point) for point in zip(*(base.columns[x] for x in randoms), strict=True)]
    yield from own
    places = [oracle.locate(x) for x in randoms]
    tables = [one._atoms.points[:, [one._atoms.variables.index(x) for x in randoms]] for one in found[1:]]
    count, generator = _DRAWS * (base.ambiguity.count + 1), np.random.default_rng(0)
    for spread in _SPREADS:
        offsets = (spread * generator.standard_normal((count, len(randoms)))).round(_PLACES).tolist()
        tables.append(np.array([[p.at(k) for p, k in zip(places, row, strict=True)] for row in offsets]))
    for row in np.unique(np.vstack(tables), axis=0).tolist():
        yield [fmpq(round(c)) if x.integer else stated(c) for x, c in zip(randoms, row, strict=True)]
    ways = [way for way in product((0, 1, -1), repeat=len(randoms)) if 0 < np.count_nonzero(way) <= 2]
    for start, way, distance in product(own[: 2 * len(randoms) - 1], ways, (T**2, T**4)):
        yield [c + step * distance if step else c for c, step in zip(start, way, strict=True)]
    if len(randoms) == 1 and all(map(terms.is_polynomial, base.ambiguity.asked)):
        cuts = [to_float(cut) for term in base.ambiguity.asked for cut in Expansion(oracle.values)(term).cuts]
        steps: list[Scalar] = [fmpq(0), *(side * T**power for side in (1, -1) for power in (-1, -2, -4))]
        for mark, step in product({*cuts, places[0].lower, places[0].upper} - {-math.inf, math.inf}, steps):
            yield [stated(mark) + step]


class _Simplex:
    """Weights that are not negative and combine the `columns` to `sides`.

    Bland's rule, which cannot cycle, finds the first such weights and leaves a degenerate vertex.
    """

    def __init__(self, columns: Sequence[Sequence[Scalar]], sides: Sequence[Scalar]) -> None:
        self.count = len(columns)
        signs = [-1 if side < 0 else 1 for side in sides]
        self.rows = [[sign * column[i] for column in (*columns, sides)] for i, sign in enumerate(signs)]
        #: The column of each row. One past the last stands for a weight that is still to be removed.
        self.basis = [self.count + i for i in range(len(sides))]

    def maximise(self, gains: Sequence[Scalar], settings: Settings) -> dict[int, Scalar]:
        """The weights that are not 0; none if there are no feasible ones."""
        self._improve([sum(entries, fmpq(0)) for entries in zip(*self.rows, strict=True)], settings)
        for i in (i for i, k in enumerate(self.basis) if k >= self.count):
            if self.rows[i][-1]:
                return {}
            if (k := next((k for k, entry in enumerate(self.rows[i]) if entry), None)) is not None:
                self._pivot(i, k)
        rates = [*gains, fmpq(0)]
        for row, k in zip(self.rows, self.basis, strict=True):
            rates = _less(rates, rates[k], row) if k < self.count else rates
        self._improve(rates, settings)
        return {k: row[-1] for row, k in zip(self.rows, self.basis, strict=True) if row[-1]}

    def _improve(self, rates: list[Scalar], settings: Settings) -> None:
        is_stuck = True
        while settings.seconds_left and (rising := [k for k in range(self.count) if rates[k] > 0]):
            k = rising[0] if is_stuck else max(rising, key=rates.__getitem__)
            steps = [(row[-1] / row[k], self.basis[i], i) for i, row in enumerate(self.rows) if row[k] > 0]
            step, _, i = min(steps)
            is_stuck = not step or max(self.basis) >= self.count
            self._pivot(i, k)
            rates = _less(rates, rates[k], self.rows[i])

    def _pivot(self, i: int, k: int) -> None:
        own = [entry / self.rows[i][k] for entry in self.rows[i]]
        self.rows = [own if j == i else _less(row, row[k], own) for j, row in enumerate(self.rows)]
        self.basis[i] = k


def _less(row: list[Scalar], factor: Scalar, other: list[Scalar]) -> list[Scalar]:
    return [a - factor * b if b else a for a, b in zip(row, other, strict=True)] if factor else row
