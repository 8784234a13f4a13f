"""A change of units moves the answer as it must, and a constraint that says nothing does not move it."""

import random

import pytest
import trial

#: A family with less weight than this is too slow for a quick test, and is left to the long trial.
LEAST_WEIGHT = 4

QUICK = [name for name, family in trial.FAMILIES.items() if family.proved and family.weight >= LEAST_WEIGHT]

_RANDOM = random.Random(0)
#: Drawn once, and not by Hypothesis, whose draws depend on the constants of whatever modules are loaded.
CASES = [(_RANDOM.choice(QUICK), _RANDOM.randrange(100_000)) for _ in range(100)]
CASES += [(name, 1) for name, family in trial.FAMILIES.items() if family.proved and family.weight == 3]
CASES += [
    ("drawn_moments", 106_608),  # Rounding hides that two equations of a face are one.
    ("drawn_moments", 204_802),  # The checker's end is sharper than the method's certificate.
]


@pytest.mark.parametrize(("kind", "seed"), CASES)
def test_the_bracket_closes_on_the_truth_in_any_units(kind, seed):
    """The seed draws data and units, as in `python -m trial 1 --first SEED --kind KIND --show`."""
    outcome, reason = trial.judge(seed, kind)
    assert outcome == "closed", f"{outcome}: {reason}\n{trial.draw(seed, kind).label}"
