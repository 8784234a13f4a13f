"""One thread for linear algebra while the library works.

Its matrices are small, and the threads of NumPy and those of SciPy take the cores from each other.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

# Held by the one block that has set the limit, so that no other mistakes it for the user's setting.
_limiting = threading.Lock()


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread in a block, or as `@one_thread()` in a function, and then restore the setting.

    A block that starts while another runs, in any thread, leaves the setting to that one.
    """
    if all(library.num_threads == 1 for library in _libraries().lib_controllers) or not _limiting.acquire(
        blocking=False
    ):
        yield
        return
    try:
        with _libraries().limit(limits=1):
            yield
    finally:
        _limiting.release()


@cache
def _libraries() -> ThreadpoolController:
    """The search takes milliseconds, so it is made once. `import moments` has loaded NumPy's and SciPy's."""
    return ThreadpoolController().select(user_api="blas")
