from itertools import product

import numpy as np
import pandas as pd
import pytest
from study_cases import demand, excess, excess_problem, known, newsvendor

import moments as mo
from moments import certify
from moments.sweeps.chunks import boundaries, large_chunks
from moments.sweeps.grid import by_proximity

BOUND = excess_problem(mo.Parameter("mean", 100), mo.Parameter("std", 30), mo.Parameter("order", 100))


def test_arrays_broadcast_in_c_order():
    table = BOUND.sweep({"std": np.array([[20], [90]]), "order": [10, 100, 250]}, params={"mean": 80})
    assert list(table) == ["std", "order", "value", "lower", "upper", "status", "message"]
    assert table["std"].tolist() == [20] * 3 + [90] * 3
    assert table.order.tolist() == [10, 100, 250] * 2
    assert table.value.to_numpy() == pytest.approx(excess(80, table["std"], table.order), rel=1e-8)
    assert ((table.lower <= table.value) & (table.value <= table.upper)).all()
    assert (table.status == "optimal").all()


def test_decisions_follow_scarfs_rule():
    cost = np.linspace(1, 8, 5)
    table, odds = newsvendor().sweep({"cost": cost}), np.sqrt((10 - cost) / cost)
    assert table.order.to_numpy() == pytest.approx(100 + 15 * (odds - 1 / odds), rel=1e-7)
    assert table.value.to_numpy() == pytest.approx((10 - cost) * 100 - 30 * cost * odds, rel=1e-7)


def test_a_table_a_number_and_nothing_are_grids():
    assert len(BOUND.sweep(pd.DataFrame({"std": [10, 20], "order": [90, 95]}))) == 2
    assert BOUND.sweep({"order": 100}).value.tolist() == pytest.approx([15])
    empty = newsvendor().sweep({"cost": []})
    assert (len(empty), list(empty)) == (0, ["cost", "value", "lower", "upper", "status", "order", "message"])


def test_vectors_have_a_column_for_each_entry():
    given, order = mo.Parameter("given", [100, 30]), mo.Decision("order", 2, lower=[1, 2], upper=[5, 6])
    problem = known(given[0], given[1]).minimax(mo.E(demand**2 + order[0] - order[1]))
    table = problem.sweep({"given": [[3, 4], [5, 12]]})
    assert table[["given[0]", "given[1]"]].to_numpy().tolist() == [[3, 4], [5, 12]]
    assert table[["value", "order[0]", "order[1]"]].to_numpy() == pytest.approx(
        np.array([[20, 1, 6], [164, 1, 6]])
    )
    with pytest.raises(mo.ModelError, match=r"shape \(3,\).*\(points, 2\)"):
        problem.sweep({"given": [1, 2, 3]})


def test_the_results_keep_their_names():
    lower, twin, status = mo.Parameter("lower", 1), mo.Parameter("lower_", 1), mo.Decision("status", lower=7)
    table = known(lower, twin).minimax(mo.E(demand + status)).sweep({"lower": [2], "lower_": [3]})
    assert list(table) == ["lower__", "lower_", "value", "lower", "upper", "status", "status_", "message"]
    assert table.iloc[0].tolist()[:7] == pytest.approx([2, 3, 9, 9, 9, "optimal", 7])


def test_a_failing_point_is_a_row():
    table = BOUND.sweep({"mean": [100, -5, np.nan, 100]})
    assert table.status.tolist() == ["optimal", "infeasible", "error", "optimal"]
    assert table.value.isna().tolist() == [False, True, True, False]
    assert "E[demand]" in table.message[1]
    assert "mean is nan" in table.message[2]


def patch_points(monkeypatch, action):
    """Call `action` with the order at each point, before it is solved or followed to."""
    solve, solve_and_follow = certify.solve, certify.solve_and_follow

    def act(*tables):
        for order in np.hstack([x for table in tables for v, x in table.items() if v.name == "order"]):
            action(float(order))

    monkeypatch.setattr(certify, "solve", lambda *given: act(given[1]) or solve(*given))
    monkeypatch.setattr(
        certify, "solve_and_follow", lambda *given: act(*given[1:3]) or solve_and_follow(*given)
    )


