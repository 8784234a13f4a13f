"""The quick mode of `python -m benchmarks`. Each benchmark asserts its own values; no time is judged."""

import re
from pathlib import Path

import pandas as pd
import pytest

from benchmarks import growth, multi_item, newsvendor, races, report, threads
from benchmarks.__main__ import SPEED, main
from benchmarks.timing import Plan, in_fresh_process, race

QUICK = Plan(quick=True)


def test_a_family_gives_a_csv_file_tables_and_a_plot(tmp_path, capsys):
    main(["degree", "--quick", "--out", str(tmp_path)])
    table = pd.read_csv(tmp_path / "degree.csv")
    runs = table[table["solver"].isin(["clarabel", "scs"])]
    assert len(runs) == 2 * 2 * 2 * 3  # Instances, solvers, forms and stages.
    assert runs["value"].to_numpy() == pytest.approx(runs["answer"], rel=1e-5)
    assert table.loc[table["stage"] == "polished", "right"].all()
    assert (tmp_path / "profile.png").read_bytes().startswith(b"\x89PNG")
    printed = capsys.readouterr().out
    assert "| degree | polished |" in printed and "| scs | dual |" in printed and "clarabel 0." in printed


@pytest.mark.parametrize("name", SPEED)
def test_the_values_of_a_speed_benchmark_are_right(name, monkeypatch):
    for module in (growth, multi_item, threads):  # Starting a process takes seconds.
        monkeypatch.setattr(module, "in_fresh_process", lambda function, *arguments: function(*arguments))
    rows = list(SPEED[name](QUICK))
    assert rows and len(report.markdown(rows).splitlines()) == len(rows) + 2


def test_a_fresh_process_gives_the_result():
    assert in_fresh_process(pow, 2, 10) == 1024


def test_a_wrong_value_is_an_error(monkeypatch):
    monkeypatch.setattr(newsvendor, "true_bound", lambda order, std: 1.0)
    with pytest.raises(AssertionError, match="is off by"):
        list(races.fresh(QUICK))


def test_a_missing_peer_is_skipped_with_a_message(monkeypatch, capsys):
    monkeypatch.setattr(races, "find_spec", lambda package: None)
    assert {row["peer"] for row in races.fresh(QUICK)} == {"cvxpy"}
    assert "Skipping RSOME: rsome is not installed" in capsys.readouterr().err


def test_a_race_takes_turns_and_gives_the_median_ratio():
    calls, costs = [], {"a": iter([1, 1, 1]), "b": iter([2, 30, 4])}
    entrants = {name: lambda name=name: calls.append((name, next(costs[name]))) for name in costs}
    found = race(entrants, 3, clock=lambda: sum(cost for _, cost in calls), warm_up=False)
    assert "".join(name for name, _ in calls) == "abbaab"
    assert found.ratio("b", "a") == 4


def test_publishing_replaces_one_table(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("<!-- a -->old<!-- /a -->\n<!-- b -->old<!-- /b -->")
    report.publish(page, "a", r"\1 new")
    assert page.read_text() == "<!-- a -->\n\n\\1 new\n\n<!-- /a -->\n<!-- b -->old<!-- /b -->"


def test_the_manual_has_a_place_for_every_table():
    page = (Path(__file__).parents[2] / "docs" / "performance.md").read_text(encoding="utf-8")
    assert set(re.findall(r"<!-- /(\S+) -->", page)) == {*SPEED, "machine", "families", "solvers"}


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["fast"], "'fast' is no benchmark"),
        (["--rounds", "0"], "give 1 or more"),
        (["--update", "missing.md"], "a page that exists"),
        (["fresh", "--export", "folder"], "only families"),
    ],
)
def test_bad_arguments(arguments, message, capsys):
    with pytest.raises(SystemExit):
        main(arguments)
    assert message in capsys.readouterr().err
