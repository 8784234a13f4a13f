"""In one variable: round the decisions and the multipliers, and move them as little as it takes.

The least constant of a certificate is convex in them. So while it is too high, the point of greatest
shortfall gives a linear inequality that every good choice meets, and the next choice is the nearest one that
meets them all (Kelley's cutting planes, in rationals).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from flint import fmpq

from moments.algebra.exact import Rational
from moments.algebra.leading import with_growth
from moments.algebra.nearest import Affine, Nearest, at, project, scaled
from moments.algebra.piecewise import Expansion
from moments.algebra.rounding import is_short, rounded_up, shortened, simplest
from moments.methods.univariate.partition import Partition
from moments.methods.univariate.translate import Multipliers

from ..claim import CaseCertificate
from .edge import confine
from .shortfall import Shortfall
from .task import Attempt, Task

_TEN = fmpq(10)
#: How far the bound may be above the numerical one, and how far inside its bound a robust constraint is
#: aimed, as shares of their sizes. Each pair is tried if those before it fail.
ALLOWANCES = ((0, _TEN**-13), (_TEN**-8, _TEN**-11), (8 * _TEN**-7, _TEN**-10), (8 * _TEN**-7, 0))
#: The most rounds for each allowance, and the most cuts from one worst case in each.
MAX_CUTTING_ROUNDS, CUTS_PER_ROUND = 100, 3
#: The shares by which the numerical multipliers are rounded, the simplest first.
ROUNDINGS = (_TEN**-9, _TEN**-12, _TEN**-16, _TEN**-30, fmpq(0))
#: A bound within this share of the numerical one is as good as it. A bound near 0 counts as the second share
#: of the natural size.
AS_GOOD, LEAST_BOUND = _TEN**-11, _TEN**-3
#: A constant within this share of a simple fraction is taken to be it: irrational points are far more exact.
SIMPLE_CONSTANT = _TEN**-40
#: The constant of a robust constraint is rounded up by at most this share of its size. Any constant is first
#: raised by the second share of its room, which covers the approximation of irrational points.
CONSTANT_ROOM, PADDING = _TEN**-12, _TEN**-6


def attempts(task: Task) -> Iterator[Attempt]:
    """Proofs to try, the simplest first."""
    expand = Expansion(task.minimax.values, task.minimax.decisions)
    partitions = [Partition(case, expand) for case in task.minimax.worst_cases]
    repair = _Repair(task, partitions, None)
    for y in repair.rounded():
        yield from repair.completed(y)
    confined = _Repair(task, partitions, task.atoms)
    if any(confined.confinements):
        for y in confined.rounded():
            yield from confined.completed(y)
        repair = confined
    for y in repair.moved():
        yield from repair.completed(y)


class _Repair:
    """The search over `y`: the decisions, and then the weights of each of its worst cases."""

    def __init__(self, task: Task, partitions: list[Partition], atoms: Sequence[float] | None) -> None:
        self.task, self.start = task, [task.start[v] for v in task.minimax.decisions]
        self.cases: list[Shortfall] = []
        self.confinements: list[list[list[Rational]]] = []
        for partition, detail in zip(partitions, task.details, strict=True):
            cells, confinements = confine(partition, atoms) if atoms else (partition.cells, [])
            case = Shortfall(partition, cells, len(self.start))
            self.cases.append(case)
            self.confinements.append(confinements)
            if isinstance(detail, Multipliers) and len(detail.weights) == len(case.signed):
                self.start += detail.weights
            else:
                self.start += [fmpq(0)] * len(case.signed)

        count, sizes = len(self.start), [case.sizes() for case in self.cases]
        self.sizes = [size.get(0, fmpq(1)) for size in sizes]
        self.costs = [
            max(size.get(k, 0) / whole for size, whole in zip(sizes, self.sizes, strict=True)) or fmpq(1)
            for k in range(1, 1 + count)
        ]
        self.required = [row + [fmpq(0)] * (1 + count - len(row)) for row in task.linear()]
        self.required += [row for case in self.cases for row in case.signs(count)]
        #: A bound this near the numerical one is as good as it.
        self.close = AS_GOOD * max(abs(task.upper), LEAST_BOUND * task.size)

    def rounded(self) -> Iterator[list[Rational]]:
        """The start, to more and more digits, wherever that is enough."""
        for share in ROUNDINGS:
            y = [
                simplest(entry, share)
                if abs(entry) * cost * self.sizes[0] > share * self.task.size
                else fmpq(0)
                for entry, cost in zip(self.start, self.costs, strict=True)
            ]
            found = project(y, self.costs, self.required)
            if found is not None and self._cuts(found, self.close) == []:
                yield found

    def moved(self) -> Iterator[list[Rational]]:
        """Feasible points near the start at which the objective is about the numerical bound."""
        tails = [tail for case in self.cases for tail in case.tails(len(self.start))]
        if (required := with_growth(self.required, tails, self.start, self.costs)) is None:
            return
        # Large multipliers cancel each other, and need as many digits more.
        largest = max((abs(v) * c for v, c in zip(self.start, self.costs, strict=True)), default=fmpq(0))
        digits = 35 + len(str(largest.ceil()))
        for gap, margin in ALLOWANCES:
            allowed = max(gap * self.task.size, self.close)
            levels = [self.task.upper + allowed / 2, *(-margin * size for size in self.sizes[1:])]
            nearest = Nearest(self.start, self.costs, required)
            for _ in range(MAX_CUTTING_ROUNDS):
                if (found := nearest.solve()) is None:
                    break
                y = project([shortened(entry, digits) for entry in found], self.costs, required)
                if y is None or (cuts := self._cuts(y, allowed)) is None:
                    break
                if not cuts:
                    yield y
                    break
                for number, tangent in cuts:
                    short = [shortened(entry, digits + 5) for entry in tangent]
                    nearest.add(scaled(short, -1, levels[number]))

    def completed(self, y: list[Rational]) -> Iterator[Attempt]:
        """`y` with its least constants if they are short, and then with decimals just above them."""
        peaks = [[peak.height for peak in case.peaks(y) or ()] for case in self.cases]
        exact = [[simplest(height, SIMPLE_CONSTANT) for height in heights] for heights in peaks]
        rooms = [
            min(-case.mean(heights), CONSTANT_ROOM * size)
            for case, heights, size in zip(self.cases, peaks, self.sizes, strict=True)
        ]
        padded = [
            [rounded_up(height + PADDING * room, room / 2) if room else height for height in heights]
            for heights, room in zip(peaks, [self.close / 10, *rooms[1:]], strict=True)
        ]
        tidy = [own if all(map(is_short, own)) else other for own, other in zip(exact, padded, strict=True)]
        for constants in (tidy, padded):
            certificates = [
                CaseCertificate(
                    own, _stated(case, y[case.weights]), confinements=[_stated(case, w) for w in confinements]
                )
                for case, own, confinements in zip(self.cases, constants, self.confinements, strict=True)
            ]
            upper = self.cases[0].mean(constants[0])
            upper = upper if is_short(upper) else rounded_up(upper, self.close / 20)
            yield Attempt(dict(zip(self.task.minimax.decisions, y, strict=False)), certificates, upper)

    def _cuts(self, y: Sequence[Rational], allowed: Rational) -> list[tuple[int, Affine]] | None:
        """The deepest tangents of each case that is too high, with its number; None if one is infinite."""

        def depth(tangent: Affine) -> Rational:
            steepest = max(
                (abs(a) / cost for a, cost in zip(tangent[1:], self.costs, strict=True)), default=0
            )
            return steepest / (most - at(tangent, y))

        found: list[tuple[int, Affine]] = []
        for number, case in enumerate(self.cases):
            most = fmpq(0) if number else self.task.upper + allowed
            if (tangents := case.tangents(y, most)) is None:
                return None
            found += [
                (number, tangent) for tangent in sorted(tangents, key=depth, reverse=True)[:CUTS_PER_ROUND]
            ]
        return found


def _stated(case: Shortfall, weights: list[Rational]) -> list[Rational]:
    """The multipliers of `left - right`, given the weights of the rows."""
    signs = [int(row.sign) for row in case.partition.case.rows] + [1]
    return [sign * weight for sign, weight in zip(signs, weights, strict=False)]
