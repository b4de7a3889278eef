"""Showing which step a command is at, and that it is still at work."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator

from almer._core.progress import listening

_QUIET = 1.5  # Seconds. A step that ends sooner shows only its name.


class _Steps:
    """On a terminal one line is kept up to date. A log gets a new one, less often as time goes."""

    def __init__(self) -> None:
        self._stream, self._lock = sys.stderr, threading.Lock()
        self._in_place = self._stream.isatty()
        self._began = self._shown = time.monotonic()
        self._detail, self._width = "loading and reading", 0

    def begin(self, step: str) -> None:
        with self._lock:
            self._write(f"{step} ...", "\n")
            self._began, self._detail = self._shown, "still at work"

    def tell(self, subject: str, share: float) -> None:
        self._detail = f"sampling the {subject}: {share:.0%}" if share < 1 else "still at work"

    def tick(self) -> None:
        with self._lock:
            spent, now = time.monotonic() - self._began, time.monotonic()
            pause = 0.5 if self._in_place else _QUIET if spent < 60 else 10
            if spent >= _QUIET and now - self._shown >= pause:
                self._write(f"  {spent:.0f} s, {self._detail}", "\r" if self._in_place else "\n")

    def close(self) -> None:
        if self._width:
            self._write("", "\r")

    def _write(self, text: str, end: str) -> None:
        with contextlib.suppress(OSError, ValueError):  # A closed pipe must not cost the work.
            print(text.ljust(self._width), end=end, file=self._stream, flush=True)
        self._width, self._shown = len(text) * (end == "\r"), time.monotonic()


@contextlib.contextmanager
def steps() -> Iterator[Callable[[str], None]]:
    """Yield the function that announces a step. The first step, of reading, has no name."""
    shown, stop = _Steps(), threading.Event()

    def watch() -> None:
        while not stop.wait(0.2):
            shown.tick()

    (thread := threading.Thread(target=watch, daemon=True)).start()
    try:
        with listening(shown.tell):
            yield shown.begin
    finally:
        stop.set()
        thread.join()
        shown.close()
