"""Recording which numerical route gave an answer, for the result's `attrs["route"]`."""

import functools
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")
_TAKEN: ContextVar[set[str] | None] = ContextVar("routes", default=None)


def note_route(*names: str) -> None:
    if (taken := _TAKEN.get()) is not None:
        taken.update(names)


def with_routes(job: Callable[[], T]) -> tuple[T, set[str]]:
    """Run a job, here or on a worker, and also return the routes that it noted."""
    token = _TAKEN.set(taken := set[str]())
    try:
        return job(), taken
    finally:
        _TAKEN.reset(token)
        note_route(*taken)


def recording_route(function: Callable[P, T]) -> Callable[P, T]:
    """Name the routes in any labelled result. If none was noted, a formula gave the answer."""

    @functools.wraps(function)
    def answer(*arguments: P.args, **options: P.kwargs) -> Any:
        result: Any
        result, taken = with_routes(lambda: function(*arguments, **options))
        if result is not None:
            result.attrs["route"] = ", ".join(sorted(taken)) or "closed form"
        return result

    return answer
