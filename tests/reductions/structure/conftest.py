import pytest

from moments.reductions.structure import general


@pytest.fixture
def structure_alone(monkeypatch):
    """Every problem in several variables counts as too large for the general methods, which so hide nothing."""
    monkeypatch.setattr(general, "MAX_VARIABLES", 1)
