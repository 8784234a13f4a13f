"""The time and the memory that a call takes."""

from __future__ import annotations

import ctypes
import math
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

T = TypeVar("T")

#: A call is not repeated once its runs have taken this many seconds in all.
_ENOUGH = 0.1
_PROCESS = Path("/proc/self")


class Metered(NamedTuple, Generic[T]):
    """`megabytes` is how far the resident memory rose, native code included; NaN except on Linux."""

    result: T
    seconds: float
    megabytes: float


def metered(
    call: Callable[[], T], clock: Callable[[], float] = time.perf_counter, runs: int = 3
) -> Metered[T]:
    """The result and peak memory of a first run of `call`, and the time of the fastest of up to `runs`."""
    before, began = _reset_peak(), clock()
    result = call()
    times = [clock() - began]
    rise = before if math.isnan(before) else max(_peak() - before, 0.0)
    while len(times) < runs and sum(times) < _ENOUGH:
        began = clock()
        call()
        times.append(clock() - began)
    return Metered(result, min(times), rise)


def _reset_peak() -> float:
    try:
        (_PROCESS / "statm").stat()
        if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
            trim(0)  # Otherwise the call would reuse freed memory unseen.
        (_PROCESS / "clear_refs").write_text("5")
        return _peak()
    except OSError:
        return math.nan


def _peak() -> float:
    found = re.search(rb"VmHWM:\s*(\d+) kB", (_PROCESS / "status").read_bytes())
    return int(found[1]) * 1024 / 10**6 if found else math.nan
