"""BLAS has one thread while the library works, and the user's setting afterwards."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import ThreadpoolController

import moments as mo
from moments import solvers
from moments.methods.hinges import stages
from moments.models import MultiItem
from moments.threads import _libraries, one_thread

USERS = 3


@pytest.fixture
def counts():
    """A function that gives the numbers of threads in use, which the user has set to `USERS`."""
    paths = [library["filepath"] for library in _libraries().info()]
    with ThreadpoolController().select(filepath=paths).limit(limits=USERS):
        obedient = [library for library in _libraries().lib_controllers if library.num_threads == USERS]
        if not obedient:
            pytest.skip("This BLAS has no setting for its threads.")
        yield lambda: {library.num_threads for library in obedient}


def test_nested_blocks_restore_the_setting_at_the_end(counts):
    with one_thread():
        with one_thread():
            assert counts() == {1}
        assert counts() == {1}
    assert counts() == {USERS}


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_an_error_restores_the_setting(counts, error):
    with pytest.raises(error), one_thread():
        raise error
    assert counts() == {USERS}
    with one_thread():
        assert counts() == {1}


def test_blocks_that_overlap_in_two_threads_restore_the_setting(counts):
    entered, may_leave = threading.Event(), threading.Event()

    @one_thread()
    def later():
        entered.set()
        assert may_leave.wait(60)

    with ThreadPoolExecutor(1) as pool:
        with one_thread():
            future = pool.submit(later)
            assert entered.wait(60)
        may_leave.set()
        future.result()
    assert counts() == {USERS}


def markov():
    x = mo.Random("x", lower=0)
    return mo.AmbiguitySet([mo.E(x) == 1]).sup(mo.P(x >= mo.Parameter("t", 4)))


@pytest.mark.parametrize(
    "module, work",
    [
        (solvers, lambda: markov().solve()),
        (solvers, lambda: markov().sweep({"t": [2, 3]})),
        (solvers, lambda: markov().compare_solvers("clarabel", "primal")),
        (stages, lambda: MultiItem(10, 4, [100, 50], [[900, 150], [150, 100]]).solve()),
    ],
    ids=["solve", "sweep", "compare_solvers", "MultiItem"],
)
def test_the_library_works_on_one_thread(counts, monkeypatch, module, work):
    seen, solve = set(), module.solve
    monkeypatch.setattr(module, "solve", lambda *arguments: seen.update(counts()) or solve(*arguments))
    work()
    assert seen == {1}
    assert counts() == {USERS}
