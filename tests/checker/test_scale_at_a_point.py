"""A single atom has no spread, and where it lies must not excuse a wide bracket."""

import pytest
import trial


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        ("union_of_curves", 1_009_042),  # The atom is far from 0, and its value is as large as the bracket.
        ("union_of_curves", 1_100_041),  # The same, with a bracket far wider than the value.
        ("benchmark_polynomial", 1_009_843),  # The variables are tiny, and the degree is high.
    ],
)
def test_a_wide_bracket_round_0_is_not_optimal(kind, seed):
    outcome, reason = trial.judge(seed, kind)
    assert outcome != "wrong", reason