def test_an_unforeseen_error_costs_one_row(monkeypatch):
    patch_points(monkeypatch, lambda order: 1 / (order - 7))
    table = BOUND.sweep({"order": np.arange(40)})
    assert table.index[table.status != "optimal"].tolist() == [7]
    assert table.message[7].startswith("ZeroDivisionError")


def test_ctrl_c_keeps_the_finished_rows_in_their_places(monkeypatch):
    def press(order):
        if order == 500:
            raise KeyboardInterrupt

    patch_points(monkeypatch, press)
    with pytest.warns(UserWarning, match="400 of 600 rows"):
        table = BOUND.sweep({"order": np.arange(600)[::-1]})
    assert table.index.tolist() == list(range(200, 600))
    assert table.value.to_numpy() == pytest.approx(excess(100, 30, np.arange(400)[::-1]))


def test_the_order_of_the_points_changes_no_digit():
    random = np.random.default_rng(0)
    grid = pd.DataFrame({"std": random.uniform(5, 90, 300), "order": random.uniform(20, 200, 300)})
    mixing = random.permutation(300)
    table, mixed = BOUND.sweep(grid), BOUND.sweep(grid.iloc[mixing])
    assert table.value.to_numpy() == pytest.approx(excess(100, grid["std"], grid.order), rel=1e-9)
    pd.testing.assert_frame_equal(mixed, table.iloc[mixing].reset_index(drop=True), check_exact=True)


def test_points_that_come_together_lie_close_together():
    points = np.random.default_rng(0).permutation(list(product(range(8), 10.0 ** np.arange(8), [3])))
    for quarter in points[by_proximity(points)].reshape(4, 16, 3):
        assert np.ptp(quarter[:, 0]) == 3 and np.ptp(np.log10(quarter[:, 1])) == pytest.approx(3)


def test_inaccurate_rows_warn_once():
    with pytest.warns(mo.AccuracyWarning, match="3 of 3 rows") as caught:
        table = BOUND.sweep({"order": [90, 100, 110]}, time_limit=0)
    assert (len(caught), caught[0].filename) == (1, __file__)
    assert (table.status == "inaccurate").all()


@pytest.mark.parametrize(
    ("grid", "options", "message"),
    [
        ({"sigma": [1]}, {}, "'sigma' is not a parameter.*std"),
        ({"std": [1, 2], "order": [1, 2, 3]}, {}, r"std \(2,\), order \(3,\)"),
        ({"std": ["a"]}, {}, "real numbers"),
        ({"std": [[1], [1, 2]]}, {}, "regular array"),
        ({}, {}, "names no parameter"),
        ([1, 2], {}, "names no parameter"),
        ({"std": np.ones((10**4, 1)), "order": np.ones(10**4)}, {}, "past the limit"),
        ({"std": [1]}, {"params": {"std": 2}}, "given twice"),
        ({"std": [1]}, {"tolerance": 1e-3}, "not an option.*tol"),
        ({"std": [1]}, {"form": "both"}, "form="),
        ({"std": [1]}, {"executor": 4}, "no executor"),
    ],
)
def test_bad_input_is_refused(grid, options, message):
    with pytest.raises(mo.ModelError, match=message):
        BOUND.sweep(grid, **options)


@pytest.mark.parametrize("count", [0, 1, 17, 500, 100_001])
@pytest.mark.parametrize("cut", [boundaries, large_chunks])
def test_chunks_tile_the_points(count, cut):
    chunks = [range(count)[chunk] for chunk in cut(count)]
    assert [index for chunk in chunks for index in chunk] == list(range(count))
    assert all(1 <= len(chunk) <= 256 for chunk in chunks)
    assert len(chunks) <= 22 + count / 256
