import pytest

import moments as mo


@pytest.fixture
def x():
    return mo.Random("x")


@pytest.fixture
def known(x):
    """Mean 100 and deviation 30, on the whole line."""
    return mo.AmbiguitySet([mo.E(x) == 100, mo.E((x - 100) ** 2) == 900])
