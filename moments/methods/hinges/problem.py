"""What the method takes and gives."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from moments._typing import Array
from moments.errors import ModelError

#: The most hinges, variables (columns of `loading`), and decisions plus constraints that are accepted.
MAX_HINGES = 150
MAX_COLUMNS = 1000
MAX_LINEAR = 2000


@dataclass(frozen=True, eq=False, kw_only=True)
class HingeProblem:
    """Minimise `cost @ d + sup E[sum(pos(offset + coupling @ d + loading @ z))]` over the decision `d`.

    The supremum is over the distributions of `z` with mean 0 and identity covariance on the support
    `support_offset + support_matrix @ z >= 0`. The decision obeys `lower <= d <= upper`, `G @ d <= h` and
    `A @ d == b`. Only `offset` and `loading` are required. Every field becomes a float array, with no rows
    or no columns for what is left out. Any array-like will do for it.
    """

    offset: Any
    loading: Any
    coupling: Any = None
    cost: Any = None
    lower: Any = None
    upper: Any = None
    G: Any = None
    h: Any = None
    A: Any = None
    b: Any = None
    support_offset: Any = None
    support_matrix: Any = None

    def __post_init__(self) -> None:
        hinges, variables = self._length("offset"), self._length("loading", axis=1)
        decisions = max(self._length("cost"), self._length("coupling", axis=1))
        rows, equalities, faces = self._length("h"), self._length("b"), self._length("support_offset")
        _check_size(hinges, MAX_HINGES, "hinges", "bound groups of them separately and add the bounds")
        _check_size(variables, MAX_COLUMNS, "variables", "keep only the combinations that the hinges use")
        _check_size(
            decisions + rows + equalities + faces,
            MAX_LINEAR,
            "decisions and linear constraints",
            "fix some decisions or drop redundant constraints",
        )
        self._store("offset", (hinges,))
        self._store("loading", (hinges, variables))
        self._store("coupling", (hinges, decisions), default=0.0)
        self._store("cost", (decisions,), default=0.0)
        self._store("lower", (decisions,), default=-np.inf)
        self._store("upper", (decisions,), default=np.inf)
        for matrix, vector, shape in [
            ("G", "h", (rows, decisions)),
            ("A", "b", (equalities, decisions)),
            ("support_matrix", "support_offset", (faces, variables)),
        ]:
            self._store(vector, shape[:1])
            self._store(matrix, shape)

    def _length(self, name: str, axis: int = 0) -> int:
        shape = np.shape(getattr(self, name))
        return shape[axis] if len(shape) > axis else 0

    def _store(self, name: str, shape: tuple[int, ...], default: float = np.nan) -> None:
        value = getattr(self, name)
        array = np.full(shape, default) if value is None else np.array(value, dtype=float)
        if array.size == 0 and 0 in shape:
            array = array.reshape(shape)
        if array.shape != shape:
            raise ModelError(f"{name} has shape {array.shape}, but the other arrays call for {shape}.")
        if (bad := array[~np.isfinite(array) & (array != default)]).size:
            raise ModelError(f"{name} is missing or holds {bad[0]}: give finite numbers.")
        array.flags.writeable = False
        object.__setattr__(self, name, array)


def _check_size(count: int, most: int, what: str, remedy: str) -> None:
    if count > most:
        raise ModelError(f"A sum of hinges with {count} {what} is past the limit of {most}: {remedy}.")


@dataclass(frozen=True, eq=False)
class HingeResult:
    """A bracket `[lower, upper]` on the min-max value, with the evidence for both ends.

    Attributes:
        decision: a feasible decision.
        points, weights: a distribution on the support with the given moments; shapes `(k, r)` and `(k,)`.
            No decision does better against it than `lower`. Without one, `k` is 0 and `lower` is `-inf`.
        constant, linear, quadratic: `constant + linear @ z + z @ quadratic @ z` lies above the sum of hinges
            at `decision` on the support, and `upper = cost @ decision + constant + trace(quadratic)`.
        lower, upper: both are `-inf` if the value falls without end along a ray from `decision`.
        exact: false where a relaxation stood in for the problem, so that a gap is no sign of inaccuracy.
        products: how the quadratic is seen to lie above, as in the checker's `Hinges`.
        shares, row_multipliers: the multipliers behind `lower`: the chance that each hinge is on, and one for
            each row of `G` and then of `A`.
    """

    decision: Array
    points: Array
    weights: Array
    constant: float
    linear: Array
    quadratic: Array
    lower: float
    upper: float
    exact: bool
    products: Sequence[Array] = ()
    shares: Array | None = None
    row_multipliers: Array | None = None
