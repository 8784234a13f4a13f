"""The long random trial: problems whose truth is known without the library, stated in random units.

    PYTHONPATH=tests python -m trial 10000
    PYTHONPATH=tests python -m trial 1 --first 4711 --show

`draw(seed)` gives a `Case`, with its `problem`, `stated_truth` and `label`. `judge(seed)` gives a `Verdict`.
The family, the data and the units are drawn apart, so `plain=True` gives the same problem in plain units.
"""

from itertools import count

from .decimals import Draws, InexactError
from .families import FAMILIES
from .units import Units
from .verdicts import verdict

__all__ = ["FAMILIES", "draw", "judge", "kind_of"]

#: The shares of the draws that have several random variables, and that stay in plain units.
SEVERAL, PLAIN = 0.2, 0.2


def kind_of(seed):
    """The name of the family that `seed` draws."""
    rng = Draws(f"kind {seed}")
    several = rng.chance(SEVERAL)
    weights = [family.weight * (family.several == several) for family in FAMILIES.values()]
    return rng.choices(list(FAMILIES), weights)[0]


def draw(seed, kind=None, plain=False):
    """The case of `seed`, from the family named `kind` if one is given."""
    kind = kind or kind_of(seed)
    plain = plain or Draws(f"plain {seed}").chance(PLAIN)
    for attempt in count():
        units = Units(None if plain else f"units {seed} {attempt}")
        try:
            case = FAMILIES[kind].pose(Draws(f"data {seed}"), units)
        except InexactError:  # These units would round the data, so others are drawn.
            if plain or attempt > 100:
                raise
        else:
            case.title = f"seed {seed}, {kind}, in {'plain' if plain else 'random'} units"
            return case


def judge(seed, kind=None, plain=False):
    """The verdict on the library's answer to `draw(seed, kind, plain)`."""
    return verdict(draw(seed, kind, plain))
