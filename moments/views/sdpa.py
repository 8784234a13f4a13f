"""SDPA's sparse format: minimise `c @ x` while `x[1] F[1] + ... + x[m] F[m] - F[0]` is semidefinite.

The format has no equations, no second-order cones and no constant in the objective, so each is rewritten.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from .entries import CONSTANT, Affine, affine_rows, matrix_entries
from .posed import Posed

Entry = tuple[int, int, int, float]

#: A sum this far below its terms is rounding error.
_ZERO_ENTRY = 1e-13
#: A pivot is at least this share of the largest slope in its equation.
_PIVOT = 0.1


def lines(posed: Posed, comment: str) -> Iterator[str]:
    """The file of a form that minimises. Indices start at 1."""
    program, cones = posed.program, posed.program.cones
    rows = [*affine_rows(program), {k: c for k, c in enumerate(program.c.tolist()) if c}]
    _eliminate(rows, cones.zero)
    cost = {k: posed.factor * value for k, value in rows.pop().items()}

    # The constant is the cost of one more variable, which the minimum pushes to its floor of -1, 0 or 1.
    constant, extra = posed.offset + cost.pop(CONSTANT, 0.0), len(program.c)
    cost[extra] = abs(constant) or posed.factor
    floor = {extra: 1.0, CONSTANT: -constant / cost[extra]}
    # An equation that is left has no variable, and so cannot hold.
    conflicts = [{CONSTANT: -abs(row[CONSTANT])} for row in rows[: cones.zero] if row]
    inequalities = [row for row in rows[cones.zero : cones.zero + cones.nonnegative] if row]
    diagonal = [floor, *conflicts, *inequalities]

    blocks = [(-len(diagonal), [(k, i, i, v) for i, row in enumerate(diagonal) for k, v in row.items()])]
    for name, order, span in cones.slices():
        if name == "second_order":
            blocks.append(_as_matrix(rows[span]))
        elif name == "semidefinite":
            blocks.append((order, list(matrix_entries(rows[span], order))))
    used = sorted({k for _, entries in blocks for k, *_ in entries} - {CONSTANT} | set(cost))
    numbers = {k: number for number, k in enumerate([CONSTANT, *used])}

    yield from (f'"{comment}', f"{len(used)}", f"{len(blocks)}", " ".join(f"{size}" for size, _ in blocks))
    yield " ".join(f"{cost.get(k, 0.0)}" for k in used)
    listed = (
        (numbers[k], block, i + 1, j + 1, -value if k == CONSTANT else value)
        for block, (_, entries) in enumerate(blocks, start=1)
        for k, i, j, value in entries
        if value
    )
    yield from (" ".join(map(str, entry)) for entry in sorted(listed))


def _as_matrix(rows: Sequence[Affine]) -> tuple[int, list[Entry]]:
    """The order and the upper triangle of a matrix that is semidefinite if and only if `|rest| <= head`."""
    head, *rest = rows
    if len(rest) == 2:
        above, below = dict(head), dict(head)
        _add(above, 1.0, rest[0])
        _add(below, -1.0, rest[0])
        order, cells = 2, {(0, 0): above, (0, 1): rest[1], (1, 1): below}
    else:
        order = len(rows)
        cells = {(i, i): head for i in range(order)} | {(0, j): rows[j] for j in range(1, order)}
    return order, [(k, i, j, value) for (i, j), row in cells.items() for k, value in row.items()]


def _eliminate(rows: list[Affine], equations: int) -> None:
    """Solve each of the first rows for one variable, and substitute it in the later ones.

    Writing an equation as two inequalities would leave no interior, which interior-point solvers need.
    """
    holders: dict[int, set[int]] = defaultdict(set)
    for i, row in enumerate(rows):
        for k in row:
            holders[k].add(i)
    for i, equation in enumerate(rows[:equations]):
        for k in equation:
            holders[k].discard(i)
        sizes = {k: abs(slope) for k, slope in equation.items() if k != CONSTANT}
        if not sizes:
            continue
        least = _PIVOT * max(sizes.values())
        pivot = min((k for k in sizes if sizes[k] >= least), key=lambda k: (len(holders[k]), -sizes[k]))
        slope = equation.pop(pivot)
        for j in holders.pop(pivot):
            if j > i and pivot in rows[j]:
                _add(rows[j], -rows[j].pop(pivot) / slope, equation)
                for k in equation:
                    holders[k].add(j)
        equation.clear()


def _add(row: Affine, factor: float, other: Affine) -> None:
    for k, value in other.items():
        before = row.pop(k, 0.0)
        if not math.isclose(before, -factor * value, rel_tol=_ZERO_ENTRY):
            row[k] = before + factor * value
