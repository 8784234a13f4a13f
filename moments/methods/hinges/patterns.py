"""Patterns, the 0/1 vectors that say which hinges are on, and the search for the best of them."""

import time
from dataclasses import dataclass

import numpy as np

from moments._typing import Array

#: The most hinges whose patterns are all tried.
MAX_ENUMERATED = 30
#: Scores held at once, few enough to stay in the cache.
_CACHED_SCORES = 1 << 16


@dataclass(frozen=True, eq=False)
class Score:
    """`(s - base) @ levels + |(s - base) @ factor - centre|**2 / 2` as a function of the pattern `s`.

    Counting from a likely pattern `base` keeps the huge terms of rare hinges out of the other scores.
    """

    base: Array
    levels: Array
    factor: Array
    centre: Array

    def __call__(self, patterns: Array) -> Array:
        changes = patterns - self.base
        return changes @ self.levels + ((changes @ self.factor - self.centre) ** 2).sum(axis=1) / 2

    def climb(self, patterns: Array) -> Array:
        """The first step and the end of a steepest ascent, by single flips, from each pattern."""
        gram = self.factor @ self.factor.T
        patterns, moving = patterns.copy(), np.arange(len(patterns))
        slopes = self.levels + ((patterns - self.base) @ self.factor - self.centre) @ self.factor.T
        for step in range(2 * len(gram)):
            signs = 1 - 2 * patterns[moving]
            gains = signs * slopes[moving] + gram.diagonal() / 2
            flips = gains.argmax(axis=1)
            # The first flip is forced, to leave a pattern that is already a peak.
            rising = np.flatnonzero((gains.max(axis=1) > 0) | (step == 0))
            moving, flips, signs = moving[rising], flips[rising], signs[rising, flips[rising]]
            patterns[moving, flips] += signs
            slopes[moving] += signs[:, None] * gram[flips]
            if step == 0:
                first = patterns.copy()
            if not len(moving):
                break
        return np.vstack([first, patterns])

    def search(self, count: int, deadline: float) -> tuple[float, Array] | None:
        """The highest score of all and up to `count` high patterns; None if time runs out.

        With the pattern cut in two, the scores of all pairs of halves are one matrix product.
        """
        hinges = len(self.base)
        cut = hinges - hinges // 2 + (1 if hinges > 5 else 0)
        heads, tails = every_pattern(cut), every_pattern(hinges - cut)
        head, tail = heads - self.base[:cut], tails - self.base[cut:]
        near, far = head @ self.factor[:cut] - self.centre, tail @ self.factor[cut:]
        own = head @ self.levels[:cut] + (near**2).sum(axis=1) / 2
        left = np.column_stack([near @ self.factor[cut:].T, np.ones(len(head))])
        right = np.vstack([tail.T, tail @ self.levels[cut:] + (far**2).sum(axis=1) / 2])

        partners = np.empty(len(head), int)
        height = max(_CACHED_SCORES // len(tail), 16)
        for start in range(0, len(head), height):
            if start and time.monotonic() > deadline:
                return None
            partners[start : start + height] = (left[start : start + height] @ right).argmax(axis=1)
        scores = own + (left * right.T[partners]).sum(axis=1)
        best = np.argsort(-scores)[:count]
        patterns = np.hstack([heads[best], tails[partners[best]]])
        return float(max(scores[best[0]], self(patterns).max())), patterns


def every_pattern(hinges: int) -> Array:
    return (np.arange(1 << hinges)[:, None] >> np.arange(hinges) & 1).astype(float)


def fresh(patterns: Array, known: Array) -> Array:
    """`patterns` in their order, without repeats and without those in `known`."""
    packed = np.packbits(np.vstack([known, patterns]) > 0, axis=1)
    _, first = np.unique(np.ascontiguousarray(packed).view(f"V{packed.shape[1]}"), return_index=True)
    return patterns[np.sort(first[first >= len(known)]) - len(known)]


def first_patterns(loading: Array, chances: Array, shares: Array, count: int) -> Array:
    """About `count` patterns of normal draws that switch the hinges on with `chances`.

    With them come the neighbours of the likeliest pattern, so that every hinge varies, and a chain of nested
    patterns with `shares` in its hull, so that the best decision against the set is finite.
    """
    hinges = len(chances)
    if 1 << hinges <= 2 * count:
        return every_pattern(hinges)
    draws = np.random.default_rng(0).standard_normal((count, loading.shape[1])) @ loading.T
    ranks = (draws.argsort(axis=0).argsort(axis=0) + 0.5) / count
    chain = np.tri(hinges + 1, hinges, -1)[:, np.argsort(np.argsort(-shares))]
    likeliest = np.round(chances)
    patterns = np.vstack([likeliest, abs(likeliest - np.eye(hinges)), chain, ranks > 1 - chances])
    return fresh(patterns, patterns[:0])
