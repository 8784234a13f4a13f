"""What a picture of a solution shows, and which part of the support is worth showing."""

from __future__ import annotations

import math
from functools import cached_property
from itertools import pairwise

import numpy as np

from moments._typing import Array
from moments.algebra.exact import to_float
from moments.algebra.piecewise import Expansion
from moments.errors import ModelError
from moments.evidence.certificate import Certificate
from moments.evidence.distribution import Distribution, columns
from moments.language import terms
from moments.language.evaluate import evaluate
from moments.language.statement import Statement
from moments.language.terms import Node, Term, Values

#: An atom this heavy is always in the picture, and a lighter one if it is within `_REACH` widths of it.
_HEAVY, _REACH = 2e-3, 3.0
_SAMPLES = 400
#: Heavy atoms within this share of the standard deviation of each other look like one point.
_POINT_MASS = 1e-6
#: A function is drawn up to this share of its piece from a jump: far less than a pixel.
_BESIDE_JUMP = 1e-9


class PlotData:
    """A solution in the random variables that its problem uses.

    Attributes:
        points, weights: the atoms, one row each; the far ends of the uniforms if `mode` is not None.
    """

    def __init__(
        self,
        statement: Statement,
        values: Values,
        distribution: Distribution | None,
        certificate: Certificate | None,
    ) -> None:
        self.statement, self.values, self.certificate = statement, values, certificate
        self.variables = terms.variables([*statement.known.terms(), *statement.objective.terms()], "random")
        if not 1 <= len(self.variables) <= 2:
            raise ModelError(
                f"The problem has {len(self.variables)} random variables, but a picture holds one or two: "
                "draw columns of solution.distribution.points instead."
            )
        if distribution is None and self.certificate is None:
            raise ModelError(
                "The solution has neither a distribution nor a certificate: solve it for longer."
            )
        self.mode: float | None = getattr(distribution, "mode", None)
        self.points, self.weights = np.zeros((0, len(self.variables))), np.zeros(0)
        if distribution is not None:
            used = [distribution._variables.index(variable) for variable in self.variables]
            self.weights = distribution.weights
            self.points = distribution.points.reshape(len(self.weights), -1)[:, used]

    def functions(self, points: Array) -> tuple[Array, Array]:
        """The integrand and the certificate at rows of points; NaN off the support, and at a NaN."""
        assert self.certificate is not None
        known = np.isfinite(points).all(axis=-1)
        drawn = dict(zip(self.variables, np.moveaxis(np.nan_to_num(points), -1, 0), strict=True))
        full = [drawn.get(v, np.full(known.shape, v.value)) for v in columns(self.variables)]
        rows = np.stack(full, axis=-1) if len(full) > 1 or self.variables[0].symbol.shape else full[0]
        with np.errstate(all="ignore"):
            for event in self.statement.known.support:
                known &= evaluate(event, {**self.values, **drawn}) > 0
            integrand, certificate = self.certificate.integrand(rows), self.certificate(rows)
        return np.where(known & np.isfinite(integrand), integrand, np.nan), np.where(
            known & np.isfinite(certificate), certificate, np.nan
        )

    def window(self, axis: int) -> tuple[float, float]:
        """The range of one variable that holds the heavy atoms, the nearest kink and whatever is near."""
        variable, points, weights = self.variables[axis], self.points[:, axis], self.weights
        core = [*points[weights >= min(_HEAVY, weights.max(initial=0.0) / 10)]]
        core += [] if self.mode is None else [self.mode]
        core = core or [*self._kinks] or [variable.value]
        if len(self._kinks):
            core.append(self._kinks[abs(self._kinks - np.median(core)).argmin()])
        width = max(core) - min(core)
        deviation = math.sqrt(weights @ (points - weights @ points) ** 2)
        if (
            width <= _POINT_MASS * deviation or not width
        ):  # All but a vanishing share of the mass is at one point.
            width = 2 * deviation or abs(core[0]) or 1.0
            core += [core[0] - width / 2, core[0] + width / 2]
        low, high = min(core), max(core)
        core += [x for x in (*points, *self._kinks) if low - _REACH * width <= x <= high + _REACH * width]
        margin = 0.35 * (max(core) - min(core))
        low, high = max(min(core) - margin, variable.lower), min(max(core) + margin, variable.upper)
        return (low, high) if low < high else (low - width, high + width)

    def grid(self, left: float, right: float) -> Array:
        """Points at which to draw the functions of one variable, with a NaN to lift the pen at each jump."""
        if self.variables[0].integer:
            return np.unique(np.linspace(math.ceil(left), math.floor(right), _SAMPLES).round())
        assert self.certificate is not None
        stated = [
            self.certificate._function,
            self.certificate._integrand,
            *self.statement.known.support,
        ]
        jumps = self._cuts(
            [t for t in terms.walk(stated) if isinstance(t, Node) and t.op in terms.COMPARISONS]
        )
        inner = np.unique([*np.linspace(left, right, _SAMPLES), *self._kinks, *self.points[:, 0]])
        grid: list[float] = []
        for low, high in pairwise([left, *jumps[(left < jumps) & (jumps < right)], right]):
            nudge = max(_BESIDE_JUMP * (high - low), 2 * math.ulp(max(abs(low), abs(high))))
            low, high = low + nudge, high - nudge
            grid += [low, *inner[(low < inner) & (inner < high)], high, math.nan]
        return np.array(grid)

    @cached_property
    def _kinks(self) -> Array:
        if self.certificate is None or len(self.variables) > 1:
            return np.zeros(0)
        cuts, (x,) = self._cuts([self.certificate._integrand]), self.variables
        return cuts[(x.lower <= cuts) & (cuts <= x.upper)]

    def _cuts(self, functions: list[Term]) -> Array:
        assert self.certificate is not None
        expand = Expansion(self.certificate._values)
        return np.unique([to_float(cut) for function in functions for cut in expand(function).cuts])
