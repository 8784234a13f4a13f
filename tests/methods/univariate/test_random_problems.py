"""Properties that hold for any moments of any distribution."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from random_problems import Instance

pytestmark = pytest.mark.filterwarnings("ignore::moments.errors.AccuracyWarning")
seeds, senses = st.integers(0, 2**31), st.sampled_from(["sup", "inf"])


@given(seeds, senses)
def test_the_evidence_holds_and_the_drawn_distribution_is_within_the_bound(seed, sense):
    instance = Instance.draw(seed)
    assert instance.faults(sense, instance.solve(sense)) == []


@given(seeds, senses, st.integers(-20, 30), st.integers(-(2**20), 2**20))
def test_shifting_and_scaling_the_variable_changes_nothing(seed, sense, exponent, steps):
    instance = Instance.draw(seed)
    scale = 1.0 if instance.integer else 2.0**exponent
    plain, moved = instance.solve(sense), instance.solve(sense, shift=steps * scale, scale=scale)
    slack = 1e-7 * (1 + abs(plain.value)) if np.isfinite(plain.value) else 0
    assert moved.lower <= plain.upper + slack
    assert plain.lower <= moved.upper + slack
    if plain.status == moved.status == "optimal":
        assert moved.value == pytest.approx(plain.value, rel=2e-6, abs=2e-6)


@pytest.mark.parametrize("seed", [143, 2879, 3832, 9297])
def test_problems_on_the_edge_that_need_a_second_look(seed):
    instance, sense = Instance.draw(seed), ("sup", "inf")[seed % 2]
    solution = instance.solve(sense)
    assert instance.faults(sense, solution) == []
    assert solution.status != "optimal" or solution.upper - solution.lower < 1e-5


@pytest.mark.parametrize("seed", [3318, 3931, 7070, 9222])
def test_faces_with_far_ends_or_spare_zeros_close(seed):
    instance, sense = Instance.draw(seed), ("sup", "inf")[seed % 2]
    solution = instance.solve(sense)
    assert instance.faults(sense, solution) == [] and solution.status == "optimal"
