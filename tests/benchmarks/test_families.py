"""The families' answers hold, and the runs on them are judged rightly."""

import math

import pandas as pd
import pytest

from benchmarks import accuracy
from benchmarks.families import FAMILIES
from moments.solvers.settings import Options
from moments.sweeps.compare import ask

INSTANCES = {instance.name: instance for family in FAMILIES.values() for instance in family()}


@pytest.mark.parametrize("name", INSTANCES)
def test_the_engine_finds_the_theorems_value(name):
    solution = INSTANCES[name].problem.solve()
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(INSTANCES[name].answer, rel=1e-6, abs=0)


@pytest.mark.parametrize("form", ["primal", "dual"])
@pytest.mark.parametrize(
    "name",
    [
        *("excess-mean=1-std=0.3", "tail-mean=1-std=0.3", "tail-mean=1", "degree=4", "degree=8", "cells=2"),
        *("items=2", "chord", "not-attained", "largest-variance"),
    ],
)
def test_the_textbook_program_has_that_value_where_it_is_well_scaled(name, form):
    found = ask(INSTANCES[name].textbook(), 1, Options("clarabel", form))
    assert found.raw_value == pytest.approx(INSTANCES[name].answer, rel=1e-5)


def runs(*rows):
    return pd.DataFrame(rows, columns=["solver", "claim", "value", "seconds"]).assign(
        family="f", instance="i", stage="textbook", form="primal", answer=2.0
    )


def test_only_a_claimed_success_can_be_right_or_false():
    table = accuracy.judge(
        runs(
            ("a", "solved", 2 + 1e-7, 3.0),
            ("b", "optimal", 2, 6.0),
            ("c", "solved", 2.0002, 1.0),
            ("d", "solved", math.nan, 1.0),
            ("e", "stopped", 2, 1.0),
            ("f", "infeasible", -math.inf, 1.0),
        )
    )
    assert list(accuracy.by_family(table)[0].values())[2:] == [6, 2, 2, 1, 1, 1, "1e-04"]
    assert accuracy.profiles(table).to_numpy().tolist() == [[1, 2, *[math.inf] * 4]]


def test_a_bracket_that_misses_the_answer_is_an_error():
    with pytest.raises(AssertionError, match="miss the answer"):
        accuracy.check_brackets(runs(("a", "optimal", 2, 1.0)).assign(lower=2.0000001, upper=3))


def test_another_reader_gets_the_listed_answers_from_the_files(tmp_path):
    picos = pytest.importorskip("picos")
    accuracy.export(["degeneracy", "degree"], tmp_path)
    answers = pd.read_csv(tmp_path / "answers.csv", index_col="file")["answer"]
    assert {path.name for path in tmp_path.iterdir()} == {*answers.index, "answers.csv"}
    assert answers["degeneracy-chord.dat-s"] == 10
    for name in ("degeneracy-chord.cbf", "degree-degree=4.cbf"):
        problem, *_ = picos.import_cbf(str(tmp_path / name))
        assert problem.solve(solver="cvxopt").reported_value == pytest.approx(answers[name], rel=1e-6)
