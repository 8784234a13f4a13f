"""The evidence for mass that goes to an end of the support, or to a pole."""

from typing import NamedTuple

from .exact import Formula, Rational


class Outgrowth(NamedTuple):
    """Mass that goes to `end`, or to infinity if that is None, in the direction `side`.

    Half of it goes to the reflection in `mirror`, if there is one.
    """

    end: Rational | None
    side: int
    mirror: Rational | None = None


class Supply(NamedTuple):
    """Ever less mass, ever further on a `way`, that adds `amount` to the mean of `term`."""

    way: Outgrowth
    term: Formula
    amount: Rational
