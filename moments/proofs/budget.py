"""What a proof may cost to read and to check. Work is counted, not timed, so machines agree on a verdict."""

from collections.abc import Iterable
from typing import NoReturn

from flint import fmpz

from moments.checker.exact import Budget, Rational
from moments.errors import ModelError

MAX_BYTES = 16_000_000
#: How deeply a term may be nested, and how many numbers, names and operations a file may hold.
MAX_DEPTH, MAX_ITEMS = 150, 250_000
#: The length of a number in a file, and of one that is computed from it.
MAX_DIGITS, MAX_BITS = 2000, 65_536
MAX_DEGREE, MAX_EXPONENT = 40, 1000
#: The most comparisons, maxima and minima of random terms.
MAX_FILE_KINKS = 20_000
#: The most cells in one variable, and in several.
MAX_SPLINE_CELLS, MAX_SIGN_CELLS = 20_000, 4096
#: In several variables: how many there may be, the terms of a polynomial, and the order of a Gram matrix.
MAX_RANDOMS, MAX_MONOMIALS, MAX_GRAM_ORDER = 60, 20_000, 120
#: A step is about one operation on a small polynomial.
MAX_CHECK_STEPS = 5_000_000


def refuse(what: str, limit: int) -> NoReturn:
    raise ModelError(f"The proof is too large to check: {what} is past the limit of {limit:,}.")


def within(what: str, count: int, limit: int) -> int:
    """`count`, unless it is past `limit`."""
    if count > limit:
        refuse(f"{what}, {count:,}," if count < 10**15 else what, limit)
    return count


def denominator(numbers: Iterable[Rational]) -> fmpz:
    """The least common denominator."""
    common = fmpz(1)
    for number in numbers:
        if common % number.q:
            common = common.lcm(number.q)
            within("the bits of a denominator", common.bit_length(), MAX_BITS // 4)
    return common


class ProofBudget(Budget):
    """The steps that one check has taken."""

    def __init__(self) -> None:
        self.steps = 0

    def spend(self, steps: int, length: int = 0) -> None:
        """Count `steps` operations on numbers of `length` bits."""
        self.steps += steps * (1 + length // 1000 + (length // 4000) ** 2)
        if self.steps > MAX_CHECK_STEPS:
            refuse("the number of arithmetic steps", MAX_CHECK_STEPS)
