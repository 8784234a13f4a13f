"""The evidence that an objective outgrows its constraints."""

from typing import NamedTuple

from .exact import Rational


class Outgrowth(NamedTuple):
    """Mass that goes to `end`, or to infinity if that is None, in the direction `side`.

    Half of it goes to the reflection in `mirror`, if there is one.
    """

    end: Rational | None
    side: int
    mirror: Rational | None = None
