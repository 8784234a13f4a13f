"""Moments on the edge of what is feasible, which confine a distribution to part of its support.

Then some combination of the rows is nonnegative with mean 0, as `(x - mean)**2` is if the variance is 0. A
certificate has to hold only where that combination vanishes, and there may be none that holds elsewhere.
The method's own combinations are nonnegative only up to rounding, so these are found afresh, in rationals.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from flint import fmpq

from moments.algebra.cells import Cell
from moments.algebra.exact import ZERO, Poly, Rational, Roots, binary, rational
from moments.algebra.leading import with_growth
from moments.algebra.nearest import Affine, Nearest, scaled
from moments.algebra.rounding import binary_size, shortened, snapped
from moments.methods.univariate.partition import Partition

from .shortfall import Shortfall

#: The most cuts in the search for one combination, and the most combinations.
MAX_EXPOSING_CUTS, MAX_CONFINEMENTS = 30, 4
#: With more constraints than this, the linear programs take too long in rationals.
MAX_EXPOSING_ROWS = 30
#: An atom stands for a simple number that is within these shares of the variable's scale and of its own size.
ATOM_ERROR, ATOM_LAST_BIT = fmpq(1, 10**12), fmpq(1, 2**52)
#: What standing in for an irrational end of a cell can account for, in a combination of size 1.
SLIVER = fmpq(1, 10**45)


def confine(partition: Partition, atoms: Sequence[float]) -> tuple[list[Cell], list[list[Rational]]]:
    """The cells that can hold probability, and the weights of the combinations that rule the rest out.

    Args:
        atoms: roughly, the points of a feasible distribution. Every such combination vanishes at them.
    """
    cells, found = partition.cells, list[list[Rational]]()
    if partition.shaping.samples or len(partition.case.rows) > MAX_EXPOSING_ROWS:
        return cells, found
    points = [_simplified(partition, rational(x)) for x in atoms]
    while len(found) < MAX_CONFINEMENTS:
        bare = Shortfall(partition, [replace(cell, pieces=((ZERO,),)) for cell in cells], 0)
        if not (weights := _exposing(bare, points)):
            break
        zeros = [
            part
            for cell, branch in zip(cells, bare.branches, strict=True)
            for part in _zeros(cell, branch.at(weights), partition.integer)
        ]
        if not zeros:  # The moments are past the edge by a rounding error.
            break
        cells, found = zeros, [*found, weights]
    return cells, found


def _simplified(partition: Partition, x: Rational) -> Rational:
    """What an atom stands for: the centre, the end of a cell, or a simple fraction next to it."""
    ends = [end for cell in partition.cells for end in (cell.lower, cell.upper) if end is not None]
    reach = ATOM_ERROR * binary(partition.frame.scale) + ATOM_LAST_BIT * abs(x)
    return snapped(x, [partition.frame.center, *ends], reach)


def _exposing(bare: Shortfall, points: list[Rational]) -> list[Rational] | None:
    """Weights whose combination is nonnegative, and is 0 at `points` but not everywhere."""
    count, sizes = len(bare.signed), bare.sizes()
    start, costs = [fmpq(0)] * count, [sizes.get(k, fmpq(1)) for k in range(1, 1 + count)]
    probes = [branch.form(x, count) for branch in bare.branches for x in _nodes(bare.partition, branch.cell)]
    somewhere = scaled([sum(column, fmpq(0)) for column in zip(*probes, strict=True)], -1, -1)
    required = [somewhere, *bare.signs(count), *(form for x in points for form in _touching(bare, x))]
    if (functions := with_growth(required, bare.tails(count), start, costs)) is None:
        return None
    nearest = Nearest(start, costs, functions)
    for _ in range(MAX_EXPOSING_CUTS):
        if (y := nearest.solve()) is None or (peaks := bare.peaks(y)) is None:
            break
        ((height, branch, x),) = peaks
        if height <= SLIVER:
            return [weight / max(map(abs, y)) for weight in y]
        form = branch.form(branch.cell.nearest(shortened(x, 20)), count)
        nearest.add(scaled(form, -1, -binary_size(height) / 8))
    return None


def _touching(bare: Shortfall, x: Rational) -> Iterator[Affine]:
    """What it takes for a nonnegative combination to be 0 at `x`: that, and not to fall on either side."""
    count = len(bare.signed)
    values = [branch.form(x, count) for branch in bare.branches if branch.cell.holds(x)]
    yield from (scaled(value, side) for value in values for side in (1, -1))
    for branch in bare.branches:
        if not bare.partition.integer and branch.cell.nearest(x) == x and branch.form(x, count) in values:
            slope, ends = branch.form(x, count, slope=True), {1: branch.cell.lower, -1: branch.cell.upper}
            yield from (scaled(slope, side) for side, end in ends.items() if x != end)


def _nodes(partition: Partition, cell: Cell) -> list[Rational]:
    """Enough points of a cell that a polynomial which is 0 at them all is 0 on it."""
    count, scale = cell.degree + 1, binary(partition.frame.scale)
    reach, middle = count * (scale + partition.integer), cell.nearest(partition.frame.center)
    first, last = cell.nearest(middle - reach), cell.nearest(middle + reach)
    nodes = [first + (last - first) * k / count for k in range(count + 1)]
    return [fmpq(x.floor()) for x in nodes] if partition.integer else nodes


def _zeros(cell: Cell, poly: Poly, integer: bool) -> list[Cell]:
    if poly.is_zero():
        return [cell]
    return [cell.at(x) for x in Roots().of(poly) if cell.holds(x) and (not integer or x.q == 1)]
