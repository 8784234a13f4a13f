"""The check in one variable: isolate the roots of the slack, and see that it is nowhere negative."""

from __future__ import annotations

from flint import fmpq

from moments.checker.algebra import Operation
from moments.checker.exact import Poly, Rational, Refused, bits
from moments.checker.piecewise import Spline, UnivariateAlgebra
from moments.checker.roots import Real, Root, between, enclosure
from moments.checker.univariate import UnivariateAmbiguity

from .algebra import ClaimAlgebra
from .budget import MAX_BITS, MAX_DEGREE, MAX_SPLINE_CELLS, denominator, within
from .claim import Case, CaseCertificate
from .wording import number_text


class UnivariateCheck(ClaimAlgebra[Spline], UnivariateAlgebra):
    """The checker's functions of one variable, within the size limits of a proof."""

    def combine(self, operation: Operation, left: Spline, right: Spline) -> Spline:
        def counted(one: Poly, other: Poly) -> Poly:
            poly = operation(one, other)
            degree = within("a degree", poly.degree(), MAX_DEGREE + 1)
            self.budget.spend(2 + degree // 4, within("the bits of a coefficient", bits(poly), MAX_BITS))
            return poly

        function = super().combine(counted, left, right)
        within("the number of cells", len(function.cuts) + 1, MAX_SPLINE_CELLS)
        return function

    def upper_bound(self, case: Case, sign: int) -> Rational:
        """The number that the certificate shows to be at least `sign` times the objective."""
        integer, certificate = any(variable.integer for variable in case.randoms), case.certificate
        for shape in case.shapes:  # Their sum collects all the denominators.
            denominator(shape.weights)
        known = UnivariateAmbiguity(self, self.support(case), self.rows(case), case.shapes, integer)
        shares, sets = known.shapes.shares, [*certificate.confinements, certificate.multipliers]
        if any(len(multipliers) != len(known.rows) + bool(shares) for multipliers in sets):
            raise Refused("The certificate needs one multiplier for each constraint, and one for a ball.")
        if len(certificate.constants) != max(len(shares), 1):
            raise Refused("The certificate needs one constant, or in a ball one for each distinct sample.")
        *confining, slack = map(known.combination, sets)
        slack = self.difference(slack, self.expand(self.integrand(case, sign)))
        if shares:
            return self._in_ball(slack, known, certificate)

        support = known.support
        for function in (self._averaged(known, function) for function in confining):
            self._require_nonnegative(function, support, integer)
            support = self.product(support, self.test(function, frozenset({0})))
        slack = self.total([slack, self.constant(certificate.constants[0])])
        self._require_nonnegative(self._averaged(known, slack), support, integer)
        return certificate.constants[0]

    def _averaged(self, known: UnivariateAmbiguity, function: Spline) -> Spline:
        if known.shapes.mode is not None:  # The integral collects all the denominators.
            cuts = [end for cut in function.cuts for end in enclosure(cut)]
            denominator([*cuts, *(fmpq(1, poly.denom()) for poly in function.values)])
            for cut, poly in zip(cuts, function.values, strict=False):
                self.budget.spend(MAX_DEGREE, poly.degree() * cut.height_bits())
        return known.averaged(function)

    def _in_ball(self, slack: Spline, known: UnivariateAmbiguity, certificate: CaseCertificate) -> Rational:
        """Mass may move from each sample to any point. The last multiplier is that of the distance."""
        if (multiplier := certificate.multipliers[-1]) < 0:
            raise Refused("The multiplier of the radius is negative.")
        total = fmpq(0)
        for (sample, share), level in zip(known.shapes.shares, certificate.constants, strict=True):
            parts = [slack, self.constant(level), known.shapes.excess(sample, multiplier)]
            self._require_nonnegative(self.total(parts), known.support, known.integer)
            total += share * level
            within("the bits of the bound", total.height_bits(), MAX_BITS)
        return total

    def _require_nonnegative(self, slack: Spline, support: Spline, integer: bool) -> None:
        negative = self.product(self.test(self.product(slack, support), frozenset({-1})), support)
        points: list[Real] = [
            cut for cut, held in zip(negative.cuts, negative.values[1::2], strict=True) if held
        ]
        for lower, upper, held in negative.spans():
            if held and not integer:
                points.append(between(lower, upper))
            elif held:
                first = fmpq(between(lower, upper).floor() if lower is None else lower.floor() + 1)
                if upper is None or first < upper:
                    points.append(first)
        for point in points:
            if not integer or (not isinstance(point, Root) and point.q == 1):
                for _ in range(60 if isinstance(point, Root) else 0):
                    point.halve()
                where = number_text(enclosure(point)[0], digits=10)
                raise Refused(f"The certificate is on the wrong side of the integrand near {where}.")
