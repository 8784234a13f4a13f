"""Exact weights for atoms: their shares in a tail, and polynomials that solve linear equations."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

from flint import fmpq, fmpq_mat

from moments.checker.exact import Poly, Rational
from moments.checker.piecewise import ONE, ZERO

#: The most independent equations that are solved.
MAX_EQUATIONS = 10


def tail_shares(
    losses: Sequence[Rational] | Sequence[float], weights: Sequence[Rational], mass: Rational
) -> tuple[list[Rational], int]:
    """Each atom's exact share in the `mass` with the largest losses, and the last atom that has one."""
    left, shares, last = mass * sum(weights, fmpq(0)), [fmpq(0)] * len(weights), 0
    for i in sorted(range(len(weights)), key=losses.__getitem__, reverse=True):
        if left > 0 and weights[i] > 0:
            shares[i], last = min(left / weights[i], fmpq(1)), i
            left -= shares[i] * weights[i]
    return shares, last


def corrected(rows: Sequence[Sequence[Poly]], weights: Sequence[Poly], at: Rational) -> list[Poly] | None:
    """`weights * (1 + B'y)`, times a polynomial, for the `y` that makes each row's product with it 0.

    `B` has the rows at the point `at`, where this is the least change in the sense of least squares.
    """
    fixed = [
        [entry(at) if weight else fmpq(0) for entry, weight in zip(row, weights, strict=True)] for row in rows
    ]
    if not (fixed and weights):
        return list(weights)
    echelon, rank = fmpq_mat(fixed).transpose().rref()
    if rank > MAX_EQUATIONS:
        return None
    kept = [next(j for j, entry in enumerate(row) if entry) for row in echelon.tolist()[:rank]]
    system = []
    for i in kept:
        weighted = [entry * weight for entry, weight in zip(rows[i], weights, strict=True)]
        products = [sum((a * b for a, b in zip(weighted, fixed[j], strict=True)), ZERO) for j in kept]
        system.append([*products, -sum(weighted, ZERO)])
    determinant, solution = _by_elimination(system)
    factors = [
        sum((y * fixed[j][i] for y, j in zip(solution, kept, strict=True)), determinant)
        for i in range(len(weights))
    ]
    found = [factor * weight for factor, weight in zip(factors, weights, strict=True)]
    common = ZERO
    for weight in found:
        common = common.gcd(weight)
    if not (common(at) and determinant(at)):
        return found
    return [weight // common * (common(at) / determinant(at)) for weight in found]


def corrected_plan(
    rows: Sequence[Sequence[Poly]],
    weights: Sequence[Poly],
    sources: Sequence[Rational | None],
    shares: Mapping[Rational, Rational],
    at: Rational,
) -> list[Poly] | None:
    """As `corrected`, where the atoms from each sample are to have its share of their total.

    The atoms that are the only ones of their samples have one unknown together, which is that total.
    """
    counts = Counter(sources)
    lone = {i: shares[one] for i, one in enumerate(sources) if one is not None and counts[one] == 1}
    rest = [i for i in range(len(weights)) if i not in lone]
    merged = [[sum((row[i] * lone[i] for i in lone), ZERO), *(row[i] for i in rest)] for row in rows]
    for sample in (sample for sample in shares if counts[sample] > 1):
        merged.append([-shares[sample] * ONE, *((sources[i] == sample) * ONE for i in rest)])
    total = sum((weight for weight, one in zip(weights, sources, strict=True) if one is not None), ZERO)
    if (found := corrected(merged, [total, *(weights[i] for i in rest)], at)) is None:
        return None
    own = {i: found[0] * share for i, share in lone.items()} | dict(zip(rest, found[1:], strict=True))
    return [own[i] for i in range(len(weights))]


def _by_elimination(system: list[list[Poly]]) -> tuple[Poly, list[Poly]]:
    """A determinant, and the solution times it, of equations whose last entries are their right sides.

    Bareiss's divisions are exact, so every entry stays a polynomial.
    """
    previous = ONE
    for k in range(len(system)):
        system[k:] = sorted(system[k:], key=lambda row: row[k].is_zero())
        pivot = system[k]
        if pivot[k].is_zero():
            return ZERO, [ZERO] * len(system)
        system = [
            row
            if row is pivot
            else [(pivot[k] * a - row[k] * b) // previous for a, b in zip(row, pivot, strict=True)]
            for row in system
        ]
        previous = pivot[k]
    return previous, [row[-1] for row in system]
