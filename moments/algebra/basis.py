"""Functions of one variable in floating point, with their first two derivatives."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from flint import fmpq_poly

from moments._typing import Array, Index

from .exact import Rational, binary, to_float, to_floats
from .smooth import Closed, Factor, Product, all_factors, parts_of


class Chart(NamedTuple):
    """The variable `t = (x - anchor) / stretch`, and the functions that are to be written in it."""

    anchor: Rational
    stretch: float
    functions: Sequence[Closed]


class Basis:
    """The powers of `t` times each product that occurs. Polynomials move to a chart exactly.

    A jet is an array whose first axis holds values, slopes and second derivatives in `t`.
    """

    def __init__(self, charts: Sequence[Chart]) -> None:
        self._changes = [fmpq_poly([anchor, binary(stretch)]) for anchor, stretch, _ in charts]
        own = [list(dict.fromkeys(all_factors(chart.functions))) for chart in charts]
        self._factors = list(dict.fromkeys(factor for factors in own for factor in factors))
        functions = [f for chart in charts for f in chart.functions] + [f.argument for f in self._factors]
        parts = [part for function in functions for part in parts_of(function).items()]
        self._products = {p: k for k, p in enumerate(dict.fromkeys([(), *(product for product, _ in parts)]))}
        self._powers = 1 + max([0, *(poly.degree() for _, poly in parts)])
        self.size = len(self._products) * self._powers
        #: The argument of each factor on each chart; 1 where the chart does not use the factor.
        self._arguments = {factor: np.eye(1, self.size).repeat(len(charts), 0) for factor in self._factors}
        for k, factors in enumerate(own):
            for factor in factors:
                self._arguments[factor][k] = self.row(k, factor.argument)

    def row(self, chart: int, function: Closed) -> Array:
        """The coefficients of one of the chart's functions, or of a combination of them."""
        found = np.zeros((len(self._products), self._powers))
        for product, poly in parts_of(function).items():
            coefficients = to_floats(poly(self._changes[chart]) if poly.degree() > 0 else poly)
            found[self._products[product], : len(coefficients)] = coefficients
        return found.ravel()

    def reach(self) -> Array:
        """For each chart, how far from its anchor a logarithm or a power first changes much; at most 1."""
        found = np.ones(len(self._changes))
        for factor, table in self._arguments.items():
            if factor.op != "exp":
                found = np.fmin(found, abs(table[:, 0]) / abs(table).max(axis=1))
        return found

    def jets(self, charts: Index, t: Array) -> Array:
        """The jet of the basis, with a row for each point."""
        powers, orders = np.zeros((3, len(t), self._powers)), np.arange(1, self._powers)
        powers[0] = t[:, None] ** np.arange(self._powers)
        powers[1, :, 1:] = powers[0, :, :-1] * orders
        powers[2, :, 1:] = powers[1, :, :-1] * orders
        factors: dict[Factor, Array] = {}
        blocks: dict[Product, Array] = {(): powers}

        def block(product: Product) -> Array:
            if product not in blocks:
                blocks[product] = _product(block(product[:-1]), factors[product[-1]][:, :, None])
            return blocks[product]

        for factor, table in self._arguments.items():
            rows = table[charts].reshape(len(t), len(self._products), self._powers)
            parts = [combined(rows[:, self._products[p]], block(p)) for p in parts_of(factor.argument)]
            factors[factor] = _composed(factor, sum(parts[1:], parts[0]))
        return np.concatenate([block(product) for product in self._products], axis=2)


def combined(coefficients: Array, basis: Array) -> Array:
    """Inner products along the last axis, in which 0 times anything is 0."""
    return np.where(coefficients != 0, coefficients * basis, 0.0).sum(axis=-1)


def _product(a: Array, b: Array) -> Array:
    found = a * b[0]
    found[1] += a[0] * b[1]
    found[2] += a[0] * b[2] + 2 * a[1] * b[1]
    return found


def _composed(factor: Factor, inner: Array) -> Array:
    u, slope, bend = inner
    if factor.op == "exp":
        value = np.exp(u)
        return np.array([value, value * slope, value * (bend + slope**2)])
    rate = slope / u
    if factor.op == "log":
        return np.array([np.log(u), rate, bend / u - rate**2])
    p = to_float(factor.exponent)
    value = np.where(u < 0, np.nan, u**p) if factor.exponent.q != 1 else u**p
    return np.array([value, p * value * rate, p * value * (bend / u + (p - 1) * rate**2)])
