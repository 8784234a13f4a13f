"""Where a random variable lies and how widely it spreads, as far as its constraints tell."""

from __future__ import annotations

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from flint import fmpq, fmpq_poly

from moments._typing import Array
from moments.algebra.cells import Cell
from moments.algebra.crossings import Crossings
from moments.algebra.equations import echelon
from moments.algebra.exact import Poly, Rational, binary, power_of_two, rational, to_float, to_floats
from moments.algebra.piecewise import Piecewise
from moments.algebra.shapes import Shaping
from moments.algebra.smooth import Smooth

#: How many scales from the centre the bulk of a distribution is taken to lie, unless its moments say more.
_BULK = 3.0
#: Polynomials up to this degree are accurate over a whole cell.
_LOW = 4
#: An inequality is first left out if it holds at the centre, and for so many scales around it that their
#: number to the power of its degree, or of 1.5 if that is more, exceeds this.
VAST = 1e6
#: A point this near to the centre, relative to the centre's size, is the centre but for rounding.
_AT_CENTER = 1e-14
#: A root is real if its imaginary part is below this share of it: rounding splits a double root by 1e-8.
_REAL_ROOT = 1e-6
#: The moments are near the boundary if an orthogonal polynomial's norm falls by this share in one degree.
_DEGENERATE = fmpq(1, 10**6)


@dataclass(frozen=True, eq=False)
class Frame:
    """The standard variable is `z = (x - center) / scale`.

    Attributes:
        order: the highest degree of a constraint.
        guessed: no constraint gives the scale outright.
        orthogonal: the orthonormal polynomials in `z` that the known moments fix, one in each row, if any.
        grounded: the scale is some distance in the problem, and not just the size of the centre.
    """

    center: Rational
    scale: float
    order: int
    guessed: bool
    orthogonal: Array | None = None
    grounded: bool = True

    @property
    def is_refinable(self) -> bool:
        """Whether another scale, or more cells, could do better."""
        return self.guessed or self.order > _LOW

    def extra_cuts(self) -> list[Rational]:
        """Points that divide the bulk so finely that polynomials of high degree keep their digits."""
        if self.order <= _LOW:
            return []
        z = np.array([-8.1, -4.1, -2.1, -0.7, 0.7, 2.1, 4.1, 8.1])
        if self.orthogonal is not None:
            nodes = np.sort(np.polynomial.polynomial.polyroots(self.orthogonal[-1]).real)
            z = np.array([*(nodes[1:] + nodes[:-1]) / 2, *(nodes[[0, -1]] * [[1.15], [1.4], [2.0]]).flat])
        return [self.center + binary(self.scale * round(64 * value) / 64) for value in np.unique(z).tolist()]

    def capacity(self, points: list[float]) -> list[float]:
        """Roughly the most probability that a distribution can put at each of some values of `z`."""
        if self.orthogonal is None:
            return [abs(z) ** -self.order if abs(z) > 1 else 1.0 for z in points]
        values = np.polynomial.polynomial.polyval(points, self.orthogonal.T)
        return (1 / (values**2).sum(axis=0)).tolist()  # The Christoffel function.

    def bulk(self) -> tuple[float, float]:
        """The range of `z` where a distribution has its weight."""
        if self.orthogonal is None:
            return -_BULK, _BULK
        nodes = np.polynomial.polynomial.polyroots(self.orthogonal[-1]).real
        return min(1.5 * nodes.min(), -_BULK), max(1.5 * nodes.max(), _BULK)

    def local(self, cell: Cell, integer: bool) -> tuple[Rational, float]:
        """The anchor and the stretch of the cell's own variable `t = (x - anchor) / stretch`."""
        anchor = cell.nearest(fmpq(self.center.floor()) if integer else self.center)
        stretch = max(self.scale, abs(to_float(anchor - self.center)))
        if cell.lower is not None and cell.upper is not None and not cell.is_point:
            stretch = min(stretch, to_float(cell.upper - cell.lower))
        return anchor, power_of_two(max(stretch, 1.0) if integer else stretch)


def vast_reach(degree: int) -> float:
    return float(VAST ** (1 / max(degree, 1.5)))


