import csv
import io
from statistics import NormalDist

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog
from typer.testing import CliRunner

from moments.models import Scarf, Semivariance
from moments.models.cli import app

# Means 100 and 50, deviations 30 and 10, and no correlation.
TWO = "date,a,b\n2024-01-01,70,40\n2024-01-02,130,40\n2024-01-03,70,60\n2024-01-04,130,60\n"
LATER = "2024-01-05,90,45\n2024-01-06,150,80\n"
SKEWED = np.array([[1, 30], [2, 34], [4, 28], [5, 45], [9, 33], [30, 12], [6, 36]])
MODELS = ["scarf", "semivariance", "multi-item", "regret"]


def text(demand):
    return "a,b\n" + "".join(f"{a},{b}\n" for a, b in demand)


def test_scarfs_rule(report):
    result = report(TWO)
    assert result["orders"] == approx({"a": 100 + 30 / 24**0.5, "b": 50 + 10 / 24**0.5})
    assert result["value"] == approx(6 * 150 - 40 * 24**0.5)
    assert "Used 2 columns: a, b" in result["notes"] and "Used 4 rows" in result["notes"]


def test_semivariance_of_a_symmetric_sample(report):
    # Each semivariance is 450, so the order is 100 + sqrt(450 / 0.4) / 2.
    assert report(TWO, "--model", "semivariance", "--columns", "A")["orders"] == approx({"a": 116.7705098})


def test_regret_matches_the_published_order(report):
    # Zhu, Zhang and Ye's Table 2, whose cost 1, holding 10.1 and shortage 15.2 give the same mismatch costs.
    result = report("a\n778\n1022\n", "--model", "regret", "--price", 25.3, "--cost", 11.1)
    assert round(result["orders"]["a"]) == 912
    assert (result["measure"], round(result["value"], 2)) == ("worst regret", 461.49)


@pytest.mark.parametrize("model", MODELS)
def test_the_guarantee_holds_for_the_sample(report, model):
    result = report(text(SKEWED), "--model", model)

    def profit(orders):
        return (10 * np.minimum(SKEWED, orders) - 4 * orders).mean(axis=0)

    earned = profit(np.array(list(result["orders"].values()))).sum()
    if model == "regret":
        assert np.max([profit(row) for row in SKEWED], axis=0).sum() - earned <= result["value"]
    else:
        assert 0 < result["value"] <= earned


@pytest.mark.parametrize("model", MODELS)
def test_degenerate_items(report, model):
    result = report("never,dear,steady\n0,5,7\n0,9,7\n", "--model", model, "--cost", "4,10,4")
    assert result["orders"] == approx({"never": 0, "dear": 0, "steady": 7})
    assert result["value"] == approx(0 if model == "regret" else 42)
    assert "no never" in result["notes"] and "no dear" in result["notes"]


@pytest.mark.parametrize(
    "words",
    ["--price 10,20", "--price 10 --price 20", "--price 10 20", "--price B=20,a=10", "--price b=20 a=10"],
)
def test_one_price_for_each_item(report, words):
    assert report(TWO, *words.split())["orders"] == approx({"a": 100 + 30 / 24**0.5, "b": 57.5})


def test_prices_follow_the_chosen_columns(report):
    assert report(TWO, "--columns", "b", "a", "--price", "20,10")["orders"]["b"] == approx(57.5)


@pytest.mark.parametrize("budget", [0, 30, 100, 130])
@pytest.mark.parametrize("kind", [Scarf, Semivariance])
def test_no_split_of_the_budget_does_better(report, kind, budget):
    result = report(text(SKEWED), "--model", kind.__name__, "--cost", "2,4", "--budget", budget)
    shares = np.linspace(0, 1, 20_001)[:, None]
    splits = np.hstack([shares / 2, (1 - shares) / 4]) * budget
    best = kind.from_samples(SKEWED, price=10, cost=[2, 4]).evaluate(splits).sum(axis=1).max()
    assert result["spend"] == approx(budget)
    assert best - 1e-9 <= result["value"] <= best + 0.01


def test_multi_item_keeps_to_the_budget(report):
    free, tight = (report(TWO, "--model", "multi-item", "--budget", budget) for budget in (1e4, 400))
    assert tight["spend"] == approx(400) and tight["value"] < free["value"]
    assert free["value"] >= (6 * 150 - 40 * 24**0.5) * (1 - 1e-6)  # Knowing the covariance cannot hurt.


