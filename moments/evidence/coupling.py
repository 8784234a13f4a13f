"""One distribution of many items from the marginal of each. Its table of atoms is built on first use."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Mapping
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq

from moments._typing import Array, Index
from moments.checker.evidence import Atoms
from moments.checker.exact import nearest
from moments.checker.separable import Coupled
from moments.language import terms
from moments.language.evaluate import evaluate
from moments.language.terms import Term, Variable

from .distribution import Distribution, columns, is_flat

#: Quantiles that differ by less than this share count as one.
_SAME_QUANTILE = 1e-13
#: With more variables than this, the atoms are counted and not listed.
_MOST_LISTED = 12


class MatchedQuantiles(NamedTuple):
    """Joint atoms with `weights`. In each row of `points`, an item's atom lasts for `lengths` of them."""

    weights: Array
    points: Array
    lengths: Index

    @classmethod
    def of(cls, items: Index, points: Array, weights: Array) -> MatchedQuantiles:
        """Quantiles are counted from the nearer end, so that a tiny weight there keeps its digits."""
        order = np.lexsort((points, items))
        items, points = items[order], points[order]
        is_new = np.append(True, (np.diff(items) != 0) | (np.diff(points) != 0))
        items, points, weights = (
            items[is_new],
            points[is_new],
            np.bincount(np.cumsum(is_new) - 1, weights[order]).astype(float),
        )
        ranks = np.arange(len(items)) - np.searchsorted(items, items)
        table, masses = np.zeros((2, items[-1] + 1, ranks.max() + 1))
        table[items, ranks], masses[items, ranks] = points, weights / np.bincount(items, weights)[items]
        below, above = masses.cumsum(axis=1)[:, :-1], masses[:, ::-1].cumsum(axis=1)[:, -2::-1]
        is_low = below <= above * (1 + _SAME_QUANTILE)
        (lows, from_first), (highs, from_last) = _distinct(below[is_low]), _distinct(above[~is_low])
        joint = np.concatenate([np.diff(lows), [1 - lows[-1] - highs[-1]], np.diff(highs)[::-1]])
        ends = np.zeros(below.shape, int)
        ends[is_low], ends[~is_low] = from_first, len(joint) - from_last
        return cls(joint, table, np.diff(ends, axis=1, prepend=0, append=len(joint)))

    def table(self) -> Array:
        """A row for each joint atom."""
        return np.repeat(self.points.ravel(), self.lengths.ravel()).reshape(len(self.points), -1).T


def _distinct(quantiles: Array) -> tuple[Array, Index]:
    """0 and the distinct `quantiles` in order, and the place of each among those."""
    values, places = np.unique(np.append(0.0, quantiles), return_inverse=True)
    is_new = np.append(True, np.diff(values) > _SAME_QUANTILE * values[1:])
    return values[is_new], (np.cumsum(is_new) - 1)[places[1:]]


class Coupling(Distribution):
    """Within each stratum of a CVaR the items rise together, so it has fewer atoms than they have in all."""

    _atoms: Coupled

    def __init__(self, atoms: Coupled, values: Mapping[Variable, float]) -> None:
        vars(self).update(_atoms=atoms, _values=values)

    @cached_property
    def _variables(self) -> tuple[Variable, ...]:
        return columns(self._atoms.variables)

    @cached_property
    def weights(self) -> Array:
        return np.concatenate([share * own.weights for share, own in self._strata])

    @cached_property
    def points(self) -> Array:
        tables = [own.table() for _, own in self._strata]
        found = tables[0] if len(tables) == 1 else np.vstack(tables)
        if len(self._variables) > len(self._items):
            drawn, found = found, np.tile([x.value for x in self._variables], (len(found), 1))
            found[:, [x in self._items for x in self._variables]] = drawn
        return found[:, 0] if is_flat(self._variables) else found

    @cached_property
    def _items(self) -> dict[Variable, int]:
        return {x: k for k, x in enumerate(self._atoms.variables)}

    @cached_property
    def _strata(self) -> list[tuple[float, MatchedQuantiles]]:
        atoms, found = self._atoms, []
        strata, items = np.divmod(atoms.functions, len(atoms.variables))
        for k, (low, high) in enumerate(pairwise([fmpq(0), *atoms.levels, fmpq(1)])):
            own = (strata == k) & (np.asarray(atoms.weights) > 0)
            matched = MatchedQuantiles.of(items[own], atoms.points[own] + 0.0, np.asarray(atoms.weights)[own])
            found.append((nearest(high - low), matched))
        return found

    def _with(self, atoms: Atoms, values: Mapping[Variable, float]) -> Distribution:
        return Coupling(atoms, values) if isinstance(atoms, Coupled) else super()._with(atoms, values)

    def _mean(self, term: Term, values: Mapping[Variable, float] | None = None) -> float:
        """A term in one item needs only that item's atoms."""
        randoms = terms.variables([term], "random")
        if len(randoms) != 1 or randoms[0] not in self._items:
            return super()._mean(term, values)
        atoms = self._atoms
        own = atoms.functions % len(atoms.variables) == self._items[randoms[0]]
        given: list[Any] = [{randoms[0]: atoms.points[own]}, values or {}, self._values]
        return float(np.sum(np.asarray(atoms.weights)[own] * evaluate(term, ChainMap(*given))))

    def __repr__(self) -> str:
        if len(self._variables) <= _MOST_LISTED:
            return super().__repr__()
        return f"{len(self.weights):,} atoms in {len(self._variables):,} variables"
