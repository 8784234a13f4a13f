"""The test that atoms are a distribution of the ambiguity set, and what their small misses are worth."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, cached_property
from itertools import pairwise
from typing import Protocol

import numpy as np
from flint import fmpq, fmpq_mat

from moments._typing import Array
from moments.language import terms
from moments.language.divergences import DivergenceBall
from moments.language.evaluate import evaluate
from moments.language.shapes import Shape, UnknownMode
from moments.language.statement import Knowledge, Row
from moments.language.terms import Node, Symbol, Term, Variable

from .arithmetic import Ball, Exact, Germ, Quantity
from .evidence import Atoms, Escape, Numbers
from .exact import Formula, Rational, Refused, binary, difference, nearest, node, stated
from .functions.uniforms import mixture_points
from .piecewise import UnivariateAlgebra, all_cuts
from .roots import sharpened
from .structure import decides, has_random_function, is_on_integers, is_random, summands
from .table import PointTable, floats
from .univariate import Shapes

#: A mean may miss its constraint by the first share of the function's mean absolute value, and by the
#: second share of that of its terms.
MEAN_MISS, DATA_MISS = 1e-12, 1e-14
#: The float that a user receives is this near to its atom, relative to it and to the other atoms.
ATOM_ROUNDING = 2e-12
#: A matrix is divided by what its diagonal may miss by. The first number stands in where that is 0, and
#: the quotients are cut off at the second, so that no eigenvalue overflows.
NO_ROOM, MAX_SCALED = 1e-300, 1e99
#: In a Wasserstein ball, an atom less the sample that its mass comes from. It has an entry for each variable.
MOVE = Symbol("random", "move")
_LOST = "A constraint is lost on the way to infinity."


class Known(Protocol):
    """The constraints of an ambiguity set, or some of them."""

    @property
    def rows(self) -> tuple[Row, ...]: ...
    @property
    def matrices(self) -> tuple[tuple[Row, ...], ...]: ...
    @property
    def support(self) -> tuple[Term, ...]: ...
    @property
    def shapes(self) -> tuple[Shape, ...]: ...


class Ambiguity:
    """What is known, with the random variables and the comparisons of the terms that are asked about."""

    def __init__(self, known: Known, asked: Sequence[Formula] = ()) -> None:
        self.known, self.asked = known, asked
        if isinstance(known, Knowledge):  # Its outer products are not multiplied out.
            stated = [term for constraint in known.constraints for term in constraint.holders]
            count = sum(len(constraint.left) for constraint in known.constraints)
        else:
            stated = [row.term for rows in (known.rows, *known.matrices) for row in rows]
            count = len(stated)
        self.nonlinear = known.nonlinear if isinstance(known, Knowledge) else ()
        #: How many rows there are. A ball counts once for each of its variables.
        self.count = count + sum(len(shape.variables) for shape in known.shapes if shape.samples)
        self.count += sum(len(terms.variables(other.terms(), "random")) for other in self.nonlinear)
        self._terms = [
            *stated,
            *known.support,
            *(x for shape in known.shapes for x in shape.variables),
            *(term for constraint in self.nonlinear for term in constraint.terms()),
            *asked,
        ]
        holders = [*known.variables, *asked] if isinstance(known, Knowledge) else self._terms
        self.randoms = terms.variables(holders, "random")

    @cached_property
    def rows(self) -> list[tuple[Formula, bool]]:
        """Each row's term, and whether it is an equation. Entries of matrices count as such."""
        known = self.known
        rows: list[tuple[Formula, bool]] = [(row.term, row.equality) for row in known.rows]
        rows += [(row.term, True) for matrix in known.matrices for row in matrix]
        for ball in (shape for shape in known.shapes if shape.samples):
            moves = [Variable(MOVE, j) for j in range(len(ball.variables))]
            most = ball.value if ball.order == 1 else node("pow", ball.value, 2.0)
            rows.append((difference(move_cost(moves, ball.order, ball.norm), most), False))
        return rows

    def under(self, known: Knowledge) -> Ambiguity:
        """With the same variables and comparisons, and only `known` to be met."""
        return Ambiguity(known, self._terms)

    @cached_property
    def support(self) -> Formula:
        pairs = [pair for x in self.randoms for pair in ((x, x.lower), (x.upper, x))]
        ranges = [node(">=", *pair) for pair in pairs if math.inf not in pair and -math.inf not in pair]
        return node("and", 1.0, *ranges, *self.known.support)

    @cached_property
    def comparisons(self) -> list[Node]:
        found = (term for term in terms.walk(self._terms) if isinstance(term, Node))
        return [term for term in found if term.op in terms.COMPARISONS and is_random(term)]

    def matrices(self, entries: Sequence[Quantity]) -> Iterator[tuple[int, Sequence[Quantity]]]:
        """The order of each matrix constraint, and its part of `entries`, which has one for each row."""
        start = len(self.known.rows)
        for matrix in self.known.matrices:
            yield math.isqrt(len(matrix)), entries[start : start + len(matrix)]
            start += len(matrix)


