"""Calls to Clarabel and SCS for the relaxations. Their answers are guesses, to be checked."""

import time

import numpy as np
from scipy import sparse

from moments._typing import Array
from moments.errors import SolverError
from moments.solvers import Cones, ConicProgram

_LARGEST_FOR_CLARABEL = 26  # beyond this order of a block, the first-order solver is faster
_SCS_ITERATIONS = 2500


class Cone:
    """Zeros, then nonnegative entries, then `blocks` positive semidefinite matrices of one `order`.

    Attributes:
        pack: takes a flattened matrix to the solver's layout of its symmetric part; its transpose goes back.
    """

    def __init__(self, order: int, blocks: int) -> None:
        self.order, self.blocks = order, blocks
        self.interior = blocks > 1 or order <= _LARGEST_FOR_CLARABEL
        first, second = np.tril_indices(order) if self.interior else np.triu_indices(order)
        halves = np.tile(np.where(first == second, 0.5, np.sqrt(0.5)), 2)
        places = (
            np.tile(np.arange(len(first)), 2),
            np.concatenate([first * order + second, second * order + first]),
        )
        self.pack = sparse.csr_array((halves, places), shape=(len(first), order**2))

    def unpack(self, packed: Array) -> Array:
        """The stack of matrices in `packed`."""
        return (packed.reshape(-1, self.pack.shape[0]) @ self.pack).reshape(-1, self.order, self.order)

    def solve(
        self, cost: Array, matrix: sparse.sparray, right: Array, zeros: int, deadline: float
    ) -> tuple[Array, Array] | None:
        """Minimise `cost @ x` with `right - matrix @ x` in the cone; returns `x` and the multipliers."""
        if (seconds := deadline - time.monotonic()) <= 0:
            return None
        signs = len(right) - zeros - self.blocks * self.pack.shape[0]
        call = self._clarabel if self.interior else self._scs
        answer = call(cost, sparse.csc_matrix(matrix), right, zeros, signs, seconds)
        return answer if answer and all(np.all(abs(part) < 1e100) for part in answer) else None

    def _clarabel(
        self, cost: Array, matrix: sparse.csc_matrix, right: Array, zeros: int, signs: int, seconds: float
    ) -> tuple[Array, Array] | None:
        from moments.solvers._clarabel import run

        program = ConicProgram(cost, matrix, right, Cones(zeros, signs, (), (self.order,) * self.blocks))
        try:
            answer = run(program, 1e-11, seconds, chordal_decomposition_enable=False)
        except SolverError:
            return None
        return answer.x, answer.z

    def _scs(
        self, cost: Array, matrix: sparse.csc_matrix, right: Array, zeros: int, signs: int, seconds: float
    ) -> tuple[Array, Array]:
        import scs

        answer = scs.solve(
            {"c": cost, "A": matrix, "b": right},
            {"z": zeros, "l": signs, "s": [self.order] * self.blocks},
            verbose=False,
            eps_abs=1e-6,
            eps_rel=1e-6,
            max_iters=_SCS_ITERATIONS,
            time_limit_secs=seconds if np.isfinite(seconds) else 0,
        )
        if answer["info"]["status_val"] == scs.SIGINT:
            raise KeyboardInterrupt
        return answer["x"], answer["y"]