def find_frame(
    rows: Sequence[Piecewise],
    equalities: Sequence[bool],
    cells: Sequence[Cell],
    shaping: Shaping,
    widest: bool,
    keep_distant: bool,
    noise: float,
) -> tuple[Frame, list[int]]:
    """The frame, and the inequalities that only bind vastly far outside it, unless `keep_distant`."""
    frame = _frame(rows, equalities, cells, shaping, widest, noise)
    capped = [k for k, equal in enumerate(equalities) if not equal]
    if keep_distant or not capped:
        return frame, []
    equations = [row for row, equal in zip(rows, equalities, strict=True) if equal]
    inner = _frame(equations, [True] * len(equations), cells, shaping, False, noise)
    center = to_float(inner.center)
    holds = {k: rows[k].at(inner.center)(inner.center) < 0 for k in capped}
    reaches = {}
    for k in capped:
        distances = [abs(x - center) for x in _crossings(rows[k])]
        reaches[k] = min(distances, default=math.inf if holds[k] else 0.0)
    unit = min(filter(None, [inner.scale if inner.grounded else 0.0, *reaches.values()]), default=math.inf)
    loose = []
    for k, reach in reaches.items():
        degree = max(poly.degree() for poly in rows[k].values)
        if holds[k] and vast_reach(degree) * unit < reach < math.inf:
            loose.append(k)
    if loose:
        kept = [k for k in range(len(rows)) if k not in loose]
        frame = _frame([rows[k] for k in kept], [equalities[k] for k in kept], cells, shaping, widest, noise)
    return frame, loose


def _frame(
    rows: Sequence[Piecewise],
    equalities: Sequence[bool],
    cells: Sequence[Cell],
    shaping: Shaping,
    widest: bool,
    noise: float,
) -> Frame:
    """The frame that the constraints give, or else a guess from the cells: typical or the `widest`."""
    order = max(
        [shaping.order if shaping.samples else 0, *(poly.degree() for row in rows for poly in row.values)]
    )
    pairs = zip(rows, equalities, strict=True)
    equations = [row.values[0] for row, equal in pairs if equal and _is_one_polynomial(row)]
    known = _power_moments(equations)
    center = known.get(1, shaping.center)
    if center is not None and (scale := _spread(rows, known, center, noise)):
        scale = power_of_two(scale)
        return Frame(center, scale, order, False, _orthogonal(known, center, binary(scale)))

    marks = [to_float(sample) for sample in shaping.samples]
    if marks:
        marks += [marks[0] - to_float(shaping.radius), marks[-1] + to_float(shaping.radius)]
    marks += [x for row in rows for x in _crossings(row)]
    ends = [end for end in (cells[0].ends[0], cells[-1].ends[1]) if math.isfinite(end)]
    kinks = [x for x in _landmarks(cells) if x not in ends]
    if shaping.mode is not None:  # It may lie beside any other point, and then gives no scale.
        others = [x for x in kinks if x != to_float(shaping.mode)]
        kinks = others if others or len(ends) == 2 else kinks
    if center is None:
        center = rational(statistics.median_low(marks) if marks else min(kinks + ends, key=abs, default=0.0))
    middle = to_float(center)

    def distances(points: list[float]) -> list[float]:
        return [abs(x - middle) for x in points if abs(x - middle) > _AT_CENTER * abs(middle)]

    marks, kinks, ends = map(distances, (marks, kinks, ends))
    if widest:
        scale = max([*marks, *kinks, min(ends, default=0.0)])
    elif marks:
        scale = statistics.median_high(marks)
    else:  # A support much wider than everything else says nothing about the scale, but a narrow one caps it.
        scale = min([*ends, statistics.median_high(kinks or [abs(middle) or 1.0])])
    grounded = bool(marks or kinks or ends)
    return Frame(center, power_of_two(scale or abs(middle) or 1.0), order, True, grounded=grounded)


def _is_one_polynomial(row: Piecewise) -> bool:
    return not row.cuts and not isinstance(row.values[0], Smooth)


def _power_moments(polys: list[Poly]) -> dict[int, Rational]:
    """The moments `E[x^k]` that follow from `E[poly] = 0` for each of `polys`."""
    top = max((poly.degree() for poly in polys), default=0)
    if top < 1:
        return {}
    rows = echelon([[poly[k] for k in range(top, -1, -1)] for poly in polys])
    return {top - k: -row[top] for k, row in rows.items() if k < top and not any(row[k + 1 : top])}


