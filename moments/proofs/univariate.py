"""The check in one variable: isolate the roots of the slack, and see that it is nowhere negative."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from flint import fmpq

from moments.checker import piecewise
from moments.checker.exact import Rational, Refused, bits
from moments.checker.piecewise import ZERO, Spline
from moments.checker.roots import Real, Root, X, between, enclosure
from moments.checker.univariate import UnivariateAmbiguity

from .algebra import ClaimAlgebra
from .budget import MAX_BITS, MAX_DEGREE, MAX_INTERVALS, denominator, within
from .claim import Case, CaseCertificate
from .wording import number_text


class UnivariateCheck(ClaimAlgebra[Spline], piecewise.UnivariateAlgebra):
    """The checker's functions of one variable, within the limits of a proof."""

    def combine(self, operation: Callable[[Any, Any], Any], left: Spline, right: Spline) -> Spline:
        def counted(one: Any, other: Any) -> Any:
            poly = operation(one, other)
            degree = within("a degree", poly.degree(), MAX_DEGREE + 1)
            self.budget.spend(2 + degree // 4, within("the bits of a coefficient", bits(poly), MAX_BITS))
            return poly

        function = super().combine(counted, left, right)
        within("the number of cells", len(function.cuts) + 1, MAX_INTERVALS)
        return function

    def ceiling(self, case: Case, sign: int) -> Rational:
        """The number that the witness shows to be at least `sign` times the objective."""
        integer, witness = any(variable.integer for variable in case.randoms), case.witness
        known = UnivariateAmbiguity(self, self.support(case), self.rows(case), case.shapes, integer)
        shares, sets = known.shapes.shares, [*witness.confinements, witness.multipliers]
        if any(len(multipliers) != len(known.rows) + bool(shares) for multipliers in sets):
            raise Refused("The certificate needs one multiplier for each constraint, and one for a ball.")
        if len(witness.constants) != max(len(shares), 1):
            raise Refused("The certificate needs one constant, or in a ball one for each distinct sample.")
        *confining, slack = map(known.combination, sets)
        slack = self.difference(slack, self.expand(self.integrand(case, sign)))
        if shares:
            return self._in_ball(slack, known, witness)

        support = known.support
        for function in (self._averaged(known, function) for function in confining):
            self._require_nonnegative(function, support, integer)
            support = self.product(support, self.test(function, frozenset({0})))
        slack = self.total([slack, self.constant(witness.constants[0])])
        self._require_nonnegative(self._averaged(known, slack), support, integer)
        return witness.constants[0]

    def _averaged(self, known: UnivariateAmbiguity, function: Spline) -> Spline:
        if known.shapes.mode is not None:  # The integral collects all the denominators.
            cuts = [end for cut in function.cuts for end in enclosure(cut)]
            denominator([*cuts, *(fmpq(1, poly.denom()) for poly in function.values)])
            for cut, poly in zip(cuts, function.values, strict=False):
                self.budget.spend(MAX_DEGREE, poly.degree() * cut.height_bits())
        return known.averaged(function)

    def _in_ball(self, slack: Spline, known: UnivariateAmbiguity, witness: CaseCertificate) -> Rational:
        """Mass may move from each sample to any point, at a price for each unit of distance."""
        if (multiplier := witness.multipliers[-1]) < 0:
            raise Refused("The multiplier of the radius is negative.")
        total, radius = fmpq(0), known.shapes.radius
        assert radius is not None
        for (sample, share), level in zip(known.shapes.shares, witness.constants, strict=True):
            cone = Spline(
                [sample], [level + multiplier * (d - radius) for d in (sample - X, ZERO, X - sample)]
            )
            self._require_nonnegative(self.total([slack, cone]), known.support, known.integer)
            within("the bits of the bound", (total := total + share * level).height_bits(), MAX_BITS)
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
                points += [first] if upper is None or first < upper else []
        for point in points:
            if not integer or (not isinstance(point, Root) and point.q == 1):
                for _ in range(60 if isinstance(point, Root) else 0):
                    point.halve()
                where = number_text(enclosure(point)[0], digits=10)
                raise Refused(f"The certificate is on the wrong side of the integrand near {where}.")
