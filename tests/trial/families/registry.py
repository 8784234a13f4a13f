"""The list of families."""

from typing import NamedTuple

FAMILIES = {}


class Family(NamedTuple):
    """`weight` is how often it is drawn, among those with as many variables; slow families have less.
    One of weight 0 is drawn only by its name.

    It is `proved` if the manual says that both ends of its bracket are proved, so that it ought to close.
    """

    pose: object
    weight: float
    several: bool
    proved: bool


def family(weight, *, several=False, proved=True):
    def register(pose):
        if pose.__name__ in FAMILIES:
            raise ValueError(f"Two families are named {pose.__name__}: rename one.")
        FAMILIES[pose.__name__] = Family(pose, weight, several, proved)
        return pose

    return register
