"""Draws that came in Dask's chunks are worked on chunk by chunk, by Dask's scheduler.

The parameters themselves are loaded when a law is made, since they are small beside the work and
have to be checked. Answers are gathered at once too, as a lazy one could not warn of its error.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import xarray as xr

from almer._core.labelled import CHUNKS, SAMPLE_DIMS
from almer.laws import SizeLaw
from almer.laws._law import Law
from almer.laws._plain import plain
from almer.risk._route import note_route, with_routes

T = TypeVar("T")
Selection = dict[Hashable, slice]

MOST_DRAWS = 8192


def chunks_of(value: Any) -> dict[Hashable, int]:
    """The length of the chunks along the draws, in an array, a law, or a sequence of them."""
    if isinstance(value, xr.DataArray):
        return {d: n for d, n in value.encoding.get(CHUNKS, {}).items() if d in value.dims}
    if isinstance(value, Law):
        value = plain(value).parameters()
    parts = map(chunks_of, value) if isinstance(value, tuple | list) else ()
    return {dim: length for part in parts for dim, length in part.items()}


def has_many_draws(counts: Sequence[xr.DataArray], sizes: Sequence[SizeLaw]) -> bool:
    lengths: dict[Hashable, int] = {}
    for array in (*counts, *(array for size in sizes for array in plain(size).arrays)):
        lengths.update(zip(array.dims, array.shape, strict=True))
    return math.prod(lengths.get(dim, 1) for dim in SAMPLE_DIMS) > MOST_DRAWS


def selections(sizes: Mapping[Hashable, int], chunks: Mapping[Hashable, int]) -> list[Selection]:
    """Batches of the draws: the chunks, cut where they have more than `MOST_DRAWS`."""
    lengths: dict[Hashable, int] = {dim: sizes[dim] for dim in SAMPLE_DIMS if dim in sizes}
    steps = {dim: min(chunks.get(dim, length), length) for dim, length in lengths.items()}
    longest = max(steps, key=lambda dim: steps[dim])
    most = max(1, MOST_DRAWS * steps[longest] // math.prod(steps.values()))
    steps[longest] = min(steps[longest], most)
    found: list[Selection] = [{}]
    for dim, step in steps.items():
        starts = range(0, lengths[dim], step)
        found = [own | {dim: slice(start, start + step)} for own in found for start in starts]
    return found


def results(jobs: Iterable[Callable[[], T]], by_dask: bool) -> Iterable[T]:
    """In order. Without Dask, only one job is held at a time."""
    if not by_dask:
        return (job() for job in jobs)
    import dask

    tasks = (dask.delayed(partial(with_routes, job), pure=False, traverse=False) for job in jobs)
    done = dask.compute(*(task() for task in tasks))
    note_route(*(name for _, routes in done for name in routes))
    return [result for result, _ in done]
