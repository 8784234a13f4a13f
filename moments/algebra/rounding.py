"""Rounding rationals to shorter ones."""

from collections.abc import Iterable

from flint import fmpq, fmpz

from .exact import Rational


def simplest(value: Rational, share: Rational) -> Rational:
    """The first convergent of `value` that differs from it by no more than `share` of it."""
    p, q, p_before, q_before = value.floor(), fmpz(1), fmpz(1), fmpz(0)
    rest = value - p
    while abs(fmpq(p, q) - value) > share * abs(value):
        whole = (1 / rest).floor()
        rest = 1 / rest - whole
        p, q, p_before, q_before = whole * p + p_before, whole * q + q_before, p, q
    return fmpq(p, q)


def snapped(value: Rational, marks: Iterable[Rational], reach: Rational) -> Rational:
    """What `value` stands for, within `reach` of it: the nearest of `marks`, or else a simple fraction."""
    if near := [mark for mark in marks if abs(mark - value) <= reach]:
        return min(near, key=lambda mark: abs(mark - value))
    return simplest(value, reach / abs(value)) if value else value


def rounded_up(value: Rational, step: Rational) -> Rational:
    """The next decimal from `value` on whose last digit is worth about `step`, or a little less."""
    bits = step.p.bit_length() - step.q.bit_length() - 1
    unit = fmpq(10) ** (bits * 30103 // 100_000)  # log10(2) is 0.30103.
    return (value / unit).ceil() * unit


def is_short(value: Rational) -> bool:
    return value.p.bit_length() + value.q.bit_length() <= 56


def shortened(value: Rational, digits: int = 60) -> Rational:
    """`value` to about so many significant digits, if it takes more than that to write."""
    return value if value.height_bits() <= 3 * digits else rounded_up(value, abs(value) / 10**digits)


def binary_size(value: Rational, root: int = 1) -> Rational:
    """A power of two near the size of a nonzero `value`, or near that `root` of it."""
    return fmpq(2) ** ((value.p.bit_length() - value.q.bit_length()) // root)
