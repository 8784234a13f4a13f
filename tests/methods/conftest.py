import pytest

from moments import reductions
from moments.reductions.structure.fixed import FixedProjection
from moments.reductions.structure.reduction import StructuredProgram


@pytest.fixture(autouse=True)
def without_structures(monkeypatch):
    """These tests are of the general methods, also on problems that have a structure."""
    kept = [one for one in reductions.REDUCTIONS if not isinstance(one, FixedProjection | StructuredProgram)]
    monkeypatch.setattr(reductions, "REDUCTIONS", kept)
