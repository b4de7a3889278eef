"""The exception and the warnings that the package raises."""

import contextlib
import contextvars
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from types import FrameType
from typing import Any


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


_SILENT = contextvars.ContextVar("silent", default=False)


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """Drop the package's warnings in this thread. Python's own filters would affect every one."""
    token = _SILENT.set(True)
    try:
        yield
    finally:
        _SILENT.reset(token)


def warn(message: str, category: type[AlmerWarning]) -> None:
    """Issue a warning that points at the caller's own code, however deep it arose."""
    if _SILENT.get():
        return
    package = Path(__file__).parent
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def collected() -> Iterator[list[str]]:
    """Gather the package's own warnings in a list, and let all others through."""
    messages: list[str] = []
    with warnings.catch_warnings(action="always", category=AlmerWarning):
        show = warnings.showwarning

        def collect(message: Warning | str, *rest: Any, **options: Any) -> None:
            if not isinstance(message, AlmerWarning):
                show(message, *rest, **options)
            elif str(message) not in messages:
                messages.append(str(message))

        warnings.showwarning = collect
        yield messages


@contextlib.contextmanager
def attributed(subject: str | None) -> Iterator[None]:
    """Open each of the package's warnings with what it is about."""
    with collected() as messages:
        yield
    for message in messages:
        warn(f"{subject}: {message}" if subject else message, AlmerWarning)
