"""Short decimals, which pass to the library and back with no rounding."""

import math
import random
from fractions import Fraction
from itertools import pairwise

import numpy as np


class InexactError(ArithmeticError):
    """The library would not read a number as it is meant."""


def read(value):
    """What a number stands for: its decimal if 15 digits describe it, and otherwise its binary value."""
    if isinstance(value, float) and float(short := f"{value:.15g}") == value:
        return Fraction(short)
    return Fraction(value)


def write(value):
    """The float that stands for exactly `value`."""
    if read(float(value)) != value:
        raise InexactError(f"{value} needs more than 15 digits.")
    return float(value)


class Draws(random.Random):
    """A random generator whose numbers are exact. Arrays hold fractions, so `@` is exact too."""

    def chance(self, probability):
        return self.random() < probability

    def sign(self):
        return self.choice([-1, 1])

    def one_of(self, *values):
        return read(self.choice(values))

    def decimal(self, low, high, step=0.1):
        """A multiple of `step` between `low` and `high`."""
        step = read(step)
        return step * self.randint(math.ceil(read(low) / step), math.floor(read(high) / step))

    def decimals(self, count, low, high, step=0.1):
        return np.array([self.decimal(low, high, step) for _ in range(count)])

    def distinct(self, count, low, high, step=0.1):
        """Different multiples of `step`, in rising order."""
        step = read(step)
        multiples = range(math.ceil(read(low) / step), math.floor(read(high) / step) + 1)
        return [step * k for k in sorted(self.sample(multiples, count))]

    def coefficient(self):
        """A number of size 1 that is not 0."""
        return self.sign() * self.decimal(0.2, 2)

    def coefficients(self, count):
        return np.array([self.coefficient() for _ in range(count)])

    def normal(self, std=1, step=0.1):
        return read(step) * round(self.gauss(0, std) / step)

    def probabilities(self, count):
        """Positive hundredths that add up to 1."""
        cuts = [0, *self.distinct(count - 1, 0.01, 0.99, 0.01), 1]
        return np.array([Fraction(high - low) for low, high in pairwise(cuts)])