def _spread(rows: Sequence[Piecewise], known: dict[int, Rational], center: Rational, noise: float) -> float:
    """The deviation that the polynomial constraints of lowest even degree allow about `center`, or 0."""

    def root(moment: Rational, degree: int) -> float:
        """A moment that is negative only by `noise` in the data stands for 0, and gives no scale."""
        is_zero = degree == 2 and -noise <= to_float(moment) <= 0
        return 0.0 if is_zero else float(abs(to_float(moment)) ** (1 / degree))

    if 1 in known and 2 in known:
        return root(known[2] - center**2, 2)
    polys = [row.values[0] for row in filter(_is_one_polynomial, rows)]
    polys = [poly for poly in polys if poly.degree() in range(2, 100, 2)]
    least = min((poly.degree() for poly in polys), default=0)
    return max((root(-p(center) / p[least], least) for p in polys if p.degree() == least), default=0.0)


def _crossings(row: Piecewise) -> list[float]:
    """Where a constraint function changes sign. Its mean is 0, so there is probability on both sides."""
    found = []
    for lower, upper, poly in row.spans():
        found += _roots(poly, lower, upper)
    for cut, before, after in zip(row.cuts, row.values[::2], row.values[2::2], strict=False):
        if before(cut) * after(cut) < 0:
            found.append(to_float(cut))
    return found


def _landmarks(cells: Sequence[Cell]) -> list[float]:
    """The ends of the cells, the turning points of the integrand, and where exp, log and powers bend."""
    found = [end for cell in cells for end in cell.ends if math.isfinite(end)]
    for cell in cells:
        polys = [piece[0] for piece in cell.pieces if not isinstance(piece[0], Smooth)]
        found += [x for poly in polys for x in _roots(poly.derivative(), cell.lower, cell.upper)]
        found += [to_float(x) for x in Crossings().landmarks(cell.functions)]
    return found


def _roots(poly: Poly, lower: Rational | None, upper: Rational | None) -> list[float]:
    """The real roots between `lower` and `upper`, roughly."""
    if isinstance(poly, Smooth):
        return _between(Crossings().of(poly), lower, upper)
    degree = poly.degree()
    if degree < 1:
        return []
    middle = -poly[degree - 1] / (degree * poly[degree])  # The mean of the roots.
    offsets = [0.0]
    if degree > 1:
        roots = np.roots(to_floats(poly(fmpq_poly([middle, 1])) / poly[degree])[::-1])
        offsets = roots.real[abs(roots.imag) <= _REAL_ROOT * abs(roots)].tolist()
    return _between([middle + binary(offset) for offset in offsets], lower, upper)


def _between(points: Sequence[Rational], lower: Rational | None, upper: Rational | None) -> list[float]:
    return [to_float(x) for x in points if (lower is None or lower <= x) and (upper is None or x <= upper)]


def _orthogonal(known: dict[int, Rational], center: Rational, scale: Rational) -> Array | None:
    """Orthonormal polynomials by the three-term recurrence, if enough moments are known to need them."""
    count = next(k for k in range(1, len(known) + 2) if k not in known) - 1
    if count < 6:
        return None

    def mean(poly: Poly) -> Rational:
        return poly[0] + sum(poly[k] * known[k] for k in range(1, poly.degree() + 1))

    x, standard = fmpq_poly([0, 1]), fmpq_poly([center, scale])
    polys, norms = [fmpq_poly([]), fmpq_poly([1])], [fmpq(1), fmpq(1)]
    basis = np.zeros((count // 2 + 1,) * 2)
    basis[0, 0] = 1.0
    for k in range(1, len(basis)):
        before, last = polys[-2:]
        polys.append((x - mean(x * last * last) / norms[-1]) * last - norms[-1] / norms[-2] * before)
        norms.append(mean(polys[-1] ** 2))
        if norms[-1] <= norms[-2] * scale**2 * _DEGENERATE:
            return None
        norm = to_float(norms[-1] / scale ** (2 * k)) ** 0.5
        basis[k, : k + 1] = np.divide(to_floats(polys[-1](standard) / scale**k), norm)
    return basis