class CheckedLaw:
    """A distribution that lies on the support and has the shapes. `values` are those of the parameters.

    Raises:
        Refused: if it does not.
    """

    def __init__(
        self, ambiguity: Ambiguity, atoms: Atoms | Escape, numbers: Exact, values: Mapping[Variable, Quantity]
    ) -> None:
        self.ambiguity, self.atoms, self.numbers, self.values = ambiguity, atoms, numbers, values
        self.columns, self.weights = self._columns(), numbers.given(atoms.weights)
        shape = np.shape(numbers.about(self.weights))
        if any(np.shape(numbers.about(x)) != shape for x in self.columns.values()):
            raise Refused("The atoms do not have one weight each.")
        numbers.require(self.weights >= 0, "A weight is negative.")
        numbers.require(numbers.total(self.weights) > 0, "The weights are all 0.")
        self.weights = self.weights / numbers.total(self.weights)
        self.mode: Rational | None = None
        unknown = [one for one in ambiguity.nonlinear if isinstance(one, UnknownMode)]
        mode: Formula = atoms.mode
        if unknown and not isinstance(mode, float | fmpq):
            raise Refused("The atoms have no mode.")
        self._shapes = (*ambiguity.known.shapes, *(one.at(mode) for one in unknown))
        if self._shapes:
            self._shape()
        self.plain = self.table({}, [ambiguity.support, *(row for row, _ in ambiguity.rows)])
        numbers.require(self.plain(ambiguity.support) > 0, "An atom is off the support.")
        for x in (x for x in ambiguity.randoms if x.integer):
            whole = not isinstance(self.weights, Ball) and all(map(_is_whole, self.columns[x]))
            numbers.require(whole, f"An atom of {x.name} is no whole number.")

    def table(self, decisions: Mapping[Variable, Quantity], asked: Sequence[Formula]) -> PointTable:
        """Points over which the `asked` terms, their squares and their slopes have their true means."""
        values = {**self.values, **decisions}
        if self.mode is None:
            tests = [t for t in self.ambiguity.comparisons if t.op == "==" and (decisions or not decides(t))]
            tests = [] if isinstance(self.atoms, Escape) else tests  # Far out, rounding has no bound.
            return PointTable(self.numbers, {**values, **self.columns}, self.weights, tests)
        (x,) = self.ambiguity.randoms
        if any(map(has_random_function, asked)):
            atoms = list(zip(self.columns[x], self.weights, strict=True))
            found = mixture_points(_algebra_at(values).values, x, self.mode, atoms, asked)
            nodes, masses = map(self.numbers.given, found)
            return PointTable(self.numbers, {**values, x: nodes}, masses)
        cuts, mode = _breakpoints(_algebra_at(values), asked), self.mode
        rule = quadrature(2 * max(map(terms.degree, asked)) + 1)
        points, weights = [], []
        for end, weight in zip(self.columns[x], self.weights, strict=True):
            inner = [cut for cut in cuts if min(mode, end) < cut < max(mode, end)]
            for a, b in pairwise([min(mode, end), *inner, max(mode, end)]):
                points += [a + (b - a) * place for place, _ in rule]
                length = (b - a) / abs(end - mode) if a != b else 1
                weights += [weight * share * length for _, share in rule]
        columns = {**values, x: self.numbers.given(points)}
        return PointTable(self.numbers, columns, self.numbers.given(weights))

    @cached_property
    def means(self) -> list[Quantity]:
        return [self.plain.mean(self.plain(row)) for row, _ in self.ambiguity.rows]

    def _columns(self) -> dict[Variable, Quantity]:
        atoms, randoms = self.atoms, self.ambiguity.randoms
        exact = atoms.points if isinstance(atoms, Escape) else atoms.exact
        order = randoms if isinstance(atoms, Escape) else atoms.variables
        place = {x: j for j, x in enumerate(order)}
        if not place.keys() >= set(randoms):
            raise Refused("The atoms lack a random variable.")
        if exact is not None:
            return {x: self.numbers.given([point[place[x]] for point in exact]) for x in randoms}
        return {x: self.numbers.stated(np.asarray(atoms.points)[..., place[x]]) for x in randoms}

    def _shape(self) -> None:
        if isinstance(self.weights, Ball) or len(self.columns) != 1:
            raise Refused("A shape is checked in rationals, for one variable.")
        shapes = Shapes(_algebra_at(self.values), self._shapes)
        (points,), self.mode = self.columns.values(), shapes.mode
        if shapes.center is not None:
            atoms = sorted(zip(points, self.weights, strict=True))
            reflected = sorted(zip(2 * shapes.center - points, self.weights, strict=True))
            self.numbers.require(atoms == reflected, "The atoms are not symmetric.")
        if shapes.shares:
            sources, moved = self.atoms.sources, dict[float, Quantity]()
            for source, weight in zip(sources, self.weights, strict=True):
                moved[source] = moved.get(source, 0) + weight
            covered = [stated(source) for source in sorted(moved) if moved[source]]
            samples, shares = zip(*shapes.shares, strict=True)
            self.numbers.require(covered == list(samples), "The plan does not move every sample.")
            factors = {x: share / moved[x] for x, share in zip(sorted(moved), shares, strict=True)}
            self.weights = self.weights * self.numbers.given([factors[source] for source in sources])
            self.columns[Variable(MOVE)] = points - self.numbers.stated(np.array(sources))


