"""How a long calculation tells a command how far it has come."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from typing import TypeAlias

Listener: TypeAlias = Callable[[str, float], None]  # What is being done, and the share that is.

_LISTENER = contextvars.ContextVar[Listener | None]("listener", default=None)


def listener() -> Listener | None:
    return _LISTENER.get()


@contextlib.contextmanager
def listening(tell: Listener) -> Iterator[None]:
    token = _LISTENER.set(tell)
    try:
        yield
    finally:
        _LISTENER.reset(token)
