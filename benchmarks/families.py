"""Suprema whose values are theorems. Each family makes one thing harder and harder."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

import moments as mo
from moments import E, P
from moments.methods.protocol import ConicForm

from .textbook import Piece, by_subsets, on_the_line, powers

INF = math.inf


class Instance(NamedTuple):
    """One supremum twice: as a user of this library states it, and as a textbook's conic program."""

    name: str
    theorem: str
    answer: float
    problem: mo.Problem
    textbook: Callable[[], ConicForm]
    #: A large instance goes only to the solvers that heed a time limit; CVXOPT would take minutes.
    large: bool = False


def most_excess(mean: float, std: float, level: float) -> float:
    """Scarf's bound on `E[pos(x - level)]`. For `x >= 0` it needs `2 * mean * level >= E[x**2]`."""
    return (math.hypot(std, level - mean) - (level - mean)) / 2


def scale() -> Iterator[Instance]:
    """Three bounds in ever larger or smaller units, and with the deviation ever further below the mean."""
    for mean, std in [
        (1, 0.3),
        (100, 30),
        (900, 122),
        (1e6, 3e5),
        (1e9, 3e8),
        (1e-6, 3e-7),
        (1e4, 3),
        (5e7, 3),
    ]:
        label, level = f"mean={mean:g}-std={std:g}", mean + 2 * std
        answer = most_excess(mean, std, level)
        yield _excess(f"excess-{label}", "Scarf", answer, [mean, std], level)
        answer = std**2 / (std**2 + (level - mean) ** 2)
        yield _tail(f"tail-{label}", "Cantelli", answer, [mean, std], level)
    for mean in (1, 1e-9, 1e9):
        yield _tail(f"tail-mean={mean:g}", "Markov", 1 / 4, [mean], 4 * mean)


def degree() -> Iterator[Instance]:
    """The tail beyond a Gauss node, given normal moments: at most the weight of the nodes from there on."""
    for top in (4, 6, 8, 12, 16, 20):
        nodes, weights = hermegauss(top // 2 + 1)
        first = np.searchsorted(nodes, 0.5)
        level, x = float(nodes[first]), mo.Random("x")
        normal = [0 if k % 2 else math.prod(range(1, k, 2)) for k in range(top + 1)]
        known = mo.AmbiguitySet([E(x**k) == normal[k] for k in range(1, top + 1)])
        pieces = [Piece(-INF, level, [0], powers(top)), Piece(level, INF, [1], powers(top))]
        yield Instance(
            f"degree={top}",
            "Chebyshev-Markov-Stieltjes",
            weights[first:].sum() / weights.sum(),
            known.sup(P(x >= level)),
            partial(on_the_line, pieces, normal),
        )


def partitions() -> Iterator[Instance]:
    """The mean, given each cell's probability `p` and second moment `s`: at most the sum of `sqrt(p * s)`."""
    for count in (2, 8, 32, 128):
        x, cells = mo.Random("x", lower=0, upper=256), list(pairwise(np.linspace(0, 256, count + 1).tolist()))
        seconds = [(left**2 + left * right + right**2) / 3 / count for left, right in cells]
        events = [(x >= left) & (x < right) for left, right in cells]
        rows = [P(event) == 1 / count for event in events]
        rows += [E(x**2 * mo.indicator(event)) == s for event, s in zip(events, seconds, strict=True)]
        pieces = [Piece(*cell, [0, 1], {k: [1], count + k: [0, 0, 1]}) for k, cell in enumerate(cells)]
        yield Instance(
            f"cells={count}",
            "Cauchy-Schwarz",
            math.fsum(math.sqrt(s / count) for s in seconds),
            mo.AmbiguitySet(rows).sup(E(x)),
            partial(on_the_line, pieces, [1 / count] * count + seconds),
        )


def items() -> Iterator[Instance]:
    """Lost sales of items that are each stocked half a deviation above the mean: the sum of Scarf's bounds.

    The items' worst cases are then one two-point law in different units. A mixture of independent and
    identical draws from it has any common correlation from 0 to 1.
    """
    for count in (2, 3, 4, 6):
        steps = np.arange(count, dtype=np.float64)
        price, mean, std = 5.0 + steps, 100.0 + 50 * steps, 20.0 + 5 * steps
        order, cov = mean + std / 2, np.outer(std, std) * (0.25 + 0.75 * np.eye(count))
        x = mo.Random("x", size=count)
        known = mo.AmbiguitySet([E(x) == mean, E(mo.outer(x - mean)) == cov])
        yield Instance(
            f"items={count}",
            "Scarf, item by item",
            math.fsum(price * [*map(most_excess, mean, std, order)]),
            known.sup(E(price @ mo.pos(x - order))),
            partial(by_subsets, price, order, mean, cov),
            large=count > 4,
        )


def degeneracy() -> Iterator[Instance]:
    """Moments on or near the edge of the possible, bounds that no law attains, and ties."""
    # On [0, 100] with mean 20 the chord bounds the excess over 50, and only its two ends have deviation 40.
    yield _excess("largest-variance", "Edmundson-Madansky", 10, [20, 40], 50, upper=100)
    yield _excess("chord", "Edmundson-Madansky", 10, [20], 50, upper=100)
    yield _excess("no-variance", "a point mass", 10, [100, 0], 90)
    yield _excess("little-variance", "Scarf", most_excess(100, 1e-3, 100), [100, 1e-3], 100)
    yield _excess("not-attained", "the excess is below the mean", 100, [100], 150)
    yield _excess("branches-meet", "Scarf", most_excess(100, 50, 62.5), [100, 50], 62.5)
    yield _tail("spare-variance", "Markov", 1 / 2, [100, 200], 200)
    yield _tail("every-tail-law", "a probability is at most 1", 1, [100, 30], 50)


FAMILIES = {family.__name__: family for family in (scale, degree, partitions, items, degeneracy)}


def _excess(
    name: str, theorem: str, answer: float, given: Sequence[float], level: float, upper: float = INF
) -> Instance:
    x, known, raw = _given(given, upper)
    pieces = [Piece(0, upper, gain, powers(len(given))) for gain in ([0], [-level, 1])]
    return Instance(name, theorem, answer, known.sup(E(mo.pos(x - level))), partial(on_the_line, pieces, raw))


def _tail(name: str, theorem: str, answer: float, given: Sequence[float], level: float) -> Instance:
    x, known, raw = _given(given, INF)
    pieces = [Piece(0, level, [0], powers(len(given))), Piece(level, INF, [1], powers(len(given)))]
    return Instance(name, theorem, answer, known.sup(P(x >= level)), partial(on_the_line, pieces, raw))


def _given(given: Sequence[float], upper: float) -> tuple[mo.Random, mo.AmbiguitySet, list[float]]:
    """A variable on `[0, upper]` with a mean and perhaps a deviation, and its raw moments."""
    x, (mean, *spread) = mo.Random("x", lower=0, upper=upper), given
    known = mo.AmbiguitySet([E(x) == mean, *(E((x - mean) ** 2) == std**2 for std in spread)])
    return x, known, [1, mean, *(mean**2 + std**2 for std in spread)]
