"""The points that an exchange starts from."""

from __future__ import annotations

import numpy as np

from moments.core.semi_infinite.points import Points, block_ends

from .semi_infinite import SemiInfinite, chebyshev_nodes

#: In a cell's own variable: the first points on the way to a distant end.
_TRAIL = np.array([5.0, 10.0, 30.0, 1e2, 1e3, 1e4, 1e6, 1e9, 1e12])


def seeds(program: SemiInfinite) -> Points:
    """The ends of each block, nodes near its anchor, and a trail towards each distant end."""
    curved = np.flatnonzero(program.degree > 1)
    trail = curved.repeat(2 * len(_TRAIL)), np.tile([*_TRAIL, *-_TRAIL], len(curved))
    blocks, t = zip(bulk_nodes(program), block_ends(program), trail, strict=True)
    return np.concatenate(blocks), np.concatenate(t)


def bulk_nodes(program: SemiInfinite) -> Points:
    """More points of each block than its degree, spread near its anchor."""
    degree = program.target.shape[1] - 1
    radius = np.maximum(2.0 + degree / 3, (degree + 1) * program.step)
    lower, upper = np.maximum(program.first, -radius), np.minimum(program.last, radius)
    nodes = chebyshev_nodes(lower, upper, 2 * max(degree, 1) + 1)
    blocks = np.arange(len(nodes)).repeat(nodes.shape[1])
    return blocks, program.onto_lattice(blocks, nodes.ravel())