class Feasible(CheckedLaw):
    """A law that meets the constraints too, and whose events come out the same at the user's floats.

    Args:
        supplied: what mass that escapes adds to the mean of each row; None for minus infinity.
    """

    atoms: Atoms

    def __init__(
        self,
        ambiguity: Ambiguity,
        atoms: Atoms,
        numbers: Exact,
        values: Mapping[Variable, Quantity],
        supplied: Sequence[Rational | None] = (),
    ) -> None:
        super().__init__(ambiguity, atoms, numbers, values)
        table, count = self.plain, len(ambiguity.known.rows)
        matrices = range(count, count + sum(map(len, ambiguity.known.matrices)))
        #: For each row: its mean, how far that may be from 0, and whether it is that near.
        self.means, self.allowed, self.tight = [], [], []
        for k, (row, equality) in enumerate(ambiguity.rows):
            mean = table.mean(table(row))
            if supplied:
                mean = -table.size(row) - 1 if supplied[k] is None else mean + supplied[k]
            allowed = table.mean(abs(table(row))) * numbers.stated(MEAN_MISS)
            tight = abs(mean) <= allowed
            if not tight.all():
                allowed = allowed + self._data_rounding(row)
                tight = abs(mean) <= allowed
            if k not in matrices:
                numbers.require(tight if equality else mean <= allowed, f"The atoms miss constraint {k + 1}.")
            self.means.append(mean)
            self.allowed.append(allowed)
            self.tight.append(None if k in matrices else tight | ~(mean < 0))
            table.forget(row)
        blocks = zip(ambiguity.matrices(self.means), ambiguity.matrices(self.allowed), strict=True)
        for (order, means), (_, allowed) in blocks:
            self._require_semidefinite(order, means, allowed)
        if atoms.exact is not None or not isinstance(self.weights, Ball):
            self._require_floats_agree()

    def worth(self, multipliers: Numbers) -> Quantity:
        """What the misses add to the mean of the objective, at the rates `multipliers`."""
        numbers = self.numbers
        scalars = matrices = numbers.stated(0.0)
        for multiplier, mean, tight in zip(multipliers, self.means, self.tight, strict=False):
            if tight is None:
                matrices = matrices + numbers.one(multiplier) * mean
            elif tight.any():
                scalars = scalars + numbers.one(multiplier) * mean * tight
        return abs(scalars) + numbers.larger(matrices, numbers.stated(0.0))

    def is_tight(self, weights: Sequence[Rational]) -> bool:
        """Whether no constraint that has a weight is met with room; a matrix, in the directions weighted."""
        rows = zip(map(nearest, weights), self.means, self.allowed, strict=True)
        parts = [w * floats(mean).item() + 2 * (abs(w) * floats(room).item()) for w, mean, room in rows]
        scalars = parts[: len(self.ambiguity.known.rows)]
        matrices = [sum(block) for _, block in self.ambiguity.matrices(parts)]
        return all(part >= 0 for part in (*scalars, *matrices))

    def _data_rounding(self, row: Formula) -> Quantity:
        """The last digits of the terms of `row`. A product counts as at least that of its factors' sizes."""
        table, found = self.plain, self.plain.size(row) * self.numbers.stated(DATA_MISS)
        for factor, part in summands(row):
            if isinstance(part, Node) and part.op == "mul" and not has_random_function(part):
                first, second = (table.mean(abs(table(arg))) for arg in part.args)
                found = found + abs(table(factor)) * first * second * self.numbers.stated(MEAN_MISS)
        return found

    def _require_semidefinite(
        self, order: int, means: Sequence[Quantity], allowed: Sequence[Quantity]
    ) -> None:
        matrix = np.reshape([floats(mean) for mean in means], (order, order))
        room = np.ravel([floats(entry) for entry in allowed[:: order + 1]])
        self.numbers.require(is_below(matrix, room), "The atoms miss a matrix constraint.")

    def _require_floats_agree(self) -> None:
        shown = dict(zip(self.atoms.variables, self.atoms.points.T, strict=True))
        for x in self.ambiguity.randoms:
            exact, given = floats(self.columns[x]), shown[x]
            near = abs(given - exact) <= ATOM_ROUNDING * (abs(exact) + floats(self.weights) @ abs(exact))
            inside = (x.lower <= given) & (given <= x.upper)
            self.numbers.require(near & inside, f"A float of {x.name} is not its atom.")
        shown |= {v: floats(value) for v, value in self.values.items()}
        are_samples = any(isinstance(one, DivergenceBall) for one in self.ambiguity.nonlinear)
        for test in self.ambiguity.comparisons if self.mode is None and not are_samples else ():
            is_read_exactly = has_random_function(test) and is_on_integers(test)  # No atom was rounded.
            if test.op != "==" and not decides(test) and not is_read_exactly:
                agree = evaluate(test, shown) == floats(self.plain(test))
                if len(self.columns) > 1:  # No float may lie on a boundary that holds the atom.
                    agree = agree | (floats(self.plain(difference(*test.args))) == 0)
                self.numbers.require(agree, "An atom falls on the other side of an event once it is rounded.")


