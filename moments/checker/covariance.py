"""A mean and a covariance, read as arrays, and the test that atoms have them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
from flint import fmpq, fmpq_mat

from moments._typing import Array
from moments.language import terms
from moments.language.arrays import Products
from moments.language.expectation import Constraint
from moments.language.norms import NormBound
from moments.language.statement import Knowledge
from moments.language.terms import Node, Variable

from .arithmetic import EPSILON, Exact, Quantity
from .distributions import DATA_MISS, MEAN_MISS, Ambiguity, Feasible, Known, is_below
from .ellipsoid import MeanEllipsoid
from .evidence import Atoms, Numbers
from .exact import Formula, Rational, Refused, binary, difference, nearest, stated
from .piecewise import UnivariateAlgebra
from .structure import is_random
from .table import floats

#: The slope of a linear function in each random variable that it holds.
Direction: TypeAlias = Mapping[Variable, Rational]
#: A covariance is worked out in rationals up to the first number of terms; or up to the second, if it is
#: below `CANCELLED` times their size.
FEW_TERMS, MANY_TERMS = 400, 40_000
CANCELLED = 1e-6
NO_COVARIANCE = "the covariance is not given as E(outer(x - mean)) == covariance, or with <<"


def affine(term: Formula, algebra: UnivariateAlgebra) -> tuple[Direction, Rational] | None:
    """The slopes and the constant of a term, if it is written as an affine function."""
    slopes, constant, others = linear_part(term, algebra)
    return None if others else (slopes, constant)


def linear_part(
    term: Formula, algebra: UnivariateAlgebra
) -> tuple[Direction, Rational, dict[Node, Rational]]:
    """A term as an affine function, plus a multiple of each random term that is not one."""
    slopes: dict[Variable, Rational] = {}
    others: dict[Node, Rational] = {}
    constant, pending = fmpq(0), [(term, fmpq(1))]
    while pending:
        part, factor = pending.pop()
        if not is_random(part):
            constant += factor * algebra.number(part)
        elif not isinstance(part, Node):
            slopes[part] = slopes.get(part, 0) + factor
        elif part.op == "add":
            pending += [(arg, factor) for arg in part.args]
        elif part.op == "div":
            pending.append((part.args[0], factor / algebra.number(part.args[1])))
        elif part.op == "mul" and not all(map(is_random, part.args)):
            coefficient, rest = sorted(part.args, key=is_random)
            pending.append((rest, factor * algebra.number(coefficient)))
        else:
            others[part] = others.get(part, 0) + factor
    return {x: slope for x, slope in slopes.items() if slope}, constant, others


class OuterFactor(NamedTuple):
    """A factor `slope * (x - center)` of the outer product, and the mean of `x`.

    The mean is given by the entry `position` of `source`, whose two sides differ by `rate * (x - mean)`.
    If an ellipsoid holds the mean, `mean` is the centre, and there is no `source`.
    """

    slope: Rational
    center: Rational
    mean: Rational
    source: Constraint | None = None
    position: int = 0
    rate: Rational = fmpq(1)


@dataclass(frozen=True, eq=False)
class MeanCovariance:
    """`constraint` says that the outer product of the `coordinates` has the mean `matrix`, or is below it."""

    constraint: Constraint
    coordinates: dict[Variable, OuterFactor]
    matrix: Array
    entries: Sequence[Formula]
    #: For each coordinate, as floats: its slope, its mean, and its mean less its centre.
    slopes: Array
    means: Array
    shifts: Array
    #: Where the mean lies, if it is not given. `mean` and `variance` are then taken about the centre.
    ellipsoid: MeanEllipsoid | None = None

    @classmethod
    def read(cls, known: Known, algebra: UnivariateAlgebra) -> MeanCovariance:
        """Raises `Refused`, with a clause that says what is missing."""
        if not isinstance(known, Knowledge):
            raise Refused("the constraints are not as they were stated")
        if any(variable.kind == "decision" for variable in known.variables):
            raise Refused("what is known depends on a decision")
        parameters = {v: value for v, value in algebra.values.items() if v.kind == "parameter"}
        if known not in _READ or _READ[known][0] != parameters:
            _READ[known] = parameters, _read(known, algebra)
        return _READ[known][1]

    @property
    def is_ceiling(self) -> bool:
        return self.constraint.sense == "<<"

    def vector(self, direction: Direction) -> Array:
        return np.array([nearest(direction[x]) if x in direction else 0.0 for x in self.coordinates])

    def mean(self, direction: Direction) -> Rational:
        return sum((slope * self.coordinates[x].mean for x, slope in direction.items()), fmpq(0))

    def reach(self, direction: Direction) -> Rational:
        """How far the true mean of a linear function can be from `mean`."""
        if self.ellipsoid is None:
            return fmpq(0)
        return self.ellipsoid.reach(
            self.vector(direction), np.sqrt(abs(self.matrix.diagonal())) / abs(self.slopes)
        )

    def variance(self, direction: Direction) -> tuple[Rational, Rational]:
        """The least and the most that the variance of a linear function can be."""
        coordinates, order = self.coordinates, len(self.matrix)
        used = [(k, direction[x] / coordinates[x].slope) for k, x in enumerate(coordinates) if x in direction]
        shift = self.mean(direction) - sum(slope * coordinates[x].center for x, slope in direction.items())
        vector = np.zeros(order)
        vector[[k for k, _ in used]] = [nearest(weight) for _, weight in used]
        wide = vector.astype(np.longdouble)
        size = float(abs(vector) @ abs(self.matrix) @ abs(vector))
        second = binary(float(wide @ (self.matrix @ wide)))
        error = binary(size * (3 * EPSILON + 2 * order * float(np.finfo(np.longdouble).eps)))
        is_cancelled = second - shift**2 < binary(CANCELLED * size)
        if len(used) ** 2 <= (MANY_TERMS if is_cancelled else FEW_TERMS):
            entries = [stated(self.entries[i * order + j]) for i, _ in used for j, _ in used]
            row = fmpq_mat(1, len(used), [weight for _, weight in used])
            second, error = (row * fmpq_mat(len(used), len(used), entries) * row.transpose())[0, 0], fmpq(0)
        least = fmpq(0) if self.is_ceiling else max(second - shift**2 - error, fmpq(0))
        return least, second - shift**2 + error


_READ: WeakKeyDictionary[Knowledge, tuple[dict, MeanCovariance]] = WeakKeyDictionary()


def _read(known: Knowledge, algebra: UnivariateAlgebra) -> MeanCovariance:
    outer = [c for c in known.constraints if isinstance(c.left, Products) and c.sense in ("==", "<<")]
    if not outer:
        raise Refused(NO_COVARIANCE)
    constraint = outer[0]
    assert isinstance(constraint.left, Products)
    if not all(map(terms.is_fixed, constraint.holders[sum(constraint.shape) :])):
        raise Refused("the covariance is compared with another moment")
    rows, columns = constraint.left.rows, constraint.left.columns
    factors = [_in_one_variable(term, algebra) for term in rows]
    is_square = columns is rows or factors == [_in_one_variable(term, algebra) for term in columns]
    if not is_square or len({factor[0] for factor in factors if factor}) < len(factors):
        raise Refused("the outer product is not that of x - center with itself")
    means = {}
    for source in (c for c in known.constraints if c.sense == "==" and not isinstance(c.left, Products)):
        for position, sides in enumerate(zip(source.left, source.right, strict=True)):
            if found := _in_one_variable(difference(*sides), algebra):
                means[found[0]] = found[2], source, position, found[1]
    coordinates, ellipsoid = {}, None
    if known.nonlinear and not means:
        coordinates = {x: OuterFactor(slope, center, center) for x, slope, center in filter(None, factors)}
        ellipsoid = _ellipsoid(known, coordinates, algebra)
    for x, slope, center in filter(None, factors) if ellipsoid is None else ():
        if x not in means:
            raise Refused(f"the mean of {x.name} is not given by an equation")
        coordinates[x] = OuterFactor(slope, center, *means[x])
    entries: Sequence[Formula] = constraint.right
    if any(map(terms.is_fixed, constraint.holders)):
        entries = [algebra.number(term) for term in entries]
        matrix = np.array([nearest(entry) for entry in entries])
    else:
        matrix = np.array(entries)
    numbers = np.array([[*map(nearest, (c.slope, c.mean, c.mean - c.center))] for c in coordinates.values()])
    slopes, centers, shifts = numbers.T
    return MeanCovariance(
        constraint, coordinates, matrix.reshape(constraint.shape), entries, slopes, centers, shifts, ellipsoid
    )


def _ellipsoid(
    known: Knowledge, coordinates: Mapping[Variable, OuterFactor], algebra: UnivariateAlgebra
) -> MeanEllipsoid:
    norms = [one for one in known.nonlinear if isinstance(one, NormBound) and one.order == 2]
    norms = [one for one in norms if len(one.entries) == len(coordinates) and terms.is_fixed(one.limit)]
    if not norms or norms[0].squared or (radius := algebra.number(norms[0].limit)) < 0:
        raise Refused("the mean is not given by equations, or by norm(A @ (E(x) - center)) <= radius")
    places = {x: j for j, x in enumerate(coordinates)}

    def columns(term: Formula) -> dict[int, Rational]:
        if (found := affine(term, algebra)) is None or not found[0].keys() <= places.keys():
            raise Refused(f"{norms[0]} holds more than the means of the vector")
        central = sum((slope * coordinates[x].center for x, slope in found[0].items()), found[1])
        return {places[x]: slope for x, slope in found[0].items()} | (
            {len(places): central} if central else {}
        )

    return MeanEllipsoid.read(norms[0], radius, columns)


def _in_one_variable(term: Formula, algebra: UnivariateAlgebra) -> tuple[Variable, Rational, Rational] | None:
    """The variable, the slope and the zero of a term that is affine in one variable."""
    if (found := affine(term, algebra)) is None or len(found[0]) != 1:
        return None
    ((x, slope),) = found[0].items()
    return x, slope, -found[1] / slope


class Projected(NamedTuple):
    """`linear * v + square * v**2`, where `v` is the linear function `direction` less its mean."""

    direction: Direction
    linear: float
    square: float


@dataclass(frozen=True, eq=False)
class Lifted(Atoms):
    """Atoms whose covariance is checked as one matrix. A miss is worth what it adds to `rates`."""

    rates: Sequence[Projected] = ()


class LiftedLaw(Feasible):
    """The other constraints are checked row by row."""

    atoms: Lifted

    def __init__(
        self, ambiguity: Ambiguity, atoms: Lifted, numbers: Exact, algebra: UnivariateAlgebra
    ) -> None:
        self.known = known = MeanCovariance.read(ambiguity.known, algebra)
        values = {v: numbers.stated(value) for v, value in algebra.values.items()}
        assert isinstance(ambiguity.known, Knowledge)
        others = tuple(c for c in ambiguity.known.constraints if c is not known.constraint)
        read = known.ellipsoid and known.ellipsoid.constraint
        nonlinear = tuple(other for other in ambiguity.nonlinear if other is not read)
        rest = replace(ambiguity.known, constraints=others, nonlinear=nonlinear)
        super().__init__(ambiguity.under(rest), atoms, numbers, values)
        if self.mode is not None:
            raise Refused("It is malformed.")
        place = {x: j for j, x in enumerate(atoms.variables)}
        points, self._weights = atoms.points[:, [place[x] for x in known.coordinates]], floats(self.weights)
        #: The atoms less the means, and the size of the floats whose rounding that holds.
        self._offsets, self._rounded = points - known.means, abs(points)
        if atoms.exact is not None:
            means = [(place[x], coordinate.mean) for x, coordinate in known.coordinates.items()]
            self._offsets = np.array([[nearest(atom[j] - mean) for j, mean in means] for atom in atoms.exact])
            self._rounded = abs(self._offsets)
        factors = (self._offsets + known.shifts) * known.slopes
        second = (factors.T * self._weights) @ factors
        sizes = np.sqrt(np.maximum(second.diagonal(), known.matrix.diagonal()))
        digits = abs(known.slopes) * np.sqrt(self._weights @ points**2)
        rounding = (len(factors) / 2 + 4) * EPSILON
        allowed = np.outer(sizes, (MEAN_MISS - rounding) / 2 * sizes + DATA_MISS * digits)
        allowed, miss = allowed + allowed.T, second - known.matrix
        holds = is_below(miss, allowed.diagonal()) if known.is_ceiling else abs(miss) <= allowed
        numbers.require(bool(np.all(holds)), "The atoms miss the covariance.")
        if known.ellipsoid is not None:
            inside = known.ellipsoid.holds(self._offsets, self._weights, abs(points))
            numbers.require(inside, f"The atoms miss {known.ellipsoid.constraint}.")

    def worth(self, multipliers: Numbers) -> Quantity:
        return super().worth(multipliers) + self.numbers.one(float(sum(map(self._worth, self.atoms.rates))))

    def _worth(self, rate: Projected) -> float:
        known, vector = self.known, self.known.vector(rate.direction)
        least, most = map(nearest, known.variance(rate.direction))
        values = self._offsets @ vector
        errors = EPSILON * (self._rounded @ abs(vector))
        rounding = errors * (abs(rate.linear) + abs(rate.square) * (2 * abs(values) + errors))
        second = float(self._weights @ values**2)
        excess = rate.square * (second - (max(most, 0.0) if known.is_ceiling or rate.square < 0 else least))
        drift = max(abs(float(self._weights @ values)) - nearest(known.reach(rate.direction)), 0.0)
        return float(abs(rate.linear) * drift + max(excess, 0.0) + self._weights @ rounding)
