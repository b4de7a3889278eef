"""The exception and the warnings that the package raises."""

import contextlib
import contextvars
import inspect
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path
from types import FrameType


class InputError(ValueError):
    """An argument, table or file cannot be used. The message says why and what would mend it."""


class AlmerWarning(UserWarning):
    """The base of every warning from this package."""


class DataWarning(AlmerWarning):
    """Some of the data were set aside, or they cannot show what the model asks of them."""


class ConvergenceWarning(AlmerWarning):
    """The sampler failed a convergence check."""


class AccuracyWarning(AlmerWarning):
    """A calculation missed its tolerance."""


class RuinFloorWarning(AlmerWarning):
    """No reserve reaches the ruin probability asked for, as too many draws make no profit."""


for _public in (
    InputError,
    AlmerWarning,
    DataWarning,
    ConvergenceWarning,
    AccuracyWarning,
    RuinFloorWarning,
):
    _public.__module__ = "almer"


class Message(str):
    """The text of a warning that was gathered, which remembers its kind."""

    category: type[AlmerWarning] = AlmerWarning


# Where the package's warnings go in this thread. Python's own filters would affect every thread.
_GATHERED = contextvars.ContextVar[list[Message] | None]("gathered", default=None)
_FILTERS = threading.RLock()
PACKAGE = Path(__file__).parents[__name__.count(".") - 1]  # The folder of `almer`.


def warn(message: str, category: type[AlmerWarning]) -> None:
    """Issue a warning that points at the caller's own code, however deep it arose."""
    if (messages := _GATHERED.get()) is not None:
        if message not in messages:
            messages.append(Message(message))
            messages[-1].category = category
        return
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def collected() -> Iterator[list[Message]]:
    """Gather the package's own warnings in a list, instead of issuing them."""
    messages: list[Message] = []
    token = _GATHERED.set(messages)
    try:
        yield messages
    finally:
        _GATHERED.reset(token)


@contextlib.contextmanager
def attributed(subject: str | None) -> Iterator[None]:
    """Open each of the package's warnings with what it is about."""
    with collected() as messages:
        yield
    for message in messages:
        warn(f"{subject}: {message}" if subject else str(message), message.category)


@contextlib.contextmanager
def ignoring(message: str = "", category: type[Warning] = Warning) -> Iterator[None]:
    """Ignore a library's warnings. Threads take turns, or one would restore another's filters."""
    with _FILTERS, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message, category)
        yield