def move_cost(move: Sequence[Formula], order: int, norm: float = 2.0) -> Formula:
    """The length of `move`, to the power `order`."""
    if norm == 2 and order == 2:
        return node("add", *(node("pow", entry, 2.0) for entry in move))
    if norm == 2 and len(move) > 1:
        return node("norm", *move)
    sizes = [node("max", entry, terms.negate(entry)) for entry in move]
    length = node("add" if norm == 1 else "max", *sizes) if len(sizes) > 1 else sizes[0]
    return length if order == 1 else node("pow", length, 2.0)


def is_below(matrix: Array, allowed: Array) -> bool:
    """Whether `matrix` is negative semidefinite, but for misses like those `allowed` on its diagonal."""
    units = np.sqrt(np.where(allowed > 0, len(matrix) * allowed, NO_ROOM))
    scaled = np.clip((matrix + matrix.T) / 2 / np.outer(units, units), -MAX_SCALED, MAX_SCALED)
    return bool(np.linalg.eigvalsh(scaled)[-1] <= 1)


def escaping(base: Feasible, escape: Escape) -> CheckedLaw:
    """The distributions of `escape`, if each of their moments lies between those of two feasible ones."""
    if type(base) is not Feasible:
        raise Refused("An escape starts from atoms that were checked row by row.")
    ambiguity, numbers, values = base.ambiguity, base.numbers, base.values
    law = CheckedLaw(ambiguity, escape._replace(mode=base.mode), numbers, values)
    if escape.toward is not None and ambiguity.known.matrices:
        raise Refused("A matrix whose entries lie between those of two others need not lie between them.")
    other = base if escape.toward is None else Feasible(ambiguity, escape.toward, numbers, values)
    for (_, equality), mean, *ends in zip(ambiguity.rows, law.means, base.means, other.means, strict=True):
        between = (mean - ends[0]) * (mean - ends[1]) <= 0
        holds = between if equality else between | (mean <= 0)
        numbers.require(holds, _LOST)
    for constraint in (one for one in ambiguity.nonlinear if not isinstance(one, UnknownMode)):
        if escape.toward is not None or not (deciding := constraint.moments()):
            raise Refused(_LOST)
        tables = law.table({}, deciding), base.table({}, deciding)
        for term in deciding:
            here, there = (table.mean(table(term)) for table in tables)
            numbers.require(abs(here - there) <= 0, _LOST)
    return law


