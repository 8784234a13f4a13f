"""One worst case in one random variable, exactly: its cells and its frame."""

from __future__ import annotations

from dataclasses import replace

from flint import fmpq

from moments.algebra.cells import Cell, declared_range, divided, on_integers, split
from moments.algebra.exact import ONE, ZERO, Rational, to_float
from moments.algebra.piecewise import Expansion, Piecewise, combine
from moments.algebra.shapes import Shaping
from moments.checker.evidence import DualPoint
from moments.core.location import find_frame
from moments.core.minimax import Conflict, WorstCase
from moments.core.tolerances import DATA_ROUNDING
from moments.errors import ModelError
from moments.language.text import text

from .whiten import MAX_MIXED

#: The most cells of one worst case, counting each piece of the integrand and each sample.
MAX_BLOCKS = 200_000


def exact_cells(
    case: WorstCase, expand: Expansion
) -> tuple[list[Cell], list[Piecewise], list[Rational], Shaping]:
    """The cells of a worst case, its constraint functions as stated, what is taken off each, and its shapes.

    In a long list of constraints, the constant that a function has far from its cuts moves to the right.
    Each cell then holds only the constraints that are about it.
    """
    support = declared_range(case.randoms[0]) if case.randoms else Piecewise([fmpq(0)], [ZERO, ONE, ZERO])
    for event in case.support:
        support = combine(lambda held, also: held * also, support, expand(event))
    stated, shaping = [expand(row.term) for row in case.rows], Shaping.read(case.shapes, expand)
    rows, bases = stated, [fmpq(0)] * len(stated)
    if len(stated) > MAX_MIXED:
        bases = [
            next((poly[0] for poly in (row.values[0], row.values[-1]) if poly.degree() < 1), fmpq(0))
            for row in stated
        ]
        rows = [
            Piecewise(row.cuts, [poly - base for poly in row.values])
            for row, base in zip(stated, bases, strict=True)
        ]
    support, unit, (integrand, *rows) = shaping.apply(support, [expand(case.integrand), *rows])
    cells = split(support, unit, integrand, rows, 1 + len(expand.decisions), expand.roots)
    if any(variable.integer for variable in case.randoms):
        if shaping.center is not None and (2 * shaping.center).q != 1:
            raise _empty(case, f"No distribution on the integers is {case.shapes[0]}.", case.shapes)
        cells = on_integers(cells)
    if not cells:
        conditions = [*map(text, case.support), *map(repr, case.shapes)]
        raise _empty(
            case, f"The support is empty: no value in the declared range fits {', '.join(conditions)}."
        )
    if (count := sum(len(cell.pieces) for cell in cells) * max(1, len(shaping.samples))) > MAX_BLOCKS:
        raise ModelError(
            f"The problem has {count:,} cells, past the limit of {MAX_BLOCKS:,}: "
            "use fewer breakpoints or samples."
        )
    return cells, stated, bases, shaping


def _empty(case: WorstCase, message: str, constraints: tuple[object, ...] = ()) -> Conflict:
    balls = [0.0 for shape in case.shapes if shape.samples]
    return Conflict(message, constraints, replace(case, rows=()), [DualPoint(balls)])


class Partition:
    """The cells of a worst case, and the frame of its variable.

    Attributes:
        stated, bases: the constraint functions as stated, and what the cells' copies have had taken off.
        sizes: the size of the number on the right of each constraint.
        distant: the inequalities that only bind vastly far from the bulk; none if `keep_distant`.
    """

    def __init__(
        self, case: WorstCase, expand: Expansion, refined: bool = False, keep_distant: bool = True
    ) -> None:
        """With `refined`, a scale that is a guess is the widest one, and the bulk is divided more finely."""
        self.case, self.expand = case, expand
        self.integer = any(variable.integer for variable in case.randoms)
        self.cells, self.stated, self.bases, self.shaping = exact_cells(case, expand)
        self.equalities = [row.equality for row in case.rows]
        rights = [row.constraint.right[row.position] for row in case.rows]
        self.sizes = [abs(r if isinstance(r, float) else to_float(expand.number(r))) for r in rights]
        polys = zip((row.values[0] for row in self.stated), self.sizes, strict=True)
        squares = [size / abs(to_float(poly[2])) for poly, size in polys if poly.degree() == 2]
        noise = DATA_ROUNDING * max(squares, default=0.0)
        self.frame, self.distant = find_frame(
            self.stated, self.equalities, self.cells, self.shaping, refined, keep_distant, noise
        )
        if refined:
            cuts = self.frame.extra_cuts()
            self.cells = divided(self.cells, [fmpq(cut.floor()) for cut in cuts] if self.integer else cuts)
