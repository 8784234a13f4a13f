"""What `wasserstein` takes."""

import math

import pytest

import moments as mo

x, ROWS = mo.Random("x", size=2), [[0, 1], [2, 3], [4, 5]]


def test_a_ball_shows_its_options_and_drops_samples_without_weight():
    ball = mo.wasserstein(x, ROWS, 2, "inf", [1, 0, 3]) <= 1
    assert repr(ball) == "wasserstein(x, 2 weighted samples, order=2, norm=inf) <= 1"
    assert repr(mo.wasserstein([x[1], mo.Random("y")], ROWS) <= 0) == "wasserstein([x[1], y], 3 samples) <= 0"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": 2 * x}, "is no random variable"),
        ({"x": [x[0], x[0]]}, "a list of different ones"),
        ({"samples": [1, 2]}, r"shape \(2,\), but x has 2 entries"),
        ({"samples": [[1, math.nan]]}, "A sample is nan"),
        ({"x": x[0], "samples": []}, "at least one"),
        ({"order": 3}, "order=3 is not supported"),
        ({"order": True}, "order=True is not supported"),
        ({"norm": 0.5}, "norm=0.5 is no norm"),
        ({"weights": [1, 1]}, "one number for each of the 3 samples"),
        ({"weights": [1, -1, 1]}, "weights runs from -1 to 1"),
        ({"weights": [0, 0, 0]}, "not all 0"),
        ({"weights": [1, 1, math.inf]}, "A weight is inf"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(mo.ModelError, match=message):
        mo.wasserstein(**{"x": x, "samples": ROWS, **arguments})
