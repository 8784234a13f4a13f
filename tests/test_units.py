"""A change of units moves the answer as it must, and a constraint that says nothing does not move it."""

import trial
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

#: A family with less weight than this is too slow for a quick test, and is left to the long trial.
LEAST_WEIGHT = 4

QUICK = [name for name, family in trial.FAMILIES.items() if family.proved and family.weight >= LEAST_WEIGHT]


@settings(max_examples=100, phases=[Phase.generate])  # A smaller seed gives no simpler problem.
@given(st.sampled_from(QUICK), st.integers(0, 99_999))
@example("drawn_moments", 106_608)  # Rounding hides that two equations of a face are one.
@example("drawn_moments", 204_802)  # The checker's end is sharper than the method's certificate.
def test_the_bracket_closes_on_the_truth_in_any_units(kind, seed):
    """The seed draws data and units, as in `python -m trial 1 --first SEED --kind KIND --show`."""
    outcome, reason = trial.judge(seed, kind)
    assert outcome == "closed", f"{outcome}: {reason}\n{trial.draw(seed, kind).label}"
