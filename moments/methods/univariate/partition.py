"""One worst case in one random variable, exactly: its cells and its frame."""

from __future__ import annotations

from flint import fmpq

from moments.algebra.cells import divided
from moments.algebra.exact import to_float
from moments.algebra.piecewise import Expansion
from moments.algebra.smooth import Closed, Smooth
from moments.core.cells import exact_cells
from moments.core.location import find_frame
from moments.core.minimax import WorstCase
from moments.core.tolerances import DATA_ROUNDING

from .whiten import MAX_MIXED


def _is_quadratic(function: Closed) -> bool:
    return not isinstance(function, Smooth) and function.degree() == 2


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
        self.cells, self.stated, self.bases, self.shaping = exact_cells(
            case, expand, len(case.rows) > MAX_MIXED
        )
        self.equalities = [row.equality for row in case.rows]
        rights = [row.constraint.right[row.position] for row in case.rows]
        self.sizes = [abs(r if isinstance(r, float) else to_float(expand.number(r))) for r in rights]
        polys = zip((row.values[0] for row in self.stated), self.sizes, strict=True)
        squares = [size / abs(to_float(poly[2])) for poly, size in polys if _is_quadratic(poly)]
        noise = DATA_ROUNDING * max(squares, default=0.0)
        self.frame, self.distant = find_frame(
            self.stated, self.equalities, self.cells, self.shaping, refined, keep_distant, noise
        )
        if refined:
            cuts = self.frame.extra_cuts()
            self.cells = divided(self.cells, [fmpq(cut.floor()) for cut in cuts] if self.integer else cuts)
