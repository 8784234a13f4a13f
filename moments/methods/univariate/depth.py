"""Whether the moments are feasible with room to spare, only just, or not at all.

The depth of the moments is the largest share of a fixed, spread-out distribution that a feasible one can
contain. It is a moment problem itself, with room on all sides. Its certificate is a combination of the
constraints that is nonnegative on the support and whose mean is the depth. So a negative depth is a proof of
infeasibility, and at depth zero every feasible distribution lives where that combination vanishes.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from moments._typing import Array
from moments.core.semi_infinite.atoms import CellAtoms, Columns
from moments.core.semi_infinite.newton import SINGULAR_CUTOFF
from moments.solvers import Settings

from .points import bulk_nodes
from .restriction import leeway, masses, restricted, zero_set
from .search import Search
from .semi_infinite import Block, SemiInfinite, unit_box

#: Moments with less depth than this, as a share of the total probability, count as lying on the boundary.
_SHALLOW = 2e-12
#: The depth is sought to within the first, which Newton's method reaches; a large one, to the second times
#: that.
_DEPTH_TOLERANCE, _DEPTH_LOOSENING = 1e-11, 1e5
#: A search that leaves the depth between the boundary and more than this has settled nothing.
_UNSETTLED_DEPTH = 1e-8
#: Rounding can move the mean of a combination by this share of its multipliers.
_MEAN_ROUNDING = 1e-13
_MAX_DENSE = 1_000_000


class Depth(NamedTuple):
    """Feasible `atoms`: many if the moments have room, or on the `face` where the combination `v` is 0."""

    atoms: CellAtoms
    face: SemiInfinite | None = None
    v: Array | None = None


class Infeasible(Exception):
    """The combination `v` of the constraints is nonnegative, but has mean `depth`.

    If that is 0, `beyond` has the face that it leaves, and a combination that is so on that face.
    """

    def __init__(self, v: Array, depth: float, beyond: tuple[SemiInfinite, Array] | None = None) -> None:
        self.v, self.depth, self.beyond = v, depth, beyond


def examine(program: SemiInfinite, noise: Array, settings: Settings) -> Depth | None:
    """Study the constraints of a program with no integrand; None if that did not succeed.

    Args:
        noise: how far rounding in the given numbers can have moved the right side of each equation.

    Raises:
        Infeasible: with the witness.
    """
    blocks, count = program.blocks(), len(program.cost)
    cells, t = bulk_nodes(program)
    columns = Columns.at(program, cells, t)
    weights = (program.mass[cells] >= 0) / columns.norm
    nodes = CellAtoms(cells, t, weights / columns.total(weights, count)[masses(program)].sum())
    spread = columns.total(nodes.weight, count)
    normalisation = Block({int(k): [spread[k]] for k in np.flatnonzero(spread)}, [1.0], equality=True)
    problem = program.with_blocks([*blocks, normalisation])
    # Closing the cells adds only to the edge of what is feasible, and makes the certificate exact there.
    closed = replace(
        problem,
        first=np.where(np.isinf(problem.lower), problem.first, problem.lower),
        last=np.where(np.isinf(problem.upper), problem.last, problem.upper),
    )

    tight = replace(settings, tol=_DEPTH_TOLERANCE)
    search = Search(closed, tight, lambda depth: max(1.0, _DEPTH_LOOSENING * abs(depth)))
    search.exchange(stop_above=_SHALLOW)
    if search.atoms is None:
        _refute(program, blocks, noise, settings)
        return None
    atoms = search.atoms.select(search.atoms.block < len(blocks))
    if search.lower > _SHALLOW:
        share = search.atoms.weight[search.atoms.block == len(blocks)].sum()
        inner = CellAtoms.joined(atoms, nodes._replace(weight=share * nodes.weight))
        inner = inner._replace(t=np.clip(inner.t, program.first[inner.block], program.last[inner.block]))
        return Depth(_reweighted(program, inner))
    if not (dual := search.dual or search.near_miss):
        return None
    v, depth = dual.v, float(program.cost @ dual.v)
    _judge(v, depth, noise)
    if depth > _UNSETTLED_DEPTH:
        return None
    reach = [
        *search.truncated.last[np.isinf(problem.upper)],
        *-search.truncated.first[np.isinf(problem.lower)],
    ]
    problem = problem.reaching(max(reach, default=1.0))
    allowed = noise + 2 * max(-depth, 0.0) * abs(spread)
    kept, nearest = zero_set(problem, atoms, v, abs(depth), allowed, settings)
    face = restricted(program, kept | {b: None for b, block in enumerate(blocks) if block.cell < 0})
    if nearest.moments is not None:
        face = replace(face, cost=nearest.moments, leeway=leeway(noise))
    elif (face.first == face.last).all():
        raise Infeasible(v, min(depth, 0.0), (face, nearest.multipliers))
    unchanged = np.array_equal(face.first, program.first) and np.array_equal(face.last, program.last)
    return None if unchanged and (face.first < face.last).any() else Depth(nearest.atoms, face, v)


def _reweighted(program: SemiInfinite, atoms: CellAtoms) -> CellAtoms:
    """Many atoms that nearly have the moments, with each weight changed by a small share so that they do."""
    columns = Columns.at(program, atoms.block, atoms.t)
    table = columns.matrix(len(program.cost)).multiply(atoms.weight * columns.norm)
    if np.prod(table.shape) > _MAX_DENSE:
        return atoms
    misses = program.cost - columns.total(atoms.weight, len(program.cost))
    shares = np.linalg.lstsq(table.toarray(), misses, rcond=SINGULAR_CUTOFF)[0]
    return atoms._replace(weight=atoms.weight * (1 + shares)) if abs(shares).max() < 1 else atoms


def _refute(program: SemiInfinite, blocks: list[Block], noise: Array, settings: Settings) -> None:
    """Look for a witness in the unit box. Constraints that not even signed weights can meet have no depth."""
    box = unit_box(sorted(set(program.variable.tolist())))
    search = Search(program.with_blocks(blocks + box), settings, lambda _: 1.0)
    search.exchange()
    if dual := search.dual or search.near_miss:
        _judge(dual.v, float(program.cost @ dual.v), noise)


def _judge(v: Array, depth: float, noise: Array) -> None:
    if depth < -_SHALLOW - abs(v) @ noise - _MEAN_ROUNDING * abs(v).sum():
        raise Infeasible(v, depth)
