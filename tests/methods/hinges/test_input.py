"""Problems that are malformed, too large, infeasible or unbounded; and the progress bar."""

from contextlib import contextmanager

import numpy as np
import pytest

from moments import InfeasibleError, ModelError
from moments.methods.hinges import stages
from moments.methods.hinges.problem import HingeProblem
from moments.methods.hinges.stages import solve

ONE = {"offset": [1], "loading": [[1]]}
DECIDED = ONE | {"coupling": [[-1]], "cost": [0.5]}


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (ONE | {"offset": [np.nan]}, "offset is missing or holds nan"),
        (ONE | {"loading": [[1], [2]]}, r"loading has shape \(2, 1\)"),
        (DECIDED | {"lower": [np.inf]}, "lower is missing or holds inf"),
        (DECIDED | {"h": [1]}, "G is missing"),
        ({"offset": np.zeros(151), "loading": np.ones((151, 1))}, "151 hinges is past the limit of 150"),
        (ONE | {"loading": np.ones((1, 1001))}, "1001 variables"),
        (ONE | {"cost": np.ones(2001)}, "2001 decisions"),
    ],
)
def test_bad_arrays_are_refused(fields, message):
    with pytest.raises(ModelError, match=message):
        HingeProblem(**fields)


@pytest.mark.parametrize("tol", [0, -1, np.nan, np.inf])
def test_bad_tolerance(tol):
    with pytest.raises(ModelError, match="tol="):
        solve(HingeProblem(**ONE), tol)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (DECIDED | {"lower": [1], "G": [[1]], "h": [0]}, "No decision"),
        (ONE | {"support_offset": [-1], "support_matrix": [[1]]}, "mean lies outside"),
        (ONE | {"support_offset": [0], "support_matrix": [[1]]}, "No distribution"),
        (ONE | {"support_offset": [1, 0.9], "support_matrix": [[1], [-1]]}, "No distribution"),
    ],
)
def test_infeasible(fields, message):
    with pytest.raises(InfeasibleError, match=message):
        solve(HingeProblem(**fields))


def test_unbounded():
    result = solve(HingeProblem(**DECIDED | {"cost": [1.5]}))
    assert result.lower == result.upper == -np.inf


def test_progress_is_reported(monkeypatch):
    events = []

    @contextmanager
    def progress(label):
        events.append(label)
        yield lambda: events.append("step")

    monkeypatch.setattr(stages, "progress", progress)
    solve(HingeProblem(offset=[1, -1], loading=[[1, 0], [1, 1]]))
    assert events[:2] == ["Worst case of 2 hinges", "step"]
