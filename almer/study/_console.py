"""How a command tells of errors and warnings: in sentences, with no traceback or library path."""

import atexit
import contextlib
import gc
import os
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import typer

from almer._core.aside import allow_forks
from almer._core.errors import AlmerWarning, InputError
from almer._core.libraries import spare_folders

_BAD_INPUT = 2


def prepare_process() -> None:
    """What only a program that has the process to itself may change."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A level's name may not fit the terminal's encoding.
            stream.reconfigure(errors="backslashreplace")
    # The libraries make a million lasting objects. Looking through them again and again as they
    # are imported, and once more at the exit, takes over a second.
    gc.set_threshold(200_000, 20, 100)
    atexit.register(gc.freeze)
    allow_forks()
    # The matrices here are small, and idle BLAS threads would spin on the cores that others need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if os.environ.pop("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        print("Warning: NUMBA_DISABLE_JIT is ignored, as a run would take hours.", file=sys.stderr)


@contextlib.contextmanager
def plain_errors() -> Iterator[None]:
    try:
        with _plain_warnings(), spare_folders():
            yield
    except (InputError, OSError, MemoryError, KeyboardInterrupt) as error:
        stopped = isinstance(error, KeyboardInterrupt)
        first = "Interrupted." if stopped else f"Error: {str(error) or 'The memory ran out.'}"
        print(first, *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
        status = _BAD_INPUT if isinstance(error, InputError) else 130 if stopped else 1
        raise typer.Exit(status) from None


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    """Each is shown once. Those about a library's future are for programmers, and are dropped."""
    shown = set()

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        text = " ".join(str(message).split())
        if text not in shown and not issubclass(category, DeprecationWarning | FutureWarning):
            shown.add(text)
            origin = "" if issubclass(category, AlmerWarning) else "A library reports: "
            print(f"Warning: {origin}{text}", file=sys.stderr)

    with warnings.catch_warnings(action="always", category=AlmerWarning):
        warnings.showwarning = show
        yield
