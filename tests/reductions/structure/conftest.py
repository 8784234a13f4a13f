import pytest

from moments.reductions.structure import general


@pytest.fixture
def structure_alone(monkeypatch):
    """Any problem in several variables counts as too large for the general methods, so they hide nothing."""
    monkeypatch.setattr(general, "MAX_VARIABLES", 1)
