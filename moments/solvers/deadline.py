"""Running the solvers on a relaxation so that they can stop at a deadline."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from moments import solvers

from . import ConicProgram, Raw, Settings

#: Equations are cut into partial sums of this many terms, if one is longer than `_LONG`.
_GROUP, _LONG = 8, 128
#: Clarabel holds a float for each pair of entries of a block. Up to the first number of pairs it stops
#: promptly, and past the second they fill the memory.
_PROMPT, _ROOMY = 500_000, 40_000_000
#: How many such pairs it gets through in a second, at its slowest, before it looks at the clock again.
_PACE = 50_000


def attempts(program: ConicProgram, rows: int, settings: Settings) -> Iterator[tuple[str, Raw]]:
    """`solvers.attempts` for a program whose first `rows` equations tie its blocks together.

    SCS takes over from "auto" where one step of Clarabel might outlast the time or the memory.
    Clarabel orders its equations before it first looks at the clock, in a time that grows with the square of
    their length. Under a deadline they are therefore stated through partial sums.
    """
    pairs = sum((order * (order + 1) // 2) ** 2 for order in program.cones.semidefinite)
    affordable = min(max(_PROMPT, _PACE * settings.seconds_left), _ROOMY)
    if settings.solver == "auto" and pairs > affordable:
        settings = replace(settings, solver="scs")
    ties = program.A.tocsr()[:rows]
    lengths = np.diff(ties.indptr)
    wanted = settings.deadline < math.inf and settings.solver in ("auto", "clarabel")
    if not wanted or lengths.max() <= _LONG or len(program.cones.semidefinite) <= _LONG:
        yield from solvers.attempts(program, settings)
        return
    ties.sort_indices()
    counts = (lengths + _GROUP - 1) // _GROUP
    ends, total = np.cumsum(counts), int(counts.sum())
    places = np.arange(ties.nnz) - np.repeat(ties.indptr[:-1], lengths)
    groups = np.repeat(ends - counts, lengths) + places // _GROUP
    parts = sparse.csr_array((ties.data, (groups, ties.indices)), shape=(total, ties.shape[1]))
    sums = sparse.csr_array((np.ones(total), np.arange(total), np.append(0, ends)), shape=(rows, total))
    matrix = sparse.block_array(
        [[None, sums], [parts, -sparse.eye_array(total)], [program.A.tocsr()[rows:], None]]
    )
    wider = ConicProgram(
        np.pad(program.c, (0, total)),
        sparse.csc_array(matrix),
        np.insert(program.b, rows, np.zeros(total)),
        replace(program.cones, zero=program.cones.zero + total),
    )
    for name, raw in solvers.attempts(wider, settings):
        yield name, Raw(raw.verdict, raw.x[: len(program.c)], np.delete(raw.z, slice(rows, rows + total)))
