"""Running kernels on every core.

Plain threads serve, since the kernels release the GIL. Unlike Numba's own thread pools they are
safe after a fork and when called from several threads at once.
"""

import contextlib
import contextvars
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

T = TypeVar("T")


def cores() -> int:
    """The number of cores that this process may use."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


class _OneBlasThread:
    """The limit holds for the whole process, so the first to come sets it and the last lifts it."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._limits: Any = None

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        from threadpoolctl import threadpool_limits

        with self._lock:
            self._limits = self._limits if self._users else threadpool_limits(1)
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limits.restore_original_limits()


one_blas_thread = _OneBlasThread()


def in_slices(work: Callable[[slice], T], count: int, grain: int) -> list[T]:
    """Apply `work` to consecutive slices of `grain` items, and return the results in order."""
    starts = range(0, count, grain)
    waiting = deque(starts)
    results: dict[int, T] = {}
    failures: list[BaseException] = []

    def drain() -> None:
        while not failures:
            try:
                start = waiting.popleft()
            except IndexError:
                return
            try:
                results[start] = work(slice(start, start + grain))
            except BaseException as failure:  # An interrupt, too, has to stop the other threads.
                failures.append(failure)

    # The caller works as well: handing all the work to a pool costs a millisecond in wake-ups.
    helpers = [
        threading.Thread(target=contextvars.copy_context().run, args=[drain])
        for _ in range(min(cores(), len(starts)) - 1)
    ]
    for helper in helpers:
        helper.start()
    drain()
    for helper in helpers:
        helper.join()
    if failures:
        raise failures[0]
    return [results[start] for start in starts]
