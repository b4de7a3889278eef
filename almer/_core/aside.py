"""Doing one piece of work in a forked process while the caller goes on with another.

Threads do not help with work in Python itself, such as drawing figures. A fork costs no imports,
but is safe only on Linux, and only for a program that has the process to itself. So the command
line has to allow it. Otherwise the work is done when its result is asked for, and comes out alike.
"""

import contextlib
import multiprocessing
import sys
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from almer._core.errors import collected, ignoring, warn
from almer._core.threads import cores

T = TypeVar("T")

_allowed = False


def allow_forks() -> None:
    global _allowed
    _allowed = sys.platform == "linux" and cores() > 1


@contextlib.contextmanager
def aside(work: Callable[[], T]) -> Iterator[Callable[[], T]]:
    """Yield a function that gives the result, once. The work must have no other effect."""
    if not _allowed or multiprocessing.current_process().daemon:
        yield work
        return
    context = multiprocessing.get_context("fork")
    reader, writer = context.Pipe(duplex=False)
    child = context.Process(target=_serve, args=(work, reader, writer), daemon=True)

    def result() -> T:
        try:
            found, messages = reader.recv()
        except (EOFError, OSError):  # Whatever went wrong there shows here, in the usual way.
            return work()
        for message in messages:
            warn(str(message), message.category)
        return found  # type: ignore[no-any-return]

    with reader:
        # The other threads are idle, or only show the progress.
        with writer, contextlib.suppress(OSError), ignoring(".*fork", DeprecationWarning):
            child.start()
        try:
            yield result
        finally:
            if child.pid is not None:
                child.kill()
                child.join()


def _serve(work: Callable[[], Any], reader: Any, writer: Any) -> None:
    reader.close()  # Or else a parent that was killed would leave this one waiting to write.
    with contextlib.suppress(BaseException), collected() as messages:
        writer.send((work(), messages))
