"""A graph of maxima as arrays, and the paths of a flow on it."""

from __future__ import annotations

import numpy as np

from moments._typing import Array, Index
from moments.checker.paths import SINK, SOURCE, PathGraph

#: What is left of a flow or of a mass is rounding if it is below this share of what there was.
USED_UP = 1e-13


class Network:
    """The arcs of a graph, as arrays. The first is the only one that leaves the source.

    Attributes:
        carriers, carried: an arc and a piece that it adds, for each such pair.
    """

    def __init__(self, graph: PathGraph) -> None:
        tails, heads, arguments, weights, pieces = zip(*graph.arcs, strict=True)
        states, ends = np.unique([SINK, SOURCE, *tails, *heads], return_inverse=True)
        self.graph, self.states = graph, len(states)
        self.tails, self.heads = ends[2:].reshape(2, -1)
        self.arguments, self.weights = np.array(arguments), np.array(list(map(float, weights)))
        self.carriers = np.repeat(np.arange(len(pieces)), list(map(len, pieces)))
        self.carried = np.array([piece for own in pieces for piece in own], int)

    def __len__(self) -> int:
        return len(self.tails)

    def sole_carriers(self) -> tuple[Index, Index]:
        """The arcs, but for the first, that add a piece which no other adds; and one such piece of each."""
        is_sole = (np.bincount(self.carried)[self.carried] == 1) & (self.carriers > 0)
        arcs, first = np.unique(self.carriers[is_sole], return_index=True)
        return arcs, self.carried[is_sole][first]

    def totals(self, gains: Array) -> Array:
        """For each arc, the sum of the gains of its pieces."""
        return np.bincount(self.carriers, gains[self.carried], len(self)).astype(float)

    def to_go(self, lengths: Array) -> Array:
        """For each state, the longest path from there to the sink."""
        found = [-np.inf] * self.states
        found[SINK] = 0.0
        arcs = zip(self.tails.tolist(), self.heads.tolist(), lengths.tolist(), strict=True)
        for tail, head, length in reversed(list(arcs)):
            found[tail] = max(found[tail], length + found[head])
        return np.array(found)


class Decomposition:
    """Splits a flow into paths. The least flow goes first, so that rounding falls on the large ones."""

    def __init__(self, network: Network, flows: Array) -> None:
        self._flows, self._tails, self._heads = flows, network.tails.tolist(), network.heads.tolist()
        self._into, self._out_of = ([list[int]() for _ in range(network.states)] for _ in range(2))
        for arc, (tail, head) in enumerate(zip(self._tails, self._heads, strict=True)):
            self._out_of[tail].append(arc)
            self._into[head].append(arc)

    def paths(self) -> tuple[list[list[int]], list[float]]:
        """The arcs of each path, and its mass."""
        left, used = self._flows.copy(), np.flatnonzero(self._flows > 0)
        paths, masses = [], []
        while len(used):
            least = int(used[np.argmin(left[used])])
            path = self.through(least, left)
            if (mass := left[path].min()) > 0:
                paths.append(path)
                masses.append(mass)
                left[path] -= mass
            left[least] = 0.0
            left[path] *= left[path] > USED_UP * self._flows[path]
            used = used[left[used] > 0]
        return paths, masses

    def through(self, arc: int, flows: Array) -> list[int]:
        """The path that follows the largest flows from both ends of `arc`."""
        path = [arc]
        for ends, onward in ((self._tails, self._into), (self._heads, self._out_of)):
            last = arc
            while options := onward[ends[last]]:
                last = max(options, key=flows.item)
                path.append(last)
        return path
