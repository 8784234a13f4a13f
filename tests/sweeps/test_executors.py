"""Sweeps and cross-checks give on any executor what they give alone."""

import multiprocessing
import os
import threading
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from study_cases import excess, excess_problem, newsvendor

import moments as mo
from moments.sweeps.chunks import run_chunks

PROBLEM = newsvendor()
GRID = {"std": np.array([[15], [np.nan], [120]]), "cost": np.linspace(0.5, 9.5, 20)}
#: Four chunks of 225 points.
LONG = {"cost": np.linspace(1, 8, 900)}
DOMAIN = {"mean": (50, 150), "std": (10, 60), "order": (0, 300)}


@pytest.fixture(scope="module")
def serial():
    return PROBLEM.sweep(GRID)


@pytest.fixture(scope="module")
def threads():
    with ThreadPoolExecutor(3) as pool:
        yield pool


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path_factory.mktemp("dask"),
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def dask_executor(client):
    return client.get_executor()


@pytest.mark.parametrize("kind", ["threads", "processes", "client", "dask_executor"])
def test_a_sweep_is_the_same_bit_for_bit(kind, serial, request):
    assert_frame_equal(PROBLEM.sweep(GRID, request.getfixturevalue(kind)), serial, check_exact=True)


@pytest.mark.parametrize("kind", ["threads", "processes", "client"])
@pytest.mark.parametrize("factor", [1, 1.01])
def test_a_crosscheck_of_lambdas_is_the_same(kind, factor, request):
    def report(executor):
        formula, problem = lambda **point: factor * excess(**point), lambda **point: excess_problem(**point)
        return mo.crosscheck(formula, problem, DOMAIN, trials=12, executor=executor)

    alone, shared = report(None), report(request.getfixturevalue(kind))
    assert (shared.ok, shared._trials, repr(shared)) == (factor == 1, alone._trials, repr(alone))


def test_dask_redoes_the_work_of_a_lost_worker(client):
    grid, lost = {"cost": np.linspace(1, 9, 5000)}, []

    def kill_a_busy_worker():
        for _ in range(3000):
            if busy := [worker for worker, tasks in client.processing().items() if tasks]:
                lost.append(busy[0])
                os.kill(pids[busy[0]], 9)
                return
            time.sleep(0.01)

    pids, killer = client.run(os.getpid), threading.Thread(target=kill_a_busy_worker)
    killer.start()
    table = PROBLEM.sweep(grid, client)
    killer.join()
    assert len(lost) == 1
    assert pids[lost[0]] not in client.run(os.getpid, on_error="ignore").values()
    assert_frame_equal(table, PROBLEM.sweep(grid), check_exact=True)


def test_a_broken_pool_costs_only_the_rows_that_it_lost():
    class Doomed(ProcessPoolExecutor):
        calls = 0

        def submit(self, task):
            self.calls += 1
            return super().submit(os._exit, 1) if self.calls == 3 else super().submit(task)

    with (
        Doomed(1, multiprocessing.get_context("spawn")) as pool,
        pytest.warns(UserWarning, match="lost 450 of 900 rows.*BrokenProcessPool"),
    ):
        table = PROBLEM.sweep(LONG, pool)
    assert_frame_equal(table[:450], PROBLEM.sweep(LONG)[:450], check_exact=True)
    assert (table.status[450:] == "error").all()


def test_ctrl_c_keeps_finished_chunks_and_cancels_the_rest():
    futures = []

    class EveryOther(Executor):
        def submit(self, task):
            if len(futures) == 3:
                raise KeyboardInterrupt
            futures.append(Future())
            if len(futures) % 2 == 0:
                futures[-1].set_result(task())
            return futures[-1]

    with pytest.warns(UserWarning, match="225 of 900 rows"):
        table = PROBLEM.sweep(LONG, EveryOther())
    assert_frame_equal(table, PROBLEM.sweep(LONG)[225:450], check_exact=True)
    assert [future.cancelled() for future in futures] == [True, False, True]


def test_points_that_cannot_be_followed_are_shared_out_in_small_chunks():
    chunks, x, level = [], mo.Random("x", lower=0, integer=True), mo.Parameter("level", 2)

    class Recording(ThreadPoolExecutor):
        def submit(self, task):
            chunks.append(len(task.args[0]))
            return super().submit(task)

    levels = np.arange(21, 1, -1)
    with Recording(2) as pool:
        table = mo.AmbiguitySet([mo.E(x) == 1]).sup(mo.P(x >= level)).sweep({"level": levels}, pool)
    assert table.value.to_numpy() == pytest.approx(1 / levels)
    assert chunks[0] == 20 and max(chunks[1:]) == 2 and sum(chunks[1:]) == 17


def test_few_chunks_are_in_flight():
    totals, flying = [], []

    class Counting(ThreadPoolExecutor):
        def submit(self, task):
            flying.append(len(flying) + 1 - len(totals))
            return super().submit(task)

    with Counting(2) as pool:
        run_chunks(sum, range(100_000), pool, lambda chunk, total: totals.append(total))
    assert (sum(totals), max(flying)) == (sum(range(100_000)), 8)


_KEPT = []


def _declare_and_keep(count):
    _KEPT.extend(mo.Decision(f"own{k}") for k in range(count))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="Nothing forks here.")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_worker_tells_its_own_symbols_from_later_ones():
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        pool.submit(_declare_and_keep, 20).result()
        x, level = mo.Random("x", lower=0), mo.Parameter("level", 2)
        markov = mo.AmbiguitySet([mo.E(x) == 1]).sup(mo.P(x >= level))
        assert markov.sweep({"level": [2, 4]}, pool)["value"].tolist() == pytest.approx([0.5, 0.25])