@pytest.mark.parametrize("step", [1, -1])
def test_holdout_fits_on_the_earlier_rows(report, step):
    header, *lines = (TWO + LATER).splitlines()
    result = report("\n".join([header, *lines[::step]]), "--holdout", 0.3, "--columns", "a")
    orders = {"scarf": 100 + 30 / 24**0.5, "normal": NormalDist(100, 30).inv_cdf(0.6), "empirical": 130}
    assert (result["rows"], result["holdout"]["rows"]) == (4, 2)
    for rule, q in orders.items():
        outcome = result["holdout"][rule]
        assert outcome["orders"] == approx({"a": q})
        assert outcome["realised_profit"] == approx(10 * (90 + q) / 2 - 4 * q)
        assert outcome["standard_error"] == approx(10 * abs(q - orders["scarf"]) / 2)


def test_the_empirical_rule_under_a_budget_solves_the_samples_program(report):
    rules = report(text([*SKEWED, *SKEWED]), "--holdout", 0.5, "--budget", 130)["holdout"]
    # The variables are two orders, then the sales of each period and item.
    limits = np.hstack([-np.tile(np.eye(2), (7, 1)), np.eye(14)])
    program = linprog(
        [4, 4, *[-10 / 7] * 14],
        np.vstack([limits, [4, 4, *[0] * 14]]),
        [*[0] * 14, 130],
        bounds=[(0, top) for top in (None, None, *SKEWED.ravel())],
    )
    assert rules["empirical"]["realised_profit"] == approx(-program.fun)
    assert 4 * sum(rules["normal"]["orders"].values()) == approx(130)


def test_table(order):
    lines = order(TWO + LATER, "--holdout", 0.3).stdout.splitlines()
    assert lines[1].split() == ["a", "10", "4", "106.12", "453.03", "107.60", "130.00"]
    assert "Total guaranteed expected profit per period: 704.04 (scarf)" in lines
    assert [line.split()[0] for line in lines[-3:]] == ["scarf", "normal", "empirical"]


def test_names_stay_text_in_csv(order):
    risky, safe = ["=1+1", "@SUM(A1)", "-x", "+x", "007", "1-2", "SEPT1", "TRUE"], ["a,b", "a;=b", "Crème"]
    content = ",".join(f'"{name}"' for name in risky + safe) + "\n" + "70," * 11 + "\n" + "130," * 11
    output = order(content, "--format", "csv").stdout
    rows = list(csv.DictReader(io.StringIO(output)))
    assert [row["item"] for row in rows] == [f"'{name}" for name in risky] + safe
    assert '"a;=b"' in output
    assert float(rows[0]["total_value"]) == approx(11 * (600 - 30 * 24**0.5))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--price 1,2,3", "3 numbers for 2 items"),
        ("--price nan", "--price 'nan' is not a positive number"),
        ("--cost -1", "--cost '-1' is not a positive number"),
        ("--price a=1", "no number for b"),
        ("--price a=1,c=2", "'c=2' names no item"),
        ("--budget nan", "--budget nan is out of range"),
        ("--budget 5 --model regret", "has no --budget"),
        ("--holdout 1", "--holdout 1 is out of range"),
        ("--holdout 0.7", "at least 2 rows"),
        ("--price 1e300", "too large for floating point"),
        ("--columns date", "Cell A2"),
        ("--encoding latin-99", "--encoding latin-99 is unknown"),
    ],
)
def test_bad_options(refusal, words, message):
    assert message in refusal(TWO, *words.split())


def test_a_missing_file(run, tmp_path):
    result = run("order", tmp_path / "absent.csv", "--price", 2, "--cost", 1)
    assert result.exit_code == 1 and "absent.csv: No such file" in result.stderr


def test_multi_item_says_when_scarf_guarantees_more(report):
    result = report("a,b\n" + "0,5\n" * 9 + "100,5\n", "--model", "multi-item")
    assert "--model scarf guarantees more, 30:" in result["notes"] and result["value"] < 30


def test_names_that_the_console_cannot_show(tmp_path):
    (path := tmp_path / "sales.csv").write_text("Хлеб\n1\n3\n", encoding="utf-8")
    result = CliRunner(charset="cp1252").invoke(app, ["order", str(path), "--price=2", "--cost=1"])
    assert result.exit_code == 0 and "\\u0425" in result.stdout