def _algebra_at(values: Mapping[Variable, Quantity]) -> UnivariateAlgebra:
    return UnivariateAlgebra({v: value[0] for v, value in values.items()})


def _is_whole(value: Rational | Germ) -> bool:
    germ = Germ.of(value)
    return germ.bottom == 1 and germ.top.denom() == 1


def _breakpoints(algebra: UnivariateAlgebra, asked: Sequence[Formula]) -> list[Rational]:
    """Where a comparison, the choice in a maximum or the sign of a decision's factor changes."""
    found: list[Formula] = []
    for term in terms.walk(asked):
        if isinstance(term, Node) and term.op in ("max", "min"):
            found += [difference(term, arg) for arg in term.args]
        elif isinstance(term, Node) and term.op in terms.COMPARISONS:
            found.append(difference(*term.args))
        elif isinstance(term, Node) and term.op in ("mul", "pow") and decides(term):
            found += term.args
    signs = (algebra.test(algebra.expand(term), frozenset([sign])) for term in found for sign in (1, -1))
    return [sharpened(cut)[0] for cut in all_cuts(*(function.cuts for function in signs))]


@cache
def quadrature(count: int) -> list[tuple[Rational, Rational]]:
    """Points inside [0, 1] near Chebyshev's, with positive weights that integrate lower degrees exactly."""
    angles = [math.pi * (k + 0.5) / count for k in range(count)]
    places = [binary(round(2**19 * (1 - math.cos(angle)))) / 2**20 for angle in angles]
    powers = fmpq_mat([[place**k for place in places] for k in range(count)])
    weights = powers.solve(fmpq_mat([[fmpq(1, k + 1)] for k in range(count)])).entries()
    return list(zip(places, weights, strict=True))
