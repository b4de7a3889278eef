"""Running independent jobs here, on a user's executor, or on a Dask cluster."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from almer._core.errors import InputError

T = TypeVar("T")


def mapped(job: Callable[..., T], arguments: Sequence[tuple[Any, ...]], executor: Any) -> list[T]:
    """The results in order. `executor` is None, has a method `submit`, or is a scheduler's address.

    A job's warnings stay where it runs, so it has to return any that matter.
    """
    if executor is None:
        return [job(*own) for own in arguments]
    with _opened(executor) as pool:
        futures = [pool.submit(job, *own) for own in arguments]
        try:
            return [future.result() for future in futures]
        finally:
            for future in futures:
                future.cancel()


@contextlib.contextmanager
def _opened(executor: Any) -> Iterator[Any]:
    if isinstance(executor, str):
        try:
            from distributed import Client
        except ImportError:
            raise InputError("A scheduler's address needs Dask: install almer[dask].") from None
        try:
            client = Client(executor, set_as_default=False, timeout=10)
        except (OSError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers at {executor!r}: {error}") from None
        with client, _opened(client) as pool:
            yield pool
    elif hasattr(executor, "get_executor"):  # A Dask client would take like calls for one.
        yield executor.get_executor(pure=False)
    elif hasattr(executor, "submit"):
        yield executor
    else:
        raise InputError(
            "executor must be a concurrent.futures executor, a Dask client, or the address of a "
            f"Dask scheduler; found {executor!r:.60}."
        )
