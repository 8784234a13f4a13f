"""The real roots of rational polynomials, as numbers that compare exactly."""

from __future__ import annotations

from dataclasses import dataclass
from functools import total_ordering
from itertools import pairwise
from typing import Any, TypeAlias

from flint import ctx, fmpq, fmpq_poly

from .exact import Budget, Poly, Rational, bits

Real: TypeAlias = Any  # Rational | Root
X = fmpq_poly([0, 1])
#: The bits to which a root is enclosed before a polynomial is bounded there.
SHARP_BITS = 300


def sign(value: Rational) -> int:
    return (value > 0) - (value < 0)


@total_ordering
@dataclass(eq=False)
class Root:
    """The only root between `lower` and `upper` of `poly`, which is monic, irreducible and not linear."""

    poly: Poly
    lower: Rational
    upper: Rational
    budget: Budget

    def halve(self) -> None:
        middle = (self.lower + self.upper) / 2
        self.lower, self.upper = (self.lower, middle) if self < middle else (middle, self.upper)

    def floor(self) -> Any:
        while self.upper - self.lower > 1:
            self.halve()
        whole = self.upper.floor()
        return whole - 1 if self < fmpq(whole) else whole

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Root) or self.poly != other.poly:
            return False
        return other.lower < self < other.upper

    def __lt__(self, other: Real) -> bool:
        self.budget.spend(2)
        if not isinstance(other, Root):
            if not self.lower < other < self.upper:
                return other >= self.upper
            self.budget.spend(2, bits(self.poly) + self.poly.degree() * other.height_bits())
            return sign(self.poly(other)) != sign(self.poly(self.lower))
        if self == other:
            return False
        while other.lower < self < other.upper:
            other.halve()
        return self < other.lower

    def __rsub__(self, number: Rational) -> Root:
        mirrored = self.poly(number - X) * (-1) ** self.poly.degree()
        return Root(mirrored, number - self.upper, number - self.lower, self.budget)


def real_roots(poly: Poly, budget: Budget) -> list[Real]:
    """The distinct real roots, in order."""
    if poly.degree() < 2:
        return [-poly[0] / poly[1]] if poly.degree() == 1 else []
    budget.spend(2 * poly.degree() ** 2, bits(poly))
    found: list[Real] = []
    for factor, _ in poly.factor()[1]:
        monic = factor / factor[factor.degree()]
        found += [-monic[0]] if monic.degree() == 1 else _isolate(monic, budget)
    return sorted(found)


def sharp_roots(poly: Poly) -> list[Real]:
    """The distinct real roots, each irrational one within a very short interval that Arb guarantees."""
    if poly.degree() < 2:
        return real_roots(poly, Budget())
    found: list[Real] = []
    for factor, _ in poly.factor()[1]:
        monic = factor / factor[factor.degree()]
        if monic.degree() == 1:
            found.append(-monic[0])
            continue
        with ctx.workprec(SHARP_BITS):
            balls = [root.real for root, _ in monic.complex_roots() if root.imag == 0]
            ends = [[end.man_exp() for end in (ball.lower(), ball.upper())] for ball in balls]
        intervals = [[m * fmpq(2) ** int(e) for m, e in pair] for pair in ends]
        found += [Root(monic, lower, upper, Budget()) for lower, upper in intervals]
    return found


def sharpened(number: Real) -> tuple[Rational, Rational]:
    """A very short interval that holds `number`."""
    if isinstance(number, Root) and (number.upper - number.lower) * 2**200 > abs(number.lower):
        sharp = next(root for root in sharp_roots(number.poly) if number == root)
        number.lower, number.upper = enclosure(sharp)
    return enclosure(number)


def sign_at(poly: Poly, point: Real, budget: Budget) -> int:
    if not isinstance(point, Root):
        budget.spend(1, max(poly.degree(), 0) * point.height_bits())
        return sign(poly(point))
    budget.spend(poly.degree() + 2, bits(poly) + poly.degree() * bits(point.poly))
    if (rest := poly % point.poly).is_zero():
        return 0
    while _variations(rest, point.lower, point.upper, budget):
        point.halve()
    return sign(rest((point.lower + point.upper) / 2))


def enclosure(number: Real) -> tuple[Rational, Rational]:
    return (number.lower, number.upper) if isinstance(number, Root) else (number, number)


def between(lower: Real | None, upper: Real | None) -> Rational:
    """A rational strictly between two numbers; None stands for an infinite end."""
    if lower is None:
        return fmpq(0) if upper is None else enclosure(upper)[0] - 1
    if upper is None:
        return enclosure(lower)[1] + 1
    while (left := enclosure(lower)[1]) >= (right := enclosure(upper)[0]):
        for end in (lower, upper):
            if isinstance(end, Root):
                end.halve()
    return (left + right) / 2


def _isolate(poly: Poly, budget: Budget) -> list[Root]:
    """Bisect until Descartes' rule of signs settles each interval. No rational is a root of `poly`."""
    degree = poly.degree()
    center = -poly[degree - 1] / degree
    shifted = poly(X + center).coeffs()[:-1]
    if degree == 2 and shifted[0] > 0:
        return []
    sizes = [(c.p.bit_length() - c.q.bit_length() + 1) // (degree - k) for k, c in enumerate(shifted) if c]
    radius = fmpq(2) ** (max(sizes) + 2)  # Fujiwara's bound.
    found, pending = [], [(center - radius, center), (center, center + radius)]
    while pending:
        lower, upper = pending.pop()
        if (count := _variations(poly, lower, upper, budget)) == 1:
            found.append(Root(poly, lower, upper, budget))
        elif count:
            pending += [(lower, middle := (lower + upper) / 2), (middle, upper)]
    return found


def _variations(poly: Poly, lower: Rational, upper: Rational, budget: Budget) -> int:
    """A bound on the number of roots in an open interval, which is exact if it is 0 or 1."""
    local = poly(fmpq_poly([lower, upper - lower]))
    budget.spend(4 + 2 * poly.degree(), bits(local))
    signs = [c > 0 for c in fmpq_poly(local.numer().coeffs()[::-1])(X + 1).numer().coeffs() if c]
    return sum(one != other for one, other in pairwise(signs))
