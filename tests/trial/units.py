"""Random units for variables and constraints, and constraints that change nothing."""

from fractions import Fraction

import numpy as np

import moments as mo

from .decimals import Draws, read, write
from .quantities import Comparison, E, Quantity

#: Unless it `escapes`, a variable has its optimum, or its worst-case atoms, within 10**REACH of 0.
REACH = 4


class Variable(Quantity):
    """A plain variable `z`, which the library knows as `symbol = shift + scale * z`.

    `lower` and `upper` are the family's, and `declared` is the range of `symbol`, slack ends included.
    """

    def __init__(self, name, symbol, scale, shift, *, in_data, lower, upper, declared, escapes):
        if in_data or (scale, shift) == (1, 0):
            super().__init__(symbol, lambda point: point[name], 1 / scale, -shift / scale)
        else:
            super().__init__((symbol - write(shift)) / write(scale), lambda point: point[name])
        self.name, self.symbol, self.scale, self.shift = name, symbol, scale, shift
        self.lower, self.upper, self.declared = lower, upper, declared
        self.escapes = escapes

    def stated(self, plain):
        return write(self.shift + self.scale * plain)

    def plain(self, stated):
        return (read(float(stated)) - self.shift) / self.scale


class Units:
    """The units of one problem, drawn as the family declares its parts. A seed of None gives plain units.

    Each kind of change is on or off for the whole problem, so that it is met both alone and with the others.
    """

    def __init__(self, seed=None):
        self.rng = Draws(seed or 0)
        self.is_plain = seed is None
        self.rescales, self.shifts = self._chance(0.8), self._chance(0.5)
        self.multiplies, self.adds_slack = self._chance(0.6), self._chance(0.35)
        #: Whether the units go into the data, or `(x - shift) / scale` into the expressions.
        self.in_data = self._chance(0.6)
        self.randoms, self.decisions = [], []

    def random(self, name, size=None, lower=None, upper=None, *, integer=False, escapes=False, like=None):
        """A random variable, or an array of them. It `escapes` if the bound may need atoms very far out."""
        x = self._declare(mo.Random, name, size, lower, upper, escapes, like, integer=integer)
        self.randoms += x
        return np.array(x) if size else x[0]

    def decision(self, name, size=None, lower=None, upper=None, *, like=None, escapes=False, integer=False):
        """A decision, or an array of them. Half of the time it has the units of the variable it is `like`."""
        like = like if self._chance(0.5) and not integer else None
        d = self._declare(mo.Decision, name, size, lower, upper, escapes, like, integer=integer)
        self.decisions += d
        return np.array(d) if size else d[0]

    def factor(self):
        """What to multiply a constraint or the objective by."""
        return self._signed_magnitude() if self.multiplies and self._chance(0.7) else Fraction(1)

    def keeps_shift(self):
        """Whether the objective is left with the constant that shifted variables add to it."""
        return self._chance(0.25)

    def slack_moments(self):
        """Ceilings on moments that no distribution within reach comes near."""
        powers = [1, 2, 2, 4] if len(self.randoms) == 1 else [2]
        ceilings = []
        for x in self.randoms:
            if not x.escapes and self._slack():
                power = self.rng.choice(powers)
                reach = self._huge(most=7 if power == 4 else 14)
                ceilings.append(E(abs(x) if power == 1 else x**power) <= reach**power)
        return ceilings

    def slack_rows(self):
        """A linear constraint that every decision within reach meets."""
        if not self.decisions or any(d.escapes for d in self.decisions) or not self._slack():
            return []
        return [sum(self.rng.sign() * d for d in self.decisions) <= 10 * self._huge(most=12)]

    def restated(self, constraints):
        """The library's constraints: each times a factor, some of them repeated or implied, in any order."""
        constraints = list(constraints)
        if constraints and self._slack():
            constraints.append(self.rng.choice(constraints))
        comparisons = [row for row in constraints if isinstance(row, Comparison)]
        if comparisons and self._slack():
            constraints.append(self.rng.choice(comparisons).implied(self.rng.one_of(0, 1, 1000)))
        if not self.is_plain:
            self.rng.shuffle(constraints)
        return [constraint.stated(self.factor()) for constraint in constraints]

    def _declare(self, kind, name, size, lower, upper, escapes, like=None, **options):
        count, integer = size or 1, options.get("integer", False)
        if like is not None:
            frames = [(x.scale, x.shift) for x in np.atleast_1d(like)]
        elif self._chance(0.4):
            frames = [self._scale_and_shift(integer)] * count
        else:
            frames = [self._scale_and_shift(integer) for _ in range(count)]
        ends = list(zip(_entries(lower, count), _entries(upper, count), strict=True))
        widened = not escapes and self._slack()
        ranges = [self._range(*frame, *end, widened) for frame, end in zip(frames, ends, strict=True)]

        if size:
            symbols = kind(name, size, *zip(*ranges, strict=True), **options)
            names = [f"{name}[{j}]" for j in range(size)]
        else:
            symbols, names = [kind(name, None, *ranges[0], **options)], [name]
        return [
            Variable(
                names[j],
                symbols[j],
                *frames[j],
                in_data=self.in_data,
                lower=ends[j][0],
                upper=ends[j][1],
                declared=ranges[j],
                escapes=escapes,
            )
            for j in range(count)
        ]

    def _scale_and_shift(self, integer):
        scale, steps = Fraction(1), 0
        if self.rescales and self._chance(0.85):
            scale = Fraction(self.rng.sign()) if integer else self._signed_magnitude()
        if self.shifts and self._chance(0.75):
            (exponent,) = self.rng.choices(range(8), weights=[8, 5, 3, 2, 2, 1, 1, 1])
            steps = self.rng.sign() * self.rng.randint(1, 100) * 10**exponent
        return scale, steps * scale

    def _range(self, scale, shift, lower, upper, widened):
        """The range of `shift + scale * z`. If `widened`, an infinite end is put very far out instead."""
        ends = []
        for side, end in ((-1, lower), (1, upper)):
            if end is not None:
                ends.append(write(shift + scale * end))
            else:
                ends.append(float(shift + scale * side * self._huge()) if widened else None)
        return tuple(ends if scale > 0 else ends[::-1])

    def _signed_magnitude(self):
        """1, 2 or 5 times a power of ten, from 1e-9 to 1e9: dividing by it leaves a decimal short."""
        magnitude = self.rng.choice([1, 1, 2, 5]) * Fraction(10) ** self.rng.randint(-9, 9)
        return Fraction(min(magnitude, 10**9)) * (-1 if self._chance(0.2) else 1)

    def _huge(self, most=14):
        return 10 ** self.rng.randint(REACH, most)

    def _slack(self):
        return self.adds_slack and self._chance(0.5)

    def _chance(self, probability):
        return not self.is_plain and self.rng.chance(probability)


def _entries(end, count):
    ends = [end] * count if np.ndim(end) == 0 else end
    return [None if entry is None else read(entry) for entry in ends]
