"""Conflicts are narrowed down to the constraints that take part."""

import pytest

import moments as mo
from moments.core.conflicts import listing, narrowed


def test_only_what_is_needed_is_kept():
    assert narrowed("abcdef", lambda some: {"b", "e"} <= set(some)) == ["b", "e"]


def test_a_long_list_is_cut_short():
    assert listing(range(3)) == "0, 1 and 2"
    assert listing(range(20)).endswith("6, 7 and 12 more")


def test_linear_constraints_that_conflict_are_named_without_the_others():
    a, b, c = (mo.Decision(name) for name in "abc")
    with pytest.raises(mo.InfeasibleError) as error:
        mo.AmbiguitySet().minimax(a + b + c, [a + b >= 3, c >= 0, a <= 1, b <= 1]).solve()
    assert len(error.value.constraints) == 3 and not any("c" in name for name in error.value.constraints)
