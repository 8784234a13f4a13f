"""Whether the moments are feasible with room to spare, only just, or not at all.

The depth of the moments is the largest share of a fixed, spread-out distribution that a feasible one can
contain. It is a moment problem itself, with room on all sides. Its certificate is a combination of the
constraints that is nonnegative on the support and whose mean is the depth. So a negative depth is a proof of
infeasibility, and at depth zero every feasible distribution lives where that combination vanishes.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from moments._typing import Array, Mask
from moments.solvers import Settings, Verdict
from moments.solvers.linear import maximise

from .atoms import CellAtoms, Columns
from .extrema import local_minima
from .points import Points, bulk_nodes
from .search import Search
from .semi_infinite import Block, SemiInfinite, horner

#: Moments with less depth than this count as lying on the boundary.
SHALLOW = 2e-12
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
    blocks, count = [program.block(b) for b in range(len(program.first))], len(program.cost)
    cells, t = bulk_nodes(program)
    columns = Columns.at(program, cells, t)
    weights = (program.mass[cells] >= 0) / columns.norm
    nodes = CellAtoms(cells, t, weights / columns.total(weights, count)[_masses(program)].sum())
    spread = columns.total(nodes.weight, count)
    normalisation = Block({int(k): [spread[k]] for k in np.flatnonzero(spread)}, [1.0], equality=True)
    problem = program.with_blocks([*blocks, normalisation])
    # Closing the cells adds only to the edge of what is feasible, and makes the witness exact at their ends.
    closed = replace(
        problem,
        first=np.where(np.isinf(problem.lower), problem.first, problem.lower),
        last=np.where(np.isinf(problem.upper), problem.last, problem.upper),
    )

    search = Search(closed, replace(settings, tol=1e-11), lambda depth: max(1.0, 1e5 * abs(depth)))
    search.exchange(enough=SHALLOW)
    if search.atoms is None:
        _refute(program, blocks, noise, settings)
        return None
    atoms = search.atoms.select(search.atoms.block < len(blocks))
    if search.lower > SHALLOW:
        share = search.atoms.weight[search.atoms.block == len(blocks)].sum()
        inner = CellAtoms.joined(atoms, nodes._replace(weight=share * nodes.weight))
        inner = inner._replace(t=np.clip(inner.t, program.first[inner.block], program.last[inner.block]))
        return Depth(_reweighted(program, inner))
    if not (dual := search.dual or search.nearly):
        return None
    v, depth = dual.v, float(program.cost @ dual.v)
    _judge(v, depth, noise)
    if depth > 1e-8:
        return None
    reach = [*search.home.last[np.isinf(problem.upper)], *-search.home.first[np.isinf(problem.lower)]]
    problem = problem.reaching(max(reach, default=1.0))
    kept, nearest = _face(problem, atoms, v, abs(depth), noise + 2 * max(-depth, 0.0) * abs(spread), settings)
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
    shares = np.linalg.lstsq(table.toarray(), misses, rcond=1e-12)[0]
    return atoms._replace(weight=atoms.weight * (1 + shares)) if abs(shares).max() < 1 else atoms


def leeway(noise: Array) -> float:
    """How far atoms on a face may miss its moments."""
    return min(10 * noise.max(), 1e-8)


def _refute(program: SemiInfinite, blocks: list[Block], noise: Array, settings: Settings) -> None:
    """Look for a witness in the unit box. Constraints that not even signed weights can meet have no depth."""
    box = [Block({k: [sign]}, [-1.0]) for k in sorted(set(program.variable.tolist())) for sign in (1.0, -1.0)]
    search = Search(program.with_blocks([*blocks, *box]), settings, lambda _: 1.0)
    search.exchange()
    if dual := search.dual or search.nearly:
        _judge(dual.v, float(program.cost @ dual.v), noise)


def _judge(v: Array, depth: float, noise: Array) -> None:
    if depth < -SHALLOW - abs(v) @ noise - 1e-13 * abs(v).sum():
        raise Infeasible(v, depth)


def _masses(program: SemiInfinite) -> Mask:
    return np.isin(np.arange(len(program.cost)), program.mass)


class NearestMoments(NamedTuple):
    """The best `atoms` on some points, their `moments` if near enough, and what shows their miss."""

    atoms: CellAtoms
    moments: Array | None
    multipliers: Array


def _face(
    problem: SemiInfinite, atoms: CellAtoms, v: Array, depth: float, noise: Array, settings: Settings
) -> tuple[dict[int, list[float] | None], NearestMoments]:
    """The witness's zeros in each block (None for all of it), and the nearest moments they can meet.

    Keeping too much does no harm, so whatever the witness does not clearly rule out is kept.
    """
    slack, count = problem.slack(v), len(problem.first) - 1
    whole = (abs(slack).max(axis=1) < 1e-7 * max(1.0, abs(v).max()) + 1e4 * depth) | (problem.mass < 0)
    blocks, t = local_minima(problem, slack)
    zero = 1e-7 + 1e4 * depth
    zeros = CellAtoms(blocks, t, t).select(Columns.at(problem, blocks, t).slack(v) < zero)
    # The atoms are known to more digits than the zeros that they sit on.
    unmatched = [
        not (abs(atoms.t[atoms.block == b] - x) < 1e-4 * max(1.0, abs(x))).any()
        for b, x, _ in zip(*zeros, strict=True)
    ]
    blocks, t = bulk_nodes(problem)
    found = CellAtoms.joined(
        atoms, zeros.select(np.array(unmatched, bool)), CellAtoms(blocks, t, t).select(whole[blocks])
    )
    # An atom at an open end belongs to the cell that owns that point, so failing all else the ends take part.
    owners, ends = np.tile(np.arange(count + 1), 2), np.concatenate([problem.first, problem.last])
    wider = CellAtoms.joined(
        found, CellAtoms(owners, ends, ends).select(Columns.at(problem, owners, ends).slack(v) < zero)
    )
    for choice, reach in product((found, wider), (1e-6, 0.0)):
        blocks, t = _snapped(problem, choice.select(choice.block < count), whole, reach)
        if (nearest := nearest_moments(problem, (blocks, t), noise, settings)).moments is not None:
            break
    kept: dict[int, list[float] | None] = {int(b): sorted(set(t[blocks == b].tolist())) for b in set(blocks)}
    return kept | {int(b): None for b in np.flatnonzero(whole[:count])}, nearest


def _snapped(problem: SemiInfinite, atoms: CellAtoms, whole: Mask, reach: float) -> Points:
    """The atoms, moved to an end of their block if it is within `reach`, and without those at a limit."""
    blocks, t = atoms.block, atoms.t
    lost = atoms.at_limit(problem)
    for ends, stops in ((problem.lower, problem.first), (problem.upper, problem.last)):
        close = (abs(t - ends[blocks]) <= reach) & ~whole[blocks] & (problem.step[blocks] == 0)
        t, lost = np.where(close, ends[blocks], t), lost | (close & (ends != stops)[blocks])
    kept = ~lost | whole[blocks]
    return blocks[kept], t[kept]


def nearest_moments(
    problem: SemiInfinite, points: Points, noise: Array, settings: Settings
) -> NearestMoments:
    """The distribution on `points` that comes nearest to the moments; it counts if it is within `noise`."""
    from scipy import sparse

    count, size = len(problem.cost), len(points[1])
    if not size:
        return NearestMoments(CellAtoms(*points, np.zeros(0)), None, np.zeros(count))
    columns = Columns.at(problem, *points)
    matrix, allowed = columns.matrix(count), 1e-11 + 10 * noise + 10 * noise.max() * _masses(problem)
    elastic = sparse.hstack([matrix, sparse.eye_array(count), -sparse.eye_array(count)])
    penalty = allowed.min() / allowed
    gain = np.concatenate([np.zeros(size), -penalty, -penalty])
    found = maximise(gain, elastic, problem.cost, seconds=settings.seconds_left)
    weights = np.maximum(found.x[:size], 0.0)
    met = matrix @ weights
    near = found.verdict == Verdict.SOLVED and (abs(met - problem.cost) <= allowed).all()
    return NearestMoments(CellAtoms(*points, weights / columns.norm), met if near else None, found.y)


def restricted(program: SemiInfinite, kept: Mapping[int, list[float] | None]) -> SemiInfinite:
    """`program` with each block cut down to some points, or kept whole where there is None for them."""
    blocks = []
    for b in range(len(program.first)):
        block, found = program.block(b), kept.get(b, [])
        blocks += [block] if found is None else [_at(block, t) for t in found]
    return program.with_blocks(blocks or [Block({0: [0.0]}, [0.0])])


def _at(block: Block, t: float) -> Block:
    def value(poly: list[float]) -> list[float]:
        return horner(np.array([poly]), np.array([t])).tolist()

    polys = {k: value(poly) for k, poly in block.polys.items()}
    return block._replace(
        polys=polys, target=value(block.target), lower=t, upper=t, first=t, last=t, step=0.0
    )
