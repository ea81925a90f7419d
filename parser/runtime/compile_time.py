"""The time that this process has spent compiling kernels. Importing this loads no compiler."""

import threading
import time


class _Stopwatch:
    """Counts nested and overlapping intervals once."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._lock, self._depth, self._since = threading.Lock(), 0, 0.0

    def __enter__(self) -> None:
        with self._lock:
            if not self._depth:
                self._since = time.perf_counter()
            self._depth += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._depth -= 1
            if not self._depth:
                self.seconds += time.perf_counter() - self._since


compiling = _Stopwatch()


def seconds_compiling() -> float:
    """The seconds spent so far on compiling numba and Triton kernels.

    Subtract two readings to leave compilation out of a measurement of speed.

    >>> seconds_compiling() >= 0
    True
    """
    return compiling.seconds
